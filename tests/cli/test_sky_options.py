import io

import pandas as pd
import pytest

import sweep

PLACE = ["--at", "52,4.4", "--time", "2023-02-19T04:00"]
MOVING = ["--epochs", 3, "--interval", 600]
SURROUNDINGS = ["--sent-signals", "blocks", "--street", "30,8,70,2"]
MDB = ["mdb", "--signals", "G:L1+L5 C:B1I", "--sigma-code", 0.3, "--fault", "code_outlier"]


def test_sky_prints_what_sky_at_gives(cli):
    said = cli("sky", *PLACE, *MOVING, *SURROUNDINGS, "--systems", "G,J,C", "--format", "csv")
    expected = sweep.sky_at(
        sweep.Location(52, 4.4),
        PLACE[-1],
        systems="GCJ",
        epochs=3,
        interval_s=600,
        signals="blocks",
        horizon=sweep.Street(30, 8, 70, 2),
    )
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(said.out)), expected, check_dtype=False)


def test_the_options_act_on_a_file_as_on_a_place(cli, tmp_path):
    path = tmp_path / "sky.csv"
    path.write_text(cli("sky", *PLACE, *MOVING, "--systems", "GC", "--format", "csv").out)
    command = [*MDB, *MOVING, "--format", "csv"]
    direct = cli(*command, *PLACE, *SURROUNDINGS).out
    assert "C20" in direct
    assert direct == cli(*command, "--sky", path, *SURROUNDINGS).out
    assert direct != cli(*command, "--sky", path, *SURROUNDINGS[:2]).out
    assert direct != cli(*command, "--sky", path, *SURROUNDINGS[2:]).out


@pytest.mark.parametrize(("time", "searched"), [("23:50", 2), ("23:55", 1)])
def test_a_search_for_a_fix_ends_with_the_orbits(cli, time, searched):
    model = ["--signals", "G:L1", "--sigma-code", 3, "--interval", 600, "--format", "csv"]
    late = ["positioning", *PLACE[:3], f"2023-02-19T{time}", *model]
    said = cli(*late)
    assert pd.read_csv(io.StringIO(said.out))["epochs_searched"].item() == searched
    assert "The orbits end" in said.err
    assert "outside the orbits" in cli(*late, "--epochs", searched + 1).err


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (["--street", "20"], "Write WIDTH,HEIGHT"),
        (["--street", "20,-1"], "--street: height_m"),
        (["--street", "20,10", "--horizon", "h.csv"], "either --horizon or --street"),
        (["--epochs", 2], "--interval"),
    ],
)
def test_wrong_options_are_refused(cli, given, words):
    assert words in cli("sky", *PLACE, *given).err
