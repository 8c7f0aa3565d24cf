"""The χ² tests: AF and AK (Yin et al. 2025, eqs. 21, 22 and 25)."""

import numpy as np
from scipy import special

from sweep.arrays import FloatArray

# This many standard deviations past the threshold, the chance of accepting is under 1e-16.
_CERTAIN_SIGMAS = 8.5


def critical_value(degrees: int, alpha: FloatArray) -> FloatArray:
    return np.asarray(special.chdtri(degrees, alpha))


def power(degrees: int, noncentrality: FloatArray, alpha: FloatArray) -> FloatArray:
    """The chance of rejecting, with shape (alpha, *noncentrality.shape)."""
    levels = alpha.reshape(-1, *[1] * noncentrality.ndim)
    rejected = 1 - acceptance(degrees, noncentrality, critical_value(degrees, levels))
    return np.where(noncentrality == 0, levels, rejected)


def acceptance(degrees: int, noncentrality: FloatArray, threshold: FloatArray) -> FloatArray:
    """The chance that a noncentral χ² variable stays under the threshold."""
    uncertain = np.sqrt(noncentrality) < np.sqrt(threshold) + _CERTAIN_SIGMAS
    accepted = np.zeros(uncertain.shape)
    special.chndtr(threshold, degrees, noncentrality, out=accepted, where=uncertain)
    return accepted
