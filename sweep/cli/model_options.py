"""The options that describe a model and a fault on the command line."""

from dataclasses import dataclass
from typing import Annotated, Literal

from typer import Option

import sweep
from sweep.choices import ElevationLaw, FaultKind
from sweep.cli.options import numbers, required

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

    def build(self, usual_mask_deg: float) -> "sweep.Model":
        a0, a1, e0_deg = numbers(self.weights, "--weights", "A0,A1,E0", (3,))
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
            mask_deg=usual_mask_deg if self.mask is None else self.mask,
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
