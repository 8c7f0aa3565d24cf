"""The significance tests and the resolved density, for a user's own matrices."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE, IntegerEstimator
from sweep.inputs.matrices import checked_array, checked_rows
from sweep.model.design import LinearModel, checked_fault_design, checked_model
from sweep.numerics.streams import stream
from sweep.validation.decision import checked_integers, decisions
from sweep.validation.detectors import DEFAULT_PRECISION, check_settings
from sweep.validation.significance.calibrated import (
    SIMULATED,
    SignificanceTests,
    check_significance,
    squared_norms,
)
from sweep.validation.significance.estimation import bias_model


def significance_test(
    y: ArrayLike,
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    Qyy: ArrayLike,
    alpha: float = 0.05,
    *,
    known_integers: ArrayLike | None = None,
    estimator: IntegerEstimator = "least_squares",
    partial_success_rate: float = PARTIAL_SUCCESS_RATE,
    precision: float = DEFAULT_PRECISION,
    seed: int = 0,
) -> xr.Dataset:
    """Test whether c is zero in E(y) = Aa + Bb + Cc, with integer a (Teunissen 2025).

    y may hold one vector in each row. See `detect` for that and for `known_integers`.

    Parameters
    ----------
    y
        The observations.
    A, B, C, Qyy
        The designs of the integer, real and fault parameters, and the covariance of y.

    Returns
    -------
    The `statistic`, `critical_value`, `p_value` and `reject` along `test`: "af", "arn", "ars",
    "parn", "combined", and "ak" if the integers are known. The statistic of "ars" is a density and
    that of "combined" the smaller of two p-values, so these two reject when it is *low*. Also the
    float, resolved and partly resolved estimates of c.

    Examples
    --------
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> found = sweep.model_matrices(sky, sweep.Model("G:L1", 0.2), sweep.Fault("code_outlier"))
    >>> A, B, Qyy, C = found.values()
    >>> result = sweep.significance_test(5 * C[:, 0], A, B, C, Qyy, precision=0.02)
    >>> print(result["reject"].sel(test="af").item())
    True
    """
    linear = checked_model(A, B, Qyy)
    vectors = checked_rows(y, "y", len(linear.covariance))
    tests = _tests(linear, C, alpha, estimator, partial_success_rate, precision, seed)
    model, rows = tests.model, np.atleast_2d(vectors)
    floats = model.alternative.float_ambiguities(rows)
    whole = np.rint(floats)
    at_whole = (rows - whole @ linear.integer_design.T) @ model.known_estimator.T
    targets = model.alternative.decorrelation.whiten(floats - whole)
    estimates = {
        "float_estimate": at_whole + (floats - whole) @ model.shift.T,
        "resolved_estimate": at_whole + model.resolve(targets, 0, estimator),
        "partial_estimate": at_whole + model.resolve(targets, tests.left_float, estimator),
    }
    exact = {"af": squared_norms(estimates["float_estimate"], model.float_covariance)}
    if known_integers is not None:
        known = checked_integers(known_integers, (*vectors.shape[:-1], floats.shape[1]))
        exact["ak"] = squared_norms(
            at_whole + (known - whole) @ model.shift.T, model.known_covariance
        )
    judged = tests.judge(estimates["resolved_estimate"], estimates["partial_estimate"])
    results = {name: (each, special.chdtrc(len(model.shift), each)) for name, each in exact.items()}
    results |= {name: judged[name] for name in SIMULATED}

    critical = tests.critical_values()
    table = {name: (value, critical[name][0], p) for name, (value, p) in results.items()}
    result = decisions(table, "test", alpha, when_low=("ars", "combined"))
    result = result.assign(
        {name: (("sample", "parameter"), each) for name, each in estimates.items()}
    )
    result["success_rate"] = model.alternative.success_rate
    return result if vectors.ndim == 2 else result.squeeze("sample")


def resolved_density(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    Qyy: ArrayLike,
    estimates: ArrayLike,
    *,
    alpha: float = 0.05,
    estimator: IntegerEstimator = "least_squares",
    precision: float = DEFAULT_PRECISION,
    seed: int = 0,
) -> xr.Dataset:
    """The density of the ambiguity-resolved estimator of c, when c is zero (Theorem 1).

    Parameters
    ----------
    estimates
        Values of c: numbers, or rows if C has several columns.

    Returns
    -------
    The `density` at each of the `estimates`, the ARs test's `critical_value`, and whether it
    `accepts` there. The sum is over sampled integers, and `left_out_mass` estimates the probability
    of those that no sample had.

    Examples
    --------
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> found = sweep.model_matrices(sky, sweep.Model("G:L1", 0.2), sweep.Fault("code_outlier"))
    >>> A, B, Qyy, C = found.values()
    >>> data = sweep.resolved_density(A, B, C, Qyy, [0, 5], precision=0.02)
    >>> print(data["accepts"].values)
    [ True False]
    """
    tests = _tests(checked_model(A, B, Qyy), C, alpha, estimator, 0.0, precision, seed)
    q = len(tests.model.shift)
    values = checked_array(estimates, "estimates")
    points = (
        values.reshape(-1, 1) if q == 1 else np.atleast_2d(checked_rows(values, "estimates", q))
    )
    density, critical = tests.density(points), tests.critical_values()["ars"][0]
    variables = {
        "density": ("estimate", density),
        "accepts": ("estimate", density >= critical),
        "critical_value": critical,
        "left_out_mass": tests.left_out_mass,
    }
    return xr.Dataset(variables, {"estimate": points[:, 0]} if q == 1 else {})


def _tests(
    linear: LinearModel,
    C: ArrayLike,
    alpha: float,
    estimator: IntegerEstimator,
    partial_success_rate: float,
    precision: float,
    seed: int,
) -> SignificanceTests:
    check_settings([alpha], precision, "fast")
    check_significance([alpha], estimator, partial_success_rate)
    model = bias_model(linear, checked_fault_design(C, len(linear.covariance)))
    rng = stream(seed, "significance", "C")
    return SignificanceTests(
        model, [alpha], precision, estimator, partial_success_rate, rng, refinable=False
    )
