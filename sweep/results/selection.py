"""This module selects some of a store's results at some labels, for a figure or an export."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.inputs.notes import some_of, suggestion
from sweep.results.curves import detectable_size, has_stored_sizes
from sweep.results.formats import stated
from sweep.results.kinds import POWERS, Kind
from sweep.results.reading import Results, axes_of, blocks, kinds_in, result_groups
from sweep.results.variants import value_label
from sweep.store.layout import Status

Names = str | Sequence[str]
Labels = Mapping[str, Any]

MOST_VALUES = 50_000_000
_BOOKKEEPING = ("status", "reason", "checksum", "algorithm")


@dataclass(frozen=True)
class Selection:
    """A selection is in memory and keeps all dimensions. A cell not done is NaN or empty text."""

    group: str
    labels: Labels
    data: xr.Dataset
    kinds: dict[str, Kind]
    status: xr.DataArray
    reason: xr.DataArray
    notes: list[str]
    """The notes say what the values rest on, where their names do not."""


def selected(
    results: Results,
    names: Names,
    labels: Labels | None,
    power: float | None,
    *,
    powers_stand_for_group: bool = False,
) -> Selection:
    """Load the named results at these labels. With `power`, curves become detectable sizes."""
    group, paths = _paths(results, names, powers_stand_for_group or power is not None)
    arrays = _arrays(results, group, paths)
    kinds = {name: kind for name, kind in _kinds(results, group).items() if name in arrays}
    labels = dict(labels or {})
    notes: list[str] = []
    if power is None:
        data = _at_labels(arrays, labels, group)
        _check_size(data)
        data = data.compute()
    else:
        if others := [name for name in arrays if kinds.get(str(name)) not in POWERS]:
            raise InputError(f"power is for power functions, and {others[0]} is none.")
        data, notes = _detectable_sizes(results, group, arrays, labels, power)
        kinds = dict.fromkeys(map(str, data), Kind.RELIABILITY)
    axes = axes_of(results.tree)
    cells = results.tree["cells"].to_dataset()[["status", "reason"]]
    cells = cells.isel({a: cells.indexes[a].get_indexer(data.indexes[a]) for a in axes}).compute()
    done = cells["status"].variable == Status.DONE
    data = data.assign({name: _masked(array, done) for name, array in data.items()})
    notes += results.mixture_notes()
    return Selection(group, labels, data, kinds, cells["status"], cells["reason"], notes)


def label_text(label: Any) -> str:
    if isinstance(label, pd.Timestamp):
        return label.isoformat()
    return f"{label:.12g}" if isinstance(label, float) else value_label(label)


def _result_names(results: Results) -> dict[str, list[str]]:
    """Return the names of the results in each group."""
    held = {g: sorted(map(str, results.tree[g].data_vars)) for g in result_groups(results.tree)}
    shared = sorted(set(map(str, results.tree["cells"].data_vars)) - set(_BOOKKEEPING))
    return held | ({"cells": shared} if shared else {})


def _paths(results: Results, names: Names, powers: bool) -> tuple[str, list[tuple[str, str]]]:
    """Return the one group that the names belong to, beside `cells`, and each array's path."""
    held = _result_names(results)
    every = {f"{group}/{name}": (group, name) for group, own in held.items() for name in own}
    paths = []
    for name in [names] if isinstance(names, str) else names:
        fitting = [path for path, (_, own) in every.items() if name in (path, own)]
        if name in held:
            kinds = _kinds(results, name)
            curves = [own for own in held[name] if powers and kinds.get(own) in POWERS]
            paths += [(name, own) for own in curves or held[name]]
        elif len(fitting) == 1:
            paths.append(every[fitting[0]])
        elif fitting:
            raise InputError(f"several groups hold {name}. Choose from {some_of(fitting)}.")
        else:
            known = [*every, *held, *(own for _, own in every.values())]
            raise InputError(
                f"the store has no result {name!r}.{suggestion(name, known)} {_contents(held)}"
            )
    if not paths:
        raise InputError(f"name a result or a group. {_contents(held)}")
    groups = sorted({group for group, _ in paths} - {"cells"})
    if len(groups) > 1:
        raise InputError(
            f"{groups[0]} and {groups[1]} have models and sizes of their own. Take one at a time."
        )
    return (*groups, "cells")[0], list(dict.fromkeys(paths))


def _contents(held: dict[str, list[str]]) -> str:
    alike: dict[str, list[str]] = {}
    for group, names in held.items():
        alike.setdefault(", ".join(names), []).append(group)
    lines = (f"\n  {', '.join(groups)}: {names}" for names, groups in alike.items())
    return "Write GROUP or GROUP/RESULT, from:" + "".join(lines)


def _arrays(results: Results, group: str, paths: list[tuple[str, str]]) -> xr.Dataset:
    """Return the arrays along the group's own models, without reading them."""
    names = [name for _, name in paths]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{group} and cells both hold {twice[0]}. Take one at a time.")
    own = results.tree[group].to_dataset()
    cells = results.tree["cells"].to_dataset()
    shared = cells[[name for home, name in paths if home != group]]
    if shared:
        first = results.dims[0]
        shared = shared.isel({first: cells.indexes[first].get_indexer(own.indexes[first])})
    return own.assign(shared)[names]


