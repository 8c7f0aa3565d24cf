"""A study's fixed skies, signals and horizons: checked against its grid, and resolved."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sweep.arrays import TimeArray
from sweep.errors import InputError, naming
from sweep.inputs.notes import listed, note, warn
from sweep.inputs.toml import suggestion
from sweep.model.given import note_idle_mask, note_missing_epochs
from sweep.orbits.time import format_time
from sweep.sky.horizon import Street
from sweep.sky.senders import ALL, CatalogueNumbers, Senders, senders_of
from sweep.sky.signals import FREQUENCIES_MHZ
from sweep.sky.sky import Sky, SkyEndsError
from sweep.study.positions import epochs_of, is_moving, tracked_systems
from sweep.study.schema import Definition
from sweep.study.sky_tables import Signals
from sweep.table import PlainTable


def fixed_sky(definition: Definition, name: str) -> Sky:
    with naming(f"skies.{name}"):
        return Sky.from_rows(row.model_dump() for row in definition.skies[name])


def check_fixed_skies(definition: Definition) -> None:
    """A sky of several epochs must have those of each model."""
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


def note_lacking_in_skies(definition: Definition, given: object) -> None:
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
    for name in sorted(definition.horizons.keys() - set(locations)):
        hint = suggestion(name, list(locations)) or f" The study has {listed(locations)}."
        raise InputError(f"horizons.{name}: there is no such location or sky.{hint}")
    if definition.horizon and len(definition.horizons) == len(locations):
        note("[horizon] has no effect: each location has one of its own.")
    for table in (definition.horizon, *definition.horizons.values()):
        if table and isinstance(street := table.shape, Street):
            warn(street._warnings())


def resolved_signals(
    definition: Definition,
    satellites: Sequence[str],
    times: TimeArray | None,
    numbers: CatalogueNumbers,
) -> Signals:
    """With what the source says, and notes of what it does not. Fixed skies have no times."""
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
    return with_summary(resolved, satellites, times)


def with_summary(signals: Signals, satellites: Sequence[str], times: TimeArray | None) -> Signals:
    """With `sent`, unless all satellites send everything."""
    senders = signals.senders
    if not senders.history and not senders.given:
        return signals.model_copy(update={"sent": None})
    turns = [] if times is None else list(senders.turns(times))
    before = sent_in_full(senders, satellites, turns[0] if turns else None)
    sent = dict(before)
    for time in turns[1:]:
        now = sent_in_full(senders, satellites, time)
        for name in (name for name in satellites if now[name] != before[name]):
            sent[name] += f", from {format_time(time)} {now[name]}"
        before = now
    return signals.model_copy(update={"sent": sent})


def sent_in_full(
    senders: Senders, satellites: Sequence[str], time: np.datetime64 | None
) -> dict[str, str]:
    """What each satellite sends, with all of its system's signals written out."""
    sent = dict(zip(satellites, senders.at(satellites, time), strict=False))
    everything = {system: "+".join(signals) for system, signals in FREQUENCIES_MHZ.items()}
    return {name: sent.get(name) or everything.get(name[0], ALL) for name in satellites}
