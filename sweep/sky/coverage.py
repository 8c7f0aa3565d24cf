"""Telling when orbits leave satellites out of a sky."""

from collections.abc import Collection, Sequence

import numpy as np
import pymap3d

from sweep.arrays import BoolArray, FloatArray, TimeArray
from sweep.inputs.notes import listed, note
from sweep.sky.locations import Location
from sweep.sky.orbits import Orbits
from sweep.sky.satellites import SYSTEM_NAMES
from sweep.sky.time import format_time

# From each year on, a file of the whole constellation has at least so many satellites. The counts
# are a few below those in orbit, as products leave out the unhealthy and the geostationary ones.
_FEWEST = {
    "G": {"1994": 22, "2001": 26, "2008": 28},
    "E": {"2017": 12, "2019": 20},
    "C": {"2013": 10, "2020": 27},
    "R": {"2011": 18},
}
_MOST_LOCATIONS_TRIED = 50


def covered(orbits: Orbits, times: TimeArray) -> BoolArray:
    """At which times the orbits give positions. A Walker pattern does at any."""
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
        What `orbits` gave for `times`.
    """
    placed = dict(zip(orbits.satellites, ~np.isnan(positions_m[:, :, 0].T), strict=True))
    unhealthy = orbits._unhealthy(times)
    never = np.zeros(len(times), dtype=bool)
    accounted_for = {}
    sick, in_view, unknown = [], [], []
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
            sick.append(name)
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
    if sick:
        note(f"Left out, as unhealthy {when}: {listed(sick)}.", warn=False)


def _is_seen(positions_m: FloatArray, locations: Sequence[Location], mask_deg: float) -> bool:
    """Whether any is above the mask at any of the locations, or of an even sample of many."""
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
