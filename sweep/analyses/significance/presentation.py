"""A report of significance tests has this methods text, and draws the estimator's densities."""

from collections.abc import Iterator

from sweep.analyses.significance import EXAMPLE_ALPHA
from sweep.results.figures import cell, powers
from sweep.results.figures.layout import ReportFigure
from sweep.results.methods import Citations, at_levels, integer_estimator, partial_fixing, simulated
from sweep.results.overview import Overview
from sweep.results.presentation import (
    Presentation,
    usual_figures,
)
from sweep.results.reading import Results


def _methods(results: Results, cite: Citations) -> Iterator[str]:
    own = results.study["significance"]
    yield (
        "Powers are those of the significance tests for mixed-integer models "
        f"{cite('teunissen2025')}, {at_levels(results)}."
    )
    yield simulated(results.study, "Those of the ambiguity-resolved tests were")
    yield integer_estimator(own["estimator"], cite)
    yield partial_fixing(own["partial_success_rate"], cite)


def _figures(view: Overview) -> Iterator[ReportFigure]:
    yield from usual_figures(view)
    caption = "The resolved estimate with no fault. ARs accepts where it is shaded, for α = {:g}."
    plot = cell.plot_resolved_density
    titled = [(e.title, e.curves) for e in powers.curves_at_site(view) if "density" in e.curves]
    yield from powers.panels("resolved_densities", caption.format(view.alpha), plot, titled)
    if "examples" in view.results:
        examples = view.site_group("examples")
        titled = [(name, examples.sel(example=name)) for name in examples["example"].to_numpy()]
        caption = f"One ambiguity. {caption.format(EXAMPLE_ALPHA)}"
        yield from powers.panels("scalar_examples", caption, plot, titled)


PRESENTATION = Presentation(methods=_methods, figures=_figures)
