"""This module says in plain sentences what a study assumes of its sky, models and faults."""

import math
from collections import Counter
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

import numpy as np

from sweep.analyses.registry import analysis_named
from sweep.arrays import FloatArray
from sweep.inputs.notes import listed_in_full, some_of
from sweep.inputs.toml import validate
from sweep.model.actual import AXIS_PREFIX
from sweep.model.faults import Fault, faulted_epochs, timing
from sweep.model.observations import (
    Model,
    atmosphere_sigmas_m,
    float_delay_varies,
    lasting_noise,
    noise_of,
    white_noise_caveat,
)
from sweep.report.network import network_in_words
from sweep.results.presentation import Presentation
from sweep.results.reading import Results
from sweep.results.variants import value_label
from sweep.sky.horizon import OPEN, Street
from sweep.study.schema import Definition, FaultPart, Horizon, ModelEntry, of_models

Keys = dict[str, Any]

TOLD_IN_SENTENCES = (
    *("elevation_law", "signal_sigma_code_m", "signal_sigma_phase_m", "interval_s", "baseline_km"),
    *("sigma_ionosphere_m", "ionosphere_time_s", "ionosphere_mm_per_km", "reference_stations"),
    *("sigma_troposphere_m", "troposphere_time_s", "troposphere_mm_per_km", "sigma_orbit_clock_m"),
    *("code_lasting_share", "code_time_s", "phase_lasting_share", "phase_time_s"),
    *("orbit_clock_time_s", "troposphere_walk_mm_per_sqrt_s"),
)
"""The sentences cover these keys of a model, so a table need not list their defaults."""

_MOST_SENTENCES = 12


def assumed(results: Results) -> dict[str, list[str]]:
    """Return the sentences by topic. Where the models differ, each sentence names its models."""
    study = results.study
    definition = definition_of(results)
    models = {label: ModelEntry(**of_models(keys)) for label, keys in results.models.items()}
    topics = {"Signals": signals_sent(study, results.models), "Horizon": _first(horizons(study))}
    if results.is_route:
        topics["Route"] = [
            "The locations are the points of a route, and the times are its departures. From one "
            "point until the next, the receiver keeps the first one's place and horizon."
        ]
    if results.axes:
        topics["Axes"] = [
            f"Each model is taken at {axis} = {some_of([value_label(v) for v in values])}."
            for axis, values in results.axes.items()
        ]
    if not presentation_of(results).uses_models_errors:
        return topics
    settings, has_network = definition.settings, bool(definition.network)
    network = network_in_words(results) if has_network else ""

    def is_one_epoch(model: Model) -> bool:
        if definition.followed_route or settings.epochs_searched:
            return False
        return settings.epochs_needed(model) == 1

    by_topic: dict[str, Callable[[Model], str]] = {
        "Ionosphere": lambda model: _ionosphere(model, is_one_epoch(model), has_network),
        "Troposphere": lambda model: _troposphere(model, has_network),
        "Noise": lambda model: _noise(model, is_one_epoch(model)),
        "Corrections": lambda model: _corrections(model, network),
        "Geometry": lambda model: _geometry(model, study, is_one_epoch(model)),
    }
    for topic, say in by_topic.items():
        topics[topic] = _by_sentence({label: say(model) for label, model in models.items()})
    if definition.actual_keys:
        topics["Actual errors"] = _actual_errors(definition, results.axes)
    for name, fault in study["faults"].items():
        tried = {label: model for label, model in models.items() if name in model.faults}
        sentences = {
            label: " ".join(_fault(part, model.epochs) for part in fault["join"])
            for label, model in tried.items()
        }
        topics[f"Fault {name}"] = _by_sentence(sentences) + results.remarks.notes_of(name)
    return topics


def _actual_errors(definition: Definition, axes: Keys) -> list[str]:
    """Say what really holds, and which results follow from that and not from the model."""
    stated = []
    for key in definition.actual_keys:
        values = axes.get(AXIS_PREFIX + key) or [definition.actual[key]]
        stated.append(f"{key} = {listed_in_full([value_label(each) for each in values], 'or')}")
    meanings = {
        "noise_factor": "The noise_factor multiplies every sigma, also those of weighted delays.",
        "tail_degrees": "The receivers' noise is Student's t with tail_degrees degrees of freedom "
        "and the stated variance, and each satellite has a random scale of its own.",
    }
    return [
        f"The real errors are not the model's, but have {'; '.join(stated)}.",
        *(text for key, text in meanings.items() if key in definition.actual_keys),
        "The results are those under the real errors, but the estimators, the critical values and "
        "the success_rate by which tables bin are the model's.",
    ]


