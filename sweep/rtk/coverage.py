"""What two files had to offer the filter, epoch by epoch, and what they lacked."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sweep.arrays import FloatArray, IntArray
from sweep.rinex.observations import Epoch
from sweep.rinex.tracking import Signal
from sweep.rtk.common_signals import Tracked
from sweep.rtk.differences import ALL_SIGNALS, SingleDifferences
from sweep.rtk.geometry import sight


@dataclass
class Coverage:
    base_m: FloatArray
    mask_deg: float
    max_age_s: float
    paired: int = 0
    unpaired: int = 0
    has_orbits: bool = False
    without_orbit: set[str] = field(default_factory=set)
    _epochs: Counter[Signal] = field(default_factory=Counter)
    """In how many a signal has a double difference."""
    _above_mask: set[Signal] = field(default_factory=set)
    _by_code: set[Signal] = field(default_factory=set)

    def add(self, rover: Epoch, base: Epoch | None, differences: SingleDifferences) -> None:
        if base is None:
            self.unpaired += 1
            return
        self.paired += 1
        self.has_orbits |= bool(differences.channels)
        if unserved := rover.readings.keys() - differences.channels:
            self.without_orbit.update(name for name, _ in base.readings.keys() & unserved)
        has_phase = np.isfinite(differences.phase_m)
        differenced = _differenced(differences.signals[has_phase])
        for signal in differenced:
            self._epochs[signal] += 1
        if not self._epochs:  # Then the codes are all that is solved.
            self._by_code |= _differenced(differences.signals)
        if not differenced <= self._above_mask:
            sines = sight(self.base_m, differences.satellites_m).sin_elevations
            high = sines > math.sin(math.radians(self.mask_deg))
            self._above_mask |= _differenced(differences.signals[has_phase & high])

    def solved(self, tracked: Tracked) -> Tracked:
        used = self._above_mask or self._by_code
        kept = {
            system: tuple(name for name in names if (system, name) in used)
            for system, names in tracked.items()
        }
        return {system: names for system, names in kept.items() if names}

    def notes(self, tracked: Tracked) -> Iterator[str]:
        if self.unpaired:
            total = self.paired + self.unpaired
            yield (
                f"The base has no data for {self.unpaired:,} of the rover's {total:,} epochs, "
                f"within the age limit of {self.max_age_s:g} s."
            )
        if self.without_orbit:
            names = " ".join(sorted(self.without_orbit))
            yield f"Left out at times, with no healthy orbit: {names}."
        if self._by_code and not self._epochs:
            yield "The files have no phase in common, so positions are from the code alone."
            return
        for system, signals in tracked.items():
            for signal in signals:
                name = f"{system}:{signal}"
                if (system, signal) not in self._above_mask:
                    yield f"{name} is not used: no two satellites above the mask have it."
                elif lacking := self.paired - self._epochs[system, signal]:
                    yield f"{name} is missing in {lacking:,} of {self.paired:,} common epochs."


def _differenced(signals: IntArray) -> set[Signal]:
    return {ALL_SIGNALS[i] for i, count in enumerate(np.bincount(signals).tolist()) if count > 1}
