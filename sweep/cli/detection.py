"""`sweep detect`

`sweep power`

For a command whose work takes less time than loading its libraries.

`sweep mdb`
"""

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
)
from sweep.cli.options import warn_of_idle, with_groups
from sweep.errors import InputError, naming
from sweep.inputs.notes import warn_once_of
from sweep.results.formats import probability

if TYPE_CHECKING:
    import xarray as xr

    from sweep.analyses.one_sky import Answer


@with_groups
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
    estimator: options.IntegerEstimator = "least_squares",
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
    load_numpy_lightly()
    from sweep.analyses.one_sky import PowerRequest
    from sweep.validation.detectors import DEFAULT_PRECISION

    levels = alpha or [0.01]
    request = PowerRequest(
        analysis,
        levels if levels[1:] else levels[0],
        DEFAULT_PRECISION if precision is None else precision,
        method,
        estimator,
        partial_success_rate,
        detectors,
        seed,
    )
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
        with naming(", ".join(map(str, matrices))):
            answer = request.for_matrices(**arrays, sizes=written)
    else:
        model = models.build(skies.usual_mask_deg)
        sky = skies.table(model, model.epochs)
        fault = faults.build()
        warn_once_of([model, fault])
        answer = request.for_sky(sky, model, fault, written)
    table = answer.table()
    table.attrs["notes"] = [*_summary(answer), *answer.attrs.get("notes", [])] * (style == "text")
    output.show(table, style)


def _summary(answer: "Answer") -> Iterator[str]:
    rates = answer["success_rate"].ravel().tolist()
    if "test" not in answer.arrays:
        yield f"Success rate {probability(rates[0])}."
        if "par" in answer.arrays:
            yield f"PAR fixes {answer['partly_fixed']} of {answer['ambiguities']} ambiguities."
        for name, key in (("AR", "critical_value"), ("PAR", "par_critical_value")):
            if key in answer.arrays:
                values = ", ".join(f"{value:.3f}" for value in answer[key].flat)
                yield f"{name} critical value {values}."
    elif not all(map(math.isnan, rates)):
        if "satellite" in answer.single:
            yield f"Success rate {probability(rates[0])} under the alternative."
        unseen = max(mass for mass in answer["left_out_mass"].flat if not math.isnan(mass))
        yield f"Mass of the integers that no sample had: {unseen:.2g}."
    if "satellite" in answer.labels and "satellite" in answer.single:
        yield f"Faulted satellite: {answer.labels['satellite'][0]}."


# SciPy touches all that numpy has, which would load these.
_UNUSED = ("f2py", "testing")


def load_numpy_lightly() -> None:
    """With no threads for BLAS, which is held to one anyway, and its tools left for first use."""
    if "numpy" in sys.modules:
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import numpy

    for name in _UNUSED:
        setattr(numpy, name, lazy_loader.load(f"numpy.{name}", suppress_warning=True))


@with_groups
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

    model = models.build(skies.usual_mask_deg)
    sky = skies.table(model, model.epochs).to_frame()
    table = sweep.minimal_detectable_biases(
        sky,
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
