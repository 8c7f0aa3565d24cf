"""What the name, the catalogue number and the orbit of an element set say of its satellite."""

import re

import numpy as np

from sweep.sky.metadata import FOR_EVER, Assignment, Vehicle
from sweep.sky.satellites import satellite_id
from sweep.sky.time import GPS_EPOCH
from sweep.sky.tle import ElementSet

TABLE_DATE = "February 2026"

# Galileo and QZSS vehicles keep their PRN for life, which today's names of Galileo do not tell.
# By catalogue number, as the IGS satellite metadata of TABLE_DATE give them.
_PRN_FOR_LIFE = """
    37846:E11 37847:E12 38857:E19 38858:E20 40128:E18 40129:E14 40544:E26 40545:E22 40889:E24
    40890:E30 41174:E09 41175:E08 41549:E02 41550:E01 41859:E07 41860:E03 41861:E04 41862:E05
    43055:E21 43056:E25 43057:E27 43058:E31 43564:E15 43565:E33 43566:E36 43567:E13 49809:E34
    49810:E10 59598:E29 59600:E06 61182:E16 61183:E23 67160:E28 67162:E32
    42738:J02 42917:J07 42965:J03 49336:J04 62876:J08
"""
_RETIRED = {"38858": "2024-03-18", "40889": "2025-12-09"}

_SYSTEM_WORDS = {
    "G": r"GPS|NAVSTAR",
    "E": r"GALILEO|GSAT0\d{3}",
    "C": r"BEIDOU|COMPASS|BDS?",
    "J": r"QZSS?|MICHIBIKI",
    "R": r"GLONASS",
    "I": r"IRNSS|NAVIC|NVS",
}
# Each system's PRNs, and what to take from one to get RINEX's number. QZSS has L1S from 183.
_PRN_RANGES = (
    ("G", range(1, 33), 0),
    ("E", range(1, 37), 0),
    ("C", range(1, 64), 0),
    ("J", range(193, 203), 192),
    ("J", range(183, 193), 182),
    ("", range(120, 159), 100),
)
_MOST_REVOLUTIONS_PER_DAY = 2.5


def built_in_vehicles() -> list[Vehicle]:
    vehicles = []
    for number, satellite in (entry.split(":") for entry in _PRN_FOR_LIFE.split()):
        end = np.datetime64(_RETIRED[number], "ns") if number in _RETIRED else FOR_EVER
        vehicles.append(Vehicle("", int(number), "", (Assignment(satellite, GPS_EPOCH, end),)))
    return vehicles


def is_high(elements: ElementSet) -> bool:
    """As high as today's navigation satellites."""
    return elements.revolutions_per_day < _MOST_REVOLUTIONS_PER_DAY


def satellite_in_name(elements: ElementSet) -> str | None:
    """From "G05", "GPS BIIR-2  (PRN 13)", "GSAT0101 (PRN E11)" or "BEIDOU-3 M1 (C19)".

    No other number in a name is a PRN: "NAVSTAR 43" has been G13, and "GALILEO 5" is E18.
    """
    name = elements.name.upper()
    if re.fullmatch(r"[GECJRIS][0-9]{2}|X[0-9]{2,3}", name):
        return satellite_id(name)
    if not is_high(elements):
        return None
    system = _system_in(name)
    if match := re.search(r"(?:\(|PRN *)([GECJRI])([0-9]{2})(?:\)|$)", name):
        return match[1] + match[2] if system == match[1] or "PRN" in match[0] else None
    if match := re.search(r"PRN[ -]*([0-9]{1,3})(?:\)|$)", name):
        for owner, prns, offset in _PRN_RANGES:
            if owner == system and int(match[1]) in prns:
                return f"{system or 'S'}{int(match[1]) - offset:02d}"
    return None


def may_be_navigation(elements: ElementSet) -> bool:
    """By its name, or by an orbit of the kinds that the systems use."""
    if not is_high(elements):
        return False
    if _system_in(elements.name.upper()) or "PRN" in elements.name.upper():
        return True
    if elements.eccentricity > 0.25:
        return False
    if 0.95 < elements.revolutions_per_day < 1.05:
        # Only a name tells a geostationary one from the hundreds that relay television.
        return elements.inclination_deg > 20 or not elements.name
    return 1.55 < elements.revolutions_per_day < 2.25 and 45 < elements.inclination_deg < 70


def _system_in(name: str) -> str:
    for system, words in _SYSTEM_WORDS.items():
        if re.search(rf"(?<![A-Z])({words})(?![A-Z])", name):
            return system
    return ""
