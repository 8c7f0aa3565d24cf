"""A study as the engine sees it: the layout of its store, and the work that fills it.

The grid has the axes model, location and time, followed by the study's own axes. A *place* is the
indices of a cell along them, and a *site* is one location at one time.

A route pairs each location with a time of its own, which counts from the departure. The locations
are then the route's points, and the times are its departures.
"""

import copy
import functools
import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sweep.analyses.cells import Cell, Computation, FaultGrid, Journey, Scope, in_group
from sweep.analyses.own.computation import Custom
from sweep.arrays import FloatArray, TimeArray
from sweep.engine import work
from sweep.engine.user_code import Function, import_function
from sweep.model.actual import Actual
from sweep.model.network import served
from sweep.model.observations import Model
from sweep.model.rows import satellites_of
from sweep.orbits.time import format_time
from sweep.results.kinds import (
    CELL,
    NETWORK_BASELINE,
    NETWORK_NOISE,
    ROUTE_DISTANCE,
    ROUTE_ELAPSED,
    SITE,
)
from sweep.sky.horizon import OPEN, Horizon
from sweep.sky.route import distances_m
from sweep.sky.sky import Sky, SkyEndsError, elapsed_s
from sweep.sky.view import after, look_angles_deg
from sweep.store.algorithms import Algorithm
from sweep.store.layout import (
    WHOLE,
    Array,
    Group,
    Layout,
    Place,
    Result,
    bookkeeping,
    choose_tile,
    fixed,
)
from sweep.store.reading import TIME_UNITS, Store, Values
from sweep.study.growth import deciding_values
from sweep.study.schema import axis_labels
from sweep.study.skies import Positions, epochs_of, fixed_sky, is_moving
from sweep.study.study import Study

AZIMUTH, ELEVATION = "skies/azimuth_deg", "skies/elevation_deg"

_GPS_EPOCH = "1980-01-06"
_SITES_TRIED = 20
_JOURNEYS_KEPT = 256


