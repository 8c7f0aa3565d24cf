"""Orbits given as Keplerian elements, and the built-in constellation."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sweep.arrays import FloatArray, TimeArray
from sweep.inputs.notes import note
from sweep.sky.frames import EARTH_ROTATION_RAD_S, rotate_about_pole
from sweep.sky.time import format_time, seconds_since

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


def kepler_positions_m(elements: FloatArray, elapsed_s: FloatArray) -> FloatArray:
    """Earth-fixed positions (time, satellite, 3) from `ELEMENTS` (satellite, element).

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
    """Elements that hold for one day from `start`, or for ever if `extrapolate` is set."""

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
    """Satellites on 2023-02-19, fitted to the final orbits of CODE for the IGS."""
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
