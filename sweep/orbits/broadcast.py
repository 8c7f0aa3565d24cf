"""Orbits and clocks are computed from broadcast ephemerides, and from almanacs as their subset.

The formulas are those of IS-GPS-200, which Galileo, QZSS and BeiDou share but for their constants
and BeiDou's geostationary satellites.

`screened` finds the ephemerides that can be read but cannot be true. Merged files now and then hold
one satellite's ephemeris under another's number, and a wrong digit leaves a record well-formed.
Both show when several records are asked for a position at the same time.
"""

import itertools
import math
import operator
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from sweep.arrays import BoolArray, FloatArray, IntArray, TimeArray
from sweep.errors import InputError
from sweep.inputs.text import FilePath, SkippedRecords
from sweep.numerics.jit import kernel
from sweep.orbits.frames import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S
from sweep.orbits.time import GPS_EPOCH, format_time, from_gps_seconds, seconds_since

_GM_M3_S2 = {"G": 3.986005e14, "J": 3.986005e14, "E": EARTH_GM_M3_S2, "C": EARTH_GM_M3_S2}
_BEIDOU_ROTATION_RAD_S = 7.292115e-5
_GEOSTATIONARY_TILT_RAD = np.radians(-5)
_RELATIVITY_S_PER_ROOT_M = -4.442807633e-10

# An ephemeris is good to metres up to the age FIT_S, and to 0.01° in the sky up to SKY_S. Up to
# _ROUGH_S it still tells whether a satellite is in view.
FIT_S = 2 * 3600 + 60
SKY_S = 8 * 3600
_ROUGH_S = 7 * 86400

# These limits are about twice what the navigation messages can hold. Simulated low orbits need
# more, and are exempt.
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
_limited_fields = operator.attrgetter(*_LARGEST)
# QZSS always marks one of L1 C/A and L1 C/B as off, as it sends only one of them.
_HARMLESS_HEALTH_BITS = {"J": 0b010001}


_NEIGHBOURS_EACH_SIDE = 4
_FARTHEST_NEIGHBOUR_S = 86400
_ANOTHER_ORBIT_M = 1e6
# Sound records h hours apart meet within (1 + h²) times a few metres, or 20 m in Galileo's
# eccentric orbits.
_SAME_ORBIT_M = 100.0
_SAME_PLACE_M = 500.0
_SLOT_S = 7200


def health_faults(satellite: str, health: float) -> int:
    """Return the bits of an ephemeris's or almanac's health code that make a satellite unusable."""
    return int(health) & ~_HARMLESS_HEALTH_BITS.get(satellite[0], 0)


class Ephemeris(NamedTuple):
    """An ephemeris holds the broadcast parameters of one satellite, with angles in radians.

    `toe` and `toc` are GPS seconds since 1980. `toe_in_week` counts in the system's own week.
    """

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
        """Return a record that has no orbit, and only says that its satellite is unusable."""
        return cls(toe, 0, 0, 0, 0, 0, 0, 0, 0, healthy=False)

    @property
    def is_plausible(self) -> bool:
        if not (2500 < self.root_axis < 9000 and 0 <= self.eccentricity < 0.5):
            return False
        return self.root_axis < _LOW_ORBIT_ROOT_M or all(
            map(operator.le, map(abs, _limited_fields(self)), _LARGEST.values())
        )


_HEALTHY = Ephemeris._fields.index("healthy")


class BroadcastOrbits:
    """Each time gets a satellite's nearest ephemeris, unless that is too old or unhealthy.

    Attributes
    ----------
    satellites
        These satellites are healthy at some time.
    numbers
        This gives each satellite's index in `satellites`.
    notes
        They say what was skipped or assumed in the files.
    """

    def __init__(
        self,
        records: Iterable[tuple[str, Ephemeris]],
        longest_age_s: float = FIT_S,
        notes: Iterable[str] = (),
    ) -> None:
        self.notes = list(notes)
        # Among records of the same time, an unhealthy one sorts first and is therefore chosen.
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
        """Return when the orbits start, ignoring the few stray records of the day before."""
        day = np.quantile(self._toes, 0.1) // 86400 * 86400
        return from_gps_seconds(max(self._toes.min(), day))

    @property
    def span(self) -> str:
        ends = (self._toes.min() - self._longest_age_s, self._toes.max() + self._longest_age_s)
        return " to ".join(format_time(from_gps_seconds(end)) for end in ends)

    def positions_m(self, times: TimeArray) -> FloatArray:
        return self._positions_m(np.arange(len(self.satellites)), times, self._longest_age_s)

    def rough_positions_m(self, satellite: str, times: TimeArray) -> FloatArray:
        """Return positions (time, 3), even from ephemerides that are too old for a sky."""
        own = np.array([self.numbers[satellite]])
        return self._positions_m(own, times, _ROUGH_S)[:, 0]

    def unhealthy(self, times: TimeArray) -> dict[str, BoolArray]:
        """Return, for each satellite that is ever unhealthy, at which of the times it is so."""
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
        """Return positions in metres and clock offsets in seconds (satellite, 4), or NaN.

        Each is at `seconds` plus its offset, by the ephemeris for `seconds`. The offsets are kept
        apart because a count of seconds since 1980 is too coarse for millimetres.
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
        """Return the same as `states`, for offsets that are read off the satellites' own clocks."""
        return _states(
            self._table, self._bounds, satellites, float(seconds), offsets_s, float(FIT_S), True
        )


