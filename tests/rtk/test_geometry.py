"""Ranges and places, against RTKLIB and pymap3d."""

import numpy as np
import pymap3d
import pyrtklib
import pytest

from sweep.rtk.geometry import geodetic, lines_of_sight
from tests.rtk.scene import rtklib_array, zenith_delay_m

PLACES = [(52, 4.4, 0), (-32, 115.9, 40), (0, -78.5, 2850), (89.9, -140, 700), (28, 87, 8800)]


def range_and_delay_m(place, azimuth_deg, elevation_deg):
    """RTKLIB's range, which has the Earth's rotation in it, and what ours adds to that."""
    receiver = np.array(pymap3d.geodetic2ecef(*place))
    satellite = np.array(pymap3d.aer2ecef(azimuth_deg, elevation_deg, 22e6, *place))
    theirs = pyrtklib.geodist(*map(rtklib_array, (satellite, receiver, np.zeros(3))))
    return theirs, lines_of_sight(receiver, satellite[None]).ranges_m[0] - theirs


@pytest.mark.parametrize("place", PLACES)
def test_geodetic_coordinates_invert_pymap3d(place):
    latitude, longitude, height = geodetic(np.array(pymap3d.geodetic2ecef(*place)))
    assert np.degrees([latitude, longitude]) == pytest.approx(place[:2], abs=1e-9)
    assert height == pytest.approx(place[2], abs=1e-4)


@pytest.mark.parametrize("place", PLACES)
def test_the_zenith_delay_is_rtklibs(place):
    expected = zenith_delay_m(*np.radians(place[:2]), place[2])
    # RTKLIB's sea level is 0.01 K warmer, which makes 0.07 mm.
    assert range_and_delay_m(place, 0, 90)[1] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("elevation_deg", [10, 20, 50])
@pytest.mark.parametrize("azimuth_deg", [80, 200, 290])
def test_a_slant_range_has_rtklibs_rotation_and_niells_mapping(azimuth_deg, elevation_deg):
    place = [*np.radians(PLACES[1][:2]), PLACES[1][2]]
    mapping = pyrtklib.tropmapf(
        pyrtklib.epoch2time(rtklib_array([2024, 3, 3, 0, 0, 0])),
        rtklib_array(place),
        rtklib_array(np.radians([azimuth_deg, elevation_deg])),
        rtklib_array([0]),
    )
    distance, delay = range_and_delay_m(PLACES[1], azimuth_deg, elevation_deg)
    assert abs(distance - 22e6) > 1
    assert delay == pytest.approx(mapping * zenith_delay_m(*place), rel=0.01)


def test_above_the_weather_little_delay_is_left():
    assert 0 < range_and_delay_m((52, 4.4, 100_000), 0, 90)[1] < 0.02
