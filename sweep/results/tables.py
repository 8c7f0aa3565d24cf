"""These tables suit any analysis: those of power functions, and a summary of any results.

Each table lists in `attrs["notes"]` whatever it leaves out.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.arrays import FloatArray, IntArray
from sweep.errors import InputError
from sweep.results.curves import (
    MIDDLE_POWERS,
    all_power_differences,
    detectable_sizes,
    size_notes,
    size_summaries,
)
from sweep.results.formats import PROBABILITY_ROWS
from sweep.results.grouping import (
    BINS,
    SUCCESS_RANGE,
    By,
    annotated,
    bin_edges,
    checked_keys,
    grouped,
    groups_of,
    in_no_bin,
    warn_of_unused_bins,
)
from sweep.results.reading import Results, Stored, blocks, is_probability, results_of
from sweep.store.layout import Status

_MOST_POWER_ROWS = 2_000_000


def usual_table(results: Results) -> Callable[..., pd.DataFrame]:
    """Return the table that suits a store's kinds, for an analysis that has none of its own."""
    if results.resolved_tests and "success_rate" in results.cells:
        return power_difference_table
    if results.has_powers and any("size_m" in results[name].dims for name in results.faults):
        return detectable_size_table
    return summary_table


def power_difference_table(
    store: Stored,
    *,
    by: str | Sequence[str] = "success_rate",
    alpha: float | None = None,
    bins: int = BINS,
    success_range: tuple[float, float] = SUCCESS_RANGE,
    window: tuple[float, float] = MIDDLE_POWERS,
) -> pd.DataFrame:
    """Tabulate how much more power AR has than AF, as in Table 4 of Yin et al. (2025).

    A store with the partial detector, or of significance tests, has these rows for each `test`.
    Significance tests are binned by the success rate under the alternative.

    Eq. 30 is taken for each curve, and the curves of a group are then
    averaged. It has no value for a curve that never enters the window, so `curves_used` may be far
    fewer than `curves`. The `standard_error` of the mean follows from the scatter of the curves.

    Parameters
    ----------
    store
        Its path, or its tree from `open_store` or `run`. A tree cut with `sel` gives that part.
    by
        How to group each fault's curves: by "success_rate", "model", "location", "time",
        "satellite_count", an axis or a field of the model such as "mask_deg", or by several.
        "fault" keeps them together. "model" sets the values of all axes apart too, unless some
        are named. The notes name the axes that are pooled.
    alpha
        One of the store's levels of significance; by default each of them.
    bins, success_range
        Equal bins of the success rate. Each includes its lower edge, and the last its upper too.
    window
        The AR powers that count.

    Returns
    -------
    A row for each fault, α and group, with its `mean_power_difference` as a fraction.

    Examples
    --------
    >>> import sweep
    >>> table = sweep.power_difference_table("try.zarr", by="model")
    >>> list(table.columns[:5])
    ['fault', 'model', 'curves', 'curves_used', 'mean_power_difference']
    """
    results = results_of(store)
    summaries = all_power_differences(results, window)
    table = grouped(results, summaries, difference_statistics, by, alpha, bins, success_range)
    return noting_flat_curves(table, window)


def noting_flat_curves(table: pd.DataFrame, window: tuple[float, float]) -> pd.DataFrame:
    """Add a note that explains the rows which have curves but no mean."""
    if len(table) and (flat := (table["curves"] > 0) & (table["curves_used"] == 0)).any():
        table.attrs["notes"].append(
            f"Rows with curves but no mean, as none has a power from {window[0]:g} to "
            f"{window[1]:g} at any size: {', '.join(table['fault'][flat].unique())}. "
            "Give `--window 0:1`, or other sizes in the study."
        )
    return table


