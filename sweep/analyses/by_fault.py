"""What the analyses of faults share: a group for each fault, and its placing on satellites."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from sweep.engine.layout import CELL, Array, Result, fixed
from sweep.errors import NotApplicableError
from sweep.results.kinds import Kind
from sweep.model.design import ObservationModel, observe
from sweep.model.placements import Placement, placements
from sweep.analyses.cells import Cell, Output, content

if TYPE_CHECKING:
    from sweep.study.schema import Definition, FaultEntry

Prepared = TypeVar("Prepared")

_TYPICAL_SATELLITES = 12


def stream_label(placement: Placement) -> list[dict[str, str | float]]:
    return [content(part) for part in placement.parts]


def size_dims(dimensions: int) -> tuple[str, ...]:
    return ("size_m",) if dimensions == 1 else tuple(f"size_{i + 1}_m" for i in range(dimensions))


def size_labels(entry: "FaultEntry") -> dict[str, Array]:
    return {
        dim: fixed(dim, part.sizes, part.fault.description, "m")
        for dim, part in zip(size_dims(len(entry.join)), entry.join, strict=True)
    }


def described(
    long_names: Mapping[str, str], dims: tuple[str, ...], kind: Kind | None = None, **options: Any
) -> dict[str, Array]:
    """Arrays of one shape and kind. One with a `_se` beside it names that as its standard error."""
    arrays = {}
    for name, long_name in long_names.items():
        attrs = kind.attrs if kind and not name.endswith("_se") else {}
        if f"{name}_se" in long_names:
            attrs["standard_error"] = f"{name}_se"
        arrays[name] = Array(dims, long_name, attrs=attrs, **options)
    return arrays


class ByFault(ABC, Generic[Prepared]):
    """An analysis that prepares each cell once, and then takes its faults in turn."""

    def __init__(self, definition: "Definition", satellites: Sequence[str]) -> None:
        self.definition, self._satellites = definition, list(satellites)
        entries = definition.faults.items()
        self._parts = {name: [part.fault for part in entry.join] for name, entry in entries}
        self.sizes = {
            name: [np.array(p.sizes or []) for p in entry.join] for name, entry in entries
        }
        self.alpha = {"alpha": fixed("alpha", definition.alpha, "level of significance")}

    @abstractmethod
    def cell_arrays(self) -> dict[str, Array]:
        """What goes into the group `cells`."""

    @abstractmethod
    def fault_arrays(self, entry: "FaultEntry", dims: tuple[str, ...]) -> dict[str, Array]:
        """What goes into a fault's group, with `dims` as the first dimensions of its results."""

    @abstractmethod
    def seconds_per_fault(self, lines: int, sizes: int) -> float:
        """A guess for one placed fault whose grid has so many lines of so many sizes."""

    @abstractmethod
    def prepare(self, cell: Cell, observed: ObservationModel) -> tuple[Prepared, dict[str, Any]]:
        """What the faults share, and the values that depend on none of them, by array path."""

    @abstractmethod
    def fault_values(
        self, cell: Cell, prepared: Prepared, name: str, placement: Placement
    ) -> dict[str, Any]:
        """What one placed fault gives, by array name."""

    def conclude(self, cell: Cell, prepared: Prepared) -> Result:
        """What follows from all of a cell's faults together. Its note comes before theirs."""
        return Result({})

    @property
    def seconds_per_cell(self) -> float:
        def seconds(name: str) -> float:
            *others, last = map(len, self.sizes[name])
            turns = _TYPICAL_SATELLITES if self._parts[name][0].on_each_satellite else 1
            return turns * self.seconds_per_fault(math.prod(others), last)

        models = self.definition.models.values()
        return sum(seconds(name) for model in models for name in model.faults) / len(models) + 1e-3

    def outputs(self) -> dict[str, Output]:
        outputs = {"cells": Output(self.cell_arrays(), list(self.definition.models))}
        for name, entry in self.definition.faults.items():
            if self._parts[name][0].on_each_satellite:
                arrays = self.fault_arrays(entry, (*CELL, "satellite"))
                arrays["satellite"] = fixed("satellite", self._satellites, "satellite")
            else:
                arrays = self.fault_arrays(entry, CELL)
                arrays["faulted_satellite"] = Array(CELL, "satellite of the fault", dtype="str")
            parts = [part.model_dump(exclude={"sizes"}, exclude_none=True) for part in entry.join]
            outputs[name] = Output(
                self.alpha | arrays, self.definition.models_with(name), {"fault": parts}
            )
        return outputs

    def __call__(self, cell: Cell) -> Result:
        observed = observe(cell.used, cell.model)
        prepared, values = self.prepare(cell, observed)
        notes = []
        for name in cell.faults:
            try:
                placed = placements(self._parts[name], observed)
                results = self._group_values(cell, prepared, name, placed)
            except NotApplicableError as error:
                notes.append(f"{name}: {error}")
            else:
                values |= {f"{name}/{key}": value for key, value in results.items()}
                notes += [f"{name}: {note}" for each in placed for note in each.notes]
        last = self.conclude(cell, prepared)
        return Result(
            {**values, **last.values}, " ".join(dict.fromkeys([last.note, *notes])).strip()
        )

    def _group_values(
        self, cell: Cell, prepared: Prepared, name: str, placed: list[Placement]
    ) -> dict[str, Any]:
        results = [self.fault_values(cell, prepared, name, each) for each in placed]
        if not self._parts[name][0].on_each_satellite:
            return {**results[0], "faulted_satellite": placed[0].satellites}
        rows = [self._satellites.index(each.satellites) for each in placed]
        padded = {}
        for key, first in results[0].items():
            blank = np.array("", dtype=object) if isinstance(first, str) else np.nan
            padded[key] = np.full((len(self._satellites), *np.shape(first)), blank)
            padded[key][rows] = [result[key] for result in results]
        return padded
