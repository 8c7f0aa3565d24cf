"""The built-in constellation and Walker patterns are orbits given as Keplerian elements."""

from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

import numpy as np

from sweep.arrays import FloatArray, TimeArray
from sweep.errors import InputError
from sweep.inputs.arguments import check_fields
from sweep.inputs.checks import check_range
from sweep.inputs.notes import Note, in_radians, note
from sweep.orbits.frames import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S, rotate_about_pole
from sweep.orbits.satellites import satellite_id
from sweep.orbits.time import format_time, seconds_since

BUILT_IN_TABLE = Path(__file__).with_name("elements_2023-02-19.csv")
# A store holds the checksum of each table that its study read, so other systems get other files.
BUILT_IN_TABLES = {
    "GE": BUILT_IN_TABLE,
    "CJ": BUILT_IN_TABLE.with_name("elements_2023-02-19_beidou_qzss.csv"),
}
BUILT_IN_DAY = np.datetime64("2023-02-19", "ns")

ELEMENTS = (
    "semi_major_axis_m",
    "eccentricity",
    "inclination_rad",
    "node_longitude_rad",
    "perigee_rad",
    "mean_anomaly_rad",
    "mean_motion_rad_s",
    "node_rate_rad_s",
)
_NEWTON_STEPS = 8
_GEOSTATIONARY = {"C": "BeiDou's C01 to C05 and C59 to C61", "J": "QZSS's J07"}


_EQUATORIAL_RADIUS_M = 6_378_137.0
_J2 = 1.08263e-3


def kepler_positions_m(elements: FloatArray, elapsed_s: FloatArray) -> FloatArray:
    """Return Earth-fixed positions (time, satellite, 3) from `ELEMENTS` (satellite, element).

    The node's longitude is counted from Greenwich, at the time when `elapsed_s` is 0.
    """
    axis, eccentricity, inclination, node, perigee, anomaly, motion, node_rate = elements.T
    mean = anomaly + motion * elapsed_s[:, None]
    eccentric = mean.copy()
    for _ in range(_NEWTON_STEPS):
        residual = eccentric - eccentricity * np.sin(eccentric) - mean
        eccentric -= residual / (1 - eccentricity * np.cos(eccentric))
    along = axis * (np.cos(eccentric) - eccentricity)
    across = axis * np.sqrt(1 - eccentricity**2) * np.sin(eccentric)
    x = along * np.cos(perigee) - across * np.sin(perigee)
    y = along * np.sin(perigee) + across * np.cos(perigee)
    inclined = np.stack([x, y * np.cos(inclination), y * np.sin(inclination)], axis=-1)
    longitude = node + (node_rate - EARTH_ROTATION_RAD_S) * elapsed_s[:, None]
    return rotate_about_pole(inclined, longitude)


@dataclass(frozen=True, eq=False)
class KeplerOrbits:
    """The elements hold for one day from `start`, or for ever if `extrapolate` is set."""

    satellites: tuple[str, ...]
    start: np.datetime64
    elements: FloatArray
    extrapolate: bool

    @property
    def span(self) -> str:
        return f"{format_time(self.start)} to {format_time(self.start + np.timedelta64(1, 'D'))}"

    def positions_m(self, times: TimeArray) -> FloatArray:
        elapsed_s = seconds_since(times, self.start)
        positions = kepler_positions_m(self.elements, elapsed_s)
        if not self.extrapolate:
            positions[(elapsed_s < 0) | (elapsed_s > 86400)] = np.nan
        return positions


def built_in_tables(systems: Collection[str]) -> list[Path]:
    return [table for held, table in BUILT_IN_TABLES.items() if set(held).intersection(systems)]


def built_in_orbits(table: Path, extrapolate: bool) -> KeplerOrbits:
    """Return the orbits of 2023-02-19, which are fitted to CODE's final orbits for the IGS."""
    lines = table.read_text(encoding="utf-8").splitlines()
    _, *rows = (line.split(",") for line in lines if not line.startswith("#"))
    elements = np.array([row[1:] for row in rows], dtype=float)
    return KeplerOrbits(tuple(row[0] for row in rows), BUILT_IN_DAY, elements, extrapolate)


def note_geostationary_gaps(systems: Collection[str]) -> None:
    if lacking := [names for system, names in _GEOSTATIONARY.items() if system in systems]:
        note(
            f"The built-in orbits lack the geostationary satellites ({'; '.join(lacking)}), so "
            "skies over Asia and Oceania have too few. Navigation files and two-line elements "
            "have them."
        )


@dataclass(frozen=True)
class Walker:
    """The Walker pattern inclination: satellites / planes / phasing, in circular orbits.

    At 2023-02-19 00:00 GPS time the first satellite crosses the equator northward at Greenwich.
    The planes drift with the Earth's oblateness.

    Parameters
    ----------
    system, first_number
        The satellites are named with this letter, counting up from this number. The system "X"
        may have any signal of the others.
    node_span_deg
        The planes' nodes are spread over this angle: 360 for a delta pattern and 180 for a star.
    """

    satellites: int
    planes: int
    phasing: int
    inclination_deg: float
    altitude_km: float
    _: KW_ONLY
    system: str = "X"
    first_number: int = 1
    node_span_deg: float = 360.0

    def __post_init__(self) -> None:
        check_fields(self)
        check_range("first_number", self.first_number, 1, 999, whole=True)
        check_range("satellites", self.satellites, 1, 1000 - self.first_number, whole=True)
        check_range("planes", self.planes, 1, self.satellites, whole=True)
        check_range("phasing", self.phasing, 0, self.planes - 1, whole=True)
        check_range("inclination_deg", self.inclination_deg, 0, 180)
        check_range("altitude_km", self.altitude_km, 150, 80_000)
        check_range("node_span_deg", self.node_span_deg, 0, 360)
        if self.satellites % self.planes:
            raise InputError(
                f"{self.satellites} satellites do not fill {self.planes} planes evenly."
            )
        satellite_id(f"{self.system}01")

    def _warnings(self) -> list[Note]:
        return [
            *in_radians("inclination_deg", self.inclination_deg, np.pi),
            *in_radians("node_span_deg", self.node_span_deg, 6.3),
        ]


def walker_orbits(walker: Walker) -> KeplerOrbits:
    plane, slot = np.divmod(np.arange(walker.satellites), walker.satellites // walker.planes)
    radius = _EQUATORIAL_RADIUS_M + 1000 * walker.altitude_km
    inclination = np.radians(walker.inclination_deg)
    motion = np.sqrt(EARTH_GM_M3_S2 / radius**3)
    node = np.radians(walker.node_span_deg) * plane / walker.planes
    along = 2 * np.pi * (slot * walker.planes + plane * walker.phasing) / walker.satellites
    drift = -1.5 * _J2 * (_EQUATORIAL_RADIUS_M / radius) ** 2 * motion * np.cos(inclination)
    elements = np.column_stack(
        np.broadcast_arrays(radius, 0, inclination, node, 0, along, motion, drift)
    )
    names = (
        satellite_id(f"{walker.system}{walker.first_number + i}") for i in range(walker.satellites)
    )
    return KeplerOrbits(tuple(names), BUILT_IN_DAY, elements, extrapolate=True)
