"""This module does detection, identification and adaptation (DIA), after Farooq et al. (2020).

It works on any vector with mean zero and known covariance, such as a filter's innovations.
The overall test detects, the largest w-test identifies, and the B-method links their levels.
Adapting lets the identified bias be unknown, and then the tests are repeated.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special
from scipy.linalg import lapack

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.numerics.jit import kernel
from sweep.validation.reliability import overall_threshold

# Hypotheses whose scores are this close explain the data about equally well.
_RIVAL_MARGIN = 4.0
_FREE_BIAS_PENALTY = 9.0
_WIDEST_SIGMA_STEPS = 0.2
_FARTHEST_STEPS = 0.25
_LEAST_SENSITIVITY = 1e-7


class Innovations:
    """This holds a vector of innovations, and the w-test of each column of C on it.

    Attributes
    ----------
    sensitivities
        Each is the mean of w for a bias of 1, or 0 for a bias that has been let free.
    """

    def __init__(self, values: FloatArray, covariance: FloatArray, C: FloatArray) -> None:
        root, failed = lapack.dpotrf(covariance, lower=True, clean=False)
        if failed:
            raise np.linalg.LinAlgError("the innovations' covariance is not positive definite")
        given = lapack.dtrtrs(root, np.concatenate([values[None], C.T]).T, lower=True)[0]
        self._given = np.ascontiguousarray(given.T)
        self._white = self._given.copy()
        self._least = np.zeros(C.shape[1])
        self._test()
        self._least = _LEAST_SENSITIVITY * self.sensitivities

    def _test(self) -> None:
        self.overall_statistic, self.w, self.sensitivities = _statistics(self._white, self._least)

    def estimate(self, columns: list[int]) -> tuple[FloatArray, FloatArray]:
        """Return the joint estimate of these columns' biases, and its standard deviations."""
        return _estimate(self._given, np.array(columns, dtype=np.int64))

    def let_free(self, column: int) -> None:
        """Adapt for a column, by making its bias an unknown parameter."""
        if self.sensitivities[column]:
            _project_out(self._white, 1 + column)
            self._test()


@kernel
def _statistics(white: FloatArray, least: FloatArray) -> tuple[float, FloatArray, FloatArray]:
    """Return the overall statistic, each w and each sensitivity.

    The rows of `white` are the whitened vector and then the whitened columns.
    """
    w, lengths = np.zeros(len(least)), np.zeros(len(least))
    for j in range(len(least)):
        length = np.sqrt(_product(white, 1 + j, 1 + j))
        if length > least[j]:
            w[j] = _product(white, 0, 1 + j) / length
            lengths[j] = length
    return _product(white, 0, 0), w, lengths


@kernel
def _project_out(white: FloatArray, row: int) -> None:
    square = _product(white, row, row)
    for other in range(len(white)):
        if other != row:
            share = _product(white, other, row) / square
            for i in range(white.shape[1]):
                white[other, i] -= share * white[row, i]
    white[row] = 0


@kernel
def _estimate(given: FloatArray, columns: IntArray) -> tuple[FloatArray, FloatArray]:
    """Solve by modified Gram-Schmidt, which leaves each row as `mixes` times the columns."""
    count = len(columns)
    rows = np.zeros((count + 1, given.shape[1]))
    mixes = np.zeros((count + 1, count))
    for k in range(count + 1):
        for i in range(given.shape[1]):
            rows[k, i] = given[1 + columns[k] if k < count else 0, i]
    biases, variances = np.zeros(count), np.zeros(count)
    for k in range(count):
        mixes[k, k] = 1
        square = _product(rows, k, k)
        for other in range(k + 1, count + 1):
            share = _product(rows, other, k) / square
            for i in range(rows.shape[1]):
                rows[other, i] -= share * rows[k, i]
            for j in range(k + 1):
                mixes[other, j] -= share * mixes[k, j]
        for j in range(k + 1):
            variances[j] += mixes[k, j] ** 2 / square
    for j in range(count):
        biases[j] = -mixes[count, j]
        variances[j] = np.sqrt(variances[j])
    return biases, variances


