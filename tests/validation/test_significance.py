import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sweep
from sweep.validation.significance.mixture import Mixture
from sweep.validation.significance.sampling import GROUPS, Normals, even_normals
from tests.helpers import DATA, named_sky

SKY, MODEL = named_sky("dual_frequency"), sweep.Model("G:L1+L2", 0.3)
IONOSPHERE = sweep.Fault("ionosphere", satellite="G05")
REFERENCE = pd.read_csv(DATA / "significance.csv").groupby("fault")


def powers(fault, sizes, model=MODEL, **options):
    return sweep.power_functions(
        SKY, model, fault, sizes, analysis="significance", alpha=0.05, **options
    )


def observe(matrices, count, sizes):
    A, B, Qyy, C = matrices.values()
    integers = 1000 * np.arange(A.shape[1])
    noise = np.random.default_rng(3).multivariate_normal(C @ sizes, Qyy, count)
    return noise + A @ integers + B @ [30.0, -2, 5], integers


@pytest.mark.parametrize("fault", REFERENCE.groups)
def test_reference_powers(fault):
    rows = REFERENCE.get_group(fault)
    ours = powers(sweep.Fault(fault, satellite="G05"), rows.size_m)
    for test, tolerance in (("af", 1e-5), ("ak", 1e-5), ("arn", 0.01), ("ars", 0.01)):
        np.testing.assert_allclose(ours[test], rows[test], atol=tolerance, rtol=0)
    assert (ours.parn >= ours.af - 1e-4).all()


@pytest.mark.parametrize(
    ("model", "faults", "estimator"),
    [
        (MODEL, [IONOSPHERE], "least_squares"),
        (MODEL, [IONOSPHERE], "rounding"),
        (sweep.Model("G:L1+L2", 0.6), [sweep.Fault("troposphere")], "bootstrapping"),
        (MODEL, [IONOSPHERE, sweep.Fault("troposphere")], "least_squares"),
    ],
)
def test_on_simulated_observations_rates_are_alpha_and_the_predicted_power(
    model, faults, estimator
):
    matrices = sweep.model_matrices(SKY, model, faults)
    predicted = powers(faults, [[0.015]] * len(faults), model, estimator=estimator).squeeze()
    for size in (0, 0.015):
        y, integers = observe(matrices, 20_000, [size] * len(faults))
        result = sweep.significance_test(
            y, **matrices, known_integers=integers, estimator=estimator
        )
        for test in result.test.values:
            rate = result.reject.sel(test=test).mean().item()
            assert rate == (
                pytest.approx(predicted[test].item(), abs=0.02)
                if size
                else pytest.approx(0.05, abs=0.007)
            )
        assert (result.reject != (result.p_value < 0.05)).mean() < 1e-3
    assert result.float_estimate.mean("sample")[0].item() == pytest.approx(0.015, abs=0.03)


def test_taking_fixed_integers_as_known_raises_false_alarms_within_corollary_1():
    matrices = sweep.model_matrices(SKY, MODEL, IONOSPHERE)
    result = sweep.significance_test(observe(matrices, 20_000, [0])[0], **matrices)
    rate = (result.statistic.sel(test="arn") > stats.chi2.isf(0.05, 1)).mean().item()
    bounds = sweep.known_threshold_bounds(0.05, result.success_rate.item())
    assert 1.5 * bounds["least_false_alarm_rate"] < rate < bounds["greatest_false_alarm_rate"]
    assert powers(IONOSPHERE, [0]).false_alarm_rate_as_known.item() == pytest.approx(
        rate, abs=0.008
    )
    printed = [
        sweep.known_threshold_bounds(a, 0.6137)["greatest_false_alarm_rate"]
        for a in (0.005, 0.01, 0.05)
    ]
    assert printed == pytest.approx([0.3894, 0.3924, 0.4170], abs=1e-4)


@pytest.mark.parametrize(
    ("scale", "limit", "sizes"), [(100, "ak", "0:0.02:9"), (1e-3, "af", "0:1.5:9")]
)
def test_ars_tends_to_ak_on_a_sparse_lattice_and_to_af_on_a_dense_one(scale, limit, sizes):
    matrices = sweep.model_matrices(SKY.head(6), sweep.Model("G:L1+L2", 0.1), IONOSPHERE)
    matrices["A"] *= scale
    ours = sweep.matrix_power_functions(
        **matrices, sizes=sizes, analysis="significance", alpha=0.05
    )
    assert ours[limit].max() > 0.8
    np.testing.assert_allclose(ours.ars, ours[limit], atol=0.015)


