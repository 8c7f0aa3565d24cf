"""This module turns what a user's function returns into the arrays of a store's group `results`.

The first result fixes the names, the labels and the types. Each later result is aligned to those
labels, and fails its cell if the arrays cannot hold it as it is. Whatever is missing (None, a mask,
`pd.NA`, NaT) becomes NaN, or None among text.
"""

import functools
import itertools
import operator
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.engine.isolation import Trials
from sweep.errors import InputError, SweepError
from sweep.inputs.checks import is_safe_name
from sweep.inputs.notes import listed, note, warn
from sweep.store.layout import Array, Result, fixed
from sweep.store.reading import TIME_UNITS, Store, Values, digest

GROUP = "results"


UNIX_TIME_UNITS = TIME_UNITS + "1970-01-01"
LARGEST_EXACT = 2**53
"""A float holds every whole number up to this one."""

LABELLED = (pd.Series, pd.DataFrame, xr.DataArray, xr.Variable)

_LARGEST_INTEGER = 2**63 - 1
_TIMES = (datetime, timedelta, np.datetime64, np.timedelta64)


_DTYPES = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}
_SCALARS = (int, float, str, np.integer, np.floating, np.bool_, type(None))
_OVERHEAD_S = 1e-3
_MOST_LOST = 10
_LONGEST_SEARCH_S = 10
_FIRST_CELLS = 10
_FIRST_ALIGNED_FORMAT = 3

Call = Callable[[], Any]
"""A call applies the function to one cell."""

Trial = tuple[str, Call]
"""A trial is a cell's name and its call."""


@dataclass(frozen=True)
class MissingText:
    """The record names the arrays in which a cell lacks some text.

    A store holds missing text as empty text, so it keeps this record as the cell's reason.
    """

    arrays: tuple[str, ...]
    _PREFIX = "text is missing in "

    @property
    def reason(self) -> str:
        return self._PREFIX + ", ".join(self.arrays) if self.arrays else ""

    @classmethod
    def from_reason(cls, reason: str) -> "MissingText":
        """Decode a stored reason. Any other reason names no arrays."""
        names = reason.removeprefix(cls._PREFIX)
        return cls(tuple(names.split(", ")) if names != reason else ())


