"""SP3 precise orbits of versions a to d are read, and interpolated between their epochs.

Only the body is trusted for which satellites and epochs there are, as headers are often wrong.
Clocks, velocities and correlation records are passed over.

Interpolation is by a Lagrange polynomial through the nearest epochs, in a frame that does not
rotate with the Earth, where the path is smoother. It never reaches across a missing record or a gap
between files, and at an epoch it returns the record itself.
"""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sweep.arrays import FloatArray, IntArray, TimeArray
from sweep.errors import InputError, naming
from sweep.inputs.notes import note_on
from sweep.inputs.text import FilePath, Line, SkippedRecords, joined_files
from sweep.orbits.frames import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S, rotate_about_pole
from sweep.orbits.satellites import SYSTEM_NAMES
from sweep.orbits.time import (
    calendar_seconds,
    format_time,
    from_gps_seconds,
    seconds_since,
    to_gps_time,
)

Records = Mapping[np.datetime64, Mapping[str, tuple[float, ...]]]

_NODES = 10
_FEWEST_NODES = 4
LONGEST_STEP_S = 1800
# A manoeuvre may move a satellite so far, and other forces may add this share to central gravity.
_MANOEUVRE_M = 2000.0
_OTHER_FORCES = 0.005


_FIRST_LINE = re.compile(r"#[a-dA-D][PVpv]\d{4} ")
_OTHER_RECORDS = ("V", "EP", "EV", "EOF", "/*")
_POSITION_END = 46
_GNSS_RADII_M = (6.4e6, 1e8)

Position = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class TabulatedOrbits:
    """The records are Earth-fixed positions (epoch, satellite, 3), with NaN where there is none."""

    satellites: tuple[str, ...]
    epochs: TimeArray
    records_m: FloatArray

    @classmethod
    def from_records(cls, files: list[Records]) -> "TabulatedOrbits":
        """Join files. Where they overlap, the one that starts later holds."""
        satellites = sorted({name for file in files for epoch in file.values() for name in epoch})
        column = {name: i for i, name in enumerate(satellites)}
        epochs = np.unique([time for file in files for time in file])
        records = np.full((len(epochs), len(satellites), 3), np.nan)
        for file in sorted(files, key=min):
            for time, epoch in file.items():
                if epoch:
                    columns = [column[name] for name in epoch]
                    records[np.searchsorted(epochs, time), columns] = list(epoch.values())
        return cls(tuple(satellites), epochs, records)

    @property
    def start(self) -> np.datetime64:
        return np.datetime64(self.epochs[0], "ns")

    @property
    def span(self) -> str:
        return f"{format_time(self.epochs[0])} to {format_time(self.epochs[-1])}"

    def positions_m(self, times: TimeArray) -> FloatArray:
        return np.array([self._interpolate(time) for time in times])

    def _interpolate(self, time: np.datetime64) -> FloatArray:
        after = int(np.searchsorted(self.epochs, time))
        if after < len(self.epochs) and self.epochs[after] == time:
            return np.asarray(self.records_m[after])
        near = slice(max(after - _NODES, 0), after + _NODES)
        offsets_s, records = seconds_since(self.epochs[near], time), self.records_m[near]

        # Satellites with the same missing records share their nodes and weights.
        present = ~np.isnan(records[:, :, 0])
        patterns, pattern_of = np.unique(present, axis=1, return_inverse=True)
        positions = np.full(records.shape[1:], np.nan)
        for i, pattern in enumerate(patterns.T):
            nodes = _nodes(np.where(pattern, offsets_s, np.nan), after - near.start)
            if nodes.stop - nodes.start >= _FEWEST_NODES:
                these = pattern_of.ravel() == i
                positions[these] = _lagrange(offsets_s[nodes], records[nodes, these])
        return positions


