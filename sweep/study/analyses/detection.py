"""The analysis `detection`: the power functions of Yin et al. (2025)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep.ambiguity.search import squared_distances
from sweep.engine.layout import CELL, Array
from sweep.model.design import linear_model
from sweep.model.faults import Fault
from sweep.model.observations import Model
from sweep.study.analyses.by_fault import ByFault, described, signatures, size_labels, stream_label
from sweep.study.cells import Cell, practice_cell
from sweep.study.schema import FaultEntry
from sweep.validation import paper
from sweep.validation.detectors import DEFAULT_PRECISION, Detectors, size_grid
from sweep.validation.whitened import whiten

_POWERS = {
    "af": "power of the ambiguity-float detector",
    "ak": "power of the ambiguity-known detector",
    "ar": "power of the ambiguity-resolved detector",
    "ar_se": "standard error of the ambiguity-resolved power",
}
_CRITICAL_VALUE = {
    "critical_value": "critical value of the ambiguity-resolved detector",
    "critical_value_se": "standard error of the critical value",
}

_FAST_SECONDS_PER_LINE = 0.006
_PAPER_SECONDS_PER_SAMPLE = 1e-6


def strength_arrays(dims: tuple[str, ...], suffix: str = "") -> dict[str, Array]:
    return {
        "success_rate": Array(dims, f"bootstrapped success rate after decorrelation{suffix}"),
        "adop": Array(dims, f"ambiguity dilution of precision{suffix}", "cycle"),
    }


def summary_arrays(dims: tuple[str, ...]) -> dict[str, Array]:
    count = {"ambiguities": Array(dims, "number of ambiguities", dtype="int16")}
    return strength_arrays(dims) | count | described(_CRITICAL_VALUE, (*dims, "alpha"))


def summary(detectors: Detectors) -> dict[str, Any]:
    model = detectors.model
    values = (model.success_rate, model.adop, model.ambiguities, *detectors.critical_values())
    return dict(zip(summary_arrays(()), values, strict=True))


def power_arrays(dims: tuple[str, ...], sizes: Sequence[str]) -> dict[str, Array]:
    return described(_POWERS, (*dims, "alpha", *sizes), dtype="float32")


class Detection(ByFault[Detectors]):
    version = 1

    def cell_arrays(self) -> dict[str, Array]:
        return self.alpha | summary_arrays(CELL)

    def fault_arrays(self, entry: FaultEntry, dims: tuple[str, ...]) -> dict[str, Array]:
        sizes = size_labels(entry)
        arrays = sizes | power_arrays(dims, list(sizes))
        if self.definition.distance_to_integer:
            long_name = "whitened distance from the ambiguity bias to the nearest integer vector"
            arrays["distance_to_integer"] = Array((*dims, *sizes), long_name, dtype="float32")
        return arrays

    def seconds_per_fault(self, lines: int, sizes: int) -> float:
        effort = (DEFAULT_PRECISION / self.definition.precision) ** 2
        if self.definition.method == "fast":
            return lines * _FAST_SECONDS_PER_LINE * max(effort, 0.3)
        return lines * sizes * paper.PAPER_SAMPLES * effort * _PAPER_SECONDS_PER_SAMPLE

    def warm_up(self) -> None:
        """On a weak model, which takes every path of the fast method."""
        cell = practice_cell(Model("G:L1", 0.5))
        model = whiten(linear_model(cell.used, cell.model))
        detectors = Detectors(model, [0.05], 0.05, self.definition.method, seed=0)
        detectors.powers(signatures(cell, [Fault("troposphere")]), [np.array([0.0, 0.05])], "")

    def prepare(self, cell: Cell) -> tuple[Detectors, dict[str, Any]]:
        given, model = self.definition, whiten(linear_model(cell.used, cell.model))
        detectors = Detectors(model, given.alpha, given.precision, given.method, cell.seed)
        return detectors, {f"cells/{name}": value for name, value in summary(detectors).items()}

    def fault_values(
        self, cell: Cell, prepared: Detectors, name: str, placed: Sequence[Fault]
    ) -> dict[str, Any]:
        units, sizes = signatures(cell, placed), self.sizes[name]
        values = dict(vars(prepared.powers(units, sizes, stream_label(placed))))
        if self.definition.distance_to_integer:
            biases = size_grid(sizes) @ prepared.model.shift(units).ambiguities
            squares = squared_distances(prepared.model.basis, biases.reshape(-1, biases.shape[-1]))
            values["distance_to_integer"] = np.sqrt(squares).reshape(biases.shape[:-1])
        return values
