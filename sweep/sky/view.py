"""The sky of a location is computed from orbits, at one time or over some epochs.

Orbits may lack satellites that are really in view, which makes a model look weaker than it is.
`note_gaps` warns of that.
"""

from collections.abc import Collection, Sequence

import numpy as np
import pymap3d

from sweep.arrays import BoolArray, FloatArray, TimeArray
from sweep.errors import InputError
from sweep.inputs.checks import check_range
from sweep.inputs.notes import collecting, in_radians, listed, note, warn
from sweep.orbits.satellites import SYSTEM_NAMES, satellite_id, system_letters, systems_in_words
from sweep.orbits.sources import Orbits, read_orbits
from sweep.orbits.time import TimeLike, format_time, gps_time
from sweep.sky.horizon import ANGLE_DECIMALS, OPEN, Horizon, HorizonLike, hidden, horizon_of
from sweep.sky.locations import Location
from sweep.sky.senders import SignalsLike, senders_of
from sweep.sky.sky import INTERVALS_S, MOST_EPOCHS, Sky, check_mask, elapsed_s, skies_table
from sweep.table import PlainTable

# From each year on, a file of the whole constellation has at least so many satellites. The counts
# are a few below those in orbit, as products leave out the unhealthy and the geostationary ones.
_FEWEST = {
    "G": {"1994": 22, "2001": 26, "2008": 28},
    "E": {"2017": 12, "2019": 20},
    "C": {"2013": 10, "2020": 27},
    "R": {"2011": 18},
}
_MOST_LOCATIONS_TRIED = 50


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
) -> PlainTable:
    """Return the table of `sky_at`, without importing pandas."""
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
        if (
            systems is not None and absent and orbits._systems != letters
        ):  # Else they have the note.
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
    check_range("epochs", epochs, 1, MOST_EPOCHS, whole=True)
    if interval_s is not None:
        check_range("interval_s", interval_s, *INTERVALS_S)
    elif epochs > 1:
        raise InputError("several epochs need the time between them: interval_s, or --interval.")
    return elapsed_s(epochs, interval_s or 0)


def look_angles_deg(
    location: Location, positions_m: FloatArray, horizon: Horizon = OPEN
) -> tuple[FloatArray, FloatArray]:
    """Return the azimuth and elevation of Earth-fixed positions (..., 3), or NaN if hidden."""
    x, y, z = np.moveaxis(positions_m, -1, 0)
    azimuth, elevation, _ = pymap3d.ecef2aer(
        x, y, z, location.latitude_deg, location.longitude_deg, location.height_m
    )
    angles = np.where(elevation > 0, np.round([azimuth, elevation], ANGLE_DECIMALS), np.nan)
    angles = np.where(hidden(horizon, *angles), np.nan, angles)
    return angles[0], angles[1]


def after(times: TimeArray | np.datetime64, seconds: Sequence[float]) -> TimeArray:
    """Add each of the seconds to each of the times, which gives the shape (..., seconds)."""
    steps = np.round(np.multiply(seconds, 1e6)).astype("timedelta64[us]")
    return np.asarray(np.asarray(times)[..., None] + steps)


def covered(orbits: Orbits, times: TimeArray) -> BoolArray:
    """Mark the times at which the orbits give positions. A Walker pattern does so at any time."""
    found = np.full(len(times), not orbits._real)
    for source in orbits._real if len(times) else ():
        found |= ~np.isnan(source.positions_m(times)).all(axis=(1, 2))
    return found


def note_idle_exclusions(orbits: Orbits, excluded: Collection[str]) -> None:
    known = {*orbits.satellites, *orbits._unhealthy(np.array([orbits.start]))}
    if idle := sorted(set(excluded) - known):
        note(f"Excluding {listed(idle)} has no effect: the orbits have no such satellite.")


def note_gaps(
    orbits: Orbits,
    times: TimeArray,
    positions_m: FloatArray,
    locations: Sequence[Location],
    mask_deg: float,
    systems: Collection[str],
    excluded: Collection[str],
) -> None:
    """Say which satellites of these systems the skies lack, or may lack, and why.

    Parameters
    ----------
    positions_m
        `orbits` gave these positions for `times`.
    """
    placed = dict(zip(orbits.satellites, ~np.isnan(positions_m[:, :, 0].T), strict=True))
    unhealthy = orbits._unhealthy(times)
    never = np.zeros(len(times), dtype=bool)
    accounted_for = {}
    flagged, in_view, unknown = [], [], []
    for name in sorted(name for name in {*placed, *unhealthy} if name[0] in systems):
        absent = ~placed.get(name, never)
        lacking = absent & ~unhealthy.get(name, never)
        rough_m = orbits._rough_positions_m(name, times[lacking])
        lost = np.isnan(rough_m[:, 0])
        accounted_for[name] = ~lacking
        accounted_for[name][lacking] = ~lost
        if name in excluded:
            continue
        if (absent & ~lacking).any():
            flagged.append(name)
        if _is_seen(rough_m[~lost], locations, mask_deg):
            in_view.append(name)
        elif lost.any() and name in placed:
            unknown.append(name)

    when = "at this time" if len(times) == 1 else "at some times"
    _note_small_constellations(accounted_for, times, orbits._real_systems)
    if in_view:
        note(f"The sky lacks {listed(in_view)}: in view {when}, but with no recent ephemeris.")
    if unknown:
        note(f"Left out, with no position {when}: {listed(unknown)}.", warn=False)
    if flagged:
        note(f"Left out, as unhealthy {when}: {listed(flagged)}.", warn=False)


def _is_seen(positions_m: FloatArray, locations: Sequence[Location], mask_deg: float) -> bool:
    """Tell whether a position is above the mask at any location. Many locations are sampled."""
    if not len(positions_m):
        return False
    for place in locations[:: 1 + len(locations) // _MOST_LOCATIONS_TRIED]:
        _, elevation_deg, _ = pymap3d.ecef2aer(
            *positions_m.T, place.latitude_deg, place.longitude_deg, place.height_m
        )
        if np.any(elevation_deg >= mask_deg):
            return True
    return False


def _note_small_constellations(
    accounted_for: dict[str, BoolArray], times: TimeArray, systems: Collection[str]
) -> None:
    """Warn if the orbits have fewer satellites of a system than it had at the time."""
    shortfalls = []
    for system, fewest_since in _FEWEST.items():
        own = [known for name, known in accounted_for.items() if name[0] == system]
        if not own or system not in systems:
            continue
        counts = np.sum(own, axis=0)
        fewest = np.zeros(len(times), dtype=int)
        for year, count in fewest_since.items():
            fewest[times >= np.datetime64(year)] = count
        worst = np.argmax(fewest - counts)
        if counts[worst] < fewest[worst]:
            shortfalls.append(
                f"{counts[worst]} of the {fewest[worst]} or more {SYSTEM_NAMES[system]} satellites "
                f"at {format_time(times[worst])}"
            )
    if shortfalls:
        note(
            f"The sky may be partial: the orbits have only {' and '.join(shortfalls)}. A station's "
            "log holds only what that station saw; a merged file or a full SP3 product holds all."
        )
