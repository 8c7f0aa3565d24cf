"""RINEX navigation files of versions 2 to 4 are read here.

The reader keeps the Keplerian ephemerides of GPS, Galileo, BeiDou and QZSS, and passes over all
other systems and message types.
"""

import itertools
import math
import operator
import re
import statistics
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

from sweep.errors import InputError
from sweep.inputs.notes import listed, note_on
from sweep.inputs.text import FilePath, SkippedRecords, joined_files
from sweep.orbits.broadcast import Ephemeris, Record, health_faults
from sweep.orbits.satellites import SYSTEM_NAMES, satellite_id
from sweep.orbits.time import WEEK_S, calendar_seconds

_FIRST_LINE = re.compile(r"(?i)(^.{0,59}|.{60})RINEX VERSION */ *TYPE")
_SYSTEM_OF_FILE_TYPE = {"N": "G", "L": "E", "E": "E", "J": "J", "C": "C", "G": "R", "H": "S"}
_MESSAGES = ("LNAV", "INAV", "FNAV", "D1", "D2")
_MOST_LINES_OF_OTHERS = {"R": 5, "S": 4, "I": 8}
_RECORD_LINES = 8
_FIELD_WIDTH = 19
_EXPONENT = re.compile(r"e[+-]?\d\d")
# A record's lines have these fields. An unused field has no name, or is left off the end.
_LAYOUT = (
    ("", "clock_bias", "clock_drift", "clock_drift_rate"),
    ("", "crs", "motion_offset", "mean_anomaly"),
    ("cuc", "eccentricity", "cus", "root_axis"),
    ("toe_in_week", "cic", "node", "cis"),
    ("inclination", "crc", "perigee", "node_rate"),
    ("inclination_rate",),
    ("", "health"),
)
_NAMES = [name for names in _LAYOUT for name in names if name]
_LINE_WIDTH = 4 * _FIELD_WIDTH
_PLACES = [
    (line, _FIELD_WIDTH * k)
    for line, names in enumerate(_LAYOUT)
    for k, name in enumerate(names)
    if name
]
_STARTS = [_LINE_WIDTH * line + column for line, column in _PLACES]
_fields_of = operator.itemgetter(*(slice(start, start + _FIELD_WIDTH) for start in _STARTS))
_in_order = operator.itemgetter(*map([*_NAMES, "toe", "toc", "healthy"].index, Ephemeris._fields))
_TOE_IN_WEEK, _HEALTH = _NAMES.index("toe_in_week"), _NAMES.index("health")
_satellite_id = lru_cache(maxsize=1024)(satellite_id)
_BEIDOU_BEHIND_GPS_S = 14
_FARTHEST_TOE_FROM_TOC_S = 4 * 3600
_ANGLES = (
    "inclination",
    "node",
    "perigee",
    "mean_anomaly",
    "node_rate",
    "motion_offset",
    "inclination_rate",
)
_GEOSTATIONARY_UP_TO = 0.2
_IN_SEMICIRCLES = (0.27, 0.35)


def parse_navigation(lines: list[str], path: FilePath) -> list[Record]:
    """Return every record that can be read, healthy or not, and warn of the others."""
    skipped = SkippedRecords(path)
    records = []
    announced = set()
    for numbers, file in _files(lines):
        body = next((i for i, text in enumerate(file) if "END OF HEADER" in text.upper()), 0)
        if not body:
            skipped.add(numbers[0], "the header has no end, as if the file were cut short")
            continue
        system = _system_of_bare_numbers(file[0])
        found = []
        for announcement, number, record in _records(numbers[body + 1 :], file[body + 1 :]):
            if announcement[1:2] == ["EPH"]:
                announced.update(announcement[2:3])
            try:
                if satellite := _wanted_satellite(announcement, record, system):
                    found.append(Record(satellite, _ephemeris(satellite, record), path, number))
            except (ValueError, OverflowError) as error:
                skipped.add(number, error)
        records += _in_radians(found, path)
    skipped.notes(len(records))
    if not records:
        raise InputError(
            f"{path}: holds no ephemeris of GPS, Galileo, BeiDou or QZSS ({', '.join(_MESSAGES)})."
        )
    lost = announced - {record.satellite for record in records}
    if names := sorted(name for name in lost if name[0] in "GECJ"):
        note_on(path, f"left out, with no {'/'.join(_MESSAGES)} record: {listed(names)}.")
    return records


def _files(lines: list[str]) -> Iterator[tuple[list[int], list[str]]]:
    """Yield the numbers and texts of each joined file's lines. A single file takes a faster way."""
    starts = [
        (i, found.start())
        for i, line in enumerate(lines)
        if "/" in line and (found := _FIRST_LINE.search(line))
    ]
    if starts == [(0, 0)]:
        numbers = [number for number, line in enumerate(lines, start=1) if line.strip("\x1a")]
        yield numbers, [lines[number - 1] for number in numbers]
        return
    for file in joined_files(lines, _FIRST_LINE):
        yield [line.number for line in file], [line.text for line in file]


def _system_of_bare_numbers(first_line: str) -> str:
    """Return the system of satellites that have a number but no letter, as in version 2.

    Version 2.11 tells the system by the type of the file, and 2.12 in a column of its own.
    """
    file_type = first_line[20:21].upper()
    system = first_line[40:41].upper()
    if file_type == "N" and system in _SYSTEM_OF_FILE_TYPE.values():
        return system
    return _SYSTEM_OF_FILE_TYPE.get(file_type, "?")


