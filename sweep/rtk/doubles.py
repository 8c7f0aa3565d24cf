"""Double differences of one epoch, linearised at a point near the rover."""

import itertools
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep.arrays import FloatArray, IntArray
from sweep.rtk.differences import Differences
from sweep.rtk.geometry import Sight, sight
from sweep.rtk.settings import RtkSettings

_NEAR_ENOUGH_M = 5.0
_MOST_ITERATIONS = 8
_FARTHEST_M = 1e6
_FLAT_GEOMETRY = 1e-4
# What double differencing leaves: of the atmosphere for each metre of baseline, and of a
# satellite's clock for each second by which the base's epoch is older.
_ATMOSPHERE = 0.5e-6
_CLOCK_M_S = 0.0015


@dataclass(frozen=True, eq=False)
class Doubles:
    """Rows of observations are all phases and then all codes, and so are a fault's columns."""

    singles: Differences
    point_m: FloatArray
    seen: Sight
    groups: list[IntArray]
    """The channels of each constellation and signal, the pivot first."""
    differencing: FloatArray
    """(double difference, channel)"""
    variances: FloatArray
    """Of the single differences."""

    @cached_property
    def values(self) -> FloatArray:
        """Observed less computed."""
        singles = np.array([self.singles.phase_m, self.singles.code_m]) - self.seen.ranges_m
        return np.asarray(singles @ self.differencing.T).ravel()

    @cached_property
    def geometry(self) -> FloatArray:
        half = -self.differencing @ self.seen.directions
        return np.concatenate([half, half])

    @cached_property
    def fault_columns(self) -> FloatArray:
        """What one metre on a single difference does, the pivot's included."""
        rows, channels = self.differencing.shape
        columns = np.zeros((2 * rows, 2 * channels))
        columns[:rows, :channels] = columns[rows:, channels:] = self.differencing
        return columns

    @cached_property
    def covariance(self) -> FloatArray:
        """Wang et al. (2023), eq. 7."""
        columns = self.fault_columns
        return np.asarray(columns * self.variances @ columns.T)


def linearise(
    singles: Differences, guess_m: FloatArray, base_m: FloatArray, settings: RtkSettings
) -> Doubles | None:
    """Near the position that the code gives. None if the satellites give no position."""
    point = guess_m
    for _ in range(_MOST_ITERATIONS):
        doubles = _at(singles, point, base_m, settings)
        if doubles is None:
            return None
        rows = len(doubles.differencing)
        geometry = doubles.geometry[rows:]
        normal = geometry.T @ geometry
        if np.linalg.eigvalsh(normal)[0] < _FLAT_GEOMETRY:
            return None
        step = np.linalg.solve(normal, geometry.T @ doubles.values[rows:])
        if np.linalg.norm(step) < _NEAR_ENOUGH_M:
            return doubles
        point = point + step
        if np.linalg.norm(point - base_m) > _FARTHEST_M:
            return None
    return None


def noise_variances(
    sin_elevations: FloatArray, sigma_phase_m: float, phase_to_code_ratio: float
) -> FloatArray:
    """Of single differences (phase or code, channel): Wang et al. (2023), eqs. 8 and 9."""
    phase = 2 * sigma_phase_m**2 * (1 + sin_elevations**-2)
    return np.array([phase, phase / phase_to_code_ratio**2])


def _at(
    singles: Differences, point_m: FloatArray, base_m: FloatArray, settings: RtkSettings
) -> Doubles | None:
    seen = sight(point_m, singles.satellites_m)
    keys = [(satellite[0], signal) for satellite, signal in singles.channels]
    high = (seen.sin_elevations > np.sin(np.radians(max(settings.mask_deg, 0.1)))).tolist()
    counts = Counter(itertools.compress(keys, high))
    usable = np.array(
        [up and counts[key] > 1 for key, up in zip(keys, high, strict=True)], dtype=bool
    )
    if not usable.any():
        return None
    if not usable.all():
        singles, keys = singles.where(usable), list(itertools.compress(keys, usable))
        seen = Sight(
            seen.ranges_m[usable], seen.directions[usable], seen.sin_elevations[usable], seen.axes
        )
    order = sorted(range(len(keys)), key=lambda i: (keys[i], -seen.sin_elevations[i]))
    groups = [np.array(list(members)) for _, members in itertools.groupby(order, keys.__getitem__)]
    identity = np.eye(len(keys))
    differencing = np.concatenate([identity[group[1:]] - identity[group[0]] for group in groups])
    left_over = (_ATMOSPHERE * np.linalg.norm(point_m - base_m) / seen.sin_elevations) ** 2 + (
        _CLOCK_M_S * singles.age_s
    ) ** 2
    variances = (
        noise_variances(seen.sin_elevations, settings.sigma_phase_m, settings.phase_to_code_ratio)
        + left_over
    )
    return Doubles(singles, point_m, seen, groups, differencing, variances.ravel())
