"""The numbers that findings are made of."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from sweep.arrays import FloatArray

Finding = tuple[str, str]
"""A subject, which may be empty, and what is said of it."""


def metres(value: float) -> str:
    return "infinite" if np.isinf(value) else f"{float(f'{value:.3g}'):g} m"


def known(values: xr.DataArray) -> FloatArray:
    flat: FloatArray = values.to_numpy().astype(float).ravel()
    return flat[~np.isnan(flat)]


def median(values: xr.DataArray) -> float:
    flat = known(values)
    return float(np.median(flat)) if flat.size else np.nan


def by_model(values: xr.DataArray, what: str, say: Callable[[float], str] = metres) -> str:
    """The two models with the smallest and largest median, if those differ."""
    medians = {str(each["model"].item()): median(each) for each in values}
    ranked = sorted((value, name) for name, value in medians.items() if not np.isnan(value))
    if not ranked or say(ranked[0][0]) == say(ranked[-1][0]):
        return ""
    low, high = (f"{say(value)} ({name})" for value, name in (ranked[0], ranked[-1]))
    return f" By model, {what} runs from {low} to {high}."
