"""Joining a study to the one that a store already holds.

The joined study has everything that either has. The store's labels come first, so that no stored
cell moves. A study that would change a stored number is refused, and the second half of this module
finds the differences that the error names.
"""

import logging
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from sweep.arrays import TimeArray
from sweep.engine.preparing import check_growth
from sweep.errors import InputError
from sweep.inputs.toml import validate
from sweep.orbits.kepler import BUILT_IN_TABLES
from sweep.orbits.satellites import SYSTEM_NAMES
from sweep.orbits.time import format_time
from sweep.results.kinds import CELL
from sweep.store.reading import DamagedStoreError, Store, digest
from sweep.study import schema
from sweep.study.loading import newly_tracked_systems
from sweep.study.schema import OPEN_SKY, Horizon, variant_at
from sweep.study.skies import (
    Positions,
    appended,
    is_moving,
    moments_of,
    optional_systems,
    orbits_of,
    positions_for,
    signals_sent,
    warn_of_partial_systems,
    with_sent_signals,
)
from sweep.study.study import MOMENTS, POSITIONS, Study, stored_moments, unique_inputs

log = logging.getLogger(__name__)

# These keys change no number.
_INCIDENTAL_KEYS = ("name", "description", "analysis_folder", "cells_per_task")
# These keys say what the labels of the grid stand for. Any other key bears on every cell.
_KEYS_OF_LABELS = (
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
    settings = {
        key: value for key, value in keys.items() if key not in _INCIDENTAL_KEYS + _KEYS_OF_LABELS
    }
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


def grown(store: Store, new: Study) -> Study:
    """Return the store's study joined with a new one, unless that would change a stored number."""
    new = _with_stored_systems(store, _on_stored_axes(store, new))
    old = _stored_study(store, new)
    _refuse_differences(store, list(_differences(old, new)))

    first, second = old.definition, new.definition
    # A model that is only labelled anew, as when a value becomes a list, is the same model.
    models = {
        label: model for label, model in second.models.items() if model not in first.models.values()
    }
    update: dict[str, Any] = {
        "axes": {
            key: list(dict.fromkeys(own + second.axes[key])) for key, own in first.axes.items()
        },
        "models": first.models | models,
        "faults": first.faults | second.faults,
        "analysis_folder": second.analysis_folder,
        "skies": first.skies | second.skies,
        "horizons": first.horizons | _new_horizons(old, new),
    }
    satellites = tuple(dict.fromkeys(old.satellites + new.satellites))
    times = appended(old.times, new.times)
    if first.locations:
        sites = {site.name: site for site in old.locations + new.locations}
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
    update["signals"] = with_sent_signals(
        second.signals, satellites, None if first.skies else times
    )
    definition = first.model_copy(update=update)
    locations = len({*old.location_names, *new.location_names})
    asked = _grid_shape(store, second, len(new.location_names), len(new.times))
    check_growth(store, asked, _grid_shape(store, definition, locations, len(times)))
    if definition.axes:  # One study's models may not suit the other's values.
        validate(schema.Definition, definition.model_dump(), f"{store.path} with this study")
    positions = _joined_positions(store, old, new, definition, times)
    inputs = unique_inputs([*old.inputs, *new.inputs])
    satellites = positions.satellites if positions else satellites
    joined = Study(definition, satellites, positions, inputs, new.function)
    if positions:
        warn_of_partial_systems(positions.on(times, satellites), definition)
    return joined


def _grid_shape(
    store: Store, definition: schema.Definition, locations: int, times: int
) -> list[int]:
    on_axes = (len(definition.axes[key]) for key in store.axes[len(CELL) :])
    return [len(definition.models), locations, times, *on_axes]


def _on_stored_axes(store: Store, new: Study) -> Study:
    """Set the study's models to the first values of the store's axes, so that they compare."""
    stored = Study.from_store(store, with_positions=False).definition.axes
    if stored.keys() != new.definition.axes.keys():
        names = [", ".join(axes) or "none" for axes in (stored, new.definition.axes)]
        _refuse_differences(store, list(_changes("axes", *names)))
    firsts = [0] * len(stored)
    models = {
        label: variant_at(model, stored, firsts) for label, model in new.definition.models.items()
    }
    return replace(new, definition=new.definition.model_copy(update={"models": models}))


def _optional_systems_of(study: Study) -> set[str]:
    return optional_systems(study.definition.orbits, {name[0] for name in study.satellites})


def _with_stored_systems(store: Store, new: Study) -> Study:
    """Give the study the store's built-in systems, as stored skies cannot take more satellites."""
    old = Study.from_store(store, with_positions=False)
    given = new.definition.orbits
    if not new.positions or old.definition.skies or old.definition.orbits.files or given.files:
        return new
    lacking = _optional_systems_of(new) - _optional_systems_of(old)
    for system in sorted(lacking):
        name = SYSTEM_NAMES[system]
        if system in newly_tracked_systems(old, new.definition):
            raise InputError(
                f"{store.path} cannot take a model with {name}, as its skies were stored without "
                "those satellites. Nothing was touched; choose another --out."
            )
        log.warning(
            "The store's skies have no %s satellite, and its models run without them. "
            "To have them, choose another --out.",
            name,
        )
    if _optional_systems_of(new) == _optional_systems_of(old):
        return new
    positions = positions_for(
        orbits_of(given, _optional_systems_of(old)), new.definition, new.times
    )
    unused = {table.name for table in BUILT_IN_TABLES.values()} if lacking else set()
    inputs = tuple(each for each in new.inputs if each["name"] not in unused)
    return replace(new, satellites=positions.satellites, positions=positions, inputs=inputs)


def _joined_positions(
    store: Store, old: Study, new: Study, definition: schema.Definition, times: TimeArray
) -> Positions | None:
    """Return the positions of both studies, and any more that they need together.

    One study's models may need later epochs at the other's times, which neither study holds.
    """
    if not old.positions or not new.positions:
        return None
    positions = old.positions.joined(new.positions)
    if np.isin(moments_of(definition, times), positions.moments).all():
        return positions
    try:
        orbits = orbits_of(definition.orbits, _optional_systems_of(old))
        whole = positions_for(orbits, definition, times)
    except InputError as error:
        raise InputError(
            f"{store.path} and this study together need positions at more epochs than either has, "
            f"and the orbits do not give them: {error} Nothing was touched."
        ) from None
    _refuse_differences(store, list(_position_differences(positions, whole)))
    return positions.joined(whole)


def _new_horizons(old: Study, new: Study) -> dict[str, Horizon]:
    """Return the horizons of the new locations that the store's shared horizon does not fit."""
    stored = set(old.location_names)
    own = {name: new.definition.horizon_at(name) for name in new.location_names}
    return {
        name: horizon or OPEN_SKY
        for name, horizon in own.items()
        if name not in stored and horizon != old.definition.horizon
    }


def _stored_study(store: Store, new: Study) -> Study:
    """Return the store's study. If its positions are damaged, the new study's may replace them."""
    old = Study.from_store(store, with_positions=False)
    if not new.positions or old.definition.skies:
        return Study.from_store(store)
    labelled = is_moving(old.definition) and store.is_intact(MOMENTS)
    if store.is_intact(POSITIONS) and (labelled or not is_moving(old.definition)):
        return Study.from_store(store)
    if set(new.satellites) == set(old.satellites):
        moments = stored_moments(store) if labelled else moments_of(old.definition, old.times)
        positions = new.positions.on(moments, old.satellites)
        if digest(positions.values_m) == store.attrs["checksums"][POSITIONS]:
            return replace(old, positions=positions)
    raise DamagedStoreError(
        f"In the store {store.path}, {POSITIONS} is damaged. Only a study with the same orbits at "
        "all of the store's times can mend it."
    )


def _times(times: TimeArray, *studies: Study) -> schema.Times:
    """Return `[times]` as one of the studies wrote it if that has all the times, or list them."""
    for study in studies:
        if np.array_equal(study.times, times):
            return study.definition.times
    return schema.Times(at=np.datetime_as_string(times, unit="us").tolist())


def _refuse_differences(store: Store, found: list[str]) -> None:
    if found:
        listed = "".join(f"\n  {each}" for each in found[:_DIFFERENCES_NAMED])
        raise InputError(
            f"{store.path} holds a study that differs from this one in ways that change its "
            f"numbers. Nothing was touched; choose another --out.{listed}"
        )


def _differences(old: Study, new: Study) -> Iterator[str]:
    """Describe each way in which the new study would change the old one's numbers."""
    first, second = old.definition, new.definition
    for key in schema.Definition.model_fields:
        if key not in _INCIDENTAL_KEYS + _KEYS_OF_LABELS:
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
    yield from _signal_differences(old, new)
    yield from _horizon_differences(old, new)
    if not first.skies:
        yield from _orbit_differences(old, new)


def _signal_differences(old: Study, new: Study) -> Iterator[str]:
    """Compare two sources by what they say of the stored satellites at the stored times."""
    senders = [study.definition.signals.senders for study in (old, new)]
    turns = np.union1d(*(each.turns(old.times) for each in senders))
    for time in [None] if old.definition.skies else turns:
        stored, now = (signals_sent(each, old.satellites, time) for each in senders)
        if stored != now:
            yield from _changes("signals", stored, now)
            return
    # Where a sky lists signals itself, it also matters whether the user or a source gave others.
    for name in sorted(
        {r.satellite for sky in old.definition.skies.values() for r in sky if r.signals}
    ):
        yield from _changes(f"signals.satellites.{name}", *(s.given.get(name) for s in senders))


def _horizon_differences(old: Study, new: Study) -> Iterator[str]:
    for name in sorted(set(old.location_names).intersection(new.location_names)):
        stored, now = (study.definition.horizon_at(name) or OPEN_SKY for study in (old, new))
        if stored != now and stored.shape != now.shape:
            yield f"location {name}: another horizon"


def _orbit_differences(old: Study, new: Study) -> Iterator[str]:
    """Compare orbits by their positions at the stored times, so files may be added or moved."""
    first, second = old.definition.orbits, new.definition.orbits
    if set(first.exclude) != set(second.exclude):
        yield from _changes("orbits.exclude", first.exclude, second.exclude)
    elif first.walker != second.walker:
        yield "orbits.walker: another pattern"
    elif bool(first.files) != bool(second.files):
        yield from _changes("orbits", first.files or "built in", second.files or "built in")
    elif old.positions and new.positions:
        yield from _position_differences(old.positions, new.positions)


def _position_differences(first: Positions, second: Positions) -> Iterator[str]:
    moments = np.intersect1d(first.moments, second.moments)
    satellites = sorted({*first.satellites, *second.satellites})
    stored, now = (each.on(moments, satellites).values_m for each in (first, second))
    same = np.isclose(stored, now, rtol=0, atol=_SAME_POSITION_M, equal_nan=True)
    if not same.all():
        time = moments[same.all(axis=(1, 2)).argmin()]
        yield f"orbits: other satellite positions at {format_time(time)}"


def _changes(key: str, stored: Any, now: Any) -> Iterator[str]:
    """Describe how the value of a key has changed, going into tables key by key."""
    if isinstance(stored, dict) and stored.keys() == now.keys():
        for name in stored:
            yield from _changes(f"{key}.{name}", stored[name], now[name])
    elif stored != now:
        yield f"{key}: {_brief(stored)} in the store, now {_brief(now)}"


def _brief(value: Any) -> str:
    if isinstance(value, list | tuple) and len(value) > 5:
        return f"{len(value)} values from {value[0]} to {value[-1]}"
    return str(value)
