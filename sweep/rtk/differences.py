"""This module pairs the epochs of a rover and a base, and forms their single differences.

It also puts the user's faults into those differences.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.errors import InputError
from sweep.inputs.arguments import check_fields
from sweep.inputs.checks import check_choice, check_range
from sweep.numerics.jit import kernel
from sweep.orbits.broadcast import BroadcastOrbits
from sweep.orbits.satellites import satellite_id
from sweep.orbits.time import GPS_EPOCH, TimeLike, gps_time, seconds_since
from sweep.rinex.observations import Channel, Epoch
from sweep.rtk import tuning
from sweep.rtk.geometry import lines_of_sight
from sweep.sky.signals import FREQUENCIES_MHZ, SPEED_OF_LIGHT_M_S, wavelength_m


def default_max_age_s(base_seconds: Sequence[float]) -> float:
    """Return 30 s, or the base's usual interval if that is longer.

    That is the median, or the longest interval that comes again within the next three. So extra
    epochs here and there do not shorten it, and an outage does not lengthen it.
    """
    steps = np.diff(base_seconds)
    if not len(steps):
        return tuning.DEFAULT_MAX_AGE_S
    repeated = [
        np.minimum(steps[lag:], steps[:-lag]).max(initial=0)
        for lag in range(1, tuning.INTERVAL_REPEATS_WITHIN + 1)
    ]
    return float(max(tuning.DEFAULT_MAX_AGE_S, np.median(steps), *repeated))


def pair_epochs(
    rover: Iterable[Epoch], base: Iterator[Epoch], max_age_s: float
) -> Iterator[tuple[Epoch, Epoch | None, set[Channel]]]:
    """Yield each rover epoch, the base epoch that serves it, and the channels that lost lock.

    The latest base epoch up to `max_age_s` serves. One with too few of the rover's satellites
    waits until a fuller one is too old. A flag counts at the next pair of epochs in which both
    have the phase of that channel.
    """
    waiting: list[Epoch] = []  # The first serves.
    coming = next(base, None)
    lost = set[Channel]()
    for epoch in rover:
        while coming and coming.seconds <= epoch.seconds + tuning.SAME_EPOCH_S:
            waiting.append(coming)
            if _common_differences(epoch, coming) >= tuning.ENOUGH_BASE_DIFFERENCES:
                lost = lost.union(*(each.lost_lock for each in waiting[1:]))
                waiting = [coming]
            if len(waiting) == 1:
                lost = lost | coming.lost_lock
            coming = next(base, None)
        oldest_s = epoch.seconds - max_age_s - tuning.SAME_EPOCH_S
        while waiting[1:] and (
            waiting[0].seconds < oldest_s or _has_better_successor(epoch, waiting)
        ):
            del waiting[0]
            lost = lost | waiting[0].lost_lock
        lost = lost | epoch.lost_lock
        if waiting and waiting[0].seconds >= oldest_s:
            yield epoch, waiting[0], lost
            lost = lost - (epoch.readings.keys() & waiting[0].readings)
        else:
            yield epoch, None, set()


def _has_better_successor(rover: Epoch, waiting: list[Epoch]) -> bool:
    serving, *later = (_common_differences(rover, each) for each in waiting)
    return max(later) >= serving


def _common_differences(rover: Epoch, base: Epoch) -> int:
    own, other = ({name for name, _ in (*each.readings, *each.codes)} for each in (rover, base))
    return count_differences(own & other)


def count_differences(satellites: set[str]) -> int:
    """Return how many differences these satellites give within their systems."""
    return len(satellites) - len({name[0] for name in satellites})


InjectionKind = Literal["cycle_slip", "phase_outlier", "code_outlier"]

ALL_SIGNALS = sorted((system, name) for system, own in FREQUENCIES_MHZ.items() for name in own)
_WAVELENGTHS_M = np.array([wavelength_m(*each) for each in ALL_SIGNALS])


@dataclass(frozen=True, eq=False)
class SingleDifferences:
    """These are one epoch's differences between the receivers, with a row for each channel.

    Code and phase are the rover's, less what the base measured beyond its known range. So each is
    the rover's range, plus a clock that all satellites share, plus an ambiguity for phase.
    The phase is NaN where a receiver has only the code.
    """

    seconds: float
    age_s: float
    """This is the age of the base's epoch, or NaN if there is none."""
    channels: list[Channel]
    signals: IntArray
    """Each channel's signal is given by its index in `ALL_SIGNALS`."""
    satellites_m: FloatArray
    code_m: FloatArray
    phase_m: FloatArray
    lost_lock: BoolArray

    @property
    def wavelengths_m(self) -> FloatArray:
        return _WAVELENGTHS_M[self.signals]

    def with_phase(self) -> "SingleDifferences":
        return self.where(np.isfinite(self.phase_m))

    def where(self, kept: BoolArray) -> "SingleDifferences":
        """Return the `kept` channels. The result is this very object if all are kept."""
        channels = list(itertools.compress(self.channels, kept.tolist()))
        if len(channels) == len(self.channels):
            return self
        return SingleDifferences(
            self.seconds,
            self.age_s,
            channels,
            self.signals[kept],
            self.satellites_m.compress(kept, axis=0),
            self.code_m[kept],
            self.phase_m[kept],
            self.lost_lock[kept],
        )


