"""The satellites in use give a model its labelled rows.

A row is the difference between the two receivers in one satellite's code or phase, on one signal
and in one epoch. A constellation's satellites go by falling elevation. That order is fixed because
the bootstrapped success rate depends on it a little.

A pattern is what is left of the rows without the names and directions of their satellites.
Thousands of skies share a few dozen patterns. So what follows from a pattern alone, such as which
rows are differenced, is computed once and cached with it.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.model.observations import Model
from sweep.sky.signals import parse_signals, wavelength_m
from sweep.sky.sky import Sky

ObservationKind = Literal["phase", "code"]
KINDS: tuple[ObservationKind, ObservationKind] = ("phase", "code")
Function = TypeVar("Function", bound=Callable[..., Any])

# These bound the memory. A larger model takes so long to solve that its pattern does not matter.
_MOST_ROWS_SHARED = 200
_MOST_PATTERNS = 256
_MOST_KEPT = 64


class Slot(NamedTuple):
    """A slot is a row's label with a number for its satellite, in order of first appearance."""

    epoch: int
    system: str
    satellite: int
    signal: str
    kind: ObservationKind


class Pattern:
    """A pattern has a slot for each row. Its arrays are shared, and must not be written to."""

    def __init__(self, slots: Sequence[tuple[int, str, int, str, ObservationKind]]) -> None:
        self.slots = [Slot(*each) for each in slots]
        self.kept: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.slots)

    @cached_property
    def epochs(self) -> IntArray:
        return np.array([slot.epoch for slot in self.slots], dtype=np.int64)

    @cached_property
    def systems(self) -> NDArray[np.str_]:
        return np.array([slot.system for slot in self.slots])

    @cached_property
    def satellites(self) -> IntArray:
        return np.array([slot.satellite for slot in self.slots], dtype=np.int64)

    @cached_property
    def signals(self) -> NDArray[np.str_]:
        return np.array([slot.signal for slot in self.slots])

    @cached_property
    def is_phase(self) -> BoolArray:
        return np.array([slot.kind == "phase" for slot in self.slots], dtype=bool)

    @cached_property
    def wavelengths_m(self) -> FloatArray:
        return np.array([wavelength_m(slot.system, slot.signal) for slot in self.slots])


_shared = functools.lru_cache(maxsize=_MOST_PATTERNS)(Pattern)


def pattern_of(slots: Sequence[tuple[int, str, int, str, ObservationKind]]) -> Pattern:
    """Return the pattern of these slots, which is a shared one unless it is large."""
    return _shared(tuple(slots)) if len(slots) <= _MOST_ROWS_SHARED else Pattern(slots)


def per_pattern(function: Function) -> Function:
    """Cache a function of a pattern and hashable values. Its results must not be written to."""

    @functools.wraps(function)
    def wrapper(pattern: Pattern, *values: Hashable) -> Any:
        key = (function, *values)
        result = pattern.kept.get(key)
        if result is None:
            if len(pattern.kept) >= _MOST_KEPT:
                pattern.kept.clear()
            result = pattern.kept[key] = function(pattern, *values)
        return result

    return cast(Function, wrapper)


class Row(NamedTuple):
    epoch: int
    """Epochs are counted from 1."""
    satellite: str
    signal: str
    kind: ObservationKind

    @property
    def system(self) -> str:
        return self.satellite[0]


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row has a label, and the geometry of its satellite."""

    labels: Sequence[Row]
    elevation_deg: FloatArray
    directions: FloatArray
    """Unit vectors (row, 3) point from satellite to receiver: G of Yin et al. (2025), eq. 3."""

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def names(self) -> list[str]:
        """Return the satellites' names, in the order of their numbers in the pattern."""
        return list(dict.fromkeys([row.satellite for row in self.labels]))

    @cached_property
    def pattern(self) -> Pattern:
        numbers = {name: i for i, name in enumerate(self.names)}
        return pattern_of(
            [(k, name[0], numbers[name], signal, kind) for k, name, signal, kind in self.labels]
        )

    @cached_property
    def satellites(self) -> NDArray[np.str_]:
        return np.array(self.names)[self.pattern.satellites]

    @property
    def epochs(self) -> IntArray:
        return self.pattern.epochs

    @property
    def systems(self) -> NDArray[np.str_]:
        return self.pattern.systems

    @property
    def is_phase(self) -> BoolArray:
        return self.pattern.is_phase

    @property
    def wavelengths_m(self) -> FloatArray:
        return self.pattern.wavelengths_m


