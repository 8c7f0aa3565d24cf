"""The analysis `detection`: the power functions of Yin et al. (2025)."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sweep.ambiguity.search import squared_distances
from sweep.arrays import FloatArray
from sweep.engine.layout import CELL, Array, fixed
from sweep.engine.work import Result
from sweep.errors import NotApplicableError
from sweep.model.design import linear_model
from sweep.model.faults import Fault, place_fault, signature
from sweep.model.observations import Model
from sweep.sky.view import Sky
from sweep.study.cells import Cell, Output
from sweep.study.schema import Definition, FaultEntry
from sweep.validation import paper
from sweep.validation.detectors import DEFAULT_PRECISION, Detectors, Method, Powers, size_grid
from sweep.validation.whitened import whiten

POWERS = {
    "af": "power of the ambiguity-float detector",
    "ak": "power of the ambiguity-known detector",
    "ar": "power of the ambiguity-resolved detector",
    "ar_se": "standard error of the ambiguity-resolved power",
}
SUMMARY = {
    "success_rate": ("bootstrapped success rate after decorrelation", "1"),
    "adop": ("ambiguity dilution of precision", "cycle"),
    "ambiguities": ("number of ambiguities", "1"),
    "critical_value": ("critical value of the ambiguity-resolved detector", "1"),
    "critical_value_se": ("standard error of the critical value", "1"),
}

_FAST_SECONDS_PER_LINE = 0.006
_PAPER_SECONDS_PER_SAMPLE = 1e-6


def detectors_of(cell: Cell, alpha: Sequence[float], precision: float, method: Method) -> Detectors:
    return Detectors(
        whiten(linear_model(cell.used, cell.model)), alpha, precision, method, cell.seed
    )


def summary(detectors: Detectors) -> dict[str, ArrayLike]:
    model = detectors.model
    values = (model.success_rate, model.adop, model.ambiguities, *detectors.critical_values())
    return dict(zip(SUMMARY, values, strict=True))


def placements(cell: Cell, parts: Sequence[Fault]) -> list[tuple[Fault, ...]]:
    """The parts of a fault on their satellites: once, or once for each satellite in turn."""
    return list(itertools.product(*(place_fault(part, cell.used) for part in parts)))


def signatures(cell: Cell, placed: Sequence[Fault]) -> FloatArray:
    return np.array([signature(part, cell.used, cell.model) for part in placed])


def fault_powers(
    cell: Cell, detectors: Detectors, placed: Sequence[Fault], sizes: Sequence[FloatArray]
) -> Powers:
    return detectors.powers(signatures(cell, placed), sizes, [astuple(part) for part in placed])


def faulted_satellites(placed: Sequence[Fault]) -> str:
    return " ".join(part.satellite if part.on_one_satellite else "all" for part in placed)


def size_dims(dimensions: int) -> tuple[str, ...]:
    return ("size_m",) if dimensions == 1 else tuple(f"size_{i + 1}_m" for i in range(dimensions))


class Detection:
    version = 1

    def __init__(self, definition: Definition, satellites: Sequence[str]) -> None:
        self.definition, self._satellites = definition, list(satellites)
        entries = definition.faults.items()
        self._parts = {name: [part.fault for part in entry.join] for name, entry in entries}
        self._sizes = {name: [np.array(p.sizes) for p in entry.join] for name, entry in entries}

    @property
    def seconds_per_cell(self) -> float:
        definition = self.definition
        effort = (DEFAULT_PRECISION / definition.precision) ** 2

        def seconds(name: str) -> float:
            *others, last = map(len, self._sizes[name])
            lines = math.prod(others) * (12 if self._parts[name][0].on_each_satellite else 1)
            if definition.method == "fast":
                return lines * _FAST_SECONDS_PER_LINE * max(effort, 0.3)
            return lines * last * paper.PAPER_SAMPLES * effort * _PAPER_SECONDS_PER_SAMPLE

        models = definition.models.values()
        return sum(seconds(name) for model in models for name in model.faults) / len(models) + 1e-3

    def outputs(self) -> dict[str, Output]:
        definition = self.definition
        alpha = {"alpha": fixed("alpha", definition.alpha, "level of significance")}
        shared = {name: Array(CELL, *described) for name, described in SUMMARY.items()}
        shared["ambiguities"] = Array(CELL, *SUMMARY["ambiguities"], dtype="int16")
        for name in ("critical_value", "critical_value_se"):
            shared[name] = Array((*CELL, "alpha"), *SUMMARY[name], attrs=_error_of(name, SUMMARY))
        outputs = {"cells": Output(alpha | shared, list(definition.models), {})}
        for name, entry in definition.faults.items():
            parts = [part.model_dump(exclude={"sizes"}) for part in entry.join]
            arrays = alpha | self._fault_arrays(entry)
            outputs[name] = Output(arrays, definition.models_with(name), {"fault": parts})
        return outputs

    def _fault_arrays(self, entry: FaultEntry) -> dict[str, Array]:
        sizes = size_dims(len(entry.join))
        arrays = {
            dim: fixed(dim, part.sizes, part.fault.description, "m")
            for dim, part in zip(sizes, entry.join, strict=True)
        }
        curve: tuple[str, ...] = CELL
        if entry.join[0].fault.on_each_satellite:
            curve = (*CELL, "satellite")
            arrays["satellite"] = fixed("satellite", self._satellites, "satellite")
        else:
            arrays["faulted_satellite"] = Array(CELL, "satellite that the fault is on", dtype="str")
        for name, long_name in POWERS.items():
            dims = (*curve, "alpha", *sizes)
            arrays[name] = Array(dims, long_name, dtype="float32", attrs=_error_of(name, POWERS))
        if self.definition.distance_to_integer:
            long_name = "whitened distance from the ambiguity bias to the nearest integer vector"
            arrays["distance_to_integer"] = Array((*curve, *sizes), long_name, dtype="float32")
        return arrays

    def warm_up(self) -> None:
        """A weak model, which takes every path of the fast method."""
        angles = np.arange(1.0, 9)
        sky = Sky(tuple(f"G0{i:.0f}" for i in angles), 100 * angles % 360, 10 * angles)
        cell = Cell(sky, Model("G:L1", 0.5), study_seed=0)
        detectors = detectors_of(cell, [0.05], 0.05, self.definition.method)
        fault_powers(cell, detectors, [Fault("troposphere")], [np.array([0.0, 0.05])])

    def __call__(self, cell: Cell) -> Result:
        definition = self.definition
        detectors = detectors_of(cell, definition.alpha, definition.precision, definition.method)
        values = self.cell_values(cell, detectors)
        notes = []
        for name in cell.faults:
            try:
                results = self._group_values(cell, detectors, name)
            except NotApplicableError as error:
                notes.append(f"{name}: {error}")
            else:
                values |= {f"{name}/{key}": value for key, value in results.items()}
        return Result(values, " ".join(notes))

    def cell_values(self, cell: Cell, detectors: Detectors) -> dict[str, ArrayLike]:
        """What does not depend on a fault, by array path."""
        return {f"cells/{name}": value for name, value in summary(detectors).items()}

    def fault_values(
        self, cell: Cell, detectors: Detectors, placed: Sequence[Fault], sizes: Sequence[FloatArray]
    ) -> dict[str, FloatArray]:
        """What one placed fault gives, by array name."""
        values = dict(vars(fault_powers(cell, detectors, placed, sizes)))
        if self.definition.distance_to_integer:
            biases = size_grid(sizes) @ detectors.model.shift(signatures(cell, placed)).ambiguities
            squares = squared_distances(detectors.model.basis, biases.reshape(-1, biases.shape[-1]))
            values["distance_to_integer"] = np.sqrt(squares).reshape(biases.shape[:-1])
        return values

    def _group_values(self, cell: Cell, detectors: Detectors, name: str) -> dict[str, Any]:
        placed = placements(cell, self._parts[name])
        results = [self.fault_values(cell, detectors, each, self._sizes[name]) for each in placed]
        if not self._parts[name][0].on_each_satellite:
            return {**results[0], "faulted_satellite": faulted_satellites(placed[0])}
        rows = [self._satellites.index(each[0].satellite) for each in placed]
        padded = {}
        for key, first in results[0].items():
            padded[key] = np.full((len(self._satellites), *first.shape), np.nan)
            padded[key][rows] = [result[key] for result in results]
        return padded


def _error_of(name: str, names: dict[str, Any]) -> dict[str, str]:
    return {"standard_error": f"{name}_se"} if f"{name}_se" in names else {}
