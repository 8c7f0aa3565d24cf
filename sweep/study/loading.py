"""Loading a study from a file, a dictionary or a store, and warning of its doubtful keys.

`shorthand` writes the study out in full and `schema` checks it. It is then resolved: the files that
it names are read, and the positions of its satellites are computed.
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
from sweep.inputs.notes import Note, collecting_records, fields_without_effect, warn
from sweep.inputs.text import FilePath, check_encoding, code_page_used
from sweep.inputs.toml import read_toml, validate
from sweep.model.network import served
from sweep.model.observations import Model
from sweep.orbits.kepler import BUILT_IN_TABLE
from sweep.orbits.satellites import SYSTEM_NAMES
from sweep.orbits.sources import Orbits
from sweep.store.layout import MAX_CELLS
from sweep.store.reading import Store, is_store
from sweep.study import schema, shorthand
from sweep.study.schema import Definition, combinations, of_models
from sweep.study.shorthand import content_from_objects, plain_value
from sweep.study.skies import (
    Positions,
    check_fixed_skies,
    check_horizons,
    moments_of,
    note_gaps_in_fixed_skies,
    note_missing_satellites,
    optional_systems,
    orbits_of,
    positions_for,
    resolved_signals,
    tracked_systems,
)
from sweep.study.study import Study, faults_in_metres, sites_of, time_array, unique_inputs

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
        Keep only the first N times.
    precision
        The target standard error of the AR power.
    settings
        Other changes, by dotted key: `{"seed": 1, "model.mask_deg": 15}`.
    analysis
        A function of a `Cell`, to run in place of the study's analysis.
    encoding
        The code page of any of these files that is not Unicode. By default Windows-1252 is
        assumed, with a warning.

    Returns
    -------
    A study for `plan`, `run`, `submit` or `save_study`.

    Examples
    --------
    >>> import sweep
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

    with collecting_records() as notes:
        content, path, stored = _read_source(source, encoding)
        name = "the study" if isinstance(source, Mapping) else source
        with naming(name):
            shorthand.refuse_resolved_keys({} if stored else content, changes)
            _apply_changes(changes, content, path)
            written_out = shorthand.write_out(content, encoding)
        definition = validate(Definition, written_out, name)
        if stored and any(key.startswith("orbits") for key in changes):
            stored = replace(stored, positions=None)
        with naming(name):
            study, used_orbits = _resolve(definition, stored, times, encoding)
            check_horizons(study.definition, study.location_names)
            study = _with_resolved_signals(study, used_orbits)
        shorthand.note_radians(content, definition)
        note_gaps_in_fixed_skies(definition, isinstance(source, Mapping) and source.get("skies"))

    files = list(used_orbits._files or [BUILT_IN_TABLE]) if used_orbits else []
    files += [] if stored or isinstance(source, Mapping) else [path]
    files += map(Path, shorthand.files_read(content))
    if definition.locations and definition.locations.file:
        files.append(Path(definition.locations.file))
    inputs = [*(stored.inputs if stored else ()), *fingerprints(files, notes)]
    _warn_of_absent_systems(study)
    warn(_study_warnings(definition))
    named = encoding or (definition.locations and definition.locations.encoding)
    if named and not any(note.code == code_page_used(named) for note in notes):
        log.warning("The encoding %s has no effect: the text is Unicode.", named)
    passed = None if changes.get("analysis_folder") else analysis
    if times is not None and not definition.skies:
        content["times"] = study.definition.times.model_dump(exclude_defaults=True)
    study = replace(study, store=str(path) if stored else None)
    return replace(study, inputs=unique_inputs(inputs), function=passed, written=content)


def as_study(study: Study | Source) -> Study:
    """Load a study that is about to be computed, if need be, and log any user's code it runs."""
    study = study if isinstance(study, Study) else load_study(study)
    if study.definition.names_code:
        code = describe_code(study.definition.analysis, study.definition.analysis_folder)
        if study.store and not study.function:  # Unlike a study file, a store is seldom read first.
            log.warning("This runs %s, for the study in the store %s.", code, study.store)
        else:
            log.info("This study runs %s.", code)
    return study


def _read_source(source: Source, encoding: str | None) -> tuple[dict[str, Any], Path, Study | None]:
    """Return the source's content, the path that its files count from, and a store's own study."""
    if isinstance(source, Mapping):
        return content_from_objects(source), Path("study"), None
    if is_store(Path(source)):
        stored = Study.from_store(Store(source))
        return _content_of(stored.definition), Path(source), stored
    path = find_file(source, "workflows")
    return read_toml(path, encoding), path, None


