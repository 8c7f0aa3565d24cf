"""Fit the built-in Keplerian elements to CODE's final orbits of 2023-02-19.

python scripts/fit_elements.py COD0MGXFIN_20230500000_01D_05M_ORB.SP3.gz
"""

import sys

import numpy as np
from scipy import optimize

from sweep.arrays import FloatArray
from sweep.orbits.frames import EARTH_ROTATION_RAD_S, rotate_about_pole
from sweep.orbits.kepler import BUILT_IN_DAY, BUILT_IN_TABLES, ELEMENTS, kepler_positions_m
from sweep.orbits.satellites import SYSTEM_NAMES
from sweep.orbits.sources import read_orbits

GM_M3_S2 = 3.986004418e14
SCALES = [1e7, 1, 1, 1, 1, 1, 1e-5, 1e-5]
CREDIT = """\
# {systems} at 2023-02-19 00:00 GPS time, written by scripts/fit_elements.py.
# Fitted to COD0MGXFIN_20230500000_01D_05M_ORB.SP3, a product of the Center for Orbit
# Determination in Europe (CODE) for the International GNSS Service (IGS).
"""


def osculating_elements(elapsed_s: FloatArray, positions_m: FloatArray) -> FloatArray:
    """A first guess, from the position and velocity at the start."""
    inertial = rotate_about_pole(positions_m[:7], EARTH_ROTATION_RAD_S * elapsed_s[:7])
    position, velocity = np.polynomial.polynomial.polyfit(elapsed_s[:7], inertial, 5)[:2]
    radius = np.linalg.norm(position)
    momentum = np.cross(position, velocity)
    pole = momentum / np.linalg.norm(momentum)
    node = np.arctan2(pole[0], -pole[1])
    to_node = np.array([np.cos(node), np.sin(node), 0])
    to_perigee = np.cross(velocity, momentum) / GM_M3_S2 - position / radius
    perigee = np.arctan2(to_perigee @ np.cross(pole, to_node), to_perigee @ to_node)
    axis = 1 / (2 / radius - velocity @ velocity / GM_M3_S2)
    e_sine = position @ velocity / np.sqrt(GM_M3_S2 * axis)
    anomaly = np.arctan2(e_sine, 1 - radius / axis) - e_sine
    motion = np.sqrt(GM_M3_S2 / axis**3)
    eccentricity = np.linalg.norm(to_perigee)
    return np.array([axis, eccentricity, np.arccos(pole[2]), node, perigee, anomaly, motion, 0])


def fit(elapsed_s: FloatArray, positions_m: FloatArray) -> tuple[FloatArray, float]:
    """One satellite's least-squares elements, and its largest miss in metres."""

    def misses_m(scaled: FloatArray) -> FloatArray:
        fitted = kepler_positions_m((scaled * SCALES)[None], elapsed_s)[:, 0]
        return (fitted - positions_m).ravel()

    best = optimize.least_squares(misses_m, osculating_elements(elapsed_s, positions_m) / SCALES)
    return best.x * SCALES, float(np.linalg.norm(best.fun.reshape(-1, 3), axis=1).max())


def fitted_table(path: str, systems: str) -> str:
    orbits = read_orbits(path, systems=systems)
    elapsed_s = np.arange(0.0, 86401, 300)
    positions = orbits.positions_m(BUILT_IN_DAY + elapsed_s.astype("timedelta64[s]"))
    lines = [",".join(["satellite", *ELEMENTS])]
    for satellite, track in zip(orbits.satellites, positions.swapaxes(0, 1), strict=True):
        known = ~np.isnan(track[:, 0])
        elements, miss_m = fit(elapsed_s[known], track[known])
        lines.append(",".join([satellite, *(f"{value:.9g}" for value in elements)]))
        print(f"{satellite}: within {miss_m:.0f} m at {known.sum()} epochs")
    credit = CREDIT.format(systems=" and ".join(SYSTEM_NAMES[letter] for letter in systems))
    return credit + "\n".join(lines) + "\n"


def main(path: str) -> None:
    """Write the tables that are missing. Stores hold their checksums, so none is rewritten."""
    for systems, table in BUILT_IN_TABLES.items():
        if table.exists():
            print(f"{table.name} is kept. Delete it to fit it again.")
        else:
            table.write_text(fitted_table(path, systems), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1])
