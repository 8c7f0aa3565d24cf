"""From orbits to the sky of one place and time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymap3d

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.doubts import in_radians, warn
from sweep.inputs.notes import collecting
from sweep.sky.coverage import note_gaps, note_idle_exclusions
from sweep.sky.locations import Location
from sweep.sky.orbits import Orbits, read_orbits
from sweep.sky.satellites import SYSTEM_NAMES, satellite_id
from sweep.sky.sky import Sky
from sweep.sky.time import TimeLike, gps_time

# Angles are rounded, so that a sky is the same when printed and read back, and on another CPU.
ANGLE_DECIMALS = 6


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
