"""The keys of a study file. docs/studies.md describes them.

A *resolved* definition is a study in the same schema that refers to no file but its orbits, and
leaves nothing to a default. That is what a store keeps.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    PlainValidator,
    create_model,
    field_serializer,
    model_validator,
)

from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE, IntegerEstimator
from sweep.analyses.record import Analysis, FaultRules, Settings
from sweep.analyses.registry import analysis_named, built_in_analyses
from sweep.choices import FaultKind
from sweep.errors import InputError, naming
from sweep.inputs.checks import check_range, is_safe_name
from sweep.inputs.toml import OneOrMore, TomlTable, as_list, suggestion
from sweep.model.faults import Fault, check_fault, check_joinable
from sweep.model.observations import MAX_EPOCHS, Model
from sweep.study.axes import MAX_VARIANTS, Value, checked_axes, combinations, variants
from sweep.study.sky_tables import Direction, Horizon, Locations, Orbits, Signals, Times
from sweep.validation.detectors import (
    DEFAULT_PRECISION,
    USUAL_DETECTORS,
    Method,
    check_settings,
    chosen_detectors,
)
from sweep.validation.reliability import USUAL_POWER, check_power

MAX_MODELS = 1_000

_RESERVED_GROUPS = ("cells", "skies", "orbits", "runs", "null", "examples", "results")
_KEYS_OF_SOME_ANALYSES = {
    "durations": "durations are for {}. Give one duration.",
    "probability": "a probability is for {}.",
}


def check_may_join(rules: FaultRules, parts: int) -> None:
    """Refuse a fault of several parts if the analysis takes one fault at a time."""
    if parts > 1 and rules.why_not_joined:
        raise InputError(f"{rules.why_not_joined} Give each its own [faults.NAME], with no join.")


def _without_infinity(value: Any) -> Any:
    """JSON has none, and readers of Zarr in other languages hold to that."""
    if isinstance(value, dict):
        return {key: list(map(_without_infinity, values)) for key, values in value.items()}
    return "Infinity" if value == float("inf") else value


def _as_detectors(value: Any) -> tuple[str, ...]:
    """Tables and figures set every other detector beside AF and AK, which cost nothing."""
    return chosen_detectors(" ".join(["af", "ak", *map(str, as_list(value))]))


@dataclass(frozen=True)
class ModelEntry(Model):
    """A model of a study, and the names of the faults that it is tried with."""

    __pydantic_config__ = ConfigDict(extra="forbid")  # Allows inf, for a float delay.

    faults: Annotated[tuple[str, ...], OneOrMore] = ()

    _as_json = field_serializer("*", when_used="json")(staticmethod(_without_infinity))

    @property
    def model(self) -> Model:
        return Model(**{field.name: getattr(self, field.name) for field in fields(Model)})


class FaultPart(TomlTable):
    """One dimension of a fault."""

    kind: FaultKind
    satellite: str = "first"
    signal: str | None = None
    epoch: int | None = None
    duration: int | None = None
    durations: list[Annotated[int, Field(ge=1, le=MAX_EPOCHS)]] = []
    sizes: Any = None
    probability: float | None = Field(None, ge=0, le=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.durations and (self.epoch or self.duration):
            raise InputError("durations count back from the last epoch. Give no epoch or duration.")
        _ = self.fault
        return self

    @property
    def fault(self) -> Fault:
        return Fault(
            self.kind,
            satellite=self.satellite,
            signal=self.signal,
            epoch=self.epoch,
            duration=self.duration,
        )


class FaultEntry(TomlTable):
    """A file may give the keys of a single part in place of `join`."""

    join: list[FaultPart] = Field(min_length=1, max_length=8)

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_joinable([part.fault for part in self.join])
        return self


_OWN_TABLES = {each.name: each.own_table for each in built_in_analyses() if each.own_table}
if TYPE_CHECKING:
    _WithOwnTables = TomlTable
else:
    _WithOwnTables = create_model(
        "WithOwnTables",
        __base__=TomlTable,
        **{name: (table | None, None) for name, table in _OWN_TABLES.items()},
    )


class Definition(_WithOwnTables):
    """All the keys of a study. An analysis with a table of its own adds that, under its name."""

    short_forms = {"models.NAME": "model", "faults.NAME.join": "faults.NAME"}

    name: str = ""
    description: str = ""
    analysis: str = "detection"
    analysis_folder: str | None = None
    seed: int = Field(0, ge=0, lt=2**63)
    alpha: Annotated[list[float], OneOrMore] = [0.01]
    power: float = USUAL_POWER
    precision: float = DEFAULT_PRECISION
    method: Method = "fast"
    detectors: Annotated[tuple[str, ...], BeforeValidator(_as_detectors)] = USUAL_DETECTORS
    estimator: IntegerEstimator = "least_squares"
    partial_success_rate: float = Field(PARTIAL_SUCCESS_RATE, ge=0, le=1)
    distance_to_integer: bool = False
    detectable_sizes: bool = False
    cells_per_task: int | None = Field(None, ge=1)
    options: dict[str, JsonValue] = {}
    orbits: Orbits = Orbits()
    times: Times = Times()
    locations: Locations | None = None
    skies: dict[str, list[Direction]] = {}
    axes: Annotated[dict[str, list[Value]], PlainValidator(checked_axes)] = {}
    models: dict[str, ModelEntry] = Field(min_length=1)
    """The keys of `axes` have their first values here."""
    faults: dict[str, FaultEntry] = {}
    signals: Signals = Signals()
    horizon: Horizon | None = None
    horizons: dict[str, Horizon] = {}

    _as_json = field_serializer("axes", when_used="json")(staticmethod(_without_infinity))

    def variants(self, labels: Iterable[str] | None = None) -> list[ModelEntry]:
        """These models, or all, at each combination of the axes' values."""
        chosen = self.models if labels is None else labels
        return [each for label in chosen for each in variants(self.models[label], self.axes)]

    @property
    def names_code(self) -> bool:
        return ":" in self.analysis

    @property
    def record(self) -> Analysis:
        return analysis_named(self.analysis)

    @property
    def settings(self) -> Settings:
        """The part of the study that its analysis reads."""
        return self.record.settings_of(vars(self))

    def unused_keys(self) -> dict[str, str]:
        """Return each key at the top of the study that has no effect, with the reason."""
        every = {"analysis_folder"}.union(*(each.keys for each in built_in_analyses()))
        unread = dict.fromkeys(sorted(every - self.record.keys), f"on the analysis {self.analysis}")
        dimensions = {len(entry.join) for entry in self.faults.values()}
        return unread | self.settings.unused_keys(dimensions)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_analysis()
        if self.skies and (self.locations or self.orbits != Orbits() or self.times != Times()):
            raise InputError("a study with fixed [skies] takes no locations, times or orbits.")
        if not self.skies and not self.locations:
            raise InputError("the study needs [locations], or fixed [skies].")
        for name, entry in self.faults.items():
            with naming(f"faults.{name}"):
                self._check_fault(name, entry)
        count = len(self.models) * combinations(self.axes)
        check_range("models × the axes' values", count, 1, MAX_VARIANTS)
        for label in self.models:
            with naming(f"model {label!r} on the axes"):
                models = self.variants([label])
            for model in models:
                self._check_faults(label, model)
        return self

    def _check_analysis(self) -> None:
        rules = self.record.faults
        check_settings(self.alpha, self.precision, self.method)
        check_power(self.alpha, self.power)
        for name in _OWN_TABLES:
            if getattr(self, name) and self.analysis != name:
                raise InputError(f'[{name}] needs analysis = "{name}".')
        if self.options and not self.names_code:
            raise InputError("[options] is for an analysis of your own.")
        if self.faults and rules.refusal:
            raise InputError(rules.refusal)
        _ = self.settings
        if not self.faults and rules.required and not rules.refusal:
            raise InputError("the study has no [faults].")

    def _check_fault(self, name: str, entry: FaultEntry) -> None:
        if name.lower() in _RESERVED_GROUPS or not is_safe_name(name):
            raise InputError(
                f"a fault cannot be called {name!r}, as it names a folder of the store. Use "
                f"letters, digits, spaces, _, + and -, and none of {', '.join(_RESERVED_GROUPS)}."
            )
        if not self.models_with(name):
            raise InputError("it is in no model's list of faults.")
        rules = self.record.faults
        check_may_join(rules, len(entry.join))
        for key, words in _KEYS_OF_SOME_ANALYSES.items():
            if not rules.reads(key) and any(getattr(p, key) not in (None, []) for p in entry.join):
                readers = [f'"{e.name}"' for e in built_in_analyses() if e.faults.reads(key)]
                raise InputError(words.format(f"analysis = {' or '.join(readers)}"))
        for key, advice in rules.needs.items():
            if any(getattr(part, key) is None for part in entry.join):
                raise InputError(f"{key} is missing. {advice}".strip())

    def _check_faults(self, label: str, model: ModelEntry) -> None:
        for name in model.faults:
            if name not in self.faults:
                hint = suggestion(name, list(self.faults))
                raise InputError(
                    f"model {label!r} lists {name}, but there is no [faults.{name}].{hint}"
                )
            with naming(f"faults.{name} in model {label!r}"):
                for part in self.faults[name].join:
                    check_fault(part.fault, model)

    def horizon_at(self, location: str) -> Horizon | None:
        return self.horizons.get(location, self.horizon)

    def models_with(self, fault: str) -> list[str]:
        return [label for label, model in self.models.items() if fault in model.faults]
