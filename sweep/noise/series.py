"""One signal's code or phase through a session, as differences between the receivers."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.rtk.geometry import sight

Kind = Literal["code", "phase"]

_LABELS = ("signal", "kind", "wavelength_m")


@dataclass(frozen=True, eq=False)
class Series:
    """Rows go by satellite, and then by time."""

    signal: str
    """Such as "G:L1"."""
    kind: Kind
    wavelength_m: float
    satellites: NDArray[np.str_]
    epochs: IntArray
    """Numbered alike in all series."""
    ticks: FloatArray
    """The time, in intervals."""
    satellites_m: FloatArray
    measured_m: FloatArray
    """The rover's range and noise, a clock for each epoch, and for phase an ambiguity."""
    arcs: IntArray
    """The rows of an unbroken stretch of one satellite have the same number."""
    floating: BoolArray
    """Whether the arc's ambiguity is unknown."""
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
        """Measured less computed."""
        return self.measured_m - self.ranges_m

    @cached_property
    def clocks(self) -> IntArray:
        """The epochs that this series has, numbered without gaps."""
        return numbered(self.epochs)

    @cached_property
    def linked(self) -> BoolArray:
        """Whether the row before is of the same arc."""
        return np.asarray(np.diff(self.arcs, prepend=-1) == 0)

    @cached_property
    def ambiguities(self) -> IntArray:
        """Of the floating rows, numbered without gaps."""
        return numbered(self.arcs[self.floating])

    @property
    def differences(self) -> int:
        """How many double differences there are."""
        return len(self) - int(self.clocks.max(initial=-1)) - 1

    def where(self, kept: BoolArray) -> "Series":
        names = (field.name for field in fields(self) if field.name not in _LABELS)
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def less(self, metres: FloatArray) -> "Series":
        return replace(self, measured_m=self.measured_m - metres)

    def seen_from(self, rover_m: FloatArray) -> "Series":
        seen = sight(rover_m, self.satellites_m)
        return replace(
            self,
            ranges_m=seen.ranges_m,
            directions=seen.directions,
            elevation_deg=np.degrees(np.arcsin(seen.sin_elevations.clip(-1, 1))),
        )


def numbered(labels: NDArray[Any]) -> IntArray:
    return np.unique(labels, return_inverse=True)[1].astype(np.int64)


def sizes(groups: IntArray) -> IntArray:
    """For each row, how many its group has."""
    return np.asarray(np.bincount(groups)[groups], dtype=np.int64)


def medians(values: FloatArray, groups: IntArray) -> FloatArray:
    """For each row, the median of its group."""
    return pd.Series(values).groupby(groups).transform("median").to_numpy()


def means(values: FloatArray, groups: IntArray, weights: FloatArray) -> FloatArray:
    """For each row, the weighted mean of its group."""
    totals = np.bincount(groups, weights)[groups]
    return np.asarray(np.bincount(groups, weights * values)[groups] / totals)
