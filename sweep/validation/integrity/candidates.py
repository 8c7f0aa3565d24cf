"""The lattice points that make up a risk, and a proven bound on it.

The risk is a sum over lattice points y of P(fixed to y, and accepted) × P(outside the limits | y).
The region that is fixed to y and accepted is convex, so any half-space that holds it bounds its
chance. For the AR detector, 1(T + d < κ) ≤ exp(θ (κ − T − d)) for any θ ≥ 0. That factor turns the
normal density into another, nearer to y and narrower, whose half-space has a closed form too.

The points that are not listed are bounded together: for any centre, Σ exp(−β D) over the whole
lattice is at most Π ϑ(β basis[i, i]²), where ϑ(a) is Σ exp(−a k²) over the integers.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sweep.arrays import FloatArray
from sweep.validation.integrity.enclosures import Enclosures, enclosures
from sweep.validation.integrity.guards import Guard
from sweep.validation.integrity.position import Limits, outside
from sweep.validation.integrity.solution import Effect, Solution

# The variances 1 / (1 + 2θ) that are tried.
VARIANCES = np.geomspace(1, 0.05, 16)
_SHARES = np.linspace(0.04, 1, 25)


@dataclass(frozen=True, eq=False)
class Candidates:
    """Lattice points, and what is known of the chance that each is fixed to and accepted.

    Attributes
    ----------
    log_inside
        (point, variance): how much of each narrower density lies in the enclosure's half-space.
    chances
        Proven bounds.
    log_guesses
        (point, variance): the bound by each density, if no region were wider than is usual.
    """

    points: FloatArray
    enclosures: Enclosures
    log_inside: FloatArray
    chances: FloatArray
    log_guesses: FloatArray

    @property
    def guesses(self) -> FloatArray:
        return np.asarray(np.exp(self.log_guesses.min(axis=1)))


def candidates(solution: Solution, guard: Guard, effect: Effect, points: FloatArray) -> Candidates:
    """Of these points. The first is the nearest to the mean."""
    around = enclosures(effect.ambiguities, points, solution.short_vectors, guard.ratio)
    means, n = effect.ambiguities - points, points.shape[1]
    along, squares = np.vecdot(means, around.normals)[:, None], np.vecdot(means, means)
    inside = special.log_ndtr((around.offsets[:, None] - along * VARIANCES) / np.sqrt(VARIANCES))
    at_most = guard.at_most(effect.residual)
    chances = at_most * np.exp(inside[:, 0])
    usual = solution.cell_square / guard.ratio
    guesses = inside + _log_chernoff(usual, n, squares[:, None]) + math.log(at_most + 1e-300)
    if math.isfinite(guard.total):
        degrees, noncentrality = guard.redundancy + n, squares + effect.residual**2
        logs = inside + _log_chernoff(guard.total, degrees, noncentrality[:, None])
        least = logs.min(axis=1)
        chances = np.minimum(np.exp(least), special.chndtr(guard.total, degrees, noncentrality))
        guesses = np.where((least < guesses.min(axis=1))[:, None], logs, guesses)
    return Candidates(points, around, inside, chances, guesses)


def unlisted_bound(solution: Solution, guard: Guard, effect: Effect, points: FloatArray) -> float:
    """On the chance of accepting any point but these, the nearest to the mean, in order."""
    basis, n = solution.fixed.basis, solution.fixed.ambiguities
    nearest, radius = np.linalg.norm(points[[0, -1]] - effect.ambiguities, axis=1)
    # To be nearer to such a point than to the nearest, a sample must move half of the difference.
    reach = (radius - nearest) / 2
    slope = np.array([(reach / radius) ** 2 / 2])
    moved = min(special.chdtrc(n, reach**2), math.exp(_log_tail_sums(basis, slope, radius)[0]) / 2)
    bound = float(guard.at_most(effect.residual) * moved)
    if math.isinf(guard.total):
        return bound
    logs = _log_chernoff(guard.total, guard.redundancy + n, np.array(effect.residual**2))[1:]
    logs += _log_tail_sums(basis, (1 - VARIANCES[1:]) / 2, radius)
    return min(bound, math.exp(min(logs.min(), 0)))


def float_bound(solution: Solution, guard: Guard, effect: Effect, limits: Limits) -> float:
    """From the float position, which fixing moves by no more than the lattice's deepest hole."""
    reach = min(float(np.linalg.norm(np.diag(solution.fixed.basis))) / 2, math.sqrt(guard.total))
    vertical = limits.vertical_m - reach * solution.vertical_gain
    horizontal = limits.horizontal_m - reach * solution.horizontal_gain
    narrower = Limits(max(vertical, 0), max(horizontal, 0))
    chance = outside(effect.float_position[None], solution.float_covariance, narrower)[0]
    return float(guard.at_most(effect.residual) * chance)


def _log_chernoff(limit: float, degrees: int, noncentrality: FloatArray) -> FloatArray:
    """Of the mean of exp(θ (limit − χ²)), for each of `VARIANCES` along a last axis."""
    v = VARIANCES
    return np.asarray(
        (1 / v - 1) / 2 * limit + degrees / 2 * np.log(v) - (1 - v) / 2 * noncentrality
    )


def _log_tail_sums(basis: FloatArray, slopes: FloatArray, radius: float) -> FloatArray:
    """For each β, a bound on Σ exp(−β D) over the lattice points at the radius or beyond."""
    lesser = np.outer(slopes, _SHARES) + 1e-12
    a = lesser[..., None] * np.diag(basis) ** 2
    dual = np.maximum(a, np.pi**2 / a)  # ϑ(a) = √(π / a) ϑ(π² / a), and this one converges at once.
    log_theta = np.log1p(2.001 * np.exp(-dual)) + np.log(np.maximum(np.pi / a, 1)) / 2
    logs = log_theta.sum(axis=-1) - (slopes[:, None] - lesser) * radius**2
    return np.asarray(np.minimum(logs.min(axis=1), 700))
