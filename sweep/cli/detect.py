"""`sweep detect`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import sweep
from sweep.cli import options, output
from sweep.cli.model_options import PartialSuccessRate
from sweep.errors import naming

if TYPE_CHECKING:
    import xarray as xr


def command(
    file: Annotated[
        Path,
        Argument(
            help="An .npz or .mat file with y, A, B and Qyy, and a if it is known. Or a folder "
            "with y.npy, A.npy and so on."
        ),
    ],
    more: Annotated[
        list[Path] | None, Argument(help="Further files, if the arrays are in several.")
    ] = None,
    alpha: Annotated[float, Option(help="Level of significance.")] = 0.01,
    precision: options.Precision = None,
    detectors: Annotated[
        str | None,
        Option(
            metavar="LIST", help="Of af, ar, par and ak; by default af, ar, and ak if a is given."
        ),
    ] = None,
    partial_success_rate: PartialSuccessRate = 0.999,
    estimator: options.IntegerEstimator = "least_squares",
    identify: Annotated[
        bool,
        Option(
            "--identify",
            help="After a rejection, say which column of the file's C it was. "
            "An array `alternatives` may name or number the columns.",
        ),
    ] = False,
    seed: options.Seed = 0,
    style: options.Format = "text",
) -> None:
    """Test your own observations with the AF, AR, partial and AK detectors.

    The exit status is 0 whether or not they reject.

    \b
    Examples:
      sweep detect epoch.mat --alpha 0.001
      sweep detect epoch.mat --identify
      sweep detect y.npy A.npy B.npy Qyy.npy
    """
    from sweep.inputs.array_files import read_arrays

    required = ["y", "A", "B", "Qyy", *["C"] * identify]
    arrays = read_arrays(
        [file, *(more or [])], required, optional=["a", *["alternatives"] * identify]
    )
    arrays["known_integers"] = arrays.pop("a", None)
    arrays |= {} if precision is None else {"precision": precision}
    with naming(file):
        result = sweep.detect(
            **arrays,
            alpha=alpha,
            seed=seed,
            detectors=detectors,
            estimator=estimator,
            partial_success_rate=partial_success_rate,
        )
    columns = ["statistic", "critical_value", "p_value", "reject", "success_rate"]
    table = result[columns].drop_vars("alpha").to_dataframe(result["reject"].dims).reset_index()
    if "fixed_integers" in result:
        fixed = result["fixed_integers"].to_numpy().reshape(-1, result.sizes["ambiguity"])
        table["fixed_integers"] = [
            str(row.tolist()) for row in fixed.repeat(result.sizes["detector"], axis=0)
        ]
    if "partly_fixed" in result:
        table["partly_fixed"] = result["partly_fixed"].item()
    if identify:
        table = table.assign(**_identification(result))
    output.show(table, style)


def _identification(result: "xr.Dataset") -> dict[str, Any]:
    """The columns that it adds to the table."""
    best = result["most_likely"].to_numpy().ravel()
    names = result["alternative"].to_numpy()
    groups = result["identified"].to_numpy().reshape(len(best), -1)
    biases = result["bias"].to_numpy().reshape(len(best), -1)
    columns = result["column"].to_numpy()
    return {
        "most_likely": best,
        "grouped_with": [
            ", ".join(names[group & (names != name)])
            for name, group in zip(best, groups, strict=True)
        ],
        "bias": [
            " ".join(f"{value:.6g}" for value in row[columns == name])
            for name, row in zip(best, biases, strict=True)
        ],
        "explained": result["explained"].to_numpy().ravel(),
    }
