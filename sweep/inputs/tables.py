"""CSV tables as spreadsheets and people save them."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from sweep.errors import InputError
from sweep.inputs.text import FilePath, read_text

_SEPARATORS = ",;\t|"
_LINES_ABOVE_HEADER = 20


@dataclass(frozen=True)
class Row:
    """One row of a table, by our own column names, and where it stands in its file."""

    place: str
    cells: Mapping[str, str]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def number(self, column: str, signs: str = "") -> float:
        """A cell as a finite number.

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
        return value


def read_rows(
    path: FilePath, columns: Mapping[str, Collection[str]], optional: Collection[str] = ()
) -> list[Row]:
    """The rows under a table's header. Other columns, titles and empty rows are passed over.

    Parameters
    ----------
    columns
        Our name for each column, with the headings that mean it: in lower case, without a unit.
    optional
        The columns that may be missing. Their cells are then empty.
    """
    text = read_text(path)
    required = [name for name in columns if name not in optional]
    for separator in _SEPARATORS:
        records = _records(text, separator, path)
        for _, (line, header) in zip(range(_LINES_ABOVE_HEADER), records, strict=False):
            found = {
                name: [i for i, heading in enumerate(header) if _bare(heading) in headings]
                for name, headings in columns.items()
            }
            if not all(found[name] for name in required):
                continue
            for name, places in found.items():
                if len(places) > 1:
                    raise InputError(f"{path}, line {line}: more than one column gives {name}.")
            rows = [_row(f"{path}, line {n}", cells, header, found) for n, cells in records]
            if not rows:
                raise InputError(f"{path}: there are no rows under the header.")
            return rows
    raise InputError(f"{path}: found no header with the columns {','.join(required)}.")


def _records(text: str, separator: str, path: FilePath) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from None


def _bare(heading: str) -> str:
    """A heading without its unit: "Latitude (deg)" and "latitude_deg" are both "latitude"."""
    words = re.findall(r"[^\W_]+", heading.lower())
    return "".join(words[:-1] if words[-1:] in (["deg"], ["degrees"], ["m"]) else words)


def _row(place: str, cells: list[str], header: list[str], found: Mapping[str, list[int]]) -> Row:
    width = max(i for i, heading in enumerate(header) if heading) + 1
    if any(cells[width:]):
        raise InputError(
            f"{place}: the row has more cells than the header. "
            "Quote any name or decimal comma that holds the separator."
        )
    cells = cells + [""] * width
    return Row(place, {name: cells[at[0]] if at else "" for name, at in found.items()})
