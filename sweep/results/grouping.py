"""This module groups a store's curves or cells, so that a table has a row for each group."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.checks import check_range
from sweep.inputs.notes import no_effect, some_of, warn
from sweep.results.curves import Summary
from sweep.results.formats import SPELLED_INFINITY
from sweep.results.reading import Results
from sweep.results.variants import value_label
from sweep.store.layout import Status

KEYS = ("success_rate", "model", "location", "time", "satellite_count", "fault")

# A summary holds these only to select and group its curves.
_NOT_RESULTS = ("exists", "status", "success_rate", "satellite_count")

UNBINNED = "unbinned"
"""This key of a table's `attrs` holds the notes that count the curves in no bin."""

BINS = 16
SUCCESS_RANGE = (0.6, 1.0)

By = str | Sequence[str]

Statistics = Callable[[dict[str, Any]], dict[str, float]]
"""Such a function takes the values of one group's curves by name, and returns its columns."""


def grouped(
    results: Results,
    summaries: Iterable[Summary],
    statistics: Statistics,
    by: By = "success_rate",
    alpha: float | None = None,
    bins: int = BINS,
    success_range: tuple[float, float] = SUCCESS_RANGE,
) -> pd.DataFrame:
    """Return a row for each fault, α and group, from one number or more for each curve."""
    warn_of_unused_bins(by, bins, success_range)
    keys, edges = checked_keys(results, by), bin_edges(bins, success_range)
    levels = results.levels(alpha)
    rows = []
    outside = {}
    unrated = {}
    absent = {}
    for names, summary in summaries:
        fault = names["fault"]
        for level in levels:
            curves = summary.sel(alpha=level)
            codes, labels = groups_of(curves, keys, edges, results)
            exists = curves["exists"]
            unbinned = exists & (codes < 0)
            if unbinned.any():
                outside[fault] = int((unbinned & curves["success_rate"].notnull()).sum())
                unrated[fault] = int(unbinned.sum()) - outside[fault]
            in_cell = exists.any("satellite") if "satellite" in exists.dims else exists
            absent[fault] = (curves["status"] == Status.DONE) & ~in_cell
            for label, count, values in _split(curves, codes, labels):
                if count or keys == ["success_rate"]:
                    row = {"fault": fault, **label, "curves": count, **statistics(values)}
                    rows.append(row | {"alpha": level} | names)

    table = pd.DataFrame(rows, columns=None if rows else ["fault", "curves"])
    unbinned_notes = in_no_bin("Curves", outside, edges) + [
        f"Curves in no bin, as they have no success rate: {fault} {count:,}. "
        "A table with `--by model` has them."
        for fault, count in unrated.items()
        if count
    ]
    table.attrs[UNBINNED] = unbinned_notes
    return annotated(results, table, keys, results.notes(absent) + unbinned_notes)


