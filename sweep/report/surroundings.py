"""A study's orbits, what its satellites send and what hides them. 0.1.0 had only the first."""

from collections import Counter
from pathlib import PurePath
from typing import Any

import numpy as np

from sweep.arrays import FloatArray
from sweep.report.lists import some_of

Keys = dict[str, Any]


def has_built_in_orbits(study: Keys) -> bool:
    """Files take their place, and so do Walker patterns unless the study keeps them."""
    orbits = study["orbits"]
    return not orbits["files"] and (orbits["built_in"] or not orbits["walker"])


def signals_sent(study: Keys, models: dict[str, Keys]) -> list[str]:
    signals = study.get("signals", {})
    source = signals.get("source", "all")
    sentences = []
    if named := [n for n, sky in study["skies"].items() if any(r.get("signals") for r in sky)]:
        sentences.append(f"These skies say what their satellites send: {some_of(named)}.")
    if given := signals.get("satellites"):
        listed = some_of([f"{name} {sent}" for name, sent in given.items()])
        sentences.append(f"The study says what these satellites send: {listed}.")
    others = "other " * bool(sentences)
    if source == "all":
        return [*sentences, f"Every {others}satellite is taken to send every signal."]
    origin = "the built-in table" if source == "blocks" else PurePath(source).name
    sentences.append(
        f"What each {others}satellite sends follows from its block, as in {origin}. "
        "One that is not listed there is taken to send every signal."
    )
    if not named and (senders := _senders(study, models)):
        sentences.append(f"At the first time, the satellites send {senders}.")
    return sentences


def _senders(study: Keys, models: dict[str, Keys]) -> str:
    """Such as "32 × G:L1, 18 × G:L5", at the study's first time."""
    parts = [p.split(":") for model in models.values() for p in model["signals"].split()]
    tracked = sorted({f"{system}:{name}" for system, names in parts for name in names.split("+")})
    counts = Counter(
        f"{satellite[0]}:{name}"
        for satellite, sent in study["signals"].get("sent", {}).items()
        for name in sent.partition(",")[0].split("+")
    )
    return ", ".join(f"{counts[name]} × {name}" for name in tracked) if counts else ""


def horizons(study: Keys) -> list[str]:
    places: dict[str, list[str]] = {}
    for location, horizon in study.get("horizons", {}).items():
        places.setdefault(_hiding(horizon), []).append(location)
    own = [f"At {some_of(names)}, {words}" for words, names in places.items()]
    general = _hiding(study.get("horizon"))
    if len(study.get("horizons", {})) == len(study["skies"] or study["locations"]["sites"]):
        return own
    return [*own, f"Elsewhere, {general}" if own else general[0].upper() + general[1:]]


def _hiding(horizon: Keys | None) -> str:
    if horizon and "width_m" in horizon:
        offset_m = horizon.get("offset_m", 0)
        side = f"{abs(offset_m):g} m {'right' if offset_m > 0 else 'left'} of" if offset_m else "in"
        return (
            f"the antenna is {side} the middle of a street {horizon['width_m']:g} m wide, along "
            f"the azimuth {horizon.get('direction_deg', 0):g}°, with walls "
            f"{horizon['height_m']:g} m above it. They hide satellites, and reflect nothing."
        )
    if not horizon or max(horizon["elevations_deg"]) <= 0:
        return "the sky is open down to each model's mask."
    elevations = horizon["elevations_deg"]
    span = " to ".join(dict.fromkeys(f"{each:g}°" for each in (min(elevations), max(elevations))))
    return f"a horizon of {span} hides the satellites below it."


def outline_deg(study: Keys, location: str) -> tuple[FloatArray, FloatArray] | None:
    """Azimuths once round a location's horizon, and its elevations there."""
    horizon = study.get("horizons", {}).get(location, study.get("horizon"))
    if not horizon:
        return None
    around = np.linspace(0, 360, 721)
    if "width_m" in horizon:
        rightward = np.sin(np.radians(around - horizon.get("direction_deg", 0)))
        distance_m = horizon["width_m"] / 2 - np.sign(rightward) * horizon.get("offset_m", 0)
        return around, np.degrees(np.arctan(horizon["height_m"] * abs(rightward) / distance_m))
    azimuths = horizon["azimuths_deg"]  # A store has them clockwise, and at most once round.
    elevations = horizon["elevations_deg"]
    closed = (np.append(azimuths, azimuths[0] + 360), np.append(elevations, elevations[0]))
    return around, np.interp(azimuths[0] + (around - azimuths[0]) % 360, *closed)
