"""This module lists a store's settings and its runs as tables."""

import math
from typing import Any

import numpy as np
import pandas as pd

from sweep.model.observations import Model
from sweep.report.assumptions import TOLD_IN_SENTENCES, definition_of, fault_of, has_built_in_orbits
from sweep.results.reading import Results, size_dims

_SHOWN_ELSEWHERE = (
    "name",
    "description",
    "axes",
    "models",
    "faults",
    "locations",
    "times",
    "skies",
    "orbits",
    "signals",
    "horizon",
    "horizons",
    "network",
    "route",
)
_DEFAULTS_IN_SENTENCES = {key: getattr(Model, key) for key in TOLD_IN_SENTENCES}


def tables(results: Results) -> dict[str, pd.DataFrame]:
    """Return every setting that the numbers rest on, in tables by heading."""
    study = results.study
    hidden = (*_SHOWN_ELSEWHERE, *definition_of(results).unused_keys())
    settings = {key: value for key, value in study.items() if key not in hidden}
    if "alpha" in settings:
        settings["alpha"] = results.levels(None)
    settings |= {f"axes.{key}": values for key, values in results.axes.items()}
    locations = results.cells.indexes["location"]
    models = pd.DataFrame({label: _in_words(model) for label, model in results.models.items()}).T
    varies = models.nunique() > 1
    settings |= {
        f"model.{key}": value
        for key, value in next(iter(results.models.values())).items()
        if not varies[key] and value != _DEFAULTS_IN_SENTENCES.get(key) and value != []
    }
    faults = [
        {"fault": name, **_fault_in_words(part)}
        for name in study["faults"]
        for part in _parts(results, name)
    ]
    if study["skies"]:
        rows = [{"sky": name, **row} for name, sky in study["skies"].items() for row in sky]
        rows = [row for row in rows if row["sky"] in locations]
        places = {"Skies": pd.DataFrame(rows)}
    else:
        times = np.datetime_as_string(results.cells["time"].to_numpy(), unit="s").tolist()
        settings["times (GPS)"] = f"{len(times):,} from {min(times)} to {max(times)}"
        settings |= {f"orbits.{key}": value for key, value in study["orbits"].items()}
        if has_built_in_orbits(study):
            settings["orbits.files"] = "built in (CODE, 2023-02-19)"
        sites = pd.DataFrame(study["locations"]["sites"])
        sites = sites[sites["name"].isin(locations)]
        places = {"Locations": sites[["name", "latitude_deg", "longitude_deg", "height_m"]]}
    if "network" in study:
        places["Reference stations"] = pd.DataFrame(study["network"]["stations"])
    everything = {
        "Settings": settings_table(settings),
        "Models": models.loc[:, varies].rename_axis("model").reset_index(),
        "Faults": pd.DataFrame(faults).rename(columns={"sizes": "sizes (m)"}),
        **places,
    }
    return {title: table for title, table in everything.items() if len(table)}


def _parts(results: Results, fault: str) -> list[dict[str, Any]]:
    """Return the parts of a fault, with the sizes that the tree holds."""
    parts: list[dict[str, Any]] = results.study["faults"][fault]["join"]
    dims = sorted(size_dims(results[fault])) if fault in results else []
    if len(dims) != len(parts):
        return parts
    sizes = (results[fault].indexes[dim].tolist() for dim in dims)
    return [part | {"sizes": own} for part, own in zip(parts, sizes, strict=True)]


def _fault_in_words(part: dict[str, Any]) -> dict[str, str]:
    """Say where a fault acts and how large it is. The assumptions say when it acts."""
    on_all = not fault_of(part).on_one_satellite
    chance = part.get("probability")
    return {
        "kind": part["kind"],
        "satellite": "all" if on_all else part["satellite"],
        "signal": "all" if on_all else part["signal"] or "the model's first",
        "sizes": _describe(part["sizes"] or []),
        **({} if chance is None else {"probability": f"{chance:g}"}),
    }


def settings_table(settings: dict[str, Any]) -> pd.DataFrame:
    given = _in_words({key: value for key, value in settings.items() if value not in (None, {})})
    return pd.DataFrame(given.items(), columns=["setting", "value"])


def provenance(results: Results) -> dict[str, pd.DataFrame]:
    records = results["runs"].attrs["records"]
    runs = [_in_words({k: v for k, v in record.items() if k != "elements"}) for record in records]
    return {
        "Input files": pd.DataFrame(results.tree.attrs["inputs"]),
        **{f"Run {run['id']}": pd.DataFrame(run.items(), columns=["", "value"]) for run in runs},
    }


def _in_words(values: dict[str, Any]) -> dict[str, str]:
    return {key: _describe(value) for key, value in values.items()}


def _describe(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {each}" for key, each in value.items())
    if isinstance(value, float) and value == math.inf:
        return "∞"
    if not isinstance(value, list):
        return "not set" if value is None else str(value)
    if len(value) > 8 and isinstance(value[0], float):
        return f"{len(value)} from {min(value):g} to {max(value):g}"
    return ", ".join(f"{v:g}" if isinstance(v, float) else _describe(v) for v in value) or "none"
