"""GPS time is held as `datetime64[ns]` values with no time zone."""

from datetime import date, datetime

import numpy as np

from sweep.arrays import FloatArray, TimeArray
from sweep.errors import InputError

TimeLike = str | date | np.datetime64

GPS_EPOCH = np.datetime64("1980-01-06", "ns")
WEEK_S = 604_800

_FIRST_DAY = datetime(1980, 1, 6)
_LAST_YEAR = 2200

# At the start of these months UTC fell one more second behind GPS time (IERS Bulletin C).
_LEAP_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 "
    "1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAP_TIMES = np.array(_LEAP_MONTHS.split(), dtype="datetime64[ns]")
_SECONDS_BEHIND_GPS = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": 14, "BDS": 14, "TAI": -19}


def gps_time(time: TimeLike) -> np.datetime64:
    """Return the GPS time that is given as ISO 8601 text, a `datetime` or a `datetime64`."""
    text = str(time.astype("datetime64[us]") if isinstance(time, np.datetime64) else time)
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{text!r} is not a time. Write it as 2023-02-19T04:00.") from None
    if moment.tzinfo is not None:
        raise InputError(f"{text} has a time zone. Times are GPS time: leave the zone out.")
    if moment < _FIRST_DAY or moment.year > _LAST_YEAR:
        raise InputError(f"{text} is outside 1980-01-06, when GPS time began, to {_LAST_YEAR}.")
    return np.datetime64(moment, "ns")


def to_gps_time(times: TimeArray, system: str) -> TimeArray:
    """Convert times to GPS time. The system is named as in SP3 and RINEX, whose GLO is UTC."""
    if system in _SECONDS_BEHIND_GPS:
        return times + np.timedelta64(_SECONDS_BEHIND_GPS[system], "s")
    if system not in ("UTC", "GLO"):
        raise InputError(f"the time system {system!r} is unknown.")
    leaps = np.searchsorted(_LEAP_TIMES, times, side="right")
    return np.asarray(times + leaps.astype("timedelta64[s]"))


def seconds_since(times: TimeArray, origin: np.datetime64) -> FloatArray:
    return np.asarray((times - origin) / np.timedelta64(1, "s"), dtype=np.float64)


def calendar_seconds(text: str) -> float:
    """Return the seconds since 1980-01-06 of a date and time as SP3 and RINEX write them."""
    return sum(split_calendar_seconds(text))


def split_calendar_seconds(text: str) -> tuple[int, float]:
    """Return the whole seconds and the fraction apart, which keeps all digits of the fraction."""
    try:
        *whole, seconds = text.split()[:6]
        year, month, day, hour, minute = map(int, whole)
        year += 0 if year > 99 else 1900 if year >= 80 else 2000
        days = (datetime(year, month, day) - _FIRST_DAY).days
        second, fraction = divmod(float(seconds), 1)
        if not (
            days >= 0
            and year <= _LAST_YEAR
            and 0 <= hour <= 24
            and 0 <= minute <= 60
            and 0 <= second <= 61
        ):
            raise ValueError
    except (ValueError, OverflowError):
        raise ValueError(f"{text.strip()!r} is not a date and time") from None
    return 86400 * days + 3600 * hour + 60 * minute + int(second), fraction


def from_gps_seconds(seconds: float) -> np.datetime64:
    """Return the time to the microsecond, which is all that a float count since 1980 holds."""
    return GPS_EPOCH + np.timedelta64(round(seconds * 1e6), "us")


def format_time(time: np.datetime64) -> str:
    return str(np.datetime_as_string(time, unit="s"))
