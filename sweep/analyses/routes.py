"""Any study along a route has these results: how much of the way is available, and its outages.

What counts as available is the analysis's to say, in its `Presentation`.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sweep.analyses.registry import analysis_named
from sweep.arrays import BoolArray, FloatArray
from sweep.errors import InputError
from sweep.results import grouping
from sweep.results.figures import layout, maps, style
from sweep.results.figures.layout import ReportFigure
from sweep.results.formats import share
from sweep.results.kinds import CELL, ROUTE_DISTANCE, ROUTE_ELAPSED
from sweep.results.overview import Overview
from sweep.results.presentation import Finding, Presentation
from sweep.results.reading import Results, Stored, results_of

_MOST_LINES = 12
_MOST_FINDINGS = 3


def route_table(store: Stored) -> pd.DataFrame:
    """The available share of a route and its longest outage, for each model of a store.

    Parameters
    ----------
    store
        Its path, or its tree from `open_store` or `run`. Its study has a `[route]`.

    Returns
    -------
    A row for each model and each kind of `solution` that the analysis has. `available` is the share
    of the time and `available_distance` that of the way, over all departures. `longest_outage_s`
    and `longest_outage_m` are the worst of any departure. A point's state holds until the next.

    Examples
    --------
    >>> import sweep
    >>> table = sweep.route_table(sweep.run(sweep.load_study("town_drive", times=1)))
    >>> table["solution"].unique().tolist()
    ['partly fixed', 'float']
    """
    results = results_of(store)
    if not results.is_route:
        raise InputError("the store's study has no [route].")
    if not results.cells.indexes["location"][1:].size:
        raise InputError("the tree has one point of the route, and a share needs two or more.")
    steps_s, steps_m = (
        np.diff(_in_order(results.cells)[c]) for c in (ROUTE_ELAPSED, ROUTE_DISTANCE)
    )
    finished = _in_order(results.finished)
    rows = []
    for label, variant in results.variants.iterrows():
        known = finished.sel(model=label).to_numpy()[:-1]
        for solution, available in _available(results).items():
            lacking = known & ~available.sel(model=label).to_numpy()[:-1]
            rows.append(
                {**variant, "solution": solution}
                | {"available": _share(steps_s, lacking, known)}
                | {"available_distance": _share(steps_m, lacking, known)}
                | {"longest_outage_s": _longest(steps_s, lacking)}
                | {"longest_outage_m": _longest(steps_m, lacking)}
            )
    notes = results.notes(fate="count as outages. `sweep status` gives the reasons.")
    return grouping.annotated(results, pd.DataFrame(rows), ["model", *results.axes], notes)


def _presentation(results: Results) -> Presentation:
    return analysis_named(results.study["analysis"]).load_presentation()


def _in_order(values: "xr.Dataset | xr.DataArray") -> xr.DataArray:
    return values.sortby(ROUTE_ELAPSED).transpose(*CELL)  # type: ignore[return-value]


def _available(results: Results) -> dict[str, xr.DataArray]:
    found = _presentation(results).available(results)
    return {name: _in_order(results.done & each).compute() for name, each in found.items()}


def _share(steps: FloatArray, lacking: BoolArray, known: BoolArray) -> float:
    whole = (steps @ known).sum()
    return float(1 - (steps @ lacking).sum() / whole) if whole else np.nan


def _longest(steps: FloatArray, lacking: BoolArray) -> float:
    """Return the largest sum of the steps over a run of points (point, departure) that lack."""
    total = np.cumsum(steps[:, None] * lacking, axis=0)
    before = np.maximum.accumulate(total * ~lacking, axis=0)
    return round(float((total - before).max()), 6)


def route_findings(view: Overview) -> Iterator[Finding]:
    table = view.results.by_variant(route_table(view.results)).dropna(subset="available")
    for solution, rows in list(table.groupby("solution", sort=False))[:_MOST_FINDINGS]:
        ranked = rows.sort_values("available").to_dict("records")
        texts = [
            f"{share(row['available'])} of the time with {row['model']}, whose longest outage is "
            f"{row['longest_outage_s']:g} s or {row['longest_outage_m']:,.0f} m"
            for row in (ranked if len(ranked) == 1 else [ranked[0], ranked[-1]])
        ]
        yield f"Along the route: {solution}", f"It is available {'; and '.join(texts)}."


def route_figures(view: Overview) -> Iterator[ReportFigure]:
    results = view.results
    solution, available = next(iter(_available(results).items()))
    with style.ignoring_empty_statistics():
        per_cent = 100 * available.where(results.finished).mean("time")
    models, others = layout.shown_models(view, list(results.models), _MOST_LINES)
    caption = (
        f"Along the route: the share of the departures that is available ({solution}), and medians "
        "over them. A gap: no value."
    )
    draw = partial(_against_distance, results, per_cent.sel(model=models))
    yield ReportFigure("route", caption + others, draw)
    models, others = layout.mapped_models(view, list(results.models))
    caption = f"The route, with the share of the departures that is available ({solution})."
    yield ReportFigure("route_map", caption + others, partial(_map, per_cent.sel(model=models)))


def _against_distance(results: Results, per_cent: xr.DataArray, figure: Figure) -> None:
    shown = {"Satellites": results.cells["satellite_count"]}
    if "success_rate" in results.cells:
        shown["Success rate (%)"] = 100 * results.cells["success_rate"]
    own = _presentation(results).along_route(results)
    with style.ignoring_empty_statistics():
        medians = {
            label: _in_order(each.where(results.done)).median("time")
            for label, each in (shown | own).items()
        }
    panels = {"Available (%)": per_cent} | medians
    figure.set_size_inches(layout.WIDTH_IN, 0.8 + 1.3 * len(panels))
    axes = figure.subplots(len(panels), sharex=True)
    for ax, (label, values) in zip(axes, panels.items(), strict=True):
        for index, model in enumerate(per_cent.indexes["model"]):
            line = style.series_line(index) | {"marker": "", "label": style.legend_label(model)}
            course = values.sel(model=model).where(np.isfinite)
            ax.step(values[ROUTE_DISTANCE] / 1000, course, where="post", lw=1, **line)
        if label in own and (np.isfinite(values) & (values > 0)).any():
            ax.set_yscale("log")
        style.label_axes(ax, "", label)
    axes[-1].set_xlabel("Distance (km)")
    layout.legend_above(figure, axes[0], 4)


def _map(per_cent: xr.DataArray, figure: Figure) -> None:
    axes = layout.grid(figure, per_cent.sizes["model"], 3.4)
    for ax, own in zip(axes, per_cent, strict=True):
        maps.plot_map(own.assign_attrs(long_name="available", units="%"), ax, limits=(0, 100))
        ax.set_title(style.literal(own["model"].item()))
