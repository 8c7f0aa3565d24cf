"""The opening of a report: the analysis's findings, the study's extent, and the words used."""

import re

from sweep.inputs.notes import counted, some_of
from sweep.results.findings import Finding, of_any_results
from sweep.results.overview import Overview
from sweep.results.presentation import Presentation
from sweep.results.reading import Results
from sweep.store.layout import Status

_MOST_FINDINGS = 10
_TERMS = {
    r"ambiguit|float|fix|\bA[FRK]": (
        "Ambiguities",
        "A receiver measures the carrier's phase to millimetres, but not its whole number of "
        "cycles. Those numbers are the ambiguities. They are float while estimated as real "
        "numbers, and fixed, or resolved, once set to integers. A fix may be wrong.",
    ),
    r"\bAF\b": ("AF", "The ambiguity-float test. It makes no use of their being integers."),
    r"\bAR\b": ("AR", "The ambiguity-resolved test. It does, and allows for a wrong fix."),
    r"\bPAR\b": ("PAR", "Like AR, but it resolves only the ambiguities that are safe to fix."),
    r"\bAK\b": ("AK", "The test if the ambiguities were known: an ideal to compare with."),
    r"\bP?AR[sn]\b": (
        "ARs, ARn, PARn, combined",
        "Tests of whether a bias, estimated with all or some of the ambiguities resolved, differs "
        "from zero.",
    ),
    "catch": ("Power", "The chance that a test catches a fault. A curve gives it for each size."),
    "ratio test": ("Ratio test", "It accepts a fix if the best integers clearly beat the next."),
    "protection level": (
        "Protection level",
        "The smallest limit on the position's error that keeps the risk within its budget.",
    ),
    "epoch": ("Epoch", "One moment at which the receivers measure."),
    "ycle slip": ("Cycle slip", "A jump of whole cycles in a receiver's count of the phase."),
    r"\bmodels?\b": (
        "Model",
        "A choice of signals, noise and unknowns. The assumptions say which.",
    ),
}


def terms_in(text: str) -> dict[str, str]:
    """The meaning of each term that a text uses."""
    return dict(term for pattern, term in _TERMS.items() if re.search(pattern, text))


def findings(view: Overview, presentation: Presentation) -> list[Finding]:
    """They are of the whole store, whatever the page has room to plot."""
    if not view.results.done.any():
        return [("", "No case has a result."), ("", _extent(view.results))]
    found = list(presentation.findings(view)) or list(of_any_results(view))
    if rest := [subject for subject, _ in found[_MOST_FINDINGS:]]:
        found = [*found[:_MOST_FINDINGS], ("", f"The tables also have {some_of(rest)}.")]
    return [*found, ("", _extent(view.results))]


def _extent(results: Results) -> str:
    status = results.cells["status"]
    models, places, times = status.shape
    where = f"at {counted(places, 'place')} and {counted(times, 'time')}"
    if results.study["skies"]:
        where = f"under {places:,} given {'sky' if places == 1 else 'skies'}"
    text = f"The study has {counted(status.size, 'case')}: {counted(models, 'model')} {where}."
    lacking = {
        "Without an answer, as with too few satellites": Status.NOT_APPLICABLE,
        "Not computed yet": Status.PENDING,
        "Failed": Status.FAILED,
    }
    for words, each in lacking.items():
        count = int((status == each).sum())
        text += f" {words}: {count:,}." * (count > 0)
    text += " The numbers above pool the models, unless they name one." * (models > 1)
    return " ".join([text, *results.mixture_notes()])
