"""From a study as a user writes it to the full form that the schema checks.

The *content* of a study is what its TOML file holds: tables, lists, numbers and text. The functions
here, in the order of their use, turn Python objects into content, make its paths absolute, apply
the user's changes to it, and write out its short forms.
"""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from datetime import date
from enum import Enum
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analyses.record import FaultRules
from sweep.analyses.registry import analysis_named
from sweep.errors import InputError, naming
from sweep.inputs.notes import note
from sweep.model.actual import AXIS_PREFIX
from sweep.model.faults import Fault
from sweep.model.observations import Model
from sweep.sky import horizon
from sweep.sky.dataframes import read_sky
from sweep.sky.locations import Location, read_locations
from sweep.sky.route import read_route
from sweep.sky.senders import ALL, BLOCKS
from sweep.study.schema import (
    MAX_MODELS,
    POINT_KEYS,
    STREET_KEYS,
    Definition,
    check_may_join,
    checked_axes,
    of_models,
)
from sweep.study.skies import fixed_sky

Content = dict[str, Any]

# A study has other defaults for these keys than `Model` and `Fault` have.
_ALWAYS_WRITTEN = ("mask_deg", "satellite")
_LONGEST_RANGE = 10_000_000
_TABLES_WITH_FILE = ("locations", "network", "route")


_MASK_WITH_ORBITS_DEG = 10.0
# Setting one key of `[locations]` removes all the others, except its companion.
_COMPANION_KEYS = {
    "latitudes_deg": "longitudes_deg",
    "longitudes_deg": "latitudes_deg",
    "file": "encoding",
}


def content_from_objects(given: Mapping[str, Any]) -> Content:
    """Return a copy of a study built in Python that holds only tables, lists, numbers and text."""
    content = dict(given)
    if isinstance(content.get("locations"), Location | list | tuple):
        sites = content["locations"]
        content["locations"] = {"sites": [sites] if isinstance(sites, Location) else sites}
    for key in _TABLES_WITH_FILE:
        if isinstance(content.get(key), str | PathLike):
            content[key] = {"file": content[key]}
    if isinstance(content.get("orbits"), str | PathLike):
        content["orbits"] = {"files": [content["orbits"]]}
    if "times" in content and not isinstance(content["times"], Mapping):
        content["times"] = {"at": content["times"]}
    for key in ("horizon", "horizons"):
        if key in content:
            content[key] = _horizons(content[key], nested=key == "horizons")
    plain: Content = plain_value(content, "")
    _note_zero_masks(given, plain)
    return plain


def plain_value(value: Any, key: str) -> Any:
    """Convert the value of a dotted key to what a file would hold.

    A `Model` under the key `model`, or a `Fault` under `fault`, gives its fields to the table that
    it is in.
    """
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = _keys_of(value)
    if isinstance(value, pd.DataFrame):
        value = [{k: v for k, v in row.items() if v == v} for row in value.to_dict("records")]
    if isinstance(value, Mapping):
        given_object = value.get("fault") if key.startswith("faults") else value.get("model")
        if isinstance(given_object, Fault | Model) and key:
            value = _keys_of(given_object) | {
                k: v for k, v in value.items() if v is not given_object
            }
        return {
            str(name): plain_value(each, f"{key}.{name}".lstrip("."))
            for name, each in value.items()
            if each is not None or key.startswith("options")
        }
    if isinstance(value, range) and len(value[: _LONGEST_RANGE + 1]) > _LONGEST_RANGE:
        raise InputError(f"{key} has more than {_LONGEST_RANGE:,} values.")
    if key.startswith("options") and isinstance(value, pd.Series | xr.DataArray):
        note(f"{key} reaches the analysis as a list. To keep its labels, give a dictionary.")
    if hasattr(value, "to_numpy") and not isinstance(value, date):
        value = value.to_numpy()
    if isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        return [plain_value(each, key) for each in value]
    return _scalar(value[()] if isinstance(value, np.ndarray) else value, key)


def _scalar(value: Any, key: str) -> Any:
    if isinstance(value, Enum) and isinstance(value, str | int | float):
        return value.value
    if value is pd.NaT or value is pd.NA or value is np.ma.masked:
        raise InputError(f"{key} has a missing value, which a study cannot hold.")
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[us]"))
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, PathLike):
        return fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"{key} is a {type(value).__name__}, which a study cannot hold.")


