"""Detectors that were set up for one model, on errors that follow another."""

import io
import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sweep
from tests.helpers import DATA
from tests.validation.brute_force import Receiver

SKY = sweep.read_sky(DATA / "gps_galileo.csv")
REFERENCE = pd.read_csv(DATA / "actual_noise.csv")
MODEL = sweep.Model("G:L1", 0.25)
FAULT = sweep.Fault("troposphere")
SIZES = [0, 0.02, 0.05]
COMMAND = ["power", "--sky", DATA / "gps_galileo.csv", "--signals", "G:L1", "--sigma-code", "0.25"]
COMMAND += ["--fault", "troposphere", "--sizes", "0:0.04:3"]


@pytest.mark.parametrize("stated", REFERENCE["actual"].unique())
def test_powers_and_success_rates_agree_with_a_separate_implementation(stated):
    rows = REFERENCE[REFERENCE["actual"] == stated]
    first, (key, value) = rows.iloc[0], stated.split("=")
    model = sweep.Model(first.signals, first.sigma_code_m, epochs=int(first.epochs))
    fault = FAULT if first.fault == "troposphere" else sweep.Fault(first.fault, satellite="G30")
    sizes = rows["size_m"].tolist()
    found = sweep.power_functions(SKY, model, fault, sizes, actual={key: float(value)})
    for name in ("af", "ak", "ar"):
        np.testing.assert_allclose(found[name], rows[name], atol=0.015)
    assert found["actual_success_rate"] == pytest.approx(first.right_integers, abs=0.015)


def test_the_model_itself_as_the_actual_one_changes_nothing():
    usual = sweep.power_functions(SKY, MODEL, FAULT, SIZES)
    same = sweep.power_functions(SKY, MODEL, FAULT, SIZES, actual=MODEL)
    assert same[list(usual)].equals(usual)


@pytest.mark.parametrize("estimator", ["least_squares", "bootstrapping"])
@pytest.mark.parametrize("actual", [{"noise_factor": 1.0001}, {"tail_degrees": 1e6}])
def test_errors_that_hardly_differ_give_the_usual_powers_by_either_route(actual, estimator):
    settings = {"alpha": [0.01, 0.1], "detectors": "af,ak,ar,par", "estimator": estimator}
    settings |= {"precision": 0.005, "partial_success_rate": 0.995}
    faults, sizes = [sweep.Fault("code_outlier"), FAULT], [[0, 2], [-0.03, 0, 0.02]]
    usual = sweep.power_functions(SKY, MODEL, faults, sizes, **settings)
    found = sweep.power_functions(SKY, MODEL, faults, sizes, **settings, actual=actual)
    for name in ("af", "ak", "ar", "par"):
        np.testing.assert_allclose(found[name], usual[name], atol=4 * 0.005 * 2**0.5)
    for name in ("critical_value", "par_critical_value", "success_rate", "partly_fixed"):
        assert found[name].equals(usual[name])
    assert found["ar_se"].max() <= 0.005


@pytest.mark.slow
def test_the_pruned_search_of_a_weak_model_leaves_no_bias():
    arguments = SKY, sweep.Model("G:L1 E:E1", 0.8), FAULT, [0.05, 0.1]
    usual = sweep.power_functions(*arguments, alpha=0.3, precision=0.0007)
    found = sweep.power_functions(
        *arguments, alpha=0.3, precision=0.001, actual={"tail_degrees": 1e6}
    )
    assert (abs(found["ar"] - usual["ar"]) < 4 * np.hypot(found["ar_se"], usual["ar_se"])).all()


@pytest.mark.parametrize("change", [{"sigma_code_m": 0.4}, {"sigma_ionosphere_m": 0.003}])
def test_the_partial_detector_keeps_the_models_subset(change):
    model = sweep.Model("G:L1", 0.3)
    matrices = sweep.model_matrices(SKY, model, FAULT)
    settings = {"alpha": 0.05, "detectors": "par", "partial_success_rate": 0.98}
    found = sweep.power_functions(SKY, model, FAULT, SIZES, **settings, actual=change)
    assert 0 < found["partly_fixed"] < found["ambiguities"]
    receiver = Receiver(matrices, 0.05, 100, success_rate=0.98)
    real = sweep.model_matrices(SKY, replace(model, **change), FAULT)["Qyy"]
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(len(real)), real, 20_000)
    for size, power in zip(SIZES, found["par"].values, strict=True):
        _, _, af, best, _ = receiver.solve(noise + size * receiver.C)
        rejected = af + best > found["par_critical_value"].item()
        assert power == pytest.approx(rejected.mean(), abs=0.018)


