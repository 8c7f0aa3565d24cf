"""This module estimates a whole AR power function from one set of samples.

As the fault grows, the mean of the whitened ambiguities and of one component of the residual moves
along a line. The noise splits into a part along that line, a part across it, and the rest of the
residual, which is χ²(r − 1). Only the part across is sampled. For such a sample the chance of
accepting at the point τ of the line is P(χ²(r − 1) < κ − d(τ)), with d the squared distance to the
lattice. The noise along the line then merely smooths that chance with a unit Gaussian.

The line is cut into strata, each with samples of its own. The cost depends on the line's length,
and hardly on the number of sizes.

The smoothing is a sum over nodes, which are the lanes of the strata. A node holds the mean over its
part of the line, which has smoothed a little already, so the Gaussian's variance is that much under
1.

On a symmetric line the half below 0 is folded onto the other. At 0 the power is then α by
definition. Taking out the estimate's miss there, and fading that correction along the line, keeps
the curve continuous and adds no bias.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from sweep.arrays import BoolArray, Float32Array, FloatArray, IntArray
from sweep.numerics import lanes
from sweep.numerics.jit import kernel
from sweep.numerics.lanes import WIDTH
from sweep.validation.fast.critical import CriticalValue
from sweep.validation.fast.sampling import DEGREES, REPLICATES, Multilevel, Sampler
from sweep.validation.whitened import Shift, WhitenedModel

_LONGEST_STRETCH = 100.0
_MOST_SIZES = 1000
_TABLE_STEPS = 256
# A residual whose mean lies this far beyond the threshold is accepted less often than 1e-8.
_CERTAIN_SIGMAS = 5.7
# Near 1, no power claims less. It covers that 1e-8, and the step of the float32 that stores hold.
_LEAST_ERROR = 2.0**-24
# One sample of a single block moves a power by about half of this.
_ONE_BLOCK_PRECISION = 0.003
_UNSEEN_CHANGE = 0.35
_SLOPE_STEP = 0.02
_LARGEST_CRITICAL_SHARE = 0.6


class CriticalValueTooRoughError(Exception):
    """The critical value's error alone would use up most of the precision."""


@dataclass(frozen=True, eq=False)
class _Path:
    """The mean under the fault is origin + size × speed × axis.

    Its coordinates are those of the lattice, and then one component of the residual.
    """

    origin: FloatArray
    axis: FloatArray
    speed: float
    noncentrality: float
    """This belongs to the residual's other r − 1 components."""

    @property
    def symmetric(self) -> bool:
        """Return whether size 0 is the null hypothesis, so that opposite sizes have one power."""
        return not (self.noncentrality or self.origin.any())

    def residual(self, positions: FloatArray) -> FloatArray:
        """Return the length of the float residual's mean."""
        height = self.origin[-1] + positions * self.axis[-1]
        return np.asarray(np.hypot(height, math.sqrt(self.noncentrality)))


