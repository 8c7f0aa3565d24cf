"""These figures show a store's power functions: all curves summed up, and those of one site."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.errors import InputError
from sweep.inputs.arguments import check_holds
from sweep.inputs.notes import listed_in_full
from sweep.results.curves import DETECTORS, MIDDLE_POWERS, power_differences
from sweep.results.figures import cell, layout, maps, style
from sweep.results.figures.layout import ReportFigure, draw_against_key, key_label
from sweep.results.formats import stated
from sweep.results.grouping import SUCCESS_RANGE, UNBINNED
from sweep.results.kinds import Kind
from sweep.results.overview import Overview, SiteCurves, SweptKey
from sweep.results.reading import Results, Stored, size_dims
from sweep.results.variants import value_label

Plot = Callable[[xr.Dataset, Axes], Axes]
Titled = list[tuple[str, xr.Dataset]]

_FEWEST_CELLS_TO_SUMMARISE = 20
_MOST_MAPPED_TESTS = 3


def figures_of_all_curves(view: Overview) -> Iterator[ReportFigure]:
    results = view.results
    alpha = f"α = {view.alpha:g}"
    undetected = [fault for fault in view.sizes if not _is_ever_detected(view, fault)]
    never = f"is detected with {stated(view.power)} power in any case, at the sizes tried."
    if (key := view.swept) and view.sizes:
        pairs = [
            (fault, name)
            for name, family in key.families.items()
            for fault, sizes in view.sizes.items()
            if family.keys() & set(sizes["model"].to_numpy())
        ]
        origins = listed_in_full(dict.fromkeys(map(view.size_origin, view.sizes)))
        caption = (
            f"The median size detected with {stated(view.power)} power against {key.name}, "
            f"at {alpha}. The sizes are {origins}. "
            f"A triangle above the axes: {_meaning_of_infinity(view, next(iter(view.sizes)))}"
        )
        if len(pairs) > layout.MOST_PANELS:
            caption += (
                f" The table of sizes has the {len(pairs) - layout.MOST_PANELS} other panels."
            )
        draw = partial(_sizes_against_key, view, key, pairs[: layout.MOST_PANELS])
        blank = f"No fault {never}" * (len(undetected) == len(view.sizes))
        yield ReportFigure("sizes_against_key", caption, draw, blank)
    if view.has_rated_gains and results.cells["status"].size >= _FEWEST_CELLS_TO_SUMMARISE:
        yield from _gain_figures(view, alpha)
    sized, gaining = _mapped_tests(view)
    gain = f", and the mean gain of {_named(gaining)}" if gaining else ""
    for fault in view.sizes if layout.has_maps(view) else ():
        models, others = layout.mapped_models(view, view.sizes[fault]["model"].to_numpy().tolist())
        caption = (
            f"{fault}: the median over time of the size that {_named(sized)} detect with "
            f"{stated(view.power)} power{gain}, at {alpha}. "
            f"The sizes are {view.size_origin(fault)}. "
            f"Grey: {_meaning_of_infinity(view, fault)} Blank: no curve has a value.{others}"
        )
        is_blank = fault in undetected and fault not in _faults_with_gains(view)
        blank = f"No size of {fault} {never}" * is_blank
        yield ReportFigure(f"map_{fault}", caption, partial(_maps, view, fault, models), blank)


def _is_ever_detected(view: Overview, fault: str) -> bool:
    summary = view.sizes[fault]
    sizes = summary[list(view.results.detectors)].where(summary["exists"]).sel(alpha=view.alpha)
    return bool(np.isfinite(sizes.to_dataarray()).any())


def _faults_with_gains(view: Overview) -> set[str]:
    return {
        names["fault"]
        for names, summary in (view.differences if view.results.resolved_tests else ())
        if summary["difference"].where(summary["exists"]).sel(alpha=view.alpha).count()
    }


def _meaning_of_infinity(view: Overview, fault: str) -> str:
    """Say what an infinite median size means."""
    if view.has_stored_sizes(fault):
        return "half or more of the curves never keep that power, at any size."
    return "half or more of the curves end below that power."


def _gain_figures(view: Overview, alpha: str) -> Iterator[ReportFigure]:
    results = view.results
    table = view.difference_table("success_rate", view.alpha)
    errors = "with two standard errors. Hollow markers rest on fewer than 30 curves."
    errors += "".join(f" {note}" for note in table.attrs[UNBINNED])
    errors += layout.pooled_axes(view)
    blank = "No curve has 10–90% power at a size that was tried, so no gain over AF is drawn."
    blank *= not _faults_with_gains(view)
    if results.kind == Kind.SIGNIFICANCE_POWER:
        caption = (
            f"Each test's less AF's power where the test has 10–90%, at {alpha}, in bins of the "
            f"success rate under the alternative, {errors}"
        )
        yield ReportFigure("power_difference", caption, partial(_gains_by_test, table), blank)
        return
    caption = (
        f"The power of {_named(results.resolved_tests)} less that of AF, where it is 10–90%, "
        f"at {alpha}, by curve and in bins {errors}"
    )
    yield ReportFigure("power_difference", caption, partial(_power_difference, view, table), blank)
    if 1 < len(results.models) <= layout.MOST_MODEL_ROWS:
        caption = (
            f"The same difference, averaged over all of each model's curves, at {alpha}. "
            "No marker: no curve has 10–90% power."
        )
        yield ReportFigure("models", caption, partial(_models, view), blank)


def _named(tests: tuple[str, ...]) -> str:
    return listed_in_full(map(style.detector_label, tests))


def _rows_of(test: str, table: pd.DataFrame) -> pd.DataFrame:
    return table[table["test"] == test] if "test" in table else table


def _sizes_against_key(
    view: Overview, key: SweptKey, panels: list[tuple[str, str]], figure: Figure
) -> None:
    table = view.results.by_variant(view.size_table())
    tests = view.results.detectors
    axes = layout.grid(figure, len(panels), 3)
    for ax, (fault, family) in zip(axes, panels, strict=True):
        rows = table[table["fault"] == fault].reindex(columns=["model", *_medians(tests)])
        for row, (test, column) in enumerate(zip(tests, _medians(tests), strict=True)):
            medians = rows.set_index("model")[column]
            draw_against_key(key, family, medians, ax, style.detector_line(test), row)
        title = style.fault_label(fault) + f": {style.literal(family)}" * (len(key.families) > 1)
        ax.set_title(title, pad=6 + 5 * len(tests))
        ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
        style.label_axes(ax, key_label(key), "Median detectable size (m)")
    layout.legend_above(figure, axes[0])


def _medians(tests: tuple[str, ...]) -> list[str]:
    return [f"{test}_median_m" for test in tests]


def _power_difference(view: Overview, table: pd.DataFrame, figure: Figure) -> None:
    tests = view.results.resolved_tests
    lowest_rate = view.binning[1][0]
    axes = layout.grid(figure, 2 * len(tests), height_in=3.3)
    for test, left, right in zip(tests, axes[::2], axes[1::2], strict=True):
        draw_dots(view.differences_of(test), test, view.alpha, lowest_rate, left)
        plot_binned_differences(_rows_of(test, table), right).set_ylabel(left.get_ylabel())


def _gains_by_test(table: pd.DataFrame, figure: Figure) -> None:
    faults = list(table.groupby("fault", sort=False))
    axes = layout.grid(figure, len(faults), 3.2)
    for ax, (fault, rows) in zip(axes, faults, strict=True):
        plot_binned_differences(rows, ax).legend().remove()
        ax.set(title=style.fault_label(str(fault)), xlabel="Success rate (%)")
        ax.set_ylim(min(ax.get_ylim()[0], 0), max(ax.get_ylim()[1], 10))
    layout.legend_above(figure, axes[0], 4)


def _models(view: Overview, figure: Figure) -> None:
    table = view.results.by_variant(view.difference_table("model", view.alpha))
    if table.empty:
        figure.text(0.5, 0.5, "No cell has a curve", ha="center")
        return
    tests = view.results.resolved_tests
    figure.set_size_inches(layout.WIDTH_IN, 1 + 0.22 * table["model"].nunique())
    axes = figure.subplots(1, len(tests), sharex=True, sharey=True, squeeze=False)[0]
    for test, ax in zip(tests, axes, strict=True):
        draw_by_model(_rows_of(test, table), ax)
        ax.set_xlabel(f"Mean power gain of {style.detector_label(test)} over AF (%)")
    layout.legend_above(figure, axes[0], 4)


def _mapped_tests(view: Overview) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the tests whose sizes are mapped, and the one test whose gain is."""
    tests = view.results.resolved_tests
    tests = tests[:1] if view.results.kind == Kind.SIGNIFICANCE_POWER else tests
    tests = tests[:_MOST_MAPPED_TESTS]
    return ("af", *tests) if tests else view.results.detectors[:_MOST_MAPPED_TESTS], tests[-1:]


