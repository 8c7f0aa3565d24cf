"""This module computes the ranges and directions that a receiver at a given place should see."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweep.arrays import FloatArray
from sweep.numerics.jit import kernel
from sweep.orbits.frames import EARTH_ROTATION_RAD_S, local_axes
from sweep.sky.signals import SPEED_OF_LIGHT_M_S

_AXIS_M, _FLATTENING = 6_378_137.0, 1 / 298.257223563
_HUMIDITY = 0.7


class LinesOfSight(NamedTuple):
    """These lines go from one receiver to each satellite."""

    ranges_m: FloatArray
    """The ranges include the Earth's rotation during the travel, and a standard troposphere."""
    directions: FloatArray
    """The unit vectors (satellite, 3) are Earth-fixed."""
    sin_elevations: FloatArray
    axes: FloatArray
    """The rows point east, north and up."""


def lines_of_sight(receiver_m: FloatArray, satellites_m: FloatArray) -> LinesOfSight:
    """The satellites' positions are Earth-fixed at the moment of sending."""
    receiver_m = np.ascontiguousarray(receiver_m, float)
    axes, zenith_m = _site(receiver_m.tobytes())
    return LinesOfSight(
        *_lines(receiver_m, np.ascontiguousarray(satellites_m), axes, zenith_m), axes
    )


@lru_cache(maxsize=8)
def _site(position: bytes) -> tuple[FloatArray, float]:
    """Return the local axes and the zenith delay. A base asks for the same in every epoch."""
    latitude, longitude, height = geodetic(np.frombuffer(position))
    return local_axes(latitude, longitude), _zenith_delay_m(latitude, height)


@kernel
def _lines(
    receiver: FloatArray, satellites: FloatArray, axes: FloatArray, zenith_delay: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    count = len(satellites)
    ranges, directions, sines = np.empty(count), np.empty((count, 3)), np.zeros(count)
    for i in range(count):
        square = 0.0
        for axis in range(3):
            square += (satellites[i, axis] - receiver[axis]) ** 2
        distance = np.sqrt(square)
        for axis in range(3):
            directions[i, axis] = (satellites[i, axis] - receiver[axis]) / distance
            sines[i] += directions[i, axis] * axes[2, axis]
        swept = satellites[i, 0] * receiver[1] - satellites[i, 1] * receiver[0]
        # The mapping function of Black and Eisner (1984) stays finite at the horizon.
        delay = zenith_delay * 1.001 / np.sqrt(0.002001 + sines[i] ** 2)
        ranges[i] = distance + EARTH_ROTATION_RAD_S / SPEED_OF_LIGHT_M_S * swept + delay
    return ranges, directions, sines


def geodetic(position_m: FloatArray) -> tuple[float, float, float]:
    """Return latitude and longitude in radians and height in metres, by Bowring's formula.

    pymap3d does the same, but would take a third of the time of a whole epoch.
    """
    x, y, z = position_m.tolist()
    equatorial_m, squared = math.hypot(x, y), _FLATTENING * (2 - _FLATTENING)
    reduced = math.atan2(z, equatorial_m * (1 - _FLATTENING))
    latitude = math.atan2(
        z + squared * _AXIS_M / (1 - _FLATTENING) * math.sin(reduced) ** 3,
        equatorial_m - squared * _AXIS_M * math.cos(reduced) ** 3,
    )
    surface = _AXIS_M * math.sqrt(1 - squared * math.sin(latitude) ** 2)
    return (
        latitude,
        math.atan2(y, x),
        equatorial_m * math.cos(latitude) + z * math.sin(latitude) - surface,
    )


def _zenith_delay_m(latitude: float, height_m: float) -> float:
    """Return the delay by Saastamoinen's model in a standard atmosphere."""
    height_m = min(max(height_m, -500), 30_000)
    pressure_hpa = 1013.25 * (1 - 2.2557e-5 * height_m) ** 5.2568
    kelvin = max(288.15 - 6.5e-3 * height_m, 216.65)
    vapour_hpa = _HUMIDITY * 6.108 * math.exp((17.15 * kelvin - 4684) / (kelvin - 38.45))
    dry = 0.0022768 * pressure_hpa / (1 - 0.00266 * math.cos(2 * latitude) - 2.8e-7 * height_m)
    return float(dry + 0.002277 * (1255 / kelvin + 0.05) * vapour_hpa)