def has_built_in_orbits(study: Keys) -> bool:
    """Return whether they are used. Files replace them, and by default so do Walker patterns."""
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
    """Count the satellites that send each signal at the first time, as in "32 × G:L1"."""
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
        places.setdefault(_horizon_in_words(horizon), []).append(location)
    own = [f"At {some_of(names)}, {words}" for words, names in places.items()]
    general = _horizon_in_words(study.get("horizon"))
    if len(study.get("horizons", {})) == len(study["skies"] or study["locations"]["sites"]):
        return own
    return [*own, f"Elsewhere, {general}" if own else general[0].upper() + general[1:]]


def _horizon_in_words(stored: Keys | None) -> str:
    """Say what hides the satellites, given a horizon as the store holds it."""
    shape = Horizon.model_validate(stored).shape if stored else OPEN
    if isinstance(shape, Street):
        offset_m = shape.offset_m
        side = f"{abs(offset_m):g} m {'right' if offset_m > 0 else 'left'} of" if offset_m else "in"
        return (
            f"the antenna is {side} the middle of a street {shape.width_m:g} m wide, along the "
            f"azimuth {shape.direction_deg:g}°, with walls {shape.height_m:g} m above it. They "
            "hide satellites, and reflect nothing."
        )
    elevations = [elevation for _, elevation in shape.points]
    if max(elevations) <= 0:
        return "the sky is open down to each model's mask."
    span = " to ".join(dict.fromkeys(f"{each:g}°" for each in (min(elevations), max(elevations))))
    return f"a horizon of {span} hides the satellites below it."


def outline_deg(study: Keys, location: str) -> tuple[FloatArray, FloatArray] | None:
    """Return azimuths once round a location's horizon, and its elevations there."""
    stored = study.get("horizons", {}).get(location, study.get("horizon"))
    if not stored:
        return None
    around = np.linspace(0, 360, 721)
    return around, Horizon.model_validate(stored).shape._elevation_deg(around)


def definition_of(results: Results) -> Definition:
    """Return the store's study, with today's defaults for the keys that an older one lacks."""
    return validate(Definition, results.study, results)


def presentation_of(results: Results) -> Presentation:
    return analysis_named(results.study["analysis"]).load_presentation()


def fault_of(stored_part: Keys) -> Fault:
    return FaultPart.model_validate(stored_part).fault


def _by_sentence(of_model: dict[str, str]) -> list[str]:
    labels: dict[str, list[str]] = {}
    for label, sentence in of_model.items():
        labels.setdefault(sentence, []).append(label)
    if len(labels) == 1:
        return list(labels)
    return _first([f"{some_of(own)}: {sentence}" for sentence, own in labels.items()])


def _first(sentences: list[str]) -> list[str]:
    rest = len(sentences) - _MOST_SENTENCES
    more = [f"There are {rest:,} more cases, which the store's study lists."] * (rest > 0)
    return sentences[:_MOST_SENTENCES] + more


def _delay(model: Model, name: str, weighted_time: str, has_network: bool) -> str:
    """Say whether the delay of the ionosphere or troposphere is fixed, float or weighted."""
    ionosphere_m, troposphere_m = atmosphere_sigmas_m(model)
    sigma_m = ionosphere_m if name == "ionosphere" else troposphere_m
    size, rate = f"{1000 * sigma_m:g} mm", getattr(model, f"{name}_mm_per_km")
    is_by_rate = getattr(model, f"sigma_{name}_m") is None
    if is_by_rate and has_network and rate:
        size = f"{rate:g} mm for each km of the network's equivalent baseline"
    elif is_by_rate and sigma_m:
        size += f" ({model.baseline_km:g} km at {rate:g} mm/km)"
    elif not sigma_m:
        return f"The {name} is fixed: its delay is taken to cancel between the receivers."
    time_s = getattr(model, f"{name}_time_s")
    if sigma_m == math.inf:
        when = "for each epoch" if float_delay_varies(model, name) else "for all epochs"
        whose = "each satellite's" if name == "ionosphere" else "the zenith"
        return f"The {name} is float: {whose} delay is an unknown, one {when}."
    if time_s is not None:
        weighted_time = (
            "It is constant in time."
            if time_s == math.inf
            else f"Its correlation time is {time_s:g} s."
        )
    return (
        f"The {name} is weighted, with a sigma of {size} between the "
        f"receivers at the zenith. {weighted_time}"
    )


