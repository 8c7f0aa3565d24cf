"""A report of positioning has these findings, figures and methods text."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.analyses.positioning.tables import SOLUTIONS, positioning_cells, positioning_table
from sweep.results.figures import layout, maps, style
from sweep.results.figures.layout import ReportFigure, draw_against_key, key_label
from sweep.results.formats import share, stated
from sweep.results.methods import Citations, partial_fixing
from sweep.results.overview import Overview, SweptKey
from sweep.results.presentation import (
    Finding,
    Presentation,
    by_model,
    median,
    metres,
    tables_of_cells,
)
from sweep.results.reading import Results

_PLACES = ["location", "time"]
_MOST_LINES = 12
_SOLUTION_NAMES = {"float": "float", "partial": "partly fixed", "fixed": "fixed"}
_SOLUTION_DETECTORS = {"float": "af", "partial": "par", "fixed": "ar"}
# Each result has a label, and a factor that turns a fraction into per cent.
_SHOWN = {
    "available": ("Available (%)", 100),
    "satellites": ("Satellites", 1),
    "success_rate": ("Success rate (%)", 100),
    "fixable": ("Fixable ambiguities (%)", 100),
    "float_3d_m": ("Float σ, 3D (m)", 1),
    "partial_3d_m": ("Partly fixed σ, 3D (m)", 1),
    "epochs_to_first_fix": ("Epochs to first fix", 1),
}


def _figures(view: Overview) -> Iterator[ReportFigure]:
    cells = positioning_cells(view.results)
    labels = list(view.results.models)

    def entry(name: str, caption: str, draw: Callable[..., None], most: int) -> ReportFigure:
        everyone = len(labels) <= most
        models, others = (labels, "") if everyone else layout.shown_models(view, labels, most)
        return ReportFigure(name, caption + others, partial(draw, cells.sel(model=models)))

    if key := view.swept:
        caption = (
            f"Availability, and medians over the available cells, against {key.name}. "
            "A triangle above the axes: half or more have no fix in the epochs searched."
        )
        yield ReportFigure("positioning_against_key", caption, partial(_against_key, view, key))
    caption = "The share of each model's cells that has a solution, and how soon that is fixed."
    yield entry("availability", caption, _availability, layout.MOST_MODEL_ROWS)
    caption = "The share of all cells, available or not, with a fix after so many epochs."
    never = not np.isfinite(cells["epochs_to_first_fix"]).any()
    blank = "No case has a fix within the epochs that were searched." * never
    yield replace(entry("first_fix", caption, _first_fix, _MOST_LINES), blank=blank)
    if cells["float_up_m"].count():
        caption = (
            "The position's standard deviation: the median and 5–95% of the available cells. "
            "Fixed ones hold only if the integers are right."
        )
        yield entry("precision", caption, _precision, layout.MOST_MODEL_ROWS)
    if cells.sizes["time"] > 1 and view.site:
        location = view.site["location"]
        caption = f"Over time at {cells['location'][location].item()}. A gap: no solution."
        caption += " `--location` chooses another." * (cells.sizes["location"] > 1)
        yield entry("courses", caption, partial(_time_series, location), _MOST_LINES)
    if layout.has_maps(view):
        caption = "Availability over time, and medians over the available times. Blank: none is."
        yield entry("maps", caption, _maps, layout.MOST_MAP_ROWS)


def _model_rows(cells: xr.Dataset, ax: Axes) -> None:
    ax.set_yticks(range(cells.sizes["model"]), map(style.literal, cells["model"].to_numpy()))
    ax.set_ylim(cells.sizes["model"] - 0.5, -0.5)


def _per_cent(chosen: xr.DataArray, cells: xr.Dataset) -> xr.DataArray:
    """Return the chosen cells as a percentage of each model's finished cells."""
    finished = cells["finished"].sum(_PLACES)
    return 100 * chosen.sum(_PLACES) / finished.where(finished > 0)


