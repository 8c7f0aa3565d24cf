"""The keys of a study file, as pydantic classes that check them. docs/studies.md describes them.

The tables that describe the skies come first, then the axes, the models and the faults, and last
`Definition`, which is the whole study. An axis is a key of a model or of `[actual]` that becomes
a dimension of the store.

A *resolved* definition has the same schema, but refers to no file except its orbits and leaves
nothing to a default. That is what a store keeps.
"""

import bisect
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar, get_args

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    PlainValidator,
    SerializerFunctionWrapHandler,
    create_model,
    field_serializer,
    model_serializer,
    model_validator,
)

from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE, IntegerEstimator
from sweep.analyses.record import Analysis, FaultRules, Settings
from sweep.analyses.registry import analysis_named, built_in_analyses
from sweep.choices import FaultKind
from sweep.errors import InputError, naming
from sweep.inputs.checks import check_range, is_safe_name
from sweep.inputs.notes import suggestion
from sweep.inputs.text import check_encoding
from sweep.inputs.toml import OneOrMore, TomlTable, as_list
from sweep.model import network
from sweep.model.actual import AXIS_PREFIX, OWN_KEYS, Actual, check_key
from sweep.model.faults import Fault, check_fault, check_joinable
from sweep.model.network import check_may_be_served
from sweep.model.observations import MAX_EPOCHS, Model
from sweep.orbits.kepler import Walker
from sweep.orbits.satellites import satellite_id
from sweep.orbits.time import gps_time
from sweep.sky import horizon
from sweep.sky.locations import Location
from sweep.sky.senders import ALL, History, Senders, checked_signals
from sweep.store.layout import Array, fixed
from sweep.validation.detectors import (
    DEFAULT_PRECISION,
    USUAL_DETECTORS,
    USUAL_POWER,
    Method,
    check_settings,
    chosen_detectors,
)
from sweep.validation.reliability import check_power

Value = int | float | str
Axes = Mapping[str, Sequence[Value]]
AnyModel = TypeVar("AnyModel", bound=Model)
Item = TypeVar("Item")

MAX_LOCATIONS = 300_000
MAX_TIMES = 100_000
MAX_MODELS = 1_000
MAX_VARIANTS = 100_000

_RESERVED_GROUPS = ("cells", "skies", "orbits", "runs", "null", "examples", "results")
_KEYS_OF_SOME_ANALYSES = {
    "durations": "durations are for {}. Give one duration.",
    "probability": "a probability is for {}.",
}
STREET_KEYS = tuple(field.name for field in fields(horizon.Street))
POINT_KEYS = ("azimuths_deg", "elevations_deg")
_MODEL_KEY_TYPES = {field.name: get_args(field.type) or (field.type,) for field in fields(Model)}
_UNITS = {"_mm_per_km": "mm/km", "_mm_per_sqrt_s": "mm/s^0.5"}
_UNITS |= {"_m": "m", "_deg": "degree", "_s": "s", "_km": "km"}
# Any valid value of any one key can be set on this model.
_PERMISSIVE_MODEL = Model(
    "G:L1", 1e3, phase_to_code_ratio=1, interval_s=1, code_time_s=1, phase_time_s=1
)


def _as_time(value: Any) -> str:
    time = gps_time(value if isinstance(value, date) else str(value))
    return str(time.astype("datetime64[us]").item().isoformat())


Time = Annotated[str, BeforeValidator(_as_time)]


class Orbits(TomlTable):
    files: Annotated[list[str], OneOrMore] = []
    exclude: Annotated[list[Annotated[str, AfterValidator(satellite_id)]], OneOrMore] = []
    extrapolate: bool = False
    walker: Annotated[list[Walker], OneOrMore] = []
    built_in: bool = False


class Times(TomlTable):
    start: Time | None = None
    step_minutes: float = Field(20.0, ge=1e-4, le=1e6)
    count: int = Field(1, ge=1, le=MAX_TIMES)
    at: Annotated[list[Time], OneOrMore] = Field([], max_length=MAX_TIMES)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.at and (self.start or self.count != 1):
            raise InputError("give either `at`, or `start` and `count`, but not both.")
        if len(set(self.at)) < len(self.at):
            raise InputError("`at` lists the same time twice.")
        return self