def _keys_of(settings: Any) -> dict[str, Any]:
    """Return the fields of a dataclass that a file would have to state."""
    return {
        field.name: getattr(settings, field.name)
        for field in dataclasses.fields(settings)
        if getattr(settings, field.name) != field.default or field.name in _ALWAYS_WRITTEN
    }


def _horizons(given: Any, nested: bool) -> Any:
    """Accept a horizon in the forms that `sky_at` takes: a file, a table of points, a `Street`."""
    if nested and isinstance(given, Mapping):
        return {name: _horizons(each, nested=False) for name, each in given.items()}
    if isinstance(given, pd.DataFrame) and {"azimuth_deg", "elevation_deg"} <= set(given):
        return dict(zip(POINT_KEYS, (given["azimuth_deg"], given["elevation_deg"]), strict=True))
    return {"file": given} if isinstance(given, str | PathLike) else given


def _note_zero_masks(given: Mapping[str, Any], plain: Content) -> None:
    """Warn of a `Model` whose mask is the default of 0, or drop that mask if an axis sets it."""
    named = given.get("models")
    pairs = [(given.get("model"), plain.get("model"))]
    if isinstance(named, Mapping):
        pairs += [(each, plain["models"].get(str(name))) for name, each in named.items()]
    axes = plain.get("axes")
    for model, table in pairs:
        model = model.get("model") if isinstance(model, Mapping) else model
        if not isinstance(model, Model) or not isinstance(table, dict) or table["mask_deg"]:
            continue
        if isinstance(axes, dict) and "mask_deg" in axes:
            del table["mask_deg"]
        elif "skies" not in plain:
            note("A Model has mask_deg = 0, so it uses satellites down to the horizon.")


def anchor_paths(content: Content, folder: Path) -> None:
    """Make the paths that a study names absolute, counting from `folder`."""

    def anchored(value: Any) -> Any:
        if isinstance(value, list):
            return [anchored(each) for each in value]
        if isinstance(value, str):
            return str((folder / Path(value.replace("\\", "/")).expanduser()).absolute())
        return value

    with_file = [(table, ["file"]) for table in _TABLES_WITH_FILE]
    for table, keys in (("orbits", ["files"]), *with_file, ("skies", None)):
        if isinstance(entries := content.get(table), dict):
            entries.update(
                {key: anchored(entries[key]) for key in keys or entries if key in entries}
            )
    for entries in _horizon_tables(content).values():
        if "file" in entries:
            entries["file"] = anchored(entries["file"])
    if _signals_file(content):
        content["signals"]["source"] = anchored(content["signals"]["source"])


def apply_setting(content: Content, key: str, value: Any) -> None:
    """Set a dotted key, and remove the keys that conflict with it.

    `model.KEY` applies to every model.
    """
    *tables, last = key.split(".")
    if tables == ["axes", "actual"] and "actual" not in content.get("axes", {}):
        tables, last = ["axes"], AXIS_PREFIX + last
    node = content
    for table in tables:
        node = node.setdefault(table, {})
        if not isinstance(node, dict):
            raise InputError(f"cannot set {key}: {table} is not a table.")
    if tables == ["model"]:
        for model in _tables(content, "models").values():
            model.pop(last, None)
    if tables == ["locations"] and last != "encoding":
        for conflicting in node.keys() - {_COMPANION_KEYS.get(last)}:
            del node[conflicting]
    if tables == ["network"] and last in ("file", "stations"):
        node.pop("stations" if last == "file" else "file", None)
    if tables == ["times"] and last == "at":
        node.clear()
    if tables == ["signals"] and last == "source":
        node.pop("history", None)
    if tables == ["horizon"] or (len(tables) == 2 and tables[0] == "horizons"):
        kind = next((keys for keys in (STREET_KEYS, POINT_KEYS) if last in keys), ())
        for conflicting in node.keys() - set(kind):
            del node[conflicting]
    node[last] = value


def files_read(content: Content) -> list[str]:
    """Return the files, apart from the locations', whose content a resolved study holds."""
    horizons = [table.get("file") for table in _horizon_tables(content).values()]
    named = [*_sky_files(content), *horizons, _signals_file(content)]
    named += [_file_of(content, key) for key in ("network", "route")]
    return [path for path in named if isinstance(path, str)]


