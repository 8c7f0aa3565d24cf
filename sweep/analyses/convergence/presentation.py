"""A report of convergence has these findings, figures and methods text."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweep.analyses.convergence.tables import convergence_table, requirement, wait_of
from sweep.results.figures import layout, maps, style
from sweep.results.figures.layout import ReportFigure
from sweep.results.formats import share
from sweep.results.methods import Citations, partial_fixing
from sweep.results.overview import Overview
from sweep.results.presentation import (
    Finding,
    Presentation,
    TitledTable,
    by_model,
    median,
    tables_of_cells,
)
from sweep.results.reading import Results
from sweep.validation.convergence import SOLUTIONS

_PLACES = ["location", "time"]
_DETECTORS = {"float": "af", "partial": "par", "fixed": "ar"}
_LINES = {key: style.detector_line(_DETECTORS[key], words) for key, words in SOLUTIONS.items()}
_LINES["partial"]["zorder"] = 3  # It often lies on one of the others.


def _minutes(seconds: float) -> str:
    return "longer than was followed" if np.isinf(seconds) else f"{seconds / 60:.3g} min"


def _waits_s(results: Results, solution: str) -> xr.DataArray:
    return results["results"][f"{solution}_convergence_s"].compute().where(results.done)


def _findings(view: Overview) -> Iterator[Finding]:
    results = view.results
    if results.is_route:
        yield "Accuracy", f"A position is available where it has {wait_of(results).accuracy}."
        return
    yield "", requirement(results)
    for solution in ("float", "partial"):
        waits_s = _waits_s(results, solution)
        converged = share(int(np.isfinite(waits_s).sum()) / int(results.done.sum()))
        text = f"It converges in {converged} of the cases. The median wait is"
        yield (
            f"The {SOLUTIONS[solution]} position",
            f"{text} {_minutes(median(waits_s))}.{by_model(waits_s, 'that', _minutes)}",
        )


def _tables(view: Overview) -> Iterator[TitledTable]:
    if not view.results.is_route:
        yield from tables_of_cells("Time to converge", convergence_table, view)


def _figures(view: Overview) -> Iterator[ReportFigure]:
    results = view.results
    if results.is_route:
        return
    models, others = layout.shown_models(view, list(results.models), layout.MOST_PANELS)
    caption = (
        "The horizontal standard deviation against time: the median and 5–95% over all places and "
        "starts. Fixed ones hold only if the integers are right."
    )
    yield ReportFigure(
        "precision_against_time", caption + others, partial(_curves, results, models)
    )
    caption = "The share of all places and starts that has converged after so long."
    yield ReportFigure("converged", caption + others, partial(_converged, results, models))
    if layout.has_maps(view):
        models, others = layout.mapped_models(view, list(results.models))
        caption = "The time to converge, as the median over the starts."
        yield ReportFigure("maps", caption + others, partial(_maps, results, models))


def _curves(results: Results, models: list[str], figure: Figure) -> None:
    axes = layout.grid(figure, len(models), 2.4)
    for ax, model in zip(axes, models, strict=True):
        own = results["results"].sel(model=model)
        minutes = own["elapsed_s"] / 60
        for solution, line in _LINES.items():
            sigmas_m = _horizontal_m(own, solution).where(results.done.sel(model=model))
            with style.ignoring_empty_statistics():
                bands = sigmas_m.quantile([0.05, 0.5, 0.95], _PLACES, method="nearest")
            low, middle, high = bands.where(np.isfinite(bands))
            ax.fill_between(minutes, low, high, color=line["color"], alpha=0.15, linewidth=0)
            ax.plot(minutes, middle, lw=1.2, **line)
        ax.set(yscale="log", title=style.literal(model))
        if ax is not axes[0]:
            ax.sharey(axes[0])
        ax.autoscale(axis="y")
        style.label_axes(ax, "Time (min)", "Horizontal σ (m)")
    layout.legend_above(figure, axes[0], 3)


def _converged(results: Results, models: list[str], figure: Figure) -> None:
    axes = layout.grid(figure, len(models), 2.2)
    end_s = wait_of(results).duration_s
    for ax, model in zip(axes, models, strict=True):
        for solution, line in _LINES.items():
            waits_s = _waits_s(results, solution).sel(model=model).to_numpy().ravel()
            waits_s = np.sort(waits_s[~np.isnan(waits_s)])
            steps_s = np.unique([0, *waits_s[waits_s < end_s], end_s])
            shares = np.searchsorted(waits_s, steps_s, "right") / max(len(waits_s), 1)
            ax.step(steps_s / 60, 100 * shares, where="post", lw=1.2, **line)
        ax.set(ylim=(-2, 102), title=style.literal(model))
        style.label_axes(ax, "Time (min)", "Converged (%)")
    layout.legend_above(figure, axes[0], 3)


def _maps(results: Results, models: list[str], figure: Figure) -> None:
    fields = {}
    for solution in ("float", "partial"):
        with style.ignoring_empty_statistics():
            minutes = _waits_s(results, solution).sel(model=models).median("time") / 60
        fields[solution] = minutes.assign_attrs(long_name=SOLUTIONS[solution], units="min")
    longest = max(float(each.where(np.isfinite(each), 0).max()) for each in fields.values())
    rows = {
        model: [maps.MapPanel(each.sel(model=model), (0, longest or 1)) for each in fields.values()]
        for model in models
    }
    maps.draw_map_rows(rows, figure)


def _horizontal_m(group: xr.Dataset, solution: str) -> xr.DataArray:
    return (group[f"{solution}_east_m"] ** 2 + group[f"{solution}_north_m"] ** 2).compute() ** 0.5


def _available(results: Results) -> dict[str, xr.DataArray]:
    stored = results["results"]
    return {SOLUTIONS[key]: stored[f"{key}_accurate"] == 1 for key in ("partial", "float")}


def _along_route(results: Results) -> dict[str, xr.DataArray]:
    return {
        f"{SOLUTIONS[key].capitalize()} σ,\nhorizontal (m)": _horizontal_m(results["results"], key)
        for key in ("float", "partial")
    }


def _methods(results: Results, cite: Citations) -> Iterator[str]:
    wait = wait_of(results)
    yield (
        "The precision of the position is formal, from a square-root information filter that "
        f"propagates covariances alone. The accuracy to be kept is {wait.accuracy}."
    )
    yield partial_fixing(wait.success_rate, cite)


PRESENTATION = Presentation(
    methods=_methods,
    findings=_findings,
    tables=_tables,
    figures=_figures,
    available=_available,
    along_route=_along_route,
)
