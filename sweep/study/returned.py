"""What a user's function returns, as arrays of a store's group `results`."""

import functools
import operator
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.engine.layout import Array, Result, fixed
from sweep.engine.store import Store, Values, digest
from sweep.errors import InputError, SweepError
from sweep.inputs.checks import is_safe_name
from sweep.inputs.doubts import warn
from sweep.kinds import Kind
from sweep.study.trials import Trials

GROUP = "results"

_DTYPES = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}
_SCALARS = (int, float, str, np.integer, np.floating, np.bool_)
_OVERHEAD_S = 1e-3
_MOST_LOST = 10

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

    @classmethod
    def of(
        cls,
        trials: Iterable[Trial],
        taken: Collection[str],
        store: Store | None,
        timeout_s: float | None,
    ) -> "Returned":
        """As a store already has them, or else as the first trial that succeeds gives them."""
        first = functools.partial(first_result, trials, taken, timeout_s)
        if store:
            return cls(_stored_arrays(store, taken, lambda: first()[0]), taken)
        result, seconds = first()
        return cls(_arrays_of(result), taken, seconds + _OVERHEAD_S)

    def along(self, axes: tuple[str, ...]) -> dict[str, Array]:
        return {
            name: replace(array, dims=(*axes, *array.dims)) if array.values is None else array
            for name, array in self.arrays.items()
        }

    def result(self, returned: Any) -> Result:
        """One cell's values, if they are of the same kind as the others'."""
        expected = {name: array for name, array in self.arrays.items() if array.values is None}
        plain = type(returned) is dict and all(isinstance(v, _SCALARS) for v in returned.values())
        if not plain:  # Making a Dataset would take longer than a cheap function does.
            returned = _labelled(returned, self.taken)
        if set(returned) != set(expected):
            names = ", ".join(map(str, returned))
            raise SweepError(f"the analysis returned {names}, but before {', '.join(expected)}.")
        values = {}
        for name, array in expected.items():
            each = self._aligned(name, returned[name])
            if array.dtype in ("bool", "int64") and each.dtype.kind == "f":
                raise SweepError(f"{name} was whole for another cell. Always return it as a float.")
            if array.dtype != "str" and each.dtype.kind not in _DTYPES:
                raise SweepError(f"{name} was a number for another cell, and here it is not.")
            if array.dtype == "bool" and not np.isin(each, (0, 1)).all():
                raise SweepError(f"{name} was True or False for another cell, and here it is not.")
            values[f"{GROUP}/{name}"] = each
        return Result(values)

    def _aligned(self, name: str, value: Any) -> Values:
        dims = self.arrays[name].dims
        own = {dim: value[dim].to_numpy().tolist() for dim in getattr(value, "dims", ())}
        if own != {dim: np.asarray(self.arrays[dim].values).tolist() for dim in dims}:
            raise SweepError(f"the labels of {name} differ between cells. Pad it to fixed ones.")
        return np.asarray(value.transpose(*dims) if dims else value)


def first_result(
    trials: Iterable[Trial], taken: Collection[str], timeout_s: float | None
) -> tuple[xr.Dataset, float]:
    """And the seconds that it takes."""
    failure = ""
    lost = 0
    with closing(Trials(operator.call, timeout_s)) as attempt:
        for name, call in trials:
            tried = attempt(name, call)
            if not tried.failure:
                return _labelled(tried.value, taken), tried.seconds
            failure = failure or tried.failure
            lost += tried.lost
            if lost == _MOST_LOST:
                break
    raise InputError(f"the analysis gave no result for any cell tried: {failure}")


def _arrays_of(result: xr.Dataset) -> dict[str, Array]:
    arrays = {}
    for name in map(str, (*result.dims, *result.data_vars)):
        each = result[name]
        words = (str(each.attrs.get("long_name", name)), str(each.attrs.get("units", "1")))
        if name in result.dims:
            arrays[name] = fixed(name, each.to_numpy(), *words)
        else:
            attrs = {"standard_error": f"{name}_se"} if f"{name}_se" in result else {}
            attrs |= _declared(name, each)
            dims = tuple(map(str, each.dims))
            arrays[name] = Array(dims, *words, _DTYPES.get(each.dtype.kind, "str"), attrs=attrs)
    return arrays


def _declared(name: str, array: xr.DataArray) -> dict[str, str]:
    kind = str(array.attrs.get("kind", ""))
    if kind not in ("", Kind.POWER):
        warn([f'the kind {kind!r} of {name} has no effect: a function can declare only "power".'])
    return Kind.POWER.attrs if kind == Kind.POWER else {}


def _stored_arrays(
    store: Store, taken: Collection[str], trial: Callable[[], xr.Dataset]
) -> dict[str, Array]:
    arrays = {}
    for path, array in store.arrays.items():
        group, _, name = path.partition("/")
        if group == GROUP and name not in taken:
            attrs: dict[str, Any] = dict(array.attrs)
            words = (attrs.pop("long_name"), attrs.pop("units"))
            if store.dims(path) != (name,):
                dims = store.dims(path)[len(store.axes) :]
                arrays[name] = Array(
                    dims, *words, _DTYPES.get(array.dtype.kind, "str"), attrs=attrs
                )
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


def _labelled(returned: Any, taken: Collection[str]) -> xr.Dataset:
    if isinstance(returned, pd.Series):
        returned = returned.to_dict()
    if isinstance(returned, xr.DataArray):
        returned = {returned.name or "value": returned}
    if not isinstance(returned, Mapping) or not len(returned):
        raise InputError(
            "an analysis must return an xarray Dataset, or a dict of numbers and arrays."
        )
    if not isinstance(returned, xr.Dataset):
        returned = xr.Dataset({name: _with_dims(name, value) for name, value in returned.items()})
    for name in (*returned.dims, *returned.data_vars):
        if name in taken or not is_safe_name(name):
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
