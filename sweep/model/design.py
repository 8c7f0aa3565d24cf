"""The linear model is assembled for one sky, or checked if users give their own matrices.

A sky's model has differenced observations, named blocks of parameters, and a covariance.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from sweep.arrays import FloatArray
from sweep.errors import InputError, NotApplicableError, TooLargeError
from sweep.inputs.matrices import checked_array, checked_covariance
from sweep.inputs.notes import listed
from sweep.model import terms
from sweep.model.differencing import DifferenceOperator, differencing_of
from sweep.model.effects import Block
from sweep.model.observations import Model, atmosphere_sigmas_m
from sweep.model.rows import Constellation, Rows, rows_of
from sweep.numerics.factors import qr

MAX_AMBIGUITIES = 250
MAX_OBSERVATIONS = 6000
# A column is dependent on others if less than this share of its length is its own.
RANK_TOLERANCE = 1e-9
_FLAT_GEOMETRY = 1e-12


class ModelTooLargeError(InputError, TooLargeError):
    """The model has more ambiguities or observations than the limits allow."""


class NoPositionError(NotApplicableError):
    """The satellites are too few for a position, or lie so that it is undetermined."""


@dataclass(frozen=True, eq=False)
class LinearModel:
    """E(y) = Aa + Bb and D(y) = Qyy, with a integer and b real (Yin et al. 2025, eq. 1)."""

    integer_design: FloatArray
    real_design: FloatArray
    covariance: FloatArray


@dataclass(frozen=True, eq=False)
class ObservationModel:
    """This is a linear model with labels. Its observations y are `operator` applied to `rows`."""

    settings: Model
    rows: Rows
    operator: DifferenceOperator
    ambiguities: Block
    real: dict[str, Block]
    """The baseline or the range comes first, and then any float ionosphere and troposphere."""

    @cached_property
    def linear(self) -> LinearModel:
        effects = terms.random_effects(self.rows, self.settings)
        covariance = next(effects).covariance(self.rows, self.operator)
        for effect in effects:
            covariance += effect.covariance(self.rows, self.operator)
        return LinearModel(self.ambiguities.design, _side_by_side(self.real), covariance)

    @property
    def redundancy(self) -> int:
        """Return the redundancy of the model with float ambiguities."""
        blocks = (self.ambiguities, *self.real.values())
        return len(self.operator) - sum(len(block.parameters) for block in blocks)

    def testable(self) -> LinearModel:
        """Return the linear model, or refuse it if it has no redundancy for a detector."""
        if self.redundancy:
            return self.linear
        if len(self.real) == 1:
            raise _too_few(self.rows, self.settings)
        raise NotApplicableError(
            f"{_with_delays(self.real, self.settings)} leaves no redundancy to test with."
        )

    @property
    def baseline_columns(self) -> int:
        """Return how many of B's first columns are east, north and up."""
        return len(self.real["baseline"].parameters) if "baseline" in self.real else 0

    def absorbing(self, column: FloatArray) -> list[str]:
        """Return the blocks of real parameters that take up this change in y completely."""
        if not _lies_in(self._real_span, column) or not column.any():
            return []
        needed = dict(self.real)
        for name in self.real:
            others = {key: block for key, block in needed.items() if key != name}
            if others and _lies_in(_span(others), column):
                needed = others
        return list(needed)

    @cached_property
    def _real_span(self) -> FloatArray:
        return _span(self.real)


def observe(
    used: Sequence[Constellation], model: Model, through_outages: bool = False
) -> ObservationModel:
    """Return the model of these satellites. If it has no solution, `NotApplicableError` says why.

    Parameters
    ----------
    through_outages
        If true, a moving receiver needs a position only in its last epoch. An earlier epoch then
        has as many of its three columns as its satellites determine.
    """
    rows = rows_of(used, model)
    operator = differencing_of(rows.pattern, model.differencing)
    if not len(operator):
        raise _too_few(rows, model)
    ambiguities = terms.ambiguities(rows, operator)
    check_limits(len(ambiguities.parameters), len(operator))
    real = terms.real_blocks(rows, operator, model)
    if "baseline" in real and model.receiver == "moving" and model.epochs > 1:
        real["baseline"] = _moving_baseline(real["baseline"], rows, model, through_outages)
    elif "baseline" in real:
        if baseline_differences(used, model) < len(terms.AXES):
            raise _too_few(rows, model)
        if _rank(real["baseline"].design) < len(terms.AXES):
            raise NoPositionError("the satellites lie on a cone, so the baseline is undetermined.")
    if math.inf in atmosphere_sigmas_m(model):
        real = _with_float_delays(real, ambiguities, model)
    return ObservationModel(model, rows, operator, ambiguities, real)


