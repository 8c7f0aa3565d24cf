"""This module makes a labelled dataset of an estimate, and the `[model]` table of a study."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sweep.arrays import FloatArray
from sweep.model.observations import Model
from sweep.noise import likelihood
from sweep.noise.lasting import Parts, one_correlation_serves
from sweep.noise.preparing import Prepared
from sweep.noise.residuals import ELEVATIONS_DEG, Residuals, autocorrelation
from sweep.noise.series import Session
from sweep.noise.uncertainty import Estimate, determined
from sweep.sky.signals import format_signals

_MOST_LAGS = 300
_SERIES = ("signal", "kind")
_TERMS = {"weight_a0": "1", "weight_a1": "1", "weight_e0_deg": "deg"}

Variables = dict[str, tuple[Any, ...]]


def dataset(
    estimate: Estimate,
    parts: Sequence[Parts],
    residuals: Sequence[Residuals],
    prepared: Prepared,
    session: Session,
) -> xr.Dataset:
    lags = min(len(session.seconds) // 3, _MOST_LAGS)
    seen = [autocorrelation([(each.series, each.standardised)], lags) for each in residuals]
    variables = _estimates(estimate, parts) | _law(estimate) | _counts(residuals, prepared)
    variables |= _lasting_and_tails(parts)
    variables["residual_rms_m"] = _series_variable(
        [each.by_elevation_m() for each in residuals],
        "root mean square of the residuals, as of one receiver",
        "m",
        "elevation_deg",
    )
    variables["residual_correlation"] = _series_variable(
        seen, "autocorrelation of the residuals", "1", "lag_s"
    )
    coordinates = {
        "signal": [each.series.signal for each in residuals[::2]],
        "kind": ["code", "phase"],
        "law": list(estimate.excess_deviances),
        "elevation_deg": ("elevation_deg", ELEVATIONS_DEG, _labels("elevation", "deg")),
        "lag_s": ("lag_s", session.interval_s * np.arange(lags + 1), _labels("lag", "s")),
    }
    return xr.Dataset(variables, coordinates)


def _estimates(estimate: Estimate, parts: Sequence[Parts]) -> Variables:
    values, errors = estimate.values, estimate.errors
    known = np.where(determined(estimate), 1, np.nan)
    sigmas_m = estimate.fit.sigmas_m * known
    if not one_correlation_serves(parts):
        sigmas_m *= np.ravel([each.factors for each in parts], order="F")
    unbounded = np.where(estimate.bounded, values.unbounded_correlations, np.nan)
    each, each_error = _correlation(unbounded, errors.unbounded_correlations)
    common, common_error = _correlation(values.common_correlation, errors.common_correlation)
    return {
        "sigma_m": _series_variable(
            sigmas_m, "sigma of one undifferenced observation at g(E) = 1", "m"
        ),
        "sigma_m_se": _series_variable(sigmas_m * errors.log_sigmas, "its standard error", "m"),
        "time_correlation": _series_variable(each, "correlation between neighbouring epochs"),
        "time_correlation_se": _series_variable(each_error, "its standard error"),
        "common_correlation": ((), common[0], _labels("the mean correlation of all series")),
        "common_correlation_se": ((), common_error[0], _labels("its standard error")),
    }


def _lasting_and_tails(parts: Sequence[Parts]) -> Variables:
    fields = {
        "lasting_share": ("share", "share of the variance that lasts", "1"),
        "lasting_time_s": ("time_s", "correlation time of the lasting part", "s"),
        "kurtosis": ("kurtosis", "kurtosis of the noise without its outliers", "1"),
        "tail_degrees": ("degrees", "Student's degrees of freedom, if the tails are heavy", "1"),
    }
    variables: Variables = {}
    for name, (field, meaning, units) in fields.items():
        errors = [getattr(each, f"{field}_se") for each in parts]
        values = np.where(np.isnan(errors), np.nan, [getattr(each, field) for each in parts])
        variables[name] = ("kind", values, _labels(meaning, units))
        variables[f"{name}_se"] = ("kind", errors, _labels("its standard error", units))
    return variables


def _correlation(unbounded: FloatArray, errors: FloatArray) -> tuple[FloatArray, FloatArray]:
    correlations = likelihood.correlations_of(unbounded)
    return correlations, (1 - correlations**2) * errors


def _law(estimate: Estimate) -> Variables:
    growth = estimate.fit.growth(ELEVATIONS_DEG)
    errors = growth * estimate.errors.log_growth
    excess = list(estimate.excess_deviances.values())
    variables: Variables = {
        "growth": ("elevation_deg", growth, _labels("g(E), the factor on each sigma")),
        "growth_se": ("elevation_deg", errors, _labels("its standard error")),
        "excess_deviance": ("law", excess, _labels("−2 ln L, less that of the chosen law")),
    }
    if estimate.fit.law == "exponential":
        terms = np.exp(estimate.values.log_terms)
        for name, term, error in zip(_TERMS, terms, estimate.errors.log_terms, strict=True):
            variables[name] = ((), term, _labels("of a0 + a1 exp(−E / E0)", _TERMS[name]))
            variables[f"{name}_se"] = (
                (),
                term * error,
                _labels("its standard error", _TERMS[name]),
            )
    return variables


def _counts(residuals: Sequence[Residuals], prepared: Prepared) -> Variables:
    series = [each.series for each in residuals]
    counts = {
        "satellites": ("satellites used", [len(set(each.satellites)) for each in series]),
        "observations": ("differences between the receivers used", [len(each) for each in series]),
        "left_out": (
            "outliers, and differences in arcs that are too short",
            [prepared.offered[each.name] - len(each) for each in series],
        ),
        "jumps": ("jumps that ended an arc", [prepared.jumps[each.name] for each in series]),
        "floating": (
            "differences whose ambiguity is not fixed",
            [each.floating.sum() for each in series],
        ),
    }
    return {name: _series_variable(values, meaning) for name, (meaning, values) in counts.items()}


def _series_variable(
    values: ArrayLike, meaning: str, units: str = "1", *more: str
) -> tuple[Any, ...]:
    """Series come in pairs: a signal's code, and then its phase."""
    array = np.asarray(values)
    return (*_SERIES, *more), array.reshape(-1, 2, *array.shape[1:]), _labels(meaning, units)


