"""The tables of a study that say what its skies are. See docs/studies.md and docs/skies.md."""

from dataclasses import fields
from datetime import date
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from sweep.errors import InputError
from sweep.inputs.text import check_encoding
from sweep.inputs.toml import OneOrMore, TomlTable
from sweep.orbits.kepler import Walker
from sweep.orbits.satellites import satellite_id
from sweep.orbits.time import gps_time
from sweep.sky import horizon
from sweep.sky.locations import Location
from sweep.sky.senders import ALL, History, Senders, checked_signals

MAX_LOCATIONS = 300_000
MAX_TIMES = 100_000

STREET_KEYS = tuple(field.name for field in fields(horizon.Street))
POINT_KEYS = ("azimuths_deg", "elevations_deg")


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


class _Sparse(TomlTable):
    """Keys with no value stay out of a store."""

    @model_serializer(mode="wrap")
    def _without_none(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value is not None}


class Direction(_Sparse):
    satellite: Annotated[str, AfterValidator(satellite_id)]
    azimuth_deg: float
    elevation_deg: float
    signals: str | None = None
    elapsed_s: float | None = None


class Signals(_Sparse):
    source: str = ALL
    satellites: Annotated[dict[str, str], AfterValidator(checked_signals)] = {}
    history: History | None = None
    """In a resolved study: all that the source says, so that no file is needed."""
    sent: dict[str, str] | None = None
    """In a resolved study, for its reader: what each of its satellites is taken to send."""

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


class Horizon(_Sparse):
    """A file's points take its place before this table is checked. They end up in order."""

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
