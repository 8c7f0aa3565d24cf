"""What a user asks of integrity: limits, a budget, the practices to judge, and threats."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import ConfigDict

from sweep.errors import InputError
from sweep.inputs.arguments import check_fields
from sweep.inputs.checks import check_range
from sweep.inputs.doubts import idle_fields
from sweep.inputs.toml import OneOrMore
from sweep.model.design import ObservationModel
from sweep.model.placements import Placement
from sweep.analyses.by_fault import stream_label
from sweep.validation.integrity.assessment import (
    PRACTICES,
    SMALLEST_RISK,
    USUAL_RELATIVE_ERROR,
    Assessment,
    Hypothesis,
)

if TYPE_CHECKING:
    from sweep.study.schema import Definition

Direction = Literal["vertical", "horizontal"]

USUAL_BUDGET = 1e-7
LEVELS: dict[Direction, str] = {"vertical": "vpl_m", "horizontal": "hpl_m"}
"""The name of each direction's protection level."""


@dataclass(frozen=True, kw_only=True)
class IntegritySettings:
    """A study's table `[integrity]`, and the arguments of the same names of the functions."""

    __pydantic_config__ = ConfigDict(extra="forbid")

    vertical_limit_m: float | None = None
    horizontal_limit_m: float | None = None
    budget: float = USUAL_BUDGET
    practices: Annotated[tuple[str, ...], OneOrMore] = PRACTICES
    partial_success_rate: float | None = None
    relative_error: float = USUAL_RELATIVE_ERROR

    def __post_init__(self) -> None:
        check_fields(self)
        for direction, limit_m in self.limits_m.items():
            check_range(f"the {direction} limit in metres", limit_m, 1e-3, 1e4)
        check_range("budget", self.budget, SMALLEST_RISK, 0.1)
        check_range("relative_error", self.relative_error, 0.005, 0.5)
        if self.partial_success_rate is not None:
            check_range("partial_success_rate", self.partial_success_rate, 0, 1)
        names = " ".join(self.practices).replace(",", " ").lower().split()
        if unknown := [name for name in names or [""] if name not in PRACTICES]:
            raise InputError(f"a practice is {unknown[0]!r}. Choose from {', '.join(PRACTICES)}.")
        object.__setattr__(self, "practices", tuple(each for each in PRACTICES if each in names))

    def _doubts(self) -> list[str]:
        if self.practices != ("af_float",):
            return []
        why = "on the practice af_float, which fixes nothing and is exact"
        return idle_fields(why, self, "partial_success_rate", "relative_error")

    @property
    def limits_m(self) -> dict[Direction, float]:
        """Those that are set."""
        given = zip(LEVELS, (self.vertical_limit_m, self.horizontal_limit_m), strict=True)
        return {direction: limit_m for direction, limit_m in given if limit_m is not None}

    @property
    def directions(self) -> list[Direction]:
        """Those that get a protection level."""
        return list(self.limits_m or LEVELS)

    def assessments(
        self, observed: ObservationModel, alpha: Sequence[float], seed: int
    ) -> list[Assessment]:
        return [
            Assessment(observed, level, seed, self.relative_error, self.partial_success_rate)
            for level in alpha
        ]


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


def check_study(study: "Definition") -> None:
    """Refuse a study of integrity that lacks a requirement, and any other that has one."""
    judged = study.analysis == "integrity"
    if judged and not (study.integrity and study.integrity.limits_m):
        raise InputError("[integrity] needs vertical_limit_m, horizontal_limit_m or both.")
    for name, entry in study.faults.items():
        weighed = any(part.probability is not None for part in entry.join)
        if weighed and not judged:
            raise InputError(f'faults.{name}: a probability is for analysis = "integrity".')
        if judged and not weighed:
            raise InputError(
                f"faults.{name}: probability is missing. With 0 the fault has risks, "
                "but no part in the protection levels."
            )
