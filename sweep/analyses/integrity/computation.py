"""The risks and protection levels of one cell."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sweep.analyses.by_fault import ByFault, Values, size_labels, stream_label
from sweep.analyses.cells import (
    Cell,
    FaultGrid,
    Output,
    describe_arrays,
    in_group,
    strength_arrays,
    strength_values,
    warm_up_cell,
)
from sweep.analyses.integrity import LEVELS, Settings, assumed
from sweep.errors import NotApplicableError
from sweep.inputs.checks import check_range
from sweep.inputs.notes import Note
from sweep.model.actual import Actual
from sweep.model.design import ObservationModel, observe
from sweep.model.faults import Fault, Placement, placements
from sweep.model.observations import Model
from sweep.results.kinds import CELL, Kind
from sweep.store.layout import Array, down_to, fixed, simulated
from sweep.validation.integrity.assessment import (
    NO_LEVELS,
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
_LEVELS_PER_RANGE = 3


@dataclass(frozen=True)
class Threat:
    """A threat has a probability at each placement of its fault, and sizes that it may have."""

    probability: float
    sizes_m: Sequence[float]

    def __post_init__(self) -> None:
        check_range("probability", self.probability, 0, 1)

    @property
    def span_m(self) -> tuple[float, float]:
        """These are the smallest and the largest magnitude between the ends of the sizes."""
        low = min(self.sizes_m)
        high = max(self.sizes_m)
        return max(low, -high, 0.0), max(high, -low)

    def hypotheses(self, placed: Sequence[Placement]) -> list[Hypothesis]:
        return [
            Hypothesis(each.signatures[0], self.probability, *self.span_m, stream_label(each))
            for each in placed
            if self.probability
        ]


@dataclass(eq=False)
class _AssessedModel:
    observed: ObservationModel
    assessments: list[Assessment]
    """There is one for each level of significance."""
    fault_notes: list[Note]

    def take_notes(self) -> list[str]:
        """Return the notes that the assessments have made since the last call."""
        notes = [text for each in self.assessments for text in each.notes]
        for each in self.assessments:
            each.notes.clear()
        return list(dict.fromkeys(notes))


class Integrity(ByFault[Settings, _AssessedModel]):
    version = 3

    def cell_arrays(self, dims: tuple[str, ...]) -> dict[str, Array]:
        counts = {"ambiguities": "number of ambiguities"}
        if self.settings.own.partial_success_rate is not None:
            counts["partly_fixed"] = "number of ambiguities that are fixed"
        return strength_arrays(dims) | describe_arrays(counts, dims, dtype="int16")

    def fault_arrays(self, fault: FaultGrid, dims: tuple[str, ...]) -> dict[str, Array]:
        """Risks have double precision, so that no bound is rounded down, nor a risk up to 1."""
        words = dict(_RISKS)
        words |= {f"{name}_se": f"standard error of {name}" for name in _RISKS}
        words |= {f"{name}_upper": f"proven upper bound of {name}" for name in _RISKS}
        long_names = {name: words[name] for name in risk_names(self.settings.own.practices)}
        arrays = describe_arrays(long_names, (*dims, "alpha", "size_m"), Kind.RISK)
        for name, array in arrays.items():
            attrs = simulated("bound") if name.endswith("_upper") else array.attrs
            arrays[name] = replace(array, attrs={**attrs, **down_to(SMALLEST_RISK)})
        return size_labels(fault) | arrays

    def level_arrays(self, dims: tuple[str, ...]) -> dict[str, Array]:
        """Describe the protection levels, and their availability if there is a limit."""
        given = self.settings.own
        dims = (*dims, "alpha", "practice")
        long_names = {}
        for direction in given.directions:
            long_names[LEVELS[direction]] = f"{direction} protection level"
            long_names[f"{LEVELS[direction]}_se"] = f"standard error of the {direction} level"
        arrays = describe_arrays(long_names, dims, Kind.PROTECTION_LEVEL, units="m")
        if given.limits_m:
            long_name = "whether the levels are within the limits"
            attrs = Kind.AVAILABILITY.attrs | simulated("verdict")
            arrays["available"] = Array(dims, long_name, attrs=attrs)
        return arrays | {"practice": fixed("practice", given.practices, "test and position")}

    def outputs(self) -> dict[str, Output]:
        text = assumed(self.settings.own.noise_range)
        text += " If the study has [actual], those errors take the place of the model's."
        results = self.scope.output(self.alpha | self.level_arrays(CELL), assumed=text)
        return super().outputs() | {"results": results}

    def seconds_per_fault(self, lines: int, sizes: int) -> float:
        given = self.settings.own
        simulated_curves = len(set(given.practices) - {"af_float"}) * len(self.settings.alpha)
        levels = len(given.directions) * (_LEVELS_PER_RANGE if given.noise_range else 1)
        each = sizes * _SECONDS_PER_SIZE + levels * _SECONDS_PER_LEVEL
        effort = max((USUAL_RELATIVE_ERROR / given.relative_error) ** 2, 0.3)
        return max(simulated_curves * effort, 0.1) * each

    def warm_up(self) -> None:
        cell = warm_up_cell(Model("G:L1+L2", 0.3))
        observed = observe(cell.used, cell.model)
        requirement = replace(self.settings.own, relative_error=0.5, budget=1e-3, noise_range=None)
        rough = Integrity(Settings(alpha=[0.05], own=requirement), self.scope)
        prepared, _ = rough.assess(observed, seed=0)
        fault = FaultGrid("", (Fault("troposphere"),), [np.array([0.05])])
        placed = placements(fault.parts, observed)
        rough.fault_values(prepared, fault, placed[0])
        rough.levels(prepared, Threat(0.01, [0.05]).hypotheses(placed))

    def prepare(self, cell: Cell, observed: ObservationModel) -> tuple[_AssessedModel, Values]:
        return self.assess(observed, cell.seed, cell.actual)

    def assess(
        self, observed: ObservationModel, seed: int, actual: Actual | None = None
    ) -> tuple[_AssessedModel, Values]:
        """Do as `prepare` does, given the cell's seed and its actual errors."""
        given = self.settings.own
        assessments = [
            Assessment(
                observed, alpha, seed, given.relative_error, given.partial_success_rate, actual
            )
            for alpha in self.settings.alpha
        ]
        model = assessments[0].model
        values = strength_values(model) | {"ambiguities": model.ambiguities}
        if given.partial_success_rate is not None:
            values["partly_fixed"] = assessments[0].fixed.ambiguities
        return _AssessedModel(observed, assessments, []), in_group("cells", values)

    def fault_values(
        self, prepared: _AssessedModel, fault: FaultGrid, placement: Placement
    ) -> Values:
        """Return each risk along (alpha, size)."""
        given = self.settings.own
        limits = Limits(given.vertical_limit_m or math.inf, given.horizontal_limit_m or math.inf)
        label = stream_label(placement)
        curves = [
            each.risks(placement.signatures[0], fault.sizes[0], limits, label, given.practices)
            for each in prepared.assessments
        ]
        prepared.fault_notes += [Note(text, fault.name) for text in prepared.take_notes()]
        return {name: [each[name] for each in curves] for name in risk_names(given.practices)}

    def conclude(self, cell: Cell, prepared: _AssessedModel) -> tuple[Values, list[Note]]:
        if prepared.assessments[0].noise_factor is None:
            shape = len(self.settings.alpha), len(self.settings.own.practices)
            names = self.level_arrays(()).keys() - {"practice"}
            blanks = {name: np.full(shape, np.nan) for name in sorted(names)}
            return in_group("results", blanks), [Note(NO_LEVELS, "results"), *prepared.fault_notes]
        hypotheses = []
        for name in cell.faults:
            fault = self.scope.faults[name]
            with suppress(NotApplicableError):  # Its satellite is not in use, as a note says.
                placed = placements(fault.parts, prepared.observed)
                hypotheses += Threat(fault.probability, fault.sizes[0].tolist()).hypotheses(placed)
        values, texts = self.levels(prepared, hypotheses)
        notes = [Note(text, "results") for text in texts] + prepared.fault_notes
        return in_group("results", values), notes

    def levels(
        self, prepared: _AssessedModel, hypotheses: list[Hypothesis]
    ) -> tuple[Values, list[str]]:
        """Return each protection level along (alpha, practice), and the notes on them."""
        given = self.settings.own
        probabilities = [each.probability for each in hypotheses]
        if (total := sum(probabilities)) > 1:
            raise NotApplicableError(
                f"the probabilities of the faults add up to {total:g}, which is over 1. "
                'That of a fault on "each" satellite counts once for every satellite.'
            )
        values = {}
        for direction in given.directions:
            found = [
                [
                    each.protection_level(
                        practice, direction, hypotheses, given.budget, given.noise_factors
                    )
                    for practice in given.practices
                ]
                for each in prepared.assessments
            ]
            name = LEVELS[direction]
            values[name], values[f"{name}_se"] = np.moveaxis(np.array(found), -1, 0)
        if given.limits_m:
            within = [values[LEVELS[key]] <= limit_m for key, limit_m in given.limits_m.items()]
            values["available"] = np.all(within, axis=0)
        notes = prepared.take_notes()
        chances = np.array(probabilities)
        if (chances.sum() ** 2 - chances @ chances) / 2 > given.budget:
            notes.append(
                "If the faults are independent, two at once are likelier than the budget. "
                "The levels do not cover that."
            )
        return values, notes
