"""This module estimates ambiguities by rounding, bootstrapping, partial fixing or equivariance.

Least squares is in `search`. Many vectors are bootstrapped first, and searched only as far as
bootstrapping is not proven to be the nearest.

The best integer equivariant estimate is the mean of all integer vectors, each weighted by its
likelihood. The sum runs over the vectors whose squared norm is within χ²(n, 1e-6) of the least. In
many dimensions most of those weigh nothing, and it ends sooner: at χ²(n, 1e-9), or where a weight
is e⁻²⁵ of the largest, whichever is further.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from sweep.ambiguity.decorrelation import Decorrelation, decorrelate, factorise
from sweep.ambiguity.quality import conditional_success_rates
from sweep.ambiguity.search import checked_floats, nearest_points
from sweep.arrays import FloatArray, IntArray
from sweep.errors import SearchTooLargeError
from sweep.inputs.checks import check_range
from sweep.numerics.jit import kernel

IntegerEstimator = Literal["least_squares", "bootstrapping", "rounding"]

PARTIAL_SUCCESS_RATE = 0.999

_BLOCK = 256
_SHALLOWEST_SEARCH = 4


@dataclass(frozen=True, eq=False)
class PartialSolution:
    """A partial solution fixes only some integer combinations of the ambiguities.

    Attributes
    ----------
    combinations
        (ambiguity, fixed): the integer combinations that were fixed, one in each column.
    integers
        (..., fixed): their values.
    ambiguities
        (..., ambiguity): the float ambiguities, corrected for those values.
    success_rate
        The bootstrapped success rate of the fixed part.
    """

    combinations: IntArray
    integers: IntArray
    ambiguities: FloatArray
    success_rate: float


def integer_rounding(
    float_ambiguities: ArrayLike, covariance: ArrayLike, *, decorrelate: bool = True
) -> IntArray:
    """Round each ambiguity on its own, by default after decorrelation. Takes one vector or many.

    Parameters
    ----------
    float_ambiguities
        One vector, or many along leading axes, in cycles.
    covariance
        Their covariance matrix, in cycles².
    decorrelate
        If false, it acts on the ambiguities as they are given.

    Returns
    -------
    Integers of the same shape.

    Examples
    --------
    >>> import sweep
    >>> Q = [[0.2218, 0.1349], [0.1349, 0.09]]
    >>> print(sweep.integer_rounding([1.4, 0.55], Q, decorrelate=False))
    [1 1]
    """
    return resolve(float_ambiguities, factorise(covariance, decorrelate), "rounding")


def integer_bootstrapping(
    float_ambiguities: ArrayLike, covariance: ArrayLike, *, decorrelate: bool = True
) -> IntArray:
    """Round each ambiguity given those after it, by default after decorrelation.

    Parameters
    ----------
    float_ambiguities
        One vector, or many along leading axes, in cycles.
    covariance
        Their covariance matrix, in cycles².
    decorrelate
        If false, it acts on the ambiguities as they are given.

    Returns
    -------
    Integers of the same shape.

    Examples
    --------
    >>> import sweep
    >>> Q = [[0.2218, 0.1349], [0.1349, 0.09]]
    >>> print(sweep.integer_bootstrapping([1.4, 0.55], Q))
    [2 1]
    """
    return resolve(float_ambiguities, factorise(covariance, decorrelate), "bootstrapping")


def partial_fixing(
    float_ambiguities: ArrayLike, covariance: ArrayLike, success_rate: float = PARTIAL_SUCCESS_RATE
) -> PartialSolution:
    """Fix, by least squares, as many decorrelated ambiguities as keep to a success rate.

    They are taken in the order of bootstrapping, the most precise first (Teunissen et al. 1999, as
    described by Teunissen 2025). That may be none or all.

    Parameters
    ----------
    float_ambiguities
        One vector, or many along leading axes, in cycles.
    covariance
        Their covariance matrix, in cycles².
    success_rate
        The least that the fixed part may have.

    Returns
    -------
    The `combinations` that were fixed, their `integers`, and the corrected `ambiguities`.

    Examples
    --------
    >>> import sweep
    >>> Q = [[0.2218, 0.1349], [0.1349, 0.09]]
    >>> print(sweep.partial_fixing([1.4, 0.55], Q, success_rate=0.98).integers.size)
    1
    """
    check_range("success_rate", success_rate, 0, 1)
    decorrelation = factorise(covariance, True)
    floats = checked_floats(float_ambiguities, len(decorrelation.basis))
    free = count_left_float(decorrelation, success_rate)
    whole = np.rint(floats)
    targets = whitened_fractions(decorrelation, floats)
    fixed = estimate(decorrelation.basis[free:, free:], targets[:, free:], "least_squares")
    corrected = conditioned(decorrelation.basis, targets, fixed) @ decorrelation.inverse
    combinations = decorrelation.transform[:, free:]
    return PartialSolution(
        combinations,
        fixed.reshape(*floats.shape[:-1], fixed.shape[1]) + whole.astype(np.int64) @ combinations,
        corrected.reshape(floats.shape) + whole,
        float(np.prod(conditional_success_rates(decorrelation.conditional_variances[free:]))),
    )


def whitened_fractions(decorrelation: Decorrelation, floats: FloatArray) -> FloatArray:
    """Return the targets (target, n). Whole cycles are taken out first, so no digits are lost."""
    return decorrelation.whiten(floats - np.rint(floats)).reshape(-1, floats.shape[-1])


def count_left_float(decorrelation: Decorrelation, success_rate: float) -> int:
    """Return how many of the first decorrelated ambiguities partial fixing leaves float."""
    rates = np.cumprod(conditional_success_rates(decorrelation.conditional_variances)[::-1])
    return int((rates < success_rate).sum())


def estimate(basis: FloatArray, targets: FloatArray, estimator: IntegerEstimator) -> IntArray:
    """Return the integers (target, n) for whitened targets."""
    return estimate_as_floats(basis, targets, estimator).astype(np.int64, order="C")


def estimate_as_floats(
    basis: FloatArray, targets: FloatArray, estimator: IntegerEstimator
) -> FloatArray:
    """Return the integers of `estimate` as floats. It is fastest for targets in Fortran order."""
    if not len(basis):
        return np.zeros(targets.shape)
    if estimator == "rounding":
        return np.asarray(np.rint(linalg.solve_triangular(basis, targets.T).T))
    columns, search_depths = _bootstrap(
        np.ascontiguousarray(basis), np.ascontiguousarray(targets.T)
    )
    integers = columns.T
    if estimator == "least_squares":
        _search_unproven(basis, targets, integers, search_depths)
    return integers


def _search_unproven(
    basis: FloatArray, targets: FloatArray, integers: FloatArray, search_depths: IntArray
) -> None:
    """Replace each row's first `search_depths` integers by least squares, given the others."""
    rows = np.flatnonzero(search_depths)
    depth = _SHALLOWEST_SEARCH
    while len(rows):
        shallow = search_depths[rows] <= depth
        if len(now := rows[shallow]):
            rest = targets[now, :depth] - integers[now, depth:] @ basis[:depth, depth:].T
            block = np.ascontiguousarray(basis[:depth, :depth])
            integers[now, :depth] = nearest_points(block, rest)[0][:, 0]
        rows = rows[~shallow]
        depth *= 4


