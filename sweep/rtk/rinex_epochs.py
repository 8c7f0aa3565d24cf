"""From the records of a RINEX observation file to code, phase and losses of lock."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from sweep.arrays import IntArray
from sweep.inputs.blemishes import Blemishes
from sweep.inputs.text import line_error
from sweep.rtk.rinex_fields import NUMBERS, Table
from sweep.rtk.rinex_signals import Counts, Readings, SignalReader
from sweep.rtk.tracking import Schedule, Signal

Channel = tuple[str, str]
"""A satellite and a signal."""


@dataclass(frozen=True, eq=False)
class Epoch:
    second: int
    """Since 1980-01-06, by the receiver's clock on the GPS time scale."""
    fraction: float
    readings: dict[Channel, tuple[float, float]]
    """Code in metres and phase in cycles."""
    lost_lock: set[Channel]
    codes: dict[Channel, float] = field(default_factory=dict)
    """Of the channels with no phase to use."""

    def with_codes(self) -> dict[Channel, tuple[float, float]]:
        """The readings, and the lone codes with a phase of NaN."""
        if not self.codes:
            return self.readings
        return {each: (code, math.nan) for each, code in self.codes.items()} | self.readings

    @property
    def seconds(self) -> float:
        return self.second + self.fraction


@dataclass
class Loss:
    line: int
    count: int = 0
    satellites: set[str] = field(default_factory=set)


class EpochReader:
    """Turns records into numbers. What it counts and notes goes up to the last epoch it gave."""

    def __init__(self, blemishes: Blemishes, schedules: dict[Signal, Schedule]) -> None:
        self.blemishes = blemishes
        self.schedules = schedules
        self.readings = 0
        self.losses: dict[str, Loss] = {}
        self._signals = {key: SignalReader(key, schedule) for key, schedule in schedules.items()}
        self._channels = [each for reader in self._signals.values() for each in reader.channels]
        self._used = 0
        self._failures = 0

    def epochs(self, tables: Iterable[Table]) -> Iterator[Epoch]:
        latest = Epoch(0, 0.0, {}, set())
        lost: set[Channel] = set()
        for table in tables:
            counts = self._counts(table, latest.seconds)
            found = {key: reader.read(table, counts) for key, reader in self._signals.items()}
            troubles = _troubles(table, found)
            for place, epoch in enumerate(self._epochs_of(table, list(found.values()))):
                record = table.records[place]
                if record.used:
                    for key, own in troubles.get(place, {}).items():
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

    def _counts(self, table: Table, latest_s: float) -> Counts:
        rows = []
        for record in table.records:
            self._failures += record.power_failed and record.seconds != latest_s
            rows.append((record.used, self._used, self._failures))
            if record.used:
                self._used += 1
                latest_s = record.seconds
        used, epochs, failures = np.array(rows).T
        return Counts(used > 0, epochs, failures)

    def _epochs_of(self, table: Table, found: list[Readings]) -> Iterator[Epoch]:
        """One for each record."""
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

    def _report(self, table: Table, place: int, signal: str, troubles: "_Troubles") -> None:
        for fault in troubles.faults:
            self.blemishes.add(*table.fault(*fault))
        for row, cause in sorted(troubles.losses):
            satellite, line = table.place(row)
            loss = self.losses.setdefault(f"{signal} {cause}", Loss(line))
            loss.count += 1
            loss.satellites.add(satellite)
        if troubles.ratio is not None:
            raise line_error(
                self.blemishes.path,
                table.records[place].line,
                f"the phase of {signal} advances {troubles.ratio:.3f} times as fast as its code, "
                "so the header has a wrong band or scale factor. Mend it, or choose other "
                "--signals",
            )


@dataclass
class _Troubles:
    """Those of `Readings` that are in one record."""

    faults: list[tuple[int, int, bool]] = field(default_factory=list)
    losses: list[tuple[int, str]] = field(default_factory=list)
    ratio: float | None = None


def _troubles(table: Table, found: dict[Signal, Readings]) -> dict[int, dict[Signal, _Troubles]]:
    troubles: dict[int, dict[Signal, _Troubles]] = defaultdict(lambda: defaultdict(_Troubles))
    for key, readings in found.items():
        for fault in readings.faults:
            troubles[int(table.epochs[fault[0]])][key].faults.append(fault)
        for loss in readings.losses:
            troubles[int(table.epochs[loss[0]])][key].losses.append(loss)
        if readings.wrong_rate:
            place, ratio = readings.wrong_rate
            troubles[place][key].ratio = ratio
    return troubles