def check_limits(ambiguities: int, observations: int) -> None:
    if ambiguities > MAX_AMBIGUITIES or observations > MAX_OBSERVATIONS:
        raise ModelTooLargeError(
            f"the model has {ambiguities} ambiguities and {observations} observations; "
            f"the limits are {MAX_AMBIGUITIES} and {MAX_OBSERVATIONS}. Use fewer signals, epochs "
            "or satellites, as with max_satellites or a higher mask_deg."
        )


def checked_model(A: ArrayLike, B: ArrayLike, Qyy: ArrayLike) -> LinearModel:
    """Return a user's linear model, or refuse it and name the matrix at fault. B may be empty."""
    if not checked_array(A, "A").size:
        raise InputError("A is empty, so there is no ambiguity to resolve.")
    return checked_any_model(A, B, Qyy)


def checked_any_model(A: ArrayLike, B: ArrayLike, Qyy: ArrayLike) -> LinearModel:
    """Return the same as `checked_model`, but let A be empty too."""
    covariance = checked_covariance(Qyy, "Qyy")
    rows = len(covariance)
    integer, real = checked_design(A, "A", rows), checked_design(B, "B", rows)
    unknowns = integer.shape[1] + real.shape[1]
    check_limits(integer.shape[1], rows)
    if rows <= unknowns:
        raise InputError(
            f"A and B have {unknowns} columns for {rows} observations: there is no redundancy."
        )
    root = np.linalg.cholesky(covariance)
    for name, design in (("A", integer), ("B", real), ("[A, B]", np.hstack([integer, real]))):
        white = linalg.solve_triangular(root, design, lower=True)
        own = np.abs(np.diag(np.linalg.qr(white, mode="r")))
        dependent = np.flatnonzero(own <= RANK_TOLERANCE * np.linalg.norm(white, axis=0))
        if dependent.size:
            raise InputError(
                f"{name} does not have full column rank: "
                f"its column {dependent[0] + 1} is zero or follows from those before it."
            )
    return LinearModel(integer, real, covariance)


def checked_fault_design(C: ArrayLike, rows: int) -> FloatArray:
    """Return C as (observation, fault dimension), and refuse a column of zeros."""
    design = checked_design(C, "C", rows)
    if not design.size or not design.any(axis=0).all():
        raise InputError("C is empty or has a column of zeros, so it describes no fault.")
    return design


def checked_design(values: ArrayLike, name: str, rows: int, like: str = "Qyy has") -> FloatArray:
    """Return a design matrix that has so many rows. A vector becomes a single column."""
    matrix = checked_array(values, name)
    if not matrix.size:
        return np.empty((rows, 0))
    if matrix.shape in ((rows,), (1, rows)):
        return matrix.reshape(rows, 1)
    if matrix.ndim != 2 or len(matrix) != rows:
        hint = " Is it transposed?" if matrix.shape[-1:] == (rows,) else ""
        raise InputError(
            f"{name} has shape {matrix.shape}, but needs {rows} rows, as {like}.{hint}"
        )
    return matrix


def _too_few(rows: Rows, model: Model) -> NoPositionError:
    count = len(rows.names)
    return NoPositionError(
        f"too few satellites: {count} usable for {model.signals} leave nothing to test."
    )


