"""A reader for RINEX observation files, versions 2 to 4, that never holds a long file whole.

A first, quick pass finds what the file really has. A second one reads the numbers.
"""

import copy
import itertools
import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from sweep.arrays import IntArray
from sweep.errors import InputError
from sweep.inputs.blemishes import Blemishes
from sweep.inputs.text import FilePath, stream_lines
from sweep.rtk.rinex_epochs import Channel, Epoch, EpochReader
from sweep.rtk.rinex_fields import Table, tables
from sweep.rtk.rinex_header import Header
from sweep.rtk.rinex_records import Record, Records
from sweep.rtk.tracking import SIGNALS, Schedule, Signal, code_layout, layout

__all__ = ["Channel", "Epoch", "ObservationFile"]

log = logging.getLogger(__name__)

_MOST_ROWS_KEPT = 50_000  # About 30 MB.


class ObservationFile:
    """Surveys the file at once, and reads its epochs as they are asked for."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self.systems_seen: set[str] = set()
        self.positions_m: list[tuple[float, ...]] = []
        """Each that a header gives."""
        self.minutes: dict[int, dict[Signal, float]] = {}
        """In each minute since 1980-01-06, the mean number of satellites that have each signal."""
        self.with_code: set[Signal] = set()
        """The signals that have a code at some time, with or without a phase."""
        self.antennas: list[tuple[float, tuple[float, ...] | None]] = []
        """From each time on, the header's antenna offset: east, north and up."""
        self._schedules: dict[Signal, Schedule] = defaultdict(Schedule)
        self._reader: EpochReader | None = None
        lines = stream_lines(path)
        self._kept: Iterator[str] | None = None
        if not Path(path).is_file():  # A pipe cannot be opened again.
            lines, self._kept = itertools.tee(lines)
        records = Records(path, lines)
        self.position_m = np.array(records.header.position_m)
        self.listed = set(layout(records.header))
        """The signals that a header names."""
        self.moves = records.moves
        """The lines from which on the antenna is in another place."""
        self._tables: list[Table] | None = []
        """Those of a short file, which need not be parsed twice."""
        self._survey(records)
        self._count = len(records.times)
        self._notes = records.blemishes.notes(self._count)
        if not self._count:
            raise InputError(f"{path}: the file has a header, but no epoch.")
        self.seconds = records.times
        self.span_s = (records.times[0], records.times[-1])
        if repeats := records.repeats:
            self._notes.append(
                self._warned(repeats[0], f"epochs are repeated ({len(repeats):,}), and used once")
            )

    def signals(self) -> dict[str, list[str]]:
        """For each system that we can use, the signals that have both code and phase."""
        held = {key for counts in self.minutes.values() for key, count in counts.items() if count}
        found = {s: [name for name in names if (s, name) in held] for s, names in SIGNALS.items()}
        return {system: names for system, names in found.items() if names}

    def epochs(self, signals: Mapping[str, Iterable[str]]) -> Iterator[Epoch]:
        """Those that are sound, in the order of time."""
        wanted = [(system, name) for system, names in signals.items() for name in names]
        self._reader = EpochReader(
            Blemishes(self.path), {key: self._schedules[key] for key in wanted}
        )
        if self._tables is not None:
            return self._reader.epochs(self._tables)
        lines = copy.copy(self._kept) if self._kept else stream_lines(self.path)
        # A receiver may have written more since the survey.
        return itertools.islice(self._reader.epochs(tables(Records(self.path, lines))), self._count)

    def notes(self) -> list[str]:
        """What was skipped, up to the last epoch that was read. Call it once: it also warns."""
        if self._reader is None:
            return self._notes
        notes = self._notes + self._reader.blemishes.notes(self._reader.readings)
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
                self._schedules[key].see(count, lines, codes, counts)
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

    def _tracked(self, table: Table) -> Iterator[tuple[Signal, list[str], IntArray]]:
        """Each signal's tracking codes, and their numbers of satellites (code, epoch in use)."""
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
