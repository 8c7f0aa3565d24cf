"""A sky holds the satellites that a receiver sees, their directions, and what they send.

This module also converts between skies and the tables or files in which users hold them.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sweep.arrays import FloatArray
from sweep.errors import InputError, NotApplicableError, naming
from sweep.inputs.headings import DEGREES, Column
from sweep.inputs.notes import collecting, note_on
from sweep.inputs.tables import read_rows
from sweep.inputs.text import FilePath
from sweep.orbits.satellites import satellite_id
from sweep.sky.horizon import Horizon, HorizonLike, hidden, horizon_of
from sweep.sky.senders import SignalsLike, senders_of
from sweep.sky.signals import sent_signals
from sweep.table import PlainTable, Tabular, is_missing, records

INTERVALS_S = (1e-6, 3600)
"""The time between epochs must lie in this range."""
MOST_EPOCHS = 100_000
"""A sky may be followed over so many epochs, which is more than a day at 1 Hz."""

_RADIANS = "Are the angles in radians? They are taken as degrees."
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
    """A sky holds the directions to satellites. Azimuth runs from north through east."""

    satellites: tuple[str, ...]
    azimuth_deg: FloatArray
    elevation_deg: FloatArray
    signals: tuple[str, ...] = ()
    """Each satellite sends these, such as "L1+L2". An empty text or tuple means everything."""
    later: Callable[[float], "Sky"] | None = None
    """This gives the sky so many seconds later. It is None if the sky is taken to stand still."""

    @classmethod
    def from_frame(cls, frame: Tabular) -> "Sky":
        """Return the checked sky of a table like that of `sky_at`."""
        if missing := [name for name in _REQUIRED if name not in frame.columns]:
            raise InputError(f"the sky has no column {missing[0]}.")
        sky = cls.from_rows(records(frame))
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
            note_on(place, f"no elevation is above 1.6°. {_RADIANS}")
        elif len(self.satellites) > 3 and 0 < np.abs(self.azimuth_deg).max() < 6.3:
            note_on(place, f"no azimuth is above 6.3°. {_RADIANS}")

    def take(self, indices: Iterable[int]) -> "Sky":
        """Return the sky of these satellites, in the order given and with no later epochs."""
        chosen = list(indices)
        names = tuple([self.satellites[i] for i in chosen])
        signals = tuple([self.signals[i] for i in chosen]) if self.signals else ()
        places = np.array(chosen, dtype=np.intp)
        return Sky(names, self.azimuth_deg[places], self.elevation_deg[places], signals)

    def above(self, mask_deg: float) -> "Sky":
        return self.take((self.elevation_deg >= mask_deg).nonzero()[0].tolist())

    def behind(self, horizon: Horizon) -> "Sky":
        seen = ~hidden(horizon, self.azimuth_deg, self.elevation_deg)
        return self.take(np.flatnonzero(seen).tolist())

    def sending(self, signal: str) -> Sequence[int]:
        """Return the indices of the satellites that send the signal, if their system has it."""
        if not self.signals:
            return range(len(self.satellites))
        return [i for i, sent in enumerate(self.signals) if not sent or signal in sent.split("+")]

    def through(self, epochs: int, interval_s: float | None) -> list["Sky"]:
        """Return the sky of each epoch, or this one alone if it serves for all."""
        if self.later is None or interval_s is None:
            return [self]
        return [self, *map(self.later, elapsed_s(epochs, interval_s)[1:])]


def elapsed_s(epochs: int, interval_s: float) -> list[float]:
    """Return the time of each epoch since the first, to the microsecond."""
    return [round(k * float(interval_s), _TIME_DECIMALS) for k in range(epochs)]


def check_mask(mask_deg: float) -> None:
    if not 0 <= mask_deg < 90:
        raise InputError(f"the mask is {mask_deg:g}°, but must be from 0 to under 90.")


def skies_table(skies: Sequence[Sky], interval_s: float | None) -> PlainTable:
    """Return the skies of some epochs in one table, with `elapsed_s` if there are several."""
    if len(skies) == 1 or interval_s is None:
        return _table(skies[:1], None)
    return _table(skies, elapsed_s(len(skies), interval_s))


def table_in_file(
    path: FilePath, encoding: str | None, signals: SignalsLike, horizon: "HorizonLike | None"
) -> PlainTable:
    """Return the table of `read_sky`, without importing pandas."""
    with collecting() as notes:
        epochs, timed = _read_epochs(path, encoding)
        senders = senders_of(signals)
        senders.note_idle({name for entries in epochs.values() for name in entries})
        limit = horizon_of(horizon, encoding)
        skies = [_sky_with(entries.values()).behind(limit) for entries in epochs.values()]
        columns = _table(skies, list(epochs) if timed else None).columns
        names = columns["satellite"].tolist()
        said = columns["signals"].tolist() if "signals" in columns else [""] * len(names)
        unsaid = {name for name, own in zip(names, said, strict=True) if not own}
        senders.note_assumptions(unsaid, None)
        sent = senders.at(names, None, said)
    columns["signals"] = np.array(sent, dtype=str)
    kept = [name for name in _COLUMNS if name in columns and (name != "signals" or any(sent))]
    return PlainTable({name: columns[name] for name in kept}, {"notes": notes})


def _table(skies: Sequence[Sky], times_s: Sequence[float] | None) -> PlainTable:
    """Join skies into a table, which has the column `signals` only if some satellite has any."""
    columns = {
        "satellite": np.array([name for sky in skies for name in sky.satellites], dtype=str),
        "azimuth_deg": np.concatenate([sky.azimuth_deg for sky in skies]),
        "elevation_deg": np.concatenate([sky.elevation_deg for sky in skies]),
    }
    signals = [sent for sky in skies for sent in sky.signals or [""] * len(sky.satellites)]
    if any(signals):
        columns["signals"] = np.array(signals)
    if times_s is not None:
        columns["elapsed_s"] = np.repeat(times_s, [len(sky.satellites) for sky in skies])
    return PlainTable(columns)


def _read_epochs(
    path: FilePath, encoding: str | None
) -> tuple[dict[float, dict[str, _Entry]], bool]:
    """Return each epoch's entries by satellite, and whether the file gives times."""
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
    return epochs, timed


