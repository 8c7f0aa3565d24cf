"""A refusal names the real cause, and the first one is the one to act on."""

import pytest

import sweep

STUDY = {"locations": {"equal_area": 1}, "model": {"signals": "G:L1", "sigma_code_m": 0.3}}
TOO_LARGE = """
analysis = "reliability"
locations.sites = [{ name = "Delft", latitude_deg = 52.0, longitude_deg = 4.4 }]
faults.code_outlier = {}
models.small = { signals = "G:L1", sigma_code_m = 0.3 }
models.large = { signals = "G:L1+L2+L5 E:E1+E5a+E5b", sigma_code_m = 0.3, epochs = 100 }
"""


@pytest.mark.parametrize(
    ("key", "place"),
    [
        ("mask_deg", "in [model], as model.mask_deg."),
        ("epochs", "in [model], as model.epochs."),
        ("sizes", "in [faults.NAME], as faults.NAME.sizes."),
        ("times.alpha", "at the top, before any [table]."),
        ("budget", "in [integrity], as integrity.budget."),
    ],
)
def test_a_misplaced_key_is_sent_to_a_table_that_the_study_uses(key, place):
    with pytest.raises(sweep.InputError) as refused:
        sweep.load_study("starter", settings={key: 15})
    assert str(refused.value).endswith(f"It belongs {place}")


@pytest.mark.parametrize("analysis", ["integrity", "reliability", "identification"])
@pytest.mark.parametrize("parts", [["code_outlier", "phase_outlier"], [{"kind": "ionosphere"}] * 2])
def test_an_analysis_of_single_faults_says_so_before_anything_else(analysis, parts):
    faults = {"both": {"join": parts, "sizes": [1], "probability": 1e-4}}
    with pytest.raises(sweep.InputError, match=r"faults\.both: .* not (of )?joined ones"):
        sweep.load_study(STUDY | {"analysis": analysis, "faults": faults})


@pytest.mark.parametrize(
    "fault",
    [{"join": ["code_outlier", "phase_outlier"]}, {"join": [{"kind": "ionosphere"}], "sizes": [1]}],
)
def test_a_join_that_is_miswritten_gets_an_example_that_loads(fault, tmp_path):
    with pytest.raises(sweep.InputError, match="as in join = ") as refused:
        sweep.load_study(STUDY | {"faults": {"both": fault}})
    example = str(refused.value).partition("as in ")[2].removesuffix(".")
    path = tmp_path / "joined.toml"
    path.write_text(
        'locations.equal_area = 1\nmodel = { signals = "G:L1", sigma_code_m = 0.3 }\n'
        f"[faults.both]\n{example}"
    )
    assert len(sweep.load_study(path).definition.faults["both"].join) == 2


@pytest.mark.slow
def test_a_model_over_the_size_limit_is_refused_by_plan_and_named_by_a_run(cli, tmp_path):
    study = tmp_path / "large.toml"
    study.write_text(TOO_LARGE)
    planned = cli("plan", study)
    assert planned.status == 2
    assert "(large, Delft" in planned.err
    assert "max_satellites" in planned.err

    run = cli("run", study, "--out", tmp_path / "large.zarr", "--workers", 1)
    assert run.status == 1
    assert "the limits are 250 and 6000" in run.out
    assert "Traceback" not in run.out + run.err
    assert "again" not in run.out + run.err
