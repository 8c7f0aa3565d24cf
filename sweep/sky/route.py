"""A route is read from a file of times and places, with what obstructs the sky at each."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymap3d

from sweep.arrays import FloatArray
from sweep.errors import InputError, naming
from sweep.inputs.checks import check_range
from sweep.inputs.headings import DEGREES, METRES, Column
from sweep.inputs.notes import note_on
from sweep.inputs.tables import Row, read_rows
from sweep.inputs.text import FilePath
from sweep.orbits.time import gps_time
from sweep.sky.horizon import Horizon, Street, skyline
from sweep.sky.locations import POSITION_COLUMNS, Location

_COLUMNS = {
    "time": Column(("time", "gpstime", "gpst", "datetime", "timestamp", "epoch")),
    **POSITION_COLUMNS,
    "heading_deg": Column(("heading", "course", "bearing"), DEGREES, required=False),
    "mask_deg": Column(("mask", "elevationmask", "obstruction"), DEGREES, required=False),
    "street_width_m": Column(("streetwidth",), METRES, required=False),
    "street_height_m": Column(("streetheight", "wallheight"), METRES, required=False),
}
_FASTEST_USUAL_M_PER_S = 400.0


class RoutePoint(NamedTuple):
    time: np.datetime64
    location: Location
    horizon: Horizon | None
    """This is None if the file gives no obstruction here."""


def read_route(path: FilePath, encoding: str | None = None) -> list[RoutePoint]:
    """Return the points of a CSV file with `time,latitude_deg,longitude_deg` and optional others.

    A street runs along the row's `heading_deg`, or else along the way to the next other place.
    """
    rows = read_rows(path, _COLUMNS, encoding)
    if len(rows) < 2:
        raise InputError(f"{path}: a route needs two points or more.")
    times: list[np.datetime64] = []
    places = []
    for number, row in enumerate(rows, start=1):
        position = row.number("latitude_deg"), row.number("longitude_deg")
        height_m = _optional(row, "height_m") or 0.0
        with naming(row.place):
            times.append(gps_time(row.cells["time"]))
            places.append(Location(*position, height_m, f"point {number}"))
        if number > 1 and times[-1] <= times[-2]:
            raise row.error(
                f"the time {row.cells['time']} is not after {rows[number - 2].cells['time']} of "
                "the row before. A route's times must rise."
            )
    horizons = list(map(_obstruction, rows, _headings_deg(places)))
    if not any(isinstance(each, Street) for each in horizons) and _given(rows, "heading_deg"):
        note_on(
            path, "heading_deg has no effect: it gives a street's direction, and there is none."
        )
    if 0 < _given(rows, "height_m") < len(rows):
        note_on(path, "the height is empty in some rows, and is taken as 0 there.")
    speeds = np.diff(distances_m(places)) / (np.diff(np.array(times)) / np.timedelta64(1, "s"))
    if speeds.max() > _FASTEST_USUAL_M_PER_S:
        fastest = int(speeds.argmax())
        note_on(path, f"the speed after {places[fastest].name} is {speeds[fastest]:,.0f} m/s.")
    return list(map(RoutePoint, times, places, horizons))


def distances_m(places: Sequence[Location]) -> FloatArray:
    """Return how far each place is from the first, in straight steps from one to the next."""
    geodetic = np.array([(each.latitude_deg, each.longitude_deg, each.height_m) for each in places])
    steps_m = np.linalg.norm(np.diff(pymap3d.geodetic2ecef(*geodetic.T)), axis=0)
    return np.asarray(np.append(0, np.cumsum(steps_m)).round(3))


def _given(rows: Sequence[Row], column: str) -> int:
    return sum(bool(row.cells[column]) for row in rows)


def _optional(row: Row, column: str) -> float | None:
    return row.number(column) if row.cells[column] else None


def _headings_deg(places: Sequence[Location]) -> list[float | None]:
    """Return the direction of travel at each place. It is None if the route never moves."""
    headings: list[float | None] = []
    for here, there in itertools.pairwise(places):
        east, north, _ = pymap3d.geodetic2enu(
            there.latitude_deg, there.longitude_deg, 0, here.latitude_deg, here.longitude_deg, 0
        )
        moves = math.hypot(east, north) > 1e-3
        headings.append(round(math.degrees(math.atan2(east, north)) % 360, 3) if moves else None)
    coming = next((each for each in reversed(headings) if each is not None), None)
    headings.append(coming)
    for i in reversed(range(len(headings))):
        headings[i] = coming = coming if headings[i] is None else headings[i]
    return headings


def _obstruction(row: Row, travel_deg: float | None) -> Horizon | None:
    mask_deg, width_m, height_m, heading_deg = (
        _optional(row, name)
        for name in ("mask_deg", "street_width_m", "street_height_m", "heading_deg")
    )
    with naming(row.place):
        if (width_m and height_m is None) or (height_m and not width_m):
            raise InputError("a street needs both street_width_m and street_height_m.")
        if width_m and height_m:
            direction_deg = travel_deg if heading_deg is None else heading_deg
            if mask_deg:
                raise InputError("give either mask_deg or a street in one row.")
            if direction_deg is None:
                raise InputError("the route never moves, so a street needs heading_deg.")
            return Street(width_m, height_m, direction_deg)
        if mask_deg is None:
            return None
        check_range("mask_deg", mask_deg, 0, 90)
        return skyline([(0.0, mask_deg)])
