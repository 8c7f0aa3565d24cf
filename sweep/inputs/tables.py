"""CSV tables as spreadsheets and people save them."""

import csv
import io
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from sweep.errors import InputError
from sweep.inputs.headings import Column, Place, check_unread, locate
from sweep.inputs.notes import listed
from sweep.inputs.text import FilePath, read_text

_SEPARATORS = ",;\t|"
_LINES_ABOVE_HEADER = 20


@dataclass(frozen=True)
class Row:
    """One row of a table, by our own column names, and where it stands in its file."""

    place: str
    cells: Mapping[str, str]
    factors: Mapping[str, float]
    """From the unit in each column's heading to ours."""

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def number(self, column: str, signs: str = "") -> float:
        """A cell as a finite number in our unit.

        Parameters
        ----------
        signs
            The letters that may stand for plus and minus, such as "NS" for a latitude.
        """
        written = self.cells[column]
        text = written.upper().replace("\N{MINUS SIGN}", "-").replace(",", ".").replace("°", "")
        factor = 1.0
        bare = text.strip(signs + " ")
        if signs and len(text.replace(" ", "")) == len(bare) + 1 and not bare.startswith("-"):
            text, factor = bare, -1.0 if signs[1] in text.replace(bare, "") else 1.0
        try:
            value = factor * float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or "_" in text:
            raise self.error(f"{column} is {written!r}, which is not a decimal number.")
        return value * self.factors[column]


def read_rows(
    path: FilePath, columns: Mapping[str, Column], encoding: str | None = None
) -> list[Row]:
    """The rows under a table's header. Other columns, titles and empty rows are passed over.

    Parameters
    ----------
    columns
        By our name for each. The cells of one that is missing are empty.
    """
    text = read_text(path, encoding)
    required = [name for name, column in columns.items() if column.required]
    nearest = ""
    for separator in _SEPARATORS:
        records = _records(text, separator, path)
        for _, (line, header) in zip(range(_LINES_ABOVE_HEADER), records, strict=False):
            found = {name: locate(column, header) for name, column in columns.items()}
            if missing := [name for name in required if not found[name]]:
                if any(found.values()) and len(header) > 1 and not nearest:
                    nearest = f" Line {line} has {listed(list(map(repr, header)))}, but no "
                    nearest += f"{missing[0]} by a name and unit that are known."
                continue
            body = [(number, cells + [""] * len(header)) for number, cells in records]
            if not body:
                raise InputError(f"{path}: there are no rows under the header.")
            _check_columns(f"{path}, line {line}", columns, found, header, body)
            return [_row(f"{path}, line {number}", cells, header, found) for number, cells in body]
    raise InputError(f"{path}: found no header with the columns {','.join(required)}.{nearest}")


def _check_columns(
    place: str,
    columns: Mapping[str, Column],
    found: Mapping[str, list[Place]],
    header: list[str],
    body: list[tuple[int, list[str]]],
) -> None:
    taken = {each.position for places in found.values() for each in places}
    unread = {
        heading: [cells[i] for _, cells in body]
        for i, heading in enumerate(header)
        if i not in taken and (i or heading)  # pandas saves its index first, with no heading.
    }
    for name, places in found.items():
        if len(places) > 1:
            raise InputError(f"{place}: more than one column gives {name}.")
        if not places and columns[name].units:
            check_unread(place, name, columns[name], unread)


def _records(text: str, separator: str, path: FilePath) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from None


def _row(place: str, cells: list[str], header: list[str], found: Mapping[str, list[Place]]) -> Row:
    width = max(i for i, heading in enumerate(header) if heading) + 1
    if any(cells[width:]):
        raise InputError(
            f"{place}: the row has more cells than the header. "
            "Quote any name or decimal comma that holds the separator."
        )
    texts = {name: cells[at[0].position] if at else "" for name, at in found.items()}
    return Row(place, texts, {name: at[0].factor for name, at in found.items() if at})
