"""The filter takes its noise from a model, such as the one that `sweep noise` prints."""

import json

import numpy as np
import pytest

import sweep
from benchmarks.rinex_files import BASE_M
from tests.rtk.scene import CODE, PHASE, Batch, Scene, assert_agrees

MODEL = """[model]
signals = "G:L1+L2"
sigma_code_m = 0.2
signal_sigma_code_m = { "G:L2" = 0.5 }
signal_sigma_phase_m = { "G:L1" = 0.001, "G:L2" = 0.004 }
elevation_law = "root_sine"
"""


@pytest.fixture
def model_file(tmp_path):
    def write(more=""):
        (tmp_path / "model.toml").write_text(MODEL + more)
        return tmp_path / "model.toml"

    return write


@pytest.fixture
def rtk(cli, tmp_path, model_file):
    files = Scene([60, 61]).write(tmp_path)
    base = ",".join(map(str, BASE_M))
    return lambda more, *flags: cli(
        "rtk", *files, "--base-xyz", base, "--model", model_file(more), *flags
    )


def test_the_solution_is_the_adjustment_with_the_models_sigmas_and_law(model_file):
    scene = Scene([60, 61], local_m=(3, 4, 0)).add_noise(0.3)
    variances = np.zeros_like(scene.errors_m)
    variances[:, PHASE] = np.square([[0.001], [0.004]])
    variances[:, CODE] = np.square([[0.2], [0.5]])
    batch = Batch(scene, [1], variances=2 * variances / scene.sines[:, None, None])
    options = {"model": model_file(), "mode": "single_epoch", "dia": False}
    floating = scene.solve(threshold=1e6, **options)
    assert_agrees(floating.isel(time=1), batch.error_m, batch.covariance_m2)
    fixed = scene.solve(**options).covariance_m2[1]
    np.testing.assert_allclose(np.diag(fixed), np.diag(batch.fixed()[1]), rtol=0.01)
    settings = json.loads(floating.attrs["settings"])
    assert "sigma_phase_m" not in settings
    assert settings["model"]["elevation_law"] == "root_sine"


def test_a_model_of_wangs_noise_gives_the_default_solution_on_its_own_signals():
    model = sweep.Model("G:L1", 0.3, elevation_law="offset_sine")
    solution = Scene(range(60, 65)).add_noise().solve(model=model)
    scene = Scene(range(60, 65)).add_noise()
    scene.tracked[:, 1] = False
    np.testing.assert_allclose(solution.error_m, scene.solve().error_m, atol=1e-6)
    assert solution.attrs["signals"] == "G:L1"


def test_the_models_mask_and_atmosphere_act():
    scene = Scene([60, 61])
    model = sweep.Model("G:L1+L2", 0.3, mask_deg=25, baseline_km=20, sigma_troposphere_m=0)
    solution = scene.solve(model=model, mask_deg=25)
    assert solution.satellites[0] == np.sum(scene.sines[0] > np.sin(np.radians(25))) < 8
    assert solution.attrs["atmosphere"] == "sigma of the ionosphere 0.02 m, troposphere 0 m"
    with pytest.raises(sweep.InputError, match="mask_deg is 5, but the model has 25"):
        scene.solve(model=model, mask_deg=5)


def test_what_the_filter_cannot_use_is_named_once_and_kept(rtk, tmp_path):
    more = "code_lasting_share = 0.5\ncode_time_s = 60\n[actual]\nnoise_factor = 2\n[times]\n"
    result = rtk(more, "--signals", "G:L2", "--out", tmp_path / "rtk.zarr")
    assert result.status == 0
    notes = json.loads((tmp_path / "rtk.zarr/zarr.json").read_text())["attributes"]["notes"]
    for words in ("code_lasting_share and code_time_s", "[actual]", "times"):
        assert result.err.count(words) == " ".join(notes).count(words) == 1


@pytest.mark.parametrize(
    ("more", "flags", "words"),
    [
        ("", "--sigma-phase 0.003", "the model sets the noise"),
        ("", "--phase-to-code-ratio 0.02", "the model sets the noise"),
        ("", "--signals G:L5", "the model has no G:L5"),
        ("mask_deg = 15", "--mask 10", "the model has 15"),
        ("baseline_km = 30", "--sigma-ionosphere 0.01", "the model has 0.03"),
        ("baseline_km = 30", "--as-printed", "the model has 0.03"),
    ],
)
def test_a_flag_that_contradicts_the_model_is_refused(rtk, more, flags, words):
    result = rtk(more, *flags.split())
    assert result.status == 2
    assert words in result.err


def test_the_demo_takes_no_model(cli, model_file):
    assert cli("rtk", "--demo", "--model", model_file()).status == 2
