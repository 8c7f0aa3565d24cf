"""The mean of a function of the distance to the lattice, by multilevel sampling.

The nearest few lattice points decide almost every sample. So the first level takes many samples
against those alone, and each further level takes fewer to measure what more points would change.
The last level is exact: either the list holds all the points that can matter, or it is finished
by an integer search. The levels' sum therefore has no bias, and their variances add.

Effort goes where it removes most variance for its predicted cost. No clock is read, so the same
seed always takes the same steps.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sweep.arrays import Float32Array, FloatArray
from sweep.validation.fast.distances import Stations, lower_by_list, lower_by_search
from sweep.validation.fast.sampling import LANES, PER_BLOCK, Sampler, Samples
from sweep.validation.fast.tube import Line, Tube

Tally = Callable[[Float32Array, Samples], FloatArray]
"""From squared distances (block, station, lane) to sums for each replicate (replicate, ...)."""

_FIRST_BLOCKS = 8
_BLOCKS_AT_ONCE = 32
# A level that has seen no change yet shows no variance. It still gets this share of the effort.
_LEAST_SHARE = 1 / 8

# Predicted costs for each sample, in units of one listed point.
_FIRST_COST = 4000
_DRAW_COST = 150
_STATION_COST = 10
_SEARCH_COST_PER_AMBIGUITY = 70


@dataclass(frozen=True, eq=False)
class Problem:
    basis: FloatArray
    line: Line
    stations: Stations
    ceiling: float
    """Squared distances above this all count alike."""
    tally: Tally
    spread: float = 1.0
    """The samples' variance."""


class Level:
    """What the points `added`, or else an exact search, change in the tally of those `known`."""

    def __init__(
        self, problem: Problem, known: Tube | None, added: Tube | None, rng: np.random.Generator
    ) -> None:
        self._problem, self._known, self._added = problem, known, added
        self._sampler = Sampler(problem.line.axis, problem.spread, rng)
        stations = problem.stations.count
        search_cost = _SEARCH_COST_PER_AMBIGUITY * len(problem.basis) * stations
        finer_cost = search_cost if added is None else len(added)
        self._block_cost = _DRAW_COST + _STATION_COST * stations + len(known or ()) + finer_cost
        self._blocks = 1
        while self._blocks < _FIRST_BLOCKS and (known is None or self.cost < _FIRST_COST):
            self._blocks *= 2
        self._sums = self._sample(self._blocks)

    @property
    def means(self) -> FloatArray:
        """One estimate from each replicate (replicate, ...)."""
        return self._sums / (self._blocks * PER_BLOCK)

    @property
    def cost(self) -> int:
        return self._blocks * self._block_cost

    def double(self) -> None:
        step = min(self._blocks, _BLOCKS_AT_ONCE)
        for _ in range(self._blocks // step):
            self._sums += self._sample(step)
        self._blocks *= 2

    def _sample(self, blocks: int) -> FloatArray:
        problem = self._problem
        samples = self._sampler.draw(blocks)
        distances = np.full(
            (blocks, problem.stations.count, LANES), problem.ceiling, dtype=np.float32
        )
        before: FloatArray | float = 0.0
        if self._known is not None:
            lower_by_list(distances, samples, problem.stations, self._known)
            before = problem.tally(distances, samples)
        if self._added is None:
            lower_by_search(distances, samples, problem.stations, problem.line, problem.basis)
        else:
            lower_by_list(distances, samples, problem.stations, self._added)
        return problem.tally(distances, samples) - before


def make_levels(
    problem: Problem, tube: Tube, complete: bool, cuts: Sequence[int], rng: np.random.Generator
) -> list[Level]:
    """Levels that split the tube at `cuts` and, unless it is `complete`, end with a search."""
    ends = [*(cut for cut in cuts if 2 * cut <= len(tube)), len(tube)]
    levels = [
        Level(problem, tube[:start] if start else None, tube[start:end], rng)
        for start, end in zip([0, *ends], ends, strict=False)
    ]
    return levels if complete else [*levels, Level(problem, tube, None, rng)]


def refine(levels: Sequence[Level], variances: FloatArray, allowed: float) -> None:
    """Double the levels that should bring the summed variances to `allowed` most cheaply."""
    variances, costs = variances.copy(), np.array([level.cost for level in levels], dtype=float)
    for _ in range(2 * len(levels)):
        best = int(np.argmax(variances / costs))
        levels[best].double()
        variances[best] /= 2
        costs[best] *= 2
        if variances.sum() <= allowed:
            break
    for level in levels[1:]:
        if level.cost < _LEAST_SHARE * costs.max():
            level.double()
