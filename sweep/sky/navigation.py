"""A reader for RINEX navigation files, versions 2 to 4.

It keeps the healthy Keplerian ephemerides of GPS, Galileo, BeiDou and QZSS, and passes over all
other systems and message types.
"""

import itertools
import logging
import math
import re
import statistics
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep.errors import InputError
from sweep.inputs.text import FilePath, at_line
from sweep.sky.broadcast import Ephemeris
from sweep.sky.frames import EARTH_ROTATION_RAD_S
from sweep.sky.satellites import SYSTEM_NAMES
from sweep.sky.time import WEEK_S, calendar_seconds

log = logging.getLogger(__name__)

_SYSTEM_OF_VERSION_2 = {"N": "G", "L": "E", "E": "E", "J": "J", "C": "C"}
_MESSAGES = ("LNAV", "INAV", "FNAV", "D1", "D2")
_BEIDOU_BEHIND_GPS_S = 14
_RECORD_LINES = 8
_FIELD = 19
# QZSS always marks one of L1 C/A and L1 C/B as off, as it sends only one of them.
_HARMLESS_HEALTH_BITS = {"J": 0b010001}
_ANGLES = (
    "inclination",
    "node",
    "perigee",
    "mean_anomaly",
    "node_rate",
    "motion_offset",
    "inclination_rate",
)
_GEOSTATIONARY_UP_TO, _IN_SEMICIRCLES = 0.2, (0.27, 0.35)
_WITNESSES, _OTHER_PLANE_RAD = 4, 0.2


class _Record(NamedTuple):
    satellite: str
    ephemeris: Ephemeris
    healthy: bool


def parse_navigation(lines: list[str], path: FilePath) -> list[tuple[str, Ephemeris]]:
    first = next(line for line in lines if line.strip())
    body = next((i + 1 for i, line in enumerate(lines) if "END OF HEADER" in line.upper()), None)
    if body is None:
        raise InputError(f"{path}: the header has no end. Was the download cut short?")
    with at_line(path, 1):
        old = float(first[:9]) < 3
    system = _SYSTEM_OF_VERSION_2.get(first[20:21].upper(), "?") if old else ""
    records = []
    for number, record in _records(lines, body, indent=3 if old else 4):
        if (system or record[0][0]) in "GECJ":
            with at_line(path, number, last=number + len(record) > len(lines) - 1):
                records += _ephemeris(record, system)
    found = _without_impostors(_in_radians(records, path))
    if not found:
        raise InputError(f"{path}: holds no healthy ephemeris of GPS, Galileo, BeiDou or QZSS.")
    return found


def _records(lines: list[str], body: int, indent: int) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line number and lines. Version 4 announces its records with `>`."""
    starts = [i for i in range(body, len(lines)) if lines[i][:indent].strip(" \x1a")]
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
        before = lines[start - 1].split() if lines[start - 1].startswith(">") else None
        wanted = before is None or (before[1:2] == ["EPH"] and before[-1] in _MESSAGES)
        if wanted and not lines[start].startswith(">"):
            yield start + 1, [line for line in lines[start:end] if line]


def _ephemeris(record: list[str], old_system: str) -> list[_Record]:
    if len(record) < _RECORD_LINES:
        raise ValueError(f"the record has {len(record)} of its {_RECORD_LINES} lines")
    indent = 3 if old_system else 4
    satellite = f"{old_system or record[0][0]}{int(record[0][indent - 3 : indent - 1]):02d}"
    toc = calendar_seconds(record[0][indent : indent + _FIELD])
    rows = [
        [_number(line[indent + _FIELD * k :][:_FIELD]) for k in range(row == 0, 4)]
        for row, line in enumerate(record[:7])
    ]
    (bias, drift, drift_rate), (_, crs, motion, anomaly), (cuc, eccentricity, cus, root_axis) = (
        rows[:3]
    )
    (toe_in_week, cic, node, cis), (inclination, crc, perigee, node_rate) = rows[3:5]
    if not root_axis:
        return []
    healthy = not int(rows[6][1]) & ~_HARMLESS_HEALTH_BITS.get(satellite[0], 0)
    # The week is taken from the record's own date, as writers disagree on how to count it.
    toe = toc + (toe_in_week - toc + WEEK_S / 2) % WEEK_S - WEEK_S / 2
    lag = _BEIDOU_BEHIND_GPS_S * (satellite[0] == "C")
    elements = (
        root_axis,
        eccentricity,
        inclination,
        node,
        perigee,
        anomaly,
        node_rate,
        motion,
        rows[5][0],
    )
    ephemeris = Ephemeris(
        toe + lag,
        toe_in_week,
        *elements,
        cuc,
        cus,
        crc,
        crs,
        cic,
        cis,
        toc + lag,
        bias,
        drift,
        drift_rate,
    )
    try:
        ephemeris.check()
    except ValueError:
        if healthy:
            raise
        return []
    return [_Record(satellite, ephemeris, healthy)]


def _in_radians(records: list[_Record], path: FilePath) -> list[_Record]:
    """Some converters leave the angles in semicircles, as they were sent. Inclinations show it."""
    for system in "GEC":
        own = [each.ephemeris.inclination for each in records if each.satellite[0] == system]
        inclined = [angle for angle in own if angle > _GEOSTATIONARY_UP_TO]
        if inclined and _IN_SEMICIRCLES[0] < statistics.median(inclined) < _IN_SEMICIRCLES[1]:
            log.warning(
                "%s: the %s angles are in semicircles, and are read so.", path, SYSTEM_NAMES[system]
            )
            records = [_times_pi(each) if each.satellite[0] == system else each for each in records]
    return records


def _times_pi(record: _Record) -> _Record:
    angles = {name: math.pi * getattr(record.ephemeris, name) for name in _ANGLES}
    return record._replace(ephemeris=record.ephemeris._replace(**angles))


def _without_impostors(records: list[_Record]) -> list[tuple[str, Ephemeris]]:
    """The healthy records, but for any in another orbital plane than most of its satellite's.

    Merged files now and then hold one satellite's ephemeris under another's number.
    """
    kept = []
    for satellite, group in itertools.groupby(sorted(records), key=lambda each: each.satellite):
        own = list(group)
        nodes = np.array(
            [e.node + EARTH_ROTATION_RAD_S * (e.toe - e.toe_in_week) for _, e, _ in own]
        )
        inclined = np.array(
            [each.ephemeris.inclination > _GEOSTATIONARY_UP_TO * math.pi for each in own]
        )
        for i, record in enumerate(own):
            others = nodes[max(i - _WITNESSES, 0) : i + _WITNESSES + 1]
            apart = np.cos(others - nodes[i]) < math.cos(_OTHER_PLANE_RAD)
            if record.healthy and not (inclined[i] and 2 * apart.sum() > len(others)):
                kept.append((satellite, record.ephemeris))
    return kept


def _number(field: str) -> float:
    try:
        return float(re.sub("[Dd]", "e", field)) if field.strip() else 0.0
    except ValueError:
        raise ValueError(
            f"{field.strip()!r} in the record that starts here is not a number"
        ) from None
