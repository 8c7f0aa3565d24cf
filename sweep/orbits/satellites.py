"""Satellite identifiers, as RINEX writes them: a system letter and two digits."""

import re
from collections.abc import Collection, Iterable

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


def system_letters(systems: str | Iterable[str]) -> frozenset[str]:
    """The systems in "GEC", "g, e" or ["G", "E"]. Their names, such as "GPS", serve too."""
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
    """Such as "GPS or Galileo"."""
    return " or ".join(name for letter, name in SYSTEM_NAMES.items() if letter in letters)
