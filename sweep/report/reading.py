"""A store as xarray objects, and what must be said of the cells that have no result."""

import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import xarray as xr

from sweep.engine.algorithms import mixture_notes
from sweep.engine.audit import damage_of
from sweep.engine.layout import Status
from sweep.engine.store import DECODING_ERRORS, Store
from sweep.errors import InputError
from sweep.inputs.text import FilePath
from sweep.report.remarks import Remarks

_WITH_POWERS = ("detection", "distributions", "significance")
_SIGNIFICANCE_TESTS = ("ars", "arn", "parn", "combined")


def open_store(store: FilePath) -> xr.DataTree:
    """A store's groups, read lazily, as by `xarray.open_datatree(store, engine="zarr")`.

    Unlike that, it first checks every cell against its checksum, and warns if the store is damaged:
    a lost chunk reads as NaN or 0. If damage keeps the store from opening, that is an error.
    """
    damage = damage_of(Store(store))
    if damage:
        warnings.warn(str(damage), stacklevel=2)
    try:
        return xr.open_datatree(damage.store.path, engine="zarr")
    except (*DECODING_ERRORS, OverflowError):
        damage.refuse()
        raise


def results_of(store: FilePath) -> "Results":
    """Checks a store only once, however many tables are made of it."""
    return store if isinstance(store, Results) else Results(store)


def study_in(store: Store) -> dict[str, Any]:
    if "study" not in store.attrs:
        raise InputError(
            f"{store.path} holds the results of map_grid, not a study. Read it with open_store."
        )
    study: dict[str, Any] = store.attrs["study"]
    return study


def has_powers(study: dict[str, Any]) -> bool:
    return study["analysis"] in _WITH_POWERS


def resolved_tests(study: dict[str, Any]) -> tuple[str, ...]:
    """The tests whose power a store sets beside AF's and AK's. There may be none."""
    if study["analysis"] == "significance":
        return _SIGNIFICANCE_TESTS
    chosen = study.get("detectors", ["ar"]) if has_powers(study) else []
    return tuple(name for name in ("ar", "par") if name in chosen)


class Results:
    """A sound store, opened for tables and figures. It stands for its path too."""

    def __init__(self, store: FilePath) -> None:
        self.store = Store(store)
        damage_of(self.store).refuse()
        self.study: dict[str, Any] = study_in(self.store)
        self.resolved_tests = resolved_tests(self.study)
        self.has_powers = has_powers(self.study)
        self._tree = xr.open_datatree(self.store.path, engine="zarr", cache=False)

    def __fspath__(self) -> str:
        return str(self.store.path)

    def __getitem__(self, group: str) -> xr.Dataset:
        return self._tree.children[group].to_dataset()

    def __contains__(self, group: str) -> bool:
        return group in self._tree.children

    @property
    def faults(self) -> list[str]:
        return [name for name in self.study["faults"] if name in self]

    @cached_property
    def models(self) -> dict[str, dict[str, Any]]:
        """The keys of each model. JSON holds infinity as text, and here it is a number again."""
        return {
            label: {key: math.inf if value == "Infinity" else value for key, value in keys.items()}
            for label, keys in self.study["models"].items()
        }

    @cached_property
    def remarks(self) -> Remarks:
        return Remarks(self.store, self.faults, self.cells["status"])

    def power_faults(self) -> list[str]:
        if not self.has_powers:
            raise InputError("the store holds no power functions. Its table is `--of summary`.")
        return self.faults

    def gaining_tests(self) -> tuple[str, ...]:
        """The resolved tests, for a result that needs one."""
        if self.power_faults() and not self.resolved_tests:
            raise InputError(
                "a power gain is of AR or PAR over AF, and the store has neither. Give "
                '`--of detectable_size` or `--of power`, or add "ar" to the study\'s detectors.'
            )
        return self.resolved_tests

    def numeric_results(self) -> list[tuple[str, str]]:
        """The group and name of each numeric array that has values for each cell."""
        paths = [p for p in self.store.cell_arrays if self.store.arrays[p].dtype.kind in "biuf"]
        pairs = [(path.partition("/")[0], path.partition("/")[2]) for path in paths]
        return [(group, name) for group, name in pairs if group != "cells"]

    @cached_property
    def cells(self) -> xr.Dataset:
        """What tables group by (model, location, time), in memory."""
        names = [
            name for name in ("status", "success_rate", "satellite_count") if name in self["cells"]
        ]
        return self["cells"][names].load()

    def levels(self, alpha: float | None) -> list[float]:
        """The store's levels of significance, or just the one asked for."""
        stored: list[float] = self.study["alpha"]
        if alpha is not None and alpha not in stored:
            raise InputError(f"the store has alpha = {', '.join(map(str, stored))}, not {alpha}.")
        return stored if alpha is None else [alpha]

    def notes(self, without_curve: Mapping[str, xr.DataArray] | None = None) -> list[str]:
        """What is left out, and why. `without_curve` marks, by fault, the cells that lack it."""
        counts = self.store.counts()
        total = sum(counts.values())
        notes = mixture_notes(self.store)
        if counts[Status.PENDING] or counts[Status.FAILED]:
            notes.append(
                f"The store is unfinished: of {total:,} cells, {counts[Status.PENDING]:,} are "
                f"pending and {counts[Status.FAILED]:,} failed. They are left out."
            )
        if counts[Status.NOT_APPLICABLE]:
            notes.append(
                f"{counts[Status.NOT_APPLICABLE]:,} of {total:,} cells are not applicable and are "
                "left out. `sweep status` gives the reasons."
            )
        return notes + self.remarks.notes(without_curve or {})


def size_dims(curves: xr.Dataset | xr.DataArray) -> list[str]:
    return [str(dim) for dim in curves.dims if str(dim).startswith("size_")]
