"""A report of integrity has these findings, figures and methods text."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from sweep.analyses.integrity.tables import (
    LIMITS,
    UNAVAILABLE,
    assumed_in,
    integrity_table,
    level_cells,
    requirement,
    risk_table,
)
from sweep.inputs.notes import listed_in_full
from sweep.results.figures import layout, maps, style
from sweep.results.figures.layout import ReportFigure
from sweep.results.formats import share
from sweep.results.methods import Citations, at_levels, integer_estimator, partial_fixing
from sweep.results.overview import Overview, SiteCurves
from sweep.results.presentation import (
    Finding,
    Presentation,
    TitledTable,
    median,
    metres,
    tables_of_cells,
    without_nan,
)
from sweep.results.reading import Results

_LEAST_RISK = 1e-12
_MOST_MODELS = 6
_PRACTICES = {
    "af_float": ("float", "AF"),
    "af_fixed": ("fixed", "AF"),
    "ar_fixed": ("fixed", "AR"),
    "ratio_fixed": ("fixed", "ratio"),
}
"""Each practice pairs a position with a test."""
_LOOKS: style.Looks = {
    "af_float": style.detector_line("af", "AF test, float") | {"linestyle": ":"},
    "af_fixed": style.detector_line("af", "AF test, fixed"),
    "ar_fixed": style.detector_line("ar", "AR test, fixed"),
    "ratio_fixed": {"color": "#E69F00", "linestyle": "-.", "label": "Ratio test, fixed"},
}
_TESTS_IN_FULL = {"AF": "ambiguity-float", "AR": "ambiguity-resolved", "ratio": "ratio"}
_SOURCES = {"ar_fixed": "teunissen2024", "ratio_fixed": "teunissen2009"}
_WORDS = {"vpl_m": "vertical protection level", "hpl_m": "horizontal protection level"}


def _figures(view: Overview) -> Iterator[ReportFigure]:
    results = view.results
    cells = level_cells(results, view.alpha)
    if cells["available"].isnull().all():
        yield from _risk_figures(view)
        return
    levels = [name for name in LIMITS if name in cells]
    given = f" {requirement(results)} α = {view.alpha:g}."
    if layout.has_maps(view):
        models, others = layout.mapped_models(view, list(results.models))
        shown = cells.sel(model=models)
        caption = "The share of the times at which the protection levels are within the limits."
        blank = ""
        if cells["available"].min() == cells["available"].max():
            how = "within" if cells["available"].max() else "outside"
            blank = f"The protection levels are {how} the limits in every finished case."
        draw = partial(_maps, shown, "available")
        yield ReportFigure("map_availability", caption + given + others, draw, blank)
        for name in levels:
            caption = f"The {_WORDS[name]}: its median over time. Each map has its own scale."
            draw = partial(_maps, shown, name)
            yield ReportFigure(f"map_{name.removesuffix('_m')}", caption + given + others, draw)
    models, others = layout.shown_models(view, list(results.models), _MOST_MODELS)
    limits_m = {name: results.study["integrity"][LIMITS[name]] for name in levels}
    caption = (
        "The share of all places and times whose protection level is within an alert limit, in "
        "each direction alone. The grey line is the study's limit."
    )
    draw = partial(_against_limits, cells.sel(model=models), limits_m)
    yield ReportFigure("availability", caption + given + others, draw)
    yield from _risk_figures(view)


def _maps(cells: xr.Dataset, name: str, figure: Figure) -> None:
    with style.ignoring_empty_statistics():
        if name == "available":
            field = (100 * cells[name].mean("time")).assign_attrs(
                long_name="availability", units="%"
            )
        else:
            field = cells[name].median("time").assign_attrs(long_name=name[:3].upper(), units="m")
    limits = (0, 100) if name == "available" else None
    rows = {
        model: [
            maps.MapPanel(each, limits, _LOOKS[each["practice"].item()]["label"])
            for each in field.sel(model=model).transpose("practice", ...)
        ]
        for model in cells.indexes["model"]
    }
    maps.draw_map_rows(rows, figure)


def _against_limits(cells: xr.Dataset, limits_m: dict[str, float], figure: Figure) -> None:
    """Draw the availability against the alert limit, for each model and direction."""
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
            ax.step(steps, 100 * within, where="post", **_LOOKS[practice])
        ax.axvline(limits_m[name], color="0.6", linewidth=1, zorder=1)
        ax.set(xscale="log", xlim=ends, ylim=(-2, 102), title=style.literal(model))
        ax.xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5) if ends[1] < 300 * ends[0] else (1,)),
            major_formatter=FormatStrFormatter("%g"),
            minor_formatter=NullFormatter(),
        )
        direction = _WORDS[name].split()[0].capitalize()
        style.label_axes(ax, f"{direction} alert limit (m)", "Availability (%)")
    layout.legend_above(figure, axes[0], None if len(axes) > 1 else 2)


def _risk_figures(view: Overview) -> Iterator[ReportFigure]:
    practices = view.results["results"].indexes["practice"].tolist()
    judged = "ar_fixed" if "ar_fixed" in practices else practices[-1]
    drawn = view.site_curves(judged, worst=True)[: layout.MOST_PANELS]
    if not drawn:
        return
    caption = (
        "The chance, given the fault, of no alarm and a position outside the limits at "
        f"{view.site_name}, for α = {view.alpha:g}. Peaks may lie between the dots. Of a fault "
        "on each satellite, the worst is drawn."
    )
    caption += " The band reaches up to the AR test's proven bound." * ("ar_fixed" in practices)
    caption += layout.left_out_here(view, drawn)
    yield ReportFigure("risk", caption, partial(_risks, drawn, practices))


def _risks(drawn: list[SiteCurves], practices: list[str], figure: Figure) -> None:
    axes = layout.grid(figure, len(drawn), height_in=3.2)
    for ax, each in zip(axes, drawn, strict=True):
        curves = each.curves.sortby("size_m")
        sizes = curves["size_m"]
        for practice in practices:
            look = _LOOKS[practice]
            risk = np.maximum(curves[practice], _LEAST_RISK / 100)
            ax.plot(sizes, risk, marker=".", markersize=3, linewidth=1.2, **look)
            if practice == "ar_fixed":  # The other bounds are loose, and would fill the panel.
                bound = np.maximum(curves["ar_fixed_upper"], risk)
                ax.fill_between(sizes, risk, bound, color=look["color"], alpha=0.2, linewidth=0)
        ax.locator_params(axis="x", nbins=5)
        ax.set(yscale="log", ylim=(_LEAST_RISK, 2), yticks=10.0 ** np.arange(-12, 1, 3))
        ax.set_title(style.title(each.title))
        style.label_axes(ax, style.axis_label(sizes), "Risk")
    layout.legend_above(figure, axes[0], None if len(axes) > 1 else 2)


def _methods(results: Results, cite: Citations) -> Iterator[str]:
    study, own = results.study, results.study["integrity"]
    practices = []
    for name in own["practices"]:
        position, test = _PRACTICES[name]
        source = f" {cite(_SOURCES[name])}" if name in _SOURCES else ""
        practices.append(f"the {position} position after the {_TESTS_IN_FULL[test]} test{source}")
    limits = {way: own[f"{way}_limit_m"] for way in ("vertical", "horizontal")}
    alert_limits = (f"a {way} alert limit of {limit:g} m" for way, limit in limits.items() if limit)
    yield (
        f"Protection levels hold for an integrity risk of {own['budget']:g} in each direction, "
        f"{at_levels(results)}. They are those of {listed_in_full(practices)}."
    )
    if any(limits.values()):
        yield f"Availability is for {listed_in_full(alert_limits)}."
    if list(own["practices"]) != ["af_float"]:
        yield integer_estimator("least_squares", cite)
        yield (
            f"Risks of fixed positions were simulated with the seed {study['seed']}, aiming at a "
            f"relative error of {own['relative_error']:g}."
        )
        if own["partial_success_rate"] is not None:
            yield partial_fixing(own["partial_success_rate"], cite)
    yield assumed_in(results)


def _assumptions(results: Results) -> dict[str, list[str]]:
    """Return the assumptions. The stored text on the noise is not used: 0.2.0's lacks a warning."""
    rate = results.study["integrity"]["partial_success_rate"]
    fixing = "All ambiguities are fixed, however low their success rate."
    if rate is not None:
        fixing = f"Only the ambiguities that keep a success rate of {100 * rate:.12g}% are fixed."
    threats = (
        "A fault may have any size between the ends of its sizes, and either sign. The probability "
        'of one on "each" satellite is for every satellite in use.'
    )
    return {"Integrity": [assumed_in(results), requirement(results), threats, fixing]}