class Locations(TomlTable):
    file: str | None = None
    encoding: Annotated[str, AfterValidator(check_encoding)] | None = Field(None, exclude=True)
    sites: list[Location] = []
    latitudes_deg: Annotated[list[float], OneOrMore] = []
    longitudes_deg: Annotated[list[float], OneOrMore] = []
    spacing_deg: float | None = Field(None, ge=0.5, le=180)
    equal_area: int | None = Field(None, ge=1, le=MAX_LOCATIONS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        ways = [self.file, self.sites, self.latitudes_deg, self.spacing_deg, self.equal_area]
        if sum(map(bool, ways)) != 1 or bool(self.latitudes_deg) != bool(self.longitudes_deg):
            raise InputError(
                "give one of file, sites, latitudes_deg with longitudes_deg, spacing_deg "
                "or equal_area."
            )
        if self.encoding and not self.file:
            raise InputError("an encoding is for a file, and there is none.")
        if len(self.latitudes_deg) * len(self.longitudes_deg) > MAX_LOCATIONS:
            raise InputError(f"the grid is over the limit of {MAX_LOCATIONS:,} locations.")
        return self


class _TableWithoutNone(TomlTable):
    """A table of this class leaves its keys that have no value out of a store."""

    @model_serializer(mode="wrap")
    def _without_none(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value is not None}


class Direction(_TableWithoutNone):
    """A row of a fixed sky gives the direction of one satellite."""

    satellite: Annotated[str, AfterValidator(satellite_id)]
    azimuth_deg: float
    elevation_deg: float
    signals: str | None = None
    elapsed_s: float | None = None


class Signals(_TableWithoutNone):
    """The table `[signals]` says which signals each satellite sends."""

    source: str = ALL
    satellites: Annotated[dict[str, str], AfterValidator(checked_signals)] = {}
    history: History | None = None
    """A resolved study keeps here all that the source says, so that it needs no file."""
    sent: dict[str, str] | None = None
    """A resolved study says here, for people to read, what each satellite is taken to send."""

    @model_validator(mode="before")
    @classmethod
    def _check(cls, given: Any) -> Any:
        if isinstance(given, str):
            raise InputError(
                "what a receiver tracks belongs in [models.NAME], and what satellites send in a "
                'table [signals], as in source = "blocks".'
            )
        return given

    @property
    def senders(self) -> Senders:
        return Senders(self.source, self.history or {}, self.satellites)


class Horizon(_TableWithoutNone):
    """A horizon is a street or a list of points, which are put in order of azimuth.

    The points of a `file` have taken its place before this table is checked.
    """

    file: str | None = None
    azimuths_deg: list[float] | None = None
    elevations_deg: list[float] | None = None
    width_m: float | None = None
    height_m: float | None = None
    direction_deg: float | None = None
    offset_m: float | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self.model_dump().keys()
        is_street = {"width_m", "height_m"} <= given <= set(STREET_KEYS)
        if not is_street and given != set(POINT_KEYS):
            raise InputError(
                "give one of a file, width_m with height_m for a street, or azimuths_deg with "
                "elevations_deg."
            )
        if len(self.azimuths_deg or ()) != len(self.elevations_deg or ()):
            raise InputError("azimuths_deg and elevations_deg must be equally many.")
        shape = self.shape
        if isinstance(shape, horizon.Street) or list(shape.points) == self.points:
            return self
        columns = map(list, zip(*shape.points, strict=True))
        return self.model_copy(update=dict(zip(POINT_KEYS, columns, strict=True)))

    @property
    def points(self) -> list[horizon.Point]:
        return list(zip(self.azimuths_deg or (), self.elevations_deg or (), strict=True))

    @property
    def shape(self) -> horizon.Horizon:
        if self.width_m is None:
            return horizon.skyline(self.points)
        return horizon.Street(**self.model_dump())


OPEN_SKY = Horizon(azimuths_deg=[0.0], elevations_deg=[0.0])


class Network(TomlTable):
    """The stations of a `file` have taken its place before this table is checked."""

    file: str | None = Field(None, exclude=True)
    stations: list[Location] = []
    correlation_length_km: float = network.USUAL_CORRELATION_LENGTH_KM

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.file or not self.stations:
            raise InputError("give either a file or stations.")
        _ = self.shape  # Building the network checks it.
        return self

    @property
    def shape(self) -> network.Network:
        return network.Network(self.stations, self.correlation_length_km)


class Route(TomlTable):
    """A route pairs each location with a time since the departure, which is one of the times.

    A `file` has been written out as those locations, their horizons and `elapsed_s` before this
    table is checked. From one point until the next, the receiver keeps the first's place and sky.
    """

    file: str | None = Field(None, exclude=True)
    elapsed_s: list[float] = []

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.file or len(self.elapsed_s) < 2:
            raise InputError("give a file of two points or more.")
        if self.elapsed_s[0] or np.diff(self.elapsed_s).min() <= 0:
            raise InputError("elapsed_s must rise from 0.")
        check_range("the route's seconds", self.elapsed_s[-1], 0, 1e7)
        return self

    def point_at(self, elapsed_s: float) -> int:
        """Return the last point that is passed so long after the departure."""
        return bisect.bisect(self.elapsed_s, elapsed_s + 1e-7) - 1

    def epoch_of(self, point: int, interval_s: float) -> int:
        """Return the first epoch, counted from 0 at the departure, that is not before a point."""
        return math.ceil((self.elapsed_s[point] - 1e-7) / interval_s)

    def check_interval(self, interval_s: float) -> None:
        """Refuse epochs so far apart that some point would have none of its own."""
        if interval_s > (step_s := np.diff(self.elapsed_s).min()) + 1e-7:
            raise InputError(
                f"interval_s is {interval_s:g}, so the filter would miss points of the route that "
                f"are {step_s:g} s apart. Give no more than that, or thin the route."
            )


def checked_axes(written: Any) -> dict[str, list[Value]]:
    """Check `[axes]`, and give each value the type that a model gives it.

    Values that are equal, such as 1 and 1.0, then have the same label.
    """
    if not isinstance(written, dict):
        raise InputError("axes must be a table, as in [axes] sigma_code_m = [0.2, 0.3].")
    axes = {}
    flat = dict(written)
    if isinstance(flat.get("actual"), dict):  # TOML reads a dotted key without quotes as a table.
        flat |= {AXIS_PREFIX + key: given for key, given in flat.pop("actual").items()}
    for key, given in flat.items():
        if key in OWN_KEYS:
            raise InputError(f'axes.{key}: it is a key of [actual]. Write "{AXIS_PREFIX}{key}".')
        if key not in _MODEL_KEY_TYPES and not key.startswith(AXIS_PREFIX):
            hint = suggestion(key, list(_MODEL_KEY_TYPES))
            raise InputError(f"axes.{key}: an axis is a key of a model, and this is none.{hint}")
        with naming(f"axes.{key}"):
            values = [
                _axis_value(key, each) for each in (given if isinstance(given, list) else [given])
            ]
            if not values or len(set(values)) < len(values):
                raise InputError("it must list one value or more, each once.")
        axes[key] = values
    return axes


def checked_actual(written: Any) -> dict[str, Value]:
    """Check `[actual]`, and give each value the type that a model gives it."""
    if not isinstance(written, dict):
        raise InputError("actual must be a table, as in [actual] noise_factor = 1.3.")
    actual = {}
    for key, given in sorted(written.items()):
        with naming(AXIS_PREFIX + key):
            actual[key] = _axis_value(AXIS_PREFIX + key, given)
    return actual


def of_models(by_axis: Mapping[str, Item]) -> dict[str, Item]:
    """Return the entries that belong to a model, and so leave out those of `[actual]`."""
    return {key: each for key, each in by_axis.items() if not key.startswith(AXIS_PREFIX)}


def variants(model: AnyModel, axes: Axes) -> list[AnyModel]:
    """Return the model at each combination of the values of those axes that are a model's."""
    axes = of_models(axes)
    return [variant_at(model, axes, place) for place in np.ndindex(*map(len, axes.values()))]


def variant_at(model: AnyModel, axes: Axes, place: Sequence[int]) -> AnyModel:
    """Return the model with the values at these indices along the axes."""
    values = of_models(_point(axes, place))
    return replace(model, **values) if values else model


def _point(axes: Axes, place: Sequence[int]) -> dict[str, Any]:
    return {key: axes[key][i] for key, i in zip(axes, place, strict=True)}


def combinations(axes: Axes) -> int:
    return math.prod(map(len, axes.values()))


def axis_labels(axes: Axes) -> dict[str, Array]:
    """Return the coordinate of each axis, with the units that its key ends in."""
    labels = {}
    for key, values in axes.items():
        suffix = next((suffix for suffix in _UNITS if key.endswith(suffix)), "")
        long_name = key.removesuffix(suffix).replace("_", " ").replace(".", " ")
        labels[key] = fixed(key, values, long_name, _UNITS.get(suffix, "1"))
    return labels


def _axis_value(key: str, given: Any) -> Value:
    """Return the value as a model holds it, or raise the error that a model would."""
    if given is None:
        raise InputError("an axis has numbers or text, and cannot leave the key unset.")
    given = math.inf if given == "Infinity" else given  # A store's JSON has the text.
    if key.startswith(AXIS_PREFIX):
        key = key.removeprefix(AXIS_PREFIX)
        check_key(key)
    if key in OWN_KEYS:
        return float(getattr(Actual(**{key: given}), key))
    value = getattr(replace(_PERMISSIVE_MODEL, **{key: given}), key)
    return (
        float(value)
        if float in _MODEL_KEY_TYPES[key]
        else int(value)
        if int in _MODEL_KEY_TYPES[key]
        else str(value)
    )


def check_may_join(rules: FaultRules, parts: int) -> None:
    """Refuse a fault of several parts if the analysis takes one fault at a time."""
    if parts > 1 and rules.why_not_joined:
        raise InputError(f"{rules.why_not_joined} Give each its own [faults.NAME], with no join.")


def _without_infinity(value: Any) -> Any:
    """Write infinity as text. JSON has no such number, and other readers of Zarr insist on that."""
    if isinstance(value, dict):
        return {key: _without_infinity(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_without_infinity, value))
    return "Infinity" if value == float("inf") else value


def _as_detectors(value: Any) -> tuple[str, ...]:
    """Add AF and AK, which cost nothing, as tables and figures compare the others with them."""
    return chosen_detectors(" ".join(["af", "ak", *map(str, as_list(value))]))


@dataclass(frozen=True)
class ModelEntry(Model):
    """A model of a study also names the faults that it is tried with."""

    __pydantic_config__ = ConfigDict(extra="forbid")  # A float delay's sigma is inf.

    faults: Annotated[tuple[str, ...], OneOrMore] = ()

    _as_json = field_serializer("*", when_used="json")(staticmethod(_without_infinity))

    @property
    def model(self) -> Model:
        return Model(**{field.name: getattr(self, field.name) for field in fields(Model)})


class FaultPart(TomlTable):
    """A part is one dimension of a fault."""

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
        _ = self.fault  # Building the fault checks it.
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
    """A fault has one part or several. A file may give a single part's keys in place of `join`."""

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
    """This class has all the keys of a study, and each analysis's own table under its name."""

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
    actual: Annotated[dict[str, Value], PlainValidator(checked_actual)] = {}
    """This holds the keys of `[actual]` that are no axes."""
    faults: dict[str, FaultEntry] = {}
    signals: Signals = Signals()
    horizon: Horizon | None = None
    horizons: dict[str, Horizon] = {}
    network: Network | None = None
    route: Route | None = None

    _as_json = field_serializer("axes", "actual", when_used="json")(staticmethod(_without_infinity))

    @model_serializer(mode="wrap")
    def _without_later_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A study that lacks these tables is stored as in the releases that did not know them."""
        later = ("actual", "network", "route")
        return {key: value for key, value in dump(self).items() if key not in later or value}

    @property
    def actual_keys(self) -> list[str]:
        """The study states these keys of the actual errors, in `[actual]` or as axes."""
        return list(self._actual_values([0] * len(self.axes)))

    def _actual_values(self, place: Sequence[int]) -> dict[str, Any]:
        return self.actual | {
            key.removeprefix(AXIS_PREFIX): value
            for key, value in _point(self.axes, place).items()
            if key.startswith(AXIS_PREFIX)
        }

    def errors_at(self, model: Model, place: Sequence[int]) -> tuple[Model, Actual]:
        """Return a model at these indices along the axes, and how the real errors differ there."""
        assumed = variant_at(model, self.axes, place)
        given = self._actual_values(place)
        return assumed, Actual.of(given, assumed) if given else Actual()

    def actual_errors(self, label: str) -> list[tuple[Model, Actual]]:
        """Return `errors_at` for every place on the axes, if the study states actual errors."""
        places = np.ndindex(*map(len, self.axes.values())) if self.actual_keys else ()
        model = self.models[label].model
        return [self.errors_at(model, place) for place in places]

    def variants(self, labels: Iterable[str] | None = None) -> list[ModelEntry]:
        """Return these models, or all of them, at each combination of the axes' values."""
        chosen = self.models if labels is None else labels
        return [each for label in chosen for each in variants(self.models[label], self.axes)]

    @property
    def names_code(self) -> bool:
        """This is true if the analysis is a user's own "module:function"."""
        return ":" in self.analysis

    @property
    def record(self) -> Analysis:
        return analysis_named(self.analysis)

    @property
    def settings(self) -> Settings:
        """These are the keys of the study that its analysis reads."""
        return self.record.settings_of(vars(self))

    def unused_keys(self) -> dict[str, str]:
        """Return each key at the top of the study that has no effect, with the reason."""
        every = {"analysis_folder"}.union(*(each.keys for each in built_in_analyses()))
        unread = dict.fromkeys(sorted(every - self.record.keys), f"on the analysis {self.analysis}")
        dimensions = {len(entry.join) for entry in self.faults.values()}
        unused = unread | self.settings.unused_keys(dimensions)
        used = self.record.keys_for_actual if self.actual_keys else ()
        return {key: why for key, why in unused.items() if key not in used}

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_analysis()
        if self.skies and (self.locations or self.orbits != Orbits() or self.times != Times()):
            raise InputError("a study with fixed [skies] takes no locations, times or orbits.")
        if not self.skies and not self.locations:
            raise InputError("the study needs [locations], or fixed [skies].")
        self._check_places()
        for name, entry in self.faults.items():
            with naming(f"faults.{name}"):
                self._check_fault(name, entry)
        count = len(self.models) * combinations(self.axes)
        check_range("models × the axes' values", count, 1, MAX_VARIANTS)
        settings = self.settings
        for label in self.models:
            with naming(f"model {label!r} on the axes"):
                models = self.variants([label])
            for model in models:
                self._check_faults(label, model)
            with naming(f"model {label!r}"):
                for model in models:
                    settings.check_model(model)
                    self._check_on_the_way(model)
                for assumed, actual in self.actual_errors(label):
                    settings.check_actual(actual)
                    self._check_on_the_way(actual.model(assumed))
        return self

    @property
    def followed_route(self) -> Route | None:
        """This is the route, if the analysis runs along it from the departure."""
        return self.route if self.route and self.record.follows_route else None

    def _check_places(self) -> None:
        if self.network and self.skies:
            raise InputError("a [network] needs places, which fixed [skies] lack.")
        if self.network and not self.record.takes_network:
            raise InputError(f"the analysis {self.analysis} cannot use a [network].")
        sites = self.locations.sites if self.locations else []
        if self.route and len(self.route.elapsed_s) != len(sites):
            raise InputError("a [route] has its own places, so the study takes no other locations.")

    def _check_on_the_way(self, model: Model) -> None:
        """Refuse a model that does not suit the network or the route."""
        if self.network:
            check_may_be_served(model)
        if self.followed_route and model.interval_s:
            self.followed_route.check_interval(model.interval_s)

    def _check_analysis(self) -> None:
        rules = self.record.faults
        check_settings(self.alpha, self.precision, self.method)
        check_power(self.alpha, self.power)
        for name in _OWN_TABLES:
            if getattr(self, name) and self.analysis != name:
                raise InputError(f'[{name}] needs analysis = "{name}".')
        if self.options and not self.names_code:
            raise InputError("[options] is for an analysis of your own.")
        if self.actual_keys:
            self.record.check_takes_actual()
        if self.faults and rules.refusal:
            raise InputError(rules.refusal)
        _ = self.settings  # Building the settings checks them.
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
