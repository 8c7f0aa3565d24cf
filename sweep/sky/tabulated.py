"""Orbits given as positions at epochs, and interpolation between them.

Interpolation is by a Lagrange polynomial through the nearest epochs, in a frame that does not
rotate with the Earth, where the path is smoother. It never reaches across a missing record or a
gap between files, and at an epoch it returns the record itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweep.arrays import FloatArray, TimeArray
from sweep.sky.frames import EARTH_ROTATION_RAD_S, rotate_about_pole
from sweep.sky.time import format_time, seconds_since

Records = Mapping[np.datetime64, Mapping[str, tuple[float, ...]]]

_NODES = 10
_FEWEST_NODES = 4
_LONGEST_STEP_S = 1800


@dataclass(frozen=True, eq=False)
class TabulatedOrbits:
    """Earth-fixed positions (epoch, satellite, 3) in metres, NaN where there is no record."""

    satellites: tuple[str, ...]
    epochs: TimeArray
    records_m: FloatArray

    @classmethod
    def from_records(cls, files: list[Records]) -> "TabulatedOrbits":
        """Join files. Where they overlap, the one that starts later holds."""
        satellites = sorted({name for file in files for epoch in file.values() for name in epoch})
        column = {name: i for i, name in enumerate(satellites)}
        epochs = np.unique([time for file in files for time in file])
        records = np.full((len(epochs), len(satellites), 3), np.nan)
        for file in sorted(files, key=min):
            for time, epoch in file.items():
                if epoch:
                    columns = [column[name] for name in epoch]
                    records[np.searchsorted(epochs, time), columns] = list(epoch.values())
        return cls(tuple(satellites), epochs, records)

    @property
    def start(self) -> np.datetime64:
        return np.datetime64(self.epochs[0], "ns")

    @property
    def span(self) -> str:
        return f"{format_time(self.epochs[0])} to {format_time(self.epochs[-1])}"

    def positions_m(self, times: TimeArray) -> FloatArray:
        return np.array([self._interpolate(time) for time in times])

    def _interpolate(self, time: np.datetime64) -> FloatArray:
        after = int(np.searchsorted(self.epochs, time))
        if after < len(self.epochs) and self.epochs[after] == time:
            return np.asarray(self.records_m[after])
        near = slice(max(after - _NODES, 0), after + _NODES)
        offsets_s, records = seconds_since(self.epochs[near], time), self.records_m[near]

        # Satellites with the same missing records share their nodes and weights.
        present = ~np.isnan(records[:, :, 0])
        patterns, pattern_of = np.unique(present, axis=1, return_inverse=True)
        positions = np.full(records.shape[1:], np.nan)
        for i, pattern in enumerate(patterns.T):
            nodes = _nodes(np.where(pattern, offsets_s, np.nan), after - near.start)
            if nodes.stop - nodes.start >= _FEWEST_NODES:
                these = pattern_of.ravel() == i
                positions[these] = _lagrange(offsets_s[nodes], records[nodes, these])
        return positions


def _nodes(offsets_s: FloatArray, after: int) -> slice:
    """The most central nodes of the unbroken run that spans offset 0. NaN marks no record."""
    joined = np.diff(offsets_s) <= _LONGEST_STEP_S
    if not (0 < after < len(offsets_s) and joined[after - 1]):
        return slice(0, 0)
    breaks = np.flatnonzero(~joined) + 1
    first = int(breaks[breaks < after].max(initial=0))
    end = int(breaks[breaks > after].min(initial=len(offsets_s)))
    start = max(first, min(after - _NODES // 2, end - _NODES))
    return slice(start, min(start + _NODES, end))


def _lagrange(offsets_s: FloatArray, records: FloatArray) -> FloatArray:
    """The position at offset 0 from records (node, satellite, 3)."""
    inertial = rotate_about_pole(records, EARTH_ROTATION_RAD_S * offsets_s[:, None])
    others = ~np.eye(len(offsets_s), dtype=bool)
    spans = offsets_s - offsets_s[:, None]
    weights = np.divide(offsets_s, spans, out=np.ones_like(spans), where=others).prod(axis=1)
    return np.asarray((weights[:, None, None] * inertial).sum(axis=0))
