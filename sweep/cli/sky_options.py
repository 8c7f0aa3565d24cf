"""The options that describe a sky on the command line."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import sweep
from sweep.cli import options
from sweep.cli.groups import warn_of_idle
from sweep.errors import InputError, naming
from sweep.inputs.notes import note, warn_once_of

if TYPE_CHECKING:
    from sweep.orbits.sources import Orbits
    from sweep.table import PlainTable

At = Annotated[
    str | None, Option(metavar="LAT,LON[,HEIGHT]", help="Degrees, and metres of height.")
]
Time = Annotated[str | None, Option(metavar="ISO", help="GPS time, as in 2023-02-19T04:00.")]
_STREET = "WIDTH,HEIGHT[,DIRECTION[,OFFSET]]"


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
    sent_signals: Annotated[
        str,
        Option(
            metavar="all|blocks|FILE",
            help="What satellites send: by a built-in table of blocks, or an IGS metadata file.",
        ),
    ] = "all"
    horizon: Annotated[
        Path | None, Option(metavar="CSV", help="A horizon of azimuth_deg,elevation_deg.")
    ] = None
    street: Annotated[
        str | None,
        Option(metavar=_STREET, help="A street canyon: metres, and the azimuth along it."),
    ] = None

    def obstruction(self) -> "Path | sweep.Street | None":
        if self.street is None:
            return self.horizon
        if self.horizon:
            raise InputError("give either --horizon or --street.")
        numbers = options.numbers(self.street, "--street", _STREET, (2, 3, 4))
        with naming("--street"):
            street = sweep.Street(*numbers)
        warn_once_of(street)
        return street

    def read_orbits(self, systems: str | None) -> "Orbits":
        return sweep.read_orbits(self.orbits or (), extrapolate=self.extrapolate, systems=systems)

    def view(
        self,
        orbits: "Orbits",
        mask_deg: float,
        systems: str | None,
        epochs: int,
        interval_s: float | None,
    ) -> "PlainTable":
        from sweep.sky.view import table_in_view

        place = options.required(self.at, "--at")
        latitude, longitude, *height = options.numbers(place, "--at", "LAT,LON[,HEIGHT]", (2, 3))
        return table_in_view(
            sweep.Location(latitude, longitude, sum(height)),
            options.required(self.time, "--time"),
            orbits,
            mask_deg=mask_deg,
            exclude=[name for names in self.exclude or [] for name in names.split(",")],
            systems=systems,
            epochs=epochs,
            interval_s=interval_s,
            signals=self.sent_signals,
            horizon=self.obstruction(),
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

    def table(self, model: "sweep.Model", epochs: int) -> "PlainTable":
        """The sky for the model's epochs, and up to so many in all while the orbits last."""
        from sweep.sky.sky import table_in_file

        if bool(self.sky) == bool(self.at or self.time):
            raise InputError("give either --sky, or --at and --time.")
        if self.sky is None:
            warn_of_idle("without --sky", self, "encoding")
            return self._from_orbits(model, epochs)
        warn_of_idle("with --sky", self, "orbits", "exclude", "extrapolate")
        return table_in_file(self.sky, self.encoding, self.sent_signals, self.obstruction())

    def _from_orbits(self, model: "sweep.Model", epochs: int) -> "PlainTable":
        import numpy as np

        from sweep.model.observations import MAX_EPOCHS
        from sweep.orbits.time import gps_time
        from sweep.sky.signals import parse_signals
        from sweep.sky.sky import elapsed_s
        from sweep.sky.view import after, covered

        systems = "".join(parse_signals(model.signals))
        orbits = self.read_orbits(systems)
        if model.interval_s is None or epochs == 1:
            return self.view(orbits, model.mask_deg, systems, 1, None)
        start = gps_time(options.required(self.time, "--time"))
        times = after(start, elapsed_s(min(epochs, MAX_EPOCHS), model.interval_s))
        count = max([*covered(orbits, times), False].index(False), model.epochs)
        interval_s = model.interval_s if count > 1 else None
        table = self.view(orbits, model.mask_deg, systems, count, interval_s)
        if count < len(times):
            note(f"The orbits end after epoch {count}, and so does the search for a first fix.")
        table.columns.setdefault("elapsed_s", np.zeros(len(table)))
        return table
