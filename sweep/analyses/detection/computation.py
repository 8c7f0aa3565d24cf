"""The analysis `detection`: the power functions of Yin et al. (2025)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.ambiguity.search import squared_distances
from sweep.engine.layout import CELL, Array
from sweep.results.kinds import Kind
from sweep.model.design import ObservationModel, observe
from sweep.model.faults import Fault
from sweep.model.observations import Model
from sweep.model.placements import Placement, placements
from sweep.analyses.by_fault import ByFault, described, size_labels, stream_label
from sweep.analyses.cells import Cell, practice_cell
from sweep.validation import paper
from sweep.validation.detectors import DEFAULT_PRECISION, RESOLVED, Detectors, size_grid
from sweep.validation.sizes import detectable_sizes
from sweep.validation.whitened import whiten

if TYPE_CHECKING:
    from sweep.study.schema import FaultEntry

_NAMES = {
    "af": "ambiguity-float",
    "ak": "ambiguity-known",
    "ar": "ambiguity-resolved",
    "par": "partly resolved",
}
_CRITICAL_VALUES = {"ar": "critical_value", "par": "par_critical_value"}

_FAST_SECONDS_PER_LINE = 0.003
_SLOWER_UNSEARCHED = 20
_SECONDS_FOR_SIZES = 0.015
_PAPER_SECONDS_PER_SAMPLE = 1e-6


def strength_arrays(dims: tuple[str, ...], suffix: str = "") -> dict[str, Array]:
    return {
        "success_rate": Array(dims, f"bootstrapped success rate after decorrelation{suffix}"),
        "adop": Array(dims, f"ambiguity dilution of precision{suffix}", "cycle"),
    }


def summary_arrays(dims: tuple[str, ...], detectors: Sequence[str]) -> dict[str, Array]:
    arrays = strength_arrays(dims)
    arrays["ambiguities"] = Array(dims, "number of ambiguities", dtype="int16")
    for name, key in _CRITICAL_VALUES.items():
        if name in detectors:
            long_names = {
                key: f"critical value of the {_NAMES[name]} detector",
                f"{key}_se": "standard error of the critical value",
            }
            arrays |= described(long_names, (*dims, "alpha"))
    if "par" in detectors:
        arrays["partly_fixed"] = Array(dims, "number of ambiguities that PAR fixes", dtype="int16")
    return arrays


def summary(detectors: Detectors) -> dict[str, Any]:
    model = detectors.model
    values: dict[str, Any] = {
        "success_rate": model.success_rate,
        "adop": model.adop,
        "ambiguities": model.ambiguities,
    }
    for name, detector in detectors.resolved.items():
        key = _CRITICAL_VALUES[name]
        values[key], values[f"{key}_se"] = detector.critical_values()
    if "par" in detectors.resolved:
        values["partly_fixed"] = detectors.resolved["par"].model.ambiguities
    return values


def power_arrays(
    dims: tuple[str, ...], sizes: Sequence[str], detectors: Sequence[str]
) -> dict[str, Array]:
    long_names = {}
    for name in detectors:
        long_names[name] = f"power of the {_NAMES[name]} detector"
        if name in RESOLVED:
            long_names[f"{name}_se"] = f"standard error of the {_NAMES[name]} power"
    return described(long_names, (*dims, "alpha", *sizes), Kind.POWER, dtype="float32")


def size_arrays(dims: tuple[str, ...], detectors: Sequence[str], power: float) -> dict[str, Array]:
    long_names = {}
    for name in detectors:
        has = f"the {_NAMES[name]} detector has a power of {power:g}"
        long_names[f"{name}_mdb_m"] = f"size beyond which {has} or more"
        if name in RESOLVED:
            long_names[f"{name}_first_m"] = f"smallest size at which {has}"
            for key in ("mdb_m", "first_m"):
                long_names[f"{name}_{key}_se"] = "standard error of the size"
    return described(long_names, (*dims, "alpha"), Kind.RELIABILITY, units="m", dtype="float32")


class Detection(ByFault[Detectors]):
    version = 2

    def cell_arrays(self) -> dict[str, Array]:
        return self.alpha | summary_arrays(CELL, self.definition.detectors)

    def fault_arrays(self, entry: "FaultEntry", dims: tuple[str, ...]) -> dict[str, Array]:
        sizes = size_labels(entry)
        arrays = sizes | power_arrays(dims, list(sizes), self.definition.detectors)
        if self.definition.distance_to_integer:
            long_name = "whitened distance from the ambiguity bias to the nearest integer vector"
            arrays["distance_to_integer"] = Array((*dims, *sizes), long_name, dtype="float32")
        if self.definition.detectable_sizes and len(sizes) == 1:
            arrays |= size_arrays(dims, self.definition.detectors, self.definition.power)
        return arrays

    def seconds_per_fault(self, lines: int, sizes: int) -> float:
        effort = (DEFAULT_PRECISION / self.definition.precision) ** 2
        if self.definition.method == "fast":
            seconds = lines * _FAST_SECONDS_PER_LINE * max(effort, 0.3)
            seconds *= 1 if self.definition.estimator == "least_squares" else _SLOWER_UNSEARCHED
        else:
            seconds = lines * sizes * paper.PAPER_SAMPLES * effort * _PAPER_SECONDS_PER_SAMPLE
        if self.definition.detectable_sizes and lines == 1:
            seconds += len(self.definition.alpha) * _SECONDS_FOR_SIZES * max(effort, 1)
        return seconds * sum(name in RESOLVED for name in self.definition.detectors)

    def warm_up(self) -> None:
        """On a weak model, which takes every path of the fast method."""
        cell = practice_cell(Model("G:L1+L2", 1.0))
        observed = observe(cell.used, cell.model)
        model = whiten(observed.linear, self.definition.estimator)
        detectors = Detectors(model, [0.05], 0.01, self.definition.method, seed=0)
        (placement,) = placements([Fault("troposphere")], observed)
        detectors.powers(placement.signatures, [np.array([0.0, 0.05])], "")
        if self.definition.detectable_sizes:
            detectable_sizes(detectors, placement.signatures[0], 0.5, "")

    def prepare(self, cell: Cell, observed: ObservationModel) -> tuple[Detectors, dict[str, Any]]:
        given = self.definition
        detectors = Detectors(
            whiten(observed.testable(), given.estimator),
            given.alpha,
            given.precision,
            given.method,
            cell.seed,
            given.detectors,
            given.partial_success_rate,
        )
        return detectors, {f"cells/{name}": value for name, value in summary(detectors).items()}

    def fault_values(
        self, cell: Cell, prepared: Detectors, name: str, placement: Placement
    ) -> dict[str, Any]:
        units, sizes = placement.traces, self.sizes[name]
        values = prepared.powers(units, sizes, stream_label(placement))
        if self.definition.distance_to_integer:
            biases = size_grid(sizes) @ prepared.model.shift(units).ambiguities
            squares = squared_distances(prepared.model.basis, biases.reshape(-1, biases.shape[-1]))
            values["distance_to_integer"] = np.sqrt(squares).reshape(biases.shape[:-1])
        if self.definition.detectable_sizes and len(sizes) == 1:
            power = self.definition.power
            values |= detectable_sizes(prepared, units[0], power, stream_label(placement))
        return values
