"""A fault is placed on satellites, and gives the signature C (Yin et al. 2025, eqs. 7 to 11).

A joined fault has several parts, each with its own column of C.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

import numpy as np

from sweep.arrays import BoolArray, FloatArray
from sweep.choices import FaultKind
from sweep.errors import InputError, NotApplicableError
from sweep.inputs.arguments import check_fields
from sweep.inputs.checks import check_choice, check_range
from sweep.inputs.notes import Note, fields_without_effect
from sweep.model import terms
from sweep.model.design import ObservationModel
from sweep.model.observations import MAX_EPOCHS, Model
from sweep.model.rows import Pattern, per_pattern
from sweep.orbits.satellites import satellite_id
from sweep.sky.signals import parse_signals, wavelength_m

SATELLITE_RULES = ("first", "highest", "lowest", "each")
_ON_ALL = ("troposphere", "constant_bias")


@dataclass(frozen=True)
class Fault:
    """A departure from the model, whose size is in metres.

    Parameters
    ----------
    kind
        The size of an ionosphere fault is the delay on the faulted signal, and that of a
        troposphere fault the delay at the zenith.
    satellite
        Give one such as "G05"; "first" for the lowest-numbered satellite of the first
        constellation in the order GPS, Galileo, BeiDou, QZSS; "highest" or "lowest" in
        elevation; or "each" in turn. The troposphere and the constant bias affect all satellites.
    signal
        An outlier or slip is on this signal, and the ionosphere's size is measured on it.
        The default is the first that the model lists for the satellite's constellation.
    epoch
        The fault starts in this epoch, counted from 1. By default it ends with the last epoch.
    duration
        It lasts so many epochs. The default is one, but a cycle slip lasts from `epoch` to the
        end, and a constant bias is in all epochs.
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
            if self.kind == "cycle_slip" and self.epoch:
                raise InputError("a slip lasts to the end. Give its epoch or its duration.")

    def _warnings(self) -> list[Note]:
        if self.on_one_satellite:
            return []
        idle = ["signal"] if self.satellite == "each" else ["satellite", "signal"]
        idle += ["epoch"] if self.kind == "constant_bias" and not self.duration else []
        return fields_without_effect(
            f"on a {self.description}, which affects them all", self, *idle
        )

    @property
    def on_one_satellite(self) -> bool:
        return self.kind not in _ON_ALL

    @property
    def description(self) -> str:
        """Describe the fault, as in "ionosphere delay on G05"."""
        words = self.kind.replace("_", " ") + " delay" * self.kind.endswith("sphere")
        named = [
            part for part in (self.satellite, self.signal) if part and part not in SATELLITE_RULES
        ]
        return f"{words} on {' '.join(named)}" if named and self.on_one_satellite else words

    @property
    def on_each_satellite(self) -> bool:
        return self.on_one_satellite and self.satellite == "each"


class _Scope(NamedTuple):
    """The scope holds all that decides which rows of a model are exposed to a fault."""

    kind: FaultKind
    signal: str | None
    tracked: str
    epochs: range


