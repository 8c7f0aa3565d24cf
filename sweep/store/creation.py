"""This module makes a store, and grows one.

The new metadata and labels are built in memory and then written file by file, the root last.
Growth only appends labels and keeps every chunk's shape, so until the root is replaced the old
store is whole, and afterwards the new one is.
"""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from sweep.errors import InputError
from sweep.inputs.files import replace_file
from sweep.store.additions import restored_root, with_additions
from sweep.store.block import digests_of
from sweep.store.layout import ALGORITHM, COMPUTATION, WHOLE, Array, Group, Layout
from sweep.store.reading import (
    CHUNK_NAMES,
    FORMAT,
    FORMAT_VERSION,
    PRIVATE_FOLDER,
    ROOT_FILE,
    SPARE_ROOT,
    DamagedStoreError,
    Store,
    digest,
    holds_results,
    is_store,
    lost_root,
    spare_root,
)

_LABELS_PER_CHUNK = 1024


def check_destination(path: Path) -> None:
    """Refuse a path that is not our store, an empty folder or free."""
    if not path.exists() or is_store(path):
        return
    names = {entry.name for entry in path.iterdir()} if path.is_dir() else {path.name}
    if spare_root(path):
        return
    if holds_results(path):
        raise lost_root(path)
    if (names and PRIVATE_FOLDER not in names) or any(path.glob("cells/status/c.*")):
        raise InputError(f"{path} exists and is not a gnss-sweep store. Choose another --out.")


def open_to_write(path: Path) -> Store | None:
    """Return the store at `path`, or None. A root that is lost or corrupt is first restored."""
    try:
        return Store(path) if is_store(path) or spare_root(path) else None
    except DamagedStoreError:
        if (spare := spare_root(path)) is None:
            raise
    replace_file(path / ROOT_FILE, restored_root(path, spare))
    return Store(path)


def write_layout(path: Path, layout: Layout) -> Store:
    """Bring the store at `path`, new or not, to this layout, and mend its fixed arrays."""
    old = Store(path) if is_store(path) else None
    files = layout_files(layout, old)
    if old:
        files = with_additions(files, old)
    root = files.pop(ROOT_FILE)
    for name, content in files.items():
        replace_file(path / name, content)
    _replace_root(path, root)
    return Store(path)


def layout_files(layout: Layout, old: Store | None) -> dict[str, bytes]:
    """Return the content of each file that a store has before any task has run."""
    contents: dict[str, Any] = {}
    memory = MemoryStore(contents)
    root, checksums, filled = zarr.create_group(memory), {}, []
    tile = old.tile if old else layout.tile
    root.create_group("runs", attributes=old.groups["runs"] if old else {"records": []})
    for group_name, group in layout.groups.items():
        earlier = old.groups.get(group_name, {}) if old else {}
        node = root.create_group(group_name, attributes={**earlier, **group.attrs})
        for name, array in group.arrays.items():
            path = f"{group_name}/{name}"
            chunks = _chunks(layout, group, array, tile)
            if old and path in old.arrays:
                _check_alignment(layout, path, old)
                chunks = old.arrays[path].chunks
            _create(node, name, group, array, chunks)
            if array.values is not None:
                checksums[path] = digest(array.values)
            else:
                filled.append(path)
    if old:
        _check_same_arrays(filled, old)
    # A store keeps its format, and with it the way in which its checksums are made.
    attrs = dict(old.attrs) if old else {"format": FORMAT, "format_version": FORMAT_VERSION}
    if not old or COMPUTATION in old.attrs:
        attrs |= {"axes": layout.axes, "tile": tile, COMPUTATION: digests_of(layout, old)}
    attrs |= {**layout.attrs, "checksums": checksums, "filled_arrays": sorted(filled)}
    root.update_attributes(attrs)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(memory)
    return {name: buffer.to_bytes() for name, buffer in contents.items()}


def set_runs(path: Path, records: list[dict[str, Any]]) -> None:
    """Replace the records of runs, in their group and in the root's copy of it."""
    root = json.loads((path / ROOT_FILE).read_bytes())
    root["consolidated_metadata"]["metadata"]["runs"]["attributes"] = {"records": records}
    group = {"zarr_format": 3, "node_type": "group", "attributes": {"records": records}}
    replace_file(path / "runs" / ROOT_FILE, json.dumps(group, indent=1).encode())
    _replace_root(path, json.dumps(root, indent=1).encode())


def _replace_root(path: Path, content: bytes) -> None:
    """Write the root and a spare copy of it, since only the root says what the cells are."""
    replace_file(path / ROOT_FILE, content)
    replace_file(path / SPARE_ROOT, content)


def _chunks(layout: Layout, group: Group, array: Array, tile: tuple[int, ...]) -> tuple[int, ...]:
    """Return a chunk shape that stays within one tile, so that no two tasks write the same file."""
    shape = group.shape(array)
    if array.values is not None:
        return (max(shape[0], _LABELS_PER_CHUNK // int(np.prod(shape[1:]))), *shape[1:])
    cut = dict(zip(layout.axes, tile, strict=True))
    if tile[0] != WHOLE and array.dims[0] == layout.axes[0] and shape[0] < layout.grid[0]:
        cut[array.dims[0]] = 1  # The group lacks some labels, so its rows are not the tiles'.
    return tuple(cut.get(dim) or length for dim, length in zip(array.dims, shape, strict=True))


def _check_same_arrays(filled: list[str], old: Store) -> None:
    """Refuse to add or drop an array of a group, as no stored cell would pass its checksum."""
    now = {path for path in filled if path.partition("/")[0] in old.groups}
    if changed := (now ^ (old.arrays.keys() - old.attrs["checksums"])) - {ALGORITHM}:
        raise InputError(
            f"{old.path} and the present code do not have the same arrays: only one has "
            f"{', '.join(sorted(changed))}. Nothing was touched; choose another --out."
        )


def _check_alignment(layout: Layout, path: str, old: Store) -> None:
    """Refuse a group that skips a label of the first axis, if its chunks span several labels."""
    name, first = path.partition("/")[0], layout.axes[0]
    filled = path not in old.attrs["checksums"] and old.dims(path)[0] == first
    if filled and old.tile[0] != WHOLE and old.arrays[path].chunks[0] > 1:
        own, whole = (np.asarray(layout.groups[g].arrays[first].values) for g in (name, "cells"))
        if not np.array_equal(own, whole[: len(own)]):
            raise InputError(
                f"{old.path} is cut into tasks along {first}, so one with results in {name} cannot "
                "come after one without. Nothing was touched; choose another --out."
            )


def _create(
    node: zarr.Group, name: str, group: Group, array: Array, chunks: tuple[int, ...]
) -> None:
    attrs = {"long_name": array.long_name, "units": array.units, **array.attrs}
    beside = [
        other
        for other, each in group.arrays.items()
        if each.values is not None and len(each.dims) == 1
        if other != each.dims[0] and each.dims[0] in array.dims
    ]
    if beside and array.values is None:  # This makes them coordinates, by the CF conventions.
        attrs["coordinates"] = " ".join(beside)
    created = node.create_array(
        name,
        shape=group.shape(array),
        chunks=chunks,
        dtype=str if array.dtype == "str" else array.dtype,
        fill_value=np.nan if array.dtype.startswith("float") else None,
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        chunk_key_encoding=CHUNK_NAMES,
        dimension_names=array.dims,
        attributes=attrs,
    )
    if array.values is not None:
        created[...] = array.values
