"""Reading a store.

All reading goes through the root's consolidated metadata. That one file is replaced last when a
store is made or grown, so a reader sees the old store or the new one and never a mixture.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from sweep.arrays import BoolArray, IntArray
from sweep.engine.layout import CELL, FINISHED, SITE, STATUS, Status, Tile, tiles
from sweep.errors import InputError, SweepError
from sweep.inputs.paths import local_path
from sweep.inputs.text import FilePath

FORMAT = "gnss-sweep"
FORMAT_VERSION = 1

ROOT_FILE = "zarr.json"
PRIVATE_FOLDER = ".sweep"
SPARE_ROOT = f"{PRIVATE_FOLDER}/root.json"

MEND = "To mend it, run its study file again: `sweep run STUDY --out STORE`."

# What reading raises on a chunk that is cut short, corrupt or another array's.
DECODING_ERRORS = (ValueError, RuntimeError, IndexError, TypeError, MemoryError, OSError)

Values = NDArray[Any]


class DamagedStoreError(SweepError):
    """Part of a store is lost or corrupt."""


def is_store(path: Path) -> bool:
    try:
        root = json.loads((path / ROOT_FILE).read_bytes())
        return bool(root["attributes"]["format"] == FORMAT)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def holds_results(path: Path) -> bool:
    """Whether this is or was a store in which a task has written."""
    return any(path.glob("cells/status/c.*")) and any(path.glob("cells/checksum/c.*"))


def spare_root(path: Path) -> bytes | None:
    """The store's copy of its root file, unless the store has grown without it."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        spare = (path / SPARE_ROOT).read_bytes()
        shape = json.loads(spare)["consolidated_metadata"]["metadata"][STATUS]["shape"]
        own = path / STATUS / ROOT_FILE
        if not own.exists() or json.loads(own.read_bytes())["shape"] == shape:
            return spare
    return None


def lost_root(path: Path) -> DamagedStoreError:
    advice = (
        MEND
        if spare_root(path)
        else "Nothing else says what its cells are: put that file back from a copy, or run the "
        "study into another store."
    )
    return DamagedStoreError(
        f"The store {path} is damaged: its {ROOT_FILE} is lost or corrupt. {advice}"
    )


def digest(values: Values) -> str:
    content = (
        json.dumps(values.tolist()).encode() if values.dtype.kind in "OT" else values.tobytes()
    )
    return hashlib.sha256(content).hexdigest()


def _as_slice(indices: IntArray) -> IntArray | slice:
    """Zarr reads a slice much faster than the same indices."""
    return (
        slice(int(indices[0]), int(indices[-1]) + 1) if (np.diff(indices) == 1).all() else indices
    )


