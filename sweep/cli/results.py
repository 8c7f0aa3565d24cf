"""The commands that present a store's results: `table`, `report`, `export` and `cite`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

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
    "convergence",
    "route",
    "identification",
    "integrity",
    "critical_value",
    "summary",
]


def table_command(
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
        given[name] = text and tuple(options.parse_numbers(text, _flag(name), "LOW:HIGH", (2,)))
    given = {name: value for name, value in given.items() if value is not None}
    from sweep.results.reading import Results

    results = Results(store)
    of_paper = "paper" if paper is not None else None
    function = (
        getattr(sweep, f"{of or of_paper}_table") if of or of_paper else _default_table(results)
    )
    if unused := given.keys() - inspect.signature(function).parameters.keys():
        raise InputError(f"{_flag(min(unused))} does not apply to this table.")
    output.show(function(results, **given), style)


def _default_table(results: "Results") -> Callable[..., Any]:
    """Return the function of the analysis's own table, or of the one that suits the results."""
    from sweep.analyses.registry import analysis_named
    from sweep.results.tables import usual_table

    if not results.is_study:
        return usual_table(results)
    analysis = analysis_named(results.study["analysis"])
    if results.is_route and analysis.follows_route:
        return sweep.route_table
    return analysis.load_usual_table() or usual_table(results)


def _flag(name: str) -> str:
    return "--paper" if name == "number" else f"--{name.replace('_', '-')}"


def report_command(
    store: options.Store,
    out: Annotated[Path, Option(metavar="HTML", help="The page to write.")] = Path("report.html"),
    figures: Annotated[
        Path | None, Option(metavar="FOLDER", help="Also save each figure there.")
    ] = None,
    figure_format: Annotated[
        list[str] | None, Option(metavar="FORMAT", help="png, pdf or svg; by default all three.")
    ] = None,
    alpha: Annotated[
        float | None, Option(help="The level for findings and figures; by default the first.")
    ] = None,
    power: Annotated[float, Option(help="The power that makes a size detectable.")] = 0.8,
    location: Annotated[str | None, Option(help="The place at which the page opens.")] = None,
    model: Annotated[str | None, Option(help="The model with which the page opens.")] = None,
) -> None:
    """Write a store's findings and interactive plots as one HTML page that needs no network.

    \b
    Example:
      sweep report yin2025.zarr --out report.html --figures figures
    """
    sweep.write_report(
        store,
        out,
        figures=figures,
        figure_formats=figure_format or ("png", "pdf", "svg"),
        alpha=alpha,
        power=power,
        location=location,
        model=model,
    )
    print(f"The report is {out}")


def export_command(
    store: options.Store,
    out: Annotated[Path, Option(metavar="FILE", help="Ends in .csv, .nc (NetCDF) or .mat.")],
    results: Annotated[
        list[str] | None,
        Argument(
            metavar="[RESULT]...",
            help="A group, as in ionosphere, or results, as in ionosphere/ar. By default the "
            "group `results`; if the store has none, what it has is listed.",
        ),
    ] = None,
    select: Annotated[
        list[str] | None,
        Option(
            metavar="DIMENSION=LABEL",
            help="Keep this label, as in location=Delft. Repeat it for more labels or dimensions.",
        ),
    ] = None,
    power: Annotated[
        float | None,
        Option(help="In place of each power function, the size that it detects with this power."),
    ] = None,
) -> None:
    """Write some of a store's results as tidy CSV, NetCDF or MATLAB's .mat.

    \b
    Examples:
      sweep export yin2025.zarr ionosphere --out ionosphere.mat
      sweep export yin2025.zarr ionosphere/ar success_rate --select size_m=0.02 --out ar.csv
    """
    labels: dict[str, list[str]] = {}
    for choice in select or []:
        dimension, equals, label = choice.partition("=")
        if not equals:
            raise InputError(f"--select {choice}: write DIMENSION=LABEL, as in location=Delft.")
        labels.setdefault(dimension.strip(), []).append(label)
    written = sweep.export(store, out, results or (), select=labels, power=power)
    print(f"{out} has {', '.join(map(str, written))}")


def cite_command(
    store: options.Store,
    only: Annotated[
        Literal["methods", "bibtex"] | None, Option(help="Print just this part.")
    ] = None,
) -> None:
    """Print a store's methods paragraph, and the BibTeX of the methods that it used.

    \b
    Example:
      sweep cite yin2025.zarr --only bibtex > methods.bib
    """
    parts = sweep.cite(store)
    print(parts[only] if only else "\n\n".join(parts.values()))
