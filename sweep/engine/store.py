"""Reading a store.

All reading goes through the root's consolidated metadata. That one file is replaced last when a
store is made or grown, so a reader sees the old store or the new one and never a mixture.
"""

import bisect
import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import zarr
from numpy.typing import NDArray

from sweep.arrays import BoolArray, IntArray
from sweep.engine.layout import CELL, FINISHED, STATUS, Status
from sweep.engine.tiling import WHOLE, Tile, tiles
from sweep.errors import InputError, SweepError
from sweep.inputs.paths import local_path
from sweep.inputs.text import FilePath

FORMAT = "gnss-sweep"
FORMAT_VERSION = 2

ROOT_FILE = "zarr.json"
PRIVATE_FOLDER = ".sweep"
SPARE_ROOT = f"{PRIVATE_FOLDER}/root.json"

TIME_UNITS = "microseconds since "

MEND = "To mend it, run its study file again: `sweep run STUDY --out STORE`."

# What reading raises on a chunk that is cut short, corrupt or another array's.
DECODING_ERRORS = (ValueError, RuntimeError, IndexError, TypeError, MemoryError, OSError)

Values = NDArray[Any]


class DamagedStoreError(SweepError):
    """Part of a store is lost or corrupt."""


def format_of(path: Path) -> object:
    """What a Zarr folder says that it is, or None."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return json.loads((path / ROOT_FILE).read_bytes())["attributes"]["format"]
    return None


def is_store(path: Path) -> bool:
    return format_of(path) == FORMAT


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
    def axes(self) -> tuple[str, ...]:
        return self.dims(STATUS)

    @property
    def grid(self) -> tuple[int, ...]:
        """The length of each axis."""
        return self.arrays[STATUS].shape

    @property
    def tile(self) -> tuple[int, ...]:
        """A tile's length along each axis. In format 1 it has all the models."""
        return tuple(self.attrs.get("tile") or (WHOLE, *self.arrays[STATUS].chunks[1:]))

    @cached_property
    def tiles(self) -> list[Tile]:
        return tiles(self.grid, self.tile)

    def dims(self, path: str) -> tuple[str, ...]:
        return tuple(self.arrays[path].metadata.dimension_names)  # type: ignore[union-attr, arg-type]

    @cached_property
    def site_arrays(self) -> list[str]:
        """The arrays that tasks fill in along some of the axes only. All have the same ones."""
        filled = (path for path in self.arrays if path not in self.attrs["checksums"])
        return [path for path in filled if self.dims(path)[: len(self.axes)] != self.axes]

    @cached_property
    def site_axes(self) -> list[int]:
        """Which axes those are."""
        dims = {dim for path in self.site_arrays for dim in self.dims(path)}
        return [i for i, axis in enumerate(self.axes) if axis in dims]

    @cached_property
    def cell_arrays(self) -> dict[str, list[int]]:
        """The arrays that tasks fill in for each cell, and what each has of the first axis."""
        first = self.axes[0]
        places = {label: i for i, label in enumerate(self.labels(f"cells/{first}"))}
        filled = (path for path in self.arrays if path not in self.attrs["checksums"])
        groups = {path: path.partition("/")[0] for path in filled if path not in self.site_arrays}
        members = {
            group: [places[label] for label in self.labels(f"{group}/{first}")]
            for group in set(groups.values())
        }
        return {path: members[group] for path, group in groups.items()}

    def members(self, path: str, tile: Tile) -> list[int]:
        """What a cell array has of a tile's first axis, counted from the tile's corner."""
        return [i - tile[0].start for i in self.cell_arrays[path][self.region(path, tile)[0]]]

    def coordinate(self, axis: str) -> Values:
        """An axis's labels, with times as times."""
        labels = self.fixed(f"cells/{axis}")
        units = str(self.arrays[f"cells/{axis}"].attrs["units"])
        if units.startswith(TIME_UNITS):
            epoch = np.datetime64(units.removeprefix(TIME_UNITS))
            return np.asarray(epoch + labels.astype("timedelta64[us]"))
        return labels

    def cell_labels(self, places: IntArray) -> pd.DataFrame:
        """A row for each of the places (cell, axis), with a column for each axis."""
        if not len(places):
            return pd.DataFrame(columns=list(self.axes))
        columns = zip(self.axes, places.T, strict=True)
        return pd.DataFrame({axis: self.coordinate(axis)[i].tolist() for axis, i in columns})

    def cell_name(self, place: Sequence[int]) -> str:
        """Such as "(gps, Delft, 2023-02-19T00:00:00, mask_deg=5.0)"."""
        (labels,) = self.cell_labels(np.array([place])).to_dict("records")
        texts = {
            axis: v.isoformat() if hasattr(v, "isoformat") else v for axis, v in labels.items()
        }
        return f"({', '.join(str(v) if k in CELL else f'{k}={v}' for k, v in texts.items())})"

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
        """Where a tile is in an array that tasks fill in."""
        if path in self.site_arrays:
            return tuple(tile.slices[axis] for axis in self.site_axes)
        if path.startswith("cells/"):  # That group is whole, and can be read without its labels.
            return tile.slices
        ends = (
            bisect.bisect_left(self.cell_arrays[path], i) for i in (tile[0].start, tile[0].stop)
        )
        return slice(*ends), *tile.slices[1:]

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
        region = self.region(path, tile)
        shape = (*(span.stop - span.start for span in region), *array.shape[len(region) :])
        return np.full(shape, array.fill_value, dtype=array.dtype)

    def statuses(self) -> Iterator[tuple[Tile, Values]]:
        """Each tile with its cells' `Status`."""
        try:
            whole = np.asarray(self.arrays[STATUS][...])
        except DECODING_ERRORS:
            return ((tile, self.read(STATUS, tile)) for tile in self.tiles)
        return ((tile, whole[tile.slices]) for tile in self.tiles)

    def finished(self) -> BoolArray:
        finished = np.zeros(self.grid, dtype=bool)
        for tile, statuses in self.statuses():
            finished[tile.slices] = np.isin(statuses, FINISHED)
        return finished

    def unfinished(self) -> int:
        """How many cells are pending or failed."""
        return int((~self.finished()).sum())

    def counts(self) -> dict[Status, int]:
        totals = np.zeros(256, dtype=np.int64)
        for _, each in self.statuses():
            totals += np.bincount(each.ravel(), minlength=256)
        return {status: int(totals[status]) for status in Status}
