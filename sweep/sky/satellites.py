"""Satellite identifiers, as RINEX writes them: a system letter and two digits."""

import re

from sweep.errors import InputError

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


def satellite_id(text: str) -> str:
    """The standard form of an identifier: "g5" and "G 5" are "G05"."""
    match = re.fullmatch(r"([A-Z]) *([0-9]{1,3})", text.strip().upper())
    if not match or match[1] not in SYSTEM_NAMES:
        raise InputError(f"{text!r} is not a satellite. Write a system letter and a number: G05.")
    return f"{match[1]}{int(match[2]):02d}"