@dataclass(frozen=True, eq=False)
class Returned:
    """This describes the arrays that the function gives for a cell, without the grid's axes."""

    arrays: Mapping[str, Array]
    taken: Collection[str]
    """The grid uses these names, so no array may."""
    seconds_per_cell: float = _OVERHEAD_S
    first_cells: tuple[Call, ...] = ()
    """These calls are set only for a store of a release up to 0.2.0.

    Those releases dropped the labels of pandas objects, and turned what they did not know into
    text. Such a store is continued as it was begun.
    """

    @classmethod
    def of(
        cls,
        trials: Iterable[Trial],
        taken: Collection[str],
        store: Store | None,
        timeout_s: float | None,
        whole_kinds: Collection[str] = (),
    ) -> "Returned":
        """Describe the arrays as a store already has them, or else as the first trials give them.

        The `whole_kinds` are stored as floats, since another cell may give a fraction or nothing.
        """
        if not store:
            arrays, seconds = _first_arrays(trials, taken, timeout_s, whole_kinds)
            return cls(arrays, taken, seconds + _OVERHEAD_S)
        trials = iter(trials)
        is_old = store.attrs["format_version"] < _FIRST_ALIGNED_FORMAT
        first = list(itertools.islice(trials, _FIRST_CELLS * is_old))
        trials = itertools.chain(first, trials)
        arrays = _stored_arrays(store, taken, lambda: _first_arrays(trials, taken, timeout_s)[0])
        return cls(arrays, taken, first_cells=tuple(call for _, call in first))

    def along(self, axes: tuple[str, ...]) -> dict[str, Array]:
        """Return the arrays with the grid's axes before their own dimensions."""
        return {
            name: replace(array, dims=(*axes, *array.dims)) if array.values is None else array
            for name, array in self.arrays.items()
        }

    def result(self, returned: Any) -> Result:
        """Return one cell's values, in the order and of the types that the store has."""
        expected = {name: array for name, array in self.arrays.items() if array.values is None}
        # The names of a Series or a DataFrame are labels, and a cell may lack some labels.
        optional = expected if isinstance(returned, pd.Series | pd.DataFrame) else {}
        if self.first_cells and isinstance(returned, dict):
            returned = {name: self._as_before(name, value) for name, value in returned.items()}
        plain = type(returned) is dict and all(isinstance(v, _SCALARS) for v in returned.values())
        if not plain:  # Making a Dataset would take longer than a cheap function does.
            is_empty = optional and not returned.size
            returned = {} if is_empty else as_dataset(returned, self.taken)
        if {*returned, *optional} != set(expected):
            names = ", ".join(map(str, returned))
            raise SweepError(f"the analysis returned {names}, but before {', '.join(expected)}.")
        places: dict[str, Values | None] = {}
        values, gaps = {}, []
        for name, array in expected.items():
            each = self._aligned(name, returned.get(name), places)
            values[f"{GROUP}/{name}"] = _fitted(name, each, array)
            if array.dtype == "str" and pd.isna(each).any():
                gaps.append(name)
        return Result(values, MissingText(tuple(gaps)).reason)

    def _as_before(self, name: str, value: Any) -> Any:
        """Convert a value to text as releases up to 0.2.0 did."""
        is_text = name in self.arrays and self.arrays[name].dtype == "str"
        if not is_text or isinstance(value, (*LABELLED, tuple, str)):
            return value
        return np.asarray(value).astype(str)

    def _aligned(self, name: str, value: Any, known: dict[str, Values | None]) -> Values:
        """Return a value in the order of the stored labels.

        A wholly missing value fits any labels. `known` caches the result of `_places` for each
        dimension.
        """
        dims = self.arrays[name].dims
        values = plain_values(name, value)
        own = getattr(value, "dims", ())
        if not (dims or own):
            return values
        if pd.isna(values).all():
            return np.array(np.nan)
        if set(own) != set(dims):
            raise SweepError(
                f"{name} has the dimensions ({', '.join(own)}), but in another cell it had "
                f"({', '.join(dims)})."
            )
        values = values.transpose([own.index(dim) for dim in dims])
        for axis, dim in enumerate(dims):
            if dim not in known:
                known[dim] = self._places(name, dim, _labels_of(value, dim))
            if (places := known[dim]) is not None:
                if places.min() < 0:  # The place -1 takes this padding.
                    padding = [(0, int(each == axis)) for each in range(len(dims))]
                    values = np.pad(_with_room(name, values), padding, constant_values=np.nan)
                values = values.take(places, axis)
        return plain_values(name, values)

    def _places(self, name: str, dim: str, own: "pd.Index[Any]") -> Values | None:
        """Return where a cell has each stored label, or -1. None means that they are the same."""
        stored = pd.Index(np.asarray(self.arrays[dim].values))
        if own.equals(stored):
            return None
        differ = f"the labels of {name} differ between cells"
        if _is_default(own) and not (len(own) == len(stored) and own.isin(stored).all()):
            raise SweepError(f"{differ}. Pad it to fixed ones.")
        if self.first_cells and _is_default(stored):
            if dim in self._first_result.dims and own.equals(_labels_of(self._first_result, dim)):
                return None
            raise SweepError(
                f"{differ}, and an older release has stored it by position. The stored values "
                "may be mixed up: choose another out."
            )
        if not (own.is_unique and stored.is_unique):
            raise SweepError(f"{differ}, and cannot be aligned because a label is repeated.")
        if unknown := list(map(str, own[~own.isin(stored)])):
            raise SweepError(
                f"{differ}: the first cell did not have {listed(unknown, 3)}. Give every cell all "
                "the labels, as `reindex` does."
            )
        return np.asarray(own.get_indexer(stored))

    @functools.cached_property
    def _first_result(self) -> xr.Dataset:
        for call in self.first_cells:
            with suppress(Exception):
                return as_dataset(call(), self.taken)
        return xr.Dataset()


def _labels_of(result: xr.DataArray | xr.Dataset, dim: str) -> "pd.Index[Any]":
    return pd.Index(plain_labels(result.get_index(dim))[0])


def _is_default(labels: "pd.Index[Any]") -> bool:
    return labels.dtype.kind in "iu" and labels.equals(pd.RangeIndex(len(labels)))


def _with_room(name: str, values: Values) -> Values:
    """Return the values in a type that can hold NaN."""
    if values.dtype.kind == "i":
        check_exact(name, values)
    return values if values.dtype.kind == "O" else values.astype(float)


