"""The position's precision against time or along a route, and how soon it reaches an accuracy."""

from dataclasses import dataclass
from typing import Self

from pydantic import Field, model_validator

from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE
from sweep.analyses import record
from sweep.inputs.checks import check_range
from sweep.inputs.notes import Note, fields_without_effect
from sweep.inputs.toml import TomlTable
from sweep.model.observations import Model
from sweep.validation import convergence

_MOST_STEPS = 10_000


class Wait(TomlTable):
    """This is the study's table `[convergence]`."""

    duration_s: float = Field(3600.0, ge=0, le=1e7)
    step_s: float = Field(60.0, ge=1e-6)
    """The curves are stored at this step. The times to converge rest on every epoch."""
    horizontal_m: float = convergence.USUAL_HORIZONTAL_M
    vertical_m: float | None = None
    confidence: float = convergence.USUAL_CONFIDENCE
    success_rate: float = Field(PARTIAL_SUCCESS_RATE, ge=0, le=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _ = self.accuracy  # Building the accuracy checks it.
        check_range("duration_s / step_s", self.duration_s / self.step_s, 0, _MOST_STEPS)
        return self

    @property
    def accuracy(self) -> convergence.Accuracy:
        return convergence.Accuracy(self.horizontal_m, self.vertical_m, self.confidence)


@dataclass(frozen=True, kw_only=True)
class Settings(record.Settings):
    own: Wait

    def check_model(self, model: Model) -> None:
        convergence.interval_of(model)

    def model_warnings(self, model: Model) -> list[Note]:
        return convergence.unused_keys(model)

    def route_warnings(self) -> list[Note]:
        return fields_without_effect("along a route", self.own, "duration_s", "step_s")

    def epochs_needed(self, model: Model) -> int:
        return convergence.epochs_within(self.own.duration_s, model)


ANALYSIS = record.Analysis(
    package=__name__,
    settings=Settings,
    computation="Convergence",
    usual_table="convergence_table",
    faults=record.FaultRules(refusal="the analysis convergence takes no [faults]."),
    is_random=False,
    follows_route=True,
)
