"""This module opens a store for tables and figures, and checks that it is sound.

It takes a path, or a tree that a user has opened and perhaps cut. `Results` then gives the groups,
the kinds that they declare, and the notes on the cells that have no result.
"""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.inputs.notes import counted, from_reason, some_of
from sweep.inputs.text import FilePath
from sweep.results.kinds import CELL, POWERS, Kind
from sweep.results.variants import folded, points, variant_label
from sweep.store.additions import own_tree, whole_tree, without_additions
from sweep.store.algorithms import cells_by_version, mixture_note
from sweep.store.audit import damage_of
from sweep.store.layout import FINISHED, WHOLE, Status, tiles
from sweep.store.reading import DECODING_ERRORS, FORMAT, Store, is_store

Stored = FilePath | xr.DataTree
"""A store is given as its path, or as an opened tree."""

_MOST_VALUES_AT_ONCE = 2**23
_SELECT = 'Select from the whole tree, and with lists, as in tree.sel(location=["Delft"]).'


def open_store(store: FilePath) -> xr.DataTree:
    """A store's groups, read lazily, as by `xarray.open_datatree(store, engine="zarr")`.

    Unlike that, it first checks every cell against its checksum, and warns if the store is damaged:
    a lost chunk reads as NaN or 0. If damage keeps the store from opening, that is an error.

    Parameters
    ----------
    store
        Its path.

    Returns
    -------
    A tree, with a group for each fault beside `cells` and `skies`.

    Examples
    --------
    >>> import sweep
    >>> print(sweep.open_store("try.zarr")["ionosphere/ar"].dims)
    ('model', 'location', 'time', 'alpha', 'size_m')
    """
    damage = damage_of(Store(store))
    if damage:
        warnings.warn(str(damage), stacklevel=2)
    try:
        return whole_tree(damage.store)
    except (*DECODING_ERRORS, OverflowError):
        damage.refuse()
        raise


def sound_tree(store: Stored) -> xr.DataTree:
    """Return the tree, unless the store is damaged or its groups describe different cells."""
    if not isinstance(store, xr.DataTree):
        opened = Store(store)
        damage_of(opened).refuse()
        return own_tree(opened, cache=False)
    if store.attrs.get("format") != FORMAT or "status" not in store.children.get("cells", ()):
        raise InputError("this tree is not a gnss-sweep store. Give the whole of it.")
    if store["cells/status"].dtype.kind not in "iu":
        raise InputError(f"the tree's cells/status has been masked or computed with. {_SELECT}")
    source = store.encoding.get("source")
    if source and is_store(Path(source)):
        opened = Store(source)
        damage_of(opened).refuse()
        store = without_additions(store, opened) if opened.added else store
    for name, group in store.children.items():
        if name not in ("runs", "orbits"):
            _check_group(name, group.to_dataset(), store)
    return store


def axes_of(tree: xr.DataTree) -> tuple[str, ...]:
    """Return the axes of the store's grid. Format 1 does not name them."""
    return tuple(tree.attrs.get("axes", CELL))


