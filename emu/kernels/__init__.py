"""What the kernels are made with: compiling and its cache, vectors, tables and threads."""
