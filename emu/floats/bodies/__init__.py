"""The work of one thread, which `loop` runs on the CPU and `stages` on CUDA."""
