"""This module reads two RINEX files into a series for each signal's code and for its phase."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from os import PathLike
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.errors import InputError
from sweep.inputs.notes import note
from sweep.inputs.text import FilePath
from sweep.orbits.satellites import SYSTEM_NAMES
from sweep.orbits.sources import read_broadcast
from sweep.orbits.time import format_time, from_gps_seconds
from sweep.rinex.observations import Channel, Epoch, ObservationFile
from sweep.rtk import tuning
from sweep.rtk.coverage import SignalsBySystem, choose_signals
from sweep.rtk.differences import SingleDifferences, single_differences
from sweep.rtk.geometry import lines_of_sight
from sweep.sky.signals import wavelength_m

_LABELS = ("signal", "kind", "wavelength_m")


@dataclass(frozen=True, eq=False)
class Series:
    """A series has one signal's code or phase through a session, differenced between receivers.

    Its rows go by satellite, and then by time.
    """

    signal: str
    """The signal is named as in "G:L1"."""
    kind: Literal["code", "phase"]
    wavelength_m: float
    satellites: NDArray[np.str_]
    epochs: IntArray
    """The epochs are numbered alike in all series."""
    ticks: FloatArray
    """This is the time in intervals."""
    satellites_m: FloatArray
    measured_m: FloatArray
    """This holds the rover's range and noise, a clock for each epoch, and a phase's ambiguity."""
    arcs: IntArray
    """The rows of an unbroken stretch of one satellite have the same number."""
    floating: BoolArray
    """This is true where the arc's ambiguity is unknown."""
    ranges_m: FloatArray
    directions: FloatArray
    elevation_deg: FloatArray

    def __len__(self) -> int:
        return len(self.epochs)

    @property
    def name(self) -> str:
        return f"{self.signal} {self.kind}"

    @property
    def values_m(self) -> FloatArray:
        """The values are measured less computed."""
        return self.measured_m - self.ranges_m

    @cached_property
    def clocks(self) -> IntArray:
        """This numbers the epochs that the series has, without gaps."""
        return numbered(self.epochs)

    @cached_property
    def linked(self) -> BoolArray:
        """This is true where the row before is of the same arc."""
        return np.asarray(np.diff(self.arcs, prepend=-1) == 0)

    @cached_property
    def ambiguities(self) -> IntArray:
        """This numbers the ambiguities of the floating rows, without gaps."""
        return numbered(self.arcs[self.floating])

    @property
    def differences(self) -> int:
        """This is the number of double differences."""
        return len(self) - int(self.clocks.max(initial=-1)) - 1

    def where(self, kept: BoolArray) -> "Series":
        names = (field.name for field in fields(self) if field.name not in _LABELS)
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def less(self, metres: FloatArray) -> "Series":
        return replace(self, measured_m=self.measured_m - metres)

    def seen_from(self, rover_m: FloatArray) -> "Series":
        seen = lines_of_sight(rover_m, self.satellites_m)
        return replace(
            self,
            ranges_m=seen.ranges_m,
            directions=seen.directions,
            elevation_deg=np.degrees(np.arcsin(seen.sin_elevations.clip(-1, 1))),
        )


def numbered(labels: NDArray[Any]) -> IntArray:
    return np.unique(labels, return_inverse=True)[1].astype(np.int64)


def sizes(groups: IntArray) -> IntArray:
    """Return for each row the size of its group."""
    return np.asarray(np.bincount(groups)[groups], dtype=np.int64)


def medians(values: FloatArray, groups: IntArray) -> FloatArray:
    """Return for each row the median of its group."""
    return pd.Series(values).groupby(groups).transform("median").to_numpy()


def means(values: FloatArray, groups: IntArray, weights: FloatArray) -> FloatArray:
    """Return for each row the weighted mean of its group."""
    totals = np.bincount(groups, weights)[groups]
    return np.asarray(np.bincount(groups, weights * values)[groups] / totals)


FEWEST_EPOCHS = 10
STAND_STILL = "Noise is estimated from antennas that stand still."

