"""The chance that a normal position error passes a vertical or a horizontal limit.

Each chance is a sum of positive terms, so that a tiny one keeps its relative accuracy.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sweep.arrays import FloatArray
from sweep.numerics.jit import kernel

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
    """For each mean (case, 3) of east, north and up."""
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
    """The circle's chance given the height, integrated over the heights within their limit."""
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
    """Closed along the mean's direction, where the circle is steepest, and integrated across it."""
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
    """Over u = radius × sin(angle) across, given which the mean along is distance + slope × u."""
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
