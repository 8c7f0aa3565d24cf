import io
from dataclasses import replace
from math import inf

import numpy as np
import pandas as pd
import pyrtklib
import pytest

import sweep
from tests.helpers import named_sky, run_here, sky_file
from tests.model.test_general import moving_sky

SKY = named_sky("gps_galileo")
LONG = sweep.Model("G:L1+L2", 0.3, baseline_km=15)


def covariance(sky, model):
    """Of the last baseline and the ambiguities, by the normal equations."""
    A, B, Qyy = sweep.model_matrices(sky, model).values()
    design = np.hstack([B, A])
    kept = slice(B.shape[1] - 3, None)
    return np.linalg.inv(design.T @ np.linalg.solve(Qyy, design))[kept, kept]


def test_the_dops_are_those_of_rtklib():
    gps = SKY[SKY["satellite"].str[0] == "G"]
    angles, dops = pyrtklib.Arr1Ddouble(2 * len(gps)), pyrtklib.Arr1Ddouble(4)
    for i, angle in enumerate(np.radians(gps[["azimuth_deg", "elevation_deg"]].values).ravel()):
        angles[i] = angle
    pyrtklib.dops(len(gps), angles, 0.0, dops)
    ours = sweep.positioning(SKY, LONG, max_epochs=1)
    np.testing.assert_allclose(ours[["pdop", "hdop", "vdop"]], [dops[i] for i in (1, 2, 3)])


def test_a_lone_pair_of_another_system_has_a_clock_of_its_own():
    pair = pd.DataFrame({"satellite": ["E01", "E02"], "azimuth_deg": 10, "elevation_deg": 40})
    sky = pd.concat([SKY[SKY["satellite"].str[0] == "G"], pair])
    alone, both = (sweep.positioning(sky, sweep.Model(s, 0.3)) for s in ("G:L1", "G:L1 E:E1"))
    assert both["pdop"] == pytest.approx(alone["pdop"])


def test_the_partial_position_is_the_float_one_given_the_fixed_combinations():
    model = replace(LONG, epochs=2)
    Q = covariance(SKY, model)
    Z = sweep.partial_fixing(np.zeros(len(Q) - 3), Q[3:, 3:], 0.999).combinations
    across = Q[:3, 3:] @ Z
    expected = Q[:3, :3] - across @ np.linalg.solve(Z.T @ Q[3:, 3:] @ Z, across.T)
    ours = sweep.positioning(SKY, model, max_epochs=1)
    assert 0 < ours["partly_fixed"] == Z.shape[1] < ours["ambiguities"]
    np.testing.assert_allclose(ours.filter(like="partial_"), np.diag(expected) ** 0.5, rtol=1e-6)


@pytest.mark.parametrize(
    ("sky", "model", "most"),
    [
        (SKY, replace(LONG, interval_s=30), 12),
        (SKY, replace(LONG, interval_s=30, ionosphere_time_s=120), 12),
        (SKY, sweep.Model("G:L1", 0.3, time_correlation=0.5), 12),
        (moving_sky(), sweep.Model("G:L1", 0.25, interval_s=300), 4),
    ],
)
def test_the_first_fix_is_the_first_of_all_epochs_tried_in_turn(sky, model, most):
    rates = [
        sweep.bootstrapped_success_rate(covariance(sky, replace(model, epochs=k))[3:, 3:])
        for k in range(1, most + 1)
    ]
    for target in [*(np.array(rates) - 1e-9), 1]:
        expected = next((k for k, rate in enumerate(rates, start=1) if rate >= target), inf)
        ours = sweep.positioning(sky, model, success_rate=target, max_epochs=most)
        assert ours["epochs_to_first_fix"] == expected
        waited = (expected - 1) * (model.interval_s or np.nan)
        np.testing.assert_equal(ours["time_to_first_fix_s"], waited)


def test_the_search_says_how_far_the_sky_or_the_limits_let_it_go(monkeypatch):
    model = sweep.Model("G:L1", 3, interval_s=300)
    ours = sweep.positioning(moving_sky(), model)
    assert (ours["epochs_to_first_fix"], ours["epochs_searched"]) == (inf, 4)
    assert "no fix within 4 epochs" in ours.attrs["notes"][-1]
    monkeypatch.setattr("sweep.model.design.MAX_OBSERVATIONS", 5 * 18)
    assert sweep.positioning(SKY, model)["epochs_searched"] == 5


def test_a_study_and_the_command_give_the_same(cli, tmp_path):
    (tmp_path / "s.toml").write_text(f"""analysis = "positioning"
positioning = {{ success_rate = 0.99, max_epochs = 8 }}
skies.one = "{sky_file("gps_galileo")}"
[model]
signals = "G:L1+L2+L5"
sigma_code_m = 0.2
signal_sigma_code_m = {{ L5 = 0.1 }}
time_correlation = 0.1
sigma_ionosphere_m = [0.02, inf]""")
    run_here(tmp_path / "s.toml", tmp_path / "s.zarr")
    assert "Infinity," not in (tmp_path / "s.zarr/zarr.json").read_text().replace('"Infinity"', "")
    assert sweep.verify(tmp_path / "s.zarr").attrs["verdict"] == "same to the bit"
    assert run_here(tmp_path / "s.zarr", tmp_path / "s.zarr") == 0
    stored = sweep.open_store(tmp_path / "s.zarr")["results"].to_dataset()
    result = cli(
        *("positioning", "--sky", sky_file("gps_galileo"), "--signals", "G:L1+L2+L5"),
        *("--sigma-code", 0.2, "--signal-sigma-code", "L5=0.1", "--time-correlation", 0.1),
        *(
            "--sigma-ionosphere",
            "inf",
            "--success-rate",
            0.99,
            "--max-epochs",
            8,
            "--format",
            "csv",
        ),
    )
    assert "warning" not in result.err
    for name, value in pd.read_csv(io.StringIO(result.out)).iloc[0].items():
        np.testing.assert_allclose(stored[name].sel(model="model sigma_ionosphere_m=inf"), value)
