"""This module reads an observation file's header, which events and joined files may change."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import numpy as np

from sweep.errors import InputError
from sweep.orbits.time import from_gps_seconds, to_gps_time

FIRST_LABEL = "RINEX VERSION / TYPE"
LABEL_COLUMN = 60

_OWN_TIME = {"R": "GLO", "E": "GAL", "C": "BDT"}
# After a change in one of these, a phase need not go on from where it was.
_SETUP_LABELS = ("MARKER NAME", "REC # / TYPE / VERS", "ANT # / TYPE")


@dataclass(eq=False)
class Header:
    """RINEX 2 has one list of types for all systems, which is kept under the system ""."""

    version: float = 0.0
    time_system: str = "GPS"
    position_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    antenna_m: tuple[float, ...] | None = None
    """This is east, north and up from the marker, if the header has three numbers for it."""
    setup: dict[str, str] = field(default_factory=dict)
    """This holds the marker, the equipment and the phase shifts that the writer has applied."""
    fault: str = ""
    """If this is not empty, it says why no epoch can be read under this header."""
    _types: dict[str, list[str]] = field(default_factory=dict)
    _counts: dict[str, int] = field(default_factory=dict)
    _scales: dict[tuple[str, str], int] = field(default_factory=dict)
    _wavelength_factors: dict[str, tuple[int, int]] = field(default_factory=dict)
    # A continuation line goes on with this system and this scale.
    _system: str = ""
    _scale: int = 1

    def updated(self, lines: Sequence[tuple[int, str]]) -> Self:
        """Return a copy to which these numbered lines have been applied."""
        lines = [each for each in lines if _label(each[1]) != "COMMENT"]
        if not lines:
            return self
        header = copy.deepcopy(self)
        previous = ""
        for number, line in lines:
            try:
                if line != previous:
                    header._apply(line)
            except InputError as error:
                header.fault = header.fault or f"line {number}: {str(error).rstrip('.')}"
            except (ValueError, LookupError):
                header.fault = header.fault or f"line {number}: {_label(line)} cannot be read"
            previous = line
        if not header.fault and (reason := header._missing_types()):
            header.fault = f"line {lines[-1][0]}: {reason}"
        return header

    def types(self, system: str) -> list[str]:
        return self._types.get(self._key(system), [])

    def scale(self, system: str, name: str) -> int:
        """Return the factor by which the stored values of a type must be divided."""
        key = self._key(system)
        return self._scales.get((key, name)) or self._scales.get((key, ""), 1)

    @property
    def declares_half_cycles(self) -> bool:
        return any(2 in factors for factors in self._wavelength_factors.values())

    def has_half_cycles(self, satellite: str, name: str) -> bool:
        """Return whether RINEX 2 declares this phase to be from a squaring receiver."""
        factors = self._wavelength_factors
        if satellite[0] != "G" or name not in ("L1", "L2"):
            return False
        return factors.get(satellite, factors.get("", (1, 1)))[name == "L2"] == 2

    def seconds_behind_gps(self, second: int) -> int:
        if self.time_system == "GPS":
            return 0
        time = np.array([from_gps_seconds(second)])
        return int((to_gps_time(time, self.time_system) - time)[0] / np.timedelta64(1, "s"))

    def _key(self, system: str) -> str:
        return system if self.version >= 3 else ""

    def _apply(self, line: str) -> None:
        label = _label(line)
        content = line[:LABEL_COLUMN]
        if is_first_line(line):
            self._apply_version(content)
        elif label in ("SYS / # / OBS TYPES", "# / TYPES OF OBSERV"):
            self._apply_types(content)
        elif label == "SYS / SCALE FACTOR":
            self._apply_scale(content[0], content[1:6], content[10:].split())
        elif label == "OBS SCALE FACTOR":
            self._apply_scale("", content[:6], content[12:].split())
        elif label == "WAVELENGTH FACT L1/2":
            self._apply_wavelength_factors(content)
        elif label.startswith("SYS / PHASE SHIFT"):
            if content[6:14].strip(" +-0."):
                self.setup[content[:5] + content[14:].rstrip()] = content[6:14]
        elif label in _SETUP_LABELS:
            self.setup[label] = content.strip()
        elif label == "APPROX POSITION XYZ" and len(content.split()) == 3:
            self.position_m = tuple(float(each) for each in content.split())
        elif label == "ANTENNA: DELTA H/E/N":
            self.antenna_m = _antenna_m(content)
        elif label == "TIME OF FIRST OBS":
            named = content[43:].strip().upper().replace("BDS", "BDT")
            self.time_system = named.lstrip("0123456789 ") or self.time_system
            self.seconds_behind_gps(0)

    def _apply_version(self, content: str) -> None:
        if content[20:21].upper() != "O":
            raise InputError("this is not a RINEX observation file")
        self.version = float(content[:9])
        if not 1 <= self.version < 5:
            raise InputError(f"RINEX {self.version:g} is not read, but versions 2 to 4 are")
        self.time_system = _OWN_TIME.get(content[40:41], "GPS")

    def _apply_types(self, content: str) -> None:
        if content[:6].strip():
            self._system = self._key(content[0])
            self._counts[self._system] = int(content[1:6])
            self._types[self._system] = []
        elif len(self._types[self._system]) >= self._counts[self._system]:
            raise InputError("these observation types go on with a list that is complete")
        self._types[self._system] += content[6:].upper().split()

    def _apply_scale(self, system: str, factor: str, names: list[str]) -> None:
        if factor.strip():
            self._system = self._key(system)
            self._scale = max(int(factor), 1)
        elif not names:
            return
        elif not self._scales:
            raise InputError("these observation types have no scale factor")
        if not names:  # It holds for all types.
            self._scales = {key: n for key, n in self._scales.items() if key[0] != self._system}
        for name in names or [""]:
            self._scales[self._system, name.upper()] = self._scale

    def _apply_wavelength_factors(self, content: str) -> None:
        factors = (int(content[:6].strip() or 1), int(content[6:12].strip() or 1))
        listed = [content[i : i + 3] for i in range(21, LABEL_COLUMN, 6)]
        satellites = [satellite_name(each) for each in listed if each.strip()]
        if not satellites:
            self._wavelength_factors = {"": factors}
        self._wavelength_factors |= dict.fromkeys(satellites, factors)

    def _missing_types(self) -> str:
        if not self._types:
            return "the header lists no observation types"
        each_line = 13 if self.version >= 3 else 9
        for system, names in self._types.items():
            if len(names) < self._counts[system] and len(names) % each_line == 0:
                return f"the header lists {len(names)} of {self._counts[system]} observation types"
        return ""


def is_first_line(line: str) -> bool:
    return "RINEX VERSION" in line.upper() and _label(line) != "COMMENT"


@lru_cache(maxsize=1024)
def satellite_name(text: str) -> str:
    """RINEX 2 may leave out the letter of GPS, and a leading zero."""
    return f"{text[:1].strip() or 'G'}{int(text[1:]):02d}"


def _antenna_m(content: str) -> tuple[float, ...] | None:
    """Return None for an unreadable line. That is no error, as most runs do not need it."""
    try:
        up, east, north = map(float, content.split())
    except ValueError:
        return None
    return (east, north, up) if np.isfinite([east, north, up]).all() else None


def _label(line: str) -> str:
    return line[LABEL_COLUMN:].strip().upper()