def test_the_combined_test_is_as_good_as_either_part_at_half_the_level():
    """Bonferroni's split of α is one valid calibration, and the joint one can only be sharper."""
    arguments = (SKY, sweep.Model("G:L1+L2", 0.4), IONOSPHERE, "0.6:1.5:301")
    ours = sweep.power_functions(*arguments, analysis="significance", alpha=[0.05, 0.025])
    whole, half = ours.isel(alpha=0), ours.isel(alpha=1)
    assert (whole.combined >= half.ars).all()
    assert (whole.combined >= half.parn - 4 * whole.combined_se - 1e-4).all()
    deepest = whole.isel(size_m=whole.ars.argmin("size_m"))
    assert deepest.combined > deepest.ars


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "fault", "sizes", "alpha", "precision"),
    [
        (MODEL, IONOSPHERE, [0.008, 0.012], 0.05, 0.008),
        (MODEL, IONOSPHERE, "0:0.03:11", 0.05, 0.003),
        # The power at each size hangs on whether one rare mode is accepted.
        (sweep.Model("G:L1+L2", 0.475), sweep.Fault("troposphere"), "0.1:1.5:29", 0.005, 0.02),
    ],
)
def test_errors_match_the_scatter_over_seeds(model, fault, sizes, alpha, precision):
    options = {"analysis": "significance", "alpha": alpha, "precision": precision}
    runs = [sweep.power_functions(SKY, model, fault, sizes, **options, seed=i) for i in range(40)]
    for test in ("ars", "combined"):
        scatter = np.var([run[test] for run in runs], axis=0, ddof=1).mean()
        stated = np.mean([run[f"{test}_se"] ** 2 for run in runs])
        assert np.sqrt(scatter / stated) == pytest.approx(1, abs=0.3)


def test_samples_are_added_until_the_errors_are_within_the_precision():
    for seed in range(5):
        ours = powers(IONOSPHERE, "0:0.03:31", precision=0.0015, seed=seed)
        for test in ("ars", "combined"):
            errors = ours[f"{test}_se"].where(abs(ours[test] - 0.5) <= 0.4)
            assert 0 < np.sqrt((errors**2).mean()) <= 0.0015


@pytest.mark.parametrize("q", [1, 2])
@pytest.mark.parametrize("shift", [2.0, 9000.0])
def test_with_one_ambiguity_arn_is_theorem_3_and_ars_a_sum_over_a_grid(q, shift):
    """The longer shift is beyond the table that one parameter has."""
    z = np.arange(-4, 5)
    masses = stats.norm.cdf(z + 0.5, 0, 0.4) - stats.norm.cdf(z - 0.5, 0, 0.4)
    sizes = np.array([0.2, 0.5, 0.9, shift - 0.4])
    ours = sweep.matrix_power_functions(
        A=[1, -shift, 0],
        B=[],
        C=np.eye(3)[:, 1 : 1 + q],
        Qyy=np.diag([0.4, 0.3, 0.3]) ** 2,
        sizes=sizes if q == 1 else [sizes, [0.0]],
        analysis="significance",
        alpha=0.05,
    ).squeeze()

    def tail(threshold, size):
        return stats.ncx2.sf(threshold, q, ((shift * z + size) / 0.3) ** 2) @ masses

    critical = ours.critical_value.sel(test="arn").item()
    assert tail(critical, 0) == pytest.approx(0.05, abs=0.001)
    np.testing.assert_allclose(ours.arn, [tail(critical, size) for size in sizes], atol=0.001)

    x = np.unique(np.rint(200 * shift * z)[:, None] + np.arange(-600, 601)) / 200
    across = np.ones(1) if q == 1 else stats.norm.pdf(np.arange(-150, 151) / 100, 0, 0.3) / 100

    def cells(size):
        return np.outer(stats.norm.pdf(x[:, None], shift * z + size, 0.3) @ masses / 200, across)

    null = np.sort(cells(0), axis=None)
    accepted = cells(0) > null[np.searchsorted(null.cumsum(), 0.05)]
    expected = [1 - cells(size)[accepted].sum() for size in sizes]
    np.testing.assert_array_less(abs(ours.ars - expected), 4 * ours.ars_se + 0.002)


