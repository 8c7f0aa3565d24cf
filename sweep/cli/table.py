"""`sweep table`"""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

import sweep
from sweep.cli import options, output
from sweep.errors import InputError

if TYPE_CHECKING:
    from sweep.results.reading import Results

Quantity = Literal[
    "power_difference",
    "detectable_size",
    "power",
    "positioning",
    "identification",
    "integrity",
    "critical_value",
    "summary",
]


def command(
    store: options.Store,
    of: Annotated[
        Quantity | None, Option(help="What to tabulate (usually what suits the store).")
    ] = None,
    by: Annotated[
        list[str] | None,
        Option(
            metavar="KEY",
            help="Group by success_rate, model, location, time, satellite_count, fault, "
            "an axis, or a model field such as baseline_km. May be repeated.",
        ),
    ] = None,
    alpha: Annotated[
        float | None, Option(help="One of the store's levels; by default all.")
    ] = None,
    bins: Annotated[int | None, Option(help="Bins of the success rate (usually 16).")] = None,
    success_range: Annotated[
        str | None, Option(metavar="LOW:HIGH", help="What the bins span (usually 0.6:1).")
    ] = None,
    window: Annotated[
        str | None, Option(metavar="LOW:HIGH", help="The powers that count (usually 0.1:0.9).")
    ] = None,
    power: Annotated[
        float | None, Option(help="The power that makes a size detectable (usually 0.8).")
    ] = None,
    paper: Annotated[
        int | None,
        Option(metavar="TABLE", help="Ours beside Table 1, 2, 4 or 5 of Yin et al. (2025)."),
    ] = None,
    style: options.Format = "text",
) -> None:
    """Summarise a store's results in a table.

    \b
    Examples:
      sweep table yin2025.zarr --format csv
      sweep table yin2025.zarr --paper 4
      sweep table yin2025.zarr --of detectable_size --by model
      sweep table yin2025.zarr --of critical_value --format json
    """
    given: dict[str, Any] = {
        "by": by,
        "alpha": alpha,
        "bins": bins,
        "power": power,
        "number": paper,
    }
    for name, text in (("success_range", success_range), ("window", window)):
        given[name] = text and tuple(options.numbers(text, _flag(name), "LOW:HIGH", (2,)))
    given = {name: value for name, value in given.items() if value is not None}
    from sweep.results.reading import Results

    results = Results(store)
    of_paper = "paper" if paper is not None else None
    function = getattr(sweep, f"{of or of_paper}_table") if of or of_paper else _usual(results)
    if unused := given.keys() - inspect.signature(function).parameters.keys():
        raise InputError(f"{_flag(min(unused))} does not apply to this table.")
    output.show(function(results, **given), style)


def _usual(results: "Results") -> Callable[..., Any]:
    from sweep.analyses.registry import analysis_named
    from sweep.results.power_tables import usual_table

    own = analysis_named(results.study["analysis"]).load_usual_table() if results.is_study else None
    return own or usual_table(results)


def _flag(name: str) -> str:
    return "--paper" if name == "number" else f"--{name.replace('_', '-')}"
