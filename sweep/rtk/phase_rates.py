"""A check that a phase is of the band and the scale that its file says.

Between two satellites, phase in metres must advance as code does. The nearest two bands, BeiDou's
B1I and B1C, are 0.9% apart, and noise does not give the same wrong ratio time after time.
"""

import numpy as np

from sweep.arrays import FloatArray, IntArray
from sweep.jit import kernel
from sweep.rtk.rinex_fields import NUMBERS

_FEWEST_SATELLITES = 4
_ADVANCE_M = 1500.0
_BEYOND_NOISE_M = 150.0
_WRONG = 0.005
_ALIKE = 0.002
_TIMES = 3


class PhaseRate:
    """Of one signal in one file."""

    def __init__(self, wavelength_m: float) -> None:
        self._wavelength_m = wavelength_m
        self._start = np.full((NUMBERS, 2), np.nan)
        """Each satellite's code and phase, from which the advances count."""
        self._ratios = np.full(_TIMES, np.nan)

    def first_wrong(
        self, epochs: IntArray, numbers: IntArray, code_m: FloatArray, cycles: FloatArray
    ) -> tuple[int, float] | None:
        """Take the next readings, in the order of their epochs. Gives an epoch and its ratio."""
        phase_m = cycles * self._wavelength_m
        epoch, ratio = _first_wrong(epochs, numbers, code_m, phase_m, self._start, self._ratios)
        return None if epoch < 0 else (epoch, ratio)


@kernel
def _first_wrong(
    epochs: IntArray,
    numbers: IntArray,
    code: FloatArray,
    phase: FloatArray,
    start: FloatArray,
    ratios: FloatArray,
) -> tuple[int, float]:
    advances = np.zeros((NUMBERS, 2))
    first = count = 0
    for i in range(len(epochs)):
        if not np.isnan(start[numbers[i], 0]):
            _insert(
                advances, count, code[i] - start[numbers[i], 0], phase[i] - start[numbers[i], 1]
            )
            count += 1
        if i + 1 < len(epochs) and epochs[i + 1] == epochs[i]:
            continue
        if count < _FEWEST_SATELLITES or _judge(advances, count, ratios):
            alike = 0
            for each in ratios:
                alike += abs(each - ratios[0]) <= _ALIKE * abs(ratios[0])
            if alike == _TIMES:
                return epochs[i], ratios[0]
            start.fill(np.nan)
            for k in range(first, i + 1):
                start[numbers[k], 0] = code[k]
                start[numbers[k], 1] = phase[k]
        first = i + 1
        count = 0
    return -1, np.nan


@kernel
def _judge(advances: FloatArray, count: int, ratios: FloatArray) -> bool:
    """Keep the wrong ratios in a row, the latest first. False if it is too early to tell."""
    pairs = count // 2
    quotients = np.zeros((pairs, 2))
    misses = np.zeros((pairs, 2))
    for k in range(pairs):
        code = advances[count - pairs + k, 0] - advances[k, 0]
        phase = advances[count - pairs + k, 1] - advances[k, 1]
        if code < _ADVANCE_M:
            return False
        _insert(quotients, k, phase / code, phase)
        _insert(misses, k, abs(phase - code), phase)
    low, high = (pairs - 1) // 2, pairs // 2
    ratio = (quotients[low, 0] + quotients[high, 0]) / 2
    if abs(ratio - 1) < _WRONG:
        ratios.fill(np.nan)
        return True
    if (misses[low, 0] + misses[high, 0]) / 2 < _BEYOND_NOISE_M:
        return False
    for k in range(_TIMES - 1, 0, -1):
        ratios[k] = ratios[k - 1]
    ratios[0] = ratio
    return True


@kernel
def _insert(pairs: FloatArray, count: int, key: float, value: float) -> None:
    """Among the first `count` pairs, which are sorted."""
    while count and (pairs[count - 1, 0], pairs[count - 1, 1]) > (key, value):
        pairs[count, 0] = pairs[count - 1, 0]
        pairs[count, 1] = pairs[count - 1, 1]
        count -= 1
    pairs[count, 0] = key
    pairs[count, 1] = value
