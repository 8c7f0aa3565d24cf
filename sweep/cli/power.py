"""`sweep power`"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from sweep.cli import options, output
from sweep.cli.groups import warn_of_idle, with_groups
from sweep.cli.model_options import FaultOptions, ModelOptions, PartialSuccessRate
from sweep.cli.sky_options import SkyOptions
from sweep.cli.startup import load_numpy_lightly
from sweep.errors import InputError, naming
from sweep.inputs.notes import warn_once_of
from sweep.results.probabilities import probability

if TYPE_CHECKING:
    from sweep.analyses.one_sky import Answer


@with_groups
def command(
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
