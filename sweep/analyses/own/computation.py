"""A user's own function as an analysis. Its results go into the group `results`."""

import functools
from collections.abc import Iterable

from sweep.analyses.cells import Cell, Output, Scope
from sweep.engine.code_versions import algorithm_of
from sweep.engine.user_code import Function
from sweep.engine.user_outputs import GROUP, Returned
from sweep.results.kinds import CELL, ROUTE_DISTANCE, ROUTE_ELAPSED
from sweep.store.layout import Result
from sweep.store.reading import Store

_COORDINATES = (*CELL, "latitude_deg", "longitude_deg", "height_m")


class Custom:
    def __init__(
        self,
        function: Function,
        scope: Scope,
        axes: Iterable[str],
        cells: Iterable[tuple[str, Cell]],
        store: Store | None,
        timeout_s: float | None,
    ) -> None:
        """Learn the function's arrays from the store if it has them, or else from trial cells."""
        self.function = function
        self.algorithm = algorithm_of(function)
        self.version = self.algorithm.version
        self._models = list(scope.models)
        trials = ((name, functools.partial(function, cell)) for name, cell in cells)
        taken = (*_COORDINATES, *axes, *(ROUTE_ELAPSED, ROUTE_DISTANCE) * scope.has_route)
        self._returned = Returned.of(trials, taken, store, timeout_s)
        self.seconds_per_cell = self._returned.seconds_per_cell

    def outputs(self) -> dict[str, Output]:
        results = Output(self._returned.along(CELL), self._models)
        return {"cells": Output({}, self._models), GROUP: results}

    def warm_up(self) -> None:
        """Nothing is known of what the function compiles."""

    def __call__(self, cell: Cell) -> Result:
        return self._returned.result(self.function(cell))
