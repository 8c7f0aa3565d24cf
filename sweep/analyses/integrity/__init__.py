"""Integrity risks against a fault's size, protection levels and availability."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import ConfigDict

from sweep.analyses import record
from sweep.errors import InputError
from sweep.inputs.arguments import check_fields
from sweep.inputs.checks import check_range
from sweep.inputs.notes import Note, fields_without_effect
from sweep.inputs.toml import OneOrMore
from sweep.model.observations import Model
from sweep.validation.integrity.assessment import (
    PRACTICES,
    SMALLEST_RISK,
    USUAL_RELATIVE_ERROR,
)

Direction = Literal["vertical", "horizontal"]

USUAL_BUDGET = 1e-7
LEVELS: dict[Direction, str] = {"vertical": "vpl_m", "horizontal": "hpl_m"}
"""These name the protection level of each direction."""

ASSUMED = (
    "The noise is taken to be normal, with exactly the model's sigmas. Sigmas that bound the "
    "errors do not bound the risk: it can be many times larger with less noise, as well as with "
    "more. Faults are taken to come one at a time. The position is that of the last epoch. "
    "This is no certification."
)


@dataclass(frozen=True, kw_only=True)
class Requirement:
    """This is a study's table `[integrity]`. The functions for one sky take the same keys."""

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

    def _warnings(self) -> list[Note]:
        if self.practices != ("af_float",):
            return []
        why = "on the practice af_float, which fixes nothing and is exact"
        return fields_without_effect(why, self, "partial_success_rate", "relative_error")

    @property
    def limits_m(self) -> dict[Direction, float]:
        """These are the alert limits that are set, by direction."""
        given = zip(LEVELS, (self.vertical_limit_m, self.horizontal_limit_m), strict=True)
        return {direction: limit_m for direction, limit_m in given if limit_m is not None}

    @property
    def directions(self) -> list[Direction]:
        """These directions get a protection level: those with a limit, or else both."""
        return list(self.limits_m or LEVELS)


@dataclass(frozen=True, kw_only=True)
class Settings(record.Settings):
    alpha: Sequence[float]
    own: Requirement

    def warnings(self, models: Collection[Model]) -> list[Note]:
        return self.own._warnings()


@dataclass(frozen=True, kw_only=True)
class StudySettings(Settings):
    """A study needs a limit for its risks, which protection levels for one sky can do without."""

    def __post_init__(self) -> None:
        if not self.own.limits_m:
            raise InputError("[integrity] needs vertical_limit_m, horizontal_limit_m or both.")


ANALYSIS = record.Analysis(
    package=__name__,
    settings=StudySettings,
    computation="Integrity",
    usual_table="integrity_table",
    faults=record.FaultRules(
        required=False,
        needs={
            "probability": "With 0 the fault has risks, but no part in the protection levels.",
            "sizes": "",
        },
        satellite="each",
        why_not_joined="a risk is of one fault, not of joined ones.",
    ),
)