@kernel
def _product(rows: FloatArray, first: int, second: int) -> float:
    total = 0.0
    for i in range(rows.shape[1]):
        total += rows[first, i] * rows[second, i]
    return total


@dataclass(frozen=True, eq=False)
class Outcome:
    statistic: float
    critical_value: float
    """Both belong to the first overall test, and are divided by the redundancy."""
    biases: FloatArray
    """The identified columns' biases are estimated jointly, and the others are 0."""
    whole_steps: FloatArray
    """Each bias is counted in its whole units where that count is certain, and is 0 elsewhere."""
    suspected: BoolArray
    """This marks the identified columns and their rivals, which should all be adapted for."""
    reliable: bool


def dia(
    innovations: Innovations, redundancy: int, whole_units: FloatArray, alpha: float, power: float
) -> Outcome:
    """Test and adapt until the overall test passes. `innovations` is left adapted.

    The outcome is unreliable if there is nothing to test with, if a detected fault cannot be
    identified, or if several hypotheses explain it alike.

    Parameters
    ----------
    whole_units
        Each column's bias comes in steps of this size, such as a wavelength, or in none if it is 0.
        Among near rivals, a bias that is a whole number of steps wins.
    """
    biases, steps = np.zeros((2, len(whole_units)))
    suspected = np.zeros(len(whole_units), dtype=bool)
    if redundancy < 1:
        return Outcome(np.nan, np.nan, biases, steps, suspected, False)
    first = (
        innovations.overall_statistic / redundancy,
        overall_threshold(redundancy, alpha, power) / redundancy,
    )
    reliable, identified, unique = True, [], True
    while redundancy and innovations.overall_statistic > overall_threshold(
        redundancy, alpha, power
    ):
        rivals = _best_explanations(
            innovations.w, innovations.sensitivities, whole_units, _critical_w(alpha)
        ).tolist()
        if not rivals:
            reliable = False
            break
        identified.append(rivals[0])
        unique &= len(rivals) == 1
        for column in rivals:
            suspected[column] = True
            innovations.let_free(column)
        redundancy = max(redundancy - len(rivals), 0)
    if identified:
        estimates, sigmas = innovations.estimate(identified)
        for column, bias, sigma in zip(identified, estimates, sigmas, strict=True):
            biases[column] = bias
            unit = whole_units[column]
            if unique and sigma < _WIDEST_SIGMA_STEPS * unit:
                count = np.rint(bias / unit)
                steps[column] = count if abs(bias / unit - count) < _FARTHEST_STEPS else 0
    return Outcome(*first, biases, steps, suspected, reliable and unique and redundancy > 0)


@lru_cache(maxsize=8)
def _critical_w(alpha: float) -> float:
    return float(-special.ndtri(alpha / 2))


@kernel
def _best_explanations(
    w: FloatArray, sensitivities: FloatArray, units: FloatArray, critical: float
) -> IntArray:
    """Return the best column, then any that the data cannot tell from it, or none if all w pass.

    w² is twice the log-likelihood that a free bias gains. A bias of whole steps explains the data
    with less freedom, so it is preferred unless it misses by several standard deviations.
    """
    scores = np.zeros(len(w))
    best, largest = -np.inf, 0.0
    for j in range(len(w)):
        step = sensitivities[j] * units[j]
        count = np.rint(w[j] / step) if step > 0 else 0.0
        miss = (w[j] - count * step) ** 2 if count else np.inf
        scores[j] = w[j] ** 2 - min(miss, _FREE_BIAS_PENALTY) if w[j] else -np.inf
        best, largest = max(best, scores[j]), max(largest, abs(w[j]))
    rivals = np.zeros(len(w), np.int64)
    found = 0
    for j in range(len(w)):
        if largest >= critical and scores[j] >= best - _RIVAL_MARGIN:
            k = found
            while k and scores[rivals[k - 1]] < scores[j]:
                rivals[k] = rivals[k - 1]
                k -= 1
            rivals[k] = j
            found += 1
    return rivals[:found]
