"""This module reads the epochs of an observation file, and never holds a long file whole.

A first, quick pass surveys what the file really has. A second one reads the numbers.
"""

import copy
import itertools
import logging
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sweep.arrays import IntArray
from sweep.errors import InputError
from sweep.inputs.text import FilePath, SkippedRecords, line_error, stream_lines
from sweep.rinex.header import Header
from sweep.rinex.records import Record, Records
from sweep.rinex.signals import NUMBERS, FieldTable, Readings, RecordCounts, SignalReader, tables
from sweep.rinex.tracking import SIGNALS, Signal, TrackingSchedule, code_layout, layout

Channel = tuple[str, str]
"""A channel is a satellite and a signal."""


@dataclass(frozen=True, eq=False)
class Epoch:
    second: int
    """The seconds count from 1980-01-06, by the receiver's clock on the GPS time scale."""
    fraction: float
    readings: dict[Channel, tuple[float, float]]
    """Each channel has its code in metres and its phase in cycles."""
    lost_lock: set[Channel]
    codes: dict[Channel, float] = field(default_factory=dict)
    """These are the codes of the channels that have no usable phase."""

    def with_codes(self) -> dict[Channel, tuple[float, float]]:
        """Return the readings, and the lone codes with a phase of NaN."""
        if not self.codes:
            return self.readings
        return {each: (code, math.nan) for each, code in self.codes.items()} | self.readings

    @property
    def seconds(self) -> float:
        return self.second + self.fraction


@dataclass
class DroppedPhases:
    """This counts the phases that are left out for one cause, from the first `line` on."""

    line: int
    count: int = 0
    satellites: set[str] = field(default_factory=set)


class EpochReader:
    """This turns records into epochs. Its counts and notes go up to the last epoch that it gave."""

    def __init__(self, skipped: SkippedRecords, schedules: dict[Signal, TrackingSchedule]) -> None:
        self.skipped = skipped
        self.schedules = schedules
        self.readings = 0
        self.losses: dict[str, DroppedPhases] = {}
        self._signals = {key: SignalReader(key, schedule) for key, schedule in schedules.items()}
        self._channels = [each for reader in self._signals.values() for each in reader.channels]
        self._used = 0
        self._failures = 0

    def epochs(self, tables: Iterable[FieldTable]) -> Iterator[Epoch]:
        latest = Epoch(0, 0.0, {}, set())
        lost: set[Channel] = set()
        for table in tables:
            counts = self._counts(table, latest.seconds)
            found = {key: reader.read(table, counts) for key, reader in self._signals.items()}
            problems = _problems_by_record(table, found)
            for place, epoch in enumerate(self._epochs_of(table, list(found.values()))):
                record = table.records[place]
                if record.used:
                    for key, own in problems.get(place, {}).items():
                        self._report(table, place, ":".join(key), own)
                    self.readings += len(epoch.readings)
                    epoch.lost_lock.update(lost, epoch.readings if record.power_failed else ())
                    latest = epoch
                    lost = set()
                    yield epoch
                    continue
                lost |= epoch.lost_lock
                if epoch.seconds == latest.seconds:  # An overlap shows whether the phases agree.
                    for channel in epoch.readings.keys() & latest.readings:
                        agree = epoch.readings[channel][1] == latest.readings[channel][1]
                        (lost.discard if agree else lost.add)(channel)

    def _counts(self, table: FieldTable, latest_s: float) -> RecordCounts:
        rows = []
        for record in table.records:
            self._failures += record.power_failed and record.seconds != latest_s
            rows.append((record.used, self._used, self._failures))
            if record.used:
                self._used += 1
                latest_s = record.seconds
        used, epochs, failures = np.array(rows).T
        return RecordCounts(used > 0, epochs, failures)

    def _epochs_of(self, table: FieldTable, found: list[Readings]) -> Iterator[Epoch]:
        """Yield an epoch for each record, whether it is used or not."""
        if not found:
            yield from (Epoch(each.second, each.fraction, {}, set()) for each in table.records)
            return
        rows, code_m, cycles, lost_lock = (
            np.concatenate([getattr(each, name) for each in found])
            for name in ("rows", "code_m", "cycles", "lost_lock")
        )
        signals = np.repeat(np.arange(len(found)), [len(each.rows) for each in found])
        channels = NUMBERS * signals + table.numbers[rows]
        epochs = table.epochs[rows]
        order = np.argsort(epochs, kind="stable")
        whole, lone, lost = (
            order[chosen[order]]
            for chosen in (cycles != 0, (cycles == 0) & (code_m != 0), lost_lock)
        )

        def named(chosen: IntArray) -> Iterator[Channel]:
            return map(self._channels.__getitem__, channels[chosen].tolist())

        pairs = zip(code_m[whole].tolist(), cycles[whole].tolist(), strict=True)
        readings = zip(named(whole), pairs, strict=True)
        codes = zip(named(lone), code_m[lone].tolist(), strict=True)
        flagged = named(lost)
        sizes = (
            np.bincount(epochs[chosen], minlength=len(table.records)).tolist()
            for chosen in (whole, lost, lone)
        )
        for record, with_phase, with_flag, with_code in zip(table.records, *sizes, strict=True):
            yield Epoch(
                record.second,
                record.fraction,
                dict(itertools.islice(readings, with_phase)),
                set(itertools.islice(flagged, with_flag)),
                dict(itertools.islice(codes, with_code)),
            )

    def _report(
        self, table: FieldTable, place: int, signal: str, problems: "_RecordProblems"
    ) -> None:
        for fault in problems.faults:
            self.skipped.add(*table.fault(*fault))
        for row, cause in sorted(problems.losses):
            satellite, line = table.place(row)
            loss = self.losses.setdefault(f"{signal} {cause}", DroppedPhases(line))
            loss.count += 1
            loss.satellites.add(satellite)
        if problems.ratio is not None:
            raise line_error(
                self.skipped.path,
                table.records[place].line,
                f"the phase of {signal} advances {problems.ratio:.3f} times as fast as its code, "
                "so the header has a wrong band or scale factor. Mend it, or choose other "
                "--signals",
            )


