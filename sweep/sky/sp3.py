"""A reader for SP3 precise orbits, versions a to d.

Only the body is trusted for which satellites and epochs there are: headers are often wrong.
Clocks, velocities and correlation records are passed over.
"""

import math

import numpy as np

from sweep.errors import InputError, naming
from sweep.inputs.text import FilePath, line_error
from sweep.sky.satellites import SYSTEM_NAMES
from sweep.sky.tabulated import Records
from sweep.sky.time import calendar_seconds, from_gps_seconds, to_gps_time

_POSITION_END = 46
_GNSS_RADII_M = (6.4e6, 1e8)


def parse_sp3(lines: list[str], path: FilePath) -> Records:
    """The GNSS satellites' positions at each epoch, in metres and GPS time."""
    first = next(line for line in lines if line.strip())
    times: list[np.datetime64] = []
    epochs: list[dict[str, tuple[float, ...]]] = []
    for number, line in enumerate(lines, start=1):
        try:
            if line.startswith("*"):
                times.append(from_gps_seconds(calendar_seconds(line[1:])))
                epochs.append({})
            elif line.startswith("P") and epochs:
                _add_position(line, epochs[-1])
            elif epochs and line.strip() and not line.startswith(("V", "E", "/*", "\x1a")):
                raise ValueError(f"{line[:20]!r} starts no SP3 record")
        except (ValueError, OverflowError) as error:
            raise line_error(path, number, error, last=number == len(lines)) from None

    if not any(epochs):
        raise InputError(f"{path}: the file holds no position of a GNSS satellite.")
    _check_complete(lines, first, [len(epoch) for epoch in epochs], path)
    with naming(path):
        return dict(zip(to_gps_time(np.array(times), _time_system(lines)), epochs, strict=True))


def _add_position(line: str, epoch: dict[str, tuple[float, ...]]) -> None:
    if len(line) < _POSITION_END:
        raise ValueError("the position record is too short")
    system = line[1].replace(" ", "G")
    if system not in SYSTEM_NAMES or system == "X":
        return
    try:
        satellite = f"{system}{int(line[2:4]):02d}"
        position = tuple(1000 * float(field) for field in _coordinates(line))
    except ValueError:
        raise ValueError(f"{line[:_POSITION_END]!r} is not a position record") from None
    if not any(position):  # The format's mark for "no data".
        return
    if not _GNSS_RADII_M[0] < math.hypot(*position) < _GNSS_RADII_M[1]:
        raise ValueError(f"the position of {satellite} is not in orbit around the Earth")
    if epoch.setdefault(satellite, position) != position:
        raise ValueError(f"{satellite} has two positions in one epoch")


def _coordinates(line: str) -> list[str]:
    """Fields that are set apart, whatever their width, or else the format's fixed columns."""
    fields = line[4:].replace("-", " -").split()[:3]
    if len(fields) == 3 and all(field.count(".") == 1 for field in fields):
        return fields
    return [line[4:18], line[18:32], line[32:46]]


def _time_system(lines: list[str]) -> str:
    system = next((line[9:12].strip().upper() for line in lines if line.startswith("%c")), "")
    return "GPS" if system in ("", "CCC") else system


def _check_complete(lines: list[str], first: str, counts: list[int], path: FilePath) -> None:
    """A file may lack its EOF line, but not that and some of its data too."""
    if any(line.startswith("EOF") for line in lines[-20:]):
        return
    promised = first[32:39].strip()
    too_few_epochs = promised.isdecimal() and len(counts) < int(promised)
    if too_few_epochs or counts[-1] < min(counts[:-1], default=0):
        raise InputError(
            f"{path}: the file stops in epoch {len(counts)} of {promised} with no EOF line. "
            "Was the download cut short?"
        )
