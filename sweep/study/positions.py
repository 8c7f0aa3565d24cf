"""Where a study's satellites are, at its times and at the later epochs of its models."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweep.arrays import FloatArray, TimeArray
from sweep.errors import InputError
from sweep.inputs.checks import check_range
from sweep.inputs.notes import note
from sweep.model.observations import Model
from sweep.orbits.kepler import KeplerOrbits, walker_orbits
from sweep.orbits.satellites import SYSTEM_NAMES
from sweep.orbits.sources import Orbits, read_orbits
from sweep.orbits.time import format_time
from sweep.sky.locations import Location
from sweep.sky.signals import FREQUENCIES_MHZ, parse_signals
from sweep.sky.sky import elapsed_s
from sweep.sky.view import after, covered, note_gaps, note_idle_exclusions
from sweep.study import sky_tables
from sweep.study.schema import Definition

_MOST_POSITIONS = 15_000_000
_ALWAYS_BUILT_IN = frozenset("GE")
_BUILT_IN_ON_REQUEST = frozenset("CJ")


@dataclass(frozen=True, eq=False)
class Positions:
    satellites: tuple[str, ...]
    moments: TimeArray
    values_m: FloatArray
    """(moment, satellite, 3). All are NaN at a moment past the end of the orbits."""

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self.moments)

    def at(self, moment: np.datetime64) -> FloatArray | None:
        """(satellite, 3), or None if the orbits do not reach there."""
        place = int(np.searchsorted(self.moments, moment, sorter=self._order))
        if place == len(self.moments) or self.moments[self._order[place]] != moment:
            return None
        found = np.asarray(self.values_m[self._order[place]])
        return None if np.isnan(found).all() else found

    def on(self, moments: TimeArray, satellites: Sequence[str]) -> "Positions":
        """For these moments and satellites, NaN where there are none."""
        values_m = np.full((len(moments), len(satellites), 3), np.nan)
        _, rows, own_rows = np.intersect1d(moments, self.moments, return_indices=True)
        _, columns, own = np.intersect1d(satellites, self.satellites, return_indices=True)
        values_m[np.ix_(rows, columns)] = self.values_m[np.ix_(own_rows, own)]
        return Positions(tuple(satellites), moments, values_m)

    def joined(self, other: "Positions") -> "Positions":
        """With the moments and satellites that only the other has, after its own."""
        moments = appended(self.moments, other.moments)
        satellites = tuple(dict.fromkeys(self.satellites + other.satellites))
        both = other.on(moments, satellites)
        both.values_m[: len(self.moments)] = self.on(self.moments, satellites).values_m
        return both


def appended(first: TimeArray, second: TimeArray) -> TimeArray:
    return np.concatenate([first, second[~np.isin(second, first)]])


def epochs_of(definition: Definition, model: Model, searched: bool = True) -> int:
    """For how many epochs a model needs skies: its own, and any that are searched for a fix."""
    if model.interval_s is None:
        return 1
    settings = definition.settings
    return max(settings.epochs_needed(model), settings.epochs_searched if searched else 1)


def is_moving(definition: Definition) -> bool:
    return any(epochs_of(definition, model) > 1 for model in definition.variants())


def moments_of(definition: Definition, times: TimeArray, searched: bool = True) -> TimeArray:
    """The times, and then the later epochs of all models."""
    later_s = {
        each
        for model in definition.variants()
        for each in elapsed_s(epochs_of(definition, model, searched), model.interval_s or 0)[1:]
    }
    check_range("times × epochs", len(times) * len(later_s), 0, _MOST_POSITIONS)
    return appended(times, np.unique(after(times, sorted(later_s))))


def positions_for(orbits: Orbits, definition: Definition, times: TimeArray) -> Positions:
    """Of the satellites that the study keeps. Only a search for a fix may outlast the orbits."""
    kept = [
        i
        for i, name in enumerate(orbits.satellites)
        if name[0] in FREQUENCIES_MHZ and name not in definition.orbits.exclude
    ]
    if not kept:
        raise InputError("the orbits leave no satellite of GPS, Galileo, BeiDou or QZSS.")
    moments = moments_of(definition, times)
    check_range("times × satellites", len(moments) * len(kept), 1, _MOST_POSITIONS)
    known = np.isin(moments, moments_of(definition, times, searched=False))
    known[~known] = covered(orbits, moments[~known])
    values_m = np.full((len(moments), len(kept), 3), np.nan)
    values_m[known] = orbits.positions_m(moments[known])[:, kept]
    if not known.all():
        note(
            f"The orbits do not cover {format_time(moments[~known].min())}, so some searches for "
            "a first fix end early: see epochs_searched."
        )
    return Positions(tuple(orbits.satellites[i] for i in kept), moments, values_m)


def note_lacking(
    orbits: Orbits, definition: Definition, positions: Positions, sites: Sequence[Location]
) -> None:
    """Say which satellites of the tracked systems the skies lack."""
    moments = positions.moments[~np.isnan(positions.values_m).all(axis=(1, 2))]
    moments = moments if len(moments) else positions.moments[:1]
    excluded = definition.orbits.exclude
    mask_deg = min(model.mask_deg for model in definition.variants())
    systems = tracked_systems(definition.variants())
    note_idle_exclusions(orbits, excluded)
    note_gaps(orbits, moments, orbits.positions_m(moments), sites, mask_deg, systems, excluded)


def warn_of_partial_systems(positions: Positions, definition: Definition) -> None:
    """Of a tracked system that is there at some moments only, as when a store joins two files."""
    for system in sorted(tracked_systems(definition.models.values())):
        own = [name[0] == system for name in positions.satellites]
        absent = np.isnan(positions.values_m[:, own]).all(axis=(1, 2))
        if absent.any() and not absent.all():
            note(
                f"There is no {SYSTEM_NAMES[system]} satellite at {absent.sum():,} of the times, "
                f"as at {format_time(positions.moments[absent][0])}: models run without them there."
            )


def tracked_systems(models: Iterable[Model]) -> set[str]:
    return {system for model in models for system in parse_signals(model.signals)}


def on_request(orbits: sky_tables.Orbits, systems: Iterable[str]) -> set[str]:
    """Those of the systems that the study gets from the built-in orbits only by naming them."""
    if orbits.files or (orbits.walker and not orbits.built_in):
        return set()
    planned = {pattern.system.strip().upper() for pattern in orbits.walker}
    return set(_BUILT_IN_ON_REQUEST.intersection(systems) - planned)


def orbits_of(orbits: sky_tables.Orbits, systems: Collection[str]) -> Orbits:
    """With these systems, if they are built in."""
    requested = on_request(orbits, systems)
    if not requested:
        return read_orbits(
            orbits.files,
            extrapolate=orbits.extrapolate,
            walker=orbits.walker,
            built_in=orbits.built_in,
        )
    # Cut to size here, as the `systems` of `read_orbits` would cut the Walker patterns too.
    built_in = read_orbits(extrapolate=orbits.extrapolate, systems=_ALWAYS_BUILT_IN | requested)
    real = [
        _only(each, built_in.satellites)
        for each in built_in._real
        if isinstance(each, KeplerOrbits)
    ]
    planned = [walker_orbits(pattern) for pattern in orbits.walker]
    return Orbits(real, planned, built_in._hint, files=built_in._files)


def _only(orbits: KeplerOrbits, satellites: Collection[str]) -> KeplerOrbits:
    rows = [i for i, name in enumerate(orbits.satellites) if name in satellites]
    names = tuple(orbits.satellites[i] for i in rows)
    return replace(orbits, satellites=names, elements=orbits.elements[rows])
