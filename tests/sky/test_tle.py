"""Two-line elements: the format, the positions and the span."""

import pickle
import re
import subprocess
import sys
from importlib import resources

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load
from skyfield.framelib import itrs

import sweep
from sweep.inputs.notes import collecting
from sweep.orbits.element_sets import parse_tle
from sweep.orbits.kepler import BUILT_IN_TABLE, built_in_orbits
from tests.helpers import SMALL_STUDY, assert_same_bits, run_here
from tests.sky.samples import checked, tle, tles, yuma

EPOCH = np.datetime64("2023-02-19T00:00:18", "ns")  # Day 50.0 of UTC, in GPS time.
DELFT = sweep.Location(52, 4)


def days(*values):
    return EPOCH + (np.array(values) * 86400e3).astype("timedelta64[ms]")


def test_the_published_vectors_of_sgp4_come_through_the_reader():
    folder = resources.files("sgp4")
    with collecting() as notes:
        sets = parse_tle((folder / "SGP4-VER.TLE").read_text().splitlines(), "published")
    # Three cases were edited to provoke errors, and kept their old checksums.
    assert (len(sets), sum("checksum" in each for each in notes)) == (30, 3)
    by_number = {each.catalogue_number: each for each in sets}
    compared = 0
    for row in map(str.split, (folder / "tcppver.out").read_text().splitlines()):
        if row[1] == "xx":
            elements = by_number.get(int(row[0]))
        elif elements:
            minutes, *expected_km = map(float, row[:4])
            found_m = elements.teme_positions_m(np.array([60 * minutes]))[0]
            np.testing.assert_allclose(found_m / 1000, expected_km, rtol=0, atol=1e-5)
            compared += 1
    assert compared > 500


@pytest.mark.parametrize("motion", [1.0027, 2.0056, 15.1])
@pytest.mark.parametrize("epoch", ["23050.25", "16366.50", "99100.75"])
def test_earth_fixed_positions_agree_with_skyfield(read, motion, epoch):
    _, first, second = tle(motion=motion, drag=" 10000-3").splitlines()
    first = checked(first[:-1].replace("23050.00", epoch))
    orbits = read(f"X01\n{first}\n{second}\n")
    scale = load.timescale(builtin=True)
    peer = EarthSatellite(first, second, ts=scale)
    hours = np.array([-5, 0, 7, 11])
    times = orbits.start + hours.astype("timedelta64[h]")
    date = orbits.start.astype("datetime64[D]").item()
    moments = scale.tai(date.year, date.month, date.day, hours, 0, 19)
    expected = peer.at(moments).frame_xyz(itrs).m.T
    # Ours lacks only the Earth's turn in UT1 - UTC.
    x, y, z = orbits.positions_m(times)[:, 0].T
    turned = (x + 1j * y) * np.exp(-7.292115e-5j * moments.dut1)
    misses_m = np.linalg.norm(np.column_stack([turned.real, turned.imag, z]) - expected, axis=1)
    assert misses_m.max() < 1


