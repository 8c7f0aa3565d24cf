"""Checking a store against its checksums: what is damaged, and what a run still has to do.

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
    """What is lost or corrupt in a store. It is false if nothing is."""

    store: Store
    cells: BoolArray
    parts: tuple[str, ...] = ()
    """The arrays that cannot be read or have other labels, and the files of metadata."""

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
        if self:
            raise DamagedStoreError(str(self))

    def names(self, most: int | None = None) -> pd.DataFrame:
        """The labels of each damaged cell, in a column for each axis."""
        return self.store.cell_labels(np.argwhere(self.cells)[:most])

    def _first_cells(self) -> list[str]:
        return [self.store.cell_name(place) for place in np.argwhere(self.cells)[:_NAMED].tolist()]


@functools.lru_cache(maxsize=2)
def damage_of(store: Store) -> Damage:
    """Reads the whole store, once for each time that it is opened.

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
    """The tiles with damaged cells, and how many each has."""
    return _by_tile(store, damage_of(store).cells)


def missing_work(store: Store) -> dict[Tile, int]:
    """The tiles with pending, failed or damaged cells, and how many each has."""
    return _by_tile(store, damage_of(store).cells | ~store.finished())


def _damaged(block: Block, once_written: BoolArray, cut_short: bool) -> BoolArray:
    """A task writes the status last. So while a run lasts, or if it was cut short, a cell that
    is not finished may hold anything. Otherwise a checksum without a status is a lost status.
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
    """Whether a task has written a status or a checksum. If none has, no cell can be damaged."""
    return any(any((store.path / path).glob("c*")) for path in (STATUS, CHECKSUM))


def _once_written(store: Store) -> BoolArray:
    """The cells that cannot be pending, as a run on a grid that held them came to its end."""
    written = np.zeros(store.grid, dtype=bool)
    records = store.groups["runs"]["records"]
    for record in records:
        # Release 0.1.0 recorded no grid. That of its last run is the store's.
        grid = record.get("grid", store.grid if record is records[-1] else [0])
        if _ended(record):
            written[tuple(map(slice, grid))] = True
    return written


def _ended(record: dict[str, Any]) -> bool:
    """Whether a run did all its tasks. A job array is also "incomplete" if its time ran out."""
    outcome = record["outcome"]
    return bool(outcome == "complete" or (outcome == "incomplete" and "elements" not in record))


def _lost_metadata(store: Store) -> list[str]:
    """We read the root's copy of these files, but other programs read the files themselves."""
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
