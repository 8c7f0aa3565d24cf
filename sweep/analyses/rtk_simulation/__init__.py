"""How the schemes of the RTK filter fare on simulated drives (Wang et al. 2023)."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Annotated, Self

from pydantic import Field, model_validator

from sweep.analyses import record
from sweep.choices import Scheme
from sweep.errors import InputError
from sweep.inputs.notes import Note
from sweep.inputs.toml import OneOrMore, TomlTable
from sweep.model.observations import Model
from sweep.rtk.settings import RtkSettings
from sweep.rtk.simulator import Drive, overruled_masks, unsimulated

WRONG_FIX_M = 0.1
"""A fixed position that is farther off than this counts as a wrong fix."""


class Drives(TomlTable):
    """This is the study's table `[rtk_simulation]`."""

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


@dataclass(frozen=True, kw_only=True)
class Settings(record.Settings):
    own: Drives

    def warnings(self, models: Collection[Model]) -> list[Note]:
        """Warn of the drives' settings, and of those of the filter that every scheme ignores."""
        own = self.own
        first, *others = (replace(own.filter, scheme=each)._warnings() for each in own.schemes)
        shared = [warning for warning in first if all(warning in each for each in others)]
        worst = {key: max(getattr(own, key), key=abs) for key in ("outlier_cycles", "slip_cycles")}
        masks = [warning for model in models for warning in overruled_masks(model, own.filter)]
        return shared + replace(own.drive, **worst)._warnings() + masks

    def model_warnings(self, model: Model) -> list[Note]:
        return super().model_warnings(model) + unsimulated(model)

    def epochs_needed(self, model: Model) -> int:
        """A drive keeps the sky that it starts under."""
        return 1


ANALYSIS = record.Analysis(
    package=__name__,
    settings=Settings,
    computation="RtkSimulation",
    faults=record.FaultRules(
        refusal="a simulation's faults go in [rtk_simulation], not in [faults]."
    ),
    takes_network=False,
)
