"""Faults, and their signatures C in the observations (Yin et al. 2025, eqs. 7 to 11)."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

import numpy as np

from sweep.arrays import BoolArray, FloatArray
from sweep.errors import InputError, NotApplicableError
from sweep.inputs.arguments import check_fields
from sweep.inputs.checks import check_choice, check_range
from sweep.inputs.doubts import idle_fields
from sweep.model.design import Constellation, kron
from sweep.model.observations import MAX_EPOCHS, Model
from sweep.model.signals import parse_signals
from sweep.sky.satellites import satellite_id

FaultKind = Literal[
    "code_outlier", "phase_outlier", "cycle_slip", "ionosphere", "troposphere", "constant_bias"
]
SATELLITE_RULES = ("first", "highest", "lowest", "each")

_ON_PHASE_AND_CODE = {
    "code_outlier": (0, 1),
    "phase_outlier": (1, 0),
    "cycle_slip": (1, 0),
    "ionosphere": (-1, 1),
    "troposphere": (1, 1),
    "constant_bias": (1, 1),
}


@dataclass(frozen=True)
class Fault:
    """A departure from the model, whose size is in metres.

    Parameters
    ----------
    kind
        The size of an ionosphere fault is the delay on the faulted signal, and that of a
        troposphere fault the delay at the zenith.
    satellite
        An identifier such as "G05"; "first" for the lowest-numbered satellite of the first
        constellation in the order GPS, Galileo, BeiDou, QZSS; "highest" or "lowest" in
        elevation; or "each" in turn. The troposphere and the constant bias affect all satellites.
    signal
        The signal of an outlier or slip, or that on which the ionosphere's size is measured.
        By default the first that the model lists for the satellite's constellation.
    epoch
        The faulted epoch, counted from 1; by default the last. A cycle slip lasts from it to the
        end, and a constant bias is in all epochs.
    duration
        For a cycle slip, in place of `epoch`: over how many of the last epochs it lasts.
    """

    kind: FaultKind
    _: KW_ONLY
    satellite: str = "first"
    signal: str | None = None
    epoch: int | None = None
    duration: int | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        check_choice("the fault", self.kind, FaultKind)
        rule = self.satellite.lower()
        if rule.isalpha() and rule not in SATELLITE_RULES:
            raise InputError(
                f"satellite is {self.satellite!r}. Give one such as G05, "
                f"or {', '.join(SATELLITE_RULES)}."
            )
        object.__setattr__(self, "satellite", rule if rule.isalpha() else satellite_id(rule))
        if self.epoch is not None:
            check_range("epoch", self.epoch, 1, MAX_EPOCHS, whole=True)
        if self.duration is not None:
            check_range("duration", self.duration, 1, MAX_EPOCHS, whole=True)
            if self.kind != "cycle_slip" or self.epoch:
                raise InputError("only a cycle slip has a duration, and then it takes no epoch.")

    def _doubts(self) -> list[str]:
        if self.on_one_satellite:
            return []
        idle = ["signal"] if self.satellite == "each" else ["satellite", "signal"]
        idle += ["epoch"] if self.kind == "constant_bias" else []
        return idle_fields(f"on a {self.description}, which affects them all", self, *idle)

    @property
    def on_one_satellite(self) -> bool:
        return self.kind not in ("troposphere", "constant_bias")

    @property
    def description(self) -> str:
        """Such as "ionosphere delay on G05"."""
        words = self.kind.replace("_", " ") + " delay" * self.kind.endswith("sphere")
        named = [
            part for part in (self.satellite, self.signal) if part and part not in SATELLITE_RULES
        ]
        return f"{words} on {' '.join(named)}" if named and self.on_one_satellite else words

    @property
    def on_each_satellite(self) -> bool:
        return self.on_one_satellite and self.satellite == "each"


def check_fault(fault: Fault, model: Model) -> None:
    """Refuse a fault that the model cannot have, whatever the sky."""
    if fault.kind == "constant_bias" and model.differencing == "double":
        raise InputError("a constant bias cancels in double differences. Use single differencing.")
    if fault.epoch is not None and fault.epoch > model.epochs:
        raise InputError(f"the fault is in epoch {fault.epoch}, but the model has {model.epochs}.")
    if fault.duration is not None and fault.duration > model.epochs:
        raise InputError(
            f"the slip lasts {fault.duration} epochs, but the model has {model.epochs}."
        )
    tracked = parse_signals(model.signals)
    if fault.on_one_satellite and fault.satellite not in SATELLITE_RULES:
        if fault.satellite[0] not in tracked:
            raise InputError(f"the signals {model.signals} do not include {fault.satellite}.")
        tracked = {fault.satellite[0]: tracked[fault.satellite[0]]}
    names = [signal.upper() for signals in tracked.values() for signal in signals]
    if fault.signal is not None and fault.signal.upper() not in names:
        raise InputError(f"the fault is on {fault.signal}, but the model has {model.signals}.")


def check_joinable(parts: Sequence[Fault]) -> None:
    if len(parts) > 1 and any(part.on_each_satellite for part in parts):
        raise InputError('a joined fault cannot be on "each" satellite. Name the satellites.')


def place_fault(fault: Fault, used: Sequence[Constellation]) -> list[Fault]:
    """The fault with its rule replaced by a satellite: one fault, or one for each in turn."""
    if not fault.on_one_satellite:
        return [replace(fault, satellite="first", signal=None)]
    eligible = [part.sky for part in used if _signal_index(fault, part) is not None]
    elevations = {
        name: float(elevation)
        for sky in eligible
        for name, elevation in zip(sky.satellites, sky.elevation_deg, strict=True)
    }
    if fault.satellite in elevations:
        return [fault]
    if fault.satellite not in SATELLITE_RULES:
        raise NotApplicableError(f"{fault.satellite} is not among the satellites in use.")
    if not eligible:
        raise NotApplicableError(f"no satellite in use sends {fault.signal}.")
    chosen = {
        "first": [min(eligible[0].satellites, key=lambda name: int(name[1:]))],
        "highest": [max(elevations, key=elevations.__getitem__)],
        "lowest": [min(elevations, key=elevations.__getitem__)],
        "each": sorted(elevations),
    }
    return [replace(fault, satellite=name) for name in chosen[fault.satellite]]


def signature(fault: Fault, used: Sequence[Constellation], model: Model) -> FloatArray:
    """The change in each observation for one metre of a fault that `place_fault` has placed."""
    blocks = []
    for part in used:
        factors = (
            _ON_PHASE_AND_CODE[fault.kind],
            faulted_epochs(fault, model),
            _on_signals(fault, part),
            part.differences @ _on_satellites(fault, part),
        )
        blocks.append(kron(*(np.array(factor, dtype=float)[:, None] for factor in factors)))
    return np.concatenate(blocks)[:, 0]


def faulted_epochs(fault: Fault, model: Model) -> BoolArray:
    epochs = np.arange(1, model.epochs + 1)
    first = fault.epoch or model.epochs + 1 - (fault.duration or 1)
    lasting = {"constant_bias": epochs > 0, "cycle_slip": epochs >= first}
    return np.asarray(lasting.get(fault.kind, epochs == first))


def _signal_index(fault: Fault, part: Constellation) -> int | None:
    wanted = (fault.signal or part.signals[0]).upper()
    return next((j for j, name in enumerate(part.signals) if name.upper() == wanted), None)


def _on_signals(fault: Fault, part: Constellation) -> FloatArray:
    if not fault.on_one_satellite:
        return np.ones(len(part.signals))
    j = _signal_index(fault, part) or 0
    if fault.kind == "ionosphere":
        return np.asarray((part.wavelengths_m / part.wavelengths_m[j]) ** 2)
    return np.asarray(np.eye(len(part.signals))[j])


def _on_satellites(fault: Fault, part: Constellation) -> FloatArray:
    if fault.kind == "troposphere":
        return np.asarray(1 / np.sin(np.radians(part.sky.elevation_deg)))
    if fault.kind == "constant_bias":
        return np.ones(len(part.sky.satellites))
    return np.array([name == fault.satellite for name in part.sky.satellites], dtype=float)
