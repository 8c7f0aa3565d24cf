"""The Earth's rotation."""

import numpy as np

from sweep.arrays import FloatArray

EARTH_ROTATION_RAD_S = 7.2921151467e-5


def rotate_about_pole(positions: FloatArray, angle_rad: FloatArray) -> FloatArray:
    """Positions (..., 3) turned eastward by angles (...)."""
    x, y, z = np.moveaxis(positions, -1, 0)
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return np.stack([cos * x - sin * y, sin * x + cos * y, z], axis=-1)
