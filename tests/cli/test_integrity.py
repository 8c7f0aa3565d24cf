"""Risks and protection levels for one sky, through the commands and their functions."""

import doctest
import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sweep
from sweep.analyses.integrity import one_sky
from sweep.validation.integrity.assessment import Assessment
from tests.helpers import DATA, named_sky, sky_file

REFERENCE = pd.read_csv(DATA / "risk.csv")
CASE = ["sky", "signals", "sigma_code_m", "sigma_ionosphere_m", "fault", "satellite", "alpha"]
SKY, MODEL = named_sky("gps_galileo"), sweep.Model("G:L1+L5", 0.3)
GIVEN = ["--sky", sky_file("gps_galileo"), "--signals", "G:L1+L5", "--sigma-code", 0.3]
TROPOSPHERE = sweep.Fault("troposphere")


def table_of(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


def float_test(fault, model=MODEL, alpha=0.01):
    """By plain least squares: the height's sigma, its bias for one metre, and P(accept | size)."""
    A, B, Qyy, C = sweep.model_matrices(SKY, model, fault).values()
    whiten = np.linalg.inv(np.linalg.cholesky(Qyy))
    design = whiten @ np.column_stack([A, B])
    signature = whiten @ C.ravel()
    bias = np.linalg.lstsq(design, signature)[0]
    noncentrality = np.sum((signature - design @ bias) ** 2)
    redundancy = len(design) - len(design.T)
    critical = stats.chi2.isf(alpha, redundancy)
    sigma_m = np.sqrt(np.linalg.inv(design.T @ design)[-1, -1])
    return sigma_m, bias[-1], lambda c: stats.ncx2.cdf(critical, redundancy, noncentrality * c**2)


def float_risk(test, sizes, limit_m):
    sigma_m, bias, accepts = test
    beyond = stats.norm.sf(limit_m, bias * sizes, sigma_m)
    return accepts(sizes) * (beyond + stats.norm.cdf(-limit_m, bias * sizes, sigma_m))


@pytest.mark.parametrize(
    "rows", [pytest.param(r, id=f"{key[1]}-{key[4]}") for key, r in REFERENCE.groupby(CASE)]
)
def test_risks_are_within_a_quarter_of_the_reference(cli, rows):
    case = rows.iloc[0]
    sizes = f"{rows['size_m'].min()}:{rows['size_m'].max()}:{len(rows)}"
    result = cli(
        *("risk", "--sky", sky_file(case["sky"]), "--signals", case["signals"]),
        *("--sigma-code", case["sigma_code_m"], "--sigma-ionosphere", case["sigma_ionosphere_m"]),
        *("--fault", case["fault"], "--satellite", case["satellite"], "--sizes", sizes),
        *("--alpha", case["alpha"], "--vertical-limit", case["vertical_limit_m"]),
        *("--format", "csv"),
    )
    assert result.out.startswith("size_m,af_float,af_fixed,af_fixed_se,ar_fixed,ar_fixed_se")
    table = table_of(result)
    np.testing.assert_allclose(table["size_m"], rows["size_m"])
    for name in ("af_float", "af_fixed", "ar_fixed"):
        ours = table[name].to_numpy()
        expected = rows[name].to_numpy()
        large = expected >= 1e-9
        np.testing.assert_allclose(ours[large], expected[large], rtol=0.25, err_msg=name)
        assert (ours[~large] < 1.25e-9).all()


def test_each_satellite_and_level_has_its_own_rows(cli):
    result = cli(
        *("risk", *GIVEN, "--fault", "code_outlier", "--satellite", "each", "--sizes", "0:3:4"),
        *("--alpha", 0.01, "--alpha", 0.1, "--vertical-limit", 2, "--practices", "af_float"),
        *("--format", "csv"),
    )
    curves = table_of(result).groupby(["satellite", "alpha"])
    assert len(curves) == 2 * SKY["satellite"].str.startswith("G").sum()
    for (satellite, alpha), rows in curves:
        test = float_test(sweep.Fault("code_outlier", satellite=satellite), alpha=alpha)
        np.testing.assert_allclose(rows["af_float"], float_risk(test, np.arange(4), 2), rtol=1e-6)


def test_with_nothing_safe_to_fix_the_fixed_risk_is_the_float_one():
    model = sweep.Model("G:L1", 1.0)
    options = {"practices": "af_fixed", "partial_success_rate": 0.999, "vertical_limit_m": 3}
    risk = sweep.integrity_risk(SKY, model, TROPOSPHERE, [0.5], **options)
    assert risk["partly_fixed"] == 0
    expected = float_risk(float_test(TROPOSPHERE, model), 0.5, 3)
    assert risk["af_fixed"].item() == pytest.approx(expected, rel=1e-3)


def test_the_float_level_spends_the_budget_on_every_satellite_and_its_worst_size(cli):
    names = [name for name in SKY["satellite"] if name[0] == "G"]
    tests = [float_test(sweep.Fault("code_outlier", satellite=n, signal="L5")) for n in names]
    of_troposphere = float_test(TROPOSPHERE)

    def total(limit_m):
        worst = [float_risk(test, np.linspace(1, 10, 901), limit_m).max() for test in tests]
        sound = (1 - 1e-3 * len(tests) - 0.02) * float_risk(tests[0], 0.0, limit_m)
        return sound + 1e-3 * sum(worst) + 0.02 * float_risk(of_troposphere, 0.1, limit_m)

    expected_m = optimize.brentq(lambda limit_m: total(limit_m) - 1e-8, 1, 20)
    threats = [
        "--threat",
        "code_outlier,1e-3,1:10,signal=L5",
        "--threat",
        "troposphere,0.02,0:10cm",
    ]
    for factor, available in ((0.95, False), (1.05, True)):
        options = ["--budget", 1e-8, "--vertical-limit", factor * expected_m, "--format", "csv"]
        table = table_of(cli("protection", *GIVEN, *threats, *options, "--practices", "af_float"))
        assert table["vpl_m"].item() == pytest.approx(expected_m, rel=0.005)
        assert table["available"].item() == available


def test_both_levels_must_be_within_their_limits():
    def levels(**limits):
        return sweep.protection_levels(SKY, MODEL, [], practices="af_float", **limits)

    free = levels()
    assert "available" not in free
    vertical_m, horizontal_m = free["vpl_m"].item(), free["hpl_m"].item()
    assert vertical_m == pytest.approx(float_test(TROPOSPHERE)[0] * stats.norm.isf(5e-8), rel=0.005)
    for up, sideways in ((1.01, 1.01), (0.99, 1.01), (1.01, 0.99)):
        both = levels(vertical_limit_m=up * vertical_m, horizontal_limit_m=sideways * horizontal_m)
        assert both["available"].item() == (min(up, sideways) > 1)


def test_what_was_assumed_and_what_fell_short_is_said(cli, monkeypatch):
    risks = Assessment.risks

    def short_of_samples(self, *arguments):
        self.notes.append("Too few samples.")
        return risks(self, *arguments)

    monkeypatch.setattr(Assessment, "risks", short_of_samples)
    asked = ["risk", *GIVEN, "--fault", "code_outlier", "--sizes", 1, "--practices", "af_float"]
    result = cli(*asked, "--horizontal-limit", 5)
    for words in (
        "do not bound the risk",
        "normal",
        "one at a time",
        "no certification",
        "5 m horizontally",
        "G02",
    ):
        assert words in result.out
    assert "Too few samples." in cli(*asked, "--horizontal-limit", 5, "--format", "csv").err
    result = cli("protection", *GIVEN, "--threat", "code_outlier,1e-3,1", "--practices", "af_float")
    assert "exactly 1 m" in result.out
    assert "two at once" in result.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("risk --fault troposphere --sizes 1", "--vertical-limit, --horizontal-limit or both"),
        ("risk --fault troposphere --sizes 1 --vertical-limit 0", "vertical limit in metres is 0"),
        ("risk --fault troposphere --sizes 1 --vertical-limit 1 --practices ar", "af_float, af_"),
        ("risk --fault troposphere --sizes 1 --vertical-limit 1 --alpha 5", "write 0.05"),
        ("protection --receiver geometry_free", "geometry"),
        ("protection --budget 1e-12", "budget is 1e-12"),
        ("protection --threat troposphere,0:1", "FAULT,PROBABILITY,SMALLEST:LARGEST"),
        ("protection --threat troposphere,2,0:1", "threat 1: probability is 2"),
        ("protection --threat code_outlier,0.5,0:1", "add up to 5"),
        ("protection --threat code_outlier,0.1,0:1,signal=L2", "the fault is on L2"),
    ],
)
def test_bad_input_is_refused(cli, arguments, words):
    result = cli(*arguments.split(), *GIVEN)
    assert result.status == 2
    assert words in result.err


def test_the_docstrings_examples_hold():
    outcome = doctest.testmod(one_sky)
    assert outcome.attempted
    assert not outcome.failed
