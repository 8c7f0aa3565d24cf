"""`sweep sky`"""

from typing import Annotated

from typer import Option

from sweep.cli import options, output
from sweep.cli.groups import with_groups
from sweep.cli.sky_options import ViewOptions


@with_groups
def command(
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
