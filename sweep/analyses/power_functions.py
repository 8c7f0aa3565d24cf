"""Power functions for one sky or one set of matrices, outside any study."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE, IntegerEstimator
from sweep.analyses.one_sky import OneSkyResult, PowerAnalysis, PowerRequest
from sweep.model.actual import ActualLike
from sweep.model.faults import Fault
from sweep.model.observations import Model
from sweep.validation.detectors import DEFAULT_PRECISION, USUAL_DETECTORS, Method


def power_functions(
    sky: pd.DataFrame,
    model: Model,
    fault: Fault | Sequence[Fault],
    sizes: Any,
    *,
    analysis: PowerAnalysis = "detection",
    alpha: ArrayLike = 0.01,
    precision: float = DEFAULT_PRECISION,
    method: Method = "fast",
    estimator: IntegerEstimator = "least_squares",
    partial_success_rate: float = PARTIAL_SUCCESS_RATE,
    seed: int = 0,
    detectors: str | Sequence[str] = USUAL_DETECTORS,
    actual: ActualLike = None,
) -> xr.Dataset:
    """The power of the detectors, or of the significance tests, against the size of a fault.

    Parameters
    ----------
    sky
        A table from `sky_at` or `read_sky`.
    fault
        One fault, or a list to join into one of several dimensions (`size_1_m`, `size_2_m`, ...).
    sizes
        Numbers in metres, or text such as "0:6:31" or "3 cm". For joined faults, a list of these.
    alpha
        The level of significance, or several.
    precision
        The largest standard error of `ar`. For significance tests, the target for the root mean
        square of the errors where the power is 0.1 to 0.9.
    method
        For detection, "paper" follows the steps of Yin et al. (2025), and is far slower.
    estimator
        The integer estimator of the resolved detectors and tests: "least_squares", "bootstrapping"
        or "rounding", the last two on the decorrelated ambiguities.
    partial_success_rate
        The success rate that partial fixing keeps, in the detector "par" and significance tests.
    detectors
        For detection: any of "af", "ak", "ar" and "par", the partial detector. That adds `par`,
        `par_se`, its `par_critical_value` and how many ambiguities are `partly_fixed`.
    actual
        For detection: what really holds, while the estimators and critical values stay the model's.
        It is a `Model`, or a dictionary of the keys that differ. That may also have `noise_factor`,
        which multiplies every sigma, and `tail_degrees`, for noise of Student's t. The powers at
        size 0 are then the real false-alarm rates. The `success_rate` stays the model's, and the
        `actual_success_rate` is the estimator's real one with no fault.

    Returns
    -------
    For detection, `af`, `ak`, `ar` and `ar_se` along `size_m`. For significance, `af`, `ak`, `arn`,
    `ars`, `parn` and `combined`, the last four with their `_se`. Both have the `success_rate`,
    `adop` and `critical_value`. Several α add the dimension `alpha`, and a fault on "each"
    satellite adds `satellite`. With a study's seed and settings, the numbers are that study's for
    the same sky. `attrs["notes"]` say what was assumed, and if a fault is absorbed.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> fault = sweep.Fault("code_outlier")
    >>> curves = sweep.power_functions(sky, sweep.Model("G:L1", 0.2), fault, "0:10:11")
    >>> print(curves["af"].sel(size_m=[0, 5, 10]).values.round(2))
    [0.01 0.62 1.  ]
    """
    request = PowerRequest(
        analysis, alpha, precision, method, estimator, partial_success_rate, detectors, seed, actual
    )
    return as_dataset(request.for_sky(sky, model, fault, sizes))


def matrix_power_functions(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    Qyy: ArrayLike,
    sizes: Any,
    *,
    analysis: PowerAnalysis = "detection",
    alpha: ArrayLike = 0.01,
    precision: float = DEFAULT_PRECISION,
    method: Method = "fast",
    estimator: IntegerEstimator = "least_squares",
    partial_success_rate: float = PARTIAL_SUCCESS_RATE,
    seed: int = 0,
    detectors: str | Sequence[str] = USUAL_DETECTORS,
) -> xr.Dataset:
    """The power functions of any model E(y) = Aa + Bb + Cc with integer a and D(y) = Qyy.

    Parameters
    ----------
    C
        A vector, or a matrix with a column for each dimension of the fault.
    sizes
        Values of c. If C has several columns, a list with the values for each.

    Returns
    -------
    The same as `power_functions` returns.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> found = sweep.model_matrices(sky, sweep.Model("G:L1", 0.2), sweep.Fault("code_outlier"))
    >>> A, B, Qyy, C = found.values()
    >>> curves = sweep.matrix_power_functions(A, B, C, Qyy, [0, 1, 2])
    >>> print(curves["af"].values.round(2))
    [0.01 0.02 0.05]
    """
    request = PowerRequest(
        analysis, alpha, precision, method, estimator, partial_success_rate, detectors, seed
    )
    return as_dataset(request.for_matrices(A, B, C, Qyy, sizes))


def as_dataset(result: OneSkyResult) -> xr.Dataset:
    variables = {
        name: (array.dims, array.values, {"long_name": array.long_name, "units": array.units})
        for name, array in result.arrays.items()
    }
    return xr.Dataset(variables, result.labels, result.attrs).squeeze(result.single)
