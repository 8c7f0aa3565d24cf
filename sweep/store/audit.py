"""This module checks a store against its checksums, and finds what a run still has to do.

A lost chunk reads as fill values, without any error. So every reader checks all cells first.
"""

import functools
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sweep.arrays import BoolArray
from sweep.store.block import Block
from sweep.store.layout import CHECKSUM, STATUS, Status, Tile
from sweep.store.reading import ROOT_FILE, DamagedStoreError, Store

_NAMED = 3


@dataclass(frozen=True, eq=False)
class Damage:
    """The record says what is lost or corrupt in a store. It is false if nothing is."""

    store: Store
    cells: BoolArray
    parts: tuple[str, ...] = ()
    """These are the arrays that are unreadable or have wrong labels, and the lost metadata files.
    """

    @classmethod
    def none(cls, store: Store) -> "Damage":
        return cls(store, np.zeros(store.grid, dtype=bool))

    def __bool__(self) -> bool:
        return bool(self.parts or self.cells.any())

    def __str__(self) -> str:
        sentences = [f"The store {self.store.path} is damaged."]
        if self.parts:
            verb = "is" if len(self.parts) == 1 else "are"
            sentences.append(f"{_some(list(self.parts), len(self.parts))} {verb} damaged or lost.")
        if count := int(self.cells.sum()):
            sentences.append(
                f"{count:,} of {self.cells.size:,} cells are lost or disagree with their "
                f"checksums: {_some(self._first_cells(), count)}."
            )
        return " ".join([*sentences, self.store.how_to_mend])

    def refuse(self) -> None:
        """Raise `DamagedStoreError` if anything is damaged."""
        if self:
            raise DamagedStoreError(str(self))

    def names(self, most: int | None = None) -> pd.DataFrame:
        """Return the labels of each damaged cell, in a column for each axis."""
        return self.store.cell_labels(np.argwhere(self.cells)[:most])

    def _first_cells(self) -> list[str]:
        return [self.store.cell_name(place) for place in np.argwhere(self.cells)[:_NAMED].tolist()]


@functools.lru_cache(maxsize=2)
def damage_of(store: Store) -> Damage:
    """Check the whole store. The result is cached for each opened `Store`.

    With damaged labels no cell can be placed, so the cells are not checked until those are mended.
    """
    cells = np.zeros(store.grid, dtype=bool)
    parts = [path for path in store.attrs["checksums"] if not store.is_intact(path)]
    if not parts:
        records = store.groups["runs"]["records"]
        cut_short = bool(records) and not _ended(records[-1])
        once_written = _once_written(store)
        for tile in store.tiles if records or _has_cells(store) else []:
            block = Block(store, tile)
            parts += block.unreadable
            cells[tile.slices] = _damaged(block, once_written[tile.slices], cut_short)
    return Damage(store, cells, tuple(dict.fromkeys(parts + _lost_metadata(store))))


def damaged_tiles(store: Store) -> dict[Tile, int]:
    """Count the damaged cells of each tile that has any."""
    return _by_tile(store, damage_of(store).cells)


def missing_work(store: Store) -> dict[Tile, int]:
    """Count the pending, failed and damaged cells of each tile that has any."""
    return _by_tile(store, damage_of(store).cells | ~store.finished())


def _damaged(block: Block, once_written: BoolArray, cut_short: bool) -> BoolArray:
    """Return which cells of a block are damaged.

    A task writes the status last. So while a run lasts, or if it was cut short, a cell that is not
    finished may hold anything. Otherwise a checksum without a status means that the status is lost.
    """
    status = block.values[STATUS]
    if block.unreadable:
        return np.ones(status.shape, dtype=bool)
    pending = status == Status.PENDING
    lost = pending & once_written
    if cut_short:
        return np.asarray(lost | (block.finished() & ~block.intact()))
    orphaned = pending & (block.values[CHECKSUM] != 0)
    return np.asarray(lost | orphaned | (~pending & ~block.agreeing(~pending)))


def _has_cells(store: Store) -> bool:
    """Return whether any task has written a status or a checksum."""
    return any(any((store.path / path).glob("c*")) for path in (STATUS, CHECKSUM))


def _once_written(store: Store) -> BoolArray:
    """Return which cells cannot be pending, because a run that covered them came to its end."""
    written = np.zeros(store.grid, dtype=bool)
    records = store.groups["runs"]["records"]
    for record in records:
        # Release 0.1.0 recorded no grid. That of its last run is the store's.
        grid = record.get("grid", store.grid if record is records[-1] else [0])
        if _ended(record):
            written[tuple(map(slice, grid))] = True
    return written


def _ended(record: dict[str, Any]) -> bool:
    """Return whether a run did all its tasks. An "incomplete" job array may not have."""
    outcome = record["outcome"]
    return bool(outcome == "complete" or (outcome == "incomplete" and "elements" not in record))


def _lost_metadata(store: Store) -> list[str]:
    """Return the damaged metadata files. We read the root's copy, but other programs do not."""
    lost = []
    for node in (*store.groups, *store.arrays):
        try:
            kind = json.loads((store.path / node / ROOT_FILE).read_bytes())["node_type"]
        except (OSError, ValueError, KeyError, TypeError):
            kind = None
        if kind != ("array" if node in store.arrays else "group"):
            lost.append(f"{node}/{ROOT_FILE}")
    return lost


def _by_tile(store: Store, cells: BoolArray) -> dict[Tile, int]:
    counts = ((tile, int(cells[tile.slices].sum())) for tile in store.tiles)
    return {tile: count for tile, count in counts if count}


def _some(names: list[str], count: int) -> str:
    more = f" and {count - _NAMED:,} more" if count > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more
