"""This module names a report's figures, lays out their panels, and says what they leave out."""

import io
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.inputs.notes import some_of
from sweep.results.figures import style
from sweep.results.overview import Overview, SiteCurves, SweptKey


@dataclass(frozen=True)
class ReportFigure:
    """A report's figure is drawn only when it is rendered."""

    name: str
    caption: str
    draw: Callable[[Figure], None]
    blank: str = ""
    """The page prints this in place of a figure that would be empty or the same everywhere."""

    def render(self, file_format: str) -> bytes:
        """Return the figure as "png", "pdf" or "svg". The same store gives the same bytes."""
        figure, content = Figure(layout="constrained"), io.BytesIO()
        undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(file_format)
        with matplotlib.rc_context(style.RC), warnings.catch_warnings():
            if file_format == "svg":  # The viewer's fonts draw the text, whatever its script.
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            self.draw(figure)
            figure.savefig(content, format=file_format, metadata=undated)
        return content.getvalue()


WIDTH_IN = 7.2
MOST_MAP_ROWS = 4
MOST_MODEL_ROWS = 60
MOST_PANELS = 12


def grid(figure: Figure, panels: int, height_in: float = 2.8) -> list[Axes]:
    """Size the figure for so many panels, and return their axes."""
    columns = 1 if panels == 1 else 2 if panels in (2, 4) else 4 if panels == 8 else 3
    rows = math.ceil(panels / columns)
    figure.set_size_inches((4, WIDTH_IN, WIDTH_IN, 9)[columns - 1], rows * height_in)
    return [figure.add_subplot(rows, columns, i + 1) for i in range(panels)]


def legend_above(figure: Figure, ax: Axes, columns: int | None = None) -> None:
    """Put one panel's legend above the figure, by default in as many columns as fit."""
    handles, labels = ax.get_legend_handles_labels()
    fits = figure.get_figwidth() >= WIDTH_IN or len(labels) <= 4
    columns = columns or (len(labels) if fits else 3)
    figure.legend(handles, labels, loc="outside upper center", ncols=columns)


def has_maps(view: Overview) -> bool:
    cells = view.results.cells
    return (
        "latitude_deg" in cells.coords and cells.sizes["location"] > 1 and not view.results.is_route
    )


def pooled_axes(view: Overview) -> str:
    """Return what a caption must add if its figure pools all variants."""
    swept = [axis for axis, values in view.results.axes.items() if len(values) > 1]
    return f" All values of {', '.join(swept)} are pooled." * bool(swept)


def mapped_models(view: Overview, models: list[str]) -> tuple[list[str], str]:
    return shown_models(view, models, MOST_MAP_ROWS)


def shown_models(view: Overview, models: list[str], most: int) -> tuple[list[str], str]:
    """Return the chosen model, or as many as fit, and the caption's words on the others."""
    shown = [view.model] if view.model in models else models[:most]
    cut = f" It shows {len(shown)} of {len(models)} models; `--model` chooses one."
    return shown, cut * (len(shown) < len(models))


def left_out_here(view: Overview, drawn: Sequence[SiteCurves]) -> str:
    """Return what a caption must add of the faults that are drawn at the site, and the others."""
    texts = [f"{each.fault}: {text}" for each in drawn for text in each.remarks]
    names = [each.fault for each in drawn]
    if absent := [name for name in view.results.faults if name not in names]:
        texts.append(
            f"Not drawn, for lack of room or of a curve here: {some_of(absent)}. "
            "`sweep export` writes all curves, and `--location` chooses another place."
        )
    if len(view.results.models) > 1 and view.model is None:
        texts.append("`--model` chooses another model.")
    return "".join(f" {text}" for text in texts)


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
    """Draw one family's line. An infinite result is a triangle in the given row above the axes.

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
