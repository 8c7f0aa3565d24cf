"""A whole AR power function from one set of samples.

As the fault grows, the mean of the whitened ambiguities and of one component of the residual moves
along a line. The noise splits into a part along that line, a part across it, and the rest of the
residual, which is χ²(r − 1). Only the part across is sampled. For such a sample the chance of
accepting at the point τ of the line is P(χ²(r − 1) < κ − d(τ)), with d the squared distance to the
lattice. The noise along the line then merely smooths that chance with a unit Gaussian.

The smoothing is a sum over a fine grid along the line. Each sample visits only every `PHASES`-th
node of it, its stations. The cost depends on the line's length and hardly on the number of sizes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from sweep.arrays import BoolArray, Float32Array, FloatArray, IntArray
from sweep.jit import kernel
from sweep.validation import closed_form
from sweep.validation.fast.critical import CriticalValue
from sweep.validation.fast.distances import Stations
from sweep.validation.fast.multilevel import Problem, make_levels, refine
from sweep.validation.fast.sampling import LANES, PHASES, REPLICATES, Bits, Samples
from sweep.validation.fast.tube import Line, find_tube, safe_radius
from sweep.validation.whitened import Shift, WhitenedModel

_SPACING = 1.5
_MARGIN = 4.5
_LONGEST_STRETCH = 40.0
_LIST_POINTS = 2500
_CUTS = (200, 800)
_TABLE_STEPS = 256
_NEGLIGIBLE = 1e-8
_SLOPE_STEP = 0.02
_MIDDLE_POWERS = (0.1, 0.9)
# An estimated error is itself uncertain, so sampling goes on a little past the target.
_SAFETY = 0.92
_LARGEST_CRITICAL_SHARE = 0.6


class CriticalValueTooRoughError(Exception):
    """The critical value's error alone would use up most of the precision."""


@dataclass(frozen=True, eq=False)
class _Path:
    """The mean under the fault: origin + size × speed × axis, in the coordinates of `Line`."""

    origin: FloatArray
    axis: FloatArray
    speed: float
    noncentrality: float
    """Of the residual's other r − 1 components."""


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
    """The power under the shift `offset` + size × `unit`, and its standard error (alpha, size)."""
    path = _path(offset, unit)
    positions = sizes * path.speed
    power, error = np.ones((len(alpha), len(sizes))), np.zeros((len(alpha), len(sizes)))

    # Where the float residual alone is sure to pass the threshold, the power is 1.
    noncentrality = (path.origin[-1] + positions * path.axis[-1]) ** 2 + path.noncentrality
    ceiling = np.array(max(each.value for each in critical))
    in_doubt = closed_form.acceptance(model.redundancy, noncentrality, ceiling) > _NEGLIGIBLE
    for stretch in _stretches(positions, in_doubt):
        power[:, stretch], error[:, stretch] = _estimate_stretch(
            model, path, positions[stretch], alpha, critical, precision, rng
        )
    return power, error


def _path(offset: Shift, unit: Shift) -> _Path:
    climb = float(np.linalg.norm(unit.residual))
    direction = np.append(unit.ambiguities, climb)
    speed = float(np.linalg.norm(direction))
    axis = direction / speed if speed else np.eye(len(direction))[-1]
    length = float(np.linalg.norm(offset.residual))
    height = float(offset.residual @ unit.residual) / climb if climb > 1e-9 * speed else length
    return _Path(np.append(offset.ambiguities, height), axis, speed, max(length**2 - height**2, 0))


def _stretches(positions: FloatArray, wanted: BoolArray) -> Iterator[IntArray]:
    """The wanted positions' indices, in rising runs that are neither long nor full of gaps."""
    order = np.flatnonzero(wanted)[np.argsort(positions[wanted], kind="stable")]
    for run in np.split(order, np.flatnonzero(np.diff(positions[order]) > 2 * _MARGIN) + 1):
        while len(run):
            end = np.searchsorted(positions[run], positions[run[0]] + _LONGEST_STRETCH, "right")
            yield run[:end]
            run = run[end:]


