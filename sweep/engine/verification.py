"""Checking a store against its checksums, and against a recomputed sample."""

import numpy as np
import pandas as pd

from sweep.engine.audit import damage_of
from sweep.engine.block import Block
from sweep.engine.comparison import Comparison, Verdict
from sweep.engine.diff import comparison_table
from sweep.engine.layout import FINISHED, REASON, Tile
from sweep.engine.store import Store
from sweep.engine.work import OpenWork, compute


def verify_store(
    store: Store, open_work: OpenWork | None, sample: int, seed: int | None
) -> pd.DataFrame:
    """As `sweep.verify`. With no `open_work` only the checksums are checked."""
    comparison = Comparison(store)
    if damage := damage_of(store):
        return _table(comparison, Verdict.DIFFERENT, [str(damage)], complete=False)

    notes = ["All finished cells agree with their checksums."]
    if unfinished := sum(store.unfinished().values()):
        notes.append(
            f"The store is unfinished: {unfinished:,} cells are pending or failed. "
            "`sweep run` into the store finishes it."
        )
    if open_work and sample:
        work, recomputed = open_work(store), 0
        for tile, model in _sample(store, sample, np.random.default_rng(seed)):
            stored, fresh = Block(store, tile), Block(store, tile, blank=True)
            compute(fresh, work, np.arange(store.grid[0]).reshape(-1, 1, 1) == model)
            sides = (dict(block.cell((model, 0, 0))) for block in (stored, fresh))
            comparison.add(*({k: v[None] for k, v in s.items() if k != REASON} for s in sides))
            recomputed += 1
        notes.append(f"{recomputed:,} random cells were recomputed: {comparison.verdict.label}.")
    return _table(comparison, comparison.verdict, notes, complete=not unfinished)


def _sample(store: Store, count: int, rng: np.random.Generator) -> list[tuple[Tile, int]]:
    """Random finished cells, each as a tile of one location and time, and a model."""
    finished = np.zeros(store.grid, dtype=bool)
    for tile, statuses in store.statuses():
        finished[:, *tile.slices] = np.isin(statuses, FINISHED)
    flat = np.flatnonzero(finished)
    chosen = np.unravel_index(rng.choice(flat, min(count, len(flat)), replace=False), store.grid)
    return [
        (Tile(range(i, i + 1), range(j, j + 1)), m) for m, i, j in np.transpose(chosen).tolist()
    ]


def _table(
    comparison: Comparison, verdict: Verdict, notes: list[str], complete: bool
) -> pd.DataFrame:
    table = comparison_table(comparison, verdict, notes)
    table.attrs["complete"] = complete
    return table