def _fitted(name: str, values: Values, array: Array) -> Values:
    """Return the values for this array. Refuse those that it would change."""
    kind = values.dtype.kind
    if array.dtype == "str":
        if kind == "O":
            return np.array(list(map(as_text, values.flat)), dtype=object).reshape(values.shape)
        if pd.isna(values).all():
            return np.array("")
        raise SweepError(f"{name} was text for another cell, and here it is a number.")
    if kind == "O":
        if any(isinstance(each, int) for each in values.flat):
            check_exact(name, values[pd.notna(values)])
        raise SweepError(f"{name} was a number or missing for another cell, and here it is text.")
    if array.dtype == "float64":
        if kind == "i" and array.attrs.get("whole"):
            check_exact(name, values)
        return values
    with np.errstate(invalid="ignore"):
        fitted = values.astype(array.dtype)
    if not np.array_equal(fitted, values):
        before = "True or False" if array.dtype == "bool" else "whole"
        now = "missing" if np.isnan(values).any() else "not"
        raise SweepError(
            f"{name} was {before} for another cell, and here it is {now}. "
            "Always return it as a float."
        )
    return fitted


def _results(
    trials: Iterable[Trial], taken: Collection[str], timeout_s: float | None
) -> Iterator[tuple[xr.Dataset, float] | None]:
    """Yield the result and run time of the first trial that succeeds, then of others or None."""
    failure = None
    lost = 0
    succeeded = False
    with closing(Trials(operator.call, timeout_s)) as attempt:
        for name, call in trials:
            tried = attempt(name, call)
            if not tried.failure and not (succeeded and tried.value is None):
                succeeded = True
                yield as_dataset(tried.value, taken), tried.seconds
            elif succeeded:
                yield None
            failure = failure or tried.failure
            lost += tried.lost
            if lost == _MOST_LOST:
                break
    if not succeeded:
        raise InputError(f"the analysis gave no result for any cell tried: {failure or ''}")


def _first_arrays(
    trials: Iterable[Trial],
    taken: Collection[str],
    timeout_s: float | None,
    whole_kinds: Collection[str] = (),
) -> tuple[dict[str, Array], float]:
    """Return the arrays of the first successful trial, and its run time.

    A missing value tells nothing of its type or shape, so further cells are tried for a while.
    """
    arrays: dict[str, Array] = {}
    unknown: set[str] = set()
    seconds = deadline = 0.0
    for found in _results(trials, taken, timeout_s):
        if found:
            result, took_s = found
            seconds = max(seconds, took_s)
            missing = {str(name) for name, each in result.items() if each.isnull().all()}
            if not arrays:
                arrays, unknown = _arrays_of(result, whole_kinds), missing
                deadline = time.monotonic() + _LONGEST_SEARCH_S
            elif known := sorted(unknown & set(result) - missing):
                later = _arrays_of(result[known], ("bool", "int64"))
                arrays |= {k: v for k, v in later.items() if k in known or k not in arrays}
                unknown -= set(known)
        if not unknown or time.monotonic() + seconds > deadline:
            break
    for name, array in arrays.items():
        if f"{name}_se" in arrays and array.values is None:
            arrays[name] = replace(array, attrs={"standard_error": f"{name}_se", **array.attrs})
    return arrays, seconds


def _arrays_of(result: xr.Dataset, whole_kinds: Collection[str]) -> dict[str, Array]:
    for name in result.attrs["left_out"]:
        note(f"The coordinate {name} is not stored. Make it a variable, or its dimension's labels.")
    arrays = {}
    for name in map(str, (*result.dims, *result.data_vars)):
        each = result[name]
        long_name = str(each.attrs.get("long_name", name))
        units = _readable_units(name, str(each.attrs.get("units", "1")))
        if name in result.dims:
            labels, time_units = plain_labels(result.get_index(name))
            arrays[name] = fixed(name, labels, long_name, time_units or units)
            continue
        values = plain_values(name, each)
        dtype, attrs = _DTYPES.get(values.dtype.kind, "str"), _declared(name, each)
        if dtype == "str":
            _note_objects(name, values)
        elif dtype in whole_kinds and np.abs(values.astype(float)).max() < LARGEST_EXACT:
            attrs |= {"whole": True} | ({"boolean": True} if dtype == "bool" else {})
            dtype = "float64"
        arrays[name] = Array(tuple(map(str, each.dims)), long_name, units, dtype, attrs=attrs)
    return arrays


def _note_objects(name: str, values: Values) -> None:
    kinds = sorted(
        {type(each).__name__ for each in values.flat if not isinstance(each, str | None)}
    )
    if kinds:
        what = "a very large integer" if kinds == ["int"] else f"a {listed(kinds)}"
        note(f"{name} holds {what}, which is stored as text.")


