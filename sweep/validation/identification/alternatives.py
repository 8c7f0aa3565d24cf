"""Alternative hypotheses, each with its own mixed-integer residual.

Observations reduce to a point x: the whitened float ambiguities, and then as much of the float
residual as any alternative acts on. With no fault, x is a unit normal about a lattice point Gz.
An alternative adds a subspace U, and its residual is the least ‖x − Gz − u‖² over integer z and
u in U: the distance to the lattice, once both are projected along U.

A direction of U that leaves no float residual lies among the ambiguities, and would flatten that
lattice. So only the integer combinations that it does not move stay integer. The rest are real.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, special

from sweep.ambiguity.decorrelation import decorrelate_symmetric
from sweep.ambiguity.reduction import reduced_basis
from sweep.ambiguity.search import nearest_points, squared_distances
from sweep.arrays import FloatArray, IntArray
from sweep.model.design import RANK_TOLERANCE
from sweep.numerics.streams import stream
from sweep.validation.whitened import WhitenedModel

# A direction has no float residual if that is less than this share of its length.
_NO_RESIDUAL = 1e-7
# Decorrelation finds the combinations that a direction does not move, if that has this variance.
_LOOSE = 1e9
_UNMOVED = 1e-8


class Alternative:
    """One alternative, in the coordinates of x.

    Attributes
    ----------
    traces
        (coordinate, column): what a bias of 1 in each column of its C adds to x.
    seen, hidden
        Orthonormal columns that span U: those with a float residual, and those without.
    freed
        The lattice vectors whose multiples count as real.
    dimension
        How many real unknowns it adds, with those.
    """

    def __init__(self, generator: FloatArray, traces: FloatArray, lengths: FloatArray) -> None:
        """`lengths` are those of the whitened columns, before real parameters take their part."""
        self.ambiguities = generator.shape[1]
        self.traces = traces
        self.span = _orthonormal(traces / lengths)
        _, shares, turn = np.linalg.svd(self.span[self.ambiguities :])
        count = int((shares > _NO_RESIDUAL).sum())
        self.seen, self.hidden = np.hsplit(self.span @ turn.T, [count])
        self._kept, self.freed = _split_lattice(generator, self.hidden)
        self.dimension = count + self.freed.shape[1]
        self._frame, triangle = np.linalg.qr(np.hstack([self.seen, self.freed, self._kept]))
        own = slice(self.dimension, None)
        signs = np.sign(triangle.diagonal()[own])
        self._basis, rotation = reduced_basis(signs[:, None] * triangle[own, own])
        self._frame[:, own] = self._frame[:, own] * signs @ rotation.T

    @property
    def rank(self) -> int:
        """0 if real parameters absorb it."""
        return int(self.span.shape[1])

    @property
    def period(self) -> float | None:
        """The bias of its one column that equals whole cycles, if any does."""
        if not self.traces.shape[1] == self.freed.shape[1] == self.dimension == 1:
            return None
        return float(np.linalg.norm(self.freed) / np.linalg.norm(self.traces))

    def residuals(self, points: FloatArray, at_most: FloatArray | float = np.inf) -> FloatArray:
        """For each point, or `at_most` if that is less, which is quicker."""
        inside = points @ self._frame
        residuals = np.maximum(_squares(points) - _squares(inside), 0)
        if len(self._basis):
            room = at_most - residuals
            near = room > 0
            found = squared_distances(self._basis, inside[near, self.dimension :], room[near])
            residuals[near] += np.where(found < room[near], found, np.inf)
        return np.asarray(np.minimum(residuals, at_most))

    def biases(self, points: FloatArray) -> FloatArray:
        """(point, column). The least, where whole cycles could be added. NaN if undetermined."""
        if not self.rank == self.dimension == self.traces.shape[1]:
            return np.full((len(points), self.traces.shape[1]), np.nan)
        if len(self._basis):
            frame = self._frame[:, self.dimension :]
            found, _ = nearest_points(self._basis, points @ frame)
            integers = np.linalg.solve(frame.T @ self._kept, self._basis @ found[:, 0].T)
            points = points - (self._kept @ np.rint(integers)).T
        cycles = np.linalg.pinv(np.hstack([self.freed, self.seen]))[: self.freed.shape[1]]
        points = points - np.rint(points @ cycles.T) @ self.freed.T
        return np.asarray(points @ np.linalg.pinv(self.traces).T)


class Alternatives:
    """Those that compete in one model.

    Parameters
    ----------
    signatures
        For each, the transpose of its C.
    known
        Whether the true integers have been taken out of the observations.
    """

    def __init__(
        self, model: WhitenedModel, signatures: Sequence[FloatArray], known: bool = False
    ) -> None:
        self.model = model
        self._known = known
        columns = np.vstack(signatures)
        lengths = np.linalg.norm(columns @ model.whitener.T, axis=1)
        shift = model.shift(columns)
        self._axes = _orthonormal(shift.residual.T / lengths)
        traces = np.hstack([shift.ambiguities, shift.residual @ self._axes]).T
        self.generator = np.zeros((len(traces), 0 if known else model.ambiguities))
        if not known:
            self.generator[: model.ambiguities] = model.basis
        ends = np.cumsum([len(each) for each in signatures])[:-1]
        parts = zip(np.hsplit(traces, ends), np.split(lengths, ends), strict=True)
        self.each = [Alternative(self.generator, *part) for part in parts]

    @property
    def other_redundancy(self) -> int:
        """The dimensions of the float residual that x leaves out."""
        return int(self.model.redundancy - self._axes.shape[1])

    def reduce(self, observations: FloatArray) -> tuple[FloatArray, FloatArray]:
        """x for each row, and the squared float residual that it leaves out."""
        floats = self.model.float_ambiguities(observations)
        if not self._known:
            floats = floats - np.rint(floats)
        residual = self.model.float_residual(observations)
        inside = residual @ self._axes
        points = np.hstack([self.model.decorrelation.whiten(floats), inside])
        return points, _squares(residual - inside @ self._axes.T)

    def fixed(self, points: FloatArray) -> FloatArray:
        """Each point less the lattice point nearest to it: its residual with no alternative."""
        n = self.generator.shape[1]
        if not n:
            return points
        found, _ = nearest_points(self.model.basis, points[:, :n])
        return np.asarray(points - found[:, 0] @ self.generator.T)


def surprise(gains: FloatArray, dimensions: IntArray) -> FloatArray:
    """−log P(χ² > gain) for each (point, alternative): the measure by which the best is chosen.

    A gain is the fall in the residual that an alternative brings. Among equal dimensions the
    order is that of the gains. An alternative of no dimension gets −∞.
    """
    half = np.maximum(gains, np.finfo(float).tiny) / 2
    tails = np.where(dimensions % 2, np.log(2) + special.log_ndtr(-np.sqrt(2 * half)), -half)
    for degrees in range(1, int(dimensions.max()) - 1):  # Each term adds two degrees.
        term = degrees / 2 * np.log(half) - half - special.gammaln(degrees / 2 + 1)
        lacking = (dimensions > degrees) & (dimensions % 2 == degrees % 2)
        tails = np.where(lacking, np.logaddexp(tails, term), tails)
    return np.where(dimensions > 0, -tails, -np.inf)


def _squares(rows: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _orthonormal(columns: FloatArray) -> FloatArray:
    """A basis for columns of length 1 at most, without what is only rounding error.

    Among equal singular values, rounding error picks the axes. They are turned to face fixed
    directions, so that a seed gives the same samples on another CPU type.
    """
    axes, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    axes = axes[:, lengths > RANK_TOLERANCE]
    turn, triangle = np.linalg.qr(axes.T @ stream(0, "axes").standard_normal(axes.shape))
    return np.asarray(axes @ turn * np.sign(triangle.diagonal()))


def _split_lattice(generator: FloatArray, hidden: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A basis of the lattice in two parts. The second is the least whose span holds `hidden`."""
    n = generator.shape[1]
    if not hidden.size:
        return generator, generator[:, :0]
    cycles, _ = np.linalg.qr(linalg.solve_triangular(generator[:n], hidden[:n]))
    change = decorrelate_symmetric(np.eye(n) + _LOOSE * cycles @ cycles.T)
    moved = np.abs(cycles.T @ change.transform).max(axis=0) > _UNMOVED
    vectors = generator @ change.inverse.T
    return vectors[:, ~moved], vectors[:, moved]
