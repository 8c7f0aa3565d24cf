"""A reader for SP3 precise orbits, versions a to d.

Only the body is trusted for which satellites and epochs there are: headers are often wrong.
Clocks, velocities and correlation records are passed over.
"""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from sweep.errors import InputError, naming
from sweep.inputs.blemishes import Blemishes
from sweep.inputs.notes import note
from sweep.inputs.text import FilePath
from sweep.sky.joined import Line, joined_files
from sweep.sky.satellites import SYSTEM_NAMES
from sweep.sky.tabulated import LONGEST_STEP_S, Records, off_the_orbit
from sweep.sky.time import calendar_seconds, from_gps_seconds, to_gps_time

_FIRST_LINE = re.compile(r"#[a-dA-D][PVpv]\d{4} ")
_OTHER_RECORDS = ("V", "EP", "EV", "EOF", "/*")
_POSITION_END = 46
_GNSS_RADII_M = (6.4e6, 1e8)

Position = tuple[float, ...]


@dataclass
class _Epoch:
    line: int
    positions: dict[str, Position] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)


def parse_sp3(lines: list[str], path: FilePath) -> Records:
    """The GNSS satellites' positions at each epoch, in metres and GPS time.

    Where files that were joined into this one overlap, the one that starts later holds.
    """
    blemishes = Blemishes(path)
    files = [_parse_one(file, blemishes) for file in joined_files(lines, _FIRST_LINE)]
    files = sorted(filter(None, files), key=min)
    blemishes.notes(sum(len(epoch) for file in files for epoch in file.values()))
    records: dict[np.datetime64, dict[str, Position]] = defaultdict(dict)
    for file in files:
        for time, epoch in file.items():
            records[time].update(epoch)
    if not any(records.values()):
        raise InputError(f"{path}: the file holds no position of a GNSS satellite.")
    repeated = sum(map(len, files)) - len(records)
    if repeated >= len(files):  # Days may share their midnight.
        note(f"{path}: the files joined in it repeat {repeated:,} epochs, which are used once.")
    return dict(records)


def _parse_one(file: list[Line], blemishes: Blemishes) -> Records:
    epochs = _epochs(file, blemishes)
    _drop_cut_epoch(epochs, file, blemishes.path)
    _drop_stray_epochs(epochs, blemishes)
    _drop_stray_positions(epochs, blemishes)
    if not epochs:
        return {}
    times = np.array([from_gps_seconds(seconds) for seconds in epochs])
    system = _time_system(file, blemishes.path)
    with naming(blemishes.path):
        times = to_gps_time(times, system)
    return {time: epoch.positions for time, epoch in zip(times, epochs.values(), strict=True)}


def _epochs(file: list[Line], blemishes: Blemishes) -> dict[float, _Epoch]:
    """By their seconds since 1980, in the file's own time system."""
    epochs: dict[float, _Epoch] = {}
    epoch = None
    for number, line in file:
        try:
            if line.startswith("*"):
                epoch = None
                seconds = calendar_seconds(line[1:])
                epoch = epochs.setdefault(seconds, _Epoch(number))
                if epoch.line != number:
                    raise ValueError(f"the epoch repeats that of line {epoch.line}")
            elif line.startswith("P"):
                _add_position(line, number, epoch)
            elif epochs and line.strip() and not line.startswith(_OTHER_RECORDS):
                raise ValueError(f"{line[:20]!r} starts no SP3 record")
        except (ValueError, OverflowError) as error:
            blemishes.add(number, error)
    return epochs


def _add_position(line: str, number: int, epoch: _Epoch | None) -> None:
    if len(line) < _POSITION_END:
        raise ValueError("the position record is cut short")
    system = line[1].replace(" ", "G")
    if system.isupper() and (system not in SYSTEM_NAMES or system == "X"):
        return
    try:
        satellite = f"{system}{int(line[2:4]):02d}"
        position = tuple(1000 * float(field) for field in _coordinates(line))
        if not re.fullmatch(r"[A-Z]\d\d", satellite):
            raise ValueError
    except ValueError:
        raise ValueError(f"{line[:_POSITION_END]!r} is not a position record") from None
    if not any(position):  # The format's mark for "no data".
        return
    if not _GNSS_RADII_M[0] < math.hypot(*position) < _GNSS_RADII_M[1]:
        raise ValueError(f"the position of {satellite} is not in orbit around the Earth")
    if epoch is None:
        raise ValueError(f"the position of {satellite} has no epoch")
    if epoch.positions.setdefault(satellite, position) != position:
        raise ValueError(f"{satellite} has a second position in one epoch")
    epoch.lines.setdefault(satellite, number)


def _coordinates(line: str) -> list[str]:
    """Fields that are set apart, whatever their width, or else the format's fixed columns."""
    fields = line[4:].replace("-", " -").split()[:3]
    if len(fields) == 3 and all(field.count(".") == 1 for field in fields):
        return fields
    return [line[4:18], line[18:32], line[32:46]]


def _time_system(file: list[Line], path: FilePath) -> str:
    system = next((text[9:12].strip().upper() for _, text in file if text.startswith("%c")), "")
    if system not in ("", "CCC"):
        return system
    if file[0].text.lower().startswith(("#c", "#d")):  # Older versions know only GPS time.
        note(f"{path}: the header names no time system, so GPS time is assumed.")
    return "GPS"


def _drop_cut_epoch(epochs: dict[float, _Epoch], file: list[Line], path: FilePath) -> None:
    """A file may lack its EOF line. If it lacks data too, it ends with its last whole epoch."""
    if not epochs or any(text.startswith("EOF") for _, text in file[-20:]):
        return
    *others, last = (len(epoch.positions) for epoch in epochs.values())
    unfinished = last < (others[-1] if others else 1)
    if unfinished:
        epochs.popitem()
    promised = file[0].text[32:39].strip()
    if unfinished or (promised.isdecimal() and len(epochs) < int(promised)):
        note(
            f"{path}, line {file[-1].number}: the file stops with no EOF line, and is used up to "
            f"epoch {len(epochs)} of {promised}. Was the download cut short?"
        )


def _drop_stray_epochs(epochs: dict[float, _Epoch], blemishes: Blemishes) -> None:
    """An epoch that is far from all others, in a file where that is rare, has a wrong date."""
    times = sorted(epochs)
    gaps = np.diff([-math.inf, *times, math.inf]) > LONGEST_STEP_S
    alone = np.flatnonzero(gaps[:-1] & gaps[1:])
    if 2 * len(alone) < len(times):
        for i in alone:
            blemishes.add(epochs.pop(times[i]).line, "the epoch's date is far from all others")


def _drop_stray_positions(epochs: dict[float, _Epoch], blemishes: Blemishes) -> None:
    tracks = defaultdict(list)
    for seconds in sorted(epochs):
        for satellite in epochs[seconds].positions:
            tracks[satellite].append(seconds)
    for satellite, times in tracks.items():
        positions = np.array([epochs[seconds].positions[satellite] for seconds in times])
        for i in off_the_orbit(np.array(times), positions):
            epoch = epochs[times[i]]
            del epoch.positions[satellite]
            if not epoch.positions:  # Its time was wrong.
                del epochs[times[i]]
            blemishes.add(epoch.lines[satellite], f"the position of {satellite} is off its orbit")
