"""White noise over several epochs is noted, and the shipped models of real noise serve."""

import pandas as pd
import pytest

import sweep
from sweep.inputs.notes import collecting
from sweep.model.files import read_model
from tests.helpers import sky_file

SKY = pd.read_csv(sky_file("dual_frequency"), comment="#")
LASTING = {"interval_s": 30, "code_lasting_share": 0.5, "code_time_s": 60}


def promises_too_much(result):
    return any("promises too much" in note for note in result.attrs["notes"])


@pytest.mark.parametrize(
    ("keys", "is_noted"),
    [
        ({}, False),
        ({"epochs": 2}, True),
        ({"epochs": 2, "time_correlation": 0.5}, False),
        ({"epochs": 2, **LASTING}, False),
    ],
)
def test_several_epochs_of_white_noise_get_a_note_but_no_warning(keys, is_noted, caplog):
    labelled = sweep.observation_model(SKY, sweep.Model("G:L1", 0.3, **keys))
    assert promises_too_much(labelled) == is_noted
    assert not [r for r in caplog.records if r.levelname == "WARNING" and "white" in r.message]


@pytest.mark.parametrize(
    ("signals", "sigma_m", "waits"), [("G:L1", 0.5, True), ("G:L1+L2", 0.05, False)]
)
def test_a_first_fix_is_noted_if_it_takes_several_epochs(signals, sigma_m, waits):
    found = sweep.positioning(SKY, sweep.Model(signals, sigma_m), max_epochs=3)
    assert (found["epochs_to_first_fix"] > 1) == promises_too_much(found) == waits


def test_a_shipped_model_is_copied_and_read_and_warns_once_of_one_epoch(tmp_path):
    names = sweep.shipped().query("kind == 'model'")["name"].tolist()
    assert "geodetic" in names
    with collecting() as notes:
        models = {name: read_model(sweep.init(tmp_path / name, like=name))[0] for name in names}
    assert not notes
    assert all(each.code_lasting_share and each.phase_lasting_share for each in models.values())
    assert sweep.observation_model(SKY, models["geodetic"]).attrs["notes"] == [
        "code_lasting_share, phase_lasting_share and interval_s have no effect with one epoch."
    ]
