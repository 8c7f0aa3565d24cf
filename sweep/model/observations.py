"""What is observed and how precisely, apart from any sky."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from sweep.errors import InputError
from sweep.inputs.arguments import check_fields
from sweep.inputs.checks import check_choice, check_range
from sweep.inputs.doubts import idle_fields, in_radians
from sweep.model.signals import format_signals, parse_signals
from sweep.sky.view import check_mask

Receiver = Literal["moving", "stationary", "geometry_free"]
Differencing = Literal["double", "single"]

MAX_EPOCHS = 100
_USUAL_SIGMA_CODE_M = (0.01, 5.0)
_LARGEST_USUAL_RATIO = 0.2


@dataclass(frozen=True)
class Model:
    """A short-baseline observation model of code and phase (Yin et al. 2025, eqs. 1 to 6).

    Parameters
    ----------
    signals
        For each constellation, such as "G:L1+L5 E:E1".
    sigma_code_m
        Standard deviation of one undifferenced code observation at the zenith.
    phase_to_code_ratio
        The standard deviation of phase over that of code.
    epochs
        How many epochs, close enough in time to share their geometry.
    time_correlation
        Correlation ρ between neighbouring epochs. Epochs i and j correlate by ρ^|i − j|.
    receiver
        A moving receiver has a baseline for each epoch, a stationary one has one in all. The
        geometry-free model has none, but a range to each satellite at each epoch.
    differencing
        Double differences, or single ones between receivers that share an oscillator.
    mask_deg
        Satellites below this elevation are not used.
    max_satellites
        Use only so many of each constellation, the highest.
    weight_a0, weight_a1, weight_e0_deg
        At elevation E the standard deviations grow by a0 + a1 exp(−E / E0) (eq. 5).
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

    def __post_init__(self) -> None:
        check_fields(self)
        object.__setattr__(self, "signals", format_signals(parse_signals(self.signals).items()))
        check_choice("receiver", self.receiver, Receiver)
        check_choice("differencing", self.differencing, Differencing)
        check_range("sigma_code_m", self.sigma_code_m, 1e-4, 1e3)
        check_range("phase_to_code_ratio", self.phase_to_code_ratio, 1e-5, 1)
        check_range("epochs", self.epochs, 1, MAX_EPOCHS, whole=True)
        check_range("time_correlation", self.time_correlation, -0.9999, 0.9999)
        check_range("weight_a0", self.weight_a0, 0, 1e3)
        check_range("weight_a1", self.weight_a1, 0, 1e3)
        check_range("weight_e0_deg", self.weight_e0_deg, 0.5, 1e3)
        if self.max_satellites is not None:
            check_range("max_satellites", self.max_satellites, 1, 999, whole=True)
        check_mask(self.mask_deg)
        if self.weight_a0 + self.weight_a1 * math.exp(-90 / self.weight_e0_deg) < 1e-3:
            raise InputError("weight_a0 and weight_a1 leave a satellite at the zenith no noise.")

    def _doubts(self) -> list[str]:
        doubts = in_radians("mask_deg", self.mask_deg)
        if self.epochs == 1:
            doubts += idle_fields("with one epoch", self, "time_correlation")
        if self.epochs == 1 and self.receiver == "stationary":
            doubts += idle_fields("with one epoch", self, "receiver")
        if not self.weight_a1:
            doubts += idle_fields("while weight_a1 is 0", self, "weight_e0_deg")
        if not _USUAL_SIGMA_CODE_M[0] <= self.sigma_code_m <= _USUAL_SIGMA_CODE_M[1]:
            doubts.append(
                f"sigma_code_m is {self.sigma_code_m:g} m, where about 0.3 m is usual. "
                "Is it in metres, and that of the code?"
            )
        if self.phase_to_code_ratio > _LARGEST_USUAL_RATIO:
            doubts.append(
                f"phase_to_code_ratio is {self.phase_to_code_ratio:g}, where 0.01 is usual. "
                "Was it given in per cent?"
            )
        return doubts
