"""This module takes a float solution to a fixed one, by any estimator.

With K = Q_ba Q_aa⁻¹, the parameters for the ambiguities z are b(z) = b̂ − K (â − z). The error of
b(a), for the true integers, is independent of â. So the error of any estimator has the covariance
of b(a), and K times that of its ambiguities.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import linalg, special

from sweep.ambiguity.choice import Estimator, as_estimator
from sweep.ambiguity.estimators import whitened_fractions
from sweep.ambiguity.quality import success_rate_of
from sweep.ambiguity.rules import SAMPLES_AT_ONCE, Outcome, Rule
from sweep.ambiguity.search import checked_floats
from sweep.arrays import FloatArray
from sweep.choices import EstimatorKind
from sweep.errors import InputError
from sweep.inputs.checks import check_range
from sweep.inputs.matrices import checked_array, checked_covariance
from sweep.inputs.notes import warn
from sweep.numerics.streams import stream

_MATRIX = ("parameter", "parameter_2")
_RELIABLE = 0.99
_ROUNDING = 1e-9
# A call with the right covariance and the right integers is warned of a misfit this often.
_MISFIT_ALPHA = 0.001
_LONG_NAMES = {
    "ambiguities": "estimated ambiguities",
    "fixed": "number of integers that were fixed",
    "squared_norm": "squared norm of the float ambiguities less the estimate",
    "success_rate": "bootstrapped success rate of the ambiguities that may be fixed",
    "ratio": "statistic of the ratio test",
    "threshold": "least ratio that is accepted",
    "aperture": "width in cycles within which a conditional residual is accepted",
    "parameters": "parameters, given the estimated ambiguities",
    "covariance": "covariance of the parameters, if any integers are right",
    "mean_squared_error": "mean squared error of the parameters, with wrong integers counted",
    "mean_squared_error_se": "standard error of the mean squared error",
}


@dataclass(frozen=True, eq=False)
class _Parameters:
    """These are the real parameters of a float solution."""

    values: FloatArray
    """The shape is (sample, parameter)."""
    gain: FloatArray
    """This is their covariance with the whitened float ambiguities (parameter, n)."""
    known_covariance: FloatArray


def resolve_ambiguities(
    float_ambiguities: ArrayLike,
    covariance: ArrayLike,
    estimator: Estimator | EstimatorKind = "least_squares",
    *,
    parameters: ArrayLike | None = None,
    parameter_covariance: ArrayLike | None = None,
    cross_covariance: ArrayLike | None = None,
    samples: int = 0,
    seed: int = 0,
) -> xr.Dataset:
    """Resolve float ambiguities by any estimator, and correct the other parameters for them.

    Parameters
    ----------
    float_ambiguities
        One vector, or many along leading axes, in cycles. Many add the dimension `sample`.
    covariance
        Their covariance matrix, in cycles².
    estimator
        An `Estimator`, or the name of its kind.
    parameters, parameter_covariance, cross_covariance
        The rest of the float solution, such as a baseline: one vector for each of the ambiguities',
        its covariance, and its covariance with the ambiguities (parameter, ambiguity).
    samples
        If given, at least so many simulate the parameters' `mean_squared_error`. That counts wrong
        integers too, and is the precision to expect of a weak model.
    seed
        It seeds that simulation, and that of the ratio test's threshold.

    Returns
    -------
    The `ambiguities`, how many integers are `fixed`, the residual's `squared_norm` and the
    bootstrapped `success_rate`. Where a test rejects, none is fixed and the float values stay. The
    tests add the `ratio` and its `threshold`, or the `aperture`. With parameters, it has the fixed
    `parameters` and their `covariance`. That takes any integers as right. For the equivariant
    estimator it includes the scatter of the integer vectors that were weighed. A squared
    norm that is too large for the covariance gives a warning, which `attrs["notes"]` repeats.

    Examples
    --------
    >>> import sweep
    >>> Q = [[0.2218, 0.1349], [0.1349, 0.09]]
    >>> estimator = sweep.Estimator("ratio_test", failure_rate=0.01)
    >>> solution = sweep.resolve_ambiguities([1.4, 0.55], Q, estimator)
    >>> print(solution["ambiguities"].values, solution["fixed"].item())
    [2. 1.] 2
    """
    check_range("samples", samples, 0, 10**8, whole=True)
    rule = Rule(as_estimator(estimator), covariance, seed)
    floats = checked_floats(float_ambiguities, len(rule.basis))
    others = _checked(rule, floats, parameters, parameter_covariance, cross_covariance)
    if samples and not others:
        raise InputError("samples simulate the error of the parameters, so give those too.")
    targets = whitened_fractions(rule.decorrelation, floats)
    outcome = rule.apply(targets, gain=others.gain @ rule.basis if others else None)
    residuals = targets - outcome.estimates @ rule.basis.T
    estimates = outcome.estimates @ rule.decorrelation.inverse
    squared_norms = np.square(residuals).sum(axis=1)
    each = {
        "ambiguities": (["ambiguity"], estimates + np.rint(floats).reshape(estimates.shape)),
        "fixed": ([], outcome.accepted * (len(rule.basis) - rule.left_float)),
        "squared_norm": ([], squared_norms),
    }
    fixable = 0 if rule.kind == "equivariant" else rule.left_float
    rate = success_rate_of(rule.decorrelation.conditional_variances[fixable:])
    shared: dict[str, Any] = {"success_rate": rate}
    if rule.kind == "ratio_test":
        each["ratio"] = ([], outcome.statistics)
        shared["threshold"] = rule.threshold
    if rule.kind == "aperture_bootstrapping":
        shared["aperture"] = rule.aperture
    notes = _misfit(rule, squared_norms, len(rule.basis) - fixable)
    warn(notes)
    if others:
        each["parameters"] = (["parameter"], others.values - residuals @ others.gain.T)
        each["covariance"] = (list(_MATRIX), _covariance(rule, outcome, others))
        if samples:
            shared |= _mean_squared_error(rule, others, int(samples), seed)
        elif rate < _RELIABLE and outcome.accepted.any() and outcome.statistics is None:
            notes.append(
                f"The covariance takes the integers as right, but their success rate is {rate:.1%}."
            )
    return _dataset(each, shared, floats.shape[:-1]).assign_attrs(estimator=rule.kind, notes=notes)


def _misfit(rule: Rule, squared_norms: FloatArray, degrees: int) -> list[str]:
    """Return a warning if the float ambiguities lie further off than their covariance allows.

    The squared norm to the true integers is chi-square distributed, and that to the nearest is no
    larger. A ratio test cannot see a misfit, as the F-ratio does not depend on the scale.
    """
    if not (degrees and squared_norms.size):
        return []
    limit = special.chdtri(degrees, _MISFIT_ALPHA / squared_norms.size)
    count = int((squared_norms > limit).sum())
    if not count:
        return []
    which = f" in {count:,} of {squared_norms.size:,} vectors" * (squared_norms.size > 1)
    causes = "The covariance may be too small, or the float ambiguities biased"
    if rule.kind not in ("least_squares", "ratio_test", "partial", "equivariant"):
        causes += ", or this estimator may have missed the nearest integers"
    return [
        f"The covariance does not fit the float ambiguities{which}: the squared norm reaches "
        f"{squared_norms.max():,.1f}, but should stay under {limit:.1f} with {degrees} of them. "
        f"{causes}. Do not rely on the success rate or the failure rate."
    ]


def _checked(rule: Rule, floats: FloatArray, *given: ArrayLike | None) -> _Parameters | None:
    present = [each for each in given if each is not None]
    if not present:
        return None
    if len(present) < len(given):
        raise InputError("parameters, parameter_covariance and cross_covariance go together.")
    values = checked_array(present[0], "parameters")
    covariance = checked_covariance(present[1], "parameter_covariance")
    cross = checked_array(present[2], "cross_covariance")
    shapes = {
        "parameters": (values, (*floats.shape[:-1], len(covariance))),
        "cross_covariance": (cross, (len(covariance), len(rule.basis))),
    }
    for name, (array, shape) in shapes.items():
        if array.shape != shape:
            hint = " Transpose it." if array.shape == shape[::-1] else ""
            raise InputError(f"{name} has shape {array.shape}, but needs {shape}.{hint}")
    gain = rule.decorrelation.whiten(cross)
    known = covariance - gain @ gain.T
    if linalg.eigvalsh(known, covariance).min() < -_ROUNDING:
        raise InputError(
            "the three covariances are not of one solution: with the ambiguities known, a "
            "variance is negative. Is cross_covariance (parameter, ambiguity), and in cycles?"
        )
    return _Parameters(values.reshape(-1, len(covariance)), gain, known)


def _covariance(rule: Rule, outcome: Outcome, others: _Parameters) -> FloatArray:
    """Return each sample's covariance of the parameters, to which unfixed ambiguities add."""
    added = outcome.covariance
    if added is None:
        gain, head = others.gain, others.gain[:, : rule.left_float]
        added = np.where(outcome.accepted[:, None, None], head @ head.T, gain @ gain.T)
    return others.known_covariance + added


