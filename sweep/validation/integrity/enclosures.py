"""For each lattice point, a paraboloid that holds all that is fixed to it and accepted.

Let e be a sample less the point. A rival v confines it to |e − v|² ≥ ratio × |e|², which is a
half-space for a ratio of 1, and otherwise a ball. Any positive sum of such conditions holds too.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep.arrays import FloatArray
from sweep.numerics.jit import kernel

_CUTS = 8
_FAR = 1e3
_SETTLED = 1e-3


class Enclosures(NamedTuple):
    """normal · e + curvature × |e − apex|² ≤ offset. Each is about as far from the mean as any."""

    normals: FloatArray
    offsets: FloatArray
    curvatures: FloatArray
    apexes: FloatArray


def enclosures(mean: FloatArray, points: FloatArray, short: FloatArray, ratio: float) -> Enclosures:
    """The rivals are the first of the points, which is the nearest, and the `short` vectors."""
    rivals = points[0] - points
    rivals[0] = short[0]
    return Enclosures(*_enclose(mean - points, rivals, np.ascontiguousarray(short.T), ratio - 1.0))


@kernel
def _enclose(
    means: FloatArray, rivals: FloatArray, short: FloatArray, excess: float
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Each turn takes the rival that most excludes the place nearest to the mean so far, and joins
    its tangent half-space to the one at hand (Haugazeau's method)."""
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
    """Of two half-spaces, in the sum that lies farthest from a point at these gaps."""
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
    """Among the columns of `short`. `scores` gets about twice the distance beyond each."""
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
