"""From the tables of a study to the positions, sites and sizes that they stand for."""

from collections import Counter

import numpy as np

from sweep.arrays import FloatArray, TimeArray
from sweep.errors import InputError, naming
from sweep.inputs.checks import check_range
from sweep.sky import locations as places
from sweep.sky.coverage import note_gaps, note_idle_exclusions
from sweep.sky.orbits import Orbits, read_orbits
from sweep.sky.signals import FREQUENCIES_MHZ, parse_signals
from sweep.study import schema
from sweep.study.schema import Definition
from sweep.study.sizes import check_grid, parse_sizes, possible_wavelengths_m

_MOST_POSITIONS = 15_000_000


def kept_positions(
    orbits: Orbits, definition: Definition, times: TimeArray, sites: list[places.Location]
) -> tuple[tuple[str, ...], FloatArray]:
    """The satellites that the study keeps, and where they are. Any that it lacks are noted."""
    excluded = definition.orbits.exclude
    kept = [
        i
        for i, name in enumerate(orbits.satellites)
        if name[0] in FREQUENCIES_MHZ and name not in excluded
    ]
    if not kept:
        raise InputError("the orbits leave no satellite of GPS, Galileo, BeiDou or QZSS.")
    check_range("times × satellites", len(times) * len(kept), 1, _MOST_POSITIONS)
    positions = orbits.positions_m(times)
    mask_deg = min(model.mask_deg for model in definition.models.values())
    note_idle_exclusions(orbits, excluded)
    note_gaps(orbits, times, positions, sites, mask_deg, tracked_systems(definition), excluded)
    return tuple(orbits.satellites[i] for i in kept), np.ascontiguousarray(positions[:, kept])


def orbits_of(orbits: schema.Orbits) -> Orbits:
    return read_orbits(
        orbits.files, extrapolate=orbits.extrapolate, walker=orbits.walker, built_in=orbits.built_in
    )


def sites_of(given: schema.Locations, encoding: str | None) -> list[places.Location]:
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
    faults = {}
    for name, entry in definition.faults.items():
        models = [definition.models[label] for label in definition.models_with(name)]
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


def tracked_systems(definition: Definition) -> set[str]:
    return {key for model in definition.models.values() for key in parse_signals(model.signals)}
