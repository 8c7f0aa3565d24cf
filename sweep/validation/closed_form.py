"""AF and AK are χ² tests, whose powers have closed forms (Yin et al. 2025, eqs. 21, 22 and 25).

A noncentral χ² variable is a central one with 2j more degrees of freedom, where j is Poisson with
mean λ / 2. So the chance of accepting is exp(−λ / 2) Σ P(j) (λ / 2)^j / j!, where the central
chances P(j) are the same for all sizes of a fault, and soon fall to nothing.
"""

import functools
import math

import numpy as np
from scipy import special

from sweep.arrays import FloatArray
from sweep.numerics.jit import kernel

# This many standard deviations from the threshold, the outcome is certain to 1e-16.
_CERTAIN_SIGMAS = 8.5
_NEGLIGIBLE = 1e-18
# The series is summed on this scale, so that it stays finite up to this λ / 2. Beyond that, a model
# within the limits of size is certain to reject.
_SCALE = 2.0**-900
_LARGEST_MEAN = 1300.0


def critical_value(degrees: int, alpha: FloatArray) -> FloatArray:
    return np.asarray(special.chdtri(degrees, alpha))


def power(degrees: int, noncentrality: FloatArray, alpha: FloatArray) -> FloatArray:
    """Return the probability of rejecting, with shape (alpha, *noncentrality.shape)."""
    if degrees == 1:
        levels = alpha.reshape(-1, *[1] * noncentrality.ndim)
        rejected = 1 - acceptance(degrees, noncentrality, critical_value(degrees, levels))
        return np.where(noncentrality == 0, levels, rejected)
    flat = np.array(noncentrality, dtype=float).ravel()
    powers = np.empty((alpha.size, flat.size))
    for row, level in zip(powers, alpha.ravel().tolist(), strict=True):
        _sum_mixture(_central_acceptances(degrees, level), level, flat, row)
    return powers.reshape(alpha.size, *noncentrality.shape)


def acceptance(degrees: int, noncentrality: FloatArray, threshold: FloatArray) -> FloatArray:
    """Return the probability that a noncentral χ² variable stays under the threshold."""
    margin = np.sqrt(threshold) - np.sqrt(noncentrality)
    accepted = np.array(margin > _CERTAIN_SIGMAS + np.sqrt(degrees), dtype=float)
    uncertain = (accepted == 0) & (margin > -_CERTAIN_SIGMAS)
    limits, centres = (
        np.broadcast_to(each, margin.shape)[uncertain] for each in (threshold, noncentrality)
    )
    if degrees == 1:  # This is much faster, and as good for a huge noncentrality.
        limits, centres = np.sqrt(limits), np.sqrt(centres)
        accepted[uncertain] = special.ndtr(limits - centres) - special.ndtr(-limits - centres)
    else:
        accepted[uncertain] = special.chndtr(limits, degrees, centres)
    return accepted


@functools.lru_cache(maxsize=512)
def _central_acceptances(degrees: int, alpha: float) -> FloatArray:
    """Return P(j) for each j at which it is not negligible."""
    threshold = float(special.chdtri(degrees, alpha))
    most = (threshold - degrees) / 2 + 10 * np.sqrt(threshold / 2) + 40
    chances = special.chdtr(degrees + 2 * np.arange(most), threshold)
    return np.asarray(chances[chances > _NEGLIGIBLE])


@kernel
def _sum_mixture(
    central: FloatArray, alpha: float, noncentrality: FloatArray, powers: FloatArray
) -> None:
    """Sum the series by Horner's rule. Its terms are all positive, so it loses no digits."""
    for i in range(len(powers)):
        powers[i] = 0.0
    for j in range(len(central) - 1, -1, -1):
        term = _SCALE * central[j]
        step = 1 / (j + 1)
        for i in range(len(powers)):
            mean = min(noncentrality[i] / 2, _LARGEST_MEAN)
            powers[i] = term + powers[i] * (mean * step)
    for i in range(len(powers)):
        root = math.exp(-noncentrality[i] / 4)
        accepted = powers[i] * root / _SCALE * root
        powers[i] = 1 - accepted if noncentrality[i] else alpha