@dataclass(frozen=True)
class Injection:
    """A fault to put into the rover's data, unflagged.

    Parameters
    ----------
    kind
        A "cycle_slip" lasts; a "phase_outlier" or "code_outlier" is in one epoch.
    at
        This is the epoch's number, from 1, or a GPS time, which means the first epoch from then on.
    size
        The size is in cycles for phase, and in metres for code.
    signal
        By default the fault is on the satellite's highest frequency.
    """

    kind: InjectionKind
    satellite: str
    at: int | TimeLike
    size: float
    signal: str | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        check_choice("the kind of injection", self.kind, InjectionKind)
        check_range("the size of an injection", self.size, -1e9, 1e9)
        object.__setattr__(self, "satellite", satellite_id(self.satellite))


def single_differences(
    rover: Epoch,
    base: Epoch | None,
    lost: set[Channel],
    orbits: BroadcastOrbits,
    base_m: FloatArray,
) -> SingleDifferences:
    """Return the differences of the channels that both receivers have, and that have an orbit."""
    known = orbits.numbers
    age = abs(rover.seconds - base.seconds) if base else np.nan
    base = base or Epoch(rover.second, rover.fraction, {}, set())
    own, other = rover.with_codes(), base.with_codes()
    channels = sorted([each for each in own if each in other and each[0] in known])
    count = len(channels)
    signals = signals_of(channels)
    # The rover's rows come first, and then the base's.
    satellites = np.array([known[name] for name, _ in channels] * 2, dtype=np.int64)
    pairs = [*map(own.__getitem__, channels), *map(other.__getitem__, channels)]
    readings = np.fromiter(itertools.chain.from_iterable(pairs), float).reshape(-1, 2)
    sent = _transmit_times(readings, rover.fraction, base.second - rover.second + base.fraction)
    states = orbits.states_at_sending(satellites, rover.second, sent)
    ranges_m = lines_of_sight(base_m, states[count:, :3]).ranges_m
    code, phase = _differenced(readings, states, _WAVELENGTHS_M[signals], ranges_m)
    flags = np.fromiter(map(lost.__contains__, channels), bool, count)
    return SingleDifferences(
        rover.seconds, age, channels, signals, states[:count, :3].copy(), code, phase, flags
    ).where(np.isfinite(code))


def signals_of(channels: list[Channel]) -> IntArray:
    return np.fromiter(map(_signal_of, channels), np.int64, len(channels))


@cache
def _signal_of(channel: Channel) -> int:
    return ALL_SIGNALS.index((channel[0][0], channel[1]))


@kernel
def _transmit_times(readings: FloatArray, rover_s: float, base_s: float) -> FloatArray:
    """The code tells the time of sending by the satellite's clock, whatever the receiver's says."""
    sent = np.zeros(len(readings))
    for i in range(len(sent)):
        sent[i] = (rover_s if 2 * i < len(sent) else base_s) - readings[i, 0] / SPEED_OF_LIGHT_M_S
    return sent


@kernel
def _differenced(
    readings: FloatArray, states: FloatArray, wavelengths: FloatArray, base_ranges: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return code and phase in metres, less the satellites' clocks and the base's range."""
    count = len(wavelengths)
    code, phase = np.zeros(count), np.zeros(count)
    for i in range(count):
        own, other = SPEED_OF_LIGHT_M_S * states[i, 3], SPEED_OF_LIGHT_M_S * states[count + i, 3]
        code[i] = readings[i, 0] + own - (readings[count + i, 0] + other) + base_ranges[i]
        phase[i] = readings[i, 1] * wavelengths[i] + own
        phase[i] -= readings[count + i, 1] * wavelengths[i] + other
        phase[i] += base_ranges[i]
    return code, phase


def injected(
    epochs: Iterable[SingleDifferences], injection: Injection
) -> Iterator[SingleDifferences]:
    """Yield the epochs with the fault added to them in place."""
    by_number = isinstance(injection.at, int)
    start = (
        injection.at
        if isinstance(injection.at, int)
        else float(seconds_since(np.array(gps_time(injection.at)), GPS_EPOCH)) - tuning.SAME_EPOCH_S
    )
    channel = None
    for number, epoch in enumerate(epochs, start=1):
        due = channel is None and (number if by_number else epoch.seconds) >= start
        if due:
            channel = _channel_for(injection, epoch)
        if channel in epoch.channels and (due or injection.kind == "cycle_slip"):
            i = epoch.channels.index(channel)
            if injection.kind == "code_outlier":
                epoch.code_m[i] += injection.size
            else:
                epoch.phase_m[i] += injection.size * epoch.wavelengths_m[i]
        yield epoch
    if channel is None:
        raise InputError(f"the data end before {injection.at}, where the fault should go in.")


def _channel_for(injection: Injection, epoch: SingleDifferences) -> Channel:
    epoch = epoch if injection.kind == "code_outlier" else epoch.with_phase()
    own = [
        (wavelength, channel)
        for wavelength, channel in zip(epoch.wavelengths_m.tolist(), epoch.channels, strict=True)
        if channel[0] == injection.satellite
        and (injection.signal or channel[1]).upper() == channel[1].upper()
    ]
    if not own:
        raise InputError(
            f"{injection.satellite} has no such signal at {injection.at} to put a fault in."
        )
    return min(own)[1]