def refuse_resolved_keys(content: Content, changes: Mapping[str, Any]) -> None:
    """Refuse the keys that only a store may have, because they follow from other keys."""
    written = [content.get("signals"), changes.get("signals")]
    for key in ("history", "sent"):
        in_table = any(isinstance(table, dict) and key in table for table in written)
        if in_table or any(each.startswith(f"signals.{key}") for each in changes):
            raise InputError(f"signals.{key} cannot be set. Give signals.satellites.")


def write_out(content: Content, encoding: str | None = None) -> Content:
    """Read the files of places and skies, give each model the keys of `[model]`, expand lists."""
    content = dict(content)
    if (path := _file_of(content, "network")) and "stations" not in content["network"]:
        stations = list(map(dataclasses.asdict, read_locations(path, encoding)))
        content["network"] = content["network"] | {"file": None, "stations": stations}
    if path := _file_of(content, "route"):
        content |= _route_in_full(content, path, encoding)
    content["horizon"] = _with_points(content.get("horizon"), encoding)
    content["horizons"] = {
        name: _with_points(table, encoding) for name, table in _tables(content, "horizons").items()
    }
    if _sky_files(content):
        content["skies"] = {
            name: read_sky(sky, encoding=encoding).to_dict("records")
            if isinstance(sky, str)
            else sky
            for name, sky in content["skies"].items()
        }
    faults = _tables(content, "faults")
    analysis = analysis_named(
        str(content.get("analysis", Definition.model_fields["analysis"].default))
    )
    content = {**analysis.defaults, **content}
    rule = {"satellite": analysis.faults.satellite}
    for name, fault in faults.items():
        if "join" in fault:
            with naming(f"faults.{name}"):
                _check_join(fault, analysis.faults)
    if faults:
        content["faults"] = {
            name: fault if "join" in fault else {"join": [{"kind": name, **rule, **fault}]}
            for name, fault in faults.items()
        }
    shared = content.pop("model", {})
    if not isinstance(shared, dict):
        raise InputError("model must be a table. For several models write [models.NAME].")
    defaults = {"mask_deg": 0.0 if "skies" in content else _MASK_WITH_ORBITS_DEG}
    axes = checked_axes(content.get("axes", {}))
    if isinstance(content.get("actual"), dict):
        content["actual"], axes = _actual_and_axes(content["actual"], axes)
        content["axes"] = axes
    first = {key: values[0] for key, values in of_models(axes).items()}
    models: Content = {}
    tables = _tables(content, "models") or ({"model": {}} if shared or axes else {})
    for name, own in tables.items():
        for key in (key for key in axes if key in shared or key in own):
            note(f"{key} of a model has no effect: axes.{key} takes its place.")
        models |= _expand(name, {**defaults, "faults": list(faults), **shared, **own, **first})
    if len(models) > MAX_MODELS:
        raise InputError(f"the study has {len(models):,} models; the limit is {MAX_MODELS:,}.")
    return content | {"models": models} if models else content


def _file_of(content: Content, key: str) -> str | None:
    table = content.get(key)
    path = table.get("file") if isinstance(table, dict) else None
    return path if isinstance(path, str) else None


def _route_in_full(content: Content, path: str, encoding: str | None) -> Content:
    """Return the tables that a route's file stands for. By default it departs as written."""
    for key in ("locations", "skies", "horizons"):
        if content.get(key):
            raise InputError(f"a [route] has its own places and horizons. Leave out [{key}].")
    if "elapsed_s" in content["route"]:
        raise InputError("a [route] takes its times from its file. Leave out elapsed_s.")
    points = read_route(path, encoding)
    start = points[0].time
    times = content.get("times", {})
    if isinstance(times, dict) and not (times.get("at") or times.get("start")):
        times = times | {"start": str(start.astype("datetime64[us]"))}
    elapsed_s = [round(float((each.time - start) / np.timedelta64(1, "s")), 6) for each in points]
    return {
        "route": content["route"] | {"file": None, "elapsed_s": elapsed_s},
        "times": times,
        "locations": {"sites": [dataclasses.asdict(each.location) for each in points]},
        "horizons": {p.location.name: _horizon_table(p.horizon) for p in points if p.horizon},
    }