def _maps(view: Overview, fault: str, models: list[str], figure: Figure) -> None:
    sizes = view.sizes[fault].sel(alpha=view.alpha)
    sized, gaining = _mapped_tests(view)
    labels = {name: f"{style.detector_label(name)} size" for name in sized}
    attrs = {"units": "m"}
    if view.has_stored_sizes(fault):
        labels |= {f"{name}_first": f"{style.detector_label(name)} first size" for name in gaining}
    else:
        attrs["infinity"] = f"over {float(abs(view.results[fault]['size_m']).max()):g}"
    over = [dim for dim in ("time", "satellite") if dim in sizes.dims]
    rows = {}
    for model in models:
        with style.ignoring_empty_statistics():
            medians = sizes[list(labels)].where(sizes["exists"]).sel(model=model).median(over)
        finite = medians[list(sized)].to_dataarray().where(np.isfinite)
        limits = (float(finite.min()), float(finite.max())) if finite.count() else None
        panels = [
            maps.MapPanel(
                medians[name].assign_attrs(attrs, long_name=label),
                limits if name in sized else None,
            )
            for name, label in labels.items()
        ]
        for test in gaining:
            gains = view.differences_of(test)[fault].sel(alpha=view.alpha, model=model)
            gain = 100 * gains["difference"].where(gains["exists"]).mean(over)
            label = f"{style.detector_label(test)} power gain over AF"
            panels.append(maps.MapPanel(gain.assign_attrs(long_name=label, units="%")))
        rows[f"{fault.replace('_', ' ')}: {model}"] = panels
    maps.draw_map_rows(rows, figure)


