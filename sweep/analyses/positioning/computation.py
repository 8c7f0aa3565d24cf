"""The precision and the time to first fix of one cell."""

from sweep.analyses.cells import Cell, Output, Scope, in_group, warm_up_cell
from sweep.analyses.positioning import Settings
from sweep.model.observations import Model
from sweep.results.kinds import CELL, Kind
from sweep.store.layout import Array, Result
from sweep.validation.positioning import POSITIONING, positioning_of


class Positioning:
    version = 2
    seconds_per_cell = 0.05

    def __init__(self, settings: Settings, scope: Scope) -> None:
        self._scope = scope
        self._settings = settings.own

    def outputs(self) -> dict[str, Output]:
        arrays = {
            name: Array(CELL, *words, attrs=Kind.POSITIONING.attrs)
            for name, words in POSITIONING.items()
        }
        shared = {"success_rate": arrays["success_rate"]}  # Tables group by it.
        return {"cells": self._scope.output(shared), "results": self._scope.output(arrays)}

    def warm_up(self) -> None:
        self(warm_up_cell(Model("G:L1+L2", 0.3)))

    def __call__(self, cell: Cell) -> Result:
        given = self._settings
        values = positioning_of(
            cell._visible, cell.used, cell.model, given.success_rate, given.max_epochs
        )
        return Result(in_group("results", values) | {"cells/success_rate": values["success_rate"]})