@kernel
def _bootstrap(basis: FloatArray, targets: FloatArray) -> tuple[FloatArray, IntArray]:
    """Bootstrap targets (n, target), and count how many first integers of each need a search.

    A nearer vector would first depart from these at some level. It cannot be one where the second
    nearest integer alone takes the distance beyond the whole of theirs. The inner loops run over
    targets, and so vectorise.
    """
    n, count = targets.shape
    z = np.empty((n, count))
    search_depths = np.zeros(count, dtype=np.int64)
    departures = np.empty((n, _BLOCK))
    rests = np.empty(_BLOCK)
    moved = np.empty(n, dtype=np.bool_)
    for start in range(0, count, _BLOCK):
        width = min(_BLOCK, count - start)
        distance = np.zeros(width)
        for i in range(n - 1, -1, -1):
            given = targets[i, start:]
            for k in range(width):
                rests[k] = given[k]
            for j in range(i + 1, n):
                if moved[j]:
                    slope = basis[i, j]
                    later = z[j, start:]
                    for k in range(width):
                        rests[k] -= slope * later[k]
            spacing = abs(basis[i, i])
            deviation = 1 / basis[i, i]
            found = z[i, start:]
            nonzero = 0
            for k in range(width):
                centre = rests[k] * deviation
                nearest = np.rint(centre)
                gap = abs(centre - nearest) * spacing
                departures[i, k] = distance[k] + (spacing - gap) ** 2
                distance[k] += gap * gap
                found[k] = nearest
                nonzero += nearest != 0
            moved[i] = nonzero > 0
        depths = search_depths[start:]
        for i in range(1, n):
            for k in range(width):
                depths[k] = max(depths[k], (i + 1) * (departures[i, k] < distance[k]))
    return z, search_depths


