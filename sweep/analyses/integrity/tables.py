"""These tables give protection levels, availability and risks."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analyses.integrity import assumed
from sweep.errors import InputError
from sweep.inputs.notes import listed_in_full
from sweep.model.actual import AXIS_PREFIX
from sweep.results import grouping
from sweep.results.formats import SPELLED_INFINITY
from sweep.results.kinds import CELL, Kind
from sweep.results.reading import LEFT_OUT, Remarks, Results, Stored, results_of
from sweep.store.layout import Status

LIMITS = {"vpl_m": "vertical_limit_m", "hpl_m": "horizontal_limit_m"}
"""These keys of the study hold the alert limit of each level."""
UNAVAILABLE = "count as unavailable, with infinite levels."


def integrity_table(
    store: Stored,
    *,
    by: grouping.By = "model",
    alpha: float | None = None,
    bins: int = grouping.BINS,
    success_range: tuple[float, float] = grouping.SUCCESS_RANGE,
) -> pd.DataFrame:
    """Availability and protection levels, for each practice and each group of a store's cells.

    Parameters
    ----------
    store
        Its path, or its tree from `open_store` or `run`.
    by, alpha, bins, success_range
        They work as in `power_difference_table`.

    Returns
    -------
    The group's finished `cells`, and their `availability`: the share whose levels are within the
    alert limits. Then the median and the largest of each level, such as `median_vpl_m` and
    `largest_vpl_m`. A cell with no solution or no test has infinite levels.

    Examples
    --------
    >>> import sweep
    >>> small = {"locations.equal_area": 1, "integrity.practices": ["af_float"]}
    >>> tree = sweep.run(sweep.load_study("integrity_day", times=1, settings=small))
    >>> sweep.integrity_table(tree)["practice"].unique().tolist()
    ['af_float']
    """
    results = results_of(store)
    if results.kind != Kind.PROTECTION_LEVEL:
        raise InputError(f"the store's analysis is {results.study['analysis']}, not integrity.")
    groups = grouping.CellGroups(results, by, bins, success_range)
    if "fault" in groups.keys:
        raise InputError("a protection level is of all faults together. Give `--by model`.")
    rows = []
    for level in results.levels(alpha):
        cells = level_cells(results, level)
        practices = cells.indexes["practice"]
        parts = [groups.split(cells.sel(practice=name)) for name in practices]
        rows += [
            label | {"practice": name, "cells": count} | _statistics(values) | {"alpha": level}
            for group in zip(*parts, strict=True)
            for name, (label, count, values) in zip(practices, group, strict=True)
            if count
        ]
    table = pd.DataFrame(rows, columns=None if rows else ["practice", "cells", "availability"])
    table = groups.annotated(table, _notes(results, groups.needs_solution))
    table.attrs[SPELLED_INFINITY] += [name for name in table if str(name).endswith(tuple(LIMITS))]
    return table


def level_cells(results: Results, alpha: float) -> xr.Dataset:
    """Return the levels and `available` (model, location, time, practice), NaN if unfinished."""
    stored = results["results"].sel(alpha=alpha)
    lacking = dict.fromkeys(results.names_of(Kind.PROTECTION_LEVEL, "results"), np.inf)
    lacking |= dict.fromkeys(results.names_of(Kind.AVAILABILITY, "results"), 0.0)
    cells = xr.Dataset(
        {name: stored[name].where(results.done, value) for name, value in lacking.items()}
    )
    return cells.where(results.finished).compute()


def requirement(results: Results) -> str:
    given = results.study["integrity"]
    limits = " and ".join(
        f"{given[key]:g} m {key.partition('_')[0]}ly" for key in LIMITS.values() if given[key]
    )
    return f"The budget is {given['budget']:g} in each direction, and the alert limit {limits}."


def assumed_in(results: Results) -> str:
    """Say for what noise and faults a store's results hold."""
    actual = [f"{key} = {value}" for key, value in results.study.get("actual", {}).items()]
    on_axes = (key for key in results.study.get("axes", ()) if key.startswith(AXIS_PREFIX))
    actual += [f"{key.removeprefix(AXIS_PREFIX)} of each cell" for key in on_axes]
    noise_range = results.study["integrity"].get("noise_range")
    return assumed(noise_range, listed_in_full(actual) if actual else "")


def _statistics(values: dict[str, Any]) -> dict[str, float]:
    columns = {"availability": values["available"].mean()}
    for name in (name for name in LIMITS if name in values):
        columns[f"median_{name}"] = np.median(values[name])
        columns[f"largest_{name}"] = values[name].max()
    return columns


def _notes(results: Results, needs_solution: bool) -> list[str]:
    status = results.cells["status"]
    own = Remarks(results["cells"]["reason"], ["results", *results.faults], status)
    fate = LEFT_OUT if needs_solution else UNAVAILABLE
    return [
        requirement(results),
        assumed_in(results),
        *own.notes_of("results"),
        *results.notes(fate=fate),
    ]


def risk_table(results: Results, by: Sequence[str]) -> pd.DataFrame:
    practices = results["results"].indexes["practice"]
    pairs = itertools.product(results.faults, practices)
    summaries = (({"fault": f, "practice": p}, _worst_risks(results, f, p)) for f, p in pairs)
    table = grouping.grouped(results, summaries, _risk_statistics, by)
    if len(table):
        table.insert(1, "practice", table.pop("practice"))
    table.attrs["notes"].insert(
        0,
        "Each curve counts with its largest risk at the stored sizes. A peak may lie between "
        "them: only the protection levels search for it.",
    )
    return table


def _worst_risks(results: Results, fault: str, practice: str) -> xr.Dataset:
    """Return the largest risk of each curve. The curves are read a model at a time."""
    curves = results[fault][practice]
    worst = xr.concat([each.max("size_m", skipna=False) for each in curves], "model")
    cells = results.cells.sel(model=curves["model"])
    exists = worst.isel(alpha=0, drop=True).notnull() & (cells["status"] == Status.DONE)
    return cells.assign(risk=worst, exists=exists).transpose(*CELL, ...)


def _risk_statistics(curves: dict[str, Any]) -> dict[str, float]:
    risks = curves["risk"] if len(curves["risk"]) else np.array([np.nan])
    return {"median_risk": np.median(risks), "largest_risk": risks.max()}
