"""The analysis `integrity`: risks against a fault's size, protection levels and availability."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.arrays import FloatArray
from sweep.engine.layout import CELL, Array, Result, fixed
from sweep.engine.tolerances import down_to, simulated
from sweep.errors import NotApplicableError
from sweep.results.kinds import Kind
from sweep.model.design import ObservationModel, observe
from sweep.model.faults import Fault
from sweep.model.observations import Model
from sweep.model.placements import Placement, placements
from sweep.analyses.by_fault import ByFault, described, size_labels, stream_label
from sweep.analyses.detection.computation import strength_arrays
from sweep.analyses.cells import Cell, Output, practice_cell
from sweep.analyses.integrity.requirement import LEVELS, IntegritySettings, Threat
from sweep.validation.integrity.assessment import (
    SMALLEST_RISK,
    USUAL_RELATIVE_ERROR,
    Assessment,
    Hypothesis,
    risk_names,
)
from sweep.validation.integrity.position import Limits

if TYPE_CHECKING:
    from sweep.study.schema import Definition, FaultEntry

ASSUMED = (
    "The noise is taken to be normal, with exactly the model's sigmas. Sigmas that bound the "
    "errors do not bound the risk: it can be many times larger with less noise, as well as with "
    "more. Faults are taken to come one at a time. The position is that of the last epoch. "
    "This is no certification."
)

_RISKS = {
    "af_float": "risk of the float position after the AF test",
    "af_fixed": "risk of the fixed position after the AF test",
    "ar_fixed": "risk of the fixed position after the AR test",
    "ratio_fixed": "risk of the fixed position after the ratio test",
    "ar_missed": "chance that the AR detector misses the fault",
}
_SECONDS_PER_SIZE = 0.03
_SECONDS_PER_LEVEL = 0.6


def summary_arrays(dims: tuple[str, ...], settings: IntegritySettings) -> dict[str, Array]:
    arrays = strength_arrays(dims)
    arrays["ambiguities"] = Array(dims, "number of ambiguities", dtype="int16")
    if settings.partial_success_rate is not None:
        arrays["partly_fixed"] = Array(dims, "number of ambiguities that are fixed", dtype="int16")
    return arrays


def summary(assessment: Assessment, settings: IntegritySettings) -> dict[str, Any]:
    model = assessment.model
    values = {
        "success_rate": model.success_rate,
        "adop": model.adop,
        "ambiguities": model.ambiguities,
    }
    if settings.partial_success_rate is not None:
        values["partly_fixed"] = assessment.fixed.ambiguities
    return values


def risk_arrays(dims: tuple[str, ...], settings: IntegritySettings) -> dict[str, Array]:
    """In double precision, so that a bound is not rounded down, nor a risk up to 1."""
    words = dict(_RISKS)
    words |= {f"{name}_se": f"standard error of {name}" for name in _RISKS}
    words |= {f"{name}_upper": f"proven upper bound of {name}" for name in _RISKS}
    long_names = {name: words[name] for name in risk_names(settings.practices)}
    arrays = described(long_names, (*dims, "alpha", "size_m"), Kind.RISK)
    for name, array in arrays.items():
        attrs = simulated("bound") if name.endswith("_upper") else array.attrs
        arrays[name] = replace(array, attrs={**attrs, **down_to(SMALLEST_RISK)})
    return arrays


def risks(
    assessments: Sequence[Assessment],
    settings: IntegritySettings,
    placement: Placement,
    sizes: FloatArray,
) -> dict[str, Any]:
    """Each along (alpha, size)."""
    limits = Limits(settings.vertical_limit_m or math.inf, settings.horizontal_limit_m or math.inf)
    label = stream_label(placement)
    curves = [
        each.risks(placement.signatures[0], sizes, limits, label, settings.practices)
        for each in assessments
    ]
    return {name: [each[name] for each in curves] for name in risk_names(settings.practices)}


def level_arrays(dims: tuple[str, ...], settings: IntegritySettings) -> dict[str, Array]:
    dims = (*dims, "alpha", "practice")
    long_names = {}
    for direction in settings.directions:
        long_names[LEVELS[direction]] = f"{direction} protection level"
        long_names[f"{LEVELS[direction]}_se"] = f"standard error of the {direction} level"
    arrays = described(long_names, dims, Kind.PROTECTION_LEVEL, units="m")
    if settings.limits_m:
        attrs = Kind.AVAILABILITY.attrs | simulated("verdict")
        arrays["available"] = Array(dims, "whether the levels are within the limits", attrs=attrs)
    return arrays | {"practice": fixed("practice", settings.practices, "test and position")}


def levels(
    assessments: Sequence[Assessment], settings: IntegritySettings, hypotheses: list[Hypothesis]
) -> dict[str, Any]:
    """Each along (alpha, practice)."""
    if (total := sum(each.probability for each in hypotheses)) > 1:
        raise NotApplicableError(
            f"the probabilities of the faults add up to {total:g}, which is over 1. "
            'That of a fault on "each" satellite counts once for every satellite.'
        )
    values = {}
    for direction in settings.directions:
        found = [
            [
                each.protection_level(practice, direction, hypotheses, settings.budget)
                for practice in settings.practices
            ]
            for each in assessments
        ]
        name = LEVELS[direction]
        values[name], values[f"{name}_se"] = np.moveaxis(np.array(found), -1, 0)
    if settings.limits_m:
        within = [values[LEVELS[key]] <= limit_m for key, limit_m in settings.limits_m.items()]
        values["available"] = np.all(within, axis=0)
    return values


def notes_of(assessments: Sequence[Assessment]) -> list[str]:
    """Those since the last call."""
    notes = [text for each in assessments for text in each.notes]
    for each in assessments:
        each.notes.clear()
    return list(dict.fromkeys(notes))


def double_faults(hypotheses: Sequence[Hypothesis], budget: float) -> Iterator[str]:
    chances = np.array([each.probability for each in hypotheses])
    if (chances.sum() ** 2 - chances @ chances) / 2 > budget:
        yield (
            "If the faults are independent, two at once are likelier than the budget. "
            "The levels do not cover that."
        )


@dataclass(eq=False)
class _Assessed:
    observed: ObservationModel
    assessments: list[Assessment]
    """One for each alpha."""
    notes: list[str]


class Integrity(ByFault[_Assessed]):
    version = 3

    def __init__(self, definition: "Definition", satellites: Sequence[str]) -> None:
        super().__init__(definition, satellites)
        self._settings = definition.integrity or IntegritySettings()

    def cell_arrays(self) -> dict[str, Array]:
        return summary_arrays(CELL, self._settings)

    def fault_arrays(self, entry: "FaultEntry", dims: tuple[str, ...]) -> dict[str, Array]:
        return size_labels(entry) | risk_arrays(dims, self._settings)

    def outputs(self) -> dict[str, Output]:
        arrays = self.alpha | level_arrays(CELL, self._settings)
        results = Output(arrays, list(self.definition.models), {"assumed": ASSUMED})
        return super().outputs() | {"results": results}

    def seconds_per_fault(self, lines: int, sizes: int) -> float:
        given = self._settings
        simulated_curves = len(set(given.practices) - {"af_float"}) * len(self.definition.alpha)
        each = sizes * _SECONDS_PER_SIZE + len(given.directions) * _SECONDS_PER_LEVEL
        effort = max((USUAL_RELATIVE_ERROR / given.relative_error) ** 2, 0.3)
        return max(simulated_curves * effort, 0.1) * each

    def warm_up(self) -> None:
        cell = practice_cell(Model("G:L1+L2", 0.3))
        observed = observe(cell.used, cell.model)
        rough = replace(self._settings, relative_error=0.5, budget=1e-3)
        assessments = rough.assessments(observed, [0.05], seed=0)
        placed = placements([Fault("troposphere")], observed)
        risks(assessments, rough, placed[0], np.array([0.05]))
        levels(assessments, rough, Threat(0.01, [0.05]).hypotheses(placed))

    def prepare(self, cell: Cell, observed: ObservationModel) -> tuple[_Assessed, dict[str, Any]]:
        assessments = self._settings.assessments(observed, self.definition.alpha, cell.seed)
        values = summary(assessments[0], self._settings)
        prepared = _Assessed(observed, assessments, [])
        return prepared, {f"cells/{name}": value for name, value in values.items()}

    def fault_values(
        self, cell: Cell, prepared: _Assessed, name: str, placement: Placement
    ) -> dict[str, Any]:
        values = risks(prepared.assessments, self._settings, placement, self.sizes[name][0])
        prepared.notes += [f"{name}: {text}" for text in notes_of(prepared.assessments)]
        return values

    def conclude(self, cell: Cell, prepared: _Assessed) -> Result:
        hypotheses = []
        for name in cell.faults:
            (part,) = self.definition.faults[name].join
            with suppress(NotApplicableError):  # Its satellite is not in use, as a note says.
                placed = placements([part.fault], prepared.observed)
                hypotheses += Threat(part.probability or 0, part.sizes).hypotheses(placed)
        values = levels(prepared.assessments, self._settings, hypotheses)
        own = notes_of(prepared.assessments)
        own += double_faults(hypotheses, self._settings.budget)
        notes = [*(f"results: {text}" for text in own), *dict.fromkeys(prepared.notes)]
        return Result({f"results/{name}": each for name, each in values.items()}, " ".join(notes))
