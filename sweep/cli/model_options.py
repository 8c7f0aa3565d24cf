"""The options that describe one sky, one model and one fault, in place of a study file."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

import sweep
from sweep.choices import ElevationLaw, FaultKind
from sweep.cli.options import Encoding, OrbitFiles, parse_numbers, required, warn_of_unused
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
    """These options describe a sky that is computed from orbits."""

    at: At = None
    time: Time = None
    orbits: OrbitFiles = None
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

    def location(self) -> "sweep.Location":
        place = required(self.at, "--at")
        latitude, longitude, *height = parse_numbers(place, "--at", "LAT,LON[,HEIGHT]", (2, 3))
        return sweep.Location(latitude, longitude, sum(height))

    def obstruction(self) -> "Path | sweep.Street | None":
        if self.street is None:
            return self.horizon
        if self.horizon:
            raise InputError("give either --horizon or --street.")
        numbers = parse_numbers(self.street, "--street", _STREET, (2, 3, 4))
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

        return table_in_view(
            self.location(),
            required(self.time, "--time"),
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
    """These options describe a sky that is computed from orbits or read from a file."""

    sky: Annotated[
        Path | None,
        Option(metavar="CSV", help="A sky as `sweep sky` prints it, in place of --at and --time."),
    ] = None
    encoding: Encoding = None
    network: Annotated[
        Path | None,
        Option(metavar="CSV", help="Reference stations, which set the atmosphere and the noise."),
    ] = None
    correlation_length: Annotated[
        float, Option(metavar="KM", help="The atmosphere's correlation length, for --network.")
    ] = 200.0

    def served(self, model: "sweep.Model") -> "sweep.Model":
        """Return the model as the network, if there is one, serves this place."""
        if self.network is None:
            warn_of_unused("without --network", self, "correlation_length")
            return model
        from sweep.sky.locations import read_locations

        if self.at is None:
            raise InputError("--network needs the place, which a sky file lacks. Give --at.")
        stations = read_locations(self.network, self.encoding)
        return sweep.Network(stations, self.correlation_length).model_at(model, self.location())

    @property
    def default_mask_deg(self) -> float:
        """A sky in a file has been cut at a mask already, so by default it gets no other."""
        return 0.0 if self.sky else 10.0

    def table(self, model: "sweep.Model", needed: int, searched: int) -> "PlainTable":
        """Return the sky for the needed epochs, and for the searched ones while the orbits last."""
        from sweep.sky.sky import table_in_file

        if bool(self.sky) == bool(self.at or self.time):
            raise InputError("give either --sky, or --at and --time.")
        if self.sky is None:
            if self.network is None:
                warn_of_unused("without --sky", self, "encoding")
            return self._from_orbits(model, needed, searched)
        warn_of_unused("with --sky", self, "orbits", "exclude", "extrapolate")
        return table_in_file(self.sky, self.encoding, self.sent_signals, self.obstruction())

    def _from_orbits(self, model: "sweep.Model", needed: int, searched: int) -> "PlainTable":
        import numpy as np

        from sweep.model.observations import MAX_EPOCHS
        from sweep.orbits.time import gps_time
        from sweep.sky.signals import parse_signals
        from sweep.sky.sky import elapsed_s
        from sweep.sky.view import after, covered

        systems = "".join(parse_signals(model.signals))
        orbits = self.read_orbits(systems)
        epochs = max(needed, min(searched, MAX_EPOCHS))
        if model.interval_s is None or epochs == 1:
            return self.view(orbits, model.mask_deg, systems, 1, None)
        start = gps_time(required(self.time, "--time"))
        times = after(start, elapsed_s(epochs, model.interval_s))
        count = max([*covered(orbits, times), False].index(False), needed)
        interval_s = model.interval_s if count > 1 else None
        table = self.view(orbits, model.mask_deg, systems, count, interval_s)
        if count < len(times):
            note(f"The orbits end after epoch {count}, and so does the search for a first fix.")
        table.columns.setdefault("elapsed_s", np.zeros(len(table)))
        return table


Signals = Annotated[
    list[str] | None,
    Option(metavar="G:L1+L5", help="One constellation's signals. May be repeated."),
]
PhaseRatio = Annotated[float, Option(help="Standard deviation of phase over that of code.")]
Satellite = Annotated[str, Option(help="Such as G05, or first, highest, lowest or each.")]
PartialSuccessRate = Annotated[
    float, Option(metavar="P", help="The success rate that partial fixing keeps.")
]


@dataclass(frozen=True)
class ModelOptions:
    signals: Signals = None
    sigma_code: Annotated[
        float | None,
        Option(metavar="M", help="Standard deviation of undifferenced code at the zenith."),
    ] = None
    phase_to_code_ratio: PhaseRatio = 0.01
    signal_sigma_code: Annotated[
        list[str] | None,
        Option(metavar="L5=M", help="One signal's own code sigma. May be repeated."),
    ] = None
    signal_sigma_phase: Annotated[
        list[str] | None,
        Option(metavar="L5=M", help="One signal's own phase sigma. May be repeated."),
    ] = None
    elevation_law: Annotated[
        ElevationLaw | None,
        Option(help="How noise grows towards the horizon; by default exponentially."),
    ] = None
    weights: Annotated[
        str, Option(metavar="A0,A1,E0", help="The exponential law is a0 + a1 exp(-E/E0).")
    ] = "1,10,10"
    epochs: Annotated[int, Option(metavar="K", help="How many epochs.")] = 1
    interval: Annotated[
        float | None, Option(metavar="S", help="Seconds between epochs. Satellites then move.")
    ] = None
    time_correlation: Annotated[float, Option(help="Correlation between neighbouring epochs.")] = (
        0.0
    )
    receiver: Annotated[
        Literal["moving", "stationary", "geometry_free"],
        Option(help="A baseline for each epoch, one, or none."),
    ] = "moving"
    differencing: Annotated[
        Literal["double", "single"], Option(help="Single needs a common oscillator.")
    ] = "double"
    mask: Annotated[
        float | None,
        Option(metavar="DEG", help="The lowest elevation: by default 0 with --sky, 10 with --at."),
    ] = None
    max_satellites: Annotated[
        int | None, Option(metavar="N", help="Use only the highest of each constellation.")
    ] = None
    sigma_ionosphere: Annotated[
        float | None,
        Option(metavar="M", help="Between the receivers, at the zenith: 0, a number, or inf."),
    ] = None
    sigma_troposphere: Annotated[
        float | None,
        Option(metavar="M", help="Between the receivers, at the zenith: 0, a number, or inf."),
    ] = None
    ionosphere_time: Annotated[
        float | None, Option(metavar="S", help="Its correlation time; by default like the noise.")
    ] = None
    troposphere_time: Annotated[
        float | None, Option(metavar="S", help="Its correlation time; by default it is constant.")
    ] = None
    baseline_km: Annotated[
        float | None, Option(metavar="KM", help="Sets each of the two sigmas that is not given.")
    ] = None
    ionosphere_mm_per_km: Annotated[float, Option(help="For --baseline-km.")] = 1.0
    troposphere_mm_per_km: Annotated[float, Option(help="For --baseline-km.")] = 0.2
    reference_stations: Annotated[
        float, Option(metavar="N", help="Behind the corrections of network RTK or PPP-RTK.")
    ] = 1
    sigma_orbit_clock: Annotated[
        float, Option(metavar="M", help="What those corrections leave of orbits and clocks.")
    ] = 0.0
    code_lasting: Annotated[
        str | None,
        Option(
            metavar="SHARE,S", help="The share of the code's variance that lasts, and its time."
        ),
    ] = None
    phase_lasting: Annotated[
        str | None, Option(metavar="SHARE,S", help="The same of the phase, as in 0.8,300.")
    ] = None
    orbit_clock_time: Annotated[
        float | None,
        Option(metavar="S", help="The correlation time of --sigma-orbit-clock."),
    ] = None
    troposphere_walk: Annotated[
        float, Option(metavar="MM", help="The zenith delay's random walk, in mm per root second.")
    ] = 0.0

    def _lasting_noise(self) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for kind, text in (("code", self.code_lasting), ("phase", self.phase_lasting)):
            if text is not None:
                share, time_s = parse_numbers(text, f"--{kind}-lasting", "SHARE,SECONDS", (2,))
                keys |= {f"{kind}_lasting_share": share, f"{kind}_time_s": time_s}
        return keys

    def build(self, default_mask_deg: float) -> "sweep.Model":
        a0, a1, e0_deg = parse_numbers(self.weights, "--weights", "A0,A1,E0", (3,))
        return sweep.Model(
            " ".join(required(self.signals or None, "--signals")),
            required(self.sigma_code, "--sigma-code"),
            phase_to_code_ratio=self.phase_to_code_ratio,
            signal_sigma_code_m=" ".join(self.signal_sigma_code or []),
            signal_sigma_phase_m=" ".join(self.signal_sigma_phase or []),
            elevation_law=self.elevation_law,
            weight_a0=a0,
            weight_a1=a1,
            weight_e0_deg=e0_deg,
            epochs=self.epochs,
            interval_s=self.interval,
            time_correlation=self.time_correlation,
            receiver=self.receiver,
            differencing=self.differencing,
            mask_deg=default_mask_deg if self.mask is None else self.mask,
            max_satellites=self.max_satellites,
            sigma_ionosphere_m=self.sigma_ionosphere,
            sigma_troposphere_m=self.sigma_troposphere,
            ionosphere_time_s=self.ionosphere_time,
            troposphere_time_s=self.troposphere_time,
            baseline_km=self.baseline_km,
            ionosphere_mm_per_km=self.ionosphere_mm_per_km,
            troposphere_mm_per_km=self.troposphere_mm_per_km,
            reference_stations=self.reference_stations,
            sigma_orbit_clock_m=self.sigma_orbit_clock,
            orbit_clock_time_s=self.orbit_clock_time,
            troposphere_walk_mm_per_sqrt_s=self.troposphere_walk,
            **self._lasting_noise(),
        )


@dataclass(frozen=True)
class FaultOptions:
    fault: Annotated[FaultKind | None, Option(help="The kind of fault.")] = None
    satellite: Satellite = "first"
    fault_signal: Annotated[
        str | None, Option(metavar="L5", help="The faulted signal; by default the first.")
    ] = None
    fault_epoch: Annotated[
        int | None,
        Option(metavar="K", help="The fault's first epoch; by default it ends with the last."),
    ] = None
    duration: Annotated[
        int | None,
        Option("--duration", "--slip-epochs", metavar="N", help="How many epochs the fault lasts."),
    ] = None

    def build(self) -> "sweep.Fault":
        return sweep.Fault(
            required(self.fault, "--fault"),
            satellite=self.satellite,
            signal=self.fault_signal,
            epoch=self.fault_epoch,
            duration=self.duration,
        )


@dataclass(frozen=True)
class FaultOnEachOptions(FaultOptions):
    satellite: Satellite = "each"


def sky_and_model(
    skies: SkyOptions, models: ModelOptions, epochs_searched: int = 0
) -> tuple["PlainTable", "sweep.Model"]:
    """Build the model, and its sky for its own epochs or for those searched for a first fix."""
    model = skies.served(models.build(skies.default_mask_deg))
    return skies.table(model, model.epochs, epochs_searched), model
