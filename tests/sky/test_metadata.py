import numpy as np
import pytest

import sweep
from sweep.inputs.notes import collecting
from sweep.orbits.satellites import parse_metadata
from tests.sky.samples import METADATA


def parsed(text):
    with collecting() as notes:
        return {each.svn: each for each in parse_metadata(text.splitlines(), "m.snx")}, notes


def test_a_vehicle_has_each_prn_from_its_start_until_just_before_its_end():
    vehicles, notes = parsed(METADATA)
    moved = vehicles["G901"]
    assert (moved.catalogue_number, moved.block, notes) == (90001, "GPS-IIF", [])
    times = ["2019-12-31T23:59:59", "2020-01-01", "2023-02-20T00:59:59", "2023-02-20T01", "2100"]
    found = [moved.satellite_at(np.datetime64(time, "ns")) for time in times]
    assert found == [None, "G05", "G05", "G07", "G07"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2020:001", "2020:401", "'2020:401:00000' is not a year"),
        ("2020:001", "2024:001", "G901 ends as G05 before it starts"),
        (" G05", " E05", "G901 cannot be E05"),
        (" G05", " G0", "this is not an SVN, two times"),
        ("G901 2020:", "G999 2020:", "G999 is not in"),
    ],
)
def test_a_spoilt_line_costs_only_itself(old, new, cause):
    vehicles, (said,) = parsed(METADATA.replace(old, new, 1))
    assert f"line 10: {cause}" in said
    assert [each.satellite for each in vehicles["G901"].assignments] == ["G07"]


def test_a_cut_is_noted_and_another_sinex_is_refused():
    assert "cut short" in parsed(METADATA.partition("-SATELLITE/PRN")[0])[1][0]
    with pytest.raises(sweep.InputError, match="not the IGS satellite metadata"):
        parsed("%=SNX 2.02\n+SITE/ID\n ABMF\n-SITE/ID\n")


def test_of_two_joined_files_the_later_holds():
    vehicles, _ = parsed(METADATA + METADATA.replace(" G05", " G06"))
    assert [each.satellite for each in vehicles["G901"].assignments] == ["G06", "G07"]
