"""Times, frames and Keplerian motion, against RTKLIB and closed forms."""

from datetime import datetime

import numpy as np
import pyrtklib
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import sweep
from benchmarks.common import rtklib_array
from sweep.orbits.frames import local_axes
from sweep.orbits.kepler import kepler_positions_m
from sweep.orbits.time import calendar_seconds, gps_time, to_gps_time

GM = 3.986004418e14
ROTATION_RAD_S = 7.2921151467e-5


def test_leap_seconds_agree_with_rtklib_on_both_sides_of_every_half_year():
    starts = np.arange("1981-01", "2026-01", 6, dtype="datetime64[M]").astype("datetime64[s]")
    for utc in [*starts, *(starts - np.timedelta64(1, "s"))]:
        theirs = pyrtklib.epoch2time(rtklib_array(utc.item().timetuple()[:6]))
        leaps = pyrtklib.timediff(pyrtklib.utc2gpst(theirs), theirs)
        assert to_gps_time(np.array([utc]), "UTC")[0] - utc == np.timedelta64(int(leaps), "s")


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("80  1  6  0  0  0.0", datetime(1980, 1, 6)),
        ("97 12 31 23 59 59.5", datetime(1997, 12, 31, 23, 59, 59, 500_000)),
        (" 5  4  2 24  0  0.0", datetime(2005, 4, 3)),
        ("2024 02 29 01 02 03", datetime(2024, 2, 29, 1, 2, 3)),
    ],
)
def test_a_files_dates_are_counted_from_the_start_of_gps_time(text, meant):
    assert calendar_seconds(text) == (meant - datetime(1980, 1, 6)).total_seconds()


def test_impossible_and_zoned_times_are_refused():
    with pytest.raises(ValueError, match="not a date"):
        calendar_seconds("2024 02 29 25 00 00")
    with pytest.raises(sweep.InputError, match="time zone"):
        gps_time("2024-01-01T00:00+01:00")


def test_local_axes_agree_with_rtklib():
    theirs = rtklib_array([0] * 9)
    pyrtklib.xyz2enu(rtklib_array([-0.6, 2.2, 0]), theirs)
    by_columns = np.reshape([theirs[i] for i in range(9)], (3, 3))
    np.testing.assert_allclose(local_axes(-0.6, 2.2), by_columns.T, atol=1e-15)


def test_keplerian_elements_follow_newtons_law():
    axis, eccentricity, inclination, node, perigee, node_rate = 28e6, 0.16, 0.9, 1.1, 2.3, -1e-8
    motion = np.sqrt(GM / axis**3)
    closest = axis * (1 - eccentricity)
    start = [closest, 0, 0, 0, np.sqrt(GM * (1 + eccentricity) / closest), 0]

    def newton(_, state):
        return [*state[3:], *(-GM * state[:3] / np.linalg.norm(state[:3]) ** 3)]

    in_plane = solve_ivp(newton, (0, 9000), start, "DOP853", rtol=1e-12, atol=1e-6).y[:3, -1]
    longitude = node + (node_rate - ROTATION_RAD_S) * 9000
    expected = Rotation.from_euler("ZXZ", [longitude, inclination, perigee]).apply(in_plane)
    elements = np.array([[axis, eccentricity, inclination, node, perigee, 0, motion, node_rate]])
    found = kepler_positions_m(elements, np.array([9000.0]))[0, 0]
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.01)


def walker_at(walker, *seconds):
    times = np.datetime64("2023-02-19", "ns") + np.array(seconds, "timedelta64[s]")
    return sweep.read_orbits(walker=walker).positions_m(times)


def test_a_walker_satellite_at_geostationary_height_stays_where_it_is():
    first, later = walker_at(sweep.Walker(1, 1, 0, 0, 35_786), 0, 86400)[:, 0]
    assert np.degrees(np.linalg.norm(later - first) / 42_164e3) < 0.05


def test_a_sun_synchronous_plane_turns_once_a_year():
    first, second = walker_at(sweep.Walker(4, 1, 0, 98.19, 700), 86164)[0, :2]  # A sidereal day.
    x, y, _ = np.cross(first, second)
    assert np.degrees(np.arctan2(x, -y)) == pytest.approx(360 / 366.25, abs=0.005)


def test_a_walker_star_spreads_its_nodes_over_half_a_turn_and_takes_free_numbers():
    star = sweep.Walker(2, 2, 0, 90, 800, node_span_deg=180, system="G", first_number=32)
    np.testing.assert_allclose(walker_at(star, 0)[0, 1], [0, 7_178_137, 0], atol=1e-3)
    with pytest.raises(sweep.InputError, match="G32 exists twice"):
        sweep.read_orbits(walker=star, built_in=True)
