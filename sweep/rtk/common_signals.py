"""Which signals a pair of files is solved with, and what is lost to that choice."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set

from sweep.errors import InputError
from sweep.orbits.satellites import SYSTEM_NAMES
from sweep.rinex.observations import ObservationFile
from sweep.rinex.tracking import SIGNALS, Signal
from sweep.sky.signals import parse_signals

Tracked = dict[str, tuple[str, ...]]
"""Each system's signals."""

_USUAL_SIGNALS_EACH = 2
# A signal gives way to a later one that has so many times its readings.
_FAR_MORE = 2


def choose_signals(
    receivers: Sequence[ObservationFile], with_orbits: Set[str], wanted: str | None
) -> tuple[Tracked, list[str]]:
    """By what the files hold in their common time, not by their headers. Also returns notes."""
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
    tracked = {system: _usual(counts) for system, counts in common.items() if system in with_orbits}
    return tracked, list(_passed_over(receivers, common, tracked))


def _common_readings(receivers: Sequence[ObservationFile]) -> dict[str, dict[str, float]]:
    """For each signal, the satellites that both may have, summed over the minutes."""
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
    """For a pair that has no phase in common."""
    both = receivers[0].with_code & receivers[1].with_code
    found = {s: {name: 1.0 for name in names if (s, name) in both} for s, names in SIGNALS.items()}
    return {system: counts for system, counts in found.items() if counts}


def _usual(readings: Mapping[str, float]) -> tuple[str, ...]:
    enough = sorted(readings.values())[-_USUAL_SIGNALS_EACH:][0] / _FAR_MORE
    return tuple(name for name, each in readings.items() if each >= enough)[:_USUAL_SIGNALS_EACH]


def _passed_over(
    receivers: Sequence[ObservationFile], common: Mapping[str, object], tracked: Tracked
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
        for name in listed[:_USUAL_SIGNALS_EACH]:
            if name not in tracked[system]:
                empty = [each for each in receivers if name not in each.signals().get(system, ())]
                cause = (
                    f"{empty[0].path} lists it, but has no code and phase of it"
                    if empty
                    else "the files have too little of it in common"
                )
                yield f"{system}:{name} is not used: {cause}."


def _check_wanted(
    tracked: Tracked, receivers: Sequence[ObservationFile], with_orbits: Set[str]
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
