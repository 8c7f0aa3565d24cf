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

Estimator = Literal["least_squares", "bootstrapping", "rounding"]

PARTIAL_SUCCESS_RATE = 0.999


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
    """Round each ambiguity on its own, by default after decorrelation. Takes one vector or many."""
    return _resolve(float_ambiguities, factorise(covariance, decorrelate), "rounding")


def integer_bootstrapping(
    float_ambiguities: ArrayLike, covariance: ArrayLike, *, decorrelate: bool = True
) -> IntArray:
    """Round each ambiguity given those after it, by default after decorrelation."""
    return _resolve(float_ambiguities, factorise(covariance, decorrelate), "bootstrapping")


def partial_fixing(
    float_ambiguities: ArrayLike, covariance: ArrayLike, success_rate: float = PARTIAL_SUCCESS_RATE
) -> PartialSolution:
    """Fix, by least squares, as many decorrelated ambiguities as keep to a success rate.

    They are taken in the order of bootstrapping, the most precise first (Teunissen et al. 1999, as
    described by Teunissen 2025). That may be none or all.
    """
    check_range("success_rate", success_rate, 0, 1)
    decorrelation = factorise(covariance, True)
    floats = checked_floats(float_ambiguities, len(decorrelation.basis))
    free = count_left_float(decorrelation, success_rate)
    whole = np.rint(floats)
    targets = decorrelation.whiten(floats - whole).reshape(-1, len(decorrelation.basis))
    fixed = estimate(decorrelation.basis[free:, free:], targets[:, free:], "least_squares")
    corrected = conditioned(decorrelation.basis, targets, fixed) @ decorrelation.inverse
    combinations = decorrelation.transform[:, free:]
    return PartialSolution(
        combinations,
        fixed.reshape(*floats.shape[:-1], fixed.shape[1]) + whole.astype(np.int64) @ combinations,
        corrected.reshape(floats.shape) + whole,
        float(np.prod(conditional_success_rates(decorrelation.conditional_variances[free:]))),
    )


def count_left_float(decorrelation: Decorrelation, success_rate: float) -> int:
    """How many of the first decorrelated ambiguities partial fixing leaves alone."""
    rates = np.cumprod(conditional_success_rates(decorrelation.conditional_variances)[::-1])
    return int((rates < success_rate).sum())


def estimate(basis: FloatArray, targets: FloatArray, estimator: Estimator) -> IntArray:
    """The integers (target, n) for whitened targets."""
    if not len(basis):
        return np.zeros(targets.shape, dtype=np.int64)
    if estimator == "least_squares":
        return nearest_points(np.ascontiguousarray(basis), targets)[0][:, 0]
    if estimator == "rounding":
        return np.asarray(np.rint(linalg.solve_triangular(basis, targets.T).T), dtype=np.int64)
    z = np.zeros(targets.shape)
    for i in reversed(range(len(basis))):
        z[:, i] = np.rint((targets[:, i] - z @ basis[i]) / basis[i, i])
    return z.astype(np.int64)


def conditioned(basis: FloatArray, targets: FloatArray, fixed: IntArray) -> FloatArray:
    """All decorrelated ambiguities (target, n), given that the last ones are `fixed`."""
    free = len(basis) - fixed.shape[1]
    rest = targets[:, :free] - fixed @ basis[:free, free:].T
    return np.hstack([rest @ np.linalg.inv(basis[:free, :free]).T, fixed])


def _resolve(
    float_ambiguities: ArrayLike, decorrelation: Decorrelation, estimator: Estimator
) -> IntArray:
    floats = checked_floats(float_ambiguities, len(decorrelation.basis))
    whole = np.rint(floats)
    targets = decorrelation.whiten(floats - whole).reshape(-1, len(decorrelation.basis))
    integers = estimate(decorrelation.basis, targets, estimator) @ decorrelation.inverse
    return np.asarray(integers.reshape(floats.shape) + whole.astype(np.int64))
