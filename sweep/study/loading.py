"""From a study file, or a store, to a study that is ready to run.

The keys of a study that have no effect, and its likely slips of units.
"""

import itertools
import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sweep.arrays import TimeArray
from sweep.engine.user_code import Function, describe_code, folder_of, reference_to
from sweep.errors import naming
from sweep.inputs.checks import check_range
from sweep.inputs.files import find_file, fingerprints
from sweep.inputs.notes import Note, collecting, fields_without_effect, warn
from sweep.inputs.text import FilePath, check_encoding, read_as
from sweep.inputs.toml import read_toml, validate
from sweep.model.observations import Model
from sweep.orbits.kepler import BUILT_IN_TABLE
from sweep.orbits.satellites import SYSTEM_NAMES
from sweep.orbits.sources import Orbits
from sweep.store.layout import MAX_CELLS
from sweep.store.reading import Store, is_store
from sweep.study import schema, shorthand
from sweep.study.schema import Definition, combinations
from sweep.study.shorthand import plain_study, plain_value
from sweep.study.skies import (
    Positions,
    check_fixed_skies,
    check_horizons,
    moments_of,
    note_lacking,
    note_lacking_in_skies,
    on_request,
    orbits_of,
    positions_for,
    resolved_signals,
    tracked_systems,
)
from sweep.study.study import Study, faults_in_metres, sites_of, time_array, without_repeats


def _warnings_about(study: Definition) -> Iterator[Note]:
    for key, why in study.unused_keys().items():
        yield from fields_without_effect(why, study, key)
    if study.times.at:
        yield from fields_without_effect("beside times.at", study.times, "step_minutes")
    for pattern in study.orbits.walker:
        yield from pattern._warnings()
    models = study.variants()
    yield from _of_models(study, models)
    yield from _of_faults(study)
    yield from study.settings.warnings(models)


def _of_models(study: Definition, models: Sequence[Model]) -> Iterator[Note]:
    """A key that models share is not idle while it has an effect on one of them."""
    settings = study.settings
    warned = Counter[tuple[Note, object]]()
    for model in models:
        warnings = model._warnings() + settings.model_warnings(model)
        warned.update((warning, getattr(model, warning.subject)) for warning in warnings)
    keys = {warning.subject for warning, _ in warned}
    having = Counter((key, getattr(model, key)) for model in models for key in keys)
    for (warning, value), count in warned.items():
        if count >= having[warning.subject, value]:
            yield warning


def _of_faults(study: Definition) -> Iterator[Note]:
    for name, entry in study.faults.items():
        for part in entry.join:
            warnings = part.fault._warnings()
            if not study.record.faults.reads("sizes"):
                warnings += fields_without_effect(
                    f"on the analysis {study.analysis}", part, "sizes"
                )
            yield from (each._replace(text=f"faults.{name}: {each.text}") for each in warnings)


log = logging.getLogger(__name__)

Source = FilePath | Mapping[str, Any]