def test_elements_made_from_a_built_in_orbit_give_its_sky(read):
    built_in = built_in_orbits(BUILT_IN_TABLE, extrapolate=False)
    greenwich_deg = 15 * load.timescale(builtin=True).tai(2023, 2, 19, 0, 0, 19).gmst
    text = ""
    for i, (name, row) in enumerate(zip(built_in.satellites, built_in.elements, strict=True)):
        tilt, node, perigee, anomaly = np.degrees(row[2:6])
        text += tle(
            name,
            90001 + i,
            day=50 - 18 / 86400,
            motion=row[6] * 86400 / (2 * np.pi),
            tilt=tilt,
            node=(node + greenwich_deg) % 360,
            eccentricity=abs(row[1]),
            perigee=(perigee + 180 * (row[1] < 0)) % 360,
            anomaly=(anomaly + 180 * (row[1] < 0)) % 360,
        )
    expected = sweep.sky_at(DELFT, "2023-02-19T04:00")
    found = sweep.sky_at(DELFT, "2023-02-19T04:00", read(text))
    assert list(found["satellite"]) == list(expected["satellite"])
    # Fitted elements are not SGP4's mean ones: the Sun and the Moon add hundredths of a degree.
    np.testing.assert_allclose(found["elevation_deg"], expected["elevation_deg"], atol=0.1)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "  \r\n\r\n"),
        lambda text: "\ufeffMy satellites\n" + text.replace("\nG05", "\n# note\n0 G05"),
        lambda text: text.replace(" ", "\xa0"),
        lambda text: text.replace("\nG05", "G05").rstrip(),
        lambda text: text + text,
        lambda text: "".join(f'"{line}";;\n' for line in text.splitlines()),
        lambda text: text.replace("0-0", "0\N{MINUS SIGN}0"),
    ],
)
def test_ordinary_forms_give_the_same_orbits(read, saved):
    clean = read(tles())
    found = read(saved(tles()))
    assert (found.satellites, found.notes) == (("C19", "E11", "G05", "G13"), clean.notes)
    np.testing.assert_array_equal(found.positions_m(days(1)), clean.positions_m(days(1)))


@pytest.mark.parametrize(
    ("spoilt", "cause"),
    [
        (tle("G09", 7).replace("55.0", "56.0"), "has the checksum"),
        (tle("G09", 7).replace(" 10.0000", " 1.0000"), "digits lost"),
        (tle("G09", 7).replace(".", ","), "spreadsheet"),
        (tle("G09", 100007), "six digits"),
        (tle("G09", 7)[:74], "lacks its line 2"),
        (tle("G09", 7)[:74] + tle("", 8)[70:], "different catalogue numbers"),
        (tle("G09", 7).replace("0  999", "4  959"), "ephemeris type is 4"),
        (tle("G09", 7, motion=19), "no possible orbit"),
        (tle("G09", 7, day=400), "day 400"),
        ("\nG09\n", "no elements below"),
    ],
)
def test_a_spoilt_set_is_skipped_with_its_line(read, spoilt, cause):
    orbits = read(tles() + spoilt)
    assert orbits.satellites == ("C19", "E11", "G05", "G13")
    assert "line 14" in orbits.notes[0]
    assert cause in orbits.notes[0]


def test_lines_with_no_checksum_are_used_with_a_note(read):
    orbits = read("\n".join(line[:68] for line in tle().splitlines()))
    assert "lack a checksum" in orbits.notes[0]


def test_alpha_5_numbers_skip_i_and_o():
    text = "".join(tle("", number) for number in ("A0000", "J0001", "Z9999"))
    sets = parse_tle(text.splitlines(), "")
    assert [each.catalogue_number for each in sets] == [100_000, 180_001, 339_999]


def test_each_time_gets_the_nearest_set(read):
    early = tle(day=50)
    late = tle(day=54, anomaly=200)
    both = read(late, early).positions_m(days(1.99, 2.01))
    np.testing.assert_array_equal(both[0], read(early).positions_m(days(1.99))[0])
    np.testing.assert_array_equal(both[1], read(late).positions_m(days(2.01))[0])


@pytest.mark.parametrize(("motion", "span", "end"), [(2.0056, 30, "03-21"), (15.1, 14, "03-05")])
def test_a_time_beyond_the_span_is_refused_by_name(read, motion, span, end):
    orbits = read(tle("X01", motion=motion))
    assert np.isfinite(orbits.positions_m(days(-span, span))).all()
    for time in (-span - 0.01, span + 0.01):
        with pytest.raises(sweep.InputError, match=f"to 2023-{end}T00:00:18 .two-line"):
            orbits.positions_m(days(time))


