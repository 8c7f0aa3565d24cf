"""Orbits and clocks from broadcast ephemerides, and from almanacs, which are a subset of them.

The formulas are those of IS-GPS-200, which Galileo, QZSS and BeiDou share but for their constants
and BeiDou's geostationary satellites.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sweep.arrays import FloatArray, IntArray, TimeArray
from sweep.jit import kernel
from sweep.sky.frames import EARTH_ROTATION_RAD_S
from sweep.sky.time import GPS_EPOCH, format_time, from_gps_seconds, seconds_since

_GM_M3_S2 = {"G": 3.986005e14, "J": 3.986005e14, "E": 3.986004418e14, "C": 3.986004418e14}
_BEIDOU_ROTATION_RAD_S = 7.292115e-5
_GEOSTATIONARY_TILT_RAD = np.radians(-5)
_RELATIVITY_S_PER_ROOT_M = -4.442807633e-10

# An ephemeris is good to metres for the first, and to 0.01° in the sky for the second.
FIT_S, SKY_S = 2 * 3600 + 60, 8 * 3600


class Ephemeris(NamedTuple):
    """In radians. `toe` and `toc` are GPS seconds since 1980, `toe_in_week` the system's own."""

    toe: float
    toe_in_week: float
    root_axis: float
    eccentricity: float
    inclination: float
    node: float
    perigee: float
    mean_anomaly: float
    node_rate: float
    motion_offset: float = 0.0
    inclination_rate: float = 0.0
    cuc: float = 0.0
    cus: float = 0.0
    crc: float = 0.0
    crs: float = 0.0
    cic: float = 0.0
    cis: float = 0.0
    toc: float = 0.0
    clock_bias: float = 0.0
    clock_drift: float = 0.0
    clock_drift_rate: float = 0.0

    def check(self) -> None:
        if not (
            np.isfinite(self).all()
            and 2500 < self.root_axis < 9000
            and 0 <= self.eccentricity < 0.5
        ):
            raise ValueError("the elements are not those of an orbit around the Earth")


class BroadcastOrbits:
    """Healthy ephemerides by satellite. Each time gets the nearest, unless that is too old."""

    def __init__(
        self,
        records: Iterable[tuple[str, Ephemeris]],
        longest_age_s: float = SKY_S,
        notes: Iterable[str] = (),
    ) -> None:
        self.notes = list(notes)
        ordered = sorted(records)
        names = [name for name, _ in ordered]
        self.satellites = tuple(dict.fromkeys(names))
        self._bounds = np.append(np.searchsorted(names, self.satellites), len(names))
        self._table = np.array([(*record, *_constants(name)) for name, record in ordered])
        self._longest_age_s = longest_age_s

    @property
    def start(self) -> np.datetime64:
        """A day's file holds a few stray records of the day before, which do not count."""
        toes = self._table[:, 0]
        return from_gps_seconds(max(toes.min(), np.quantile(toes, 0.1) // 86400 * 86400))

    @property
    def span(self) -> str:
        first, last = self._table[:, 0].min() - FIT_S, self._table[:, 0].max() + FIT_S
        return f"{format_time(from_gps_seconds(first))} to {format_time(from_gps_seconds(last))}"

    def covers(self, seconds: float) -> bool:
        return bool(np.abs(self._table[:, 0] - seconds).min() <= FIT_S)

    def positions_m(self, times: TimeArray) -> FloatArray:
        everyone = np.arange(len(self.satellites))
        positions = np.full((len(times), len(everyone), 3), np.nan)
        for row, seconds in zip(positions, seconds_since(times, GPS_EPOCH), strict=True):
            if self.covers(seconds):
                row[:] = self.states(
                    everyone, seconds, np.zeros(len(everyone)), self._longest_age_s
                )[:, :3]
        return positions

    def states(
        self, satellites: IntArray, seconds: float, offsets_s: FloatArray, longest_age_s: float
    ) -> FloatArray:
        """(satellite, 4): position in metres and clock offset in seconds, or NaN with no ephemeris.

        Each is at `seconds` plus its offset, by the ephemeris for `seconds`. Offsets are apart
        because a count of seconds since 1980 is too coarse for millimetres.
        """
        return _states(
            self._table, self._bounds, satellites, float(seconds), offsets_s, float(longest_age_s)
        )


def _constants(satellite: str) -> tuple[float, float, float]:
    beidou = satellite[0] == "C"
    rotation = _BEIDOU_ROTATION_RAD_S if beidou else EARTH_ROTATION_RAD_S
    return _GM_M3_S2[satellite[0]], rotation, beidou and not 5 < int(satellite[1:]) < 59


@kernel
def _states(
    table: FloatArray,
    bounds: IntArray,
    satellites: IntArray,
    seconds: float,
    offsets: FloatArray,
    longest_age: float,
) -> FloatArray:
    states = np.full((len(satellites), 4), np.nan)
    for i in range(len(satellites)):
        own = table[bounds[satellites[i]] : bounds[satellites[i] + 1]]
        nearest = own[np.argmin(np.abs(own[:, 0] - seconds))]
        if abs(nearest[0] - seconds) <= longest_age:
            _evaluate(nearest, seconds, offsets[i], states[i])
    return states


@kernel
def _evaluate(record: FloatArray, seconds: float, offset: float, state: FloatArray) -> None:
    toe, toe_in_week, root_axis, e, inclination, node, perigee, anomaly, node_rate = record[:9]
    motion_offset, inclination_rate, cuc, cus, crc, crs, cic, cis = record[9:17]
    toc, bias, drift, drift_rate, gm, rotation, geostationary = record[17:]
    t = seconds - toe + offset
    eccentric = mean = anomaly + (np.sqrt(gm) / root_axis**3 + motion_offset) * t
    for _ in range(8):
        eccentric -= (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
    u = perigee + np.arctan2(np.sqrt(1 - e * e) * np.sin(eccentric), np.cos(eccentric) - e)
    cos, sin = np.cos(2 * u), np.sin(2 * u)
    radius = root_axis**2 * (1 - e * np.cos(eccentric)) + crc * cos + crs * sin
    u += cuc * cos + cus * sin
    x, y = radius * np.cos(u), radius * np.sin(u)
    y, z = _turn(y, 0.0, inclination + inclination_rate * t + cic * cos + cis * sin)
    x, y = _turn(x, y, node + node_rate * t - rotation * toe_in_week)
    if geostationary:
        y, z = _turn(y, z, -_GEOSTATIONARY_TILT_RAD)
    state[0], state[1] = _turn(x, y, -rotation * t)
    state[2] = z
    t = seconds - toc + offset
    state[3] = (
        bias
        + t * (drift + t * drift_rate)
        + _RELATIVITY_S_PER_ROOT_M * e * root_axis * np.sin(eccentric)
    )


@kernel
def _turn(x: float, y: float, angle: float) -> tuple[float, float]:
    return x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle)