def curves_at_site(view: Overview) -> list[SiteCurves]:
    return view.site_curves(view.results.detectors[0])[: layout.MOST_PANELS]


def figures_of_one_site(view: Overview) -> Iterator[ReportFigure]:
    """Yield the power functions at the site: as lines, or as contours for several dimensions."""
    drawn = curves_at_site(view)
    first = view.results.detectors[0]
    where = f"at {view.site_name}, for α = {view.alpha:g}"
    rest = layout.left_out_here(view, drawn)
    lines = [(e.title, e.curves) for e in drawn if e.curves[first].sizes.get("size_m", 0) > 1]
    caption = f"Power functions {where}, with two standard errors.{rest}"
    yield from panels("power_functions", caption, cell.plot_power, lines)
    caption = "The AR power dips where the fault moves the ambiguities close to other integers."
    having = [(title, curves) for title, curves in lines if "distance_to_integer" in curves]
    yield from panels("distance_to_integer", caption, cell.plot_distance_to_integer, having)
    caption = f"Power in per cent for faults of several dimensions {where}.{rest}"
    planes = [plane for each in drawn for plane in _planes(each.title, each.curves, first)]
    yield from panels("contours", caption, cell.plot_power_contours, planes)


def panels(name: str, caption: str, plot: Plot, titled: Titled) -> list[ReportFigure]:
    """Return one figure with a panel for each dataset, or none if there is no dataset."""
    return [ReportFigure(name, caption, partial(_panels, plot, titled))] if titled else []


