"""This module holds Baarda's w-test, the B-method and minimal detectable biases (MDB).

It follows Teunissen and de Jong (1998), and section 3 of Farooq et al. (2020). All rest on an
`Adjustment`, which is weighted least squares with real parameters.
"""

import functools
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special
from scipy.linalg import lapack

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.checks import check_range
from sweep.inputs.matrices import checked_array, checked_rows
from sweep.model.design import RANK_TOLERANCE, LinearModel, checked_fault_design, checked_model
from sweep.validation.detectors import USUAL_POWER, check_levels, checked_integers


class Adjustment:
    """This solves E(y) = design @ x with D(y) = covariance. The design needs full column rank."""

    def __init__(self, design: FloatArray, covariance: FloatArray) -> None:
        self._whitener, _ = lapack.dtrtri(np.linalg.cholesky(covariance), lower=True)
        self._span, self._triangle = np.linalg.qr(self._whitener @ design)
        self.redundancy = int(design.shape[0] - design.shape[1])

    @cached_property
    def estimator(self) -> FloatArray:
        """Return the matrix that takes y to the best linear unbiased estimate of x."""
        return np.asarray(np.linalg.solve(self._triangle, self._span.T @ self._whitener))

    def residuals(self, columns: FloatArray) -> FloatArray:
        """Return the whitened residuals of one vector, or of each column."""
        white = self._whitener @ columns
        return np.asarray(white - self._span @ (self._span.T @ white))

    def sensitivities(self, C: FloatArray) -> FloatArray:
        """Return the mean of each column's w for a bias of 1, or 0 if the parameters absorb it."""
        lengths = np.linalg.norm(self.residuals(C), axis=0)
        return np.where(
            lengths > RANK_TOLERANCE * np.linalg.norm(self._whitener @ C, axis=0), lengths, 0
        )

    def w_statistics(self, y: FloatArray, C: FloatArray) -> FloatArray:
        """Return w for each column (Farooq et al. 2020, eq. 20), or 0 if it has no test."""
        sensitivities = self.sensitivities(C)
        products = self.residuals(y).T @ self.residuals(C)
        return np.asarray(products / np.where(sensitivities > 0, sensitivities, np.inf))


USUAL_ALPHA = 0.001

RELIABILITY = {
    "mdb_m": "minimal detectable bias, ambiguities float",
    "horizontal_m": "horizontal effect of the MDB, ambiguities float",
    "vertical_m": "vertical effect of the MDB, ambiguities float",
    "mdb_known_m": "minimal detectable bias, ambiguities known",
    "horizontal_known_m": "horizontal effect of the MDB, ambiguities known",
    "vertical_known_m": "vertical effect of the MDB, ambiguities known",
}

_NO_EFFECT = 1e-9


def check_power(alpha: Sequence[float], power: float) -> None:
    check_levels(alpha)
    if not max(alpha) < power < 1:
        raise InputError(f"power is {power:g}, but must be a fraction between alpha and 1.")


@functools.cache
def noncentrality(
    alpha: float = USUAL_ALPHA, power: float = USUAL_POWER, degrees: int = 1
) -> float:
    """λ0: the noncentrality at which a χ² test of level α has this power.

    Parameters
    ----------
    alpha, power
        The test's false-alarm rate, and the power that is wanted.
    degrees
        The test's degrees of freedom.

    Returns
    -------
    λ0.

    Examples
    --------
    >>> import sweep
    >>> print(f"{sweep.noncentrality(0.001, 0.8):.2f}")
    17.07
    """
    check_power([alpha], power)
    check_range("degrees", degrees, 1, 10**6, whole=True)
    return float(special.chndtrinc(special.chdtri(degrees, alpha), degrees, 1 - power))


def b_method(
    redundancy: ArrayLike, alpha: float = USUAL_ALPHA, power: float = USUAL_POWER
) -> pd.DataFrame:
    """The overall test that finds a bias as surely as a w-test of level α does, solved exactly.

    Parameters
    ----------
    redundancy
        One number, or several.
    alpha, power
        The level and the power of the w-test.

    Returns
    -------
    Each `redundancy` r has the overall test's own `alpha`, and its `critical_value` for the
    statistic v'Pv / r.

    Examples
    --------
    >>> import sweep
    >>> print(f"{sweep.b_method(1, alpha=0.001)['alpha'].item():.3f}")
    0.001
    """
    degrees = checked_array(redundancy, "redundancy").ravel().tolist()
    degrees = [int(each) if each.is_integer() else each for each in degrees]
    for each in degrees:
        check_range("redundancy", each, 1, 10**6, whole=True)
    thresholds = np.array([overall_threshold(each, alpha, power) for each in degrees])
    levels = special.chdtrc(degrees, thresholds)
    return pd.DataFrame(
        {"redundancy": degrees, "alpha": levels, "critical_value": thresholds / degrees}
    )


