"""What a study's skies are made from: positions of satellites or fixed skies, and signals.

A study has *times*, at which its cells start. A model of several epochs also needs the satellites
at later epochs. The times and those epochs together are the study's *moments*.
"""

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweep.arrays import FloatArray, TimeArray
from sweep.errors import InputError, naming
from sweep.inputs.checks import check_range
from sweep.inputs.notes import listed, note, suggestion, warn
from sweep.model.observations import Model
from sweep.model.sky_checks import note_idle_mask, note_missing_epochs
from sweep.orbits.kepler import KeplerOrbits, walker_orbits
from sweep.orbits.satellites import SYSTEM_NAMES
from sweep.orbits.sources import Orbits, read_orbits
from sweep.orbits.time import format_time
from sweep.sky.horizon import Street
from sweep.sky.locations import Location
from sweep.sky.senders import ALL, CatalogueNumbers, Senders, senders_of
from sweep.sky.signals import FREQUENCIES_MHZ, parse_signals
from sweep.sky.sky import MOST_EPOCHS, Sky, SkyEndsError, elapsed_s
from sweep.sky.view import after, covered, note_gaps, note_idle_exclusions
from sweep.study import schema
from sweep.study.schema import Definition, Signals
from sweep.table import PlainTable

_MAX_POSITIONS = 15_000_000
_ALWAYS_BUILT_IN = frozenset("GE")
_BUILT_IN_ON_REQUEST = frozenset("CJ")


@dataclass(frozen=True, eq=False)
class Positions:
    """These are the Earth-fixed positions of a study's satellites at its moments."""

    satellites: tuple[str, ...]
    moments: TimeArray
    values_m: FloatArray
    """The shape is (moment, satellite, 3). All are NaN at a moment past the end of the orbits."""

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self.moments)

    def at(self, moment: np.datetime64) -> FloatArray | None:
        """Return the positions (satellite, 3), or None if the orbits do not cover the moment."""
        place = int(np.searchsorted(self.moments, moment, sorter=self._order))
        if place == len(self.moments) or self.moments[self._order[place]] != moment:
            return None
        found = np.asarray(self.values_m[self._order[place]])
        return None if np.isnan(found).all() else found

    def on(self, moments: TimeArray, satellites: Sequence[str]) -> "Positions":
        """Return the positions of these satellites at these moments, with NaN for unknown ones."""
        values_m = np.full((len(moments), len(satellites), 3), np.nan)
        _, rows, own_rows = np.intersect1d(moments, self.moments, return_indices=True)
        _, columns, own = np.intersect1d(satellites, self.satellites, return_indices=True)
        values_m[np.ix_(rows, columns)] = self.values_m[np.ix_(own_rows, own)]
        return Positions(tuple(satellites), moments, values_m)

    def joined(self, other: "Positions") -> "Positions":
        """Return these positions, followed by the moments and satellites that only `other` has."""
        moments = appended(self.moments, other.moments)
        satellites = tuple(dict.fromkeys(self.satellites + other.satellites))
        both = other.on(moments, satellites)
        both.values_m[: len(self.moments)] = self.on(self.moments, satellites).values_m
        return both


def appended(first: TimeArray, second: TimeArray) -> TimeArray:
    """Return the first times, followed by those of the second that are new."""
    return np.concatenate([first, second[~np.isin(second, first)]])


def epochs_of(definition: Definition, model: Model, searched: bool = True) -> int:
    """Return for how many epochs a model needs skies, with or without those searched for a fix."""
    if model.interval_s is None:
        return 1
    if route := definition.followed_route:
        epochs = route.epoch_of(-1, model.interval_s) + 1
        check_range("the route's epochs", epochs, 1, MOST_EPOCHS)
        return epochs
    settings = definition.settings
    return max(settings.epochs_needed(model), settings.epochs_searched if searched else 1)


def is_moving(definition: Definition) -> bool:
    """Return whether the study needs the satellites at other moments than its times."""
    models = definition.variants()
    return bool(definition.route) or any(epochs_of(definition, model) > 1 for model in models)


def moments_of(definition: Definition, times: TimeArray, searched: bool = True) -> TimeArray:
    """Return the times, followed by the later epochs of all models and a route's points."""
    later_s = {
        each
        for model in definition.variants()
        for each in elapsed_s(epochs_of(definition, model, searched), model.interval_s or 0)[1:]
    }
    if route := definition.route:
        starts_s = [0.0] if definition.followed_route else route.elapsed_s
        check_range("points × epochs", len(starts_s) * len(later_s), 0, _MAX_POSITIONS)
        later_s = {start + each for start in starts_s for each in later_s} | {*route.elapsed_s[1:]}
    check_range("times × epochs", len(times) * len(later_s), 0, _MAX_POSITIONS)
    return appended(times, np.unique(after(times, sorted(later_s))))