def test_a_sky_says_when_low_orbits_are_old_or_gone(read):
    orbits = read(tle() + tle("X01", 5, motion=15.1))
    fresh, old, gone = (str(sweep.sky_at(DELFT, t, orbits).attrs) for t in days(2, 8, 20))
    assert "X01" not in fresh
    assert "X01 are used over 3 days" in old
    assert "14 in low orbit: X01" in gone


def test_a_decayed_object_never_comes_back(read):
    falling = tle("X01", 5, motion=15.9, tilt=82, drag=" 13519-0")
    times = days(*np.arange(1, 14, 0.1))
    (elements,) = parse_tle(falling.splitlines(), "")
    assert np.isfinite(elements.teme_positions_m(86400 * np.arange(1, 14, 0.1))).any()
    with collecting() as notes:
        positions = read(tle() + falling).positions_m(times)
    assert np.isnan(positions[:, 1]).all()
    assert notes[-1] == "Left out where SGP4 fails, as after a decay: X01."


def test_an_almanac_goes_before_elements(read):
    almanac = read(yuma())
    times = almanac.start[None]
    both = read(tle(almanac.satellites[0], year=24) + tle("X01", 5, year=24), yuma())
    assert np.isfinite(both.positions_m(times)).all()
    np.testing.assert_array_equal(both.positions_m(times)[:, :-1], almanac.positions_m(times))


def test_elements_do_not_stand_in_for_an_unhealthy_satellite(read):
    sick = re.sub(r"(Health: *)0+", r"\g<1>063", yuma(), count=1)
    name = read(yuma()).satellites[0]
    both = read(sick, tle(name, year=24))
    positions = both.positions_m(read(sick).start[None])
    assert np.isnan(positions[0, both.satellites.index(name)]).all()


def test_orbits_can_go_to_a_worker(read):
    orbits = read(tles())
    copy = pickle.loads(pickle.dumps(orbits))
    np.testing.assert_array_equal(copy.positions_m(days(1)), orbits.positions_m(days(1)))


def test_other_orbits_do_not_import_sgp4():
    code = "import sys, sweep; sweep.read_orbits(); sys.exit('sgp4' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("drag", "value"),
    [("64000-10", 0.64e-10), ("-6400-10", -0.64e-10), ("-11606-4", -0.11606e-4), (" 00000 0", 0)],
)
def test_the_drag_term_may_have_an_exponent_of_two_digits(drag, value):
    (elements,) = parse_tle(tle(motion=15.1, drag=drag).splitlines(), "")
    assert elements.drag == value


def test_an_eccentricity_may_be_padded_with_spaces():
    (elements,) = parse_tle(tle().replace(" 0010000 ", "   10000 ").splitlines(), "")
    assert elements.eccentricity == 0.001


@pytest.mark.parametrize("gap", [" ", "\t"])
def test_sets_whose_spaces_were_collapsed_are_read_word_by_word(read, gap):
    text = tle("X01", motion=15.1, drag="-11606-4", node=123.4) + tle("X02", 7, day=50.5)
    found = read(re.sub(" +", gap, text))
    np.testing.assert_array_equal(found.positions_m(days(1)), read(text).positions_m(days(1)))
    assert "2 of the element sets have lost their columns" in found.notes[0]


def test_a_study_goes_on_from_its_store_without_the_elements(tmp_path):
    elements = tmp_path / "gps.tle"
    elements.write_text(
        "".join(tle(f"G{i + 1:02d}", i + 1, node=60 * (i % 6), anomaly=12 * i) for i in range(30))
    )
    (tmp_path / "study.toml").write_text(SMALL_STUDY)
    study = sweep.load_study(tmp_path / "study.toml", orbits=elements)
    run_here(study, tmp_path / "whole.zarr")
    run_here(study, tmp_path / "parts.zarr", tasks=1)
    elements.unlink()
    assert run_here(sweep.load_study(tmp_path / "parts.zarr"), tmp_path / "parts.zarr") > 0
    assert_same_bits(tmp_path / "whole.zarr", tmp_path / "parts.zarr")
