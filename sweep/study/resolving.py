"""From the tables of a study to the times, sites and sizes that they stand for."""

from collections import Counter

import numpy as np

from sweep.analyses.sizes import check_grid, parse_sizes, possible_wavelengths_m
from sweep.arrays import TimeArray
from sweep.errors import InputError, naming
from sweep.inputs.checks import check_range
from sweep.sky import locations as places
from sweep.sky.time import gps_time
from sweep.study import schema, sky_tables
from sweep.study.schema import Definition


def time_array(times: sky_tables.Times) -> TimeArray:
    if times.at:
        return np.array(times.at, dtype="datetime64[ns]")
    step = np.timedelta64(round(times.step_minutes * 60e6), "us")
    start = np.datetime64(times.start, "us")
    gps_time(start + step * (times.count - 1))  # Refuses an end beyond the range of times.
    return (start + step * np.arange(times.count)).astype("datetime64[ns]")


def sites_of(given: sky_tables.Locations, encoding: str | None) -> list[places.Location]:
    if given.file:
        sites = places.read_locations(given.file, encoding or given.encoding)
    elif given.spacing_deg:
        sites = places.regular_grid(given.spacing_deg)
    elif given.equal_area:
        sites = places.equal_area_grid(given.equal_area)
    else:
        sites = given.sites or places.product_grid(given.latitudes_deg, given.longitudes_deg)
    check_range("the number of locations", len(sites), 1, sky_tables.MAX_LOCATIONS)
    name, count = Counter(site.name for site in sites).most_common(1)[0]
    if count > 1:
        raise InputError(f"the location {name!r} is a duplicate. Give each its own name.")
    return sites


def faults_in_metres(definition: Definition) -> dict[str, schema.FaultEntry]:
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