def _nodes(offsets_s: FloatArray, after: int) -> slice:
    """Return the most central nodes of the unbroken run that spans offset 0. NaN is no record."""
    joined = np.diff(offsets_s) <= LONGEST_STEP_S
    if not (0 < after < len(offsets_s) and joined[after - 1]):
        return slice(0, 0)
    breaks = np.flatnonzero(~joined) + 1
    first = int(breaks[breaks < after].max(initial=0))
    end = int(breaks[breaks > after].min(initial=len(offsets_s)))
    start = max(first, min(after - _NODES // 2, end - _NODES))
    return slice(start, min(start + _NODES, end))


def _lagrange(offsets_s: FloatArray, records: FloatArray) -> FloatArray:
    """Interpolate the records (node, satellite, 3) to offset 0."""
    inertial = rotate_about_pole(records, EARTH_ROTATION_RAD_S * offsets_s[:, None])
    others = ~np.eye(len(offsets_s), dtype=bool)
    spans = offsets_s - offsets_s[:, None]
    weights = np.divide(offsets_s, spans, out=np.ones_like(spans), where=others).prod(axis=1)
    return np.asarray((weights[:, None, None] * inertial).sum(axis=0))


@dataclass
class _Epoch:
    line: int
    positions: dict[str, Position] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)


def parse_sp3(lines: list[str], path: FilePath) -> Records:
    """Return the GNSS satellites' positions at each epoch, in metres and GPS time.

    Where files that were joined into this one overlap, the one that starts later holds.
    """
    skipped = SkippedRecords(path)
    files = [_parse_one(file, skipped) for file in joined_files(lines, _FIRST_LINE)]
    files = sorted(filter(None, files), key=min)
    skipped.notes(sum(len(epoch) for file in files for epoch in file.values()))
    records: dict[np.datetime64, dict[str, Position]] = defaultdict(dict)
    for file in files:
        for time, epoch in file.items():
            records[time].update(epoch)
    if not any(records.values()):
        raise InputError(f"{path}: the file holds no position of a GNSS satellite.")
    repeated = sum(map(len, files)) - len(records)
    if repeated >= len(files):  # Days may share their midnight.
        note_on(path, f"the files joined in it repeat {repeated:,} epochs, which are used once.")
    return dict(records)


def _parse_one(file: list[Line], skipped: SkippedRecords) -> Records:
    epochs = _epochs(file, skipped)
    _drop_cut_epoch(epochs, file, skipped.path)
    _drop_stray_epochs(epochs, skipped)
    _drop_stray_positions(epochs, skipped)
    if not epochs:
        return {}
    times = np.array([from_gps_seconds(seconds) for seconds in epochs])
    system = _time_system(file, skipped.path)
    with naming(skipped.path):
        times = to_gps_time(times, system)
    return {time: epoch.positions for time, epoch in zip(times, epochs.values(), strict=True)}


def _epochs(file: list[Line], skipped: SkippedRecords) -> dict[float, _Epoch]:
    """Return the epochs by their seconds since 1980, in the file's own time system."""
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
            skipped.add(number, error)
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
    if not any(position):  # The format writes zeros where it has no data.
        return
    if not _GNSS_RADII_M[0] < math.hypot(*position) < _GNSS_RADII_M[1]:
        raise ValueError(f"the position of {satellite} is not in orbit around the Earth")
    if epoch is None:
        raise ValueError(f"the position of {satellite} has no epoch")
    if epoch.positions.setdefault(satellite, position) != position:
        raise ValueError(f"{satellite} has a second position in one epoch")
    epoch.lines.setdefault(satellite, number)


def _coordinates(line: str) -> list[str]:
    """Split at spaces and minus signs, whatever the widths, or else at the format's columns."""
    fields = line[4:].replace("-", " -").split()[:3]
    if len(fields) == 3 and all(field.count(".") == 1 for field in fields):
        return fields
    return [line[4:18], line[18:32], line[32:46]]


def _time_system(file: list[Line], path: FilePath) -> str:
    system = next((text[9:12].strip().upper() for _, text in file if text.startswith("%c")), "")
    if system not in ("", "CCC"):
        return system
    if file[0].text.lower().startswith(("#c", "#d")):  # Older versions know only GPS time.
        note_on(path, "the header names no time system, so GPS time is assumed.")
    return "GPS"


def _drop_cut_epoch(epochs: dict[float, _Epoch], file: list[Line], path: FilePath) -> None:
    """Drop the last epoch if it is incomplete and the file has no EOF line."""
    if not epochs or any(text.startswith("EOF") for _, text in file[-20:]):
        return
    *others, last = (len(epoch.positions) for epoch in epochs.values())
    unfinished = last < (others[-1] if others else 1)
    if unfinished:
        epochs.popitem()
    promised = file[0].text[32:39].strip()
    if unfinished or (promised.isdecimal() and len(epochs) < int(promised)):
        note_on(
            path,
            f"the file stops with no EOF line, and is used up to "
            f"epoch {len(epochs)} of {promised}. Was the download cut short?",
            file[-1].number,
        )


def _drop_stray_epochs(epochs: dict[float, _Epoch], skipped: SkippedRecords) -> None:
    """Drop an epoch that is far from all others as wrongly dated, unless most epochs are so."""
    times = sorted(epochs)
    gaps = np.diff([-math.inf, *times, math.inf]) > LONGEST_STEP_S
    alone = np.flatnonzero(gaps[:-1] & gaps[1:])
    if 2 * len(alone) < len(times):
        for i in alone:
            skipped.add(epochs.pop(times[i]).line, "the epoch's date is far from all others")


def _drop_stray_positions(epochs: dict[float, _Epoch], skipped: SkippedRecords) -> None:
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
            skipped.add(epoch.lines[satellite], f"the position of {satellite} is off its orbit")


def off_the_orbit(seconds: FloatArray, positions_m: FloatArray) -> IntArray:
    """Return the indices of those positions of one satellite that fit no neighbours.

    Over three epochs in a row the velocity changes as gravity has it, which Numerov's quadrature
    tests. A position is off if every such triple that it is in fails. If most triples fail, the
    path is a made-up one, and is left alone.
    """
    if len(seconds) < 3:
        return np.empty(0, dtype=np.int64)
    r = rotate_about_pole(positions_m, EARTH_ROTATION_RAD_S * (seconds - seconds[0]))
    gravity = -EARTH_GM_M3_S2 * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3
    steps = np.diff(seconds)[:, None]
    h, k = steps[:-1], steps[1:]
    expected = (
        (h + k - k * k / h) * gravity[:-2]
        + (h + k) * (3 + h / k + k / h) * gravity[1:-1]
        + (h + k - h * h / k) * gravity[2:]
    ) / 12
    found = np.diff(np.diff(r, axis=0) / steps, axis=0)
    allowed = _MANOEUVRE_M / np.minimum(h, k)[:, 0] + _OTHER_FORCES * np.linalg.norm(
        expected, axis=1
    )
    tested = np.maximum(h, k)[:, 0] <= LONGEST_STEP_S
    passed = tested & (np.linalg.norm(found - expected, axis=1) <= allowed)
    if 2 * passed.sum() < tested.sum():
        return np.empty(0, dtype=np.int64)
    in_tested, in_passed = (np.convolve(each, np.ones(3)) > 0 for each in (tested, passed))
    return np.flatnonzero(in_tested & ~in_passed)
