"""The fields in a satellite's row: F14.3, then a digit each for loss of lock and for strength."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.jit import kernel
from sweep.rtk.rinex_records import OLD_LINE_WIDTH, Record
from sweep.rtk.tracking import Columns

LOST_LOCK, HALF_CYCLE, NO_DIGIT = 1, 2, 16
NUMBERS = 100
"""A satellite's number is less."""

_WIDTH, _VALUE, _POINT = 16, 14, 10
_SPACE, _PLUS, _MINUS, _DOT, _ZERO = b" +-.0"
_FLAGS = np.array([NO_DIGIT * bool(chr(each).strip()) for each in range(256)])
_FLAGS[_ZERO : _ZERO + 10] = range(10)
_RECORDS_EACH = 256

_Text = NDArray[np.uint8]


class Table:
    """The rows of some records that follow each other under one header.

    Attributes
    ----------
    epochs
        For each row, the place of its record.
    numbers
        Each row's satellite, without the letter of its system.
    systems
        The rows of each system that has any.
    """

    def __init__(self, records: list[Record]) -> None:
        self.records = records
        self.header = records[0].header
        counts = [len(each.rows) for each in records]
        self.epochs = np.repeat(np.arange(len(records)), counts)
        self._first_rows = [0, *itertools.accumulate(counts)]
        names = "".join(["".join(each.satellites) for each in records])
        letters, tens, ones = _bytes(names).reshape(-1, 3).T.astype(np.int64)
        self.numbers = 10 * (tens - _ZERO) + ones - _ZERO
        self.systems = {each: np.flatnonzero(letters == ord(each)) for each in set(names[::3])}
        rows = list(itertools.chain.from_iterable(each.rows for each in records))
        self._text = _bytes("".join(rows))
        self._bounds = np.cumsum([0, *map(len, rows)])

    def has(self, rows: IntArray, columns: list[int]) -> BoolArray:
        """Whether any of these fields seems to have a value, without reading the numbers."""
        return _has(self._text, self._bounds, rows, np.array(columns))

    def is_tracked(self, rows: IntArray, columns: Columns) -> BoolArray:
        return self.has(rows, columns.phases) & self.has(rows, columns.codes)

    def first_values(
        self, rows: IntArray, columns: list[int]
    ) -> tuple[FloatArray, IntArray, IntArray]:
        """With their columns and lock flags. 0 stands for none, which may be written as a blank.

        A number out of its place is NaN: its row has lost or gained a character, perhaps a digit.
        """
        return _first_values(self._text, self._bounds, rows, np.array(columns))

    def place(self, row: int) -> tuple[str, int]:
        """The row's satellite, and its first line."""
        record, own = self._record_of(row)
        return record.satellites[own], record.lines[own]

    def fault(self, row: int, column: int, in_flag: bool) -> tuple[int, str]:
        """The line of a field that cannot be read, and what is wrong with it."""
        record, own = self._record_of(row)
        field = record.rows[own][_WIDTH * column : _WIDTH * (column + 1)]
        cause = (
            f"{field[_VALUE]!r} for its loss of lock"
            if in_flag
            else f"{field[:_VALUE].strip()!r}, which is not a whole observation"
        )
        below = column * _WIDTH // OLD_LINE_WIDTH if self.header.version < 3 else 0
        return record.lines[own] + below, f"{record.satellites[own]} has {cause}"

    def _record_of(self, row: int) -> tuple[Record, int]:
        epoch = self.epochs[row]
        return self.records[epoch], row - self._first_rows[epoch]


def tables(records: Iterable[Record]) -> Iterator[Table]:
    for _, alike in itertools.groupby(records, key=lambda record: record.header):
        while some := list(itertools.islice(alike, _RECORDS_EACH)):
            yield Table(some)


def _bytes(text: str) -> _Text:
    return np.frombuffer(text.encode("latin-1", "replace"), np.uint8)


@kernel
def _has(text: _Text, bounds: IntArray, rows: IntArray, columns: IntArray) -> BoolArray:
    found = np.zeros(len(rows), np.bool_)
    for i in range(len(rows)):
        for column in columns:
            start = bounds[rows[i]] + _WIDTH * column
            end = min(start + _VALUE, bounds[rows[i] + 1])
            if start + _POINT < end and text[start + _POINT] == _DOT:
                for k in range(end - 1, start - 1, -1):
                    if not (_is_filler(text[k]) or text[k] == _MINUS):
                        found[i] = True
                        break
    return found


@kernel
def _first_values(
    text: _Text, bounds: IntArray, rows: IntArray, columns: IntArray
) -> tuple[FloatArray, IntArray, IntArray]:
    values = np.zeros(len(rows))
    found = np.zeros(len(rows), np.int64)
    flags = np.zeros(len(rows), np.int64)
    for i in range(len(rows)):
        first, end = bounds[rows[i]], bounds[rows[i] + 1]
        found[i] = columns[0]
        for column in columns:
            start = first + _WIDTH * column
            value = _value(text, start, min(start + _VALUE, end))
            if value != 0:
                values[i] = value
                found[i] = column
                break
        digit = first + _WIDTH * found[i] + _VALUE
        if digit < end:
            flags[i] = _FLAGS[text[digit]]
    return values, found, flags


@kernel
def _value(text: _Text, start: int, end: int) -> float:
    """Blanks, a sign, digits, a point and three digits. Or 0 for blanks, zeros and points."""
    first = start
    while first < end and text[first] == _SPACE:
        first += 1
    whole = end - start == _VALUE and text[start + _POINT] == _DOT
    empty = True
    thousandths = 0
    for k in range(first, end):
        empty &= _is_filler(text[k])
        if _ZERO <= text[k] < _ZERO + 10:
            thousandths = 10 * thousandths + text[k] - _ZERO
        elif k != start + _POINT:
            whole &= k == first and (text[k] == _PLUS) | (text[k] == _MINUS)
    if not whole:
        return 0.0 if empty else np.nan
    return (-thousandths if text[first] == _MINUS else thousandths) / 1000


@kernel
def _is_filler(character: int) -> bool:
    return (character == _SPACE) | (character == _ZERO) | (character == _DOT)
