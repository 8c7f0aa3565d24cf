import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import sweep
from tests.helpers import DATA, named_sky

REFERENCE = pd.read_csv(DATA / "detection.csv").groupby(["sky", "signals", "fault"])
SINGLE = (named_sky("single_frequency"), sweep.Model("G:L1", 0.2))
DUAL = (named_sky("dual_frequency"), sweep.Model("G:L1+L5", 0.5))


def joint_sigmas(first, second):
    return np.abs(first.ar - second.ar) / np.hypot(np.hypot(first.ar_se, second.ar_se), 1e-4)


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize("key", REFERENCE.groups, ids=" ".join)
def test_reference_powers(key, method):
    rows = REFERENCE.get_group(key)
    case = rows.iloc[0]
    options = case[["epochs", "receiver", "differencing"]].to_dict()
    ours = sweep.power_functions(
        named_sky(case.sky),
        sweep.Model(case.signals, case.sigma_code_m, **options),
        sweep.Fault(case.fault, satellite=case.satellite),
        rows.size_m,
        alpha=case.alpha,
        method=method,
    )
    np.testing.assert_allclose(ours.af, rows.af, atol=1e-5, rtol=0)
    np.testing.assert_allclose(ours.ak, rows.ak, atol=1e-5, rtol=0)
    reference_se = np.minimum(np.sqrt(rows.ar * (1 - rows.ar)) / 500 + 5e-5, 0.001).to_numpy()
    assert (np.abs(ours.ar - rows.ar.to_numpy()) < 4 * np.hypot(ours.ar_se, reference_se)).all()
    assert abs(ours.critical_value - case.critical_value) < 4 * np.hypot(
        ours.critical_value_se, 0.013
    )
    assert ours.success_rate == pytest.approx(case.success_rate, abs=0.005)
    if method == "fast":
        assert ours.af[0] == ours.ak[0] == ours.ar[0] == case.alpha


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sky", "model", "fault", "sizes"),
    [
        (*SINGLE, "troposphere", "0:0.15:31"),
        (*DUAL, "ionosphere", "0:0.05:31"),
        (named_sky("gps_galileo"), sweep.Model("G:L1 E:E1", 0.5), "troposphere", "0:0.15:31"),
        (named_sky("gps_galileo"), sweep.Model("G:L1", 0.35), "code_outlier", "0:6:31"),
    ],
)
def test_the_standard_error_matches_the_scatter_over_seeds_and_meets_the_target(
    sky, model, fault, sizes
):
    runs = [
        sweep.power_functions(sky, model, sweep.Fault(fault), sizes, alpha=0.05, seed=s)
        for s in range(100)
    ]
    power, error = (np.array([run[name] for run in runs]) for name in ("ar", "ar_se"))
    middle = (power > 0.1) & (power < 0.9)
    assert error.max() <= 0.003
    scatter = np.sqrt(power.var(axis=0, ddof=1)[middle[0]].mean())
    assert scatter / np.sqrt(np.mean(error[:, middle[0]] ** 2)) == pytest.approx(1, abs=0.2)
    assert scatter <= 0.003


