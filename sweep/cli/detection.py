"""The commands on detecting a fault under one sky: `power`, `mdb` and `detect`."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import lazy_loader
from typer import Argument, Option

import sweep
from sweep.cli import options, output
from sweep.cli.model_options import (
    FaultOnEachOptions,
    FaultOptions,
    ModelOptions,
    PartialSuccessRate,
    SkyOptions,
    sky_and_model,
)
from sweep.cli.options import warn_of_unused, with_option_groups
from sweep.errors import InputError, naming
from sweep.inputs.notes import warn_once_of

if TYPE_CHECKING:
    import xarray as xr

    from sweep.analyses.one_sky import OneSkyResult


# SciPy touches every attribute of numpy, which would load these modules.
_UNUSED_NUMPY_MODULES = ("f2py", "testing")


@with_option_groups
def power_command(
    sizes: Annotated[
        list[str], Option(metavar="START:STOP:COUNT", help="In metres, or with units: 0:3cm:31.")
    ],
    skies: SkyOptions,
    models: ModelOptions,
    faults: FaultOptions,
    matrices: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="Your own A, B, C and Qyy, in place of a sky: an .npz or .mat file, a folder "
            "with A.npy and so on, or repeated for each file. "
            "Give --sizes for each column of C.",
        ),
    ] = None,
    alpha: options.Levels = None,
    precision: options.Precision = None,
    method: Annotated[
        Literal["fast", "paper"], Option(help="How the AR power is simulated.")
    ] = "fast",
    analysis: Annotated[
        Literal["detection", "significance"],
        Option(help="The detectors, or the significance tests."),
    ] = "detection",
    estimator: options.IntegerEstimator = "least_squares",
    detectors: Annotated[
        str, Option(metavar="LIST", help="Of af, ak, ar and par, the partial detector.")
    ] = "af,ak,ar",
    partial_success_rate: PartialSuccessRate = 0.999,
    actual: options.Actual = None,
    seed: options.Seed = 0,
    style: options.Format = "text",
) -> None:
    """Compute the power functions of the detectors or significance tests for one sky.

    \b
    Example:
      sweep power --sky sky.csv --signals G:L1+L5 --sigma-code 0.5 \\
                  --fault ionosphere --sizes 0:0.1:21 --alpha 0.01
    """
    _load_numpy_quickly()
    from sweep.analyses.one_sky import PowerRequest
    from sweep.validation.detectors import DEFAULT_PRECISION

    request = PowerRequest(
        analysis,
        options.alpha_argument(alpha),
        DEFAULT_PRECISION if precision is None else precision,
        method,
        estimator,
        partial_success_rate,
        detectors,
        seed,
        options.actual_argument(actual),
    )
    written = sizes if sizes[1:] else sizes[0]
    if matrices:
        from sweep.inputs.array_files import read_arrays

        if skies.sky or skies.at or models.signals or models.sigma_code or faults.fault:
            raise InputError(
                "--matrices takes the place of the sky, --signals, --sigma-code and --fault."
            )
        for group in (skies, models, faults):
            warn_of_unused("with --matrices", group)
        arrays = read_arrays(matrices, ["A", "B", "C", "Qyy"])
        with naming(", ".join(map(str, matrices))):
            result = request.for_matrices(**arrays, sizes=written)
    else:
        sky, model = sky_and_model(skies, models)
        fault = faults.build()
        warn_once_of([model, fault])
        result = request.for_sky(sky, model, fault, written)
    table = result.table()
    table.attrs["notes"] = [*_power_notes(result), *result.attrs.get("notes", [])] * (
        style == "text"
    )
    output.show(table, style)


def _power_notes(result: "OneSkyResult") -> Iterator[str]:
    """Yield the sentences that follow the table of powers."""
    from sweep.results.formats import probability

    rates = result["success_rate"].ravel().tolist()
    if "test" not in result.arrays:
        if "actual_success_rate" in result.arrays:
            real = result.arrays["actual_success_rate"]
            yield f"The model's bootstrapped success rate is {probability(rates[0])}."
            rate = probability(float(result["actual_success_rate"]))
            error = 100 * float(result["actual_success_rate_se"])
            yield f"With no fault, the {real.long_name} is {rate} ± {error:.2f}."
        else:
            yield f"Success rate {probability(rates[0])}."
        if "par" in result.arrays:
            yield f"PAR fixes {result['partly_fixed']} of {result['ambiguities']} ambiguities."
        for name, key in (("AR", "critical_value"), ("PAR", "par_critical_value")):
            if key in result.arrays:
                values = ", ".join(f"{value:.3f}" for value in result[key].flat)
                yield f"{name} critical value {values}."
    elif not all(map(math.isnan, rates)):
        if "satellite" in result.single:
            yield f"Success rate {probability(rates[0])} under the alternative."
        unseen = max(mass for mass in result["left_out_mass"].flat if not math.isnan(mass))
        yield f"Mass of the integers that no sample had: {unseen:.2g}."
    if "satellite" in result.labels and "satellite" in result.single:
        yield f"Faulted satellite: {result.labels['satellite'][0]}."


def _load_numpy_quickly() -> None:
    """Import numpy without its tools and without threads for BLAS, which is held to one anyway.

    `sweep power` takes less time to compute than to load its libraries.
    """
    if "numpy" in sys.modules:
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import numpy

    for name in _UNUSED_NUMPY_MODULES:
        setattr(numpy, name, lazy_loader.load(f"numpy.{name}", suppress_warning=True))


@with_option_groups
def mdb_command(
    skies: SkyOptions,
    models: ModelOptions,
    faults: FaultOnEachOptions,
    alpha: Annotated[float, Option(help="Level of significance of the test.")] = 0.001,
    power: Annotated[float, Option(help="The power at which a bias counts as detectable.")] = 0.8,
    detector: Annotated[
        Literal["af", "ak", "ar", "par"] | None,
        Option(help="In place of the w-test: where it first has the power, and from where always."),
    ] = None,
    partial_success_rate: PartialSuccessRate = 0.999,
    precision: options.Precision = None,
    seed: options.Seed = 0,
    style: options.Format = "text",
) -> None:
    """Compute minimal detectable biases, and their effect on the position.

    \b
    Example:
      sweep mdb --sky sky.csv --signals G:L1 --sigma-code 0.3 --epochs 10 --fault cycle_slip
      sweep mdb --sky sky.csv --signals G:L1 --sigma-code 0.3 --fault ionosphere --detector ar
    """
    from sweep.validation.detectors import DEFAULT_PRECISION

    sky, model = sky_and_model(skies, models)
    table = sweep.minimal_detectable_biases(
        sky.to_frame(),
        model,
        faults.build(),
        alpha=alpha,
        power=power,
        detector=detector,
        partial_success_rate=partial_success_rate,
        precision=DEFAULT_PRECISION if precision is None else precision,
        seed=seed,
    )
    output.show(table, style)


def detect_command(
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
        table = table.assign(**_identification_columns(result))
    output.show(table, style)


def _identification_columns(result: "xr.Dataset") -> dict[str, Any]:
    """Return the columns that `--identify` adds to the table."""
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