def _readable_units(name: str, units: str) -> str:
    """Return units that xarray can open. It takes any with "since" for those of a date."""
    if "since" in units:
        try:
            xr.decode_cf(xr.Dataset({"probe": ((), 0.0, {"units": units})})).load()
        except (ValueError, OverflowError):
            readable = units.replace("since", "after")
            note(f"The units of {name} are stored as {readable!r}, since they name no date.")
            return readable
    return units


def _declared(name: str, array: xr.DataArray) -> dict[str, Any]:
    """Return the attributes that the user has set on an array and that a store keeps."""
    kind = str(array.attrs.get("kind", ""))
    if kind not in ("", "power"):
        warn([f'the kind {kind!r} of {name} has no effect: a function can declare only "power".'])
    return {"kind": kind} if kind == "power" else {}


def _stored_arrays(
    store: Store, taken: Collection[str], trial: Callable[[], dict[str, Array]]
) -> dict[str, Array]:
    """Describe the arrays that a store has. `trial` is called only if labels are damaged."""
    arrays = {}
    trial = functools.cache(trial)
    for path, array in store.arrays.items():
        group, _, name = path.partition("/")
        if group == GROUP and name not in taken:
            attrs: dict[str, Any] = dict(array.attrs)
            words = (attrs.pop("long_name"), _readable_units(name, attrs.pop("units")))
            if store.dims(path) != (name,):
                dims = store.dims(path)[len(store.axes) :]
                arrays[name] = Array(
                    dims, *words, _DTYPES.get(array.dtype.kind, "str"), attrs=attrs
                )
            else:
                arrays[name] = fixed(name, _labels(store, path, trial), *words)
    return arrays


def _labels(store: Store, path: str, trial: Callable[[], dict[str, Array]]) -> Values:
    """Read stored labels. If they are damaged, take them from a trial result that has the same."""
    if not store.is_intact(path):
        array = trial().get(path.partition("/")[2])
        positions = np.arange(store.arrays[path].shape[0])
        for labels in (None if array is None else array.values, positions):
            if labels is not None and digest(labels) == store.attrs["checksums"][path]:
                return labels
    return store.fixed(path)


def as_dataset(returned: Any, taken: Collection[str]) -> xr.Dataset:
    """Return one cell's result as a Dataset, which uses none of the names that are `taken`."""
    dataset: xr.Dataset
    if _is_plain_dataset(returned):  # Rebuilding it would take longer than a cheap function does.
        parts, dataset = [returned], returned.reset_coords(drop=True)
    else:
        arrays = {name: _as_array(name, each) for name, each in _by_name(returned, taken).items()}
        parts, dataset = list(arrays.values()), _merged(arrays)
    for name in (*dataset.dims, *dataset.data_vars):
        if name in taken or not is_safe_name(name):
            raise InputError(
                f"the analysis cannot call an array or dimension {name!r}. Use a plain, free name."
            )
    dataset.attrs = {
        "left_out": {
            str(name): None
            for part in parts
            for name, coordinate in part.coords.variables.items()
            if coordinate.ndim and name not in dataset.variables
        }
    }
    return dataset


def plain_values(name: str, given: Any) -> Values:
    """Return truth values, int64 or floats, or else objects that are to be stored as text."""
    values = np.asarray(given, dtype=object if isinstance(given, str | Enum) else None)
    kind = values.dtype.kind
    if isinstance(given, np.ma.MaskedArray) and (kind == "b" or np.ma.is_masked(given)):
        if kind in "bf":
            return np.where(np.ma.getmaskarray(given), np.nan, values)
        return _from_objects(name, np.where(np.ma.getmaskarray(given), np.array(None), values))
    if kind in "bif":
        return values
    if kind in "mM" and np.isnat(values).all():
        return np.full(values.shape, np.nan)
    if kind not in "uUOT":
        raise _unfit(name, values.flat[0])
    if kind == "u" and values.max(initial=0) <= _LARGEST_INTEGER:
        return values.astype(np.int64)
    return _from_objects(name, values.astype(object))


def as_text(value: object) -> str:
    """Return a value's text. Missing text is empty, and an enumeration of texts gives its value."""
    return "" if value is None else str.__str__(value) if isinstance(value, str) else str(value)


def plain_labels(index: "pd.Index[Any]") -> tuple[Values, str]:
    """Return labels as numbers or text, and the units that they have if they are times."""
    if isinstance(index, pd.DatetimeIndex):
        return index.to_numpy("datetime64[us]").astype(np.int64), UNIX_TIME_UNITS
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds().to_numpy(), "s"
    labels = index.infer_objects().to_numpy()
    if labels.dtype.kind in "biuf":
        return labels, ""
    return np.array(list(map(as_text, labels)), dtype=object), ""


