"""A report of identification has these findings, figures and methods text."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.analyses.identification.tables import identification_table
from sweep.results.figures import layout, style
from sweep.results.figures.layout import ReportFigure
from sweep.results.formats import probability, stated
from sweep.results.methods import Citations, at_levels, integer_estimator, simulated
from sweep.results.overview import Overview, SiteCurves
from sweep.results.presentation import (
    Finding,
    Presentation,
    TitledTable,
    metres,
)
from sweep.results.reading import Results

_RIGHT, _WRONG = "#332288", "#E69F00"
_LOOKS: dict[str, dict[str, Any]] = {
    "detected": style.detector_line("ar", "detected by AR"),
    "correct": {"color": _RIGHT, "label": "correct"},
    "wrong": {"color": _WRONG, "label": "wrong"},
    "fix_first_correct": {"color": _RIGHT, "linestyle": "--", "label": "correct, fixing first"},
    "fix_first_wrong": {"color": _WRONG, "linestyle": "--", "label": "wrong, fixing first"},
}


def _figures(view: Overview) -> Iterator[ReportFigure]:
    drawn = view.site_curves("correct")[: layout.MOST_PANELS]
    caption = (
        f"Identification at {view.site_name}, for α = {view.alpha:g}, with two standard errors. "
        "Solid lines resolve the ambiguities under each alternative. Naming a group that holds the "
        "true fault is correct. A dot marks the minimal identifiable bias."
    )
    if drawn:
        draw = partial(_draw, drawn, view.results.study["power"])
        yield ReportFigure("identification", caption + layout.left_out_here(view, drawn), draw)


def _draw(drawn: list[SiteCurves], power: float, figure: Figure) -> None:
    axes = layout.grid(figure, len(drawn), height_in=3.1)
    for ax, each in zip(axes, drawn, strict=True):
        title = style.title(each.title)
        if others := each.curves["grouped_with"].item():
            count = others.count(", ") + 1
            title += f"\ngroup: {style.fault_label(others) if count < 3 else f'{count} others'}"
        _plot(each.curves.sortby("size_m"), power, ax)
        ax.set_title(title)
    layout.legend_above(figure, axes[0], 5 if len(axes) > 1 else 2)


def _plot(curves: xr.Dataset, power: float, ax: Axes) -> None:
    sizes = curves["size_m"].to_numpy()
    for name, look in _LOOKS.items():
        values = 100 * curves[name].to_numpy()
        # The curve of detection is broad and pale, since that of "correct" often lies on it.
        broad: dict[str, Any] = {"linewidth": 3, "alpha": 0.5} if name == "detected" else {}
        ax.plot(sizes, values, marker="_" * (len(sizes) == 1), **look, **broad)
        band = 200 * curves[f"{name}_se"].to_numpy()
        ax.fill_between(sizes, values - band, values + band, color=look["color"], alpha=0.2, lw=0)
    if sizes[0] <= curves["mib_m"] <= sizes[-1]:
        ax.plot(curves["mib_m"], 100 * power, "o", color=_RIGHT, markersize=4)
    ax.set_ylim(-2, 102)
    style.label_axes(ax, "Size (m)", "Probability (%)")


def _methods(results: Results, cite: Citations) -> Iterator[str]:
    yield (
        "Faults were detected by the ambiguity-float and ambiguity-resolved detectors "
        f"{cite('teunissen2024', 'yin2025')}, {at_levels(results)}. After a rejection, the "
        "alternative that left the least residual was identified."
    )
    yield integer_estimator("least_squares", cite)
    yield simulated(results.study, "The probabilities of the outcomes were")


def _findings(view: Overview) -> Iterator[Finding]:
    if not view.results.faults:
        return
    yield (
        "",
        "How large must a fault be to be both caught and blamed on the right cause, or a group "
        f"that holds it, {stated(view.results.study['power'])} of the time? False alarms come "
        f"{stated(view.alpha)} of the time.",
    )
    for row in identification_table(view.results, by="fault", alpha=view.alpha).to_dict("records"):
        wrong = probability(row["worst_wrong"], row["worst_wrong_se"], decimals=1)
        text = (
            f"The median size is {metres(row['mib_median_m'])}. Curves in which no size is "
            f"enough: {row['mib_never']:,} of {row['curves']:,}. At the worst size tried, "
            f"the median chance of blaming another cause is {wrong}."
        )
        yield row["fault"], text


def _tables(view: Overview) -> Iterator[TitledTable]:
    title = f"Identification, by {', '.join(view.by)}"
    yield title, identification_table(view.results, by=view.by)


PRESENTATION = Presentation(
    methods=_methods, findings=_findings, tables=_tables, figures=_figures, looks=_LOOKS
)
