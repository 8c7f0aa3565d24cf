"""How each built-in analysis works, in sentences that cite what a study's settings call on."""

from collections.abc import Callable, Iterator
from typing import Any

from sweep.report.lists import listed
from sweep.results.reading import Results
from sweep.results.references import REFERENCES

_PRACTICES = {
    "af_float": "the float position after the ambiguity-float test",
    "af_fixed": "the fixed position after the ambiguity-float test",
    "ar_fixed": "the fixed position after the ambiguity-resolved test",
    "ratio_fixed": "the fixed position after the ratio test",
}
_SOURCES = {"ar_fixed": "teunissen2024", "ratio_fixed": "teunissen2009"}


class Citations:
    """Keeps the keys of what it has cited, so that the text and the list cannot differ."""

    def __init__(self) -> None:
        self.keys: set[str] = set()

    def __call__(self, *keys: str) -> str:
        self.keys.update(keys)
        return f"({'; '.join(REFERENCES[key].in_text for key in keys)})"


def analysis_sentences(results: Results, cite: Citations) -> Iterator[str]:
    name = results.study["analysis"]
    if name not in _ANALYSES:
        yield f"Each cell was analysed by the function {name}, whose methods are not known here."
        return
    yield from _ANALYSES[name](results, cite)
    if "success_rate" in results["cells"]:
        yield (
            f"Success rates are those of integer bootstrapping {cite('teunissen1998')} after "
            f"decorrelation {cite('teunissen1995')}, unless they are named otherwise."
        )


def _levels(results: Results) -> str:
    return f"at a level of significance of {listed(results.levels(None))}"


def _integers(estimator: str, cite: Citations) -> str:
    source = "teunissen1995" if estimator == "least_squares" else "teunissen1998"
    return f"Ambiguities were resolved by integer {estimator.replace('_', ' ')} {cite(source)}."


def _partial(rate: float, cite: Citations) -> str:
    return (
        f"Partial fixing {cite('teunissen1999partial')} kept to a bootstrapped success rate of "
        f"{rate:.12g}."
    )


def _simulated(study: dict[str, Any], what: str) -> str:
    return (
        f"{what} simulated with the seed {study['seed']}, aiming at a standard error of "
        f"{study['precision']:g}."
    )


def _detection(results: Results, cite: Citations) -> Iterator[str]:
    study = results.study
    detectors = study.get("detectors", ("af", "ak", "ar"))
    yield (
        "The powers of the ambiguity-float (AF) and ambiguity-known (AK) detectors follow from the "
        f"noncentral chi-square distribution {cite('yin2025')}, {_levels(results)}."
    )
    names = {"ar": "the ambiguity-resolved detector (AR)", "par": "the partial AR detector (PAR)"}
    if resolved := [words for name, words in names.items() if name in detectors]:
        how = "the fast simulation method of gnss-sweep"
        if study["method"] == "paper":
            how = f"the published Monte Carlo steps {cite('yin2025')}"
        yield (
            f"Critical values and powers of {listed(resolved)} {cite('teunissen2024')} were found "
            f"by {how}."
        )
        yield _simulated(study, "These powers were")
        yield _integers(study.get("estimator", "least_squares"), cite)
    if "par" in detectors:
        yield _partial(study["partial_success_rate"], cite)
    if study.get("detectable_sizes"):
        yield f"Detectable sizes were searched for at a power of {study['power']:g}."


def _distributions(results: Results, cite: Citations) -> Iterator[str]:
    yield from _detection(results, cite)
    yield "The densities of the statistics are means over bins."


def _significance(results: Results, cite: Citations) -> Iterator[str]:
    own = results.study["significance"]
    yield (
        "Powers are those of the significance tests for mixed-integer models "
        f"{cite('teunissen2025')}, {_levels(results)}."
    )
    yield _simulated(results.study, "Those of the ambiguity-resolved tests were")
    yield _integers(own["estimator"], cite)
    yield _partial(own["partial_success_rate"], cite)


def _reliability(results: Results, cite: Citations) -> Iterator[str]:
    yield (
        "Minimal detectable biases and their effects on the position are those of the w-test "
        f"{cite('baarda1968', 'teunissen1998reliability')}, with float and with known "
        f"ambiguities, {_levels(results)} and a power of {results.study['power']:g}."
    )


