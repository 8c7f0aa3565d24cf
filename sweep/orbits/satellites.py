"""A satellite is named as in RINEX, by a system letter and two digits.

Vehicles pass such a name, or PRN, on to one another. The IGS satellite metadata SINEX, which is
read here, tells which vehicle sent under which PRN, and when.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sweep.arrays import BoolArray, TimeArray
from sweep.errors import InputError
from sweep.inputs.notes import note_on
from sweep.inputs.text import FilePath, SkippedRecords

SYSTEM_NAMES = {
    "G": "GPS",
    "E": "Galileo",
    "C": "BeiDou",
    "J": "QZSS",
    "R": "GLONASS",
    "I": "NavIC",
    "S": "SBAS",
    "X": "a planned system",
}


SINEX_MARK = "%=SNX"

_IDENTIFIERS = "SATELLITE/IDENTIFIER"
_PRNS = "SATELLITE/PRN"
_IDENTIFIER_LINE = re.compile(r"\s*([A-Z]\d{3}) +\S+ +(\d+) +([A-Z]\S*)(\s.*)?")
_PRN_LINE = re.compile(r"\s*([GECJRIS]\d{3}) +(\S+) +(\S+) +([A-Z]\d\d)(\s.*)?")
_WRITTEN = re.compile(r"%=SNX +\S+ +\S+ +(\d\d):(\d{3}):")
_OPEN_END = "0000:000:00000"
FOR_EVER = np.datetime64("2201-01-01", "ns")


def satellite_id(text: str) -> str:
    """Return the standard form of an identifier: "g5" and "G 5" are "G05"."""
    match = re.fullmatch(r"([A-Z]) *([0-9]{1,3})", text.strip().upper())
    if not match or match[1] not in SYSTEM_NAMES:
        raise InputError(f"{text!r} is not a satellite. Write a system letter and a number: G05.")
    return f"{match[1]}{int(match[2]):02d}"


def system_letters(systems: str | Iterable[str]) -> frozenset[str]:
    """Return the systems in "GEC", "g, e" or ["G", "E"]. Their names, such as "GPS", serve too."""
    text = systems if isinstance(systems, str) else ",".join(systems)
    by_name = {name.upper(): letter for letter, name in SYSTEM_NAMES.items()}
    letters: set[str] = set()
    for word in re.findall(r"[^\s,+]+", text):
        meant = set(by_name.get(word.upper(), word.upper()))
        if not meant <= SYSTEM_NAMES.keys():
            known = ", ".join(f"{letter} ({name})" for letter, name in SYSTEM_NAMES.items())
            raise InputError(f"{word!r} is not a system. Choose from {known}.")
        letters |= meant
    if not letters:
        raise InputError('systems is empty. Give letters, such as "GEC".')
    return frozenset(letters)


def systems_in_words(letters: Collection[str]) -> str:
    """Name the systems, as in "GPS or Galileo"."""
    return " or ".join(name for letter, name in SYSTEM_NAMES.items() if letter in letters)


@dataclass(frozen=True)
class Assignment:
    """A vehicle is the `satellite`, such as G05, from `start` until just before `end`."""

    satellite: str
    start: np.datetime64
    end: np.datetime64

    def holds(self, times: TimeArray | np.datetime64) -> BoolArray:
        return np.asarray((self.start <= times) & (times < self.end))


@dataclass(frozen=True)
class Vehicle:
    """A vehicle is one spacecraft, such as SVN G050 of block GPS-IIR-M with NORAD number 35752."""

    svn: str
    catalogue_number: int
    block: str
    assignments: tuple[Assignment, ...] = ()
    written: np.datetime64 | None = None
    """Its metadata file was made on this day, if the header says so."""

    def satellite_at(self, time: np.datetime64) -> str | None:
        return next((each.satellite for each in self.assignments if each.holds(time)), None)


def parse_metadata(lines: list[str], path: FilePath) -> list[Vehicle]:
    """Return the vehicles with their PRNs. In joined files, the last holds for a vehicle."""
    skipped = SkippedRecords(path)
    vehicles: dict[str, Vehicle] = {}
    sound = 0
    for number, block, line in _data_lines(lines, path):
        try:
            vehicle = _vehicle(line) if block == _IDENTIFIERS else _assigned(line, vehicles)
        except ValueError as error:
            skipped.add(number, error)
        else:
            vehicles[vehicle.svn] = vehicle
            sound += 1
    skipped.notes(sound)
    if not any(vehicle.assignments for vehicle in vehicles.values()):
        raise InputError(
            f"{path}: this is not the IGS satellite metadata SINEX, or is cut short: it needs the "
            f"blocks {_IDENTIFIERS} and {_PRNS}."
        )
    header = _WRITTEN.search("".join(lines[:5]))
    written = np.datetime64(f"20{header[1]}-01-01") + int(header[2]) - 1 if header else None
    return [replace(vehicle, written=written) for vehicle in vehicles.values()]


def _data_lines(lines: list[str], path: FilePath) -> Iterator[tuple[int, str, str]]:
    """Yield the line number, block and text of each record of the two blocks that are read."""
    block = ""
    for number, line in enumerate(lines, start=1):
        if line.startswith(("+", "-")):
            block = line[1:].strip() if line.startswith("+") else ""
        elif block in (_IDENTIFIERS, _PRNS) and line.strip() and not line.startswith("*"):
            yield number, block, line
    if block in (_IDENTIFIERS, _PRNS):
        note_on(path, f"ends inside the block {block}. Was the download cut short?")


def _vehicle(line: str) -> Vehicle:
    if not (match := _IDENTIFIER_LINE.fullmatch(line)):
        raise ValueError("this is not an SVN, a COSPAR ID, a catalogue number and a block")
    return Vehicle(match[1], int(match[2]), match[3])


def _assigned(line: str, vehicles: dict[str, Vehicle]) -> Vehicle:
    """Return the vehicle that this line speaks of, with the line's assignment added."""
    if not (match := _PRN_LINE.fullmatch(line)):
        raise ValueError("this is not an SVN, two times and a PRN")
    svn, start, end, satellite, _ = match.groups()
    if svn not in vehicles:
        raise ValueError(f"{svn} is not in {_IDENTIFIERS}")
    if satellite[0] != svn[0]:
        raise ValueError(f"{svn} cannot be {satellite}, which is of another system")
    assignment = Assignment(satellite, _time(start), FOR_EVER if end == _OPEN_END else _time(end))
    if assignment.end < assignment.start:
        raise ValueError(f"{svn} ends as {satellite} before it starts")
    return replace(vehicles[svn], assignments=(*vehicles[svn].assignments, assignment))


def _time(text: str) -> np.datetime64:
    match = re.fullmatch(r"((?:19|20|21)\d\d):(\d{3}):(\d{5})", text)
    if not match or int(match[2]) > 366 or int(match[3]) > 86400:
        raise ValueError(f"{text[:30]!r} is not a year, a day and a second")
    seconds = 86400 * (int(match[2]) - 1) + int(match[3])
    return np.datetime64(match[1], "ns") + np.timedelta64(seconds, "s")
