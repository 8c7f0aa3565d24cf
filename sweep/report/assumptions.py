"""A store's study and history as tables."""

from typing import Any

import numpy as np
import pandas as pd

from sweep.report.reading import Results

_SHOWN_ELSEWHERE = (
    "name",
    "description",
    "models",
    "faults",
    "locations",
    "times",
    "skies",
    "orbits",
)


def tables(results: Results) -> dict[str, pd.DataFrame]:
    """Every setting that the numbers rest on, by heading."""
    study = results.study
    settings = {key: value for key, value in study.items() if key not in _SHOWN_ELSEWHERE}
    models = pd.DataFrame({label: _in_words(model) for label, model in study["models"].items()}).T
    varies = models.nunique() > 1
    settings |= {f"model.{key}": value for key, value in models.iloc[0][~varies].items()}
    faults = [
        {"fault": name, **_in_words(part)}
        for name, each in study["faults"].items()
        for part in each["join"]
    ]
    if study["skies"]:
        rows = [{"sky": name, **row} for name, sky in study["skies"].items() for row in sky]
        places = {"Skies": pd.DataFrame(rows)}
    else:
        times = np.datetime_as_string(results.cells["time"].to_numpy(), unit="s").tolist()
        settings["times (GPS)"] = f"{len(times):,} from {min(times)} to {max(times)}"
        orbits = study["orbits"] | {
            "files": study["orbits"]["files"] or "built in (CODE, 2023-02-19)"
        }
        settings |= {f"orbits.{key}": value for key, value in orbits.items()}
        sites = pd.DataFrame(study["locations"]["sites"])
        places = {"Locations": sites[["name", "latitude_deg", "longitude_deg", "height_m"]]}
    everything = {
        "Settings": settings_table(settings),
        "Models": models.loc[:, varies].rename_axis("model").reset_index(),
        "Faults": pd.DataFrame(faults).rename(columns={"sizes": "sizes (m)"}),
        **places,
    }
    return {title: table for title, table in everything.items() if len(table)}


def settings_table(settings: dict[str, Any]) -> pd.DataFrame:
    given = _in_words({key: value for key, value in settings.items() if value not in (None, {})})
    return pd.DataFrame(given.items(), columns=["setting", "value"])


def provenance(results: Results) -> dict[str, pd.DataFrame]:
    records = results.store.groups["runs"]["records"]
    runs = [_in_words({k: v for k, v in record.items() if k != "elements"}) for record in records]
    return {
        "Input files": pd.DataFrame(results.store.attrs["inputs"]),
        **{f"Run {run['id']}": pd.DataFrame(run.items(), columns=["", "value"]) for run in runs},
    }


def _in_words(values: dict[str, Any]) -> dict[str, str]:
    return {key: _describe(value) for key, value in values.items()}


def _describe(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {each}" for key, each in value.items())
    if not isinstance(value, list):
        return "default" if value is None else str(value)
    if len(value) > 8 and isinstance(value[0], float):
        return f"{len(value)} from {min(value):g} to {max(value):g}"
    return ", ".join(map(str, value)) or "none"
