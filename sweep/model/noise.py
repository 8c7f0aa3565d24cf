"""The noise of code and phase, for studies, the simulator and the filter alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sweep.arrays import FloatArray
from sweep.choices import ElevationLaw
from sweep.errors import InputError
from sweep.inputs.checks import check_range
from sweep.sky.signals import FREQUENCIES_MHZ

Sigmas = Mapping[tuple[str, str], float]
"""In metres, by system and signal."""


@dataclass(frozen=True)
class Noise:
    """Standard deviations of undifferenced observations, and how they grow towards the horizon."""

    sigma_code_m: float
    phase_to_code_ratio: float
    law: ElevationLaw
    exponential_terms: tuple[float, float, float] = (1.0, 10.0, 10.0)
    """a0, a1 and E0 in degrees."""
    code_sigmas_m: Sigmas = field(default_factory=dict)
    phase_sigmas_m: Sigmas = field(default_factory=dict)
    reference_stations: float = 1

    def growth(self, elevation_deg: FloatArray) -> FloatArray:
        """g(E), the factor on a standard deviation.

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

    def unit_variance(self, system: str, signal: str, kind: str) -> float:
        """Of a difference between the receivers, where g(E) is 1.

        The mean of N equally good reference stations turns the factor 2 of Yin's eq. 4 into
        1 + 1 / N.
        """
        variance = self.code_sigmas_m.get((system, signal), self.sigma_code_m) ** 2
        if kind == "phase" and (system, signal) in self.phase_sigmas_m:
            variance = self.phase_sigmas_m[system, signal] ** 2
        elif kind == "phase":
            variance *= self.phase_to_code_ratio**2
        return (1 + 1 / self.reference_stations) * variance


def format_sigmas(key: str, given: str | Mapping[str, float]) -> str:
    """Checked sigmas by signal, in the one form "E:E1=0.2 L5=0.1"."""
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
    """From what `format_sigmas` gave. A name with its system goes before one without."""
    entries = sorted((entry.split("=") for entry in text.split()), key=lambda each: ":" in each[0])
    return {key: float(sigma_m) for name, sigma_m in entries for key in _signals_called(name)}


def _signals_called(name: str) -> list[tuple[str, str]]:
    return [
        (system, signal)
        for system, signals in FREQUENCIES_MHZ.items()
        for signal in signals
        if name.strip().upper() in (signal.upper(), f"{system}:{signal.upper()}")
    ]
