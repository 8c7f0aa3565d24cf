import dataclasses
import io

import pandas as pd
import pytest

import sweep
from sweep.cli.model_options import ModelOptions

MODEL = ["--signals", "G:L1+L2", "--sigma-code", 0.3]
PLACE = ["--at", "52,4.4", "--time", "2023-02-19T04:00"]


def test_the_defaults_are_those_of_a_model():
    assert ModelOptions(["G:L1"], 0.3).build(0.0) == sweep.Model("G:L1", 0.3)


def test_each_key_of_a_model_has_its_flag():
    numbers = {
        "phase_to_code_ratio": "phase_to_code_ratio",
        "time_correlation": "time_correlation",
        "mask": "mask_deg",
        "interval": "interval_s",
        **{
            f"sigma_{name}": f"sigma_{name}_m"
            for name in ("ionosphere", "troposphere", "orbit_clock")
        },
        **{f"{name}_time": f"{name}_time_s" for name in ("ionosphere", "troposphere")},
        "orbit_clock_time": "orbit_clock_time_s",
        "troposphere_walk": "troposphere_walk_mm_per_sqrt_s",
        **{name: name for name in ("baseline_km", "ionosphere_mm_per_km", "troposphere_mm_per_km")},
    }
    values = {flag: 0.02 * (i + 1) for i, flag in enumerate(numbers)}
    same = {"epochs": 2, "max_satellites": 7, "reference_stations": 3, "elevation_law": "sine"}
    same |= {"receiver": "stationary", "differencing": "single"}
    own = {"signal_sigma_code": ["L1=0.1"], "signal_sigma_phase": ["L1=0.002"], "weights": "2,3,4"}
    own |= {"code_lasting": "0.5,60", "phase_lasting": "0.9,300"}
    built = ModelOptions(["G:L1"], 0.3, **values, **same, **own).build(0.0)
    expected = {numbers[flag]: value for flag, value in values.items()} | same
    expected |= {"signal_sigma_code_m": "L1=0.1", "signal_sigma_phase_m": "L1=0.002"}
    expected |= {"weight_a0": 2, "weight_a1": 3, "weight_e0_deg": 4}
    expected |= {"code_lasting_share": 0.5, "code_time_s": 60}
    expected |= {"phase_lasting_share": 0.9, "phase_time_s": 300}
    assert dataclasses.asdict(built) == {"signals": "G:L1", "sigma_code_m": 0.3, **expected}


@pytest.mark.parametrize("command", [["power", "--sizes", "0:3:3"], ["mdb"]])
@pytest.mark.parametrize("mask", [[], ["--mask", 0]])
def test_a_place_and_time_give_what_their_sky_file_gives(cli, tmp_path, command, mask):
    (tmp_path / "sky.csv").write_text(cli("sky", *PLACE, *mask, "--format", "csv").out)
    rest = [*command, *MODEL, "--fault", "code_outlier", "--format", "csv"]
    direct = cli(*rest, *PLACE, *mask)
    assert direct.status == 0
    assert direct.out == cli(*rest, "--sky", tmp_path / "sky.csv").out
    lowest = pd.read_csv(io.StringIO((tmp_path / "sky.csv").read_text()))["elevation_deg"].min()
    assert (lowest < 10) == bool(mask)


@pytest.mark.parametrize(
    ("where", "words"),
    [([], "give either"), ([*PLACE, "--sky", "s.csv"], "give either"), (PLACE[:2], "--time is")],
)
def test_a_sky_is_given_in_one_way(cli, where, words):
    result = cli("mdb", *MODEL, "--fault", "code_outlier", *where)
    assert result.status == 2
    assert words in result.err


def test_the_output_says_when_the_fault_acts(cli):
    rest = ["power", *PLACE, *MODEL, "--epochs", 3, "--fault", "troposphere", "--sizes", 0.06]
    assert "in epoch 3 of 3" in cli(*rest).out
    assert "in epochs 2 to 3 of 3" in cli(*rest, "--duration", 2).out
    assert "lasts 4 epochs, but the model has 3" in cli(*rest, "--duration", 4).err
