"""Errors that last from epoch to epoch.

A filter that takes them for white noise believes that it has averaged them away. It then refuses
right integers that a centimetre of lasting phase error has moved, and accepts wrong ones that
metres of lasting code error point to.
"""

import numpy as np

from sweep.arrays import FloatArray
from sweep.numerics.jit import kernel
from sweep.rinex.observations import Channel
from sweep.rtk.double_differences import DoubleDifferences
from sweep.rtk.groups import standardised_residuals

LASTING_PHASE_SHARE = 0.5
"""Of the phase's variance. It acts as a bias in the ambiguities, and is added when fixing them."""

_MEMORY_EPOCHS = 60
_HIGHEST_CORRELATION = 0.95
_LOWEST_LEVEL = 0.1
_STEEPEST_RISE = 5.0
_MARGIN, _LOWEST_FACTOR, _LARGEST_STATISTIC = 1.5, 0.2, 3.0
# The assumed level counts as so many residuals, for the first epochs.
_PRIOR_WEIGHT = 1.0


class CodeMultipath:
    """Measures the size of the code's residuals, and their correlation between epochs."""

    def __init__(self) -> None:
        self._last: dict[Channel, float] = {}
        self._sums = np.zeros(4)
        self.level = 1.0
        """The code's measured variance over the assumed one."""

    def inflation(self, dd: DoubleDifferences) -> float:
        """Takes in an epoch, and returns by how much to raise the code's variance: 1 or more.

        A mean of many values with correlation ρ between neighbours is as good as one of
        (1 + ρ) / (1 − ρ) times fewer.
        """
        sd = dd.sd
        misses = sd.code_m - dd.seen.ranges_m
        variances = dd.variances[len(misses) :]
        residuals = standardised_residuals(
            dd.members, dd.bounds, misses, dd.seen.directions, variances
        )
        before = np.array([self._last.get(each, 0.0) for each in sd.channels])
        _add(self._sums, residuals, before, len(dd.differencing) - 3, self.level)
        self._last = dict(zip(sd.channels, residuals.tolist(), strict=True))
        squares, redundancy, products, paired = self._sums.tolist()
        correlation = min(max(products / (paired + 1e-9), 0), _HIGHEST_CORRELATION)
        self.level = max((squares + _PRIOR_WEIGHT) / (redundancy + _PRIOR_WEIGHT), _LOWEST_LEVEL)
        return float(max(self.level * (1 + correlation) / (1 - correlation), 1))


@kernel
def _add(
    sums: FloatArray, residuals: FloatArray, before: FloatArray, freedom: int, level: float
) -> None:
    """One gross outlier is the business of DIA, so large residuals are first scaled, in place."""
    square = 1e-9
    for each in residuals:
        square += each**2
    scale = np.sqrt(min(_STEEPEST_RISE * max(level, 1) * freedom / square, 1))
    for k in range(len(sums)):
        sums[k] *= 1 - 1 / _MEMORY_EPOCHS
    sums[1] += freedom
    for i in range(len(residuals)):
        residuals[i] *= scale
        sums[0] += residuals[i] ** 2
        sums[2] += residuals[i] * before[i]
        sums[3] += (residuals[i] ** 2 * (before[i] != 0) + before[i] ** 2) / 2


class VarianceFactor:
    """The innovations' measured variance over the assumed one, so that tests can be that sharp.

    What lasts from epoch to epoch is not in an innovation, so in the open they are much smaller
    than a noise model that is right for the observations themselves.
    """

    def __init__(self) -> None:
        self._mean, self._epochs = 1.0, 1

    @property
    def factor(self) -> float:
        """On the innovations' covariance: with a margin, and never over 1."""
        return min(max(_MARGIN * self._mean, _LOWEST_FACTOR), 1)

    def add(self, overall_statistic: float) -> None:
        """Take in an epoch's statistic, as found with the present `factor`."""
        if np.isfinite(overall_statistic):
            self._epochs = min(self._epochs + 1, _MEMORY_EPOCHS)
            self._mean += (
                min(overall_statistic * self.factor, _LARGEST_STATISTIC) - self._mean
            ) / self._epochs
