"""A reader for RINEX navigation files, versions 2 to 4.

It keeps the healthy Keplerian ephemerides of GPS, Galileo, BeiDou and QZSS, and passes over all
other systems and message types.
"""

import re
from collections.abc import Iterator

from sweep.errors import InputError
from sweep.inputs.text import FilePath, at_line
from sweep.sky.broadcast import Ephemeris
from sweep.sky.time import WEEK_S, calendar_seconds

_SYSTEM_OF_VERSION_2 = {"N": "G", "L": "E", "E": "E", "J": "J", "C": "C"}
_MESSAGES = ("LNAV", "INAV", "FNAV", "D1", "D2")
_BEIDOU_BEHIND_GPS_S = 14
_RECORD_LINES = 8
_FIELD = 19
# QZSS always marks one of L1 C/A and L1 C/B as off, as it sends only one of them.
_HARMLESS_HEALTH_BITS = {"J": 0b010001}


def parse_navigation(lines: list[str], path: FilePath) -> list[tuple[str, Ephemeris]]:
    first = next(line for line in lines if line.strip())
    body = next((i + 1 for i, line in enumerate(lines) if "END OF HEADER" in line.upper()), None)
    if body is None:
        raise InputError(f"{path}: the header has no end. Was the download cut short?")
    with at_line(path, 1):
        old = float(first[:9]) < 3
    system = _SYSTEM_OF_VERSION_2.get(first[20:21].upper(), "?") if old else ""
    found = []
    for number, record in _records(lines, body, indent=3 if old else 4):
        if (system or record[0][0]) in "GECJ":
            with at_line(path, number, last=number + len(record) > len(lines) - 1):
                found += _ephemeris(record, system)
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
            yield start + 1, [line for line in lines[start:end] if line.strip()]


def _ephemeris(record: list[str], old_system: str) -> list[tuple[str, Ephemeris]]:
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
    if int(rows[6][1]) & ~_HARMLESS_HEALTH_BITS.get(satellite[0], 0) or not root_axis:
        return []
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
    ephemeris.check()
    return [(satellite, ephemeris)]


def _number(field: str) -> float:
    try:
        return float(re.sub("[Dd]", "e", field)) if field.strip() else 0.0
    except ValueError:
        raise ValueError(
            f"{field.strip()!r} in the record that starts here is not a number"
        ) from None
