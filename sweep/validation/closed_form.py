"""The χ² tests: AF and AK (Yin et al. 2025, eqs. 21, 22 and 25)."""

import numpy as np
from scipy import special

from sweep.arrays import FloatArray

# This many standard deviations from the threshold, the outcome is certain to 1e-16.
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
    margin = np.sqrt(threshold) - np.sqrt(noncentrality)
    accepted = np.array(margin > _CERTAIN_SIGMAS + np.sqrt(degrees), dtype=float)
    uncertain = (accepted == 0) & (margin > -_CERTAIN_SIGMAS)
    limits, centres = (
        np.broadcast_to(each, margin.shape)[uncertain] for each in (threshold, noncentrality)
    )
    if degrees == 1:  # Much faster, and as good for a huge noncentrality.
        limits, centres = np.sqrt(limits), np.sqrt(centres)
        accepted[uncertain] = special.ndtr(limits - centres) - special.ndtr(-limits - centres)
    else:
        accepted[uncertain] = special.chndtr(limits, degrees, centres)
    return accepted