def _ionosphere(model: Model, one_epoch: bool, has_network: bool) -> str:
    usual = "It correlates in time like the noise."
    if not model.time_correlation:
        usual = "It is uncorrelated in time, which makes waiting look better than it is."
    return _delay(model, "ionosphere", "" if one_epoch else usual, has_network).strip()


def _troposphere(model: Model, has_network: bool) -> str:
    rate = model.troposphere_walk_mm_per_sqrt_s
    walk = f" From the first epoch on, a random walk of {rate:g} mm/√s is added to it."
    return _delay(model, "troposphere", "It is constant in time.", has_network) + walk * bool(rate)


def _noise(model: Model, one_epoch: bool) -> str:
    sentences = ["The noise is the same at every elevation."]
    if formula := noise_of(model).growth_formula:
        sentences = [f"Sigmas grow towards the horizon by {formula}."]
    for kind in ("code", "phase"):
        if own := getattr(model, f"signal_sigma_{kind}_m"):
            sentences.append(f"These signals have {kind} sigmas of their own, in metres: {own}.")
    lasting = lasting_noise(model)
    for kind, (share, time_s) in lasting.items():
        sentences.append(
            f"Of the {kind}'s variance, {100 * share:g}% lasts, with a correlation time of "
            f"{time_s:g} s."
        )
    if model.time_correlation:
        start = "In the rest, neighbouring" if lasting else "Neighbouring"
        sentences.append(f"{start} epochs correlate by {model.time_correlation:g}.")
    elif lasting:
        sentences.append("The rest is white.")
    else:
        sentences.append("Epochs are uncorrelated." if one_epoch else white_noise_caveat(model))
    return " ".join(sentences)


def _corrections(model: Model, network: str) -> str:
    stations = model.reference_stations
    error_m = model.sigma_orbit_clock_m
    if stations == 1 and not error_m and not network:
        return "There is one base station, and orbit and clock errors are taken to cancel."
    source = "one station" if stations == 1 else f"{stations:g} equally good stations"
    source = "a noiseless network" if stations == math.inf else source
    left = f"an orbit and clock error of {1000 * error_m:g} mm" if error_m else "no orbit error"
    if error_m and model.orbit_clock_time_s:
        left += f" with a correlation time of {model.orbit_clock_time_s:g} s"
    if network:
        return f"{network} They leave {left}."
    return (
        f"Network-RTK or PPP-RTK corrections come from {source}, and leave {left}. "
        "This is a simplification: the network's shape and the corrections' age are not modelled."
    )


def _geometry(model: Model, study: Keys, one_epoch: bool) -> str:
    interval_s = model.interval_s
    if one_epoch:
        return "There is one epoch."
    if not interval_s:
        return "The satellites stand still: all epochs share one geometry."
    skies = study["skies"]
    still = [name for name, sky in skies.items() if len({r.get("elapsed_s") for r in sky}) == 1]
    if still and len(still) == len(skies):
        return f"Epochs are {interval_s:g} s apart, but share the geometry of a sky of one moment."
    but = f" They stand still in the skies of one moment: {some_of(still)}." if still else ""
    return f"The satellites move, rise and set: epochs are {interval_s:g} s apart.{but}"


def _fault(part: Keys, epochs: int) -> str:
    fault = fault_of(part)
    what = f"The {Fault(fault.kind).description}"
    if durations := part["durations"]:
        listed = some_of([str(each) for each in durations])
        beyond = " Longer ones have no result." * (max(durations) > epochs)
        return f"{what} acts in the last {listed} epochs, in turn, of {epochs}.{beyond}"
    if epochs == 1:
        return f"{what} acts in the only epoch."
    count = len(faulted_epochs(fault, epochs))
    lasting = "one epoch" if count == 1 else f"{count} epochs"
    return f"{what} lasts {lasting}: it acts {timing(fault, epochs)}."
