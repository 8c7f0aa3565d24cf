"""A setting that has no effect, or a likely slip of units, is named in a warning, and runs."""

import numpy as np
import pytest

import sweep
from tests.helpers import SMALL_STUDY, named_sky, sky_file

SKY, MODEL = named_sky("single_frequency"), sweep.Model("G:L1", 0.15)
Q = np.eye(2) / 20


def matrices(fault=(), sigma=0.3, **keys):
    return lambda: sweep.model_matrices(SKY, sweep.Model("G:L1", sigma, **keys), fault)


def power(**options):
    fault = sweep.Fault("code_outlier")
    return lambda: sweep.power_functions(SKY, MODEL, fault, [1], **{"precision": 0.1} | options)


def drive(model=MODEL, events=(), **settings):
    return lambda: sweep.simulate_baseline(
        SKY, model, sweep.Drive(epochs=2, **dict(events)), sweep.RtkSettings(**settings)
    )


CALLS = {
    "time_correlation has no effect": matrices(time_correlation=0.5),
    "receiver has no effect": matrices(receiver="stationary"),
    "weight_e0_deg has no effect": matrices(weight_a1=0, weight_e0_deg=20),
    "sigma_code_m is 30 m": matrices(sigma=30),
    "sigma_code_m is 0.003 m": matrices(sigma=0.003),
    "signal_sigma_phase_m is 3 m": matrices(signal_sigma_phase_m="L1=3"),
    "phase_to_code_ratio is 1,": matrices(phase_to_code_ratio=1),
    "mask_deg is 0.1745°": matrices(mask_deg=0.1745),
    "satellite has no effect": matrices(sweep.Fault("troposphere", satellite="G08")),
    "signal has no effect": matrices([sweep.Fault("troposphere", signal="L1")]),
    "estimator has no effect": power(estimator="rounding", detectors="af", precision=0.003),
    "partial_success_rate has no effect": power(partial_success_rate=0.9),
    "method has no effect": power(analysis="significance", method="paper"),
    "samples has no effect": lambda: sweep.probability_masses(Q, "bootstrapping", samples=100),
    "decorrelate has no effect": lambda: sweep.probability_masses(Q, decorrelate=False),
    "inclination_deg is 0.96°": lambda: sweep.read_orbits(walker=sweep.Walker(6, 3, 1, 0.96, 900)),
    "window has no effect": drive(window=5),
    "acceleration_density has no effect": drive(mode="static", acceleration_density=1),
    "alpha has no effect": drive(dia=False, alpha=0.01),
    "sigma_phase_m is 0.1 m": drive(sigma_phase_m=0.1),
    "every F-ratio passes": drive(threshold=0.5),
    "slip_every has no effect": drive(events={"slip_every": 5}),
    "slip_cycles has no effect": drive(events={"slip_cycles": 1}),
    "epochs has no effect": drive(sweep.Model("G:L1", 0.3, epochs=2)),
}


@pytest.mark.parametrize("words", CALLS)
def test_a_function_warns_once(caplog, words):
    CALLS[words]()
    assert len(caplog.messages) == 1
    assert words in caplog.text


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"power": 0.9}, "power has no effect"),
        ({"analysis": "significance", "method": "paper"}, "method has no effect"),
        ({"analysis": "reliability"}, "precision has no effect"),
        ({"analysis": "reliability"}, "faults.ionosphere: sizes has no effect"),
        ({"analysis": "mine:f"}, "alpha has no effect"),
        ({"analysis_folder": "code"}, "analysis_folder has no effect"),
        ({"times": {"at": "2023-02-19", "step_minutes": 5}}, "step_minutes has no effect"),
        ({"model.time_correlation": 0.5}, "time_correlation has no effect"),
        ({"model.sigma_code_m": [0.3, 30]}, "sigma_code_m is 30 m"),
    ],
)
def test_a_study_warns_once(caplog, tmp_path, settings, words):
    (tmp_path / "s.toml").write_text(SMALL_STUDY)
    sweep.load_study(tmp_path / "s.toml", settings=settings)
    assert caplog.text.count(words) == 1


def test_a_shared_key_that_some_model_uses_is_no_cause(caplog, small_study):
    sweep.load_study(small_study, settings={"model.time_correlation": 0.5, "model.epochs": [1, 2]})
    assert not caplog.messages


def test_no_shipped_study_warns(caplog):
    for name in sweep.shipped().query("kind == 'workflow'")["name"]:
        sweep.load_study(name)
        assert not caplog.messages, name


def test_a_flag_without_effect_is_named(cli, tmp_path):
    np.savez(tmp_path / "m.npz", **sweep.model_matrices(SKY, MODEL, sweep.Fault("code_outlier")))
    result = cli("power", "--matrices", tmp_path / "m.npz", "--sizes", 1, "--epochs", 3)
    assert (result.status, result.err) == (0, "warning: --epochs has no effect with --matrices.\n")
    model = ["--sky", sky_file("single_frequency"), "--signals", "G:L1", "--sigma-code", 30]
    result = cli("mdb", *model, "--fault", "troposphere")
    assert result.status == 0
    assert result.err.count("warning") == result.err.count("sigma_code_m is 30 m") == 1


def test_idle_options_of_tables_and_reports_are_named(cli, small_store, tmp_path):
    assert "bins has no effect" in cli("table", small_store, "--by", "model", "--bins", 4).err
    assert not cli("table", small_store, "--bins", 4).err
    options = ["--out", tmp_path / "r.html", "--figure-format", "png", "--power", 0.9]
    cli("rtk", "--demo", "--out", tmp_path / "demo.zarr")
    warnings = cli("report", tmp_path / "demo.zarr", *options).err
    assert "figure_formats has no effect" in warnings
    assert "power has no effect" in warnings
