"""The figures that sum up all power functions of a store."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sweep.results.kinds import Kind
from sweep.results.figures import layout, maps, style, gains as summary
from sweep.results.figures.layout import Entry
from sweep.results.figures.lines import draw_against_key, key_label
from sweep.report.lists import listed
from sweep.results.overview import Overview
from sweep.results.probabilities import stated
from sweep.results.variants import SweptKey

_FEWEST_CELLS_TO_SUMMARISE = 20
_MOST_MAPPED_TESTS = 3


def figures_of_all_curves(view: Overview) -> Iterator[Entry]:
    results = view.results
    alpha = f"α = {view.alpha:g}"
    if (key := view.swept) and view.sizes:
        panels = [
            (fault, name)
            for name, family in key.families.items()
            for fault, sizes in view.sizes.items()
            if family.keys() & set(sizes["model"].to_numpy())
        ]
        origins = listed(dict.fromkeys(map(view.size_origin, view.sizes)))
        caption = (
            f"The median size detected with {stated(view.power)} power against {key.name}, "
            f"at {alpha}. The sizes are {origins}. "
            f"A triangle above the axes: {_beyond(view, next(iter(view.sizes)))}"
        )
        if len(panels) > layout.MOST_PANELS:
            caption += (
                f" The table of sizes has the {len(panels) - layout.MOST_PANELS} other panels."
            )
        draw = partial(_sizes_against_key, view, key, panels[: layout.MOST_PANELS])
        yield Entry("sizes_against_key", caption, draw)
    if view.has_rated_gains and results.cells["status"].size >= _FEWEST_CELLS_TO_SUMMARISE:
        yield from _of_gains(view, alpha)
    sized, gaining = _mapped_tests(view)
    gain = f", and the mean gain of {_named(gaining)}" if gaining else ""
    for fault in view.sizes if layout.has_maps(view) else ():
        models, others = layout.mapped_models(view, view.sizes[fault]["model"].to_numpy().tolist())
        caption = (
            f"{fault}: the median over time of the size that {_named(sized)} detect with "
            f"{stated(view.power)} power{gain}, at {alpha}. "
            f"The sizes are {view.size_origin(fault)}. "
            f"Grey: {_beyond(view, fault)} Blank: no curve has a value.{others}"
        )
        yield Entry(f"map_{fault}", caption, partial(_maps, view, fault, models))


def _beyond(view: Overview, fault: str) -> str:
    """What an infinite median size means."""
    if view.has_stored_sizes(fault):
        return "half or more of the curves never keep that power, at any size."
    return "half or more of the curves end below that power."


def _of_gains(view: Overview, alpha: str) -> Iterator[Entry]:
    results = view.results
    table = view.difference_table("success_rate", view.alpha)
    errors = "with two standard errors. Hollow markers rest on fewer than 30 curves."
    errors += "".join(f" {note}" for note in table.attrs["notes"] if "in no bin" in note)
    errors += layout.pooled_axes(view)
    if results.kind == Kind.SIGNIFICANCE_POWER:
        caption = (
            f"Each test's less AF's power where the test has 10–90%, at {alpha}, in bins of the "
            f"success rate under the alternative, {errors}"
        )
        yield Entry("power_difference", caption, partial(_gains_by_test, table))
        return
    caption = (
        f"The power of {_named(results.resolved_tests)} less that of AF, where it is 10–90%, "
        f"at {alpha}, by curve and in bins {errors}"
    )
    yield Entry("power_difference", caption, partial(_power_difference, view, table))
    if 1 < len(results.models) <= layout.MOST_MODEL_ROWS:
        caption = (
            f"The same difference, averaged over all of each model's curves, at {alpha}. "
            "No marker: no curve has 10–90% power."
        )
        yield Entry("models", caption, partial(_models, view))


def _named(tests: tuple[str, ...]) -> str:
    return listed(map(style.detector_label, tests))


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
        style.finish(ax, key_label(key), "Median detectable size (m)")
    layout.legend_above(figure, axes[0])


def _medians(tests: tuple[str, ...]) -> list[str]:
    return [f"{test}_median_m" for test in tests]


def _power_difference(view: Overview, table: pd.DataFrame, figure: Figure) -> None:
    tests = view.results.resolved_tests
    lowest_rate = view.binning[1][0]
    axes = layout.grid(figure, 2 * len(tests), height_in=3.3)
    for test, left, right in zip(tests, axes[::2], axes[1::2], strict=True):
        summary.draw_dots(view.differences_of(test), test, view.alpha, lowest_rate, left)
        summary.plot_binned_differences(_rows_of(test, table), right).set_ylabel(left.get_ylabel())


def _gains_by_test(table: pd.DataFrame, figure: Figure) -> None:
    faults = list(table.groupby("fault", sort=False))
    axes = layout.grid(figure, len(faults), 3.2)
    for ax, (fault, rows) in zip(axes, faults, strict=True):
        summary.plot_binned_differences(rows, ax).legend().remove()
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
        summary.draw_by_model(_rows_of(test, table), ax)
        ax.set_xlabel(f"Mean power gain of {style.detector_label(test)} over AF (%)")
    layout.legend_above(figure, axes[0], 4)


def _mapped_tests(view: Overview) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Whose sizes are mapped, and whose gain: there is room for one."""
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
    figure.set_size_inches(2.8 * (len(labels) + len(gaining)), 2.3 * len(models))
    rows = figure.subfigures(len(models), squeeze=False)[:, 0]
    for row, model in zip(rows, models, strict=True):
        with style.gaps_allowed():
            medians = sizes[list(labels)].where(sizes["exists"]).sel(model=model).median(over)
        finite = medians[list(sized)].to_dataarray().where(np.isfinite)
        limits = (float(finite.min()), float(finite.max())) if finite.count() else None
        axes = row.subplots(1, len(labels) + len(gaining))
        for ax, (name, label) in zip(axes, labels.items(), strict=False):
            values = medians[name].assign_attrs(attrs, long_name=label)
            maps.plot_map(values, ax, limits=limits if name in sized else None)
        for test in gaining:
            gains = view.differences_of(test)[fault].sel(alpha=view.alpha, model=model)
            gain = 100 * gains["difference"].where(gains["exists"]).mean(over)
            label = f"{style.detector_label(test)} power gain over AF"
            maps.plot_map(gain.assign_attrs(long_name=label, units="%"), axes[-1])
        row.suptitle(f"{style.fault_label(fault)}: {style.literal(model)}", fontsize="medium")
