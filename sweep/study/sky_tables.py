"""The tables of a study that shape its skies. docs/skies.md describes them."""

from dataclasses import fields
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from sweep.errors import InputError
from sweep.inputs.toml import Table
from sweep.sky import horizon
from sweep.sky.satellites import satellite_id
from sweep.sky.senders import ALL, History, Senders, checked_signals

STREET_KEYS = tuple(field.name for field in fields(horizon.Street))
POINT_KEYS = ("azimuths_deg", "elevations_deg")


class _Sparse(Table):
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
    """A file's points take its place before this table is checked."""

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
        _ = self.shape
        return self

    @property
    def points(self) -> list[horizon.Point]:
        return list(zip(self.azimuths_deg or (), self.elevations_deg or (), strict=True))

    @property
    def shape(self) -> horizon.Horizon:
        if self.width_m is None:
            return horizon.skyline(self.points)
        return horizon.Street(**self.model_dump())


OPEN_SKY = Horizon(azimuths_deg=[0.0], elevations_deg=[0.0])
