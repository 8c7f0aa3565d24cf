"""Float ambiguities and their covariance are read from array files, JSON or text.

Array files and JSON name their contents. Text is a grid of numbers that may have titles, comments,
and labels on its rows and columns. Unlike a table of `sweep.inputs.tables`, it has no known
headings, so its layout is inferred from its shape, labels and symmetry. Where both parts have
labels, the covariance is put into the order of the ambiguities.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep.arrays import FloatArray
from sweep.errors import InputError, naming
from sweep.inputs.array_files import NPY_START, read_arrays, read_npy
from sweep.inputs.matrices import checked_array, checked_covariance, checked_rows
from sweep.inputs.notes import listed, note, note_on, note_unused, note_unused_lines
from sweep.inputs.numbers import plain, ungrouped
from sweep.inputs.text import FilePath, read_bytes, read_text

# Each array may have our name, or that of LAMBDA 4.0, of LAMBDA 3.0 or of the papers.
NAMES = {
    "float_ambiguities": ("float_ambiguities", "a_hat", "ahat", "a_float", "afloat", "a"),
    "covariance": ("covariance", "Qa_hat", "Qahat", "Qaa", "Qa", "Q"),
    "parameters": ("parameters", "b_hat", "bhat", "b"),
    "parameter_covariance": ("parameter_covariance", "Qb_hat", "Qbhat", "Qbb", "Qb"),
    "cross_covariance": ("cross_covariance", "Qba_hat", "Qbahat", "Qba"),
}
_KNOWN_NAMES = [name for names in NAMES.values() for name in names]
_REQUIRED = ("float_ambiguities", "covariance")
_JSON_KEY = re.compile(r"""["']\w+["']\s*:\s*[-\d\[{]""")
_JSON_COMMENT = re.compile(r"(?m)^[ \t]*(//|#|%|```).*|^[ \t]*/\*(?s:.*?)\*/")
_BINARY_STARTS = (b"PK", b"MATLAB", b"\x89HDF", NPY_START, b"Octave-1-", b"# Created by Octave")
_UNICODE_STARTS = (b"\xff\xfe", b"\xfe\xff")

# A spreadsheet's #N/A or #REF! is no comment.
_COMMENT = re.compile(r"(?:%|//|#(?!n/a|[a-z/0]+[!?]))(.*)")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|[-+]?(nan|inf)")
_MISSING = re.compile(r"#.*|n/?a|null|none|[-?]+")
_VECTOR_NAME = re.compile(r"(a_?hat|a_?float|a|floats?|float[ _]ambiguities):?")
_INDEX_NAME = re.compile(r"prn|sv|sat|satellite|id|index|label")
_TOTAL = re.compile(r"(total|sum|mean|average):?")

Labels = tuple[str, ...]
"""Labels are in lower case. An axis that only has row or column numbers has no labels."""


@dataclass(frozen=True)
class _Matrix:
    """A matrix may have labels on its rows, on its columns or on both."""

    values: FloatArray
    rows: Labels = ()
    columns: Labels = ()

    @property
    def transposed(self) -> "_Matrix":
        return _Matrix(self.values.T, self.columns, self.rows)


class _Line(NamedTuple):
    """A line of text is either a row of numbers, with its label and heading, or a title."""

    number: int
    label: str
    cells: list[str]
    """These are the numbers of a row, or the words of a heading."""
    heading: "_Line | None" = None


def read_float_solution(
    path: FilePath, covariance_path: FilePath | None = None, encoding: str | None = None
) -> dict[str, Any]:
    """Return the arguments of `resolve_ambiguities`. The covariance may have its own file."""
    if covariance_path is None:
        found = _contents(path, None, encoding)
    else:
        covariance = _contents(covariance_path, "covariance", encoding)["covariance"]
        length = len(np.atleast_2d(covariance.values))
        found = _contents(path, "float_ambiguities", encoding, length) | {"covariance": covariance}
    arrays: dict[str, Any] = {name: each.values for name, each in found.items()}
    with naming(covariance_path or path):
        matrix = np.atleast_2d(_aligned_covariance(found["float_ambiguities"], found["covariance"]))
        n = len(checked_covariance(matrix, "the covariance"))
    with naming(path):
        floats = checked_rows(arrays["float_ambiguities"], "the float ambiguity vector", n)
    floats = floats[0] if floats.shape == (1, n) else floats
    if "parameters" in arrays and floats.ndim == 1:
        arrays["parameters"] = np.ravel(arrays["parameters"])
    return arrays | {"float_ambiguities": floats, "covariance": matrix}


def _contents(
    path: FilePath, only: str | None, encoding: str | None, length: int | None = None
) -> dict[str, _Matrix]:
    """Read the arrays of one file, whose format is told from its first bytes.

    `only` names the single array that is expected, if the solution is in two files. `length` is the
    number of ambiguities, if the covariance has already shown it.
    """
    required = (only,) if only else _REQUIRED
    start = b"" if Path(path).is_dir() else read_bytes(path)[:200]
    if start.startswith(NPY_START) and (array := read_npy(path)).dtype.names is None:
        with naming(path):
            whole = _Matrix(np.atleast_2d(checked_array(array, "the array")))
        if whole.values.ndim > 2 or not whole.values.size:
            raise InputError(f"{path}: the array has shape {array.shape}, but must be a matrix.")
        return (
            {only: whole}
            if only
            else dict(zip(_REQUIRED, _floats_and_covariance(path, whole), strict=True))
        )
    if (
        not start
        or start.startswith(_BINARY_STARTS)
        or (b"\0" in start[:4] and not _is_utf16(start))
    ):
        return _by_our_names(path, read_arrays(path, [], _KNOWN_NAMES), required)
    text = read_text(path, encoding)
    bare = _JSON_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    if bare.lstrip().startswith("{") or _JSON_KEY.search(bare):
        lines = zip(text.split("\n"), bare.split("\n"), strict=True)
        note_unused_lines(path, {i: old for i, (old, new) in enumerate(lines, 1) if old != new})
        content = _json(path, bare)
        note_unused(path, "key", [repr(key) for key in content if key not in _KNOWN_NAMES])
        return _by_our_names(path, content, required)
    if only:
        return {only: _matrix_in_text(path, text, length)}
    return dict(zip(_REQUIRED, _solution_in_text(path, text), strict=True))


def _json(path: FilePath, text: str) -> dict[str, Any]:
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        extra_comma = re.search(r",\s*[\]}]\Z", text[: error.pos + 1])
        cause = "a comma stands before a closing bracket" if extra_comma else error.msg
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {cause}.") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path}: the JSON is nested too deeply, or a number is too long."
        ) from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: the JSON must be one object, with a_hat and Qa_hat.")
    return content