def _identification(results: Results, cite: Citations) -> Iterator[str]:
    yield (
        "Faults were detected by the ambiguity-float and ambiguity-resolved detectors "
        f"{cite('teunissen2024', 'yin2025')}, {_levels(results)}. After a rejection, the "
        "alternative that left the least residual was identified."
    )
    yield _integers("least_squares", cite)
    yield _simulated(results.study, "The probabilities of the outcomes were")


def _positioning(results: Results, cite: Citations) -> Iterator[str]:
    own = results.study["positioning"]
    yield (
        "The precision of the position is formal, and the time to first fix was searched for over "
        f"{own['max_epochs']:,} epochs at most."
    )
    yield _partial(own["success_rate"], cite)


def _success_rates(results: Results, cite: Citations) -> Iterator[str]:
    yield (
        "The success rate of integer least squares is given with its bounds and approximations "
        f"{cite('massarweh2025')}."
    )
    if estimators := (results.study["success_rates"] or {}).get("estimators"):
        kinds = (f"{name} ({own['kind'].replace('_', ' ')})" for name, own in estimators.items())
        yield f"The outcomes of these estimators were also found: {listed(kinds)}."
    yield _simulated(results.study, "Rates without a closed form were")


def _integrity(results: Results, cite: Citations) -> Iterator[str]:
    study, own = results.study, results.study["integrity"]
    practices = (
        _PRACTICES[name] + (f" {cite(_SOURCES[name])}" if name in _SOURCES else "")
        for name in own["practices"]
    )
    limits = {way: own[f"{way}_limit_m"] for way in ("vertical", "horizontal")}
    stated = (f"a {way} alert limit of {limit:g} m" for way, limit in limits.items() if limit)
    yield (
        f"Protection levels hold for an integrity risk of {own['budget']:g} in each direction, "
        f"{_levels(results)}. They are those of {listed(practices)}."
    )
    if any(limits.values()):
        yield f"Availability is for {listed(stated)}."
    if list(own["practices"]) != ["af_float"]:
        yield _integers("least_squares", cite)
        yield (
            f"Risks of fixed positions were simulated with the seed {study['seed']}, aiming at a "
            f"relative error of {own['relative_error']:g}."
        )
        if own["partial_success_rate"] is not None:
            yield _partial(own["partial_success_rate"], cite)
    yield results["results"].attrs["assumed"]


def _rtk_simulation(results: Results, cite: Citations) -> Iterator[str]:
    own = results.study["rtk_simulation"]
    drive, settings = own["drive"], own["filter"]
    labels = {dim: listed(index.tolist()) for dim, index in results["results"].indexes.items()}
    yield (
        f"Drives of {drive['epochs']:,} epochs, {drive['interval_s']:g} s apart, were simulated "
        f"with outliers of {labels['outlier_cycles']} and slips of {labels['slip_cycles']} cycles. "
        f"They were solved by a Kalman filter {cite('wang2023')}, with the schemes "
        f"{labels['scheme']}."
    )
    yield _integers("least_squares", cite)
    if settings["dia"]:
        yield (
            "Each epoch went through detection, identification and adaptation "
            f"{cite('baarda1968', 'farooq2020')}, at a level of {settings['alpha']:g}."
        )
    if settings["detectors"]:
        yield f"The AF and AR detectors {cite('teunissen2024', 'yin2025')} tested each epoch."
    if settings["multipath"]:
        yield "The filter allowed for errors that last from epoch to epoch."
    without = settings.get("without", "all").split()  # Release 0.1.0 does not name them.
    if "all" not in without:
        but = f", other than {listed(without)}" if without else ""
        yield f"The filter had the additions of gnss-sweep to the published one{but}."


_ANALYSES: dict[str, Callable[[Results, Citations], Iterator[str]]] = {
    "detection": _detection,
    "distributions": _distributions,
    "significance": _significance,
    "reliability": _reliability,
    "identification": _identification,
    "positioning": _positioning,
    "success_rates": _success_rates,
    "integrity": _integrity,
    "rtk_simulation": _rtk_simulation,
}
