"""`sweep power`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Context, Option

import sweep
from sweep.cli import model_options as given
from sweep.cli import options, output
from sweep.errors import InputError, naming

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def command(
    context: Context,
    sizes: Annotated[
        list[str], Option(metavar="START:STOP:COUNT", help="In metres, or with units: 0:3cm:31.")
    ],
    sky: given.Sky = None,
    signals: given.Signals = None,
    sigma_code: given.SigmaCode = None,
    phase_to_code_ratio: given.PhaseRatio = 0.01,
    epochs: given.Epochs = 1,
    time_correlation: given.Correlation = 0.0,
    receiver: given.Receiver = "moving",
    differencing: given.Differencing = "double",
    mask: given.Mask = 0.0,
    weights: given.Weights = "1,10,10",
    fault: given.Fault = None,
    satellite: given.Satellite = "first",
    fault_signal: given.FaultSignal = None,
    fault_epoch: given.FaultEpoch = None,
    slip_epochs: given.SlipEpochs = None,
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
    partial_success_rate: Annotated[
        float, Option(help="For significance: what partial fixing keeps.")
    ] = 0.999,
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
        "estimator": estimator,
        "partial_success_rate": partial_success_rate,
    }
    written = sizes if sizes[1:] else sizes[0]
    if matrices:
        from sweep.inputs.array_files import read_arrays

        if sky or signals or sigma_code or fault:
            raise InputError(
                "--matrices takes the place of --sky, --signals, --sigma-code and --fault."
            )
        given.warn_of_idle(context, "with --matrices")
        arrays = read_arrays(matrices, ["A", "B", "C", "Qyy"])
        with naming(matrices):
            result = sweep.matrix_power_functions(**arrays, sizes=written, **settings)
    else:
        result = sweep.power_functions(*given.chosen(context.params), written, **settings)
    output.show(_table(result, style == "text"), style)


def _table(result: "xr.Dataset", with_notes: bool) -> "pd.DataFrame":
    """Sizes and powers first, and then whatever else there are several of."""
    dims = [str(dim) for dim in result["af"].dims]
    powers = [str(name) for name, each in result.items() if each.dims == result["af"].dims]
    sizes = [dim for dim in dims if dim.startswith("size_")]
    table = result[powers].to_dataframe(dims).reset_index()
    table = table[[*sizes, *powers, *(dim for dim in dims if dim not in sizes)]]
    if with_notes:
        notes = [f"Success rate {rate:.2%}." for rate in result["success_rate"].to_numpy().flat][:1]
        if "test" not in result.dims:
            critical = ", ".join(
                f"{value:.3f}" for value in result["critical_value"].to_numpy().flat
            )
            notes.append(f"AR critical value {critical}.")
        else:
            notes = [f"{notes[0][:-1]} under the alternative."] * ("satellite" not in dims)
            unseen = result["left_out_mass"].max().item()
            notes.append(f"Mass of the integers that no sample had: {unseen:.2g}.")
        if "satellite" in result.coords and "satellite" not in dims:
            notes.append(f"Faulted satellite: {result['satellite'].item()}.")
        table.attrs["notes"] = notes
    return table
