"""Sums of unit Gaussians, in all versions: from a table for one parameter, or else mode by mode.

A table includes a wide Gaussian, `floor` · exp(−(`whitener` · x)² / 2), which goes on beyond it.
A *verdict* has one bit for each version, set if that version's density is below its threshold.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import FloatArray, IntArray
from sweep.numerics.jit import kernel
from sweep.validation.significance.sampling import GROUPS

Verdicts = NDArray[np.uint16]
Table = NDArray[np.float32]

TABLE_STEP = 0.05

_REACH = 8.0
_TABLE_REACH = round(_REACH / TABLE_STEP)
_FRACTION_BITS = 16
_BLOCK = 32
# Marks a step within which the verdict changes. A true verdict with these bits is only slower.
_SPLIT = 0x5555


@kernel
def tabulate(steps: FloatArray, masses: FloatArray, whitener: float, floor: float) -> Table:
    """(version, step), for modes at these steps from 0, each sharing its mass with its negative.

    Each is split between the two steps beside it, and what falls below 0 is folded back.
    """
    offsets = TABLE_STEP * np.arange(-_TABLE_REACH, _TABLE_REACH + 1)
    gaussian = (np.exp(-(offsets**2) / 2) / (2 * math.sqrt(2 * math.pi))).astype(np.float32)
    length = int(steps.max()) + _TABLE_REACH + 2
    floors = floor * np.exp(-((whitener * TABLE_STEP * np.arange(length)) ** 2) / 2)
    table = np.empty((GROUPS, length), dtype=np.float32)
    for version in range(GROUPS):
        split = np.zeros(length - _TABLE_REACH, dtype=np.float32)
        for k in range(len(steps)):
            below = int(steps[k])
            upper = masses[k, version] * (steps[k] - below)
            split[below] += masses[k, version] - upper
            split[below + 1] += upper
        sums = np.zeros(length + _TABLE_REACH, dtype=np.float32)
        for k in range(len(split)):
            mass = split[k]
            if mass:
                near = sums[k:]
                for j in range(len(gaussian)):
                    near[j] += mass * gaussian[j]
        row = table[version]
        positive = sums[_TABLE_REACH:]
        for j in range(length):
            row[j] = positive[j] + floors[j]
        for j in range(_TABLE_REACH + 1):
            row[j] += sums[_TABLE_REACH - j]
    return table


@kernel
def look_up(points: FloatArray, table: Table, whitener: float, floor: float) -> FloatArray:
    """Linear interpolation in the table, and beyond it a Gaussian."""
    values = np.empty((GROUPS, len(points)))
    for i in range(len(points)):
        position = abs(points[i]) * (1 / TABLE_STEP)
        if position < table.shape[1] - 1:
            below = np.uint32(position)
            for version in range(GROUPS):
                rise = table[version, below + np.uint32(1)] - table[version, below]
                values[version, i] = table[version, below] + (position - below) * rise
        else:
            values[:, i] = floor * math.exp(-((whitener * points[i]) ** 2) / 2)
    return values


@kernel
def judge(
    points: FloatArray,
    means: FloatArray,
    table: Table,
    whitener: float,
    floor: float,
    limits: FloatArray,
    verdicts: Verdicts,
) -> None:
    """Compares what `look_up` gives with the limits. Gives verdicts (mean, point).

    It need not look between steps with equal verdicts, and a block of neighbouring points that
    stays within one stretch of such steps is settled at once.
    """
    within = _verdicts_within_steps(table, limits)
    last = len(within) - 1
    stretches = np.cumsum((within == _SPLIT) | (within != np.roll(within, 1)))
    places = _fixed_point(points)
    lows, highs = _extremes(places)
    split = np.empty(len(points), dtype=np.uint32)
    for j, offset in enumerate(_fixed_point(means)):
        out = verdicts[j]
        count = 0
        for block in range(len(lows)):
            low = lows[block] + offset
            high = highs[block] + offset
            nearest = min(max(low, -high, 0) >> _FRACTION_BITS, last)
            furthest = min(max(-low, high) >> _FRACTION_BITS, last)
            start = np.uint64(block * _BLOCK)
            stop = np.uint64(min((block + 1) * _BLOCK, len(places)))
            verdict = within[nearest]
            if stretches[nearest] == stretches[furthest] and verdict != _SPLIT:
                for i in range(start, stop):
                    out[i] = verdict
                continue
            for i in range(start, stop):
                verdict = within[np.uint64(min(abs(places[i] + offset) >> _FRACTION_BITS, last))]
                out[i] = verdict
                if verdict == _SPLIT:
                    split[count] = i
                    count += 1
        densities = look_up(points[split[:count]] + means[j], table, whitener, floor)
        found = np.zeros(count, dtype=np.uint16)
        for version in range(GROUPS):
            limit = limits[version]
            for k in range(count):
                found[k] |= np.uint16(densities[version, k] < limit) << version
        for k in range(count):
            out[split[k]] = found[k]


@kernel
def _verdicts_within_steps(table: Table, limits: FloatArray) -> Verdicts:
    """The last is for all that lies beyond the table."""
    at_steps = np.zeros(table.shape[1] + 1, dtype=np.uint16)
    at_steps[-1] = 2**GROUPS - 1
    for version in range(GROUPS):
        row = table[version]
        limit = limits[version]
        for k in range(len(row)):
            at_steps[k] |= np.uint16(row[k] < limit) << version
    return np.where(at_steps[:-1] == at_steps[1:], at_steps[:-1], np.uint16(_SPLIT))


@kernel
def _extremes(places: IntArray) -> tuple[IntArray, IntArray]:
    """Of each block."""
    lows = places[::_BLOCK].copy()
    highs = lows.copy()
    for block in range(len(lows)):
        low = high = lows[block]
        for i in range(block * _BLOCK, min((block + 1) * _BLOCK, len(places))):
            low = min(low, places[np.uint64(i)])
            high = max(high, places[np.uint64(i)])
        lows[block] = low
        highs[block] = high
    return lows, highs


@kernel
def _fixed_point(values: FloatArray) -> IntArray:
    """In steps of the table, with `_FRACTION_BITS` after the point."""
    places = np.empty(len(values), dtype=np.int64)
    for i in range(len(values)):
        places[i] = min(max(values[i] * (2**_FRACTION_BITS / TABLE_STEP), -(2.0**61)), 2.0**61)
    return places


@kernel
def sum_of_modes(
    points: FloatArray, modes: FloatArray, masses: FloatArray, sums: FloatArray, enough: float
) -> FloatArray:
    """Adds to sums (point, column) the modes' Gaussians, for each column of masses.

    Modes are sorted by their first coordinate, and taken outwards from the point's. A point's sums
    stop once the first is `enough`.
    """
    firsts = modes[:, 0].copy()
    peak = (2 * np.pi) ** (-points.shape[1] / 2)
    for i in range(len(points)):
        middle = np.searchsorted(firsts, points[i, 0])
        for step in (1, -1):
            k = middle if step == 1 else middle - 1
            while 0 <= k < len(firsts) and abs(firsts[k] - points[i, 0]) < _REACH:
                square = 0.0
                for d in range(points.shape[1]):
                    square += (points[i, d] - modes[k, d]) ** 2
                if square < _REACH**2:
                    height = peak * np.exp(-square / 2)
                    for column in range(masses.shape[1]):
                        sums[i, column] += masses[k, column] * height
                    if sums[i, 0] >= enough:
                        break
                k += step
    return sums
