"""A surveyed horizon, or the walls of a street, hide the low sky."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from sweep.arrays import BoolArray, FloatArray
from sweep.errors import InputError, naming
from sweep.inputs.arguments import check_fields, check_holds
from sweep.inputs.checks import check_range
from sweep.inputs.headings import DEGREES, Column
from sweep.inputs.notes import Note, fields_without_effect, in_radians, listed, note_on
from sweep.inputs.tables import Row, read_rows
from sweep.inputs.text import FilePath

if TYPE_CHECKING:
    import pandas as pd

# Angles are rounded, so that a sky is the same when printed and read back, and on another CPU.
ANGLE_DECIMALS = 6

_COLUMNS = {
    "azimuth_deg": Column(("azimuth", "az", "azi"), DEGREES, fallbacks=("bearing",)),
    "elevation_deg": Column(
        ("elevation", "el", "elev"),
        DEGREES,
        fallbacks=(
            "horizon",
            "mask",
            "elevationmask",
            "elmask",
            "horizonelevation",
            "altitude",
            "alt",
        ),
    ),
}
_STATION = re.compile(r"station|site|location|receiver|antenna|marker", re.IGNORECASE)
_BESIDE_DEG = 1e-9

Point = tuple[float, float]
"""A point is an azimuth and an elevation, in degrees."""


@dataclass(frozen=True)
class Street:
    """A street canyon: straight, without end, and between two walls of one height.

    A wall at the distance d hides what is below tan E = height |sin(A − direction)| / d.
    Nothing is reflected.

    Parameters
    ----------
    width_m
        The walls are this far apart.
    height_m
        The walls rise this far above the antenna.
    direction_deg
        The street runs along this azimuth: 0 for north to south, 90 for east to west.
    offset_m
        The antenna is this far to the right of the middle, when one faces `direction_deg`.

    Examples
    --------
    >>> import sweep
    >>> place, time = sweep.Location(52, 4.4), "2023-02-19T04:00"
    >>> in_street = sweep.sky_at(place, time, horizon=sweep.Street(20, 15, 90))
    >>> print(len(in_street), "of", len(sweep.sky_at(place, time)))
    8 of 17
    """

    width_m: float
    height_m: float
    direction_deg: float = 0.0
    offset_m: float = 0.0

    def __post_init__(self) -> None:
        check_fields(self)
        check_range("width_m", self.width_m, 0.1, 1e5)
        check_range("height_m", self.height_m, 0, 1e4)
        check_range("direction_deg", self.direction_deg, -180, 360)
        if not abs(self.offset_m) < self.width_m / 2:
            raise InputError(
                f"offset_m is {self.offset_m:g}, but counts from the middle of the street, and the "
                f"walls are {self.width_m / 2:g} m from there."
            )

    def _warnings(self) -> list[Note]:
        warnings = in_radians("direction_deg", self.direction_deg, 3.2)
        if not self.height_m:
            warnings += fields_without_effect(
                "while height_m is 0", self, "direction_deg", "offset_m"
            )
        return warnings

    def _elevation_deg(self, azimuth_deg: FloatArray) -> FloatArray:
        rightward = np.sin(np.radians(azimuth_deg - self.direction_deg))
        distance_m = self.width_m / 2 - np.sign(rightward) * self.offset_m
        return np.asarray(np.degrees(np.arctan(self.height_m * np.abs(rightward) / distance_m)))


@dataclass(frozen=True)
class Skyline:
    """A skyline's elevation is periodic in azimuth and linear between points. See `skyline`."""

    points: tuple[Point, ...]
    """They are sorted by azimuth, from 0 to under 360. Two at one azimuth are a step."""

    def _elevation_deg(self, azimuth_deg: FloatArray) -> FloatArray:
        """Return the horizon's elevations. At a step, the higher side counts."""
        start_deg, first_deg = self.points[0]
        azimuths, elevations = zip(*self.points, (start_deg + 360, first_deg), strict=True)
        sides = np.add.outer([-_BESIDE_DEG, _BESIDE_DEG], azimuth_deg)
        turned = start_deg + (sides - start_deg) % 360
        return np.asarray(np.interp(turned, azimuths, elevations).max(axis=0))


Horizon = Street | Skyline
HorizonLike: TypeAlias = "FilePath | pd.DataFrame | Street"
OPEN = Skyline(((0.0, 0.0),))


