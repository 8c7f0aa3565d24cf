"""This package resolves integer ambiguities.

One convention holds throughout. Decorrelation gives an upper-triangular `basis` R, with R'R the
inverse covariance of the decorrelated ambiguities. Multiplying by R *whitens*: a float vector
becomes a *target* with unit covariance, the integers z become the lattice points Rz, and the
squared norm of an ambiguity residual is a plain squared distance. Ambiguities are fixed from the
last to the first, and 1 / R[i, i] is the standard deviation of the i-th given those after it.
"""
