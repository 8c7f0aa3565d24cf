"""A rule is an estimator that is set up for one covariance, and acts on whitened targets.

All but the equivariant one fix blocks of ambiguities from the last to the first, each given those
after it. Plain estimators have one block, and partial fixing leaves the first ambiguities out. A
test may then reject the integers, which leaves the float vector.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from sweep.ambiguity import ratio
from sweep.ambiguity.choice import USUAL_FAILURE_RATE, Estimator
from sweep.ambiguity.decorrelation import factorise
from sweep.ambiguity.estimators import (
    PARTIAL_SUCCESS_RATE,
    IntegerEstimator,
    conditioned,
    count_left_float,
    estimate_as_floats,
    weighted_moments,
)
from sweep.ambiguity.lockstep import Lattice
from sweep.ambiguity.masses import aperture_for
from sweep.ambiguity.search import nearest_points
from sweep.arrays import BoolArray, FloatArray
from sweep.errors import InputError, SearchTooLargeError
from sweep.numerics.lanes import WIDTH
from sweep.numerics.streams import stream

Draw = Callable[[np.random.Generator, int], FloatArray]
"""Such a function draws so many samples, with one in each row."""

SAMPLES_AT_ONCE = 2048

# Effort is the steps of a search times their cost, which grows with the ambiguities. This much
# takes about half a minute.
_MOST_EFFORT = 15e9
_FIXED_COST = 20
# A step in lock step costs as much as so many of a scalar search, or of a sum.
_SCALAR_STEPS = 4
_PILOT_SUMS = 4
_WITHIN: dict[str, IntegerEstimator] = {
    "rounding": "rounding",
    "bootstrapping": "bootstrapping",
    "aperture_bootstrapping": "bootstrapping",
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """An outcome holds decorrelated estimates (target, n), and marks those that have integers."""

    estimates: FloatArray
    accepted: BoolArray
    statistics: FloatArray | None = None
    covariance: FloatArray | None = None
    """The equivariant estimator also gives the covariance of `gain` @ z for each target."""


class Rule:
    """A rule applies an estimator. It takes a seed, as a ratio test's threshold is simulated.

    Attributes
    ----------
    left_float
        This many of the first ambiguities never get integers.
    """

    def __init__(self, estimator: Estimator, covariance: ArrayLike, seed: int) -> None:
        self.estimator = estimator
        self.kind = estimator.kind
        self.decorrelation = factorise(covariance, estimator.decorrelate)
        self.basis = self.decorrelation.basis
        self._seed = seed
        self._within = _WITHIN.get(self.kind, estimator.within)
        n = len(self.basis)
        self.left_float = n if self.kind == "equivariant" else 0
        if self.kind == "partial":
            given = estimator.success_rate
            wanted = PARTIAL_SUCCESS_RATE if given is None else given
            self.left_float = count_left_float(self.decorrelation, wanted)
        sizes = [n - self.left_float]
        if self.kind == "vectorial_bootstrapping":
            sizes = _block_sizes(estimator.blocks, n)
        edges = itertools.accumulate(sizes, initial=self.left_float)
        self._blocks = [slice(a, b) for a, b in itertools.pairwise(edges) if b > a][::-1]

    @cached_property
    def aperture(self) -> float:
        """Return the aperture, which is 1 for plain bootstrapping."""
        if self.kind != "aperture_bootstrapping":
            return 1.0
        return self.estimator.aperture or aperture_for(self.basis, self._failure_rate)

    @property
    def threshold_samples(self) -> int:
        """Return how many samples the ratio test's threshold needs, or 0 if none is simulated."""
        if self.kind != "ratio_test" or self.estimator.ratio is not None:
            return 0
        return ratio.threshold_samples(self.decorrelation, self._failure_rate)

    @cached_property
    def threshold(self) -> float:
        """Return the ratio test's threshold. For the same seed, it equals `ratio_threshold`."""
        if self.estimator.ratio is not None:
            return self.estimator.ratio
        self.check_effort(
            self.threshold_samples, "the ratio test's threshold", "Give the ratio itself."
        )
        rng = stream(self._seed, "ratio")
        return ratio.threshold_of(self.decorrelation, self._failure_rate, self.estimator.test, rng)

    def apply(
        self, targets: FloatArray, simulated: bool = False, gain: FloatArray | None = None
    ) -> Outcome:
        """Resolve the targets.

        `simulated` ones are searched in lock step, where a near tie may go either way.
        """
        if self.kind == "equivariant":
            means, covariance = weighted_moments(self.basis, targets, gain)
            return Outcome(means, np.zeros(len(targets), dtype=bool), covariance=covariance)
        statistics = None
        if self.kind == "ratio_test":
            threshold = self.threshold  # It may be refused, which is quicker than a search.
            z, statistics = self._with_ratios(targets, simulated)
            accepted = statistics >= threshold
        else:
            z = self._by_blocks(targets, simulated)
            accepted = np.full(len(targets), bool(self._blocks))
        if self.kind == "aperture_bootstrapping":
            residuals = (targets - z @ self.basis.T) / self.basis.diagonal()
            statistics = 2 * np.abs(residuals).max(axis=1)
            accepted = (statistics <= self.aperture) | (self.aperture == 1)
        if statistics is not None:
            z[~accepted] = linalg.solve_triangular(self.basis, targets[~accepted].T).T
        return Outcome(z, accepted, statistics)

    def simulate(self, rng: np.random.Generator, draw: Draw | None = None) -> Iterator[Outcome]:
        """Yield batches of outcomes without end, with zero as the true integers.

        `draw` gives the float ambiguities' errors in cycles, if they are not those of the rule.
        """
        while True:
            if draw:
                yield self.apply(self.decorrelation.whiten(draw(rng, SAMPLES_AT_ONCE)), True)
            else:
                yield self.apply(rng.standard_normal((SAMPLES_AT_ONCE, len(self.basis))), True)

    def check_effort(self, samples: int, what: str, advice: str) -> None:
        """Refuse at once if a few trial samples show that the simulation would take minutes."""
        n = len(self.basis)
        if not samples:
            return
        steps = int(_MOST_EFFORT / (n + _FIXED_COST) / samples) + 2 * n
        pilot = stream(0, "pilot").standard_normal((WIDTH, n))
        try:
            if self.kind == "equivariant":
                few = pilot[:_PILOT_SUMS]
                weighted_moments(self.basis, few, max_steps=_SCALAR_STEPS * steps)
            elif self._within == "least_squares":
                for block, lattice in zip(self._blocks, self._lattices, strict=True):
                    found, _ = lattice.nearest(pilot[:, block], max_steps=steps * WIDTH)
            if self.kind == "ratio_test" and len(wrong := pilot[found.any(axis=1)]):
                nearest_points(self.basis, wrong, 2, _SCALAR_STEPS * steps * WIDTH // len(wrong))
        except SearchTooLargeError:
            raise SearchTooLargeError(
                f"the simulation of {what} is too large: it needs {samples:,} searches over {n} "
                f"ambiguities, and these are slow. {advice}".strip()
            ) from None

    @property
    def _failure_rate(self) -> float:
        return self.estimator.failure_rate or USUAL_FAILURE_RATE

    @cached_property
    def _lattices(self) -> list[Lattice]:
        return [Lattice(self.basis[block, block]) for block in self._blocks]

    def _by_blocks(self, targets: FloatArray, simulated: bool) -> FloatArray:
        z = np.zeros(targets.shape)
        for number, block in enumerate(self._blocks):
            rest = targets[:, block] - z @ self.basis[block].T
            if simulated and self._within == "least_squares":
                z[:, block] = self._lattices[number].nearest(rest)[0]
            else:
                own = np.ascontiguousarray(self.basis[block, block])
                z[:, block] = estimate_as_floats(own, rest, self._within)
        if head := self.left_float:
            return conditioned(self.basis, targets, z[:, head:].astype(np.int64))
        return z

    def _with_ratios(self, targets: FloatArray, simulated: bool) -> tuple[FloatArray, FloatArray]:
        if simulated and self.estimator.test == "f":
            z, norms = self._lattices[0].nearest(targets, 1.01 * self.threshold)
            return z, norms[:, 1] / norms[:, 0]
        found, norms = nearest_points(self.basis, targets, 2)
        statistics = ratio.whitened_ratio(self.basis, found, norms, self.estimator.test)
        return found[:, 0].astype(float), statistics


def _block_sizes(blocks: int | Sequence[int] | None, n: int) -> list[int]:
    if blocks is None:
        return [n // 2, n - n // 2]
    if isinstance(blocks, int):
        return [n % blocks] + [blocks] * (n // blocks)
    if sum(blocks) != n:
        raise InputError(f"the blocks hold {sum(blocks)} ambiguities, but there are {n}.")
    return list(blocks)
