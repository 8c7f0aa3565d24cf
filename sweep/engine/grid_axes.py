"""This module checks the axes of `map_grid`, joins them to a store's, and makes labels of them.

A label is a plain number, text or time in UTC. Its *form* says how to make the user's own value of
it again: "int", "date", "datetime ZONE", "Timestamp ZONE" or "enum MODULE:CLASS". The form is empty
if the label is that value already. The store keeps the forms in the attribute `given_as`.

A table of cases is one axis. Its rows' names are the labels, and its columns are *paired* with it:
each holds one argument's value in every case, and is stored as a coordinate along the axis.
"""

import functools
import inspect
import itertools
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta, timezone
from enum import Enum
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from sweep.engine.user_outputs import UNIX_TIME_UNITS, as_text
from sweep.errors import InputError
from sweep.inputs.checks import check_range, is_safe_name
from sweep.store.layout import MAX_CELLS, Array, bookkeeping, fixed
from sweep.store.reading import Store, Values, digest

_MOST_AXES = 16
_RESERVED = (*bookkeeping(()), "algorithm", "traceback")
_LONGEST_ITERATOR = 10_000_000
_PYTHON_TYPES = (bool, int, float, str, date, datetime, pd.Timestamp)
_KINDS = {
    "True or False": (bool, np.bool_),
    "numbers": (int, float, np.integer, np.floating),
    "text": (str,),
    "times": (date, np.datetime64),
}
_DTYPES = {"True or False": bool, "numbers": None, "text": object, "times": "datetime64[us]"}


Enums = Mapping[str, type[Enum]]
"""This maps each form to the enumeration whose members are among a grid's values."""


@dataclass(frozen=True, eq=False)
class Axis:
    labels: Values
    forms: list[str]
    enums: Enums
    paired: Mapping[str, "Axis"] = field(default_factory=dict)
    """A table of cases has its columns here. Their values may repeat."""

    def own_values(self) -> list[Any]:
        """Return the values as the user gave them."""
        pairs = zip(self.labels.tolist(), self.forms, strict=True)
        return [_rebuilt(label, form, self.enums) if form else label for label, form in pairs]


Coordinates = dict[str, Axis]


def checked_grid(grid: Mapping[str, Any]) -> Coordinates:
    """Check the user's grid, and return its axes."""
    check_range("the number of axes", len(grid), 1, _MOST_AXES)
    tables = {name: given for name, given in grid.items() if isinstance(given, pd.DataFrame)}
    names = [*grid, *(column for table in tables.values() for column in table.columns)]
    for name in names:
        if not isinstance(name, str) or name in _RESERVED or not is_safe_name(name):
            raise InputError(
                f"an axis cannot be called {name!r}. Use a plain name, and none of "
                f"{', '.join(_RESERVED)}."
            )
        if names.count(name) > 1:
            raise InputError(f"{name} is given twice, among the axes and the columns of cases.")
    sized = {
        name: _sized(name, tables[name].index if name in tables else grid[name]) for name in grid
    }
    check_range("the number of cells", math.prod(map(len, sized.values())), 1, MAX_CELLS)
    axes = {name: _checked_axis(name, list(values)) for name, values in sized.items()}
    for name, table in tables.items():
        if table.columns.empty:
            raise InputError(f"the table of cases {name} has no column.")
        axes[name] = _with_columns(axes[name], {key: list(table[key]) for key in table.columns})
    return axes


def arguments_of(grid: Coordinates) -> dict[str, tuple[int, Axis]]:
    """Return each argument of the user's function, with the number of its axis and its values."""
    return {
        key: (number, values)
        for number, (name, axis) in enumerate(grid.items())
        for key, values in (axis.paired or {name: axis}).items()
    }


def stored_grid(store: Store, enums: Enums) -> Coordinates:
    def stored(name: str) -> Axis:
        paired = {column: stored(column) for column in _stored_columns(store, name)}
        return Axis(store.coordinate(name), _stored_forms(store, name), enums, paired)

    return {axis: stored(axis) for axis in store.axes}


def joined_grid(store: Store, wanted: Coordinates) -> Coordinates:
    """Join a grid to a store's. The store's axes and values come first, so that no cell moves."""
    if "function" not in store.attrs:
        raise InputError(f"{store.path} holds a study. Nothing was touched; choose another out.")
    if set(store.axes) != wanted.keys():
        raise InputError(
            f"{store.path} has the axes {', '.join(store.axes)}, not {', '.join(wanted)}. "
            "Nothing was touched; choose another out."
        )
    return {axis: _joined_axis(store, axis, wanted[axis]) for axis in store.axes}


