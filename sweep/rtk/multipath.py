"""This module measures errors that last from epoch to epoch, and tests the phases for drifts.

A filter that takes such errors for white noise seems to have averaged them away. It then refuses
right integers that a centimetre of lasting phase error has moved, and accepts wrong ones that
metres of lasting code error point to.
"""

import math

import numpy as np
from scipy import special

from sweep.arrays import BoolArray, FloatArray
from sweep.numerics.jit import kernel
from sweep.rinex.observations import Channel
from sweep.rtk import tuning
from sweep.rtk.code_position import fit_position
from sweep.rtk.double_differences import DoubleDifferences


class CodeMultipath:
    """This measures the size of the code's residuals, and their correlation between epochs."""

    def __init__(self) -> None:
        self._last: dict[Channel, float] = {}
        self._sums = np.zeros(4)
        self.variance_factor = 1.0
        """This is the code's measured variance over the assumed one."""

    def inflation(self, dd: DoubleDifferences) -> float:
        """Take in an epoch, and return the factor on the code's variance, which is 1 or more.

        A mean of many values with correlation ρ between neighbours is as good as one of
        (1 + ρ) / (1 − ρ) times fewer.
        """
        sd = dd.sd
        misses = sd.code_m - dd.seen.ranges_m
        variances = dd.variances[len(misses) :]
        residuals = fit_position(dd.members, dd.bounds, misses, dd.seen.directions, variances)[2]
        before = np.array([self._last.get(each, 0.0) for each in sd.channels])
        freedom = len(dd.differencing) - 3
        limit = tuning.CODE_MAX_RISE * max(self.variance_factor, 1.0) * freedom
        _add_residuals(
            self._sums, residuals, before, freedom, limit, 1 - 1 / tuning.NOISE_MEMORY_EPOCHS
        )
        self._last = dict(zip(sd.channels, residuals.tolist(), strict=True))
        squares, redundancy, products, paired = self._sums.tolist()
        correlation = min(max(products / (paired + 1e-9), 0), tuning.CODE_MAX_CORRELATION)
        self.variance_factor = max(
            (squares + tuning.CODE_PRIOR_WEIGHT) / (redundancy + tuning.CODE_PRIOR_WEIGHT),
            tuning.CODE_MIN_VARIANCE_FACTOR,
        )
        return float(max(self.variance_factor * (1 + correlation) / (1 - correlation), 1))


@kernel
def _add_residuals(
    sums: FloatArray,
    residuals: FloatArray,
    before: FloatArray,
    freedom: int,
    limit: float,
    kept: float,
) -> None:
    """Add the residuals to the fading sums.

    A gross outlier is left to DIA, so they are first scaled in place to a squared norm of at most
    `limit`.
    """
    square = 1e-9
    for each in residuals:
        square += each**2
    scale = np.sqrt(min(limit / square, 1))
    for k in range(len(sums)):
        sums[k] *= kept
    sums[1] += freedom
    for i in range(len(residuals)):
        residuals[i] *= scale
        sums[0] += residuals[i] ** 2
        sums[2] += residuals[i] * before[i]
        sums[3] += (residuals[i] ** 2 * (before[i] != 0) + before[i] ** 2) / 2


class InnovationNoise:
    """This measures the innovations' variance, so that tests can be as sharp as the data allow.

    What lasts from epoch to epoch is not in an innovation, so in the open they are much smaller
    than a noise model that is right for the observations themselves.
    """

    def __init__(self) -> None:
        self._mean, self._epochs = 1.0, 1

    @property
    def factor(self) -> float:
        """This factor on the innovations' covariance has a margin, and is never over 1."""
        return min(
            max(tuning.INNOVATION_MARGIN * self._mean, tuning.INNOVATION_MIN_VARIANCE_FACTOR), 1
        )

    def add(self, overall_statistic: float) -> None:
        """Take in an epoch's statistic, as found with the present `factor`."""
        if np.isfinite(overall_statistic):
            self._epochs = min(self._epochs + 1, tuning.NOISE_MEMORY_EPOCHS)
            self._mean += (
                min(overall_statistic * self.factor, tuning.INNOVATION_MAX_STATISTIC) - self._mean
            ) / self._epochs


