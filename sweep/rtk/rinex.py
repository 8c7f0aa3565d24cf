"""A reader for RINEX observation files, versions 2 to 4, that holds one epoch at a time."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sweep.errors import InputError
from sweep.inputs.text import FilePath, line_error, stream_lines
from sweep.sky.time import from_gps_seconds, split_calendar_seconds, to_gps_time

Channel = tuple[str, str]
"""A satellite and a signal."""

_FIELD = 16
_LARGEST_VALUE = 1e10  # All that the format F14.3 can hold.
# Each signal's RINEX band and tracking codes, the likeliest to be on every satellite first.
_TRACKING = {
    "G": {"L1": "1CPWYXLS", "L2": "2WPYDXLSC", "L5": "5QXI"},
    "E": {"E1": "1CXBZA", "E5a": "5QXI", "E5b": "7QXI", "E5": "8QXI", "E6": "6CXBZA"},
    "C": {
        "B1I": "2IXQ",
        "B3I": "6IXQ",
        "B2I": "7IXQ",
        "B1C": "1PXD",
        "B2a": "5PXD",
        "B2b": "7DPZ",
        "B2": "8PXD",
    },
    "J": {"L1": "1CXLS", "L2": "2LXS", "L5": "5QXI", "L6": "6LXSEZ"},
}
_OWN_TIME = {"R": "GLO", "E": "GAL", "C": "BDT"}


@dataclass(frozen=True, eq=False)
class Epoch:
    second: int
    """Since 1980-01-06, by the receiver's clock on the GPS time scale."""
    fraction: float
    readings: dict[Channel, tuple[float, float]]
    """Code in metres and phase in cycles."""
    lost_lock: set[Channel]

    @property
    def seconds(self) -> float:
        return self.second + self.fraction