def _is_utf16(start: bytes) -> bool:
    return start.startswith(_UNICODE_STARTS) or b"\0\0" not in start


def _by_our_names(
    path: FilePath, given: dict[str, Any], required: tuple[str, ...]
) -> dict[str, _Matrix]:
    """Return the arrays under our names. Those of the parameters are kept only if all are there."""
    found = {}
    for ours, names in NAMES.items():
        present = [name for name in names if name in given]
        if present[1:]:
            note(f"{path} has {' and '.join(present)}. The {ours} are taken from {present[0]}.")
        if present:
            with naming(path):
                found[ours] = _Matrix(checked_array(given[present[0]], present[0]))
        elif ours in required:
            raise InputError(f"{path} has no {ours}: no array is called {', '.join(names)}.")
    others = found.keys() - _REQUIRED
    if others and len(others) < len(NAMES) - len(_REQUIRED):
        lacking = min(NAMES.keys() - _REQUIRED - others)
        note(f"{path} has no {lacking} ({NAMES[lacking][1]}), so no parameters are fixed.")
        return {name: found[name] for name in found.keys() - others}
    return found


def _matrix_in_text(path: FilePath, text: str, length: int | None = None) -> _Matrix:
    """Return the one matrix of a text: a covariance, or float vectors of this `length`."""
    rows, unused = _rows(path, text, length)
    matrix = _block(path, rows, unused)
    note_unused_lines(path, unused)
    return matrix


def _solution_in_text(path: FilePath, text: str) -> tuple[_Matrix, _Matrix]:
    """Return the float vectors, and the covariance that is below, above or beside them."""
    rows, unused = _rows(path, text, None)
    singles = [row for row in rows if len(row.cells) == 1]
    if 1 < len(singles) == len(rows) / 2:  # The text has a column vector and a matrix.
        others = [row for row in rows if len(row.cells) > 1]
        found = _block(path, singles, unused), _block(path, others, unused)
    else:
        found = _floats_and_covariance(path, _block(path, rows, unused), rows[0].heading)
    note_unused_lines(path, unused)
    return found


