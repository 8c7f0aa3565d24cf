"""From the chance of accepting along the fault's line to that at each size: a unit Gaussian's sum.

The nodes are the lanes of the strata. A node holds the mean over its part of the line, which has
smoothed a little already, so the Gaussian's variance is that much under 1.

On a symmetric line the half below 0 is folded onto the other. At 0 the power is then α by
definition. Taking out the estimate's miss there, and fading that correction along the line, keeps
the curve continuous and adds no bias.
"""

import numpy as np

from sweep.arrays import BoolArray, Float32Array, FloatArray, IntArray
from sweep.numerics import lanes
from sweep.numerics.jit import kernel
from sweep.numerics.lanes import WIDTH
from sweep.validation.fast.sampling import DEGREES, REPLICATES

STRATUM = 2.0
"""The length of one, in standard deviations."""

_REACH = 4.5
_STEP = STRATUM / WIDTH
_VARIANCE = 1 - _STEP**2 / 12
_CURVATURE = np.exp(-np.arange(WIDTH) * _STEP**2 / _VARIANCE)
_STRATA_AT_ZERO = int(_REACH / STRATUM) + 1


class Smoothing:
    """For rising `positions` on the line, none of them negative if it is `symmetric`.

    Attributes
    ----------
    starts
        Of the strata that matter.
    fade
        For each position, the share of the chance at 0 that `apply` takes out.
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
        """From sums (level, stratum, replicate, threshold, node) to means (threshold, position).

        For the first `judged` thresholds, also returns the variance from each level and stratum
        (level, stratum, threshold × position), and that of the mean (threshold, position). In each
        stratum, these allow for one sample of the last level that changes a chance by `unseen`.
        """
        return _apply(sums, blocks, self._reached, self._weights, judged, unseen)


@kernel
def _strata(positions: FloatArray, folded: bool) -> tuple[FloatArray, BoolArray]:
    """Their starts, and which of them each group of `WIDTH` positions reaches (group, stratum)."""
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
    """The fade, and where reached the weights (group, stratum, node, position in the group)."""
    fade = np.zeros(len(positions))
    weights = lanes.rows(reached.size * WIDTH).reshape(*reached.shape, WIDTH, WIDTH)
    at_zero = np.exp(-(((np.arange(_STRATA_AT_ZERO * WIDTH) + 0.5) * _STEP) ** 2) / (2 * _VARIANCE))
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
    """At the middles of a stratum's nodes. The ratios of neighbours are themselves geometric."""
    work[:2] = 0
    for lane, centre in enumerate(centres):
        x = start + _STEP / 2 - sign * centre
        if -_REACH - STRATUM < x < _REACH + _STEP:
            work[0, lane] = np.exp(-(x**2) / (2 * _VARIANCE))
            work[1, lane] = np.exp(-(x + _STEP / 2) * _STEP / _VARIANCE)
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
    """From rows replicate × threshold: deviations whose squares sum to the mean's variance, and
    last that mean."""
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