def _records(numbers: list[int], body: list[str]) -> Iterator[tuple[list[str], int, list[str]]]:
    """Yield the words of each record's `>` line (version 4), its line number, and its lines."""
    # Programs that splice files leave comments among the records.
    kept = ["M" not in text or text[60:].strip() != "COMMENT" for text in body]
    numbers = list(itertools.compress(numbers, kept))
    body = list(itertools.compress(body, kept))
    starts = [
        i
        for i, text in enumerate(body)
        if text[:3].strip() and (text[0] == ">" or not (i and body[i - 1][0] == ">"))
    ]
    for start, end in itertools.pairwise(sorted({0, *starts, len(body)})):
        record = body[start:end]
        while len(record) > _RECORD_LINES and not record[-1].strip():
            record.pop()
        if record[0][0] == ">":
            yield record[0].split(), numbers[start + (len(record) > 1)], record[1:] or record
        elif any(map(str.strip, record)):
            yield [], numbers[start], record


def _wanted_satellite(announcement: list[str], record: list[str], bare_system: str) -> str | None:
    """Return the record's satellite, or None if the record is of a kind that is passed over."""
    if announcement:
        if len(announcement) < 4 or announcement[1] not in ("EPH", "STO", "EOP", "ION"):
            raise ValueError(f"{' '.join(announcement)[:20]!r} announces no record")
        if announcement[1] != "EPH" or announcement[3] not in _MESSAGES:
            return None
    first = record[0]
    try:
        satellite = _satellite_id(first[:3] if first[0].isalpha() else bare_system + first[:2])
    except InputError:
        raise ValueError(f"{first[:23]!r} starts no record") from None
    if announcement and satellite != _satellite_id(announcement[2]):
        raise ValueError(f"the record of {satellite} is announced as one of {announcement[2]}")
    if satellite[0] in "GECJ":
        return satellite
    if sum(bool(line.strip()) for line in record) > _MOST_LINES_OF_OTHERS.get(satellite[0], 0):
        raise ValueError(f"the record of {satellite} runs into one that lacks its first line")
    return None


def _ephemeris(satellite: str, record: list[str]) -> Ephemeris:
    if len(record) != _RECORD_LINES:
        raise ValueError(f"the record of {satellite} has {len(record)} lines, not {_RECORD_LINES}")
    indent = 4 if record[0][0].isalpha() else 3
    values = _numbers(record, indent, satellite)
    health = health_faults(satellite, values[_HEALTH])
    toc = calendar_seconds(record[0][indent - 1 : indent + _FIELD_WIDTH])
    # The week is taken from the record's own date, as writers disagree on how to count it.
    toe = toc + (values[_TOE_IN_WEEK] - toc + WEEK_S / 2) % WEEK_S - WEEK_S / 2
    lag = _BEIDOU_BEHIND_GPS_S * (satellite[0] == "C")
    ephemeris = Ephemeris._make(_in_order([*values, toe + lag, toc + lag, not health]))
    if abs(toe - toc) <= _FARTHEST_TOE_FROM_TOC_S and ephemeris.is_plausible:
        return ephemeris
    if health:
        return Ephemeris.unhealthy_at(toc + lag)
    raise ValueError(f"the record of {satellite} holds no possible orbit for its date")


def _numbers(record: list[str], indent: int, satellite: str) -> list[float]:
    """Return the values of `_NAMES`, all at once or, if one is blank or cut, field by field."""
    lines = [line[indent : indent + _LINE_WIDTH] for line in record]
    text = "".join([line.ljust(_LINE_WIDTH, "?") for line in lines])
    with suppress(ValueError):
        numbers = list(map(float, _fields_of(text.replace("D", "e").replace("d", "e"))))
        if math.isfinite(sum(numbers)):
            return numbers
    return [_number(lines[line][start:][:_FIELD_WIDTH], satellite) for line, start in _PLACES]


def _number(field: str, satellite: str) -> float:
    """Read one field, which may be blank for 0 but not missing or cut."""
    text = field.lower().replace("d", "e")
    if len(text) < _FIELD_WIDTH and not _EXPONENT.search(text):
        raise ValueError(f"a line of the record of {satellite} is cut short")
    try:
        value = float(text) if text.strip() else 0.0
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{field.strip()!r} in the record of {satellite} is not a number")
    return value


def _in_radians(records: list[Record], path: FilePath) -> list[Record]:
    """Convert the angles to radians if the inclinations show that they were left in semicircles."""
    for system in "GEC":
        own = [each.ephemeris.inclination for each in records if each.satellite[0] == system]
        inclined = [angle for angle in own if angle > _GEOSTATIONARY_UP_TO]
        if inclined and _IN_SEMICIRCLES[0] < statistics.median(inclined) < _IN_SEMICIRCLES[1]:
            note_on(path, f"the {SYSTEM_NAMES[system]} angles are in semicircles, and are read so.")
            records = [_times_pi(each) if each.satellite[0] == system else each for each in records]
    return records


def _times_pi(record: Record) -> Record:
    angles = {name: math.pi * getattr(record.ephemeris, name) for name in _ANGLES}
    return record._replace(ephemeris=record.ephemeris._replace(**angles))
