"""The tables of a study that each hold one analysis's own settings."""

import itertools
from typing import Annotated, Self

from pydantic import (
    Field,
    model_validator,
)

from sweep.ambiguity.choice import Estimator, check_has_integers
from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE, IntegerEstimator
from sweep.errors import InputError, naming
from sweep.inputs.toml import OneOrMore, Table
from sweep.model.observations import MAX_EPOCHS
from sweep.rtk.settings import RtkSettings, Scheme
from sweep.rtk.simulator import Drive
from sweep.analyses.integrity.requirement import IntegritySettings
from sweep.validation.positioning import USUAL_MAX_EPOCHS


class Distributions(Table):
    largest_statistic: float = Field(100.0, gt=0)
    bins: int = Field(200, ge=2, le=2000)
    samples: int = Field(1_000_000, ge=1000, le=100_000_000)


class Significance(Table):
    estimator: IntegerEstimator = "least_squares"
    partial_success_rate: float = PARTIAL_SUCCESS_RATE
    density_span_m: float | None = Field(None, gt=0)
    scalar_examples: bool = False


class Positioning(Table):
    success_rate: float = Field(PARTIAL_SUCCESS_RATE, ge=0, le=1)
    max_epochs: int = Field(USUAL_MAX_EPOCHS, ge=1, le=MAX_EPOCHS)


class SuccessRates(Table):
    estimators: dict[str, Estimator] = Field(default_factory=dict)
    """By the name that starts each one's arrays."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, estimator in self.estimators.items():
            if not (name.isascii() and name.isidentifier() and name[0] != "_"):
                raise InputError(
                    f"an estimator cannot be called {name!r}. Use letters, digits and _."
                )
            with naming(f"estimators.{name}"):
                check_has_integers(estimator)
        return self


class RtkSimulation(Table):
    schemes: Annotated[list[Scheme], OneOrMore] = Field(["elevation-f"], min_length=1)
    outlier_cycles: Annotated[list[float], OneOrMore] = Field([0.0], min_length=1)
    slip_cycles: Annotated[list[float], OneOrMore] = Field([0.0], min_length=1)
    seeds: int = Field(1, ge=1, le=10_000)
    drive: Drive = Drive()
    filter: RtkSettings = RtkSettings()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (
            self.drive.outlier_cycles
            or self.drive.slip_cycles
            or self.filter.scheme != RtkSettings.scheme
        ):
            raise InputError("give schemes, outlier_cycles and slip_cycles in this table itself.")
        if any(
            len(set(each)) < len(each)
            for each in (self.schemes, self.outlier_cycles, self.slip_cycles)
        ):
            raise InputError("a list holds the same value twice.")
        for severity, slip in itertools.product(self.outlier_cycles, self.slip_cycles):
            Drive(outlier_cycles=severity, slip_cycles=slip)
        return self


# By the name of the analysis.
SETTINGS_TABLES = {
    "distributions": Distributions,
    "significance": Significance,
    "positioning": Positioning,
    "success_rates": SuccessRates,
    "integrity": IntegritySettings,
    "rtk_simulation": RtkSimulation,
}
