"""The precision of some of the channels' ambiguities, as far as it shows without decorrelating.

A weak epoch tries a dozen subsets, and most are turned down on this alone.
"""

import math

import numpy as np

from sweep.arrays import FloatArray, IntArray
from sweep.numerics.jit import kernel


@kernel
def propagated(covariance: FloatArray, rows: IntArray, pivots: IntArray) -> FloatArray:
    """That of the differences between these channels, exactly symmetric."""
    Q = np.zeros((len(rows), len(rows)))
    for i in range(len(rows)):
        for j in range(len(rows)):
            own = covariance[rows[j], rows[i]] - covariance[pivots[j], rows[i]]
            half = (own - (covariance[rows[j], pivots[i]] - covariance[pivots[j], pivots[i]])) / 2
            Q[i, j] += half
            Q[j, i] += half
    return Q


@kernel
def highest_success_rate(Q: FloatArray, level: float) -> float:
    """Wang et al. (2023), eq. 30, for `level` times Q. 0 if that is not positive definite."""
    rest = Q.copy()
    logarithm = 0.0
    for k in range(len(Q) - 1, -1, -1):
        if not rest[k, k] > 0:
            return 0.0
        logarithm += math.log(level * rest[k, k])
        for i in range(k):
            slope = rest[k, i] / rest[k, k]
            for j in range(i + 1):
                rest[i, j] -= slope * rest[k, j]
    adop = math.exp(logarithm / (2 * len(Q)))
    return math.erf(0.5 / (adop * math.sqrt(2))) ** len(Q)
