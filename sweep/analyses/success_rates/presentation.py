"""A report of success rates has this methods text."""

from collections.abc import Iterator

from sweep.inputs.notes import listed_in_full
from sweep.results.methods import Citations, simulated
from sweep.results.presentation import (
    Presentation,
)
from sweep.results.reading import Results


def _methods(results: Results, cite: Citations) -> Iterator[str]:
    if results.has_actual:
        yield (
            "The rates least_squares and bootstrapping are those under the real errors, for which "
            "the model's bounds do not hold."
        )
    else:
        yield (
            "The success rate of integer least squares is given with its bounds and "
            f"approximations {cite('massarweh2025')}."
        )
    if estimators := (results.study["success_rates"] or {}).get("estimators"):
        kinds = (f"{name} ({own['kind'].replace('_', ' ')})" for name, own in estimators.items())
        yield f"The outcomes of these estimators were also found: {listed_in_full(kinds)}."
    yield simulated(results.study, "Rates without a closed form were")


PRESENTATION = Presentation(methods=_methods)