_MOST_EPOCHS_BY_DEFAULT = 7200


@dataclass(frozen=True, eq=False)
class Session:
    series: list[Series]
    """Their ranges are from the base, and their arcs end only where a receiver lost lock."""
    seconds: FloatArray
    interval_s: float
    file_notes: list[str]
    """The readers have logged these."""

    def time(self, epoch: int) -> str:
        return format_time(from_gps_seconds(self.seconds[epoch]))


def read_session(
    receivers: Sequence[ObservationFile],
    navigation: FilePath | Sequence[FilePath],
    base_m: FloatArray,
    signals: str | None,
    interval_s: float | None,
) -> Session:
    _check_unmoved(receivers)
    rover, base = receivers
    orbits = read_broadcast([navigation] if isinstance(navigation, str | PathLike) else navigation)
    tracked = _tracked(receivers, {name[0] for name in orbits.satellites}, signals)
    span_s = min(rover.span_s[1], base.span_s[1]) - max(rover.span_s[0], base.span_s[0])
    least_step_s = interval_s or span_s / _MOST_EPOCHS_BY_DEFAULT
    pairs = _SimultaneousEpochs(least_step_s - _jitter_s(least_step_s))
    epochs = []
    without_orbit = set()
    for own, other, lost in pairs.of(rover.epochs(tracked), base.epochs(tracked)):
        epochs.append(single_differences(own, other, lost, orbits, base_m))
        served = {name for name, _ in epochs[-1].channels}
        without_orbit |= {name for name, _ in own.readings.keys() & other.readings} - served
    _check_enough(epochs, receivers, interval_s)
    if without_orbit and not any(epoch.channels for epoch in epochs):
        raise InputError(
            f"no satellite has an orbit then: the navigation files cover {orbits.span}."
        )
    if without_orbit:
        note(f"Left out at times, with no healthy orbit: {' '.join(sorted(without_orbit))}.")

    seconds = np.array([epoch.seconds for epoch in epochs])
    usual_s = _usual_step_s(seconds, interval_s)
    if pairs.alone:
        note(f"The base has no epoch at {pairs.alone:,} of the rover's, which are left out.")
    if pairs.skipped and interval_s is None:
        note(f"One epoch in {usual_s:g} s is used, to save time. An interval can be given.")
    series = list(_series(epochs, (seconds - seconds[0]) / usual_s, tracked, base_m))
    return Session(series, seconds, usual_s, [*rover.notes(), *base.notes(), *orbits.notes])


@dataclass
class _SimultaneousEpochs:
    """Only simultaneous epochs serve: one that is used twice would make the noise correlate."""

    least_step_s: float
    alone: int = 0
    skipped: int = 0

    def of(
        self, rover: Iterable[Epoch], base: Iterator[Epoch]
    ) -> Iterator[tuple[Epoch, Epoch, set[Channel]]]:
        """Yield each pair, with the channels that have lost lock since they were last in one."""
        lost = set[Channel]()
        latest_s = -math.inf
        other = next(base, None)
        for own in rover:
            lost |= own.lost_lock
            while other and other.seconds < own.seconds - tuning.SAME_EPOCH_S:
                lost |= other.lost_lock
                other = next(base, None)
            if not other or other.seconds > own.seconds + tuning.SAME_EPOCH_S:
                self.alone += 1
                continue
            lost |= other.lost_lock
            if own.seconds - latest_s < self.least_step_s:
                self.skipped += 1
            else:
                yield own, other, lost
                lost = lost - (own.readings.keys() & other.readings)
                latest_s = own.seconds
            other = next(base, None)


def _check_unmoved(receivers: Sequence[ObservationFile]) -> None:
    for file in receivers:
        if file.moves:
            raise InputError(
                f"{file.path}, line {file.moves[0]}: the antenna moves or is on another marker. "
                f"{STAND_STILL}"
            )


