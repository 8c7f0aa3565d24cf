"""Converting what a user's function returns to labelled arrays of numbers or text.

Labels are kept. Whatever is missing (None, a mask, `pd.NA`, NaT) becomes NaN, or None among text.
"""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.inputs.checks import is_safe_name
from sweep.store.reading import TIME_UNITS, Values

UNIX_TIME_UNITS = TIME_UNITS + "1970-01-01"
LARGEST_EXACT = 2**53
"""A float holds every whole number up to this one."""

LABELLED = (pd.Series, pd.DataFrame, xr.DataArray, xr.Variable)

_LARGEST_INTEGER = 2**63 - 1
_TIMES = (datetime, timedelta, np.datetime64, np.timedelta64)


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
    """Missing text is empty. The member of an enumeration of texts gives its value."""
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
    """Arrays that share a dimension get all of each other's labels."""
    try:
        aligned = xr.align(*arrays.values(), join="outer", copy=False)
        # A coordinate that does not label a dimension may differ between the arrays.
        return xr.Dataset(
            {name: each.reset_coords(drop=True) for name, each in zip(arrays, aligned, strict=True)}
        )
    except (ValueError, TypeError) as error:
        raise InputError(f"the arrays of the analysis do not fit together: {error}") from None


def _by_name(returned: Any, taken: Collection[str]) -> Mapping[Any, Any]:
    """The labels of a Series and the columns of a DataFrame are names, if they can be."""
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
    """Dimensions that have no name are called NAME_0, NAME_1 and so on, starting at `depth`."""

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
    """Several levels of labels become one text, as in "G01, L1". Times with a zone become UTC."""
    if isinstance(index, pd.MultiIndex):
        return np.array([", ".join(map(as_text, label)) for label in index], dtype=object)
    return index.to_numpy("datetime64[ns]" if isinstance(index, pd.DatetimeIndex) else None)


def _names_its_dimensions(value: Any) -> bool:
    """Whether it is xarray's tuple (dimensions, values) or (dimensions, values, attributes)."""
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
    """NumPy alone would turn the numbers beside a text into text, and round large integers."""
    try:
        values = np.asarray(items)
    except ValueError:
        raise _ragged(name) from None
    kind = values.dtype.kind
    is_exact = kind in "bimM" or (kind == "f" and not (np.abs(values) >= LARGEST_EXACT).any())
    return values if is_exact else np.asarray(items, dtype=object)


def _from_objects(name: str, objects: Values) -> Values:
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
