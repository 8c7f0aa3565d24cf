"""Orbits and clocks from broadcast ephemerides, and from almanacs, which are a subset of them.

The formulas are those of IS-GPS-200, which Galileo, QZSS and BeiDou share but for their constants
and BeiDou's geostationary satellites.
"""

import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from sweep.arrays import BoolArray, FloatArray, IntArray, TimeArray
from sweep.numerics.jit import kernel
from sweep.orbits.frames import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S
from sweep.orbits.time import GPS_EPOCH, format_time, from_gps_seconds, seconds_since

_GM_M3_S2 = {"G": 3.986005e14, "J": 3.986005e14, "E": EARTH_GM_M3_S2, "C": EARTH_GM_M3_S2}
_BEIDOU_ROTATION_RAD_S = 7.292115e-5
_GEOSTATIONARY_TILT_RAD = np.radians(-5)
_RELATIVITY_S_PER_ROOT_M = -4.442807633e-10

# An ephemeris is good to metres for the first, to 0.01° in the sky for the second, and tells
# whether a satellite is in view for the third.
FIT_S = 2 * 3600 + 60
SKY_S = 8 * 3600
_ROUGH_S = 7 * 86400

# About twice what the navigation messages can hold. Simulated low orbits need more.
_LOW_ORBIT_ROOT_M = 4500
_LARGEST = {
    "inclination": math.pi,
    "node_rate": 6e-6,
    "motion_offset": 2.5e-8,
    "inclination_rate": 6e-9,
    "crc": 4096,
    "crs": 4096,
    "clock_bias": 0.125,
    "clock_drift": 3e-8,
    **dict.fromkeys(("cuc", "cus", "cic", "cis"), 1.25e-4),
}
_limited = operator.attrgetter(*_LARGEST)
# QZSS always marks one of L1 C/A and L1 C/B as off, as it sends only one of them.
_HARMLESS_HEALTH_BITS = {"J": 0b010001}


def health_faults(satellite: str, health: float) -> int:
    """The bits of a health code, in an ephemeris or an almanac, that make a satellite unusable."""
    return int(health) & ~_HARMLESS_HEALTH_BITS.get(satellite[0], 0)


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
    healthy: bool = True

    @classmethod
    def unhealthy_at(cls, toe: float) -> "Ephemeris":
        """A record that has no orbit, and only says that its satellite is not to be used."""
        return cls(toe, 0, 0, 0, 0, 0, 0, 0, 0, healthy=False)

    @property
    def is_plausible(self) -> bool:
        if not (2500 < self.root_axis < 9000 and 0 <= self.eccentricity < 0.5):
            return False
        return self.root_axis < _LOW_ORBIT_ROOT_M or all(
            map(operator.le, map(abs, _limited(self)), _LARGEST.values())
        )


_HEALTHY = Ephemeris._fields.index("healthy")


class BroadcastOrbits:
    """Ephemerides by satellite. Each time gets the nearest, unless that is too old or unhealthy.

    Attributes
    ----------
    satellites
        Those that are healthy at some time.
    numbers
        The place of each among them.
    notes
        What was skipped or assumed in the files.
    """

    def __init__(
        self,
        records: Iterable[tuple[str, Ephemeris]],
        longest_age_s: float = FIT_S,
        notes: Iterable[str] = (),
    ) -> None:
        self.notes = list(notes)
        # Of records for one time an unhealthy one comes first, and so is the one that is chosen.
        ordered = sorted(records, key=lambda each: (each[0], each[1].toe, each[1].healthy, each[1]))
        usable = {name for name, record in ordered if record.healthy}
        self.satellites = tuple(sorted(usable))
        self.numbers = {name: i for i, name in enumerate(self.satellites)}
        kept = [(name, record) for name, record in ordered if name in usable]
        names = [name for name, _ in kept]
        self._bounds = np.append(np.searchsorted(names, self.satellites), len(names))
        self._table = _table(kept)
        self._toes = np.array([record.toe for _, record in kept if record.healthy])
        self._longest_age_s = longest_age_s
        self._health: dict[str, dict[float, bool]] = {}
        for name, record in ordered:
            self._health.setdefault(name, {}).setdefault(record.toe, record.healthy)

    @property
    def start(self) -> np.datetime64:
        """A day's file holds a few stray records of the day before, which do not count."""
        day = np.quantile(self._toes, 0.1) // 86400 * 86400
        return from_gps_seconds(max(self._toes.min(), day))

    @property
    def span(self) -> str:
        ends = (self._toes.min() - self._longest_age_s, self._toes.max() + self._longest_age_s)
        return " to ".join(format_time(from_gps_seconds(end)) for end in ends)

    def positions_m(self, times: TimeArray) -> FloatArray:
        return self._positions_m(np.arange(len(self.satellites)), times, self._longest_age_s)

    def rough_positions_m(self, satellite: str, times: TimeArray) -> FloatArray:
        """(time, 3), also from ephemerides that are too old for a sky."""
        own = np.array([self.numbers[satellite]])
        return self._positions_m(own, times, _ROUGH_S)[:, 0]

    def unhealthy(self, times: TimeArray) -> dict[str, BoolArray]:
        """For each satellite that is ever unhealthy, whether its record for each time says so."""
        seconds = seconds_since(times, GPS_EPOCH)
        found = {}
        for name, health in self._health.items():
            if not all(health.values()):
                toes = np.array(list(health))
                nearest = np.searchsorted((toes[:-1] + toes[1:]) / 2, seconds)
                current = np.abs(toes[nearest] - seconds) <= self._longest_age_s
                found[name] = current & ~np.array(list(health.values()))[nearest]
        return found

    def _positions_m(self, satellites: IntArray, times: TimeArray, age_s: float) -> FloatArray:
        positions = np.empty((len(times), len(satellites), 3))
        for row, seconds in zip(positions, seconds_since(times, GPS_EPOCH), strict=True):
            row[:] = self.states(satellites, seconds, np.zeros(len(satellites)), age_s)[:, :3]
        return positions

    def states(
        self, satellites: IntArray, seconds: float, offsets_s: FloatArray, longest_age_s: float
    ) -> FloatArray:
        """(satellite, 4): position in metres and clock offset in seconds, or NaN with no ephemeris.

        Each is at `seconds` plus its offset, by the ephemeris for `seconds`. Offsets are apart
        because a count of seconds since 1980 is too coarse for millimetres.
        """
        return _states(
            self._table,
            self._bounds,
            satellites,
            float(seconds),
            offsets_s,
            float(longest_age_s),
            False,
        )

    def states_at_sending(
        self, satellites: IntArray, seconds: float, offsets_s: FloatArray
    ) -> FloatArray:
        """As `states`, for offsets that are read off the satellites' own clocks."""
        return _states(
            self._table, self._bounds, satellites, float(seconds), offsets_s, float(FIT_S), True
        )


