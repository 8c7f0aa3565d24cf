"""This module gives a model's float and fixed positions, and what a fault does to them.

Let x be the whitened float ambiguities and y the lattice point that they are fixed to. The fixed
position is the float one less `gain` × (x − y). Given y, it is normal and independent of x and of
the float residual.

The chance that a normal position error passes a vertical or a horizontal limit is computed as a sum
of positive terms, so that a tiny one keeps its relative accuracy.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from sweep.ambiguity.search import nearest_points
from sweep.arrays import FloatArray, IntArray
from sweep.model.design import LinearModel
from sweep.numerics.jit import kernel
from sweep.validation.reliability import Adjustment
from sweep.validation.whitened import WhitenedModel

_SHORT_VECTORS = 200
_NUDGE = 1e-9
SAME_KEY = 1e-8


@dataclass(frozen=True, eq=False)
class Effect:
    """An effect holds the means under a fault."""

    ambiguities: FloatArray
    residual: float
    """This is the length of the float residual's mean."""
    float_position: FloatArray

    def times(self, size: float) -> "Effect":
        return Effect(
            size * self.ambiguities, abs(size) * self.residual, size * self.float_position
        )


class Solution:
    """A solution is the position with some of the ambiguities fixed.

    Parameters
    ----------
    fixed
        Its ambiguities are those that are fixed. There may be none.
    columns
        These columns of B are the position: east, north and up.
    """

    def __init__(self, linear: LinearModel, fixed: WhitenedModel, columns: slice) -> None:
        self.fixed = fixed
        self._linear, self._columns = linear, columns
        design = np.hstack([linear.real_design, linear.integer_design])
        self._estimator = Adjustment(design, linear.covariance).estimator[columns]
        with_observations = self._estimator @ linear.covariance
        self.gain = fixed.decorrelation.whiten(fixed.float_ambiguities(with_observations))
        self.vertical_gain = float(np.linalg.norm(self.gain[2]))
        self.horizontal_gain = math.sqrt(np.linalg.eigvalsh(self.gain[:2] @ self.gain[:2].T)[-1])
        self.float_covariance = with_observations @ self._estimator.T
        # The fixed estimator's own covariance keeps the digits that a difference would lose.
        ambiguities = fixed.decorrelation.whiten(fixed.ambiguity_estimator.T).T
        self.fixed_estimator = self._estimator - self.gain @ ambiguities
        self.covariance = self.fixed_estimator @ linear.covariance @ self.fixed_estimator.T

    def in_noise(self, factor: float) -> "Solution":
        """Return this solution in a noise that is so many times the model's.

        The weights keep their ratios, so the estimates stay. So do the ambiguities that are fixed.
        """
        if factor == 1:
            return self
        fixed = replace(
            self.fixed,
            decorrelation=replace(self.fixed.decorrelation, basis=self.fixed.basis / factor),
            whitener=self.fixed.whitener / factor,
        )
        linear = replace(self._linear, covariance=factor**2 * self._linear.covariance)
        return Solution(linear, fixed, self._columns)

    def effect(self, signature: FloatArray) -> Effect:
        shift = self.fixed.shift(signature)
        return Effect(
            shift.ambiguities, float(np.linalg.norm(shift.residual)), self._estimator @ signature
        )

    def positions(self, effect: Effect, points: FloatArray) -> FloatArray:
        """Return the mean error (point, 3) with the ambiguities fixed to each lattice point."""
        return np.asarray(effect.float_position + (points - effect.ambiguities) @ self.gain.T)

    def speed(self, effect: Effect) -> float:
        """Return how many standard deviations a fault moves all that the risk depends on."""
        moved = self.positions(effect, np.zeros((1, self.fixed.ambiguities)))[0]
        square = moved @ np.linalg.solve(self.covariance, moved)
        return float(np.sqrt(square + effect.ambiguities @ effect.ambiguities + effect.residual**2))

    @cached_property
    def cell_square(self) -> float:
        """Return the squared radius of a ball that has the volume of a pull-in region."""
        n, log_volume = self.fixed.ambiguities, np.log(np.diag(self.fixed.basis)).sum()
        return math.exp(2 / n * (log_volume + math.lgamma(n / 2 + 1))) / math.pi

    @cached_property
    def short_vectors(self) -> FloatArray:
        """Return the shortest lattice vectors (vector, n), which may bound a pull-in region."""
        return self.nearest(np.zeros(self.fixed.ambiguities), _SHORT_VECTORS + 1)[1:]

    def nearest(self, centre: FloatArray, count: int) -> FloatArray:
        """Return the lattice points (point, n) around a centre, nearest first.

        With no fault, y and −y are equally near. A nudge orders them, where rounding error would
        give another order, and so other samples, on another CPU type.
        """
        centre = centre + _NUDGE * np.sin(np.arange(1, len(centre) + 1) ** 2)
        return np.asarray(
            nearest_points(self.fixed.basis, centre[None], count)[0][0] @ self.fixed.basis.T
        )


