"""`Model` says what is observed and how precisely, apart from any sky.

`Noise` is its part that studies, the simulator and the RTK filter share.
"""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np

from sweep.arrays import FloatArray
from sweep.choices import ElevationLaw
from sweep.errors import InputError
from sweep.inputs.arguments import check_fields
from sweep.inputs.checks import check_choice, check_range
from sweep.inputs.notes import (
    Note,
    fields_without_effect,
    in_radians,
    likely_wrong_unit,
    listed_in_full,
)
from sweep.sky.signals import FREQUENCIES_MHZ, format_signals, parse_signals
from sweep.sky.sky import INTERVALS_S, check_mask

Sigmas = Mapping[tuple[str, str], float]
"""Standard deviations are in metres, by system and signal."""


Receiver = Literal["moving", "stationary", "geometry_free"]
Differencing = Literal["double", "single"]

MAX_EPOCHS = 100
# Beside a delay with so many times its sigma, the noise in Qyy has four digits left.
_LARGEST_DELAY_OVER_NOISE = 1e6
# While it has its default, such a key is left out of the checksum of a user's code that holds a
# model. So stores that an earlier release made with that code still grow.
_ADDED_LATER = {"added_later": True}
_RANGES = {
    "code_lasting_share": (0, 1),
    "phase_lasting_share": (0, 1),
    "code_time_s": (1e-6, 1e6),
    "phase_time_s": (1e-6, 1e6),
    "sigma_code_m": (1e-4, 1e3),
    "phase_to_code_ratio": (1e-5, 1),
    "time_correlation": (-0.9999, 0.9999),
    "weight_a0": (0, 1e3),
    "weight_a1": (0, 1e3),
    "weight_e0_deg": (0.5, 1e3),
    "interval_s": INTERVALS_S,
    "sigma_ionosphere_m": (0, math.inf),
    "sigma_troposphere_m": (0, math.inf),
    "ionosphere_time_s": (1e-6, math.inf),
    "troposphere_time_s": (1e-6, math.inf),
    "baseline_km": (0, 1e4),
    "ionosphere_mm_per_km": (0, 1e3),
    "troposphere_mm_per_km": (0, 1e3),
    "reference_stations": (1, math.inf),
    "sigma_orbit_clock_m": (0, 100),
    "orbit_clock_time_s": (1e-6, math.inf),
    "troposphere_walk_mm_per_sqrt_s": (0, 1e3),
}


_BETWEEN_EPOCHS = (
    *("time_correlation", "interval_s", "ionosphere_time_s", "troposphere_time_s"),
    *("code_lasting_share", "phase_lasting_share"),
    *("orbit_clock_time_s", "troposphere_walk_mm_per_sqrt_s"),
)
_USUAL_SIGMA_CODE_M = (0.01, 5.0)
_LARGEST_USUAL_SIGMA_PHASE_M = 0.1
_LARGEST_USUAL_RATIO = 0.2
_LARGEST_USUAL_DELAY_M = 1.0
_USUAL_WALK_MM_PER_SQRT_S = (0.005, 10.0)
_LONGEST_USUAL_BASELINE_KM = 3000.0


