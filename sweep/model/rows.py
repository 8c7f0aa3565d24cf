"""The labelled observations of a model: which satellites are in use, and a row for each value.

A row is the difference between the two receivers in one satellite's code or phase, on one signal
and in one epoch. A constellation's satellites go by falling elevation. That order is fixed because
the bootstrapped success rate depends on it a little.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.model.observations import Model
from sweep.sky.signals import parse_signals, wavelength_m
from sweep.sky.sky import Sky

Kind = Literal["phase", "code"]
KINDS: tuple[Kind, Kind] = ("phase", "code")


class Row(NamedTuple):
    epoch: int
    """Counted from 1."""
    satellite: str
    signal: str
    kind: Kind

    @property
    def system(self) -> str:
        return self.satellite[0]


@dataclass(frozen=True, eq=False)
class Rows:
    """Labels, and for each the geometry of its satellite."""

    labels: Sequence[Row]
    elevation_deg: FloatArray
    directions: FloatArray
    """(row, 3): unit vectors from the satellite to the receiver, G of Yin et al. (2025), eq. 3."""

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def epochs(self) -> IntArray:
        return np.array([row.epoch for row in self.labels], dtype=np.int64)

    @cached_property
    def satellites(self) -> NDArray[np.str_]:
        return np.array([row.satellite for row in self.labels])

    @cached_property
    def systems(self) -> NDArray[np.str_]:
        return self.satellites.astype("U1")

    @cached_property
    def signals(self) -> NDArray[np.str_]:
        return np.array([row.signal for row in self.labels])

    @cached_property
    def is_phase(self) -> BoolArray:
        return np.array([row.kind == "phase" for row in self.labels], dtype=bool)

    @cached_property
    def wavelengths_m(self) -> FloatArray:
        return np.array([wavelength_m(row.system, row.signal) for row in self.labels])


@dataclass(frozen=True, eq=False)
class Constellation:
    """One system's satellites in use."""

    system: str
    signals: tuple[str, ...]
    skies: tuple[Sky, ...]
    """One for each epoch if the geometry moves, and otherwise one for all."""

    @property
    def sky(self) -> Sky:
        """In the first epoch."""
        return self.skies[0]

    @property
    def sends_all(self) -> bool:
        return all(
            len(sky.sending(name)) == len(sky.satellites)
            for sky in self.skies
            for name in self.signals
        )


def constellations(sky: Sky, model: Model) -> list[Constellation]:
    """The satellites that the model uses, for each system that has any."""
    skies = [each.above(model.mask_deg) for each in sky.through(model.epochs, model.interval_s)]
    parts = (
        Constellation(system, signals, tuple(_in_use(s, system, signals, model) for s in skies))
        for system, signals in parse_signals(model.signals).items()
    )
    return [part for part in parts if any(each.satellites for each in part.skies)]


def satellites_of(used: Sequence[Constellation]) -> list[str]:
    """Those in use in any epoch, sorted."""
    return sorted({name for part in used for sky in part.skies for name in sky.satellites})


def rows_of(used: Sequence[Constellation], model: Model) -> Rows:
    """By constellation, then phase before code, then epoch, signal and satellite."""
    labels: list[Row] = []
    angles: list[tuple[float, float]] = []
    for part in used:
        skies = part.skies if len(part.skies) > 1 else part.skies * model.epochs
        tracked = [
            (epoch, sky, signal, i)
            for epoch, sky in enumerate(skies, start=1)
            for signal in part.signals
            if len(senders := sky.sending(signal)) >= fewest_senders(model)
            for i in senders
        ]
        for kind in KINDS:
            labels += [Row(epoch, sky.satellites[i], name, kind) for epoch, sky, name, i in tracked]
        angles += [(sky.azimuth_deg[i], sky.elevation_deg[i]) for _, sky, _, i in tracked] * 2
    azimuth_deg, elevation_deg = np.array(angles).reshape(-1, 2).T
    return Rows(labels, elevation_deg, unit_vectors(azimuth_deg, elevation_deg))


def unit_vectors(azimuth_deg: FloatArray, elevation_deg: FloatArray) -> FloatArray:
    """From satellites to the receiver: east, north and up."""
    azimuth = np.radians(azimuth_deg)
    elevation = np.radians(elevation_deg)
    level = np.cos(elevation)
    return -np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)])


def _in_use(sky: Sky, system: str, signals: tuple[str, ...], model: Model) -> Sky:
    """Highest first."""
    senders = [[i for i in sky.sending(name) if sky.satellites[i][0] == system] for name in signals]
    tracked = set().union(*senders)
    elevations = sky.elevation_deg.tolist()
    highest = sorted(tracked, key=lambda i: (-elevations[i], sky.satellites[i]))
    highest = highest[: model.max_satellites]
    groups = [set(highest).intersection(each) for each in senders]
    useful = set().union(*(group for group in groups if len(group) >= fewest_senders(model)))
    return sky.take(i for i in highest if i in useful)


def fewest_senders(model: Model) -> int:
    """A double difference needs a second satellite on the same signal."""
    return 2 if model.differencing == "double" else 1
