"""A study as the engine sees it: the layout of its store, and the work that fills it."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sweep.arrays import TimeArray
from sweep.engine.algorithms import Algorithm, algorithm_in_use
from sweep.engine.layout import (
    BOOKKEEPING,
    CELL,
    SITE,
    Array,
    Group,
    Layout,
    Result,
    choose_tile,
    fixed,
)
from sweep.engine.store import Store, Values
from sweep.errors import SweepError
from sweep.model.rows import satellites_of
from sweep.sky.sky import Sky
from sweep.study.analyses.custom import Custom
from sweep.study.analyses.detection import Detection
from sweep.study.analyses.distributions import Distributions
from sweep.study.analyses.positioning import Positioning
from sweep.study.analyses.reliability import ReliabilityAnalysis
from sweep.study.analyses.rtk_simulation import RtkSimulation
from sweep.study.analyses.significance import Significance
from sweep.study.cells import Analysis, Cell
from sweep.study.code import Function, import_function
from sweep.study.identity.versions import changes, sources_differ
from sweep.study.loading import Study
from sweep.study.schema import Definition
from sweep.study.skies import Skies

AZIMUTH, ELEVATION = "skies/azimuth_deg", "skies/elevation_deg"

ANALYSES: dict[str, Callable[[Definition, Sequence[str]], Analysis]] = {
    "detection": Detection,
    "distributions": Distributions,
    "significance": Significance,
    "reliability": ReliabilityAnalysis,
    "positioning": Positioning,
    "rtk_simulation": RtkSimulation,
}
_GPS_EPOCH = "1980-01-06"
_SITES_TRIED = 20


def analysis_of(study: Study, store: Store | None = None) -> Analysis:
    """If the study names code, this imports it and, unless its store is given, calls it."""
    definition = study.definition
    if not definition.names_code:
        return ANALYSES[definition.analysis](definition, study.satellites)
    function = study.function or import_function(definition.analysis, definition.analysis_folder)
    return Custom(function, list(definition.models), _some_cells(study), store)


def algorithm_of(analysis: Analysis) -> Algorithm:
    return analysis.algorithm if isinstance(analysis, Custom) else Algorithm(analysis.version)


def code_changes(store: Store, analysis: Analysis) -> list[str]:
    """How the analysis differs from the one that the store is being filled with."""
    function = analysis.function if isinstance(analysis, Custom) else None
    return changes(algorithm_in_use(store), algorithm_of(analysis), function)


def layout_of(study: Study, analysis: Analysis) -> Layout:
    site = _site_labels(study)
    satellite = {"satellite": fixed("satellite", study.satellites, "satellite")}
    groups = {}
    for name, output in analysis.outputs().items():
        arrays = {"model": fixed("model", output.models, "observation model"), **site}
        if name == "cells":
            arrays |= BOOKKEEPING
            arrays["satellite_count"] = Array(CELL, "number of satellites in use", dtype="int16")
        groups[name] = Group(arrays | dict(output.arrays), output.attrs)
    angles = {
        f"{angle}_deg": Array((*SITE, "satellite"), f"{angle}, NaN below the horizon", "degree")
        for angle in ("azimuth", "elevation")
    }
    groups["skies"] = Group(site | satellite | angles)
    if positions := study.positions:
        dims = ("time", "satellite", "axis")
        axis = fixed("axis", list("xyz"), "axis")
        orbits = {"time": _time_labels(positions.moments), **satellite, "axis": axis}
        orbits["position_m"] = Array(dims, "Earth-fixed position", "m", values=positions.values_m)
        groups["orbits"] = Group(orbits)
    attrs = {
        "study": study.definition.model_dump(mode="json"),
        "satellites": list(study.satellites),
        "inputs": list(study.inputs),
    }
    tile = choose_tile(groups, analysis.seconds_per_cell, study.definition.cells_per_task)
    return Layout(groups, attrs, tile)


def _time_labels(times: TimeArray) -> Array:
    elapsed = (times - np.datetime64(_GPS_EPOCH)) // np.timedelta64(1, "us")
    return fixed("time", elapsed, "GPS time", f"microseconds since {_GPS_EPOCH}")


def _site_labels(study: Study) -> dict[str, Array]:
    labels = {
        "location": fixed("location", study.location_names, "location"),
        "time": _time_labels(study.times),
    }
    for name, long_name, units in (
        ("latitude_deg", "geodetic latitude", "degrees_north"),
        ("longitude_deg", "longitude", "degrees_east"),
        ("height_m", "height above the WGS 84 ellipsoid", "m"),
    ):
        if values := [float(getattr(location, name)) for location in study.locations]:
            labels[name] = fixed("location", values, long_name, units)
    return labels


class StudyWork:
    """Builds each sky from the orbits, and hands each cell to the study's analysis."""

    def __init__(self, study: Study, analysis: Analysis) -> None:
        self._study = study
        self._skies = Skies(study)
        self.analysis = analysis

    def warm_up(self) -> None:
        self.analysis.warm_up()

    def site(self, location: int, time: int) -> dict[str, Values]:
        return dict(zip((AZIMUTH, ELEVATION), self._skies.angles_deg(location, time), strict=True))

    def cell(self, site: Mapping[str, Values], model: int, location: int, time: int) -> Result:
        sky = self._skies.sky(location, time, site[AZIMUTH], site[ELEVATION])
        cell = _cell(self._study, sky, model)
        result = self.analysis(cell)
        count = len(satellites_of(cell.used))
        return replace(result, values={**result.values, "cells/satellite_count": count})


def open_work(store: Store, function: Function | None = None) -> StudyWork:
    """For a run. Refuses if the code has changed since the run began, as it may in a queue."""
    study = replace(Study.from_store(store), function=function)
    analysis = analysis_of(study, store)
    if function is None and sources_differ(algorithm_in_use(store), algorithm_of(analysis)):
        raise SweepError(f"the analysis has changed since the run on {store.path} began.")
    return StudyWork(study, analysis)


def _cell(study: Study, sky: Sky, model: int) -> Cell:
    given = study.definition
    observed, faults = study.models[model]
    return Cell(sky, observed, given.seed, faults, copy.deepcopy(given.options))


def _some_cells(study: Study) -> Iterator[Cell]:
    shape = (len(study.location_names), len(study.times))
    skies = Skies(study)
    for index in np.unique(np.linspace(0, shape[0] * shape[1] - 1, _SITES_TRIED, dtype=int)):
        place = divmod(int(index), shape[1])
        sky = skies.sky(*place, *skies.angles_deg(*place))
        yield from (_cell(study, sky, model) for model in range(len(study.models)))
