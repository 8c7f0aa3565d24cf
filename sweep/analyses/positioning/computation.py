"""The precision and the time to first fix of one cell."""

from sweep.analyses.cells import Cell, Output, Scope, in_group, warm_up_cell
from sweep.analyses.positioning import Settings
from sweep.model.observations import Model
from sweep.results.kinds import CELL, Kind
from sweep.store.layout import ADDED_LATER, Array, Result
from sweep.validation.positioning import POSITIONING, positioning_of

_SINCE_0_3 = ("epochs_to_fix_partially", "time_to_fix_partially_s", "delayed_by_rise_or_set")


class Positioning:
    version = 2
    seconds_per_cell = 0.05

    def __init__(self, settings: Settings, scope: Scope) -> None:
        self._scope = scope
        self._settings = settings.own
        # A store of release 0.2.0 has no partial fix, and grows without it.
        self._names = [n for n in POSITIONING if not scope.stored or f"results/{n}" in scope.stored]

    def outputs(self) -> dict[str, Output]:
        arrays = {}
        for name in self._names:
            later = {ADDED_LATER: True} if name in _SINCE_0_3 else {}
            arrays[name] = Array(
                CELL, *POSITIONING[name], attrs={**Kind.POSITIONING.attrs, **later}
            )
        shared = {"success_rate": arrays["success_rate"]}  # Tables group by it.
        return {"cells": self._scope.output(shared), "results": self._scope.output(arrays)}

    def warm_up(self) -> None:
        self(warm_up_cell(Model("G:L1+L2", 0.3)))

    def __call__(self, cell: Cell) -> Result:
        given = self._settings
        values = positioning_of(
            cell._visible, cell.used, cell.model, given.success_rate, given.max_epochs
        )
        kept = {name: values[name] for name in self._names}
        return Result(in_group("results", kept) | {"cells/success_rate": values["success_rate"]})
