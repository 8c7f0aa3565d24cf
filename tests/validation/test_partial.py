"""The partial detector, and long baselines against a separate implementation."""

import io
from math import inf

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sweep
from tests.helpers import DATA, named_sky, sky_file

SKY = named_sky("gps_galileo")
WEAK = sweep.Model("G:L1+L2+L5", 0.15, sigma_ionosphere_m=inf)
REFERENCE = pd.read_csv(DATA / "long_baselines.csv")
CURVES = [rows for _, rows in REFERENCE.groupby(list(REFERENCE)[:10], dropna=False)]


@pytest.mark.parametrize("rows", CURVES, ids=lambda rows: f"row {rows.index[0]}")
def test_long_baselines_match_the_reference(cli, rows):
    case = rows.iloc[0]
    resolved = "ar" if np.isnan(case["partial_success_rate"]) else "par"
    options = {
        "--sky": sky_file(case["sky"]),
        "--signals": case["signals"],
        "--sigma-code": case["sigma_code_m"],
        "--epochs": case["epochs"],
        "--sigma-ionosphere": case["sigma_ionosphere_m"],
        "--sigma-troposphere": case["sigma_troposphere_m"],
        "--fault": case["fault"],
        "--satellite": case["satellite"],
        "--sizes": f"0:{rows['size_m'].max()}:{len(rows)}",
        "--detectors": f"af,ak,{resolved}",
        "--partial-success-rate": np.nan_to_num(case["partial_success_rate"], nan=0.999),
    }
    result = cli("power", *(part for pair in options.items() for part in pair), "--format", "csv")
    ours = pd.read_csv(io.StringIO(result.out))
    assert list(ours) == ["size_m", "af", "ak", resolved, f"{resolved}_se"]
    np.testing.assert_allclose(
        ours[["size_m", "af", "ak"]], rows[["size_m", "af", "ak"]], atol=1e-4
    )
    np.testing.assert_allclose(ours[resolved], rows["resolved"], atol=0.013)


def powers(success_rate, **options):
    fault = sweep.Fault("code_outlier", satellite="G09")
    keys = {"detectors": "af,ar,par", "precision": 0.01} | options
    model = sweep.Model("G:L1+L2", 0.3, sigma_ionosphere_m=0.01)
    return sweep.power_functions(
        SKY, model, fault, [1, 2], partial_success_rate=success_rate, **keys
    )


def test_with_nothing_fixed_it_is_af_and_with_everything_ar():
    none, everything = powers(1), powers(0)
    assert (none["partly_fixed"], everything["partly_fixed"]) == (0, 18)
    np.testing.assert_array_equal(none["par"], none["af"])
    assert not none["par_se"].any()
    assert none["par_critical_value"] == pytest.approx(stats.chi2.isf(0.01, 15))
    np.testing.assert_array_equal(everything["par"], everything["ar"])


@pytest.mark.parametrize("success_rate", [0.9995, 0.99])
def test_the_fast_method_and_the_paper_agree_on_a_subset(success_rate):
    fast = powers(success_rate, detectors="par")
    paper = powers(success_rate, detectors="par", method="paper", precision=0.003)
    assert 0 < fast["partly_fixed"] < 18
    assert (abs(fast["par"] - paper["par"]) < 4 * np.hypot(fast["par_se"], paper["par_se"])).all()


def test_the_statistic_adds_the_subset_in_its_marginal_metric_and_keeps_its_level():
    A, B, Qyy = sweep.model_matrices(SKY, WEAK).values()
    rng = np.random.default_rng(0)
    y = rng.multivariate_normal(A @ rng.integers(-999, 999, A.shape[1]), Qyy, 20_000)
    result = sweep.detect(y, A, B, Qyy, 0.05, detectors="af,par", partial_success_rate=0.93)
    assert result["partly_fixed"] == 17
    assert "fixed_integers" not in result
    assert result["reject"].sel(detector="par").mean() == pytest.approx(0.05, abs=0.006)

    design = np.hstack([A, B])
    Q = np.linalg.inv(design.T @ np.linalg.solve(Qyy, design))[:27, :27]
    floats = result["float_ambiguities"].values[:50]
    partial = sweep.partial_fixing(floats, Q, 0.93)
    misses = floats @ partial.combinations - partial.integers
    marginal = partial.combinations.T @ Q @ partial.combinations
    added = (misses @ np.linalg.inv(marginal) * misses).sum(axis=1)
    np.testing.assert_allclose(np.diff(result["statistic"][:50])[:, 0], added, rtol=1e-5)


def test_detect_takes_the_detectors_on_the_command_line(cli, tmp_path):
    matrices = sweep.model_matrices(SKY, WEAK)
    np.savez(tmp_path / "m.npz", y=np.zeros(len(matrices["A"])), **matrices)
    result = cli("detect", tmp_path / "m.npz", "--detectors", "par,af", "--format", "csv")
    assert pd.read_csv(io.StringIO(result.out))["detector"].tolist() == ["af", "par"]
    assert "needs the known integers" in cli("detect", tmp_path / "m.npz", "--detectors", "ak").err
    assert "Choose from af" in cli("detect", tmp_path / "m.npz", "--detectors", "pra").err
