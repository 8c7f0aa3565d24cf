"""Detection, identification and adaptation (DIA), after Farooq et al. (2020).

Here it works on any vector with mean zero and known covariance, such as a filter's innovations.
The overall test detects, the largest w-test identifies, and the B-method links their levels.
Adapting lets the identified bias be unknown, and then the tests are repeated.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import lapack

from sweep.arrays import BoolArray, FloatArray
from sweep.jit import kernel
from sweep.validation.reliability import overall_threshold

# Hypotheses whose scores are this close explain the data about equally well.
_RIVALRY = 4.0
_PRICE_OF_A_FREE_BIAS = 9.0
_WIDEST_SIGMA_STEPS = 0.2
_FARTHEST_STEPS = 0.25
_SPENT = 1e-7


class Innovations:
    """A vector, and the w-test of each column of C on it.

    Attributes
    ----------
    sensitivities
        The mean of each w for a bias of 1, and 0 for a bias that has been let free.
    """

    def __init__(self, values: FloatArray, covariance: FloatArray, C: FloatArray) -> None:
        root, failed = lapack.dpotrf(covariance, lower=True, clean=False)
        if failed:
            raise np.linalg.LinAlgError("the innovations' covariance is not positive definite")
        self._given = lapack.dtrtrs(root, np.concatenate([values[None], C.T]).T, lower=True)[0]
        self._white = self._given.T.copy()
        self._least = np.zeros(C.shape[1])
        self._test()
        self._least = _SPENT * self.sensitivities

    def _test(self) -> None:
        self.overall_statistic, self.w, self.sensitivities = _statistics(self._white, self._least)

    def estimate(self, columns: list[int]) -> tuple[FloatArray, FloatArray]:
        """These columns' biases together, and their standard deviations."""
        inverse = np.linalg.pinv(self._given[:, 1:][:, columns])
        return inverse @ self._given[:, 0], np.linalg.norm(inverse, axis=1)

    def let_free(self, column: int) -> None:
        if self.sensitivities[column]:
            _project_out(self._white, 1 + column)
            self._test()


@kernel
def _statistics(white: FloatArray, least: FloatArray) -> tuple[float, FloatArray, FloatArray]:
    """The rows of `white` are the vector and then the columns, whitened."""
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
def _product(rows: FloatArray, first: int, second: int) -> float:
    total = 0.0
    for i in range(rows.shape[1]):
        total += rows[first, i] * rows[second, i]
    return total


@dataclass(frozen=True, eq=False)
class Outcome:
    statistic: float
    critical_value: float
    """Both of the first overall test, divided by the redundancy."""
    biases: FloatArray
    """The joint estimate of the identified columns' biases, and 0 for the others."""
    whole_steps: FloatArray
    """Each of them in its whole units where that count is beyond doubt, and 0 elsewhere."""
    suspected: BoolArray
    """The identified columns and their rivals, all of which should be adapted for."""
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
        For each column the step in which its bias comes, such as a wavelength, or 0 if in none.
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
        w = innovations.w
        if np.abs(w).max() < -special.ndtri(alpha / 2):
            reliable = False
            break
        rivals = _best_explanations(w, innovations.sensitivities * whole_units)
        identified.append(rivals[0])
        suspected[rivals] = True
        unique &= len(rivals) == 1
        for column in rivals:
            innovations.let_free(column)
        redundancy = max(redundancy - len(rivals), 0)
    if identified:
        biases[identified], sigmas = innovations.estimate(identified)
        units = np.where(whole_units[identified] > 0, whole_units[identified], np.nan)
        counts = biases[identified] / units
        clear = (sigmas / units < _WIDEST_SIGMA_STEPS) & (
            np.abs(counts - np.rint(counts)) < _FARTHEST_STEPS
        )
        steps[identified] = np.where(clear & unique, np.rint(counts), 0)
    return Outcome(*first, biases, steps, suspected, reliable and unique and redundancy > 0)


def _best_explanations(w: FloatArray, steps: FloatArray) -> list[int]:
    """The best column first, and then any that the data cannot tell from it.

    w² is twice the log-likelihood that a free bias gains. A bias of whole steps explains the data
    with less freedom, so it is preferred unless it misses by several standard deviations.
    """
    scores = _scores(w, steps)
    order = np.argsort(-scores, kind="stable")
    return list(order[scores[order] >= scores[order[0]] - _RIVALRY].tolist())


@kernel
def _scores(w: FloatArray, steps: FloatArray) -> FloatArray:
    scores = np.full(len(w), -np.inf)
    for j in range(len(w)):
        count = np.rint(w[j] / steps[j]) if steps[j] > 0 else 0.0
        miss = (w[j] - count * steps[j]) ** 2 if count else np.inf
        if w[j]:
            scores[j] = w[j] ** 2 - min(miss, _PRICE_OF_A_FREE_BIAS)
    return scores
