"""The samples for a risk are drawn from a mixture of densities, the proposal.

A strong model's risk comes from a few lattice points, whose regions are sampled at their edges. A
weak model's comes from countless ones, near where the float position meets a limit or beside the
listed points, and unit normal densities are put there. One more density reaches all unlisted
points. One component is the true density, which bounds every weight.

An *edge density* lies on the side of a listed point's region that faces the mean. For a point p and
a variance v, take the normal density around (1 − v) p, cut it off at the half-space of p's
enclosure, and bend it to the paraboloid. Bending is a shear, which keeps volumes. A sample counts
only if it is fixed to p, so its density needs no sum over the points.

The *unlisted density* serves a risk that is spread over too many points to list. A point y is drawn
around the mean, by bootstrapping wide noise, and a sample between the two. The sample counts only
if it is fixed to y. Its density is then that of y alone, and needs no sum.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import linalg, special

from sweep.ambiguity.estimators import estimate
from sweep.arrays import Float32Array, FloatArray, IntArray
from sweep.numerics.jit import kernel
from sweep.numerics.streams import stratified_choice
from sweep.validation.integrity.candidates import VARIANCES, Candidates
from sweep.validation.integrity.solution import SAME_KEY, Effect, Limits, Solution, keys


class EdgeDensities:
    """These are the densities of the listed points, numbered by point and then by variance.

    Points and samples are relative to the mean.
    """

    def __init__(self, found: Candidates, mean: FloatArray) -> None:
        self.points = found.points - mean
        self._normals, self._offsets, self._curvatures, apexes = found.enclosures
        self._apexes = self.points + apexes
        self._log_inside = found.log_inside
        squares = np.vecdot(self.points, self.points)[:, None]
        scales = (1 - VARIANCES) * squares - len(mean) * np.log(VARIANCES)
        self._constants = scales / 2 - found.log_inside
        self._order = np.argsort(keys(self.points))
        self._keys = keys(self.points)[self._order]

    def nearest_places(self, rows: IntArray) -> FloatArray:
        """Return the place nearest to the mean in the half-space of each of these points."""
        normals = self._normals[rows]
        gaps = self._offsets[rows] + np.vecdot(self.points[rows], normals)
        return np.asarray(np.minimum(gaps, 0)[:, None] * normals)

    def draw(self, components: IntArray, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Return a sample from each of these components, and its lattice point."""
        rows, columns = np.divmod(components, len(VARIANCES))
        normals, points = self._normals[rows], self.points[rows]
        noise = rng.standard_normal(points.shape)
        depths = self._log_inside[rows, columns] - rng.standard_exponential(len(rows))
        sigmas = np.sqrt(VARIANCES)[columns]
        moves = sigmas * (special.ndtri_exp(depths) - np.vecdot(noise, normals))
        samples = (1 - VARIANCES[columns, None]) * points + sigmas[:, None] * noise
        samples += (moves - self._bends(rows, samples, normals))[:, None] * normals
        return samples, points

    def rows_of(self, points: FloatArray) -> IntArray:
        """Return each point's index in the list, or −1 if it is not listed."""
        wanted = keys(points)
        places = np.minimum(np.searchsorted(self._keys, wanted - SAME_KEY), len(self._keys) - 1)
        return np.where(np.abs(self._keys[places] - wanted) < SAME_KEY, self._order[places], -1)

    def log_ratios(self, samples: FloatArray, rows: IntArray) -> FloatArray:
        """Return log(density / true density) for each variance and each point's sample."""
        normals = self._normals[rows]
        bends = self._bends(rows, samples, normals)
        off = samples - self.points[rows]
        distances = np.vecdot(off, off) + bends * (2 * np.vecdot(off, normals) + bends)
        sheared = bends * (np.vecdot(samples, normals) + bends / 2)
        return np.asarray(
            self._constants.T[:, rows] - np.outer((1 / VARIANCES - 1) / 2, distances) - sheared
        )

    def _bends(self, rows: IntArray, samples: FloatArray, normals: FloatArray) -> FloatArray:
        """Return how far the paraboloid lies behind the half-space's edge, at each sample."""
        if not self._curvatures.any():
            return np.zeros(len(rows))
        off = samples - self._apexes[rows]
        across = np.vecdot(off, off) - np.vecdot(off, normals) ** 2
        return np.asarray(self._curvatures[rows] * across)