@dataclass(frozen=True)
class Model:
    """A model of code and phase between two receivers. By default, that of Yin et al. (2025).

    Parameters
    ----------
    signals
        The receivers track these of each constellation, such as "G:L1+L5 E:E1". A sky's `signals`
        column says which of them a satellite sends. Without that column it sends all.
    sigma_code_m
        One undifferenced code observation has this standard deviation at the zenith.
    phase_to_code_ratio
        The standard deviation of phase is that of code times this ratio.
    signal_sigma_code_m, signal_sigma_phase_m
        These give signals a sigma of their own: `{"L5": 0.1, "E:E1": 0.2}` or "L5=0.1 E:E1=0.2".
    elevation_law
        Sigmas grow towards the horizon by this law: "exponential", "sine" (1 / sin E), "root_sine"
        (1 / √sin E), "offset_sine" (√(1 + 1 / sin² E)) or "constant". The default is exponential,
        but the offset sine in a simulated drive.
    weight_a0, weight_a1, weight_e0_deg
        The exponential law is a0 + a1 exp(−E / E0) (eq. 5).
    epochs
        The model spans so many epochs.
    interval_s
        The epochs are this far apart. Each then has its own geometry, if the sky gives that. By
        default they share one.
    time_correlation
        Neighbouring epochs have this correlation ρ. Epochs i and j correlate by ρ^|i − j|.
    receiver
        A moving receiver has a baseline for each epoch, a stationary one has one in all. The
        geometry-free model has none, but a range to each satellite at each epoch.
    differencing
        Differences are "double", or "single" between receivers that share an oscillator.
    mask_deg
        Satellites below this elevation are not used.
    max_satellites
        Use only so many of each constellation, the highest.
    sigma_ionosphere_m
        This is the sigma of the difference between the receivers in a satellite's delay at
        1575.42 MHz, at the zenith. It grows by the elevation law. 0 is fixed and `math.inf` is
        float.
    sigma_troposphere_m
        This is the sigma of the difference between the receivers in the zenith delay, which is
        mapped by 1 / sin E.
    ionosphere_time_s, troposphere_time_s
        Delays correlate by exp(−Δt / τ) with these times τ. By default the ionosphere correlates
        like the noise, and the troposphere is constant.
    baseline_km, ionosphere_mm_per_km, troposphere_mm_per_km
        Each of the two sigmas that is not given is the length times its rate.
    reference_stations
        In network RTK or PPP-RTK, so many equally good stations make the corrections.
    sigma_orbit_clock_m
        The corrections leave an orbit and clock error with this sigma, which is common to all of
        a satellite's code and phase.
    code_lasting_share, phase_lasting_share
        This share of the noise's variance lasts from epoch to epoch, as multipath does. The rest
        is white, or correlates by `time_correlation`. The sigmas are those of both parts together.
    code_time_s, phase_time_s
        The lasting parts have these correlation times τ, and so correlate by exp(−Δt / τ).
    orbit_clock_time_s
        The orbit and clock error has this correlation time. By default it correlates like the
        noise.
    troposphere_walk_mm_per_sqrt_s
        From the first epoch on, the zenith delay also takes a random walk at this rate.

    Examples
    --------
    >>> import sweep
    >>> model = sweep.Model("e:e1, g:l1+l2", 0.3, baseline_km=40, epochs=10, interval_s=30)
    >>> print(model.signals)
    G:L1+L2 E:E1
    """

    signals: str
    sigma_code_m: float
    _: KW_ONLY
    phase_to_code_ratio: float = 0.01
    epochs: int = 1
    time_correlation: float = 0.0
    receiver: Receiver = "moving"
    differencing: Differencing = "double"
    mask_deg: float = 0.0
    max_satellites: int | None = None
    weight_a0: float = 1.0
    weight_a1: float = 10.0
    weight_e0_deg: float = 10.0
    elevation_law: ElevationLaw | None = None
    signal_sigma_code_m: str | Mapping[str, float] = ""
    signal_sigma_phase_m: str | Mapping[str, float] = ""
    interval_s: float | None = None
    sigma_ionosphere_m: float | None = None
    sigma_troposphere_m: float | None = None
    ionosphere_time_s: float | None = None
    troposphere_time_s: float | None = None
    baseline_km: float | None = None
    ionosphere_mm_per_km: float = 1.0
    troposphere_mm_per_km: float = 0.2
    reference_stations: float = 1
    sigma_orbit_clock_m: float = 0.0
    code_lasting_share: float = field(default=0.0, metadata=_ADDED_LATER)
    code_time_s: float | None = field(default=None, metadata=_ADDED_LATER)
    phase_lasting_share: float = field(default=0.0, metadata=_ADDED_LATER)
    phase_time_s: float | None = field(default=None, metadata=_ADDED_LATER)
    orbit_clock_time_s: float | None = field(default=None, metadata=_ADDED_LATER)
    troposphere_walk_mm_per_sqrt_s: float = field(default=0.0, metadata=_ADDED_LATER)

    def __post_init__(self) -> None:
        check_fields(self)
        object.__setattr__(self, "signals", format_signals(parse_signals(self.signals).items()))
        for name in ("signal_sigma_code_m", "signal_sigma_phase_m"):
            object.__setattr__(self, name, format_sigmas(name, getattr(self, name)))
        check_choice("receiver", self.receiver, Receiver)
        check_choice("differencing", self.differencing, Differencing)
        if self.elevation_law is not None:
            check_choice("elevation_law", self.elevation_law, ElevationLaw)
        for name, limits in _RANGES.items():
            if (value := getattr(self, name)) is not None:
                check_range(name, value, *limits)
        check_range("epochs", self.epochs, 1, MAX_EPOCHS, whole=True)
        if self.max_satellites is not None:
            check_range("max_satellites", self.max_satellites, 1, 999, whole=True)
        check_mask(self.mask_deg)
        if self.weight_a0 + self.weight_a1 * math.exp(-90 / self.weight_e0_deg) < 1e-3:
            raise InputError("weight_a0 and weight_a1 leave a satellite at the zenith no noise.")
        _check_atmosphere(self)
        _check_lasting_noise(self)

    def _warnings(self) -> list[Note]:
        return _model_warnings(self, *atmosphere_sigmas_m(self))


