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
    style: options.Format = "text",
) -> None:
    """List the satellites in view at one place and time.

    \b
    Example:
      sweep sky --at 52.0,4.37 --time 2023-02-19T04:00 --format csv > sky.csv
    """
    output.show(view.view(mask), style)