def load_study(
    source: Source,
    *,
    orbits: FilePath | Sequence[FilePath] = (),
    locations: FilePath | None = None,
    times: int | None = None,
    precision: float | None = None,
    settings: Mapping[str, Any] | None = None,
    analysis: Function | None = None,
    encoding: str | None = None,
) -> Study:
    """Read and check a study, and every file that it names. No code that it names is run yet.

    Parameters
    ----------
    source
        A TOML file, the name of a shipped workflow, a store, or a dictionary with a file's keys.
        That may hold objects in place of tables: a `Model`, `Fault`, `Location`, `Walker`,
        `Street`, a sky's table, arrays, times, and a function as the `analysis`.
    orbits, locations
        Files to use in place of the study's.
    times
        Keep only so many of the first times.
    precision
        The target standard error of the AR power.
    settings
        Other changes, by dotted key: `{"seed": 1, "model.mask_deg": 15}`.
    analysis
        A function of a `Cell`, to run in place of the study's analysis.
    encoding
        The code page of any of these files that is not Unicode. By default Windows-1252, with a
        warning.

    Returns
    -------
    A study for `plan`, `run`, `submit` or `save_study`.

    Examples
    --------
    >>> study = sweep.load_study("yin2025", times=2, settings={"model.mask_deg": 15})
    >>> print(len(study.locations), len(study.times))
    25 2
    """
    orbit_files = [orbits] if isinstance(orbits, str | PathLike) else orbits
    changes = {key: plain_value(value, key) for key, value in (settings or {}).items()}
    if isinstance(source, Mapping) and callable(source.get("analysis")):
        analysis = analysis or source["analysis"]
        source = {key: value for key, value in source.items() if key != "analysis"}
    if orbit_files:
        changes |= {"orbits.files": list(map(str, orbit_files)), "orbits.extrapolate": False}
    if locations is not None:
        changes["locations.file"] = str(locations)
    if precision is not None:
        changes["precision"] = precision
    if analysis is not None:
        changes |= {"analysis": reference_to(analysis), "analysis_folder": folder_of(analysis)}
    if encoding is not None:
        check_encoding(encoding)

    with collecting() as notes:
        content, path, stored = _content(source, encoding)
        name = "the study" if isinstance(source, Mapping) else source
        with naming(name):
            shorthand.refuse_resolved_keys({} if stored else content, changes)
            _apply(changes, content, path)
            written_out = shorthand.write_out(content, encoding)
        definition = validate(Definition, written_out, name)
        if stored and any(key.startswith("orbits") for key in changes):
            stored = replace(stored, positions=None)
        with naming(name):
            study, used_orbits = _resolve(definition, stored, times, encoding)
            study = _in_surroundings(study, used_orbits)
        shorthand.note_radians(content, definition)
        note_lacking_in_skies(definition, isinstance(source, Mapping) and source.get("skies"))

    files = list(used_orbits._files or [BUILT_IN_TABLE]) if used_orbits else []
    files += [] if stored or isinstance(source, Mapping) else [path]
    files += map(Path, shorthand.files_read(content))
    if definition.locations and definition.locations.file:
        files.append(Path(definition.locations.file))
    inputs = [*(stored.inputs if stored else ()), *fingerprints(files, notes)]
    _warn_of_absent_systems(study)
    warn(_warnings_about(definition))
    named = encoding or (definition.locations and definition.locations.encoding)
    if named and not any(read_as(named) in note for note in notes):
        log.warning("The encoding %s has no effect: the text is Unicode.", named)
    passed = None if changes.get("analysis_folder") else analysis
    if times is not None and not definition.skies:
        content["times"] = study.definition.times.model_dump(exclude_defaults=True)
    study = replace(study, store=str(path) if stored else None)
    return replace(study, inputs=without_repeats(inputs), function=passed, written=content)


def _content(source: Source, encoding: str | None) -> tuple[dict[str, Any], Path, Study | None]:
    """What the source holds, the path that its files count from, and a store's own study."""
    if isinstance(source, Mapping):
        return plain_study(source), Path("study"), None
    if is_store(Path(source)):
        stored = Study.from_store(Store(source))
        return _content_of(stored.definition), Path(source), stored
    path = find_file(source, "workflows")
    return read_toml(path, encoding), path, None


def _apply(changes: Mapping[str, Any], content: dict[str, Any], path: Path) -> None:
    """A study's own paths count from its folder, and those of changes from the current one."""
    content.setdefault("name", path.stem)
    shorthand.anchor_paths(content, path.parent)
    if ":" in str(changes.get("analysis", content.get("analysis"))):
        content["analysis_folder"] = str(
            (path.parent / str(content.get("analysis_folder", ""))).absolute()
        )
    for key, value in changes.items():
        shorthand.apply_setting(content, key, value)
    shorthand.anchor_paths(content, Path())


def _content_of(definition: Definition) -> dict[str, Any]:
    """As a file would have it. Whatever a file has other defaults for is written out."""
    in_full = definition.model_dump(include={"alpha", "models"})
    for model, key in itertools.product(in_full["models"].values(), definition.axes):
        del model[key]
    return definition.model_dump(exclude_defaults=True) | in_full


