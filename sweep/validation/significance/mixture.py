"""A resolved estimator is distributed as unit Gaussians at the shifts of wrong integers.

This is Theorem 1 of Teunissen (2025), whitened, with the integers' probability masses taken from
samples and made symmetric. Masses and densities come in the versions of `sampling`.

The Gaussians are summed in a table for one parameter, and otherwise mode by mode. A table includes
a wide Gaussian, `floor` · exp(−(`whitener` · x)² / 2), which goes on beyond it. A *verdict* has one
bit for each version, set if that version's density is below its threshold.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import FloatArray, IntArray
from sweep.numerics.jit import kernel
from sweep.validation.significance.sampling import GROUPS, MEMBERS

Verdicts = NDArray[np.uint16]
Table = NDArray[np.float32]

_LONGEST_TABLE = 2**19
_SAME_SHIFT = 1e-6
_FINE_STEP = 0.025
_COARSE_STEP = 0.4
_MOST_MODES = 4096
_SHIFTS_AT_ONCE = 2**18


class Mixture:
    def __init__(self, shifts: FloatArray, float_covariance: FloatArray) -> None:
        """Take sampled shifts (group, sample, q), and the covariance of the float estimator."""
        _, per_group, self.q = shifts.shape
        step = max(_SHIFTS_AT_ONCE // per_group, 1)
        parts = [_counted(shifts, start, start + step) for start in range(0, GROUPS, step)]
        self.modes, counts = map(np.concatenate, zip(*parts, strict=True))
        if len(parts) > 1:
            self.modes, counts = _merged(self.modes, counts, _FINE_STEP)
        self.masses = counts @ (MEMBERS.T / MEMBERS.sum(axis=1) / per_group)
        """Each mass (mode, version) is shared by the mode and its negative."""
        self._float_whitener = np.linalg.inv(np.linalg.cholesky(float_covariance))
        scale = np.linalg.det(self._float_whitener) / (2 * np.pi) ** (self.q / 2)
        self._float_peak = float(scale)
        self._least_rest = 1 / (GROUPS * per_group)

    def density(self, points: FloatArray) -> FloatArray:
        """Return the density (version, point) at points (point, q).

        The mass of shifts that are unseen or not listed is spread as the float estimator is, so the
        density falls steadily far from all modes, and the tests have no ties there.
        """
        points = np.ascontiguousarray(points)
        if self._table is not None:
            return look_up(points.ravel(), self._table, *self._floor)
        modes, masses = self._heaviest
        return sum_of_modes(points, modes, masses, self._spread(points) * self._rest, np.inf).T

    def verdicts(self, points: FloatArray, means: FloatArray, thresholds: FloatArray) -> Verdicts:
        """Return verdicts (threshold, mean, point) at points plus means.

        The thresholds are (threshold, version).
        """
        verdicts = np.empty((len(thresholds), len(means), len(points)), dtype=np.uint16)
        if self._table is not None:
            for limits, out in zip(thresholds, verdicts, strict=True):
                judge(points.ravel(), means.ravel(), self._table, *self._floor, limits, out)
            return verdicts
        # Bounds on all versions' densities settle most points.
        modes, masses = self._heaviest
        bounds = np.column_stack([masses.min(axis=1), masses.max(axis=1)])
        rests = np.array([self._rest.min(), self._rest.max()])
        highest = thresholds.max()
        for j, mean in enumerate(means):
            moved = points + mean
            low, high = sum_of_modes(moved, modes, bounds, self._spread(moved) * rests, highest).T
            unsettled = np.flatnonzero((low < highest) & (high >= thresholds.min()))
            below = thresholds[:, None] > self.density(moved[unsettled]).T
            bits = np.packbits(np.ascontiguousarray(below), axis=-1, bitorder="little")
            verdicts[:, j] = np.where(low < highest, 2**GROUPS - 1, 0)
            verdicts[:, j, unsettled] = bits.view("<u2")[..., 0]
        return verdicts

    @cached_property
    def _rest(self) -> FloatArray:
        return np.asarray(np.maximum(1 - self._heaviest[1].sum(axis=0), 0) + self._least_rest)

    def _spread(self, points: FloatArray) -> FloatArray:
        squares = np.square(np.dot(self._float_whitener, points.T)).sum(axis=0)[:, None]
        return np.asarray(self._float_peak * np.exp(-squares / 2))

    @property
    def _floor(self) -> tuple[float, float]:
        return self._float_whitener.item(), self._float_peak * self._least_rest

    @cached_property
    def _table(self) -> Table | None:
        """Tabulate the density (version, step) at even steps from 0, if there is one parameter."""
        steps = np.abs(self.modes[:, 0]) / _TABLE_STEP
        if self.q > 1 or steps.max() > _LONGEST_TABLE:
            return None
        return tabulate(steps, self.masses, *self._floor)

    @cached_property
    def _heaviest(self) -> tuple[FloatArray, FloatArray]:
        """Merge close modes, and return the heaviest in the order of their first coordinate."""
        both = np.concatenate([self.modes, -self.modes])
        modes, masses = _merged(both, np.tile(self.masses / 2, (2, 1)), _COARSE_STEP)
        kept = np.argsort(-masses[:, 0], kind="stable")[: _MOST_MODES if self.q > 1 else None]
        kept = kept[np.argsort(modes[kept, 0], kind="stable")]
        return modes[kept], masses[kept]


def unseen_mass(shifts: FloatArray) -> float:
    """Estimate the mass of shifts that no sample had, as the share seen once (Good 1953)."""
    _, counts = np.unique(_keys(shifts[shifts.any(axis=1)], _SAME_SHIFT), return_counts=True)
    return float((counts == 1).sum() / len(shifts))


def _counted(shifts: FloatArray, start: int, stop: int) -> tuple[FloatArray, FloatArray]:
    """Return the modes in these groups, and how often each occurs (mode, group)."""
    per_group, q = shifts.shape[1:]
    flat = shifts[start:stop].reshape(-1, q)
    wrong = np.flatnonzero(flat.any(axis=1))
    own = np.arange(GROUPS)[start:stop]
    groups = start + wrong // per_group
    # The right integers, which are most, enter as one weighted point for each group.
    right = per_group - np.bincount(groups, minlength=GROUPS)[own]
    weights = np.concatenate([np.ones(len(wrong)), right])
    cells, modes = _cells(np.vstack([flat[wrong], np.zeros((len(own), q))]), weights, _FINE_STEP)
    places = cells * GROUPS + np.concatenate([groups, own])
    counts = np.bincount(places, weights, GROUPS * len(modes))
    return modes, np.asarray(counts, dtype=float).reshape(-1, GROUPS)


def _merged(modes: FloatArray, masses: FloatArray, step: float) -> tuple[FloatArray, FloatArray]:
    """Return one mode for each cell of a grid, with the sum of each column of masses."""
    cells, centres = _cells(modes, masses.sum(axis=1), step)
    return centres, np.column_stack([np.bincount(cells, column) for column in masses.T])


def _keys(points: FloatArray, step: float) -> IntArray:
    """Return a hash of the grid cell that each point is in."""
    keys = np.zeros(len(points), dtype=np.int64)
    for cells in np.rint(points.T / step).astype(np.int64):
        keys = keys * 0x5851F42D4C957F2D + cells
    return keys


def _cells(points: FloatArray, weights: FloatArray, step: float) -> tuple[IntArray, FloatArray]:
    """Number the grid cells that hold points. Return each point's cell, and each cell's centre."""
    keys = _keys(points, step)
    cells = np.searchsorted(np.unique(keys, return_counts=True)[0], keys)
    sums = np.maximum(np.bincount(cells, weights), 1e-300)
    return cells, np.column_stack([np.bincount(cells, weights * x) / sums for x in points.T])


_TABLE_STEP = 0.05

_GAUSSIAN_REACH = 8.0
_TABLE_REACH = round(_GAUSSIAN_REACH / _TABLE_STEP)
_FRACTION_BITS = 16
_BLOCK = 32
# This marks a step within which the verdict changes. A true verdict with these bits is only slower.
_SPLIT = 0x5555


@kernel
def tabulate(steps: FloatArray, masses: FloatArray, whitener: float, floor: float) -> Table:
    """Tabulate the density (version, step) of modes at these steps, and of their negatives.

    Each is split between the two steps beside it, and what falls below 0 is folded back.
    """
    offsets = _TABLE_STEP * np.arange(-_TABLE_REACH, _TABLE_REACH + 1)
    gaussian = (np.exp(-(offsets**2) / 2) / (2 * math.sqrt(2 * math.pi))).astype(np.float32)
    length = int(steps.max()) + _TABLE_REACH + 2
    floors = floor * np.exp(-((whitener * _TABLE_STEP * np.arange(length)) ** 2) / 2)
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
    """Interpolate linearly in the table, and use the wide Gaussian beyond it."""
    values = np.empty((GROUPS, len(points)))
    for i in range(len(points)):
        position = abs(points[i]) * (1 / _TABLE_STEP)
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
    """Fill `verdicts` (mean, point) by comparing what `look_up` gives with the limits.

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
    """Return the verdict within each step. The last is for all that lies beyond the table."""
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
    """Return the least and the greatest place of each block."""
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
    """Express values in steps of the table, with `_FRACTION_BITS` bits after the point."""
    places = np.empty(len(values), dtype=np.int64)
    for i in range(len(values)):
        places[i] = min(max(values[i] * (2**_FRACTION_BITS / _TABLE_STEP), -(2.0**61)), 2.0**61)
    return places


@kernel
def sum_of_modes(
    points: FloatArray, modes: FloatArray, masses: FloatArray, sums: FloatArray, enough: float
) -> FloatArray:
    """Add the modes' Gaussians to `sums` (point, column), for each column of masses.

    Modes are sorted by their first coordinate, and taken outwards from the point's. A point's sums
    stop once the first is `enough`.
    """
    firsts = modes[:, 0].copy()
    peak = (2 * np.pi) ** (-points.shape[1] / 2)
    for i in range(len(points)):
        middle = np.searchsorted(firsts, points[i, 0])
        for step in (1, -1):
            k = middle if step == 1 else middle - 1
            while 0 <= k < len(firsts) and abs(firsts[k] - points[i, 0]) < _GAUSSIAN_REACH:
                square = 0.0
                for d in range(points.shape[1]):
                    square += (points[i, d] - modes[k, d]) ** 2
                if square < _GAUSSIAN_REACH**2:
                    height = peak * np.exp(-square / 2)
                    for column in range(masses.shape[1]):
                        sums[i, column] += masses[k, column] * height
                    if sums[i, 0] >= enough:
                        break
                k += step
    return sums
