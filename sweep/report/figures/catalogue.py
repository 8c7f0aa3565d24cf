"""The figures that suit a store, laid out and named."""

import io
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from sweep.report.figures import cell, maps, style, summary
from sweep.report.overview import Overview
from sweep.report.reading import size_dims

_WIDTH_IN = 7.2
_FEWEST_CELLS_TO_SUMMARISE = 20
_MOST_MAP_ROWS = 4
_MOST_MODEL_ROWS = 60
_MOST_PANELS = 12


@dataclass(frozen=True)
class Entry:
    name: str
    caption: str
    draw: Callable[[Figure], None]

    def render(self, file_format: str) -> bytes:
        """The figure as "png", "pdf" or "svg". The same store gives the same bytes."""
        figure, content = Figure(layout="constrained"), io.BytesIO()
        undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(file_format)
        with matplotlib.rc_context(style.RC), warnings.catch_warnings():
            if file_format == "svg":  # The viewer's fonts draw the text, whatever its script.
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            self.draw(figure)
            figure.savefig(content, format=file_format, metadata=undated)
        return content.getvalue()


def catalogue(view: Overview) -> Iterator[Entry]:
    """Nothing until some cell is done."""
    if view.site is None:
        return
    results, alpha = view.results, f"α = {view.alpha:g}"
    if results.cells["status"].size >= _FEWEST_CELLS_TO_SUMMARISE:
        caption = (
            f"AR less AF power where the AR power is 10–90%, at {alpha}: for each curve (left), "
            "and averaged in bins with two standard errors (right). Hollow markers rest on fewer "
            "than 30 curves."
        )
        yield Entry("power_difference", caption, partial(_power_difference, view))
        if 1 < len(results.study["models"]) <= _MOST_MODEL_ROWS:
            caption = f"The same difference, averaged over all of each model's curves, at {alpha}."
            yield Entry("models", caption, partial(_models, view))
    if "latitude_deg" in results.cells.coords and results.cells.sizes["location"] > 1:
        for fault in view.sizes:
            caption = (
                f"{fault}: the median over time of the size that AF and AR detect with "
                f"{view.power:.0%} power, and the mean gain of AR, at {alpha}. Grey: half or "
                "more of the curves end below that power. Blank: no curve has a value."
            )
            yield Entry(f"map_{fault}", caption, partial(_maps, view, fault))
    yield from _of_one_site(view)


def _of_one_site(view: Overview) -> Iterator[Entry]:
    where, alpha = view.site_name, f"α = {view.alpha:g}"
    yield Entry("sky", f"The satellites in use at {where}.", partial(_sky, view))
    curves = view.site_curves()[:_MOST_PANELS]
    lines = [(title, each) for title, each in curves if each["ar"].sizes.get("size_m", 0) > 1]
    if lines:
        caption = f"Power functions at {where}, for {alpha}. AR has two standard errors."
        yield Entry("power_functions", caption, partial(_panels, cell.plot_power, lines))
    if lines and "distance_to_integer" in lines[0][1]:
        caption = "The AR power dips where the fault moves the ambiguities close to other integers."
        yield Entry(
            "distance_to_integer", caption, partial(_panels, cell.plot_distance_to_integer, lines)
        )
    if planes := [(title, plane) for name, each in curves for title, plane in _planes(name, each)]:
        caption = f"Power in per cent for faults of several dimensions at {where}, for {alpha}."
        yield Entry("contours", caption, partial(_panels, cell.plot_power_contours, planes))
    if "null" in view.results:
        caption = (
            f"The statistics with no fault. Vertical lines are the critical values for {alpha}."
        )
        yield Entry("null_distributions", caption, partial(_null, view))
        largest = [(t, each.isel(dict.fromkeys(size_dims(each), -1))) for t, each in curves]
        titled = [(f"{t}\n{_fixed_sizes(each)}", each) for t, each in largest]
        caption = f"The statistics under each fault, with the critical values for {alpha}."
        yield Entry("fault_distributions", caption, partial(_panels, cell.plot_densities, titled))


def _grid(figure: Figure, panels: int, height_in: float = 2.8) -> list[Axes]:
    columns = 1 if panels == 1 else 2 if panels in (2, 4) else 3
    rows = math.ceil(panels / columns)
    figure.set_size_inches(_WIDTH_IN if columns > 1 else 4, rows * height_in)
    return [figure.add_subplot(rows, columns, i + 1) for i in range(panels)]


