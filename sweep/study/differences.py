"""How a study differs from a store's in ways that would change stored numbers."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from sweep.engine.store import Store, digest
from sweep.errors import InputError
from sweep.sky.time import format_time
from sweep.study import schema
from sweep.study.positions import (
    Positions,
)
from sweep.study.sky_tables import OPEN_SKY
from sweep.study.study import Study
from sweep.study.surroundings import sent_in_full

# Every other key of a study changes its numbers.
_FREE = ("name", "description", "analysis_folder", "cells_per_task")
_GRID = (
    "orbits",
    "times",
    "locations",
    "skies",
    "axes",
    "models",
    "faults",
    "signals",
    "horizon",
    "horizons",
)
# Another CPU type may round an orbit differently, by far less than this.
_SAME_POSITION_M = 1e-4
_DIFFERENCES_NAMED = 8


def deciding_values(study: Study) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """Return what decides a study's numbers: the shared settings, and what each label stands for.

    The cells' checksums cover both. Neither depends on which other cells the study has.
    """
    definition = study.definition
    keys = definition.model_dump(mode="json")
    settings = {key: value for key, value in keys.items() if key not in _FREE + _GRID}
    settings["signals"] = definition.signals.model_dump(mode="json", exclude={"sent"})
    models = [
        [
            {key: value for key, value in model.items() if key not in definition.axes},
            [keys["faults"][name] for name in model["faults"]],
        ]
        for model in keys["models"].values()
    ]
    sites = keys["skies"].values() if definition.skies else keys["locations"]["sites"]
    locations = [
        [site, keys["horizons"].get(name, keys["horizon"])]
        for name, site in zip(study.location_names, sites, strict=True)
    ]
    meanings: dict[str, list[Any]] = {"model": models, "location": locations}
    if (positions_m := study.positions_m) is not None:
        in_order = positions_m[:, np.argsort(study.satellites)]
        meanings["time"] = [digest(each[np.isfinite(each)]) for each in in_order]
    return settings, meanings


def refuse(store: Store, found: list[str]) -> None:
    if found:
        listed = "".join(f"\n  {each}" for each in found[:_DIFFERENCES_NAMED])
        raise InputError(
            f"{store.path} holds a study that differs from this one in ways that change its "
            f"numbers. Nothing was touched; choose another --out.{listed}"
        )


def differences(old: Study, new: Study) -> Iterator[str]:
    first, second = old.definition, new.definition
    for key in (key for key in schema.Definition.model_fields if key not in _FREE + _GRID):
        yield from changes(key, getattr(first, key), getattr(second, key))
    if bool(first.skies) != bool(second.skies):
        yield "one study has fixed skies and the other has orbits"
        return
    for name in sorted(first.skies.keys() & second.skies):
        if set(first.skies[name]) != set(second.skies[name]):
            yield f"skies.{name}: other directions"
    for name in sorted(first.faults.keys() & second.faults):
        parts = first.faults[name].join, second.faults[name].join
        yield from changes(f"faults.{name}, number of parts", *map(len, parts))
        for one, other in zip(*parts, strict=False):
            yield from changes(f"faults.{name}", dict(one), dict(other))
    for label in sorted(first.models.keys() & second.models):
        models = asdict(first.models[label]), asdict(second.models[label])
        yield from changes(f"models.{label}", *models)
    known = {site.name: site for site in old.locations}
    for site in new.locations:
        if known.get(site.name, site) != site:
            yield from changes(f"location {site.name}", asdict(known[site.name]), asdict(site))
    yield from _signal_differences(old, new)
    yield from _horizon_differences(old, new)
    if not first.skies:
        yield from _orbit_differences(old, new)


def _signal_differences(old: Study, new: Study) -> Iterator[str]:
    """Sources are judged by what they say of the stored satellites at the stored times."""
    senders = [study.definition.signals.senders for study in (old, new)]
    turns = np.union1d(*(each.turns(old.times) for each in senders))
    for time in [None] if old.definition.skies else turns:
        stored, now = (sent_in_full(each, old.satellites, time) for each in senders)
        if stored != now:
            yield from changes("signals", stored, now)
            return
    # Beside a sky's own column it also matters whether signals are the user's or a source's.
    for name in sorted(
        {r.satellite for sky in old.definition.skies.values() for r in sky if r.signals}
    ):
        yield from changes(f"signals.satellites.{name}", *(s.given.get(name) for s in senders))


def _horizon_differences(old: Study, new: Study) -> Iterator[str]:
    for name in sorted(set(old.location_names).intersection(new.location_names)):
        stored, now = (study.definition.horizon_at(name) or OPEN_SKY for study in (old, new))
        if stored != now and stored.shape != now.shape:
            yield f"location {name}: another horizon"


def _orbit_differences(old: Study, new: Study) -> Iterator[str]:
    """Orbits are judged by their positions at the stored times, so files may be added or moved."""
    first, second = old.definition.orbits, new.definition.orbits
    if set(first.exclude) != set(second.exclude):
        yield from changes("orbits.exclude", first.exclude, second.exclude)
    elif first.walker != second.walker:
        yield "orbits.walker: another pattern"
    elif bool(first.files) != bool(second.files):
        yield from changes("orbits", first.files or "built in", second.files or "built in")
    elif old.positions and new.positions:
        yield from position_differences(old.positions, new.positions)


def position_differences(first: Positions, second: Positions) -> Iterator[str]:
    moments = np.intersect1d(first.moments, second.moments)
    satellites = sorted({*first.satellites, *second.satellites})
    stored, now = (each.on(moments, satellites).values_m for each in (first, second))
    same = np.isclose(stored, now, rtol=0, atol=_SAME_POSITION_M, equal_nan=True)
    if not same.all():
        time = moments[same.all(axis=(1, 2)).argmin()]
        yield f"orbits: other satellite positions at {format_time(time)}"


def changes(key: str, stored: Any, now: Any) -> Iterator[str]:
    if isinstance(stored, dict) and stored.keys() == now.keys():
        for name in stored:
            yield from changes(f"{key}.{name}", stored[name], now[name])
    elif stored != now:
        yield f"{key}: {_brief(stored)} in the store, now {_brief(now)}"


def _brief(value: Any) -> str:
    if isinstance(value, list | tuple) and len(value) > 5:
        return f"{len(value)} values from {value[0]} to {value[-1]}"
    return str(value)
