"""This module reads one signal's code and phase from the rows of an observation file.

A field is a number in the format F14.3, and then a digit each for loss of lock and for strength.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.numerics.jit import kernel
from sweep.rinex.records import OLD_LINE_WIDTH, Record
from sweep.rinex.tracking import Columns, Signal, TrackingSchedule, code_layout, layout
from sweep.sky.signals import wavelength_m

LOST_LOCK, HALF_CYCLE, NO_DIGIT = 1, 2, 16
NUMBERS = 100
"""Every satellite's number is less than this."""

_WIDTH, _VALUE, _POINT = 16, 14, 10
_SPACE, _PLUS, _MINUS, _DOT, _ZERO = b" +-.0"
_FLAGS = np.array([NO_DIGIT * bool(chr(each).strip()) for each in range(256)])
_FLAGS[_ZERO : _ZERO + 10] = range(10)
_RECORDS_EACH = 256

_Text = NDArray[np.uint8]


class FieldTable:
    """A table has the rows of some records that follow each other under one header.

    For each row, `epochs` gives the index of its record, and `numbers` its satellite without the
    system's letter. `systems` lists the rows of each system that has any.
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
        """Mark the rows in which one of these fields seems to have a value, without reading it."""
        return _has(self._text, self._bounds, rows, np.array(columns))

    def is_tracked(self, rows: IntArray, columns: Columns) -> BoolArray:
        return self.has(rows, columns.phases) & self.has(rows, columns.codes)

    def first_values(
        self, rows: IntArray, columns: list[int]
    ) -> tuple[FloatArray, IntArray, IntArray]:
        """Return each row's first value among these columns, with its column and lock flag.

        0 stands for no value, which may be written as a blank. A number out of its place is NaN, as
        its row has lost or gained a character, perhaps a digit.
        """
        return _first_values(self._text, self._bounds, rows, np.array(columns))

    def place(self, row: int) -> tuple[str, int]:
        """Return the row's satellite, and its first line."""
        record, own = self._record_of(row)
        return record.satellites[own], record.lines[own]

    def fault(self, row: int, column: int, in_flag: bool) -> tuple[int, str]:
        """Return the line of a field that cannot be read, and what is wrong with it."""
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


def tables(records: Iterable[Record]) -> Iterator[FieldTable]:
    for _, alike in itertools.groupby(records, key=lambda record: record.header):
        while some := list(itertools.islice(alike, _RECORDS_EACH)):
            yield FieldTable(some)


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
    """Read a number in the format F14.3. Return 0 for an empty field, and NaN for a broken one."""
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


# A ratio is taken once the codes of pairs of satellites have advanced this far from each other.
# It is wrong if it is off by so much, beyond the noise, and alike so many times in a row.
_FEWEST_SATELLITES = 4
_ADVANCE_M = 1500.0
_BEYOND_NOISE_M = 150.0
_WRONG = 0.005
_ALIKE = 0.002
_TIMES = 3


class PhaseRate:
    """This checks that a signal's phase has the band and the scale that its file says.

    Between two satellites, phase in metres must advance as code does. The nearest two bands,
    BeiDou's B1I and B1C, are 0.9% apart, and noise does not give the same wrong ratio time after
    time.
    """

    def __init__(self, wavelength_m: float) -> None:
        self._wavelength_m = wavelength_m
        self._start = np.full((NUMBERS, 2), np.nan)
        """The advances count from this code and phase of each satellite."""
        self._ratios = np.full(_TIMES, np.nan)

    def first_wrong(
        self, epochs: IntArray, numbers: IntArray, code_m: FloatArray, cycles: FloatArray
    ) -> tuple[int, float] | None:
        """Take the next readings in order. Return the epoch and ratio of a wrong rate, if any."""
        phase_m = cycles * self._wavelength_m
        epoch, ratio = _first_wrong(epochs, numbers, code_m, phase_m, self._start, self._ratios)
        return None if epoch < 0 else (epoch, ratio)