class SingleOrbits:
    """Each record as an orbit of its own, healthy or not."""

    def __init__(self, records: Sequence[tuple[str, Ephemeris]]) -> None:
        self._table = _table(records)
        self._table[:, _HEALTHY] = True
        self._bounds = np.arange(len(records) + 1)
        self.toes = self._table[:, 0]

    def positions_m(self, records: IntArray, seconds: FloatArray) -> FloatArray:
        """(record, 3), each at a time of its own."""
        return _states(self._table, self._bounds, records, 0.0, seconds, math.inf, False)[:, :3]


def _table(records: Sequence[tuple[str, Ephemeris]]) -> FloatArray:
    rows = itertools.chain.from_iterable(record + _constants(name) for name, record in records)
    return np.fromiter(rows, float).reshape(-1, len(Ephemeris._fields) + 3)


@cache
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
    by_own_clock: bool,
) -> FloatArray:
    states = np.full((len(satellites), 4), np.nan)
    for i in range(len(satellites)):
        best = bounds[satellites[i]]
        for k in range(best + 1, bounds[satellites[i] + 1]):
            if abs(table[k, 0] - seconds) < abs(table[best, 0] - seconds):
                best = k
        nearest = table[best]
        if nearest[_HEALTHY] and abs(nearest[0] - seconds) <= longest_age:
            eccentric, clock = _anomaly_and_clock(nearest, seconds, offsets[i])
            offset = offsets[i]
            if by_own_clock:
                offset -= clock
                eccentric, _ = _anomaly_and_clock(nearest, seconds, offset)
            _place(nearest, seconds - nearest[0] + offset, eccentric, states[i])
            states[i, 3] = clock
    return states


@kernel
def _anomaly_and_clock(record: FloatArray, seconds: float, offset: float) -> tuple[float, float]:
    toe, _, root_axis, e, _, _, _, anomaly, _, motion_offset = record[:10]
    toc, bias, drift, drift_rate, _, gm = record[17:23]
    t = seconds - toe + offset
    eccentric = mean = anomaly + (np.sqrt(gm) / root_axis**3 + motion_offset) * t
    for _ in range(8):
        before = eccentric
        eccentric -= (eccentric - e * np.sin(eccentric) - mean) / (1 - e * np.cos(eccentric))
        if eccentric == before:
            break
    t = seconds - toc + offset
    relativity = _RELATIVITY_S_PER_ROOT_M * e * root_axis * np.sin(eccentric)
    return eccentric, bias + t * (drift + t * drift_rate) + relativity


@kernel
def _place(record: FloatArray, t: float, eccentric: float, state: FloatArray) -> None:
    _, toe_in_week, root_axis, e, inclination, node, perigee, _, node_rate = record[:9]
    inclination_rate, cuc, cus, crc, crs, cic, cis = record[10:17]
    rotation, geostationary = record[23:]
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


@kernel
def _turn(x: float, y: float, angle: float) -> tuple[float, float]:
    return x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle)
