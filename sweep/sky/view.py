"""The satellites that a receiver sees, and in which directions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymap3d

from sweep.arrays import FloatArray
from sweep.errors import InputError, naming
from sweep.inputs.doubts import in_radians, warn
from sweep.inputs.headings import DEGREES, Column
from sweep.inputs.notes import collecting, note
from sweep.inputs.tables import read_rows
from sweep.inputs.text import FilePath
from sweep.sky.coverage import note_gaps, note_idle_exclusions
from sweep.sky.locations import Location
from sweep.sky.orbits import Orbits, read_orbits
from sweep.sky.satellites import SYSTEM_NAMES, satellite_id
from sweep.sky.time import TimeLike, gps_time

# Angles are rounded, so that a sky is the same when printed and read back, and on another CPU.
ANGLE_DECIMALS = 6

_RADIANS = "no elevation is above 1.6°. Are the angles in radians? They are taken as degrees."
_COLUMNS = {
    "satellite": Column(("satellite", "sat", "sv", "prn"), fallbacks=("satelliteid", "svid", "id")),
    "azimuth_deg": Column(("azimuth", "az", "azi"), DEGREES),
    "elevation_deg": Column(("elevation", "el", "elev"), DEGREES),
}


@dataclass(frozen=True, eq=False)
class Sky:
    """Directions to satellites. Azimuth runs from north through east."""

    satellites: tuple[str, ...]
    azimuth_deg: FloatArray
    elevation_deg: FloatArray

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "Sky":
        """A checked sky from a table with `satellite`, `azimuth_deg` and `elevation_deg`."""
        if missing := [name for name in _COLUMNS if name not in frame]:
            raise InputError(f"the sky has no column {missing[0]}.")
        sky = cls.from_rows(frame.to_dict("records"))
        if not any(_RADIANS in each for each in frame.attrs.get("notes", ())):
            sky.note_radians("The sky")
        return sky

    @classmethod
    def from_rows(cls, rows: Iterable[Mapping[Any, Any]]) -> "Sky":
        seen: dict[str, tuple[float, float]] = {}
        for row in rows:
            name, azimuth, elevation = (row[column] for column in _COLUMNS)
            try:
                angles = float(azimuth), float(elevation)
            except (TypeError, ValueError):
                raise InputError(f"the direction of {name} is not a pair of numbers.") from None
            _add_direction(seen, str(name), *angles)
        azimuth_deg, elevation_deg = np.array(list(seen.values())).reshape(-1, 2).T
        return cls(tuple(seen), azimuth_deg, elevation_deg)

    def note_radians(self, place: object) -> None:
        if self.satellites and self.elevation_deg.max() < 1.6:
            note(f"{place}: {_RADIANS}")

    def to_frame(self) -> pd.DataFrame:
        columns = (self.satellites, self.azimuth_deg, self.elevation_deg)
        return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))

    def take(self, indices: Iterable[int]) -> "Sky":
        """Some of the satellites, in the order given."""
        chosen = list(indices)
        names = tuple(self.satellites[i] for i in chosen)
        return Sky(names, self.azimuth_deg[chosen], self.elevation_deg[chosen])

    def above(self, mask_deg: float) -> "Sky":
        return self.take(np.flatnonzero(self.elevation_deg >= mask_deg).tolist())


def look_angles_deg(location: Location, positions_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Azimuth and elevation of Earth-fixed positions (..., 3), NaN below the horizon."""
    x, y, z = np.moveaxis(positions_m, -1, 0)
    azimuth, elevation, _ = pymap3d.ecef2aer(
        x, y, z, location.latitude_deg, location.longitude_deg, location.height_m
    )
    angles = np.where(elevation > 0, np.round([azimuth, elevation], ANGLE_DECIMALS), np.nan)
    return angles[0], angles[1]


def check_mask(mask_deg: float) -> None:
    if not 0 <= mask_deg < 90:
        raise InputError(f"the mask is {mask_deg:g}°, but must be from 0 to under 90.")


def sky_at(
    location: Location,
    time: TimeLike,
    orbits: Orbits | None = None,
    *,
    mask_deg: float = 10.0,
    exclude: str | Sequence[str] = (),
) -> pd.DataFrame:
    """The satellites in view, as a table of `satellite`, `azimuth_deg` and `elevation_deg`.

    Its `attrs["notes"]` say what the orbits' files had to skip, and which satellites the sky lacks.

    Parameters
    ----------
    time
        GPS time, such as "2023-02-19T04:00".
    orbits
        From `read_orbits`. By default the built-in GPS and Galileo of 2023-02-19.
    mask_deg
        The lowest elevation to keep.
    exclude
        Satellites to leave out, such as `"G05"` or `["E14", "E18"]`.
    """
    check_mask(mask_deg)
    orbits = orbits or read_orbits()
    names = exclude.split(",") if isinstance(exclude, str) else exclude
    excluded = {satellite_id(name) for name in names if name != ""}
    times = np.array([gps_time(time)])
    positions = orbits.positions_m(times)
    with collecting() as notes:
        warn(in_radians("mask_deg", mask_deg))
        note_idle_exclusions(orbits, excluded)
        note_gaps(orbits, times, positions, [location], mask_deg, SYSTEM_NAMES, excluded)
    sky = Sky(orbits.satellites, *look_angles_deg(location, positions[0])).above(mask_deg)
    table = sky.take(i for i, name in enumerate(sky.satellites) if name not in excluded).to_frame()
    table.attrs["notes"] = [*orbits.notes, *notes]
    return table


def read_sky(path: FilePath, *, encoding: str | None = None) -> pd.DataFrame:
    """A sky from a CSV file with `satellite,azimuth_deg,elevation_deg`.

    Angles under a heading such as `azimuth_rad` are converted. Any warning is in `attrs["notes"]`.

    Parameters
    ----------
    encoding
        The file's code page, should it not be Unicode. By default Windows-1252, with a warning.
    """
    seen: dict[str, tuple[float, float]] = {}
    with collecting() as notes:
        for row in read_rows(path, _COLUMNS, encoding):
            azimuth, elevation = row.number("azimuth_deg"), row.number("elevation_deg")
            with naming(row.place):
                _add_direction(seen, row.cells["satellite"], azimuth, elevation)
        sky = Sky(tuple(seen), *np.array(list(seen.values())).T)
        sky.note_radians(path)
    table = sky.to_frame()
    table.attrs["notes"] = notes
    return table


def _add_direction(
    seen: dict[str, tuple[float, float]], name: str, azimuth_deg: float, elevation_deg: float
) -> None:
    satellite = satellite_id(name)
    if satellite in seen:
        raise InputError(f"{satellite} is listed twice.")
    if not 0 < elevation_deg <= 90:
        raise InputError(
            f"the elevation of {satellite}, {elevation_deg:g}°, is not above 0 and at most 90. "
            "Are azimuth and elevation swapped?"
        )
    if not -180 <= azimuth_deg <= 360:
        raise InputError(f"the azimuth of {satellite}, {azimuth_deg:g}°, is outside -180 to 360.")
    seen[satellite] = (azimuth_deg, elevation_deg)