def _findings(view: Overview) -> Iterator[Finding]:
    given = view.results.study["integrity"]
    cells = level_cells(view.results, view.alpha)
    if cells["available"].isnull().all():
        yield "", "No case has a protection level. The status says why, and the tables give risks."
        return
    levels = {name: key.partition("_")[0] for name, key in LIMITS.items() if name in cells}
    limits = [f"{given[LIMITS[name]]:g} m {way}ly" for name, way in levels.items()]
    yield (
        "",
        f"How often can the position be trusted to within {listed_in_full(limits)}? That is when "
        f"the chance of a larger error with no alarm is at most {given['budget']:g} in each "
        "direction, given the noise and the faults that are assumed below.",
    )
    for practice in cells.indexes["practice"]:
        own = cells.sel(practice=practice)
        medians = [f"{metres(median(own[name]))} {way}ly" for name, way in levels.items()]
        text = (
            f"In {share(without_nan(own['available']).mean())} of the finished cases. The median "
            f"protection level is {listed_in_full(medians)}."
        )
        yield "With the {} position and the {} test".format(*_PRACTICES[practice]), text


def _tables(view: Overview) -> Iterator[TitledTable]:
    yield from tables_of_cells("Protection levels", integrity_table, view)
    if view.results.faults:
        yield f"Risks given each fault, by {', '.join(view.by)}", risk_table(view.results, view.by)


def _at_first_alpha(results: Results, name: str) -> dict[str, xr.DataArray]:
    """Return one of the cells' results for each practice, or nothing if the store lacks it."""
    cells = level_cells(results, results.levels(None)[0])
    practices = cells.indexes["practice"] if name in cells else ()
    return {each: cells[name].sel(practice=each, drop=True) for each in practices}


def _available(results: Results) -> dict[str, xr.DataArray]:
    alpha = results.levels(None)[0]
    found = _at_first_alpha(results, "available")
    return {f"{name} at α = {alpha:g}": each == 1 for name, each in found.items()}


def _along_route(results: Results) -> dict[str, xr.DataArray]:
    return {
        f"{level[:3].upper()} (m),\n{name}": each
        for level in LIMITS
        for name, each in _at_first_alpha(results, level).items()
    }


PRESENTATION = Presentation(
    methods=_methods,
    findings=_findings,
    tables=_tables,
    figures=_figures,
    assumptions=_assumptions,
    looks=_LOOKS,
    without_solution=UNAVAILABLE,
    available=_available,
    along_route=_along_route,
)