def _rows(path: FilePath, text: str, length: int | None) -> tuple[list[_Line], dict[int, str]]:
    """Return the rows of numbers, each with the last heading that fits it, and the other lines."""
    written = text.split("\n")
    whole = [plain(line).lower() for line in written]
    bare = [_COMMENT.sub("", line).strip() for line in whole]
    decimal_comma = _has_decimal_commas(bare, length)
    rows: list[_Line] = []
    titles: list[_Line] = []
    for number, (line, full) in enumerate(zip(bare, whole, strict=True), start=1):
        cells = _cells(line or _COMMENT.sub(r"\1", full), decimal_comma)
        words = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
        if not line or len(words) == len(cells):
            titles += [_Line(number, "", cells)] if cells else []
        elif bad := _bad_cell(cells, words):
            raise InputError(f"{path}, line {number}: {bad!r} is not a number.")
        elif cells[: len(words)] == words:
            rows.append(_Line(number, " ".join(words), cells[len(words) :]))
        else:
            titles.append(_Line(number, "", cells))
    rows = _without_numbering(path, rows, titles, whole, length)
    rows = _without_titles(path, rows, titles)
    if not rows:
        raise InputError(f"{path}: found no line that holds only numbers.")
    titles.sort(key=lambda title: title.number)
    unused = {title.number: written[title.number - 1].strip() for title in titles}
    return [row._replace(heading=_heading(row, titles)) for row in rows], unused


def _cells(line: str, decimal_comma: bool) -> list[str]:
    """Split a line. A label may hold spaces if something else separates the cells."""
    line = line.rpartition("=")[2]
    grouped = r'(?:^|(?<=[;\t"]))[-+]?\d[\d,.\' ]*[.,]\d+(?=[;\t"]|$)'
    if re.search(r'[;\t"]', line) and "[" not in line:
        line = re.sub(grouped, lambda match: ungrouped(match[0]), line)
    if decimal_comma:
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    fields = [field for each in re.split(r'[,;|\t"\[\]]', line) if (field := each.strip())]
    if not fields[1:]:
        return fields[0].split() if fields else []
    return [
        cell
        for field in fields
        for cell in (field.split() if _NUMBER.fullmatch(field.split()[0]) else [field])
    ]


def _has_decimal_commas(lines: Sequence[str], length: int | None) -> bool:
    """Tell whether commas are decimal: something else separates numbers, and none has a point."""
    numeric = [line for line in lines if re.match(r'["\s]*[-+]?[\d.]', line)]
    if any("." in re.sub(r"\.(?=\d{3},\d+(?![\d.]))", "", line) for line in numeric):
        return False
    spaced = r'\d,\d+(e.?\d+)?("\s*,|"?[\s;]+)"?[-+]?\d|[;\t]"?[-+]?\d[\d.]*,\d|"[-+]?\d+,\d+"'
    if any(re.search(spaced, line) for line in lines):
        return True
    single = r"[-+]?\d+(,\d+)?"
    return len(numeric) == length and all(re.fullmatch(single, line) for line in numeric)


def _bad_cell(cells: list[str], words: list[str]) -> str:
    """Return the word that spoils a row of numbers, or "" if the words are a label or a title."""
    if words and words[0] != cells[0]:
        return words[0]
    decimals = sum("." in cell and cell not in words for cell in cells)
    if cells[: len(words)] != words:
        return words[-1] if decimals >= len(cells) / 3 else ""
    bad = (word for word in words if _MISSING.fullmatch(word) or re.search(r" -?\d+\.\d+$", word))
    return next(bad, "")


def _heading(row: _Line, titles: Sequence[_Line]) -> _Line | None:
    """Return the last heading above a row that has a word for each number. Units are no heading."""
    width = len(row.cells)
    for title in reversed(titles):
        fits = len(title.cells) in (width, width + bool(row.label))
        if title.number < row.number and fits and (width == 1 or len(set(title.cells)) > 1):
            return title._replace(cells=title.cells[-width:])
    return None


