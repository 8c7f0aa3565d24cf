"""Minimal detectable biases, and their effect on the position."""

from collections.abc import Sequence
from dataclasses import dataclass

from sweep.analyses import record
from sweep.validation.reliability import USUAL_ALPHA


@dataclass(frozen=True, kw_only=True)
class Settings(record.Settings):
    alpha: Sequence[float]
    power: float


ANALYSIS = record.Analysis(
    package=__name__,
    settings=Settings,
    computation="MinimalBiases",
    faults=record.FaultRules(
        needs={},
        takes=("durations",),
        satellite="each",
        why_not_joined="a minimal detectable bias is of one fault, not of joined ones.",
    ),
    is_random=False,
    defaults={"alpha": USUAL_ALPHA},
)
