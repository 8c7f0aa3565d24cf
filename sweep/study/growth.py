"""Joining a study to the one that a store already holds.

The result has everything that either has, the store's labels first, so that nothing moves.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sweep.arrays import TimeArray
from sweep.engine.layout import CELL
from sweep.engine.store import DamagedStoreError, Store, digest
from sweep.engine.tiling import MOST_TASKS, count_tiles
from sweep.errors import InputError
from sweep.inputs.notes import counted, note
from sweep.inputs.toml import validate
from sweep.sky.kepler import BUILT_IN_TABLES
from sweep.sky.satellites import SYSTEM_NAMES
from sweep.study import schema, sky_tables
from sweep.study.axes import at
from sweep.study.differences import changes, differences, position_differences, refuse
from sweep.study.loading import newly_requested
from sweep.study.positions import (
    Positions,
    appended,
    is_moving,
    moments_of,
    on_request,
    orbits_of,
    positions_for,
    warn_of_partial_systems,
)
from sweep.study.sky_tables import OPEN_SKY, Horizon
from sweep.study.study import MOMENTS, POSITIONS, Study, stored_moments, without_repeats
from sweep.study.surroundings import with_summary

log = logging.getLogger(__name__)


def grown(store: Store, new: Study) -> Study:
    """Refuses, naming what differs, if the new study would change a stored number."""
    new = _with_stored_systems(store, _on_stored_axes(store, new))
    old = _stored(store, new)
    refuse(store, list(differences(old, new)))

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
            "locations": sky_tables.Locations(sites=list(sites.values())),
            "times": _times(times, old, new),
            "orbits": first.orbits.model_copy(
                update={"files": first.orbits.files if len(times) == len(old.times) else files}
                | {"extrapolate": extrapolate}
            ),
        }
    update["signals"] = with_summary(second.signals, satellites, None if first.skies else times)
    definition = first.model_copy(update=update)
    locations = len({*old.location_names, *new.location_names})
    asked = _lengths(store, second, len(new.location_names), len(new.times))
    check_growth(store, asked, _lengths(store, definition, locations, len(times)))
    if definition.axes:  # One study's models may not suit the other's values.
        validate(schema.Definition, definition.model_dump(), f"{store.path} with this study")
    positions = _joined_positions(store, old, new, definition, times)
    inputs = without_repeats([*old.inputs, *new.inputs])
    satellites = positions.satellites if positions else satellites
    joined = Study(definition, satellites, positions, inputs, new.function)
    if positions:
        warn_of_partial_systems(positions.on(times, satellites), definition)
    return joined


def check_growth(store: Store, asked: Sequence[int], joined: Sequence[int]) -> None:
    """Refuse a joined grid over the limit, and warn of work that the user may not expect.

    `asked` and `joined` are the lengths along the store's axes of the run's own grid, and of the
    grid that holds both that one and the store's.
    """
    cells = math.prod(joined)
    if cells > schema.MAX_CELLS:
        raise InputError(
            f"{store.path} would grow to {cells:,} cells, as it holds every combination of its own "
            f"values and the new ones. The limit is {schema.MAX_CELLS:,}. Nothing was touched; "
            "choose another --out."
        )
    shared = math.prod(a + b - both for a, b, both in zip(store.grid, asked, joined, strict=True))
    added = cells - math.prod(store.grid)
    unasked = added - (math.prod(asked) - shared) + max(store.unfinished() - shared, 0)
    if unasked:
        note(
            f"A store holds every combination of its values, so this run also computes at least "
            f"{counted(unasked, 'cell')} beyond the {math.prod(asked):,} that it was asked for. "
            "To compute those alone, choose another --out."
        )
    elif cells > math.prod(asked):
        log.info("The store has cells that were not asked for. They are kept, and finished too.")
    tasks = count_tiles(joined, store.tile)
    if added and tasks > MOST_TASKS:
        note(
            f"A store keeps the size of its first run's tasks, so this one will have {tasks:,} "
            f"tasks of about {counted(round(cells / tasks), 'cell')}, and as many files for each "
            "array. A new store sizes its tasks for the whole grid: for that, choose another --out."
        )


def _lengths(store: Store, definition: schema.Definition, locations: int, times: int) -> list[int]:
    swept = (len(definition.axes[key]) for key in store.axes[len(CELL) :])
    return [len(definition.models), locations, times, *swept]


def _on_stored_axes(store: Store, new: Study) -> Study:
    """With its models at the first values of the store's axes, so that they can be compared."""
    stored = Study.from_store(store, with_positions=False).definition.axes
    if stored.keys() != new.definition.axes.keys():
        names = [", ".join(axes) or "none" for axes in (stored, new.definition.axes)]
        refuse(store, list(changes("axes", *names)))
    corner = [0] * len(stored)
    models = {label: at(model, stored, corner) for label, model in new.definition.models.items()}
    return replace(new, definition=new.definition.model_copy(update={"models": models}))


