"""A report of a user's own analysis follows from the kinds that the analysis declares."""

from collections.abc import Iterator

from sweep.results.methods import Citations
from sweep.results.presentation import (
    Presentation,
)
from sweep.results.reading import Results


def _methods(results: Results, cite: Citations) -> Iterator[str]:
    name = results.study["analysis"]
    yield f"Each cell was analysed by the function {name}, whose methods are not known here."


PRESENTATION = Presentation(methods=_methods)
