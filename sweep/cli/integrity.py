"""`sweep protection`

What `sweep risk` and `sweep protection` share.

`sweep risk`
"""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import sweep
from sweep.cli import options, output
from sweep.cli.model_options import FaultOptions, ModelOptions, SkyOptions
from sweep.cli.options import with_groups
from sweep.errors import InputError, naming

if TYPE_CHECKING:
    import xarray as xr

    from sweep.results.formats import Format


@dataclass(frozen=True)
class IntegrityOptions:
    vertical_limit: Annotated[
        float | None, Option(metavar="M", help="The alert limit on the height's error.")
    ] = None
    horizontal_limit: Annotated[
        float | None, Option(metavar="M", help="The alert limit on the horizontal error.")
    ] = None
    alpha: Annotated[
        list[float] | None, Option(help="Level of significance (usually 0.01). May be repeated.")
    ] = None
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

    def arguments(self) -> dict[str, Any]:
        """As the public functions name them."""
        given = {key + "_m" * key.endswith("_limit"): each for key, each in asdict(self).items()}
        levels = self.alpha or [0.01]
        return given | {"alpha": levels if levels[1:] else levels[0]}


def _show(result: "xr.Dataset", along: str, style: "Format") -> None:
    """The results along one dimension first, and then whatever else there are several of."""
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


@with_groups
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
    model = models.build(skies.usual_mask_deg)
    sky = skies.table(model, model.epochs).to_frame()
    risk = sweep.integrity_risk(sky, model, faults.build(), sizes, **given.arguments())
    _show(risk, "size_m", style)


_FORM = "FAULT,PROBABILITY,SMALLEST:LARGEST"
_KEYS = {"satellite": str, "signal": str, "epoch": int, "duration": int}


@with_groups
def protection_command(
    skies: SkyOptions,
    models: ModelOptions,
    given: IntegrityOptions,
    threat: Annotated[
        list[str] | None,
        Option(
            metavar=_FORM,
            help="May be repeated. It is on each satellite, with that probability for every one. "
            "Add ,satellite=G05 or a signal, epoch or duration likewise.",
        ),
    ] = None,
    budget: Annotated[
        float, Option(metavar="P", help="The risk allowed in each direction.")
    ] = 1e-7,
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
    threats = list(map(_parsed, threat or []))
    model = models.build(skies.usual_mask_deg)
    sky = skies.table(model, model.epochs).to_frame()
    levels = sweep.protection_levels(sky, model, threats, budget=budget, **given.arguments())
    _show(levels, "practice", style)


def _parsed(text: str) -> tuple["sweep.Fault", float, str]:
    parts: list[Any] = [part.strip() for part in text.split(",")]
    try:
        kind, probability, sizes, *others = parts
        pairs = (each.split("=") for each in others)
        keys: dict[str, Any] = {"satellite": "each"} | {
            key: _KEYS[key](value) for key, value in pairs
        }
        probability = float(probability)
    except (ValueError, KeyError):
        raise InputError(
            f"--threat is {text!r}. Write {_FORM}, as in troposphere,1e-4,0:20cm, "
            f"and then any KEY=VALUE of {', '.join(_KEYS)}."
        ) from None
    with naming(f"--threat {text}"):
        return sweep.Fault(kind, **keys), probability, sizes
