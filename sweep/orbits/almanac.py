"""GPS and QZSS almanacs are read in the YUMA and SEM formats.

Both give the week modulo 1024, so an almanac serves for each 1024-week era alike.
"""

import itertools
import math
import re
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from sweep.errors import InputError
from sweep.inputs.notes import note_on
from sweep.inputs.text import FilePath, SkippedRecords
from sweep.orbits.broadcast import BroadcastOrbits, Ephemeris, Record, health_faults
from sweep.orbits.time import WEEK_S, format_time, from_gps_seconds

SEM_WEEK_LINE = re.compile(r"\s*([0-9]+)\s+([0-9]+)\s*")

_ERA_WEEKS = 1024
_ERA_S = _ERA_WEEKS * WEEK_S
_ERAS = 5
_GOOD_FOR_S = 30 * 86400
_UNIX_TO_GPS_S = -315_964_800
_QZSS_NUMBERS_AFTER = 192
_SEM_FIELDS = 14
_SEM_INCLINATION = 0.3  # SEM gives the inclination as an offset from this, in semicircles.
_YUMA_ELEMENTS = ("sqrt", "ecc", "orbital", "right", "arg", "mean", "rate")
_YUMA_LABELS = ("id", "health", "time", "week", *_YUMA_ELEMENTS)
_YUMA_TITLE = re.compile(r"week +([0-9]+) +almanac")


class AlmanacOrbits(BroadcastOrbits):
    """An almanac's records serve as ephemerides for 30 days either side, in each 1024-week era."""

    def __init__(self, records: Iterable[tuple[str, Ephemeris]]) -> None:
        given = list(records)
        eras = [(n, e._replace(toe=e.toe + era * _ERA_S)) for n, e in given for era in range(_ERAS)]
        super().__init__(eras, _GOOD_FOR_S)
        toes = [each.toe for _, each in given if each.healthy]
        latest_era = (time.time() + _UNIX_TO_GPS_S + _GOOD_FOR_S - min(toes)) // _ERA_S
        self._first = min(toes) + latest_era * _ERA_S
        self._last = max(toes) + latest_era * _ERA_S

    @property
    def start(self) -> np.datetime64:
        """Return the time of applicability, in the latest era that is not in the future."""
        return from_gps_seconds(self._first)

    @property
    def span(self) -> str:
        ends = (self._first - _GOOD_FOR_S, self._last + _GOOD_FOR_S)
        return (
            " to ".join(format_time(from_gps_seconds(end)) for end in ends) + " (modulo 1024 weeks)"
        )


@dataclass
class _Block:
    """A block holds the lines of one satellite in a YUMA file, by their labels."""

    line: int
    week_in_title: str
    values: dict[str, str] = field(default_factory=dict)


def parse_yuma(lines: list[str], path: FilePath) -> list[Record]:
    blocks = _yuma_blocks(lines)
    skipped = SkippedRecords(path)
    records = []
    for i, block in enumerate(blocks):
        try:
            if missing := [key for key in _YUMA_LABELS if key not in block.values]:
                raise ValueError(f"the satellite that starts here has no line for {missing[0]}")
            number, health, seconds, week, *elements = _numbers(
                block.values[key] for key in _YUMA_LABELS
            )
            neighbours = [*blocks[:i][-1:], *blocks[i + 1 : i + 2]]
            _check_week(
                week, [block.week_in_title, *(n.values.get("week", "") for n in neighbours)]
            )
            ephemeris = _ephemeris(number, health, week, seconds, elements)
            records.append(Record(_satellite(number), ephemeris, path, block.line))
        except ValueError as error:
            skipped.add(block.line, error)
    return _sound_records(records, skipped)


def _yuma_blocks(lines: list[str]) -> list[_Block]:
    """Start a new block wherever a label repeats, so that a missing ID spoils no other block."""
    blocks: list[_Block] = []
    week_in_title = ""
    for number, line in enumerate(map(str.lower, lines), start=1):
        if title := _YUMA_TITLE.search(line):
            week_in_title = title[1]
        # A title follows on the same line where a joined file lacks its last line end.
        label, colon, value = line.partition("**")[0].strip().partition(":")
        key = next((key for key in _YUMA_LABELS if colon and label.startswith(key)), None)
        if key is None or (number > 1 and lines[number - 1] == lines[number - 2]):
            continue
        if not blocks or key == "id" or key in blocks[-1].values:
            blocks.append(_Block(number, week_in_title))
        blocks[-1].values[key] = value.strip()
    return blocks


