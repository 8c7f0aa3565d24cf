import math

import pytest

import sweep
from sweep.inputs.notes import collecting
from sweep.model.files import read_model

MODEL = '[model]\nsignals = "G:L1"\nsigma_code_m = 0.3\n'


def read(tmp_path, text):
    (tmp_path / "model.toml").write_text(text)
    return read_model(tmp_path / "model.toml")


def test_a_file_gives_its_model_and_what_really_holds(tmp_path):
    more = 'signal_sigma_phase_m = { "G:L1" = 0.002 }\nsigma_ionosphere_m = inf\n'
    with collecting() as notes:
        model, actual = read(tmp_path, f"seed = 1\n{MODEL}{more}[actual]\ntail_degrees = 5\n")
    assert model == sweep.Model(
        "G:L1", 0.3, signal_sigma_phase_m="G:L1=0.002", sigma_ionosphere_m=math.inf
    )
    assert actual.tail_degrees == 5
    assert notes[0].endswith("the key seed is not used.")
    assert not read(tmp_path, MODEL)[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# There is no table.\n", "model is missing"),
        (MODEL.removeprefix("[model]\n"), r"It belongs in \[model\]"),
        (MODEL + "mask = 10\n", "Did you mean mask_deg"),
        (MODEL + "epochs = [1, 2]\n", "model.epochs is"),
        (MODEL + "time_correlation = nan\n", "time_correlation"),
        (MODEL + "[actual]\ntail_degrees = 1\n", "actual: tail_degrees"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, text, message):
    with pytest.raises(sweep.InputError, match=f"model.toml: .*{message}"):
        read(tmp_path, text)
