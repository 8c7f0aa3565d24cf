"""This module lists the lattice points that make up a risk, and proves a bound on the risk.

The risk is a sum over lattice points y of P(fixed to y, and accepted) × P(outside the limits | y).
The region that is fixed to y and accepted is convex, so any half-space that holds it bounds its
chance. For the AR detector, 1(T + d < κ) ≤ exp(θ (κ − T − d)) for any θ ≥ 0. That factor turns the
normal density into another, nearer to y and narrower, whose half-space has a closed form too.

The points that are not listed are bounded together: for any centre, Σ exp(−β D) over the whole
lattice is at most Π ϑ(β basis[i, i]²), where ϑ(a) is Σ exp(−a k²) over the integers.

A point's *enclosure* is a paraboloid that holds all that is fixed to it and accepted. Let e be a
sample less the point. A rival v confines it to |e − v|² ≥ ratio × |e|², which is a half-space for a
ratio of 1, and otherwise a ball. Any positive sum of such conditions holds too.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep.arrays import FloatArray
from sweep.numerics.jit import kernel
from sweep.validation.integrity.acceptance import AcceptanceTest
from sweep.validation.integrity.solution import Effect, Limits, Solution, outside

_CUTS = 8
_FAR = 1e3
_SETTLED = 1e-3


class Enclosures(NamedTuple):
    """Each enclosure is normal · e + curvature × |e − apex|² ≤ offset.

    It lies about as far from the mean as any can.
    """

    normals: FloatArray
    offsets: FloatArray
    curvatures: FloatArray
    apexes: FloatArray


def enclosures(mean: FloatArray, points: FloatArray, short: FloatArray, ratio: float) -> Enclosures:
    """Enclose each point's region. Its rivals are the first, nearest point and `short` vectors."""
    rivals = points[0] - points
    rivals[0] = short[0]
    return Enclosures(*_enclose(mean - points, rivals, np.ascontiguousarray(short.T), ratio - 1.0))


