"""From orbits to the sky of one place, at one time or over some epochs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymap3d

from sweep.arrays import FloatArray, TimeArray
from sweep.errors import InputError
from sweep.inputs.checks import check_range
from sweep.inputs.doubts import in_radians, no_effect, warn
from sweep.inputs.notes import collecting, listed, note
from sweep.sky.coverage import note_gaps, note_idle_exclusions
from sweep.sky.horizon import ANGLE_DECIMALS, OPEN, Horizon, HorizonLike, hidden, horizon_of
from sweep.sky.locations import Location
from sweep.sky.orbits import Orbits, read_orbits
from sweep.sky.satellites import SYSTEM_NAMES, satellite_id, system_letters
from sweep.sky.senders import ALL, SignalsLike, senders_of
from sweep.sky.sky import Sky, elapsed_s, skies_table
from sweep.sky.time import TimeLike, gps_time

INTERVALS_S = (1e-6, 3600)
_MOST_EPOCHS = 10_000


def look_angles_deg(
    location: Location, positions_m: FloatArray, horizon: Horizon = OPEN
) -> tuple[FloatArray, FloatArray]:
    """Azimuth and elevation of Earth-fixed positions (..., 3), NaN below the horizon."""
    x, y, z = np.moveaxis(positions_m, -1, 0)
    azimuth, elevation, _ = pymap3d.ecef2aer(
        x, y, z, location.latitude_deg, location.longitude_deg, location.height_m
    )
    angles = np.where(elevation > 0, np.round([azimuth, elevation], ANGLE_DECIMALS), np.nan)
    angles = np.where(hidden(horizon, *angles), np.nan, angles)
    return angles[0], angles[1]


def check_mask(mask_deg: float) -> None:
    if not 0 <= mask_deg < 90:
        raise InputError(f"the mask is {mask_deg:g}°, but must be from 0 to under 90.")


def after(times: TimeArray | np.datetime64, seconds: Sequence[float]) -> TimeArray:
    """Each of the times, so many seconds later (..., seconds)."""
    steps = np.round(np.multiply(seconds, 1e6)).astype("timedelta64[us]")
    return np.asarray(np.asarray(times)[..., None] + steps)


def sky_at(
    location: Location,
    time: TimeLike,
    orbits: Orbits | None = None,
    *,
    mask_deg: float = 10.0,
    exclude: str | Sequence[str] = (),
    systems: str | Sequence[str] | None = None,
    epochs: int = 1,
    interval_s: float | None = None,
    signals: SignalsLike = ALL,
    horizon: HorizonLike | None = None,
) -> pd.DataFrame:
    """The satellites in view.

    Parameters
    ----------
    time
        GPS time, such as "2023-02-19T04:00".
    orbits
        From `read_orbits`. By default the built-in ones, of 2023-02-19.
    mask_deg
        The lowest elevation to keep.
    exclude
        Satellites to leave out, such as `"G05"` or `["E14", "E18"]`.
    systems
        List only these, such as "G,C". By default all of `orbits`, or else GPS and Galileo.
    epochs, interval_s
        So many skies, this far apart, from `time` on.
    signals
        What each satellite sends: "all", "blocks" for a built-in table of 2023-02-19, an IGS
        satellite metadata file, or a dictionary such as `{"G02": "L1+L2"}`.
    horizon
        A `Street`, or a CSV file or table of `azimuth_deg` and `elevation_deg`.

    Returns
    -------
    A table of `satellite`, `azimuth_deg` and `elevation_deg`; with `signals` if any are known, and
    `elapsed_s` for several epochs. Its `attrs["notes"]` say what was skipped or assumed, and which
    satellites the sky lacks.

    Examples
    --------
    >>> sky = sky_at(Location(52, 4.4), "2023-02-19T04:00", epochs=3, interval_s=30)
    >>> sky["elapsed_s"].unique().tolist()
    [0.0, 30.0, 60.0]
    """
    check_mask(mask_deg)
    letters = frozenset(SYSTEM_NAMES) if systems is None else system_letters(systems)
    orbits = orbits or read_orbits(systems=systems)
    names = exclude.split(",") if isinstance(exclude, str) else exclude
    excluded = {satellite_id(name) for name in names if name != ""}
    wanted = {name for name in orbits.satellites if name[0] in letters} - excluded
    times = after(gps_time(time), _elapsed_s(epochs, interval_s))
    with collecting() as notes:
        positions = orbits.positions_m(times)
        warn(in_radians("mask_deg", mask_deg))
        if epochs == 1:
            warn(no_effect("with one epoch", sky_at, interval_s=interval_s))
        absent = letters - {name[0] for name in orbits.satellites}
        if systems is not None and absent and orbits._systems != letters:  # Or else they say so.
            words = " or ".join(name for key, name in SYSTEM_NAMES.items() if key in absent)
            note(f"The orbits have no satellite of {words}.")
        note_idle_exclusions(orbits, excluded)
        note_gaps(orbits, times, positions, [location], mask_deg, letters, excluded)
        senders = senders_of(signals)
        sent = senders.at(orbits.satellites, times[0])
        limit = horizon_of(horizon)
        skies = []
        for each in positions:
            angles = look_angles_deg(location, each, limit)
            sky = Sky(orbits.satellites, *angles, sent).above(mask_deg)
            skies.append(sky.take(i for i, name in enumerate(sky.satellites) if name in wanted))
        table = skies_table(skies, interval_s)
        senders.note_idle(orbits.satellites)
        senders.note_assumptions(set(table["satellite"]), times[:1])
        empty = [str(k) for k, sky in enumerate(skies, start=1) if not sky.satellites]
        if empty and epochs > 1:
            note(
                f"No satellite is in view in epoch {listed(empty)}, so the table has no row of it."
            )
    table.attrs["notes"] = [*orbits.notes, *notes]
    return table


def _elapsed_s(epochs: int, interval_s: float | None) -> list[float]:
    check_range("epochs", epochs, 1, _MOST_EPOCHS, whole=True)
    if interval_s is not None:
        check_range("interval_s", interval_s, *INTERVALS_S)
    elif epochs > 1:
        raise InputError("several epochs need the time between them: interval_s, or --interval.")
    return elapsed_s(epochs, interval_s or 0)
