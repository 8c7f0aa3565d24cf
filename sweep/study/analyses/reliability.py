"""The analysis `reliability`: minimal detectable biases and their effect on the position."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sweep.engine.layout import Array, fixed
from sweep.model.faults import Fault
from sweep.study.analyses.by_fault import ByFault, described, signatures
from sweep.study.cells import Cell
from sweep.study.schema import FaultEntry
from sweep.validation.mdb import reliability_of
from sweep.validation.reliability import RELIABILITY, Reliability

_SECONDS = 2e-4


class ReliabilityAnalysis(ByFault[Reliability]):
    version = 1

    def cell_arrays(self) -> dict[str, Array]:
        return {}

    def fault_arrays(self, entry: FaultEntry, dims: tuple[str, ...]) -> dict[str, Array]:
        labels = {}
        if durations := entry.join[0].durations:
            labels["duration"] = fixed("duration", durations, "epochs that the slip lasts")
        return labels | described(
            RELIABILITY, (*dims, "alpha", *labels), units="m", dtype="float32"
        )

    def seconds_per_fault(self, lines: int, sizes: int) -> float:
        return _SECONDS

    def warm_up(self) -> None:
        """Nothing here is compiled."""

    def prepare(self, cell: Cell) -> tuple[Reliability, dict[str, Any]]:
        return reliability_of(cell.used, cell.model), {}

    def fault_values(
        self, cell: Cell, prepared: Reliability, name: str, placed: Sequence[Fault]
    ) -> dict[str, Any]:
        """A duration beyond the model's epochs is NaN."""
        given, durations = self.definition, self.definition.faults[name].join[0].durations
        longest = cell.model.epochs
        faults = [replace(placed[0], duration=min(n, longest)) for n in durations] or placed
        C = signatures(cell, faults).T
        levels = [prepared.of(C, alpha, given.power) for alpha in given.alpha]
        values = {key: np.array([each[key] for each in levels]) for key in RELIABILITY}
        if not durations:
            return {key: each[:, 0] for key, each in values.items()}
        return {
            key: np.where(np.array(durations) > longest, np.nan, each)
            for key, each in values.items()
        }
