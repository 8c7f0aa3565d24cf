"""Readers for GPS almanacs in the YUMA and SEM formats.

Both give the week modulo 1024, so an almanac serves for each 1024-week era alike.
"""

import math
import time
from collections.abc import Iterable

import numpy as np

from sweep.errors import InputError
from sweep.inputs.text import FilePath, at_line
from sweep.sky.broadcast import BroadcastOrbits, Ephemeris
from sweep.sky.time import WEEK_S, format_time, from_gps_seconds

_ERA_S = 1024 * WEEK_S
_ERAS = 5
_GOOD_FOR_S = 30 * 86400
_UNIX_TO_GPS_S = -315_964_800
_SEM_FIELDS = 14
_SEM_INCLINATION = 0.3
_YUMA_LABELS = (
    "id",
    "health",
    "ecc",
    "time",
    "orbital",
    "rate",
    "sqrt",
    "right",
    "arg",
    "mean",
    "week",
)

Records = list[tuple[str, Ephemeris]]


class AlmanacOrbits(BroadcastOrbits):
    def __init__(self, records: Iterable[tuple[str, Ephemeris]]) -> None:
        given = list(records)
        eras = [(n, e._replace(toe=e.toe + era * _ERA_S)) for n, e in given for era in range(_ERAS)]
        super().__init__(eras, _GOOD_FOR_S)
        self._toes = np.unique([each.toe for _, each in eras])
        latest_era = (time.time() + _UNIX_TO_GPS_S + _GOOD_FOR_S - self._toes[0]) // _ERA_S
        self._first = float(self._toes[0] + latest_era * _ERA_S)
        self._last = self._first + float(np.ptp([each.toe for _, each in given]))

    @property
    def start(self) -> np.datetime64:
        """The time of applicability, in the latest era that is not in the future."""
        return from_gps_seconds(self._first)

    @property
    def span(self) -> str:
        ends = (self._first - _GOOD_FOR_S, self._last + _GOOD_FOR_S)
        return (
            " to ".join(format_time(from_gps_seconds(end)) for end in ends) + " (modulo 1024 weeks)"
        )

    def covers(self, seconds: float) -> bool:
        return bool(np.abs(self._toes - seconds).min() <= _GOOD_FOR_S)


def parse_yuma(lines: list[str], path: FilePath) -> Records:
    blocks: list[tuple[int, dict[str, float]]] = []
    for number, line in enumerate(lines, start=1):
        label, colon, value = line.strip().lower().partition(":")
        key = next((key for key in _YUMA_LABELS if label.startswith(key)), None)
        if key == "id":
            blocks.append((number, {}))
        if colon and key and blocks:
            with at_line(path, number, last=number == len(lines)):
                blocks[-1][1][key] = float(value)
    records = []
    for number, block in blocks:
        with at_line(path, number, last=block is blocks[-1][1]):
            if missing := [key for key in _YUMA_LABELS if key not in block]:
                raise ValueError(f"the satellite that starts here has no line for {missing[0]}")
            elements = [
                block[key] for key in ("sqrt", "ecc", "orbital", "right", "arg", "mean", "rate")
            ]
            records += _healthy(
                block["id"], block["health"], block["week"], block["time"], elements
            )
    return _some(records, path)


def parse_sem(lines: list[str], path: FilePath) -> Records:
    filled = [(number, line.split()) for number, line in enumerate(lines, start=1) if line.strip()]
    with at_line(path, filled[1][0]):
        count, (week, seconds) = int(filled[0][1][0]), map(float, filled[1][1])
    words = [(number, word) for number, line in filled[2:] for word in line]
    if len(words) != count * _SEM_FIELDS:
        raise InputError(
            f"{path}: {len(words)} numbers do not make the {count} satellites of the first line. "
            "Was the download cut short?"
        )
    records = []
    for start in range(0, len(words), _SEM_FIELDS):
        with at_line(path, words[start][0]):
            fields = [float(word) for _, word in words[start : start + _SEM_FIELDS]]
            number, _, _, eccentricity, tilt, rate, root_axis, *angles, _, _, health, _ = fields
            semicircles = (_SEM_INCLINATION + tilt, *angles, rate)
            elements = [root_axis, eccentricity, *(math.pi * each for each in semicircles)]
            records += _healthy(number, health, week, seconds, elements)
    return _some(records, path)


def _healthy(
    number: float, health: float, week: float, seconds: float, elements: list[float]
) -> Records:
    if health:
        return []
    if not (0 <= seconds < WEEK_S and 0 < number < 256):
        raise ValueError("the satellite's number or time of applicability is out of range")
    ephemeris = Ephemeris(week % 1024 * WEEK_S + seconds, seconds, *elements)
    ephemeris.check()
    # QZSS almanacs share the formats, with numbers from 193.
    return [(f"J{int(number) - 192:02d}" if number > 192 else f"G{int(number):02d}", ephemeris)]


def _some(records: Records, path: FilePath) -> Records:
    if not records:
        raise InputError(f"{path}: the almanac holds no healthy satellite.")
    return records
