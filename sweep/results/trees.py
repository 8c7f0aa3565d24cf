"""The tree that tables and figures read: a store's own, or one that a user has opened and cut."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from sweep.errors import InputError
from sweep.inputs.text import FilePath
from sweep.results.kinds import CELL
from sweep.store.additions import own_tree, whole_tree, without_additions
from sweep.store.audit import damage_of
from sweep.store.layout import WHOLE, tiles
from sweep.store.reading import DECODING_ERRORS, FORMAT, Store, is_store

Stored = FilePath | xr.DataTree
"""A store's path, or the store opened."""

_MOST_VALUES_AT_ONCE = 2**23
_SELECT = 'Select from the whole tree, and with lists, as in tree.sel(location=["Delft"]).'


def open_store(store: FilePath) -> xr.DataTree:
    """A store's groups, read lazily, as by `xarray.open_datatree(store, engine="zarr")`.

    Unlike that, it first checks every cell against its checksum, and warns if the store is damaged:
    a lost chunk reads as NaN or 0. If damage keeps the store from opening, that is an error.

    Parameters
    ----------
    store
        Its path.

    Returns
    -------
    A tree, with a group for each fault beside `cells` and `skies`.

    Examples
    --------
    >>> print(sweep.open_store("try.zarr")["ionosphere/ar"].dims)
    ('model', 'location', 'time', 'alpha', 'size_m')
    """
    damage = damage_of(Store(store))
    if damage:
        warnings.warn(str(damage), stacklevel=2)
    try:
        return whole_tree(damage.store)
    except (*DECODING_ERRORS, OverflowError):
        damage.refuse()
        raise


def sound_tree(store: Stored) -> xr.DataTree:
    """Refuses a damaged store, and a tree whose groups no longer describe the same cells."""
    if not isinstance(store, xr.DataTree):
        opened = Store(store)
        damage_of(opened).refuse()
        return own_tree(opened, cache=False)
    if store.attrs.get("format") != FORMAT or "status" not in store.children.get("cells", ()):
        raise InputError("this tree is not a gnss-sweep store. Give the whole of it.")
    if store["cells/status"].dtype.kind not in "iu":
        raise InputError(f"the tree's cells/status has been masked or computed with. {_SELECT}")
    source = store.encoding.get("source")
    if source and is_store(Path(source)):
        opened = Store(source)
        damage_of(opened).refuse()
        store = without_additions(store, opened) if opened.added else store
    for name, group in store.children.items():
        if name not in ("runs", "orbits"):
            _check_group(name, group.to_dataset(), store)
    return store


def axes_of(tree: xr.DataTree) -> tuple[str, ...]:
    """Format 1 does not name them."""
    return tuple(tree.attrs.get("axes", CELL))


def blocks(array: xr.DataArray, axes: tuple[str, ...]) -> Iterator[tuple[slice, ...]]:
    """Parts of a cell array that follow its chunks, and are small enough to read at once."""
    chunks = array.encoding.get("preferred_chunks", {})
    grid = array.shape[: len(axes)]
    lengths = [chunks.get(axis, WHOLE) for axis in axes[1:]]
    spans = (min(step or end, end) for step, end in zip(lengths, grid[1:], strict=True))
    values = math.prod(spans) * math.prod(array.shape[len(axes) :])
    first = min(chunks.get(axes[0], grid[0]), max(_MOST_VALUES_AT_ONCE // values, 1))
    return (tile.slices for tile in tiles(grid, [first, *lengths]))


def _check_group(name: str, group: xr.Dataset, tree: xr.DataTree) -> None:
    axes = axes_of(tree)
    own = CELL[1:] if name == "skies" else axes
    lost = [dim for dim, labels in group.coords.items() if not labels.ndim]
    if lost := [axis for axis in own if axis not in group.indexes] + lost:
        raise InputError(f"the tree's {name} has lost the dimension {lost[0]}. {_SELECT}")
    for dim, labels in group.indexes.items():
        if labels.empty or not labels.is_unique:
            raise InputError(f"the tree's {name} must have one {dim} or more, each once.")
    for axis in own:
        labels = group.indexes[axis]
        whole = tree["cells"].indexes[axis]
        is_part = axis == "model" and "study" in tree.attrs and labels.isin(whole).all()
        if not is_part and not labels.equals(whole):
            raise InputError(f"the tree's {name} and cells differ along {axis}. {_SELECT}")
    for key, array in group.data_vars.items():
        if array.dims[: len(own)] != own:
            raise InputError(f"the tree's {name}/{key} must start with {', '.join(own)}.")