def conditioned(basis: FloatArray, targets: FloatArray, fixed: IntArray) -> FloatArray:
    """Return all decorrelated ambiguities (target, n), given that the last ones are `fixed`."""
    free = len(basis) - fixed.shape[1]
    rest = targets[:, :free] - fixed @ basis[:free, free:].T
    return np.hstack([rest @ np.linalg.inv(basis[:free, :free]).T, fixed])


def resolve(
    float_ambiguities: ArrayLike, decorrelation: Decorrelation, estimator: IntegerEstimator
) -> IntArray:
    """Return the integers for float ambiguities, both in the original parametrisation."""
    floats = checked_floats(float_ambiguities, len(decorrelation.basis))
    targets = whitened_fractions(decorrelation, floats)
    integers = estimate(decorrelation.basis, targets, estimator) @ decorrelation.inverse
    return np.asarray(integers.reshape(floats.shape) + np.rint(floats).astype(np.int64))


_MAX_SUM_STEPS = 20_000_000
_LEFT_OUT = 1e-6
_LEFT_OUT_IN_MANY = 1e-9
_NEGLIGIBLE_DISTANCE = 50.0


def best_integer_equivariant(float_ambiguities: ArrayLike, covariance: ArrayLike) -> FloatArray:
    """The estimate with the least mean squared error of all that move with an integer shift.

    It is near the least-squares integers in a strong model, and near the float vector in a weak
    one. A sum over too many vectors raises `SearchTooLargeError`.

    Parameters
    ----------
    float_ambiguities
        One vector, or many along leading axes, in cycles.
    covariance
        Their covariance matrix, in cycles².

    Returns
    -------
    Real ambiguities of the same shape.

    Examples
    --------
    >>> import sweep
    >>> Q = [[0.2218, 0.1349], [0.1349, 0.09]]
    >>> print(sweep.best_integer_equivariant([1.4, 0.55], Q).round(3))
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
    max_steps: int = _MAX_SUM_STEPS,
) -> tuple[FloatArray, FloatArray]:
    """Return the weighted mean of z (target, n), and the covariance of `gain` @ z."""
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
    sooner = np.maximum(special.chdtri(n, _LEFT_OUT_IN_MANY), least + _NEGLIGIBLE_DISTANCE)
    bounds = np.minimum(least + special.chdtri(n, _LEFT_OUT), sooner)
    means = np.zeros(targets.shape)
    squares = np.zeros((len(targets), len(gain), len(gain)))
    if not _weighted_sums(
        basis, targets - best @ basis.T, least, bounds, gain, means, squares, max_steps
    ):
        raise refusal
    gained = means @ gain.T
    return best + means, squares - gained[:, :, None] * gained[:, None]


@kernel
def _weighted_sums(
    basis: FloatArray,
    targets: FloatArray,
    least: FloatArray,
    bounds: FloatArray,
    gain: FloatArray,
    means: FloatArray,
    squares: FloatArray,
    max_steps: int,
) -> bool:
    """Sum depth first, through each level's interval from its lower end.

    Return False if the steps run out.
    """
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
                _add_term(weight, z, gain, gained, means[t], squares[t])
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
def _add_term(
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
