"""What `sweep risk` and `sweep protection` share."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from sweep.cli import options, output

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


def show(result: "xr.Dataset", along: str, style: "Format") -> None:
    """The results along one dimension first, and then whatever else there are several of."""
    from sweep.results.probabilities import probability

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
