"""This module keeps the variables, coordinates and groups that a user has added to a store.

No checksum covers them and no table reads them. A run keeps them as they are, except that an array
along an axis that grows is lengthened with it, since xarray could not open its group otherwise.
"""

import json
import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr
from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.storage import LocalStore

from sweep.errors import InputError
from sweep.store.reading import ROOT_FILE, Store, is_written_by_us, nodes_of

log = logging.getLogger(__name__)

Node = dict[str, Any]
"""A node is the content of a group's or an array's `zarr.json`."""


def own_tree(store: Store, cache: bool = True) -> xr.DataTree:
    """Open a store lazily, without what a user has added."""
    if not store.added:
        return xr.open_datatree(store.path, engine="zarr", cache=cache)
    root = json.loads((store.path / ROOT_FILE).read_bytes())
    for name in store.added:
        nodes_of(root).pop(name, None)
    folder: Any = _FolderWithRoot(store.path, read_only=True)
    folder.root_file = json.dumps(root).encode()
    tree = xr.open_datatree(folder, engine="zarr", cache=cache)
    tree.encoding["source"] = str(store.path)
    return _with_own_attributes(tree, store)


def whole_tree(store: Store) -> xr.DataTree:
    """Open a store lazily, with what a user has added, unless xarray cannot open that."""
    try:
        return xr.open_datatree(store.path, engine="zarr")
    except (ValueError, KeyError):
        tree = own_tree(store)
    log.warning("xarray cannot open what was added, so it is left out: %s.", ", ".join(store.added))
    return tree


def without_additions(tree: xr.DataTree, store: Store) -> xr.DataTree:
    """Return a tree that was opened from this store, without what a user has added to the store."""
    tree = tree.copy()
    for name in store.added:
        group, _, leaf = name.rpartition("/")
        with suppress(KeyError):  # It has gone with its group, or the user has cut it out.
            del tree[group or "/"][leaf]  # type: ignore[attr-defined, union-attr, unused-ignore]
    return _with_own_attributes(tree, store)


def _with_own_attributes(tree: xr.DataTree, store: Store) -> xr.DataTree:
    """Give each group back the attributes that xarray drops when it adds a variable."""
    for name, group in tree.children.items():
        group.attrs = store.groups.get(name, {}) | group.attrs
        group.attrs.pop("coordinates", None)  # It is xarray's list of the added coordinates.
    return tree


def restored_root(path: Path, spare: bytes) -> bytes:
    """Return the spare root, with whatever else a store's damaged root still holds.

    xarray replaces the root's attributes when it adds a variable there.
    """
    root = json.loads(spare)
    with suppress(OSError, ValueError, KeyError, TypeError):
        damaged = json.loads((path / ROOT_FILE).read_bytes())
        root["attributes"] = damaged["attributes"] | root["attributes"]
        nodes_of(root).update(nodes_of(damaged) | nodes_of(root))
    return _encoded_root(root)


class _FolderWithRoot(LocalStore):
    """This reads a store's folder, but gives other content in place of its root file."""

    root_file: bytes

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        if key == ROOT_FILE:
            return (prototype or default_buffer_prototype()).buffer.from_bytes(self.root_file)
        return await super().get(key, prototype, byte_range)


def with_additions(files: dict[str, bytes], old: Store) -> dict[str, bytes]:
    """Return the files of a store's new layout, changed to keep what a user has added to it."""
    root = json.loads(files[ROOT_FILE])
    own = dict(nodes_of(root))
    listed = nodes_of(json.loads((old.path / ROOT_FILE).read_bytes()))
    changed, lengthened = {}, []
    for name, node in _nodes_on_disk(old.path):
        if name in own:
            _refuse_to_overwrite(name, node, old)
            continue
        shape = _shape_after_growth(name, node, own, old)
        if shape != node.get("shape", []):
            changed[name] = node = node | {"shape": shape}
            lengthened.append(name)
        if name in old.added:
            nodes_of(root)[name] = node if "shape" in node else listed[name]
    for name in own.keys() & old.arrays:  # Each variable names its coordinates in an attribute.
        group, attrs = name.partition("/")[0], own[name]["attributes"]
        named = str(old.arrays[name].attrs.get("coordinates", "")).split()
        if added := [each for each in named if f"{group}/{each}" in old.added]:
            both = [*attrs.get("coordinates", "").split(), *added]
            attrs["coordinates"] = " ".join(dict.fromkeys(both))
            changed[name] = own[name]
    if lengthened:
        log.warning(
            "The store grows, so the added %s must grow too. The new places hold the fill value, "
            "which is NaN for floats and 0 for integers, until you compute them.",
            ", ".join(lengthened),
        )
    files = files | {f"{name}/{ROOT_FILE}": _encoded(node) for name, node in changed.items()}
    return files | {ROOT_FILE: _encoded_root(root)} if old.added else files


def _nodes_on_disk(path: Path, prefix: str = "") -> Iterator[tuple[str, Node]]:
    """Yield every group and array in a folder, since the root may not list an added one."""
    for file in sorted(path.glob(f"*/{ROOT_FILE}")):
        name = prefix + file.parent.name
        with suppress(ValueError, KeyError, TypeError):
            node = json.loads(file.read_bytes())
            is_group = node["node_type"] == "group"
            yield name, node
            if is_group:
                yield from _nodes_on_disk(file.parent, f"{name}/")


def _refuse_to_overwrite(name: str, node: Node, old: Store) -> None:
    """Refuse to replace another program's array, whose chunks would become unreadable."""
    is_array = node["node_type"] == "array"
    if name in old.attrs["checksums"] or name in old.groups:
        return
    if name in old.added or (is_array and not is_written_by_us(node)):
        raise InputError(
            f"in {old.path}, another program has written {name}, and this run would overwrite it. "
            "Nothing was touched. Move that folder out of the store, or choose another --out."
        )


def _shape_after_growth(name: str, node: Node, own: dict[str, Node], old: Store) -> list[int]:
    """Return the shape with which an added array still fits the labels of its group."""
    shape = list(node.get("shape", []))
    parent = name.rpartition("/")[0]
    for i, dim in enumerate(node.get("dimension_names") or ()):
        labels = f"{parent.partition('/')[0] or 'cells'}/{dim}"
        if labels not in old.arrays or labels not in own:
            continue
        (before, *_), (after, *_) = old.arrays[labels].shape, own[labels]["shape"]
        if shape[i] == before != after:
            if parent not in old.groups:
                raise InputError(
                    f"{old.path} cannot grow along {dim}, as the added {name} would no longer fit "
                    "it. Nothing was touched. Move that into a group of its own, beside `cells`."
                )
            shape[i] = after
    return shape


def _encoded_root(root: Node) -> bytes:
    """Encode a root with each group's members listed together, or Zarr would not find them."""
    nodes = sorted(nodes_of(root).items(), key=lambda item: item[0].rpartition("/"))
    root["consolidated_metadata"]["metadata"] = dict(nodes)
    return _encoded(root)


def _encoded(node: Node) -> bytes:
    return json.dumps(node, indent=2).encode()
