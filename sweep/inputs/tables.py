"""Tables are read as spreadsheets and people save them.

The separator and the header are found by the headings that the caller expects. Titles, comments and
totals are skipped, and a row of units is applied. Each column and row is either used or named in a
warning.
"""

import csv
import io
import math
import re
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from sweep.errors import InputError, naming
from sweep.inputs import headings, numbers
from sweep.inputs.headings import Column, ColumnMatch
from sweep.inputs.notes import listed, note_on, note_unused, note_unused_lines
from sweep.inputs.text import FilePath, read_text

_SPACES = " "
SEPARATORS = (",", ";", "\t", "|", _SPACES)
TOO_MANY_CELLS = (
    "the row has more cells than the header. "
    "Quote any name or decimal comma that holds the separator."
)
_LINES_ABOVE_HEADER = 100
# A unit in brackets belongs to the heading before it.
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^()\[\]]*[)\]](?!\S))?)')
# Neither a spreadsheet's #N/A or #REF!, nor a name such as #12, is a comment.
_COMMENT = re.compile(r"%|//|#(?!N/A|[A-Z/0]+[!?]| ?\d+$)")
_SUMMARY = re.compile(
    r"((grand|sub)[ -]?)?totals?|sum|summe|gesamt|totaa?le?|somme|suma|итого|合计|合計"
    r"|mean|average|avg|mittelwert|moyenne|median|min(imum)?|max(imum)?|count|std|stdev",
    re.IGNORECASE,
)
_LONGER_SUMMARY = re.compile(r"(totals?|sum|average|mean)\b.*", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"-?\d{1,9}(\.\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?!\d|[.,eE])")