def _panels(
    plot: Callable[[xr.Dataset, Axes], Axes], titled: list[tuple[str, xr.Dataset]], figure: Figure
) -> None:
    for ax, (title, data) in zip(_grid(figure, len(titled)), titled, strict=True):
        plot(data, ax).set_title("\n".join(map(style.literal, title.split("\n"))))


def _planes(title: str, curves: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """The first size against the second, and against the last, with the others nearest 0."""
    dims = [dim for dim in size_dims(curves["ar"]) if curves.sizes[dim] > 1]
    for second in dict.fromkeys(dims[1:2] + dims[1:][-1:]):
        held = {
            d: int(np.abs(curves[d].to_numpy()).argmin())
            for d in dims
            if d not in (dims[0], second)
        }
        yield title, curves.isel(held)


def _fixed_sizes(curves: xr.Dataset) -> str:
    sizes = [
        f"{curves[name].item():.3g} m" for name in curves.coords if str(name).startswith("size_")
    ]
    return f"size {', '.join(sizes)}"


def _power_difference(view: Overview, figure: Figure) -> None:
    left, right = _grid(figure, 2, height_in=3.3)
    summary.draw_dots(view.differences, view.alpha, left)
    summary.plot_binned_differences(view.difference_table("success_rate", view.alpha), right)


def _models(view: Overview, figure: Figure) -> None:
    table = view.difference_table("model", view.alpha)
    figure.set_size_inches(_WIDTH_IN, 1 + 0.22 * table["model"].nunique())
    summary.draw_by_model(table, figure.add_subplot())


def _maps(view: Overview, fault: str, figure: Figure) -> None:
    sizes, gains = (each[fault].sel(alpha=view.alpha) for each in (view.sizes, view.differences))
    models = sizes["model"].to_numpy().tolist()
    models = [view.model] if view.model in models else models[:_MOST_MAP_ROWS]
    over = [dim for dim in ("time", "satellite") if dim in sizes.dims]
    figure.set_size_inches(_WIDTH_IN + 1.2, 2.3 * len(models))
    rows = figure.subfigures(len(models), squeeze=False)[:, 0]
    for row, model in zip(rows, models, strict=True):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "All-NaN slice|invalid value")
            medians = sizes[["af", "ar"]].where(sizes["exists"]).sel(model=model).median(over)
        gain = 100 * gains["difference"].where(gains["exists"]).sel(model=model).mean(over)
        finite = medians.to_dataarray().where(np.isfinite)
        limits = (float(finite.min()), float(finite.max())) if finite.count() else None
        axes = row.subplots(1, 3)
        for ax, name in zip(axes, ("af", "ar"), strict=False):
            described = medians[name].assign_attrs(long_name=f"{name.upper()} size", units="m")
            maps.plot_map(described, ax, limits=limits)
        maps.plot_map(gain.assign_attrs(long_name="AR − AF power", units="%"), axes[2])
        row.suptitle(f"{style.fault_label(fault)}: {style.literal(model)}", fontsize="medium")


def _sky(view: Overview, figure: Figure) -> None:
    figure.set_size_inches(3.8, 3.8)
    cell.plot_sky(view.site_sky(), figure.add_subplot(projection="polar"))


def _null(view: Overview, figure: Figure) -> None:
    null = view.site_null()
    several = null.sizes["alpha"] > 1
    axes = _grid(figure, 2 + several)
    cell.plot_densities(null.sel(alpha=view.alpha), axes[0]).set_title("The three statistics")
    values, n = null["statistic"], int(null["ambiguities"])
    axes[1].plot(values, null["residual_density"], **style.detector_line("ar", "resolved"))
    axes[1].plot(values, stats.chi2.pdf(values, n), **style.detector_line("ak", f"known: χ²({n})"))
    axes[1].set(xlim=(0, stats.chi2.isf(1e-3, n)), ylim=(0, None), title="The ambiguity residual")
    style.finish(axes[1], "Squared norm", "Probability density").legend()
    if several:
        cell.plot_critical_values(null, axes[2]).set_title("Critical values")
