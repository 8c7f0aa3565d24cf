"""The success rate of integer least squares with its bounds, and those of other estimators."""

from dataclasses import dataclass
from typing import Self

from pydantic import Field, model_validator

from sweep.ambiguity.choice import Estimator, check_has_integers
from sweep.analyses import record
from sweep.errors import InputError, naming
from sweep.inputs.toml import TomlTable


class Estimators(TomlTable):
    """This is the study's table `[success_rates]`."""

    estimators: dict[str, Estimator] = Field(default_factory=dict)
    """The name of each estimator starts the names of its arrays."""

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


@dataclass(frozen=True, kw_only=True)
class Settings(record.Settings):
    precision: float
    own: Estimators


ANALYSIS = record.Analysis(
    package=__name__,
    settings=Settings,
    computation="SuccessRates",
    faults=record.FaultRules(refusal="the analysis success_rates takes no [faults]."),
    takes_actual=True,
)