class Skies:
    """This class makes the sky of each site, given the indices of its location and time.

    It keeps the last site's sky and later epochs, so that they are made once for all models.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self._names = study.location_names
        self._senders = study.definition.signals.senders
        self._is_moving = is_moving(study.definition)
        self._horizon = functools.lru_cache(maxsize=1)(self._make_horizon)
        self._sky = functools.lru_cache(maxsize=1)(self._make_sky)

    def angles_deg(self, location: int, time: int) -> tuple[FloatArray, FloatArray]:
        """Return the azimuths and elevations of all satellites, with NaN for those out of sight."""
        sky = self._sky(location, time)
        return sky.azimuth_deg, sky.elevation_deg

    def sky(
        self, location: int, time: int, azimuth_deg: FloatArray, elevation_deg: FloatArray
    ) -> Sky:
        """Return a site's sky, with the first epoch's angles as the store has them."""
        made = self._sky(location, time)
        return replace(made, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg)

    def _make_horizon(self, location: int) -> Horizon:
        return _horizon_at(self._study, self._names[location])

    def _make_sky(self, location: int, time: int) -> Sky:
        if self._study.positions is None:
            written = fixed_sky(self._study.definition, self._names[location])
            at = self._fixed(written, self._horizon(location))
            moves = written.later is not None
        else:
            at = self._from_orbits(self._study.positions, location, time)
            moves = True
        return replace(at(0.0), later=functools.cache(at) if moves and self._is_moving else None)

    def _from_orbits(
        self, positions: Positions, location: int, time: int
    ) -> Callable[[float], Sky]:
        start = self._study.times[time]
        route = self._study.definition.route
        signals = self._senders.at(positions.satellites, start)
        here = self._study.locations[location], self._horizon(location)
        study = self._study if route else None  # A sky may be pickled, so it holds no more.

        def at(elapsed_s: float) -> Sky:
            since_s = route.elapsed_s[location] + elapsed_s if route else elapsed_s
            place, horizon = here
            if study and route and (point := route.point_at(since_s)) != location:
                place = study.locations[point]
                horizon = _horizon_at(study, place.name)
            moment = after(start, [since_s])[0]
            positions_m = positions.at(moment)
            if positions_m is None and elapsed_s:
                raise SkyEndsError(f"the orbits do not cover {format_time(moment)}.")
            if positions_m is None:  # Only excluded satellites have a position then.
                positions_m = np.full((len(positions.satellites), 3), np.nan)
            return Sky(positions.satellites, *look_angles_deg(place, positions_m, horizon), signals)

        return at

    def _fixed(self, first: Sky, horizon: Horizon) -> Callable[[float], Sky]:
        satellites = self._study.satellites

        def at(elapsed_s: float) -> Sky:
            sky = (first.later(elapsed_s) if first.later else first).behind(horizon)
            angles = np.full((2, len(satellites)), np.nan)
            columns = list(map(satellites.index, sky.satellites))
            angles[:, columns] = sky.azimuth_deg, sky.elevation_deg
            own = dict(zip(sky.satellites, sky.signals, strict=False))
            signals = [own.get(name, "") for name in satellites] if own else []
            return Sky(
                satellites, angles[0], angles[1], self._senders.at(satellites, None, signals)
            )

        return at


def _horizon_at(study: Study, location: str) -> Horizon:
    table = study.definition.horizon_at(location)
    return table.shape if table else OPEN


def computation_of(
    study: Study,
    store: Store | None = None,
    timeout_s: float | None = None,
    *,
    run_code: bool = False,
) -> Computation:
    """Set up the study's analysis. With `run_code` this may import and call a user's code."""
    definition = study.definition
    if not definition.names_code:
        return definition.record.load_computation()(definition.settings, _scope(study, store))
    function = study.function or import_function(
        definition.analysis, definition.analysis_folder, run_code=run_code
    )
    return Custom(function, _scope(study), definition.axes, _trial_cells(study), store, timeout_s)


def _scope(study: Study, store: Store | None = None) -> Scope:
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
    given = study.definition
    stored = frozenset(store.arrays if store else ())
    return Scope(
        models, faults, study.satellites, bool(given.actual_keys), bool(given.route), stored
    )


def layout_of(study: Study, computation: Computation, workers: int = 1) -> Layout:
    """Return the groups and arrays of the study's store, and the tile of cells of one task."""
    site = _site_labels(study)
    satellite = {"satellite": fixed("satellite", study.satellites, "satellite")}
    on_axes = axis_labels(study.definition.axes)
    axes = (*CELL, *on_axes)
    groups = {}
    for name, output in computation.outputs().items():
        arrays = {"model": fixed("model", output.models, "observation model"), **site, **on_axes}
        if name == "cells":
            arrays |= bookkeeping(axes)
            arrays["satellite_count"] = Array(axes, "number of satellites in use", dtype="int16")
        if name == "cells" and study.network:
            arrays[NETWORK_BASELINE] = Array(axes, "baseline with the network's atmosphere", "km")
            arrays[NETWORK_NOISE] = Array(axes, "factor on the variance of undifferenced noise")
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
    # Cells that share a sky go into the same task, as far as its size allows.
    order = ("model", *on_axes, "time", "location")
    if study.definition.followed_route:  # So do those that share a journey.
        order = order[::-1]
    chosen = study.definition.cells_per_task
    tile = choose_tile(groups, order, computation.seconds_per_cell, chosen, workers)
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
    if route := study.definition.route:
        labels[ROUTE_ELAPSED] = fixed("location", route.elapsed_s, "time since the departure", "s")
        along_m = distances_m(study.locations)
        labels[ROUTE_DISTANCE] = fixed("location", along_m, "distance along the route", "m")
    return labels


class StudyWork:
    """This work builds each sky, and hands each cell to the computation of the study's analysis."""

    def __init__(self, study: Study, computation: Computation) -> None:
        self._study = study
        self._skies = Skies(study)
        self._journey = functools.lru_cache(_JOURNEYS_KEPT)(functools.partial(_journey, study))
        self.computation = computation
        own = computation if isinstance(computation, Custom) else None
        self.function = own.function if own else None
        self.algorithm = own.algorithm if own else Algorithm(computation.version)

    def __reduce__(self) -> tuple[type["StudyWork"], tuple[Study, Computation]]:
        """Pickle the work without the caches of its skies."""
        return StudyWork, (self._study, self.computation)

    def cell_name(self, place: Place) -> str:
        return _cell_name(self._study, place)

    def warm_up(self) -> None:
        self.computation.warm_up()

    def shared_values(self, place: Place) -> dict[str, Values]:
        return dict(zip((AZIMUTH, ELEVATION), self._skies.angles_deg(*place[1:3]), strict=True))

    def cell(self, site: Mapping[str, Values], place: Place) -> Result:
        study = self._study
        model, location, time, *on_axes = place
        cell = _cell(study, self._skies.sky(location, time, site[AZIMUTH], site[ELEVATION]), place)
        if route := study.definition.followed_route:
            journey = self._journey(model, time, *on_axes)
            epoch = route.epoch_of(location, cell.model.interval_s or 1)
            cell = replace(cell, _journey=journey, _epoch_of_journey=epoch)
        result = self.computation(cell)
        values: dict[str, float] = {"satellite_count": len(satellites_of(cell.used))}
        if study.network:
            stated = study.definition.errors_at(study.models[model][0], on_axes)[0]
            service = study.network._service(stated, study.locations[location])
            values |= dict(zip((NETWORK_BASELINE, NETWORK_NOISE), service, strict=True))
        return replace(result, values={**result.values, **in_group("cells", values)})


