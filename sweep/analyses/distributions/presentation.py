"""A report of distributions draws the densities, as Figs. 1 and 3 of Yin et al. (2025) do."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

from sweep.analyses.detection import presentation as detection
from sweep.results.figures import cell, layout, powers, style
from sweep.results.figures.layout import ReportFigure
from sweep.results.methods import Citations
from sweep.results.overview import Overview
from sweep.results.presentation import (
    usual_figures,
)
from sweep.results.reading import Results, size_dims

_CRITICAL_VALUES = ["critical_value", "af_critical_value", "ak_critical_value"]


def _methods(results: Results, cite: Citations) -> Iterator[str]:
    yield from detection.PRESENTATION.methods(results, cite)
    yield "The densities of the statistics are means over bins."


def _figures(view: Overview) -> Iterator[ReportFigure]:
    yield from usual_figures(view)
    alpha = f"α = {view.alpha:g}"
    caption = f"The statistics with no fault. Vertical lines are the critical values for {alpha}."
    yield ReportFigure("null_distributions", caption, partial(_null, view))
    titled = []
    for each in powers.curves_at_site(view):
        null = view.site_group("null", each.curves["model"].item()).sel(alpha=view.alpha)
        largest = each.curves.isel(dict.fromkeys(size_dims(each.curves), -1))
        title = f"{each.title}, {_fixed_sizes(largest)}"
        titled.append((title, largest.assign(null[_CRITICAL_VALUES])))
    caption = f"The statistics under each fault, with the critical values for {alpha}."
    yield from powers.panels("fault_distributions", caption, cell.plot_densities, titled)


def _fixed_sizes(curves: xr.Dataset) -> str:
    sizes = [
        f"{curves[name].item():.3g} m" for name in curves.coords if str(name).startswith("size_")
    ]
    return f"size {', '.join(sizes)}"


def _null(view: Overview, figure: Figure) -> None:
    null = view.site_group("null")
    several = null.sizes["alpha"] > 1
    axes = layout.grid(figure, 2 + several)
    cell.plot_densities(null.sel(alpha=view.alpha), axes[0]).set_title("The three statistics")
    values, n = null["statistic"], int(null["ambiguities"])
    axes[1].plot(values, null["residual_density"], **style.detector_line("ar", "resolved"))
    axes[1].plot(values, stats.chi2.pdf(values, n), **style.detector_line("ak", f"known: χ²({n})"))
    axes[1].set(xlim=(0, stats.chi2.isf(1e-3, n)), ylim=(0, None), title="The ambiguity residual")
    style.label_axes(axes[1], "Squared norm", "Probability density").legend()
    if several:
        cell.plot_critical_values(null, axes[2]).set_title("Critical values")


PRESENTATION = replace(detection.PRESENTATION, methods=_methods, figures=_figures)
