"""This module applies the detectors to observations (Yin et al. 2025, eqs. 15 to 21)."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE, IntegerEstimator, resolve
from sweep.ambiguity.search import checked_floats, nearest_integers
from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.checks import check_range
from sweep.inputs.matrices import checked_rows
from sweep.inputs.notes import no_effect, warn
from sweep.model.design import checked_any_model, checked_fault_design, checked_model
from sweep.numerics.streams import stream
from sweep.validation.alternatives import column_names, identify
from sweep.validation.detectors import (
    DEFAULT_PRECISION,
    RESOLVED,
    USUAL_DETECTORS,
    WITHOUT_PAR,
    WITHOUT_RESOLVED,
    check_estimator,
    check_settings,
    checked_integers,
    chosen_detectors,
    resolved_models,
)
from sweep.validation.fast.critical import NullDistribution, null_distribution
from sweep.validation.whitened import WhitenedModel, whiten

# Far in the tail, p-values come from further samples aimed at these levels, to within this share.
_TAIL_LEVELS = (1e-6, 1e-14)
# Another estimator's tail is made of rare wrong integers, which wider samples do not find.
_NEARER_TAIL_LEVELS = (1e-4,)
_TAIL_ERROR = 0.1


def detect(
    y: ArrayLike,
    A: ArrayLike,
    B: ArrayLike,
    Qyy: ArrayLike,
    alpha: float = 0.01,
    *,
    known_integers: ArrayLike | None = None,
    precision: float = DEFAULT_PRECISION,
    seed: int = 0,
    detectors: str | Sequence[str] | None = None,
    partial_success_rate: float = PARTIAL_SUCCESS_RATE,
    C: ArrayLike | None = None,
    alternatives: ArrayLike | None = None,
    estimator: IntegerEstimator = "least_squares",
) -> xr.Dataset:
    """Test observations against the model E(y) = Aa + Bb, D(y) = Qyy, with integer a.

    With C, each detector that rejects also says why, and treats the ambiguities under each
    alternative as it does in its test. `alternative_statistic` is the residual that each leaves.
    `most_likely` names the best, or is "". `identified` marks it and those that it cannot be told
    from, `bias` estimates its columns, and `explained` says whether it then fits at level α.

    Parameters
    ----------
    y
        One vector of observations, or one in each row. Rows add the dimension `sample`, and share
        the work on the critical value.
    known_integers
        The true ambiguities: one vector, or one for each row of y.
    precision
        The AR critical value is simulated as precisely as a power of this precision needs.
    detectors
        Choose from "af", "ar", "par" and "ak", which needs the known integers. By default "af" and
        "ar", and "ak" if the integers are known.
    partial_success_rate
        "par" fixes as many ambiguities as keep to this success rate.
    C
        A column for each fault that may be the cause. With it, A may be empty.
    alternatives
        A name for each column of C; by default "C1", "C2" and so on. Columns of the same name are
        one alternative of several dimensions.
    estimator
        "ar" and "par" resolve by "least_squares", or by "bootstrapping" or "rounding" after
        decorrelation. With those two, a p-value under about 1e-4 is only an upper bound.

    Returns
    -------
    The `statistic`, `critical_value`, `p_value` and decision (`reject`) along `detector`, and the
    `float_ambiguities` and their `success_rate`. With "ar" it also has the `fixed_integers` of the
    estimator, and with "par" how many ambiguities are `partly_fixed`.

    Examples
    --------
    >>> import numpy as np
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> found = sweep.model_matrices(sky, sweep.Model("G:L1", 0.2), sweep.Fault("code_outlier"))
    >>> A, B, Qyy, C = found.values()
    >>> y = A @ np.arange(A.shape[1]) + 20 * C[:, 0]
    >>> print(sweep.detect(y, A, B, Qyy)["reject"].values)
    [ True  True]
    """
    check_settings([alpha], precision, "fast")
    check_estimator([alpha], estimator)
    if C is not None and estimator != "least_squares":
        raise InputError(
            "identification resolves by least squares, so it takes no other estimator."
        )
    if C is None and alternatives is not None:
        raise InputError("alternatives names the columns of C, so give C too.")
    linear = checked_model(A, B, Qyy) if C is None else checked_any_model(A, B, Qyy)
    model = whiten(linear, estimator)
    if not model.ambiguities:
        detectors = _without_integers(detectors, known_integers is not None)
    names = _names(detectors, known_integers is not None, partial_success_rate)
    if not set(RESOLVED).intersection(names):
        warn(no_effect(WITHOUT_RESOLVED, detect, estimator=estimator))
    vectors = checked_rows(y, "y", len(model.whitener))
    n, r = model.ambiguities, model.redundancy
    rows = np.atleast_2d(vectors)
    floats = checked_floats(model.float_ambiguities(rows), n)
    float_statistic = np.square(model.float_residual(rows)).sum(axis=-1)
    float_test = _chi_square_test(float_statistic, r, alpha)
    tests = {"af": float_test} if "af" in names else {}
    cases = {"af": (model.all_float(), rows)}
    found: dict[str, object] = {"float_ambiguities": (("sample", "ambiguity"), floats)}
    for name, resolved in resolved_models(model, names, partial_success_rate).items():
        cases[name] = (resolved, rows)
        if name == "par":
            found["partly_fixed"] = resolved.ambiguities
            targets = resolved.decorrelation.whiten(floats - np.rint(floats))
            if not resolved.ambiguities:
                tests[name] = float_test
                continue
            distance = resolved.squared_distances(targets)
        elif estimator != "least_squares":
            integers = resolve(floats, model.decorrelation, estimator)
            found["fixed_integers"] = (("sample", "ambiguity"), integers)
            distance = np.square(model.decorrelation.whiten(floats - integers)).sum(axis=-1)
        else:
            fixed = nearest_integers(model.decorrelation, floats)
            found["fixed_integers"] = (("sample", "ambiguity"), fixed.integers[:, 0])
            distance = fixed.squared_norms[:, 0]
        statistic = float_statistic + distance
        null = null_distribution(resolved, alpha, precision, stream(seed, alpha, 0))
        p_values = _p_values(resolved, null, statistic, alpha, seed)
        tests[name] = (statistic, null.critical_value.value, p_values)
    if known_integers is not None and "ak" in names:
        known = checked_integers(known_integers, (*vectors.shape[:-1], n))
        distance = np.square(model.decorrelation.whiten(floats - known)).sum(axis=-1)
        tests["ak"] = _chi_square_test(float_statistic + distance, r + n, alpha)
        cases["ak"] = (model, rows - known @ linear.integer_design.T)

    result = decisions(tests, "detector", alpha).assign(
        found | {"success_rate": model.success_rate}
    )
    if C is not None:
        faults = checked_fault_design(C, len(model.whitener))
        columns = column_names(alternatives, faults.shape[1])
        result = result.assign(identify({k: cases[k] for k in tests}, faults, columns, result))
    return result if vectors.ndim == 2 else result.squeeze("sample")


def _without_integers(detectors: str | Sequence[str] | None, integers_known: bool) -> str:
    if integers_known or (detectors is not None and chosen_detectors(detectors) != ("af",)):
        raise InputError("A is empty, so there are no integers, and the only detector is af.")
    return "af"


def _names(
    detectors: str | Sequence[str] | None, integers_known: bool, partial_success_rate: float
) -> Sequence[str]:
    check_range("partial_success_rate", partial_success_rate, 0, 1)
    names = chosen_detectors(USUAL_DETECTORS if detectors is None else detectors)
    if detectors is not None and "ak" in names and not integers_known:
        raise InputError("the detector ak needs the known integers.")
    if integers_known and "ak" not in names:
        warn(["known_integers has no effect without the detector ak."])
    if "par" not in names:
        warn(no_effect(WITHOUT_PAR, detect, partial_success_rate=partial_success_rate))
    return names


def decisions(
    tests: Mapping[str, tuple[FloatArray, float, FloatArray]],
    dim: str,
    alpha: float,
    when_low: Collection[str] = (),
) -> xr.Dataset:
    """Tabulate each test's statistics, critical value and p-values, with its decisions.

    The tests named in `when_low` reject under their critical value, and the others above it.
    """
    statistic, critical, p_value = (
        np.stack(each, -1) for each in zip(*tests.values(), strict=True)
    )
    reject = np.where(
        [name in when_low for name in tests], statistic < critical, statistic > critical
    )
    variables = {
        "statistic": (("sample", dim), statistic),
        "critical_value": (dim, critical),
        "p_value": (("sample", dim), p_value),
        "reject": (("sample", dim), reject),
    }
    return xr.Dataset(variables, {dim: list(tests), "alpha": alpha})


def _chi_square_test(
    statistic: FloatArray, degrees: int, alpha: float
) -> tuple[FloatArray, float, FloatArray]:
    return statistic, special.chdtri(degrees, alpha), special.chdtrc(degrees, statistic)


def _p_values(
    model: WhitenedModel, null: NullDistribution, statistics: FloatArray, alpha: float, seed: int
) -> FloatArray:
    """Return the AR p-values, with further simulations for statistics that lie far in the tail."""
    p_values = null.tail(statistics)
    levels = _TAIL_LEVELS if model.estimator == "least_squares" else _NEARER_TAIL_LEVELS
    for level in (level for level in levels if level < alpha):
        beyond = statistics > null.ceiling
        if beyond.any():
            at_most = null.tail(np.array(null.ceiling))
            null = NullDistribution(model, level, _TAIL_ERROR * level, stream(seed, level))
            p_values = np.where(beyond, np.minimum(null.tail(statistics), at_most), p_values)
    return p_values
