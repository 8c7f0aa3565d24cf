"""The figures that suit a store, laid out and named."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from sweep.report.curves import DETECTORS
from sweep.report.figures import cell, fields, maps, style, summary
from sweep.report.figures.baseline import draw_simulation
from sweep.report.figures.entry import Entry
from sweep.report.figures.significance import plot_resolved_density
from sweep.report.overview import Overview
from sweep.report.reading import size_dims

_WIDTH_IN = 7.2
_FEWEST_CELLS_TO_SUMMARISE = 20
_MOST_MAP_ROWS = 4
_MOST_MODEL_ROWS = 60
_MOST_PANELS = 12


Plot = Callable[[xr.Dataset, Axes], Axes]
Titled = list[tuple[str, xr.Dataset]]


def catalogue(view: Overview) -> Iterator[Entry]:
    """Nothing until some cell is done."""
    if view.site is None:
        return
    if view.results.resolved_tests:
        yield from _of_all_curves(view)
    elif view.results.study["analysis"] == "rtk_simulation":
        yield from _of_simulations(view)
    else:
        yield from _of_fields(view)
    yield Entry("sky", f"The satellites in use at {view.site_name}.", partial(_sky, view))
    if view.results.resolved_tests:
        yield from _of_one_site(view)


def _has_maps(view: Overview) -> bool:
    cells = view.results.cells
    return "latitude_deg" in cells.coords and cells.sizes["location"] > 1


def _of_all_curves(view: Overview) -> Iterator[Entry]:
    results, alpha = view.results, f"α = {view.alpha:g}"
    test = style.detector_label(results.resolved_tests[0])
    errors = "with two standard errors. Hollow markers rest on fewer than 30 curves."
    if results.cells["status"].size >= _FEWEST_CELLS_TO_SUMMARISE and test == "AR":
        caption = f"AR less AF power where AR has 10–90%, at {alpha}, by curve and in bins {errors}"
        yield Entry("power_difference", caption, partial(_power_difference, view))
        if 1 < len(results.study["models"]) <= _MOST_MODEL_ROWS:
            caption = f"The same difference, averaged over all of each model's curves, at {alpha}."
            yield Entry("models", caption, partial(_models, view))
    elif results.cells["status"].size >= _FEWEST_CELLS_TO_SUMMARISE:
        caption = (
            f"Each test's less AF's power where the test has 10–90%, at {alpha}, in bins of the "
            f"success rate under the alternative, {errors}"
        )
        yield Entry("power_difference", caption, partial(_gains_by_test, view))
    for fault in view.sizes if _has_maps(view) else ():
        caption = (
            f"{fault}: the median over time of the size that AF and {test} detect with "
            f"{view.power:.0%} power, and the mean gain of {test}, at {alpha}. Grey: half or more "
            "of the curves end below that power. Blank: no curve has a value."
        )
        yield Entry(f"map_{fault}", caption, partial(_maps, view, fault))


def _of_simulations(view: Overview) -> Iterator[Entry]:
    given, spread = (
        view.results.study["rtk_simulation"],
        "Bands hold the middle half of the drives.",
    )
    if any(given["outlier_cycles"]) or not any(given["slip_cycles"]):
        names = ["rms_position_m", "fix_rate", "wrong_fix_rate"]
        caption = (
            f"The schemes against the outliers' severity. A wrong fix is over 10 cm off. {spread}"
        )
        yield Entry(
            "outliers", caption, partial(draw_simulation, view.results, "outlier_cycles", names)
        )
    if any(given["slip_cycles"]):
        names = ["detection_rate", "identification_rate"]
        caption = f"How often an unflagged slip is detected, and put on its satellite. {spread}"
        yield Entry("slips", caption, partial(draw_simulation, view.results, "slip_cycles", names))


def _of_fields(view: Overview) -> Iterator[Entry]:
    results = view.results
    mapped = "Maps: the median over time. Right: the median and 5–95% over the locations."
    shown: dict[str, list[str]] = {group: [] for group in results.faults} or {
        "results": [n for _, n in results.numeric_results()][:_MOST_PANELS]
    }
    for group, names in shown.items():
        draw = partial(fields.draw_fields, results, group)
        if results.study["analysis"] == "reliability" and not _has_maps(view):
            caption = f"{group}: the MDB with float ambiguities, for an average satellite."
            yield Entry(
                f"mdb_{group}", caption, partial(fields.draw_mdb_lines, results, group, view.alpha)
            )
        elif results.study["analysis"] == "reliability":
            caption = (
                f"{group}: the MDB and its effect, float and for the worst satellite. {mapped}"
            )
            yield Entry(
                f"map_{group}",
                caption,
                partial(draw, ["mdb_m", "horizontal_m"], view.model, view.alpha),
            )
        for name in names if _has_maps(view) else ():
            caption = f"{name}, at its largest in each cell. {mapped}"
            yield Entry(f"map_{name}", caption, partial(draw, [name], view.model, view.alpha))


def _of_one_site(view: Overview) -> Iterator[Entry]:
    where, alpha = view.site_name, f"α = {view.alpha:g}"
    curves = view.site_curves()[:_MOST_PANELS]

    def panels(name: str, caption: str, plot: Plot, titled: Titled) -> list[Entry]:
        return [Entry(name, caption, partial(_panels, plot, titled))] if titled else []

    def having(variable: str, titled: Titled = curves) -> Titled:
        return [(title, each) for title, each in titled if variable in each]

    lines = [(title, each) for title, each in curves if each["af"].sizes.get("size_m", 0) > 1]
    caption = f"Power functions at {where}, for {alpha}, with two standard errors."
    yield from panels("power_functions", caption, cell.plot_power, lines)
    caption = "The AR power dips where the fault moves the ambiguities close to other integers."
    yield from panels(
        "distance_to_integer",
        caption,
        cell.plot_distance_to_integer,
        having("distance_to_integer", lines),
    )
    caption = f"Power in per cent for faults of several dimensions at {where}, for {alpha}."
    planes = [plane for title, each in curves for plane in _planes(title, each)]
    yield from panels("contours", caption, cell.plot_power_contours, planes)
    caption = "The resolved estimate with no fault. ARs accepts where it is shaded, for α = {:g}."
    yield from panels(
        "resolved_densities", caption.format(view.alpha), plot_resolved_density, having("density")
    )
    if "examples" in view.results:
        examples = view.site_group("examples")
        titled = [(name, examples.sel(example=name)) for name in examples["example"].to_numpy()]
        yield from panels(
            "scalar_examples",
            f"One ambiguity. {caption.format(0.15)}",
            plot_resolved_density,
            titled,
        )
    if "null" in view.results:
        caption = (
            f"The statistics with no fault. Vertical lines are the critical values for {alpha}."
        )
        yield Entry("null_distributions", caption, partial(_null, view))
        largest = [(t, each.isel(dict.fromkeys(size_dims(each), -1))) for t, each in curves]
        titled = [(f"{t}, {_fixed_sizes(each)}", each) for t, each in largest]
        caption = f"The statistics under each fault, with the critical values for {alpha}."
        yield from panels("fault_distributions", caption, cell.plot_densities, titled)


def _grid(figure: Figure, panels: int, height_in: float = 2.8) -> list[Axes]:
    columns = 1 if panels == 1 else 2 if panels in (2, 4) else 4 if panels == 8 else 3
    rows = math.ceil(panels / columns)
    figure.set_size_inches((4, _WIDTH_IN, _WIDTH_IN, 9)[columns - 1], rows * height_in)
    return [figure.add_subplot(rows, columns, i + 1) for i in range(panels)]


def _panels(plot: Plot, titled: Titled, figure: Figure) -> None:
    for ax, (title, data) in zip(_grid(figure, len(titled)), titled, strict=True):
        plot(data, ax).set_title("\n".join(map(style.literal, title.split("\n"))))
        # The six significance tests leave no room for a legend among their curves.
        handles, labels = ax.get_legend_handles_labels()
        if len(labels) > len(DETECTORS) and (legend := ax.get_legend()):
            legend.remove()
            if not figure.legends:
                figure.legend(handles, labels, loc="outside upper center", ncols=len(labels))


def _planes(title: str, curves: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """The first size against the second, and against the last, with the others nearest 0."""
    dims = [dim for dim in size_dims(curves["af"]) if curves.sizes[dim] > 1]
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
    summary.draw_dots(view.main_differences, view.alpha, left)
    summary.plot_binned_differences(view.difference_table("success_rate", view.alpha), right)


def _gains_by_test(view: Overview, figure: Figure) -> None:
    faults = list(view.difference_table("success_rate", view.alpha).groupby("fault", sort=False))
    axes = _grid(figure, len(faults), 3.2)
    for ax, (fault, rows) in zip(axes, faults, strict=True):
        summary.plot_binned_differences(rows, ax).legend().remove()
        ax.set(title=style.fault_label(str(fault)), xlabel="Success rate (%)")
        ax.set_ylim(min(ax.get_ylim()[0], 0), max(ax.get_ylim()[1], 10))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)


def _models(view: Overview, figure: Figure) -> None:
    table = view.difference_table("model", view.alpha)
    figure.set_size_inches(_WIDTH_IN, 1 + 0.22 * table["model"].nunique())
    summary.draw_by_model(table, figure.add_subplot())


def _maps(view: Overview, fault: str, figure: Figure) -> None:
    sizes, gains = (
        each[fault].sel(alpha=view.alpha) for each in (view.sizes, view.main_differences)
    )
    shown = ["af", view.results.resolved_tests[0]]
    models = sizes["model"].to_numpy().tolist()
    models = [view.model] if view.model in models else models[:_MOST_MAP_ROWS]
    over = [dim for dim in ("time", "satellite") if dim in sizes.dims]
    figure.set_size_inches(_WIDTH_IN + 1.2, 2.3 * len(models))
    rows = figure.subfigures(len(models), squeeze=False)[:, 0]
    for row, model in zip(rows, models, strict=True):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "All-NaN slice|invalid value")
            medians = sizes[shown].where(sizes["exists"]).sel(model=model).median(over)
        gain = 100 * gains["difference"].where(gains["exists"]).sel(model=model).mean(over)
        finite = medians.to_dataarray().where(np.isfinite)
        limits = (float(finite.min()), float(finite.max())) if finite.count() else None
        axes = row.subplots(1, 3)
        for ax, name in zip(axes, shown, strict=False):
            described = medians[name].assign_attrs(
                long_name=f"{style.detector_label(name)} size", units="m"
            )
            maps.plot_map(described, ax, limits=limits)
        maps.plot_map(gain.assign_attrs(long_name="power gain over AF", units="%"), axes[2])
        row.suptitle(f"{style.fault_label(fault)}: {style.literal(model)}", fontsize="medium")


def _sky(view: Overview, figure: Figure) -> None:
    figure.set_size_inches(3.8, 3.8)
    cell.plot_sky(view.site_sky(), figure.add_subplot(projection="polar"))


def _null(view: Overview, figure: Figure) -> None:
    null = view.site_group("null")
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
