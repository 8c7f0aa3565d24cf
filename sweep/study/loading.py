"""From a study file, or a store, to a study that is ready to run."""

import hashlib
import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sweep.arrays import FloatArray, TimeArray
from sweep.engine.store import Store, is_store
from sweep.errors import InputError, naming
from sweep.inputs.checks import check_range
from sweep.inputs.shipped import find_file
from sweep.inputs.text import FilePath
from sweep.inputs.toml import read_toml, validate
from sweep.model.observations import Model
from sweep.model.signals import FREQUENCIES_MHZ, parse_signals
from sweep.sky import locations as places
from sweep.sky.kepler import BUILT_IN_TABLE
from sweep.sky.orbits import Orbits, read_orbits
from sweep.sky.satellites import SYSTEM_NAMES
from sweep.sky.time import gps_time
from sweep.sky.view import Sky
from sweep.study import schema, shorthand
from sweep.study.code import Function, folder_of, reference_to
from sweep.study.schema import Definition
from sweep.study.sizes import check_grid, parse_sizes, possible_wavelengths_m

log = logging.getLogger(__name__)

POSITIONS = "orbits/position_m"
_MOST_POSITIONS = 15_000_000
# Fixed skies have no time, but a store's grid has one.
_TIME_OF_FIXED_SKIES = "1980-01-06"


@dataclass(frozen=True, eq=False)
class Study:
    """A checked study with everything that it needs. Get one from `load_study`."""

    definition: Definition
    satellites: tuple[str, ...]
    positions_m: FloatArray | None
    """(time, satellite, 3), unless the skies are fixed."""
    inputs: tuple[dict[str, str], ...]
    """The name and SHA-256 checksum of each file that went in."""
    function: Function | None = None
    """The analysis, if it was passed from Python and cannot be imported by its name."""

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
    def from_store(cls, store: Store, positions_m: FloatArray | None = None) -> "Study":
        """The study that a store holds, with its own positions unless others are given."""
        definition = validate(Definition, store.attrs["study"], store.path)
        if positions_m is None and not definition.skies:
            positions_m = store.fixed(POSITIONS)
        satellites = tuple(store.attrs["satellites"])
        return cls(definition, satellites, positions_m, tuple(store.attrs["inputs"]))


def load_study(
    source: FilePath,
    *,
    orbits: FilePath | Sequence[FilePath] = (),
    locations: FilePath | None = None,
    times: int | None = None,
    precision: float | None = None,
    settings: Mapping[str, Any] | None = None,
    analysis: Function | None = None,
    encoding: str | None = None,
) -> Study:
    """Read and check a study, and every file that it names. No code that it names is run yet.

    Parameters
    ----------
    source
        A TOML file, the name of a shipped workflow, or a store.
    orbits, locations
        Files to use in place of the study's.
    times
        Keep only so many of the first times.
    precision
        The target standard error of the AR power.
    settings
        Other changes, by dotted key: `{"seed": 1, "model.mask_deg": 15}`.
    analysis
        A function of a `Cell`, to run in place of the study's analysis.
    """
    stored = Study.from_store(Store(source)) if is_store(Path(source)) else None
    path = Path(source) if stored else find_file(source, "workflows")
    content = _content_of(stored.definition) if stored else read_toml(path, encoding)
    content.setdefault("name", path.stem)
    shorthand.anchor_paths(content, path.parent)

    orbit_files = [orbits] if isinstance(orbits, str | PathLike) else orbits
    changes = dict(settings or {})
    if orbit_files:
        changes |= {"orbits.files": list(map(str, orbit_files)), "orbits.extrapolate": False}
    if locations is not None:
        changes["locations.file"] = str(locations)
    if precision is not None:
        changes["precision"] = precision
    if analysis is not None:
        changes |= {"analysis": reference_to(analysis), "analysis_folder": folder_of(analysis)}
    if ":" in str(changes.get("analysis", content.get("analysis"))):
        content["analysis_folder"] = str(
            (path.parent / str(content.get("analysis_folder", ""))).absolute()
        )
    with naming(source):
        for key, value in changes.items():
            shorthand.apply_setting(content, key, value)
        shorthand.anchor_paths(content, Path())
        written_out = shorthand.write_out(content)
    definition = validate(Definition, written_out, source)
    if any(key.startswith("orbits") for key in changes):
        stored = replace(stored, positions_m=None) if stored else None

    files = [] if stored else [path]
    files += map(Path, shorthand.sky_files(content))
    if definition.locations and definition.locations.file:
        files.append(Path(definition.locations.file))
    with naming(source):
        study = _resolve(definition, stored, times)
    inputs = [*(stored.inputs if stored else ()), *study.inputs, *map(_fingerprint, files)]
    _warn_of_absent_systems(study)
    passed = None if changes.get("analysis_folder") else analysis
    return replace(study, inputs=without_repeats(inputs), function=passed)