def _labels(meaning: str, units: str = "1") -> dict[str, str]:
    return {"long_name": meaning, "units": units}


def model_table(noise: xr.Dataset, parts: Sequence[Parts]) -> str:
    """Return TOML for the signals whose code and phase are both determined, or "" if none is."""
    sigmas_m = noise["sigma_m"].dropna("signal")
    names = sigmas_m["signal"].to_numpy().tolist()
    if not names:
        return ""
    code_m, phase_m = sigmas_m.transpose("kind", "signal").to_numpy()
    keys: dict[str, Any] = {
        "signals": _tracked(names),
        "sigma_code_m": _rounded(code_m[0]),
        "phase_to_code_ratio": _rounded(min(phase_m[0] / code_m[0], 1)),
        "signal_sigma_code_m": dict(zip(names, map(_rounded, code_m), strict=True)),
        "signal_sigma_phase_m": dict(zip(names, map(_rounded, phase_m), strict=True)),
        "elevation_law": noise.attrs["elevation_law"],
        **{name: _rounded(noise[name]) for name in _TERMS if name in noise},
        "interval_s": noise.attrs["interval_s"],
        "time_correlation": round(float(noise["common_correlation"]), 4),
    }
    if not one_correlation_serves(parts):
        keys["time_correlation"] = 0.0
        for kind, part in zip(("code", "phase"), parts, strict=True):
            if part.share:
                keys[f"{kind}_lasting_share"] = _rounded(part.share)
                keys[f"{kind}_time_s"] = _rounded(part.time_s)
    Model(**keys)  # This refuses what a study would.
    text = "[model]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items())
    if heavy := [each.degrees for each in parts if not np.isnan(each.degrees)]:
        text += (
            "\n# The tails are heavy. Remove this table for an analysis that refuses it.\n"
            f"[actual]\ntail_degrees = {min(heavy):.1f}\n"
        )
    return text


def _tracked(names: list[str]) -> str:
    systems: dict[str, tuple[str, ...]] = defaultdict(tuple)
    for system, signal in (name.split(":") for name in names):
        systems[system] += (signal,)
    return format_signals(systems.items())


def _rounded(value: Any) -> float:
    return float(f"{float(value):.4g}")


def _toml(value: Any) -> str:
    """tomli-w would write sub-tables, which capture the keys that a user adds below."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f'"{name}" = {each}' for name, each in value.items()) + " }"
    return json.dumps(value)
