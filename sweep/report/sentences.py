"""What a study assumes, in plain sentences."""

import math
from collections.abc import Callable

from sweep.kinds import Kind
from sweep.report.lists import some_of
from sweep.report.reading import Results
from sweep.report.surroundings import Keys, horizons, signals_sent
from sweep.report.variants import value_label

UNSET: Keys = {
    "elevation_law": None,
    "signal_sigma_code_m": "",
    "signal_sigma_phase_m": "",
    "interval_s": None,
    "sigma_ionosphere_m": None,
    "sigma_troposphere_m": None,
    "ionosphere_time_s": None,
    "troposphere_time_s": None,
    "baseline_km": None,
    "ionosphere_mm_per_km": 1.0,
    "troposphere_mm_per_km": 0.2,
    "reference_stations": 1,
    "sigma_orbit_clock_m": 0.0,
}
"""The keys of a model that stores of release 0.1.0 lack, and the values that they stand for."""

_MOST_SENTENCES = 12
_LAWS = {
    "exponential": "{weight_a0:g} + {weight_a1:g} exp(−E / {weight_e0_deg:g}°)",
    "sine": "1 / sin E",
    "root_sine": "1 / √sin E",
    "offset_sine": "√(1 + 1 / sin² E)",
}


def assumed(results: Results) -> dict[str, list[str]]:
    """By topic. Where the models differ, each sentence names those that it holds for."""
    study = results.study
    models = {label: UNSET | model for label, model in results.models.items()}
    topics = {"Signals": signals_sent(study, models), "Horizon": _first(horizons(study))}
    if results.axes:
        topics["Axes"] = [
            f"Each model is taken at {axis} = {some_of([value_label(v) for v in values])}."
            for axis, values in results.axes.items()
        ]
    if results.kind == Kind.SCORE:  # Its drive and filter have settings of their own.
        return topics
    of_models: dict[str, Callable[[Keys], str]] = {
        "Ionosphere": lambda model: _ionosphere(model, results.kind),
        "Troposphere": _troposphere,
        "Noise": _noise,
        "Corrections": _corrections,
        "Geometry": lambda model: _geometry(model, study, results.kind),
    }
    for topic, say in of_models.items():
        topics[topic] = _by_sentence({label: say(model) for label, model in models.items()})
    for name, fault in study["faults"].items():
        tried = {label: model for label, model in models.items() if name in model["faults"]}
        sentences = {
            label: " ".join(_fault(part, model["epochs"]) for part in fault["join"])
            for label, model in tried.items()
        }
        topics[f"Fault {name}"] = _by_sentence(sentences) + results.remarks.notes_of(name)
    return topics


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


def _delay(model: Keys, name: str, weighted_time: str) -> str:
    sigma_m = model[f"sigma_{name}_m"]
    origin = ""
    if sigma_m is None and model["baseline_km"]:
        rate = model[f"{name}_mm_per_km"]
        sigma_m = model["baseline_km"] * rate / 1000
        origin = f" ({model['baseline_km']:g} km at {rate:g} mm/km)"
    if not sigma_m:
        return f"The {name} is fixed: its delay is taken to cancel between the receivers."
    time_s = model[f"{name}_time_s"]
    if sigma_m == math.inf:
        constant = time_s == math.inf or (time_s is None and name == "troposphere")
        when = "for all epochs" if constant else "for each epoch"
        whose = "each satellite's" if name == "ionosphere" else "the zenith"
        return f"The {name} is float: {whose} delay is an unknown, one {when}."
    if time_s is not None:
        weighted_time = (
            "It is constant in time."
            if time_s == math.inf
            else f"Its correlation time is {time_s:g} s."
        )
    return (
        f"The {name} is weighted, with a sigma of {1000 * sigma_m:g} mm{origin} between the "
        f"receivers at the zenith. {weighted_time}"
    )


def _has_one_epoch(model: Keys, kind: Kind | None) -> bool:
    """The search for a first fix adds epochs to the model's own."""
    return bool(model["epochs"] == 1 and kind != Kind.POSITIONING)


def _ionosphere(model: Keys, kind: Kind | None) -> str:
    usual = "It correlates in time like the noise."
    if not model["time_correlation"]:
        usual = "It is uncorrelated in time, which makes waiting look better than it is."
    return _delay(model, "ionosphere", "" if _has_one_epoch(model, kind) else usual).strip()


def _troposphere(model: Keys) -> str:
    return _delay(model, "troposphere", "It is constant in time.")


def _noise(model: Keys) -> str:
    law = model["elevation_law"] or "exponential"
    sentences = ["The noise is the same at every elevation."]
    if law in _LAWS:
        sentences = [f"Sigmas grow towards the horizon by {_LAWS[law].format(**model)}."]
    for kind in ("code", "phase"):
        if own := model[f"signal_sigma_{kind}_m"]:
            sentences.append(f"These signals have {kind} sigmas of their own, in metres: {own}.")
    if model["time_correlation"]:
        sentences.append(f"Neighbouring epochs correlate by {model['time_correlation']:g}.")
    else:
        sentences.append("Epochs are uncorrelated.")
    return " ".join(sentences)


def _corrections(model: Keys) -> str:
    stations = model["reference_stations"]
    error_m = model["sigma_orbit_clock_m"]
    if stations == 1 and not error_m:
        return "There is one base station, and orbit and clock errors are taken to cancel."
    source = "one station" if stations == 1 else f"{stations:g} equally good stations"
    source = "a noiseless network" if stations == math.inf else source
    left = f"an orbit and clock error of {1000 * error_m:g} mm" if error_m else "no orbit error"
    return (
        f"Network-RTK or PPP-RTK corrections come from {source}, and leave {left}. "
        "This is a simplification: the network's shape and the corrections' age are not modelled."
    )


def _geometry(model: Keys, study: Keys, kind: Kind | None) -> str:
    interval_s = model["interval_s"]
    if _has_one_epoch(model, kind):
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
    kind = part["kind"]
    what = f"The {kind.replace('_', ' ')}{' delay' * kind.endswith('sphere')}"
    if durations := part["durations"]:
        listed = some_of([str(each) for each in durations])
        beyond = " Longer ones have no result." * (max(durations) > epochs)
        return f"{what} acts in the last {listed} epochs, in turn, of {epochs}.{beyond}"
    if epochs == 1:
        return f"{what} acts in the only epoch."
    duration = part["duration"] or 1
    first = part["epoch"] or epochs + 1 - duration
    last = epochs if kind == "cycle_slip" else first + duration - 1
    if kind == "constant_bias" and not part["duration"]:
        first = 1
        last = epochs
    if first == last:
        return f"{what} lasts one epoch: it acts in epoch {first} of {epochs}."
    return (
        f"{what} lasts {last - first + 1} epochs: it acts in epochs {first} to {last} of {epochs}."
    )
