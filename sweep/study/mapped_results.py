"""The Dataset that `map_grid` returns. Its large arrays stay in the store until they are used."""

import warnings
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from sweep.arrays import BoolArray
from sweep.engine.additions import own_tree
from sweep.engine.failures import in_words, tracebacks_of
from sweep.engine.layout import Status
from sweep.engine.store import Store, Values
from sweep.study.coordinates import Coordinates
from sweep.study.returned import GROUP, MISSING_TEXT

_REASONS_NAMED = 3
_MOST_LOADED_BYTES = 2**24


def mapped_results(store: Store, wanted: Coordinates) -> xr.Dataset:
    """Return the cells that were asked for, in that order, and warn of those that failed."""
    tree = own_tree(store)
    places = {}
    for name, axis in wanted.items():  # `sel` would take True and False for a mask.
        stored = {label: i for i, label in enumerate(store.coordinate(name).tolist())}
        places[name] = [stored[label] for label in axis.labels.tolist()]
    asked = np.zeros(store.grid, dtype=bool)
    asked[np.ix_(*(places[name] for name in store.axes))] = True
    results, cells = (tree[name].to_dataset() for name in (GROUP, "cells"))
    failed = asked & (cells["status"].to_numpy() != Status.DONE)

    for key, array in results.items():
        variable = _restored(store, str(key), array.variable, cells["reason"], asked, failed)
        results[key] = variable
    if failed.any():
        _warn_of_failures(store, cells["reason"].to_numpy()[failed], int(asked.sum()))
        if "reason" not in results.variables:
            results = results.assign_coords(reason=cells["reason"].astype(object))
    return results.isel(places).transpose(*wanted, ...)


def _restored(
    store: Store,
    name: str,
    variable: xr.Variable,
    reasons: xr.DataArray,
    asked: BoolArray,
    failed: BoolArray,
) -> xr.Variable:
    """Return an array with the type that the function gave it, or one that has room for NaN."""
    kind, blank = variable.dtype.kind, failed
    dtype: Any = None
    if kind in "TUO":
        texts = reasons.to_numpy()
        naming = [
            text
            for text in set(texts[asked].tolist())
            if text.startswith(MISSING_TEXT) and name in text[len(MISSING_TEXT) :].split(", ")
        ]
        blank = failed | np.isin(texts.astype(object), naming)
        dtype = object if blank.any() else None
    elif failed.any():
        dtype = float if kind in "bi" else None
    elif kind == "f" and variable.attrs.get("whole"):
        dtype = _whole_type(store, name, asked, is_boolean="boolean" in variable.attrs)
    if dtype is None:
        return variable
    data = indexing.LazilyIndexedArray(_Converted(variable, np.dtype(dtype), blank))
    restored = xr.Variable(variable.dims, data, variable.attrs)
    return restored.load() if restored.nbytes <= _MOST_LOADED_BYTES else restored


def _whole_type(store: Store, name: str, asked: BoolArray, is_boolean: bool) -> type | None:
    """Return the type that holds all of these floats exactly, reading one tile at a time."""
    for tile in store.tiles:
        if asked[tile.slices].any():
            values = store.read(f"{GROUP}/{name}", tile)[asked[tile.slices]]
            with np.errstate(invalid="ignore"):
                if not np.array_equal(values.astype(np.int64), values):
                    return None
            is_boolean = is_boolean and bool(np.isin(values, (0, 1)).all())
    return bool if is_boolean else np.int64


class _Converted(BackendArray):
    """A stored array that is read as another type. In the `blank` cells, zeros and empty text
    stand for missing values, and are read as NaN."""

    def __init__(self, stored: xr.Variable, dtype: np.dtype[Any], blank: BoolArray) -> None:
        self.shape = stored.shape
        self.dtype = dtype
        self._stored = stored
        self._blank = xr.Variable(stored.dims[: blank.ndim], blank)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Values:
        stored = self._stored[key].to_numpy()
        values = stored.astype(self.dtype)
        blank = self._blank[key[: self._blank.ndim]].to_numpy()
        if blank.any():
            blank = blank.reshape(blank.shape + (1,) * (values.ndim - blank.ndim))
            values = np.where(blank & ~values.astype(bool), np.nan, values)
        return values


def _warn_of_failures(store: Store, reasons: Values, cells: int) -> None:
    counts = Counter(reasons.tolist())
    listed = "; ".join(f"{text} ({n:,})" for text, n in counts.most_common(_REASONS_NAMED))
    message = f"{counts.total():,} of {cells:,} cells have no result, and are NaN: {listed}"
    first = [in_words(failure) for failure in tracebacks_of(store)[:1]]
    warnings.warn("\n".join([message, *first]), stacklevel=5)
