"""Phase errors that grow too slowly for one epoch's tests.

Each channel's w-statistic is averaged over a window whose weights a fade. The mean of values with a
lasting variance L and a white variance W has the variance L + W Σa² / (Σa)². Both are measured:
L + W is the mean of w², and L is that of the product of neighbours.
"""

import math

import numpy as np
from scipy import special

from sweep.arrays import BoolArray, FloatArray
from sweep.numerics.jit import kernel
from sweep.rinex.observations import Channel
from sweep.rtk.multipath import LASTING_PHASE_SHARE

_WINDOW_S = 5.0
_MEMORY_S, _LEAST_MEMORY_EPOCHS = 120.0, 20
_LEAST_VARIANCE = 0.1
_MARGIN = 1.5
_STEEPEST_RISE = 4.0
# Channels whose squared statistics are this close explain the drift about equally well.
_RIVALRY = 4.0
_EMPTY = (0.0, 0.0, 0.0, math.nan)


class Window:
    def __init__(self, alpha: float) -> None:
        self._critical = special.chdtri(1, alpha)
        self._channels: list[Channel] = []
        self._sums = np.empty((0, 4))
        """For each channel Σaw, Σa, Σa², and the last w."""
        self._epochs = 1
        self._total = 1.0
        self._lasting = LASTING_PHASE_SHARE

    def drifting(self, channels: list[Channel], w: FloatArray, step_s: float) -> BoolArray:
        """The channel that the test names, and any that it cannot tell from that one.

        Takes in an epoch's w, which is NaN where an ambiguity starts anew.
        """
        if channels != self._channels:
            known = dict(zip(self._channels, self._sums.tolist(), strict=True))
            self._channels = channels
            self._sums = np.array([known.get(each, _EMPTY) for each in channels])
        kept = math.exp(-step_s / _WINDOW_S)
        squares, square, product = _add(self._sums, w, kept, self._total, max(self._lasting, 0.0))
        if square > 0:
            self._learn(square, product, step_s)
        largest = squares.max()
        if largest < self._critical:
            return np.zeros(len(w), dtype=bool)
        self._sums[:] = _EMPTY  # The fault has spread into the others' statistics.
        return np.asarray(squares > largest - _RIVALRY)

    def _learn(self, square: float, product: float, step_s: float) -> None:
        self._epochs += 1
        share = max(1 / self._epochs, min(step_s / _MEMORY_S, 1 / _LEAST_MEMORY_EPOCHS))
        # A fault must not pass for the noise by which it is judged.
        clipped = min(_STEEPEST_RISE * max(self._total, _LEAST_VARIANCE) / square, 1)
        self._total += share * (clipped * square - self._total)
        self._lasting += share * (clipped * product - self._lasting)


@kernel
def _add(
    sums: FloatArray, w: FloatArray, kept: float, total: float, lasting: float
) -> tuple[FloatArray, float, float]:
    """Each squared statistic, and the means of w² and of w times the last w."""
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
        squares[i] = (sums[i, 0] / sums[i, 1]) ** 2 / max(_MARGIN * variance, _LEAST_VARIANCE)
    return squares, square / max(pairs, 1), product / max(pairs, 1)
