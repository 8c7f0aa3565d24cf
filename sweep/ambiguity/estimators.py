"""Rounding, bootstrapping and partial fixing, beside the least squares of `search`."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from sweep.ambiguity.decorrelation import Decorrelation, factorise
from sweep.ambiguity.quality import conditional_success_rates
from sweep.ambiguity.search import checked_floats, nearest_points
from sweep.arrays import FloatArray, IntArray
from sweep.inputs.checks import check_range
from sweep.numerics.jit import kernel

IntegerEstimator = Literal["least_squares", "bootstrapping", "rounding"]

PARTIAL_SUCCESS_RATE = 0.999

_BLOCK = 256
_SHALLOWEST_SEARCH = 4


@dataclass(frozen=True, eq=False)
class PartialSolution:
    """The outcome of fixing only some integer combinations of the ambiguities.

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
        In cycles².
    decorrelate
        If false, it acts on the ambiguities as they are given.

    Returns
    -------
    Integers of the same shape.

    Examples
    --------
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
        In cycles².
    decorrelate
        If false, it acts on the ambiguities as they are given.

    Returns
    -------
    Integers of the same shape.

    Examples
    --------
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
        In cycles².
    success_rate
        The least that the fixed part may have.

    Returns
    -------
    The `combinations` that were fixed, their `integers`, and the corrected `ambiguities`.

    Examples
    --------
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
    """Targets (target, n). Whole cycles are taken out first, so that no digits are lost."""
    return decorrelation.whiten(floats - np.rint(floats)).reshape(-1, floats.shape[-1])


def count_left_float(decorrelation: Decorrelation, success_rate: float) -> int:
    """How many of the first decorrelated ambiguities partial fixing leaves alone."""
    rates = np.cumprod(conditional_success_rates(decorrelation.conditional_variances)[::-1])
    return int((rates < success_rate).sum())


def estimate(basis: FloatArray, targets: FloatArray, estimator: IntegerEstimator) -> IntArray:
    """The integers (target, n) for whitened targets."""
    return estimate_as_floats(basis, targets, estimator).astype(np.int64, order="C")


def estimate_as_floats(
    basis: FloatArray, targets: FloatArray, estimator: IntegerEstimator
) -> FloatArray:
    """As `estimate`, to multiply with. Fastest if the targets are in Fortran order."""
    if not len(basis):
        return np.zeros(targets.shape)
    if estimator == "rounding":
        return np.asarray(np.rint(linalg.solve_triangular(basis, targets.T).T))
    columns, doubted = _bootstrap(np.ascontiguousarray(basis), np.ascontiguousarray(targets.T))
    integers = columns.T
    if estimator == "least_squares":
        _search_doubted(basis, targets, integers, doubted)
    return integers


def _search_doubted(
    basis: FloatArray, targets: FloatArray, integers: FloatArray, doubted: IntArray
) -> None:
    """Put least squares in place of each row's first `doubted` integers, given the others."""
    rows = np.flatnonzero(doubted)
    depth = _SHALLOWEST_SEARCH
    while len(rows):
        shallow = doubted[rows] <= depth
        if len(now := rows[shallow]):
            rest = targets[now, :depth] - integers[now, depth:] @ basis[:depth, depth:].T
            block = np.ascontiguousarray(basis[:depth, :depth])
            integers[now, :depth] = nearest_points(block, rest)[0][:, 0]
        rows = rows[~shallow]
        depth *= 4


@kernel
def _bootstrap(basis: FloatArray, targets: FloatArray) -> tuple[FloatArray, IntArray]:
    """The integers (n, target) for targets (n, target), and how many first ones are in doubt.

    A nearer vector would first depart from these at some level. It cannot be one where the second
    nearest integer alone takes the distance beyond the whole of theirs. The inner loops run over
    targets, and so vectorise.
    """
    n, count = targets.shape
    z = np.empty((n, count))
    doubted = np.zeros(count, dtype=np.int64)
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
        depths = doubted[start:]
        for i in range(1, n):
            for k in range(width):
                depths[k] = max(depths[k], (i + 1) * (departures[i, k] < distance[k]))
    return z, doubted


def conditioned(basis: FloatArray, targets: FloatArray, fixed: IntArray) -> FloatArray:
    """All decorrelated ambiguities (target, n), given that the last ones are `fixed`."""
    free = len(basis) - fixed.shape[1]
    rest = targets[:, :free] - fixed @ basis[:free, free:].T
    return np.hstack([rest @ np.linalg.inv(basis[:free, :free]).T, fixed])


def resolve(
    float_ambiguities: ArrayLike, decorrelation: Decorrelation, estimator: IntegerEstimator
) -> IntArray:
    floats = checked_floats(float_ambiguities, len(decorrelation.basis))
    targets = whitened_fractions(decorrelation, floats)
    integers = estimate(decorrelation.basis, targets, estimator) @ decorrelation.inverse
    return np.asarray(integers.reshape(floats.shape) + np.rint(floats).astype(np.int64))