def _horizon_table(shape: horizon.Horizon) -> Content:
    if isinstance(shape, horizon.Street):
        return dataclasses.asdict(shape)
    return dict(zip(POINT_KEYS, map(list, zip(*shape.points, strict=True)), strict=True))


def _actual_and_axes(actual: Content, axes: Content) -> tuple[Content, Content]:
    """Return the single values of `[actual]`, and the axes together with the lists that it has."""
    single = {}
    listed = {}
    for key, value in actual.items():
        if AXIS_PREFIX + key in axes:
            note(f"{key} of [actual] has no effect: the axis {AXIS_PREFIX}{key} takes its place.")
        elif isinstance(value, list):
            listed[AXIS_PREFIX + key] = value
        else:
            single[key] = value
    return single, axes | listed


def _check_join(fault: Content, rules: FaultRules) -> None:
    """Refuse a `join` that the analysis cannot take, and then one that is badly written."""
    parts = fault["join"]
    check_may_join(rules, len(parts) if isinstance(parts, list | tuple) else 2)
    example = (
        'join = [{ kind = "code_outlier", sizes = "0:6:7" }, '
        '{ kind = "phase_outlier", sizes = "0:0.1:6" }]'
    )
    if not (isinstance(parts, list | tuple) and all(isinstance(each, dict) for each in parts)):
        raise InputError(f"join lists a table for each fault, with its sizes, as in {example}.")
    if beside := [key for key in fault if key != "join"]:
        raise InputError(f"{beside[0]} goes into each of the joined faults, as in {example}.")


def _expand(name: str, model: Mapping[str, Any]) -> Content:
    """Return a model for each combination of the listed values, with those values in its label."""
    listed = {k: v for k, v in sorted(model.items()) if isinstance(v, list) and k != "faults"}
    for key, values in listed.items():
        if not values or any(values.count(value) > 1 for value in values[:MAX_MODELS]):
            raise InputError(f"{key} of model {name!r} must list one value or more, each once.")
    if math.prod(map(len, listed.values())) > MAX_MODELS:
        raise InputError(f"model {name!r} expands to more than the limit of {MAX_MODELS:,} models.")
    choices = (dict(zip(listed, each, strict=True)) for each in itertools.product(*listed.values()))
    return {
        " ".join([name, *(f"{key}={_label(value)}" for key, value in choice.items())]): {
            **model,
            **choice,
        }
        for choice in choices
    }


def _label(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _with_points(table: Any, encoding: str | None) -> Any:
    """Replace a horizon's `file` with the points that the file holds."""
    if not isinstance(table, dict) or list(table) != ["file"] or not isinstance(table["file"], str):
        return table
    return _horizon_table(horizon.Skyline(tuple(horizon.read_horizon(table["file"], encoding))))


def note_radians(content: Content, definition: Definition) -> None:
    """Warn of angles in the study that look like radians. The readers of files do so for theirs."""
    for name in definition.skies:
        if not isinstance(content["skies"][name], str):
            fixed_sky(definition, name).note_radians(f"skies.{name}")
    for key, table in _horizon_tables(content).items():
        if "azimuths_deg" in table:
            angles = (map(float, table[each]) for each in POINT_KEYS)
            horizon.note_radians(key, list(zip(*angles, strict=True)))


def _signals_file(content: Content) -> str | None:
    """Return the path of the satellites' metadata file, if it is still to be read."""
    table = content.get("signals")
    source = table.get("source") if isinstance(table, dict) and "history" not in table else None
    return source if isinstance(source, str) and source not in (ALL, BLOCKS) else None


def _sky_files(content: Content) -> list[str]:
    skies = content.get("skies")
    return (
        [sky for sky in skies.values() if isinstance(sky, str)] if isinstance(skies, dict) else []
    )


def _horizon_tables(content: Content) -> dict[str, Content]:
    """Return the table of each horizon by its dotted key."""
    tables = {f"horizons.{name}": table for name, table in _tables(content, "horizons").items()}
    shared = content.get("horizon")
    return tables | ({"horizon": shared} if isinstance(shared, dict) else {})


def _tables(content: Content, key: str) -> dict[str, Content]:
    tables = content.get(key, {})
    if not isinstance(tables, dict) or not all(isinstance(each, dict) for each in tables.values()):
        raise InputError(f"write each of the {key} as a table of its own: [{key}.NAME].")
    return tables
