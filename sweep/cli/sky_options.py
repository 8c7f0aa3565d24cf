"""The options that describe a sky on the command line."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import sweep
from sweep.cli import options
from sweep.cli.groups import warn_of_idle
from sweep.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

At = Annotated[
    str | None, Option(metavar="LAT,LON[,HEIGHT]", help="Degrees, and metres of height.")
]
Time = Annotated[str | None, Option(metavar="ISO", help="GPS time, as in 2023-02-19T04:00.")]


@dataclass(frozen=True)
class ViewOptions:
    """A sky from orbits."""

    at: At = None
    time: Time = None
    orbits: options.Orbits = None
    exclude: Annotated[
        list[str] | None, Option(metavar="SATELLITES", help="Leave these out, as in E14,E18.")
    ] = None
    extrapolate: Annotated[
        bool, Option("--extrapolate", help="Use the built-in orbits beyond 2023-02-19.")
    ] = False

    def view(self, mask_deg: float) -> "pd.DataFrame":
        place = options.required(self.at, "--at")
        latitude, longitude, *height = options.numbers(place, "--at", "LAT,LON[,HEIGHT]", (2, 3))
        return sweep.sky_at(
            sweep.Location(latitude, longitude, sum(height)),
            options.required(self.time, "--time"),
            sweep.read_orbits(self.orbits or (), extrapolate=self.extrapolate),
            mask_deg=mask_deg,
            exclude=[name for names in self.exclude or [] for name in names.split(",")],
        )


@dataclass(frozen=True)
class SkyOptions(ViewOptions):
    """A sky from orbits, or from a file."""

    sky: Annotated[
        Path | None,
        Option(metavar="CSV", help="A sky as `sweep sky` prints it, in place of --at and --time."),
    ] = None
    encoding: options.Encoding = None

    @property
    def usual_mask_deg(self) -> float:
        """A file's sky has had its mask."""
        return 0.0 if self.sky else 10.0

    def table(self, model: "sweep.Model", epochs: int) -> "pd.DataFrame":
        """The sky for so many of the model's epochs."""
        if bool(self.sky) == bool(self.at or self.time):
            raise InputError("give either --sky, or --at and --time.")
        if self.sky is None:
            warn_of_idle("without --sky", self, "encoding")
            return self.view(model.mask_deg)
        warn_of_idle("with --sky", self, "orbits", "exclude", "extrapolate")
        return sweep.read_sky(self.sky, encoding=self.encoding)
