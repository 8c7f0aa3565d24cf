"""This module chooses the signals of a pair of files, and notes what the files lack."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field

import numpy as np

from sweep.arrays import FloatArray, IntArray
from sweep.errors import InputError
from sweep.orbits.satellites import SYSTEM_NAMES
from sweep.rinex.observations import Epoch, ObservationFile
from sweep.rinex.tracking import SIGNALS, Signal
from sweep.rtk import tuning
from sweep.rtk.differences import ALL_SIGNALS, SingleDifferences
from sweep.rtk.geometry import lines_of_sight
from sweep.sky.signals import parse_signals

SignalsBySystem = dict[str, tuple[str, ...]]


def choose_signals(
    receivers: Sequence[ObservationFile], with_orbits: Set[str], wanted: str | None
) -> tuple[SignalsBySystem, list[str]]:
    """Return the signals to solve, and notes on those that are passed over.

    The choice goes by what the files hold in their common time, and not by their headers.
    """
    if wanted is not None:
        tracked = parse_signals(wanted)
        _check_wanted(tracked, receivers, with_orbits)
        return tracked, []
    common = _common_readings(receivers) or _common_codes(receivers)
    if not common:
        raise InputError("the rover and the base have no signal in common.")
    if not with_orbits & common.keys():
        raise InputError(
            "the navigation files have no orbit of a system that both receivers track."
        )
    tracked = {
        system: _default_signals(counts)
        for system, counts in common.items()
        if system in with_orbits
    }
    return tracked, list(_unused_signal_notes(receivers, common, tracked))


def _common_readings(receivers: Sequence[ObservationFile]) -> dict[str, dict[str, float]]:
    """Count the satellites that both files may have of each signal, summed over the minutes."""
    rover, base = (each.minutes for each in receivers)
    total: dict[Signal, float] = defaultdict(float)
    for minute, own in rover.items():
        # The base's epoch may be from the minute before.
        if other := base.get(minute) or base.get(minute - 1):
            for key in own.keys() & other.keys():
                total[key] += min(own[key], other[key])
    if not any(total.values()):  # Perhaps the times differ, which is then named as the cause.
        first, second = (each.signals() for each in receivers)
        for system, names in first.items():
            total |= {(system, name): 1 for name in names if name in second.get(system, ())}
    found = {
        system: {name: total[system, name] for name in names if total[system, name]}
        for system, names in SIGNALS.items()
    }
    return {system: counts for system, counts in found.items() if counts}


def _common_codes(receivers: Sequence[ObservationFile]) -> dict[str, dict[str, float]]:
    """Return the signals whose code both files have, for a pair with no phase in common."""
    both = receivers[0].with_code & receivers[1].with_code
    found = {s: {name: 1.0 for name in names if (s, name) in both} for s, names in SIGNALS.items()}
    return {system: counts for system, counts in found.items() if counts}


def _default_signals(readings: Mapping[str, float]) -> tuple[str, ...]:
    """Return the preferred signals among those that are not far rarer than the others."""
    enough = sorted(readings.values())[-tuning.SIGNALS_PER_SYSTEM :][0] / tuning.SIGNAL_PREFERENCE
    return tuple(name for name, each in readings.items() if each >= enough)[
        : tuning.SIGNALS_PER_SYSTEM
    ]


def _unused_signal_notes(
    receivers: Sequence[ObservationFile], common: Mapping[str, object], tracked: SignalsBySystem
) -> Iterator[str]:
    rover, base = receivers
    for system, names in SIGNALS.items():
        if system not in rover.systems_seen:
            continue
        if system not in tracked:
            lack = "orbit in the navigation files" if system in common else "signal in both files"
            yield f"{SYSTEM_NAMES[system]} is skipped: it has no {lack}."
            continue
        listed = [name for name in names if (system, name) in rover.listed & base.listed]
        for name in listed[: tuning.SIGNALS_PER_SYSTEM]:
            if name not in tracked[system]:
                empty = [each for each in receivers if name not in each.signals().get(system, ())]
                cause = (
                    f"{empty[0].path} lists it, but has no code and phase of it"
                    if empty
                    else "the files have too little of it in common"
                )
                yield f"{system}:{name} is not used: {cause}."


def _check_wanted(
    tracked: SignalsBySystem, receivers: Sequence[ObservationFile], with_orbits: Set[str]
) -> None:
    for system, names in tracked.items():
        for receiver in receivers:
            # Codes alone will do for a receiver that has no phase at all.
            held = receiver.signals()
            own = (
                held.get(system, ()) if held else [n for s, n in receiver.with_code if s == system]
            )
            if missing := [name for name in names if name not in own]:
                raise InputError(f"{receiver.path} has no code and phase of {system}:{missing[0]}.")
        if system not in with_orbits:
            raise InputError(f"the navigation files have no orbit of {SYSTEM_NAMES[system]}.")


@dataclass
class Coverage:
    """This record counts, epoch by epoch, what the two files offered the filter."""

    base_m: FloatArray
    mask_deg: float
    max_age_s: float
    paired: int = 0
    unpaired: int = 0
    has_orbits: bool = False
    without_orbit: set[str] = field(default_factory=set)
    _epochs: Counter[Signal] = field(default_factory=Counter)
    """This counts the epochs in which each signal has a double difference."""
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
        differenced = _differenced_signals(differences.signals[has_phase])
        for signal in differenced:
            self._epochs[signal] += 1
        if not self._epochs:  # Then the codes are all that is solved.
            self._by_code |= _differenced_signals(differences.signals)
        if not differenced <= self._above_mask:
            sines = lines_of_sight(self.base_m, differences.satellites_m).sin_elevations
            high = sines > math.sin(math.radians(self.mask_deg))
            self._above_mask |= _differenced_signals(differences.signals[has_phase & high])

    def solved(self, tracked: SignalsBySystem) -> SignalsBySystem:
        """Return those of the chosen signals that took part in the solution."""
        used = self._above_mask or self._by_code
        kept = {
            system: tuple(name for name in names if (system, name) in used)
            for system, names in tracked.items()
        }
        return {system: names for system, names in kept.items() if names}

    def notes(self, tracked: SignalsBySystem) -> Iterator[str]:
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


def _differenced_signals(signals: IntArray) -> set[Signal]:
    """Return the signals that at least two channels have."""
    return {ALL_SIGNALS[i] for i, count in enumerate(np.bincount(signals).tolist()) if count > 1}
