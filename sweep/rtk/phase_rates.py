"""A check that a phase is of the band and the scale that its file says.

Between two satellites, phase in metres must advance as code does. The nearest two bands, BeiDou's
B1I and B1C, are 0.9% apart, and noise does not give the same wrong ratio time after time.
"""

from collections import deque
from collections.abc import Mapping
from statistics import median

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
        self._start: Mapping[str, tuple[float, float]] = {}
        self._ratios: deque[float] = deque(maxlen=_TIMES)

    def wrong_ratio(self, readings: Mapping[str, tuple[float, float]]) -> float | None:
        """Take the next epoch's code and phase by satellite. None while they may agree."""
        advances = sorted(
            (code - self._start[name][0], (phase - self._start[name][1]) * self._wavelength_m)
            for name, (code, phase) in readings.items()
            if name in self._start
        )
        if len(advances) < _FEWEST_SATELLITES:
            self._start = readings
            return None
        pairs = zip(advances, advances[(len(advances) + 1) // 2 :], strict=False)
        between = [(high[0] - low[0], high[1] - low[1]) for low, high in pairs]
        if min(code for code, _ in between) < _ADVANCE_M:
            return None
        ratio = median(phase / code for code, phase in between)
        if abs(ratio - 1) < _WRONG:
            self._ratios.clear()
        elif median(abs(phase - code) for code, phase in between) < _BEYOND_NOISE_M:
            return None
        else:
            self._ratios.append(ratio)
        self._start = readings
        alike = sum(abs(each - ratio) <= _ALIKE * abs(ratio) for each in self._ratios)
        return ratio if alike == _TIMES else None
