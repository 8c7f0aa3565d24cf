"""`sweep power`"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

import sweep
from sweep.cli import options, output
from sweep.cli.groups import warn_of_idle, with_groups
from sweep.cli.model_options import FaultOptions, ModelOptions, PartialSuccessRate
from sweep.cli.sky_options import SkyOptions
from sweep.errors import InputError, naming

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@with_groups
def command(
    sizes: Annotated[
        list[str], Option(metavar="START:STOP:COUNT", help="In metres, or with units: 0:3cm:31.")
    ],
    skies: SkyOptions,
    models: ModelOptions,
    faults: FaultOptions,
    matrices: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Your own A, B, C and Qyy (.npz or .mat), in place of a sky. "
            "Give --sizes for each column of C.",
        ),
    ] = None,
    alpha: Annotated[
        list[float] | None, Option(help="Level of significance (usually 0.01). May be repeated.")
    ] = None,
    precision: options.Precision = None,
    method: Annotated[
        Literal["fast", "paper"], Option(help="How the AR power is simulated.")
    ] = "fast",
    analysis: Annotated[
        Literal["detection", "significance"],
        Option(help="The detectors, or the significance tests."),
    ] = "detection",
    estimator: Annotated[
        Literal["least_squares", "bootstrapping", "rounding"], Option(help="For significance.")
    ] = "least_squares",
    detectors: Annotated[
        str, Option(metavar="LIST", help="Of af, ak, ar and par, the partial detector.")
    ] = "af,ak,ar",
    partial_success_rate: PartialSuccessRate = 0.999,
    seed: options.Seed = 0,
    style: options.Format = "text",
) -> None:
    """Compute the power functions of the detectors or significance tests for one sky.

    \b
    Example:
      sweep power --sky sky.csv --signals G:L1+L5 --sigma-code 0.5 \\
                  --fault ionosphere --sizes 0:0.1:21 --alpha 0.01
    """
    levels = alpha or [0.01]
    settings: dict[str, Any] = {
        "alpha": levels if levels[1:] else levels[0],
        "method": method,
        "seed": seed,
    }
    settings |= {} if precision is None else {"precision": precision}
    settings |= {
        "analysis": analysis,
        "detectors": detectors,
        "estimator": estimator,
        "partial_success_rate": partial_success_rate,
    }
    written = sizes if sizes[1:] else sizes[0]
    if matrices:
        from sweep.inputs.array_files import read_arrays

        if skies.sky or skies.at or models.signals or models.sigma_code or faults.fault:
            raise InputError(
                "--matrices takes the place of the sky, --signals, --sigma-code and --fault."
            )
        for group in (skies, models, faults):
            warn_of_idle("with --matrices", group)
        arrays = read_arrays(matrices, ["A", "B", "C", "Qyy"])
        with naming(matrices):
            result = sweep.matrix_power_functions(**arrays, sizes=written, **settings)
    else:
        model = models.build(skies.usual_mask_deg)
        sky = skies.table(model, model.epochs)
        result = sweep.power_functions(sky, model, faults.build(), written, **settings)
    table = _table(result)
    table.attrs["notes"] = [*_summary(result), *result.attrs.get("notes", [])] * (style == "text")
    output.show(table, style)


def _table(result: "xr.Dataset") -> "pd.DataFrame":
    """Sizes and powers first, and then whatever else there are several of."""
    sizes = [str(dim) for dim in result.dims if str(dim).startswith("size_")]
    powers = [str(name) for name, each in result.items() if sizes[0] in each.dims]
    dims = [str(dim) for dim in result[powers[0]].dims]
    table = result[powers].to_dataframe(dims).reset_index()
    return table[[*sizes, *powers, *(dim for dim in dims if dim not in sizes)]]


def _summary(result: "xr.Dataset") -> Iterator[str]:
    rate = result["success_rate"]
    if "test" not in result.dims:
        yield f"Success rate {rate.item():.2%}."
        if "par" in result:
            fixed, count = result["partly_fixed"].item(), result["ambiguities"].item()
            yield f"PAR fixes {fixed} of {count} ambiguities."
        for name, key in (("AR", "critical_value"), ("PAR", "par_critical_value")):
            if key in result:
                values = ", ".join(f"{value:.3f}" for value in result[key].to_numpy().flat)
                yield f"{name} critical value {values}."
    elif rate.notnull().any():
        if not rate.ndim:
            yield f"Success rate {rate.item():.2%} under the alternative."
        unseen = result["left_out_mass"].max().item()
        yield f"Mass of the integers that no sample had: {unseen:.2g}."
    if "satellite" in result.coords and "satellite" not in result.dims:
        yield f"Faulted satellite: {result['satellite'].item()}."
