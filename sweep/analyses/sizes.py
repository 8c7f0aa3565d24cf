"""Fault sizes as users write them: a list, a range, or START:STOP:COUNT, with or without units."""

import math
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sweep.errors import InputError
from sweep.inputs.checks import check_range
from sweep.model.faults import Fault
from sweep.model.observations import Model
from sweep.sky.signals import SPEED_OF_LIGHT_M_S, parse_signals, wavelength_m

MAX_SIZES = 10_001
MAX_GRID_POINTS = 1_000_000
_LARGEST_M = 1e6

_METRES = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001}
_OF_WAVELENGTH: dict[str, Callable[[float], float]] = {
    "cycle": lambda wavelength: wavelength,
    "tecu": lambda wavelength: 40.3e16 * (wavelength / SPEED_OF_LIGHT_M_S) ** 2,
}
_FORMS = "Write a list, {start = 0, stop = 6, count = 31} or START:STOP:COUNT."


def parse_sizes(written: object, wavelengths_m: Sequence[float] = ()) -> list[float]:
    """Return the sizes in metres. Cycles and TECU need just one wavelength in `wavelengths_m`."""
    if isinstance(written, str) and ":" in written:
        written = dict(enumerate(written.split(":")))
    elif isinstance(written, Mapping):
        if set(written) != {"start", "stop", "count"}:
            raise InputError(f"sizes has the keys {', '.join(written)}. {_FORMS}")
        written = dict(enumerate(written[key] for key in ("start", "stop", "count")))

    if isinstance(written, dict):
        if len(written) != 3 or not str(written[2]).strip().isdecimal():
            raise InputError(f"a range of sizes needs a start, a stop and a whole count. {_FORMS}")
        check_range("the count of sizes", int(written[2]), 1, MAX_SIZES)
        start, stop = (_metres(written[end], wavelengths_m) for end in (0, 1))
        # The sizes are rounded, so that 0.03 is stored as 0.03 and can be selected as such.
        sizes = [float(f"{size:.12g}") for size in np.linspace(start, stop, int(written[2]))]
    else:
        listed = np.atleast_1d(np.asarray(written, dtype=object))
        check_range("the count of sizes", len(listed), 1, MAX_SIZES)
        sizes = [_metres(size, wavelengths_m) for size in listed]
    if len(set(sizes)) < len(sizes):
        raise InputError("sizes holds the same size twice.")
    return sizes


def check_grid(sizes: Sequence[Sequence[float]]) -> None:
    points = math.prod(map(len, sizes))
    check_range("the number of combinations of sizes", points, 1, MAX_GRID_POINTS)


def possible_wavelengths_m(fault: Fault, models: Sequence[Model]) -> list[float]:
    """Return the wavelengths of the signals that the fault may be on, in any of these models."""
    wavelengths = set()
    for model in models:
        for system, signals in parse_signals(model.signals).items():
            wanted = (fault.signal or signals[0]).upper()
            if fault.satellite.islower() or fault.satellite[0] == system:
                wavelengths |= {wavelength_m(system, s) for s in signals if s.upper() == wanted}
    return sorted(wavelengths)


def _metres(size: object, wavelengths_m: Sequence[float]) -> float:
    match = re.fullmatch(r"\s*([-+.\deE]*[\d.])\s*([a-zA-Z]*?)s?\s*", str(size))
    unit = match[2].lower() if match else "?"
    try:
        number = float(match[1] if match and unit in {*_METRES, *_OF_WAVELENGTH} else "?")
    except ValueError:
        raise InputError(
            f"{size!r} is not a size. Write a number in metres, or add cm, mm, cycles or TECU."
        ) from None
    if unit in _OF_WAVELENGTH and len(wavelengths_m) != 1:
        raise InputError(f"{size!r} needs one frequency: name the fault's signal, or use metres.")
    factor = _METRES.get(unit) or _OF_WAVELENGTH[unit](wavelengths_m[0])
    metres = float(f"{number * factor:.12g}") if factor != 1 else number
    check_range("a size in metres", metres, -_LARGEST_M, _LARGEST_M)
    return metres + 0.0
