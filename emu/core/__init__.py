"""What every chip, back end and tool shares. Only `jit`, `simd` and `team` import numba."""