@pytest.mark.parametrize("q", [1, 2])
def test_verdicts_taken_by_short_cuts_are_those_of_the_densities(q):
    rng = np.random.default_rng(0)
    shifts = 25 * np.rint(rng.normal(0, 0.6, (GROUPS, 64, q)))
    mixture = Mixture(shifts, 20**2 * np.eye(q))
    points = shifts.reshape(-1, q)[np.argsort(shifts[..., 0], axis=None)]
    points += rng.standard_normal(points.shape)
    means = np.outer([0, 1, -3, 12, 24, 90, 1e30], np.ones(q))
    thresholds = np.outer([1e-2, 1e-3, 1e-9], rng.uniform(0.5, 2, GROUPS))
    verdicts = mixture.verdicts(points, means, thresholds)
    bits = verdicts[:, :, None] >> np.arange(GROUPS)[:, None] & 1
    densities = np.array([mixture.density(points + mean) for mean in means])
    np.testing.assert_array_equal(bits, densities < thresholds[:, None, :, None])


def test_evenly_spread_normals_have_the_normal_distribution_far_into_its_tails():
    rng = np.random.default_rng(0)
    normals = Normals(3, rng)
    parts = [normals.take(start, start + 2**15) for start in (0, 2**15)]
    for sample in (np.vstack(parts), even_normals(2**16, 3, rng).reshape(-1, 3)):
        np.testing.assert_allclose(np.cov(sample.T), np.eye(3), atol=1e-3)
        for limit in (0.5, 2, 3, 3.7, 4):
            expected = 2 * stats.norm.sf(limit)
            assert (abs(sample) > limit).mean() == pytest.approx(expected, rel=0.002, abs=8e-6)


def test_the_scalar_density_is_eq_12_and_its_acceptance_region_is_disconnected():
    x, z = np.linspace(-6, 6, 1201), np.arange(-6, 7)
    ours = sweep.resolved_density(
        [1, -2], [], [0, 1], np.diag([0.4, 0.3]) ** 2, x, alpha=0.15, precision=0.001
    )
    masses = stats.norm.cdf(z + 0.5, 0, 0.4) - stats.norm.cdf(z - 0.5, 0, 0.4)
    np.testing.assert_allclose(
        ours.density, stats.norm.pdf(x[:, None], 2 * z, 0.3) @ masses, atol=0.003
    )
    assert np.abs(np.diff(ours.accepts.astype(int))).sum() == 6
    assert 0.01 * ours.density[ours.accepts].sum().item() == pytest.approx(0.85, abs=0.005)
    assert ours.left_out_mass < 1e-4


@pytest.mark.parametrize("kinds", [["ionosphere"], ["code_outlier"], ["troposphere", "ionosphere"]])
def test_theorem_2_and_lemma_2_agree_with_the_general_formulas(kinds):
    A, B, Qyy, C = sweep.model_matrices(SKY, MODEL, [sweep.Fault(kind) for kind in kinds]).values()
    general = sweep.bias_precision(A, B, C, Qyy)
    closed = sweep.single_epoch_bias_precision(B[:16], np.diag(A), C[16:], C[:16], Qyy[16:, 16:])
    for name, matrix in vars(general).items():
        np.testing.assert_allclose(getattr(closed, name), matrix, atol=1e-7 * np.abs(matrix).max())
    design = np.hstack([A, B, C])
    joint = np.linalg.inv(design.T @ np.linalg.solve(Qyy, design))
    np.testing.assert_allclose(general.float_covariance, joint[19:, 19:], rtol=1e-6)
    determinants = [
        np.linalg.det(each) for each in (joint[:16, :16], general.null_ambiguity_covariance)
    ]
    assert general.adop_ratio == pytest.approx((determinants[0] / determinants[1]) ** (1 / 32))


def test_a_general_hypothesis_tests_the_functions_asked_for():
    A, B, Qyy = sweep.model_matrices(SKY, MODEL).values()
    rest, C = sweep.split_hypothesis(B, [1, -1, 0])
    results = [sweep.significance_test(B @ x, A, rest, C, Qyy) for x in ([5, 5, 9], [5, 4.9, 9])]
    assert [each.resolved_estimate.item() for each in results] == pytest.approx([0, 0.1], abs=1e-7)
    assert [each.reject.sel(test="ars").item() for each in results] == [False, True]


def test_a_fault_that_cannot_be_estimated_is_refused():
    with pytest.raises(sweep.NotApplicableError, match="cannot be told from"):
        powers(sweep.Fault("phase_outlier"), [0.1])
