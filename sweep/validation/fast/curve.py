"""A whole AR power function from one set of samples.

As the fault grows, the mean of the whitened ambiguities and of one component of the residual moves
along a line. The noise splits into a part along that line, a part across it, and the rest of the
residual, which is χ²(r − 1). Only the part across is sampled. For such a sample the chance of
accepting at the point τ of the line is P(χ²(r − 1) < κ − d(τ)), with d the squared distance to the
lattice. The noise along the line then merely smooths that chance with a unit Gaussian.

The line is cut into strata, each with samples of its own. The cost depends on the line's length,
and hardly on the number of sizes.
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
from sweep.validation.fast.multilevel import Multilevel
from sweep.validation.fast.sampling import REPLICATES, Sampler
from sweep.validation.fast.smoothing import STRATUM, Smoothing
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
    """The mean under the fault: origin + size × speed × axis, in the coordinates of `Line`."""

    origin: FloatArray
    axis: FloatArray
    speed: float
    noncentrality: float
    """Of the residual's other r − 1 components."""

    @property
    def symmetric(self) -> bool:
        """Whether size 0 is the null hypothesis. A size and its opposite then have one power."""
        return not (self.noncentrality or self.origin.any())

    def residual(self, positions: FloatArray) -> FloatArray:
        """The length of the float residual's mean."""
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
    """The power under the shift `offset` + size × `unit`, and its standard error (alpha, size)."""
    path = _path(offset, unit, model.distances.rotation)
    positions = sizes * path.speed
    if path.symmetric:
        positions = np.abs(positions)
    power = np.ones((len(alpha), len(sizes)))
    error = np.zeros_like(power)

    # Where the float residual alone is sure to pass the threshold, the power is 1.
    ceiling = max(each.value for each in critical)
    in_doubt = path.residual(positions) < math.sqrt(ceiling) + _CERTAIN_SIGMAS
    for stretch in _stretches(positions, in_doubt):
        power[:, stretch], error[:, stretch] = _estimate_stretch(
            model, path, positions[stretch], alpha, critical, precision, rng
        )
    return power, np.maximum(error, _LEAST_ERROR * (power > 0.5))


def _path(offset: Shift, unit: Shift, rotation: FloatArray) -> _Path:
    climb = float(np.linalg.norm(unit.residual))
    direction = np.append(rotation @ unit.ambiguities, climb)
    speed = float(np.linalg.norm(direction))
    axis = direction / speed if speed else np.eye(len(direction))[-1]
    length = float(np.linalg.norm(offset.residual))
    height = float(offset.residual @ unit.residual) / climb if climb > 1e-9 * speed else length
    return _Path(
        np.append(rotation @ offset.ambiguities, height), axis, speed, max(length**2 - height**2, 0)
    )


def _stretches(positions: FloatArray, wanted: BoolArray) -> Iterator[IntArray]:
    """The wanted positions' indices, in rising runs that are short enough to hold in memory."""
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
    """The power, its error, and the variance that κ leaves for the samples: 0 if it is too little.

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
    """What one sample of a kind not yet met might change. Each stratum's variance allows for one.

    That is less where the float residual alone leaves hardly any chance of accepting.
    """
    at_most = special.ndtr(math.sqrt(ceiling) - path.residual(positions))
    return np.asarray(_UNSEEN_CHANGE * np.minimum(at_most / _ONE_BLOCK_PRECISION, 1))


@lru_cache(maxsize=1)
def _residual_table(degrees: int, noncentrality: float, ceiling: float) -> Float32Array:
    """P(χ² < x) at even steps of √x, in which it is smooth for any degrees of freedom."""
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