@dataclass(frozen=True)
class Noise:
    """Undifferenced observations have these standard deviations, which grow towards the horizon."""

    sigma_code_m: float
    phase_to_code_ratio: float
    law: ElevationLaw
    exponential_terms: tuple[float, float, float] = (1.0, 10.0, 10.0)
    """These are a0, a1 and E0 of the exponential law, with E0 in degrees."""
    code_sigmas_m: Sigmas = field(default_factory=dict)
    phase_sigmas_m: Sigmas = field(default_factory=dict)
    reference_stations: float = 1

    def growth(self, elevation_deg: FloatArray) -> FloatArray:
        """Return g(E), the factor on a standard deviation.

        The exponential law is eq. 5 of Yin et al. (2025). The offset sine is eq. 9 of Wang et al.
        (2023) with a = b, which is √2 at the zenith.
        """
        if self.law == "exponential":
            a0, a1, e0_deg = self.exponential_terms
            return np.asarray(a0 + a1 * np.exp(-elevation_deg / e0_deg))
        sine = np.sin(np.radians(elevation_deg))
        if self.law == "offset_sine":
            return np.asarray(np.sqrt(1 + sine**-2))
        return np.asarray(sine ** -{"sine": 1, "root_sine": 0.5, "constant": 0}[self.law])

    @property
    def growth_formula(self) -> str:
        """Return g(E) as a report prints it, or "" if the law is constant."""
        return {
            "exponential": "{:g} + {:g} exp(−E / {:g}°)".format(*self.exponential_terms),
            "sine": "1 / sin E",
            "root_sine": "1 / √sin E",
            "offset_sine": "√(1 + 1 / sin² E)",
            "constant": "",
        }[self.law]

    def unit_variance(self, system: str, signal: str, kind: str) -> float:
        """Return the variance of a difference between the receivers, where g(E) is 1.

        The mean of N equally good reference stations turns the factor 2 of Yin's eq. 4 into
        1 + 1 / N.
        """
        variance = self.code_sigmas_m.get((system, signal), self.sigma_code_m) ** 2
        if kind == "phase" and (system, signal) in self.phase_sigmas_m:
            variance = self.phase_sigmas_m[system, signal] ** 2
        elif kind == "phase":
            variance *= self.phase_to_code_ratio**2
        return (1 + 1 / self.reference_stations) * variance


def float_delay_varies(model: Model, delay: str) -> bool:
    """Return whether a float "ionosphere" or "troposphere" has new unknowns in each epoch."""
    time_s: float | None = getattr(model, f"{delay}_time_s")
    return delay == "ionosphere" if time_s is None else time_s != math.inf


def noise_of(model: Model, usual_law: ElevationLaw = "exponential") -> Noise:
    """Return the model's noise, with `usual_law` if the model names no elevation law."""
    return Noise(
        float(model.sigma_code_m),
        float(model.phase_to_code_ratio),
        model.elevation_law or usual_law,
        (model.weight_a0, model.weight_a1, model.weight_e0_deg),
        parse_sigmas(str(model.signal_sigma_code_m)),
        parse_sigmas(str(model.signal_sigma_phase_m)),
        float(model.reference_stations),
    )


def atmosphere_sigmas_m(model: Model) -> tuple[float, float]:
    """Return the sigmas of the ionosphere and troposphere: 0 if fixed, and infinite if float."""

    def sigma_m(given_m: float | None, mm_per_km: float) -> float:
        return (model.baseline_km or 0) * mm_per_km / 1000 if given_m is None else given_m

    return (
        sigma_m(model.sigma_ionosphere_m, model.ionosphere_mm_per_km),
        sigma_m(model.sigma_troposphere_m, model.troposphere_mm_per_km),
    )