class Store:
    """A store as it was when opened: its arrays by path, such as "cells/status"."""

    def __init__(self, path: FilePath) -> None:
        self.path = local_path(path).absolute()
        if not is_store(self.path):
            if holds_results(self.path) or spare_root(self.path):
                raise lost_root(self.path)
            cause = "is not a gnss-sweep store" if self.path.exists() else "does not exist"
            raise InputError(f"{path} {cause}.")
        try:
            root = zarr.open_consolidated(self.path, mode="r+", zarr_format=3)
            members = dict(sorted(root.members(max_depth=None)))
            version = int(root.attrs["format_version"])  # type: ignore[arg-type]
        except (*DECODING_ERRORS, KeyError):
            raise lost_root(self.path) from None
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade gnss-sweep."
            )
        self.attrs: dict[str, Any] = dict(root.attrs)
        self.groups: dict[str, dict[str, Any]] = {
            k: dict(v.attrs) for k, v in members.items() if isinstance(v, zarr.Group)
        }
        self.arrays = {k: v for k, v in members.items() if isinstance(v, zarr.Array)}

    @property
    def grid(self) -> tuple[int, ...]:
        """How many models, locations and times."""
        return self.arrays[STATUS].shape

    @property
    def tile(self) -> tuple[int, int]:
        _, locations, times = self.arrays[STATUS].chunks
        return locations, times

    @cached_property
    def tiles(self) -> list[Tile]:
        return tiles(self.grid, self.tile)

    def dims(self, path: str) -> tuple[str, ...]:
        return tuple(self.arrays[path].metadata.to_dict()["dimension_names"])  # type: ignore[arg-type]

    @cached_property
    def site_arrays(self) -> list[str]:
        """The arrays that tasks fill in for each location and time."""
        return [path for path in self.arrays if self.dims(path)[:2] == SITE]

    @cached_property
    def cell_arrays(self) -> dict[str, dict[int, int]]:
        """The arrays that tasks fill in for each cell, with the row of each model they have."""
        models = self.labels("cells/model")
        paths = [path for path in self.arrays if self.dims(path)[:3] == CELL]
        rows = {
            group: {models.index(name): i for i, name in enumerate(self.labels(f"{group}/model"))}
            for group in {path.partition("/")[0] for path in paths}
        }
        return {path: rows[path.partition("/")[0]] for path in paths}

    def labels(self, path: str) -> list[Any]:
        return list(self.fixed(path).tolist())

    def fixed(self, path: str) -> Values:
        """An array that was written with the store, checked against its checksum."""
        if not self.is_intact(path):
            raise self.damage(path)
        return np.asarray(self.arrays[path][...])

    def is_intact(self, path: str) -> bool:
        try:
            return bool(digest(np.asarray(self.arrays[path][...])) == self.attrs["checksums"][path])
        except DECODING_ERRORS:
            return False

    def region(self, path: str, tile: Tile) -> tuple[slice, ...]:
        return tile.slices if path in self.site_arrays else (slice(None), *tile.slices)

    def read(self, path: str, tile: Tile, strict: bool = False) -> Values:
        """A tile of one array.

        What cannot be decoded reads as unwritten, for the checksums to find, unless `strict`.
        """
        try:
            return np.asarray(self.arrays[path][self.region(path, tile)])
        except DECODING_ERRORS:
            if strict:
                raise self.damage(path) from None
            return self.blank(path, tile)

    def damage(self, path: str) -> DamagedStoreError:
        return DamagedStoreError(f"In the store {self.path}, {path} is damaged. {MEND}")

    def take(self, path: str, indices: Sequence[IntArray]) -> Values:
        """The outer product of indices along each dimension. Unwritten if it cannot be decoded."""
        array = self.arrays[path]
        shape = tuple(map(len, indices))
        with suppress(*DECODING_ERRORS):
            if all(shape):
                return np.asarray(array.get_orthogonal_selection(tuple(map(_as_slice, indices))))
        return np.full(shape, array.fill_value, dtype=array.dtype)

    def blank(self, path: str, tile: Tile) -> Values:
        array = self.arrays[path]
        first = int(path not in self.site_arrays)
        shape = (*array.shape[:first], *map(len, tile), *array.shape[first + 2 :])
        return np.full(shape, array.fill_value, dtype=array.dtype)

    def statuses(self) -> Iterator[tuple[Tile, Values]]:
        """Each tile with its cells' `Status` (model, location, time)."""
        try:
            whole = np.asarray(self.arrays[STATUS][...])
        except DECODING_ERRORS:
            return ((tile, self.read(STATUS, tile)) for tile in self.tiles)
        return ((tile, whole[:, *tile.slices]) for tile in self.tiles)

    def finished(self) -> BoolArray:
        """(model, location, time)"""
        finished = np.zeros(self.grid, dtype=bool)
        for tile, statuses in self.statuses():
            finished[:, *tile.slices] = np.isin(statuses, FINISHED)
        return finished

    def unfinished(self) -> dict[Tile, int]:
        """The tiles with pending or failed cells, and how many each has."""
        counts = ((tile, int((~np.isin(each, FINISHED)).sum())) for tile, each in self.statuses())
        return {tile: count for tile, count in counts if count}

    def counts(self) -> dict[Status, int]:
        totals = np.zeros(256, dtype=np.int64)
        for _, each in self.statuses():
            totals += np.bincount(each.ravel(), minlength=256)
        return {status: int(totals[status]) for status in Status}
