"""The channels that are differenced against each other: those of one constellation and signal."""

import numpy as np

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.numerics.jit import kernel

_FLAT_GEOMETRY = 1e-4


@kernel
def grouped(signals: IntArray, sines: FloatArray, lowest: float) -> tuple[IntArray, IntArray]:
    """The channels above the `lowest` sine of elevation, and the bounds of their groups.

    Groups go by their signal's number, and have the highest satellite first. None has only one.
    """
    members = np.zeros(len(signals), np.int64)
    bounds = np.zeros(len(signals) + 1, np.int64)
    count = groups = 0
    for i in range(len(signals)):
        partners = 0
        for j in range(len(signals)):
            partners += signals[j] == signals[i] and sines[j] > lowest
        if sines[i] > lowest and partners > 1:
            k = count
            while k and (signals[members[k - 1]], sines[i]) > (signals[i], sines[members[k - 1]]):
                members[k] = members[k - 1]
                k -= 1
            members[k] = i
            count += 1
    for k in range(1, count + 1):
        if k == count or signals[members[k]] != signals[members[k - 1]]:
            groups += 1
            bounds[groups] = k
    return members[:count], bounds[: groups + 1]


@kernel
def pairs(members: IntArray, bounds: IntArray, chosen: BoolArray) -> tuple[IntArray, IntArray]:
    """The rows and pivots of the differences among the chosen channels."""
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
    """How many are spent if each chosen channel gets an unknown of its own."""
    spent = 0
    for group in range(len(bounds) - 1):
        own = 0
        for k in range(bounds[group], bounds[group + 1]):
            own += chosen[members[k]]
        spent += min(own, bounds[group + 1] - bounds[group] - 1)
    return spent


@kernel
def position_step(
    members: IntArray, bounds: IntArray, misses: FloatArray, directions: FloatArray
) -> tuple[float, float, float]:
    """Unweighted least squares on the differences of these ranges. NaN if the geometry is flat."""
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
    if not _solved(normal, _FLAT_GEOMETRY)[0]:
        return np.nan, np.nan, np.nan
    return _solved(normal, 0.0)[1]


@kernel
def standardised_residuals(
    members: IntArray,
    bounds: IntArray,
    misses: FloatArray,
    directions: FloatArray,
    variances: FloatArray,
) -> FloatArray:
    """Of each range over its sigma, after weighted least squares for a position and the clocks."""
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
                rows[i, column] = (values[i] - values[own[0]] - total / weight) / variances[
                    i
                ] ** 0.5
    for row in rows:
        for i in range(3):
            for j in range(4):
                normal[i, j] += row[i] * row[j]
    x, y, z = _solved(normal, 0.0)[1]
    residuals = np.zeros(len(rows))
    for i in range(len(rows)):
        residuals[i] = rows[i, 3] - x * rows[i, 0] - y * rows[i, 1] - z * rows[i, 2]
    return residuals


@kernel
def _solved(normal: FloatArray, less: float) -> tuple[bool, tuple[float, float, float]]:
    """By L D L', with `less` taken from the diagonal. Also whether that is positive definite."""
    d0 = normal[0, 0] - less
    l10, l20 = normal[1, 0] / d0, normal[2, 0] / d0
    d1 = normal[1, 1] - less - l10 * normal[1, 0]
    l21 = (normal[2, 1] - l20 * normal[1, 0]) / d1
    d2 = normal[2, 2] - less - l20 * normal[2, 0] - l21 * l21 * d1
    second = normal[1, 3] - l10 * normal[0, 3]
    z = (normal[2, 3] - l20 * normal[0, 3] - l21 * second) / d2
    y = second / d1 - l21 * z
    return d0 > 0 and d1 > 0 and d2 > 0, (normal[0, 3] / d0 - l10 * y - l20 * z, y, z)