def _tracked(
    receivers: Sequence[ObservationFile], with_orbits: set[str], signals: str | None
) -> SignalsBySystem:
    """Return the signals to use. The default is all that both files hold, and not just two."""
    chosen, _ = choose_signals(receivers, with_orbits, signals)
    if signals is not None:
        return chosen
    if others := sorted(receivers[0].systems_seen - chosen.keys()):
        names = ", ".join(SYSTEM_NAMES.get(each, each) for each in others)
        note(f"Skipped, for want of an orbit or of a known signal in both files: {names}.", False)
    own, other = (each.signals() for each in receivers)
    return {
        system: tuple(name for name in own.get(system, ()) if name in other.get(system, ()))
        for system in chosen
    }


def _check_enough(
    epochs: Sequence[SingleDifferences],
    receivers: Sequence[ObservationFile],
    interval_s: float | None,
) -> None:
    if len(epochs) < FEWEST_EPOCHS:
        rover, base = (
            " to ".join(format_time(from_gps_seconds(each)) for each in file.span_s)
            for file in receivers
        )
        apart = f" that are {interval_s:g} s apart" if interval_s else ""
        raise InputError(
            f"too little data: the files have {len(epochs)} common epochs{apart}, and at least "
            f"{FEWEST_EPOCHS} are needed. The rover has {rover}, the base {base}."
        )


def _usual_step_s(seconds: FloatArray, wanted_s: float | None) -> float:
    median_s = float(np.quantile(np.diff(seconds), 0.5, method="lower"))
    usual_s = round(median_s, 3 if median_s < 1 else 2)
    if wanted_s is not None and abs(usual_s - wanted_s) > _jitter_s(wanted_s):
        raise InputError(
            f"the interval is {wanted_s:g} s, but must be a multiple of that between the files' "
            f"common epochs. The next that they allow is {usual_s:g} s."
        )
    return usual_s


def _jitter_s(step_s: float) -> float:
    """Return by how much a step may be off, as time tags follow the receiver's clock."""
    return min(step_s / 10, tuning.SAME_EPOCH_S)


def _series(
    epochs: Sequence[SingleDifferences],
    ticks: FloatArray,
    tracked: SignalsBySystem,
    base_m: FloatArray,
) -> Iterator[Series]:
    rows: dict[Channel, list[int]] = defaultdict(list)
    for row, channel in enumerate(each for epoch in epochs for each in epoch.channels):
        rows[channel].append(row)
    numbers = np.repeat(np.arange(len(epochs)), [len(epoch.channels) for epoch in epochs])
    satellites_m = np.concatenate([epoch.satellites_m for epoch in epochs])
    code_m = np.concatenate([epoch.code_m for epoch in epochs])
    phase_m = np.concatenate([epoch.phase_m for epoch in epochs])
    lost = np.concatenate([epoch.lost_lock for epoch in epochs])
    for system, signal in ((key, name) for key, names in tracked.items() for name in names):
        channels = sorted(each for each in rows if (each[0][0], each[1]) == (system, signal))
        own: IntArray = np.array([row for each in channels for row in rows[each]], dtype=np.int64)
        lengths = [len(rows[each]) for each in channels]
        tracks = np.repeat(np.arange(len(channels)), lengths)
        seen = lines_of_sight(base_m, satellites_m[own])
        code = Series(
            signal=f"{system}:{signal}",
            kind="code",
            wavelength_m=wavelength_m(system, signal),
            satellites=np.array([name for name, _ in channels], dtype=np.str_)[tracks],
            epochs=numbers[own],
            ticks=ticks[numbers[own]],
            satellites_m=satellites_m[own],
            measured_m=code_m[own],
            arcs=tracks,
            floating=np.zeros(len(own), dtype=bool),
            ranges_m=seen.ranges_m,
            directions=seen.directions,
            elevation_deg=np.degrees(np.arcsin(seen.sin_elevations.clip(-1, 1))),
        )
        yield code
        phase = replace(code, kind="phase", measured_m=phase_m[own])
        yield replace(phase, arcs=tracks + np.cumsum(lost[own])).where(np.isfinite(phase_m[own]))
