"""A presentation says what a report shows of an analysis.

Its default findings, tables and figures follow from the kinds of the results. A *finding* says what
a store found, in a few sentences for someone who has not read the papers.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from sweep.arrays import FloatArray
from sweep.inputs.notes import counted, listed_in_full
from sweep.results.figures import layout, maps, powers, style
from sweep.results.figures.layout import ReportFigure
from sweep.results.formats import PROBABILITY_ROWS, probability, stated
from sweep.results.methods import Citations
from sweep.results.overview import Overview
from sweep.results.reading import Results, size_dims
from sweep.results.tables import summary_table

Finding = tuple[str, str]
"""A finding has a subject, which may be empty, and a text."""
TitledTable = tuple[str, pd.DataFrame]

_MOST_LOCATIONS = 20
_CLEARLY_SMALLER = 0.8


def usual_findings(view: Overview) -> Iterable[Finding]:
    return _power_findings(view) if view.results.has_powers else summary_findings(view)


def usual_tables(view: Overview) -> Iterator[TitledTable]:
    results = view.results
    if not results.done.any():
        return
    sizes = view.sizes if results.has_powers else {}
    if results.resolved_tests:
        yield "Power gain over AF, by model", view.difference_table("model", None)
    if view.has_rated_gains and not results.study["skies"]:
        by_rate = view.difference_table("success_rate", view.alpha)
        yield "Power gain over AF, by success rate", by_rate
    if sizes:
        title = f"Sizes detected with {stated(view.power)} power, by {', '.join(view.by)}"
        yield title, view.size_table(view.by)
    if "results" in results or not (sizes or results.resolved_tests):
        yield "Results, by model", summary_table(results)


def tables_of_cells(
    title: str, table: Callable[..., pd.DataFrame], view: Overview
) -> Iterator[TitledTable]:
    """Yield a table by model, and also by location if the locations are few."""
    yield f"{title}, by {', '.join(view.by)}", table(view.results, by=view.by)
    if 1 < view.results.cells.sizes["location"] <= _MOST_LOCATIONS:
        yield f"{title}, by location", table(view.results, by=["location", *view.by])


def usual_figures(view: Overview) -> Iterator[ReportFigure]:
    """Yield the figures of power functions, or else a map of each result."""
    if view.results.has_powers:
        yield from powers.figures_of_all_curves(view)
        yield from powers.figures_of_one_site(view)
    elif layout.has_maps(view):
        for group, name in view.results.numeric_results()[: layout.MOST_PANELS]:
            title = name if group == "results" else f"{group}_{name}"
            caption = f"{title}, at its largest in each cell."
            yield maps.mapped_results(view, title, caption, group, [name])


@dataclass(frozen=True, kw_only=True)
class Presentation:
    """This is an analysis's part of a report. Findings and figures need some cell to be done."""

    methods: Callable[[Results, Citations], Iterable[str]]
    """It yields the sentences with which `sweep cite` says how the analysis works."""
    findings: Callable[[Overview], Iterable[Finding]] = usual_findings
    tables: Callable[[Overview], Iterable[TitledTable]] = usual_tables
    figures: Callable[[Overview], Iterable[ReportFigure]] = usual_figures
    assumptions: Callable[[Results], dict[str, list[str]]] = lambda results: {}
    """It returns what the analysis assumes beyond the models and faults, by topic."""
    looks: style.Looks = field(default_factory=dict)
    """The explorer and `plot_result` draw these lines as the analysis's own figures do."""
    uses_models_errors: bool = True
    """It is true if the noise, atmosphere and geometry are as the study's models state them."""
    without_solution: str = "are left out."
    """These words end a sentence on what becomes of the cells that are not applicable."""
    available: Callable[[Results], dict[str, xr.DataArray]] = lambda r: {"any solution": r.done}
    """Along a route, it marks the cells that are available, for each kind of solution."""
    along_route: Callable[[Results], dict[str, xr.DataArray]] = lambda results: {}
    """It returns positive results, one for each cell and by label, to draw against distance."""


def metres(value: float) -> str:
    return "infinite" if np.isinf(value) else f"{float(f'{value:.3g}'):g} m"


def without_nan(values: xr.DataArray) -> FloatArray:
    """Return the values that are not NaN, as a flat array."""
    flat: FloatArray = values.to_numpy().astype(float).ravel()
    return flat[~np.isnan(flat)]


def median(values: xr.DataArray) -> float:
    flat = without_nan(values)
    return float(np.median(flat)) if flat.size else np.nan


def by_model(values: xr.DataArray, what: str, say: Callable[[float], str] = metres) -> str:
    """Return a sentence on the models with the smallest and largest median, if those differ."""
    medians = {str(each["model"].item()): median(each) for each in values}
    ranked = sorted((value, name) for name, value in medians.items() if not np.isnan(value))
    if not ranked or say(ranked[0][0]) == say(ranked[-1][0]):
        return ""
    low, high = (f"{say(value)} ({name})" for value, name in (ranked[0], ranked[-1]))
    return f" By model, {what} runs from {low} to {high}."


