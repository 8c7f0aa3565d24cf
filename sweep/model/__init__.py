"""This package builds the mixed-integer linear model of Yin et al. (2025), eqs. 1 to 11."""
