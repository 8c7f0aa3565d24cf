"""This module samples a risk under normal errors that are no multiple of the model's.

The float ambiguities x, the float residual e and the error of the correctly fixed position are then
correlated. So x and e are drawn together, and each sample is tested and fixed. Given both, the
position's error is still normal, and its chance of passing the limits is computed.

Samples come from a mixture and are weighted back. A component is the true density times
exp(−θ × the test's statistic), moved to the nearest place that is fixed to one lattice point and
lies beyond one side of the limits. Chernoff's bound on that event sets θ and the component's share.
Further components aim at no lattice point, and one is the true density, which bounds every weight.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from sweep.arrays import FloatArray, IntArray
from sweep.validation.integrity.acceptance import AcceptanceTest
from sweep.validation.integrity.solution import Limits, Solution, distinct, outside

_BEARINGS = np.arange(8) * (np.pi / 4)
_SIDES = np.vstack([[0, 0, 1], [0, 0, -1], np.c_[np.sin(_BEARINGS), np.cos(_BEARINGS), [0] * 8]])
_PARTS_OF_THE_WAY = (0.0, 0.5, 0.75, 1.0)
_NEAREST_POINTS = 150
# More points are found by fixing samples that are so many times wider than the errors. Those that
# come most often are listed.
_WIDTHS = np.repeat([1.0, 1.5, 2.0, 3.0], 256)
_FOUND_POINTS = 120
_FIRST_TURNS, _TURNS = 3, 20
_PURSUED, _COMPONENTS = 150, 200
_SHARE_OF_TRUE, _SHARE_OF_FLOAT, _SHARE_KEPT = 0.1, 0.25, 0.3
_BATCH, _ADAPTATIONS, _LEAST_BATCHES, _MOST_BATCHES = 4096, 2, 4, 64
# An estimated error is itself uncertain, so sampling goes on past the target.
_SAFETY = 0.6
_FEW_HITS_ERROR, _FAR_BELOW = 0.3, 1e-3
_SURE_ERRORS, _SLOPE_ERRORS = 4, 3


class JointErrors:
    """These are the real errors of x, e and the correctly fixed position, in that order.

    Attributes
    ----------
    loadings
        The errors are this lower triangle times independent unit normals. The last three of those
        move the position alone.
    """

    def __init__(self, solution: Solution, covariance: FloatArray) -> None:
        model = solution.fixed
        self.solution = solution
        self.ambiguities = slice(model.ambiguities)
        self.residual = slice(model.ambiguities, -3)
        self.operator = np.vstack(
            [
                model.decorrelation.whiten(model.ambiguity_estimator.T).T,
                linalg.null_space(model.span.T).T @ model.whitener,
                solution.fixed_estimator,
            ]
        )
        self.loadings = np.asarray(
            np.linalg.cholesky(self.operator @ covariance @ self.operator.T), dtype=float
        )
        self.float_loadings = self.loadings[-3:] + solution.gain @ self.loadings[self.ambiguities]
        self.own_covariance = self.loadings[-3:, -3:] @ self.loadings[-3:, -3:].T


class _Components(NamedTuple):
    """These normal densities of the unit normals are independent along the columns of `axes`."""

    axes: FloatArray
    centres: FloatArray
    variances: FloatArray
    log_bounds: FloatArray

    def log_densities(self, samples: FloatArray) -> FloatArray:
        turned, scaled = samples @ self.axes, self.centres / self.variances
        constants = (self.centres * scaled + np.log(self.variances)).sum(axis=1)
        return np.asarray(turned @ scaled.T - (turned**2 @ (1 / self.variances).T + constants) / 2)

    def draw(self, counts: IntArray, rng: np.random.Generator) -> FloatArray:
        chosen = np.repeat(np.arange(len(counts)), counts)
        noise = rng.standard_normal((len(chosen), len(self.axes)))
        return np.asarray(
            (self.centres[chosen] + np.sqrt(self.variances)[chosen] * noise) @ self.axes.T
        )


def _components(
    loadings: FloatArray, means: FloatArray, limit: float, normals: FloatArray, offsets: FloatArray
) -> _Components:
    """Return densities of the unit normals u for the likeliest of several events.

    Event k is that |means[k] + loadings u|² ≤ limit, and that normals u ≤ offsets[k].
    """
    squares, axes = np.linalg.eigh(loadings[:, :-3].T @ loadings[:, :-3])
    squares, whole = np.append(np.maximum(squares, 0), [0] * 3), linalg.block_diag(axes, np.eye(3))
    pulls, normals = means @ loadings @ whole, normals @ whole
    tilts = _tilts(squares) if limit < math.inf else np.zeros(1)
    variances = 1 / (1 + tilts[:, None] * squares)

    def solve(k: int, events: IntArray, turns: int) -> tuple[FloatArray, FloatArray]:
        """Return the centres and the log bounds of these events, at one value of θ."""
        tilt, sigmas = tilts[k], np.sqrt(variances[k])
        centres = -tilt * pulls[events] * variances[k]
        least = np.vecdot(means, means)[events] + np.vecdot(pulls[events], centres)
        logs = (tilt * (limit - least) / 2 if tilt else 0) + np.log(sigmas).sum()
        gaps = centres @ normals.T - offsets[events]
        moves, fall = _nearest_within(normals * sigmas, gaps, turns)
        return centres + moves * sigmas, logs - fall

    rough = [solve(k, np.arange(len(means)), _FIRST_TURNS)[1] for k in range(0, len(tilts), 3)]
    pursued = np.argsort(-np.min(rough, axis=0), kind="stable")[:_PURSUED]
    places, bounds = zip(*(solve(k, pursued, _TURNS) for k in range(len(tilts))), strict=True)
    # An event's share goes to the values of θ that bound it best.
    shares = np.min(bounds, axis=0) + special.log_softmax(-np.array(bounds), axis=0)
    kept = np.argsort(-shares, axis=None, kind="stable")[:_COMPONENTS]
    rows, columns = np.unravel_index(kept, shares.shape)
    centres = np.array(places)[rows, columns, :-3]
    return _Components(axes, centres, variances[rows, :-3], shares[rows, columns])


def _tilts(variances: FloatArray) -> FloatArray:
    """Return the values of 2θ to try, for a statistic that sums squares of these variances."""
    usual = np.median(variances[variances > 1e-9 * variances.max()])
    return np.append(0, np.geomspace(0.1 / variances.max(), 25 / usual, 9))


def _nearest_within(
    normals: FloatArray, gaps: FloatArray, turns: int
) -> tuple[FloatArray, FloatArray]:
    """Approach the shortest move with normals · move ≤ −gaps, for each row, by Hildreth's method.

    Return the moves, and a lower bound on half their squared lengths.
    """
    lengths = np.linalg.norm(normals, axis=1)
    normals, gaps = normals / lengths[:, None], gaps / lengths
    cosines, rows = normals @ normals.T, np.arange(len(gaps))
    multipliers, fall = np.zeros_like(gaps), np.zeros(len(gaps))
    for _ in range(turns):
        steps = np.maximum(gaps, -multipliers)
        chosen = np.abs(steps).argmax(axis=1)
        step = steps[rows, chosen]
        fall += step * (gaps[rows, chosen] - step / 2)
        multipliers[rows, chosen] += step
        gaps -= step[:, None] * cosines[chosen]
    return -multipliers @ normals, fall


@dataclass(frozen=True, eq=False)
class _Case:
    """A case is one test at one size of a fault. `mean` holds the means of `errors`."""

    errors: JointErrors
    test: AcceptanceTest
    mean: FloatArray
    limits: Limits

    @property
    def float_position(self) -> FloatArray:
        moved = self.errors.solution.gain @ self.mean[self.errors.ambiguities]
        return np.asarray(self.mean[-3:] + moved)

    def sides(self, positions: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the directions of the limits, and how far each position lies within each."""
        limits_m = np.repeat([self.limits.vertical_m, self.limits.horizontal_m], [2, 8])
        sides = _SIDES[limits_m < math.inf]
        return sides, limits_m[limits_m < math.inf] - positions @ sides.T

    def for_float(self) -> _Components:
        """Return densities under which the residual passes and the float position nears a limit."""
        errors, (sides, margins) = self.errors, self.sides(self.float_position)
        offsets = np.vstack([_one_side_each(part * margins[None]) for part in _PARTS_OF_THE_WAY])
        found = _components(
            errors.loadings[errors.residual],
            np.tile(self.mean[errors.residual], (len(offsets), 1)),
            min(self.test.residual, self.test.total),
            -sides @ errors.float_loadings,
            offsets,
        )
        # Fixing may go the rest of the way, so places far out keep a share.
        return found._replace(log_bounds=found.log_bounds / 8)

    def for_points(self, seeds: _Components, rng: np.random.Generator) -> _Components:
        """Return densities for the lattice points around the mean, and around these densities."""
        errors, solution, test = self.errors, self.errors.solution, self.test
        mean, loadings = self.mean[errors.ambiguities], errors.loadings[errors.ambiguities]
        wide = _WIDTHS[:, None] * rng.standard_normal((len(_WIDTHS), len(self.mean) - 3))
        aimed = seeds.draw(rng.multinomial(len(wide), special.softmax(seeds.log_bounds)), rng)
        lists = [solution.nearest(mean, _NEAREST_POINTS)]
        for samples in (wide, aimed):
            integers, _ = solution.fixed.lattice.nearest(mean + samples @ loadings[:, :-3].T)
            found = integers @ solution.fixed.basis.T
            firsts, places = distinct(found)
            order = np.lexsort((firsts, -np.bincount(places)))
            lists.append(found[firsts[order[:_FOUND_POINTS]]])
        points = np.vstack(lists)
        points = points[np.sort(distinct(points)[0])]

        # A point's region is bounded by its short neighbours, and by the point nearest to the mean.
        rivals = np.vstack([solution.short_vectors, points[0] - points[1:]])
        sides, margins = self.sides(self.mean[-3:] + points @ solution.gain.T)
        points = np.repeat(points, len(sides), axis=0)
        room = np.vecdot(rivals, rivals) / (1 + math.sqrt(test.ratio)) - (mean - points) @ rivals.T
        means = np.tile(self.mean, (len(points), 1))
        means[:, errors.ambiguities] -= points
        tested, limit = errors.residual, test.residual
        if test.total < math.inf:
            tested, limit = slice(-3), test.total
        elif test.ratio > 1:  # The ratio test seldom accepts what lies farther from its point.
            tested = errors.ambiguities
            limit = min(solution.cell_square / test.ratio, rivals[0] @ rivals[0] / (test.ratio - 1))
        return _components(
            errors.loadings[tested],
            means[:, tested],
            limit,
            np.vstack([rivals @ loadings, -sides @ errors.loadings[-3:]]),
            np.hstack([room, _one_side_each(margins)]),
        )

    def hazards(self, samples: FloatArray) -> FloatArray:
        """Return each sample's risk (sample, 3), with a tighter threshold, its own and a looser."""
        errors, solution, test = self.errors, self.errors.solution, self.test
        values = self.mean + samples @ errors.loadings[:, :-3].T
        residuals = np.square(values[:, errors.residual]).sum(axis=1, keepdims=True)
        slack = _SLOPE_ERRORS * test.error * np.array([-1, 0, 1])
        accepted = residuals < min(test.residual, test.total) + slack
        rows = np.flatnonzero(accepted[:, -1])
        positions = values[rows, -3:]
        if solution.fixed.ambiguities and len(rows):
            strictest = test.ratio + 2 * slack[-1] + 1e-4 if test.ratio > 1 else 1
            found, squares = solution.fixed.lattice.nearest(
                values[rows, errors.ambiguities], strictest, test.total + slack[-1]
            )
            accepted[rows] &= residuals[rows] + squares[:, :1] < test.total + slack
            if test.ratio > 1:
                accepted[rows] &= squares[:, 1:] > (test.ratio - slack) * squares[:, :1]
            positions += found @ (solution.gain @ solution.fixed.basis).T
        chances, passed = np.zeros(len(samples)), accepted[rows, -1]
        chances[rows[passed]] = outside(positions[passed], errors.own_covariance, self.limits)
        return np.asarray(accepted * chances[:, None])

    def bound(self) -> float:
        """Return a proven bound on the risk, from the residual and from the float position.

        Fixing moves the float position by a covering radius at most.
        """
        errors, solution = self.errors, self.errors.solution
        total = self.test.total + _SURE_ERRORS * self.test.error
        reach = min(float(np.linalg.norm(np.diag(solution.fixed.basis))) / 2, math.sqrt(total))
        narrower = Limits(
            max(self.limits.vertical_m - reach * solution.vertical_gain, 0),
            max(self.limits.horizontal_m - reach * solution.horizontal_gain, 0),
        )
        covariance = errors.float_loadings @ errors.float_loadings.T
        bound = float(outside(self.float_position[None], covariance, narrower)[0])
        if (limit := min(self.test.residual, total)) < math.inf:
            loadings = errors.loadings[errors.residual]
            squares, axes = np.linalg.eigh(loadings @ loadings.T)
            tilts = _tilts(squares)
            spreads = 1 + tilts[:, None] * squares
            least = (np.square(self.mean[errors.residual] @ axes) / spreads).sum(axis=1)
            logs = (tilts * (limit - least) - np.log(spreads).sum(axis=1)) / 2
            bound = min(bound, math.exp(logs.min()))
        return min(bound + 1e-18, 1)


