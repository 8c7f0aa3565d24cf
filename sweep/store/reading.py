"""This module opens a store and reads its arrays.

All reading goes through the root's consolidated metadata. That one file is replaced last when a
store is made or grown, so a reader sees the old store or the new one and never a mixture.

A user may add arrays and groups. `Store.arrays` and `Store.groups` hold only the store's own.
"""

import bisect
import hashlib
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import zarr
from numpy.typing import NDArray

from sweep.arrays import BoolArray, IntArray
from sweep.errors import InputError, SweepError
from sweep.inputs.files import local_path
from sweep.inputs.text import FilePath
from sweep.store.layout import ALGORITHM, FINISHED, STATUS, WHOLE, Status, Tile, tiles

FORMAT = "gnss-sweep"
FORMAT_VERSION = 3

ROOT_FILE = "zarr.json"
PRIVATE_FOLDER = ".sweep"
SPARE_ROOT = f"{PRIVATE_FOLDER}/root.json"

TIME_UNITS = "microseconds since "

CHUNK_NAMES: dict[str, Any] = {"name": "default", "configuration": {"separator": "."}}
"""Every release has named its chunk files so. Zarr and xarray put theirs into folders."""

# Reading raises these on a chunk that is cut short, corrupt or another array's.
DECODING_ERRORS = (ValueError, RuntimeError, IndexError, TypeError, MemoryError, OSError)

Values = NDArray[Any]


class DamagedStoreError(SweepError):
    """Part of a store is lost or corrupt."""


