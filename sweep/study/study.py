"""A study that is ready to run, and the times, sites and sizes that its tables stand for."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweep.analyses.sizes import check_grid, parse_sizes, possible_wavelengths_m
from sweep.arrays import FloatArray, TimeArray
from sweep.engine.user_code import Function
from sweep.errors import InputError, naming
from sweep.inputs.checks import check_range
from sweep.inputs.toml import validate
from sweep.model.network import Network
from sweep.model.observations import Model
from sweep.orbits.time import GPS_EPOCH, gps_time
from sweep.sky import locations as places
from sweep.store.reading import Store
from sweep.study import schema
from sweep.study.schema import Definition
from sweep.study.skies import Positions, is_moving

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
    """This is None if the skies are fixed."""
    inputs: tuple[dict[str, str], ...]
    """Each file that was read has its name, its SHA-256 checksum and any notes here."""
    function: Function | None = None
    """This is the analysis, if it was passed from Python and cannot be imported by its name."""
    written: Mapping[str, Any] = field(default_factory=dict)
    """This is the study as a file would hold it, with its short forms."""
    store: str | None = None
    """This is the path of the store that the study was loaded from, if any."""

    @property
    def positions_m(self) -> FloatArray | None:
        """The positions have the shape (time, satellite, 3). Fixed skies have none."""
        return self.positions.on(self.times, self.satellites).values_m if self.positions else None

    @property
    def locations(self) -> list[places.Location]:
        return self.definition.locations.sites if self.definition.locations else []

    @property
    def location_names(self) -> list[str]:
        return list(self.definition.skies) or [location.name for location in self.locations]

    @cached_property
    def network(self) -> Network | None:
        return self.definition.network.shape if self.definition.network else None

    @cached_property
    def times(self) -> TimeArray:
        if self.definition.skies:
            return np.array([gps_time(_TIME_OF_FIXED_SKIES)])
        return time_array(self.definition.times)

    @cached_property
    def models(self) -> list[tuple[Model, tuple[str, ...]]]:
        """Each model comes with the names of its faults."""
        return [(entry.model, entry.faults) for entry in self.definition.models.values()]

    @classmethod
    def from_store(cls, store: Store, with_positions: bool = True) -> "Study":
        """Return the study that a store holds."""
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


def unique_inputs(inputs: Sequence[dict[str, str]]) -> tuple[dict[str, str], ...]:
    """Return one entry for each checksum, with the notes of all the entries that have it."""
    merged: dict[str, dict[str, str]] = {}
    for entry in inputs:
        both = (merged.get(entry["sha256"], {}), entry)
        notes = dict.fromkeys(line for each in both for line in each.get("notes", "").splitlines())
        merged[entry["sha256"]] = entry | ({"notes": "\n".join(notes)} if notes else {})
    return tuple(merged.values())


def time_array(times: schema.Times) -> TimeArray:
    if times.at:
        return np.array(times.at, dtype="datetime64[ns]")
    step = np.timedelta64(round(times.step_minutes * 60e6), "us")
    start = np.datetime64(times.start, "us")
    gps_time(start + step * (times.count - 1))  # This refuses an end that is out of range.
    return (start + step * np.arange(times.count)).astype("datetime64[ns]")


def sites_of(given: schema.Locations, encoding: str | None) -> list[places.Location]:
    """Return the locations of `[locations]`, whichever way it gives them."""
    if given.file:
        sites = places.read_locations(given.file, encoding or given.encoding)
    elif given.spacing_deg:
        sites = places.regular_grid(given.spacing_deg)
    elif given.equal_area:
        sites = places.equal_area_grid(given.equal_area)
    else:
        sites = given.sites or places.product_grid(given.latitudes_deg, given.longitudes_deg)
    check_range("the number of locations", len(sites), 1, schema.MAX_LOCATIONS)
    name, count = Counter(site.name for site in sites).most_common(1)[0]
    if count > 1:
        raise InputError(f"the location {name!r} is a duplicate. Give each its own name.")
    return sites


def faults_in_metres(definition: Definition) -> dict[str, schema.FaultEntry]:
    """Return the study's faults, with the sizes of each as a list in metres."""
    faults = {}
    for name, entry in definition.faults.items():
        models = definition.variants(definition.models_with(name))
        parts = []
        with naming(f"faults.{name}"):
            for part in entry.join:
                wavelengths = possible_wavelengths_m(part.fault, models)
                sizes = None if part.sizes is None else parse_sizes(part.sizes, wavelengths)
                parts.append(
                    part.model_copy(update={"sizes": sizes, "satellite": part.fault.satellite})
                )
            check_grid([part.sizes for part in parts if part.sizes])
        faults[name] = schema.FaultEntry(join=parts)
    return faults