def _one_side_each(margins: FloatArray) -> FloatArray:
    """Return the offsets of events that each pass one side, given margins (position, side)."""
    count = margins.shape[1]
    offsets = np.where(np.eye(count, dtype=bool), -margins[:, :, None], 1e9)
    return offsets.reshape(-1, count)


def joint_risk(
    errors: JointErrors,
    test: AcceptanceTest,
    bias: FloatArray,
    limits: Limits,
    relative_error: float,
    smallest: float,
    rng: np.random.Generator,
) -> tuple[float, float, float, bool]:
    """Return a risk, its standard error, its upper bound, and whether the error is as was asked.

    Under the `smallest` risk, the error that is asked is that of the smallest.
    """
    case = _Case(errors, test, errors.operator @ bias, limits)
    upper = case.bound()
    if upper < _FAR_BELOW * smallest:
        return 0.0, upper, upper, True
    size = len(case.mean) - 3
    true = _Components(np.eye(size), np.zeros((1, size)), np.ones((1, size)), np.zeros(1))
    families = [true, case.for_float()]
    if errors.solution.fixed.ambiguities:
        families.append(case.for_points(families[1], rng))
    # The bounds are off by unequal factors, so the lesser ones get more than their due.
    parts = (_SHARE_OF_TRUE, _SHARE_OF_FLOAT, 1 - _SHARE_OF_TRUE - _SHARE_OF_FLOAT)
    first = np.concatenate(
        [p * special.softmax(0.8 * f.log_bounds) for p, f in zip(parts, families, strict=False)]
    )
    shares = first = first / first.sum()
    starts = np.cumsum([len(each.centres) for each in families])[:-1]

    def draw() -> tuple[FloatArray, FloatArray]:
        """Return a batch of weighted risks, and each component's part in them."""
        counts = np.split(rng.multinomial(_BATCH, shares), starts)
        samples = np.vstack([f.draw(c, rng) for f, c in zip(families, counts, strict=True)])
        values = case.hazards(samples)
        hits = values[:, -1] > 0
        logs = np.hstack([each.log_densities(samples[hits]) for each in families])
        ratios = np.exp(np.clip(logs - logs[:, :1], -300, 300)) * shares
        sums = ratios.sum(axis=1)
        values[hits] /= sums[:, None]
        return values, (values[hits, 1] / sums) @ ratios

    for _ in range(_ADAPTATIONS):
        if (gains := draw()[1]).sum() > 1e-200:
            shares = _SHARE_KEPT * first + (1 - _SHARE_KEPT) * gains / gains.sum()
    sums, square, batches = np.zeros(3), 0.0, 0
    while True:
        values = draw()[0]
        sums, square = sums + values.sum(axis=0), square + float(values[:, 1] @ values[:, 1])
        batches += 1
        count = batches * _BATCH
        low, value, high = (sums / count).tolist()
        own = math.sqrt(max(square / count - value**2, 0) / count) + value / count
        error = math.hypot(own, (high - low) / (2 * _SLOPE_ERRORS))
        allowed = relative_error * max(value, smallest)
        enough_hits = own < _FEW_HITS_ERROR * value or 0 < value < _FAR_BELOW * smallest
        settled = enough_hits and own <= allowed * (_SAFETY if error <= allowed else _SAFETY / 2)
        most = _MOST_BATCHES * max(0.01 / relative_error, 1) ** 2
        if (settled and batches >= _LEAST_BATCHES) or batches >= most:
            error = error or min(upper, 1 / (count * shares[0]))
            return min(value, upper), error, upper, enough_hits and error <= allowed