def format_sigmas(key: str, given: str | Mapping[str, float]) -> str:
    """Check sigmas that are given by signal, and return them in the form "E:E1=0.2 L5=0.1"."""
    if isinstance(given, str):
        entries = [entry.split("=")[::-1] for entry in given.replace(",", " ").split()]
    else:
        entries = [[str(sigma_m), name] for name, sigma_m in given.items()]
    sigmas_m: dict[str, float] = {}
    for text, *names in entries:
        try:
            (name,) = names
            sigma_m = float(text)
        except ValueError:
            raise InputError(f"{key} is {given!r}. Write it as L5=0.1 or G:L5=0.1.") from None
        if not (named := _signals_called(name)):
            raise InputError(f"{key} names {name!r}, which is no signal.")
        check_range(f"{key} of {name}", sigma_m, 1e-6, 1e3)
        name = ":".join(named[0]) if ":" in name else named[0][1]
        if sigmas_m.setdefault(name, sigma_m) != sigma_m:
            raise InputError(f"{key} gives {name} twice.")
    return " ".join(f"{name}={sigma_m!r}" for name, sigma_m in sorted(sigmas_m.items()))


def parse_sigmas(text: str) -> Sigmas:
    """Read the text of `format_sigmas`. A name with its system overrides one without."""
    entries = sorted((entry.split("=") for entry in text.split()), key=lambda each: ":" in each[0])
    return {key: float(sigma_m) for name, sigma_m in entries for key in _signals_called(name)}


def _signals_called(name: str) -> list[tuple[str, str]]:
    return [
        (system, signal)
        for system, signals in FREQUENCIES_MHZ.items()
        for signal in signals
        if name.strip().upper() in (signal.upper(), f"{system}:{signal.upper()}")
    ]


def lasting_noise(model: Model) -> dict[str, tuple[float, float]]:
    """Return the share and the correlation time of "code" and "phase", where a part lasts."""
    return {
        kind: (share, getattr(model, f"{kind}_time_s"))
        for kind in ("code", "phase")
        if (share := getattr(model, f"{kind}_lasting_share"))
    }


def _check_lasting_noise(model: Model) -> None:
    for kind, (_, time_s) in lasting_noise(model).items():
        if time_s is None:
            raise InputError(f"{kind}_lasting_share needs {kind}_time_s, its correlation time.")
        if model.epochs > 1 and not model.interval_s:
            raise InputError(f"{kind}_time_s needs interval_s, the time between epochs.")


def _check_atmosphere(model: Model) -> None:
    sigma_phase_m = model.sigma_code_m * model.phase_to_code_ratio
    for delay, sigma_m in zip(
        ("ionosphere", "troposphere"), atmosphere_sigmas_m(model), strict=True
    ):
        if _LARGEST_DELAY_OVER_NOISE * sigma_phase_m < sigma_m < math.inf:
            raise InputError(
                f"sigma_{delay}_m is {sigma_m:g}, beside which the phase's noise is lost to "
                "rounding. Give inf to let the delay float."
            )
    for key in (
        *("ionosphere_time_s", "troposphere_time_s"),
        *("orbit_clock_time_s", "troposphere_walk_mm_per_sqrt_s"),
    ):
        if getattr(model, key) not in (None, 0, math.inf) and not model.interval_s:
            raise InputError(f"{key} needs interval_s, the time between epochs.")


def _model_warnings(model: Model, ionosphere_m: float, troposphere_m: float) -> list[Note]:
    warnings = _noise_warnings(model) + in_radians("mask_deg", model.mask_deg)
    if None not in (model.sigma_ionosphere_m, model.sigma_troposphere_m):
        warnings += fields_without_effect(
            "beside both sigmas of the atmosphere", model, "baseline_km"
        )
    if (model.baseline_km or 0) > _LONGEST_USUAL_BASELINE_KM:
        warnings.append(
            likely_wrong_unit("baseline_km", f"{model.baseline_km:g}. Was it given in metres?")
        )
    if ionosphere_m == math.inf != model.ionosphere_time_s:
        warnings += fields_without_effect(
            "on a float delay, unless it is inf", model, "ionosphere_time_s"
        )
    if not model.sigma_orbit_clock_m:
        warnings += fields_without_effect(
            "while sigma_orbit_clock_m is 0", model, "orbit_clock_time_s"
        )
    warnings += _walk_warnings(model, troposphere_m)
    warnings += _delay_warnings(model, "ionosphere", ionosphere_m)
    return warnings + _delay_warnings(model, "troposphere", troposphere_m)


