"""The figures of protection levels, availability and risks."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from sweep.results.figures import layout, maps, style
from sweep.results.figures.layout import Entry
from sweep.analyses.integrity.tables import LIMITS, level_cells, requirement
from sweep.report.lists import some_of
from sweep.results.overview import Overview

_LEAST_RISK = 1e-12
_MOST_MODELS = 6
_WORDS = {"vpl_m": "vertical protection level", "hpl_m": "horizontal protection level"}


def integrity_figures(view: Overview) -> Iterator[Entry]:
    results = view.results
    cells = level_cells(results, view.alpha)
    levels = [name for name in LIMITS if name in cells]
    given = f" {requirement(results)} α = {view.alpha:g}."
    if layout.has_maps(view):
        models, others = layout.mapped_models(view, list(results.models))
        shown = cells.sel(model=models)
        caption = "The share of the times at which the protection levels are within the limits."
        yield Entry(
            "map_availability", caption + given + others, partial(_maps, shown, "available")
        )
        for name in levels:
            caption = f"The {_WORDS[name]}: its median over time. Each map has its own scale."
            draw = partial(_maps, shown, name)
            yield Entry(f"map_{name.removesuffix('_m')}", caption + given + others, draw)
    models, others = layout.shown_models(view, list(results.models), _MOST_MODELS)
    limits_m = {name: results.study["integrity"][LIMITS[name]] for name in levels}
    caption = (
        "The share of all places and times whose protection level is within an alert limit, in "
        "each direction alone. The grey line is the study's limit."
    )
    draw = partial(_against_limits, cells.sel(model=models), limits_m)
    yield Entry("availability", caption + given + others, draw)
    yield from _of_one_site(view)


def _maps(cells: xr.Dataset, name: str, figure: Figure) -> None:
    practices = cells.indexes["practice"]
    models = cells.indexes["model"]
    figure.set_size_inches(max(2.5 * len(practices), 4), 2.35 * len(models))
    with style.gaps_allowed():
        if name == "available":
            field = (100 * cells[name].mean("time")).assign_attrs(
                long_name="availability", units="%"
            )
        else:
            field = cells[name].median("time").assign_attrs(long_name=name[:3].upper(), units="m")
    for row, model in zip(figure.subfigures(len(models), squeeze=False)[:, 0], models, strict=True):
        panels = row.subplots(1, len(practices), squeeze=False)[0]
        for ax, practice in zip(panels, practices, strict=True):
            values = field.sel(model=model, practice=practice)
            maps.plot_map(values, ax, limits=(0, 100) if name == "available" else None)
            ax.set_title(style.PRACTICE_LINES[practice]["label"])
        row.suptitle(style.literal(model), fontsize="medium")


def _against_limits(cells: xr.Dataset, limits_m: dict[str, float], figure: Figure) -> None:
    panels = [(model, name) for model in cells.indexes["model"] for name in limits_m]
    axes = layout.grid(figure, len(panels))
    for ax, (model, name) in zip(axes, panels, strict=True):
        known = cells[name].to_numpy()
        known = np.append(known[np.isfinite(known) & (known > 0)], limits_m[name])
        ends = known.min() / 1.3, known.max() * 1.3
        for practice in cells.indexes["practice"]:
            levels_m = cells[name].sel(model=model, practice=practice).to_numpy()
            levels_m = np.sort(levels_m[~np.isnan(levels_m)])
            steps = np.unique([*ends, *levels_m[np.isfinite(levels_m)]])
            within = np.searchsorted(levels_m, steps, side="right") / max(len(levels_m), 1)
            ax.step(steps, 100 * within, where="post", **style.PRACTICE_LINES[practice])
        ax.axvline(limits_m[name], color="0.6", linewidth=1, zorder=1)
        ax.set(xscale="log", xlim=ends, ylim=(-2, 102), title=style.literal(model))
        ax.xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5) if ends[1] < 300 * ends[0] else (1,)),
            major_formatter=FormatStrFormatter("%g"),
            minor_formatter=NullFormatter(),
        )
        direction = _WORDS[name].split()[0].capitalize()
        style.finish(ax, f"{direction} alert limit (m)", "Availability (%)")
    layout.legend_above(figure, axes[0], None if len(axes) > 1 else 2)


def _of_one_site(view: Overview) -> Iterator[Entry]:
    practices = view.results["results"].indexes["practice"].tolist()
    titled = dict(_site_curves(view, practices[-1]))
    if not titled:
        return
    drawn = list(titled)[: layout.MOST_PANELS]
    caption = (
        "The chance, given the fault, of no alarm and a position outside the limits at "
        f"{view.site_name}, for α = {view.alpha:g}. Peaks may lie between the dots. Of a fault "
        "on each satellite, the worst is drawn."
    )
    caption += " The band reaches up to the AR test's proven bound." * ("ar_fixed" in practices)
    if absent := [name for name in view.results.faults if name not in drawn]:
        caption += f" Not drawn, for lack of room or of a curve here: {some_of(absent)}."
    caption += " `--model` chooses another model." * (len(view.results.models) > 1)
    yield Entry("risk", caption, partial(_risks, [titled[name] for name in drawn], practices))


def _site_curves(view: Overview, last: str) -> Iterator[tuple[str, tuple[str, xr.Dataset]]]:
    """By fault, a title and its curves in the first model that has them."""
    for fault in view.results.faults:
        group = view.results[fault].isel(view.site).sel(alpha=view.alpha).load()
        models = [each for each in group.indexes["model"] if view.model in (None, each)]
        having = [each for each in models if group[last].sel(model=each).count()]
        if not having:
            continue
        curves = group.sel(model=having[0])
        if "satellite" in curves.dims:
            judged = curves["ar_fixed" if "ar_fixed" in curves else last]
            curves = curves.isel(satellite=judged.fillna(-1).max("size_m").argmax("satellite"))
        on = curves["satellite" if "satellite" in curves.coords else "faulted_satellite"].item()
        title = style.fault_label(fault) + f" ({on})" * (on != "all")
        yield fault, (f"{title}\n{style.literal(having[0])}", curves.sortby("size_m"))


def _risks(titled: list[tuple[str, xr.Dataset]], practices: list[str], figure: Figure) -> None:
    axes = layout.grid(figure, len(titled), height_in=3.2)
    for ax, (title, curves) in zip(axes, titled, strict=True):
        sizes = curves["size_m"]
        for practice in practices:
            look = style.PRACTICE_LINES[practice]
            risk = np.maximum(curves[practice], _LEAST_RISK / 100)
            ax.plot(sizes, risk, marker=".", markersize=3, linewidth=1.2, **look)
            if practice == "ar_fixed":  # The other bounds are loose, and would fill the panel.
                bound = np.maximum(curves["ar_fixed_upper"], risk)
                ax.fill_between(sizes, risk, bound, color=look["color"], alpha=0.2, linewidth=0)
        ax.locator_params(axis="x", nbins=5)
        ax.set(yscale="log", ylim=(_LEAST_RISK, 2), yticks=10.0 ** np.arange(-12, 1, 3))
        ax.set_title(title)
        style.finish(ax, style.axis_label(sizes), "Risk")
    layout.legend_above(figure, axes[0], None if len(axes) > 1 else 2)
