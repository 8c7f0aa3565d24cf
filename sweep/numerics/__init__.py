"""This package holds what the numerical code shares: kernels, vectors, QR and random streams."""
