"""Two-line elements: which satellite a set stands for."""

import numpy as np
import pytest

import sweep
from sweep.inputs.text import read_lines
from sweep.orbits.element_orbits import built_in_vehicles
from sweep.orbits.satellites import parse_metadata
from tests.helpers import outside
from tests.sky.samples import METADATA, tle

LOW = {"motion": 15.1}
GEOSTATIONARY = {"motion": 1.0027, "tilt": 1.0}


def present(orbits, time):
    positions = orbits.positions_m(np.array([time], "datetime64[ns]"))[0]
    return [name for name, at in zip(orbits.satellites, positions, strict=True) if at[0] == at[0]]


@pytest.mark.parametrize(
    ("text", "satellite"),
    [
        (tle("GPS BIIR-2  (PRN 13)"), "G13"),
        (tle("0 GPS BIII-1  (PRN 04)"), "G04"),
        (tle("GSAT0101 (PRN E11)"), "E11"),
        (tle("GSAT0201 (GALILEO 5)", 40128), "E18"),
        (tle("", 37846), "E11"),
        (tle("BEIDOU-3 M1 (C19)"), "C19"),
        (tle("QZS-2 (QZSS/PRN 194)"), "J02"),
        (tle("QZS-4 (QZSS/PRN 185)"), "J03"),
        (tle("QZS-3 (MSAS/PRN 137)", 42917, **GEOSTATIONARY), "J07"),
        (tle("GSAT-8 (GAGAN/PRN 127)", **GEOSTATIONARY), "S27"),
        (tle("g05"), "G05"),
        (tle("X120"), "X120"),
        (tle("ELISA E24", **LOW), "X01"),
        (tle("COMPASS-1", **LOW), "X01"),
        (tle("", 37846, **LOW), "X01"),
        (tle("INTELSAT 902", **GEOSTATIONARY), "X01"),
    ],
    ids=lambda value: value[:22],
)
def test_names_give_the_identifiers_of_rinex(read, text, satellite):
    assert read(text).satellites == (satellite,)


@pytest.mark.parametrize(
    "text",
    [
        tle("0 NAVSTAR 43 (USA 132)", 7),
        tle("GSAT0299 (GALILEO 35)", 7),
        tle("COSMOS 2433 (720)", 7, motion=2.131, tilt=65),
        tle("BEIDOU 3", 7, **GEOSTATIONARY),
        tle("GPS BIIR-2  (PRN 93)", 7),
        tle("", 7),
        tle("", 7, **GEOSTATIONARY),
        tle("OBJECT A", 7, motion=1.0027),
    ],
    ids=lambda value: value[:22],
)
def test_a_navigation_satellite_with_no_prn_is_never_guessed(read, text):
    with pytest.raises(sweep.InputError, match="igs_satellite_metadata"):
        read(text)
    orbits = read(tle() + text)
    assert orbits.satellites == ("G05",)
    assert "[7]" in orbits.notes[0]


def test_metadata_number_a_vehicle_by_the_date_of_the_sky(read):
    orbits = read(METADATA, "".join(tle("", number) for number in (90001, 90002, 90003)))
    assert present(orbits, "2023-02-20T00:59") == ["G05", "R11"]
    assert present(orbits, "2023-02-20T01:00") == ["G07", "R11"]
    assert "no PRN at the epoch of their elements: object [90002]" in orbits.notes[0]


def test_a_name_holds_against_metadata_with_a_warning(read):
    orbits = read(tle("G09"), METADATA)
    assert orbits.satellites == ("G09",)
    assert "has G05 in the metadata" in orbits.notes[0]


def test_metadata_that_are_much_older_than_the_elements_are_doubted(read):
    assert "no change of PRN after 2023-02-20" in read(tle("", day=150), METADATA).notes[-1]
    assert "no change" not in str(read(tle("", day=130), METADATA).notes)


def test_metadata_with_no_elements_are_refused(read):
    with pytest.raises(sweep.InputError, match="hold no orbits"):
        read(METADATA)


def test_two_claims_to_a_prn_both_fall_unless_metadata_decide(read):
    rivals = tle("G05", 90002, day=50.5, node=200) + tle("G05", 90001) + tle("G06", 7)
    assert read(rivals).satellites == ("G06",)
    time = np.array(["2023-02-19T12"], "datetime64[ns]")
    decided = read(rivals, METADATA).positions_m(time)
    np.testing.assert_array_equal(decided[:, :1], read(tle()).positions_m(time))


def test_a_prn_passes_to_the_vehicle_with_the_nearer_epoch(read):
    old = tle("G05", 1)
    new = tle("G05", 2, day=70, node=200)
    for text, day in ((old, "2023-02-28"), (new, "2023-03-02")):
        time = np.array([day], "datetime64[ns]")
        np.testing.assert_array_equal(
            read(old, new).positions_m(time), read(text).positions_m(time)
        )


