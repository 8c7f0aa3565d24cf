"""A user's own function as an analysis, which a study names as "module:function"."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sweep.analyses import record


@dataclass(frozen=True, kw_only=True)
class Settings(record.Settings):
    options: Mapping[str, Any]
    analysis_folder: str | None


ANALYSIS = record.Analysis(
    package=__name__,
    settings=Settings,
    computation="Custom",
    faults=record.FaultRules(required=False, needs={}, takes=("sizes",)),
)