def keys(points: FloatArray) -> FloatArray:
    """Return a generic projection, which tells lattice points apart by more than `SAME_KEY`."""
    return np.asarray(points @ np.sqrt(np.arange(2, points.shape[1] + 2) + np.pi))


def distinct(points: FloatArray) -> tuple[IntArray, IntArray]:
    """Return the first index of each distinct lattice point, and which of them each row is."""
    rounded = np.rint(keys(points) / SAME_KEY)
    _, firsts, places = np.unique(rounded, return_index=True, return_inverse=True)
    return firsts, places


# Beyond so many standard deviations lies 1e-19, which counts as nothing.
_REACH = 9.0
_NODES, _WEIGHTS = special.roots_legendre(48)
_NEGLIGIBLE_SHARE = 1e-6


@dataclass(frozen=True)
class Limits:
    """An error is hazardous if it passes either."""

    vertical_m: float = math.inf
    horizontal_m: float = math.inf


ANY_ERROR = Limits(vertical_m=0.0)


def outside(means: FloatArray, covariance: FloatArray, limits: Limits) -> FloatArray:
    """Return the chance of passing the limits, for each mean (case, 3) of east, north and up."""
    sigma = math.sqrt(covariance[2, 2])
    up = means[:, 2]
    vertical = special.ndtr((up - limits.vertical_m) / sigma)
    vertical += special.ndtr((-up - limits.vertical_m) / sigma)
    if math.isinf(limits.horizontal_m):
        return np.asarray(vertical)
    horizontal = _outside_circle(
        means[:, 0].copy(), means[:, 1].copy(), covariance, limits.horizontal_m
    )
    either = np.maximum(vertical, horizontal)
    both = np.minimum(vertical, horizontal) > _NEGLIGIBLE_SHARE * either
    both &= either < 1 - _NEGLIGIBLE_SHARE
    either[both] = vertical[both] + _only_horizontal(means[both], covariance, limits)
    return np.asarray(np.minimum(either, 1))


def _only_horizontal(means: FloatArray, covariance: FloatArray, limits: Limits) -> FloatArray:
    """Integrate the chance of leaving the circle over the heights within their limit."""
    sigma = math.sqrt(covariance[2, 2])
    slopes = covariance[:, 2] / sigma
    low, high = (
        np.clip((side * limits.vertical_m - means[:, 2:]) / sigma, -_REACH, _REACH)
        for side in (-1, 1)
    )
    heights = (high + low) / 2 + (high - low) / 2 * _NODES
    east, north = ((means[:, [axis]] + slopes[axis] * heights).ravel() for axis in (0, 1))
    given = _outside_circle(east, north, covariance - np.outer(slopes, slopes), limits.horizontal_m)
    densities = np.exp(-(heights**2) / 2) / math.sqrt(2 * math.pi)
    return np.asarray((high - low) / 2 * densities * given.reshape(heights.shape) @ _WEIGHTS)


@kernel
def _outside_circle(
    east: FloatArray, north: FloatArray, covariance: FloatArray, radius: float
) -> FloatArray:
    """Return the chance of leaving a circle, for each mean.

    The integral has a closed form along the mean's direction, and is numerical across it.
    """
    ee, en, nn = covariance[0, 0], covariance[0, 1], covariance[1, 1]
    widest = math.sqrt((ee + nn) / 2 + math.hypot((ee - nn) / 2, en))
    chances = np.empty(len(east))
    for i in range(len(east)):
        distance = math.hypot(east[i], north[i])
        if abs(distance - radius) > _REACH * widest:
            chances[i] = distance > radius
            continue
        c, s = (east[i] / distance, north[i] / distance) if distance else (1.0, 0.0)
        along = c * c * ee + 2 * c * s * en + s * s * nn
        across = math.sqrt(ee + nn - along)
        slope = (c * s * (nn - ee) + (c * c - s * s) * en) / across**2
        chances[i] = _integral(
            distance, math.sqrt(along - (slope * across) ** 2), slope, across, radius
        )
    return chances


@kernel
def _integral(distance: float, sigma: float, slope: float, across: float, radius: float) -> float:
    """Integrate across, over u = radius × sin(angle). The mean along is distance + slope × u."""
    largest = math.asin(min(_REACH * across / radius, 1)) if radius else 0.0
    total = 2 * _tail(radius / across)
    for k in range(len(_NODES)):
        u, chord = radius * math.sin(largest * _NODES[k]), radius * math.cos(largest * _NODES[k])
        mean = distance + slope * u
        density = math.exp(-((u / across) ** 2) / 2) / (across * math.sqrt(2 * math.pi))
        beyond = _tail((chord - mean) / sigma) + _tail((chord + mean) / sigma)
        total += _WEIGHTS[k] * largest * chord * density * beyond
    return min(total, 1.0)


@kernel
def _tail(x: float) -> float:
    return math.erfc(x / math.sqrt(2)) / 2
