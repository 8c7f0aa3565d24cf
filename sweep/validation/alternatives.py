"""This module chooses the alternative hypothesis that best explains a rejection.

Each alternative has its own mixed-integer residual. Observations reduce to a point x: the whitened
float ambiguities, and then as much of the float residual as any alternative acts on. With no fault,
x is a unit normal about a lattice point Gz. An alternative adds a subspace U, and its residual is
the least ‖x − Gz − u‖² over integer z and u in U: the distance to the lattice, once both are
projected along U.

A direction of U that leaves no float residual lies among the ambiguities, and would flatten that
lattice. So only the integer combinations that it does not move stay integer. The rest are real.

Alternatives form a group if they cannot be told apart, even when the fault is large. One
alternative mimics another if it often explains the other's large faults, free of noise, to within
what noise would hide. Without integers that is a correlation of nearly ±1 between their w-tests.
With them there are more: in one epoch, an ionosphere delay can move phases by nearly whole cycles,
and so pass for an outlier on its satellite.
"""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import linalg, special

from sweep.ambiguity.decorrelation import decorrelate_symmetric
from sweep.ambiguity.lockstep import reduced_basis
from sweep.ambiguity.search import nearest_points, squared_distances
from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.errors import InputError
from sweep.model.design import RANK_TOLERANCE
from sweep.numerics.streams import stream
from sweep.validation.whitened import WhitenedModel

# A direction has no float residual if that is less than this share of its length.
_NO_RESIDUAL = 1e-7
# Decorrelation finds the combinations that a direction does not move, if that has this variance.
_LOOSE = 1e9
_UNMOVED = 1e-8


class Alternative:
    """This is one alternative, in the coordinates of x.

    Attributes
    ----------
    traces
        (coordinate, column): what a bias of 1 in each column of its C adds to x.
    seen, hidden
        These orthonormal columns span U. The first have a float residual, and the second have none.
    freed
        The multiples of these lattice vectors count as real.
    dimension
        The alternative adds this many real unknowns, the freed ones included.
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
        """Return the dimension of U, which is 0 if real parameters absorb the alternative."""
        return int(self.span.shape[1])

    @property
    def period(self) -> float | None:
        """Return the bias of its single column that equals whole cycles, if there is one."""
        if not self.traces.shape[1] == self.freed.shape[1] == self.dimension == 1:
            return None
        return float(np.linalg.norm(self.freed) / np.linalg.norm(self.traces))

    def residuals(self, points: FloatArray, at_most: FloatArray | float = np.inf) -> FloatArray:
        """Return each point's squared residual, or `at_most` if that is less, which is quicker."""
        inside = points @ self._frame
        residuals = np.maximum(_squares(points) - _squares(inside), 0)
        if len(self._basis):
            room = at_most - residuals
            near = room > 0
            found = squared_distances(self._basis, inside[near, self.dimension :], room[near])
            residuals[near] += np.where(found < room[near], found, np.inf)
        return np.asarray(np.minimum(residuals, at_most))

    def biases(self, points: FloatArray) -> FloatArray:
        """Estimate the biases (point, column), or return NaN if they are undetermined.

        Where whole cycles could be added, the least bias is returned.
        """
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
    """These alternatives compete in one model.

    Parameters
    ----------
    signatures
        Each alternative is given by the transpose of its C.
    known
        If true, the true integers have been taken out of the observations.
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
        """Return how many dimensions of the float residual x leaves out."""
        return int(self.model.redundancy - self._axes.shape[1])

    def reduce(self, observations: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return x for each row, and the squared float residual that x leaves out."""
        floats = self.model.float_ambiguities(observations)
        if not self._known:
            floats = floats - np.rint(floats)
        residual = self.model.float_residual(observations)
        inside = residual @ self._axes
        points = np.hstack([self.model.decorrelation.whiten(floats), inside])
        return points, _squares(residual - inside @ self._axes.T)

    def fixed(self, points: FloatArray) -> FloatArray:
        """Return each point less its nearest lattice point, which is its residual with no fault."""
        n = self.generator.shape[1]
        if not n:
            return points
        found, _ = nearest_points(self.model.basis, points[:, :n])
        return np.asarray(points - found[:, 0] @ self.generator.T)


