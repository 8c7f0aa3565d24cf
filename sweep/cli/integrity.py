"""The commands on the integrity of the position under one sky: `risk` and `protection`."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import sweep
from sweep.cli import options, output
from sweep.cli.model_options import FaultOptions, ModelOptions, SkyOptions, sky_and_model
from sweep.cli.options import with_option_groups
from sweep.errors import InputError, naming

if TYPE_CHECKING:
    import xarray as xr

    from sweep.results.formats import Format


_THREAT_FORM = "FAULT,PROBABILITY,SMALLEST:LARGEST"
_THREAT_KEYS = {"satellite": str, "signal": str, "epoch": int, "duration": int}


@dataclass(frozen=True)
class IntegrityOptions:
    vertical_limit: Annotated[
        float | None, Option(metavar="M", help="The alert limit on the height's error.")
    ] = None
    horizontal_limit: Annotated[
        float | None, Option(metavar="M", help="The alert limit on the horizontal error.")
    ] = None
    alpha: options.Levels = None
    practices: Annotated[str, Option(metavar="LIST", help="Each is a test and a position.")] = (
        "af_float,af_fixed,ar_fixed,ratio_fixed"
    )
    partial_success_rate: Annotated[
        float | None, Option(metavar="P", help="Fix only what keeps this success rate.")
    ] = None
    relative_error: Annotated[
        float, Option(metavar="SHARE", help="Of each risk, down to risks of 1e-9.")
    ] = 0.05
    seed: options.Seed = 0
    actual: options.Actual = None

    def arguments(self) -> dict[str, Any]:
        """Return the options under the names that the public functions give them."""
        given = {key + "_m" * key.endswith("_limit"): each for key, each in asdict(self).items()}
        return given | {
            "alpha": options.alpha_argument(self.alpha),
            "actual": options.actual_argument(self.actual),
        }


@with_option_groups
def risk_command(
    sizes: Annotated[
        str, Option(metavar="START:STOP:COUNT", help="In metres, or with units: 0:10cm:31.")
    ],
    skies: SkyOptions,
    models: ModelOptions,
    faults: FaultOptions,
    given: IntegrityOptions,
    style: options.Format = "text",
) -> None:
    """Compute how often a fault leaves the position outside the limits, with no alarm.

    \b
    Example:
      sweep risk --sky sky.csv --signals G:L1+L5 --sigma-code 0.3 --fault troposphere \\
                 --sizes 0:0.1:21 --alpha 0.01 --vertical-limit 0.15
    """
    if given.vertical_limit is None and given.horizontal_limit is None:
        raise InputError("a risk needs a limit: give --vertical-limit, --horizontal-limit or both.")
    sky, model = sky_and_model(skies, models)
    risk = sweep.integrity_risk(sky.to_frame(), model, faults.build(), sizes, **given.arguments())
    _show_dataset(risk, "size_m", style)


@with_option_groups
def protection_command(
    skies: SkyOptions,
    models: ModelOptions,
    given: IntegrityOptions,
    threat: Annotated[
        list[str] | None,
        Option(
            metavar=_THREAT_FORM,
            help="May be repeated. It is on each satellite, with that probability for every one. "
            "Add ,satellite=G05 or a signal, epoch or duration likewise.",
        ),
    ] = None,
    budget: Annotated[
        float, Option(metavar="P", help="The risk allowed in each direction.")
    ] = 1e-7,
    noise_range: Annotated[
        str | None,
        Option(
            metavar="LOW:HIGH",
            help="Keep the budget if the real sigmas are the model's times any one factor in this "
            "range, such as 0.5:1.5.",
        ),
    ] = None,
    style: options.Format = "text",
) -> None:
    """Compute protection levels, and whether they are within the alert limits.

    With just one limit, only that direction gets a level.

    \b
    Example:
      sweep protection --sky sky.csv --signals G:L1+L5 --sigma-code 0.3 --budget 1e-7 \\
                       --threat troposphere,1e-4,0:20cm --vertical-limit 0.5 \\
                       --threat code_outlier,1e-5,0:10,signal=L5
    """
    threats = list(map(_parse_threat, threat or []))
    sky, model = sky_and_model(skies, models)
    levels = sweep.protection_levels(
        sky.to_frame(), model, threats, budget=budget, noise_range=noise_range, **given.arguments()
    )
    _show_dataset(levels, "practice", style)


def _parse_threat(text: str) -> tuple["sweep.Fault", float, str]:
    parts: list[Any] = [part.strip() for part in text.split(",")]
    try:
        kind, probability, sizes, *others = parts
        pairs = (each.split("=") for each in others)
        keys: dict[str, Any] = {"satellite": "each"} | {
            key: _THREAT_KEYS[key](value) for key, value in pairs
        }
        probability = float(probability)
    except (ValueError, KeyError):
        raise InputError(
            f"--threat is {text!r}. Write {_THREAT_FORM}, as in troposphere,1e-4,0:20cm, "
            f"and then any KEY=VALUE of {', '.join(_THREAT_KEYS)}."
        ) from None
    with naming(f"--threat {text}"):
        return sweep.Fault(kind, **keys), probability, sizes


def _show_dataset(result: "xr.Dataset", along: str, style: "Format") -> None:
    """Print the results along one dimension, with any other dimensions as the last columns."""
    from sweep.results.formats import probability

    names = [str(name) for name, array in result.data_vars.items() if along in array.dims]
    dims = result[names[0]].dims
    table = result[names].to_dataframe(dims).reset_index()[[along, *names, *dims[:-1]]]
    notes = [f"Success rate {probability(result['success_rate'].item())} if all are fixed."]
    if "partly_fixed" in result:
        counts = result["partly_fixed"].item(), result["ambiguities"].item()
        notes.append("Partial fixing fixes {} of {} ambiguities.".format(*counts))
    if "satellite" in result.coords and "satellite" not in dims:
        notes.append(f"Faulted satellite: {result['satellite'].item()}.")
    table.attrs["notes"] = [*notes, *result.attrs["notes"]] * (style == "text")
    output.show(table, style)
