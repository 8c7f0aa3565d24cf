"""The best integer equivariant estimator: the mean of all integer vectors, each by its likelihood.

The sum runs over the vectors whose squared norm is within χ²(n, 1e-6) of the least. In many
dimensions most of those weigh nothing, and it ends sooner: at χ²(n, 1e-9), or where a weight is
e⁻²⁵ of the largest, whichever is further.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sweep.ambiguity.decorrelation import decorrelate
from sweep.ambiguity.estimators import whitened_fractions
from sweep.ambiguity.search import checked_floats, nearest_points
from sweep.arrays import FloatArray
from sweep.errors import SearchTooLargeError
from sweep.numerics.jit import kernel

MAX_STEPS = 20_000_000
_LEFT_OUT = 1e-6
_LEFT_OUT_IN_MANY = 1e-9
_WEIGHTLESS = 50.0


def best_integer_equivariant(float_ambiguities: ArrayLike, covariance: ArrayLike) -> FloatArray:
    """The estimate with the least mean squared error of all that move with an integer shift.

    It is near the least-squares integers in a strong model, and near the float vector in a weak
    one. A sum over too many vectors raises `SearchTooLargeError`.

    Parameters
    ----------
    float_ambiguities
        One vector, or many along leading axes, in cycles.
    covariance
        In cycles².

    Returns
    -------
    Real ambiguities of the same shape.

    Examples
    --------
    >>> print(best_integer_equivariant([1.4, 0.55], [[0.2218, 0.1349], [0.1349, 0.09]]).round(3))
    [1.993 0.993]
    """
    decorrelation = decorrelate(covariance)
    floats = checked_floats(float_ambiguities, len(decorrelation.basis))
    means, _ = weighted_moments(decorrelation.basis, whitened_fractions(decorrelation, floats))
    return np.asarray((means @ decorrelation.inverse).reshape(floats.shape) + np.rint(floats))


def weighted_moments(
    basis: FloatArray,
    targets: FloatArray,
    gain: FloatArray | None = None,
    max_steps: int = MAX_STEPS,
) -> tuple[FloatArray, FloatArray]:
    """For whitened targets: the mean of z (target, n), and the covariance of `gain` @ z."""
    n = len(basis)
    gain = np.empty((0, n)) if gain is None else np.ascontiguousarray(gain)
    refusal = SearchTooLargeError(
        f"the best integer equivariant sum over {n} ambiguities passed its limit of "
        f"{max_steps:,} steps. Too many integer vectors count: take partial fixing instead."
    )
    try:
        found, norms = nearest_points(basis, targets, max_steps=max_steps)
    except SearchTooLargeError:
        raise refusal from None
    best = found[:, 0]
    least = norms[:, 0]
    sooner = np.maximum(special.chdtri(n, _LEFT_OUT_IN_MANY), least + _WEIGHTLESS)
    bounds = np.minimum(least + special.chdtri(n, _LEFT_OUT), sooner)
    means = np.zeros(targets.shape)
    squares = np.zeros((len(targets), len(gain), len(gain)))
    if not _sum(basis, targets - best @ basis.T, least, bounds, gain, means, squares, max_steps):
        raise refusal
    gained = means @ gain.T
    return best + means, squares - gained[:, :, None] * gained[:, None]


@kernel
def _sum(
    basis: FloatArray,
    targets: FloatArray,
    least: FloatArray,
    bounds: FloatArray,
    gain: FloatArray,
    means: FloatArray,
    squares: FloatArray,
    max_steps: int,
) -> bool:
    """Depth first, through each level's interval from its lower end. False if out of steps."""
    n = len(basis)
    z = np.zeros(n)
    centres = np.zeros(n)
    above = np.zeros(n + 1)
    gained = np.zeros(len(gain))
    for t in range(len(targets)):
        total = 0.0
        level = n - 1
        descending = True
        for _ in range(max_steps):
            spacing = basis[level, level]
            if descending:
                rest = targets[t, level]
                for j in range(level + 1, n):
                    rest -= basis[level, j] * z[j]
                centres[level] = rest / spacing
                z[level] = np.floor((rest - math.sqrt(bounds[t] - above[level + 1])) / spacing)
            z[level] += 1
            distance = above[level + 1] + ((centres[level] - z[level]) * spacing) ** 2
            descending = distance < bounds[t] and level > 0
            if descending:
                above[level] = distance
                level -= 1
            elif distance < bounds[t]:
                weight = math.exp((least[t] - distance) / 2)
                total += weight
                _add(weight, z, gain, gained, means[t], squares[t])
            elif z[level] > centres[level]:
                level += 1
                if level == n:
                    break
        else:
            return False
        means[t] /= total
        squares[t] /= total
    return True


@kernel
def _add(
    weight: float,
    z: FloatArray,
    gain: FloatArray,
    gained: FloatArray,
    mean: FloatArray,
    square: FloatArray,
) -> None:
    for j in range(len(z)):
        mean[j] += weight * z[j]
    for i in range(len(gain)):
        gained[i] = 0
        for j in range(len(z)):
            gained[i] += gain[i, j] * z[j]
    for i in range(len(gain)):
        for j in range(len(gain)):
            square[i, j] += weight * gained[i] * gained[j]
