"""The record of an analysis, through which studies, tables and reports reach all its parts.

An analysis is a folder of this package, and a line in `registry`. The folder holds:

| Module | Holds |
| --- | --- |
| `__init__` | Its `Settings` and its record, `ANALYSIS`. Every study loads this. |
| `computation` | The class that turns a cell into arrays, built from the settings and a `Scope` |
| `tables` | Its own tables, if the general ones do not suit it |
| `presentation` | `PRESENTATION`: its findings, figures and methods text |

The last three are imported only when they are needed. So a worker loads no matplotlib, and
reading a store loads no computation.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from importlib import import_module
from typing import TYPE_CHECKING, Any, get_type_hints

from sweep.inputs.notes import Note
from sweep.model.observations import Model, of_one_epoch

if TYPE_CHECKING:
    import pandas as pd

    from sweep.analyses.cells import Computation, Scope
    from sweep.results.presentation import Presentation
    from sweep.results.reading import Results


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What a study asks of its analysis. A subclass has a field for each key that it reads.

    The field `own`, if there is one, is the study's table of the analysis's name. Any other key
    at the top of a study cannot reach the analysis, so a user who sets one is warned.
    """

    def unused_keys(self, fault_dimensions: Collection[int]) -> dict[str, str]:
        """Return the keys that have no effect beside the other settings, each with the reason."""
        return {}

    def warnings(self, models: Collection[Model]) -> list[Note]:
        """Warn of what is doubtful in the analysis's own table."""
        return []

    def model_warnings(self, model: Model) -> list[Note]:
        """Warn of the keys of a model that this analysis has no use for."""
        return of_one_epoch(model)

    def epochs_needed(self, model: Model) -> int:
        """Return for how many epochs a model needs the satellites' positions."""
        return model.epochs

    @property
    def epochs_searched(self) -> int:
        """Up to how many epochs the analysis goes beyond a model's own, while the orbits last."""
        return 0


@dataclass(frozen=True, kw_only=True)
class FaultRules:
    """What an analysis asks of a study's `[faults]`."""

    refusal: str = ""
    """Why it takes no faults, if it takes none."""
    required: bool = True
    needs: Mapping[str, str] = field(default_factory=lambda: {"sizes": ""})
    """Which of sizes, durations and probability each fault must have, with advice if it has not."""
    takes: tuple[str, ...] = ()
    """Which others of those it may have."""
    satellite: str = "first"
    """Where a fault lies if it does not say."""
    why_not_joined: str = ""
    """Why a fault may have only one dimension, if that is so."""

    def reads(self, key: str) -> bool:
        return key in self.needs or key in self.takes


@dataclass(frozen=True, kw_only=True)
class Analysis:
    package: str
    """The `__name__` of its folder, whose last part is its name in a study."""
    settings: type[Settings]
    computation: str
    """The name of its class in the module `computation`."""
    usual_table: str = ""
    """The function in `tables` that `sweep table` prints. By default the results' kinds decide."""
    faults: FaultRules = FaultRules()
    is_random: bool = True
    """Whether the study's seed has an effect."""
    defaults: Mapping[str, object] = field(default_factory=dict)
    """The keys of a study whose default is another for this analysis."""

    @property
    def name(self) -> str:
        return self.package.rpartition(".")[2]

    @property
    def keys(self) -> set[str]:
        """The keys at the top of a study that it reads."""
        named = {each.name for each in fields(self.settings)} - {"own"}
        return named | {"seed"} if self.is_random else named

    @property
    def own_table(self) -> type | None:
        """The class of the study's table of this analysis's name, if it has one."""
        return get_type_hints(self.settings).get("own")

    def settings_of(self, study: Mapping[str, Any]) -> Settings:
        """Take this analysis's settings from a study's keys, and so check them."""
        given = {key: study[key] for key in self.keys - {"seed"}}
        if table := self.own_table:
            given["own"] = study[self.name] or table()
        return self.settings(**given)

    def load_computation(self) -> "Callable[[Any, Scope], Computation]":
        return self._part("computation", self.computation)  # type: ignore[no-any-return]

    def load_usual_table(self) -> "Callable[[Results], pd.DataFrame] | None":
        return self._part("tables", self.usual_table) if self.usual_table else None

    def load_presentation(self) -> "Presentation":
        return self._part("presentation", "PRESENTATION")  # type: ignore[no-any-return]

    def _part(self, module: str, name: str) -> Any:
        return getattr(import_module(f"{self.package}.{module}"), name)