def detectable_size_table(
    store: Stored,
    *,
    power: float = 0.8,
    by: By = "model",
    alpha: float | None = None,
    bins: int = BINS,
    success_range: tuple[float, float] = SUCCESS_RANGE,
) -> pd.DataFrame:
    """Tabulate each detector's median `detectable_size`, and count the curves that have none.

    Those curves count as infinite, so the median is infinite if they are half or more. If the study
    has `detectable_sizes` at this power, the table has those, and the first sizes of AR and PAR.
    Otherwise the sizes are read off the curves, and may be far smaller, as a power that falls again
    beyond the last size goes unseen. The column `sizes_are` says which it is.
    The options are those of `power_difference_table`.

    Parameters
    ----------
    store
        Its path, or its tree from `open_store` or `run`.
    power
        The power at which a size counts as detectable.

    Returns
    -------
    A row for each fault, α and group.

    Examples
    --------
    >>> import sweep
    >>> table = sweep.detectable_size_table("try.zarr", by="model")
    >>> list(table.filter(like="median"))
    ['af_median_m', 'ar_median_m', 'ak_median_m']
    """
    results = results_of(store)
    faults = [name for name in results.power_faults() if "size_m" in results[name].dims]
    if not faults:
        raise InputError(
            "a detectable size needs a fault of one dimension, and the store has none."
        )
    sizes = {name: detectable_sizes(results, name, power) for name in faults}
    summaries = size_summaries(results, sizes, power)
    table = grouped(results, summaries, size_statistics, by, alpha, bins, success_range)
    table.attrs["notes"] += size_notes(results, sizes, power)
    if joined := [name for name in results.faults if name not in faults]:
        table.attrs["notes"].append(
            f"Left out, as they have several dimensions: {', '.join(joined)}."
        )
    return table


def power_table(store: Stored, *, alpha: float | None = None) -> pd.DataFrame:
    """List every stored power of a small store, with a row for each size of each curve.

    Parameters
    ----------
    store
        Its path, or its tree from `open_store` or `run`.
    alpha
        One of the store's levels; by default each of them.

    Returns
    -------
    The cell, fault and size of each row, and each detector's power there.

    Examples
    --------
    >>> import sweep
    >>> list(sweep.power_table("try.zarr").columns[-4:])
    ['af', 'ar', 'ak', 'ar_se']
    """
    results = results_of(store)
    rows = sum(results[name][results.detectors[0]].size for name in results.power_faults())
    errors = (f"{name}_se" for name in results.detectors)
    powers = [*results.detectors, *(name for name in errors if name in results[results.faults[0]])]
    if rows > _MOST_POWER_ROWS:
        raise InputError(f"that would be {rows:,} rows. Open a store this large with xarray.")
    parts = {}
    for name in results.faults:
        group = results.curves(name)[powers].sel(alpha=results.levels(alpha))
        done = results.done.sel(model=group["model"])
        frame = group.where(done).reset_coords(drop=True).to_dataframe(group[powers[0]].dims)
        parts[name] = frame.dropna(how="all").reset_index()
    table = pd.concat(parts, names=["fault"]).reset_index("fault").reset_index(drop=True)
    variants = results.variants.loc[table["model"]].reset_index(drop=True)
    table = pd.concat([table[["fault"]], variants, table.drop(columns=["fault", "model"])], axis=1)
    labels = [column for column in table if column not in powers]
    table = table[[*labels, *powers]].drop(columns=["time"] * bool(results.study["skies"]))
    table.attrs = {"notes": results.notes()}
    return table


def difference_statistics(curves: dict[str, Any]) -> dict[str, float]:
    used = curves["difference"][~np.isnan(curves["difference"])]
    return {
        "curves_used": len(used),
        "mean_power_difference": used.mean() if len(used) else np.nan,
        "standard_error": used.std(ddof=1) / np.sqrt(len(used)) if len(used) > 1 else np.nan,
        "curves_left_out": len(curves["difference"]) - len(used),
    }


def size_statistics(curves: dict[str, Any]) -> dict[str, float]:
    medians = {f"{k}_median_m": np.median(v) if len(v) else np.nan for k, v in curves.items()}
    return medians | {f"{name}_never": int(np.isinf(each).sum()) for name, each in curves.items()}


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
        They work as in `power_difference_table`.

    Returns
    -------
    A row for each result and group.

    Examples
    --------
    >>> import sweep
    >>> table = sweep.summary_table("try.zarr", by="model")
    >>> list(table.columns[-5:])
    ['mean', 'standard_deviation', 'minimum', 'maximum', 'infinite']
    """
    warn_of_unused_bins(by, bins, success_range)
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
    """Return the results that are probabilities, each with its largest standard error."""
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
    """Return the row that each value of one cell goes to, and the rows' labels."""
    own = array.dims[axes:]
    kept = [dim for dim in own if dim not in ("satellite", "seed")]
    while math.prod(array.sizes[dim] for dim in kept) > _MOST_LABELS:
        kept.remove(max(kept, key=array.sizes.__getitem__))
    shape = [array.sizes[dim] if dim in kept else 1 for dim in own]
    places = np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), array.shape[axes:])
    labels = itertools.product(*(array[dim].to_numpy().tolist() for dim in kept))
    return places.ravel(), [dict(zip(map(str, kept), each, strict=True)) for each in labels]


class _Moments:
    """This keeps running statistics for many rows, and merges variances by Chan's formula."""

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
