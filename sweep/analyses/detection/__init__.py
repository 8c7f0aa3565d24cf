"""The power functions of the AF, AK and AR detectors (Yin et al. 2025)."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Self

from sweep.ambiguity.estimators import IntegerEstimator
from sweep.analyses import record
from sweep.errors import InputError
from sweep.model.actual import Actual
from sweep.validation.detectors import (
    RESOLVED,
    USUAL_POWER,
    WITHOUT_PAR,
    WITHOUT_RESOLVED,
    Method,
    check_estimator,
)
from sweep.validation.sizes import check_wanted_power


@dataclass(frozen=True, kw_only=True)
class Settings(record.PowerSettings):
    alpha: Sequence[float]
    precision: float
    method: Method
    detectors: Sequence[str]
    estimator: IntegerEstimator
    partial_success_rate: float
    distance_to_integer: bool = False
    detectable_sizes: bool = False
    power: float = USUAL_POWER

    def __post_init__(self) -> None:
        check_estimator(self.alpha, self.estimator)
        if self.detectable_sizes:
            check_wanted_power(self.detectors, self.power)
            if self.estimator != "least_squares":
                raise InputError("detectable_sizes need the estimator least_squares.")

    @classmethod
    def of_arguments(cls, arguments: record.PowerArguments) -> tuple[Self, dict[str, str]]:
        settings = cls(**arguments)
        return settings, settings.unused_keys([1])

    def check_actual(self, actual: Actual) -> None:
        if self.method == "paper":
            raise InputError("the paper's method cannot use actual errors. Use the method fast.")
        if self.detectable_sizes:
            raise InputError(
                "detectable_sizes cannot use actual errors. Leave that key out, and "
                "`sweep table --of detectable_size` reads the sizes off the curves."
            )

    def unused_keys(self, fault_dimensions: Collection[int]) -> dict[str, str]:
        unused = {}
        if "par" not in self.detectors:
            unused["partial_success_rate"] = WITHOUT_PAR
        if not set(RESOLVED).intersection(self.detectors):
            unused |= dict.fromkeys(["precision", "method", "estimator"], WITHOUT_RESOLVED)
        if not self.detectable_sizes:
            unused["power"] = "without detectable_sizes = true"
        if 1 not in fault_dimensions:
            unused["detectable_sizes"] = "on joined faults"
        return unused


ANALYSIS = record.Analysis(
    package=__name__,
    settings=Settings,
    computation="Detection",
    takes_actual=True,
    keys_for_actual=("precision", "estimator"),
)
