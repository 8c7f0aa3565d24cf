"""This module folds a study's `[axes]` into its models.

A *variant* is a model at one value of each axis. It is labelled as if the study had listed those
values in the model, so tables and figures see (model, location, time) whatever the axes are.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from sweep.results.kinds import CELL
from sweep.store.reading import Values

Axes = Mapping[str, list[Any]]


def points(axes: Axes) -> list[dict[str, Any]]:
    """Return each combination of the axes' values, with the last axis running fastest."""
    return [dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())]


def variant_label(model: str, point: Mapping[str, Any]) -> str:
    return " ".join([model, *(f"{key}={value_label(point[key])}" for key in sorted(point))])


def value_label(value: Any) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def folded(group: xr.Dataset, axes: Axes) -> xr.Dataset:
    """Return the group with its variants along `model`, without reading it."""
    if not axes or "model" not in group.dims:
        return group
    models = group["model"].to_numpy().tolist()
    labels = [variant_label(model, point) for model in models for point in points(axes)]
    arrays = {}
    for name, array in group.data_vars.items():
        dims = [dim for dim in array.dims if dim not in axes]
        lazy = indexing.LazilyIndexedArray(_Folded(array.variable, ("model", *axes)))
        chunks = array.encoding.get("preferred_chunks", {})
        encoding = {"preferred_chunks": {dim: chunks[dim] for dim in CELL[1:] if dim in chunks}}
        arrays[name] = xr.Variable(dims, lazy, array.attrs, encoding)
    rest = group.drop_dims(["model", *axes])
    return rest.assign_coords(model=np.array(labels, dtype=object)).assign(arrays)


class _Folded(BackendArray):
    """This array joins some dimensions into its first. Xarray's `stack` would read it whole."""

    def __init__(self, whole: xr.Variable, joined: tuple[str, ...]) -> None:
        self._whole = whole
        self._lengths = [whole.sizes[dim] for dim in joined]
        others = [dim for dim in whole.dims if dim not in joined]
        self._dims = (*joined, *others)
        self.shape = (math.prod(self._lengths), *(whole.sizes[dim] for dim in others))
        self.dtype = whole.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Values:
        places = np.unravel_index(np.arange(self.shape[0])[key[0]], self._lengths)
        needed = [np.unique(each) for each in places]
        chosen = dict(zip(self._dims, (*needed, *key[1:]), strict=True))
        block = self._whole.isel(chosen).compute().transpose(*self._dims, missing_dims="ignore")
        picked = block.to_numpy()[tuple(map(np.searchsorted, needed, places))]
        return np.asarray(picked, dtype=self.dtype)
