"""A table's headings tell which columns hold a quantity, and in which unit.

An angle may be spread over columns of degrees, minutes, seconds and hemisphere. A column that is
not used is refused if it looks like such a part, since the angle would be wrong without it.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from sweep.errors import InputError
from sweep.inputs.notes import listed, note_on
from sweep.inputs.numbers import decimal, direction_letters, plain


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
_ERRORS = re.compile(r"sigma|std|err|acc")
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,' ]*\d\.?(e[-+]?\d+)? ?[a-z']{0,6}", re.IGNORECASE)
_MINUTES = r"m|(arc)?min(ute)?s?"
_SECONDS = r"s|(arc)?sec(ond)?s?"
_HEMISPHERE = r"hem|hemi|hemisphere"
_LETTERS = {"NS": r"n(or)?s|sn", "EW": r"e(or)?w|we"}
_SIGNS = {"+": 0, "1": 0, "+1": 0, "-": 1, "-1": 1}

Cells = Sequence[Sequence[str]]
"""The cells under the header are held column by column."""


@dataclass(frozen=True)
class Column:
    """A column is recognised by these headings, which are in lower case with no space or unit."""

    headings: tuple[str, ...]
    units: Mapping[str, float] = field(default_factory=dict)
    """Each factor turns a unit into ours. A column of text has none."""
    fallbacks: tuple[str, ...] = ()
    """These are tried in turn if the table has none of `headings`."""
    required: bool = True
    hemispheres: str = ""
    """These letters stand for plus and minus, such as "NS" for a latitude."""
    codes: tuple[str, ...] = ()
    """A column of names falls back on these further headings if its names repeat."""

    @property
    def is_angle(self) -> bool:
        return self.units is DEGREES

    def factor(self, unit: str) -> float | None:
        """Return the factor of a unit, which may name a hemisphere, as "degrees west" does."""
        unit = unit if unit in self.units else unit.removeprefix("in")
        if unit in self.units or not self.hemispheres:
            return self.units.get(unit)
        unit = direction_letters(unit).lower()
        if unit and unit[-1].upper() in self.hemispheres and unit[:-1] in ("", *self.units):
            sign = -1 if unit[-1].upper() == self.hemispheres[1] else 1
            return sign * self.units.get(unit[:-1], 1.0)
        return None


@dataclass(frozen=True)
class ColumnMatch:
    """A match says which columns of a table hold one quantity."""

    position: int
    factor: float | None = None
    """This is the factor of the unit that the header states, if it states one."""
    subdivisions: tuple[int, ...] = ()
    """These columns hold an angle's minutes and seconds."""
    hemisphere: int | None = None

    @property
    def positions(self) -> list[int]:
        return [i for i in (self.position, *self.subdivisions, self.hemisphere) if i is not None]


def words(heading: str) -> list[str]:
    """Split a heading into words. A per cent sign is a unit, unless it starts a comment."""
    return re.findall(r"[^\W_]+", plain(heading).lstrip("% ").lower().replace("%", " percent"))


def locate(column: Column, header: Sequence[str]) -> list[ColumnMatch]:
    """Return the best matches. Our own unit goes before others, so a table may give both."""
    joined = ["".join(words(heading)) for heading in header]
    for names in (column.headings, *((name,) for name in column.fallbacks)):
        places = {
            i: ColumnMatch(i, factor)
            for name in names
            for i, text in enumerate(joined)
            if text.startswith(name)
            and ((factor := column.factor(text[len(name) :])) or text == name)
            if not (text == f"{name}s" and f"{name}m" in joined)  # Here s means seconds, not south.
        }.values()
        if places:
            return [place for place in places if place.factor in (None, 1)] or list(places)
    return []


def name_column(
    column: Column, header: Sequence[str], cells: Cells, best: ColumnMatch
) -> ColumnMatch:
    """Choose the first column of names in which none is repeated, or else keep the best match."""
    for name in (*column.headings, *column.fallbacks, *column.codes):
        for place in locate(Column((name,)), header):
            names = [cell for cell in cells[place.position] if cell]
            if len(set(names)) == len(names) and (names or place == best):
                return place
    return best


def with_angle_parts(
    column: Column, place: ColumnMatch, header: Sequence[str], cells: Cells
) -> ColumnMatch:
    """Add the columns that hold an angle's minutes, seconds and hemisphere, if there are any."""
    # Empty columns give nothing. pandas numbers headings that are repeated, as in "min.1".
    joined = {
        i: direction_letters("".join(words(heading))).lower().rstrip("12")
        for i, heading in enumerate(header)
        if i != place.position and any(cells[i])
    }
    own = f"(gps)?({'|'.join(column.headings)})"

    def named(pattern: str) -> list[int]:
        either = f"{own}({pattern})|({pattern}){own}"
        return [i for i, text in joined.items() if re.fullmatch(either, text)]

    def part(pattern: str, after: int) -> list[int]:
        """Find a heading such as "lat_min" anywhere, or a bare "min" next to the part before."""
        follows = re.fullmatch(pattern, joined.get(after + 1, ""))
        return [after + 1] if follows else named(pattern)[:1]

    minutes = part(_MINUTES, place.position)
    seconds = part(_SECONDS, minutes[0]) if minutes else []
    if minutes and not seconds and (heading := joined[minutes[0]]).endswith(("m", "min")):
        # Alone, these may mean metres or a minimum.
        is_other = heading == "m" or not column.hemispheres or named("max")
        if is_other or (
            heading.endswith("m") and any(abs(decimal(m)) >= 60 for m in cells[minutes[0]])
        ):
            minutes = []
    if minutes and not _minutes_are_redundant(cells[place.position], cells[minutes[0]]):
        place = replace(place, subdivisions=(*minutes, *seconds))
    if not (letters := column.hemispheres):
        return place
    pair = f"({_LETTERS[letters]})(indicator)?"
    certain = named(f"{_HEMISPHERE}|sign|{_LETTERS['NS']}|{_LETTERS['EW']}")
    certain += [i for i, text in joined.items() if re.fullmatch(pair, text)]
    shared = [i for i, text in joined.items() if re.fullmatch(_HEMISPHERE, text)]
    unheaded = [i for i, text in joined.items() if i == max(place.positions) + 1 and not header[i]]
    for i in (*named("dir|direction|ref"), *shared, *unheaded):
        if any(set(hemisphere_in(cell, "")) & set(letters) for cell in cells[i]):
            certain.append(i)
    # A column of hemispheres that cannot be read must be refused, and not passed over.
    certain += [i for i in shared if not any(hemisphere_in(cell, "") for cell in cells[i])]
    return replace(place, hemisphere=certain[0]) if certain else place


