"""The commands on what one place sees, and how well it can position: `sky` and `positioning`."""

from typing import Annotated

from typer import Option

import sweep
from sweep.cli import options, output
from sweep.cli.model_options import ModelOptions, SkyOptions, ViewOptions, sky_and_model
from sweep.cli.options import with_option_groups


@with_option_groups
def sky_command(
    view: ViewOptions,
    mask: Annotated[float, Option(metavar="DEG", help="The lowest elevation.")] = 10.0,
    systems: Annotated[
        str | None,
        Option(metavar="G,E,C,J", help="List only these. The built-in orbits' default is G,E."),
    ] = None,
    epochs: Annotated[int, Option(metavar="K", help="How many epochs to list.")] = 1,
    interval: Annotated[float | None, Option(metavar="S", help="Seconds between epochs.")] = None,
    style: options.Format = "text",
) -> None:
    """List the satellites in view at one place, at one time or over some epochs.

    \b
    Example:
      sweep sky --at 52.0,4.37 --time 2023-02-19T04:00 --format csv > sky.csv
    """
    orbits = view.read_orbits(systems)
    output.show(view.view(orbits, mask, systems, epochs, interval), style)


@with_option_groups
def positioning_command(
    skies: SkyOptions,
    models: ModelOptions,
    success_rate: Annotated[
        float, Option(metavar="P", help="What a fix must reach, whole or partial.")
    ] = 0.999,
    max_epochs: Annotated[int, Option(metavar="K", help="How long to wait for a first fix.")] = 30,
    style: options.Format = "text",
) -> None:
    """Compute the position's precision, how much can be fixed, and the time to first fix.

    \b
    Example:
      sweep positioning --at 52.0,4.4 --time 2023-02-19T04:00 --signals G:L1+L2 \\
                        --sigma-code 0.3 --baseline-km 40 --interval 30 --ionosphere-time 600
    """
    import pandas as pd

    sky, model = sky_and_model(skies, models, max_epochs)
    values = sweep.positioning(
        sky.to_frame(), model, success_rate=success_rate, max_epochs=max_epochs
    )
    table = values.to_frame().T
    if style == "text":
        table = pd.DataFrame({"what": values.index, "value": values.to_numpy()})
    table.attrs = values.attrs
    output.show(table, style)