class Store:
    """This is a store as it was when opened. Its arrays have paths such as "cells/status"."""

    def __init__(self, path: FilePath) -> None:
        self.path = local_path(path).absolute()
        if not is_store(self.path):
            if holds_results(self.path) or spare_root(self.path):
                raise lost_root(self.path)
            cause = "is not a gnss-sweep store" if self.path.exists() else "does not exist"
            raise InputError(f"{path} {cause}.")
        refuse_pickles(self.path)
        try:
            root = zarr.open_consolidated(self.path, mode="r+", zarr_format=3)
            members = dict(sorted(root.members(max_depth=None)))
            version = int(root.attrs["format_version"])  # type: ignore[arg-type]
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. "
                    "Upgrade gnss-sweep."
                )
            arrays = {k: v for k, v in members.items() if isinstance(v, zarr.Array)}
            content = (self.path / ROOT_FILE).read_bytes()
            spare = json.loads(spare_root(self.path) or content)
            own = _own_arrays(json.loads(content), spare)
            self.arrays = {name: arrays[name] for name in own}
            groups = sorted({"runs", *(name.partition("/")[0] for name in own)})
            # xarray replaces a group's attributes when it adds a variable. The spare has them.
            self.groups: dict[str, dict[str, Any]] = {
                name: nodes_of(spare).get(name, {}).get("attributes", {})
                | dict(members[name].attrs)
                for name in groups
            }
        except InputError:
            raise
        except (*DECODING_ERRORS, KeyError):
            raise lost_root(self.path) from None
        self.attrs: dict[str, Any] = dict(root.attrs)
        self.added = sorted(members.keys() - own - self.groups.keys())
        """These are the paths of the groups and arrays that someone else has added."""

    @property
    def how_to_mend(self) -> str:
        return _how_to_mend(self.attrs)

    @property
    def axes(self) -> tuple[str, ...]:
        return self.dims(STATUS)

    @property
    def grid(self) -> tuple[int, ...]:
        """Return the length of each axis."""
        return self.arrays[STATUS].shape

    @property
    def tile(self) -> tuple[int, ...]:
        """Return a tile's length along each axis. In format 1 a tile spans the whole first axis."""
        return tuple(self.attrs.get("tile") or (WHOLE, *self.arrays[STATUS].chunks[1:]))

    @cached_property
    def tiles(self) -> list[Tile]:
        return tiles(self.grid, self.tile)

    def dims(self, path: str) -> tuple[str, ...]:
        return tuple(self.arrays[path].metadata.dimension_names)  # type: ignore[union-attr, arg-type]

    @cached_property
    def shared_arrays(self) -> list[str]:
        """Return the arrays that tasks fill in along only some axes, which are the same for all."""
        filled = (path for path in self.arrays if path not in self.attrs["checksums"])
        return [path for path in filled if self.dims(path)[: len(self.axes)] != self.axes]

    @cached_property
    def shared_axes(self) -> list[int]:
        """Return the indices of the axes that the shared arrays have."""
        dims = {dim for path in self.shared_arrays for dim in self.dims(path)}
        return [i for i, axis in enumerate(self.axes) if axis in dims]

    @cached_property
    def cell_arrays(self) -> dict[str, list[int]]:
        """Return the arrays that tasks fill for each cell, with their first-axis indices."""
        first = self.axes[0]
        places = {label: i for i, label in enumerate(self.labels(f"cells/{first}"))}
        filled = (path for path in self.arrays if path not in self.attrs["checksums"])
        groups = {path: path.partition("/")[0] for path in filled if path not in self.shared_arrays}
        members = {
            group: [places[label] for label in self.labels(f"{group}/{first}")]
            for group in set(groups.values())
        }
        return {path: members[group] for path, group in groups.items()}

    def members(self, path: str, tile: Tile) -> list[int]:
        """Return a cell array's indices on a tile's first axis, counted from its corner."""
        return [i - tile[0].start for i in self.cell_arrays[path][self.region(path, tile)[0]]]

    def coordinate(self, axis: str) -> Values:
        """Return an axis's labels, with times converted to `datetime64`."""
        labels = self.fixed(f"cells/{axis}")
        units = str(self.arrays[f"cells/{axis}"].attrs["units"])
        if units.startswith(TIME_UNITS):
            epoch = np.datetime64(units.removeprefix(TIME_UNITS))
            return np.asarray(epoch + labels.astype("timedelta64[us]"))
        return labels

    @cached_property
    def axis_labels(self) -> dict[str, Values]:
        """Return the labels of each axis, as they are stored."""
        return {axis: self.fixed(f"cells/{axis}") for axis in self.axes}

    def cell_labels(self, places: IntArray) -> pd.DataFrame:
        """Return the labels of the places (cell, axis), with a row for each cell."""
        if not len(places):
            return pd.DataFrame(columns=list(self.axes))
        columns = zip(self.axes, places.T, strict=True)
        return pd.DataFrame({axis: self.coordinate(axis)[i].tolist() for axis, i in columns})

    def cell_name(self, place: Sequence[int]) -> str:
        """Name a cell by its labels. A number comes with its axis, as in "(red, width=5.0)"."""
        (labels,) = self.cell_labels(np.array([place])).to_dict("records")
        texts = [
            f"{axis}={label}"
            if isinstance(label, int | float)
            else getattr(label, "isoformat", label.__str__)()
            for axis, label in labels.items()
        ]
        return f"({', '.join(texts)})"

    def labels(self, path: str) -> list[Any]:
        return list(self.fixed(path).tolist())

    def fixed(self, path: str) -> Values:
        """Read an array that was written with the store, and check it against its checksum."""
        if not self.is_intact(path):
            raise self.damage(path)
        return np.asarray(self.arrays[path][...])

    def is_intact(self, path: str) -> bool:
        try:
            return bool(digest(np.asarray(self.arrays[path][...])) == self.attrs["checksums"][path])
        except DECODING_ERRORS:
            return False

    def region(self, path: str, tile: Tile) -> tuple[slice, ...]:
        """Return the slices of a tile in an array that tasks fill in."""
        if path in self.shared_arrays:
            return tuple(tile.slices[axis] for axis in self.shared_axes)
        if path.startswith("cells/"):  # That group is whole, and can be read without its labels.
            return tile.slices
        ends = (
            bisect.bisect_left(self.cell_arrays[path], i) for i in (tile[0].start, tile[0].stop)
        )
        return slice(*ends), *tile.slices[1:]

    def read(self, path: str, tile: Tile, errors: dict[str, Exception] | None = None) -> Values:
        """Read a tile of one array.

        A chunk that cannot be decoded reads as unwritten, for the checksums to find, and its error
        is put into `errors` under the array's path. The tile's other chunks are still read.
        """
        array, region = self.arrays[path], self.region(path, tile)
        with suppress(*DECODING_ERRORS):
            return np.asarray(array[region])
        values = self.blank(path, tile)
        corner = [span.start for span in region] + [0] * (values.ndim - len(region))
        for part in itertools.product(*map(_cut_at_chunks, corner, values.shape, array.chunks)):
            within = tuple(
                slice(s.start - i, s.stop - i) for s, i in zip(part, corner, strict=True)
            )
            try:
                values[within] = array[part]
            except DECODING_ERRORS as error:
                if errors is not None:
                    errors[path] = error
        return values

    def damage(self, path: str) -> DamagedStoreError:
        return DamagedStoreError(f"In the store {self.path}, {path} is damaged. {self.how_to_mend}")

    def take(self, path: str, indices: Sequence[IntArray]) -> Values:
        """Read the outer product of the indices. If that cannot be decoded, return fill values."""
        array = self.arrays[path]
        shape = tuple(map(len, indices))
        with suppress(*DECODING_ERRORS):
            if all(shape):
                return np.asarray(array.get_orthogonal_selection(tuple(map(_as_slice, indices))))
        return np.full(shape, array.fill_value, dtype=array.dtype)

    def blank(self, path: str, tile: Tile) -> Values:
        """Return a tile of one array that holds only its fill value."""
        array = self.arrays[path]
        region = self.region(path, tile)
        shape = (*(span.stop - span.start for span in region), *array.shape[len(region) :])
        return np.full(shape, array.fill_value, dtype=array.dtype)

    def statuses(self) -> Iterator[tuple[Tile, Values]]:
        """Yield each tile with the `Status` of its cells."""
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
        """Count the cells that are pending or failed."""
        return int((~self.finished()).sum())

    def counts(self) -> dict[Status, int]:
        totals = np.zeros(256, dtype=np.int64)
        for _, each in self.statuses():
            totals += np.bincount(each.ravel(), minlength=256)
        return {status: int(totals[status]) for status in Status}