def hidden(horizon: Horizon, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> BoolArray:
    """Mark the directions below the horizon. As with a mask, one that is on it is seen."""
    if horizon is OPEN:
        return np.zeros(elevation_deg.shape, dtype=bool)
    return np.asarray(elevation_deg < horizon._elevation_deg(azimuth_deg).round(ANGLE_DECIMALS))


def horizon_of(given: "HorizonLike | None", encoding: str | None = None) -> Horizon:
    if given is None or isinstance(given, Street):
        return given or OPEN
    if isinstance(given, str | PathLike):
        return skyline(read_horizon(given, encoding))
    check_holds(given, _COLUMNS, "a horizon of azimuth_deg and elevation_deg")
    try:
        points = [(float(a), float(e)) for a, e in given[list(_COLUMNS)].to_numpy()]
    except (TypeError, ValueError):
        raise InputError("the horizon must have one number for each angle.") from None
    with naming("horizon"):
        found = skyline(points)
    note_radians("horizon", points)
    return found


def read_horizon(path: FilePath, encoding: str | None = None) -> list[Point]:
    """Return the checked points of a CSV file with `azimuth_deg,elevation_deg`, in its order."""
    points = []
    rows = read_rows(path, _COLUMNS, encoding)
    for row in rows:
        point = (row.number("azimuth_deg"), row.number("elevation_deg"))
        with naming(row.place):
            _check_point(*point)
        points.append(point)
    with naming(path):
        _check_one_horizon(rows, [azimuth for azimuth, _ in points])
        skyline(points)
    note_radians(path, points)
    runs = np.split(np.array(points)[:, 0], np.flatnonzero(np.diff(np.array(points)[:, 0]) < 0) + 1)
    if runs[1:] and all(len(run) > 3 and _goes_round(run) for run in runs):
        note_on(path, f"the azimuths go round {len(runs)} times. All are taken as one horizon.")
    return points


def _check_one_horizon(rows: Sequence[Row], azimuths_deg: Sequence[float]) -> None:
    """Refuse a file in which another column divides the points among several horizons."""
    for column in rows[0].unused:
        keys = [row.unused[column] for row in rows]
        names = list(dict.fromkeys(filter(None, keys)))
        pairs = zip(keys, azimuths_deg, strict=True)
        blocks = [[a for _, a in block] for _, block in groupby(pairs, lambda pair: pair[0])]
        of_stations = _STATION.search(column) and len(names) < len(keys)
        if names[1:] and (of_stations or all(map(_goes_round, blocks))):
            raise InputError(
                f"the column {column} divides the points among {listed(names)}, so the file holds "
                "several horizons. Give each station a file of its own."
            )


def _goes_round(azimuths_deg: Sequence[float] | FloatArray) -> bool:
    """Tell whether the azimuths leave at most half of the horizon empty."""
    turned = np.sort(np.mod(azimuths_deg, 360))
    return len(turned) > 2 and bool(np.diff(turned, append=turned[0] + 360).max() <= 180)


def note_radians(place: object, points: Sequence[Point]) -> None:
    """Warn if the azimuths or elevations are all so small that they may be in radians."""
    if 0 < max(abs(azimuth) for azimuth, _ in points) < 6.3:
        note_on(place, "no azimuth is above 6.3°. Are they in radians? They are taken as degrees.")
    elif all(abs(e) <= math.pi / 2 for _, e in points) and any(e * 2 % 1 for _, e in points):
        note_on(
            place, "no elevation is above 1.6°. Are they in radians? They are taken as degrees."
        )


def skyline(points: Sequence[Point]) -> Skyline:
    """Build a skyline from points in any order. With steps they must go round it, either way."""
    if not points:
        raise InputError("there are no points.")
    for point in points:
        _check_point(*point)
    azimuth_deg, count = Counter(azimuth for azimuth, _ in set(points)).most_common(1)[0]
    if count > 2:
        raise InputError(f"the azimuth {azimuth_deg:g}° has {count} elevations, but a step has 2.")
    turned = sorted({(_from_0(azimuth), elevation) for azimuth, elevation in points})
    if len({azimuth for azimuth, _ in turned}) == len(turned):
        return Skyline(tuple(turned))
    # If both ways fit, clockwise is taken, unless the azimuths run from 360 down to 0.
    ways = [points[::-1]] if points[0][0] - points[-1][0] == 360 else [points, points[::-1]]
    for way in ways:
        azimuths = np.array([azimuth for azimuth, _ in way])
        for steps in (np.diff(azimuths), np.diff(azimuths) % 360):
            if steps.min() >= 0 and steps.sum() <= 360 + _BESIDE_DEG:
                return _from_north(way, azimuths[0] % 360 + np.cumsum([0, *steps]))
    raise InputError(
        "an azimuth is repeated, which is a step, but the points do not go once round the horizon, "
        "so its sides cannot be told apart. List them in order of azimuth."
    )


def _from_north(clockwise: Sequence[Point], turned_deg: FloatArray) -> Skyline:
    """Build a skyline from clockwise points, starting at north. A step keeps its outer sides."""
    start = int(np.searchsorted(turned_deg, 360 - _BESIDE_DEG))
    sides: dict[float, list[float]] = {}
    for azimuth, elevation in (*clockwise[start:], *clockwise[:start]):
        sides.setdefault(_from_0(azimuth), []).append(elevation)
    outer = ((azimuth, each[i]) for azimuth, each in sides.items() for i in (0, -1))
    return Skyline(tuple(dict.fromkeys(outer)))


def _from_0(azimuth_deg: float) -> float:
    return round(azimuth_deg % 360, ANGLE_DECIMALS) % 360


def _check_point(azimuth_deg: float, elevation_deg: float) -> None:
    if not -180 <= azimuth_deg <= 360:
        raise InputError(f"the azimuth {azimuth_deg:g}° is outside -180 to 360.")
    if not -90 <= elevation_deg <= 90:
        raise InputError(
            f"the elevation {elevation_deg:g}° is outside -90 to 90. "
            "Are azimuth and elevation swapped?"
        )
