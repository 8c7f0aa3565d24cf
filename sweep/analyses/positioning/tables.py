"""The table of a `positioning` study says how often there is a solution, and how good it is."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.inputs.notes import some_of
from sweep.results import grouping
from sweep.results.formats import SPELLED_INFINITY, stated
from sweep.results.kinds import Kind
from sweep.results.reading import Results, Stored, results_of

SOLUTIONS = ("float", "partial", "fixed")
_MEDIANS = (
    "satellites",
    "pdop",
    "success_rate",
    "fixable",
    *(f"{name}_3d_m" for name in SOLUTIONS),
    "epochs_to_first_fix",
    "time_to_first_fix_s",
)
# Stores of release 0.2.0 lack these.
_OF_PARTIAL_FIX = ("epochs_to_fix_partially", "time_to_fix_partially_s")


def positioning_table(
    store: Stored,
    *,
    by: grouping.By = "model",
    bins: int = grouping.BINS,
    success_range: tuple[float, float] = grouping.SUCCESS_RANGE,
) -> pd.DataFrame:
    """Availability, precision and the time to first fix, for each group of a store's cells.

    Parameters
    ----------
    store
        Its path, or its tree from `open_store` or `run`.
    by, bins, success_range
        They work as in `power_difference_table`.

    Returns
    -------
    The group's finished `cells`, and the share of them that is `available`: that has a solution.
    Over those, the medians of `satellites`, `pdop`, `success_rate`, the share of the ambiguities
    that is `fixable`, the position's standard deviations `float_3d_m`, `partial_3d_m` and
    `fixed_3d_m`, `epochs_to_first_fix` and `time_to_first_fix_s`. The cells that are `never_fixed`
    count as infinite in those two. Then follow `epochs_to_fix_partially` and
    `time_to_fix_partially_s`.

    Examples
    --------
    >>> import sweep
    >>> model = sweep.Model("G:L1+L2", 0.3, mask_deg=10)
    >>> study = {"analysis": "positioning", "locations": {"equal_area": 4}, "model": model}
    >>> sweep.positioning_table(sweep.run(study))["available"].tolist()
    [1.0]
    """
    results = results_of(store)
    if results.kind != Kind.POSITIONING:
        raise InputError(f"the store's analysis is {results.study['analysis']}, not positioning.")
    groups = grouping.CellGroups(results, by, bins, success_range)
    if "fault" in groups.keys:
        raise InputError("a positioning study has no faults to group by. Give `--by model`.")
    cells = positioning_cells(results)
    names = [name for name in (*_MEDIANS, *_OF_PARTIAL_FIX) if name in cells]
    values = xr.Dataset({f"median_{name}": cells[name] for name in names})
    parts = groups.split(values.assign(done=cells["done"]))
    rows = [label | _statistics(own) for label, count, own in parts if count]
    table = pd.DataFrame(rows, columns=None if rows else ["cells", "available"])
    if groups.needs_solution:
        table = table.drop(columns="available")
    table = groups.annotated(table, _notes(results, cells))
    table.attrs[SPELLED_INFINITY] += names
    return table


def positioning_cells(results: Results) -> xr.Dataset:
    """Return the results (model, location, time) and what follows from them, NaN unless done."""
    cells = results["results"].compute().assign(satellites=results.cells["satellite_count"])
    # A cell that starts in an outage holds a first fix, but is not available at its own time.
    done = results.done & ~np.isinf(cells["adop"])
    waits = ("epochs_to_first_fix", "time_to_first_fix_s", "epochs_searched", *_OF_PARTIAL_FIX)
    first_fix = cells[[name for name in waits if name in cells]]
    cells = cells.where(done).assign(first_fix.where(results.done).data_vars)
    cells["fixable"] = cells["partly_fixed"] / cells["ambiguities"]
    for name in SOLUTIONS:
        horizontal = np.hypot(cells[f"{name}_east_m"], cells[f"{name}_north_m"])
        cells[f"{name}_horizontal_m"] = horizontal
        cells[f"{name}_3d_m"] = np.hypot(horizontal, cells[f"{name}_up_m"])
    return cells.assign(done=done, finished=results.finished)


def _statistics(values: dict[str, Any]) -> dict[str, Any]:
    done = values["done"]
    medians = {
        name: np.median(values[f"median_{name}"][done]) if done.any() else np.nan
        for name in (*_MEDIANS, *_OF_PARTIAL_FIX)
        if f"median_{name}" in values
    }
    partial = {name: medians.pop(name) for name in _OF_PARTIAL_FIX if name in medians}
    never = int(np.isinf(values["median_epochs_to_first_fix"]).sum())
    return {"cells": len(done), "available": done.mean(), **medians, "never_fixed": never} | partial


def _notes(results: Results, cells: xr.Dataset) -> list[str]:
    rate = results.study["positioning"]["success_rate"]
    notes = [
        "Values are medians over the available cells, those that have a solution. "
        f"A fix, whole or partial, needs a success rate of {stated(rate)}.",
        *results.notes(),
    ]
    searched = cells["epochs_searched"].where(np.isinf(cells["epochs_to_first_fix"]))
    if searched.count():
        ends = dict.fromkeys(f"{float(end):g}" for end in (searched.min(), searched.max()))
        notes.append(
            f"Cells with no fix within the {' to '.join(ends)} epochs searched: "
            f"{int(searched.count()):,}. They count as infinite in the medians."
        )
    if "delayed_by_rise_or_set" in cells and (
        delayed := int(cells["delayed_by_rise_or_set"].sum())
    ):
        notes.append(
            f"Cells whose full fix waits for satellites that rise or set: {delayed:,}. Read their "
            "partial fix, which has at most twice the fixed position's standard deviation."
        )
    models = results.models.items()
    if untimed := [label for label, model in models if not model["interval_s"]]:
        notes.append(
            f"There is no time to first fix without the model's interval_s: {some_of(untimed)}. "
            "Read the epochs instead."
        )
    if free := [label for label, model in models if model["receiver"] == "geometry_free"]:
        notes.append(f"A geometry-free model has no position: {some_of(free)}.")
    return notes