class UnlistedDensity:
    """This density reaches every lattice point. Points and samples are relative to the mean.

    Parameters
    ----------
    spread
        y has this variance in each direction.
    variance
        Given y, a sample has this variance, and lies this part of the way from y to the mean.
    reaches
        (direction, n): further standard deviations of y, towards the limits of the position.
    """

    def __init__(
        self,
        basis: FloatArray,
        mean: FloatArray,
        spread: float,
        variance: float,
        reaches: FloatArray,
    ) -> None:
        self._basis = basis
        self._mean = mean
        self._variance = variance
        covariance = spread * np.eye(len(basis)) + reaches.T @ reaches
        whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        rotation, self._triangle = linalg.qr(whitener @ basis)
        self._whitener = rotation.T @ whitener
        self._steps = np.abs(np.diag(self._triangle))
        # Rounding adds a twelfth of a squared step to the variance, as long as the steps are small.
        self._sigmas = np.sqrt(np.maximum(1 - self._steps**2 / 12, 0.4))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Return the samples and their lattice points."""
        first, second = rng.standard_normal((2, count, len(self._mean)))
        targets = self._whitener @ self._mean + first * self._sigmas
        points = estimate(self._triangle, targets, "bootstrapping") @ self._basis.T - self._mean
        return (1 - self._variance) * points + math.sqrt(self._variance) * second, points

    def log_ratios(self, samples: FloatArray, points: FloatArray, fixes: IntArray) -> FloatArray:
        """Return log(density / true density) at samples that are fixed to `points[fixes]`."""
        gaps = np.abs(points @ self._whitener.T)
        near, far = ((side * self._steps / 2 - gaps) / self._sigmas for side in (1, -1))
        of_points = np.log(special.ndtr(near) - special.ndtr(far) + 1e-300).sum(axis=1)
        off = samples - ((1 - self._variance) * points)[fixes]
        squares = np.vecdot(samples, samples) - np.vecdot(off, off) / self._variance
        scale = len(self._mean) * math.log(self._variance)
        return np.asarray(of_points[fixes] + (squares - scale) / 2)


_BEARINGS = np.arange(16) * (np.pi / 8)
_HORIZONTAL = np.column_stack([np.sin(_BEARINGS), np.cos(_BEARINGS), 0 * _BEARINGS])
_DIRECTIONS = np.vstack([[0, 0, 1], [0, 0, -1], _HORIZONTAL])
_PARTS_OF_THE_WAY = np.array([0.5, 0.75, 1.0, 1.25])
_SHARE_OF_TRUE, _SHARE_OF_SHIFTED, _SHARE_OF_BESIDE = 0.15, 0.1, 0.25
_MORE_OF_TRUE = 10
_POINTS_BESIDE = 64
_SHARE_OF_UNLISTED = 0.3
# The unlisted density's points lie at the first multiple of the last listed one's squared distance.
# Its samples lie at the second multiple of a region's squared radius.
_UNLISTED_BEYOND, _UNLISTED_WITHIN = 1.25, 0.8
_WIDEST_UNLISTED = 0.9
# The weights of samples at unlisted points vary so many times more, and call for more samples.
_SPREAD_OF_UNLISTED = 8
_LONGEST_REACH = 30.0
_SHARE_KEPT = 0.3
_LEAST_SHARE = 1e-4
_LEAST_LOG = np.float32(-50)
_LOG_2 = np.float32(math.log(2))
_LOG2_E = 1 / _LOG_2
_BIAS = np.float32(127)
_EXPONENT_UNIT = np.float32(2**23)
_ONE, _C2, _C3, _C4, _C5 = (np.float32(1 / math.factorial(k)) for k in range(1, 6))


@dataclass(frozen=True, eq=False)
class Proposal:
    """A proposal mixes unit normals (the true density first), any `unlisted_density`, and `edges`.

    Centres (component, n), samples and lattice points are all relative to the true mean.
    """

    centres: FloatArray
    unlisted_density: UnlistedDensity | None
    edges: EdgeDensities
    shares: FloatArray
    families: IntArray
    """Components that were placed by the same rule have the same number."""

    def draw(self, count: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Return the samples, and the points to which the last of them must be fixed to count.

        They come in the components' order, one from each equal part of the shares.
        """
        chosen = stratified_choice(self.shares, count, rng.random(count))
        normal = chosen[chosen < len(self.centres)]
        noise = rng.standard_normal((len(normal), self.centres.shape[1]))
        parts = [(self.centres[normal] + noise, noise[:0])]
        if self.unlisted_density:
            parts.append(self.unlisted_density.draw(int(np.sum(chosen == len(self.centres))), rng))
        wide = len(self.centres) + bool(self.unlisted_density)
        parts.append(self.edges.draw(chosen[chosen >= wide] - wide, rng))
        samples, points = map(np.vstack, zip(*parts, strict=True))
        return samples, points

    def weigh(
        self, samples: FloatArray, points: FloatArray, fixes: IntArray, values: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the importance weights, and each component's part in the weighted `values`.

        The samples are fixed to `points[fixes]`.
        """
        normal, wide = len(self.centres), len(self.centres) + bool(self.unlisted_density)
        rows = self.edges.rows_of(points)[fixes]
        log_shares = np.log(self.shares + 1e-300)
        of_edges = log_shares[wide:].reshape(-1, len(VARIANCES)).T
        parts = np.empty((wide + len(VARIANCES), len(samples)), dtype=np.float32)
        np.matmul(self.centres.astype(np.float32), samples.astype(np.float32).T, out=parts[:normal])
        constants = log_shares[:normal] - np.vecdot(self.centres, self.centres) / 2
        parts[:normal] += constants.astype(np.float32)[:, None]
        if self.unlisted_density:
            parts[normal] = log_shares[normal] + self.unlisted_density.log_ratios(
                samples, points, fixes
            )
        parts[wide:] = of_edges[:, rows] + self.edges.log_ratios(samples, rows)
        parts[wide:, rows < 0] = -np.inf
        largest = parts.max(axis=0)
        sums = _exponentiate(parts, largest)
        weights = np.exp(-largest.astype(float)) / sums

        due = values * weights / sums * np.where(rows < 0, _SPREAD_OF_UNLISTED, 1)
        components = np.maximum(rows, 0) * len(VARIANCES) + np.arange(len(VARIANCES))[:, None]
        gains = np.bincount(
            wide + components.ravel(), (parts[wide:] * due).ravel(), len(log_shares)
        )
        # The values are scaled and rounded, since a small risk would underflow in single precision.
        if scale := due.max(initial=0):
            gains[:wide] = parts[:wide] @ (due / scale).round(12).astype(np.float32)
            gains[:wide] *= scale
        return weights, np.asarray(gains, dtype=float)

    def adapted(self, gains: FloatArray) -> "Proposal":
        """Return a proposal whose shares mostly follow each component's and family's part."""
        if not gains.any():
            return self
        own = gains / gains.sum()
        growth = np.bincount(self.families, own) / np.maximum(
            np.bincount(self.families, self.shares), 1e-300
        )
        learnt = (own + self.shares * growth[self.families]) / 2
        return replace(self, shares=_SHARE_KEPT * self.shares + (1 - _SHARE_KEPT) * learnt)


@kernel
def _exponentiate(logs: Float32Array, largest: Float32Array) -> Float32Array:
    """Replace each entry by exp(entry − its column's `largest`), and return the columns' sums.

    A power of two is its exponent's bits times a short series, good to 5e-6, which vectorises.
    """
    sums = np.zeros_like(largest)
    for i in range(len(logs)):
        row = logs[i]
        for k in range(len(row)):
            x = max(_LEAST_LOG, row[k] - largest[k])
            doublings = np.rint(x * _LOG2_E)
            r = x - doublings * _LOG_2
            series = _ONE + r * (_ONE + r * (_C2 + r * (_C3 + r * (_C4 + r * _C5))))
            row[k] = series * np.int32((doublings + _BIAS) * _EXPONENT_UNIT).view(np.float32)
            sums[k] += row[k]
    return sums


def shifts_to_limits(solution: Solution, effect: Effect, limits: Limits) -> FloatArray:
    """Return the likeliest noise of the ambiguities (direction, n), given an error at a limit."""
    gaps = np.repeat([limits.vertical_m, limits.horizontal_m], [2, len(_HORIZONTAL)])
    gaps = gaps - _DIRECTIONS @ effect.float_position
    ahead = (gaps > 0) & (gaps < math.inf)
    directions = _DIRECTIONS[ahead]
    variances = (directions @ solution.float_covariance * directions).sum(axis=1)
    return np.asarray((gaps[ahead] / variances)[:, None] * directions @ solution.gain)


@lru_cache(maxsize=2)
def density_beyond(
    radius: float, solution: Solution, effect: Effect, limits: Limits
) -> UnlistedDensity:
    """Return a density of the points just beyond a radius, stretched towards the limits."""
    gaps = [limits.horizontal_m - math.hypot(*effect.float_position[:2])] * 2
    gaps.append(limits.vertical_m - abs(effect.float_position[2]))
    reaches = [
        gain * min(max(gap, 0) / (gain @ gain), _LONGEST_REACH / math.sqrt(gain @ gain))
        for gap, gain in zip(gaps, solution.gain, strict=True)
        if gap < math.inf and gain.any()
    ]
    n, within = solution.fixed.ambiguities, _UNLISTED_WITHIN * solution.cell_square
    square = max(_UNLISTED_BEYOND * radius**2, n + solution.cell_square)
    # At a variance v, a sample's squared distance from its point is about v² × square + v × n.
    variance = min((math.sqrt(n**2 + 4 * square * within) - n) / (2 * square), _WIDEST_UNLISTED)
    stacked = np.reshape(reaches, (-1, n))
    return UnlistedDensity(solution.fixed.basis, effect.ambiguities, square / n, variance, stacked)


def proposal(
    mean: FloatArray,
    found: Candidates,
    hazards: FloatArray,
    shifts: FloatArray,
    unlisted_density: UnlistedDensity | None,
) -> Proposal:
    """Build the proposal for candidates whose chances of a hazardous error are `hazards`.

    `shifts` come from `shifts_to_limits`. An unlisted density is given if the candidates leave out
    too much.
    """
    edges = EdgeDensities(found, mean)
    least = found.log_guesses.min(axis=1)
    risks = found.guesses * hazards
    # The guesses are off by unequal factors, so the lesser ones get more than their due.
    due = _as_shares(risks**0.85)
    # If the nearest point alone may be a large risk, plain samples serve best.
    centres = [np.zeros((1, len(mean)))]
    shares = [np.array([_SHARE_OF_TRUE + _MORE_OF_TRUE * (found.chances[0] * hazards[0]) ** 4])]
    if len(shifts):
        squares = np.square(shifts).sum(axis=1)
        near = np.exp((squares.min() - squares) / 4)
        kept = near > _LEAST_SHARE
        for part in _PARTS_OF_THE_WAY:
            centres.append(part * shifts[kept])
            shares.append(_SHARE_OF_SHIFTED / len(_PARTS_OF_THE_WAY) * _as_shares(near[kept]))
    if unlisted_density:
        likeliest = np.argsort(-due, kind="stable")[:_POINTS_BESIDE]
        centres.append(edges.nearest_places(likeliest))
        shares.append(_SHARE_OF_BESIDE * _as_shares(due[likeliest]))
        shares.append(np.array([_SHARE_OF_UNLISTED]))
    families = np.repeat(np.arange(len(shares)), list(map(len, shares)))
    of_edges = due[:, None] * _as_shares(np.exp(least[:, None] - found.log_guesses))
    families = np.append(families, len(shares) + np.arange(of_edges.size) % len(VARIANCES))
    joined = np.concatenate([*shares, of_edges.ravel()])
    return Proposal(np.vstack(centres), unlisted_density, edges, _as_shares(joined), families)


def _as_shares(amounts: FloatArray) -> FloatArray:
    """Scale the amounts to sum to 1 along the last axis. Zeros stay zeros."""
    return np.asarray(amounts / np.maximum(amounts.sum(axis=-1, keepdims=True), 1e-300))