def log_significance(gains: FloatArray, dimensions: IntArray) -> FloatArray:
    """Return −log P(χ² > gain) for each (point, alternative). The best has the largest.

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
    """Return a basis for columns of length 1 at most, leaving out what is only rounding error.

    Among equal singular values, rounding error picks the axes. They are turned to face fixed
    directions, so that a seed gives the same samples on another CPU type.
    """
    axes, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    axes = axes[:, lengths > RANK_TOLERANCE]
    turn, triangle = np.linalg.qr(axes.T @ stream(0, "axes").standard_normal(axes.shape))
    return np.asarray(axes @ turn * np.sign(triangle.diagonal()))


def _split_lattice(generator: FloatArray, hidden: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Split a basis of the lattice in two. The second part is the least that spans `hidden`."""
    n = generator.shape[1]
    if not hidden.size:
        return generator, generator[:, :0]
    cycles, _ = np.linalg.qr(linalg.solve_triangular(generator[:n], hidden[:n]))
    change = decorrelate_symmetric(np.eye(n) + _LOOSE * cycles @ cycles.T)
    moved = np.abs(cycles.T @ change.transform).max(axis=0) > _UNMOVED
    vectors = generator @ change.inverse.T
    return vectors[:, ~moved], vectors[:, moved]


LARGE = 100.0
"""A large fault has a float residual of this many standard deviations."""

_PROBES = 64
_OFTEN = 1 / 8
# A fault is explained if what is left of its squared residual is under both of these. Two
# standard deviations apart, the wrong one of two alternatives is still chosen one time in six.
_HIDDEN_BY_NOISE = 4.0
_SHARE_LEFT = 0.1


def groups_of(alternatives: Alternatives) -> BoolArray:
    """Mark each alternative's group in a row: itself, its mimics and those that it mimics.

    Groups may overlap, and are not merged: a chain of likenesses could join everything. Unequal
    ranks are never grouped, as the smaller alternative is preferred where it is enough.
    """
    each = alternatives.each
    probes = np.vstack([_large_faults(alternative) for alternative in each])
    limits = np.minimum(_SHARE_LEFT * _null_residuals(alternatives, probes), _HIDDEN_BY_NOISE)
    explained = np.array([alternative.residuals(probes, limits) < limits for alternative in each])
    mimics = explained.reshape(len(each), len(each), _PROBES).mean(axis=-1) > _OFTEN
    ranks = np.array([alternative.rank for alternative in each])
    comparable = (ranks == ranks[:, None]) & (ranks > 0)
    return np.asarray((mimics | mimics.T) & comparable | np.eye(len(each), dtype=bool))


def _null_residuals(alternatives: Alternatives, probes: FloatArray) -> FloatArray:
    """Return the residuals with no alternative. They are exact where small enough to matter."""
    residuals = np.square(probes[:, alternatives.generator.shape[1] :]).sum(axis=1)
    small = _SHARE_LEFT * residuals < _HIDDEN_BY_NOISE
    residuals[small] = np.square(alternatives.fixed(probes[small])).sum(axis=1)
    return np.asarray(residuals)


def _large_faults(alternative: Alternative) -> FloatArray:
    """Return large faults (probe, coordinate). They, and so the groups, depend on no seed."""
    rng = stream(0, "probes")
    spread = (np.arange(_PROBES)[:, None] + 0.5) / _PROBES
    seen = rng.standard_normal((_PROBES, alternative.seen.shape[1])) @ alternative.seen.T
    if alternative.seen.size:
        residuals = np.linalg.norm(seen[:, alternative.ambiguities :], axis=1, keepdims=True)
        seen *= LARGE * (1 + rng.random((_PROBES, 1))) / residuals
    if alternative.period is not None:
        return np.asarray(spread * alternative.freed.T)
    reach = LARGE * np.linalg.norm(alternative.freed)
    hidden = rng.standard_normal((_PROBES, alternative.hidden.shape[1])) @ alternative.hidden.T
    return np.asarray(seen + reach * hidden)


