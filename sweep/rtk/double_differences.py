"""This module forms one epoch's double differences, linearised at a point near the rover.

The channels of one constellation and signal form a group, and are differenced against its highest
satellite, the pivot.

The atmosphere acts as in `model.terms`, with a slant ionosphere for each satellite and one zenith
troposphere. Each of its states is a delay over its sigma, and correlates by exp(−Δt / τ).
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.model.differencing import DifferenceOperator
from sweep.model.observations import Model, Noise, noise_of
from sweep.model.rows import KINDS, Row, Rows
from sweep.model.terms import ionosphere_gains, troposphere_gains
from sweep.numerics.jit import kernel
from sweep.rinex.observations import Channel
from sweep.rtk import tuning
from sweep.rtk.differences import SingleDifferences
from sweep.rtk.geometry import LinesOfSight, lines_of_sight
from sweep.rtk.settings import RtkSettings

MOTION = 6
"""The filter's first six states are the position and the velocity."""


class DoubleDifferences:
    """These are the linearised observation equations of one epoch.

    Observations have all phases first and then all codes, and so have the columns of faults.

    `groups` lists the channels of each group, with the pivot first. Kernels take the same as one
    array of `members`, and the `bounds` at which each group starts.

    `values` are observed less computed, and have the `covariance` of Wang et al. (2023), eq. 7.
    `variances` are those of the single differences.

    `design` is the filter's H, with columns for the motion, each channel's ambiguity in metres, and
    the delays. `fault_columns` give the effect of one metre on each single difference, the pivot's
    included. `differencing` is their block (double difference, channel) for phase or for code.

    The noise is that of the `model`, or without one that of the settings.
    """

    def __init__(
        self,
        sd: SingleDifferences,
        point_m: FloatArray,
        seen: LinesOfSight,
        base_m: FloatArray,
        settings: RtkSettings,
        model: Model | None = None,
    ) -> None:
        self.sd = sd
        self.point_m = point_m
        self.seen = seen
        self._base_m = base_m
        self._settings = settings
        self._model = model
        count = len(sd.channels)
        self.members, self.bounds = grouped(sd.signals, seen.sin_elevations, -math.inf)
        self.groups = [self.members[a:b] for a, b in itertools.pairwise(self.bounds.tolist())]
        rows, self._pivots, self.values, self.fault_columns, self.design = _differenced(
            self.members, self.bounds, sd.phase_m, sd.code_m, seen.ranges_m, seen.directions
        )
        self.operator = DifferenceOperator(rows, self._pivots)
        self.differencing = self.fault_columns[: len(rows) // 2, :count]
        self.geometry = self.design[:, :3]

        layout = _layout(tuple(sd.channels))
        self.rows = Rows(layout.labels, *_angles(seen.sin_elevations, seen.directions))
        self.atmosphere = atmosphere_of(
            self.rows, layout, math.dist(point_m.tolist(), base_m.tolist()), settings
        )
        if self.atmosphere.delays:
            self.design = np.hstack([self.design, self.operator(self.atmosphere.gains_m)])
        noise, units = _noise(layout, settings.sigma_phase_m, settings.phase_to_code_ratio, model)
        self.variances = units * noise.growth(self.rows.elevation_deg) ** 2
        self.variances += self.atmosphere.variances + (tuning.CLOCK_DRIFT_M_S * sd.age_s) ** 2
        self.covariance = self.spread(self.variances)

    def spread(self, variances: FloatArray) -> FloatArray:
        """Return the covariance that these variances of the single differences give."""
        return _spread(self.operator.rows, self._pivots, variances)

    @property
    def epoch_covariance(self) -> FloatArray:
        """This covariance includes the atmosphere, for an epoch that is solved on its own."""
        if not self.atmosphere.delays:
            return self.covariance
        delays = self.design[:, MOTION + len(self.sd.channels) :]
        return np.asarray(self.covariance + delays @ delays.T)

    def moved_to(self, point_m: FloatArray) -> "DoubleDifferences":
        """Return the same channels, linearised at another point nearby."""
        seen = lines_of_sight(point_m, self.sd.satellites_m)
        return DoubleDifferences(self.sd, point_m, seen, self._base_m, self._settings, self._model)


@lru_cache(maxsize=8)
def _layout(channels: tuple[Channel, ...]) -> Rows:
    """Return rows without a geometry. They keep what the epochs with these channels share."""
    labels = [Row(1, *channel, kind) for kind in KINDS for channel in channels]
    return Rows(labels, np.empty(0), np.empty((0, 3)))


@lru_cache(maxsize=8)
def _noise(
    layout: Rows, sigma_phase_m: float, ratio: float, model: Model | None
) -> tuple[Noise, FloatArray]:
    """Return the model's noise or that of Wang's eqs. 8 and 9, and each row's unit variance."""
    noise = noise_of(model) if model else Noise(sigma_phase_m / ratio, ratio, "offset_sine")
    units = [noise.unit_variance(row.system, row.signal, row.kind) for row in layout.labels]
    return noise, np.array(units)


@kernel
def _differenced(
    members: IntArray,
    bounds: IntArray,
    phase: FloatArray,
    code: FloatArray,
    ranges: FloatArray,
    directions: FloatArray,
) -> tuple[IntArray, IntArray, FloatArray, FloatArray, FloatArray]:
    """Return the operator's rows and pivots, and the values, fault columns and design."""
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
    """Return each row's elevation in degrees, and its direction from the satellite."""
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


def grouped(signals: IntArray, sines: FloatArray, lowest: float) -> tuple[IntArray, IntArray]:
    """Return the channels above the `lowest` sine of elevation, and the bounds of their groups.

    Groups go by their signal's number, and have the highest satellite first. None has only one.
    """
    return _split(np.lexsort((-sines, signals)), signals, sines, lowest)


@kernel
def _split(
    order: IntArray, signals: IntArray, sines: FloatArray, lowest: float
) -> tuple[IntArray, IntArray]:
    members = np.zeros(len(order), np.int64)
    bounds = np.zeros(len(order) + 1, np.int64)
    count = groups = 0
    for k, i in enumerate(order):
        if sines[i] > lowest:
            members[count] = i
            count += 1
        if k + 1 == len(order) or signals[order[k + 1]] != signals[i]:
            if count - bounds[groups] > 1:
                groups += 1
                bounds[groups] = count
            count = bounds[groups]
    return members[:count], bounds[: groups + 1]


@kernel
def pairs(members: IntArray, bounds: IntArray, chosen: BoolArray) -> tuple[IntArray, IntArray]:
    """Return the rows and pivots of the differences among the chosen channels."""
    rows = np.zeros(len(members), np.int64)
    pivots = np.zeros(len(members), np.int64)
    count = 0
    for group in range(len(bounds) - 1):
        pivot = -1
        for k in range(bounds[group], bounds[group + 1]):
            if chosen[members[k]] and pivot < 0:
                pivot = members[k]
            elif chosen[members[k]]:
                rows[count] = members[k]
                pivots[count] = pivot
                count += 1
    return rows[:count], pivots[:count]


@kernel
def differences_touched(members: IntArray, bounds: IntArray, chosen: BoolArray) -> int:
    """Count the differences that are spent if each chosen channel gets an unknown of its own."""
    spent = 0
    for group in range(len(bounds) - 1):
        own = 0
        for k in range(bounds[group], bounds[group + 1]):
            own += chosen[members[k]]
        spent += min(own, bounds[group + 1] - bounds[group] - 1)
    return spent


_TROPOSPHERE = "troposphere"
# The ionosphere grows towards the horizon by the law that a `Model` has unless it names another.
_USUAL_NOISE = Noise(1, 1, "exponential")


@dataclass(frozen=True, eq=False)
class Atmosphere:
    delays: list[str]
    """These name the estimated delays: the ionosphere by satellite, and then the troposphere."""
    gains_m: FloatArray
    """The matrix (row, delay) gives the effect of one sigma of each delay."""
    variances: FloatArray
    """On a short baseline, this noise of each row stands for the delays."""


def atmosphere_sigmas_m(length_m: float, settings: RtkSettings) -> tuple[float, float] | None:
    """Return the sigmas of ionosphere and troposphere, or None if the baseline is too short."""
    ionosphere_m, troposphere_m = settings.sigma_ionosphere_m, settings.sigma_troposphere_m
    if ionosphere_m is None and troposphere_m is None and length_m <= tuning.SHORT_BASELINE_M:
        return None
    if ionosphere_m is None:
        ionosphere_m = Model.ionosphere_mm_per_km * length_m / 1e6
    if troposphere_m is None:
        troposphere_m = Model.troposphere_mm_per_km * length_m / 1e6
    return ionosphere_m, troposphere_m


def atmosphere_of(rows: Rows, layout: Rows, length_m: float, settings: RtkSettings) -> Atmosphere:
    gains = np.empty((len(rows), 0))
    sigmas = atmosphere_sigmas_m(length_m, settings)
    if sigmas is None:
        return Atmosphere(
            [], gains, (tuning.SHORT_BASELINE_NOISE * length_m * troposphere_gains(rows)) ** 2
        )
    ionosphere_m, troposphere_m = np.minimum(
        sigmas, (tuning.FLOAT_IONOSPHERE_M, tuning.FLOAT_TROPOSPHERE_M)
    )
    delays = []
    if ionosphere_m:
        delays += layout.names
        slant_m = ionosphere_m * ionosphere_gains(layout) * _USUAL_NOISE.growth(rows.elevation_deg)
        gains = slant_m[:, None] * np.eye(len(delays))[layout.pattern.satellites]
    if troposphere_m:
        delays.append(_TROPOSPHERE)
        gains = np.column_stack([gains, troposphere_m * troposphere_gains(rows)])
    return Atmosphere(delays, gains, np.zeros(len(rows)))


def delay_correlations(delays: list[str], step_s: float) -> FloatArray:
    times_s = [
        tuning.TROPOSPHERE_TIME_S if d == _TROPOSPHERE else tuning.IONOSPHERE_TIME_S for d in delays
    ]
    return np.asarray(np.exp(-step_s / np.array(times_s)))
