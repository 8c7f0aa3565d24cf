"""One signal's code and phase in the rows of a RINEX observation file."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.jit import kernel
from sweep.rtk.phase_rates import PhaseRate
from sweep.rtk.rinex_fields import HALF_CYCLE, LOST_LOCK, NO_DIGIT, NUMBERS, Table
from sweep.rtk.tracking import Columns, Schedule, Signal, code_layout, layout
from sweep.sky.signals import wavelength_m


class Counts(NamedTuple):
    """For each record of a table."""

    used: BoolArray
    epochs: IntArray
    """How many were used before it."""
    failures: IntArray
    """How often the power has failed up to it."""


@dataclass(eq=False)
class Readings:
    """The arrays have a value for each of a table's `rows`, and 0 where there is none to use."""

    rows: IntArray
    code_m: FloatArray
    cycles: FloatArray
    lost_lock: BoolArray
    faults: list[tuple[int, int, bool]] = field(default_factory=list)
    """The row and column of each field that cannot be read, and whether its flag is at fault."""
    losses: list[tuple[int, str]] = field(default_factory=list)
    """The rows whose phase is left out for another cause."""
    wrong_rate: tuple[int, float] | None = None
    """The first record at which the phase is seen not to advance as the code, and their ratio."""


class SignalReader:
    """Follows whether each phase goes on from its last value."""

    def __init__(self, signal: Signal, schedule: Schedule) -> None:
        self._signal = signal
        self._schedule = schedule
        self._rate = PhaseRate(wavelength_m(*signal))
        self.channels = [(f"{signal[0]}{number:02d}", signal[1]) for number in range(NUMBERS)]
        self._sources: dict[object, int] = {}
        """A number for each tracking code, type and equipment that a phase has come from."""
        self._last = np.full((NUMBERS, 2), -1)
        """Each satellite's source, and the failures of power, when it was last read."""

    def read(self, table: Table, counts: Counts) -> Readings:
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
        table: Table,
        code: str,
        columns: Columns,
        found: Readings,
        sources: IntArray,
        part: slice,
    ) -> IntArray:
        """Fills `found` and `sources`. Returns the rows that do not have this tracking code."""
        header = table.header
        types = header.types(self._signal[0])
        rows = found.rows[part]
        phases, phase_columns, flags = table.first_values(rows, columns.phases)
        codes, code_columns, _ = table.first_values(rows, columns.codes)
        spoilt = np.isnan(phases + codes) | (flags == NO_DIGIT)
        for i in np.flatnonzero(spoilt).tolist():
            in_flag = flags[i] == NO_DIGIT and not np.isnan(phases[i])
            column = phase_columns[i] if in_flag or np.isnan(phases[i]) else code_columns[i]
            found.faults.append((int(rows[i]), int(column), bool(in_flag)))
        whole = ~spoilt & (phases * codes != 0)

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
        found.lost_lock[part] = spoilt | halved | (flags & LOST_LOCK != 0)
        sources[part] = np.where(sound, source_of[phase_columns], -1)
        return np.asarray(rows[~(whole | spoilt)])

    def _scales(self, table: Table) -> IntArray:
        system = self._signal[0]
        return np.array([table.header.scale(system, name) for name in table.header.types(system)])


@kernel
def _changed(
    numbers: IntArray, sources: IntArray, failures: IntArray, used: BoolArray, last: IntArray
) -> BoolArray:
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