def format_of(path: Path) -> object:
    """Return the format that a Zarr folder's root declares, or None."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return json.loads((path / ROOT_FILE).read_bytes())["attributes"]["format"]
    return None


def is_store(path: Path) -> bool:
    return format_of(path) == FORMAT


def holds_results(path: Path) -> bool:
    """Return whether this is or was a store in which a task has written."""
    return any(path.glob("cells/status/c.*")) and any(path.glob("cells/checksum/c.*"))


def spare_root(path: Path) -> bytes | None:
    """Return the store's copy of its root file, or None if that is missing or out of date."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        spare = (path / SPARE_ROOT).read_bytes()
        shape = json.loads(spare)["consolidated_metadata"]["metadata"][STATUS]["shape"]
        own = path / STATUS / ROOT_FILE
        if not own.exists() or json.loads(own.read_bytes())["shape"] == shape:
            return spare
    return None


def lost_root(path: Path) -> DamagedStoreError:
    """Return the error for a store whose root file is lost, with advice on how to mend it."""
    advice = (
        _how_to_mend(json.loads(spare).get("attributes", {}))
        if (spare := spare_root(path))
        else "Nothing else says what its cells are: put that file back from a copy, or compute "
        "them again into another store."
    )
    return DamagedStoreError(
        f"The store {path} is damaged: its {ROOT_FILE} is lost or corrupt, or another program "
        f"has replaced its attributes. {advice}"
    )


def _how_to_mend(attrs: Mapping[str, Any]) -> str:
    if "function" in attrs:
        return "To mend it, call `map_grid` again with the same function, grid and `out`."
    return "To mend it, run its study file again: `sweep run STUDY --out STORE`."


def nodes_of(root: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the metadata of each group and array that the content of a root file lists."""
    nodes: dict[str, dict[str, Any]] = root["consolidated_metadata"]["metadata"]
    return nodes


def is_written_by_us(node: Mapping[str, Any]) -> bool:
    """Return whether an array's metadata is such as this package writes."""
    return bool(node.get("chunk_key_encoding") == CHUNK_NAMES)


def _own_arrays(root: Mapping[str, Any], spare: Mapping[str, Any]) -> list[str]:
    """Return the paths of the arrays that runs have made.

    Formats 1 and 2 list only the fixed ones. The others are known by how they are written, and by
    being in the spare root, which other programs do not update.
    """
    attrs = root["attributes"]
    filled = attrs.get("filled_arrays")
    if filled is None:
        nodes = nodes_of(spare) | {ALGORITHM: nodes_of(root).get(ALGORITHM, {})}
        filled = [name for name, node in nodes.items() if is_written_by_us(node)]
    return sorted({*attrs["checksums"], *filled})


def refuse_pickles(path: Path) -> None:
    """Refuse a Zarr folder whose root lists an array that may hold pickles: reading runs them.

    Zarr's format 2 allows such arrays, and a root of format 3 may list arrays of format 2.
    """

    def check(node: dict[str, Any]) -> dict[str, Any]:
        may_pickle = node.get("zarr_format", 3) != 3 or "pickle" in str(node.get("codecs"))
        if may_pickle and "shape" in node:
            raise InputError(
                f"{path} is not opened, because it lists an array that may hold pickles, and "
                "reading those runs code. gnss-sweep writes no such array."
            )
        return node

    json.loads((path / ROOT_FILE).read_bytes(), object_hook=check)


def digest(values: Values) -> str:
    """Return the checksum of a fixed array."""
    content = (
        json.dumps(values.tolist()).encode() if values.dtype.kind in "OT" else values.tobytes()
    )
    return hashlib.sha256(content).hexdigest()


def _as_slice(indices: IntArray) -> IntArray | slice:
    """Turn consecutive indices into a slice, which Zarr reads much faster."""
    return (
        slice(int(indices[0]), int(indices[-1]) + 1) if (np.diff(indices) == 1).all() else indices
    )


def _cut_at_chunks(start: int, length: int, chunk: int) -> list[slice]:
    stop = start + length
    edges = [start, *range((start // chunk + 1) * chunk, stop, chunk), stop]
    return list(itertools.starmap(slice, itertools.pairwise(edges)))
