"""SGP4's element sets are defined here, and read from two lines with or without a name above."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.arrays import FloatArray
from sweep.inputs.notes import note_on
from sweep.inputs.text import FilePath, SkippedRecords, joined_text

FIRST_YEAR = 1957

_ELEMENT_LINE = re.compile(r"[12](\s+[A-Z]?[0-9]{1,9}[A-Z]?\s|[,;]\w{5,6}[,;]).*\d[.,]\d")
_WIDTH = 69
_NUMBER = r"(?P<number>[0-9A-HJ-NP-Z][0-9]{4}|(?=[ 0-9]{5}) {1,4}[0-9]+)"
_ANGLE = r"[ 0-9]{2}[0-9]\.[0-9]{4}"
# An exponent of two digits takes the place of the sign, or of the space before that.
_POWER = r"(?: [-+ ][ 0-9]{5}[-+ 0][0-9]|[-+ ][-+ 0-9][0-9]{4}-[0-9]{2})"
_LAYOUTS = {
    "1": re.compile(
        rf"1 {_NUMBER}[A-Z ] .{{8}} (?P<year>[0-9]{{2}})(?P<day>[ 0-9]{{2}}[0-9]\.[0-9]{{8}}) "
        rf"[-+ 0]\.[0-9]{{8}}{_POWER}(?P<drag>{_POWER}) (?P<theory>[ 0-9]) [ 0-9]{{4}}"
    ),
    "2": re.compile(
        rf"2 {_NUMBER} (?P<inclination>{_ANGLE}) (?P<node>{_ANGLE}) "
        rf"(?P<eccentricity>(?=[ 0-9]{{7}} ) {{0,6}}[0-9]+) (?P<perigee>{_ANGLE}) "
        rf"(?P<anomaly>{_ANGLE}) (?P<motion>[ 0-9][0-9]\.[0-9]{{8}})[ 0-9]{{5}}"
    ),
}
# Each pattern finds a line's words after its spaces were collapsed, and the format restores them.
_WORDS = {
    "1": (
        r"1 (\w?\d+)([A-Z]?) (?:(\w+) )?(\d\d) ?(\d+\.\d+) (\S+) (\S+) (\S+) (\d) (\d+)",
        "1 {:>5}{:1} {:8} {}{:>12} {:>10} {:>8} {:>8} {} {:>5}",
    ),
    "2": (
        r"2 (\S+) (\S+) (\S+) (\S+) (\S+) (\S+) (\d+\.\d{8}) ?(\d+)",
        "2 {:>5} {:>8} {:>8} {:>7} {:>8} {:>8} {:>11}{:>6}",
    ),
}
# Web pages and word processors put these in place of a hyphen.
_DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_ALPHA_5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"
_SGP4_EPHEMERIS_TYPES = (" ", "0", "1", "2", "3")
_LOW_REVOLUTIONS_PER_DAY = 6.4  # SGP4 too divides low from high at a period of 225 minutes.
# `sgp4.omm` asks for these, but no position depends on them. It has no room for large numbers.
_UNUSED_KEYWORDS = (
    *("CLASSIFICATION_TYPE", "OBJECT_ID", "EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH"),
    *("NORAD_CAT_ID", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"),
)


@dataclass(frozen=True)
class ElementSet:
    """A set holds one object's mean elements at one epoch. An impossible one is a `ValueError`.

    `name` is empty and `catalogue_number` is 0 where the file gives none.
    """

    name: str
    catalogue_number: int
    epoch_utc: np.datetime64
    inclination_deg: float
    node_deg: float
    eccentricity: float
    perigee_deg: float
    mean_anomaly_deg: float
    revolutions_per_day: float
    drag: float
    """This is B*, per radius of the Earth."""

    def __post_init__(self) -> None:
        possible = self.inclination_deg <= 180 and self.revolutions_per_day > 0
        if not possible or np.isnan(self.teme_positions_m(np.zeros(1))).any():
            raise ValueError("the element set holds no possible orbit")

    def __str__(self) -> str:
        return f"{self.name or 'object'} [{self.catalogue_number}]"

    @property
    def is_low(self) -> bool:
        return self.revolutions_per_day > _LOW_REVOLUTIONS_PER_DAY

    def teme_positions_m(self, elapsed_s: FloatArray) -> FloatArray:
        """Return SGP4's positions (time, 3) after the epoch, and NaN where it reports a failure."""
        from sgp4 import omm
        from sgp4.api import Satrec

        model: Any = Satrec()
        fields = {
            "EPOCH": str(np.datetime_as_string(self.epoch_utc, unit="us")),
            "INCLINATION": self.inclination_deg,
            "RA_OF_ASC_NODE": self.node_deg,
            "ECCENTRICITY": self.eccentricity,
            "ARG_OF_PERICENTER": self.perigee_deg,
            "MEAN_ANOMALY": self.mean_anomaly_deg,
            "MEAN_MOTION": self.revolutions_per_day,
            "BSTAR": self.drag,
        }
        omm.initialize(model, dict.fromkeys(_UNUSED_KEYWORDS, "0") | fields)
        days = np.full(len(elapsed_s), model.jdsatepoch)
        errors, positions_km, _ = model.sgp4_array(days, model.jdsatepochF + elapsed_s / 86400)
        return np.where(errors[:, None] == 0, 1000 * positions_km, np.nan)


