"""The risks and protection levels of one cell."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sweep.analyses.by_fault import ByFault, Values, size_labels, stream_label
from sweep.analyses.cells import (
    Cell,
    FaultGrid,
    Output,
    described,
    practice_cell,
    strength_arrays,
)
from sweep.analyses.integrity import ASSUMED, LEVELS, Requirement, Settings
from sweep.arrays import FloatArray
from sweep.errors import NotApplicableError
from sweep.inputs.checks import check_range
from sweep.inputs.notes import Note
from sweep.model.design import ObservationModel, observe
from sweep.model.faults import Fault, Placement, placements
from sweep.model.observations import Model
from sweep.results.kinds import CELL, Kind
from sweep.store.layout import Array, down_to, fixed, simulated
from sweep.validation.integrity.assessment import (
    SMALLEST_RISK,
    USUAL_RELATIVE_ERROR,
    Assessment,
    Hypothesis,
    risk_names,
)
from sweep.validation.integrity.solution import Limits

_RISKS = {
    "af_float": "risk of the float position after the AF test",
    "af_fixed": "risk of the fixed position after the AF test",
    "ar_fixed": "risk of the fixed position after the AR test",
    "ratio_fixed": "risk of the fixed position after the ratio test",
    "ar_missed": "chance that the AR detector misses the fault",
}
_SECONDS_PER_SIZE = 0.03
_SECONDS_PER_LEVEL = 0.6


@dataclass(frozen=True)
class Threat:
    """A fault's probability, at each of its placements, and the sizes that it may have."""

    probability: float
    sizes_m: Sequence[float]

    def __post_init__(self) -> None:
        check_range("probability", self.probability, 0, 1)

    @property
    def span_m(self) -> tuple[float, float]:
        """The smallest and the largest magnitude between the ends of the sizes."""
        low = min(self.sizes_m)
        high = max(self.sizes_m)
        return max(low, -high, 0.0), max(high, -low)

    def hypotheses(self, placed: Sequence[Placement]) -> list[Hypothesis]:
        return [
            Hypothesis(each.signatures[0], self.probability, *self.span_m, stream_label(each))
            for each in placed
            if self.probability
        ]


def assessments_of(
    observed: ObservationModel, settings: Requirement, alpha: Sequence[float], seed: int
) -> list[Assessment]:
    """Set up the model's risks for each level of significance."""
    return [
        Assessment(observed, level, seed, settings.relative_error, settings.partial_success_rate)
        for level in alpha
    ]


def summary_arrays(dims: tuple[str, ...], settings: Requirement) -> dict[str, Array]:
    arrays = strength_arrays(dims)
    arrays["ambiguities"] = Array(dims, "number of ambiguities", dtype="int16")
    if settings.partial_success_rate is not None:
        arrays["partly_fixed"] = Array(dims, "number of ambiguities that are fixed", dtype="int16")
    return arrays


def summary(assessment: Assessment, settings: Requirement) -> Values:
    model = assessment.model
    values = {
        "success_rate": model.success_rate,
        "adop": model.adop,
        "ambiguities": model.ambiguities,
    }
    if settings.partial_success_rate is not None:
        values["partly_fixed"] = assessment.fixed.ambiguities
    return values


def risk_arrays(dims: tuple[str, ...], settings: Requirement) -> dict[str, Array]:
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
    settings: Requirement,
    placement: Placement,
    sizes: FloatArray,
) -> Values:
    """Each along (alpha, size)."""
    limits = Limits(settings.vertical_limit_m or math.inf, settings.horizontal_limit_m or math.inf)
    label = stream_label(placement)
    curves = [
        each.risks(placement.signatures[0], sizes, limits, label, settings.practices)
        for each in assessments
    ]
    return {name: [each[name] for each in curves] for name in risk_names(settings.practices)}


def level_arrays(dims: tuple[str, ...], settings: Requirement) -> dict[str, Array]:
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
    assessments: Sequence[Assessment], settings: Requirement, hypotheses: list[Hypothesis]
) -> Values:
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
    notes: list[Note]


class Integrity(ByFault[Settings, _Assessed]):
    version = 3

    def cell_arrays(self, dims: tuple[str, ...]) -> dict[str, Array]:
        return summary_arrays(dims, self.settings.own)

    def fault_arrays(self, fault: FaultGrid, dims: tuple[str, ...]) -> dict[str, Array]:
        return size_labels(fault) | risk_arrays(dims, self.settings.own)

    def outputs(self) -> dict[str, Output]:
        arrays = self.alpha | level_arrays(CELL, self.settings.own)
        results = self.scope.output(arrays, assumed=ASSUMED)
        return super().outputs() | {"results": results}

    def seconds_per_fault(self, lines: int, sizes: int) -> float:
        given = self.settings.own
        simulated_curves = len(set(given.practices) - {"af_float"}) * len(self.settings.alpha)
        each = sizes * _SECONDS_PER_SIZE + len(given.directions) * _SECONDS_PER_LEVEL
        effort = max((USUAL_RELATIVE_ERROR / given.relative_error) ** 2, 0.3)
        return max(simulated_curves * effort, 0.1) * each

    def warm_up(self) -> None:
        cell = practice_cell(Model("G:L1+L2", 0.3))
        observed = observe(cell.used, cell.model)
        rough = replace(self.settings.own, relative_error=0.5, budget=1e-3)
        assessments = assessments_of(observed, rough, [0.05], seed=0)
        placed = placements([Fault("troposphere")], observed)
        risks(assessments, rough, placed[0], np.array([0.05]))
        levels(assessments, rough, Threat(0.01, [0.05]).hypotheses(placed))

    def prepare(self, cell: Cell, observed: ObservationModel) -> tuple[_Assessed, Values]:
        assessments = assessments_of(observed, self.settings.own, self.settings.alpha, cell.seed)
        values = summary(assessments[0], self.settings.own)
        prepared = _Assessed(observed, assessments, [])
        return prepared, {f"cells/{name}": value for name, value in values.items()}

    def fault_values(self, prepared: _Assessed, fault: FaultGrid, placement: Placement) -> Values:
        values = risks(prepared.assessments, self.settings.own, placement, fault.sizes[0])
        prepared.notes += [Note(text, fault.name) for text in notes_of(prepared.assessments)]
        return values

    def conclude(self, cell: Cell, prepared: _Assessed) -> tuple[Values, list[Note]]:
        hypotheses = []
        for name in cell.faults:
            fault = self.scope.faults[name]
            with suppress(NotApplicableError):  # Its satellite is not in use, as a note says.
                placed = placements(fault.parts, prepared.observed)
                hypotheses += Threat(fault.probability, fault.sizes[0].tolist()).hypotheses(placed)
        values = levels(prepared.assessments, self.settings.own, hypotheses)
        own = notes_of(prepared.assessments)
        own += double_faults(hypotheses, self.settings.own.budget)
        notes = [Note(text, "results") for text in own] + prepared.notes
        return {f"results/{name}": each for name, each in values.items()}, notes
