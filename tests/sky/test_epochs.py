import pandas as pd
import pytest

import sweep

DELFT = sweep.Location(52, 4.4)


def test_each_epoch_is_the_sky_of_its_own_time():
    moving = sweep.sky_at(DELFT, "2023-02-19T04:00", epochs=3, interval_s=1800.5)
    for elapsed, time in [(0, "04:00"), (1800.5, "04:30:00.5"), (3601, "05:00:01")]:
        epoch = moving[moving["elapsed_s"] == elapsed].drop(columns="elapsed_s")
        alone = sweep.sky_at(DELFT, f"2023-02-19T{time}")
        pd.testing.assert_frame_equal(epoch.reset_index(drop=True), alone)


def test_epochs_need_an_interval_and_orbits():
    with pytest.raises(sweep.InputError, match="interval_s"):
        sweep.sky_at(DELFT, "2023-02-19T04:00", epochs=3)
    with pytest.raises(sweep.InputError, match="outside the orbits"):
        sweep.sky_at(DELFT, "2023-02-19T23:00", epochs=30, interval_s=3600)
    assert "no effect" in sweep.sky_at(DELFT, "2023-02-19", interval_s=30).attrs["notes"][0]


def test_only_the_systems_asked_for_are_listed():
    def listed(*orbits, **options):
        sky = sweep.sky_at(sweep.Location(35, 139), "2023-02-19T04:00", *orbits, **options)
        return {name[0] for name in sky["satellite"]}, " ".join(sky.attrs["notes"])

    assert listed() == ({"G", "E"}, "")
    assert listed(systems="G,C,J")[0] == {"G", "C", "J"}
    assert listed(sweep.read_orbits(), systems="EC") == (
        {"E"},
        "The orbits have no satellite of BeiDou.",
    )


@pytest.mark.parametrize(
    ("times", "words"), [(("30", "60"), "starts at 30"), (("0", ""), "line 3: elapsed_s is ''")]
)
def test_a_files_times_are_whole_and_start_at_zero(tmp_path, times, words):
    rows = "".join(f"G0{i + 1},10,20,{time}\n" for i, time in enumerate(times))
    (tmp_path / "sky.csv").write_text(f"satellite,azimuth_deg,elevation_deg,elapsed_s\n{rows}")
    with pytest.raises(sweep.InputError, match=words):
        sweep.read_sky(tmp_path / "sky.csv")