def _without_numbering(
    path: FilePath, rows: list[_Line], titles: list[_Line], lines: list[str], length: int | None
) -> list[_Line]:
    """Take labels that are whole numbers, such as pandas' 0, 1, 2, out of the data."""
    if len(rows) < 2:
        return rows
    indented = {i for i, line in enumerate(lines, start=1) if re.match(r' *("")? *[,;\t]', line)}
    if _is_numbered_heading(rows[0], rows[1:], indented, length):
        titles.append(rows[0])
        rows = rows[1:]
    elif rows[0].cells[1:] and _counts_from(rows[0].cells, 1):
        note_on(path, "1, 2, … are read as data. Remove any heading.", rows[0].number)
    index = [row.cells[0] for row in rows]
    if any(row.label or len(row.cells) < 2 or not row.cells[0].isdigit() for row in rows):
        return rows
    above = [title for title in titles if title.number < rows[0].number][-1:]
    is_headed = any(
        _INDEX_NAME.fullmatch(title.cells[0])
        or sorted(title.cells) == sorted(index)
        or (title.number in indented and len(title.cells) == len(rows[0].cells) - 1)
        for title in above
    )
    if is_headed or (index[1:] and _counts_from(index, 0)):
        note_unused(path, "column", ["1 (row numbers)"] * _counts_from(index, 0))
        return [row._replace(label=row.cells[0], cells=row.cells[1:]) for row in rows]
    if index[1:] and _counts_from(index, 1):
        note_on(path, "the first column, 1, 2, …, is read as data. If it numbers rows, remove it.")
    return rows


def _is_numbered_heading(
    first: _Line, rest: list[_Line], indented: set[int], length: int | None
) -> bool:
    """Tell whether the first row labels the columns.

    `indented` holds the numbers of the lines that start with an empty cell.
    """
    if not all(cell.isdigit() for cell in first.cells):
        return False
    if first.number in indented and rest[0].number not in indented:
        return True
    index = [row.label or row.cells[0] for row in rest]
    if sorted(index) == sorted(first.cells) and len(rest[0].cells) > len(first.cells):
        return True
    is_one_too_many = len(first.cells) > 1 or len(rest) == length
    has_other_floats = len(rest) > len(first.cells) > 1 and "." in rest[0].cells[-1]
    return not first.label and (
        (_counts_from(first.cells, 0) and is_one_too_many)
        or (_counts_from(first.cells, 1) and has_other_floats)
    )


def _without_titles(path: FilePath, rows: list[_Line], titles: list[_Line]) -> list[_Line]:
    """Decide whether a line such as "epoch 12" is a title, or a row with a label."""
    unlabelled = {len(row.cells) for row in rows if not row.label}
    labelled = [row for row in rows if row.label]
    widest = max((len(row.cells) for row in rows), default=0)
    if len(labelled) >= widest >= len(rows) - len(labelled) and rows and rows[-1].label:
        unlabelled = set()  # A labelled covariance follows floats that have no label.
    full = [row for row in labelled if len(row.cells) == widest]
    kept = []
    for row in rows:
        if not row.label or _VECTOR_NAME.fullmatch(row.label):
            is_data = True
        elif unlabelled:
            is_data = False
            if len(row.label.split()) + len(row.cells) == max(unlabelled):
                raise InputError(f"{path}, line {row.number}: {row.label!r} is not a number.")
        else:
            is_early = bool(full) and row.number < full[0].number and len(row.cells) == 1
            is_data = not _TOTAL.fullmatch(row.label) and (
                not is_early or any(row.label == each.label for each in full)
            )
        if is_data:
            kept.append(row)
        else:
            titles.append(_Line(row.number, "", [*row.label.split(), *row.cells]))
    return kept


def _block(path: FilePath, rows: Sequence[_Line], unused: dict[int, str]) -> _Matrix:
    """Join rows into a matrix in the order of the first heading, and take headings off `unused`."""
    widest = max(rows, key=lambda row: len(row.cells))
    columns: Labels = ()
    values, row_labels = [], []
    for row in rows:
        if len(row.cells) != len(widest.cells):
            raise InputError(
                f"{path}, line {row.number}: it has {len(row.cells)} numbers, but line "
                f"{widest.number} has {len(widest.cells)}."
            )
        label = row.label
        numbers = [float(cell.replace("d", "e")) for cell in row.cells]
        if not np.isfinite(numbers).all():
            raise InputError(f"{path}, line {row.number}: the row holds NaN or infinity.")
        if row.heading and (row.label or len(numbers) > 1):
            if not (_counts_from(row.heading.cells, 0) or _counts_from(row.heading.cells, 1)):
                unused.pop(row.heading.number, None)
            labels = _labels(row.heading.cells)
            columns = columns or labels
            with naming(f"{path}, line {row.heading.number}"):
                order = (
                    _order(labels, columns, "this heading", "the first") if numbers[1:] else None
                )
            numbers = [numbers[i] for i in order] if order else numbers
            block = [each.number for each in rows if each.heading == row.heading] if order else []
            if len(block) == len(labels) > 0:  # A square block's rows follow its own heading.
                label = label or labels[block.index(row.number)]
        values.append(numbers)
        row_labels.append(label)
    return _Matrix(np.array(values), _labels(row_labels) if any(row_labels) else (), columns)