def _requested(study: Study) -> set[str]:
    return on_request(study.definition.orbits, {name[0] for name in study.satellites})


def _with_stored_systems(store: Store, new: Study) -> Study:
    """The study on the store's built-in systems. Stored skies cannot take in more satellites."""
    old = Study.from_store(store, with_positions=False)
    given = new.definition.orbits
    if not new.positions or old.definition.skies or old.definition.orbits.files or given.files:
        return new
    lacking = _requested(new) - _requested(old)
    for system in sorted(lacking):
        name = SYSTEM_NAMES[system]
        if system in newly_requested(old, new.definition):
            raise InputError(
                f"{store.path} cannot take a model with {name}, as its skies were stored without "
                "those satellites. Nothing was touched; choose another --out."
            )
        log.warning(
            "The store's skies have no %s satellite, and its models run without them. "
            "To have them, choose another --out.",
            name,
        )
    if _requested(new) == _requested(old):
        return new
    positions = positions_for(orbits_of(given, _requested(old)), new.definition, new.times)
    unused = {table.name for table in BUILT_IN_TABLES.values()} if lacking else set()
    inputs = tuple(each for each in new.inputs if each["name"] not in unused)
    return replace(new, satellites=positions.satellites, positions=positions, inputs=inputs)


def _joined_positions(
    store: Store, old: Study, new: Study, definition: schema.Definition, times: TimeArray
) -> Positions | None:
    """One study's models may need later epochs at the other's times, which neither holds."""
    if not old.positions or not new.positions:
        return None
    positions = old.positions.joined(new.positions)
    if np.isin(moments_of(definition, times), positions.moments).all():
        return positions
    try:
        orbits = orbits_of(definition.orbits, _requested(old))
        whole = positions_for(orbits, definition, times)
    except InputError as error:
        raise InputError(
            f"{store.path} and this study together need positions at more epochs than either has, "
            f"and the orbits do not give them: {error} Nothing was touched."
        ) from None
    refuse(store, list(position_differences(positions, whole)))
    return positions.joined(whole)


def _new_horizons(old: Study, new: Study) -> dict[str, Horizon]:
    """Of the new locations that the store's shared horizon does not fit."""
    stored = set(old.location_names)
    own = {name: new.definition.horizon_at(name) for name in new.location_names}
    return {
        name: horizon or OPEN_SKY
        for name, horizon in own.items()
        if name not in stored and horizon != old.definition.horizon
    }


def _stored(store: Store, new: Study) -> Study:
    """The store's study. The new one's positions, if the same, stand in for damaged ones."""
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


def _times(times: TimeArray, *studies: Study) -> sky_tables.Times:
    """As one of the studies wrote them, if it has them all."""
    for study in studies:
        if np.array_equal(study.times, times):
            return study.definition.times
    return sky_tables.Times(at=np.datetime_as_string(times, unit="us").tolist())