@kernel
def _enclose(
    means: FloatArray, rivals: FloatArray, short: FloatArray, excess: float
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Find the enclosures by Haugazeau's method.

    Each turn takes the rival that most excludes the place nearest to the mean so far, and joins its
    tangent half-space to the one at hand.
    """
    count, n = means.shape
    normals, apexes = np.zeros((count, n)), np.zeros((count, n))
    offsets, curvatures = np.full(count, _FAR), np.zeros(count)
    squares, scores, new = np.zeros(short.shape[1]), np.empty(short.shape[1]), np.empty(n)
    for row in short:
        for k in range(len(row)):
            squares[k] += row[k] ** 2
    scales = 1 / np.sqrt(squares)
    for i in range(count):
        mean, rival, normal, apex = means[i], rivals[i], normals[i], apexes[i]
        place = mean.copy()
        for _ in range(_CUTS):
            for j in range(n):
                new[j] = excess * place[j] + rival[j]
            size = math.sqrt(_dot(new, new)) + 1e-12
            offset = (excess * _dot(place, place) + _dot(rival, rival)) / (2 * size)
            old_gap, gap = _dot(mean, normal) - offsets[i], _dot(mean, new) / size - offset
            old_share, share = _shares(old_gap, gap, _dot(normal, new) / size)
            for j in range(n):
                normal[j] = old_share * normal[j] + share / size * new[j]
            length = math.sqrt(_dot(normal, normal)) + 1e-300
            offsets[i] = (old_share * offsets[i] + share * offset) / length
            bend = share * excess / (2 * size) / length
            curvatures[i] = old_share * curvatures[i] / length + bend
            beyond = max(_dot(mean, normal) / length - offsets[i], 0)
            for j in range(n):
                normal[j] /= length
                apex[j] += bend / (curvatures[i] + 1e-300) * (place[j] - apex[j])
                place[j] = mean[j] - beyond * normal[j]
            worst = _most_excluding(place, short, squares, scales, excess, scores)
            if scores[worst] < _SETTLED:
                break
            for j in range(n):
                rival[j] = short[j, worst]
    return normals, offsets, curvatures, apexes


@kernel
def _shares(old_gap: float, gap: float, cosine: float) -> tuple[float, float]:
    """Return the weights of two half-spaces whose sum lies farthest from a point at these gaps."""
    if old_gap <= 0:
        return (0.0, 1.0) if gap > old_gap else (1.0, 0.0)
    old_share, share = max(old_gap - cosine * gap, 0.0), max(gap - cosine * old_gap, 0.0)
    return (old_share, share) if old_share + share else (1.0, 0.0)


@kernel
def _most_excluding(
    place: FloatArray,
    short: FloatArray,
    squares: FloatArray,
    scales: FloatArray,
    excess: float,
    scores: FloatArray,
) -> int:
    """Return the column of `short` that most excludes a place.

    `scores` gets about twice the distance beyond each.
    """
    own = excess * _dot(place, place)
    for k in range(len(scores)):
        scores[k] = own - squares[k]
    for j in range(len(place)):
        twice, row = 2 * place[j], short[j]
        for k in range(len(scores)):
            scores[k] += twice * row[k]
    worst, highest = 0, -math.inf
    for k in range(len(scores)):
        scores[k] *= scales[k]
        if scores[k] > highest:
            worst, highest = k, scores[k]
    return worst


@kernel
def _dot(a: FloatArray, b: FloatArray) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


# These variances 1 / (1 + 2θ) are tried.
VARIANCES = np.geomspace(1, 0.05, 16)
_SHARES = np.linspace(0.04, 1, 25)


@dataclass(frozen=True, eq=False)
class Candidates:
    """Candidates are lattice points, with what is known of the chance that each is accepted.

    Attributes
    ----------
    log_inside
        (point, variance): how much of each narrower density lies in the enclosure's half-space.
    chances
        These bounds are proven.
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


def candidates(
    solution: Solution, test: AcceptanceTest, effect: Effect, points: FloatArray
) -> Candidates:
    """Bound the chance of each of these points. The first must be the nearest to the mean."""
    around = enclosures(effect.ambiguities, points, solution.short_vectors, test.ratio)
    means, n = effect.ambiguities - points, points.shape[1]
    along, squares = np.vecdot(means, around.normals)[:, None], np.vecdot(means, means)
    inside = special.log_ndtr((around.offsets[:, None] - along * VARIANCES) / np.sqrt(VARIANCES))
    at_most = test.at_most(effect.residual)
    chances = at_most * np.exp(inside[:, 0])
    usual = solution.cell_square / test.ratio
    guesses = inside + _log_chernoff(usual, n, squares[:, None]) + math.log(at_most + 1e-300)
    if math.isfinite(test.total):
        degrees, noncentrality = test.redundancy + n, squares + effect.residual**2
        logs = inside + _log_chernoff(test.total, degrees, noncentrality[:, None])
        least = logs.min(axis=1)
        chances = np.minimum(np.exp(least), special.chndtr(test.total, degrees, noncentrality))
        guesses = np.where((least < guesses.min(axis=1))[:, None], logs, guesses)
    return Candidates(points, around, inside, chances, guesses)


def unlisted_bound(
    solution: Solution, test: AcceptanceTest, effect: Effect, points: FloatArray
) -> float:
    """Bound the chance of accepting any point but these, which are the nearest ones in order."""
    basis, n = solution.fixed.basis, solution.fixed.ambiguities
    nearest, radius = np.linalg.norm(points[[0, -1]] - effect.ambiguities, axis=1)
    # To be nearer to such a point than to the nearest, a sample must move half of the difference.
    reach = (radius - nearest) / 2
    slope = np.array([(reach / radius) ** 2 / 2])
    moved = min(special.chdtrc(n, reach**2), math.exp(_log_tail_sums(basis, slope, radius)[0]) / 2)
    bound = float(test.at_most(effect.residual) * moved)
    if math.isinf(test.total):
        return bound
    logs = _log_chernoff(test.total, test.redundancy + n, np.array(effect.residual**2))[1:]
    logs += _log_tail_sums(basis, (1 - VARIANCES[1:]) / 2, radius)
    return min(bound, math.exp(min(logs.min(), 0)))


def float_bound(solution: Solution, test: AcceptanceTest, effect: Effect, limits: Limits) -> float:
    """Bound the risk from the float position, which fixing moves by a covering radius at most."""
    reach = min(float(np.linalg.norm(np.diag(solution.fixed.basis))) / 2, math.sqrt(test.total))
    vertical = limits.vertical_m - reach * solution.vertical_gain
    horizontal = limits.horizontal_m - reach * solution.horizontal_gain
    narrower = Limits(max(vertical, 0), max(horizontal, 0))
    chance = outside(effect.float_position[None], solution.float_covariance, narrower)[0]
    return float(test.at_most(effect.residual) * chance)


def _log_chernoff(limit: float, degrees: int, noncentrality: FloatArray) -> FloatArray:
    """Return the log of the mean of exp(θ (limit − χ²)), with `VARIANCES` along a last axis."""
    v = VARIANCES
    return np.asarray(
        (1 / v - 1) / 2 * limit + degrees / 2 * np.log(v) - (1 - v) / 2 * noncentrality
    )


def _log_tail_sums(basis: FloatArray, slopes: FloatArray, radius: float) -> FloatArray:
    """Bound log Σ exp(−β D) over the lattice points at the radius or beyond, for each β."""
    lesser = np.outer(slopes, _SHARES) + 1e-12
    a = lesser[..., None] * np.diag(basis) ** 2
    dual = np.maximum(a, np.pi**2 / a)  # ϑ(a) = √(π / a) ϑ(π² / a), and this one converges at once.
    log_theta = np.log1p(2.001 * np.exp(-dual)) + np.log(np.maximum(np.pi / a, 1)) / 2
    logs = log_theta.sum(axis=-1) - (slopes[:, None] - lesser) * radius**2
    return np.asarray(np.minimum(logs.min(axis=1), 700))
