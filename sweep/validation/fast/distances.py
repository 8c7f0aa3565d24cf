"""Squared distances to the lattice, at stations along lines parallel to the fault's.

A sample v moves the line sideways. A lattice point that lies at t along the line and p across it
is then (τ − t)² + |v − p|² from the station at τ. The second term is one matrix product for all
samples and points, and is shared by all stations. Only distances under a ceiling matter, so most
points touch no station, and the others only those nearby.
"""

from dataclasses import dataclass

import numpy as np

from sweep.ambiguity.search import squared_distances
from sweep.arrays import Float32Array, FloatArray
from sweep.jit import kernel
from sweep.validation.fast.sampling import LANES, PHASES, Samples
from sweep.validation.fast.tube import Line, Tube

_POINTS_AT_ONCE = 48


@dataclass(frozen=True, eq=False)
class Stations:
    """A sample's station j is at start + (j + phase / `PHASES`) × spacing along the line."""

    start: float
    spacing: float
    count: int

    def first(self, samples: Samples) -> Float32Array:
        return np.float32(self.start) + samples.phases * np.float32(self.spacing / PHASES)


def lower_by_list(
    distances: Float32Array, samples: Samples, stations: Stations, tube: Tube
) -> None:
    """Lower `distances` (block, station, lane) to those of the tube's points, where less."""
    points = (tube.across, tube.across_squared, tube.along)
    first = stations.first(samples)
    _lower(distances, samples.vectors, samples.squares, first, stations.spacing, *points)


def lower_by_search(
    distances: Float32Array, samples: Samples, stations: Stations, line: Line, basis: FloatArray
) -> None:
    """Lower `distances` (block, station, lane) to the exact ones, by a search at each station."""
    steps = stations.spacing * np.arange(stations.count)[:, None, None] * line.axis
    starts = line.origin + stations.first(samples)[..., None] * line.axis
    targets = (starts + samples.vectors.swapaxes(1, 2))[:, None] + steps
    height = targets[..., -1] ** 2
    flat = targets[..., :-1].reshape(-1, len(basis))
    within = squared_distances(basis, flat, at_most=(distances - height).ravel())
    distances[:] = within.reshape(height.shape) + height


@kernel
def _lower(
    distances: Float32Array,
    vectors: Float32Array,
    squares: Float32Array,
    firsts: Float32Array,
    spacing: float,
    across: Float32Array,
    across_squared: Float32Array,
    along: Float32Array,
) -> None:
    buffer = np.empty((_POINTS_AT_ONCE, LANES), np.float32)
    sideways, room = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    earliest, latest, stations = firsts.min(), firsts.max(), distances.shape[1]
    for block in range(len(distances)):
        nearest, square, first = distances[block], squares[block], firsts[block]
        for start in range(0, len(along), _POINTS_AT_ONCE):
            points = across[start : start + _POINTS_AT_ONCE]
            products = np.dot(points, vectors[block], buffer[: len(points)])
            _largest_over_stations(nearest, room)
            for i in range(len(points)):
                offset, t = across_squared[start + i], along[start + i]
                reach = np.int32(0)  # A maximum over integers vectorises; one over floats does not.
                for lane in range(LANES):
                    sideways[lane] = products[i, lane] + square[lane] + offset
                    reach = max(reach, np.int32(np.ceil(room[lane] - sideways[lane])))
                if reach == 0:
                    continue
                low = max(int(np.ceil((t - np.sqrt(reach) - latest) / spacing)), 0)
                high = min(int(np.floor((t + np.sqrt(reach) - earliest) / spacing)) + 1, stations)
                for j in range(low, high):
                    row, gap = nearest[j], np.float32(j * spacing - t)
                    for lane in range(LANES):
                        lengthways = first[lane] + gap
                        row[lane] = min(row[lane], sideways[lane] + lengthways * lengthways)


@kernel
def _largest_over_stations(nearest: Float32Array, largest: Float32Array) -> None:
    largest[:] = 0
    for j in range(len(nearest)):
        for lane in range(LANES):
            largest[lane] = max(largest[lane], nearest[j, lane])
