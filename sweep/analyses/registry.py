"""The analyses that a study can name."""

from importlib import import_module

from sweep.analyses.record import Analysis
from sweep.errors import InputError
from sweep.inputs.notes import suggestion

BUILT_IN = (
    "detection",
    "distributions",
    "significance",
    "reliability",
    "identification",
    "positioning",
    "convergence",
    "success_rates",
    "integrity",
    "rtk_simulation",
)


def analysis_named(name: str) -> Analysis:
    """Return the record of a built-in analysis, or that of any "module:function" of a user's."""
    if name not in BUILT_IN and ":" not in name:
        raise InputError(
            f"analysis is {name!r}. Choose from {', '.join(BUILT_IN)}, "
            f'or name your own as "module:function".{suggestion(name, list(BUILT_IN))}'
        )
    analysis: Analysis = import_module(f"{__package__}.{'own' if ':' in name else name}").ANALYSIS
    return analysis


def built_in_analyses() -> list[Analysis]:
    return [analysis_named(name) for name in BUILT_IN]
