"""The lattice points near a stretch of the fault's line.

A point at squared distance D from the mean accepts with probability p(D) = ncx2.cdf(κ; n + r, D).
Leaving out all points beyond R changes the power by at most the sum of their p. As p is
log-concave, p(D) ≤ p(R) exp(−β (D − R)) there, for any β up to the slope of −log p at R. And for
any centre, Σ exp(−β D) over the whole lattice is at most Π θ(β basis[i, i]²), where θ(a) is
Σ exp(−a k²) over the integers. Together these bound what is left out without visiting it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sweep.arrays import Float32Array, FloatArray
from sweep.jit import kernel

_STEPS_PER_POINT = 30
_SLOPES = np.geomspace(0.01, 0.5, 24)


@dataclass(frozen=True, eq=False)
class Line:
    """origin + t axis for t from 0 to `length`, with a unit axis.

    The first n coordinates are the whitened ambiguities. The last is the part of the float residual
    that the fault moves, and is 0 for lattice points.
    """

    origin: FloatArray
    axis: FloatArray
    length: float


@dataclass(frozen=True, eq=False)
class Tube:
    """Lattice points, nearest first, relative to the line's origin."""

    across: Float32Array
    """(point, n + 1): minus twice each point's offset from the line."""
    across_squared: Float32Array
    along: Float32Array

    def __len__(self) -> int:
        return len(self.along)

    def __getitem__(self, part: slice) -> "Tube":
        return Tube(self.across[part], self.across_squared[part], self.along[part])


def safe_radius(basis: FloatArray, degrees: int, critical_value: float, loss: float) -> float:
    """The squared distance beyond which all points together accept less often than `loss`."""
    radii = (np.linspace(0.3, 1, 48) * (np.sqrt(critical_value) + 9)) ** 2
    log_p = np.log(special.chndtr(critical_value, degrees, radii) + 1e-300)
    a = np.outer(_SLOPES, np.diag(basis) ** 2)
    dual = np.maximum(a, np.pi**2 / a)  # θ(a) = √(π / a) θ(π² / a), and this one converges at once.
    log_theta = np.log1p(2.001 * np.exp(-dual)) + np.log(np.maximum(np.pi / a, 1)) / 2
    log_bounds = (log_p + np.outer(_SLOPES, radii) + log_theta.sum(axis=1)[:, None])[:, 1:]
    allowed = _SLOPES[:, None] <= -np.diff(log_p) / np.diff(radii)
    enough = (allowed & (log_bounds <= np.log(loss))).any(axis=0)
    return float(radii[1:][enough].min(initial=np.inf))


def find_tube(
    basis: FloatArray, line: Line, wanted_radius: float, points: int
) -> tuple[Tube, bool]:
    """The points within a squared radius of the line, or else about the nearest `points`.

    Also returns whether the tube has the radius that was wanted.
    """
    n, most = len(basis), 3 * points
    radius = _radius_holding(basis, line, points)
    if wanted_radius <= radius * 1.5 ** (2 / n):
        radius = wanted_radius
    across, measures = np.empty((most, n + 1), np.float32), np.empty((most, 3), np.float32)
    arguments = (basis, line.origin, line.axis, line.length)
    while (count := _enumerate(*arguments, radius, across, measures)) < 0:
        radius *= 0.7
    order = np.argsort(measures[:count, 0])
    tube = Tube(across.take(order, axis=0), measures[order, 1], measures[order, 2])
    return tube, radius == wanted_radius


def _radius_holding(basis: FloatArray, line: Line, points: int) -> float:
    """The squared radius at which the tube's volume is that of so many lattice cells, roughly."""
    n = len(basis)
    log_volume = np.log(np.diag(basis)).sum() + math.log(points)
    ball = math.exp((log_volume + math.lgamma(n / 2 + 1)) / n) / math.sqrt(math.pi)
    # The line climbs out of the lattice's hyperplane, and meets no points once it is well above.
    climb = abs(line.axis[-1])
    length = min(line.length, ball / (math.sqrt(n) * climb + 1e-9)) * math.sqrt(abs(1 - climb**2))
    stretch = 1 + length / ball * math.sqrt(n / (2 * math.pi))
    return float((ball / stretch ** (1 / n)) ** 2)


@kernel
def _enumerate(
    basis: FloatArray,
    origin: FloatArray,
    axis: FloatArray,
    length: float,
    radius: float,
    across: Float32Array,
    measures: Float32Array,
) -> int:
    """Depth first, as in the integer search, but with the best t in place of one target.

    Over the coordinates fixed so far, the squared distance at t is square − 2 t dot + t² weight.
    Its least value is convex in the next integer, so each level walks up from the best real value
    until it leaves the tube, and then down.
    """
    n, count = len(basis), 0
    weight = np.cumsum(axis[::-1] ** 2)[::-1] + 1e-300
    y, square, dot, best = -origin, np.zeros(n + 1), np.zeros(n + 1), np.zeros(n + 1)
    square[n], dot[n] = y[n] ** 2, y[n] * axis[n]
    best[n] = min(max(dot[n] / weight[n], 0), length)
    z, first, step, rest = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    i, descending = n - 1, True
    for _ in range(_STEPS_PER_POINT * len(across)):
        if descending:
            rest[i] = -origin[i]
            for j in range(n - 1, i, -1):
                rest[i] += basis[i, j] * z[j]
            z[i] = first[i] = np.ceil((best[i + 1] * axis[i] - rest[i]) / basis[i, i])
            step[i] = 1
        else:
            z[i] += step[i]
        y[i] = rest[i] + basis[i, i] * z[i]
        square[i], dot[i] = square[i + 1] + y[i] ** 2, dot[i + 1] + y[i] * axis[i]
        t = best[i] = min(max(dot[i] / weight[i], 0), length)
        distance = square[i] - t * (2 * dot[i] - t * weight[i])
        descending = distance <= radius and i > 0
        if descending:
            i -= 1
        elif distance <= radius:
            if count == len(across):
                break
            for j in range(n + 1):
                across[count, j] = 2 * (dot[0] * axis[j] - y[j])
            measures[count, 0], measures[count, 1] = distance, square[0] - dot[0] ** 2
            measures[count, 2] = dot[0]
            count += 1
        elif step[i] > 0:
            z[i], step[i] = first[i], -1
        elif i < n - 1:
            i += 1
        else:
            return count
    return -1
