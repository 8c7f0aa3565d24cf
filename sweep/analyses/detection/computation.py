"""The detectors' critical values and powers, in one cell."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep.ambiguity.search import squared_distances
from sweep.analyses.by_fault import ByFaultOfMatrices, Values, size_labels, stream_label
from sweep.analyses.cells import (
    Cell,
    FaultGrid,
    describe_arrays,
    in_group,
    strength_arrays,
    strength_values,
    warm_up_cell,
)
from sweep.analyses.detection import Settings
from sweep.model.actual import ActualErrors
from sweep.model.design import LinearModel, ObservationModel, observe
from sweep.model.faults import Fault, Placement, placements
from sweep.model.observations import Model
from sweep.results.kinds import Kind
from sweep.store.layout import Array
from sweep.validation import paper
from sweep.validation.actual import ActualPowers, success_rate
from sweep.validation.detectors import DEFAULT_PRECISION, RESOLVED, Detectors, size_grid
from sweep.validation.sizes import detectable_sizes
from sweep.validation.whitened import whiten

_NAMES = {
    "af": "ambiguity-float",
    "ak": "ambiguity-known",
    "ar": "ambiguity-resolved",
    "par": "partly resolved",
}
_CRITICAL_VALUES = {"ar": "critical_value", "par": "par_critical_value"}

_FAST_SECONDS_PER_LINE = 0.003
_SLOWDOWN_OF_OTHER_ESTIMATORS = 20
_SLOWDOWN_OF_ACTUAL_ERRORS = 10
_SECONDS_FOR_SIZES = 0.015
_PAPER_SECONDS_PER_SAMPLE = 1e-6


@dataclass(frozen=True, eq=False)
class CellDetectors:
    """All faults of a cell share its detectors, and what tries them on any actual errors."""

    detectors: Detectors
    under_actual: ActualPowers | None = None


class Detection(ByFaultOfMatrices[Settings, CellDetectors]):
    version = 2

    def cell_arrays(self, dims: tuple[str, ...]) -> dict[str, Array]:
        arrays = self.alpha | _summary_arrays(dims, self.settings.detectors)
        if self.scope.has_actual:
            estimator = self.settings.estimator.replace("_", " ")
            long_names = {
                "actual_success_rate": f"success rate of {estimator} under the actual errors",
                "actual_success_rate_se": "standard error of the actual success rate",
            }
            arrays |= describe_arrays(long_names, dims)
        return arrays

    def fault_arrays(self, fault: FaultGrid, dims: tuple[str, ...]) -> dict[str, Array]:
        sizes = size_labels(fault)
        arrays = sizes | _power_arrays(dims, list(sizes), self.settings.detectors)
        if self.settings.distance_to_integer:
            long_name = "whitened distance from the ambiguity bias to the nearest integer vector"
            arrays["distance_to_integer"] = Array((*dims, *sizes), long_name, dtype="float32")
        if self.settings.detectable_sizes and len(sizes) == 1:
            arrays |= _size_arrays(dims, self.settings.detectors, self.settings.power)
        return arrays

    def seconds_per_fault(self, lines: int, sizes: int) -> float:
        effort = (DEFAULT_PRECISION / self.settings.precision) ** 2
        if self.settings.method == "fast":
            seconds = lines * _FAST_SECONDS_PER_LINE * max(effort, 0.3)
            seconds *= (
                1 if self.settings.estimator == "least_squares" else _SLOWDOWN_OF_OTHER_ESTIMATORS
            )
        else:
            seconds = lines * sizes * paper.PAPER_SAMPLES * effort * _PAPER_SECONDS_PER_SAMPLE
        if self.settings.detectable_sizes and lines == 1:
            seconds += len(self.settings.alpha) * _SECONDS_FOR_SIZES * max(effort, 1)
        if self.scope.has_actual:
            seconds *= _SLOWDOWN_OF_ACTUAL_ERRORS
        return seconds * sum(name in RESOLVED for name in self.settings.detectors)

    def warm_up(self) -> None:
        """Compute the powers of a weak model, which takes every path of the fast method."""
        cell = warm_up_cell(Model("G:L1+L2", 1.0))
        observed = observe(cell.used, cell.model)
        model = whiten(observed.linear, self.settings.estimator)
        detectors = Detectors(model, [0.05], 0.01, self.settings.method, seed=0)
        (placement,) = placements([Fault("troposphere")], observed)
        detectors.powers(placement.signatures, [np.array([0.0, 0.05])], "")
        if self.settings.detectable_sizes:
            detectable_sizes(detectors, placement.signatures[0], 0.5, "")

    def prepare(self, cell: Cell, observed: ObservationModel) -> tuple[CellDetectors, Values]:
        prepared, values = super().prepare(cell, observed)
        if not self.scope.has_actual:
            return prepared, values
        detectors, errors = prepared.detectors, ActualErrors(observed, cell.actual)
        rate, error = success_rate(detectors.model, errors, detectors.precision, cell.seed)
        values |= {"cells/actual_success_rate": rate, "cells/actual_success_rate_se": error}
        return CellDetectors(detectors, ActualPowers(detectors, errors)), values

    def prepare_linear(self, linear: LinearModel, seed: int) -> tuple[CellDetectors, Values]:
        given = self.settings
        detectors = Detectors(
            whiten(linear, given.estimator),
            given.alpha,
            given.precision,
            given.method,
            seed,
            given.detectors,
            given.partial_success_rate,
        )
        return CellDetectors(detectors), in_group("cells", _summary(detectors))

    def fault_values(
        self, prepared: CellDetectors, fault: FaultGrid, placement: Placement
    ) -> Values:
        detectors, units, sizes = prepared.detectors, placement.traces, fault.sizes
        values = (prepared.under_actual or detectors).powers(units, sizes, stream_label(placement))
        if self.settings.distance_to_integer:
            biases = size_grid(sizes) @ detectors.model.shift(units).ambiguities
            squares = squared_distances(detectors.model.basis, biases.reshape(-1, biases.shape[-1]))
            values["distance_to_integer"] = np.sqrt(squares).reshape(biases.shape[:-1])
        if self.settings.detectable_sizes and len(sizes) == 1:
            power = self.settings.power
            values |= detectable_sizes(detectors, units[0], power, stream_label(placement))
        return values


def _summary_arrays(dims: tuple[str, ...], detectors: Sequence[str]) -> dict[str, Array]:
    arrays = strength_arrays(dims)
    arrays["ambiguities"] = Array(dims, "number of ambiguities", dtype="int16")
    for name, key in _CRITICAL_VALUES.items():
        if name in detectors:
            long_names = {
                key: f"critical value of the {_NAMES[name]} detector",
                f"{key}_se": "standard error of the critical value",
            }
            arrays |= describe_arrays(long_names, (*dims, "alpha"))
    if "par" in detectors:
        arrays["partly_fixed"] = Array(dims, "number of ambiguities that PAR fixes", dtype="int16")
    return arrays


def _summary(detectors: Detectors) -> Values:
    """Return the values of a cell that depend on no fault."""
    model = detectors.model
    values = strength_values(model) | {"ambiguities": model.ambiguities}
    for name, detector in detectors.resolved.items():
        key = _CRITICAL_VALUES[name]
        values[key], values[f"{key}_se"] = detector.critical_values()
    if "par" in detectors.resolved:
        values["partly_fixed"] = detectors.resolved["par"].model.ambiguities
    return values


def _power_arrays(
    dims: tuple[str, ...], sizes: Sequence[str], detectors: Sequence[str]
) -> dict[str, Array]:
    long_names = {}
    for name in detectors:
        long_names[name] = f"power of the {_NAMES[name]} detector"
        if name in RESOLVED:
            long_names[f"{name}_se"] = f"standard error of the {_NAMES[name]} power"
    return describe_arrays(long_names, (*dims, "alpha", *sizes), Kind.POWER, dtype="float32")


def _size_arrays(dims: tuple[str, ...], detectors: Sequence[str], power: float) -> dict[str, Array]:
    long_names = {}
    for name in detectors:
        has = f"the {_NAMES[name]} detector has a power of {power:g}"
        long_names[f"{name}_mdb_m"] = f"size beyond which {has} or more"
        if name in RESOLVED:
            long_names[f"{name}_first_m"] = f"smallest size at which {has}"
            for key in ("mdb_m", "first_m"):
                long_names[f"{name}_{key}_se"] = "standard error of the size"
    return describe_arrays(
        long_names, (*dims, "alpha"), Kind.RELIABILITY, units="m", dtype="float32"
    )
