"""`map_grid`: any function over any grid, on the engine that runs studies."""

import functools
import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.engine import driver
from sweep.engine.algorithms import algorithm_in_use
from sweep.engine.layout import (
    Group,
    Layout,
    Place,
    Result,
    bookkeeping,
    choose_tile,
)
from sweep.engine.store import Store, Values
from sweep.engine.venue import Cluster, choose_venue
from sweep.engine.work import recipe_of
from sweep.errors import InputError, SweepError
from sweep.inputs.text import FilePath
from sweep.study.code import Function, folder_of, import_function, reference_to
from sweep.study.coordinates import (
    Coordinates,
    Enums,
    as_labels,
    checked_grid,
    joined_grid,
    stored_grid,
)
from sweep.study.destination import destination
from sweep.study.growth import check_growth
from sweep.study.identity.versions import algorithm_of, sources_differ
from sweep.study.mapped_results import mapped_results
from sweep.study.preparing import claimed_for, with_code
from sweep.study.returned import GROUP, Returned, Trial

_CELLS_TRIED = 100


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
        Takes one keyword argument for each axis, and returns a dictionary, Series, DataFrame or
        Dataset with the same names each time. Labelled results are aligned by their labels, and
        missing values become NaN. It may be defined in a notebook.
    grid
        Each axis's name and values: numbers, text, True and False, or times.
    out
        A store, to keep the results. Running again computes only what it lacks, also along axes
        that have grown. By default they are held in memory.
    workers, cluster, progress, accept_new_code, cell_timeout_s
        As for `run`.

    Returns
    -------
    What the function returned, along the axes. A cell that failed is NaN, with a warning, and the
    coordinate `reason` then says why.

    Examples
    --------
    >>> result = map_grid(lambda a, b: {"product": a * b}, {"a": [1, 2], "b": [10, 20]})
    >>> print(result["product"].sel(a=2, b=20).item())
    40
    """
    wanted = checked_grid(grid)
    _check_arguments(function, wanted)
    venue = choose_venue(workers, cluster)
    passed = None if folder_of(function) else function
    enums = {form: kind for axis in wanted.values() for form, kind in axis.enums.items()}
    recipe = recipe_of(functools.partial(open_mapped, function=passed, enums=enums), cell_timeout_s)
    join = functools.partial(
        _joined, function, wanted, accept_new_code, cell_timeout_s, venue.workers
    )
    with destination(out, on_cluster=cluster is not None) as path:
        with claimed_for(join, path, kept=out is not None) as (claim, _, store):
            driver.complete(store, claim, recipe, venue, progress)
        result = mapped_results(store, wanted)
        return result.load() if out is None else result


class MappedWork:
    """Hands each cell's values to the function."""

    def __init__(
        self,
        function: Function,
        grid: Coordinates,
        store: Store | None,
        timeout_s: float | None = None,
    ) -> None:
        self.function = function
        self.algorithm = algorithm_of(function)
        self._values = {name: axis.own_values() for name, axis in grid.items()}
        self.returned = Returned.of(
            self._trials(), tuple(grid), store, timeout_s, ("bool", "int64")
        )

    @classmethod
    def of_store(
        cls, store: Store, function: Function | None, enums: Enums | None = None, *, run_code: bool
    ) -> "MappedWork":
        """From a store alone, unless its function or its enumerations cannot be found by name."""
        named = store.attrs["function"]
        function = function or import_function(
            named["reference"], named["folder"], run_code=run_code
        )
        return cls(function, stored_grid(store, enums or {}), store)

    def warm_up(self) -> None:
        """Nothing is known of what the function compiles."""

    def site(self, place: Place) -> dict[str, Values]:
        """Cells share nothing."""
        return {}

    def cell(self, site: Mapping[str, Values], place: Place) -> Result:
        return self.returned.result(self._call(place)())

    def _call(self, place: Place) -> functools.partial[Any]:
        axes = zip(self._values.items(), place, strict=True)
        return functools.partial(self.function, **{axis: values[i] for (axis, values), i in axes})

    def _trials(self) -> Iterator[Trial]:
        """The first cell, and then others at random."""
        shape = [len(values) for values in self._values.values()]
        count = math.prod(shape)
        others = np.random.default_rng(0).choice(
            count - 1 or 1, min(count - 1, _CELLS_TRIED), False
        )
        for index in (0, *(others + 1)):
            call = self._call(tuple(map(int, np.unravel_index(index, shape))))
            labels = ", ".join(f"{axis}={value}" for axis, value in call.keywords.items())
            yield f"({labels})", call


def open_mapped(
    store: Store, function: Function | None = None, enums: Enums | None = None
) -> MappedWork:
    """For a run. Refuses if the code has changed since the run began, as it may in a queue."""
    work = MappedWork.of_store(store, function, enums, run_code=True)
    if function is None and sources_differ(algorithm_in_use(store), work.algorithm):
        raise SweepError(f"the function has changed since the run on {store.path} began.")
    return work


def _check_arguments(function: Function, grid: Coordinates) -> None:
    try:
        signature = inspect.signature(function)
    except ValueError:  # Some compiled functions do not tell.
        return
    try:
        signature.bind(**grid)
    except TypeError as error:
        raise InputError(
            f"the function cannot be called with {', '.join(grid)}: {error}."
        ) from None


def _joined(
    function: Function,
    wanted: Coordinates,
    accept_new_code: bool,
    timeout_s: float | None,
    workers: int,
    old: Store | None,
) -> tuple[MappedWork, Layout]:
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
