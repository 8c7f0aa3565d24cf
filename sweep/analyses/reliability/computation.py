"""The analysis `reliability`: minimal detectable biases and their effect on the position."""

from dataclasses import replace
from typing import Any

import numpy as np

from sweep.engine.layout import Array, fixed
from sweep.results.kinds import Kind
from sweep.model.design import ObservationModel
from sweep.model.faults import signature
from sweep.model.placements import Placement
from sweep.analyses.by_fault import ByFault, described
from sweep.analyses.cells import Cell
from sweep.study.schema import FaultEntry
from sweep.validation.mdb import reliability_of
from sweep.validation.reliability import RELIABILITY, Reliability

_SECONDS = 2e-4


class ReliabilityAnalysis(ByFault[tuple[ObservationModel, Reliability]]):
    version = 1

    def cell_arrays(self) -> dict[str, Array]:
        return {}

    def fault_arrays(self, entry: FaultEntry, dims: tuple[str, ...]) -> dict[str, Array]:
        labels = {}
        if durations := entry.join[0].durations:
            what = "slip" if entry.join[0].kind == "cycle_slip" else "fault"
            labels["duration"] = fixed("duration", durations, f"epochs that the {what} lasts")
        return labels | described(
            RELIABILITY, (*dims, "alpha", *labels), Kind.RELIABILITY, units="m", dtype="float32"
        )

    def seconds_per_fault(self, lines: int, sizes: int) -> float:
        return _SECONDS

    def warm_up(self) -> None:
        """Nothing here is compiled."""

    def prepare(
        self, cell: Cell, observed: ObservationModel
    ) -> tuple[tuple[ObservationModel, Reliability], dict[str, Any]]:
        return (observed, reliability_of(observed)), {}

    def fault_values(
        self,
        cell: Cell,
        prepared: tuple[ObservationModel, Reliability],
        name: str,
        placement: Placement,
    ) -> dict[str, Any]:
        """A duration beyond the model's epochs is NaN."""
        observed, reliability = prepared
        given = self.definition
        durations = given.faults[name].join[0].durations
        longest = cell.model.epochs
        lasting = [replace(placement.parts[0], duration=min(n, longest)) for n in durations]
        C = np.transpose([signature(fault, observed) for fault in lasting] or placement.signatures)
        levels = [reliability.of(C, alpha, given.power) for alpha in given.alpha]
        values = {key: np.array([each[key] for each in levels]) for key in RELIABILITY}
        if not durations:
            return {key: each[:, 0] for key, each in values.items()}
        return {
            key: np.where(np.array(durations) > longest, np.nan, each)
            for key, each in values.items()
        }
