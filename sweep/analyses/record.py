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

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from importlib import import_module
from typing import TYPE_CHECKING, Any, Self, TypedDict, get_type_hints

from sweep.errors import InputError
from sweep.inputs.notes import Note
from sweep.model.actual import Actual
from sweep.model.observations import Model, of_one_epoch

if TYPE_CHECKING:
    import pandas as pd

    from sweep.ambiguity.estimators import IntegerEstimator
    from sweep.analyses.cells import Computation, Scope
    from sweep.results.presentation import Presentation
    from sweep.results.reading import Results
    from sweep.validation.detectors import Method


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings are what an analysis reads of a study. A subclass has a field for each key.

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

    def route_warnings(self) -> list[Note]:
        """Warn of what has no effect if the study has a route."""
        return []

    def check_model(self, model: Model) -> None:
        """Refuse a model that the analysis cannot use."""

    def check_actual(self, actual: Actual) -> None:
        """Refuse actual errors that the analysis cannot use with these settings."""

    def epochs_needed(self, model: Model) -> int:
        """Return for how many epochs a model needs the satellites' positions."""
        return model.epochs

    @property
    def epochs_searched(self) -> int:
        """The analysis searches up to this many epochs, as far as the orbits last."""
        return 0


class PowerArguments(TypedDict):
    """These arguments of `power_functions` become the settings of an analysis."""

    alpha: Sequence[float]
    precision: float
    method: "Method"
    detectors: Sequence[str]
    estimator: "IntegerEstimator"
    partial_success_rate: float


class PowerSettings(Settings, ABC):
    """An analysis whose settings are of this class can also be run by `power_functions`."""

    @classmethod
    @abstractmethod
    def of_arguments(cls, arguments: PowerArguments) -> tuple[Self, dict[str, str]]:
        """Return the settings, and each argument that has no effect, with the reason."""


@dataclass(frozen=True, kw_only=True)
class FaultRules:
    """These rules say what an analysis asks of a study's `[faults]`."""

    refusal: str = ""
    """If the analysis takes no faults, this is the error for a study that has some."""
    required: bool = True
    needs: Mapping[str, str] = field(default_factory=lambda: {"sizes": ""})
    """Each fault must have these of sizes, durations and probability. The texts are advice."""
    takes: tuple[str, ...] = ()
    """A fault may also have these."""
    satellite: str = "first"
    """A fault that names no satellite is put on this one."""
    why_not_joined: str = ""
    """If a fault may have only one dimension, this says why."""

    def reads(self, key: str) -> bool:
        return key in self.needs or key in self.takes


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """This record describes one analysis, and loads its parts when they are needed."""

    package: str
    """This is the `__name__` of the folder. Its last part is the analysis's name in a study."""
    settings: type[Settings]
    computation: str
    """This names a class of the module `computation`."""
    usual_table: str = ""
    """`sweep table` calls this function of `tables`. By default the results' kinds choose one."""
    faults: FaultRules = FaultRules()
    is_random: bool = True
    """This is false if the study's seed has no effect."""
    takes_actual: bool = False
    """This is true if the computation uses `Cell.actual`. Otherwise `[actual]` is refused."""
    keys_for_actual: tuple[str, ...] = ()
    """With actual errors these keys have an effect, whatever `Settings.unused_keys` says."""
    takes_network: bool = True
    """This is false if the computation ignores a model's atmosphere, which a network sets."""
    follows_route: bool = False
    """This is true if a route's point rests on the way there, and so needs the cell's `Journey`."""
    defaults: Mapping[str, object] = field(default_factory=dict)
    """These keys of a study have another default with this analysis."""

    @property
    def name(self) -> str:
        return self.package.rpartition(".")[2]

    @property
    def keys(self) -> set[str]:
        """The analysis reads these keys at the top of a study."""
        named = {each.name for each in fields(self.settings)} - {"own"}
        return named | {"seed"} if self.is_random else named

    @property
    def own_table(self) -> type | None:
        """This is the class of the study's table of the analysis's name, if there is one."""
        return get_type_hints(self.settings).get("own")

    def settings_of(self, study: Mapping[str, Any]) -> Settings:
        """Take this analysis's settings from a study's keys, and so check them."""
        given = {key: study[key] for key in self.keys - {"seed"}}
        if table := self.own_table:
            given["own"] = study[self.name] or table()
        return self.settings(**given)

    def check_takes_actual(self) -> None:
        """Refuse actual errors, which a user has stated, if the computation would ignore them."""
        if not self.takes_actual:
            raise InputError(
                "this analysis takes the errors to be the model's, and cannot use actual ones. "
                "Leave out `actual`, or choose detection, success_rates or integrity."
            )

    def load_computation(self) -> "Callable[[Any, Scope], Computation]":
        build: Callable[[Any, Scope], Computation] = self._part("computation", self.computation)
        return build

    def load_usual_table(self) -> "Callable[[Results], pd.DataFrame] | None":
        return self._part("tables", self.usual_table) if self.usual_table else None

    def load_presentation(self) -> "Presentation":
        presentation: Presentation = self._part("presentation", "PRESENTATION")
        return presentation

    def _part(self, module: str, name: str) -> Any:
        return getattr(import_module(f"{self.package}.{module}"), name)