def check_ephemeris_type(digit: str) -> None:
    if digit not in _SGP4_EPHEMERIS_TYPES:
        theory = " (SGP4-XP)" * (digit == "4")
        raise ValueError(f"the ephemeris type is {digit}{theory}, which is not for SGP4")


def holds_tle(lines: list[str]) -> bool:
    return any(_ELEMENT_LINE.match(line) for _, line in _content_lines(lines))


def parse_tle(lines: list[str], path: FilePath) -> list[ElementSet]:
    skipped = SkippedRecords(path)
    sets = []
    unchecked = collapsed = 0
    for number, name, written in _groups(lines):
        pair = _in_columns(written)
        try:
            sets.append(_element_set(name, pair))
        except ValueError as error:
            skipped.add(number, error)
        else:
            unchecked += min(map(len, pair)) < _WIDTH
            collapsed += pair != written
    skipped.notes(len(sets))
    if unchecked:
        note_on(path, f"{unchecked:,} of the element sets lack a checksum, and are used unchecked.")
    if collapsed:
        note_on(
            path,
            f"{collapsed:,} of the element sets have lost their columns, as in copying "
            "from a web page. They are read word by word, and their checksums hold.",
        )
    return sets


def _in_columns(pair: list[str]) -> list[str]:
    """Put the words back in their columns, if all runs of spaces in a set were collapsed.

    Any other shift stays, and is refused: it may be a lost zero, which no checksum shows.
    """
    if any("  " in line for line in pair):
        return pair
    restored = []
    for line in pair:
        words, columns = _WORDS[line[0]]
        match = re.fullmatch(words, " ".join(line.split()))
        restored.append(columns.format(*match.groups("")) if match else line)
    return restored


def _groups(lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Yield each set's line number, name and lines. A name serves only the lines right below it."""
    start = 0
    name = ""
    pair: list[str] = []
    for number, line in _content_lines(lines):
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


def _content_lines(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines, without blank lines, comments and repeats."""
    previous = ""
    for number, raw in enumerate(joined_text(lines).split("\n"), start=1):
        # A spreadsheet quotes a line, and puts separators after it.
        line = raw.translate(_DASHES).strip().rstrip(",;").strip('"').strip()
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
    check_ephemeris_type(first["theory"])
    return ElementSet(
        name,
        _catalogue_number(first["number"]),
        _epoch(int(first["year"]), float(first["day"])),
        float(second["inclination"]),
        float(second["node"]),
        float("." + second["eccentricity"].replace(" ", "0")),
        float(second["perigee"]),
        float(second["anomaly"]),
        float(second["motion"]),
        _drag(first["drag"]),
    )


def _drag(text: str) -> float:
    """Return B* from a field such as -11606-4, which is -0.11606e-4."""
    if text[-3] == "-":
        sign = "-" * ("-" in text[:2])
        return float(f"{sign}.{text[:-3].lstrip(' +-')}e{text[-3:]}")
    return float(f"{text[1]}.{text[2:7].replace(' ', '0')}e{text[7:].strip()}")


def _fields(line: str) -> re.Match[str]:
    """Split a line into its fields, after a check of its columns and its checksum."""
    match = _LAYOUTS[line[0]].fullmatch(line[: _WIDTH - 1])
    if not match:
        cause = "Is it cut short, or were spaces or digits lost or changed in copying?"
        if re.search("[,;\t]", line):
            cause = "It holds commas, semicolons or tabs: did a spreadsheet rewrite it?"
        elif re.match(r". +[0-9]{6}", line):
            cause = "They have no room for a catalogue number of six digits: use OMM."
        raise ValueError(
            f"line {line[0]} of the element set does not fit the format's {_WIDTH} columns. {cause}"
        )
    given = line[_WIDTH - 1 : _WIDTH]
    checksum = (sum(map(int, re.findall("[0-9]", match[0]))) + match[0].count("-")) % 10
    if given and given != str(checksum):
        raise ValueError(
            f"line {line[0]} of the element set has the checksum {given}, but sums to {checksum}"
        )
    return match


def _catalogue_number(text: str) -> int:
    """Read a catalogue number. From 100,000 on, a letter stands for two digits (Alpha-5)."""
    digits = text.replace(" ", "0")
    return 10_000 * _ALPHA_5.index(digits[0]) + int(digits[1:])


def _epoch(short_year: int, day: float) -> np.datetime64:
    if not 0 <= day < 367:
        raise ValueError(f"the epoch is on day {day:g} of the year")
    year = FIRST_YEAR + (short_year - FIRST_YEAR) % 100
    return np.datetime64(str(year), "ns") + np.timedelta64(round((day - 1) * 86400e6), "us")