def _panels(plot: Plot, titled: Titled, figure: Figure) -> None:
    for ax, (title, data) in zip(layout.grid(figure, len(titled)), titled, strict=True):
        plot(data, ax).set_title(style.title(title))
        # The six significance tests leave no room for a legend among their curves.
        _, labels = ax.get_legend_handles_labels()
        if len(labels) > len(DETECTORS) and (legend := ax.get_legend()):
            legend.remove()
            if not figure.legends:
                layout.legend_above(figure, ax)


def _planes(title: str, curves: xr.Dataset, name: str) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield the first size against the second and against the last, with the others nearest 0."""
    dims = [dim for dim in size_dims(curves[name]) if curves.sizes[dim] > 1]
    for second in dict.fromkeys(dims[1:2] + dims[1:][-1:]):
        held = {
            d: int(np.abs(curves[d].to_numpy()).argmin())
            for d in dims
            if d not in (dims[0], second)
        }
        yield title, curves.isel(held)


_MOST_DOTS = 10_000
_FEW_CURVES = 30
_DIFFERENCE = "Mean power gain over AF (%)"
_SUCCESS_RATE = "Bootstrapped success rate (%)"
_LABELS: dict[str, Callable[[Any], str]] = {
    "fault": style.fault_label,
    "test": style.detector_label,
    "alpha": "α = {:g}".format,
}


def plot_curve_differences(
    store: Stored, ax: Axes | None = None, *, alpha: float | None = None, test: str | None = None
) -> Axes:
    """A dot for each curve of a store, at its success rate: the left of Fig. 11.

    By default it shows the store's first α and its first `test`, such as "ar" before "par". A very
    large store is thinned at random.

    Parameters
    ----------
    store
        Its path, or its tree from `open_store` or `run`.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import sweep
    >>> sweep.plot_curve_differences("try.zarr").get_ylabel()
    'Mean power gain of AR over AF (%)'
    """
    results = Results(store)
    tests = results.required_resolved_tests()
    if test not in (None, *tests):
        raise InputError(f"the store has the gain of {', '.join(tests)}, not of {test!r}.")
    if "success_rate" not in results.cells:
        raise InputError("this figure needs each cell's success_rate, and the store has none.")
    test = test or tests[0]
    summaries = {
        name: power_differences(results, name, test, MIDDLE_POWERS) for name in results.faults
    }
    return draw_dots(summaries, test, results.levels(alpha)[0], 0, style.axes(ax))


def draw_dots(
    summaries: Mapping[str, xr.Dataset], test: str, alpha: float, lowest_rate: float, ax: Axes
) -> Axes:
    dots, rng = [], np.random.default_rng(0)
    for index, (fault, summary) in enumerate(summaries.items()):
        curves = summary.sel(alpha=alpha)
        shown = curves["difference"].where(
            curves["exists"] & (curves["success_rate"] >= lowest_rate)
        )
        rate = curves["success_rate"].broadcast_like(shown).transpose(*shown.dims)
        chosen = rng.permutation(np.flatnonzero(shown.notnull()))[:_MOST_DOTS]
        colour = style.series(index)["color"]
        dots += [
            (x, y, colour)
            for x, y in zip(rate.data.flat[chosen], shown.data.flat[chosen], strict=True)
        ]
        ax.plot([], [], "o", color=colour, markersize=4, label=style.fault_label(fault))
    if dots:  # They are shuffled, so that no fault hides the others.
        x, y, colours = zip(*(dots[i] for i in rng.permutation(len(dots))), strict=True)
        size = float(np.clip(3e4 / len(dots), 1.5, 12))
        ax.scatter(
            100 * np.array(x), 100 * np.array(y), size, colours, lw=0, alpha=0.6, rasterized=True
        )
    else:
        ax.text(0.5, 0.5, "No curve has 10–90% power", ha="center", transform=ax.transAxes)
    weak = any(rate < SUCCESS_RANGE[0] for rate, _, _ in dots)
    ax.set_xlim(-1 if weak else 100 * SUCCESS_RANGE[0], 100.5)
    ax.legend(loc="best" if weak else "upper left")
    gain = f"Mean power gain of {style.detector_label(test)} over AF (%)"
    return style.label_axes(ax, _SUCCESS_RATE, gain)


def plot_binned_differences(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The means of a `power_difference_table` with two standard errors: the right of Fig. 11.

    A hollow marker is a mean of fewer than 30 curves.

    Parameters
    ----------
    table
        The result of `power_difference_table`, by success rate.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import sweep
    >>> sweep.plot_binned_differences(sweep.power_difference_table("try.zarr")).get_xlabel()
    'Bootstrapped success rate (%)'
    """
    check_holds(table, ["success_low", "mean_power_difference"], "a table by success rate")
    ax = style.axes(ax)
    groups = itertools.takewhile(lambda column: column != "curves", table.columns)
    named = dict.fromkeys(["fault", "test", "alpha", *(groups if "curves" in table else ())])
    keys = [key for key in named if key in table and not key.startswith("success_")]
    keys = [key for key in keys if table[key].nunique(dropna=False) > 1]
    for index, (_, rows) in enumerate(table.groupby(keys or "fault", sort=False, dropna=False)):
        first = rows.iloc[0]
        centres = 50 * (rows["success_low"] + rows["success_high"])
        means = 100 * rows["mean_power_difference"]
        label = ", ".join(_label(key, first[key]) for key in keys or ["fault"])
        options = {**style.series(index), "markersize": 4, "linewidth": 1}
        if keys == ["test"]:
            options["color"] = style.detector_line(first["test"])["color"]
        if "test" in keys:
            options["linestyle"] = style.detector_line(first["test"])["linestyle"]
        ax.errorbar(
            centres, means, 200 * rows["standard_error"], fmt="none", color=options["color"], lw=0.7
        )
        ax.plot(centres, means, label=label, **options)
        few = rows["curves_used"] < _FEW_CURVES
        options["linestyle"] = ""
        ax.plot(centres[few], means[few], markerfacecolor="white", **options)
    ax.set_xlim(100 * table["success_low"].min(), 100 * table["success_high"].max() + 0.5)
    if table["mean_power_difference"].isna().all():
        advice = "No bin has a mean.\nTry --success-range 0:1 or --window 0:1."
        ax.text(0.5, 0.4, advice, ha="center", transform=ax.transAxes)
    ax.legend(loc="best" if table["success_low"].min() < SUCCESS_RANGE[0] else "upper center")
    return style.label_axes(ax, _SUCCESS_RATE, _DIFFERENCE)


def _label(key: str, value: Any) -> str:
    return _LABELS[key](value) if key in _LABELS else style.literal(f"{key}={value_label(value)}")


def draw_by_model(table: pd.DataFrame, ax: Axes) -> Axes:
    """Draw the means of a table that is grouped by model, with a row for each model."""
    models = list(dict.fromkeys(table["model"]))
    for index, (fault, rows) in enumerate(table.groupby("fault", sort=False)):
        heights = [models.index(model) for model in rows["model"]]
        means, errors = 100 * rows["mean_power_difference"], 200 * rows["standard_error"]
        options = {**style.series(index), "markersize": 4, "linestyle": "", "elinewidth": 0.7}
        ax.errorbar(means, heights, xerr=errors, label=style.fault_label(str(fault)), **options)
    ax.set_yticks(range(len(models)), [style.literal(model) for model in models])
    ax.set_ylim(len(models) - 0.5, -0.5)
    return style.label_axes(ax, _DIFFERENCE, "")
