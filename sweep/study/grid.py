"""A study as the engine sees it: the layout of its store, and the work that fills it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sweep.engine.layout import BOOKKEEPING, CELL, SITE, Array, Group, Layout, choose_tile, fixed
from sweep.engine.store import Store, Values
from sweep.engine.work import Result
from sweep.sky.view import Sky, look_angles_deg
from sweep.study.cells import Analysis, Cell
from sweep.study.detection import Detection
from sweep.study.distributions import Distributions
from sweep.study.loading import Study

AZIMUTH, ELEVATION = "skies/azimuth_deg", "skies/elevation_deg"

_ANALYSES = {"detection": Detection, "distributions": Distributions}
_GPS_EPOCH = "1980-01-06"


def analysis_of(study: Study) -> Analysis:
    return _ANALYSES[study.definition.analysis](study.definition, study.satellites)


def layout_of(study: Study) -> Layout:
    analysis, site = analysis_of(study), _site_labels(study)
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
    if study.positions_m is not None:
        dims = ("time", "satellite", "axis")
        orbits = {"time": site["time"], **satellite, "axis": fixed("axis", list("xyz"), "axis")}
        orbits["position_m"] = Array(dims, "Earth-fixed position", "m", values=study.positions_m)
        groups["orbits"] = Group(orbits)
    attrs = {
        "algorithm_version": analysis.version,
        "study": study.definition.model_dump(mode="json"),
        "satellites": list(study.satellites),
        "inputs": list(study.inputs),
    }
    tile = choose_tile(groups, analysis.seconds_per_cell, study.definition.cells_per_task)
    return Layout(groups, attrs, tile)


def _site_labels(study: Study) -> dict[str, Array]:
    elapsed = (study.times - np.datetime64(_GPS_EPOCH)) // np.timedelta64(1, "us")
    labels = {
        "location": fixed("location", study.location_names, "location"),
        "time": fixed("time", elapsed, "GPS time", f"microseconds since {_GPS_EPOCH}"),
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

    def __init__(self, study: Study) -> None:
        self._study, self._analysis = study, analysis_of(study)
        self._models = [(entry.model, entry.faults) for entry in study.definition.models.values()]

    def warm_up(self) -> None:
        self._analysis.warm_up()

    def site(self, location: int, time: int) -> Mapping[str, ArrayLike]:
        study = self._study
        if study.positions_m is not None:
            azimuth, elevation = look_angles_deg(study.locations[location], study.positions_m[time])
            return {AZIMUTH: azimuth, ELEVATION: elevation}
        angles = np.full((2, len(study.satellites)), np.nan)
        for row in study.definition.skies[study.location_names[location]]:
            angles[:, study.satellites.index(row.satellite)] = row.azimuth_deg, row.elevation_deg
        return {AZIMUTH: angles[0], ELEVATION: angles[1]}

    def cell(self, site: Mapping[str, Values], model: int) -> Result:
        sky = Sky(self._study.satellites, site[AZIMUTH], site[ELEVATION])
        observed, faults = self._models[model]
        cell = Cell(sky, observed, self._study.definition.seed, faults)
        result = self._analysis(cell)
        count = sum(len(part.sky.satellites) for part in cell.used)
        return replace(result, values={**result.values, "cells/satellite_count": count})


def open_work(store: Store) -> StudyWork:
    return StudyWork(Study.from_store(store))