@functools.cache
def overall_threshold(redundancy: int, alpha: float, power: float) -> float:
    """Return the B-method's critical value for v'Pv."""
    return float(special.chndtrix(1 - power, redundancy, noncentrality(alpha, power)))


def w_test(
    y: ArrayLike,
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    Qyy: ArrayLike,
    alpha: float = USUAL_ALPHA,
    *,
    power: float = USUAL_POWER,
    known_integers: ArrayLike | None = None,
) -> xr.Dataset:
    """Baarda's two-sided w-test for each column of C, with the ambiguities float or known.

    Parameters
    ----------
    y
        The observations.
    A, B, C, Qyy
        The designs of the integer, real and fault parameters, and the covariance of y.
    known_integers
        If given, the ambiguities are held at these.

    Returns
    -------
    The `statistic` w, its `p_value`, `reject` and the `mdb` along `fault`, and the
    `critical_value`. A fault that the parameters absorb has w = 0 and an infinite MDB. y may hold
    one vector in each row, which adds the dimension `sample`.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> found = sweep.model_matrices(sky, sweep.Model("G:L1", 0.2), sweep.Fault("code_outlier"))
    >>> A, B, Qyy, C = found.values()
    >>> print(sweep.w_test(5 * C[:, 0], A, B, C, Qyy)["reject"].values)
    [ True]
    """
    model = checked_model(A, B, Qyy)
    vectors = checked_rows(y, "y", len(model.covariance))
    faults = checked_fault_design(C, len(model.covariance))
    if known_integers is not None:
        shape = (*vectors.shape[:-1], model.integer_design.shape[1])
        vectors = vectors - checked_integers(known_integers, shape) @ model.integer_design.T
    adjustment = adjustment_of(model, known=known_integers is not None)
    mdb = minimal_biases(adjustment, faults, alpha, power)
    w, critical = adjustment.w_statistics(vectors.T, faults), -special.ndtri(alpha / 2)
    dims = ("sample", "fault")[-w.ndim :]
    variables = {
        "statistic": w,
        "p_value": 2 * special.ndtr(-np.abs(w)),
        "reject": np.abs(w) > critical,
    }
    labelled = {name: (dims, values) for name, values in variables.items()}
    return xr.Dataset({**labelled, "critical_value": critical, "mdb": ("fault", mdb)})


def minimal_biases(adjustment: Adjustment, C: FloatArray, alpha: float, power: float) -> FloatArray:
    """Return the MDB of each column of C, which is infinite if it cannot be detected."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.sqrt(noncentrality(alpha, power)) / adjustment.sensitivities(C))


def position_effects(local_gains: FloatArray, mdb: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the worst horizontal and vertical errors that unnoticed biases of MDB size leave.

    Parameters
    ----------
    local_gains
        (epoch, 3, fault): the change in east, north and up for a bias of 1.
    """
    east, north, up = np.moveaxis(local_gains, 1, 0)
    horizontal, vertical = (
        gain * np.where(gain > _NO_EFFECT, mdb, 0)
        for gain in (np.hypot(east, north).max(axis=0), np.abs(up).max(axis=0))
    )
    return horizontal, vertical


class Reliability:
    """This adjusts a model twice: with its ambiguities float, and with them known."""

    def __init__(self, model: LinearModel, baseline_columns: int) -> None:
        self._adjustments = [adjustment_of(model, known) for known in (False, True)]
        self._baseline_columns = baseline_columns

    def of(self, C: FloatArray, alpha: float, power: float) -> dict[str, FloatArray]:
        """Return the values of `RELIABILITY` for each column. With no baseline, effects are NaN."""
        values: list[FloatArray] = []
        for adjustment in self._adjustments:
            mdb = minimal_biases(adjustment, C, alpha, power)
            gains = (adjustment.estimator[: self._baseline_columns] @ C).reshape(-1, 3, C.shape[1])
            values += [
                mdb,
                *(position_effects(gains, mdb) if len(gains) else np.full((2, len(mdb)), np.nan)),
            ]
        return dict(zip(RELIABILITY, values, strict=True))


def adjustment_of(model: LinearModel, known: bool) -> Adjustment:
    design = model.real_design if known else np.hstack([model.real_design, model.integer_design])
    return Adjustment(design, model.covariance)
