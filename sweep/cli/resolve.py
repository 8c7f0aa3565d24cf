"""The command `resolve`, which fixes the ambiguities of one float solution."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from typer import Argument, Option

import sweep
from sweep.choices import EstimatorKind
from sweep.cli import options, output
from sweep.errors import naming

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def resolve_command(
    file: Annotated[
        Path,
        Argument(
            help="An .npz, .mat or JSON file with a_hat and Qa_hat, and perhaps b_hat, Qb_hat and "
            "Qba_hat. Or text or .npy: the float ambiguities in a row, and then their covariance."
        ),
    ],
    covariance: Annotated[
        Path | None, Argument(help="The covariance, if it is in a file of its own.")
    ] = None,
    estimator: Annotated[
        EstimatorKind, Option(metavar="KIND", help=f"One of {', '.join(get_args(EstimatorKind))}.")
    ] = "least_squares",
    success_rate: Annotated[
        float | None, Option(help="What partial fixing keeps to (usually 0.999).")
    ] = None,
    blocks: Annotated[
        list[int] | None,
        Option("--block", help="The size of all blocks, or repeated for each (usually halves)."),
    ] = None,
    within: Annotated[
        Literal["least_squares", "rounding"], Option(help="How a block is fixed.")
    ] = "least_squares",
    failure_rate: Annotated[
        float | None, Option(help="Sets the aperture or the ratio (usually 0.001).")
    ] = None,
    aperture: Annotated[float | None, Option(help="In cycles, up to 1.")] = None,
    ratio: Annotated[float | None, Option(help="The least ratio that is accepted.")] = None,
    test: Annotated[Literal["f", "w"], Option(help="The F- or the W-ratio.")] = "f",
    decorrelate: Annotated[
        bool, Option(help="Whether the estimator and the bounds take decorrelated ambiguities.")
    ] = True,
    precision: Annotated[
        float, Option(metavar="SE", help="Largest standard error of a simulated rate.")
    ] = 0.002,
    encoding: options.Encoding = None,
    seed: options.Seed = 0,
    style: Annotated[
        Literal["text", "json"], Option("--format", help="How to print the result.")
    ] = "text",
) -> None:
    """Resolve the ambiguities of one problem, and give its success rates.

    \b
    Examples:
      sweep resolve problem.mat
      sweep resolve problem.mat --estimator ratio_test --failure-rate 0.001
    """
    from sweep.ambiguity.choice import SETTINGS_OF_KIND
    from sweep.inputs.float_solutions import read_float_solution
    from sweep.inputs.notes import collecting

    # If the estimator has no such setting, --no-decorrelate applies only to the bounds.
    always_decorrelates = "decorrelate" not in SETTINGS_OF_KIND[estimator]
    chosen = sweep.Estimator(
        estimator,
        success_rate=success_rate,
        blocks=blocks[0] if blocks and not blocks[1:] else blocks or None,
        within=within,
        failure_rate=failure_rate,
        aperture=aperture,
        ratio=ratio,
        test=test,
        decorrelate=decorrelate or always_decorrelates,
    )
    with collecting() as notes:
        given = read_float_solution(file, covariance, encoding)
    with naming(file):
        solution = sweep.resolve_ambiguities(**given, estimator=chosen, seed=seed)
    simulated = None if estimator in ("least_squares", "equivariant") else chosen
    rates = sweep.success_rates(
        given["covariance"], simulated, decorrelate=decorrelate, precision=precision, seed=seed
    )
    if style == "json":
        solution.attrs["notes"] = notes + solution.attrs["notes"]
        print(json.dumps(_as_json(solution, rates), indent=1))
        return
    from sweep.results.printouts import rates_table, solution_lines

    print(*solution_lines(solution), "", sep="\n")
    output.show(rates_table(rates), style)


def _as_json(solution: "xr.Dataset", rates: "pd.Series[float]") -> dict[str, Any]:
    def without_nan(values: dict[Any, float]) -> dict[str, float | None]:
        return {name: None if math.isnan(value) else value for name, value in values.items()}

    return {
        "estimator": solution.attrs["estimator"],
        **{str(name): array.to_numpy().tolist() for name, array in solution.items()},
        "rates": without_nan(rates.to_dict()),
        "standard_errors": without_nan(rates.attrs["standard_errors"]),
        "notes": solution.attrs["notes"] + rates.attrs["notes"],
    }
