"""This module finds positions from the codes of one epoch.

The filter is linearised at such a position, and falls back on it where the phases give none.
`fit_position` is the weighted fit for independent ranges. `code_position` also allows for the
atmosphere's correlations, and `linearise` takes unweighted steps, since it has no weights yet.
"""

import math

import numpy as np

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.model.observations import Model
from sweep.numerics.jit import kernel
from sweep.rtk import tuning
from sweep.rtk.differences import SingleDifferences
from sweep.rtk.double_differences import DoubleDifferences, grouped
from sweep.rtk.geometry import lines_of_sight
from sweep.rtk.kalman import solve
from sweep.rtk.settings import RtkSettings
from sweep.validation.dia import Innovations, Outcome, dia

_IDENTITY = np.eye(3)


def linearise(
    sd: SingleDifferences,
    guess_m: FloatArray,
    base_m: FloatArray,
    settings: RtkSettings,
    model: Model | None = None,
) -> DoubleDifferences | None:
    """Return the double differences near the codes' position, or None if they give none."""
    point = guess_m
    lowest = math.sin(math.radians(max(settings.mask_deg, 0.1)))
    for _ in range(tuning.MAX_LINEARISATION_STEPS):
        seen = lines_of_sight(point, sd.satellites_m)
        members, bounds = grouped(sd.signals, seen.sin_elevations, lowest)
        step = _unweighted_step(
            members,
            bounds,
            sd.code_m - seen.ranges_m,
            seen.directions,
            tuning.MIN_GEOMETRY_EIGENVALUE,
        )
        if math.hypot(*step) < tuning.LINEARISATION_TOLERANCE_M:
            if len(members) < len(sd.channels):
                usable = np.zeros(len(sd.channels), dtype=bool)
                usable[members] = True
                sd = sd.where(usable)
                seen = lines_of_sight(point, sd.satellites_m)
            return DoubleDifferences(sd, point, seen, base_m, settings, model)
        point = point + step
        if not math.dist(point.tolist(), base_m.tolist()) <= tuning.MAX_BASELINE_M:
            return None
    return None


def code_position(dd: DoubleDifferences, left_out: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Return the position and its covariance, without the channels that are `left_out`."""
    values, geometry, covariance = _codes(dd)
    covariance = (
        covariance + dd.differencing * (left_out * tuning.EXCLUDED_VARIANCE_M2) @ dd.differencing.T
    )
    weighted = solve(covariance, geometry).T
    inverse = solve(weighted @ geometry, _IDENTITY)
    return dd.point_m + inverse @ weighted @ values, inverse


def code_outliers(dd: DoubleDifferences, settings: RtkSettings) -> Outcome:
    """Apply DIA to the codes alone, with the position unknown."""
    values, geometry, covariance = _codes(dd)
    covariance = covariance + tuning.EXCLUDED_VARIANCE_M2 * geometry @ geometry.T
    innovations = Innovations(values, covariance, dd.differencing)
    units = np.zeros(len(dd.sd.channels))
    return dia(innovations, len(values) - 3, units, settings.alpha, settings.power)


def without_outliers(
    dd: DoubleDifferences, guess_m: FloatArray, settings: RtkSettings
) -> DoubleDifferences:
    """Linearise again without the outlying codes, since a wrong height biases the troposphere."""
    if (
        not settings.dia
        or abs(dd.seen.axes[2] @ (dd.point_m - guess_m)) < tuning.LINEARISATION_TOLERANCE_M
    ):
        return dd
    suspected = code_outliers(dd, settings).suspected
    if not suspected.any():
        return dd
    position_m, covariance = code_position(dd, suspected)
    pull = solve(covariance + tuning.LAST_POSITION_VARIANCE_M2 * _IDENTITY, guess_m - position_m)
    return dd.moved_to(position_m + covariance @ pull)


def _codes(dd: DoubleDifferences) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the codes' double differences, their design matrix and their covariance."""
    codes = slice(len(dd.differencing), None)
    return dd.values[codes], dd.geometry[codes], dd.epoch_covariance[codes, codes]


@kernel
def fit_position(
    members: IntArray,
    bounds: IntArray,
    misses: FloatArray,
    directions: FloatArray,
    variances: FloatArray,
) -> tuple[tuple[float, float, float], FloatArray, FloatArray]:
    """Fit a position, and a clock for each group, to these ranges by weighted least squares.

    `misses` are observed less computed. Return the correction to the position, the 3 × 4 normal
    equations, and each range's residual over its sigma.
    """
    rows = np.zeros((len(misses), 4))
    normal = np.zeros((3, 4))
    for group in range(len(bounds) - 1):
        own = members[bounds[group] : bounds[group + 1]]
        for column in range(4):
            values = misses if column == 3 else directions[:, column]
            total = weight = 0.0
            for i in own:
                total += (values[i] - values[own[0]]) / variances[i]
                weight += 1 / variances[i]
            for i in own:
                centred = values[i] - values[own[0]] - total / weight
                rows[i, column] = centred / variances[i] ** 0.5
    for row in rows:
        for i in range(3):
            for j in range(4):
                normal[i, j] += row[i] * row[j]
    x, y, z = _solved(normal, 0.0)[1]
    residuals = np.zeros(len(rows))
    for i in range(len(rows)):
        residuals[i] = rows[i, 3] - x * rows[i, 0] - y * rows[i, 1] - z * rows[i, 2]
    # A step towards a satellite shortens its range.
    return (-x, -y, -z), normal, residuals


@kernel
def _unweighted_step(
    members: IntArray,
    bounds: IntArray,
    misses: FloatArray,
    directions: FloatArray,
    least_eigenvalue: float,
) -> tuple[float, float, float]:
    """Return the correction that the double differences give, or NaN if the geometry is flat."""
    normal = np.zeros((3, 4))
    for group in range(len(bounds) - 1):
        pivot = members[bounds[group]]
        for k in range(bounds[group] + 1, bounds[group + 1]):
            for i in range(3):
                slope = directions[pivot, i] - directions[members[k], i]
                normal[i, 3] += slope * (misses[members[k]] - misses[pivot])
                for j in range(3):
                    normal[i, j] += slope * (directions[pivot, j] - directions[members[k], j])
    # All eigenvalues are above a limit if the matrix less that limit is positive definite.
    if not _solved(normal, least_eigenvalue)[0]:
        return np.nan, np.nan, np.nan
    return _solved(normal, 0.0)[1]


@kernel
def _solved(normal: FloatArray, less: float) -> tuple[bool, tuple[float, float, float]]:
    """Solve the normal equations by L D L', with `less` taken from the diagonal.

    Return whether that matrix is positive definite, and the solution.
    """
    d0 = normal[0, 0] - less
    l10, l20 = normal[1, 0] / d0, normal[2, 0] / d0
    d1 = normal[1, 1] - less - l10 * normal[1, 0]
    l21 = (normal[2, 1] - l20 * normal[1, 0]) / d1
    d2 = normal[2, 2] - less - l20 * normal[2, 0] - l21 * l21 * d1
    second = normal[1, 3] - l10 * normal[0, 3]
    z = (normal[2, 3] - l20 * normal[0, 3] - l21 * second) / d2
    y = second / d1 - l21 * z
    return d0 > 0 and d1 > 0 and d2 > 0, (normal[0, 3] / d0 - l10 * y - l20 * z, y, z)