class SingleOrbits:
    """Each record is treated as an orbit of its own, whether it is healthy or not."""

    def __init__(self, records: Sequence[tuple[str, Ephemeris]]) -> None:
        self._table = _table(records)
        self._table[:, _HEALTHY] = True
        self._bounds = np.arange(len(records) + 1)
        self.toes = self._table[:, 0]

    def positions_m(self, records: IntArray, seconds: FloatArray) -> FloatArray:
        """Return positions (record, 3), each at a time of its own."""
        return _states(self._table, self._bounds, records, 0.0, seconds, math.inf, False)[:, :3]


def _table(records: Sequence[tuple[str, Ephemeris]]) -> FloatArray:
    """Return a row for each record: the fields of its ephemeris, and then its `_constants`."""
    rows = itertools.chain.from_iterable(record + _constants(name) for name, record in records)
    return np.fromiter(rows, float).reshape(-1, len(Ephemeris._fields) + 3)


@cache
def _constants(satellite: str) -> tuple[float, float, float]:
    """Return the system's GM and Earth rotation rate, and 1 if it is a BeiDou GEO satellite."""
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
    """Evaluate each satellite's nearest ephemeris. Satellite s has the rows from `bounds[s]` on."""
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
            _set_position(nearest, seconds - nearest[0] + offset, eccentric, states[i])
            states[i, 3] = clock
    return states


@kernel
def _anomaly_and_clock(record: FloatArray, seconds: float, offset: float) -> tuple[float, float]:
    """Return the eccentric anomaly, by Newton's method, and the clock offset with relativity."""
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
def _set_position(record: FloatArray, t: float, eccentric: float, state: FloatArray) -> None:
    """Write the Earth-fixed position at `t` seconds after toe into `state`."""
    _, toe_in_week, root_axis, e, inclination, node, perigee, _, node_rate = record[:9]
    inclination_rate, cuc, cus, crc, crs, cic, cis = record[10:17]
    rotation, geostationary = record[23:]
    u = perigee + np.arctan2(np.sqrt(1 - e * e) * np.sin(eccentric), np.cos(eccentric) - e)
    cos, sin = np.cos(2 * u), np.sin(2 * u)
    radius = root_axis**2 * (1 - e * np.cos(eccentric)) + crc * cos + crs * sin
    u += cuc * cos + cus * sin
    x, y = radius * np.cos(u), radius * np.sin(u)
    y, z = _rotate(y, 0.0, inclination + inclination_rate * t + cic * cos + cis * sin)
    x, y = _rotate(x, y, node + node_rate * t - rotation * toe_in_week)
    if geostationary:
        y, z = _rotate(y, z, -_GEOSTATIONARY_TILT_RAD)
    state[0], state[1] = _rotate(x, y, -rotation * t)
    state[2] = z


@kernel
def _rotate(x: float, y: float, angle: float) -> tuple[float, float]:
    return x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle)


class Record(NamedTuple):
    """A record is an ephemeris with its satellite, file and line."""

    satellite: str
    ephemeris: Ephemeris
    path: FilePath
    line: int


def screened(records: list[Record]) -> list[tuple[str, Ephemeris]]:
    """Return each record that can be true once, and warn of the others."""
    distinct = list({record[:2]: record for record in records}.values())
    plausible = [each for each in distinct if each.ephemeris.is_plausible]
    rejected = _rejected(plausible) if plausible else {}

    skipped = {path: SkippedRecords(path) for path in dict.fromkeys(each.path for each in records)}
    kept = []
    for record in distinct:
        if record not in rejected:
            kept.append(record[:2])
        elif record.ephemeris.healthy:
            skipped[record.path].add(record.line, rejected[record])
    for each in skipped.values():
        each.notes(len(records))
    if not any(ephemeris.healthy for _, ephemeris in kept):
        raise InputError(f"{', '.join(map(str, skipped))}: no record is both sound and healthy.")
    return kept


