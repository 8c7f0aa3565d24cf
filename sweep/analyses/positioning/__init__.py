"""The position's precision, how much can be fixed, and the time to first fix."""

from dataclasses import dataclass

from pydantic import Field

from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE
from sweep.analyses import record
from sweep.inputs.notes import Note
from sweep.inputs.toml import TomlTable
from sweep.model.observations import MAX_EPOCHS, Model
from sweep.validation.positioning import USUAL_MAX_EPOCHS


class FirstFix(TomlTable):
    """This is the study's table `[positioning]`."""

    success_rate: float = Field(PARTIAL_SUCCESS_RATE, ge=0, le=1)
    max_epochs: int = Field(USUAL_MAX_EPOCHS, ge=1, le=MAX_EPOCHS)


@dataclass(frozen=True, kw_only=True)
class Settings(record.Settings):
    own: FirstFix

    def model_warnings(self, model: Model) -> list[Note]:
        """The keys that act between epochs matter to the search, even for a model of one epoch."""
        return []

    @property
    def epochs_searched(self) -> int:
        return self.own.max_epochs


ANALYSIS = record.Analysis(
    package=__name__,
    settings=Settings,
    computation="Positioning",
    usual_table="positioning_table",
    faults=record.FaultRules(refusal="the analysis positioning takes no [faults]."),
    is_random=False,
)