def estimate_curve(
    model: WhitenedModel,
    offset: Shift,
    unit: Shift,
    sizes: FloatArray,
    alpha: FloatArray,
    critical: Sequence[CriticalValue],
    precision: float,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Return the power under the shift `offset` + size × `unit`, and its error (alpha, size)."""
    path = _path(offset, unit, model.distances.rotation)
    positions = sizes * path.speed
    if path.symmetric:
        positions = np.abs(positions)
    power = np.ones((len(alpha), len(sizes)))
    error = np.zeros_like(power)

    # Where the float residual alone is sure to pass the threshold, the power is 1.
    ceiling = max(each.value for each in critical)
    undecided = path.residual(positions) < math.sqrt(ceiling) + _CERTAIN_SIGMAS
    for stretch in _stretches(positions, undecided):
        power[:, stretch], error[:, stretch] = _estimate_stretch(
            model, path, positions[stretch], alpha, critical, precision, rng
        )
    return power, np.maximum(error, _LEAST_ERROR * (power > 0.5))


def _path(offset: Shift, unit: Shift, rotation: FloatArray) -> _Path:
    residual_slope = float(np.linalg.norm(unit.residual))
    direction = np.append(rotation @ unit.ambiguities, residual_slope)
    speed = float(np.linalg.norm(direction))
    axis = direction / speed if speed else np.eye(len(direction))[-1]
    length = float(np.linalg.norm(offset.residual))
    height = (
        float(offset.residual @ unit.residual) / residual_slope
        if residual_slope > 1e-9 * speed
        else length
    )
    return _Path(
        np.append(rotation @ offset.ambiguities, height), axis, speed, max(length**2 - height**2, 0)
    )


def _stretches(positions: FloatArray, wanted: BoolArray) -> Iterator[IntArray]:
    """Yield the wanted positions' indices, in rising runs that are short enough for memory."""
    order = np.flatnonzero(wanted)[np.argsort(positions[wanted], kind="stable")]
    while len(order):
        end = np.searchsorted(positions[order], positions[order[0]] + _LONGEST_STRETCH, "right")
        count = min(int(end), _MOST_SIZES)
        yield order[:count]
        order = order[count:]


def _estimate_stretch(
    model: WhitenedModel,
    path: _Path,
    positions: FloatArray,
    alpha: FloatArray,
    critical: Sequence[CriticalValue],
    precision: float,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    smoothing = Smoothing(positions, path.symmetric)
    middles = path.origin + (smoothing.starts[:, None] + STRATUM / 2) * path.axis
    starts = model.distances.near_origin(middles) - STRATUM / 2 * path.axis
    sampler = Sampler(starts, path.axis, STRATUM, 1.0, rng)

    # Each α has a second, lower threshold, which gives the slope of the power against κ.
    values = np.array([each.value for each in critical])
    thresholds = np.concatenate([values, values * (1 - _SLOPE_STEP)])
    errors_in_steps = np.array([each.standard_error for each in critical]) / (values * _SLOPE_STEP)
    ceiling = float(values.max())
    table = _residual_table(model.redundancy - 1, path.noncentrality, ceiling)

    def tally(
        sums: Float32Array, strata: IntArray, sign: int, distances: Float32Array, _: Float32Array
    ) -> None:
        _add_acceptance(sums, strata, sign, distances, thresholds, table, ceiling)

    zeros = np.zeros((len(thresholds), WIDTH), dtype=np.float32)
    estimate = Multilevel(model.distances, sampler, ceiling, tally, zeros)
    estimate.take_at_least(_ONE_BLOCK_PRECISION / precision)
    unseen = _unseen_change(path, positions, ceiling)
    while True:
        accepted, variances, totals = smoothing.apply(
            estimate.sums, estimate.blocks, len(alpha), unseen
        )
        power, error, room = _assess(
            accepted, totals, smoothing.fade, alpha, errors_in_steps, precision
        )
        if (totals <= room).all():
            return power, error
        if not room.all():
            raise CriticalValueTooRoughError
        estimate.refine(variances, totals.ravel(), room.ravel())


@kernel
def _assess(
    accepted: FloatArray,
    variances: FloatArray,
    fade: FloatArray,
    alpha: FloatArray,
    errors_in_steps: FloatArray,
    precision: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the power, its error, and the variance that κ leaves for samples (0 if too little).

    Powers from 0.1 to 0.9 may have all of the precision. Beyond, that falls as a binomial's error
    does, to a third.
    """
    powers = np.empty_like(variances)
    errors = np.empty_like(variances)
    room = np.empty_like(variances)
    for k in range(len(alpha)):
        for i in range(len(fade)):
            power = min(max(1 - (1 - alpha[k]) * fade[i] - accepted[k, i], 0), 1)
            from_critical = (
                (accepted[k, i] - accepted[len(alpha) + k, i]) * errors_in_steps[k]
            ) ** 2
            allowed = precision**2 * min(max(power * (1 - power) / 0.09, 1 / 9), 1)
            powers[k, i] = alpha[k] if fade[i] == 1 else power
            errors[k, i] = np.sqrt(variances[k, i] + from_critical)
            enough = (
                from_critical <= _LARGEST_CRITICAL_SHARE * allowed or errors[k, i] ** 2 <= allowed
            )
            room[k, i] = allowed - from_critical if enough else 0
    return powers, errors, room


def _unseen_change(path: _Path, positions: FloatArray, ceiling: float) -> FloatArray:
    """Return what one sample of a kind not yet met might change. Each stratum allows for one.

    That is less where the float residual alone leaves hardly any chance of accepting.
    """
    at_most = special.ndtr(math.sqrt(ceiling) - path.residual(positions))
    return np.asarray(_UNSEEN_CHANGE * np.minimum(at_most / _ONE_BLOCK_PRECISION, 1))


@lru_cache(maxsize=1)
def _residual_table(degrees: int, noncentrality: float, ceiling: float) -> Float32Array:
    """Tabulate P(χ² < x) at even steps of √x, in which it is smooth for any degrees of freedom."""
    squares = (np.arange(_TABLE_STEPS + 2) / _TABLE_STEPS) ** 2 * ceiling
    if degrees == 0:
        return np.ones(len(squares), dtype=np.float32)
    if noncentrality == 0:
        return np.asarray(special.chdtr(degrees, squares), dtype=np.float32)
    return np.asarray(special.chndtr(squares, degrees, noncentrality), dtype=np.float32)


@kernel
def _add_acceptance(
    sums: Float32Array,
    strata: IntArray,
    sign: int,
    distances: Float32Array,
    thresholds: FloatArray,
    table: Float32Array,
    ceiling: float,
) -> None:
    """Add the chances of accepting to `sums` (stratum, replicate, threshold, lane)."""
    rows = sums.reshape(-1, WIDTH)
    for block in range(len(distances)):
        stratum = strata[block // REPLICATES]
        if stratum < 0:
            continue
        for k in range(len(thresholds)):
            room = thresholds[k] - lanes.load(distances, block)
            if not lanes.any_less(0, room):
                continue
            room = lanes.maximum(room, 0)
            chance = lanes.interpolate(table, lanes.sqrt(room) * (_TABLE_STEPS / np.sqrt(ceiling)))
            # With no degree of freedom left, the chance jumps from 0 to 1.
            chance = lanes.minimum(chance, room * 1e30)
            row = (stratum * REPLICATES + block % REPLICATES) * len(thresholds) + k
            lanes.store(rows, row, lanes.multiply_add(sign, chance, lanes.load(rows, row)))


STRATUM = 2.0
"""A stratum is this many standard deviations long."""

_REACH = 4.5
_NODE_SPACING = STRATUM / WIDTH
_VARIANCE = 1 - _NODE_SPACING**2 / 12
_CURVATURE = np.exp(-np.arange(WIDTH) * _NODE_SPACING**2 / _VARIANCE)
_STRATA_AT_ZERO = int(_REACH / STRATUM) + 1


class Smoothing:
    """This smooths the chance of accepting to rising `positions` on the line.

    On a `symmetric` line, none may be negative.

    Attributes
    ----------
    starts
        The strata that matter start here.
    fade
        At each position, `apply` takes out this share of the chance at 0.
    """

    def __init__(self, positions: FloatArray, symmetric: bool) -> None:
        folded = symmetric and bool(positions[0] < _REACH)
        origin = 0 if folded else positions[0]
        starts, self._reached = _strata(positions - origin, folded)
        self.fade, self._weights = _weights(positions - origin, starts, self._reached, folded)
        self.starts = origin + starts

    def apply(
        self, sums: Float32Array, blocks: IntArray, judged: int, unseen: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Turn sums (level, stratum, replicate, threshold, node) into means (threshold, position).

        For the first `judged` thresholds, it also returns the variance from each level and stratum
        (level, stratum, threshold × position), and that of the mean (threshold, position). In each
        stratum, these allow for one sample of the last level that changes a chance by `unseen`.
        """
        return _apply(sums, blocks, self._reached, self._weights, judged, unseen)


@kernel
def _strata(positions: FloatArray, folded: bool) -> tuple[FloatArray, BoolArray]:
    """Return the strata's starts, and which of them each group of `WIDTH` positions reaches."""
    lowest = 0 if folded else -np.inf
    starts = [max(np.floor((positions[0] - _REACH) / STRATUM) * STRATUM, lowest)]
    for position in positions:
        while starts[-1] + STRATUM < position + _REACH:
            starts.append(
                max(starts[-1] + STRATUM, np.floor((position - _REACH) / STRATUM) * STRATUM)
            )
    reached = np.zeros(((len(positions) - 1) // WIDTH + 1, len(starts)), np.bool_)
    for i, position in enumerate(positions):
        for stratum, start in enumerate(starts):
            reached[i // WIDTH, stratum] |= start - _REACH < position < start + STRATUM + _REACH
    return np.array(starts), reached


@kernel
def _weights(
    positions: FloatArray, starts: FloatArray, reached: BoolArray, folded: bool
) -> tuple[FloatArray, Float32Array]:
    """Return the fade, and the weights (group, stratum, node, position) of the strata reached."""
    fade = np.zeros(len(positions))
    weights = lanes.rows(reached.size * WIDTH).reshape(*reached.shape, WIDTH, WIDTH)
    at_zero = np.exp(
        -(((np.arange(_STRATA_AT_ZERO * WIDTH) + 0.5) * _NODE_SPACING) ** 2) / (2 * _VARIANCE)
    )
    at_zero /= at_zero.sum()
    work = lanes.rows(3)
    for group in range(len(reached)):
        own = positions[group * WIDTH : (group + 1) * WIDTH]
        total = lanes.full(1e-30)
        for stratum in range(len(starts)):
            if reached[group, stratum]:
                nodes = weights[group, stratum]
                nodes[:] = 0
                _add_gaussians(nodes, starts[stratum], own, 1, work)
                if folded and stratum < _STRATA_AT_ZERO:
                    _add_gaussians(nodes, starts[stratum], own, -1, work)
                for node in range(WIDTH):
                    total = total + lanes.load(nodes, node)
        work[2] = 0
        for lane, position in enumerate(own):
            if folded and position < _REACH:
                work[2, lane] = fade[group * WIDTH + lane] = np.exp(-(position**2) / 2)
        for stratum in range(len(starts)):
            nodes = weights[group, stratum]
            for node in range(WIDTH * reached[group, stratum]):
                taken = at_zero[stratum * WIDTH + node] if stratum < _STRATA_AT_ZERO else 0
                lanes.store(
                    nodes, node, lanes.load(nodes, node) * (1 / total) - lanes.load(work, 2) * taken
                )
    return fade, weights


@kernel
def _add_gaussians(
    nodes: Float32Array, start: float, centres: FloatArray, sign: int, work: Float32Array
) -> None:
    """Add Gaussians at the middles of a stratum's nodes. Neighbours' ratios are geometric."""
    work[:2] = 0
    for lane, centre in enumerate(centres):
        x = start + _NODE_SPACING / 2 - sign * centre
        if -_REACH - STRATUM < x < _REACH + _NODE_SPACING:
            work[0, lane] = np.exp(-(x**2) / (2 * _VARIANCE))
            work[1, lane] = np.exp(-(x + _NODE_SPACING / 2) * _NODE_SPACING / _VARIANCE)
    value, ratio = lanes.load(work, 0), lanes.load(work, 1)
    for node in range(WIDTH):
        lanes.store(nodes, node, lanes.load(nodes, node) + value)
        value = value * (ratio * _CURVATURE[node])


@kernel
def _apply(
    sums: Float32Array,
    blocks: IntArray,
    reached: BoolArray,
    weights: Float32Array,
    judged: int,
    unseen: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    levels, strata, _, thresholds, _ = sums.shape
    means, totals = np.zeros((thresholds, len(unseen))), np.zeros((judged, len(unseen)))
    variances = np.zeros((levels, strata, judged, len(unseen)))
    deviations = lanes.rows(levels * (REPLICATES + 1)).reshape(levels, -1, WIDTH)
    found = lanes.rows(levels + 3)
    for stratum in range(strata):
        for k in range(thresholds):
            for level in range(levels):
                _centre(
                    sums[level, stratum].reshape(-1, WIDTH),
                    k,
                    blocks[level, stratum],
                    deviations[level],
                )
            for group in range(len(reached)):
                if not reached[group, stratum]:
                    continue
                _weigh(weights[group, stratum], deviations, k < judged, found)
                for lane in range(min(WIDTH, len(unseen) - group * WIDTH)):
                    i = group * WIDTH + lane
                    means[k, i] += found[levels, lane]
                    if k < judged:
                        one = (
                            found[levels + 2, lane]
                            * (unseen[i] / REPLICATES / blocks[-1, stratum]) ** 2
                        )
                        totals[k, i] += found[levels + 1, lane] + one
                        for level in range(levels):
                            variances[level, stratum, k, i] = found[level, lane]
                        variances[levels - 1, stratum, k, i] += one
    return means, variances.reshape(levels, strata, -1), totals


@kernel
def _centre(sums: Float32Array, threshold: int, blocks: int, deviations: Float32Array) -> None:
    """Fill `deviations` with rows whose squares sum to the mean's variance, and last that mean.

    The rows of `sums` run over replicate × threshold.
    """
    thresholds = len(sums) // REPLICATES
    mean = lanes.full(0)
    for replicate in range(REPLICATES):
        mean = mean + lanes.load(sums, replicate * thresholds + threshold) * (1 / REPLICATES)
    for replicate in range(REPLICATES):
        deviation = lanes.load(sums, replicate * thresholds + threshold) - mean
        lanes.store(deviations, replicate, deviation * ((REPLICATES * DEGREES) ** -0.5 / blocks))
    lanes.store(deviations, REPLICATES, mean * (1 / blocks))


@kernel
def _weigh(
    weights: Float32Array, deviations: Float32Array, judged: bool, found: Float32Array
) -> None:
    """Fill `found` with each level's variance, the mean, its variance, and the weights' square."""
    levels = len(deviations)
    mean = square = variance = lanes.full(0)
    for level in range(levels):
        lanes.store(found, level, lanes.full(0))
    for node in range(WIDTH):
        weight = lanes.load(weights, node)
        square = lanes.multiply_add(weight, weight, square)
        for level in range(levels):
            mean = lanes.multiply_add(weight, deviations[level, REPLICATES, node], mean)
    for replicate in range(REPLICATES * judged):
        whole = lanes.full(0)
        for level in range(levels):
            part = lanes.full(0)
            for node in range(WIDTH):
                part = lanes.multiply_add(
                    lanes.load(weights, node), deviations[level, replicate, node], part
                )
            lanes.store(found, level, lanes.multiply_add(part, part, lanes.load(found, level)))
            whole = whole + part
        variance = lanes.multiply_add(whole, whole, variance)
    lanes.store(found, levels, mean)
    lanes.store(found, levels + 1, variance)
    lanes.store(found, levels + 2, square * (1 / WIDTH))
