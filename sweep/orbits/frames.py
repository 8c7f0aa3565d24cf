"""This module holds the Earth's gravity and rotation, and the local frame."""

import math

import numpy as np

from sweep.arrays import FloatArray

EARTH_GM_M3_S2 = 3.986004418e14
EARTH_ROTATION_RAD_S = 7.2921151467e-5


def rotate_about_pole(positions: FloatArray, angle_rad: FloatArray) -> FloatArray:
    """Return the positions (..., 3) turned eastward by the angles (...)."""
    x, y, z = np.moveaxis(positions, -1, 0)
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return np.stack([cos * x - sin * y, sin * x + cos * y, z], axis=-1)


def local_axes(latitude_rad: float, longitude_rad: float) -> FloatArray:
    """Return the east, north and up vectors, as rows in the Earth-fixed frame."""
    sin, cos = math.sin(latitude_rad), math.cos(latitude_rad)
    east = [-math.sin(longitude_rad), math.cos(longitude_rad), 0.0]
    return np.array(
        [east, [-sin * east[1], sin * east[0], cos], [cos * east[1], -cos * east[0], sin]]
    )
