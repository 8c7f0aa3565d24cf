import re

import numpy as np
import pytest

import sweep
from sweep.orbits.kepler import kepler_positions_m
from tests.sky.samples import INCLINATION_RAD, MOTION_RAD_S, RADIUS_M, at, circular_m, sem, yuma


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "almanac").write_text(text)
        return sweep.read_orbits(tmp_path / "almanac")

    return read


def assert_true_orbits(orbits, numbers):
    assert orbits.satellites == tuple(f"G{number:02d}" for number in numbers)
    truth = [circular_m(number, 5000) for number in numbers]
    np.testing.assert_allclose(orbits.positions_m(at(5000))[0], truth, rtol=0, atol=1)


@pytest.mark.parametrize(
    ("text", "kept", "said"),
    [
        (re.sub("ID: +02\n", "", yuma()), (1, 3), "line 17: .* no line for id"),
        (yuma().replace("4.0000000000E+00", "4.0000x"), (1, 3), "line 17: '4.0000x'"),
        (yuma().replace(" 02\n", " 2.5\n"), (1, 3), "line 17: 2.5 is not a satellite"),
        (yuma()[:-2], (1, 2), "line 32: .* alone in week 25"),
        (yuma()[:-200], (1, 2), "line 32: .* no line for"),
        (yuma() + yuma([1]).replace(" 01\n", " 09\n"), (1, 2, 3), "G09 has the orbit of G01"),
        (sem().replace("\n42\n", "\n"), (1, 3), "line 13: .* 13 numbers"),
        (sem().replace("\n42\n", "\n42\n42\n"), (1, 3), "line 13: .* 15 numbers"),
        (sem().replace("\n42\n", "\nnan\n"), (1, 3), "line 13: 'nan'"),
        (sem()[:-20], (1, 2), "line 22: "),
        (sem()[: sem().index("\n3\n43")], (1, 2), "2 of the 3 satellites"),
    ],
    ids=range(11),
)
def test_a_spoilt_satellite_is_skipped_and_named(read, text, kept, said):
    orbits = read(text)
    assert_true_orbits(orbits, kept)
    assert re.search(said, *orbits.notes)


@pytest.mark.parametrize(
    "text",
    [
        yuma([1, 2]) + yuma([2, 3]),
        yuma([1, 2]).rstrip() + yuma([3]),
        sem([1, 2]) + sem([2, 3]),
        sem().replace("\n\n", "\n"),
        sem().replace("\n", "\n\n"),
    ],
    ids=range(5),
)
def test_joined_almanacs_and_any_spacing_are_read(read, text):
    orbits = read(text)
    assert_true_orbits(orbits, (1, 2, 3))
    assert not orbits.notes


def test_numbers_from_193_are_qzss(read):
    assert read(yuma([1, 193])).satellites == ("G01", "J01")


@pytest.mark.parametrize("almanac", [yuma, sem])
def test_an_almanac_serves_for_30_days(read, almanac):
    assert np.isfinite(read(almanac()).positions_m(at(-30 * 86400, 30 * 86400))).all()
    with pytest.raises(sweep.InputError, match="2024-01-31T00:00:00 to 2024-03-31T00:00:00"):
        read(almanac()).positions_m(at(30 * 86400 + 1))


def test_the_node_drifts_at_its_rate_and_the_perigee_is_told_from_the_anomaly(read):
    rate_rad_s = -8e-9
    in_yuma = (
        yuma([1])
        .replace("(r/s):   0.0000000000E+000", f"(r/s): {rate_rad_s}")
        .replace("Eccentricity:               0.0000000000E+000", "Eccentricity: 0.02")
        .replace("255", "2303")
    )
    in_sem = re.sub(r"\n 0\.0E\+00 (\S+) 0\.0E\+00", rf"\n 0.02 \1 {rate_rad_s / np.pi}", sem([1]))
    elements = [RADIUS_M, 0.02, INCLINATION_RAD, 1, 0, 2, MOTION_RAD_S, rate_rad_s]
    expected = kepler_positions_m(np.array([elements]), np.array([86400.0]))
    for text in (in_yuma, in_sem):
        np.testing.assert_allclose(read(text).positions_m(at(86400)), expected, rtol=0, atol=1)


def test_a_full_week_number_is_taken_modulo_1024_too(read):
    position = read(yuma([1]).replace(" 255", " 2303")).positions_m(at(-1024 * 604_800))[0, 0]
    np.testing.assert_allclose(position, circular_m(1, 0), rtol=0, atol=1)


@pytest.mark.parametrize(
    ("number", "health", "usable"),
    [(194, 1, True), (194, 16, True), (194, 2, False), (194, 63, False), (30, 1, False)],
)
def test_qzss_is_healthy_though_it_sends_only_one_of_its_l1_codes(read, number, health, usable):
    text = re.sub(r"(ID: *)\d+(\s*Health: *)0+", rf"\g<1>{number}\g<2>{health}", yuma(), count=1)
    orbits = read(text)
    at = dict(zip(orbits.satellites, orbits.positions_m(orbits.start[None])[0, :, 0], strict=True))
    assert np.isfinite(at.get("J02" if number == 194 else "G30", np.nan)) == usable