def as_labels(grid: Coordinates) -> dict[str, Array]:
    """Return the fixed arrays that label each axis in a store."""
    arrays = {}
    for dim, own in grid.items():
        for name, axis in {dim: own, **own.paired}.items():
            runs = [[form, len(list(run))] for form, run in itertools.groupby(axis.forms)]
            attrs: dict[str, Any] = {"given_as": json.dumps(runs)} if any(axis.forms) else {}
            attrs |= {"columns": json.dumps(list(axis.paired))} if axis.paired else {}
            if axis.labels.dtype.kind == "M":
                ticks = axis.labels.astype(np.int64)
                arrays[name] = fixed(dim, ticks, name, UNIX_TIME_UNITS, **attrs)
            else:
                arrays[name] = fixed(dim, axis.labels, name, **attrs)
    return arrays


def _stored_columns(store: Store, axis: str) -> list[str]:
    return list(json.loads(str(store.arrays[f"cells/{axis}"].attrs.get("columns", "[]"))))


def _with_columns(axis: Axis, columns: Mapping[str, list[Any]]) -> Axis:
    paired = {key: _checked_axis(key, items, distinct=False) for key, items in columns.items()}
    enums = {form: kind for each in (axis, *paired.values()) for form, kind in each.enums.items()}
    return replace(axis, paired=paired, enums=enums)


def _joined_columns(store: Store, name: str, old: Axis, new: Axis) -> dict[str, list[Any]]:
    """Return the columns of the stored cases and then the new ones. No case may have changed."""
    columns = _stored_columns(store, name)
    if set(columns) != new.paired.keys():
        raise InputError(
            f"in {store.path}, the axis {name} has the columns {', '.join(columns) or 'none'}, not "
            f"{', '.join(new.paired) or 'none'}. Nothing was touched; choose another out."
        )
    joined = {}
    for key in columns:
        stored = Axis(store.coordinate(key), _stored_forms(store, key), new.enums)
        values = dict(zip(old.labels.tolist(), stored.own_values(), strict=True))
        for case, value in zip(new.labels.tolist(), new.paired[key].own_values(), strict=True):
            if values.setdefault(case, value) != value:
                raise InputError(
                    f"in {store.path}, {name} {case} has {key} = {values[case]}, not {value}. "
                    "Nothing was touched; give new cases new row names, or choose another out."
                )
        joined[key] = list(values.values())
    return joined


def _stored_forms(store: Store, axis: str) -> list[str]:
    array = store.arrays[f"cells/{axis}"]
    runs = json.loads(str(array.attrs.get("given_as", "[]")))
    forms = [form for form, count in runs for _ in range(count)]
    return forms + [""] * (array.shape[0] - len(forms))


def _joined_axis(store: Store, name: str, new: Axis) -> Axis:
    # The new labels, if they are the same, stand in for damaged ones.
    as_stored = np.asarray(as_labels({name: new})[name].values)
    same = digest(as_stored) == store.attrs["checksums"][f"cells/{name}"]
    old = Axis(
        new.labels if same else store.coordinate(name), _stored_forms(store, name), new.enums
    )
    if _kind(old.labels[0]) != _kind(new.labels[0]):
        raise InputError(f"in {store.path}, the axis {name} holds {_kind(old.labels[0])}.")
    values = dict(zip(old.labels.tolist(), old.own_values(), strict=True))
    for label, value in zip(new.labels.tolist(), new.own_values(), strict=True):
        if isinstance(label, datetime) and _offset(values.get(label, value)) != _offset(value):
            raise InputError(
                f"in {store.path}, the axis {name} has {value} in another time zone, as "
                f"{values[label]}. Nothing was touched; choose another out."
            )
        values[label] = value
    joined = _checked_axis(name, list(values.values()))
    return _with_columns(joined, _joined_columns(store, name, old, new))


def _offset(time: date) -> timedelta:
    return (time.utcoffset() if isinstance(time, datetime) else None) or timedelta()


