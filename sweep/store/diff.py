"""Comparing two stores, cell by cell and by label."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from sweep.arrays import IntArray
from sweep.store.audit import damage_of
from sweep.store.comparison import Comparison, Verdict
from sweep.store.layout import ALGORITHM, CHECKSUM, FINISHED, REASON, STATUS, Tile
from sweep.store.reading import Store, Values

Pairs = tuple[IntArray, IntArray]
"""Where the labels that two stores share stand in the first, and in the second."""

_NAMED = 3


def diff_stores(
    stores: tuple[Store, Store], comparison: Comparison, incidental: Collection[str]
) -> pd.DataFrame:
    """Compare two stores, as `sweep.diff` describes.

    Parameters
    ----------
    incidental
        The dimensions along which a label that only one store has is no difference.
    """
    if damaged := [str(damage) for damage in map(damage_of, stores) if damage]:
        return comparison_table(Comparison(stores[0]), Verdict.DIFFERENT, damaged)
    if set(stores[0].axes) != set(stores[1].axes):
        axes = [f"{store.path.name} has the axes {', '.join(store.axes)}." for store in stores]
        return comparison_table(Comparison(stores[0]), Verdict.DIFFERENT, axes)
    mismatches: list[str] = []
    pairs = _shared_labels(stores, incidental, mismatches)
    paths = [
        path
        for path in (*stores[0].site_arrays, *stores[0].cell_arrays)
        if path in stores[1].arrays and set(stores[0].dims(path)) == set(stores[1].dims(path))
        if path not in (CHECKSUM, REASON, ALGORITHM)
    ]
    one_sided = neither = 0
    for tile in stores[0].tiles:
        statuses = _read(stores, STATUS, _shared_in(stores[0], STATUS, tile, pairs))
        if not statuses[0].size:
            continue
        finished = [np.isin(each, FINISHED) for each in statuses]
        one_sided += int((finished[0] ^ finished[1]).sum())
        neither += int((~finished[0] & ~finished[1]).sum())
        both = finished[0] & finished[1]
        sides: tuple[dict[str, Values], ...] = ({}, {})
        for path in paths:
            cells = _cells_of(stores[0], path, tile, pairs, both)
            shared = _shared_in(stores[0], path, tile, pairs)
            for side, values in zip(sides, _read(stores, path, shared), strict=True):
                side[path] = values[cells]
        comparison.add(*sides)

    if one_sided:
        mismatches.append(f"{one_sided:,} cells are finished in one store only.")
    notes = [f"{neither:,} cells are unfinished in both stores."] * bool(neither)
    verdict = Verdict.DIFFERENT if mismatches else comparison.verdict
    return comparison_table(comparison, verdict, mismatches + notes + comparison.notes)


def comparison_table(comparison: Comparison, verdict: Verdict, notes: list[str]) -> pd.DataFrame:
    rows = [
        (path, tally.cells, tally.verdict.label, tally.largest_difference)
        for path, tally in comparison.tallies.items()
    ]
    table = pd.DataFrame(rows, columns=["array", "cells", "verdict", "largest_difference"])
    table.attrs = {"verdict": verdict.label, "notes": notes}
    return table


def _shared_labels(
    stores: tuple[Store, Store], incidental: Collection[str], mismatches: list[str]
) -> dict[str, Pairs]:
    """Match each group's labels, and note what only one store has."""
    first, second = stores
    for own, other in (stores, stores[::-1]):
        unshared = own.arrays.keys() - other.arrays.keys() - {ALGORITHM}
        if extra := sorted({path.partition("/")[0] for path in unshared}):
            mismatches.append(f"Only {own.path.name} has all of {', '.join(extra)}.")
    pairs, named = {}, set()
    for path in first.arrays:
        group, _, name = path.partition("/")
        if first.dims(path) != (name,) or path not in second.arrays:
            continue
        labels = [pd.Index(store.labels(path)) for store in stores]
        where = labels[1].get_indexer(labels[0])
        pairs[path] = (np.flatnonzero(where >= 0), where[where >= 0])
        for store, mine, theirs in zip(stores, labels, labels[::-1], strict=True):
            only = mine.difference(theirs).tolist()
            if only and name not in incidental and (store, name) not in named:
                named.add((store, name))
                listed = _examples(name, only)
                mismatches.append(
                    f"Only {store.path.name} has {len(only):,} of {group}'s {listed}."
                )
    return pairs


def _examples(name: str, labels: list[Any]) -> str:
    more = ", ..." if len(labels) > _NAMED else ""
    return "times" if name == "time" else f"{name}: {', '.join(map(str, labels[:_NAMED]))}{more}"


def _shared_in(store: Store, path: str, tile: Tile, pairs: dict[str, Pairs]) -> dict[str, Pairs]:
    """For each dimension of an array: the shared labels, within a tile of the first store."""
    group = path.partition("/")[0]
    shared = {dim: pairs[f"{group}/{dim}"] for dim in store.dims(path)}
    for dim, span in zip(store.dims(path), store.region(path, tile), strict=False):
        own, other = shared[dim]
        inside = (own >= span.start) & (own < span.stop)
        shared[dim] = (own[inside], other[inside])
    return shared


def _read(stores: tuple[Store, Store], path: str, shared: dict[str, Pairs]) -> list[Values]:
    """From each store, with the dimensions in the order of `shared`."""
    sides = []
    for k, store in enumerate(stores):
        dims = store.dims(path)
        values = store.take(path, [shared[dim][k] for dim in dims])
        sides.append(values.transpose([dims.index(dim) for dim in shared]))
    return sides


def _cells_of(store: Store, path: str, tile: Tile, pairs: dict[str, Pairs], both: Values) -> Values:
    """Of the cells that both stores have finished, those that this array has."""
    if path in store.site_arrays:
        others = tuple(axis for axis in range(both.ndim) if axis not in store.site_axes)
        return np.asarray(both.any(axis=others))
    first = store.axes[0]
    rows = _shared_in(store, path, tile, pairs)[first][0]
    of_grid = _shared_in(store, STATUS, tile, pairs)[first][0]
    return np.asarray(both[np.isin(of_grid, np.array(store.cell_arrays[path])[rows])])
