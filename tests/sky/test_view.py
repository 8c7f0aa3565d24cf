import numpy as np
import pyrtklib
import pytest

import sweep
from benchmarks.common import rtklib_array
from sweep.sky.locations import equal_area_grid, read_locations, regular_grid
from sweep.sky.view import look_angles_deg
from tests.helpers import code_records


def test_angles_agree_with_rtklib():
    orbits, time = sweep.read_orbits(), np.datetime64("2023-02-19T04:00", "ns")
    sky = sweep.sky_at(sweep.Location(-33.9, 151.2, 500), time, mask_deg=5)
    geodetic, receiver = rtklib_array([*np.radians([-33.9, 151.2]), 500]), rtklib_array([0] * 3)
    pyrtklib.pos2ecef(geodetic, receiver)
    expected = {}
    for name, position in zip(orbits.satellites, orbits.positions_m(time[None])[0], strict=True):
        sight, angles = position - [receiver[i] for i in range(3)], rtklib_array([0, 0])
        pyrtklib.satazel(geodetic, rtklib_array(sight / np.linalg.norm(sight)), angles)
        if np.degrees(angles[1]) >= 5:
            expected[name] = np.degrees([angles[0], angles[1]])
    assert list(sky["satellite"]) == list(expected)
    np.testing.assert_allclose(sky.iloc[:, 1:], list(expected.values()), atol=1e-6)


@pytest.mark.parametrize("systems", ["GE", "CJ"])
def test_the_built_in_orbits_match_the_code_file_in_the_sky_all_day(systems):
    real = code_records()
    fitted = sweep.read_orbits(systems=systems)
    assert fitted.satellites == tuple(name for name in real.satellites if name[0] in systems)
    truth = real.records_m[:, [real.satellites.index(name) for name in fitted.satellites]]
    for location in equal_area_grid(12):
        (a1, e1), (a2, e2) = (
            np.radians(look_angles_deg(location, each))
            for each in (truth, fitted.positions_m(real.epochs))
        )
        apart = np.hypot(e1 - e2, 2 * np.sin((a1 - a2) / 2) * np.cos(e1))
        assert np.degrees(np.nanmax(apart)) < 0.05


def test_excluded_satellites_are_left_out():
    arguments = (sweep.Location(52, 4), "2023-02-19T04:00")
    everything = list(sweep.sky_at(*arguments)["satellite"])
    assert (
        list(sweep.sky_at(*arguments, exclude=[everything[0].lower()])["satellite"])
        == everything[1:]
    )


def test_the_built_in_orbits_leave_their_day_only_when_asked():
    arguments = (sweep.Location(52, 4), "2023-02-20T00:00:01")
    with pytest.raises(sweep.InputError, match="These are the built-in orbits"):
        sweep.sky_at(*arguments)
    assert len(sweep.sky_at(*arguments, sweep.read_orbits(extrapolate=True))) > 10
    with pytest.raises(sweep.InputError, match="only the built-in orbits"):
        sweep.read_orbits("day.sp3", extrapolate=True)


def test_an_equal_area_grid_puts_half_its_points_in_the_tropical_half_of_the_globe():
    grid = equal_area_grid(1000)
    assert sum(abs(point.latitude_deg) < 30 for point in grid) == 500
    assert sum(0 <= point.longitude_deg < 90 for point in grid) == pytest.approx(250, abs=3)
    assert len({point.name for point in regular_grid(10)}) == 18 * 36


CLEAN = "name,latitude_deg,longitude_deg,height_m\nZürich,47.4,8.5,400\nLima,-12.05,-77,0\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace(",", "\t").encode(),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        ("Our sites,,,\n\n" + CLEAN + ",,,\n\n").encode(),
        "Name, Lat, Long, Height (m)\nZürich, 47.4N, 8.5 E, 400\nLima, 12.05°S, 283,\n".encode(),
    ],
)
def test_a_locations_file_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "sites.csv").write_bytes(content)
    assert read_locations(tmp_path / "sites.csv") == [
        sweep.Location(47.4, 8.5, 400, "Zürich"),
        sweep.Location(-12.05, -77, 0, "Lima"),
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Melbourne,144.96,-37.8,0", "line 4: latitude 144.96 .* swapped"),
        ("Lima,1,2,0", "line 4: .*duplicate"),
        ("Delft,52,0,4,4,0", "line 4: .*more cells than the header"),
        ("Delft,,4.4,0", "line 4: latitude_deg is ''"),
        ("Delft,-52S,4.4,0", "line 4: latitude_deg is '-52S'"),
    ],
)
def test_a_bad_location_is_named_with_its_line(tmp_path, row, message):
    (tmp_path / "sites.csv").write_text(CLEAN + row)
    with pytest.raises(sweep.InputError, match=message):
        read_locations(tmp_path / "sites.csv")


def test_a_comma_that_may_mark_thousands_is_refused(tmp_path):
    (tmp_path / "sites.csv").write_text('name,lat,lon,h\nA,47.4,8.5,"1,200"')
    with pytest.raises(sweep.InputError, match="thousands or decimals"):
        read_locations(tmp_path / "sites.csv")


def test_a_regular_grid_has_the_centres_of_its_cells():
    names = [f"45{side} {lon}" for side in "SN" for lon in ("135W", "45W", "45E", "135E")]
    assert [point.name for point in regular_grid(90)] == names


def test_the_mask_itself_is_in_view_and_what_is_below_the_horizon_has_no_angles():
    arguments = (sweep.Location(52, 4), "2023-02-19T04:00")
    sky = sweep.sky_at(*arguments)
    assert sweep.sky_at(*arguments, mask_deg=sky["elevation_deg"].min()).equals(sky)
    assert np.isnan(look_angles_deg(sweep.Location(0, 0), np.array([[0, 2e7, 0]]))).all()


@pytest.mark.parametrize(
    ("row", "message"),
    [("G02,45,200", "swapped"), ("g1,10,10", "listed twice"), ("G02,400,10", "azimuth of G02")],
)
def test_a_bad_direction_is_named_with_its_line(tmp_path, row, message):
    (tmp_path / "sky.csv").write_text(f"sat,az,el\nG01,10,20\n{row}")
    with pytest.raises(sweep.InputError, match=f"line 3: .*{message}"):
        sweep.read_sky(tmp_path / "sky.csv")
