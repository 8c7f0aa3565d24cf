"""Orbits given as positions at epochs, and interpolation between them.

Interpolation is by a Lagrange polynomial through the nearest epochs, in a frame that does not
rotate with the Earth, where the path is smoother. It never reaches across a missing record or a
gap between files, and at an epoch it returns the record itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweep.arrays import FloatArray, IntArray, TimeArray
from sweep.sky.frames import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S, rotate_about_pole
from sweep.sky.time import format_time, seconds_since

Records = Mapping[np.datetime64, Mapping[str, tuple[float, ...]]]

_NODES = 10
_FEWEST_NODES = 4
LONGEST_STEP_S = 1800
# What a manoeuvre may add to a path, and other forces than the central one as a share of that.
_MANOEUVRE_M = 2000.0
_OTHER_FORCES = 0.005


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


def off_the_orbit(seconds: FloatArray, positions_m: FloatArray) -> IntArray:
    """Which of one satellite's positions fit no neighbours.

    Over three epochs in a row the velocity changes as gravity has it, which Numerov's quadrature
    tests. A position is off if every such triple that it is in fails. If most triples fail, the
    path is a made-up one, and is left alone.
    """
    if len(seconds) < 3:
        return np.empty(0, dtype=np.int64)
    r = rotate_about_pole(positions_m, EARTH_ROTATION_RAD_S * (seconds - seconds[0]))
    gravity = -EARTH_GM_M3_S2 * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3
    steps = np.diff(seconds)[:, None]
    h, k = steps[:-1], steps[1:]
    expected = (
        (h + k - k * k / h) * gravity[:-2]
        + (h + k) * (3 + h / k + k / h) * gravity[1:-1]
        + (h + k - h * h / k) * gravity[2:]
    ) / 12
    found = np.diff(np.diff(r, axis=0) / steps, axis=0)
    allowed = _MANOEUVRE_M / np.minimum(h, k)[:, 0] + _OTHER_FORCES * np.linalg.norm(
        expected, axis=1
    )
    tested = np.maximum(h, k)[:, 0] <= LONGEST_STEP_S
    passed = tested & (np.linalg.norm(found - expected, axis=1) <= allowed)
    if 2 * passed.sum() < tested.sum():
        return np.empty(0, dtype=np.int64)
    in_tested, in_passed = (np.convolve(each, np.ones(3)) > 0 for each in (tested, passed))
    return np.flatnonzero(in_tested & ~in_passed)


def _nodes(offsets_s: FloatArray, after: int) -> slice:
    """The most central nodes of the unbroken run that spans offset 0. NaN marks no record."""
    joined = np.diff(offsets_s) <= LONGEST_STEP_S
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
