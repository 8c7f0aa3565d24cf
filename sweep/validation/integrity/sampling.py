"""The risk at one size of a fault is found by importance sampling of the float ambiguities.

Each sample is fixed by an exact search. The float residual and the position's own noise are
integrated exactly. A batch that does not meet the error reshapes the mixture, and is then dropped.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from sweep.arrays import FloatArray, IntArray
from sweep.validation.integrity.acceptance import AcceptanceTest
from sweep.validation.integrity.candidates import (
    Candidates,
    candidates,
    float_bound,
    unlisted_bound,
)
from sweep.validation.integrity.proposal import Proposal, density_beyond, proposal, shifts_to_limits
from sweep.validation.integrity.solution import Effect, Limits, Solution, distinct, outside

USUAL_RELATIVE_ERROR = 0.05

_POINTS = 200
_MORE_POINTS = 1500
_POINTS_AT_A_LIMIT = 60
_FARTHEST_LIMIT = 30.0
_UNLISTED_SHARE = 0.003
# Samples meet an unlisted point about once in so many, on models of 9 to 22 ambiguities.
_SAMPLES_FOR_A_HIT = 1000
_ENOUGH_HITS = 3
# Listing more points takes about as long as this many samples.
_SAMPLES_FOR_UNLISTED = 8000
_FIRST_SAMPLES = 1024
_SAMPLES_AT_ONCE = 4096
_ADAPTATIONS = 2
# These two hold at the usual error of 5%, and grow as its inverse square.
_SAMPLES_FOR_MORE_POINTS = 30_000
_MOST_SAMPLES = 200_000

# An estimated error is itself uncertain, so sampling goes on past the target.
_SAFETY = 0.8
# The chance of a position error neglects this much.
_NEGLECTED = 1e-18
# A relative error over the first shows too few hits. The second holds far below the smallest risk.
_FEW_HITS_ERROR, _FEW_HITS_ERROR_FAR_BELOW = 0.3, 0.7
_FAR_BELOW = 1e-3
# A large risk is sampled to this share of the relative error, as an absolute one.
_LARGEST_ERROR = 0.2
# A simulated threshold is loosened by so many errors for the bound, and for its slope.
_SURE_ERRORS = 4
_SLOPE_ERRORS = 3
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Samples:
    """These are the samples that the test may accept, out of `count` that were drawn.

    Attributes
    ----------
    places
        These are their indices among all that were drawn.
    noise
        (sample, n): each less the true mean.
    points, squares
        The nearest lattice point (sample, n), and the least squared distances (sample, 2).
    """

    count: int
    places: IntArray
    weights: FloatArray
    noise: FloatArray
    points: FloatArray
    squares: FloatArray
    hazards: FloatArray
    """Each sample has this chance of an error beyond the limits."""

    def __add__(self, other: "Samples") -> "Samples":
        names = ("weights", "noise", "points", "squares", "hazards")
        joined = (np.concatenate([getattr(self, name), getattr(other, name)]) for name in names)
        places = np.append(self.places, self.count + other.places)
        return Samples(self.count + other.count, places, *joined)


@dataclass(frozen=True, eq=False)
class Estimate:
    value: float
    error: float
    converged: bool
    """This is true if the error is as small as was asked for."""
    samples: Samples


@dataclass(frozen=True)
class _Accuracy:
    """The accuracy that is asked of a risk, which is known to be under `bound`."""

    relative_error: float
    smallest: float
    bound: float

    def allowed_error(self, risk: float) -> float:
        return self.relative_error * max(risk, self.smallest)

    def sampling_variance(self, risk: float, from_threshold: float) -> float:
        """Return the variance that the error of the test's threshold leaves for the samples."""
        allowed = self.allowed_error(risk) ** 2
        left = max(allowed - from_threshold**2, allowed / 4)
        return min(left, (self.relative_error * _LARGEST_ERROR) ** 2)

    def has_too_few_hits(self, risk: float, error: float) -> bool:
        """Return whether a risk that may matter rests on too few hazardous samples."""
        limit = _FEW_HITS_ERROR if risk > _FAR_BELOW * self.smallest else _FEW_HITS_ERROR_FAR_BELOW
        return error >= risk * limit and self.bound > self.allowed_error(0)