def _availability(cells: xr.Dataset, figure: Figure) -> None:
    epochs = cells["epochs_to_first_fix"]
    outcomes = {
        "fixed in one epoch": (epochs == 1, "#0072B2"),
        "fixed later": ((epochs > 1) & (epochs < np.inf), "#56B4E9"),
        "no fix in the epochs searched": (epochs == np.inf, "#E69F00"),
        "no solution": (cells["finished"] & ~cells["done"], "#D0D0D0"),
    }
    figure.set_size_inches(layout.WIDTH_IN, 1 + 0.3 * cells.sizes["model"])
    ax = figure.add_subplot()
    left = np.zeros(cells.sizes["model"])
    for label, (chosen, colour) in outcomes.items():
        shares = _per_cent(chosen, cells).fillna(0).to_numpy()
        bars = ax.barh(range(len(left)), shares, 0.7, left, color=colour, label=label)
        texts = [f"{share:.0f}" if share >= 4 else "" for share in shares]
        ink = "white" if colour == "#0072B2" else "black"
        ax.bar_label(bars, texts, label_type="center", fontsize="small", color=ink)
        left = left + shares
    _model_rows(cells, ax)
    ax.set(xlim=(0, 100), xlabel="Share of the cells (%)")
    layout.legend_above(figure, ax, 4)


def _first_fix(cells: xr.Dataset, figure: Figure) -> None:
    epochs = np.arange(1, max(cells["epochs_searched"].fillna(0).max().item(), 2) + 1)
    figure.set_size_inches(layout.WIDTH_IN, 3)
    ax = figure.add_subplot()
    shares = xr.concat([_per_cent(cells["epochs_to_first_fix"] <= n, cells) for n in epochs], "n")
    for index, model in enumerate(cells["model"].to_numpy()):
        options: dict[str, Any] = style.series_line(index) | {
            "ms": 3,
            "lw": 1.2,
            "label": style.legend_label(model),
        }
        ax.step(epochs, shares.sel(model=model), where="post", **options)
    ax.set_ylim(-2, 102)
    ax.locator_params(axis="x", integer=True)
    style.label_axes(ax, "Epochs", "Cells with a fix (%)")
    figure.legend(loc="outside right center")


