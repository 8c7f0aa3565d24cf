"""Joining a study to the one that a store already holds.

The result has everything that either has, the store's labels first, so that nothing moves.
"""

import logging
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from sweep.arrays import FloatArray, TimeArray
from sweep.engine.store import DamagedStoreError, Store, digest
from sweep.errors import InputError
from sweep.sky.time import format_time
from sweep.study import schema
from sweep.study.loading import POSITIONS, Study, without_repeats

log = logging.getLogger(__name__)

# Every other key of a study changes its numbers.
_FREE = ("name", "description", "analysis_folder", "cells_per_task")
_GRID = ("orbits", "times", "locations", "skies", "models", "faults")
# Another CPU type may round an orbit differently, by far less than this.
_SAME_POSITION_M = 1e-4
_DIFFERENCES_NAMED = 8


def grown(store: Store, new: Study) -> Study:
    """Refuses, naming what differs, if the new study would change a stored number."""
    old = _stored(store, new)
    differences = list(_differences(old, new))
    if differences:
        listed = "".join(f"\n  {each}" for each in differences[:_DIFFERENCES_NAMED])
        raise InputError(
            f"{store.path} holds a study that differs from this one in ways that change its "
            f"numbers. Nothing was touched; choose another --out.{listed}"
        )

    first, second = old.definition, new.definition
    # A model that is only labelled anew, as when a value becomes a list, is the same model.
    models = {
        label: model for label, model in second.models.items() if model not in first.models.values()
    }
    update: dict[str, Any] = {
        "models": first.models | models,
        "faults": first.faults | second.faults,
        "analysis_folder": second.analysis_folder,
        "skies": first.skies | second.skies,
    }
    satellites = tuple(dict.fromkeys(old.satellites + new.satellites))
    positions = None
    if first.locations:
        sites = {site.name: site for site in old.locations + new.locations}
        times = np.concatenate([old.times, new.times[~np.isin(new.times, old.times)]])
        positions = _on_grid(new, times, satellites)
        positions[: len(old.times)] = _on_grid(old, old.times, satellites)
        files = list(dict.fromkeys(first.orbits.files + second.orbits.files))
        extrapolate = first.orbits.extrapolate or second.orbits.extrapolate
        update |= {
            "locations": schema.Locations(sites=list(sites.values())),
            "times": _times(times, old, new),
            "orbits": first.orbits.model_copy(
                update={"files": first.orbits.files if len(times) == len(old.times) else files}
                | {"extrapolate": extrapolate}
            ),
        }
    inputs = without_repeats([*old.inputs, *new.inputs])
    joined = Study(first.model_copy(update=update), satellites, positions, inputs, new.function)
    if _cells(joined) > _cells(new):
        log.info("The store has cells that this study has not. They are kept, and finished too.")
    return joined


def _cells(study: Study) -> int:
    return len(study.definition.models) * len(study.location_names) * len(study.times)


def _stored(store: Store, new: Study) -> Study:
    """The store's study. The new one's positions, if the same, stand in for damaged ones."""
    if new.positions_m is None or POSITIONS not in store.arrays or store.is_intact(POSITIONS):
        return Study.from_store(store)
    old = Study.from_store(store, new.positions_m)
    if set(new.satellites) == set(old.satellites):
        positions = _on_grid(new, old.times, old.satellites)
        if digest(positions) == store.attrs["checksums"][POSITIONS]:
            return replace(old, positions_m=positions)
    raise DamagedStoreError(
        f"In the store {store.path}, {POSITIONS} is damaged. Only a study with the same orbits at "
        "all of the store's times can mend it."
    )


def _differences(old: Study, new: Study) -> Iterator[str]:
    first, second = old.definition, new.definition
    for key in (key for key in schema.Definition.model_fields if key not in _FREE + _GRID):
        yield from _changes(key, getattr(first, key), getattr(second, key))
    if bool(first.skies) != bool(second.skies):
        yield "one study has fixed skies and the other has orbits"
        return
    for name in sorted(first.skies.keys() & second.skies):
        if set(first.skies[name]) != set(second.skies[name]):
            yield f"skies.{name}: other directions"
    for name in sorted(first.faults.keys() & second.faults):
        parts = first.faults[name].join, second.faults[name].join
        yield from _changes(f"faults.{name}, number of parts", *map(len, parts))
        for one, other in zip(*parts, strict=False):
            yield from _changes(f"faults.{name}", dict(one), dict(other))
    for label in sorted(first.models.keys() & second.models):
        models = asdict(first.models[label]), asdict(second.models[label])
        yield from _changes(f"models.{label}", *models)
    known = {site.name: site for site in old.locations}
    for site in new.locations:
        if known.get(site.name, site) != site:
            yield from _changes(f"location {site.name}", asdict(known[site.name]), asdict(site))
    if not first.skies:
        yield from _orbit_differences(old, new)


def _orbit_differences(old: Study, new: Study) -> Iterator[str]:
    """Orbits are judged by their positions at the stored times, so files may be added or moved."""
    first, second = old.definition.orbits, new.definition.orbits
    if set(first.exclude) != set(second.exclude):
        yield from _changes("orbits.exclude", first.exclude, second.exclude)
    elif first.walker != second.walker:
        yield "orbits.walker: another pattern"
    elif bool(first.files) != bool(second.files):
        yield from _changes("orbits", first.files or "built in", second.files or "built in")
    else:
        times, satellites = np.intersect1d(old.times, new.times), {*old.satellites, *new.satellites}
        stored, now = (_on_grid(study, times, tuple(satellites)) for study in (old, new))
        same = np.isclose(stored, now, rtol=0, atol=_SAME_POSITION_M, equal_nan=True)
        if not same.all():
            time = times[same.all(axis=(1, 2)).argmin()]
            yield f"orbits: other satellite positions at {format_time(time)}"


def _changes(key: str, stored: Any, now: Any) -> Iterator[str]:
    if isinstance(stored, dict) and stored.keys() == now.keys():
        for name in stored:
            yield from _changes(f"{key}.{name}", stored[name], now[name])
    elif stored != now:
        yield f"{key}: {_brief(stored)} in the store, now {_brief(now)}"


def _brief(value: Any) -> str:
    if isinstance(value, list | tuple) and len(value) > 5:
        return f"{len(value)} values from {value[0]} to {value[-1]}"
    return str(value)


def _on_grid(study: Study, times: TimeArray, satellites: tuple[str, ...]) -> FloatArray:
    """The study's positions for these times and satellites, NaN where it has none."""
    positions = np.full((len(times), len(satellites), 3), np.nan)
    _, here, there = np.intersect1d(times, study.times, return_indices=True)
    columns = np.array([satellites.index(name) for name in study.satellites])
    positions[np.ix_(here, columns)] = np.asarray(study.positions_m)[there]
    return positions


def _times(times: TimeArray, *studies: Study) -> schema.Times:
    """As one of the studies wrote them, if it has them all."""
    for study in studies:
        if np.array_equal(study.times, times):
            return study.definition.times
    return schema.Times(at=np.datetime_as_string(times, unit="us").tolist())
