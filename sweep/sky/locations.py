"""Locations on the WGS 84 ellipsoid are given one by one, read from a file, or made as a grid."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sweep.errors import InputError, naming
from sweep.inputs.arguments import check_fields
from sweep.inputs.headings import DEGREES, METRES, Column
from sweep.inputs.notes import listed, note_on
from sweep.inputs.tables import read_rows
from sweep.inputs.text import FilePath

_HEIGHTS_M = (-12e3, 2e6)
POSITION_COLUMNS = {
    "latitude_deg": Column(
        ("latitude", "lat"), DEGREES, fallbacks=("latd", "latituded"), hemispheres="NS"
    ),
    "longitude_deg": Column(
        ("longitude", "lon", "long", "lng"),
        DEGREES,
        fallbacks=("lond", "longd", "longituded"),
        hemispheres="EW",
    ),
    "height_m": Column(
        ("height", "h", "altitude", "alt", "elevation", "ellipsoidalheight"),
        METRES,
        fallbacks=("ellipsoidheight", "ellh", "hgt", "ht", "elev"),
        required=False,
    ),
}
_COLUMNS = {
    "name": Column(
        ("name", "site", "station", "location"),
        fallbacks=(
            *(
                kind + word
                for word in ("name", "", "id", "code")
                for kind in ("site", "station", "location", "marker", "point", "place", "city")
            ),
            *("label", "id", "code"),
        ),
        required=False,
        codes=("mark", "markid", "monument", "stn", "sta", "identifier", "number", "no", "nr"),
    ),
    **POSITION_COLUMNS,
}


@dataclass(frozen=True)
class Location:
    """A geodetic position. Without a name it is called after its coordinates."""

    latitude_deg: float
    longitude_deg: float
    height_m: float = 0.0
    name: str = ""

    def __post_init__(self) -> None:
        check_fields(self)
        if not -90 <= self.latitude_deg <= 90:
            hint = "Are latitude and longitude swapped?"
            if abs(self.latitude_deg) > 360:
                hint = "Give decimal degrees, not NMEA's ddmm.mm, X, Y and Z, or a map's metres."
            raise InputError(f"latitude {self.latitude_deg:g} is outside -90 to 90. {hint}")
        if not -180 <= self.longitude_deg <= 360:
            raise InputError(f"longitude {self.longitude_deg:g} is outside -180 to 360.")
        if not _HEIGHTS_M[0] <= self.height_m <= _HEIGHTS_M[1]:
            raise InputError(f"height {self.height_m:g} m is outside -12 km to 2,000 km.")
        if self.longitude_deg > 180:
            object.__setattr__(self, "longitude_deg", round(self.longitude_deg - 360, 12))
        if not self.name:
            north = f"{abs(self.latitude_deg):.7g}{'S' if self.latitude_deg < 0 else 'N'}"
            east = f"{abs(self.longitude_deg):.7g}{'W' if self.longitude_deg < 0 else 'E'}"
            object.__setattr__(self, "name", f"{north} {east}")


def read_locations(path: FilePath, encoding: str | None = None) -> list[Location]:
    """Return the locations of a CSV file with `[name,]latitude_deg,longitude_deg[,height_m]`."""
    locations: dict[str, Location] = {}
    without_height = []
    for row in read_rows(path, _COLUMNS, encoding):
        latitude, longitude = row.number("latitude_deg"), row.number("longitude_deg")
        height_m = row.number("height_m") if row.cells["height_m"] else 0.0
        with naming(row.place):
            location = Location(latitude, longitude, height_m, row.cells["name"])
        if locations.setdefault(location.name, location) is not location:
            raise row.error(f"the name {location.name!r} is a duplicate. Give each its own.")
        if not row.cells["height_m"]:
            without_height.append(location.name)
    if 0 < len(without_height) < len(locations):
        note_on(path, f"the height is empty, and is taken as 0, for {listed(without_height)}.")
    if len(locations) > 1 and all(map(_could_be_in_radians, locations.values())):
        note_on(path, "all sites are near 0°N 0°E. If they are in radians, write lat_rad,lon_rad.")
    return list(locations.values())


def _could_be_in_radians(location: Location) -> bool:
    north = location.latitude_deg
    return abs(north) <= math.pi / 2 and abs(location.longitude_deg) <= math.tau and north % 1 != 0


def product_grid(latitudes_deg: Iterable[float], longitudes_deg: Iterable[float]) -> list[Location]:
    """Return a location for every latitude with every longitude."""
    longitudes = list(longitudes_deg)
    return [Location(north, east) for north in latitudes_deg for east in longitudes]


def regular_grid(spacing_deg: float) -> list[Location]:
    """Return the centres of the cells of a latitude-longitude grid over the whole Earth."""
    latitudes = np.arange(-90 + spacing_deg / 2, 90, spacing_deg)
    longitudes = np.arange(-180 + spacing_deg / 2, 180, spacing_deg)
    return product_grid(latitudes.round(6).tolist(), longitudes.round(6).tolist())


def equal_area_grid(count: int) -> list[Location]:
    """Return the points of a Fibonacci spiral, which each stand for the same area of the globe."""
    golden_angle_deg = 180 * (3 - math.sqrt(5))
    return [
        Location(
            round(math.degrees(math.asin((2 * i + 1) / count - 1)), 3),
            round((i * golden_angle_deg + 180) % 360 - 180, 3),
        )
        for i in range(count)
    ]
