"""A study as the engine sees it: the layout of its store, and the work that fills it."""

import copy
import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sweep.analyses.cells import Cell, Computation, FaultGrid, Scope
from sweep.analyses.own.computation import Custom
from sweep.arrays import TimeArray
from sweep.engine.algorithms import Algorithm, algorithm_in_use
from sweep.engine.layout import (
    CELL,
    SITE,
    Array,
    Group,
    Layout,
    Place,
    Result,
    bookkeeping,
    choose_tile,
    fixed,
)
from sweep.engine.store import TIME_UNITS, Store, Values
from sweep.engine.tiling import WHOLE
from sweep.errors import SweepError
from sweep.model.rows import satellites_of
from sweep.sky.sky import Sky
from sweep.study.axes import at, axis_labels
from sweep.study.code import Function, import_function
from sweep.study.differences import deciding_values
from sweep.study.identity.versions import sources_differ
from sweep.study.skies import Skies
from sweep.study.study import Study

AZIMUTH, ELEVATION = "skies/azimuth_deg", "skies/elevation_deg"

_GPS_EPOCH = "1980-01-06"
_SITES_TRIED = 20


def computation_of(
    study: Study,
    store: Store | None = None,
    timeout_s: float | None = None,
    *,
    run_code: bool = False,
) -> Computation:
    """With `run_code`, this imports any code that the study names, and may call it."""
    definition = study.definition
    if not definition.names_code:
        return definition.record.load_computation()(definition.settings, _scope(study))
    function = study.function or import_function(
        definition.analysis, definition.analysis_folder, run_code=run_code
    )
    return Custom(function, _scope(study), definition.axes, _some_cells(study), store, timeout_s)


def _scope(study: Study) -> Scope:
    faults = {}
    for name, entry in study.definition.faults.items():
        written = [part.model_dump(exclude={"sizes"}, exclude_none=True) for part in entry.join]
        faults[name] = FaultGrid(
            name,
            tuple(part.fault for part in entry.join),
            [np.array(part.sizes or []) for part in entry.join],
            entry.join[0].durations,
            entry.join[0].probability or 0,
            {"fault": written},
        )
    models = {label: model.faults for label, model in study.definition.models.items()}
    return Scope(models, faults, study.satellites)


def layout_of(study: Study, analysis: Computation, workers: int = 1) -> Layout:
    site = _site_labels(study)
    satellite = {"satellite": fixed("satellite", study.satellites, "satellite")}
    swept = axis_labels(study.definition.axes)
    axes = (*CELL, *swept)
    groups = {}
    for name, output in analysis.outputs().items():
        arrays = {"model": fixed("model", output.models, "observation model"), **site, **swept}
        if name == "cells":
            arrays |= bookkeeping(axes)
            arrays["satellite_count"] = Array(axes, "number of satellites in use", dtype="int16")
        for key, array in output.arrays.items():
            filled = array.values is None
            arrays[key] = replace(array, dims=axes + array.dims[len(CELL) :]) if filled else array
        groups[name] = Group(arrays, output.attrs)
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
    # Cells that share a sky go together, as far as a task can take them.
    order = ("model", *swept, "time", "location")
    chosen = study.definition.cells_per_task
    tile = choose_tile(groups, order, analysis.seconds_per_cell, chosen, workers)
    if tile["model"] == len(study.models):
        tile["model"] = WHOLE
    return Layout(groups, attrs, tuple(tile[axis] for axis in axes), *deciding_values(study))


def _time_labels(times: TimeArray) -> Array:
    elapsed = (times - np.datetime64(_GPS_EPOCH)) // np.timedelta64(1, "us")
    return fixed("time", elapsed, "GPS time", TIME_UNITS + _GPS_EPOCH)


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

    def __init__(self, study: Study, analysis: Computation) -> None:
        self._study = study
        self._skies = Skies(study)
        self.analysis = analysis
        own = analysis if isinstance(analysis, Custom) else None
        self.function = own.function if own else None
        self.algorithm = own.algorithm if own else Algorithm(analysis.version)

    def __reduce__(self) -> tuple[type["StudyWork"], tuple[Study, Computation]]:
        """Without the skies' caches."""
        return StudyWork, (self._study, self.analysis)

    def cell_name(self, place: Place) -> str:
        return _cell_name(self._study, place)

    def warm_up(self) -> None:
        self.analysis.warm_up()

    def site(self, place: Place) -> dict[str, Values]:
        return dict(zip((AZIMUTH, ELEVATION), self._skies.angles_deg(*place[1:3]), strict=True))

    def cell(self, site: Mapping[str, Values], place: Place) -> Result:
        model, location, time, *swept = place
        sky = self._skies.sky(location, time, site[AZIMUTH], site[ELEVATION])
        cell = _cell(self._study, sky, model, swept)
        result = self.analysis(cell)
        count = len(satellites_of(cell.used))
        return replace(result, values={**result.values, "cells/satellite_count": count})


def open_work(store: Store, function: Function | None = None) -> StudyWork:
    """For a run. Refuses if the code has changed since the run began, as it may in a queue."""
    study = replace(Study.from_store(store), function=function)
    work = StudyWork(study, computation_of(study, store, run_code=True))
    if function is None and sources_differ(algorithm_in_use(store), work.algorithm):
        raise SweepError(f"the analysis has changed since the run on {store.path} began.")
    return work


def cell_at(study: Study, skies: Skies, place: Place) -> Cell:
    model, location, time, *swept = place
    return _cell(study, skies.sky(location, time, *skies.angles_deg(location, time)), model, swept)


def _cell(study: Study, sky: Sky, model: int, swept: Sequence[int]) -> Cell:
    given = study.definition
    observed, faults = study.models[model]
    return Cell(
        sky, at(observed, given.axes, swept), given.seed, faults, copy.deepcopy(given.options)
    )


def _some_cells(study: Study) -> Iterator[tuple[str, Cell]]:
    """With their names. They can be pickled, as their later skies have no cache."""
    shape = (len(study.location_names), len(study.times))
    skies = Skies(study)
    rng = np.random.default_rng(0)
    sites = np.linspace(0, shape[0] * shape[1] - 1, _SITES_TRIED, dtype=int)
    for index in sites if study.definition.axes else np.unique(sites):
        place = divmod(int(index), shape[1])
        sky = skies.sky(*place, *skies.angles_deg(*place))
        sky = replace(sky, later=sky.later and inspect.unwrap(sky.later))
        for model in range(len(study.models)):
            swept = [rng.integers(len(values)) for values in study.definition.axes.values()]
            name = _cell_name(study, (model, *place))
            yield name, _cell(study, sky, model, list(map(int, swept)))


def _cell_name(study: Study, place: Place) -> str:
    model, location, time, *_ = place
    moment = study.times[time].astype("datetime64[s]")
    return f"({list(study.definition.models)[model]}, {study.location_names[location]}, {moment})"
