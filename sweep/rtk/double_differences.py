"""Double differences of one epoch, linearised at a point near the rover."""

import itertools
import math
from functools import cached_property, lru_cache

import numpy as np

from sweep.arrays import FloatArray, IntArray
from sweep.model.differencing import DifferenceOperator
from sweep.model.observations import Noise
from sweep.model.rows import KINDS, Pattern, Row, Rows
from sweep.numerics.jit import kernel
from sweep.rinex.observations import Channel
from sweep.rtk.atmosphere import atmosphere_of
from sweep.rtk.differences import SingleDifferences
from sweep.rtk.geometry import Sight, sight
from sweep.rtk.groups import grouped, position_step
from sweep.rtk.settings import RtkSettings

MOTION = 6
"""The filter's states of position and velocity."""
MAX_SEARCH_STEPS = 300_000
NEAR_ENOUGH_M = 5.0
IGNORED_M2 = 1e6
"""The variance of an observation that is left out."""

_MOST_ITERATIONS = 8
_FARTHEST_M = 1e6
# What differencing leaves of a satellite's clock, for each second by which the base is older.
_CLOCK_M_S = 0.0015


class DoubleDifferences:
    """Rows of observations are all phases and then all codes, and so are a fault's columns.

    Attributes
    ----------
    groups
        The channels of each constellation and signal, the pivot first.
    members, bounds
        The same for kernels: all in one array, and where each group starts.
    variances
        Of the single differences.
    covariance
        Wang et al. (2023), eq. 7.
    values
        Observed less computed.
    fault_columns
        What one metre on a single difference does, the pivot's included.
    differencing
        (double difference, channel), for phase or for code.
    design
        H of the filter: for the motion, each channel's ambiguity in metres, and the delays.
    """

    def __init__(
        self,
        sd: SingleDifferences,
        point_m: FloatArray,
        seen: Sight,
        base_m: FloatArray,
        settings: RtkSettings,
    ) -> None:
        self.sd = sd
        self.point_m = point_m
        self.seen = seen
        self._base_m = base_m
        self._settings = settings
        count = len(sd.channels)
        self.members, self.bounds = grouped(sd.signals, seen.sin_elevations, -math.inf)
        self.groups = [self.members[a:b] for a, b in itertools.pairwise(self.bounds.tolist())]
        rows, self._pivots, self.values, self.fault_columns, self.design = _differenced(
            self.members, self.bounds, sd.phase_m, sd.code_m, seen.ranges_m, seen.directions
        )
        self.operator = DifferenceOperator(rows, self._pivots)
        self.differencing = self.fault_columns[: len(rows) // 2, :count]
        self.geometry = self.design[:, :3]

        self.rows = _Rows(sd.channels, *_angles(seen.sin_elevations, seen.directions))
        self.atmosphere = atmosphere_of(
            self.rows, math.dist(point_m.tolist(), base_m.tolist()), settings
        )
        if self.atmosphere.delays:
            self.design = np.hstack([self.design, self.operator(self.atmosphere.gains_m)])
        noise, units = _noise(settings.sigma_phase_m, settings.phase_to_code_ratio, count)
        self.variances = units * noise.growth(self.rows.elevation_deg) ** 2
        self.variances += self.atmosphere.variances + (_CLOCK_M_S * sd.age_s) ** 2
        self.covariance = self.spread(self.variances)

    def spread(self, variances: FloatArray) -> FloatArray:
        """The covariance that these variances of the single differences give."""
        return _spread(self.operator.rows, self._pivots, variances)

    @property
    def epoch_covariance(self) -> FloatArray:
        """With the atmosphere, for an epoch that is taken on its own."""
        if not self.atmosphere.delays:
            return self.covariance
        delays = self.design[:, MOTION + len(self.sd.channels) :]
        return np.asarray(self.covariance + delays @ delays.T)

    def moved_to(self, point_m: FloatArray) -> "DoubleDifferences":
        """The same channels, linearised at another point nearby."""
        seen = sight(point_m, self.sd.satellites_m)
        return DoubleDifferences(self.sd, point_m, seen, self._base_m, self._settings)


class _Rows(Rows):
    """Labelled only on demand, as a short baseline needs no labels."""

    channels: list[Channel]

    def __init__(
        self, channels: list[Channel], elevation_deg: FloatArray, directions: FloatArray
    ) -> None:
        vars(self).update(channels=channels, elevation_deg=elevation_deg, directions=directions)

    def __len__(self) -> int:
        return len(self.elevation_deg)

    @cached_property
    def labels(self) -> list[Row]:
        return list(_labelled(tuple(self.channels)).labels)

    @property
    def pattern(self) -> Pattern:
        return _labelled(tuple(self.channels)).pattern


def linearise(
    sd: SingleDifferences, guess_m: FloatArray, base_m: FloatArray, settings: RtkSettings
) -> DoubleDifferences | None:
    """Near the position that the code gives. None if the satellites give no position."""
    point = guess_m
    lowest = math.sin(math.radians(max(settings.mask_deg, 0.1)))
    for _ in range(_MOST_ITERATIONS):
        seen = sight(point, sd.satellites_m)
        members, bounds = grouped(sd.signals, seen.sin_elevations, lowest)
        step = position_step(members, bounds, sd.code_m - seen.ranges_m, seen.directions)
        if math.hypot(*step) < NEAR_ENOUGH_M:
            if len(members) < len(sd.channels):
                usable = np.zeros(len(sd.channels), dtype=bool)
                usable[members] = True
                sd = sd.where(usable)
                seen = sight(point, sd.satellites_m)
            return DoubleDifferences(sd, point, seen, base_m, settings)
        point = point + step
        if not math.dist(point.tolist(), base_m.tolist()) <= _FARTHEST_M:
            return None
    return None


@lru_cache(maxsize=8)
def _labelled(channels: tuple[Channel, ...]) -> Rows:
    """With no geometry."""
    labels = [Row(1, *channel, kind) for kind in KINDS for channel in channels]
    return Rows(labels, np.empty(0), np.empty((0, 3)))


@lru_cache(maxsize=256)
def _noise(sigma_phase_m: float, ratio: float, channels: int) -> tuple[Noise, FloatArray]:
    """Wang et al. (2023), eqs. 8 and 9, and each row's unit variance. All signals are alike."""
    noise = Noise(sigma_phase_m / ratio, ratio, "offset_sine")
    return noise, np.repeat([noise.unit_variance("", "", kind) for kind in KINDS], channels)


@kernel
def _differenced(
    members: IntArray,
    bounds: IntArray,
    phase: FloatArray,
    code: FloatArray,
    ranges: FloatArray,
    directions: FloatArray,
) -> tuple[IntArray, IntArray, FloatArray, FloatArray, FloatArray]:
    """The operator's rows and pivots, and the values, fault columns and design that it gives."""
    count = len(ranges)
    size = 2 * (len(members) - len(bounds) + 1)
    rows, pivots = np.zeros(size, np.int64), np.zeros(size, np.int64)
    values = np.zeros(size)
    columns = np.zeros((size, 2 * count))
    design = np.zeros((size, MOTION + count))
    i = 0
    for first in (0, count):
        observed = code if first else phase
        for group in range(len(bounds) - 1):
            pivot = members[bounds[group]]
            for k in range(bounds[group] + 1, bounds[group + 1]):
                own = members[k]
                rows[i], pivots[i] = first + own, first + pivot
                values[i] = (observed[own] - ranges[own]) - (observed[pivot] - ranges[pivot])
                columns[i, first + own], columns[i, first + pivot] = 1, -1
                for axis in range(3):
                    design[i, axis] = directions[pivot, axis] - directions[own, axis]
                if not first:
                    design[i, MOTION + own], design[i, MOTION + pivot] = 1, -1
                i += 1
    return rows, pivots, values, columns, design


@kernel
def _angles(sines: FloatArray, towards: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each row's elevation in degrees, and direction from the satellite."""
    count = len(sines)
    elevations, directions = np.zeros(2 * count), np.zeros((2 * count, 3))
    for i in range(count):
        elevations[i] = elevations[count + i] = math.degrees(math.asin(min(sines[i], 1)))
        for axis in range(3):
            directions[i, axis] = directions[count + i, axis] = -towards[i, axis]
    return elevations, directions


@kernel
def _spread(rows: IntArray, pivots: IntArray, variances: FloatArray) -> FloatArray:
    covariance = np.zeros((len(rows), len(rows)))
    for i in range(len(rows)):
        for j in range(len(rows)):
            if pivots[i] == pivots[j]:
                covariance[i, j] = variances[pivots[i]]
        covariance[i, i] += variances[rows[i]]
    return covariance
