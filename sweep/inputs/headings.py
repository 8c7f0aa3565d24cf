"""What a table's headings mean: which quantity, in which unit."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sweep.errors import InputError
from sweep.inputs.notes import listed, note


def _spellings(factors: Mapping[str, float]) -> dict[str, float]:
    return {word: factor for words, factor in factors.items() for word in words.split()}


DEGREES = _spellings(
    {
        "deg degree degrees dd decimal decimaldegrees": 1.0,
        "rad radian radians": 180 / math.pi,
        "gon": 0.9,
        "semicircles": 180.0,
    }
)
METRES = _spellings(
    {
        "m metre metres meter meters": 1.0,
        "km kilometre kilometres kilometer kilometers": 1000.0,
        "cm": 0.01,
        "mm": 0.001,
        "ft foot feet": 0.3048,
    }
)

# After a quantity's name, these make it another quantity.
_QUALIFIERS = re.compile(r"mask|cut|min|max|sigma|std|err|acc")
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,' ]*\d\.?(e[-+]?\d+)? ?[a-z']{0,6}", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """The headings that mean one column: in lower case, with no spaces and no unit."""

    headings: tuple[str, ...]
    units: Mapping[str, float] = field(default_factory=dict)
    """What turns each unit into ours. A column of text has none."""
    fallbacks: tuple[str, ...] = ()
    """Tried in turn if the table has none of `headings`."""
    required: bool = True


class Place(NamedTuple):
    position: int
    factor: float


def locate(column: Column, header: Sequence[str]) -> list[Place]:
    """The best matches. Our own unit goes before others, so a table may give both."""
    joined = ["".join(_words(heading)) for heading in header]
    units = {"": 1.0, **column.units, **{f"in{unit}": f for unit, f in column.units.items()}}
    for names in (column.headings, *((name,) for name in column.fallbacks)):
        factors = {name + unit: factor for name in names for unit, factor in units.items()}
        places = [Place(i, factors[text]) for i, text in enumerate(joined) if text in factors]
        if places:
            return [place for place in places if place.factor == 1] or places
    return []


def check_unread(place: str, name: str, column: Column, unread: Mapping[str, list[str]]) -> None:
    """For a quantity that no heading gives: refuse or name the columns of numbers that may hold it.

    Parameters
    ----------
    unread
        The cells of the columns that are not read, by heading.
    """
    numeric = [heading for heading, cells in unread.items() if any(map(_NUMBER.fullmatch, cells))]
    for heading in numeric:
        first, *rest = _words(heading) or [""]
        if first in (*column.headings, *column.fallbacks) and not _QUALIFIERS.search("".join(rest)):
            raise InputError(
                f"{place}: the unit of the column {heading!r} is not known. Convert it and call "
                f"it {name} or, if it is something else, give it another name."
            )
    if numeric:
        note(
            f"{place}: no column gives {name}, so it is 0. If {listed(list(map(repr, numeric)))} "
            f"holds it, call that {name}."
        )


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", heading.lower())