def _kinds(results: Results, group: str) -> dict[str, Kind]:
    return kinds_in(results.tree[group].to_dataset(), results.is_built_in)


def _at_labels(arrays: xr.Dataset, labels: Labels, group: str) -> xr.Dataset:
    dims = list(map(str, arrays.dims))
    places = {}
    for dim, wanted in labels.items():
        if dim not in dims:
            raise InputError(
                f"cannot select {dim}: these results of {group} lie along {', '.join(dims)}."
                f"{suggestion(dim, dims)}"
            )
        if isinstance(wanted, xr.DataArray):
            wanted = wanted.to_numpy()
        is_list = isinstance(wanted, list | tuple | range) or getattr(wanted, "ndim", 0) == 1
        found = [
            _label_index(arrays.get_index(dim), each) for each in (wanted if is_list else [wanted])
        ]
        if not found or len(set(found)) < len(found):
            raise InputError(f"select one {dim} or more, each once.")
        places[dim] = found
    return arrays.isel(places)


def _label_index(index: pd.Index, wanted: Any) -> int:
    """Return the index of a label. A number or a time may come as text, and is not interpolated."""
    texts = [label_text(each) for each in index.tolist()]
    hint = suggestion(str(wanted), texts) if index.dtype.kind not in "iufM" else ""
    fits = np.array(texts) == str(wanted)
    try:
        if index.dtype.kind == "M" and (time := pd.Timestamp(str(wanted))).tz is None:
            fits = index == time
        elif index.dtype.kind == "M":
            hint = " Times are GPS time, with no zone."
        elif index.dtype.kind in "iuf" and not fits.any():
            number = float(wanted)
            stored = index.to_numpy(float)
            with np.errstate(invalid="ignore"):
                nearest = np.argsort(np.where(stored == number, 0, abs(stored - number)))
            hint = f" The nearest is {texts[nearest[0]]}." * math.isfinite(number)
            rounding = 1e-6 if index.dtype == np.float32 else 1e-12 * (index.dtype.kind == "f")
            fits[nearest[0]] = math.isclose(stored[nearest[0]], number, rel_tol=rounding)
    except (TypeError, ValueError):
        pass
    if not fits.any():
        hint += " For several, give a list, or repeat --select." * ("," in str(wanted))
        raise InputError(f"there is no {index.name} {wanted!r}, only {some_of(texts)}.{hint}")
    return int(fits.argmax())


def _check_size(data: xr.Dataset) -> None:
    if (count := sum(array.size for array in data.values())) > MOST_VALUES:
        shape = " × ".join(f"{length:,} {dim}" for dim, length in data.sizes.items() if length > 1)
        raise InputError(
            f"{some_of(list(map(str, data)))} along {shape} are {count:,} values, and the most is "
            f"{MOST_VALUES:,}. Name fewer results, or select along these dimensions."
        )


def _detectable_sizes(
    results: Results, group: str, curves: xr.Dataset, labels: Labels, power: float
) -> tuple[xr.Dataset, list[str]]:
    """Return the sizes that the study searched for, or else read them off the curves."""
    if "size_m" in labels:
        raise InputError("give a power for the size that has it, or select a size_m, not both.")
    stored = {f"{name}_mdb_m": name for name in curves}
    whole = results.tree[group].to_dataset()
    if results.is_study and has_stored_sizes(results, group, power) and set(stored) <= set(whole):
        sizes = _at_labels(whole[list(stored)].rename(stored), labels, group)
        _check_size(sizes)
        sizes, notes = sizes.compute(), ["Searched for with no limit on the size."]
        errors = _at_labels(whole, labels, group)
        errors = errors[[f"{name}_se" for name in stored if f"{name}_se" in errors]]
        if count := sum(int(np.isinf(each).sum()) for each in errors.values()):
            notes.append(f"The search did not settle {count:,} sizes, which may be smaller.")
    else:
        if "size_m" not in curves.dims:
            raise InputError("a detectable size needs a fault of one dimension, along size_m.")
        curves = _at_labels(curves, labels, group)
        _check_size(curves.isel(size_m=0))
        axes = axes_of(results.tree)
        sizes = curves.map(lambda each: _read_off(each, axes, power))
        largest = float(abs(curves["size_m"]).max())
        notes = [f"Read off curves that end at {largest:g} m."]
    attrs = {"long_name": f"size detected with {stated(power)} power", "units": "m"}
    for array in sizes.values():
        array.attrs = dict(attrs)
    return sizes.rename({name: f"{name}_detectable_m" for name in sizes}), notes


def _read_off(curves: xr.DataArray, axes: tuple[str, ...], power: float) -> xr.DataArray:
    template = curves.isel(size_m=0, drop=True)
    sizes = np.empty(template.shape)
    for block in blocks(curves, axes):
        sizes[block] = detectable_size(curves[block], power)
    return template.copy(data=sizes)


def _masked(array: xr.DataArray, done: xr.Variable) -> xr.DataArray:
    """Blank the cells that are not done, since an integer that was never written reads as 0."""
    if array.dtype.kind in "OUT":
        return array.astype(object).where(done, "")
    return array if done.all() else array.where(done)
