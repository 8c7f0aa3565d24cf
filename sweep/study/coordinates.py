"""The axes of `map_grid`: checked, joined to a store's, and as its labels."""

import math
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np

from sweep.engine.layout import Array, bookkeeping, fixed
from sweep.engine.store import TIME_UNITS, Store, Values, digest
from sweep.errors import InputError
from sweep.inputs.checks import check_range, is_safe_name
from sweep.study.schema import MAX_CELLS

Coordinates = dict[str, Values]
"""Each axis's values."""

_MOST_AXES = 16
_RESERVED = (*bookkeeping(()), "algorithm", "traceback")
_UNIX_EPOCH = "1970-01-01"
_KINDS = {
    "True or False": (bool, np.bool_),
    "numbers": (int, float, np.integer, np.floating),
    "text": (str,),
    "times": (date, np.datetime64),
}
_DTYPES = {"True or False": bool, "numbers": None, "text": object, "times": "datetime64[us]"}


def checked_grid(grid: Mapping[str, Any]) -> Coordinates:
    check_range("the number of axes", len(grid), 1, _MOST_AXES)
    for name in grid:
        if name in _RESERVED or not is_safe_name(name):
            raise InputError(
                f"an axis cannot be called {name!r}. Use a plain name, and none of "
                f"{', '.join(_RESERVED)}."
            )
    checked = {name: _checked_axis(name, values) for name, values in grid.items()}
    check_range("the number of cells", math.prod(map(len, checked.values())), 1, MAX_CELLS)
    return checked


def joined_grid(store: Store, wanted: Coordinates) -> Coordinates:
    """The store's axes and values first, so that no cell moves."""
    if "function" not in store.attrs:
        raise InputError(f"{store.path} holds a study. Nothing was touched; choose another out.")
    if set(store.axes) != wanted.keys():
        raise InputError(
            f"{store.path} has the axes {', '.join(store.axes)}, not {', '.join(wanted)}. "
            "Nothing was touched; choose another out."
        )
    joined = {}
    for axis in store.axes:
        new = wanted[axis]
        stored = _stored_axis(store, axis, new)
        joined[axis] = _checked_axis(axis, list(dict.fromkeys(stored.tolist() + new.tolist())))
        if _kind(stored[0]) != _kind(new[0]):
            raise InputError(f"in {store.path}, the axis {axis} holds {_kind(stored[0])}.")
    return joined


def as_labels(grid: Coordinates) -> dict[str, Array]:
    labels = {}
    for axis, values in grid.items():
        if values.dtype.kind == "M":
            labels[axis] = fixed(axis, values.astype(np.int64), axis, TIME_UNITS + _UNIX_EPOCH)
        else:
            labels[axis] = fixed(axis, values, axis)
    return labels


def _stored_axis(store: Store, axis: str, new: Values) -> Values:
    """The new values, if they are the same, stand in for damaged labels."""
    labels = np.asarray(as_labels({axis: new})[axis].values)
    same = digest(labels) == store.attrs["checksums"][f"cells/{axis}"]
    return new if same else store.coordinate(axis)


def _checked_axis(name: str, given: Any) -> Values:
    given = given.to_numpy() if hasattr(given, "to_numpy") else given
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping | set | frozenset)
    if not is_list or getattr(given, "ndim", 1) != 1:
        raise InputError(f"the axis {name} must be a list of values, even of one.")
    items = list(given)
    kinds = {_kind(item) for item in items}
    if len(kinds) != 1 or "" in kinds:
        raise InputError(
            f"the axis {name} must hold one value or more, all numbers, all text, all times, or "
            "True and False. For other objects give names, and look them up in the function."
        )
    kind = kinds.pop()
    values = np.array(list(map(str, items)) if kind == "text" else items, dtype=_DTYPES[kind])
    if kind == "numbers" and values.dtype.kind in "iuf":
        values = values.astype(np.float64 if values.dtype.kind == "f" else np.int64)
    if kind == "numbers" and (values.dtype.kind == "O" or values.tolist() != items):
        raise InputError(f"the axis {name} holds NaN, or a number too large to store exactly.")
    if len(set(values.tolist()) - {None}) < len(values):
        raise InputError(f"the axis {name} must list each value once, and none may be missing.")
    return values


def _kind(value: object) -> str:
    return next((kind for kind, types in _KINDS.items() if isinstance(value, types)), "")