class _Record(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class _Layout:
    """The layout holds what all rows of a table share."""

    columns: Mapping[str, Column]
    places: Mapping[str, ColumnMatch]
    unused: Mapping[str, int]
    body: Sequence[_Record]

    @cached_property
    def decimal_marks(self) -> set[str]:
        """Return the decimal marks of those numbers in which they cannot be thousands marks."""
        return {
            match[1]
            for name, place in self.places.items()
            for cell in (record.cells[place.position] for record in self.body)
            if self.columns[name].is_angle or not _MAYBE_THOUSANDS.match(cell)
            if self.columns[name].units and (match := re.search(r"([.,])\d+\D*$", cell))
        }


@dataclass(frozen=True)
class Row:
    """A row holds its cells by our own column names, and knows where it stands in its file."""

    place: str
    cells: Mapping[str, str]
    _written: Sequence[str]
    _layout: _Layout

    @property
    def unused(self) -> dict[str, str]:
        """Return the cells of the unused columns, by the names that messages give the columns."""
        return {name: self._written[i] for name, i in self._layout.unused.items()}

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def number(self, column: str) -> float:
        """Return a quantity in our unit, with all its parts, or refuse it."""
        place = self._layout.places[column]
        parts = [self._written[i] for i in place.positions]
        is_simple = self._layout.columns[column].is_angle and place.factor in (None, 1)
        if is_simple and not parts[1:] and _PLAIN_NUMBER.fullmatch(parts[0]):
            return float(parts[0])
        try:
            return self._number(
                self._layout.columns[column], place, list(map(numbers.plain, parts))
            )
        except InputError as error:
            raise self.error(f"{column} is {' '.join(parts).strip()!r}, {error}") from None

    def _number(self, column: Column, place: ColumnMatch, parts: list[str]) -> float:
        """Convert a quantity's cells. An error's message continues the sentence of `number`."""
        beside = parts.pop() if place.hemisphere is not None else None
        text = (
            " ".join(part.rstrip("°'\"") or "0" for part in parts) if any(parts[1:]) else parts[0]
        )
        letter = ""
        if column.hemispheres:
            text, letter = numbers.without_hemisphere(text, column.hemispheres)
        degrees = numbers.sexagesimal(text) if column.is_angle else None
        if degrees is None:
            value, unit = numbers.with_unit(re.sub(r"°(?=[.,]\d)", "", text))
        else:
            value, unit = degrees, "deg"
        if math.isnan(value) or not parts[0] or (any(parts[1:]) and degrees is None):
            others = ", nor degrees and minutes" * bool(column.is_angle and parts[0])
            raise InputError(f"which is not a decimal number{others}.")
        match = _MAYBE_THOUSANDS.match(text) if column.units and not column.is_angle else None
        if match and match[1] not in (self._layout.decimal_marks or "."):
            raise InputError(f"where {match[1]!r} may mark thousands or decimals.")
        factor = abs(place.factor or 1.0)
        if unit:
            if unit not in column.units:
                raise InputError("which is not a decimal number in a known unit.")
            if place.factor and column.units[unit] != factor:
                raise InputError("but the header gives another unit.")
            factor = column.units[unit]
        return _signed(value * factor, column.hemispheres, place, letter, beside)


def _signed(
    value: float, letters: str, place: ColumnMatch, letter: str, beside: str | None
) -> float:
    """Apply the hemisphere that the cell, a column beside it or the heading gives."""
    negative = math.copysign(1, value) < 0
    given = {letter} - {""}
    if (place.factor or 1) < 0:
        given.add(letters[1])
    if negative and given:
        raise InputError("which has both a minus sign and a hemisphere. Keep one of them.")
    if beside is not None:
        own = set(headings.hemisphere_in(beside, letters)) & set(letters)
        if not own and (beside or (value > 0 and not given)):
            raise InputError(f"but its hemisphere must be {letters[0]} or {letters[1]}.")
        given |= own | ({letters[1]} if value < 0 else set())
    if len(given) > 1:
        raise InputError("which gives both hemispheres.")
    return -abs(value) if given and given == {letters[1]} else value


def read_rows(
    path: FilePath, columns: Mapping[str, Column], encoding: str | None = None
) -> list[Row]:
    """Return the rows of data under a table's header. A warning names all that is not used.

    Parameters
    ----------
    columns
        These columns are read, under our name for each. A missing one has empty cells.
    """
    text = read_text(path, encoding)
    separator, start = _find_header(text, columns, path)
    records = list(_records(text, separator, path))
    header, top = records[start].cells, f"{path}, line {records[start].line}"
    found = {name: headings.locate(column, header) for name, column in columns.items()}
    places = {name: each[0] for name, each in found.items() if each}
    for name, each in found.items():
        if each[1:] and not columns[name].codes:
            both = listed([headings.column_name(header, place.position) for place in each])
            raise InputError(f"{top}: more than one column gives {name}: {both}. Keep one.")

    skipped = records[:start]
    body: list[_Record] = []
    for record in records[start + 1 :]:
        (skipped if _is_remark(record.cells, header) else body).append(record)
    if body and _holds_units(body[0].cells, columns, places):
        units = body.pop(0)
        with naming(f"{path}, line {units.line}"):
            header, places = _with_units(units.cells, header, columns, places)
    body = [_filled(record, len(header), separator) for record in body]
    summaries = _summary_lines(path, body, columns, places)
    skipped += [record for record in body if record.line in summaries]
    body = [record for record in body if record.line not in summaries]
    if not body:
        raise InputError(f"{path}: there are no rows under the header.")
    for record in body:
        if cause := _row_problem(record.cells, header, separator):
            raise InputError(f"{path}, line {record.line}: {cause}")

    layout = _layout(path, records[start].line, header, body, columns, places)
    lines = {record.line: " ".join(filter(None, record.cells)) for record in skipped}
    note_unused(path, "column", list(layout.unused))
    note_unused_lines(path, lines)
    blank = dict.fromkeys(columns, "")
    return [
        Row(
            f"{path}, line {line}",
            blank | {name: cells[place.position] for name, place in layout.places.items()},
            cells,
            layout,
        )
        for line, cells in body
    ]


def _find_header(text: str, columns: Mapping[str, Column], path: FilePath) -> tuple[str, int]:
    """Return the separator, and how many records stand above the header."""
    required = [name for name, column in columns.items() if column.required]
    nearest, most = "", 0
    for separator in SEPARATORS:
        if separator == _SPACES and most > 1:  # A title that has the right words is no header.
            break
        records = list(islice(_records(text, separator, path), _LINES_ABOVE_HEADER))
        for i, (line, header) in enumerate(records):
            found = [name for name, column in columns.items() if headings.locate(column, header)]
            missing = [name for name in required if name not in found]
            if not missing and not _precedes_header(records[i : i + 2], columns, required):
                return separator, i
            if missing and len(header) > 1 and len(found) > most:
                nearest = f" Line {line} has {listed(list(map(repr, header)))}, but no "
                nearest += f"{missing[0]} by a name and unit that are known."
                most = len(found)
    advice = nearest or " Name the columns in a line above the numbers."
    raise InputError(f"{path}: found no header with the columns {','.join(required)}.{advice}")


def _precedes_header(
    records: Sequence[_Record], columns: Mapping[str, Column], required: Sequence[str]
) -> bool:
    """Tell whether the first record only describes the columns, and the second is the header."""
    return (
        len(records) > 1
        and records[0].cells != records[1].cells
        and all(headings.locate(columns[name], records[1].cells) for name in required)
    )


def _records(text: str, separator: str, path: FilePath) -> Iterator[_Record]:
    """Yield the cells of each row that has any, with the line on which it starts."""
    if separator == _SPACES:
        for line, row in enumerate(io.StringIO(text), start=1):
            cells = [quoted or bare for quoted, bare in _SPACED_CELL.findall(row)]
            if cells[1:] and cells[0] in ("#", "%", "//"):
                cells[:2] = [f"{cells[0]} {cells[1]}"]
            if cells:
                yield _Record(line, cells)
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any(cells):
                yield _Record(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Is a quotation mark left open?") from None


def _is_remark(cells: list[str], header: list[str]) -> bool:
    """Tell whether a row is a comment, a ruled line, or the header again."""
    has_content = any(re.search(r"[^\W_]", cell) for cell in cells)
    return bool(_COMMENT.match(cells[0])) or not has_content or cells == header


def _holds_units(
    cells: list[str], columns: Mapping[str, Column], places: Mapping[str, ColumnMatch]
) -> bool:
    """Tell whether a row gives the units of the numeric columns in place of numbers."""
    own = [
        (columns[name], cells[place.position])
        for name, place in places.items()
        if columns[name].units and place.position < len(cells)
    ]
    has_digits = any(re.search(r"\d", cell) for _, cell in own)
    return not has_digits and any(column.factor(_unit_in(cell)) for column, cell in own)


def _unit_in(cell: str) -> str:
    return "".join(headings.words(cell)) or "deg" * ("°" in numbers.plain(cell))


def _with_units(
    units: list[str],
    header: list[str],
    columns: Mapping[str, Column],
    places: Mapping[str, ColumnMatch],
) -> tuple[list[str], dict[str, ColumnMatch]]:
    """Apply a row of units. Under an empty heading, a unit such as "min" becomes the heading."""
    units = units + [""] * len(header)
    stated = dict(places)
    for name, place in places.items():
        if columns[name].units and (unit := _unit_in(units[place.position])):
            factor = columns[name].factor(unit)
            if factor is None or place.factor not in (None, factor):
                cause = "is not known" if factor is None else "is not the one in its heading"
                raise InputError(f"the unit {units[place.position]!r} of {name} {cause}.")
            stated[name] = replace(place, factor=factor)
    return [heading or unit for heading, unit in zip(header, units, strict=False)], stated


def _filled(record: _Record, width: int, separator: str) -> _Record:
    """Add the empty cells at the end of a row. With spaces as separators, any may be missing."""
    if separator != _SPACES:
        record.cells.extend([""] * (width - len(record.cells)))
    return record


def _row_problem(cells: list[str], header: list[str], separator: str) -> str:
    """Return why a row does not fit under the header, or ""."""
    if separator == _SPACES and len(cells) != len(header):
        return (
            f"the row has {len(cells)} cells between spaces, but the header has {len(header)}. "
            "Fill every cell and quote any that holds a space, or separate them with commas."
        )
    for cell in cells:
        if "\n" in cell and re.search(rf"\n.*\d *{re.escape(separator)} *-?\d", cell):
            return "a quotation mark is left open, so the next rows run into this one."
    if any(cells[len(header) :]):
        return TOO_MANY_CELLS
    if cells[0] and not any(cells[1:]) and math.isnan(numbers.decimal(cells[0])):
        return (
            f"the row holds only {cells[0][:60]!r}. Separate its cells as in the header or, if it "
            "is a remark, start it with #."
        )
    return ""


def _summary_lines(
    path: FilePath,
    body: Sequence[_Record],
    columns: Mapping[str, Column],
    places: Mapping[str, ColumnMatch],
) -> set[int]:
    """Find the rows of totals or means. One that may also be data is kept, with a warning."""
    numeric = {
        place.position: columns[name] for name, place in places.items() if columns[name].units
    }
    texts = {0, *(place.position for place in places.values())}
    lines: set[int] = set()
    for k, (line, cells) in enumerate(body):
        labels = [cell for i, cell in enumerate(cells) if i in texts and cell]
        labelled = any(_SUMMARY.fullmatch(cell.rstrip(":. ")) for cell in labels)
        labelled |= k >= len(body) - 3 and any(map(_LONGER_SUMMARY.fullmatch, labels))
        if not numeric or not (labelled or k == len(body) - 1 >= 3):
            continue
        own = {i: cells[i] if i < len(cells) else "" for i in numeric}
        above = [record.cells for record in body[:k] if record.line not in lines]
        agree = [
            _summarises(cell, [row[i] for row in above if i < len(row)], labelled)
            for i, cell in own.items()
            if re.search(r"\d", cell)
        ]
        lacks = any(numeric[i].required and not re.search(r"\d", cell) for i, cell in own.items())
        has_lost_name = not cells[0] and all(row[0] for row in above)
        is_certain = lacks or any(re.match("(?i)sub|grand", label) for label in labels)
        if (labelled and (is_certain or all(agree))) or (has_lost_name and agree and all(agree)):
            lines.add(line)
        elif labelled or (agree[1:] and all(agree)):
            note_on(path, "the row is used, but looks like a total. If so, remove it.", line)
    return lines


def _summarises(cell: str, above: Sequence[str], labelled: bool) -> bool:
    """Tell whether a cell is the sum of those above it or, with a label, another statistic."""
    values = [numbers.with_unit(numbers.plain(each))[0] for each in above]
    values = [value for value in values if not math.isnan(value)]
    if len(values) < 2:
        return False
    results = [math.fsum(values)]
    if labelled:
        others = (statistics.fmean, statistics.median, statistics.stdev, min, max, len)
        results += [statistic(values) for statistic in others]
    decimals = len(match[1]) if (match := re.search(r"[.,](\d+)\D*$", cell)) else 0
    value = numbers.with_unit(numbers.plain(cell))[0]
    return any(abs(value - result) <= 0.5 * 10**-decimals + 1e-9 for result in results)


def _layout(
    path: FilePath,
    header_line: int,
    header: list[str],
    body: Sequence[_Record],
    columns: Mapping[str, Column],
    found: Mapping[str, ColumnMatch],
) -> _Layout:
    """Decide by their cells what the columns hold, and check those that are left over."""
    cells = [[record.cells[i] for record in body] for i in range(len(header))]
    places = dict(found)
    for name, place in found.items():
        if columns[name].codes:
            places[name] = headings.name_column(columns[name], header, cells, place)
        elif columns[name].is_angle:
            places[name] = headings.with_angle_parts(columns[name], place, header, cells)
    taken = {i for place in places.values() for i in place.positions}
    unused = [
        i for i, heading in enumerate(header) if i not in taken and (heading or any(cells[i]))
    ]
    with naming(f"{path}, line {header_line}"):
        headings.check_unused_columns(columns, places, header, cells, unused)
        if unused and unused[-1] > max(*taken, *(i for i, text in enumerate(header) if text)):
            line = next(record.line for record in body if record.cells[unused[-1]])
            raise InputError(
                f"column {unused[-1] + 1} has no heading, so line {line} has more cells than the "
                "header. Give it one, or quote any name or decimal comma that holds the separator."
            )
    for name, column in columns.items():
        if name not in places and column.units:
            # The first column has no heading where pandas saved its index.
            headed = {header[i]: cells[i] for i in unused if i or header[i]}
            headings.check_absent(path, header_line, name, column, headed)
    return _Layout(columns, places, {headings.column_name(header, i): i for i in unused}, body)
