"""From orbits to the sky of one place, at one time or over some epochs."""

from collections.abc import Sequence

import numpy as np
import pymap3d

from sweep.arrays import FloatArray, TimeArray
from sweep.errors import InputError
from sweep.inputs.checks import check_range
from sweep.inputs.doubts import in_radians, warn
from sweep.inputs.notes import collecting, listed, note
from sweep.sky.coverage import note_gaps, note_idle_exclusions
from sweep.sky.horizon import ANGLE_DECIMALS, OPEN, Horizon, HorizonLike, hidden, horizon_of
from sweep.sky.locations import Location
from sweep.sky.orbits import Orbits, read_orbits
from sweep.sky.satellites import SYSTEM_NAMES, satellite_id, system_letters, systems_in_words
from sweep.sky.senders import SignalsLike, senders_of
from sweep.sky.sky import INTERVALS_S, Sky, check_mask, elapsed_s, skies_table
from sweep.sky.time import TimeLike, gps_time
from sweep.table import Table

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


def after(times: TimeArray | np.datetime64, seconds: Sequence[float]) -> TimeArray:
    """Each of the times, so many seconds later (..., seconds)."""
    steps = np.round(np.multiply(seconds, 1e6)).astype("timedelta64[us]")
    return np.asarray(np.asarray(times)[..., None] + steps)


def table_in_view(
    location: Location,
    time: TimeLike,
    orbits: Orbits | None,
    mask_deg: float,
    exclude: str | Sequence[str],
    systems: str | Sequence[str] | None,
    epochs: int,
    interval_s: float | None,
    signals: SignalsLike,
    horizon: "HorizonLike | None",
) -> Table:
    """What `sky_at` returns."""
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
        if epochs == 1 and interval_s is not None:
            note("interval_s has no effect with one epoch.")
        absent = letters - {name[0] for name in orbits.satellites}
        if systems is not None and absent and orbits._systems != letters:  # Or else they say so.
            note(f"The orbits have no satellite of {systems_in_words(absent)}.")
        note_idle_exclusions(orbits, excluded)
        note_gaps(orbits, times, positions, [location], mask_deg, letters, excluded)
        senders = senders_of(signals, orbits._catalogue_numbers())
        sent = senders.at(orbits.satellites, times[0])
        limit = horizon_of(horizon)
        skies = []
        for each in positions:
            angles = look_angles_deg(location, each, limit)
            sky = Sky(orbits.satellites, *angles, sent).above(mask_deg)
            skies.append(sky.take(i for i, name in enumerate(sky.satellites) if name in wanted))
        table = skies_table(skies, interval_s)
        senders.note_idle(orbits.satellites)
        senders.note_assumptions(set(table.columns["satellite"].tolist()), times[:1])
        empty = [str(k) for k, sky in enumerate(skies, start=1) if not sky.satellites]
        if empty and epochs > 1:
            note(
                f"No satellite is in view in epoch {listed(empty)}, so the table has no row of it."
            )
    table.attrs.update(notes=[*orbits.notes, *notes], mask_deg=float(mask_deg))
    return table


def _elapsed_s(epochs: int, interval_s: float | None) -> list[float]:
    check_range("epochs", epochs, 1, _MOST_EPOCHS, whole=True)
    if interval_s is not None:
        check_range("interval_s", interval_s, *INTERVALS_S)
    elif epochs > 1:
        raise InputError("several epochs need the time between them: interval_s, or --interval.")
    return elapsed_s(epochs, interval_s or 0)