def check_exact(name: str, integers: Values) -> None:
    if integers.max() > LARGEST_EXACT or integers.min() < -LARGEST_EXACT:
        raise InputError(f"{name} is too large a whole number to store exactly. Return it as text.")


def _is_plain_dataset(returned: Any) -> bool:
    return (
        isinstance(returned, xr.Dataset)
        and len(returned) > 0
        and all(
            each.size and isinstance(each.dtype, np.dtype) for each in returned.variables.values()
        )
        and not any(isinstance(each, pd.MultiIndex) for each in returned.indexes.values())
    )


def _merged(arrays: Mapping[Any, xr.DataArray]) -> xr.Dataset:
    """Merge arrays into a Dataset. Those that share a dimension get all of each other's labels."""
    try:
        aligned = xr.align(*arrays.values(), join="outer", copy=False)
        # A coordinate that does not label a dimension may differ between the arrays.
        return xr.Dataset(
            {name: each.reset_coords(drop=True) for name, each in zip(arrays, aligned, strict=True)}
        )
    except (ValueError, TypeError) as error:
        raise InputError(f"the arrays of the analysis do not fit together: {error}") from None


def _by_name(returned: Any, taken: Collection[str]) -> Mapping[Any, Any]:
    """Split a result into named values. A Series's labels or a DataFrame's columns are names."""
    if isinstance(returned, pd.Series | pd.DataFrame):
        names = returned.keys()
        if not (names.is_unique and all(map(is_safe_name, names))):
            name = returned.name if isinstance(returned, pd.Series) else None
            return {name if is_safe_name(name) else "value": returned}
        if isinstance(returned, pd.DataFrame):
            rows = returned.index.name
            is_free = is_safe_name(rows) and rows not in (*taken, *names)
            dims = [str(rows) if is_free else "row"]
            return {name: _from_pandas(str(name), each, dims) for name, each in returned.items()}
        returned = returned.to_dict()
    if isinstance(returned, xr.DataArray):
        return {returned.name or "value": returned}
    if not isinstance(returned, Mapping) or not len(returned):
        raise InputError(
            "an analysis must return an xarray Dataset, a pandas Series or DataFrame, or a dict "
            "of numbers and arrays."
        )
    return returned


def _as_array(name: str, value: Any, depth: int = 0) -> xr.DataArray:
    """Convert a value to an array. Unnamed dimensions are called NAME_i, with i from `depth`."""

    def dims(count: int) -> list[str]:
        return [f"{name}_{depth + axis}" for axis in range(count)]

    if isinstance(value, Mapping) or (isinstance(value, tuple) and hasattr(value, "_asdict")):
        value = value._asdict() if isinstance(value, tuple) else value
        labels = pd.Index(list(value), tupleize_cols=False)
        array = _as_array(name, list(value.values()), depth)
        return array.assign_coords({dims(1)[0]: labels}) if value else array
    if not depth and _names_its_dimensions(value):
        values = _as_array(name, value[1]).to_numpy()
        return xr.DataArray(xr.Variable(value[0], values, *value[2:]))
    if isinstance(value, list | tuple) and _holds_labels_or_masks(value):
        parts = [_as_array(name, each, depth + 1) for each in value]
        try:
            stacked = xr.concat(
                parts, dims(1)[0], join="outer", coords="minimal", compat="override"
            )
        except ValueError:
            raise _ragged(name) from None
        return stacked.copy(data=plain_values(name, stacked.to_numpy()))
    if isinstance(value, list | tuple):
        value = _from_sequence(name, value)
    if not getattr(value, "size", 1):
        return xr.DataArray(np.nan)
    if isinstance(value, pd.Series | pd.DataFrame):
        return _from_pandas(name, value, dims(value.ndim))
    if isinstance(value, xr.DataArray | xr.Variable):
        array = xr.DataArray(value).copy(deep=False, data=plain_values(name, value.to_numpy()))
        for dim, index in array.indexes.items():
            if dim in array.dims and isinstance(index, pd.MultiIndex):
                array = array.reset_index(dim, drop=True).assign_coords({dim: _flat(index)})
        return (
            array.rename(dict(zip(array.dims, dims(array.ndim), strict=True))) if depth else array
        )
    values = plain_values(name, value)
    return xr.DataArray(values, dims=dims(values.ndim))


