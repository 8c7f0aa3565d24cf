"""The mean of a function of the distance to the lattice, by multilevel sampling in strata.

A pruned search finds the nearest lattice point for most samples, at a small part of the cost. So
the first level takes many samples with that alone, and each further level takes the first few of
them again, to measure what a wider search changes. The last search is exact, so the levels' sum has
no bias. Where pruning saves little, all levels get the same samples, and the sum is the exact mean.

Effort goes to the level and stratum where it removes most variance for its cost. Costs are counted
in steps of the search. No clock is read, so the same seed always takes the same steps.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.ambiguity.lockstep import Lattice
from sweep.ambiguity.unsearched import Unsearched
from sweep.arrays import Float32Array, FloatArray, IntArray
from sweep.numerics.jit import kernel
from sweep.validation.fast.sampling import REPLICATES, Sampler

Tally = Callable[[NDArray[Any], IntArray, int, Float32Array, Float32Array], None]
"""Adds to sums (stratum, replicate, ...). It is given the stratum of each `REPLICATES` blocks, or
−1 to skip them, a sign, and the blocks' squared distances and squared lengths (block, lane)."""

_BLOCKS_AT_ONCE = 32
_MOST_GROWTH = 4
# Drawing and tallying a block takes as long as so many steps of the search.
_FIXED_STEPS = 10
_STEPS_PER_AMBIGUITY = 2


class Multilevel:
    """Sums over each level's samples, of which there are none at first.

    Parameters
    ----------
    ceiling
        Squared distances above this all count alike.
    zeros
        One replicate's sums in one stratum, before any sample.

    Attributes
    ----------
    blocks
        (level, stratum): how many each replicate has.
    sums
        (level, stratum, replicate, ...): what each level adds, over all its blocks.
    """

    def __init__(
        self,
        lattice: Lattice | Unsearched,
        sampler: Sampler,
        ceiling: float,
        tally: Tally,
        zeros: NDArray[Any],
    ) -> None:
        self._lattice = lattice
        self._sampler = sampler
        self._ceiling = ceiling
        self._tally = tally
        self.blocks = np.zeros((lattice.searches, sampler.strata), dtype=np.int64)
        self.sums = np.zeros((*self.blocks.shape, REPLICATES, *zeros.shape), dtype=zeros.dtype)
        self._steps = np.zeros(self.blocks.shape)

    def take_at_least(self, blocks: float) -> None:
        """Bring each level and stratum to about so many blocks, and one at least.

        What no sample has met shows no variance, so one sample must weigh less than the error.
        """
        self._extend(np.maximum(self.blocks, 2 ** max(round(math.log2(blocks)), 0)))

    def refine(self, variances: FloatArray, totals: FloatArray, allowed: FloatArray) -> None:
        """Take the samples that should bring several results' variances down most cheaply.

        Parameters
        ----------
        variances
            (level, stratum, result): what each contributes.
        totals
            Their sum, but with the levels' covariance.
        """
        to_draw = REPLICATES * (_FIXED_STEPS + _STEPS_PER_AMBIGUITY * len(self._lattice))
        costs = self._steps + self.blocks * to_draw
        self._extend(self.blocks * _growth(variances, totals, allowed, costs, self.blocks))

    def _extend(self, wanted: IntArray) -> None:
        for depth in range(len(wanted)):
            strata, blocks, lacking = _new_blocks(self.blocks, wanted, depth)
            for start in range(0, len(strata), _BLOCKS_AT_ONCE):
                part = slice(start, start + _BLOCKS_AT_ONCE)
                self._sample(strata[part], blocks[part], [each[part] for each in lacking])
        self.blocks = wanted

    def _sample(self, strata: IntArray, blocks: IntArray, lacking: list[IntArray]) -> None:
        """Take the searches in turn, and count these blocks in each level that lacks them."""
        points, squares = self._sampler.draw(strata, blocks)
        distances = np.empty_like(squares)
        distances.fill(self._ceiling)
        steps: Any = 0
        for level, counted in enumerate(lacking):
            if level:
                self._tally(self.sums[level], counted, -1, distances, squares)
            steps = steps + self._lattice.lower(distances, points, level)
            _add_steps(self._steps[level], counted, steps)
            self._tally(self.sums[level], counted, 1, distances, squares)


@kernel
def _new_blocks(had: IntArray, wanted: IntArray, depth: int) -> tuple[IntArray, IntArray, IntArray]:
    """The strata and numbers of the blocks that must be searched to this level, and no further.

    Also (level, block): the stratum if that level lacks the block, or else −1.
    """
    firsts = had[depth] if depth == len(had) - 1 else np.maximum(had[depth], wanted[depth + 1])
    count = np.maximum(wanted[depth] - firsts, 0).sum()
    strata, blocks = np.empty(count, np.int64), np.empty(count, np.int64)
    lacking, i = np.empty((depth + 1, count), np.int64), 0
    for stratum in range(len(firsts)):
        for block in range(firsts[stratum], wanted[depth, stratum]):
            strata[i], blocks[i] = stratum, block
            for level in range(depth + 1):
                lacking[level, i] = stratum if block >= had[level, stratum] else -1
            i += 1
    return strata, blocks, lacking


@kernel
def _add_steps(sums: FloatArray, lacking: IntArray, steps: IntArray) -> None:
    for i in range(len(steps)):
        if lacking[i // REPLICATES] >= 0:
            sums[lacking[i // REPLICATES]] += steps[i]


@kernel
def _growth(
    variances: FloatArray,
    totals: FloatArray,
    allowed: FloatArray,
    costs: FloatArray,
    blocks: IntArray,
) -> IntArray:
    """The factor for each level and stratum: a power of two, which keeps Sobol points balanced.

    Again and again, double what helps the worst result most. Quasi-random samples gain more than
    this predicts, so the factor is limited, and the caller measures again.
    """
    levels, strata, results = variances.shape
    growth, left = np.ones((levels, strata), np.int64), totals / allowed
    scale = left / (variances.sum(axis=0).sum(axis=0) + 1e-300)
    while left.max() > 1:
        worst = left.argmax()
        best, deepest, chosen = 0.0, 0, 0
        for stratum in range(strata):
            for level in range(levels):
                gain = 0.0
                size = blocks[level, stratum] * growth[level, stratum]
                for k in range(level, -1, -1):  # No level may outgrow those before it.
                    if blocks[k, stratum] * growth[k, stratum] == size:
                        gain += variances[k, stratum, worst] / growth[k, stratum]
                cost = costs[level, stratum] * growth[level, stratum]
                if gain > best * cost:
                    best, deepest, chosen = gain / cost, level, stratum
        size = blocks[deepest, chosen] * growth[deepest, chosen]
        if growth[deepest, chosen] >= _MOST_GROWTH or best == 0:
            left[worst] = 0
            continue
        for k in range(deepest + 1):
            if blocks[k, chosen] * growth[k, chosen] == size:
                growth[k, chosen] *= 2
                for i in range(results):
                    left[i] -= variances[k, chosen, i] * scale[i] / growth[k, chosen]
    return growth