def as_study(study: Study | Source) -> Study:
    """For a command that will compute, and so says whose code it runs."""
    study = study if isinstance(study, Study) else load_study(study)
    if study.definition.names_code:
        code = describe_code(study.definition.analysis, study.definition.analysis_folder)
        if study.store and not study.function:  # Unlike a study file, a store is seldom read first.
            log.warning("This runs %s, for the study in the store %s.", code, study.store)
        else:
            log.info("This study runs %s.", code)
    return study


def _resolve(
    definition: Definition, stored: Study | None, keep_times: int | None, encoding: str | None
) -> tuple[Study, Orbits | None]:
    """The study, and the orbits that were read for it."""
    update: dict[str, Any] = {"faults": faults_in_metres(definition)}
    if table := definition.record.own_table:
        update[definition.analysis] = getattr(definition, definition.analysis) or table()
    if definition.locations is None:
        check_range("--times", 1 if keep_times is None else keep_times, 1, 1)
        check_fixed_skies(definition)
        names = {row.satellite for rows in definition.skies.values() for row in rows}
        satellites = tuple(sorted(names))
        return Study(definition.model_copy(update=update), satellites, None, ()), None

    sites = sites_of(definition.locations, encoding)
    times = definition.times
    systems = tracked_systems(definition.variants())
    orbits = None
    if not times.at and not times.start:
        orbits = orbits_of(definition.orbits, systems)
        times = schema.Times.model_validate({**dict(times), "start": str(orbits.start)})
    if keep_times is not None:
        check_range("--times", keep_times, 1, len(times.at) or times.count, whole=True)
        times = times.model_copy(
            update={"at": times.at[:keep_times]} if times.at else {"count": keep_times}
        )
    starts = time_array(times)
    check_range(
        "the number of cells",
        len(sites) * len(starts) * len(definition.models) * combinations(definition.axes),
        1,
        MAX_CELLS,
    )
    resolved = definition.model_copy(
        update={**update, "times": times, "locations": schema.Locations(sites=sites)}
    )

    if stored and (positions := _stored_positions(stored, resolved, starts)):
        return Study(resolved, positions.satellites, positions, ()), None
    orbits = orbits or orbits_of(definition.orbits, systems)
    positions = positions_for(orbits, resolved, starts)
    note_lacking(orbits, resolved, positions, sites)
    return Study(resolved, positions.satellites, positions, ()), orbits


def _stored_positions(stored: Study, definition: Definition, times: TimeArray) -> Positions | None:
    """Those of a store, if it has all that the study needs."""
    if stored.positions is None:
        return None
    moments = moments_of(definition, times)
    needed = stored.positions.on(moments_of(definition, times, searched=False), stored.satellites)
    ends_early = np.isnan(needed.values_m).all(axis=(1, 2)).any()
    lacks_moments = not np.isin(moments, stored.positions.moments).all()
    if ends_early or lacks_moments or newly_requested(stored, definition):
        return None
    return stored.positions.on(moments, stored.satellites)


def newly_requested(stored: Study, definition: Definition) -> set[str]:
    """The built-in systems that a store lacks, and that a model names which it does not have."""
    known = set(stored.definition.variants())
    named = tracked_systems(model for model in definition.variants() if model not in known)
    return on_request(definition.orbits, named) - {name[0] for name in stored.satellites}


def _in_surroundings(study: Study, orbits: Orbits | None) -> Study:
    check_horizons(study.definition, study.location_names)
    times = None if study.definition.skies else study.times
    numbers = orbits._catalogue_numbers() if orbits else {}
    signals = resolved_signals(study.definition, study.satellites, times, numbers)
    return replace(study, definition=study.definition.model_copy(update={"signals": signals}))


def _warn_of_absent_systems(study: Study) -> None:
    for system in sorted(
        tracked_systems(study.definition.variants()) - {name[0] for name in study.satellites}
    ):
        log.warning("There is no %s satellite: models run without them.", SYSTEM_NAMES[system])