def study_work(store: Store, function: Function | None, *, run_code: bool) -> StudyWork:
    """Rebuild a store's work. Pass the user's function if it cannot be imported."""
    study = replace(Study.from_store(store), function=function)
    return StudyWork(study, computation_of(study, store, run_code=run_code))


def open_work(store: Store, function: Function | None = None) -> work.Work:
    """Open a study's work in a worker. Keep this name, as the files of queued jobs hold it."""
    return work.open_work(study_work, store, function)


def cell_at(study: Study, skies: Skies, place: Place) -> Cell:
    site = place[1:3]
    return _cell(study, skies.sky(site[0], site[1], *skies.angles_deg(*site)), place)


def _cell(study: Study, sky: Sky, place: Place) -> Cell:
    given = study.definition
    model, location, time, *on_axes = place
    assumed, actual = _errors_at(study, model, location, on_axes)
    where = when = None
    if study.locations:
        where = study.locations[location]
        when = after(study.times[time], [given.route.elapsed_s[location] if given.route else 0])[0]
    options = copy.deepcopy(given.options)
    return Cell(sky, assumed, given.seed, study.models[model][1], options, actual, where, when)


def _errors_at(
    study: Study, model: int, location: int, on_axes: Sequence[int]
) -> tuple[Model, Actual]:
    """Return a model, and how the real errors differ from it, as any network serves a location."""
    assumed, actual = study.definition.errors_at(study.models[model][0], on_axes)
    if not study.network:
        return assumed, actual
    service = study.network._service(assumed, study.locations[location])
    here = served(assumed, *service)
    if actual.changes:
        real = served(actual.model(assumed), *service)
        actual = replace(actual, changes=Actual.of(real, here).changes)
    return here, actual


def _journey(study: Study, model: int, time: int, *on_axes: int) -> Journey:
    route = study.definition.route
    first = _errors_at(study, model, 0, on_axes)[0]
    epochs = epochs_of(study.definition, first)

    def skies() -> list[Sky]:
        sky = Skies(study)._sky(0, time)
        return [each.above(first.mask_deg) for each in sky.through(epochs, first.interval_s)]

    def models() -> Iterator[Model]:
        assert route
        assert first.interval_s
        points = map(route.point_at, elapsed_s(epochs, first.interval_s))
        for point, run in itertools.groupby(points, lambda each: each if study.network else 0):
            here = replace(_errors_at(study, model, point, on_axes)[0], epochs=1)
            yield from (here for _ in run)

    return Journey(skies, models)


def _trial_cells(study: Study) -> Iterator[tuple[str, Cell]]:
    """Yield named cells from all over the grid, on which to learn what a user's function returns.

    They can be pickled, because their later skies have no cache.
    """
    shape = (len(study.location_names), len(study.times))
    skies = Skies(study)
    rng = np.random.default_rng(0)
    sites = np.linspace(0, shape[0] * shape[1] - 1, _SITES_TRIED, dtype=int)
    for index in sites if study.definition.axes else np.unique(sites):
        place = divmod(int(index), shape[1])
        sky = skies.sky(*place, *skies.angles_deg(*place))
        sky = replace(sky, later=sky.later and inspect.unwrap(sky.later))
        for model in range(len(study.models)):
            on_axes = [rng.integers(len(values)) for values in study.definition.axes.values()]
            name = _cell_name(study, (model, *place))
            yield name, _cell(study, sky, (model, *place, *map(int, on_axes)))


def _cell_name(study: Study, place: Place) -> str:
    model, location, time, *_ = place
    moment = study.times[time].astype("datetime64[s]")
    return f"({list(study.definition.models)[model]}, {study.location_names[location]}, {moment})"
