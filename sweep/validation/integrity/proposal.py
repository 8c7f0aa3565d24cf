"""Where to sample for a risk: a mixture of densities.

A strong model's risk comes from a few lattice points, whose regions are sampled at their edges. A
weak model's comes from countless ones, near where the float position meets a limit or beside the
listed points, and unit normal densities are put there. A scatter reaches all other points. One
component is the true density, which bounds every weight.

Densities for each listed lattice point, on the side of its region that faces the mean.

For a point p and a variance v, take the normal density around (1 − v) p, cut it off at the
half-space of p's enclosure, and bend it to the paraboloid. Bending is a shear, which keeps volumes.
A sample counts only if it is fixed to p, so its density needs no sum over the points.

A density that reaches every lattice point, for a risk that is spread over too many to list.

A point y is drawn around the mean, by bootstrapping wide noise, and a sample between the two. The
sample counts only if it is fixed to y. Its density is then that of y alone, and needs no sum.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import linalg, special

from sweep.ambiguity.estimators import estimate
from sweep.arrays import Float32Array, FloatArray, IntArray
from sweep.numerics.jit import kernel
from sweep.validation.integrity.candidates import VARIANCES, Candidates
from sweep.validation.integrity.solution import SAME_KEY, Effect, Limits, Solution, keys


class EdgeDensities:
    """Points and samples are relative to the mean. Components count by point, then by variance."""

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
        """To the mean, in the half-spaces of these points."""
        normals = self._normals[rows]
        gaps = self._offsets[rows] + np.vecdot(self.points[rows], normals)
        return np.asarray(np.minimum(gaps, 0)[:, None] * normals)

    def draw(self, components: IntArray, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """A sample from each, and its point."""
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
        """Their places in the list, or −1."""
        wanted = keys(points)
        places = np.minimum(np.searchsorted(self._keys, wanted - SAME_KEY), len(self._keys) - 1)
        return np.where(np.abs(self._keys[places] - wanted) < SAME_KEY, self._order[places], -1)

    def log_ratios(self, samples: FloatArray, rows: IntArray) -> FloatArray:
        """(variance, sample): to the true density, at samples that are fixed to these points."""
        normals = self._normals[rows]
        bends = self._bends(rows, samples, normals)
        off = samples - self.points[rows]
        distances = np.vecdot(off, off) + bends * (2 * np.vecdot(off, normals) + bends)
        sheared = bends * (np.vecdot(samples, normals) + bends / 2)
        return np.asarray(
            self._constants.T[:, rows] - np.outer((1 / VARIANCES - 1) / 2, distances) - sheared
        )

    def _bends(self, rows: IntArray, samples: FloatArray, normals: FloatArray) -> FloatArray:
        """How far the paraboloid lies behind the half-space's edge, across from each sample."""
        if not self._curvatures.any():
            return np.zeros(len(rows))
        off = samples - self._apexes[rows]
        across = np.vecdot(off, off) - np.vecdot(off, normals) ** 2
        return np.asarray(self._curvatures[rows] * across)


class UnlistedDensity:
    """Points and samples are relative to the mean, and whitened.

    Parameters
    ----------
    spread
        The variance of y in each direction.
    variance
        Of a sample given y, which lies this part of the way from y to the mean.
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
        """The samples, and their points."""
        first, second = rng.standard_normal((2, count, len(self._mean)))
        targets = self._whitener @ self._mean + first * self._sigmas
        points = estimate(self._triangle, targets, "bootstrapping") @ self._basis.T - self._mean
        return (1 - self._variance) * points + math.sqrt(self._variance) * second, points

    def log_ratios(self, samples: FloatArray, points: FloatArray, fixes: IntArray) -> FloatArray:
        """Of this density to the true one, at samples that are fixed to `points[fixes]`."""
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
_SHARE_OF_SCATTER = 0.3
# Its points' squared distances over the last listed one's, and its samples' over a region's.
_SCATTER_BEYOND, _SCATTER_WITHIN = 1.25, 0.8
_WIDEST_SCATTER = 0.9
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
    """Components that were placed by one rule have one number."""

    def draw(self, count: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """The samples, and for the last of them the points that they must be fixed to, to count.

        They come in the components' order, one from each equal part of the shares.
        """
        places = (np.arange(count) + rng.random(count)) / count
        chosen = np.minimum(np.searchsorted(np.cumsum(self.shares), places), len(self.shares) - 1)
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
        """The true density over this one, and each component's part in the weighted `values`.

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
        # Scaled and rounded, since a small risk would underflow in single precision.
        if scale := due.max(initial=0):
            gains[:wide] = parts[:wide] @ (due / scale).round(12).astype(np.float32)
            gains[:wide] *= scale
        return weights, np.asarray(gains, dtype=float)

    def adapted(self, gains: FloatArray) -> "Proposal":
        """With most of the shares following what each component and each family contributed."""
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
    """In place, e to the power of each less its column's `largest`. Returns the columns' sums.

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
    """(direction, n): the likeliest noise of the ambiguities, given a float error at a limit."""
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
    """Of the points just beyond a radius, and stretched so that a fair part pass the limits."""
    gaps = [limits.horizontal_m - math.hypot(*effect.float_position[:2])] * 2
    gaps.append(limits.vertical_m - abs(effect.float_position[2]))
    reaches = [
        gain * min(max(gap, 0) / (gain @ gain), _LONGEST_REACH / math.sqrt(gain @ gain))
        for gap, gain in zip(gaps, solution.gain, strict=True)
        if gap < math.inf and gain.any()
    ]
    n, within = solution.fixed.ambiguities, _SCATTER_WITHIN * solution.cell_square
    square = max(_SCATTER_BEYOND * radius**2, n + solution.cell_square)
    # At a variance v, a sample's squared distance from its point is about v² × square + v × n.
    variance = min((math.sqrt(n**2 + 4 * square * within) - n) / (2 * square), _WIDEST_SCATTER)
    stacked = np.reshape(reaches, (-1, n))
    return UnlistedDensity(solution.fixed.basis, effect.ambiguities, square / n, variance, stacked)


def proposal(
    mean: FloatArray,
    found: Candidates,
    hazards: FloatArray,
    shifts: FloatArray,
    unlisted_density: UnlistedDensity | None,
) -> Proposal:
    """For candidates with their chances of an error, `shifts_to_limits`, and a scatter if they
    leave out too much."""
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
        shares.append(np.array([_SHARE_OF_SCATTER]))
    families = np.repeat(np.arange(len(shares)), list(map(len, shares)))
    of_edges = due[:, None] * _as_shares(np.exp(least[:, None] - found.log_guesses))
    families = np.append(families, len(shares) + np.arange(of_edges.size) % len(VARIANCES))
    joined = np.concatenate([*shares, of_edges.ravel()])
    return Proposal(np.vstack(centres), unlisted_density, edges, _as_shares(joined), families)


def _as_shares(amounts: FloatArray) -> FloatArray:
    """Along the last axis. Zeros stay zeros."""
    return np.asarray(amounts / np.maximum(amounts.sum(axis=-1, keepdims=True), 1e-300))
