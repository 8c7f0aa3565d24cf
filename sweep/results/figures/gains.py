"""Figures of the power difference over many cells: Fig. 11 of Yin et al. (2025)."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from sweep.errors import InputError
from sweep.inputs.arguments import check_holds
from sweep.results.curves import MIDDLE_POWERS, power_differences
from sweep.results.figures import style
from sweep.results.grouping import SUCCESS_RANGE
from sweep.results.reading import Results
from sweep.results.trees import Stored
from sweep.results.variants import value_label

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

    By default for the store's first α and its first `test`, such as "ar" before "par". A very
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
    >>> ax = sweep.plot_curve_differences("try.zarr")
    """
    results = Results(store)
    tests = results.gaining_tests()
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
    if dots:  # Shuffled, so that no fault hides the others.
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
    return style.finish(ax, _SUCCESS_RATE, gain)


def plot_binned_differences(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The means of a `power_difference_table` with two standard errors: the right of Fig. 11.

    A hollow marker is a mean of fewer than 30 curves.

    Parameters
    ----------
    table
        From `power_difference_table`, by success rate.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> ax = sweep.plot_binned_differences(sweep.power_difference_table("try.zarr"))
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
    return style.finish(ax, _SUCCESS_RATE, _DIFFERENCE)


def _label(key: str, value: Any) -> str:
    return _LABELS[key](value) if key in _LABELS else style.literal(f"{key}={value_label(value)}")


def draw_by_model(table: pd.DataFrame, ax: Axes) -> Axes:
    """The means of a table grouped by model, one row for each."""
    models = list(dict.fromkeys(table["model"]))
    for index, (fault, rows) in enumerate(table.groupby("fault", sort=False)):
        heights = [models.index(model) for model in rows["model"]]
        means, errors = 100 * rows["mean_power_difference"], 200 * rows["standard_error"]
        options = {**style.series(index), "markersize": 4, "linestyle": "", "elinewidth": 0.7}
        ax.errorbar(means, heights, xerr=errors, label=style.fault_label(str(fault)), **options)
    ax.set_yticks(range(len(models)), [style.literal(model) for model in models])
    ax.set_ylim(len(models) - 0.5, -0.5)
    return style.finish(ax, _DIFFERENCE, "")