@kernel
def _first_wrong(
    epochs: IntArray,
    numbers: IntArray,
    code: FloatArray,
    phase: FloatArray,
    start: FloatArray,
    ratios: FloatArray,
) -> tuple[int, float]:
    advances = np.zeros((NUMBERS, 2))
    first = count = 0
    for i in range(len(epochs)):
        if not np.isnan(start[numbers[i], 0]):
            _insert(
                advances, count, code[i] - start[numbers[i], 0], phase[i] - start[numbers[i], 1]
            )
            count += 1
        if i + 1 < len(epochs) and epochs[i + 1] == epochs[i]:
            continue
        if count < _FEWEST_SATELLITES or _compare_advances(advances, count, ratios):
            alike = 0
            for each in ratios:
                alike += abs(each - ratios[0]) <= _ALIKE * abs(ratios[0])
            if alike == _TIMES:
                return epochs[i], ratios[0]
            start.fill(np.nan)
            for k in range(first, i + 1):
                start[numbers[k], 0] = code[k]
                start[numbers[k], 1] = phase[k]
        first = i + 1
        count = 0
    return -1, np.nan


@kernel
def _compare_advances(advances: FloatArray, count: int, ratios: FloatArray) -> bool:
    """Keep the wrong ratios in a row, the latest first. Return False if it is too early to tell."""
    pairs = count // 2
    quotients = np.zeros((pairs, 2))
    misses = np.zeros((pairs, 2))
    for k in range(pairs):
        code = advances[count - pairs + k, 0] - advances[k, 0]
        phase = advances[count - pairs + k, 1] - advances[k, 1]
        if code < _ADVANCE_M:
            return False
        _insert(quotients, k, phase / code, phase)
        _insert(misses, k, abs(phase - code), phase)
    low, high = (pairs - 1) // 2, pairs // 2
    ratio = (quotients[low, 0] + quotients[high, 0]) / 2
    if abs(ratio - 1) < _WRONG:
        ratios.fill(np.nan)
        return True
    if (misses[low, 0] + misses[high, 0]) / 2 < _BEYOND_NOISE_M:
        return False
    for k in range(_TIMES - 1, 0, -1):
        ratios[k] = ratios[k - 1]
    ratios[0] = ratio
    return True


@kernel
def _insert(pairs: FloatArray, count: int, key: float, value: float) -> None:
    """Insert a pair among the first `count` pairs, and keep them sorted."""
    while count and (pairs[count - 1, 0], pairs[count - 1, 1]) > (key, value):
        pairs[count, 0] = pairs[count - 1, 0]
        pairs[count, 1] = pairs[count - 1, 1]
        count -= 1
    pairs[count, 0] = key
    pairs[count, 1] = value


class RecordCounts(NamedTuple):
    """Each array has a value for each record of a table."""

    used: BoolArray
    epochs: IntArray
    """This many records were used before it."""
    failures: IntArray
    """The power has failed this many times up to it."""


@dataclass(eq=False)
class Readings:
    """The arrays have a value for each of a table's `rows`, and 0 where there is none to use."""

    rows: IntArray
    code_m: FloatArray
    cycles: FloatArray
    lost_lock: BoolArray
    faults: list[tuple[int, int, bool]] = field(default_factory=list)
    """Each unreadable field is given by its row, its column, and whether its flag is at fault."""
    losses: list[tuple[int, str]] = field(default_factory=list)
    """The phases of these rows are left out for another cause."""
    wrong_rate: tuple[int, float] | None = None
    """This is the first record where the phase does not advance as the code, and their ratio."""