def test_a_renamed_vehicle_is_never_in_the_sky_twice(read):
    orbits = read(tle("G05") + tle("G07", day=54) + tle("", day=60))
    found = [present(orbits, day) for day in ("2023-02-20", "2023-02-23", "2023-03-01")]
    assert found == [["G05"], ["G07"], ["G07"]]


def test_other_objects_are_numbered_by_catalogue_around_named_ones(read):
    orbits = read(tle("B", "A0001", **LOW) + tle("X02", 9, **LOW) + tle("A", 99999, **LOW))
    assert orbits.satellites == ("X01", "X02", "X03")
    assert "X01 is A [99999], X03 is B [100001]" in orbits.notes[0]


def test_objects_that_share_a_number_need_their_own_names(read):
    assert len(read(tle("A", **LOW) + tle("B", node=90, **LOW)).satellites) == 2
    with pytest.raises(sweep.InputError, match="90001 in two places"):
        read(tle("", **LOW) + tle("", node=90, **LOW))


def test_more_objects_than_x_has_numbers_are_refused_only_if_wanted(read):
    text = tle() + "".join(tle("", number, **LOW) for number in range(1, 1001))
    with pytest.raises(sweep.InputError, match="1,000 objects"):
        read(text)
    assert read(text, systems="G").satellites == ("G05",)


def test_the_built_in_table_agrees_with_the_igs():
    path = outside("data/metadata/igs_satellite_metadata.snx.gz")
    igs = parse_metadata(read_lines(path), path)
    expected = {each.catalogue_number: each.assignments for each in igs}
    for vehicle in built_in_vehicles():
        (ours,) = vehicle.assignments
        (theirs,) = expected[vehicle.catalogue_number]
        assert (ours.satellite, ours.end) == (theirs.satellite, theirs.end)


@pytest.mark.parametrize(("number", "step_days"), [(99999, 0.01), (99999, 9), (7, 0.01), (7, 1)])
def test_named_objects_with_one_number_and_other_epochs_stay_apart(read, number, step_days):
    sets = [tle(f"L{i}", number, day=50 + i * step_days, node=90 * i, **LOW) for i in range(4)]
    assert read("".join(sets)).satellites == ("X01", "X02", "X03", "X04")


def test_sets_that_may_be_of_several_objects_are_never_joined_in_silence(read):
    with pytest.raises(sweep.InputError, match="own number or name"):
        read("".join(tle("", day=50 + i / 100, node=90 * i, **LOW) for i in range(4)))
    assert "renamed" in read(tle("A", **LOW) + tle("B", day=59, node=90, **LOW)).notes[0]
    assert "two places" in read(tle() + tle(day=52, node=100)).notes[0]


def test_metadata_hold_against_a_stale_name(read):
    stale = tle("GPS BIIF-1  (PRN 05)", day=70) + tle("GPS BIIR-2  (PRN 06)", 90002, day=55)
    orbits = read(stale, METADATA)
    assert present(orbits, "2023-03-11") == ["G07"]
    assert "has G07 in the metadata, which hold against its name" in orbits.notes[0]


def test_a_name_holds_if_it_is_newer_than_the_metadata(read):
    assert read(tle("GPS BIIF-1  (PRN 09)", day=70), METADATA).satellites == ("G09",)


def test_a_prn_passes_between_vehicles_within_a_week_if_the_metadata_say_so(read):
    handed_over = METADATA.replace("2000:010:00000 2019:300:00000", "2023:051:03600 0000:000:00000")
    orbits = read(tle("GPS (PRN 05)") + tle("GPS (PRN 05)", 90002, day=52, node=90), handed_over)
    assert present(orbits, "2023-02-19") == ["G05"]
    assert present(orbits, "2023-02-21") == ["G05", "G07"]


def test_the_block_of_an_element_set_goes_by_its_catalogue_number(read, tmp_path):
    metadata = tmp_path / "metadata.snx"
    metadata.write_text(METADATA)
    orbits = read(tle("GPS BIIR-2  (PRN 05)", 90002))  # G05 has passed to a vehicle of block IIF.
    sky = sweep.sky_at(sweep.Location(50, -70), "2023-02-19", orbits, signals=metadata)
    assert sky["signals"].tolist() == ["L1+L2"]
    study = {
        "analysis": "positioning",
        "orbits": tmp_path / "file0",
        "locations": sweep.Location(50, -70),
        "signals": {"source": metadata},
        "model": sweep.Model("G:L1", 0.3, mask_deg=10),
    }
    assert sweep.load_study(study).definition.signals.sent == {"G05": "L1+L2"}


def test_the_third_block_of_qzss_sends_no_l2(read, tmp_path):
    metadata = tmp_path / "metadata.snx"
    qzss = METADATA.replace("R903", "J903").replace("R11", "J08").replace("GLO-M", "QZS-3G")
    metadata.write_text(qzss)
    orbits = read(tle("QZS-6 (QZSS/PRN 200)", 90003, **GEOSTATIONARY))
    sky = sweep.sky_at(sweep.Location(0, -70), "2023-02-19", orbits, signals=metadata)
    assert sky["signals"].tolist() == ["L1+L5+L6"]
