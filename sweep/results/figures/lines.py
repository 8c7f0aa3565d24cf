"""Results against one dimension, with a line for each result and each label of the others.

Results against the key in which the models differ.
"""

import itertools
import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from sweep.errors import InputError
from sweep.results.figures import style
from sweep.results.selection import label_text
from sweep.results.variants import SweptKey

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


_MOST_LINES = 12
_MOST_MARKERS = 15
_MOST_NAMES = 30
_UNITS = {"1": "", "degree": "°"}


def named(coordinate: xr.DataArray, label: Any) -> str:
    """Such as "mask 10°". A name speaks for itself, and a study's only model has none."""
    text = label_text(label)
    if coordinate.dtype.kind == "M":
        return f"{text} GPS time"
    if coordinate.name == "practice" and text in style.PRACTICE_LINES:
        return str(style.PRACTICE_LINES[text]["label"])
    if coordinate.dtype.kind not in "biuf":
        return text.removeprefix("model").strip() if text.split(" ")[0] == "model" else text
    units = coordinate.attrs.get("units", "1")
    name = str(coordinate.name)
    name = name if units == "1" else name.removesuffix(f"_{units}").removesuffix("_deg")
    return f"{name.replace('_', ' ')} {text}{_UNITS.get(units, f' {units}')}"


def check_lines(data: xr.Dataset, against: str) -> None:
    """Refuses more than a reader can tell apart."""
    others = {dim: size for dim, size in data.sizes.items() if dim != against}
    count = len(data) * math.prod(others.values())
    if count > _MOST_LINES:
        factors = [f"{size} {dim}" for dim, size in ({"results": len(data)} | others).items()]
        raise InputError(
            f"{' × '.join(factors)} are {count:,} lines, and a plot takes {_MOST_LINES}. "
            "Name fewer results, or select along these dimensions."
        )
    if data[against].dtype.kind not in "iufM" and data.sizes[against] > _MOST_NAMES:
        raise InputError(f"a plot takes {_MOST_NAMES} names of {against}. Select some.")


def draw_lines(data: xr.Dataset, against: str, is_risk: bool, ax: Axes, letters: int) -> list[str]:
    """Returns what the title must add. Risks get a logarithmic axis."""
    has_order = data[against].dtype.kind in "iufM"
    data = data.sortby(against) if has_order else data
    key = _key(data[against])
    others = [dim for dim in data.dims if dim != against]
    points = list(itertools.product(*(range(data.sizes[dim]) for dim in others)))
    values = data.to_dataarray("result ").to_numpy()
    is_log = is_risk and bool((values > 0).any())
    infinite_rows = 0
    for (index, name), (number, point) in itertools.product(enumerate(data), enumerate(points)):
        line = data[name].isel(dict(zip(others, point, strict=True)))
        labels = {dim: data.get_index(dim)[i] for dim, i in zip(others, point, strict=True)}
        words = [named(data[dim], label) for dim, label in labels.items()]
        if len(data) > 1:
            look = _look_of(str(name)) or style.series_line(index) | {"label": str(name)}
            look |= {"marker": style.series(number if others else index)["marker"]}
            words.insert(0, look["label"])
        elif others == ["practice"] or not others:
            look = _look_of(labels.get("practice", str(name))) or style.series_line(number)
        else:
            look = style.series_line(number)
        look["label"] = textwrap.fill(style.legend_label(", ".join(words) or "model"), letters - 5)
        shown = line.where(line > 0) if is_log else line
        look["markevery"] = _marked(np.isfinite(shown.to_numpy()))
        if not has_order:
            look |= {"linestyle": "", "markevery": None}
        draw_against_key(key, "", pd.Series(shown, list(key.families[""])), ax, look, infinite_rows)
        infinite_rows += bool(np.isinf(line).any())
    _label_axis(data[against], key, ax)
    if len(data) * len(points) > 1:
        _legend(ax, letters)
    notes = ["Triangles on top mark infinite values."] * (infinite_rows > 0)
    if is_log:
        ax.set_yscale("log")
        zeros = int((values <= 0).sum())
        notes += [f"Values of 0, which are not drawn: {zeros:,}."] * (zeros > 0)
    return notes


def _key(coordinate: xr.DataArray) -> SweptKey:
    """Where each label lies. Names are spaced evenly."""
    kind = coordinate.dtype.kind
    places = coordinate.to_numpy() if kind in "iufM" else np.arange(coordinate.size)
    numbers = (dates.date2num(places) if kind == "M" else places).tolist()
    return SweptKey(str(coordinate.name), {"": {str(i): x for i, x in enumerate(numbers)}})


def _look_of(name: str) -> dict[str, Any] | None:
    """That of the practice or detector which the result is of, if any."""
    if name in style.PRACTICE_LINES:
        return dict(style.PRACTICE_LINES[name])
    detector = name.removesuffix("_detectable_m").removesuffix("_mdb_m")
    if detector in style.DETECTOR_COLOURS:
        return style.detector_line(detector)
    if (first := name.partition("_")[0]) in style.DETECTOR_COLOURS:
        return style.detector_line(first, name) | {"linestyle": "-."}
    return None


def _marked(is_drawn: Any) -> list[bool]:
    """A few points of a long line, and each that has no neighbour to be joined to."""
    padded = np.pad(is_drawn, 1)
    step = math.ceil(len(is_drawn) / _MOST_MARKERS)
    is_alone = ~(padded[:-2] | padded[2:])
    return [bool(index % step == 0 or alone) for index, alone in enumerate(is_alone)]


def _label_axis(coordinate: xr.DataArray, key: SweptKey, ax: Axes) -> None:
    known = key_label(key)
    style.finish(ax, style.axis_label(coordinate) if known == key.name else known, "")
    if coordinate.dtype.kind == "M":
        style.time_axis(ax, 6)
        if coordinate.size == 1:  # Matplotlib would spread one moment over years.
            middle = dates.date2num(coordinate.to_numpy()[0])
            ax.set_xlim(middle - 1 / 24, middle + 1 / 24)
    elif coordinate.dtype.kind not in "iuf":
        names = [textwrap.fill(style.literal(each), 24) for each in coordinate.to_numpy().tolist()]
        ax.set_xticks(range(len(names)), names, rotation=90 * (sum(map(len, names)) > 30))
        ax.set_xlim(-0.5, len(names) - 0.5)


def _legend(ax: Axes, letters: int) -> None:
    """Under the axis and its labels, where it hides nothing."""
    axis = ax.xaxis.get_tightbbox() or ax.bbox
    inches = (ax.bbox.y0 - axis.y0) / ax.figure.dpi + 0.05
    longest = max(map(len, ax.get_legend_handles_labels()[1]))
    ax.legend(
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans),
        ncols=max(letters // (longest + 8), 1),
        borderaxespad=0,
        borderpad=0,
        columnspacing=1,
        handlelength=2.8,
    )
