"""What a user's function returns, as arrays of a store's group `results`.

The first result fixes the names, the labels and the types. Each later result is aligned to those
labels, and fails its cell if the arrays cannot hold it as it is.
"""

import functools
import itertools
import operator
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.engine.isolation import Trials
from sweep.engine.user_values import (
    LABELLED,
    LARGEST_EXACT,
    as_dataset,
    as_text,
    check_exact,
    plain_labels,
    plain_values,
)
from sweep.errors import InputError, SweepError
from sweep.inputs.notes import listed, note, warn
from sweep.store.layout import Array, Result, fixed
from sweep.store.reading import Store, Values, digest

GROUP = "results"
MISSING_TEXT = "text is missing in "
"""A store holds missing text as empty text, so the cell's reason says this and names the arrays."""

_DTYPES = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}
_SCALARS = (int, float, str, np.integer, np.floating, np.bool_, type(None))
_OVERHEAD_S = 1e-3
_MOST_LOST = 10
_LONGEST_SEARCH_S = 10
_FIRST_CELLS = 10
_FIRST_ALIGNED_FORMAT = 3

Call = Callable[[], Any]
"""The function, applied to one cell."""

Trial = tuple[str, Call]
"""With the cell's name."""


@dataclass(frozen=True, eq=False)
class Returned:
    """The arrays that the function gives for each cell, with the cell's own dimensions alone."""

    arrays: Mapping[str, Array]
    taken: Collection[str]
    """Names that the grid has."""
    seconds_per_cell: float = _OVERHEAD_S
    first_cells: tuple[Call, ...] = ()
    """Only for a store of a release up to 0.2.0. Those dropped the labels of pandas objects, and
    turned what they did not know into text. Such a store is continued as it was begun."""

    @classmethod
    def of(
        cls,
        trials: Iterable[Trial],
        taken: Collection[str],
        store: Store | None,
        timeout_s: float | None,
        whole_kinds: Collection[str] = (),
    ) -> "Returned":
        """As a store already has them, or else as the first trials that succeed give them.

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
        return Result(values, MISSING_TEXT + ", ".join(gaps) if gaps else "")

    def _as_before(self, name: str, value: Any) -> Any:
        is_text = name in self.arrays and self.arrays[name].dtype == "str"
        if not is_text or isinstance(value, (*LABELLED, tuple, str)):
            return value
        return np.asarray(value).astype(str)

    def _aligned(self, name: str, value: Any, known: dict[str, Values | None]) -> Values:
        """A result that is missing altogether fits any labels. `known` keeps each `_places`."""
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
    failure = ""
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
        raise InputError(f"the analysis gave no result for any cell tried: {failure}")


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
    """xarray takes any units with "since" for a date's, and opens no store where they are not."""
    if "since" in units:
        try:
            xr.decode_cf(xr.Dataset({"probe": ((), 0.0, {"units": units})})).load()
        except (ValueError, OverflowError):
            readable = units.replace("since", "after")
            note(f"The units of {name} are stored as {readable!r}, since they name no date.")
            return readable
    return units


def _declared(name: str, array: xr.DataArray) -> dict[str, Any]:
    kind = str(array.attrs.get("kind", ""))
    if kind not in ("", "power"):
        warn([f'the kind {kind!r} of {name} has no effect: a function can declare only "power".'])
    return {"kind": kind} if kind == "power" else {}


def _stored_arrays(
    store: Store, taken: Collection[str], trial: Callable[[], dict[str, Array]]
) -> dict[str, Array]:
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
    """Labels that are damaged are taken from a trial result, if it has the same."""
    if not store.is_intact(path):
        array = trial().get(path.partition("/")[2])
        positions = np.arange(store.arrays[path].shape[0])
        for labels in (None if array is None else array.values, positions):
            if labels is not None and digest(labels) == store.attrs["checksums"][path]:
                return labels
    return store.fixed(path)