def check_fault(fault: Fault, model: Model) -> None:
    """Refuse a fault that the model cannot have, whatever the sky."""
    if fault.kind == "constant_bias" and model.differencing == "double":
        raise InputError("a constant bias cancels in double differences. Use single differencing.")
    if fault.epoch is not None and fault.epoch > model.epochs:
        raise InputError(f"the fault is in epoch {fault.epoch}, but the model has {model.epochs}.")
    if fault.duration is not None and fault.duration + (fault.epoch or 1) - 1 > model.epochs:
        start = f" from epoch {fault.epoch}" if fault.epoch else ""
        raise InputError(
            f"the fault lasts {fault.duration} epochs{start}, but the model has {model.epochs}."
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


def faulted_epochs(fault: Fault, epochs: int) -> range:
    """Return the epochs in which the fault acts, counted from 1."""
    if fault.duration is None and fault.kind == "constant_bias":
        return range(1, epochs + 1)
    duration = fault.duration or 1
    first = fault.epoch or epochs + 1 - duration
    return range(first, epochs + 1 if fault.kind == "cycle_slip" else first + duration)


def timing(fault: Fault, epochs: int) -> str:
    """Say when the fault acts, as in "in epochs 2 to 3 of 3"."""
    first, *later = faulted_epochs(fault, epochs)
    return (
        f"in epochs {first} to {later[-1]} of {epochs}"
        if later
        else f"in epoch {first} of {epochs}"
    )


def place_fault(fault: Fault, observed: ObservationModel) -> list[Fault]:
    """Replace the fault's rule by a satellite, and return that fault or one for each satellite.

    A satellite counts if it is in use during the fault, and sends the signal that the fault is on.
    Its elevation is taken in the first faulted epoch in which it is observed.
    """
    if not fault.on_one_satellite:
        return [_on_satellite(fault, "first", None)]
    rows = observed.rows
    first_rows = _first_exposed_rows(rows.pattern, _scope(fault, observed.settings))
    names = [rows.labels[i].satellite for i in first_rows]
    elevations = dict(zip(names, rows.elevation_deg.take(first_rows).tolist(), strict=True))
    if fault.satellite in elevations:
        return [fault]
    if fault.satellite not in SATELLITE_RULES:
        raise _not_exposed(fault, observed)
    if not elevations:
        raise NotApplicableError(f"no satellite in use sends {fault.signal or 'the first signal'}.")
    if fault.satellite == "first":
        first_system = [name for name in names if name[0] == names[0][0]]
        chosen = [min(first_system, key=lambda name: int(name[1:]))]
    elif fault.satellite == "each":
        chosen = sorted(names)
    else:
        extreme = max if fault.satellite == "highest" else min
        chosen = [extreme(names, key=elevations.__getitem__)]
    return [_on_satellite(fault, name, fault.signal) for name in chosen]


def signature(fault: Fault, observed: ObservationModel) -> FloatArray:
    """Return the change in each observation for one metre of a fault from `place_fault`."""
    rows = observed.rows
    gains: FloatArray | float = 1.0
    if fault.kind == "troposphere":
        gains = terms.troposphere_gains(rows)
    elif fault.kind == "ionosphere":
        system = fault.satellite[0]
        signal = _signal_of(fault.signal, observed.settings.signals)[system]
        gains = terms.ionosphere_gains(rows, wavelength_m(system, signal))
    changed = _exposed(rows.pattern, _scope(fault, observed.settings))
    if fault.on_one_satellite:
        changed = changed & (rows.satellites == fault.satellite)
    return observed.operator(np.asarray(gains * changed))


@dataclass(frozen=True, eq=False)
class Placement:
    """A placement holds the parts of a fault on their satellites, and their signatures."""

    parts: tuple[Fault, ...]
    signatures: FloatArray
    """This is the transpose of C, with the shape (part, observation)."""
    absorbing: list[list[str]]
    """Each part has the blocks of real parameters that absorb it, which are usually none."""

    @property
    def satellites(self) -> str:
        return " ".join(part.satellite if part.on_one_satellite else "all" for part in self.parts)

    @property
    def traces(self) -> FloatArray:
        """Return the signatures as the detectors see them: exactly 0 for an absorbed part."""
        if not any(self.absorbing):
            return self.signatures
        return np.where([[bool(blocks)] for blocks in self.absorbing], 0, self.signatures)

    @property
    def notes(self) -> list[str]:
        return [
            f"The {Fault(part.kind).description} is absorbed by the float {' and '.join(blocks)}, "
            "so no test can see it: its power is alpha at any size."
            for part, blocks in zip(self.parts, self.absorbing, strict=True)
            if blocks
        ]


def placements(parts: Sequence[Fault], observed: ObservationModel) -> list[Placement]:
    """Place the parts of a fault on their satellites: once, or once for each satellite in turn."""
    found = []
    for placed in itertools.product(*(place_fault(part, observed) for part in parts)):
        signatures = np.array([signature(part, observed) for part in placed])
        found.append(Placement(placed, signatures, list(map(observed.absorbing, signatures))))
    return found


def _not_exposed(fault: Fault, observed: ObservationModel) -> NotApplicableError:
    epochs = faulted_epochs(fault, observed.settings.epochs)
    if fault.satellite in observed.rows.satellites[_during(observed.rows.pattern, epochs)]:
        signal = _signal_of(fault.signal, observed.settings.signals)[fault.satellite[0]]
        return NotApplicableError(f"{fault.satellite} is not observed on {signal}.")
    return NotApplicableError(f"{fault.satellite} is not among the satellites in use.")


def _scope(fault: Fault, model: Model) -> _Scope:
    return _Scope(fault.kind, fault.signal, model.signals, faulted_epochs(fault, model.epochs))


def _during(pattern: Pattern, epochs: range) -> BoolArray:
    return (pattern.epochs >= epochs.start) & (pattern.epochs < epochs.stop)


@functools.lru_cache(maxsize=1024)
def _on_satellite(fault: Fault, satellite: str, signal: str | None) -> Fault:
    """Move a fault to a satellite. The cache spares a sweep from checking it in every cell."""
    return replace(fault, satellite=satellite, signal=signal)


@functools.lru_cache(maxsize=1024)
def _signal_of(faulted: str | None, tracked: str) -> Mapping[str, str]:
    """Return the name of the faulted signal in each system that tracks it."""
    return {
        system: name
        for system, names in parse_signals(tracked).items()
        for name in names
        if name.upper() == (faulted or names[0]).upper()
    }


@per_pattern
def _exposed(pattern: Pattern, scope: _Scope) -> BoolArray:
    """Mark the rows that a fault would change if it were on their satellite."""
    if scope.kind in _ON_ALL:
        return _during(pattern, scope.epochs)
    exposed = np.zeros(len(pattern), dtype=bool)
    for system, signal in _signal_of(scope.signal, scope.tracked).items():
        own = pattern.systems == system
        exposed |= own if scope.kind == "ionosphere" else own & (pattern.signals == signal)
    if scope.kind != "ionosphere":
        exposed &= pattern.is_phase != (scope.kind == "code_outlier")
    return exposed & _during(pattern, scope.epochs)


@per_pattern
def _first_exposed_rows(pattern: Pattern, scope: _Scope) -> list[int]:
    """Return the first exposed row of each satellite that has one."""
    first: dict[int, int] = {}
    for i in np.flatnonzero(_exposed(pattern, scope)).tolist():
        first.setdefault(pattern.slots[i].satellite, i)
    return list(first.values())