@dataclass
class _RecordProblems:
    """These are the problems of a signal's `Readings` that lie in one record."""

    faults: list[tuple[int, int, bool]] = field(default_factory=list)
    losses: list[tuple[int, str]] = field(default_factory=list)
    ratio: float | None = None


def _problems_by_record(
    table: FieldTable, found: dict[Signal, Readings]
) -> dict[int, dict[Signal, _RecordProblems]]:
    problems: dict[int, dict[Signal, _RecordProblems]] = defaultdict(
        lambda: defaultdict(_RecordProblems)
    )
    for key, readings in found.items():
        for fault in readings.faults:
            problems[int(table.epochs[fault[0]])][key].faults.append(fault)
        for loss in readings.losses:
            problems[int(table.epochs[loss[0]])][key].losses.append(loss)
        if readings.wrong_rate:
            place, ratio = readings.wrong_rate
            problems[place][key].ratio = ratio
    return problems


log = logging.getLogger(__name__)

_MOST_ROWS_KEPT = 50_000  # They take about 30 MB.


class ObservationFile:
    """This surveys the file at once, and reads its epochs as they are asked for."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self.systems_seen: set[str] = set()
        self.positions_m: list[tuple[float, ...]] = []
        """These are the positions that the file's headers give."""
        self.minutes: dict[int, dict[Signal, float]] = {}
        """For each minute since 1980-01-06, this has each signal's mean number of satellites."""
        self.with_code: set[Signal] = set()
        """These signals have a code at some time, with or without a phase."""
        self.antennas: list[tuple[float, tuple[float, ...] | None]] = []
        """Each entry is a time, and the antenna's offset east, north and up from then on."""
        self._schedules: dict[Signal, TrackingSchedule] = defaultdict(TrackingSchedule)
        self._reader: EpochReader | None = None
        lines = stream_lines(path)
        self._kept: Iterator[str] | None = None
        if not Path(path).is_file():  # A pipe cannot be opened again.
            lines, self._kept = itertools.tee(lines)
        records = Records(path, lines)
        self.position_m = np.array(records.header.position_m)
        self.listed = set(layout(records.header))
        """A header names these signals."""
        self.moves = records.moves
        """From each of these lines on, the antenna is in another place."""
        self._tables: list[FieldTable] | None = []
        """A short file's tables are kept, so that it need not be parsed twice."""
        self._survey(records)
        self._count = len(records.times)
        self._notes = records.skipped.notes(self._count)
        if not self._count:
            raise InputError(f"{path}: the file has a header, but no epoch.")
        self.seconds = records.times
        self.span_s = (records.times[0], records.times[-1])
        if repeats := records.repeats:
            self._notes.append(
                self._warned(repeats[0], f"epochs are repeated ({len(repeats):,}), and used once")
            )

    def signals(self) -> dict[str, list[str]]:
        """Return the signals that have both code and phase, for each system that we can use."""
        held = {key for counts in self.minutes.values() for key, count in counts.items() if count}
        found = {s: [name for name in names if (s, name) in held] for s, names in SIGNALS.items()}
        return {system: names for system, names in found.items() if names}

    def epochs(self, signals: Mapping[str, Iterable[str]]) -> Iterator[Epoch]:
        """Yield the sound epochs in the order of time."""
        wanted = [(system, name) for system, names in signals.items() for name in names]
        self._reader = EpochReader(
            SkippedRecords(self.path), {key: self._schedules[key] for key in wanted}
        )
        if self._tables is not None:
            return self._reader.epochs(self._tables)
        lines = copy.copy(self._kept) if self._kept else stream_lines(self.path)
        # A receiver may have written more since the survey.
        return itertools.islice(self._reader.epochs(tables(Records(self.path, lines))), self._count)

    def notes(self) -> list[str]:
        """Return what was skipped up to the last epoch read. Call it once, as it also warns."""
        if self._reader is None:
            return self._notes
        notes = self._notes + self._reader.skipped.notes(self._reader.readings)
        for (system, signal), schedule in self._reader.schedules.items():
            if changes := schedule.changes[1:]:
                more = f", as at {len(changes) - 1:,} later changes" if changes[1:] else ""
                text = f"{system}:{signal} changes from {schedule.changes[0].code} to "
                text += f"{changes[0].code}, so its ambiguities start anew{more}"
                notes.append(self._warned(changes[0].line, text))
        for cause, loss in self._reader.losses.items():
            satellites = " ".join(sorted(loss.satellites))
            text = f"{cause}. Left out from here on, {loss.count:,} times in all: {satellites}"
            notes.append(self._warned(loss.line, text))
        return notes

    def _warned(self, line: int, text: str) -> str:
        note = f"{self.path}, line {line}: {text}."
        log.warning("%s", note)
        return note

    def _survey(self, records: Records) -> None:
        header = records.header
        readings: dict[int, Counter[Signal]] = defaultdict(Counter)
        epochs = Counter[int]()
        count = rows = 0
        for table in tables(records):
            rows += len(table.records) + len(table.epochs)
            if rows > _MOST_ROWS_KEPT:
                self._tables = None
            elif self._tables is not None:
                self._tables.append(table)
            used = [each for each in table.records if each.used]
            if not used:
                continue
            if not count or table.header is not header:
                if count and _marker(table.header) != _marker(header):
                    self.moves.append(used[0].line)
                header = table.header
                self._take_header(used[0])
            minutes = Counter(each.second // 60 for each in used)
            epochs.update(minutes)
            starts = np.cumsum([0, *minutes.values()])[:-1]
            lines = [each.line for each in used]
            for key, codes, counts in self._tracked(table):
                self._schedules[key].add_epochs(count, lines, codes, counts)
                sums = np.add.reduceat(counts.max(axis=0), starts).tolist()
                for minute, satellites in zip(minutes, sums, strict=True):
                    readings[minute][key] += satellites
            count += len(used)
        for minute, own in readings.items():
            self.minutes[minute] = {key: each / epochs[minute] for key, each in own.items()}

    def _take_header(self, first: Record) -> None:
        header = first.header
        self.listed.update(layout(header))
        self.antennas.append((first.seconds, header.antenna_m))
        if any(header.position_m) and header.position_m not in self.positions_m[-1:]:
            self.positions_m.append(header.position_m)

    def _tracked(self, table: FieldTable) -> Iterator[tuple[Signal, list[str], IntArray]]:
        """Yield each signal, its tracking codes, and their satellite counts (code, used epoch)."""
        used = np.array([each.used for each in table.records])
        systems = {key: rows[used[table.epochs[rows]]] for key, rows in table.systems.items()}
        self.systems_seen.update(key for key, rows in systems.items() if len(rows))
        for key, columns in code_layout(table.header).items():
            rows = systems.get(key[0])
            if rows is not None and table.has(rows, columns).any():
                self.with_code.add(key)
        for key, tracking in layout(table.header).items():
            counts = np.zeros((len(tracking), len(used)), np.int64)
            if (rows := systems.get(key[0])) is not None:
                for own, each in zip(counts, tracking.values(), strict=True):
                    own += np.bincount(
                        table.epochs[rows[table.is_tracked(rows, each)]], minlength=len(used)
                    )
            yield key, list(tracking), counts[:, used]


def _marker(header: Header) -> str | None:
    return header.setup.get("MARKER NAME")