MAX_COLUMNS = 1000


def column_names(alternatives: ArrayLike | None, count: int) -> list[str]:
    """Return the name of the alternative that each column of C belongs to."""
    if count > MAX_COLUMNS:
        raise InputError(f"C has {count:,} columns; the limit is {MAX_COLUMNS:,}.")
    if alternatives is None:
        return [f"C{i + 1}" for i in range(count)]
    try:
        given = np.asarray(alternatives, dtype=object).ravel().tolist()
    except (TypeError, ValueError):
        given = []
    names = [_name(each) for each in given]
    if len(names) != count or not all(names):
        raise InputError(
            f"alternatives must give a name or a whole number to each of the {count} columns "
            f"of C, but gives {sum(map(bool, names))}."
        )
    return names


def _name(given: object) -> str:
    """Return a name as text, or "" if it is none. MATLAB holds whole numbers as floats."""
    if isinstance(given, Real) and float(given).is_integer():
        return f"{given:.0f}"
    return given.strip() if isinstance(given, str) else ""


def identify(
    cases: Mapping[str, tuple[WhitenedModel, FloatArray]],
    C: FloatArray,
    names: list[str],
    tested: xr.Dataset,
) -> xr.Dataset:
    """Return the variables that `detect` adds, given each detector's model and observations."""
    labels = list(dict.fromkeys(names))
    owners = np.array([labels.index(name) for name in names])
    signatures = [C.T[owners == i] for i in range(len(labels))]
    parts = []
    for detector, (model, rows) in cases.items():
        own = tested.sel(detector=detector)
        alternatives = Alternatives(model, signatures, known=detector == "ak")
        part, best = _choose(alternatives, rows, own["reject"].to_numpy(), float(own["alpha"]))
        points, _ = alternatives.reduce(rows)
        biases = np.full((len(rows), len(names)), np.nan)
        for i in np.unique(best[best >= 0]):
            biases[np.ix_(best == i, owners == i)] = alternatives.each[i].biases(points[best == i])
        part["most_likely"] = ("sample", np.array([*labels, ""])[best])
        parts.append(part.assign(bias=(("sample", "column"), biases)))
    found = xr.concat(parts, "detector").transpose("sample", "detector", ...)
    return found.assign_coords(detector=list(cases), alternative=labels, column=names)


def _choose(
    alternatives: Alternatives, rows: FloatArray, reject: BoolArray, alpha: float
) -> tuple[xr.Dataset, IntArray]:
    """Return one detector's variables, and each sample's best alternative, or −1 for none."""
    points, others = alternatives.reduce(rows)
    null = np.square(alternatives.fixed(points)).sum(axis=1)
    residuals = np.column_stack([each.residuals(points) for each in alternatives.each])
    dimensions = np.array([each.dimension for each in alternatives.each])
    best = log_significance(null[:, None] - residuals, dimensions).argmax(axis=1)
    named = reject & (dimensions[best] > 0)
    statistics = residuals + others[:, None]
    model = alternatives.model
    degrees = model.ambiguities + model.redundancy - dimensions[best]
    left = statistics[np.arange(len(rows)), best]
    fits = (degrees == 0) | (left <= special.chdtri(np.maximum(degrees, 1), alpha))
    variables = {
        "alternative_statistic": (("sample", "alternative"), statistics),
        "identified": (("sample", "alternative"), groups_of(alternatives)[best] & named[:, None]),
        "explained": ("sample", fits & named),
    }
    return xr.Dataset(variables), np.where(named, best, -1)