def _estimate_stretch(
    model: WhitenedModel,
    path: _Path,
    positions: FloatArray,
    alpha: FloatArray,
    critical: Sequence[CriticalValue],
    precision: float,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    line = Line(path.origin + positions[0] * path.axis, path.axis, positions[-1] - positions[0])
    count = math.ceil((line.length + 2 * _MARGIN) / _SPACING)
    stations = Stations(-_MARGIN - rng.random() * _SPACING / PHASES, _SPACING, count)
    smoothing = _smoothing(positions - positions[0], stations)

    # At size 0 the power is α by definition. Taking out the estimate's miss there, and fading the
    # correction along the line, keeps the curve continuous and adds no bias.
    null = (positions == 0) & ~path.origin.any() & (path.noncentrality == 0)
    fade = np.exp(-(positions**2) / 2) * null.any()
    smoothing -= fade * smoothing[:, [null.argmax()]]
    known = 1 - np.outer(1 - alpha, fade)

    # Each α has a second, lower threshold, which gives the slope of the power against κ.
    values = np.array([each.value for each in critical])
    thresholds = np.concatenate([values, values * (1 - _SLOPE_STEP)])
    errors_in_steps = np.array([each.standard_error for each in critical]) / (values * _SLOPE_STEP)
    ceiling = float(values.max())
    table = _residual_table(model.redundancy - 1, path.noncentrality, ceiling)

    def tally(distances: Float32Array, samples: Samples) -> FloatArray:
        sums = _accepted(distances, samples.phases, thresholds, table, ceiling)
        return (sums.reshape(-1, len(smoothing)) @ smoothing).reshape(*sums.shape[:2], -1)

    radius = safe_radius(model.basis, model.ambiguities + model.redundancy, ceiling, precision / 10)
    tube, complete = find_tube(model.basis, line, radius, _LIST_POINTS)
    problem = Problem(model.basis, line, stations, ceiling, tally)
    levels = make_levels(problem, tube, complete, _CUTS, rng)
    allowed = (_SAFETY * precision) ** 2
    while True:
        means = np.array([level.means for level in levels])
        accepted, at_lower = np.split(means.sum(axis=0).mean(axis=0), 2)
        power = np.clip(known - accepted, 0, 1)
        from_levels = means[:, :, : len(alpha)].var(axis=1, ddof=1) / REPLICATES
        from_critical = ((accepted - at_lower) * errors_in_steps[:, None]) ** 2
        variance = from_levels.sum(axis=0) + from_critical

        weights = _judged(power)
        worst = int(np.argmax((variance * weights).sum(axis=1)))
        if variance[worst] @ weights[worst] <= allowed:
            power[:, null] = alpha[:, None]
            return power, np.sqrt(variance)
        critical_part = from_critical[worst] @ weights[worst]
        if critical_part > _LARGEST_CRITICAL_SHARE * allowed:
            raise CriticalValueTooRoughError
        refine(levels, from_levels[:, worst] @ weights[worst], allowed - critical_part)


def _judged(power: FloatArray) -> FloatArray:
    """Equal weights on the powers that the precision is about: the middle ones, or else all."""
    middle = (power >= _MIDDLE_POWERS[0]) & (power <= _MIDDLE_POWERS[1])
    middle |= ~middle.any(axis=1, keepdims=True)
    return np.asarray(middle / middle.sum(axis=1, keepdims=True))


def _smoothing(positions: FloatArray, stations: Stations) -> FloatArray:
    """The unit Gaussian's weights (node, position). One sample's stations share a weight of 1."""
    nodes = stations.start + stations.spacing / PHASES * np.arange(stations.count * PHASES)
    weights = np.exp(-0.5 * np.minimum((nodes[:, None] - positions) ** 2, 80))
    return np.asarray(weights * (PHASES / weights.sum(axis=0)))


def _residual_table(degrees: int, noncentrality: float, ceiling: float) -> FloatArray:
    """P(χ² < x) at even steps of √x, in which it is smooth for any degrees of freedom."""
    squares = (np.arange(_TABLE_STEPS + 2) / _TABLE_STEPS) ** 2 * ceiling
    if degrees == 0:
        return np.ones(len(squares))
    if noncentrality == 0:
        return np.asarray(special.chdtr(degrees, squares))
    return np.asarray(special.chndtr(squares, degrees, noncentrality))


@kernel
def _accepted(
    distances: Float32Array, phases: Bits, thresholds: FloatArray, table: FloatArray, ceiling: float
) -> FloatArray:
    """The summed chances of accepting (replicate, threshold, node)."""
    blocks, stations, _ = distances.shape
    sums = np.zeros((REPLICATES, len(thresholds), stations * PHASES))
    scale, position = np.float32(_TABLE_STEPS / np.sqrt(ceiling)), np.empty(LANES, np.float32)
    for k in range(len(thresholds)):
        threshold = np.float32(thresholds[k])
        for block in range(blocks):
            for j in range(stations):
                row = distances[block, j]
                for lane in range(LANES):
                    position[lane] = np.sqrt(max(threshold - row[lane], np.float32(0))) * scale
                for lane in range(LANES):
                    below = np.uint32(min(position[lane], np.float32(_TABLE_STEPS)))
                    rise = (table[below + np.uint32(1)] - table[below]) * (position[lane] - below)
                    node = np.uint32(j * PHASES + phases[block, lane])
                    sums[lane % REPLICATES, k, node] += (table[below] + rise) * (position[lane] > 0)
    return sums
