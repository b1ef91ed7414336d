"""What the tuned kernels are made with. Only this part of `core` imports numba."""