def _counts_from(cells: Sequence[str], start: int) -> bool:
    """Tell whether the cells are consecutive whole numbers from `start` on."""
    return list(cells) == [str(start + i) for i in range(len(cells))]


def _labels(cells: Sequence[str]) -> Labels:
    return () if _counts_from(cells, 0) else tuple(cells)


def _floats_and_covariance(
    path: FilePath, whole: _Matrix, heading: _Line | None = None
) -> tuple[_Matrix, _Matrix]:
    """Find the covariance by its labels or else by its symmetry. The other rows are the vectors."""
    tall = whole if len(whole.values) >= whole.values.shape[1] else whole.transposed
    count, n = tall.values.shape
    if count == n:
        under = f", under the heading in line {heading.number}" if heading else ""
        raise InputError(
            f"{path} has {n} rows of {n} numbers{under}. It needs the float ambiguities in one "
            "more row, or give them and the covariance as two files."
        )
    if n == 1 and count > 2:
        raise InputError(
            f"{path} has one row or column of {count} numbers. It needs a covariance too, with "
            "each row on a line, or give the float ambiguities and the covariance as two files."
        )
    keys = _keys(tall.columns)
    named = [i for i, label in enumerate(tall.rows) if _key(label) in keys]
    choices = [named] if len(named) == n else [list(range(count - n, count)), list(range(n))]
    for own in choices:
        floats = _Matrix(np.delete(tall.values, own, axis=0), columns=tall.columns)
        labels = tuple(tall.rows[i] for i in own) if tall.rows else ()
        covariance = _Matrix(tall.values[own], labels if all(labels) else (), tall.columns)
        if own is named or np.allclose(covariance.values, covariance.values.T, rtol=1e-4, atol=0):
            return floats, covariance
    raise InputError(f"{path}: neither its first nor its last {n} × {n} numbers are symmetric.")


def _aligned_covariance(floats: _Matrix, covariance: _Matrix) -> FloatArray:
    """Return the covariance in the order of the float ambiguities, if both have labels."""
    matrix, rows, columns = covariance.values, covariance.rows, covariance.columns
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
        return matrix
    unmoved = list(range(len(matrix)))
    by_rows = _order(columns, rows, "the covariance's columns", "its rows") or unmoved
    is_column = floats.values.shape == (len(matrix), 1)
    if not is_column and rows and _keys(floats.rows) == _keys(rows):
        raise InputError(
            "the float ambiguities have several columns. Keep only that of the values."
        )
    wanted = floats.rows if is_column else floats.columns
    if not wanted and by_rows != unmoved:
        raise InputError(
            "the labels of the covariance's rows and columns are in different orders, and the "
            "float ambiguities have none. Label them too."
        )
    order = _order(rows or columns, wanted, "the covariance", "the float ambiguities") or unmoved
    if order != unmoved or by_rows != unmoved:
        note(f"The covariance is put in the order of the labels {_shown(wanted)}.", warn=False)
    return np.asarray(matrix[:, by_rows][np.ix_(order, order)])


def _order(labels: Labels, wanted: Labels, whose: str, others: str) -> list[int] | None:
    """Return where each wanted label stands, or None if the entries go by their positions."""
    if not labels or not wanted or labels == wanted:
        return None
    own = [_key(label) for label in labels]
    if _keys(labels) == _keys(wanted) and len(set(own)) == len(own):
        return [own.index(_key(label)) for label in wanted]
    cause = f"the labels of {whose} ({_shown(labels)}) are not those of {others} ({_shown(wanted)})"
    if set(own) & set(_keys(wanted)) or (_name_satellites(labels) and _name_satellites(wanted)):
        raise InputError(f"{cause}. Give each ambiguity the same label, of its own, everywhere.")
    note(f"Entries are matched by position, as {cause}.")
    return None


def _key(label: str) -> str:
    """Ignore punctuation, which R and MATLAB change in a column's name but not in a row's."""
    return re.sub(r"[\W_]+", ".", label).strip(".")


def _keys(labels: Labels) -> list[str]:
    return sorted(map(_key, labels))


def _shown(labels: Labels) -> str:
    return listed([label.upper() for label in labels], 6)


def _name_satellites(labels: Labels) -> bool:
    """Tell whether these name satellites, unlike the words of a title or "a1, a2, a3"."""
    numbers = [re.sub(r"\D", "", label) for label in labels]
    return all(numbers) and not (_counts_from(numbers, 0) or _counts_from(numbers, 1))