def _content_of(definition: Definition) -> dict[str, Any]:
    """As a file would have it. Whatever a file has other defaults for is written out."""
    in_full = definition.model_dump(include={"alpha", "models"})
    return definition.model_dump(exclude_defaults=True) | in_full


def as_study(study: Study | FilePath) -> Study:
    """For a command that will compute, and so says whose code it runs."""
    study = study if isinstance(study, Study) else load_study(study)
    if study.definition.names_code:
        log.info("This study runs the code %s.", study.definition.analysis)
    return study


def time_array(times: schema.Times) -> TimeArray:
    if times.at:
        return np.array(times.at, dtype="datetime64[ns]")
    step = np.timedelta64(round(times.step_minutes * 60e6), "us")
    start = np.datetime64(times.start, "us")
    gps_time(start + step * (times.count - 1))  # Refuses an end beyond the range of times.
    return (start + step * np.arange(times.count)).astype("datetime64[ns]")


def without_repeats(inputs: Sequence[dict[str, str]]) -> tuple[dict[str, str], ...]:
    return tuple({each["sha256"]: each for each in inputs}.values())


def _resolve(definition: Definition, stored: Study | None, keep_times: int | None) -> Study:
    update: dict[str, Any] = {"faults": _in_metres(definition)}
    if table := schema.SETTINGS_TABLES.get(definition.analysis):
        update[definition.analysis] = getattr(definition, definition.analysis) or table()
    if definition.locations is None:
        check_range("--times", 1 if keep_times is None else keep_times, 1, 1)
        skies = [Sky.from_rows(map(dict, rows)) for rows in definition.skies.values()]
        satellites = tuple(sorted({name for sky in skies for name in sky.satellites}))
        return Study(definition.model_copy(update=update), satellites, None, ())

    sites, times, orbits = _sites(definition.locations), definition.times, None
    if not times.at and not times.start:
        orbits = _read(definition.orbits)
        times = schema.Times.model_validate({**dict(times), "start": str(orbits.start)})
    if keep_times is not None:
        check_range("--times", keep_times, 1, len(times.at) or times.count, whole=True)
        times = times.model_copy(
            update={"at": times.at[:keep_times]} if times.at else {"count": keep_times}
        )
    moments = time_array(times)
    check_range(
        "the number of cells",
        len(sites) * len(moments) * len(definition.models),
        1,
        schema.MAX_CELLS,
    )
    resolved = definition.model_copy(
        update={**update, "times": times, "locations": schema.Locations(sites=sites)}
    )

    if stored and stored.positions_m is not None and np.isin(moments, stored.times).all():
        rows = {time: row for row, time in enumerate(stored.times)}
        positions = stored.positions_m[[rows[time] for time in moments]]
        return Study(resolved, stored.satellites, positions, ())
    orbits = orbits or _read(definition.orbits)
    kept = [
        i
        for i, name in enumerate(orbits.satellites)
        if name[0] in FREQUENCIES_MHZ and name not in definition.orbits.exclude
    ]
    if not kept:
        raise InputError("the orbits leave no satellite of GPS, Galileo, BeiDou or QZSS.")
    inputs = tuple(map(_fingerprint, [*map(Path, definition.orbits.files)] or [BUILT_IN_TABLE]))
    check_range("times × satellites", len(moments) * len(kept), 1, _MOST_POSITIONS)
    positions = np.ascontiguousarray(orbits.positions_m(moments)[:, kept])
    return Study(resolved, tuple(orbits.satellites[i] for i in kept), positions, inputs)


def _read(orbits: schema.Orbits) -> Orbits:
    return read_orbits(
        orbits.files, extrapolate=orbits.extrapolate, walker=orbits.walker, built_in=orbits.built_in
    )


def _sites(given: schema.Locations) -> list[places.Location]:
    if given.file:
        sites = places.read_locations(given.file)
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


def _in_metres(definition: Definition) -> dict[str, schema.FaultEntry]:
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


def _fingerprint(path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        return {"name": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def _warn_of_absent_systems(study: Study) -> None:
    tracked = {key for m in study.definition.models.values() for key in parse_signals(m.signals)}
    for system in sorted(tracked - {name[0] for name in study.satellites}):
        log.warning("There is no %s satellite: models run without them.", SYSTEM_NAMES[system])
