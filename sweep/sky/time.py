"""GPS time, held as naive `datetime64[ns]` values."""

from datetime import date, datetime

import numpy as np

from sweep.arrays import FloatArray, TimeArray
from sweep.errors import InputError

TimeLike = str | date | np.datetime64

_GPS_EPOCH = datetime(1980, 1, 6)
_LAST_YEAR = 2200

# The months at whose start UTC fell one more second behind GPS time (IERS Bulletin C).
_LEAP_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 "
    "1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAP_TIMES = np.array(_LEAP_MONTHS.split(), dtype="datetime64[ns]")
_SECONDS_BEHIND_GPS = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": 14, "TAI": -19}


def gps_time(time: TimeLike) -> np.datetime64:
    """A GPS time from ISO 8601 text, a `datetime` or a `datetime64`."""
    text = str(time.astype("datetime64[us]") if isinstance(time, np.datetime64) else time)
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{text!r} is not a time. Write it as 2023-02-19T04:00.") from None
    if moment.tzinfo is not None:
        raise InputError(f"{text} has a time zone. Times are GPS time: leave the zone out.")
    if moment < _GPS_EPOCH or moment.year > _LAST_YEAR:
        raise InputError(f"{text} is outside 1980-01-06, when GPS time began, to {_LAST_YEAR}.")
    return np.datetime64(moment, "ns")


def to_gps_time(times: TimeArray, system: str) -> TimeArray:
    """GPS times from times in a system named as SP3 and RINEX name it."""
    if system in _SECONDS_BEHIND_GPS:
        return times + np.timedelta64(_SECONDS_BEHIND_GPS[system], "s")
    if system not in ("UTC", "GLO"):
        raise InputError(f"the time system {system!r} is unknown.")
    utc = times - np.timedelta64(3 if system == "GLO" else 0, "h")
    leaps = np.searchsorted(_LEAP_TIMES, utc, side="right")
    return np.asarray(utc + leaps.astype("timedelta64[s]"))


def seconds_since(times: TimeArray, origin: np.datetime64) -> FloatArray:
    return np.asarray((times - origin) / np.timedelta64(1, "s"), dtype=np.float64)


def format_time(time: np.datetime64) -> str:
    return str(np.datetime_as_string(time, unit="s"))
