"""Comparing two stores, cell by cell and by label."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sweep.arrays import IntArray
from sweep.engine.algorithms import algorithms_of
from sweep.engine.audit import damage_of
from sweep.engine.comparison import Comparison, Verdict
from sweep.engine.layout import ALGORITHM, CHECKSUM, FINISHED, REASON, SITE, STATUS
from sweep.engine.store import Store, Values
from sweep.inputs.text import FilePath

Pairs = tuple[IntArray, IntArray]
"""Where the labels that two stores share stand in the first, and in the second."""

_NAMED = 3


def diff(first: FilePath, second: FilePath) -> pd.DataFrame:
    """Compare two stores' results. The order of their labels and their tiles does not matter.

    Returns a row for each array: its `verdict` over the `cells` that both have finished, and the
    `largest_difference`. `attrs["verdict"]` is "same to the bit", "within sampling error" or
    "different", and `attrs["notes"]` says what only one store has, which makes them different.
    """
    stores = Store(first), Store(second)
    if damaged := [str(damage) for damage in map(damage_of, stores) if damage]:
        return comparison_table(Comparison(stores[0]), Verdict.DIFFERENT, damaged)
    mismatches: list[str] = []
    pairs = _shared_labels(stores, mismatches)
    paths = [
        path
        for path in (*stores[0].site_arrays, *stores[0].cell_arrays)
        if path in stores[1].arrays and stores[0].dims(path) == stores[1].dims(path)
        if path not in (CHECKSUM, REASON, ALGORITHM)
    ]
    comparison = _comparison(stores)
    one_sided = neither = 0
    for region in _regions(stores[0], pairs):
        finished = [np.isin(each, FINISHED) for each in _read(stores, STATUS, pairs, region)]
        one_sided += int((finished[0] ^ finished[1]).sum())
        neither += int((~finished[0] & ~finished[1]).sum())
        both = finished[0] & finished[1]
        sides: tuple[dict[str, Values], ...] = ({}, {})
        for path in paths:
            cells = _cells_of(stores[0], path, pairs, both)
            for side, values in zip(sides, _read(stores, path, pairs, region), strict=True):
                side[path] = values[cells]
        comparison.add(*sides)

    if one_sided:
        mismatches.append(f"{one_sided:,} cells are finished in one store only.")
    notes = [f"{neither:,} cells are unfinished in both stores."] * bool(neither)
    verdict = Verdict.DIFFERENT if mismatches else comparison.verdict
    return comparison_table(comparison, verdict, mismatches + notes + comparison.notes)


def _comparison(stores: tuple[Store, Store]) -> Comparison:
    first, second = (store.attrs["study"] for store in stores)
    versions = {each.version for store in stores for each in algorithms_of(store)}

    def agree(*keys: str) -> bool:
        return all(_agree(first.get(key), second.get(key)) for key in keys)

    return Comparison(
        stores[0],
        same_effort=len(versions) == 1 and agree("method", "precision", "distributions", "options"),
        same_draws=len(versions) == 1 and agree("seed", "precision"),
        same_subject=agree("models", first["analysis"]),
    )


def _agree(first: object, second: object) -> bool:
    """In what both studies have. Lists become labels, which are compared as such."""
    if isinstance(first, dict) and isinstance(second, dict):
        return all(_agree(first[key], second[key]) for key in first.keys() & second)
    return isinstance(first, list) or first == second


def comparison_table(comparison: Comparison, verdict: Verdict, notes: list[str]) -> pd.DataFrame:
    rows = [
        (path, tally.cells, tally.verdict.label, tally.largest_difference)
        for path, tally in comparison.tallies.items()
    ]
    table = pd.DataFrame(rows, columns=["array", "cells", "verdict", "largest_difference"])
    table.attrs = {"verdict": verdict.label, "notes": notes}
    return table


def _shared_labels(stores: tuple[Store, Store], mismatches: list[str]) -> dict[str, Pairs]:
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
            # A satellite that is in no shared sky changes nothing, and the skies are compared.
            if only and name != "satellite" and (store, name) not in named:
                named.add((store, name))
                listed = _examples(name, only)
                mismatches.append(
                    f"Only {store.path.name} has {len(only):,} of {group}'s {listed}."
                )
    return pairs


def _examples(name: str, labels: list[Any]) -> str:
    more = ", ..." if len(labels) > _NAMED else ""
    return "times" if name == "time" else f"{name}: {', '.join(map(str, labels[:_NAMED]))}{more}"


def _regions(store: Store, pairs: dict[str, Pairs]) -> Iterator[dict[str, Pairs]]:
    """The shared locations and times, a tile of the first store at a time."""
    for tile in store.tiles:
        region = {}
        for dim, span in zip(SITE, tile, strict=True):
            own, other = pairs[f"cells/{dim}"]
            inside = (own >= span.start) & (own < span.stop)
            region[dim] = (own[inside], other[inside])
        if all(len(own) for own, _ in region.values()):
            yield region


def _read(
    stores: tuple[Store, Store], path: str, pairs: dict[str, Pairs], region: dict[str, Pairs]
) -> list[Values]:
    group = path.partition("/")[0]
    chosen = [region.get(dim) or pairs[f"{group}/{dim}"] for dim in stores[0].dims(path)]
    return [store.take(path, [each[k] for each in chosen]) for k, store in enumerate(stores)]


def _cells_of(store: Store, path: str, pairs: dict[str, Pairs], both: Values) -> Values:
    """The cells of this array that both stores have finished."""
    if path not in store.cell_arrays:
        return np.asarray(both.any(axis=0))
    model_of = {row: model for model, row in store.cell_arrays[path].items()}
    shared = pairs["cells/model"][0].tolist()
    rows = pairs[f"{path.partition('/')[0]}/model"][0].tolist()
    return both[[shared.index(model_of[row]) for row in rows]]
