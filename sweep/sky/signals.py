"""This module holds the carrier frequencies, and reads the notation `G:L1+L5` for signals."""

import re
from collections.abc import Iterable

from sweep.errors import InputError, naming
from sweep.orbits.satellites import SYSTEM_NAMES

SPEED_OF_LIGHT_M_S = 299_792_458.0

# Constellations enter a model in this order.
FREQUENCIES_MHZ = {
    "G": {"L1": 1575.42, "L2": 1227.60, "L5": 1176.45},
    "E": {"E1": 1575.42, "E5a": 1176.45, "E5b": 1207.14, "E5": 1191.795, "E6": 1278.75},
    "C": {
        "B1I": 1561.098,
        "B1C": 1575.42,
        "B2a": 1176.45,
        "B2b": 1207.14,
        "B2I": 1207.14,
        "B2": 1191.795,
        "B3I": 1268.52,
    },
    "J": {"L1": 1575.42, "L2": 1227.60, "L5": 1176.45, "L6": 1278.75},
}
FREQUENCIES_MHZ["X"] = {k: v for signals in FREQUENCIES_MHZ.values() for k, v in signals.items()}


def wavelength_m(system: str, signal: str) -> float:
    return SPEED_OF_LIGHT_M_S / (1e6 * FREQUENCIES_MHZ[system][signal])


def parse_signals(text: str) -> dict[str, tuple[str, ...]]:
    """Return each constellation's signals, from text such as "G:L1+L5 E:E1"."""
    tracked: dict[str, list[str]] = {}
    for part in text.replace(",", " ").split():
        system, colon, names = part.upper().partition(":")
        if not colon or system not in FREQUENCIES_MHZ:
            systems = ", ".join(f"{key} ({SYSTEM_NAMES[key]})" for key in FREQUENCIES_MHZ)
            raise InputError(f"cannot read the signals {part!r}. Write G:L1+L5, with {systems}.")
        signals = tracked.setdefault(system, [])
        signals += [_known_signal(system, name) for name in names.split("+")]
        if len(set(signals)) < len(signals):
            raise InputError(f"{text!r} names a {SYSTEM_NAMES[system]} signal twice.")
    if not tracked:
        raise InputError("no signals are given. Write, for one, G:L1.")
    return {system: tuple(tracked[system]) for system in FREQUENCIES_MHZ if system in tracked}


def format_signals(tracked: Iterable[tuple[str, tuple[str, ...]]]) -> str:
    return " ".join(f"{system}:{'+'.join(signals)}" for system, signals in tracked)


def _known_signal(system: str, name: str) -> str:
    known = {signal.upper(): signal for signal in FREQUENCIES_MHZ[system]}
    if name not in known:
        choices = ", ".join(known.values())
        raise InputError(f"{SYSTEM_NAMES[system]} has no signal {name!r}. It has {choices}.")
    return known[name]


def sent_signals(satellite: str, text: str) -> str:
    """Return what a satellite sends in the form "L1+L2". "" is everything and "none" is nothing."""
    system = satellite[0]
    names = re.findall(r"[^\s+,;]+", text.upper().removeprefix(f"{system}:"))
    if names in ([], ["ALL"]) or system not in FREQUENCIES_MHZ:
        return ""
    if names == ["NONE"]:
        return "none"
    with naming(satellite):
        known = {_known_signal(system, name) for name in names}
    return "+".join(signal for signal in FREQUENCIES_MHZ[system] if signal in known)
