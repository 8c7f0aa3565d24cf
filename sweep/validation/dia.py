"""Detection, identification and adaptation (DIA), after Farooq et al. (2020).

Here it works on any vector with mean zero and known covariance, such as a filter's innovations.
The overall test detects, the largest w-test identifies, and the B-method links their levels.
Adapting lets the identified bias be unknown, and then the tests are repeated.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sweep.arrays import BoolArray, FloatArray
from sweep.validation.reliability import overall_threshold

# Hypotheses whose scores are this close explain the data about equally well.
_RIVALRY = 4.0
_PRICE_OF_A_FREE_BIAS = 9.0
_WIDEST_SIGMA_STEPS = 0.2
_FARTHEST_STEPS = 0.25
_SPENT = 1e-7


class Innovations:
    """A vector, and the w-test of each column of C on it."""

    def __init__(self, values: FloatArray, covariance: FloatArray, C: FloatArray) -> None:
        white = np.linalg.solve(np.linalg.cholesky(covariance), np.column_stack([values, C]))
        self._values, self._columns = white[:, 0], white[:, 1:]
        self._given = white
        self._least = _SPENT * np.linalg.norm(self._columns, axis=0)

    @property
    def overall_statistic(self) -> float:
        return float(self._values @ self._values)

    @property
    def sensitivities(self) -> FloatArray:
        """The mean of each w for a bias of 1, and 0 for a bias that has been let free."""
        lengths = np.linalg.norm(self._columns, axis=0)
        return np.where(lengths > self._least, lengths, 0)

    @property
    def w(self) -> FloatArray:
        lengths = self.sensitivities
        return np.asarray(self._values @ self._columns / np.where(lengths > 0, lengths, np.inf))

    def estimate(self, columns: list[int]) -> tuple[FloatArray, FloatArray]:
        """These columns' biases together, and their standard deviations."""
        inverse = np.linalg.pinv(self._given[:, 1:][:, columns])
        return inverse @ self._given[:, 0], np.linalg.norm(inverse, axis=1)

    def let_free(self, column: int) -> None:
        if length := self.sensitivities[column]:
            unit = self._columns[:, column] / length
            self._values = self._values - unit * (unit @ self._values)
            self._columns = self._columns - np.outer(unit, unit @ self._columns)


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
    (biases, steps), suspected = (
        np.zeros((2, len(whole_units))),
        np.zeros(len(whole_units), dtype=bool),
    )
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
    counts = np.rint(w / np.where(steps > 0, steps, np.inf))
    misses = np.where(counts != 0, (w - counts * steps) ** 2, np.inf)
    scores = np.where(w != 0, w**2 - np.minimum(misses, _PRICE_OF_A_FREE_BIAS), -np.inf)
    order = np.argsort(-scores, kind="stable")
    return list(order[scores[order] >= scores[order[0]] - _RIVALRY].tolist())