class _Comparison:
    """This compares the orbits of records. `own` lists their indices by satellite, then by time."""

    def __init__(self, records: list[Record]) -> None:
        self.orbits = SingleOrbits([record[:2] for record in records])
        self.names = np.array([record.satellite for record in records])

    def outvoted(self, own: IntArray) -> BoolArray:
        """Mark the records that at least half of the votes put in another orbit altogether."""
        return self.dissent(own) >= 0.5

    def dissent(self, own: IntArray) -> FloatArray:
        """Return the share of votes against each record. It and its neighbours each have one."""
        voters = np.ones(len(own))
        against = np.zeros(len(own))
        for step in range(1, _NEIGHBOURS_EACH_SIDE + 1):
            misses_m, apart_s = self._misses(own, step)
            near = apart_s <= _FARTHEST_NEIGHBOUR_S
            for side in (slice(step, None), slice(None, -step)):
                voters[side] += near
                against[side] += near & (misses_m > _ANOTHER_ORBIT_M)
        return against / voters

    def out_of_line(self, own: IntArray) -> BoolArray:
        """Mark the records that miss both their nearest neighbours, while those two agree.

        The records on either side of a manoeuvre pass, as each has a neighbour that agrees with it.
        """
        agree = {}
        for step in (1, 2):
            misses_m, apart_s = self._misses(own, step)
            agree[step] = misses_m <= _SAME_ORBIT_M * (1 + (apart_s / 3600) ** 2)
        # In each three in a row, find which two agree and whether they are a satellite's first or
        # last three.
        early, late, outer = agree[1][:-1], agree[1][1:], agree[2]
        names = self.names[own]
        ends = np.concatenate([[True], names[1:] != names[:-1], [True]])
        alike = names[:-2] == names[2:]
        found = np.zeros(len(own), dtype=bool)
        found[:-2] |= alike & ends[:-3] & late & ~(early | outer)
        found[1:-1] |= outer & ~(early | late)
        found[2:] |= alike & ends[3:] & early & ~(late | outer)
        return found

    def in_one_place(self) -> Iterator[tuple[int, int]]:
        """Yield the pairs of records that put two satellites in one place at an even hour."""
        slots = defaultdict(list)
        for record, nearest in enumerate(np.rint(self.orbits.toes / _SLOT_S).tolist()):
            for slot in (nearest - 1, nearest, nearest + 1):
                slots[slot].append(record)
        for slot, records in slots.items():
            present = np.array(records)
            positions = self.orbits.positions_m(present, np.full(len(present), slot * _SLOT_S))
            order = np.argsort(positions[:, 0])
            present, positions = present[order], positions[order]
            names = self.names[present]
            for step in range(1, len(order)):
                near = positions[step:, 0] - positions[:-step, 0] <= _SAME_PLACE_M
                if not near.any():
                    break
                for i in (near & (names[step:] != names[:-step])).nonzero()[0]:
                    if np.linalg.norm(positions[i + step] - positions[i]) < _SAME_PLACE_M:
                        yield present[i], present[i + step]

    def _misses(self, own: IntArray, step: int) -> tuple[FloatArray, FloatArray]:
        """Return how far each record is from the one `step` later, in metres and in seconds.

        The distance is taken halfway between them. Both are NaN if the later one is another
        satellite's.
        """
        early, late = own[:-step], own[step:]
        toes = self.orbits.toes
        alike = self.names[early] == self.names[late]
        early, late = early[alike], late[alike]
        halfway = (toes[early] + toes[late]) / 2
        misses = self.orbits.positions_m(early, halfway) - self.orbits.positions_m(late, halfway)
        misses_m, apart_s = np.full((2, len(alike)), np.nan)
        misses_m[alike] = np.linalg.norm(misses, axis=1)
        apart_s[alike] = toes[late] - toes[early]
        return misses_m, apart_s


def _rejected(records: list[Record]) -> dict[Record, str]:
    """Return the records that cannot be true, each with the cause."""
    comparison = _Comparison(records)
    own = np.array(sorted(range(len(records)), key=lambda i: records[i][:2]))
    rejected = dict(_copies(records, comparison, own))
    for find in (comparison.outvoted, comparison.out_of_line):
        own = own[~np.isin(own, list(rejected))]
        for i in own[find(own)].tolist():
            if records[i].ephemeris.healthy:
                rejected[i] = f"the record of {records[i].satellite} contradicts its others"
    return {records[i]: cause for i, cause in rejected.items()}


def _copies(
    records: list[Record], comparison: _Comparison, own: IntArray
) -> Iterator[tuple[int, str]]:
    """Yield the record that loses where two satellites are in one place, and the cause.

    The place goes to the one that its own records contradict least; then to a healthy one, to the
    one with more records, and to the first in the files.
    """
    pairs = list(comparison.in_one_place())
    if not pairs:
        return
    dissent = dict(zip(own.tolist(), comparison.dissent(own), strict=True))
    counts = Counter(record.satellite for record in records)
    order = {satellite: i for i, satellite in enumerate(counts)}

    def weakness(i: int) -> tuple[float, bool, int, int]:
        name = records[i].satellite
        return dissent[i], not records[i].ephemeris.healthy, -counts[name], order[name]

    for pair in pairs:
        owner, copy = (records[i].satellite for i in sorted(pair, key=weakness))
        yield max(pair, key=weakness), f"the record of {copy} has the orbit of {owner}"