@pytest.mark.parametrize("alpha", [0.1, 1e-3, 1e-5])
def test_one_ambiguity_matches_numerical_integration(alpha):
    """y = (a + c, 0, 0) + noise: the statistic is a rounding error squared plus χ²(2)."""
    sigma, sizes = 0.2, np.linspace(0, 1.3, 14)

    def power(size, threshold):
        def density(x):
            folded = stats.norm.pdf(x + np.arange(-4, 5), size, sigma).sum()
            return folded * min(np.exp(-(threshold - (x / sigma) ** 2) / 2), 1)

        return integrate.quad(density, -0.5, 0.5, epsabs=0, epsrel=1e-6)[0]

    threshold = optimize.brentq(lambda value: power(0, value) - alpha, 1, 60)
    column, Qyy = [1.0, 0, 0], np.diag([sigma**2, 1, 1])
    ours = sweep.matrix_power_functions(column, [], column, Qyy, sizes, alpha=alpha, precision=5e-4)
    assert abs(ours.critical_value - threshold) < 4 * ours.critical_value_se + 1e-3
    expected = [power(size, threshold) for size in sizes]
    assert (np.abs(ours.ar - expected) < 4 * ours.ar_se + 5e-5).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sky", "model", "fault", "sizes"),
    [
        (SINGLE[0].head(5), sweep.Model("G:L1", 0.05), "troposphere", [0.02, 0.05, 0.3]),
        (SINGLE[0], sweep.Model("G:L1", 1.5), "code_outlier", [5, 10, -15]),
        (DUAL[0], sweep.Model("G:L1+L5", 0.9), "troposphere", [0.1, 0.2]),
        (*DUAL, "ionosphere", [3.0, 0.04, 0.9]),
        (*SINGLE, "phase_outlier", [0.05, 0.19029, 0.3]),
    ],
    ids=["redundancy 1", "success near 0", "weak and many", "far apart", "a whole cycle"],
)
def test_the_two_methods_agree_in_awkward_cases(sky, model, fault, sizes):
    results = (
        sweep.power_functions(
            sky, model, sweep.Fault(fault), sizes, alpha=[0.05, 0.2], method=method
        )
        for method in ("fast", "paper")
    )
    assert joint_sigmas(*results).max() < 4


def test_a_strong_model_resolves_as_if_the_integers_were_known():
    model = sweep.Model("G:L1+L2+L5 E:E1+E5a+E6", 0.2)
    ours = sweep.power_functions(
        named_sky("gps_galileo"), model, sweep.Fault("ionosphere"), "0:0.03:16"
    )
    assert ours.ambiguities == 45
    assert ours.ak.max() > 0.5
    assert (np.abs(ours.ar - ours.ak) < 4 * ours.ar_se + 1e-4).all()


def test_an_undetectable_fault_has_power_alpha():
    matrices = sweep.model_matrices(*SINGLE)
    ours = sweep.matrix_power_functions(**matrices, C=matrices["B"][:, 0], sizes=[0, 1, 100])
    np.testing.assert_allclose(ours[["af", "ak", "ar"]].to_dataarray(), 0.01, atol=1e-6)


def test_a_joined_fault_is_the_single_one_along_an_axis_and_the_papers_elsewhere():
    faults = [
        sweep.Fault("ionosphere", satellite="G05"),
        sweep.Fault("code_outlier", satellite="G24"),
    ]
    sizes = [[0, 0.02, -0.04], [0, 4, -7]]
    joined = sweep.power_functions(*DUAL, faults, sizes)
    for axis, other in ((0, "size_2_m"), (1, "size_1_m")):
        single = sweep.power_functions(*DUAL, faults[axis], sizes[axis])
        along = joined.sel({other: 0}).rename({f"size_{axis + 1}_m": "size_m"})
        np.testing.assert_allclose(
            along[["af", "ak"]].to_dataarray(), single[["af", "ak"]].to_dataarray()
        )
        assert joint_sigmas(along, single).max() < 4
    assert (
        joint_sigmas(joined, sweep.power_functions(*DUAL, faults, sizes, method="paper")).max() < 4
    )


def test_each_satellite_in_turn_gives_the_bits_of_naming_it():
    each = sweep.power_functions(*SINGLE, sweep.Fault("code_outlier", satellite="each"), "0:3:4")
    named = sweep.power_functions(*SINGLE, sweep.Fault("code_outlier", satellite="G21"), "0:3:4")
    assert list(each.satellite) == list(SINGLE[0].satellite)
    np.testing.assert_array_equal(each.ar.sel(satellite="G21"), named.ar)


def test_the_order_of_the_sky_changes_no_bit():
    results = [
        sweep.power_functions(sky, DUAL[1], sweep.Fault("troposphere"), "0:0.1:5")
        for sky in (DUAL[0], DUAL[0][::-1])
    ]
    assert results[0].identical(results[1])