class ObservationFile:
    """Reads the header at once, and the epochs as they are asked for."""

    def __init__(self, path: FilePath) -> None:
        self.path, self._number = path, 0
        self.position_m = np.zeros(3)
        self.systems_seen: set[str] = set()
        self._lines = stream_lines(path)
        self._types: dict[str, list[str]] = {}
        self._scales: dict[tuple[str, str], float] = {}
        self._columns: dict[Channel, tuple[int, list[int]]] = {}
        self._version, self._continued, self._time_system = 0.0, "", "GPS"
        try:
            self._read_header()
        except (ValueError, OverflowError, LookupError) as error:
            raise self._error(error) from None

    def signals(self) -> dict[str, list[str]]:
        """For each system that we can use, the signals that have both code and phase."""
        found = {
            s: [n for n in names if all(self._candidates(s, n))] for s, names in _TRACKING.items()
        }
        return {system: names for system, names in found.items() if names}

    def epochs(self, signals: Mapping[str, Sequence[str]]) -> Iterator[Epoch]:
        """Those with observations, in the order of time. Events only change the header."""
        latest = -math.inf
        try:
            for line in self._lines:
                self._number += 1
                epoch = self._read_record(line, signals) if line.strip(" \x1a") else None
                if epoch and epoch.seconds < latest:
                    raise ValueError("the epoch is earlier than the one before it")
                if epoch and epoch.seconds > latest:
                    latest = epoch.seconds
                    yield epoch
        except (ValueError, OverflowError, LookupError) as error:
            raise self._error(error) from None

    def _error(self, error: Exception) -> InputError:
        if isinstance(error, InputError):
            return error
        return line_error(self.path, self._number, error, last=next(self._lines, None) is None)

    def _next(self) -> str:
        line = next(self._lines, None)
        if line is None:
            raise ValueError("the file ends in mid-record")
        self._number += 1
        return line

    def _read_header(self) -> None:
        first = next(line for line in iter(self._next, None) if line.strip())
        if "RINEX VERSION" not in first.upper() or first[20:21].upper() != "O":
            raise InputError(f"{self.path}: this is not a RINEX observation file.")
        self._version, self._time_system = float(first[:9]), _OWN_TIME.get(first[40:41], "GPS")
        while "END OF HEADER" not in (line := self._next()).upper():
            self._apply_header(line)
        if not self._types:
            raise ValueError("the header lists no observation types")

    def _apply_header(self, line: str) -> None:
        label, content = line[60:].strip().upper(), line[:60]
        if label in ("SYS / # / OBS TYPES", "# / TYPES OF OBSERV"):
            if content[:6].strip():
                self._continued = content[0] if self._version >= 3 else ""
                self._types[self._continued] = []
            self._types[self._continued] += content[6:].split()
            self._columns.clear()
        elif label == "SYS / SCALE FACTOR" and content[0] != " ":
            for name in content[10:].split() or self._types[content[0]]:
                self._scales[content[0], name] = max(int(content[1:6]), 1)
        elif label == "APPROX POSITION XYZ" and len(content.split()) == 3:
            self.position_m = np.array([float(each) for each in content.split()])
        elif label == "TIME OF FIRST OBS":
            self._time_system = content[48:51].strip().upper() or self._time_system

    def _read_record(self, line: str, signals: Mapping[str, Sequence[str]]) -> Epoch | None:
        new = self._version >= 3
        if new and not line.startswith(">"):
            raise ValueError("an epoch should start here, with '>'")
        end = 29 if new else 26
        flag, count = int(line[end : end + 3].strip() or 0), int(line[end + 3 : end + 6])
        if 2 <= flag <= 5:
            for _ in range(count):
                self._apply_header(self._next())
            return None
        second, fraction = split_calendar_seconds(line[1:end])
        rows = self._rows(count) if new else self._old_rows(line, count)
        if flag > 1:
            return None
        if self._time_system != "GPS":
            time = np.array([from_gps_seconds(second)])
            second += int((to_gps_time(time, self._time_system) - time)[0] / np.timedelta64(1, "s"))
        epoch = Epoch(second, fraction, {}, set())
        self.systems_seen.update(satellite[0] for satellite in rows)
        for system, names in signals.items():
            own = {satellite: row for satellite, row in rows.items() if satellite[0] == system}
            for name in names:
                self._read_signal(system, name, own, epoch)
        if flag:  # A power failure.
            epoch.lost_lock.update(epoch.readings)
        return epoch

    def _rows(self, count: int) -> dict[str, str]:
        lines = [self._next() for _ in range(count)]
        if any(line.startswith(">") for line in lines):
            raise ValueError(f"the epoch above has fewer than its {count} satellites")
        return {_satellite(line[:3]): line[3:] for line in lines}

    def _old_rows(self, line: str, count: int) -> dict[str, str]:
        listed = "".join(
            each[32:68].ljust(36)
            for each in [line, *(self._next() for _ in range((count - 1) // 12))]
        )
        lines_each = -(-len(self._types[""]) // 5)
        return {
            _satellite(listed[3 * i : 3 * i + 3]): "".join(
                self._next()[:80].ljust(80) for _ in range(lines_each)
            )
            for i in range(count)
        }

    def _read_signal(self, system: str, signal: str, rows: dict[str, str], epoch: Epoch) -> None:
        """One tracking code serves all satellites' phase: codes may be a quarter cycle apart."""
        if (system, signal) not in self._columns:
            phases, codes = self._candidates(system, signal)
            counts = [sum(bool(_value(row, i)) for row in rows.values()) for i in phases]
            if not any(counts):
                return
            self._columns[system, signal] = (
                next(itertools.compress(phases, (3 * n >= 2 * max(counts) for n in counts))),
                codes,
            )
        phase_column, code_columns = self._columns[system, signal]
        for satellite, row in rows.items():
            flags = int(row[_FIELD * phase_column + 14 :][:1].strip() or 0)
            phase = self._scaled(system, row, phase_column)
            code = next(filter(None, (self._scaled(system, row, i) for i in code_columns)), 0.0)
            if (
                phase and code and not (flags & 2 and self._version >= 3)
            ):  # 2: half cycles unresolved.
                epoch.readings[satellite, signal] = (code, phase)
            if flags & 1:
                epoch.lost_lock.add((satellite, signal))

    def _scaled(self, system: str, row: str, column: int) -> float:
        scale = self._scales.get((system, self._types[system][column]), 1) if self._scales else 1
        return _value(row, column) / scale

    def _candidates(self, system: str, signal: str) -> tuple[list[int], list[int]]:
        """The columns that may hold a signal's phase, and its code, in order of preference."""
        band, codes = _TRACKING[system][signal][0], _TRACKING[system][signal][1:]
        types = self._types.get(system if self._version >= 3 else "", [])
        if self._version < 3:
            known = system != "C" or signal in ("B1I", "B3I", "B2I")
            names = (
                [f"L{band}"] * known,
                [f"{kind}{band}" for kind in ("PC" if band == "2" else "CP")],
            )
        else:
            band = "1" if signal == "B1I" and self._version == 3.02 and "L1I" in types else band
            names = ([f"L{band}{code}" for code in codes], [f"C{band}{code}" for code in codes])
        phases, ranges = ([types.index(name) for name in each if name in types] for each in names)
        return phases, ranges


def _satellite(text: str) -> str:
    return f"{text[:1].strip() or 'G'}{int(text[1:]):02d}"


def _value(row: str, column: int) -> float:
    """0 for none, which RINEX may also write as a blank."""
    field = row[_FIELD * column : _FIELD * column + 14]
    if not field.strip():
        return 0.0
    if len(field) < 14 or not abs(value := float(field)) < _LARGEST_VALUE:
        raise ValueError(
            f"{field.strip()!r}, in the epoch that ends here, is not a whole observation"
        )
    return value