def blocks(array: xr.DataArray, axes: tuple[str, ...]) -> Iterator[tuple[slice, ...]]:
    """Yield slices of an array that follow its chunks, and are small enough to read at once."""
    chunks = array.encoding.get("preferred_chunks", {})
    grid = array.shape[: len(axes)]
    lengths = [chunks.get(axis, WHOLE) for axis in axes[1:]]
    spans = (min(step or end, end) for step, end in zip(lengths, grid[1:], strict=True))
    values = math.prod(spans) * math.prod(array.shape[len(axes) :])
    first = min(chunks.get(axes[0], grid[0]), max(_MOST_VALUES_AT_ONCE // values, 1))
    return (tile.slices for tile in tiles(grid, [first, *lengths]))


def _check_group(name: str, group: xr.Dataset, tree: xr.DataTree) -> None:
    axes = axes_of(tree)
    own = CELL[1:] if name == "skies" else axes
    lost = [dim for dim, labels in group.coords.items() if not labels.ndim]
    if lost := [axis for axis in own if axis not in group.indexes] + lost:
        raise InputError(f"the tree's {name} has lost the dimension {lost[0]}. {_SELECT}")
    for dim, labels in group.indexes.items():
        if labels.empty or not labels.is_unique:
            raise InputError(f"the tree's {name} must have one {dim} or more, each once.")
    for axis in own:
        labels = group.indexes[axis]
        whole = tree["cells"].indexes[axis]
        is_part = axis == "model" and "study" in tree.attrs and labels.isin(whole).all()
        if not is_part and not labels.equals(whole):
            raise InputError(f"the tree's {name} and cells differ along {axis}. {_SELECT}")
    for key, array in group.data_vars.items():
        if array.dims[: len(own)] != own:
            raise InputError(f"the tree's {name}/{key} must start with {', '.join(own)}.")


_BOOKKEEPING = ("cells", "skies", "orbits", "runs")
# Release 0.1.0 declared no kinds. The first of these arrays that a group has tells its kind.
_UNDECLARED = {
    "ars": Kind.SIGNIFICANCE_POWER,
    "af": Kind.POWER,
    "mdb_m": Kind.RELIABILITY,
    "fix_rate": Kind.SCORE,
    "least_squares": Kind.SUCCESS_RATE,
}
_UNDECLARED_POWERS = ("af", "ak", "ar", "par", "ars", "arn", "parn", "combined")
_PROBABILITIES = (*POWERS, Kind.IDENTIFICATION, Kind.RISK, Kind.SUCCESS_RATE)


def result_groups(tree: xr.DataTree) -> list[str]:
    return sorted(set(tree.children) - set(_BOOKKEEPING))


def kinds_in(group: xr.Dataset, built_in: bool) -> dict[str, Kind]:
    """Return the kind of each array of a whole group that has one."""
    kinds = {str(name): array.attrs.get("kind") for name, array in group.data_vars.items()}
    if built_in and not any(kinds.values()):
        kind = next((kind for name, kind in _UNDECLARED.items() if name in kinds), None)
        kinds = {name: kind for name in kinds if kind not in POWERS or name in _UNDECLARED_POWERS}
    return {name: Kind(kind) for name, kind in kinds.items() if kind in list(Kind)}


def is_probability(name: str, kind: Kind | None) -> bool:
    """Return whether an array holds probabilities, by its kind or else by its name."""
    return not name.endswith("_se") and (kind in _PROBABILITIES or name.endswith("success_rate"))


def size_dims(curves: xr.Dataset | xr.DataArray) -> list[str]:
    return [str(dim) for dim in curves.dims if str(dim).startswith("size_")]


def curve_dims(group: xr.Dataset, names: list[str]) -> tuple[str, ...] | None:
    """Return the dimensions of these power functions in the tables' order, or None if unfit."""
    first = group[names[0]]
    sizes = size_dims(first)
    dims = (*CELL, *["satellite"] * ("satellite" in first.dims), "alpha", *sizes)
    return dims if sizes and all(set(group[name].dims) == set(dims) for name in names) else None


class Remarks:
    """Remarks are what the done cells say about single faults, such as that one is absorbed."""

    def __init__(self, reason: xr.DataArray, faults: Sequence[str], status: xr.DataArray) -> None:
        self._cells: dict[str, dict[str, xr.DataArray]] = {fault: {} for fault in faults}
        done = status.to_numpy() == Status.DONE
        for block in blocks(reason, CELL) if faults else ():
            here = done[block]
            if not here.any():
                continue
            reasons = reason.variable[block].to_numpy()
            for each in sorted(set(reasons[here].tolist())):
                for text, fault, _ in from_reason(each, faults):
                    if text not in self._cells[fault]:
                        self._cells[fault][text] = xr.zeros_like(status, dtype=bool)
                    self._cells[fault][text].data[block] |= here & (reasons == each)

    def at(self, fault: str, site: Mapping[str, int], model: str) -> list[str]:
        texts = self._cells[fault].items()
        return [text for text, cells in texts if cells.isel(site).sel(model=model)]

    def notes(self, without_curve: Mapping[str, xr.DataArray]) -> list[str]:
        return [n for fault in self._cells for n in self.notes_of(fault, without_curve.get(fault))]

    def notes_of(self, fault: str, without_curve: xr.DataArray | None = None) -> list[str]:
        notes = []
        for text, cells in self._cells.get(fault, {}).items():
            models = cells["model"][cells.any(set(cells.dims) - {"model"})].to_numpy().tolist()
            which = "" if len(models) == cells.sizes["model"] else f" of {some_of(models)}"
            count = int(cells.sum())
            if without_curve is not None and (cells & without_curve).any():
                notes.append(f"Cells without a curve of {fault}, {count:,}{which}: {text}")
            else:
                notes.append(f"{fault}, in {counted(count, 'cell')}{which}: {text}")
        return notes


# Detectors come in this order, with a user's own after those that resolve ambiguities.
_ORDER = {"af": 0, "ar": 1, "par": 2, "ars": 3, "arn": 4, "parn": 5, "combined": 6, "ak": 8}
_OWN = 7
LEFT_OUT = "are left out. `sweep status` gives the reasons."


def results_of(store: Stored) -> "Results":
    """Open a store unless it is open, so that it is checked once for any number of tables."""
    return store if isinstance(store, Results) else Results(store)


class Results:
    """This is a sound store, or a part of one, opened for tables and figures.

    A study's groups have its variants along `model`, and so always the same three dimensions.
    """

    def __init__(self, store: Stored) -> None:
        self.tree = sound_tree(store)
        self.is_study = "study" in self.tree.attrs
        self.dims = CELL if self.is_study else axes_of(self.tree)
        labels = self.tree["cells"].indexes
        self.axes = {a: labels[a].tolist() for a in axes_of(self.tree) if a not in self.dims}
        """It holds the values of a study's `[axes]`."""
        self._groups: dict[str, xr.Dataset] = {}

    def __fspath__(self) -> str:
        """Return the store's path, so that this object may be given as a `store`."""
        return str(self.tree.encoding.get("source", ""))

    def __getitem__(self, group: str) -> xr.Dataset:
        if group not in self:
            raise InputError(f"the tree lacks the group {group}. Give the whole of it.")
        if group not in self._groups:
            self._groups[group] = folded(self.tree.children[group].to_dataset(), self.axes)
        return self._groups[group].copy()

    def __contains__(self, group: str) -> bool:
        return group in self.tree.children

    @property
    def study(self) -> dict[str, Any]:
        """Return the study as it was run. The tree may hold only a part of it."""
        if not self.is_study:
            raise InputError(
                "the store holds the results of map_grid, not a study. Its table is "
                "`--of summary`, and open_store reads it."
            )
        study: dict[str, Any] = self.tree.attrs["study"]
        return study

    @property
    def is_built_in(self) -> bool:
        """Return whether one of this package's analyses made the store, and not a user's."""
        return self.is_study and ":" not in self.study["analysis"]

    @property
    def is_route(self) -> bool:
        return self.is_study and "route" in self.study

    @property
    def has_actual(self) -> bool:
        """Return whether the study states real errors apart from those of its models."""
        return "actual" in self.study or any(axis.startswith("actual.") for axis in self.axes)

    @cached_property
    def declared(self) -> dict[str, dict[str, Kind]]:
        """Return the kind of each array that has one, by group."""
        groups = result_groups(self.tree) if self.is_study else []
        return {name: kinds_in(self[name], self.is_built_in) for name in groups}

    def names_of(self, kind: Kind, group: str) -> list[str]:
        """Return the names of a group's estimates of one kind, without their errors."""
        return sorted(name for name, own in self.declared[group].items() if own == kind)

    @cached_property
    def _powers(self) -> dict[str, list[str]]:
        """Return the arrays that are declared as power functions, for each group with some."""
        names = {
            group: [name for name, kind in kinds.items() if kind in POWERS]
            for group, kinds in self.declared.items()
        }
        return {group: own for group, own in names.items() if own}

    @cached_property
    def _unreadable_power_notes(self) -> list[str]:
        """Return a note on each group whose power functions the tables cannot read."""
        return [
            f"In {group}, {', '.join(names)} cannot be read as power functions: each needs the "
            "dimension alpha and one of sizes, such as size_m, and may have only satellite besides."
            for group, names in self._powers.items()
            if not curve_dims(self[group], names)
        ]

    @cached_property
    def kind(self) -> Kind | None:
        """Return the kind of the results that the store's usual table and its figures show."""
        declared = {kind for kinds in self.declared.values() for kind in kinds.values()}
        return (
            None if self._unreadable_power_notes else next((k for k in Kind if k in declared), None)
        )

    @property
    def has_powers(self) -> bool:
        return self.kind in POWERS

    @cached_property
    def detectors(self) -> tuple[str, ...]:
        """Return the names of the power functions that all faults have."""
        names = set.intersection(*map(set, self._powers.values())) if self.has_powers else ()
        return tuple(sorted(names, key=lambda name: (_ORDER.get(name, _OWN), name)))

    @property
    def resolved_tests(self) -> tuple[str, ...]:
        """Return the tests whose power is compared with AF's. There may be none."""
        others = tuple(name for name in self.detectors if name not in ("af", "ak"))
        return others if "af" in self.detectors else ()

    @property
    def faults(self) -> list[str]:
        """Return the groups of the study's faults, or those of a user's own power functions."""
        named = [name for name in self.study["faults"] if name in self] if self.is_study else []
        return named or list(self._powers if self.has_powers else ())

    def curves(self, fault: str) -> xr.Dataset:
        """Return a fault's group along (model, location, time, satellite if any, alpha, sizes)."""
        group = self[fault]
        return group.transpose(*curve_dims(group, list(self.detectors)) or (), ...)

    @cached_property
    def variants(self) -> pd.DataFrame:
        """Return a row for each variant, with its `model` and its value on each axis."""
        rows = {
            variant_label(model, point): {"model": model, **point}
            for model in self.tree["cells"].indexes["model"]
            for point in points(self.axes)
        }
        return pd.DataFrame(list(rows.values()), index=list(rows))

    @cached_property
    def models(self) -> dict[str, dict[str, Any]]:
        """Return the keys of each variant. JSON holds infinity as text, which is read back here."""
        stored = {
            label: {key: math.inf if value == "Infinity" else value for key, value in keys.items()}
            for label, keys in self.study["models"].items()
        }
        if unknown := set(self.variants["model"]) - set(stored):
            raise InputError(f"the tree has a model {min(unknown)!r}, and its study has none.")
        rows = zip(self.variants.index, self.variants.to_dict("records"), strict=True)
        return {label: stored[row["model"]] | {a: row[a] for a in self.axes} for label, row in rows}

    def by_variant(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put the variants' labels in the `model` column of a table by model and axes."""
        labels = [
            variant_label(row["model"], {axis: row[axis] for axis in self.axes})
            for row in table.to_dict("records")
        ]
        return table.assign(model=labels)

    @cached_property
    def remarks(self) -> Remarks:
        return Remarks(self["cells"]["reason"], self.faults, self.cells["status"])

    def power_faults(self) -> list[str]:
        """Return the faults, and refuse a store that holds no power functions."""
        if not self.has_powers:
            cause = " ".join(self._unreadable_power_notes) or "the store holds no power functions."
            raise InputError(f"{cause} Its table is `--of summary`.")
        return self.faults

    def required_resolved_tests(self) -> tuple[str, ...]:
        """Return the resolved tests, and refuse a store that has none."""
        if self.power_faults() and not self.resolved_tests:
            raise InputError(
                "a power gain is of AR or PAR over AF, and the store has neither, or no AF. Give "
                '`--of detectable_size` or `--of power`, or add "ar" to the study\'s detectors.'
            )
        return self.resolved_tests

    def numeric_results(self) -> list[tuple[str, str]]:
        """Return the group and name of each numeric array that has values for each cell."""
        return [
            (group, str(name))
            for group in result_groups(self.tree)
            for name, array in sorted(self[group].data_vars.items())
            if array.dtype.kind in "biuf"
        ]

    @cached_property
    def cells(self) -> xr.Dataset:
        """Load the values of each cell by which tables are grouped."""
        names = [
            name for name in ("status", "success_rate", "satellite_count") if name in self["cells"]
        ]
        cells = self["cells"][names]
        own = self["results"].get("success_rate") if self.has_powers and "results" in self else None
        if own is not None and own.dims == CELL:
            cells["success_rate"] = own
        return cells.compute()

    @property
    def done(self) -> xr.DataArray:
        """Return which cells have a result."""
        return self.cells["status"] == Status.DONE

    @property
    def finished(self) -> xr.DataArray:
        """Return which cells have a result or are not applicable."""
        return self.cells["status"].isin(FINISHED)

    def levels(self, alpha: float | None) -> list[float]:
        """Return the store's levels of significance, or just the one that is asked for."""
        stored: list[float] = self.study["alpha"]
        held = [self[name].indexes["alpha"] for name in self.faults if "alpha" in self[name].dims]
        if held:
            stored = [level for level in held[0].tolist() if all(level in own for own in held)]
        if alpha is not None and alpha not in stored:
            raise InputError(f"the store has alpha = {', '.join(map(str, stored))}, not {alpha}.")
        return stored if alpha is None else [alpha]

    def notes(
        self, without_curve: Mapping[str, xr.DataArray] | None = None, fate: str = LEFT_OUT
    ) -> list[str]:
        """Say what is left out, and why.

        Parameters
        ----------
        without_curve
            It maps each fault to the cells that lack its curve.
        fate
            These words end the sentence on the cells that are not applicable.
        """
        status = self.cells["status"]
        counts = {each: int((status == each).sum()) for each in Status}
        total = status.size
        notes = self.mixture_notes() + self._unreadable_power_notes
        if counts[Status.PENDING] or counts[Status.FAILED]:
            notes.append(
                f"The store is unfinished: of {total:,} cells, {counts[Status.PENDING]:,} are "
                f"pending and {counts[Status.FAILED]:,} failed. They are left out."
            )
        if counts[Status.NOT_APPLICABLE]:
            notes.append(
                f"{counts[Status.NOT_APPLICABLE]:,} of {total:,} cells are not applicable and "
                + fate
            )
        return notes + self.remarks.notes(without_curve or {})

    def mixture_notes(self) -> list[str]:
        """Return a note if the cells were computed by several versions of the algorithm."""
        if "algorithm" not in self["cells"]:
            return []
        places = self["cells"]["algorithm"].to_numpy()[self.finished.to_numpy()]
        versions = [each["version"] for each in self.tree.attrs["algorithms"]]
        return [mixture_note(cells_by_version(versions, places))]
