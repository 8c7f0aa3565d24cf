"""Where on a fault's line the AR power cannot dip: a proof from the lattice points near the line.

To accept, the detector must find some lattice point z within its critical value κ. So the chance
of accepting is at most Σ F(D_z), where D_z is the squared distance from the mean to z, the float
residual included, and F(D) = ncx2.cdf(κ; n + r, D).

One search covers a whole piece of the line, of half-length h. Space is squeezed along the line by
γ, with γ² = c / (h² + c). A point's squared distance from anywhere on the piece is then at least
its squeezed one from the middle, less c.

The search lists the near points, depth first, and bounds each branch that it does not enter. By
Chernoff, F(D) ≤ C(s) exp(−sD) for s under 1/2. A level of spacing b multiplies the sum of
exp(−sD) by at most θ(s b²), where θ(x) = Σ exp(−x m²) over the integers m, whatever its centre.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import special

from sweep.ambiguity.reduction import reduced_basis
from sweep.arrays import FloatArray
from sweep.numerics.jit import kernel
from sweep.validation.whitened import WhitenedModel

PIECE = 16
"""The length of the shortest pieces, in standard deviations."""

_SPLIT = 8
_LENGTHS = tuple(PIECE * _SPLIT**k for k in range(4))
_SLACK = 1.0
_RATES = np.linspace(0.04, 0.46, 15)
# The tables run over even steps of √D, up to this far beyond √κ.
_TABLE_STEPS = 128
_TABLE_REACH = 10.0
# A branch is not entered if it may hold less than this share of the chance that is allowed.
_SMALL_BRANCH = 2e-4
_MOST_STEPS = 10_000
_STEPS_PER_CALL = 500


class Dips:
    """For the line t × (`ambiguities`, `climb`) of whitened means, which is a unit vector.

    Attributes
    ----------
    steps
        The work done so far, in steps of the search.
    """

    def __init__(
        self, model: WhitenedModel, ambiguities: FloatArray, climb: float, critical: float
    ) -> None:
        self._basis = model.basis
        self._ambiguities = ambiguities
        self._climb = climb
        self._reach = math.sqrt(critical) + _TABLE_REACH
        self._points, self._chernoff = _tables(model.ambiguities + model.redundancy, critical)
        self._squeezed: dict[int, tuple[FloatArray, FloatArray, FloatArray]] = {}
        self.steps = 0

    def pieces(self, end: float, allowed: float) -> Iterator[tuple[int, bool]]:
        """From `end` down to 0: the start of each piece, and whether the chance of accepting may
        pass `allowed` on it. Those where it may are `PIECE` long."""
        rank = sum(end > _SPLIT * length for length in _LENGTHS[:-1])
        length = _LENGTHS[rank]
        for start in range(int(end // length) * length, -1, -length):
            yield from self._parts(start, rank, end, allowed)

    def bound(self, start: float, length: int, allowed: float) -> float:
        """On the chance of accepting anywhere on a piece. Infinite if it is not under `allowed`."""
        if length not in self._squeezed:
            self._squeezed[length] = self._squeeze(length)
        basis, direction, branches = self._squeezed[length]
        total, steps = _sum_near(
            basis,
            (start + length / 2) * direction,
            (self._climb * start) ** 2 - _SLACK,
            self._points,
            branches,
            _TABLE_STEPS / self._reach,
            allowed,
        )
        self.steps += steps + _STEPS_PER_CALL
        return total

    def _parts(
        self, start: int, rank: int, end: float, allowed: float
    ) -> Iterator[tuple[int, bool]]:
        in_doubt = self.bound(start, _LENGTHS[rank], allowed) > allowed
        if not (in_doubt and rank):
            yield start, in_doubt
            return
        for part in reversed(range(start, start + _LENGTHS[rank], _LENGTHS[rank - 1])):
            if part < end:
                yield from self._parts(part, rank - 1, end, allowed)

    def _squeeze(self, length: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The reduced basis, the line's direction in it, and the bounds (level, √D) on branches."""
        line = self._ambiguities
        share = float(line @ line)
        factor = math.sqrt(_SLACK / (share * (length / 2) ** 2 + _SLACK))
        squeeze = np.eye(len(line)) - (1 - factor) * np.outer(line, line) / (share or 1)
        turn, triangle = np.linalg.qr(squeeze @ self._basis)
        signs = np.sign(triangle.diagonal())
        basis, rotation = reduced_basis(signs[:, None] * triangle)
        direction = rotation @ (signs * (factor * line @ turn))

        # A branch is an integer with all those further out at its level, on both sides.
        thetas = _theta(_RATES * basis.diagonal()[:, None] ** 2)
        logs = np.cumsum(np.log(thetas), axis=0) + np.log1p(1 / thetas)
        branches = np.exp(np.minimum((logs[:, :, None] + self._chernoff).min(axis=1), 0))
        return basis, direction, branches


@lru_cache(maxsize=1)
def _tables(degrees: int, critical: float) -> tuple[FloatArray, FloatArray]:
    """F, and the logarithm of Chernoff's bound on it (rate, √D)."""
    squares = np.linspace(0, math.sqrt(critical) + _TABLE_REACH, _TABLE_STEPS + 1) ** 2
    rates = _RATES[:, None]
    constants = critical * rates / (1 - 2 * rates) + degrees / 2 * np.log(1 - 2 * rates)
    return special.chndtr(critical, degrees, squares), constants - rates * squares


def _theta(x: FloatArray) -> FloatArray:
    """Bounds on θ by a geometric series, for its own sum and for its Poisson transform."""

    def series(y: FloatArray) -> FloatArray:
        return np.asarray(1 - 2 * np.exp(-y) / np.expm1(-3 * y))

    return np.asarray(np.minimum(series(x), np.sqrt(np.pi / x) * series(np.pi**2 / x)))


@kernel
def _sum_near(
    basis: FloatArray,
    target: FloatArray,
    least: float,
    points: FloatArray,
    branches: FloatArray,
    scale: float,
    allowed: float,
) -> tuple[float, int]:
    """The bound and its steps. `least` is added to each squared distance.

    The tables fall, and are read at the entry before. Integers come in the order of `search`.
    """
    n = len(basis)
    z, centre, stride, above = np.zeros(n), np.zeros(n), np.zeros(n), np.full(n + 1, least)
    total = 0.0
    level, descending = n - 1, True
    for step in range(_MOST_STEPS):
        if descending:
            rest = target[level]
            for j in range(n - 1, level, -1):
                rest -= basis[level, j] * z[j]
            centre[level] = rest / basis[level, level]
            z[level] = np.rint(centre[level])
            stride[level] = np.copysign(1.0, centre[level] - z[level])
        else:
            z[level] += stride[level]
            stride[level] = -stride[level] - np.copysign(1.0, stride[level])
        above[level] = above[level + 1] + ((centre[level] - z[level]) * basis[level, level]) ** 2
        entry = int(min(np.sqrt(max(above[level], 0.0)) * scale, _TABLE_STEPS))
        descending = False
        if branches[level, entry] < _SMALL_BRANCH * allowed:
            total += branches[level, entry]
            level += 1
        elif level:
            level -= 1
            descending = True
        else:
            total += points[entry]
        if total > allowed:
            return np.inf, step
        if level == n:
            return total, step
    return np.inf, _MOST_STEPS