def _minutes_are_redundant(degrees: Sequence[str], minutes: Sequence[str]) -> bool:
    """Tell whether the degrees are decimal ones, which the minutes beside them only repeat."""
    fractional = [decimal(plain(each)) % 1 > 0 for each in degrees]
    pairs = zip(fractional, minutes, strict=True)
    return any(fractional) and all(
        has or not abs(decimal(plain(minute))) > 0 for has, minute in pairs
    )


def hemisphere_in(cell: str, letters: str) -> str:
    """Return the letters of a cell such as "S", "south" or "SW", or "" if it is something else."""
    text = direction_letters(plain(cell)).upper()
    if letters and text in _SIGNS:
        return letters[_SIGNS[text]]
    text = re.sub(r"[ ./-]", "", text)
    return text if re.fullmatch("[NS]?[EWO]?", text) else ""


def check_unused_columns(
    columns: Mapping[str, Column],
    places: Mapping[str, ColumnMatch],
    header: Sequence[str],
    cells: Cells,
    unused: Sequence[int],
) -> None:
    """Refuse a column that is not used, but whose cells look like a part of a coordinate."""
    minutes: list[int | None] = []
    for name, place in places.items():
        column, after = columns[name], max(place.positions) + 1
        for i in unused:
            factors = {column.units.get(cell.lower()) for cell in cells[i]} - {None}
            if "unit" in header[i].lower() and factors - {place.factor or 1.0}:
                raise InputError(
                    f"the column {header[i]!r} may give the unit of {name}. Write the unit in "
                    "the heading or beside each number, and remove that column."
                )
        if not column.is_angle:
            continue
        related = [
            i
            for i in unused
            if i == after or "".join(words(header[i])).startswith(column.headings)
            if not _ERRORS.search(header[i].lower()) and not locate(column, [header[i]])
        ]
        is_whole = all(decimal(cell) % 1 == 0 for cell in cells[place.position])
        parts = [i for i in related if all(0 <= decimal(cell) < 100 for cell in cells[i])]
        parts = [i for i in parts if i not in minutes]
        minutes.append(parts[0] if parts and is_whole and not place.subdivisions[1:] else None)
        for i in unused if column.hemispheres and place.hemisphere is None else ():
            is_short = all(len(cell) < 2 for cell in cells[i])
            if (is_short or i in related) and _changes_a_sign(
                cells[i], cells[place.position], column
            ):
                raise InputError(
                    f"the column {column_name(header, i)} may give the hemisphere of {name}. If "
                    f"so, call it {'/'.join(column.hemispheres)} and write these letters. If not, "
                    "remove it."
                )
    # Minutes have like headings for all angles, in whichever language.
    endings = {re.sub(r"[\W\d]", "", header[i])[-2:] for i in minutes if i is not None}
    if None not in minutes and len(endings) == 1:
        names = listed([column_name(header, i) for i in minutes if i is not None])
        raise InputError(
            f"the columns {names} may hold the minutes or seconds of the angles. If so, put each "
            "after its angle and call it minutes or seconds. If not, remove them."
        )


def _changes_a_sign(cells: Sequence[str], angles: Sequence[str], column: Column) -> bool:
    """Tell whether all cells are hemispheres, and one would make a positive angle negative."""
    negative = ("S",) if column.hemispheres == "NS" else ("W", "O")  # Ouest, but also Ost.
    if any(
        hemisphere_in(cell, "") not in (column.hemispheres[0], *negative) for cell in cells if cell
    ):
        return False
    return any(
        hemisphere_in(cell, "") in negative and not plain(angle).startswith("-")
        for cell, angle in zip(cells, angles, strict=True)
    )


def check_absent(
    path: object, line: int, name: str, column: Column, unused: Mapping[str, Sequence[str]]
) -> None:
    """Refuse or name the columns of numbers that may hold a quantity which no heading gives.

    Parameters
    ----------
    unused
        This holds the cells of each column that is not used, by its heading.
    """
    numeric = [heading for heading, cells in unused.items() if any(map(_NUMBER.fullmatch, cells))]
    for heading in numeric:
        first, *rest = words(heading) or [""]
        if first in (*column.headings, *column.fallbacks) and not _QUALIFIERS.search("".join(rest)):
            raise InputError(
                f"{path}, line {line}: the unit of the column {heading!r} is not known. Convert "
                f"it and call it {name} or, if it is something else, give it another name."
            )
    if numeric:
        question = f"If {listed(list(map(repr, numeric)))} holds it, call that {name}."
        note_on(path, f"no column gives {name}, so it is 0. {question}", line)


def column_name(header: Sequence[str], position: int) -> str:
    """Return how a message names a column: by its heading, or else by its number."""
    return repr(header[position]) if header[position] else f"{position + 1} (no heading)"
