"""Plain statistics of any store's arrays, gathered a tile at a time."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.arrays import FloatArray, IntArray
from sweep.errors import InputError
from sweep.results.formats import PROBABILITY_ROWS
from sweep.results.grouping import (
    BINS,
    SUCCESS_RANGE,
    By,
    annotated,
    bin_edges,
    checked_keys,
    groups_of,
    in_no_bin,
    warn_of_idle_bins,
)
from sweep.results.reading import Results, is_probability, results_of
from sweep.results.trees import Stored, blocks
from sweep.store.layout import Status

_MOST_LABELS = 200


def summary_table(
    store: Stored,
    *,
    by: By = "model",
    bins: int = BINS,
    success_range: tuple[float, float] = SUCCESS_RANGE,
) -> pd.DataFrame:
    """The count, mean, spread and range of each numeric result over the cells of each group.

    There is a row for each label of an array's own dimensions. Satellites and seeds are pooled, and
    so are dimensions with more than 200 labels between them. The statistics are of the finite
    values, and `infinite` counts the others.
    The results of `map_grid` are grouped by its axes, by default by the first.

    Parameters
    ----------
    store
        Its path, or its tree from `open_store` or `run`.
    by, bins, success_range
        As for `power_difference_table`.

    Returns
    -------
    A row for each result and group.

    Examples
    --------
    >>> table = sweep.summary_table("try.zarr", by="model")
    """
    warn_of_idle_bins(by, bins, success_range)
    results = results_of(store)
    edges = bin_edges(bins, success_range)
    keys = checked_keys(results, by)
    if taken := [key for key in keys if key in ("group", "variable", *_Moments.COLUMNS)]:
        raise InputError(f"cannot group by the axis {taken[0]}: the table has such a column.")
    rows = []
    outside = {}
    for group, name in results.numeric_results():
        array = results[group][name]
        cells = results.cells.sel({results.dims[0]: array[results.dims[0]]})
        codes, groups = groups_of(cells, keys, edges, results)
        outside[group] = int(((cells["status"] == Status.DONE) & (codes < 0)).sum())
        counted = (
            codes.where(cells["status"] == Status.DONE, -1).transpose(*results.dims).to_numpy()
        )
        places, labels = _labels(array, len(results.dims))
        moments = _Moments(len(groups) * len(labels))
        for block in blocks(array, results.dims):
            values = array.variable[block].to_numpy()
            own = counted[block]
            moments.add(
                (own[own >= 0, None] * len(labels) + places).ravel(),
                values[own >= 0].ravel().astype(float),
            )
        rows += [
            {"group": group, "variable": name, **first, **second, **moments.row(i)}
            for i, (first, second) in enumerate(itertools.product(groups, labels))
            if moments.count[i] or moments.infinite[i]
        ]
    table = pd.DataFrame(rows, columns=None if rows else ["group", "variable"])
    last = [column for column in _Moments.COLUMNS if column in table]
    table = table[[*(column for column in table if column not in last), *last]]
    table.attrs[PROBABILITY_ROWS] = _probabilities(results, rows)
    return annotated(results, table, keys, results.notes() + in_no_bin("Cells", outside, edges))


def _probabilities(results: Results, rows: list[dict[str, Any]]) -> dict[str, float]:
    """The results that are probabilities, each with its largest standard error."""
    largest: dict[tuple[str, str], float] = {}
    for row in rows:
        key = row["group"], row["variable"]
        largest[key] = max(largest.get(key, 0.0), float(row["maximum"]))
    return {
        f"{group}/{name}": largest.get((group, f"{name}_se"), 0.0)
        for group, name in largest
        if is_probability(name, results.declared.get(group, {}).get(name))
    }


def _labels(array: xr.DataArray, axes: int) -> tuple[IntArray, list[dict[str, Any]]]:
    """For each value of one cell, which row it goes to, and the rows' labels."""
    own = array.dims[axes:]
    kept = [dim for dim in own if dim not in ("satellite", "seed")]
    while math.prod(array.sizes[dim] for dim in kept) > _MOST_LABELS:
        kept.remove(max(kept, key=array.sizes.__getitem__))
    shape = [array.sizes[dim] if dim in kept else 1 for dim in own]
    places = np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), array.shape[axes:])
    labels = itertools.product(*(array[dim].to_numpy().tolist() for dim in kept))
    return places.ravel(), [dict(zip(map(str, kept), each, strict=True)) for each in labels]


class _Moments:
    """Running statistics for many rows at once, merged by Chan's formula for the variance."""

    COLUMNS = ("values", "mean", "standard_deviation", "minimum", "maximum", "infinite")

    def __init__(self, rows: int) -> None:
        self.count, self.infinite, self._mean, self._squares = np.zeros((4, rows))
        self._least, self._most = np.full((2, rows), np.nan)

    def add(self, rows: IntArray, values: FloatArray) -> None:
        size = len(self.count)
        self.infinite += np.bincount(rows[np.isinf(values)], minlength=size)
        rows, values = rows[np.isfinite(values)], values[np.isfinite(values)]
        count = np.bincount(rows, minlength=size)
        mean = np.bincount(rows, values, size) / np.maximum(count, 1)
        share = count / np.maximum(self.count + count, 1)
        self._squares += np.bincount(rows, (values - mean[rows]) ** 2, size)
        self._squares += (mean - self._mean) ** 2 * self.count * share
        self._mean += (mean - self._mean) * share
        self.count += count
        np.fmin.at(self._least, rows, values)
        np.fmax.at(self._most, rows, values)

    def row(self, i: int) -> dict[str, float]:
        count = int(self.count[i])
        spread = math.sqrt(self._squares[i] / (count - 1)) if count > 1 else math.nan
        values = (
            count,
            self._mean[i] if count else math.nan,
            spread,
            self._least[i],
            self._most[i],
            int(self.infinite[i]),
        )
        return dict(zip(self.COLUMNS, values, strict=True))
