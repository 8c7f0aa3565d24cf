"""The options that describe a model and a fault on the command line."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from typer import Context, Option

import sweep
from sweep.cli.options import numbers
from sweep.errors import InputError
from sweep.inputs.doubts import warn

if TYPE_CHECKING:
    import pandas as pd

Value = TypeVar("Value")

Sky = Annotated[
    Path | None, Option(metavar="CSV", help="The sky, as `sweep sky` prints it in CSV.")
]
Signals = Annotated[
    list[str] | None,
    Option(metavar="G:L1+L5", help="One constellation's signals. May be repeated."),
]
SigmaCode = Annotated[
    float | None,
    Option(metavar="M", help="Standard deviation of undifferenced code at the zenith."),
]
PhaseRatio = Annotated[float, Option(help="Standard deviation of phase over that of code.")]
Epochs = Annotated[int, Option(metavar="K", help="How many epochs.")]
Correlation = Annotated[float, Option(help="Correlation between neighbouring epochs.")]
Receiver = Annotated[
    Literal["moving", "stationary", "geometry_free"],
    Option(help="A baseline for each epoch, one, or none."),
]
Differencing = Annotated[
    Literal["double", "single"], Option(help="Single needs a common oscillator.")
]
Mask = Annotated[float, Option(metavar="DEG", help="Leave out the sky's satellites below this.")]
Weights = Annotated[str, Option(metavar="A0,A1,E0", help="Noise grows by a0 + a1 exp(-E/E0).")]

Fault = Annotated[
    Literal[
        "code_outlier", "phase_outlier", "cycle_slip", "ionosphere", "troposphere", "constant_bias"
    ]
    | None,
    Option(help="The kind of fault."),
]
FaultSignal = Annotated[
    str | None, Option(metavar="L5", help="The faulted signal; by default the first.")
]
FaultEpoch = Annotated[
    int | None,
    Option(metavar="K", help="The faulted epoch, or a slip's first; by default the last."),
]
Satellite = Annotated[str, Option(help="Such as G05, or first, highest, lowest or each.")]
SlipEpochs = Annotated[
    int | None, Option(metavar="N", help="A cycle slip lasts the last N epochs.")
]

_AS_NAMED = ("phase_to_code_ratio", "epochs", "time_correlation", "receiver", "differencing")

_OF_THE_FAULT = ("satellite", "fault_signal", "fault_epoch", "slip_epochs")


def warn_of_idle(context: Context, why: str) -> None:
    """Name each option of the model or fault that was given."""
    warn(
        f"{option.opts[0]} has no effect {why}."
        for option in context.command.params
        if option.name in (*_AS_NAMED, "mask", "weights", *_OF_THE_FAULT)
        and context.params[option.name] != option.default
    )


def chosen(given: Mapping[str, Any]) -> tuple["pd.DataFrame", "sweep.Model", "sweep.Fault"]:
    """The sky, model and fault, from a command's options by name."""
    a0, a1, e0 = numbers(given["weights"], "--weights", "A0,A1,E0", (3,))
    sky = sweep.read_sky(_required(given["sky"], "--sky"))
    model = sweep.Model(
        " ".join(_required(given["signals"] or None, "--signals")),
        _required(given["sigma_code"], "--sigma-code"),
        **{name: given[name] for name in _AS_NAMED},
        mask_deg=given["mask"],
        weight_a0=a0,
        weight_a1=a1,
        weight_e0_deg=e0,
    )
    fault = sweep.Fault(
        _required(given["fault"], "--fault"),
        satellite=given["satellite"],
        signal=given["fault_signal"],
        epoch=given["fault_epoch"],
        duration=given["slip_epochs"],
    )
    return sky, model, fault


def _required(value: Value | None, option: str) -> Value:
    if value is None:
        raise InputError(f"{option} is missing.")
    return value
