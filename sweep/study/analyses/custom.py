"""A user's own function as an analysis. Its results go into the group `results`."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.engine.layout import CELL, Array, Result, fixed
from sweep.engine.store import Store, Values, digest
from sweep.errors import InputError, SweepError
from sweep.study.cells import Cell, Output
from sweep.study.code import Function
from sweep.study.identity.versions import algorithm_of
from sweep.study.schema import is_safe_name

_GROUP = "results"
_TAKEN = (*CELL, "latitude_deg", "longitude_deg", "height_m")
_DTYPES = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}


class Custom:
    def __init__(
        self, function: Function, models: list[str], cells: Iterable[Cell], store: Store | None
    ) -> None:
        """Its arrays are those that a store already has, or else those that it gives for a cell."""
        self.function = function
        self._models = models
        self.algorithm = algorithm_of(function)
        self.version = self.algorithm.version
        self.seconds_per_cell = 1e-3
        if store:
            self._arrays = _stored_arrays(store, lambda: _first_result(function, cells)[0])
        else:
            result, seconds = _first_result(function, cells)
            self._arrays = _arrays_of(result)
            self.seconds_per_cell += seconds

    def outputs(self) -> dict[str, Output]:
        return {"cells": Output({}, self._models), _GROUP: Output(self._arrays, self._models)}

    def warm_up(self) -> None:
        """Nothing is known of what the function compiles."""

    def __call__(self, cell: Cell) -> Result:
        result = _labelled(self.function(cell))
        expected = {name: array for name, array in self._arrays.items() if array.values is None}
        if set(result.data_vars) != set(expected):
            returned = ", ".join(map(str, result.data_vars))
            raise SweepError(f"the analysis returned {returned}, but before {', '.join(expected)}.")
        values = {}
        for name, array in expected.items():
            each, dims = result[name], array.dims[len(CELL) :]
            labels = {dim: np.asarray(self._arrays[dim].values).tolist() for dim in dims}
            if labels != {dim: each[dim].to_numpy().tolist() for dim in each.dims}:
                raise SweepError(
                    f"the labels of {name} differ between cells. Pad it to fixed ones."
                )
            values[f"{_GROUP}/{name}"] = each.transpose(*dims).to_numpy()
            if array.dtype in ("bool", "int64") and each.dtype.kind == "f":
                raise SweepError(f"{name} was whole for another cell. Always return it as a float.")
        return Result(values)


def _first_result(function: Function, cells: Iterable[Cell]) -> tuple[xr.Dataset, float]:
    failure: Exception | None = None
    for cell in cells:
        start = time.perf_counter()
        try:
            returned = function(cell)
        except Exception as error:
            failure = failure or error
        else:
            return _labelled(returned), time.perf_counter() - start
    raise InputError(
        f"the analysis gave no result for any cell tried: {type(failure).__name__}: {failure}"
    ) from failure


def _arrays_of(result: xr.Dataset) -> dict[str, Array]:
    arrays = {}
    for name in map(str, (*result.dims, *result.data_vars)):
        each = result[name]
        words = (str(each.attrs.get("long_name", name)), str(each.attrs.get("units", "1")))
        if name in result.dims:
            arrays[name] = fixed(name, each.to_numpy(), *words)
        else:
            attrs = {"standard_error": f"{name}_se"} if f"{name}_se" in result else {}
            dims = (*CELL, *map(str, each.dims))
            arrays[name] = Array(dims, *words, _DTYPES.get(each.dtype.kind, "str"), attrs=attrs)
    return arrays


def _stored_arrays(store: Store, trial: Callable[[], xr.Dataset]) -> dict[str, Array]:
    arrays = {}
    for path, array in store.arrays.items():
        group, _, name = path.partition("/")
        if group == _GROUP and name not in _TAKEN:
            attrs: dict[str, Any] = dict(array.attrs)
            words = (attrs.pop("long_name"), attrs.pop("units"))
            if store.dims(path) != (name,):
                dtype = _DTYPES.get(array.dtype.kind, "str")
                arrays[name] = Array(store.dims(path), *words, dtype, attrs=attrs)
            else:
                arrays[name] = fixed(name, _labels(store, path, trial), *words)
    return arrays


def _labels(store: Store, path: str, trial: Callable[[], xr.Dataset]) -> Values:
    """Labels that are damaged are taken from a trial result, if it has the same."""
    if not store.is_intact(path):
        array = _arrays_of(trial()).get(path.partition("/")[2])
        labels = None if array is None else array.values
        if labels is not None and digest(labels) == store.attrs["checksums"][path]:
            return labels
    return store.fixed(path)


def _labelled(returned: Any) -> xr.Dataset:
    if isinstance(returned, xr.DataArray):
        returned = {returned.name or "value": returned}
    if not isinstance(returned, Mapping) or not len(returned):
        raise InputError(
            "an analysis must return an xarray Dataset, or a dict of numbers and arrays."
        )
    if not isinstance(returned, xr.Dataset):
        returned = xr.Dataset({name: _with_dims(name, value) for name, value in returned.items()})
    for name in (*returned.dims, *returned.data_vars):
        if name in _TAKEN or not is_safe_name(name):
            raise InputError(
                f"the analysis cannot call an array or dimension {name!r}. Use a plain, free name."
            )
        if returned[name].dtype.kind not in "biufUOT" or not returned[name].size:
            raise InputError(f"{name} must hold real numbers or text, and may not be empty.")
    dataset: xr.Dataset = returned.reset_coords(drop=True)
    return dataset


def _with_dims(name: str, value: Any) -> Any:
    if isinstance(value, xr.DataArray | tuple):
        return value
    return [f"{name}_{axis}" for axis in range(np.ndim(value))], np.asarray(value)