def _precision(cells: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(layout.WIDTH_IN, 1.1 + 0.4 * cells.sizes["model"])
    axes = figure.subplots(1, 2, sharex=True, sharey=True)
    for ax, axis in zip(axes, ("horizontal", "up"), strict=True):
        for index, name in enumerate(SOLUTIONS):
            with style.ignoring_empty_statistics():
                low, middle, high = cells[f"{name}_{axis}_m"].quantile([0.05, 0.5, 0.95], _PLACES)
            heights = np.arange(cells.sizes["model"]) + 0.25 * (index - 1)
            colour = style.DETECTOR_COLOURS[_SOLUTION_DETECTORS[name]]
            ax.hlines(heights, low, high, colour, linewidth=1)
            marker = style.SERIES_MARKERS[index]
            ax.plot(middle, heights, marker, color=colour, ms=4, label=_SOLUTION_NAMES[name])
        style.label_axes(ax, f"Standard deviation, {axis} (m)", "")
    if cells["float_up_m"].count():
        axes[0].set_xscale("log")
    _model_rows(cells, axes[0])
    layout.legend_above(figure, axes[0], 3)


def _time_series(location: int, cells: xr.Dataset, figure: Figure) -> None:
    """Draw the satellites, the success rate and the precision against time, at one location."""
    here = cells.isel(location=location).sortby("time")
    names = [name for name in ("satellites", "success_rate", "float_3d_m") if here[name].count()]
    names = names or ["satellites"]
    figure.set_size_inches(layout.WIDTH_IN, 0.8 + 1.5 * len(names))
    axes = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for ax, name in zip(axes, names, strict=True):
        label, factor = _SHOWN[name]
        for index, model in enumerate(here["model"].to_numpy()):
            values = factor * here[name].sel(model=model)
            ax.plot(
                here["time"],
                values,
                ms=2,
                lw=0.8,
                label=style.legend_label(model),
                **style.series_line(index),
            )
        if name.endswith("_m") and here[name].max() > 20 * here[name].min():
            ax.set_yscale("log")
        style.label_axes(ax, "", label)
    axes[0].locator_params(axis="y", integer=True)
    style.time_axis(axes[-1], 8)
    layout.legend_above(figure, axes[0], 3)


def _maps(cells: xr.Dataset, figure: Figure) -> None:
    with style.ignoring_empty_statistics():
        fields = cells[["success_rate", "epochs_to_first_fix"]].median("time")
    fields["available"] = cells["done"].where(cells["finished"]).mean("time")
    finite = fields["epochs_to_first_fix"].where(np.isfinite).fillna(2)
    limits = {"available": (0, 100), "success_rate": (0, 100)}
    limits |= {"epochs_to_first_fix": (1, max(int(finite.max()), 2))}
    shown = {
        name: (_SHOWN[name][1] * fields[name]).assign_attrs(long_name=_SHOWN[name][0], units="1")
        for name in limits
    }
    rows = {
        model: [maps.MapPanel(shown[name].sel(model=model), limits[name]) for name in limits]
        for model in cells.indexes["model"]
    }
    maps.draw_map_rows(rows, figure)


def _against_key(view: Overview, key: SweptKey, figure: Figure) -> None:
    table = view.results.by_variant(positioning_table(view.results)).set_index("model")
    names = [name for name in _SHOWN if name != "satellites"]
    axes = layout.grid(figure, len(names), 2.4)
    for ax, name in zip(axes, names, strict=True):
        label, factor = _SHOWN[name]
        for index, family in enumerate(key.families):
            line = style.series_line(index) | {"label": style.legend_label(family)}
            draw_against_key(key, family, factor * table[name], ax, line, index)
        ax.set_ylim((-2, 102) if factor == 100 else (0, 1.05 * ax.get_ylim()[1]))
        style.label_axes(ax, key_label(key), label)
    if len(key.families) > 1:
        layout.legend_above(figure, axes[0], 3)


def _methods(results: Results, cite: Citations) -> Iterator[str]:
    own = results.study["positioning"]
    yield (
        "The precision of the position is formal, and the time to first fix was searched for over "
        f"{own['max_epochs']:,} epochs at most."
    )
    yield partial_fixing(own["success_rate"], cite)


def _findings(view: Overview) -> Iterator[Finding]:
    cells = positioning_cells(view.results)
    solved = int(cells["done"].sum())
    available = share(solved / int(cells["finished"].sum()))
    yield "Availability", f"There is a solution in {available} of the finished cases."
    if cells["float_3d_m"].count():
        text = (
            f"The position's median standard deviation, in 3D, is "
            f"{metres(median(cells['float_3d_m']))} with float ambiguities, and "
            f"{metres(median(cells['fixed_3d_m']))} if they are fixed to the right integers."
        )
        yield "Precision", text + by_model(cells["float_3d_m"], "the float one")

    def epochs(count: float) -> str:
        return (
            "longer than was searched"
            if np.isinf(count)
            else f"{count:g} epoch{'s' * (count != 1)}"
        )

    waits = cells["epochs_to_first_fix"]
    text = (
        f"Where there is a solution, the median wait until a fix is right with a chance of "
        f"{stated(view.results.study['positioning']['success_rate'])} is {epochs(median(waits))}. "
        f"In {share(int(np.isinf(waits).sum()) / solved)} of those cases the search found none."
    )
    yield "Fixing", text + by_model(waits, "the wait", epochs)


PRESENTATION = Presentation(
    methods=_methods,
    findings=_findings,
    tables=partial(tables_of_cells, "Positioning", positioning_table),
    figures=_figures,
    available=lambda results: {"a position": positioning_cells(results)["done"]},
    along_route=lambda results: {"Float σ, 3D (m)": positioning_cells(results)["float_3d_m"]},
)
