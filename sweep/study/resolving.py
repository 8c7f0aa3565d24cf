"""From the tables of a study to the sites and sizes that they stand for."""

from collections import Counter

from sweep.errors import InputError, naming
from sweep.inputs.checks import check_range
from sweep.sky import locations as places
from sweep.study import schema
from sweep.study.schema import Definition
from sweep.study.sizes import check_grid, parse_sizes, possible_wavelengths_m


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