class FaultCase:
    """This gives the risk of one test at one size of a fault, for any limits."""

    def __init__(self, solution: Solution, test: AcceptanceTest, effect: Effect) -> None:
        self._solution = solution
        self._test = test
        self._effect = effect
        self.points = _nearest(solution, effect, _POINTS)
        slack = _SURE_ERRORS * test.error
        self._loose = replace(test, total=test.total + slack, ratio=max(test.ratio - slack, 1))

    def bound(self, limits: Limits) -> float:
        """Return a proven upper bound on the risk."""
        listed = float((self._candidates.chances * self._hazards(self.points, limits)).sum())
        by_float = float_bound(self._solution, self._loose, self._effect, limits)
        return min(min(listed + self._unlisted, by_float) + _NEGLECTED, 1)

    def estimate(
        self, limits: Limits, relative_error: float, smallest: float, rng: np.random.Generator
    ) -> Estimate:
        """Estimate the risk to a relative error, or to an absolute one under the `smallest` risk.

        While the samples fall short, it lists more points, adapts the proposal, or draws more.
        """
        effort = (USUAL_RELATIVE_ERROR / relative_error) ** 2
        accuracy = _Accuracy(relative_error, smallest, self.bound(limits))
        mixture, unlisted = self._proposal(self._candidates, limits)
        samples, gains = self._draw(mixture, _FIRST_SAMPLES, limits, rng)
        adaptations, widened = 0, False
        while True:
            value, own, from_threshold = self._measure(samples)
            variance = accuracy.sampling_variance(value, from_threshold)
            too_few = accuracy.has_too_few_hits(value, own)
            to_see = _samples_to_see(unlisted * value, variance, mixture)
            needed = max(
                samples.count * (own / _SAFETY) ** 2 / variance,
                min(to_see, _SAMPLES_FOR_UNLISTED),
                4 * samples.count if too_few else 0,
            )
            if needed <= samples.count or samples.count >= _MOST_SAMPLES * effort:
                unseen = min(accuracy.bound, 1 / (samples.count * mixture.shares[0]))
                error = math.hypot(own, from_threshold) or unseen
                converged = error <= accuracy.allowed_error(value) and not too_few
                return Estimate(value, error, converged, samples)

            count = int(min(max(needed, 1.5 * samples.count), 4 * samples.count))
            slow = needed > _SAMPLES_FOR_MORE_POINTS * effort and adaptations
            if (slow or to_see > _SAMPLES_FOR_UNLISTED) and not widened:
                mixture, unlisted = self._proposal(self._listed(_MORE_POINTS), limits)
                adaptations, widened = 0, True
                samples, gains = self._draw(mixture, _SAMPLES_AT_ONCE, limits, rng)
            elif adaptations < _ADAPTATIONS and needed > 2 * samples.count:
                mixture = mixture.adapted(gains)
                adaptations += 1
                samples, gains = self._draw(mixture, min(count, 2 * samples.count), limits, rng)
            else:
                more, more_gains = self._draw(mixture, count - samples.count, limits, rng)
                samples, gains = samples + more, gains + more_gains

    def _listed(self, count: int) -> Candidates:
        points = _nearest(self._solution, self._effect, count)
        return candidates(self._solution, self._loose, self._effect, points)

    @cached_property
    def _candidates(self) -> Candidates:
        return candidates(self._solution, self._loose, self._effect, self.points)

    @cached_property
    def _unlisted(self) -> float:
        return unlisted_bound(self._solution, self._loose, self._effect, self.points)

    def _hazards(self, points: FloatArray, limits: Limits) -> FloatArray:
        return outside(
            self._solution.positions(self._effect, points), self._solution.covariance, limits
        )

    def _proposal(self, found: Candidates, limits: Limits) -> tuple[Proposal, float]:
        """Return the proposal, and the share of the risk that unlisted points may have.

        If the limits lie far out, the points around them are listed too. Unlisted points are about
        as likely as the outer half of the list, and may all be hazardous where the listed ones are
        not.
        """
        mean, outer = self._effect.ambiguities, found.guesses[len(found.points) // 2 :].sum()
        shifts = shifts_to_limits(self._solution, self._effect, limits)
        lengths = np.linalg.norm(shifts, axis=1)
        radius = float(np.linalg.norm(found.points[-1] - mean))
        far = (lengths > radius / 3) & (lengths < lengths.min(initial=_FARTHEST_LIMIT) + 3)
        hazards = self._hazards(found.points, limits)
        complete = self._unlisted <= _UNLISTED_SHARE * (found.chances * hazards).sum()
        unlisted_density = (
            None if complete else density_beyond(radius, self._solution, self._effect, limits)
        )
        if far.any() and not complete:
            around = [
                self._solution.nearest(mean + shift, _POINTS_AT_A_LIMIT) for shift in shifts[far]
            ]
            points = np.vstack([found.points, *around])
            points = points[np.sort(distinct(points)[0])]
            found = candidates(self._solution, self._loose, self._effect, points)
            hazards = self._hazards(points, limits)
        unlisted = 0.0 if complete else outer / max(found.guesses @ hazards, outer, 1e-300)
        return proposal(mean, found, hazards, shifts, unlisted_density), float(unlisted)

    def _draw(
        self, mixture: Proposal, count: int, limits: Limits, rng: np.random.Generator
    ) -> tuple[Samples, FloatArray]:
        """Return weighted samples, and what each component contributed to the risk."""
        if count > _SAMPLES_AT_ONCE:
            first, second = (
                self._draw(mixture, half, limits, rng) for half in (count // 2, count - count // 2)
            )
            return first[0] + second[0], first[1] + second[1]
        basis, test = self._solution.fixed.basis, self._test
        noise, intended = mixture.draw(count, rng)
        strictest = test.ratio + _SURE_ERRORS * test.error + _ROUNDING if test.ratio > 1 else 1
        found, squares = self._solution.fixed.lattice.nearest(
            self._effect.ambiguities + noise, strictest, self._loose.total
        )
        kept = squares[:, 0] < np.float32(self._loose.total)
        kept &= squares[:, 1] >= self._loose.ratio * squares[:, 0]
        points = found @ basis.T
        bound = slice(count - len(intended), count)
        misses = points[bound] - self._effect.ambiguities - intended
        kept[bound] &= np.vecdot(misses, misses) < 1e-12
        noise, points, squares = noise[kept], points[kept], squares[kept]
        firsts, fixes = distinct(points)
        hazards = self._hazards(points[firsts], limits)[fixes]
        values = hazards * test.accepts(squares, self._effect.residual)
        weights, gains = mixture.weigh(
            noise, points[firsts] - self._effect.ambiguities, fixes, values
        )
        return Samples(count, np.flatnonzero(kept), weights, noise, points, squares, hazards), gains

    def _measure(self, samples: Samples) -> tuple[float, float, float]:
        """Return the risk, its sampling error, and its error from the test's threshold."""
        untested, values = samples.weights * samples.hazards, np.zeros(samples.count)
        values[samples.places] = untested * self._test.accepts(
            samples.squares, self._effect.residual
        )
        value = float(values.mean())
        # The samples are stratified, so their variance shows in the steps between neighbours.
        variance = float(np.square(np.diff(values) / (value or 1)).sum()) / 2
        from_threshold = 0.0
        if self._test.error:
            low, high = (
                untested @ self._test.accepts(samples.squares, self._effect.residual, errors)
                for errors in (-_SLOPE_ERRORS, _SLOPE_ERRORS)
            )
            from_threshold = float(high - low) / samples.count / (2 * _SLOPE_ERRORS)
        # Even if all samples agree, the error is at least the weight of one of them.
        return value, value * math.sqrt(variance + 1) / samples.count, from_threshold


def _samples_to_see(risk: float, variance: float, mixture: Proposal) -> float:
    """Return how many samples bring the unlisted points' risk to a variance, or show its variance.

    Samples meet unlisted points seldom, and then weigh much, so too few show no sign of that risk.
    The unit normal components meet them at least as often as plain samples would.
    """
    hits = risk * float(mixture.shares[: len(mixture.centres)].sum())
    return min(
        _SAMPLES_FOR_A_HIT * (risk / _SAFETY) ** 2 / variance, _ENOUGH_HITS / max(hits, 1e-300)
    )


@lru_cache(maxsize=2)
def _nearest(solution: Solution, effect: Effect, count: int) -> FloatArray:
    """Return the lattice points nearest to an effect's mean, which all tests of it share."""
    return solution.nearest(effect.ambiguities, count)