class CellGroups:
    """This class groups a store's cells, for a table whose rows count cells and not curves.

    `needs_solution` is true if only the cells with a solution have a value of some key, such as the
    success rate. The other cells are then left out.
    """

    def __init__(
        self, results: Results, by: By, bins: int, success_range: tuple[float, float]
    ) -> None:
        warn_of_unused_bins(by, bins, success_range)
        self._results = results
        self.keys = checked_keys(results, by)
        self._edges = bin_edges(bins, success_range)
        self._codes, self._labels = groups_of(results.cells, self.keys, self._edges, results)
        self.needs_solution = bool({"success_rate", "satellite_count"} & set(self.keys))

    def split(self, values: xr.Dataset) -> Iterator[tuple[dict[str, Any], int, dict[str, Any]]]:
        exists = self._results.done if self.needs_solution else self._results.finished
        return _split(values.assign(exists=exists), self._codes, self._labels)

    def annotated(self, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        outside = {"in all": int((self._results.done & (self._codes < 0)).sum())}
        notes = notes + in_no_bin("Cells", outside, self._edges)
        return annotated(self._results, table, self.keys, notes)


def annotated(
    results: Results, table: pd.DataFrame, keys: Sequence[str], notes: list[str]
) -> pd.DataFrame:
    """Give a table its notes, and let JSON tell an infinite model key from one that is unset."""
    fields = [key for key in keys if key not in KEYS and key in table]
    table.attrs[SPELLED_INFINITY] = fields
    table.attrs["notes"] = (
        _pooled(results, keys)
        + notes
        + [
            f"A row with no {key} is of the models that do not set it."
            + " There baseline_km sets it, or else the delay is fixed." * key.startswith("sigma_")
            for key in fields
            if table[key].isna().any()
        ]
    )
    return table


def _pooled(results: Results, keys: Sequence[str]) -> list[str]:
    """Return a note on each axis whose values the rows pool."""
    axes = results.axes if results.is_study else {a: results.cells.indexes[a] for a in results.dims}
    return [
        f"The rows pool all values of {axis}: {some_of([value_label(v) for v in values])}. "
        f"`--by {axis}` sets them apart."
        for axis, values in axes.items()
        if axis not in keys and len(values) > 1
    ]


def in_no_bin(what: str, counts: dict[str, int], edges: FloatArray) -> list[str]:
    """Return a note that counts the curves or cells outside the bins, if there are any."""
    listed = ", ".join(f"{name} {count:,}" for name, count in counts.items() if count)
    note = (
        f"{what} in no bin, with a success rate outside {edges[0]:g} to {edges[-1]:g}: {listed}. "
        "A table with `--success-range 0:1` has them."
    )
    return [note] if listed else []


def checked_keys(results: Results, by: By) -> list[str]:
    """Return the keys to group by. Unless an axis is named, "model" brings all axes with it."""
    keys = _listed(by)
    if "model" in keys and not results.axes.keys() & set(keys):
        place = keys.index("model")
        keys[place + 1 : place + 1] = results.axes
    if keys == ["model"] and "model" not in results.dims:  # `map_grid` has no models.
        keys = [results.dims[0]]
    known = list(results.dims)
    if results.is_study:
        unused = {"success_rate"} - set(results.cells)
        unused |= {"faults", "time"} if results.study["skies"] else {"faults"}
        known = [key for key in (*KEYS, *next(iter(results.models.values()))) if key not in unused]
    if unknown := [key for key in keys if key not in known]:
        raise InputError(f"cannot group by {unknown[0]!r}. Choose from {', '.join(known)}.")
    return keys


def _listed(by: By) -> list[str]:
    return list(dict.fromkeys([by] if isinstance(by, str) else by))


def warn_of_unused_bins(by: By, bins: int, success_range: tuple[float, float]) -> None:
    if "success_rate" not in _listed(by):
        given = {"bins": bins, "success_range": tuple(success_range)}
        warn(no_effect("unless the table is by success_rate", grouped, **given))


def bin_edges(bins: int, success_range: tuple[float, float]) -> FloatArray:
    check_range("bins", bins, 1, 1000, whole=True)
    check_range("the lowest success rate", success_range[0], 0, 1)
    check_range("the highest success rate", success_range[1], success_range[0] + 1e-9, 1)
    return np.linspace(*success_range, bins + 1).round(12)


def groups_of(
    curves: xr.Dataset, keys: Sequence[str], edges: FloatArray, results: Results
) -> tuple[xr.DataArray, list[dict[str, Any]]]:
    """Return the number of each cell's group, negative for none, and each group's own columns."""
    codes = xr.zeros_like(curves["status"], dtype=int)
    labels: list[dict[str, Any]] = [{}]
    for key in keys:
        own: list[dict[str, Any]]
        if key in results.dims and not (key == "model" and results.axes):
            code = xr.DataArray(np.arange(curves.sizes[key]), dims=key)
            own = [{key: label} for label in curves.indexes[key].tolist()]
        elif key == "model":
            places, names = pd.factorize(results.variants[key].loc[curves.indexes[key]])
            code = xr.DataArray(places, dims=key)
            own = [{key: name} for name in names]
        elif key == "success_rate":
            rate = curves[key]
            code = rate.copy(data=np.searchsorted(edges[:-1], rate, side="right") - 1)
            code = code.where(rate <= edges[-1], -1)
            own = [{"success_low": a, "success_high": b} for a, b in itertools.pairwise(edges)]
        elif key == "satellite_count":
            code = curves[key].astype(int)
            own = [{key: count} for count in range(int(code.max()) + 1)]
        elif key != "fault":
            values = [results.models[label][key] for label in curves["model"].to_numpy()]
            distinct = sorted(set(values), key=lambda value: (value is None, value))
            code = xr.DataArray([distinct.index(value) for value in values], dims="model")
            own = [{key: value} for value in distinct]
        else:
            continue
        codes = (codes * len(own) + code).where((codes >= 0) & (code >= 0), -1)
        labels = [first | second for first in labels for second in own]
    return codes, labels


def _split(
    curves: xr.Dataset, codes: xr.DataArray, labels: list[dict[str, Any]]
) -> Iterator[tuple[dict[str, Any], int, dict[str, Any]]]:
    """Yield each group's columns, its count of curves, and their values by name."""
    exists = curves["exists"]
    flat = codes.broadcast_like(exists).transpose(*exists.dims).to_numpy()[exists.to_numpy()]
    order = np.argsort(flat, kind="stable")
    bounds = np.searchsorted(flat[order], np.arange(len(labels) + 1))
    values = {
        str(name): each.to_numpy()[exists.to_numpy()][order]
        for name, each in curves.items()
        if name not in _NOT_RESULTS
    }
    for label, (start, end) in zip(labels, itertools.pairwise(bounds.tolist()), strict=True):
        yield label, end - start, {name: each[start:end] for name, each in values.items()}
