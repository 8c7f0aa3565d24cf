"""This module runs any function over any grid, and returns the results as a Dataset.

Large arrays of that Dataset stay in the store until they are used.
"""

import functools
import inspect
import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from sweep.arrays import BoolArray
from sweep.engine import driver
from sweep.engine.cell_reports import describe_failure, tracebacks_of
from sweep.engine.code_versions import algorithm_of
from sweep.engine.driver import Cluster, choose_backend
from sweep.engine.grid_axes import (
    Coordinates,
    Enums,
    arguments_of,
    as_labels,
    checked_grid,
    joined_grid,
    stored_grid,
)
from sweep.engine.preparing import check_growth, destination, prepared_store, with_code
from sweep.engine.user_code import Function, folder_of, import_function, reference_to
from sweep.engine.user_outputs import GROUP, MissingText, Returned, Trial
from sweep.engine.work import open_work, pickle_work
from sweep.errors import InputError
from sweep.inputs.text import FilePath
from sweep.store.additions import own_tree
from sweep.store.layout import Group, Layout, Place, Result, Status, bookkeeping, choose_tile
from sweep.store.reading import Store, Values

_CELLS_TRIED = 100


_REASONS_NAMED = 3
_MOST_LOADED_BYTES = 2**24


def map_grid(
    function: Function,
    grid: Mapping[str, Any],
    out: FilePath | None = None,
    workers: int | None = None,
    cluster: Cluster | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
    accept_new_code: bool = False,
    cell_timeout_s: float | None = None,
) -> xr.Dataset:
    """Call a function at every combination of some values, in parallel.

    Parameters
    ----------
    function
        It takes one keyword argument for each axis, and returns a dictionary, Series, DataFrame or
        Dataset with the same names each time. Labelled results are aligned by their labels, and
        missing values become NaN. It may be defined in a notebook.
    grid
        This maps each axis's name to its values: numbers, text, True and False, or times. An axis
        may be a DataFrame of cases instead, such as a Sobol sample. The function then takes each of
        its columns as an argument, and the rows' names label the axis.
    out
        This store keeps the results. Running again computes only what it lacks, also along axes
        that have grown. By default the results are held in memory.
    workers, cluster, progress, accept_new_code, cell_timeout_s
        These mean the same as in `run`.

    Returns
    -------
    The Dataset holds what the function returned, along the axes. A cell that failed is NaN, with a
    warning, and the coordinate `reason` then says why.

    Examples
    --------
    >>> import sweep
    >>> result = sweep.map_grid(lambda a, b: {"product": a * b}, {"a": [1, 2], "b": [10, 20]})
    >>> print(result["product"].sel(a=2, b=20).item())
    40
    """
    wanted = checked_grid(grid)
    _check_arguments(function, wanted)
    backend = choose_backend(workers, cluster)
    passed = None if folder_of(function) else function
    enums = {form: kind for axis in wanted.values() for form, kind in axis.enums.items()}
    rebuild = functools.partial(mapped_work, enums=enums)
    pickled = pickle_work(functools.partial(open_work, rebuild, function=passed), cell_timeout_s)
    join = functools.partial(
        _joined, function, wanted, accept_new_code, cell_timeout_s, backend.workers
    )
    with destination(out, on_cluster=cluster is not None) as path:
        with prepared_store(join, path, kept=out is not None) as (run_lock, _, store):
            driver.complete(store, run_lock, pickled, backend, progress)
        result = mapped_results(store, wanted)
        return result.load() if out is None else result


class MappedWork:
    """This work calls the user's function with each cell's values."""

    def __init__(
        self,
        function: Function,
        grid: Coordinates,
        store: Store | None,
        timeout_s: float | None = None,
    ) -> None:
        self.function = function
        self.algorithm = algorithm_of(function)
        self._shape = [len(axis.labels) for axis in grid.values()]
        self._values = {k: (n, each.own_values()) for k, (n, each) in arguments_of(grid).items()}
        taken = tuple(dict.fromkeys([*grid, *self._values]))
        self.returned = Returned.of(self._trials(), taken, store, timeout_s, ("bool", "int64"))

    def warm_up(self) -> None:
        """Do nothing, since it is unknown what the function compiles."""

    def shared_values(self, place: Place) -> dict[str, Values]:
        """Return nothing, since the cells share no values."""
        return {}

    def cell(self, shared: Mapping[str, Values], place: Place) -> Result:
        return self.returned.result(self._call(place)())

    def _call(self, place: Place) -> functools.partial[Any]:
        given = {name: values[place[axis]] for name, (axis, values) in self._values.items()}
        return functools.partial(self.function, **given)

    def _trials(self) -> Iterator[Trial]:
        """Yield the call of the first cell, and then those of random others."""
        shape = self._shape
        count = math.prod(shape)
        others = np.random.default_rng(0).choice(
            count - 1 or 1, min(count - 1, _CELLS_TRIED), False
        )
        for index in (0, *(others + 1)):
            call = self._call(tuple(map(int, np.unravel_index(index, shape))))
            labels = ", ".join(f"{axis}={value}" for axis, value in call.keywords.items())
            yield f"({labels})", call


def mapped_work(
    store: Store, function: Function | None, enums: Enums | None = None, *, run_code: bool
) -> MappedWork:
    """Rebuild a store's work. Pass the function and the enumerations that have no import name."""
    named = store.attrs["function"]
    function = function or import_function(named["reference"], named["folder"], run_code=run_code)
    return MappedWork(function, stored_grid(store, enums or {}), store)


def _check_arguments(function: Function, grid: Coordinates) -> None:
    try:
        signature = inspect.signature(function)
    except ValueError:  # Some compiled functions do not tell.
        return
    try:
        signature.bind(**arguments_of(grid))
    except TypeError as error:
        raise InputError(
            f"the function cannot be called with {', '.join(arguments_of(grid))}: {error}."
        ) from None


def _joined(
    function: Function,
    wanted: Coordinates,
    accept_new_code: bool,
    timeout_s: float | None,
    workers: int,
    old: Store | None,
) -> tuple[MappedWork, Layout]:
    """Return the work and the layout of the wanted grid, joined to that of an existing store."""
    grid = joined_grid(old, wanted) if old else wanted
    if old:
        check_growth(old, *([len(each[axis].labels) for axis in grid] for each in (wanted, grid)))
    work = MappedWork(function, grid, old, timeout_s)
    axes = tuple(grid)
    labels = as_labels(grid)
    groups = {
        "cells": Group(labels | bookkeeping(axes)),
        GROUP: Group(labels | work.returned.along(axes)),
    }
    tile = choose_tile(groups, axes[::-1], work.returned.seconds_per_cell, None, workers)
    attrs = {"function": {"reference": reference_to(function), "folder": folder_of(function)}}
    layout = Layout(groups, attrs, tuple(tile[axis] for axis in axes), reference_to(function))
    return work, with_code(layout, old, work.algorithm, function, accept_new_code)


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
        distinct = set(texts[asked].tolist())
        naming = [text for text in distinct if name in MissingText.from_reason(text).arrays]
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
    """This reads a stored array as another type.

    In the `blank` cells, zeros and empty text stand for missing values, and are read as NaN.
    """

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
    first = [describe_failure(failure) for failure in tracebacks_of(store)[:1]]
    warnings.warn("\n".join([message, *first]), stacklevel=5)