def positions_for(orbits: Orbits, definition: Definition, times: TimeArray) -> Positions:
    """Compute the positions of the satellites that the study keeps.

    The orbits must cover every moment, except those that are only searched for a first fix.
    """
    kept = [
        i
        for i, name in enumerate(orbits.satellites)
        if name[0] in FREQUENCIES_MHZ and name not in definition.orbits.exclude
    ]
    if not kept:
        raise InputError("the orbits leave no satellite of GPS, Galileo, BeiDou or QZSS.")
    moments = moments_of(definition, times)
    check_range("times × satellites", len(moments) * len(kept), 1, _MAX_POSITIONS)
    known = np.isin(moments, moments_of(definition, times, searched=False))
    known[~known] = covered(orbits, moments[~known])
    values_m = np.full((len(moments), len(kept), 3), np.nan)
    with naming("along the route") if definition.route else nullcontext():
        values_m[known] = orbits.positions_m(moments[known])[:, kept]
    if not known.all():
        note(
            f"The orbits do not cover {format_time(moments[~known].min())}, so some searches for "
            "a first fix end early: see epochs_searched."
        )
    return Positions(tuple(orbits.satellites[i] for i in kept), moments, values_m)


def note_missing_satellites(
    orbits: Orbits, definition: Definition, positions: Positions, sites: Sequence[Location]
) -> None:
    """Warn of the satellites of the tracked systems that the skies lack."""
    moments = positions.moments[~np.isnan(positions.values_m).all(axis=(1, 2))]
    moments = moments if len(moments) else positions.moments[:1]
    excluded = definition.orbits.exclude
    mask_deg = min(model.mask_deg for model in definition.variants())
    systems = tracked_systems(definition.variants())
    note_idle_exclusions(orbits, excluded)
    note_gaps(orbits, moments, orbits.positions_m(moments), sites, mask_deg, systems, excluded)


def warn_of_partial_systems(positions: Positions, definition: Definition) -> None:
    """Warn of a tracked system that is absent at some moments, as when a store joins two files."""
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


def optional_systems(orbits: schema.Orbits, systems: Iterable[str]) -> set[str]:
    """Return those of the systems that the built-in orbits give only if a model tracks them."""
    if orbits.files or (orbits.walker and not orbits.built_in):
        return set()
    planned = {pattern.system.strip().upper() for pattern in orbits.walker}
    return set(_BUILT_IN_ON_REQUEST.intersection(systems) - planned)


def orbits_of(orbits: schema.Orbits, systems: Collection[str]) -> Orbits:
    """Read the study's orbits, with any of these systems that are built in only on request."""
    requested = optional_systems(orbits, systems)
    if not requested:
        return read_orbits(
            orbits.files,
            extrapolate=orbits.extrapolate,
            walker=orbits.walker,
            built_in=orbits.built_in,
        )
    # The systems are selected here, as `read_orbits` would select among the Walker patterns too.
    built_in = read_orbits(extrapolate=orbits.extrapolate, systems=_ALWAYS_BUILT_IN | requested)
    real = [
        _only_satellites(each, built_in.satellites)
        for each in built_in._real
        if isinstance(each, KeplerOrbits)
    ]
    planned = [walker_orbits(pattern) for pattern in orbits.walker]
    return Orbits(real, planned, built_in._hint, files=built_in._files)


def _only_satellites(orbits: KeplerOrbits, satellites: Collection[str]) -> KeplerOrbits:
    rows = [i for i, name in enumerate(orbits.satellites) if name in satellites]
    names = tuple(orbits.satellites[i] for i in rows)
    return replace(orbits, satellites=names, elements=orbits.elements[rows])


def fixed_sky(definition: Definition, name: str) -> Sky:
    with naming(f"skies.{name}"):
        return Sky.from_rows(row.model_dump() for row in definition.skies[name])