def _power_findings(view: Overview) -> Iterator[Finding]:
    """Yield the gain over AF, and then each fault's detectable sizes."""
    results = view.results
    gains = {fault: own for fault in results.faults if (own := _gains(view, fault)).size}
    if gains:
        yield "", _comparison(view, {fault: float(own.mean()) for fault, own in gains.items()})
    yield (
        "",
        f"How large must a fault be for a test to catch it {stated(view.power)} of the time, if "
        f"the test may raise a false alarm {stated(view.alpha)} of the time? Each size is the "
        "median of those from which a test keeps that chance, so smaller is better."
        + ' "Over" is beyond the sizes that were tried.'
        * _some_curve_ends_below(view),
    )
    for fault in results.faults:
        text = _sizes(view, fault) if fault in view.sizes else _largest_tried(view, fault)
        if fault in gains:
            exists = view.differences_of(results.resolved_tests[0])[fault]["exists"]
            count = int(exists.sel(alpha=view.alpha).sum())
            text += (
                f" The gain is {_points(gains[fault].mean())}, from {gains[fault].size:,} of "
                f"{counted(count, 'curve')}."
            )
        yield fault, text


def _gains(view: Overview, fault: str) -> FloatArray:
    """Return the first resolved test's gains over AF, for the curves that have one."""
    if not view.results.resolved_tests:
        return np.empty(0)
    summary = view.differences_of(view.results.resolved_tests[0])[fault].sel(alpha=view.alpha)
    return without_nan(summary["difference"].where(summary["exists"]))


def _points(gain: float) -> str:
    return f"{100 * gain:z.1f} percentage points"


def _comparison(view: Overview, gains: dict[str, float]) -> str:
    test = style.detector_label(view.results.resolved_tests[0])
    ranked = sorted(gains, key=gains.__getitem__)
    ends = [f"{_points(gains[name])} for {name}" for name in dict.fromkeys([ranked[0], ranked[-1]])]
    return (
        f"The {test} test's gain over the AF test, in the chance of catching a fault, "
        f"{'runs from' if len(ends) > 1 else 'is'} {' to '.join(ends)}. That is a mean over the "
        f"sizes that {test} catches 10–90% of the time."
    )


def _some_curve_ends_below(view: Overview) -> bool:
    """Return whether some curve ends below the wanted power."""
    return any(
        np.isinf(sizes[name]).any()
        for fault, sizes in view.sizes.items()
        if not view.has_stored_sizes(fault)
        for name in view.results.detectors
    )


def _largest_tried(view: Overview, fault: str) -> str:
    """Give the power at the largest size, for a fault that has no detectable size."""
    results = view.results
    group = results[fault].sel(alpha=view.alpha)
    dims = size_dims(group[results.detectors[0]])
    group = group.isel({dim: int(abs(group[dim].to_numpy()).argmax()) for dim in dims})
    parts = []
    for name in results.detectors:
        power = median(group[name].where(results.done))
        if np.isnan(power):
            return "No case has a result for it."
        error = median(group[f"{name}_se"].where(results.done)) if f"{name}_se" in group else 0
        parts.append(f"{probability(power, error, decimals=1)} for {style.detector_label(name)}")
    sizes = listed_in_full([metres(group[dim].item()) for dim in dims])
    return f"At the largest size tried, {sizes}, the median chance is {listed_in_full(parts)}."


def _sizes(view: Overview, fault: str) -> str:
    results = view.results
    summary = view.sizes[fault].sel(alpha=view.alpha)
    if not summary["exists"].any():
        return "No case has a result for it."
    tried = abs(results[fault]["size_m"].to_numpy())

    def say(size: float) -> str:
        if view.has_stored_sizes(fault):
            return "no size" if np.isinf(size) else metres(size)
        if np.isinf(size):
            return f"over {tried.max():g} m"
        return metres(size) + " or less" * bool(size <= tried.min())

    sizes = {name: summary[name].where(summary["exists"]) for name in results.detectors}
    parts = [
        f"{say(median(each))} for {style.detector_label(name)}" for name, each in sizes.items()
    ]
    main = (*results.resolved_tests, *results.detectors)[0]
    text = listed_in_full(parts)
    label = style.detector_label(main)
    spread = by_model(sizes[main], f"that of {label}", say)
    text = f"{text[0].upper()}{text[1:]}, {view.size_origin(fault)}.{spread}"
    if f"{main}_first" in summary:
        first = median(summary[f"{main}_first"].where(summary["exists"]))
        if first < _CLEARLY_SMALLER * median(sizes[main]):
            text += f" {label} first has that chance at {say(first)}, but loses it."
    return text


def summary_findings(view: Overview) -> Iterator[Finding]:
    """Yield the range and the mean of each result."""
    table = summary_table(view.results)
    for _, rows in table.groupby(["group", "variable"], sort=False):
        group, name = rows.iloc[0][["group", "variable"]]
        if name.endswith("_se"):
            continue
        attrs = view.results[group][name].attrs
        units = f" {attrs['units']}" if attrs.get("units", "1") != "1" else ""
        count, infinite = int(rows["values"].sum()), int(rows["infinite"].sum())
        text = "It has no finite value."
        if count:
            mean = (rows["mean"] * rows["values"]).sum() / count
            values = (rows["minimum"].min(), rows["maximum"].max(), mean)
            if (error := table.attrs[PROBABILITY_ROWS].get(f"{group}/{name}")) is not None:
                low, high, mean = (probability(each, error) for each in values)
            else:
                low, high, mean = (">0.99999" if 0.999995 <= v < 1 else f"{v:.5g}" for v in values)
            text = f"From {low} to {high}{units}, with a mean of {mean}{units}"
            text += f" over {counted(count, 'value')}."
        subject = str(attrs.get("long_name", name)) + f" ({group})" * (group != "results")
        yield subject, text + f" Infinite values, left out of that: {infinite:,}." * (infinite > 0)
