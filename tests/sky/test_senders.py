import pytest

import sweep
from sweep.orbits.time import gps_time
from sweep.sky.senders import senders_of
from tests.helpers import outside
from tests.sky.samples import METADATA

DELFT = sweep.Location(52, 4.4)
WITH_L5 = [1, 3, 6, 8, 9, 10, 24, 25, 26, 27, 30, 32, 4, 11, 14, 18, 23, 28]


def day_of(time, **options):
    """What each satellite sends that is seen within 23 hours, and the notes."""
    orbits = sweep.read_orbits(extrapolate=True, systems=options.pop("systems", "G"))
    sky = sweep.sky_at(DELFT, time, orbits, epochs=24, interval_s=3600, **options)
    return dict(zip(sky["satellite"], sky["signals"], strict=True)), " ".join(sky.attrs["notes"])


def test_the_built_in_blocks_give_l5_to_eighteen_satellites_and_say_their_day():
    sent, notes = day_of("2023-02-19", signals="blocks")
    assert sent == {f"G{i:02d}": "L1+L2+L5" if i in WITH_L5 else "L1+L2" for i in range(1, 33)}
    assert not notes
    assert "of 2023-02-19" in day_of("2023-02-20", signals="blocks")[1]


def test_the_built_in_blocks_are_those_of_the_igs_file():
    real = senders_of(outside("data/metadata/igs_satellite_metadata.snx.gz"))
    ours = senders_of("blocks")
    day = gps_time("2023-02-19")
    names = [name for name in ours.history if name[0] != "E"]
    assert real.at(names, day) == ours.at(names, day)


def test_a_metadata_file_is_read_by_date_and_names_what_it_lacks(tmp_path):
    path = tmp_path / "m.snx"
    path.write_text(METADATA)
    for time, five, seven in [
        ("2019-01-01", "L1+L2", ""),
        ("2023-02-20T00:59:59", "L1+L2+L5", ""),
        ("2023-02-20T01:00", "", "L1+L2+L5"),
    ]:
        sent, notes = day_of(time, signals=path)
        assert (sent["G05"], sent["G07"]) == (five, seven)
        assert ("G05" in notes, "G07" in notes) == (not five, not seven)
        assert "later change" not in notes
    assert "of 2023-03-01, and knows no later change" in day_of("2023-03-02", signals=path)[1]
    path.write_text(METADATA.replace("GPS-IIR-A", "GPS-IV"))
    sky = sweep.sky_at(
        DELFT,
        "2019-01-01",
        sweep.read_orbits(extrapolate=True),
        signals=path,
        epochs=24,
        interval_s=3600,
        systems="G",
    )
    assert "signals" not in sky
    assert "G05 (unknown block GPS-IV)" in sky.attrs["notes"][0]


def test_a_dictionary_names_single_satellites():
    sent, notes = day_of("2023-02-19", signals={"g2": "l2+l1", "G77": "L1"})
    assert {name: each for name, each in sent.items() if each} == {"G02": "L1+L2"}
    assert "G77 have no effect" in notes


@pytest.mark.parametrize(
    ("signals", "words"),
    [
        ("block", "no file block. .* 'blocks'"),
        ({"G02": "E1"}, "G02: GPS has no signal"),
        ({"G02": ["L1"]}, "Write text"),
        ({"G02": "L1", "G2": "L2"}, "twice"),
    ],
)
def test_wrong_signals_are_refused(signals, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.sky_at(DELFT, "2023-02-19", signals=signals)


def test_a_files_own_column_goes_before_blocks_and_after_a_dictionary(tmp_path):
    path = tmp_path / "sky.csv"
    path.write_text("satellite,azimuth_deg,elevation_deg,signals\nG01,0,50,L1\nG02,90,40,\n")
    assert list(sweep.read_sky(path, signals="blocks")["signals"]) == ["L1", "L1+L2"]
    assert list(sweep.read_sky(path, signals={"G01": "L5"})["signals"]) == ["L5", ""]
    (tmp_path / "m.snx").write_text(METADATA)
    with pytest.raises(sweep.InputError, match="a fixed sky has no date"):
        sweep.read_sky(path, signals=tmp_path / "m.snx")