class SignalReader:
    """This reads one signal, and follows whether each phase goes on from its last value."""

    def __init__(self, signal: Signal, schedule: TrackingSchedule) -> None:
        self._signal = signal
        self._schedule = schedule
        self._rate = PhaseRate(wavelength_m(*signal))
        self.channels = [(f"{signal[0]}{number:02d}", signal[1]) for number in range(NUMBERS)]
        self._sources: dict[object, int] = {}
        """This numbers each tracking code, type and equipment that a phase has come from."""
        self._last = np.full((NUMBERS, 2), -1)
        """This has each satellite's source and count of power failures at its last reading."""

    def read(self, table: FieldTable, counts: RecordCounts) -> Readings:
        rows = table.systems.get(self._signal[0], np.empty(0, np.int64))
        found = Readings(rows, np.zeros(len(rows)), np.zeros(len(rows)), np.zeros(len(rows), bool))
        epochs, numbers = table.epochs[rows], table.numbers[rows]
        sources = np.full(len(rows), -1)
        tracking = layout(table.header).get(self._signal, {})
        for code, part in self._schedule.parts(counts.epochs[epochs]):
            lacking = rows[part]
            if code in tracking:
                lacking = self._read_part(table, code, tracking[code], found, sources, part)
            if len(lacking) and tracking.keys() - {code}:
                others = np.any([table.is_tracked(lacking, each) for each in tracking.values()], 0)
                cause = f"is read from {code}, but some have only another tracking code"
                found.losses += [(row, cause) for row in lacking[others].tolist()]

        used = counts.used[epochs]
        found.lost_lock |= _changed(numbers, sources, counts.failures[epochs], used, self._last)
        sound = np.flatnonzero(used & (sources >= 0))
        found.wrong_rate = self._rate.first_wrong(
            epochs[sound], numbers[sound], found.code_m[sound], found.cycles[sound]
        )
        lone = np.flatnonzero(sources < 0)
        if len(lone) and (columns := code_layout(table.header).get(self._signal)):
            codes, places, _ = table.first_values(rows[lone], columns)
            found.code_m[lone] = np.where(np.isnan(codes), 0, codes / self._scales(table)[places])
        return found

    def _read_part(
        self,
        table: FieldTable,
        code: str,
        columns: Columns,
        found: Readings,
        sources: IntArray,
        part: slice,
    ) -> IntArray:
        """Fill `found` and `sources`, and return the rows that lack this tracking code."""
        header = table.header
        types = header.types(self._signal[0])
        rows = found.rows[part]
        phases, phase_columns, flags = table.first_values(rows, columns.phases)
        codes, code_columns, _ = table.first_values(rows, columns.codes)
        unreadable = np.isnan(phases + codes) | (flags == NO_DIGIT)
        for i in np.flatnonzero(unreadable).tolist():
            in_flag = flags[i] == NO_DIGIT and not np.isnan(phases[i])
            column = phase_columns[i] if in_flag or np.isnan(phases[i]) else code_columns[i]
            found.faults.append((int(rows[i]), int(column), bool(in_flag)))
        whole = ~unreadable & (phases * codes != 0)

        # In RINEX 2 the flag means the opposite of what the header declares.
        halved = flags & HALF_CYCLE != 0
        source_of = np.zeros(len(types), np.int64)
        for column in columns.phases:
            source = (code, types[column], frozenset(header.setup.items()))
            source_of[column] = self._sources.setdefault(source, len(self._sources))
            if header.declares_half_cycles:
                declared = [
                    header.has_half_cycles(name, types[column]) for name, _ in self.channels
                ]
                halved ^= (phase_columns == column) & np.array(declared)[table.numbers[rows]]
        halved &= whole
        found.losses += [(row, "may be off by half a cycle") for row in rows[halved].tolist()]

        sound = whole & ~halved
        scales = self._scales(table)
        found.code_m[part] = np.where(sound, codes / scales[code_columns], 0)
        found.cycles[part] = np.where(sound, phases / scales[phase_columns], 0)
        found.lost_lock[part] = unreadable | halved | (flags & LOST_LOCK != 0)
        sources[part] = np.where(sound, source_of[phase_columns], -1)
        return np.asarray(rows[~(whole | unreadable)])

    def _scales(self, table: FieldTable) -> IntArray:
        system = self._signal[0]
        return np.array([table.header.scale(system, name) for name in table.header.types(system)])


@kernel
def _changed(
    numbers: IntArray, sources: IntArray, failures: IntArray, used: BoolArray, last: IntArray
) -> BoolArray:
    """Mark the phases whose source has changed or lost power since their last reading."""
    changed = np.zeros(len(numbers), np.bool_)
    for i, number in enumerate(numbers):
        if sources[i] < 0:
            continue
        if last[number, 0] >= 0:
            changed[i] = last[number, 0] != sources[i] or last[number, 1] != failures[i]
        if used[i]:
            last[number, 0] = sources[i]
            last[number, 1] = failures[i]
    return changed