def whole_vectors(azimuth, elevation, degrees, sizes, count, critical_value):
    """Simulate GPS L1 with sigmas of 50 and 6 mm from single differences, and try every integer."""
    rng, n = np.random.default_rng(0), len(azimuth) - 1
    growth = 1 + 10 * np.exp(-elevation / 10)
    azimuth, elevation = np.radians([azimuth, elevation])
    lines = np.array([np.sin(azimuth), np.cos(azimuth), np.tan(elevation)]) * np.cos(elevation)
    between = np.hstack([-np.ones((n, 1)), np.eye(n)])
    D = np.kron(np.eye(2), between)
    sigmas = 2**0.5 * np.outer([0.006, 0.05], growth)
    weight = np.linalg.inv(D @ np.diag(sigmas.ravel() ** 2) @ D.T)
    ambiguities = 299792458 / 1575.42e6 * np.eye(2 * n, n)
    design = np.hstack([ambiguities, np.tile(between @ lines.T, (2, 1))])
    covariance = np.linalg.inv(design.T @ weight @ design)
    root = np.linalg.cholesky(np.linalg.inv(covariance[:n, :n]))
    steps = np.array(list(itertools.product(range(-2, 3), repeat=n)))

    def test(singles):
        y = singles.reshape(count, -1) @ D.T
        x = y @ weight @ design @ covariance
        residual = y - x @ design.T
        af = (residual @ weight * residual).sum(axis=1)
        rounded, tried = np.rint(x[:, :n]), steps @ root
        parts = np.array_split((x[:, :n] - rounded) @ root, count // 200)
        best = [((tried**2).sum(axis=1) / 2 - part @ tried.T).argmin(axis=1) for part in parts]
        fixed = rounded + steps[np.concatenate(best)]
        ak, ar = (af + (((x[:, :n] - z) @ root) ** 2).sum(axis=1) for z in (0, fixed))
        return np.array([af, ak, ar]), 1 - fixed.any(axis=1).mean()

    normal = rng.standard_normal((count, 2, n + 1)) * sigmas
    limits = [*stats.chi2.isf(0.05, [n - 3, 2 * n - 3]), critical_value]
    assert (test(normal)[0][2] > critical_value).mean() == pytest.approx(0.05, abs=0.0025)
    heavy = normal / np.sqrt(rng.chisquare(degrees, (count, 1, n + 1)) / (degrees - 2))
    results = [test(heavy + size / np.sin(elevation)) for size in sizes]
    return np.array([(limits < each.T).mean(axis=0) for each, _ in results]), results[0][1]


@pytest.mark.slow
def test_heavy_tails_agree_with_whole_simulated_vectors():
    azimuth, elevation = np.array([[10.0, 80, 150, 210, 270, 330], [80, 55, 25, 40, 30, 45]])
    names = [f"G0{i}" for i in range(1, 7)]
    sky = pd.DataFrame({"satellite": names, "azimuth_deg": azimuth, "elevation_deg": elevation})
    model, sizes = sweep.Model("G:L1", 0.05, phase_to_code_ratio=0.12), [0, 0.1, 0.15]
    settings = {"alpha": 0.05, "precision": 0.001}
    found = sweep.power_functions(sky, model, FAULT, sizes, **settings, actual={"tail_degrees": 3})
    normal = sweep.power_functions(sky, model, FAULT, sizes, **settings)
    threshold = normal["critical_value"].item()
    expected, right = whole_vectors(azimuth, elevation, 3, sizes, 100_000, threshold)
    np.testing.assert_allclose(found[["af", "ak", "ar"]].to_array().T, expected, atol=0.006)
    assert found["actual_success_rate"] == pytest.approx(right, abs=0.005)
    assert abs(normal["ar"] - expected[:, 2]).max() > 0.03


@pytest.mark.slow
@pytest.mark.parametrize("actual", [{"noise_factor": 0.7}, {"sigma_ionosphere_m": 0.002}])
def test_standard_errors_match_the_scatter_over_seeds(actual):
    runs = [
        sweep.power_functions(
            SKY, MODEL, FAULT, [0.03, 0.04], precision=0.01, seed=k, actual=actual
        )
        for k in range(60)
    ]
    scatter = np.std([each["ar"] for each in runs], axis=0, ddof=1)
    claimed = np.sqrt(np.mean([each["ar_se"] ** 2 for each in runs], axis=0))
    assert (scatter < 1.3 * claimed).all()
    assert (scatter > 0.5 * claimed).all()


@pytest.mark.parametrize(
    "actual", [{"noise_factor": 1.5}, {"sigma_code_m": 0.375, "weight_a1": 10.001}]
)
def test_with_nothing_fixed_the_partial_detector_is_the_float_one(actual):
    found = sweep.power_functions(
        SKY,
        sweep.Model("G:L1", 0.25),
        FAULT,
        [0],
        detectors="af,par",
        partial_success_rate=1,
        actual=actual,
    )
    redundancy = found["ambiguities"].item() - 3
    expected = stats.chi2.sf(stats.chi2.isf(0.01, redundancy) / 1.5**2, redundancy)
    assert found["par"].item() == found["af"].item() == pytest.approx(expected, abs=0.012)


def test_the_command_keeps_its_columns_and_names_both_success_rates(cli):
    stated = ["--actual", "noise_factor=1.3", "--actual", "tail_degrees=5"]
    table = pd.read_csv(io.StringIO(cli(*COMMAND, *stated, "--format", "csv").out))
    assert list(table) == ["size_m", "af", "ak", "ar", "ar_se"]
    assert table["ar"][0] > 0.2
    text = cli(*COMMAND, *stated).out
    assert "The model's bootstrapped success rate" in text
    assert "least squares under the actual errors" in text


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--analysis", "significance"], "cannot use actual"),
        (["--method", "paper"], "cannot use actual"),
        (["--actual", "noise_factor=2"], "twice"),
        (["--actual", "epochs=2"], "what is observed"),
        (["--actual", "sigma_code=0.3"], "sigma_code_m"),
        (["--actual", "sigma_code_m=much"], "sigma_code_m"),
        (["--actual", "0.3"], "KEY=VALUE"),
    ],
)
def test_the_command_refuses_what_it_cannot_use(cli, more, words):
    result = cli(*COMMAND, "--actual", "noise_factor=1.3", *more)
    assert result.status == 2
    assert words in result.err


def test_matrices_refuse_actual_errors(cli, tmp_path):
    np.savez(tmp_path / "own.npz", **sweep.model_matrices(SKY, MODEL, FAULT))
    options = ["--matrices", tmp_path / "own.npz", "--sizes", "0:1:2", "--actual", "noise_factor=2"]
    assert "cannot go with matrices" in cli("power", *options).err
