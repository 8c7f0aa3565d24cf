"""This module checks a store against its checksums, and against a recomputed sample."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sweep.arrays import BoolArray
from sweep.engine.work import Work, compute
from sweep.store.algorithms import mixture_notes, place_in_use, places_of_cells
from sweep.store.audit import damage_of
from sweep.store.block import Block
from sweep.store.comparison import Comparison, Verdict, comparison_table
from sweep.store.layout import ALGORITHM, REASON, Tile
from sweep.store.reading import Store, Values


def verify_store(
    comparison: Comparison,
    load_work: Callable[[], tuple[Work, bool]],
    sample: int,
    seed: int | None,
) -> pd.DataFrame:
    """Verify the comparison's store, as `sweep.verify` describes.

    `load_work` returns the work, and whether its code is the one that the store has in use. With a
    `sample` of 0 only the checksums are checked.
    """
    store = comparison.store
    if damage := damage_of(store):
        return _table(comparison, Verdict.DIFFERENT, [str(damage)], complete=False)

    notes = ["All finished cells agree with their checksums.", *mixture_notes(store)]
    if unfinished := store.unfinished():
        notes.append(
            f"The store is unfinished: {unfinished:,} cells are pending or failed. "
            "`sweep run` into the store finishes it."
        )
    candidates = store.finished()
    if sample and candidates.any():
        work, same_code = load_work()
        latest = candidates & (places_of_cells(store) == place_in_use(store))
        if latest.any() and (latest != candidates).any():
            notes.append("Only cells of the latest version are recomputed.")
            candidates = latest
        comparison.same_effort = comparison.same_draws = same_code and bool(latest.any())
        chosen = _sample(candidates, sample, np.random.default_rng(seed))
        for tile in chosen:
            comparison.add(*_stored_and_fresh(store, work, tile))
        notes.append(f"{len(chosen):,} random cells were recomputed: {comparison.verdict.label}.")
    return _table(comparison, comparison.verdict, notes + comparison.notes, not unfinished)


def _stored_and_fresh(store: Store, work: Work, tile: Tile) -> list[dict[str, Values]]:
    """Return the values of one cell as they are stored, and as they are computed now."""
    fresh = Block(store, tile, blank=True)
    compute(fresh, work, np.ones(tile.shape, dtype=bool))
    cells = (block.cell((0,) * len(tile)) for block in (Block(store, tile), fresh))
    return [{k: v[None] for k, v in cell if k not in (REASON, ALGORITHM)} for cell in cells]


def _sample(cells: BoolArray, count: int, rng: np.random.Generator) -> list[Tile]:
    """Choose some of these cells at random, and return each as a tile of its own."""
    flat = np.flatnonzero(cells)
    chosen = np.unravel_index(rng.choice(flat, min(count, len(flat)), replace=False), cells.shape)
    return [Tile(range(i, i + 1) for i in place) for place in np.transpose(chosen).tolist()]


def _table(
    comparison: Comparison, verdict: Verdict, notes: list[str], complete: bool
) -> pd.DataFrame:
    table = comparison_table(comparison, verdict, notes)
    table.attrs["complete"] = complete
    return table
