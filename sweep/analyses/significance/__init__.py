"""The power functions of the significance tests of Teunissen (2025)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE, IntegerEstimator
from sweep.analyses import record
from sweep.errors import InputError
from sweep.validation.significance.calibrated import check_significance

EXAMPLE_ALPHA = 0.15
"""The examples with one ambiguity have this level, as in the paper's Figs. 2 and 4."""


@dataclass(frozen=True, kw_only=True)
class Tests:
    """The table `[significance]` is a plain dataclass, because `sweep power` loads no pydantic."""

    __pydantic_config__ = {"extra": "forbid"}  # noqa: RUF012

    estimator: IntegerEstimator = "least_squares"
    partial_success_rate: float = PARTIAL_SUCCESS_RATE
    density_span_m: float | None = None
    scalar_examples: bool = False

    def __post_init__(self) -> None:
        if self.density_span_m is not None and not 0 < self.density_span_m < math.inf:
            raise InputError(f"density_span_m is {self.density_span_m:g}, but must be over 0.")


@dataclass(frozen=True, kw_only=True)
class Settings(record.PowerSettings):
    alpha: Sequence[float]
    precision: float
    own: Tests

    def __post_init__(self) -> None:
        check_significance(self.alpha, self.own.estimator, self.own.partial_success_rate)

    @classmethod
    def of_arguments(cls, arguments: record.PowerArguments) -> tuple[Self, dict[str, str]]:
        own = Tests(
            estimator=arguments["estimator"], partial_success_rate=arguments["partial_success_rate"]
        )
        settings = cls(alpha=arguments["alpha"], precision=arguments["precision"], own=own)
        return settings, dict.fromkeys(["method", "detectors"], "on significance tests")


ANALYSIS = record.Analysis(package=__name__, settings=Settings, computation="Significance")
