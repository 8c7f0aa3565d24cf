"""A cell, and what an analysis of cells must offer."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Protocol

from sweep.engine.layout import Array
from sweep.engine.work import Result
from sweep.model.design import Constellation, constellations
from sweep.model.observations import Model
from sweep.sky.view import Sky
from sweep.streams import derive_seed


@dataclass(frozen=True, eq=False)
class Cell:
    """One sky under one model."""

    sky: Sky
    model: Model
    study_seed: int
    faults: tuple[str, ...] = ()
    """The names of the study's faults that this model is tried with."""

    @cached_property
    def used(self) -> list[Constellation]:
        return constellations(self.sky, self.model)

    @property
    def seed(self) -> int:
        """Follows from the satellites in use and the model, not from names or a place in a grid.

        Fields at their default do not count, so that a field added later changes no stream.
        """
        model = {
            field.name: value if isinstance(value, str) else float(value)
            for field in fields(Model)
            if (value := getattr(self.model, field.name)) != field.default
            if field.name != "mask_deg"
        }
        skies = [part.sky for part in self.used]
        directions = [
            (s.satellites, s.azimuth_deg.tolist(), s.elevation_deg.tolist()) for s in skies
        ]
        return derive_seed(self.study_seed, model, directions)


@dataclass(frozen=True, eq=False)
class Output:
    """What an analysis adds to one group. Its arrays' dimensions start with `CELL`."""

    arrays: Mapping[str, Array]
    models: list[str]
    attrs: Mapping[str, object]


class Analysis(Protocol):
    """A pure function from a cell to labelled arrays."""

    @property
    def version(self) -> int:
        """Raised by any change that alters the numbers, so that no store mixes two versions."""

    @property
    def seconds_per_cell(self) -> float:
        """A rough guess from the settings alone, to size the tasks."""

    def outputs(self) -> Mapping[str, Output]:
        """By group. The group `cells` has every model."""

    def warm_up(self) -> None: ...

    def __call__(self, cell: Cell) -> Result: ...
