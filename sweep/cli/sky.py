"""`sweep sky`"""

from typing import Annotated

from typer import Option

import sweep
from sweep.cli import options, output


def command(
    at: Annotated[str, Option(metavar="LAT,LON[,HEIGHT]", help="Degrees, and metres of height.")],
    time: Annotated[str, Option(metavar="ISO", help="GPS time, as in 2023-02-19T04:00.")],
    orbits: options.Orbits = None,
    mask: Annotated[float, Option(metavar="DEG", help="The lowest elevation.")] = 10.0,
    exclude: Annotated[
        list[str] | None, Option(metavar="SATELLITES", help="Leave these out, as in E14,E18.")
    ] = None,
    extrapolate: Annotated[
        bool, Option("--extrapolate", help="Use the built-in orbits beyond 2023-02-19.")
    ] = False,
    style: options.Format = "text",
) -> None:
    """List the satellites in view at one place and time.

    \b
    Example:
      sweep sky --at 52.0,4.37 --time 2023-02-19T04:00 --format csv > sky.csv
    """
    latitude, longitude, *height = options.numbers(at, "--at", "LAT,LON[,HEIGHT]", (2, 3))
    sky = sweep.sky_at(
        sweep.Location(latitude, longitude, sum(height)),
        time,
        sweep.read_orbits(orbits or (), extrapolate=extrapolate),
        mask_deg=mask,
        exclude=[name for names in exclude or [] for name in names.split(",")],
    )
    sky.attrs.clear()  # The log has shown its notes.
    output.show(sky, style)
