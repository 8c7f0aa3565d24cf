"""Checking a store against its checksums."""

from sweep.engine.block import Block
from sweep.engine.layout import Tile
from sweep.engine.store import Store


def damaged_tiles(store: Store) -> dict[Tile, int]:
    """The tiles with cells that count as finished but have changed since, and how many each has."""
    blocks = (Block(store, tile) for tile, statuses in store.statuses() if statuses.any())
    counts = ((block.tile, int((block.finished() & ~block.intact()).sum())) for block in blocks)
    return {tile: count for tile, count in counts if count}


def damaged_fixed_arrays(store: Store) -> list[str]:
    return [path for path in store.attrs["checksums"] if not store.is_intact(path)]


def missing_work(store: Store) -> dict[Tile, int]:
    """The tiles with pending, failed or damaged cells, and how many each has."""
    unfinished, damaged = store.unfinished(), damaged_tiles(store)
    counts = ((tile, unfinished.get(tile, 0) + damaged.get(tile, 0)) for tile in store.tiles)
    return {tile: count for tile, count in counts if count}
