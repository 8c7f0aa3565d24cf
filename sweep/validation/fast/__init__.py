"""This package holds the fast method for the AR detector, which docs/method.md derives.

`critical` estimates the critical value, and `curve` a power function. Both average a function of
the distance to the lattice with `sampling`, which measures it with `ambiguity.lockstep`.
"""
