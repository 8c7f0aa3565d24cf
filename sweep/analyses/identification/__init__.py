"""How often a detected fault is put down to the right cause."""

from collections.abc import Sequence
from dataclasses import dataclass

from sweep.analyses import record


@dataclass(frozen=True, kw_only=True)
class Settings(record.Settings):
    alpha: Sequence[float]
    power: float
    precision: float


ANALYSIS = record.Analysis(
    package=__name__,
    settings=Settings,
    computation="Identification",
    usual_table="identification_table",
    faults=record.FaultRules(
        why_not_joined="identification in a study is among single faults, not joined ones."
    ),
)