def _mean_squared_error(rule: Rule, others: _Parameters, samples: int, seed: int) -> dict[str, Any]:
    batches = -(-samples // SAMPLES_AT_ONCE)
    count = batches * SAMPLES_AT_ONCE
    rule.check_effort(count, "the mean squared error", "Ask for fewer samples.")
    mean = np.zeros_like(others.known_covariance)
    mean_square = np.zeros_like(mean)
    for outcome in itertools.islice(rule.simulate(stream(seed, "errors")), batches):
        errors = outcome.estimates @ (others.gain @ rule.basis).T
        mean += errors.T @ errors / count
        mean_square += np.square(errors).T @ np.square(errors) / count
    # The variance allows for one more sample, which might have been fixed to a neighbour.
    unseen = np.abs(others.gain @ rule.basis).max(axis=1) / np.sqrt(count)
    variance = np.maximum(mean_square - mean**2, 0) / count + np.outer(unseen, unseen) ** 2
    return {
        "mean_squared_error": (_MATRIX, others.known_covariance + mean),
        "mean_squared_error_se": (_MATRIX, np.sqrt(variance)),
    }


def _dataset(each: dict[str, Any], shared: dict[str, Any], leading: tuple[int, ...]) -> xr.Dataset:
    dims = ["sample"] if len(leading) == 1 else [f"sample_{i + 1}" for i in range(len(leading))]
    variables = {
        name: (dims + own, values.reshape((*leading, *values.shape[1:])))
        for name, (own, values) in each.items()
    }
    result = xr.Dataset(variables | shared)
    for name, array in result.items():
        array.attrs["long_name"] = _LONG_NAMES[str(name)]
    return result