def baseline_differences(used: Sequence[Constellation], model: Model) -> int:
    """Return how many differences between satellites the worst served baseline has."""
    if not used:
        return 0
    pivots = model.differencing == "double"
    counts = [[max(len(sky.satellites) - pivots, 0) for sky in part.skies] for part in used]
    by_epoch = [sum(each) for each in zip(*counts, strict=True)]
    return min(by_epoch) if model.receiver == "moving" else max(by_epoch)


def _rank(design: FloatArray) -> int:
    """Return how many directions of one baseline the observations determine."""
    eigenvalues = linalg.lapack.dsyev(design.T @ design, compute_v=False)[0]
    return int(np.count_nonzero(eigenvalues >= _FLAT_GEOMETRY))


def _moving_baseline(baseline: Block, rows: Rows, model: Model, through_outages: bool) -> Block:
    """Return the columns that the satellites determine, or refuse the epochs with no position."""
    axes = len(terms.AXES)
    designs = np.hsplit(baseline.design, model.epochs)
    ranks = [_rank(design) for design in designs]
    outages = [epoch for epoch, rank in enumerate(ranks, start=1) if rank < axes]
    if not outages:
        return baseline
    if refused := [epoch for epoch in outages if epoch == model.epochs or not through_outages]:
        usable = set(rows.satellites[rows.epochs == refused[0]].tolist())
        pivots = len({name[0] for name in usable}) * (model.differencing == "double")
        cause = "too few satellites" if len(usable) - pivots < axes else "satellites on a cone"
        raise NoPositionError(
            f"{cause} in epoch {listed(list(map(str, refused)))} of {model.epochs}: epoch "
            f"{refused[0]} has {len(usable)} usable for {model.signals}, which give a moving "
            "receiver no position."
        )
    columns = []
    for k, (design, rank) in enumerate(zip(designs, ranks, strict=True)):
        _, order = linalg.qr(design, mode="r", pivoting=True)
        columns += sorted(axes * k + order[:rank])
    return baseline.take(columns)


def _with_float_delays(
    real: dict[str, Block], ambiguities: Block, model: Model
) -> dict[str, Block]:
    """Drop the delays that other nuisance parameters absorb, as ranges absorb a zenith delay.

    The baseline and the ambiguities are what is wanted, so the model is refused unless they can be
    separated from all the rest.
    """
    kept = dict(real)
    span = np.empty((len(ambiguities.design), 0))
    for name in (name for name in real if name != "baseline"):
        columns, span = _extend(span, real[name].design)
        kept[name] = real[name].take(columns)
    for name, block in (("baseline", real.get("baseline")), ("ambiguities", ambiguities)):
        if block is not None:
            columns, span = _extend(span, block.design)
            if len(columns) < len(block.parameters):
                raise NotApplicableError(
                    f"{_with_delays(real, model)} has no solution: the {name} cannot be told from "
                    "the other unknowns. Add a frequency or satellites, or weight the delay."
                )
    return kept


def _with_delays(real: dict[str, Block], model: Model) -> str:
    """Describe the model and its float delays for a message."""
    delays = " and ".join(list(real)[1:])
    epochs = "one epoch" if model.epochs == 1 else f"{model.epochs} epochs"
    return f"{model.signals} with a float {delays} in {epochs}"


def _extend(span: FloatArray, design: FloatArray) -> tuple[list[int], FloatArray]:
    """Return the columns that are independent of each other and of a span, and the wider span."""
    unit = design / np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    for _ in range(2):  # The second time takes out the rounding errors of the first.
        unit = unit - span @ (span.T @ unit)
    added, triangle, order = linalg.qr(unit, mode="economic", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > RANK_TOLERANCE).sum())
    return sorted(order[:rank].tolist()), np.hstack([span, added[:, :rank]])


def _lies_in(span: FloatArray, column: FloatArray) -> bool:
    outside = column - span @ (span.T @ column)
    return bool(outside @ outside <= RANK_TOLERANCE**2 * (column @ column))


def _span(blocks: dict[str, Block]) -> FloatArray:
    """Return an orthonormal basis of the blocks' columns."""
    return qr(_side_by_side(blocks))[0]


def _side_by_side(blocks: dict[str, Block]) -> FloatArray:
    return np.concatenate([block.design for block in blocks.values()], axis=1)
