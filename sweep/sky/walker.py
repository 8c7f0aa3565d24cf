"""Walker constellations, for systems that do not fly yet."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from sweep.errors import InputError
from sweep.inputs.arguments import check_fields
from sweep.inputs.checks import check_range
from sweep.inputs.doubts import in_radians
from sweep.inputs.notes import Note
from sweep.sky.frames import EARTH_GM_M3_S2
from sweep.sky.kepler import BUILT_IN_DAY, KeplerOrbits
from sweep.sky.satellites import satellite_id

_EQUATORIAL_RADIUS_M = 6_378_137.0
_J2 = 1.08263e-3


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
        Over what the planes' nodes are spread: 360 for a delta pattern and 180 for a star.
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

    def _doubts(self) -> list[Note]:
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
