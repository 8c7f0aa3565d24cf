"""A study that is ready to run, and how a store holds one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweep.arrays import FloatArray, TimeArray
from sweep.engine.store import Store
from sweep.errors import InputError
from sweep.inputs.toml import validate
from sweep.model.observations import Model
from sweep.sky import locations as places
from sweep.sky.time import GPS_EPOCH, gps_time
from sweep.study.code import Function
from sweep.study.positions import (
    Positions,
    is_moving,
)
from sweep.study.resolving import time_array
from sweep.study.schema import Definition

POSITIONS = "orbits/position_m"
MOMENTS = "orbits/time"
# Fixed skies have no time, but a store's grid has one.
_TIME_OF_FIXED_SKIES = "1980-01-06"


@dataclass(frozen=True, eq=False)
class Study:
    """A checked study with everything that it needs. Get one from `load_study`."""

    definition: Definition
    satellites: tuple[str, ...]
    positions: Positions | None
    """Unless the skies are fixed."""
    inputs: tuple[dict[str, str], ...]
    """The name and SHA-256 checksum of each file that went in, and any notes on it."""
    function: Function | None = None
    """The analysis, if it was passed from Python and cannot be imported by its name."""
    written: Mapping[str, Any] = field(default_factory=dict)
    """As a file would hold it, short forms and all."""
    store: str | None = None
    """The store from which it was loaded, if any."""

    @property
    def positions_m(self) -> FloatArray | None:
        """(time, satellite, 3), unless the skies are fixed."""
        return self.positions.on(self.times, self.satellites).values_m if self.positions else None

    @property
    def locations(self) -> list[places.Location]:
        return self.definition.locations.sites if self.definition.locations else []

    @property
    def location_names(self) -> list[str]:
        return list(self.definition.skies) or [location.name for location in self.locations]

    @cached_property
    def times(self) -> TimeArray:
        if self.definition.skies:
            return np.array([gps_time(_TIME_OF_FIXED_SKIES)])
        return time_array(self.definition.times)

    @cached_property
    def models(self) -> list[tuple[Model, tuple[str, ...]]]:
        """Each with the names of its faults."""
        return [(entry.model, entry.faults) for entry in self.definition.models.values()]

    @classmethod
    def from_store(cls, store: Store, with_positions: bool = True) -> "Study":
        """The study that a store holds."""
        if "study" not in store.attrs:
            raise InputError(f"{store.path} was made by map_grid, and holds no study.")
        definition = validate(Definition, store.attrs["study"], store.path)
        study = cls(
            definition, tuple(store.attrs["satellites"]), None, tuple(store.attrs["inputs"])
        )
        if definition.skies or not with_positions:
            return study
        moments = stored_moments(store) if is_moving(definition) else study.times
        return replace(
            study, positions=Positions(study.satellites, moments, store.fixed(POSITIONS))
        )


def stored_moments(store: Store) -> TimeArray:
    return np.asarray(GPS_EPOCH + store.fixed(MOMENTS).astype("timedelta64[us]"))


def without_repeats(inputs: Sequence[dict[str, str]]) -> tuple[dict[str, str], ...]:
    """One entry for each content, with the notes of all."""
    merged: dict[str, dict[str, str]] = {}
    for entry in inputs:
        both = (merged.get(entry["sha256"], {}), entry)
        notes = dict.fromkeys(line for each in both for line in each.get("notes", "").splitlines())
        merged[entry["sha256"]] = entry | ({"notes": "\n".join(notes)} if notes else {})
    return tuple(merged.values())
