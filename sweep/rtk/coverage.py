"""What two files had to offer the filter, epoch by epoch, and what they lacked."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from sweep.arrays import FloatArray
from sweep.rtk.common_signals import Tracked
from sweep.rtk.differences import SingleDifferences
from sweep.rtk.geometry import sight
from sweep.rtk.rinex import Epoch
from sweep.rtk.tracking import Signal


@dataclass
class Coverage:
    base_m: FloatArray
    mask_deg: float
    paired: int = 0
    unpaired: int = 0
    with_orbit: set[str] = field(default_factory=set)
    without_orbit: set[str] = field(default_factory=set)
    _epochs: Counter[Signal] = field(default_factory=Counter)
    """In how many a signal has a double difference."""
    _above_mask: set[Signal] = field(default_factory=set)

    def add(self, rover: Epoch, base: Epoch | None, differences: SingleDifferences) -> None:
        if base is None:
            self.unpaired += 1
            return
        self.paired += 1
        served = {name for name, _ in differences.channels}
        self.with_orbit |= served
        self.without_orbit |= {name for name, _ in rover.readings.keys() & base.readings} - served
        signals = _differenced(differences)
        self._epochs.update(signals)
        if signals - self._above_mask:
            sines = sight(self.base_m, differences.satellites_m).sin_elevations
            high = sines > math.sin(math.radians(self.mask_deg))
            self._above_mask |= _differenced(differences.where(high))

    def solved(self, tracked: Tracked) -> Tracked:
        kept = {
            system: tuple(name for name in names if (system, name) in self._above_mask)
            for system, names in tracked.items()
        }
        return {system: names for system, names in kept.items() if names}

    def notes(self, tracked: Tracked) -> Iterator[str]:
        if self.unpaired:
            total = self.paired + self.unpaired
            yield f"The base has no data for {self.unpaired:,} of the rover's {total:,} epochs."
        if self.without_orbit:
            names = " ".join(sorted(self.without_orbit))
            yield f"Left out at times, with no healthy orbit: {names}."
        for system, signals in tracked.items():
            for signal in signals:
                name = f"{system}:{signal}"
                if (system, signal) not in self._above_mask:
                    yield f"{name} is not used: no two satellites above the mask have it."
                elif lacking := self.paired - self._epochs[system, signal]:
                    yield f"{name} is missing in {lacking:,} of {self.paired:,} common epochs."


def _differenced(differences: SingleDifferences) -> set[Signal]:
    counts = Counter((satellite[0], signal) for satellite, signal in differences.channels)
    return {signal for signal, count in counts.items() if count > 1}