_EMPTY_WINDOW = (0.0, 0.0, 0.0, math.nan)


class DriftTest:
    """This test finds phase errors that grow too slowly for one epoch's tests.

    Each channel's w-statistic is averaged over a window with fading weights a. The mean of values
    with a lasting variance L and a white variance W has the variance L + W Σa² / (Σa)². Both are
    measured: L + W is the mean of w², and L is that of the product of neighbours.
    """

    def __init__(self, alpha: float) -> None:
        self._critical = special.chdtri(1, alpha)
        self._channels: list[Channel] = []
        self._sums = np.empty((0, 4))
        """Each channel's row holds Σaw, Σa, Σa² and the last w."""
        self._epochs = 1
        self._total = 1.0
        self._lasting = tuning.LASTING_PHASE_SHARE

    def drifting(self, channels: list[Channel], w: FloatArray, step_s: float) -> BoolArray:
        """Take in an epoch's w, which is NaN where an ambiguity starts anew.

        Mark the channel that drifts, and any that the test cannot tell from that one.
        """
        if channels != self._channels:
            known = dict(zip(self._channels, self._sums.tolist(), strict=True))
            self._channels = channels
            self._sums = np.array([known.get(each, _EMPTY_WINDOW) for each in channels])
        kept = math.exp(-step_s / tuning.DRIFT_WINDOW_S)
        squares, square, product = _add_to_window(
            self._sums,
            w,
            kept,
            self._total,
            max(self._lasting, 0.0),
            tuning.DRIFT_MARGIN,
            tuning.DRIFT_MIN_VARIANCE,
        )
        if square > 0:
            self._update_noise(square, product, step_s)
        largest = squares.max()
        if largest < self._critical:
            return np.zeros(len(w), dtype=bool)
        self._sums[:] = _EMPTY_WINDOW  # The fault has spread into the others' statistics.
        return np.asarray(squares > largest - tuning.DRIFT_RIVAL_MARGIN)

    def _update_noise(self, square: float, product: float, step_s: float) -> None:
        self._epochs += 1
        share = max(
            1 / self._epochs,
            min(step_s / tuning.DRIFT_MEMORY_S, 1 / tuning.DRIFT_MIN_MEMORY_EPOCHS),
        )
        # A fault must not pass for the noise by which it is judged.
        clipped = min(
            tuning.DRIFT_MAX_RISE * max(self._total, tuning.DRIFT_MIN_VARIANCE) / square, 1
        )
        self._total += share * (clipped * square - self._total)
        self._lasting += share * (clipped * product - self._lasting)


@kernel
def _add_to_window(
    sums: FloatArray,
    w: FloatArray,
    kept: float,
    total: float,
    lasting: float,
    margin: float,
    floor: float,
) -> tuple[FloatArray, float, float]:
    """Return each squared statistic, and the means of w² and of w times the last w."""
    squares = np.zeros(len(w))
    square = product = 0.0
    pairs = 0
    for i in range(len(w)):
        if np.isfinite(w[i] + sums[i, 3]):
            square += w[i] ** 2
            product += w[i] * sums[i, 3]
            pairs += 1
        sums[i, 3] = w[i]
        if np.isnan(w[i]):
            sums[i, 0] = sums[i, 1] = sums[i, 2] = 0
            continue
        sums[i, 0] = kept * sums[i, 0] + w[i]
        sums[i, 1] = kept * sums[i, 1] + 1
        sums[i, 2] = kept**2 * sums[i, 2] + 1
        variance = lasting + max(total - lasting, 0) * sums[i, 2] / sums[i, 1] ** 2
        squares[i] = (sums[i, 0] / sums[i, 1]) ** 2 / max(margin * variance, floor)
    return squares, square / max(pairs, 1), product / max(pairs, 1)
