"""Results against the key in which the models differ."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sweep.report.swept import SweptKey

_LABELS = {
    "baseline_km": "Baseline length (km)",
    "sigma_code_m": "Sigma of the code (m)",
    "sigma_ionosphere_m": "Sigma of the ionosphere (m)",
    "sigma_troposphere_m": "Sigma of the troposphere (m)",
    "mask_deg": "Elevation mask (°)",
    "interval_s": "Time between epochs (s)",
    "epochs": "Epochs",
}


def key_label(key: SweptKey) -> str:
    return _LABELS.get(key.name, key.name)


def draw_against_key(
    key: SweptKey, family: str, by_model: pd.Series, ax: Axes, line: Mapping[str, Any], row: int
) -> None:
    """One line. An infinite result is a triangle above the axes, in a row of its own.

    If the key is infinite or unset in some model, its values are spaced evenly.
    """
    models = key.families[family]
    every = {value for each in key.families.values() for value in each.values()}
    numbers = sorted(value for value in every if value is not None)
    if None in every or math.inf in every:
        order = [*numbers, *[None] * (None in every)]
        ax.set_xticks(range(len(order)), [_tick(value) for value in order])
        places = np.array([order.index(value) for value in models.values()])
    else:
        places = np.array(list(models.values()))
        if all(isinstance(value, int) for value in numbers):
            ax.locator_params(axis="x", integer=True)
    values = by_model.reindex(list(models)).to_numpy(float)
    never = np.isinf(values)
    ax.plot(places, np.where(never, np.nan, values), **{"marker": "o", "ms": 3, "lw": 1.2, **line})
    ax.update_datalim(np.column_stack([places, places]), updatey=False)
    if never.any():
        heights = np.full(never.sum(), 1.02 + 0.035 * row)
        above: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(places[never], heights, "^", ms=4, color=line["color"], **above)


def _tick(value: float | None) -> str:
    return "not set" if value is None else "∞" if value == math.inf else f"{value:g}"