def _sized(name: str, given: Any) -> Any:
    """Return an axis's values with a length. A long range is not turned into a list."""
    if hasattr(given, "to_numpy") and not isinstance(given, pd.Index | pd.Series):
        given = given.to_numpy()
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping | set | frozenset)
    if not is_list or getattr(given, "ndim", 1) != 1:
        raise InputError(f"the axis {name} must be a list of values, even of one.")
    most = MAX_CELLS if isinstance(given, Sized) else _LONGEST_ITERATOR
    if not isinstance(given, Sized):
        given = list(itertools.islice(given, most + 1))
    if not 0 < len(given[: most + 1] if isinstance(given, range) else given) <= most:
        raise InputError(f"the axis {name} must hold one value or more, and {most:,} at most.")
    return given


def _checked_axis(name: str, items: list[Any], distinct: bool = True) -> Axis:
    kinds = {_kind(item) for item in items}
    if len(kinds) != 1 or "" in kinds:
        raise InputError(
            f"the axis {name} must hold one value or more, all numbers, all text, all times, or "
            "True and False, and none may be missing. For other objects give names, and look "
            "them up in the function."
        )
    kind = kinds.pop()
    plain = items
    if kind in ("text", "times"):
        plain = [as_text(item) if kind == "text" else _in_utc(name, item) for item in items]
    labels = np.array(plain, dtype=_DTYPES[kind])
    if kind == "numbers" and labels.dtype.kind in "iuf":
        labels = labels.astype(np.float64 if labels.dtype.kind == "f" else np.int64)
    if kind == "numbers":
        exact = [item.item() if isinstance(item, np.integer) else item for item in items]
        if labels.dtype.kind == "O" or labels.tolist() != exact:
            raise InputError(f"the axis {name} holds NaN, or a number too large to store exactly.")
    known = [label for label in labels.tolist() if label is not None]
    if len(set(known) if distinct else known) < len(labels):
        raise InputError(f"the axis {name} must list each value once, and none may be missing.")
    forms = [_form(item, among_floats=labels.dtype.kind == "f") for item in items]
    pairs = zip(forms, items, strict=True)
    return Axis(labels, forms, {form: type(each) for form, each in pairs if isinstance(each, Enum)})


def _kind(value: object) -> str:
    kind: Any = type(value)
    return _kind_of_type(kind)


@functools.lru_cache(maxsize=64)
def _kind_of_type(kind: type) -> str:
    """Return the kind of label that a type makes, or "" if its values could not be rebuilt."""
    is_known = kind in _PYTHON_TYPES or issubclass(kind, np.generic | Enum)
    if not is_known or kind is np.timedelta64:
        return ""
    return next((name for name, types in _KINDS.items() if issubclass(kind, types)), "")


def _in_utc(name: str, time: date | np.datetime64) -> date | np.datetime64:
    is_finer = isinstance(time, np.datetime64) and time.astype("datetime64[us]") < time
    if is_finer or getattr(time, "nanosecond", 0):
        raise InputError(f"the axis {name} holds {time}. Round its times to microseconds.")
    if isinstance(time, datetime) and time.tzinfo:
        return time.astimezone(UTC).replace(tzinfo=None)
    return time


def _form(value: object, among_floats: bool) -> str:
    if isinstance(value, Enum):
        return f"enum {type(value).__module__}:{type(value).__qualname__}"
    if isinstance(value, datetime) and value.tzinfo:
        named = getattr(value.tzinfo, "key", None) or getattr(value.tzinfo, "zone", None)
        return f"{type(value).__name__} {named or format(_offset(value).total_seconds(), '+')}"
    if type(value) in (date, pd.Timestamp):
        return type(value).__name__
    return "int" if among_floats and isinstance(value, int | np.integer) else ""


def _rebuilt(label: Any, form: str, enums: Enums) -> Any:
    """Return the user's own value from its label and its form."""
    kind, _, detail = form.partition(" ")
    if kind == "enum":
        return (enums.get(form) or _loaded_enum(detail))(label)
    if kind == "int":
        return int(label)
    if detail:
        is_offset = detail.startswith(("+", "-"))
        zone = timezone(timedelta(seconds=float(detail))) if is_offset else ZoneInfo(detail)
        label = label.replace(tzinfo=UTC).astimezone(zone)
    return label.date() if kind == "date" else pd.Timestamp(label) if kind == "Timestamp" else label


def _loaded_enum(reference: str) -> type[Enum]:
    """Find an enumeration without importing it, since a store's code runs only if the user asks."""
    module, _, path = reference.partition(":")
    found: Any = sys.modules.get(module)
    for name in path.split("."):
        found = inspect.getattr_static(found, name, None)
    if not (isinstance(found, type) and issubclass(found, Enum)):
        raise InputError(f"the store's axis holds members of {reference}. Import that class first.")
    return found