def _from_pandas(
    name: str, table: "pd.Series[Any] | pd.DataFrame", dims: list[str]
) -> xr.DataArray:
    if not table.size:
        return xr.DataArray(np.nan)
    dtypes = table.dtypes if isinstance(table, pd.DataFrame) else [table.dtype]
    is_plain = all(isinstance(each, np.dtype) for each in dtypes)
    values = plain_values(name, table.to_numpy(None if is_plain else object))
    if values.dtype.kind == "b" and not is_plain:  # In another cell some may be missing.
        values = values.astype(float)
    labels = {
        dim: xr.Variable(dim, _flat(index), {"long_name": index.name} if index.name else {})
        for dim, index in zip(dims, table.axes, strict=True)
    }
    return xr.DataArray(values, labels, dims, attrs=table.attrs)


def _flat(index: "pd.Index[Any]") -> Values:
    """Return plain labels. Several levels become one text, as in "a, b", and times become UTC."""
    if isinstance(index, pd.MultiIndex):
        return np.array([", ".join(map(as_text, label)) for label in index], dtype=object)
    return index.to_numpy("datetime64[ns]" if isinstance(index, pd.DatetimeIndex) else None)


def _names_its_dimensions(value: Any) -> bool:
    """Return whether this is xarray's tuple (dimensions, values), with or without attributes."""
    if not isinstance(value, tuple) or len(value) < 2:
        return False
    dims = [value[0]] if isinstance(value[0], str) else value[0]
    return (
        isinstance(dims, list | tuple)
        and all(isinstance(dim, str) for dim in dims)
        and all(isinstance(extra, Mapping | None) for extra in value[2:])
        and np.asarray(value[1], dtype=object if isinstance(value[1], list) else None).ndim
        == len(dims)
    )


def _holds_labels_or_masks(items: list[Any] | tuple[Any, ...]) -> bool:
    kinds = (*LABELLED, np.ma.MaskedArray, Mapping)
    return any(
        isinstance(each, kinds) or (isinstance(each, list | tuple) and _holds_labels_or_masks(each))
        for each in items
    )


def _from_sequence(name: str, items: list[Any] | tuple[Any, ...]) -> Values:
    """Make an array of a list.

    NumPy alone would turn numbers beside text into text, and round large integers.
    """
    try:
        values = np.asarray(items)
    except ValueError:
        raise _ragged(name) from None
    kind = values.dtype.kind
    is_exact = kind in "bimM" or (kind == "f" and not (np.abs(values) >= LARGEST_EXACT).any())
    return values if is_exact else np.asarray(items, dtype=object)


def _from_objects(name: str, objects: Values) -> Values:
    """Convert objects to truth values, integers or floats, if all are numbers or missing."""
    items = [None if _is_missing(each) else each for each in objects.flat]
    present = [each for each in items if each is not None]
    for each in present:
        if isinstance(each, (*_TIMES, complex, np.complexfloating, bytes, list, tuple, np.ndarray)):
            raise _unfit(name, each)
    numbers = [each for each in present if isinstance(each, Real | Decimal | np.bool_)]
    integers = [int(each) for each in numbers if isinstance(each, int | np.integer | np.bool_)]
    if numbers and len(numbers) < len(present):
        raise InputError(f"{name} holds both numbers and text. Return them under separate names.")
    if len(numbers) < len(present) or any(abs(each) > _LARGEST_INTEGER for each in integers):
        return np.fromiter(items, object, len(items)).reshape(objects.shape)
    if len(integers) == len(items):
        is_truth = all(isinstance(each, bool | np.bool_) for each in items)
        return np.array(integers, bool if is_truth else np.int64).reshape(objects.shape)
    if integers:
        check_exact(name, np.array(integers))
    floats = [np.nan if each is None else float(each) for each in items]
    return np.array(floats).reshape(objects.shape)


def _is_missing(value: Any) -> bool:
    return value is np.ma.masked or (pd.api.types.is_scalar(value) and bool(pd.isna(value)))


def _ragged(name: str) -> InputError:
    return InputError(f"the parts of {name} differ in length. Pad them with NaN to one length.")


def _unfit(name: str, value: object) -> InputError:
    advice = ""
    if isinstance(value, complex | np.complexfloating):
        advice = " Return the real and the imaginary part under separate names."
    elif isinstance(value, _TIMES):
        advice = " Return a time as a number of seconds, or as text."
    return InputError(
        f"{name} holds a {type(value).__name__}, but must hold real numbers or text.{advice}"
    )