def of_one_epoch(model: Model) -> list[Note]:
    """Return warnings for the settings that have no effect in a model of one epoch.

    They do not apply where the question is how long a fix takes.
    """
    idle = [*_BETWEEN_EPOCHS, "receiver"] if model.receiver == "stationary" else _BETWEEN_EPOCHS
    found = fields_without_effect("with one epoch", model, *idle) if model.epochs == 1 else []
    # These come together in a table from `sweep noise`, so they share one warning.
    lasting = [each for each in found if each.subject.endswith("_lasting_share")]
    if not lasting:
        return found
    together = lasting + [each for each in found if each.subject == "interval_s"]
    names = [each.subject for each in together]
    text = f"{listed_in_full(names)} {'have' if names[1:] else 'has'} no effect with one epoch."
    return [Note(text, names[0]), *(each for each in found if each not in together)]


def white_noise_caveat(model: Model) -> str:
    """Return what must be said of several epochs if the model's noise is all white, or ""."""
    if model.time_correlation or lasting_noise(model):
        return ""
    return (
        "The noise is white, which promises too much from several epochs: real errors last for "
        "minutes. Give code_lasting_share and phase_lasting_share to allow for that."
    )


def _noise_warnings(model: Model) -> list[Note]:
    warnings = []
    for kind in ("code", "phase"):
        if kind not in lasting_noise(model):
            why = f"while {kind}_lasting_share is 0"
            warnings += fields_without_effect(why, model, f"{kind}_time_s")
    if model.elevation_law not in (None, "exponential"):
        why = f"under the law {model.elevation_law}"
        warnings += fields_without_effect(why, model, "weight_a0", "weight_a1", "weight_e0_deg")
    elif not model.weight_a1:
        warnings += fields_without_effect("while weight_a1 is 0", model, "weight_e0_deg")
    tracked = {(key, name) for key, names in parse_signals(model.signals).items() for name in names}
    for key in ("signal_sigma_code_m", "signal_sigma_phase_m"):
        for entry in getattr(model, key).split():
            if not tracked.intersection(parse_sigmas(entry)):
                text = f"{key} has no effect for {entry}, which the model does not track."
                warnings.append(Note(text, key))
    code_sigmas_m = {
        "sigma_code_m": [model.sigma_code_m],
        "signal_sigma_code_m": list(parse_sigmas(str(model.signal_sigma_code_m)).values()),
    }
    warnings += [
        likely_wrong_unit(
            key, f"{sigma_m:g} m, where about 0.3 m is usual. Is it in metres, and of the code?"
        )
        for key, sigmas_m in code_sigmas_m.items()
        for sigma_m in sigmas_m
        if not _USUAL_SIGMA_CODE_M[0] <= sigma_m <= _USUAL_SIGMA_CODE_M[1]
    ]
    warnings += [
        likely_wrong_unit(
            "signal_sigma_phase_m", f"{sigma_m:g} m, where about 0.003 m is usual. Is it in metres?"
        )
        for sigma_m in parse_sigmas(str(model.signal_sigma_phase_m)).values()
        if sigma_m > _LARGEST_USUAL_SIGMA_PHASE_M
    ]
    if model.phase_to_code_ratio > _LARGEST_USUAL_RATIO:
        warnings.append(
            likely_wrong_unit(
                "phase_to_code_ratio",
                f"{model.phase_to_code_ratio:g}, where 0.01 is usual. Was it given in per cent?",
            )
        )
    return warnings


def _walk_warnings(model: Model, troposphere_m: float) -> list[Note]:
    key, rate = "troposphere_walk_mm_per_sqrt_s", model.troposphere_walk_mm_per_sqrt_s
    if troposphere_m == math.inf and float_delay_varies(model, "troposphere"):
        return fields_without_effect("while the delay is a new unknown in each epoch", model, key)
    if rate and not _USUAL_WALK_MM_PER_SQRT_S[0] <= rate <= _USUAL_WALK_MM_PER_SQRT_S[1]:
        return [likely_wrong_unit(key, f"{rate:g}, where 0.1 to 0.8 is usual. Is it in mm/√s?")]
    return []


def _delay_warnings(model: Model, delay: str, sigma_m: float) -> list[Note]:
    warnings = []
    given_m = getattr(model, f"sigma_{delay}_m")
    if model.baseline_km is None or given_m is not None:
        why = f"unless baseline_km sets sigma_{delay}_m"
        warnings += fields_without_effect(why, model, f"{delay}_mm_per_km")
    if not sigma_m:
        warnings += fields_without_effect(f"while the {delay} is fixed", model, f"{delay}_time_s")
    if _LARGEST_USUAL_DELAY_M < (given_m or 0) < math.inf:
        warnings.append(
            likely_wrong_unit(
                f"sigma_{delay}_m", f"{given_m:g} m, where centimetres are usual. Is it in metres?"
            )
        )
    return warnings