def _check_week(week: float, other_weeks: list[str]) -> None:
    """Refuse a week that is far from all others: it ends a block, so a cut may have changed it."""
    offsets = [(float(each) - week + 1) % _ERA_WEEKS for each in other_weeks if each.isdecimal()]
    if offsets and min(offsets) > 2:
        raise ValueError(f"the satellite that starts here is alone in week {week:g}")


def parse_sem(lines: list[str], path: FilePath) -> list[Record]:
    skipped = SkippedRecords(path)
    records = []
    for count, week, seconds, body in _sem_files(lines):
        blocks = list(_sem_blocks(body, count))
        for line, words in blocks:
            try:
                if len(words) != _SEM_FIELDS:
                    raise ValueError(f"the satellite has {len(words)} numbers, not {_SEM_FIELDS}")
                number, _, _, eccentricity, tilt, rate, root_axis, *rest = _numbers(words)
                *angles, _, _, health, _ = rest
                semicircles = (_SEM_INCLINATION + tilt, *angles, rate)
                elements = [root_axis, eccentricity, *(math.pi * each for each in semicircles)]
                ephemeris = _ephemeris(number, health, week, seconds, elements)
                records.append(Record(_satellite(number), ephemeris, path, line))
            except ValueError as error:
                skipped.add(line, error)
        if len(blocks) < count:
            note_on(
                path,
                f"has {len(blocks)} of the {count} satellites that its header counts. "
                "Was the download cut short?",
            )
    return _sound_records(records, skipped)


def _sem_files(lines: list[str]) -> Iterator[tuple[int, float, float, list[tuple[int, str]]]]:
    """Yield the count, week, time of applicability and numbered lines of each joined file."""
    filled = [i for i, line in enumerate(lines) if line.strip()]
    headers = [
        (title, i) for title, i in itertools.pairwise(filled) if SEM_WEEK_LINE.fullmatch(lines[i])
    ]
    ends = [*(title for title, _ in headers[1:]), len(lines)]
    for (title, i), end in zip(headers, ends, strict=True):
        count = re.match(r"\s*([0-9]{0,3})", lines[title])
        week, seconds = map(float, lines[i].split())
        body = list(enumerate(lines[i + 1 : end], start=i + 2))
        yield int(count[1] or 0) if count else 0, week, seconds, body


def _sem_blocks(body: list[tuple[int, str]], count: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each satellite's first line number and its words.

    The words are counted off if their total is right. Otherwise blank lines separate the
    satellites.
    """
    paragraphs = [
        [(number, word) for number, line in group for word in line.split()]
        for filled, group in itertools.groupby(body, key=lambda each: bool(each[1].strip()))
        if filled
    ]
    if sum(map(len, paragraphs)) == count * _SEM_FIELDS and len(paragraphs) != count:
        words = [word for paragraph in paragraphs for word in paragraph]
        paragraphs = [words[i : i + _SEM_FIELDS] for i in range(0, len(words), _SEM_FIELDS)]
    for paragraph in paragraphs:
        yield paragraph[0][0], [word for _, word in paragraph]


def _numbers(words: Iterable[str]) -> Iterator[float]:
    for word in words:
        try:
            value = float(word)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f"{word[:30]!r} in the satellite that starts here is not a number")
        yield value


def _satellite(number: float) -> str:
    """Return the identifier for a PRN. QZSS almanacs share the formats, with PRNs from 193."""
    if number not in range(1, 256):
        raise ValueError(f"{number:g} is not a satellite's number")
    if number > _QZSS_NUMBERS_AFTER:
        return f"J{int(number) - _QZSS_NUMBERS_AFTER:02d}"
    return f"G{int(number):02d}"


def _ephemeris(
    number: float, health: float, week: float, seconds: float, elements: list[float]
) -> Ephemeris:
    if not (0 <= seconds < WEEK_S and math.isfinite(week)):
        raise ValueError("the time of applicability is out of range")
    toe = week % _ERA_WEEKS * WEEK_S + seconds
    if health_faults(_satellite(number), health):
        return Ephemeris.unhealthy_at(toe)
    root_axis, eccentricity, inclination, node, perigee, anomaly, rate = elements
    ephemeris = Ephemeris(
        toe, seconds, root_axis, eccentricity, inclination, node, perigee, anomaly, rate
    )
    if not ephemeris.is_plausible:
        raise ValueError("the satellite that starts here has no possible orbit")
    return ephemeris


def _sound_records(records: list[Record], skipped: SkippedRecords) -> list[Record]:
    """Warn of the skipped records, and return the others unless there are none."""
    skipped.notes(len(records))
    if not records:
        raise InputError(f"{skipped.path}: the almanac holds no satellite.")
    return records
