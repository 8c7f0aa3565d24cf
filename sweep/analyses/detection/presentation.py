"""A report of detection has this methods text, and shows the paper's tables beside ours."""

from collections.abc import Iterator
from contextlib import suppress

from sweep.analyses.detection.tables import WORKFLOWS, paper_table
from sweep.errors import InputError
from sweep.inputs.notes import listed_in_full
from sweep.results.methods import Citations, at_levels, integer_estimator, partial_fixing, simulated
from sweep.results.overview import Overview
from sweep.results.presentation import (
    Presentation,
    TitledTable,
    usual_tables,
)
from sweep.results.reading import Results


def _methods(results: Results, cite: Citations) -> Iterator[str]:
    study = results.study
    detectors = study.get("detectors", ("af", "ak", "ar"))
    yield (
        "The powers of the ambiguity-float (AF) and ambiguity-known (AK) detectors follow from the "
        f"noncentral chi-square distribution {cite('yin2025')}, {at_levels(results)}."
    )
    if results.has_actual:
        yield (
            "That holds where the real errors are normal and have the model's sigmas times one "
            "factor. Elsewhere the powers of all detectors were instead counted on whole simulated "
            f"vectors, to a standard error of at most {study['precision']:g}."
        )
    names = {"ar": "the ambiguity-resolved detector (AR)", "par": "the partial AR detector (PAR)"}
    if resolved := [words for name, words in names.items() if name in detectors]:
        how = "the fast simulation method of gnss-sweep"
        if study["method"] == "paper":
            how = f"the published Monte Carlo steps {cite('yin2025')}"
        yield (
            f"Critical values and powers of {listed_in_full(resolved)} {cite('teunissen2024')} "
            f"were found by {how}."
        )
        yield simulated(study, "These powers were")
        yield integer_estimator(study.get("estimator", "least_squares"), cite)
    if "par" in detectors:
        yield partial_fixing(study["partial_success_rate"], cite)
    if study.get("detectable_sizes"):
        yield f"Detectable sizes were searched for at a power of {study['power']:g}."


def _tables(view: Overview) -> Iterator[TitledTable]:
    for number, workflow in WORKFLOWS.items():
        if view.results.study["name"] == workflow and view.results.done.any():
            with suppress(InputError):  # The workflow was run with other levels or faults.
                table = paper_table(view.results, number)
                yield f"Beside Table {number} of Yin et al. (2025)", table
    yield from usual_tables(view)


PRESENTATION = Presentation(methods=_methods, tables=_tables)
