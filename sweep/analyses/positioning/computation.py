"""The analysis `positioning`: precision, how much can be fixed, and the time to first fix."""

from collections.abc import Sequence

from sweep.engine.layout import CELL, Array, Result
from sweep.results.kinds import Kind
from sweep.model.observations import Model
from sweep.study import schema, settings_tables
from sweep.analyses.cells import Cell, Output, practice_cell
from sweep.validation.positioning import POSITIONING, positioning_of

_SECONDS = 0.05


class Positioning:
    version = 2
    seconds_per_cell = _SECONDS

    def __init__(self, definition: schema.Definition, satellites: Sequence[str]) -> None:
        self._models = list(definition.models)
        self._settings = definition.positioning or settings_tables.Positioning()

    def outputs(self) -> dict[str, Output]:
        arrays = {
            name: Array(CELL, *words, attrs=Kind.POSITIONING.attrs)
            for name, words in POSITIONING.items()
        }
        shared = {"success_rate": arrays["success_rate"]}  # Tables group by it.
        return {"cells": Output(shared, self._models), "results": Output(arrays, self._models)}

    def warm_up(self) -> None:
        self(practice_cell(Model("G:L1+L2", 0.3)))

    def __call__(self, cell: Cell) -> Result:
        given = self._settings
        values = positioning_of(
            cell._visible, cell.used, cell.model, given.success_rate, given.max_epochs
        )
        stored = {f"results/{name}": value for name, value in values.items()}
        return Result(stored | {"cells/success_rate": values["success_rate"]})