def check_fixed_skies(definition: Definition) -> None:
    """Check that each sky of several epochs has the epochs of each model."""
    skies = {name: fixed_sky(definition, name) for name in definition.skies}
    for label in definition.models:
        timings = {
            (epochs_of(definition, m, False), m.interval_s) for m in definition.variants([label])
        }
        for (name, sky), timing in itertools.product(skies.items(), timings):
            try:
                sky.through(*timing)
            except SkyEndsError as error:
                raise InputError(f"skies.{name} in model {label!r}: {error}") from None
    still = [name for name, sky in skies.items() if not sky.later]
    if still and is_moving(definition):
        note(
            f"These skies are of one moment, so their satellites stand still in spite of "
            f"interval_s: {listed(still)}."
        )
    timeless = [label for label, model in definition.models.items() if model.interval_s is None]
    if timeless and len(still) < len(skies):
        note(f"With no interval_s, only a sky's first epoch is used by {listed(timeless)}.")


def note_gaps_in_fixed_skies(definition: Definition, given: object) -> None:
    """Warn of fixed skies that skip epochs, or that were cut above a model's mask.

    Parameters
    ----------
    given
        The study's `skies` as the user gave them. A table from `sky_at` knows its mask.
    """
    masks_deg = {model.mask_deg for model in definition.variants()}
    for name, rows in definition.skies.items():
        columns = {
            "elevation_deg": np.array([row.elevation_deg for row in rows]),
            "elapsed_s": np.array([row.model_dump().get("elapsed_s", 0) for row in rows]),
        }
        source = given.get(name) if isinstance(given, Mapping) else None
        table = PlainTable(columns, getattr(source, "attrs", {}))
        note_missing_epochs(f"skies.{name}", table)
        if any(masks_deg):
            note_idle_mask(f"skies.{name}", table, min(masks_deg))


def check_horizons(definition: Definition, locations: Sequence[str]) -> None:
    """Refuse a horizon of an unknown location, and warn of one that is unused or doubtful."""
    for name in sorted(definition.horizons.keys() - set(locations)):
        hint = suggestion(name, list(locations)) or f" The study has {listed(locations)}."
        raise InputError(f"horizons.{name}: there is no such location or sky.{hint}")
    if definition.horizon and len(definition.horizons) == len(locations):
        note("[horizon] has no effect: each location has one of its own.")
    for table in (definition.horizon, *definition.horizons.values()):
        # A route's headings are computed or logged, so a small one is no sign of radians.
        is_of_route = definition.route and table is not definition.horizon
        if table and not is_of_route and isinstance(street := table.shape, Street):
            warn(street._warnings())


def resolved_signals(
    definition: Definition,
    satellites: Sequence[str],
    times: TimeArray | None,
    numbers: CatalogueNumbers,
) -> Signals:
    """Return `[signals]` with all that its source says, and warn of what has to be assumed.

    `times` is None for fixed skies.
    """
    given = definition.signals
    senders = given.senders
    tracked = tracked_systems(definition.variants())
    with naming("signals.source"):
        if given.history is None:
            senders = replace(senders_of(given.source, numbers), given=given.satellites)
        senders.note_assumptions([name for name in satellites if name[0] in tracked], times)
    senders.note_idle(satellites)
    if senders.source != ALL and any(r.signals for sky in definition.skies.values() for r in sky):
        note("Where a sky has signals of its own, they go before signals.source.")
    resolved = given.model_copy(
        update={"history": None if given.source == ALL else senders.history}
    )
    return with_sent_signals(resolved, satellites, times)


def with_sent_signals(
    signals: Signals, satellites: Sequence[str], times: TimeArray | None
) -> Signals:
    """Fill in `sent`, which stays empty if all satellites send every signal."""
    senders = signals.senders
    if not senders.history and not senders.given:
        return signals.model_copy(update={"sent": None})
    turns = [] if times is None else list(senders.turns(times))
    before = signals_sent(senders, satellites, turns[0] if turns else None)
    sent = dict(before)
    for time in turns[1:]:
        now = signals_sent(senders, satellites, time)
        for name in (name for name in satellites if now[name] != before[name]):
            sent[name] += f", from {format_time(time)} {now[name]}"
        before = now
    return signals.model_copy(update={"sent": sent})


def signals_sent(
    senders: Senders, satellites: Sequence[str], time: np.datetime64 | None
) -> dict[str, str]:
    """Return what each satellite sends at a time, with every signal named."""
    sent = dict(zip(satellites, senders.at(satellites, time), strict=False))
    everything = {system: "+".join(signals) for system, signals in FREQUENCIES_MHZ.items()}
    return {name: sent.get(name) or everything.get(name[0], ALL) for name in satellites}
