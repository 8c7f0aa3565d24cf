"""The minimal detectable biases of one cell, with float and with known ambiguities."""

from dataclasses import replace

import numpy as np

from sweep.analyses.by_fault import ByFault, Values
from sweep.analyses.cells import Cell, FaultGrid, describe_arrays
from sweep.analyses.reliability import Settings
from sweep.model.design import ObservationModel
from sweep.model.faults import Placement, signature
from sweep.results.kinds import Kind
from sweep.store.layout import Array, fixed
from sweep.validation.mdb import reliability_of
from sweep.validation.reliability import RELIABILITY, Reliability

_SECONDS = 2e-4

_Prepared = tuple[ObservationModel, Reliability]


class MinimalBiases(ByFault[Settings, _Prepared]):
    version = 1

    def cell_arrays(self, dims: tuple[str, ...]) -> dict[str, Array]:
        return {}

    def fault_arrays(self, fault: FaultGrid, dims: tuple[str, ...]) -> dict[str, Array]:
        labels = {}
        if durations := fault.durations:
            what = "slip" if fault.parts[0].kind == "cycle_slip" else "fault"
            labels["duration"] = fixed("duration", durations, f"epochs that the {what} lasts")
        return labels | describe_arrays(
            RELIABILITY, (*dims, "alpha", *labels), Kind.RELIABILITY, units="m", dtype="float32"
        )

    def seconds_per_fault(self, lines: int, sizes: int) -> float:
        return _SECONDS

    def warm_up(self) -> None:
        """Nothing here is compiled."""

    def prepare(self, cell: Cell, observed: ObservationModel) -> tuple[_Prepared, Values]:
        return (observed, reliability_of(observed)), {}

    def fault_values(self, prepared: _Prepared, fault: FaultGrid, placement: Placement) -> Values:
        """Return the biases and their effects, with NaN for a duration that outlasts the model."""
        observed, reliability = prepared
        given = self.settings
        durations = fault.durations
        longest = observed.settings.epochs
        lasting = [replace(placement.parts[0], duration=min(n, longest)) for n in durations]
        C = np.transpose([signature(each, observed) for each in lasting] or placement.signatures)
        levels = [reliability.of(C, alpha, given.power) for alpha in given.alpha]
        values = {key: np.array([each[key] for each in levels]) for key in RELIABILITY}
        if not durations:
            return {key: each[:, 0] for key, each in values.items()}
        return {
            key: np.where(np.array(durations) > longest, np.nan, each)
            for key, each in values.items()
        }