@dataclass(frozen=True, eq=False)
class Constellation:
    """A constellation holds one system's satellites in use."""

    system: str
    signals: tuple[str, ...]
    skies: tuple[Sky, ...]
    """Each epoch has a sky if the geometry moves. Otherwise one sky serves for all."""

    @property
    def sky(self) -> Sky:
        """Return the sky of the first epoch."""
        return self.skies[0]

    @property
    def sends_all(self) -> bool:
        return all(
            len(sky.sending(name)) == len(sky.satellites)
            for sky in self.skies
            for name in self.signals
        )


def constellations(sky: Sky, model: Model) -> list[Constellation]:
    """Return the satellites that the model uses, for each system that has any."""
    skies = [each.above(model.mask_deg) for each in sky.through(model.epochs, model.interval_s)]
    return constellations_in(skies, model)


def constellations_in(skies: Sequence[Sky], model: Model) -> list[Constellation]:
    """Do as `constellations` does, given each epoch's sky above the mask."""
    parts = (
        Constellation(system, signals, tuple(_in_use(s, system, signals, model) for s in skies))
        for system, signals in parse_signals(model.signals).items()
    )
    return [part for part in parts if any(each.satellites for each in part.skies)]


def satellites_of(used: Sequence[Constellation]) -> list[str]:
    """Return the sorted names of the satellites that are in use in any epoch."""
    return sorted({name for part in used for sky in part.skies for name in sky.satellites})


def rows_of(used: Sequence[Constellation], model: Model) -> Rows:
    """Return the rows by constellation, phase before code, epoch, signal and satellite."""
    labels: list[Row] = []
    azimuths_deg: list[float] = []
    elevations_deg: list[float] = []
    for part in used:
        skies = part.skies if len(part.skies) > 1 else part.skies * model.epochs
        tracked = [
            (epoch, sky, signal, senders)
            for epoch, sky in enumerate(skies, start=1)
            for signal in part.signals
            if len(senders := sky.sending(signal)) >= fewest_senders(model)
        ]
        for kind in KINDS:
            for epoch, sky, signal, senders in tracked:
                labels += [Row(epoch, sky.satellites[i], signal, kind) for i in senders]
                azimuths_deg += map(sky.azimuth_deg.tolist().__getitem__, senders)
                elevations_deg += map(sky.elevation_deg.tolist().__getitem__, senders)
    elevation_deg = np.array(elevations_deg)
    return Rows(labels, elevation_deg, unit_vectors(np.array(azimuths_deg), elevation_deg))


def unit_vectors(azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
    """Return the unit vectors from the satellites to the receiver, in east, north and up."""
    azimuth = np.radians(azimuth_deg)
    elevation = np.radians(elevation_deg)
    horizontal = np.cos(elevation)
    towards = [horizontal * np.sin(azimuth), horizontal * np.cos(azimuth), np.sin(elevation)]
    return np.ascontiguousarray(-np.array(towards).T)


def _in_use(sky: Sky, system: str, signals: tuple[str, ...], model: Model) -> Sky:
    """Return the sky of the system's satellites that the model uses, highest first."""
    senders = [{i for i in sky.sending(name) if sky.satellites[i][0] == system} for name in signals]
    elevations = sky.elevation_deg.tolist()
    ranked = sorted([(-elevations[i], sky.satellites[i], i) for i in set().union(*senders)])
    highest = [i for _, _, i in ranked[: model.max_satellites]]
    groups = [each.intersection(highest) for each in senders]
    useful = set().union(*[group for group in groups if len(group) >= fewest_senders(model)])
    return sky.take([i for i in highest if i in useful])


def fewest_senders(model: Model) -> int:
    """Return how many satellites must send a signal: a double difference needs two."""
    return 2 if model.differencing == "double" else 1
