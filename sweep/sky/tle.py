"""A reader for two-line elements, with or without a line of name above each set."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.arrays import FloatArray
from sweep.inputs.blemishes import Blemishes
from sweep.inputs.notes import note
from sweep.inputs.text import FilePath

_ELEMENT_LINE = re.compile(r"\s*[12]\s+[0-9A-Z]?[0-9]{1,4}[A-Z]?\s.*\d\.\d{4}")
_WIDTH = 69
_NUMBER = r"(?P<number>[0-9A-HJ-NP-Z][0-9]{4}|(?=[ 0-9]{5}) {1,4}[0-9]+)"
_ANGLE = r"[ 0-9]{2}[0-9]\.[0-9]{4}"
_POWER = r"[-+ ][ 0-9]{5}[-+ 0][0-9]"
_LAYOUTS = {
    "1": re.compile(
        rf"1 {_NUMBER}[A-Z ] .{{8}} (?P<year>[0-9]{{2}})(?P<day>[ 0-9]{{2}}[0-9]\.[0-9]{{8}}) "
        rf"[-+ 0]\.[0-9]{{8}} {_POWER} {_POWER} (?P<theory>[ 0-9]) [ 0-9]{{4}}"
    ),
    "2": re.compile(
        rf"2 {_NUMBER} (?P<inclination>{_ANGLE}) {_ANGLE} (?P<eccentricity>[0-9]{{7}}) "
        rf"{_ANGLE} {_ANGLE} (?P<motion>[ 0-9][0-9]\.[0-9]{{8}})[ 0-9]{{5}}"
    ),
}
_ALPHA_5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"
_SGP4_THEORIES = " 0123"
_FIRST_YEAR = 1957


@dataclass(frozen=True)
class ElementSet:
    """One object's mean elements at one epoch. `name` is empty in the two-line form."""

    name: str
    catalogue_number: int
    epoch_utc: np.datetime64
    inclination_deg: float
    eccentricity: float
    revolutions_per_day: float
    lines: tuple[str, str]

    def __str__(self) -> str:
        return f"{self.name or 'object'} [{self.catalogue_number}]"

    def teme_positions_m(self, elapsed_s: FloatArray) -> FloatArray:
        """SGP4's positions (time, 3) after the epoch, and NaN where it reports a failure."""
        from sgp4.api import Satrec

        model: Any = Satrec.twoline2rv(*self.lines)
        days = np.full(len(elapsed_s), model.jdsatepoch)
        errors, positions_km, _ = model.sgp4_array(days, model.jdsatepochF + elapsed_s / 86400)
        return np.where(errors[:, None] == 0, 1000 * positions_km, np.nan)


def holds_tle(lines: list[str]) -> bool:
    return any(_ELEMENT_LINE.match(line) for _, line in _filled(lines))


def parse_tle(lines: list[str], path: FilePath) -> list[ElementSet]:
    blemishes = Blemishes(path)
    sets = []
    for number, name, pair in _groups(lines):
        try:
            sets.append(_element_set(name, pair))
        except ValueError as error:
            blemishes.add(number, error)
    blemishes.notes(len(sets))
    if unchecked := sum(min(map(len, each.lines)) < _WIDTH for each in sets):
        note(f"{path}: {unchecked:,} of the element sets lack a checksum, and are used unchecked.")
    return sets


def _groups(lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Each set's line number, name and lines. A name serves only the lines right below it."""
    start = 0
    name = ""
    pair: list[str] = []
    for number, line in _filled(lines):
        is_element = bool(_ELEMENT_LINE.match(line))
        if pair and not (is_element and pair[-1][0] + line[0] == "12"):
            yield start, name, pair
            name = ""
            pair = []
        if not pair:
            start = number
        if is_element:
            pair.append(line)
        else:
            name = line.removeprefix("0 ").strip()
    if name or pair:
        yield start, name, pair


def _filled(lines: list[str]) -> Iterator[tuple[int, str]]:
    """The numbered lines, less comments and repeats."""
    previous = ""
    for number, raw in enumerate(lines, start=1):
        # No-break spaces come from web pages, and byte-order marks from joined files.
        line = re.sub("Â?\xa0", " ", re.sub("\ufeff|ï»¿|\x1a", "", raw)).strip()
        parts = [line]
        if _LAYOUTS["2"].match(line) and line[_WIDTH : _WIDTH + 1].strip():
            parts = [line[:_WIDTH], line[_WIDTH:]]  # A joined file lacked its last line end.
        for part in parts:
            if part and part != previous and not part.startswith("#"):
                yield number, part
                previous = part


def _element_set(name: str, pair: list[str]) -> ElementSet:
    if not pair:
        raise ValueError(f"{name[:30]!r} has no elements below it. Was the download cut short?")
    if len(pair) == 1:
        raise ValueError(f"the element set lacks its line {3 - int(pair[0][0])}")
    first, second = map(_fields, pair)
    if _catalogue_number(first["number"]) != _catalogue_number(second["number"]):
        raise ValueError("the two lines have different catalogue numbers")
    if first["theory"] not in _SGP4_THEORIES:
        raise ValueError(f"the ephemeris type is {first['theory']}, which is not for SGP4")
    found = ElementSet(
        name,
        _catalogue_number(first["number"]),
        _epoch(int(first["year"]), float(first["day"])),
        float(second["inclination"]),
        float("." + second["eccentricity"]),
        float(second["motion"]),
        (pair[0][:_WIDTH], pair[1][:_WIDTH]),
    )
    possible = found.inclination_deg <= 180 and found.revolutions_per_day > 0
    if not possible or np.isnan(found.teme_positions_m(np.zeros(1))).any():
        raise ValueError("the element set holds no possible orbit")
    return found


def _fields(line: str) -> re.Match[str]:
    match = _LAYOUTS[line[0]].fullmatch(line[: _WIDTH - 1])
    if not match:
        raise ValueError(
            f"line {line[0]} of the element set does not fill the format's {_WIDTH} columns. "
            "Is it cut short, or were spaces lost in copying?"
        )
    given = line[_WIDTH - 1 : _WIDTH]
    checksum = (sum(map(int, re.findall("[0-9]", match[0]))) + match[0].count("-")) % 10
    if given and given != str(checksum):
        raise ValueError(
            f"line {line[0]} of the element set has the checksum {given}, but sums to {checksum}"
        )
    return match


def _catalogue_number(text: str) -> int:
    """From 100,000 on, a letter stands for the first two digits (Alpha-5)."""
    digits = text.replace(" ", "0")
    return 10_000 * _ALPHA_5.index(digits[0]) + int(digits[1:])


def _epoch(short_year: int, day: float) -> np.datetime64:
    if not 0 <= day < 367:
        raise ValueError(f"the epoch is on day {day:g} of the year")
    year = _FIRST_YEAR + (short_year - _FIRST_YEAR) % 100
    return np.datetime64(str(year), "ns") + np.timedelta64(round((day - 1) * 86400e6), "us")
