"""Integrity risks against a fault's size, protection levels and availability."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, SerializerFunctionWrapHandler, model_serializer

from sweep.analyses import record
from sweep.errors import InputError
from sweep.inputs.arguments import check_fields
from sweep.inputs.checks import check_range
from sweep.inputs.notes import Note, fields_without_effect
from sweep.inputs.toml import OneOrMore
from sweep.model.actual import Actual
from sweep.model.observations import Model
from sweep.validation.integrity.assessment import (
    NOISE_FACTORS,
    PRACTICES,
    SMALLEST_RISK,
    USUAL_RELATIVE_ERROR,
)

Direction = Literal["vertical", "horizontal"]

USUAL_BUDGET = 1e-7
LEVELS: dict[Direction, str] = {"vertical": "vpl_m", "horizontal": "hpl_m"}
"""These name the protection level of each direction."""


def assumed(noise_range: Sequence[Any] | None = None, actual: str = "") -> str:
    """Say for what noise and faults the results hold. `actual` names any actual errors."""
    noise = (
        "The noise is taken to be normal, with exactly the model's sigmas. Sigmas that bound the "
        "errors do not bound the risk: it can be many times larger with less noise, as well as "
        "with more. Give noise_range (--noise-range) for levels that hold over a range of noise."
    )
    if noise_range:
        noise = (
            "The protection levels hold for normal noise whose sigmas are the model's times any "
            f"one factor from {noise_range[0]:g} to {noise_range[1]:g}, but not for sigmas that "
            "are off by unequal factors. Risks against a fault's size are for the model's sigmas."
        )
    elif actual:
        noise = (
            f"The results hold for normal errors with exactly the actual {actual}. The "
            "estimators, the thresholds and the success rate are the model's."
        )
    return (
        f"{noise} Faults are taken to come one at a time. The position is that of the last epoch. "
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
    noise_range: tuple[float, float] | str | None = field(
        default=None, metadata={"added_later": True}
    )

    def __post_init__(self) -> None:
        check_fields(self)
        if self.noise_range is not None:
            object.__setattr__(self, "noise_range", _checked_range(self.noise_range))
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

    @model_serializer(mode="wrap")
    def _without_unset_range(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A study without a range is stored and checksummed as in releases that lacked the key."""
        return {key: each for key, each in dump(self).items() if key != "noise_range" or each}

    @property
    def noise_factors(self) -> tuple[float, float]:
        """The protection levels hold from the first of these multiples of the noise to the last."""
        return self.noise_range if isinstance(self.noise_range, tuple) else (1.0, 1.0)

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


def _checked_range(given: tuple[float, float] | str) -> tuple[float, float]:
    try:
        low, high = map(float, given.split(":") if isinstance(given, str) else given)
    except ValueError:
        raise InputError(f"noise_range is {given!r}. Write LOW:HIGH, as in 0.5:1.5.") from None
    for factor in (low, high):
        check_range("each factor of noise_range", factor, *NOISE_FACTORS)
    if low > high:
        raise InputError(f"noise_range starts with its lower factor: write {high:g}:{low:g}.")
    return low, high


@dataclass(frozen=True, kw_only=True)
class Settings(record.Settings):
    alpha: Sequence[float]
    own: Requirement

    def warnings(self, models: Collection[Model]) -> list[Note]:
        return self.own._warnings()

    def check_actual(self, actual: Actual) -> None:
        if actual.tail_degrees < math.inf:
            raise InputError(
                "actual: risks and protection levels need normal errors. Leave out tail_degrees."
            )
        if actual and self.own.noise_range:
            raise InputError("noise_range and actual both say what the real noise is. Give one.")
        check_range("actual: noise_factor", actual.noise_factor, *NOISE_FACTORS)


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
    takes_actual=True,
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