def _apply_changes(changes: Mapping[str, Any], content: dict[str, Any], path: Path) -> None:
    """Change the content. Its own paths count from its folder, and new ones from the current."""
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
    """Return a definition as a file would hold it, stating the keys whose defaults differ there."""
    in_full = definition.model_dump(include={"alpha", "models"})
    for model, key in itertools.product(in_full["models"].values(), of_models(definition.axes)):
        del model[key]
    return definition.model_dump(exclude_defaults=True) | in_full


def _resolve(
    definition: Definition, stored: Study | None, keep_times: int | None, encoding: str | None
) -> tuple[Study, Orbits | None]:
    """Return the resolved study, and the orbits if any had to be read for it."""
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
    note_missing_satellites(orbits, resolved, positions, sites)
    return Study(resolved, positions.satellites, positions, ()), orbits


def _stored_positions(stored: Study, definition: Definition, times: TimeArray) -> Positions | None:
    """Return a store's positions, if it has all those that the study needs."""
    if stored.positions is None:
        return None
    moments = moments_of(definition, times)
    needed = stored.positions.on(moments_of(definition, times, searched=False), stored.satellites)
    ends_early = np.isnan(needed.values_m).all(axis=(1, 2)).any()
    lacks_moments = not np.isin(moments, stored.positions.moments).all()
    if ends_early or lacks_moments or newly_tracked_systems(stored, definition):
        return None
    return stored.positions.on(moments, stored.satellites)


def newly_tracked_systems(stored: Study, definition: Definition) -> set[str]:
    """Return the optional built-in systems that a store lacks and that a new model tracks."""
    known = set(stored.definition.variants())
    named = tracked_systems(model for model in definition.variants() if model not in known)
    return optional_systems(definition.orbits, named) - {name[0] for name in stored.satellites}


def _with_resolved_signals(study: Study, orbits: Orbits | None) -> Study:
    times = None if study.definition.skies else study.times
    numbers = orbits._catalogue_numbers() if orbits else {}
    signals = resolved_signals(study.definition, study.satellites, times, numbers)
    return replace(study, definition=study.definition.model_copy(update={"signals": signals}))


def _warn_of_absent_systems(study: Study) -> None:
    for system in sorted(
        tracked_systems(study.definition.variants()) - {name[0] for name in study.satellites}
    ):
        log.warning("There is no %s satellite: models run without them.", SYSTEM_NAMES[system])


def _study_warnings(study: Definition) -> Iterator[Note]:
    for key, why in study.unused_keys().items():
        yield from fields_without_effect(why, study, key)
    if study.times.at:
        yield from fields_without_effect("beside times.at", study.times, "step_minutes")
    for pattern in study.orbits.walker:
        yield from pattern._warnings()
    if study.route:
        yield from study.settings.route_warnings()
    models = study.variants()
    yield from _model_warnings(study, models)
    real = [actual.model(m) for label in study.models for m, actual in study.actual_errors(label)]
    for each in _model_warnings(study, real):
        if each.subject in study.actual_keys:
            yield each._replace(text=f"actual: {each.text}")
    yield from _fault_warnings(study)
    yield from study.settings.warnings(models)


def _model_warnings(study: Definition, models: Sequence[Model]) -> Iterator[Note]:
    """Yield the models' warnings. A shared key counts as unused only if no model uses it."""
    settings = study.settings
    if study.network:  # Any baseline will do to show which keys the network gives an effect.
        models = [served(model, 1, 2) for model in models]
    warned = Counter[tuple[Note, object]]()
    for model in models:
        warnings = model._warnings() + settings.model_warnings(model)
        warned.update((warning, getattr(model, warning.subject)) for warning in warnings)
    keys = {warning.subject for warning, _ in warned}
    having = Counter((key, getattr(model, key)) for model in models for key in keys)
    for (warning, value), count in warned.items():
        if count >= having[warning.subject, value]:
            yield warning


def _fault_warnings(study: Definition) -> Iterator[Note]:
    for name, entry in study.faults.items():
        for part in entry.join:
            warnings = part.fault._warnings()
            if not study.record.faults.reads("sizes"):
                warnings += fields_without_effect(
                    f"on the analysis {study.analysis}", part, "sizes"
                )
            yield from (each._replace(text=f"faults.{name}: {each.text}") for each in warnings)
