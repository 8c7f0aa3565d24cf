"""A sky: the satellites that a receiver sees, their directions, and what they send."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sweep.arrays import FloatArray
from sweep.errors import InputError, NotApplicableError, naming
from sweep.inputs.headings import DEGREES, Column
from sweep.inputs.notes import collecting, note
from sweep.inputs.tables import read_rows
from sweep.inputs.text import FilePath
from sweep.sky.horizon import Horizon, HorizonLike, hidden, horizon_of
from sweep.sky.satellites import satellite_id
from sweep.sky.senders import ALL, SignalsLike, senders_of
from sweep.sky.signals import sent_signals

_RADIANS = "no elevation is above 1.6°. Are the angles in radians? They are taken as degrees."
_COLUMNS = {
    "satellite": Column(("satellite", "sat", "sv", "prn"), fallbacks=("satelliteid", "svid", "id")),
    "azimuth_deg": Column(("azimuth", "az", "azi"), DEGREES),
    "elevation_deg": Column(("elevation", "el", "elev"), DEGREES),
    "signals": Column(("signals", "sentsignals", "signalssent"), required=False),
    "elapsed_s": Column(("elapseds",), required=False),
}
_REQUIRED = [name for name, column in _COLUMNS.items() if column.required]
_TIME_DECIMALS = 6


class SkyEndsError(NotApplicableError):
    """The sky is not known at a later epoch."""


class _Entry(NamedTuple):
    satellite: str
    azimuth_deg: float
    elevation_deg: float
    signals: str


@dataclass(frozen=True, eq=False)
class Sky:
    """Directions to satellites. Azimuth runs from north through east."""

    satellites: tuple[str, ...]
    azimuth_deg: FloatArray
    elevation_deg: FloatArray
    signals: tuple[str, ...] = ()
    """What each sends, such as "L1+L2". An empty text, or no entries at all, is everything."""
    later: Callable[[float], "Sky"] | None = None
    """From a number of seconds to the sky so much later, unless it is taken to stand still."""

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "Sky":
        """A checked sky from a table like that of `sky_at`."""
        if missing := [name for name in _REQUIRED if name not in frame]:
            raise InputError(f"the sky has no column {missing[0]}.")
        sky = cls.from_rows(frame.to_dict("records"))
        if not any(_RADIANS in each for each in frame.attrs.get("notes", ())):
            sky.note_radians("The sky")
        return sky

    @classmethod
    def from_rows(cls, rows: Iterable[Mapping[Any, Any]]) -> "Sky":
        epochs: dict[float, dict[str, _Entry]] = {}
        timed = False
        for row in rows:
            _add_row(epochs, row)
            timed |= "elapsed_s" in row
        return _sky_of(epochs, timed)

    def note_radians(self, place: object) -> None:
        if self.satellites and self.elevation_deg.max() < 1.6:
            note(f"{place}: {_RADIANS}")

    def to_frame(self) -> pd.DataFrame:
        """With the column `signals` only if some satellite has any."""
        columns = (self.satellites, self.azimuth_deg, self.elevation_deg)
        table = pd.DataFrame(dict(zip(_REQUIRED, columns, strict=True)))
        return table.assign(signals=self.signals) if any(self.signals) else table

    def take(self, indices: Iterable[int]) -> "Sky":
        """Some of the satellites, in the order given, at this moment alone."""
        chosen = list(indices)
        names = tuple(self.satellites[i] for i in chosen)
        signals = tuple(self.signals[i] for i in chosen) if self.signals else ()
        return Sky(names, self.azimuth_deg[chosen], self.elevation_deg[chosen], signals)

    def above(self, mask_deg: float) -> "Sky":
        return self.take(np.flatnonzero(self.elevation_deg >= mask_deg).tolist())

    def behind(self, horizon: Horizon) -> "Sky":
        seen = ~hidden(horizon, self.azimuth_deg, self.elevation_deg)
        return self.take(np.flatnonzero(seen).tolist())

    def sending(self, signal: str) -> Sequence[int]:
        """The places of the satellites that send it, if their system has it."""
        if not self.signals:
            return range(len(self.satellites))
        return [i for i, sent in enumerate(self.signals) if not sent or signal in sent.split("+")]

    def through(self, epochs: int, interval_s: float | None) -> list["Sky"]:
        """The sky of each epoch, or this one alone if it serves for all."""
        if self.later is None or interval_s is None:
            return [self]
        return [self, *map(self.later, elapsed_s(epochs, interval_s)[1:])]


def elapsed_s(epochs: int, interval_s: float) -> list[float]:
    """Of each epoch since the first, to the microsecond."""
    return [round(k * float(interval_s), _TIME_DECIMALS) for k in range(epochs)]


def skies_table(skies: Sequence[Sky], interval_s: float | None) -> pd.DataFrame:
    """The skies of some epochs in one table, with the column `elapsed_s` if there are several."""
    if len(skies) == 1 or interval_s is None:
        return skies[0].to_frame()
    times = elapsed_s(len(skies), interval_s)
    parts = [sky.to_frame().assign(elapsed_s=t) for sky, t in zip(skies, times, strict=True)]
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    return table[[name for name in _COLUMNS if name in table]].fillna({"signals": ""})


def read_sky(
    path: FilePath,
    *,
    encoding: str | None = None,
    signals: SignalsLike = ALL,
    horizon: HorizonLike | None = None,
) -> pd.DataFrame:
    """A sky from a CSV file with `satellite,azimuth_deg,elevation_deg[,signals][,elapsed_s]`.

    `signals` is what a satellite sends, such as L1+L2, or blank for all. With `elapsed_s` the file
    holds the skies of several epochs, from 0. Angles under a heading such as `azimuth_rad` are
    converted. Any warning is in `attrs["notes"]`.

    Parameters
    ----------
    encoding
        The file's code page, should it not be Unicode. By default Windows-1252, with a warning.
    signals
        As in `sky_at`, but for a metadata file, which needs a date. "blocks" fills the blanks of
        the file's own column, and a dictionary wins over it.
    horizon
        As in `sky_at`.
    """
    with collecting() as notes:
        table = _read_table(path, encoding)
        senders = senders_of(signals)
        senders.note_idle(set(table["satellite"]))
        angles = table[["azimuth_deg", "elevation_deg"]].to_numpy().T
        table = table[~hidden(horizon_of(horizon, encoding), *angles)].reset_index(drop=True)
        senders.note_assumptions(set(table["satellite"][table["signals"] == ""]), None)
        sent = senders.at(list(table["satellite"]), None, list(table["signals"]))
    table = table.assign(signals=sent) if any(sent) else table.drop(columns="signals")
    table.attrs["notes"] = notes
    return table


def _read_table(path: FilePath, encoding: str | None) -> pd.DataFrame:
    epochs: dict[float, dict[str, _Entry]] = {}
    rows = read_rows(path, _COLUMNS, encoding)
    timed = any(row.cells["elapsed_s"] for row in rows)
    for row in rows:
        names = ["azimuth_deg", "elevation_deg", *["elapsed_s"] * timed]
        numbers = {"elapsed_s": 0.0} | {name: row.number(name) for name in names}
        with naming(row.place):
            _add_row(epochs, {**row.cells, **numbers})
    if 0 not in epochs:
        raise InputError(f"{path}: elapsed_s starts at {min(epochs):g}, but counts from 0.")
    _sky_of(epochs, timed).note_radians(path)
    records = [(*entry, time) for time, entries in epochs.items() for entry in entries.values()]
    table = pd.DataFrame(records, columns=list(_COLUMNS))
    return table if timed else table.drop(columns="elapsed_s")


def _add_row(epochs: dict[float, dict[str, _Entry]], row: Mapping[Any, Any]) -> None:
    satellite = satellite_id(str(row["satellite"]))
    try:
        azimuth_deg, elevation_deg = float(row["azimuth_deg"]), float(row["elevation_deg"])
        time_s = round(float(row.get("elapsed_s", 0)), _TIME_DECIMALS)
    except (TypeError, ValueError):
        raise InputError(f"the direction or time of {satellite} is not a number.") from None
    if not 0 < elevation_deg <= 90:
        raise InputError(
            f"the elevation of {satellite}, {elevation_deg:g}°, is not above 0 and at most 90. "
            "Are azimuth and elevation swapped?"
        )
    if not -180 <= azimuth_deg <= 360:
        raise InputError(f"the azimuth of {satellite}, {azimuth_deg:g}°, is outside -180 to 360.")
    if not 0 <= time_s < math.inf:
        raise InputError(f"elapsed_s of {satellite} is {time_s:g}, but counts from 0.")
    if satellite in epochs.setdefault(time_s, {}):
        raise InputError(f"{satellite} is listed twice. Each epoch needs its own elapsed_s.")
    sent = row.get("signals")
    blank = sent is None or sent is pd.NA or sent != sent  # As pandas reads an empty cell.
    signals = "" if blank else sent_signals(satellite, str(sent))
    epochs[time_s][satellite] = _Entry(satellite, azimuth_deg, elevation_deg, signals)


def _sky_of(epochs: Mapping[float, Mapping[str, _Entry]], timed: bool) -> Sky:
    """A sky with times never stands still: where they end, it ends."""

    def at(time_s: float) -> Sky:
        if epochs and time_s not in epochs:
            raise SkyEndsError(
                f"the sky has no satellite at elapsed_s = {time_s:g}. It needs the epochs and the "
                "interval of the model, from 0."
            )
        entries = list(epochs.get(time_s, {}).values())
        signals = tuple(entry.signals for entry in entries)
        return Sky(
            tuple(entry.satellite for entry in entries),
            np.array([entry.azimuth_deg for entry in entries]),
            np.array([entry.elevation_deg for entry in entries]),
            signals if any(signals) else (),
        )

    return replace(at(0.0), later=at if timed else None)
