"""What the numerical code shares: compiled kernels, vectors, factorisations and random streams."""
