import re

import numpy as np
import pytest

import sweep
from tests.sky.samples import at, circular_m, sem, yuma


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