def _add_row(epochs: dict[float, dict[str, _Entry]], row: Mapping[Any, Any]) -> None:
    """Check a row of a sky's table, and add it to its epoch."""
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
    signals = "" if is_missing(sent) else sent_signals(satellite, str(sent))
    epochs[time_s][satellite] = _Entry(satellite, azimuth_deg, elevation_deg, signals)


def _sky_of(epochs: Mapping[float, Mapping[str, _Entry]], timed: bool) -> Sky:
    """Return the first epoch's sky. One that has times never stands still, and ends with them.

    A table has no row of an epoch with no satellite, so a time that it skips is an outage if it
    falls on the table's own step.
    """
    step = math.gcd(*(round(each * 10**_TIME_DECIMALS) for each in epochs))

    def at(time_s: float) -> Sky:
        is_outage = (
            time_s < max(epochs, default=0) and not round(time_s * 10**_TIME_DECIMALS) % step
        )
        if epochs and time_s not in epochs and not is_outage:
            raise SkyEndsError(
                f"the sky has no satellite at elapsed_s = {time_s:g}. It needs the epochs and the "
                "interval of the model, from 0."
            )
        return _sky_with(epochs.get(time_s, {}).values())

    return replace(at(0.0), later=at if timed else None)


def _sky_with(entries: Collection[_Entry]) -> Sky:
    signals = tuple(entry.signals for entry in entries)
    return Sky(
        tuple(entry.satellite for entry in entries),
        np.array([entry.azimuth_deg for entry in entries]),
        np.array([entry.elevation_deg for entry in entries]),
        signals if any(signals) else (),
    )
