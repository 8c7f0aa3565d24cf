"""The base of the analyses of faults, which gives each fault a group and puts it on satellites."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from sweep.analyses.cells import Cell, FaultGrid, Output, Scope, in_group, stream_name
from sweep.errors import NotApplicableError
from sweep.inputs.notes import Note, as_reason
from sweep.model.design import LinearModel, ObservationModel, observe
from sweep.model.faults import Placement, placements
from sweep.results.kinds import CELL
from sweep.store.layout import Array, Result, fixed


class _SettingsWithAlpha(Protocol):
    @property
    def alpha(self) -> Sequence[float]: ...


AnySettings = TypeVar("AnySettings", bound=_SettingsWithAlpha)
Prepared = TypeVar("Prepared")
Values = dict[str, Any]

_TYPICAL_SATELLITES = 12


def stream_label(placement: Placement) -> object:
    """Return what names the random stream of a placed fault, or of a user's own matrix."""
    return [stream_name(part) for part in placement.parts] or "C"


def size_dims(dimensions: int) -> tuple[str, ...]:
    return ("size_m",) if dimensions == 1 else tuple(f"size_{i + 1}_m" for i in range(dimensions))


def size_labels(fault: FaultGrid) -> dict[str, Array]:
    names = [part.description for part in fault.parts] or ["size"] * len(fault.sizes)
    labels = zip(size_dims(len(fault.sizes)), fault.sizes, names, strict=True)
    return {dim: fixed(dim, sizes, name, "m") for dim, sizes, name in labels}


class ByFault(ABC, Generic[AnySettings, Prepared]):
    """This computation prepares each cell once, and then takes the cell's faults in turn."""

    def __init__(self, settings: AnySettings, scope: Scope) -> None:
        self.settings = settings
        self.scope = scope
        self.alpha = {"alpha": fixed("alpha", settings.alpha, "level of significance")}

    @abstractmethod
    def cell_arrays(self, dims: tuple[str, ...]) -> dict[str, Array]:
        """Describe the results that all faults share, with `dims` as their first dimensions."""

    @abstractmethod
    def fault_arrays(self, fault: FaultGrid, dims: tuple[str, ...]) -> dict[str, Array]:
        """Describe a fault's results, with `dims` as their first dimensions."""

    @abstractmethod
    def seconds_per_fault(self, lines: int, sizes: int) -> float:
        """Guess the time for one placed fault, whose grid of sizes has `lines` rows of `sizes`."""

    @abstractmethod
    def prepare(self, cell: Cell, observed: ObservationModel) -> tuple[Prepared, Values]:
        """Return what the faults share, and the values that depend on none of them, by path."""

    @abstractmethod
    def fault_values(self, prepared: Prepared, fault: FaultGrid, placement: Placement) -> Values:
        """Return what one placed fault gives, by the name of the array."""

    def conclude(self, cell: Cell, prepared: Prepared) -> tuple[Values, list[Note]]:
        """Return the values and notes that follow from all of a cell's faults together."""
        return {}, []

    @property
    def seconds_per_cell(self) -> float:
        def seconds(fault: FaultGrid) -> float:
            *others, last = map(len, fault.sizes)
            count = _TYPICAL_SATELLITES if fault.on_each_satellite else 1
            return count * self.seconds_per_fault(math.prod(others), last)

        tried = (self.scope.faults[name] for names in self.scope.models.values() for name in names)
        return sum(map(seconds, tried)) / len(self.scope.models) + 1e-3

    def outputs(self) -> dict[str, Output]:
        outputs = {"cells": self.scope.output(self.cell_arrays(CELL))}
        for name, fault in self.scope.faults.items():
            if fault.on_each_satellite:
                arrays = self.fault_arrays(fault, (*CELL, "satellite"))
                arrays["satellite"] = fixed("satellite", self.scope.satellites, "satellite")
            else:
                arrays = self.fault_arrays(fault, CELL)
                arrays["faulted_satellite"] = Array(CELL, "satellite of the fault", dtype="str")
            models = [model for model, names in self.scope.models.items() if name in names]
            outputs[name] = Output(self.alpha | arrays, models, fault.attrs)
        return outputs

    def __call__(self, cell: Cell) -> Result:
        observed = observe(cell.used, cell.model)
        prepared, values = self.prepare(cell, observed)
        notes = []
        for name in cell.faults:
            fault = self.scope.faults[name]
            try:
                placed = placements(fault.parts, observed)
                results = self._group_values(prepared, fault, placed)
            except NotApplicableError as error:
                notes.append(Note(str(error), name))
            else:
                values |= in_group(name, results)
                notes += [Note(text, name) for each in placed for text in each.notes]
        last_values, last_notes = self.conclude(cell, prepared)
        return Result(values | last_values, as_reason([*last_notes, *notes]))

    def _group_values(
        self, prepared: Prepared, fault: FaultGrid, placed: list[Placement]
    ) -> Values:
        """Return a fault's values. If it is on each satellite, those not in use get blanks."""
        results = [self.fault_values(prepared, fault, each) for each in placed]
        if not fault.on_each_satellite:
            return {**results[0], "faulted_satellite": placed[0].satellites}
        satellites = self.scope.satellites
        rows = [satellites.index(each.satellites) for each in placed]
        padded = {}
        for key, first in results[0].items():
            blank = np.array("", dtype=object) if isinstance(first, str) else np.nan
            padded[key] = np.full((len(satellites), *np.shape(first)), blank)
            padded[key][rows] = [result[key] for result in results]
        return padded


class ByFaultOfMatrices(ByFault[AnySettings, Prepared]):
    """This computation needs only A, B, C and Qyy, and so takes a user's own matrices too."""

    @abstractmethod
    def prepare_linear(self, linear: LinearModel, seed: int) -> tuple[Prepared, Values]:
        """Do as `prepare` does, given the cell's seed."""

    def prepare(self, cell: Cell, observed: ObservationModel) -> tuple[Prepared, Values]:
        return self.prepare_linear(observed.testable(), cell.seed)
