"""A study built in Python: its objects, turned into what a study file would hold."""

import dataclasses
from collections.abc import Mapping
from datetime import date
from enum import Enum
from os import PathLike, fspath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.inputs.notes import note
from sweep.model.faults import Fault
from sweep.model.observations import Model
from sweep.sky.locations import Location
from sweep.study.sky_tables import POINT_KEYS

# A study's defaults for these are not those of the classes.
_ALWAYS_WRITTEN = ("mask_deg", "satellite")
_LONGEST_RANGE = 10_000_000


def plain_study(given: Mapping[str, Any]) -> dict[str, Any]:
    """A copy that holds only tables, lists, numbers and text."""
    content = dict(given)
    if isinstance(content.get("locations"), Location | list | tuple):
        sites = content["locations"]
        content["locations"] = {"sites": [sites] if isinstance(sites, Location) else sites}
    if isinstance(content.get("locations"), str | PathLike):
        content["locations"] = {"file": content["locations"]}
    if isinstance(content.get("orbits"), str | PathLike):
        content["orbits"] = {"files": [content["orbits"]]}
    if "times" in content and not isinstance(content["times"], Mapping):
        content["times"] = {"at": content["times"]}
    for key in ("horizon", "horizons"):
        if key in content:
            content[key] = _horizons(content[key], nested=key == "horizons")
    plain: dict[str, Any] = plain_value(content, "")
    _settle_masks(given, plain)
    return plain


def plain_value(value: Any, key: str) -> Any:
    """A `Model` under the key `model`, or a `Fault` under `fault`, lends its table its keys."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = _keys_of(value)
    if isinstance(value, pd.DataFrame):
        value = [{k: v for k, v in row.items() if v == v} for row in value.to_dict("records")]
    if isinstance(value, Mapping):
        lent = value.get("fault") if key.startswith("faults") else value.get("model")
        if isinstance(lent, Fault | Model) and key:
            value = _keys_of(lent) | {k: v for k, v in value.items() if v is not lent}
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
    return {
        field.name: getattr(settings, field.name)
        for field in dataclasses.fields(settings)
        if getattr(settings, field.name) != field.default or field.name in _ALWAYS_WRITTEN
    }


def _horizons(given: Any, nested: bool) -> Any:
    """As `sky_at` takes one: a file, a table of points, or a `Street`."""
    if nested and isinstance(given, Mapping):
        return {name: _horizons(each, nested=False) for name, each in given.items()}
    if isinstance(given, pd.DataFrame) and {"azimuth_deg", "elevation_deg"} <= set(given):
        return dict(zip(POINT_KEYS, (given["azimuth_deg"], given["elevation_deg"]), strict=True))
    return {"file": given} if isinstance(given, str | PathLike) else given


def _settle_masks(given: Mapping[str, Any], plain: dict[str, Any]) -> None:
    """A `Model` that is given no mask has one of 0, which its user may not have in mind."""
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
