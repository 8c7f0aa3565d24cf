"""What a report shows of an analysis, and the defaults that follow from the results' kinds."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import pandas as pd

from sweep.results import findings
from sweep.results.figures import layout, maps, powers
from sweep.results.figures.layout import Entry
from sweep.results.findings import Finding
from sweep.results.methods import Citations
from sweep.results.overview import Overview
from sweep.results.probabilities import stated
from sweep.results.reading import Results
from sweep.results.summary import summary_table

TitledTable = tuple[str, pd.DataFrame]

_MOST_LOCATIONS = 20


def usual_findings(view: Overview) -> Iterable[Finding]:
    return findings.of_powers(view) if view.results.has_powers else findings.of_any_results(view)


def usual_tables(view: Overview) -> Iterator[TitledTable]:
    results = view.results
    if not results.done.any():
        return
    sizes = view.sizes if results.has_powers else {}
    if results.resolved_tests:
        yield "Power gain over AF, by model", view.difference_table("model", None)
    if view.has_rated_gains and not results.study["skies"]:
        by_rate = view.difference_table("success_rate", view.alpha)
        yield "Power gain over AF, by success rate", by_rate
    if sizes:
        title = f"Sizes detected with {stated(view.power)} power, by {', '.join(view.by)}"
        yield title, view.size_table(view.by)
    if "results" in results or not (sizes or results.resolved_tests):
        yield "Results, by model", summary_table(results)


def tables_of_cells(
    title: str, table: Callable[..., pd.DataFrame], view: Overview
) -> Iterator[TitledTable]:
    """Yield a table by model, and also by location if the locations are few."""
    yield f"{title}, by {', '.join(view.by)}", table(view.results, by=view.by)
    if 1 < view.results.cells.sizes["location"] <= _MOST_LOCATIONS:
        yield f"{title}, by location", table(view.results, by=["location", *view.by])


def usual_figures(view: Overview) -> Iterator[Entry]:
    """Yield the figures of power functions, or else a map of each result."""
    if view.results.has_powers:
        yield from powers.figures_of_all_curves(view)
        yield from powers.figures_of_one_site(view)
    elif layout.has_maps(view):
        for group, name in view.results.numeric_results()[: layout.MOST_PANELS]:
            title = name if group == "results" else f"{group}_{name}"
            caption = f"{title}, at its largest in each cell."
            yield maps.mapped_results(view, title, caption, group, [name])


@dataclass(frozen=True, kw_only=True)
class Presentation:
    """An analysis's part of a report. Findings and figures are asked for once some cell is done."""

    methods: Callable[[Results, Citations], Iterable[str]]
    """Gives the sentences with which `sweep cite` says how the analysis works."""
    findings: Callable[[Overview], Iterable[Finding]] = usual_findings
    tables: Callable[[Overview], Iterable[TitledTable]] = usual_tables
    figures: Callable[[Overview], Iterable[Entry]] = usual_figures
    assumptions: Callable[[Results], dict[str, list[str]]] = lambda results: {}
    """Gives what it assumes beyond the models and faults, by topic."""
    uses_models_errors: bool = True
    """Whether the noise, atmosphere and geometry are as the study's models state them."""
    without_solution: str = "are left out."
    """Ends a sentence on what becomes of the cells that are not applicable."""
