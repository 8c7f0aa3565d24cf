import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

import sweep
from sweep.ambiguity.search import nearest_points
from sweep.model.design import observe
from sweep.model.sky_checks import in_use, sky_for
from sweep.validation.integrity import sampling
from sweep.validation.integrity.acceptance import AcceptanceTest
from sweep.validation.integrity.assessment import PRACTICES, Assessment, Hypothesis
from sweep.validation.integrity.candidates import VARIANCES, candidates
from sweep.validation.integrity.proposal import EdgeDensities, UnlistedDensity
from sweep.validation.integrity.solution import Effect, Limits, outside
from tests.helpers import named_sky
from tests.validation.brute_force import Receiver, lengths

SKY = named_sky("gps_galileo")
STRONG = sweep.Model("G:L1+L5", 0.3)
SINGLE = sweep.Model("G:L1", 0.2)
WEAK = sweep.Model("G:L1", 0.6)
MIDDLING = sweep.Model("G:L1", 0.3)
LONG = sweep.Model("G:L1+L2", 0.3, sigma_ionosphere_m=0.02, max_satellites=7)
SAMPLES = 40_000


def assessed(model, kind, alpha=0.05, seed=0, **options):
    matrices = sweep.model_matrices(SKY, model, sweep.Fault(kind, satellite="G09"))
    observed = observe(in_use(sky_for(SKY, model), model), model)
    return Assessment(observed, alpha, seed, **options), matrices


COVARIANCE = np.array([[4, 1.5, -2], [1.5, 1, -0.5], [-2, -0.5, 9]])


@pytest.mark.parametrize(("distance", "radius"), [(0, 1), (0, 8.5), (3, 9), (1000, 1007), (7, 1)])
def test_a_round_error_leaves_a_circle_as_a_noncentral_chi_square_does(distance, radius):
    chance = outside(np.array([[0.6, 0.8, 0]]) * distance, np.eye(3), Limits(horizontal_m=radius))
    assert chance == pytest.approx(stats.ncx2.sf(radius**2, 2, distance**2), rel=1e-3)


@pytest.mark.parametrize("mean", [(0, 0), (1, -3), (9, 1)])
def test_a_narrow_ellipse_leaves_a_circle_as_polar_integration_says(mean):
    density = stats.multivariate_normal(mean, COVARIANCE[:2, :2]).pdf
    angles = np.arange(720) * np.pi / 360
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    expected = integrate.quad(lambda r: 2 * np.pi * r * density(r * ring).mean(), 12, 40, epsabs=0)
    chance = outside(np.array([[*mean, 0.0]]), COVARIANCE, Limits(horizontal_m=12))
    assert chance == pytest.approx(expected[0], rel=1e-3)


def test_with_both_limits_either_counts_and_the_errors_are_correlated():
    mean = np.array([1.0, 1, -2])
    errors = lengths(np.random.default_rng(0).multivariate_normal(mean, COVARIANCE, 10**6))
    counted = np.mean((errors["vertical"] > 4) | (errors["horizontal"] > 3))
    assert outside(mean[None], COVARIANCE, Limits(4, 3)) == pytest.approx(counted, abs=0.002)


@pytest.mark.parametrize(
    ("model", "kind", "sizes", "limits", "success_rate"),
    [
        (SINGLE, "troposphere", [0.05, 0.1], Limits(0.15), None),
        (SINGLE, "troposphere", [0.1], Limits(horizontal_m=0.3), None),
        (WEAK, "code_outlier", [0.0, 3.0], Limits(5, 3), None),
        (LONG, "phase_outlier", [0.0, 0.08], Limits(0.3, 0.15), None),
        (LONG, "ionosphere", [0.1], Limits(0.8), 0.99),
        (sweep.Model("G:L1", 0.3, epochs=2), "phase_outlier", [0.015], Limits(0.02), None),
    ],
)
def test_risks_match_counting_whole_epochs(model, kind, sizes, limits, success_rate):
    assessment, matrices = assessed(model, kind, partial_success_rate=success_rate)
    assert assessment.fixed.ambiguities
    last = slice(3 * model.epochs - 3, 3 * model.epochs)
    receiver = Receiver(matrices, 0.05, SAMPLES, success_rate, last)
    risks = assessment.risks(matrices["C"][:, 0], np.array(sizes), limits, "fault")
    for i, size in enumerate(sizes):
        unnoticed = receiver.unnoticed(size)
        counted = {"ar_missed": unnoticed["ar_fixed"].any(axis=1).mean()}
        for name, errors in unnoticed.items():
            vertical, horizontal = lengths(errors).values()
            counted[name] = np.mean(
                (vertical > limits.vertical_m) | (horizontal > limits.horizontal_m)
            )
        for name, expected in counted.items():
            assert expected > 1e-3
            error = np.sqrt(2 * expected * (1 - expected) / SAMPLES)  # And of its threshold.
            own = risks.get(f"{name}_se", np.zeros(len(sizes)))[i]
            assert abs(risks[name][i] - expected) < 4 * np.hypot(error, own), name
            assert risks.get(f"{name}_upper", np.ones(len(sizes)))[i] > expected - 4 * error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "kind", "size", "limit_m"),
    [
        (STRONG, "troposphere", 0.1, 0.15),
        (SINGLE, "code_outlier", 0, 0.15),
        (MIDDLING, "code_outlier", 4, 2),
    ],
)
def test_a_small_risk_scatters_as_its_error_says_and_under_its_bound(model, kind, size, limit_m):
    guarded = "ar_fixed" if model is not SINGLE else "af_fixed"
    runs = []
    for seed in range(50):
        assessment, matrices = assessed(model, kind, 0.01, seed)
        case = sampling.FaultCase(
            assessment._solution(guarded),
            assessment._test(guarded),
            assessment._solution(guarded).effect(matrices["C"][:, 0]).times(size),
        )
        found = case.estimate(Limits(limit_m), 0.05, 1e-9, np.random.default_rng(seed))
        runs.append((found.value, found.error, case.bound(Limits(limit_m))))
    values, errors, bounds = np.array(runs).T
    assert 1e-9 < values.mean() < 1e-3
    assert (errors <= 0.05 * values).all()
    assert values.std(ddof=1) / np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=0.3)
    assert bounds.min() > values.mean() - errors.mean()


def test_a_risk_is_found_where_harmless_points_fill_the_list():
    """With a weighted ionosphere, the nearest points leave the position within its limits.

    The expected risk is from 10⁷ plain samples, and good to 4%.
    """
    sky = sweep.sky_at(sweep.Location(2.509, 38.812), "2023-02-19T17:00")
    model = sweep.Model("G:L1+L5", 0.3, sigma_ionosphere_m=0.01)
    options = {"vertical_limit_m": 0.3, "horizontal_limit_m": 0.2, "practices": ["af_fixed"]}
    for seed in range(6):
        risk = sweep.integrity_risk(
            sky, model, sweep.Fault("ionosphere"), [0.3], alpha=0.3, seed=seed, **options
        )
        assert risk["af_fixed"].item() == pytest.approx(4.1e-5, rel=0.2)


def test_an_error_that_is_not_met_is_noted(monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_SAMPLES", 1000)
    assessment, matrices = assessed(WEAK, "code_outlier")
    risks = assessment.risks(matrices["C"][:, 0], np.array([1.0]), Limits(8), "", ["af_fixed"])
    assert risks["af_fixed_se"] > 0.05 * risks["af_fixed"]
    assert "af_fixed_se" in assessment.notes[0]


def test_with_nothing_fixed_the_fixed_risks_are_the_float_one():
    assessment, matrices = assessed(WEAK, "code_outlier", partial_success_rate=0.999999)
    risks = assessment.risks(matrices["C"][:, 0], np.array([0.0, 3]), Limits(4), "")
    for name in ("af_fixed", "ar_fixed"):
        np.testing.assert_allclose(risks[name], risks["af_float"])
    assert "ratio test" in assessment.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "kind", "largest_m", "direction"),
    [(SINGLE, "troposphere", 0.06, "vertical"), (WEAK, "code_outlier", 8, "horizontal")],
)
def test_a_protection_level_spends_the_budget_when_epochs_are_counted(
    model, kind, largest_m, direction
):
    probability, budget = 0.2, 0.004
    assessment, matrices = assessed(model, kind)
    receiver = Receiver(matrices, 0.05, 15_000)
    by_size = [receiver.unnoticed(size) for size in np.linspace(0, largest_m, 25)]
    threat = Hypothesis(matrices["C"][:, 0], probability, 0, largest_m, "fault")
    for practice in PRACTICES:
        errors = np.array([lengths(each[practice])[direction] for each in by_size])

        def total(level_m, errors=errors):
            risks = (errors > level_m).mean(axis=1)
            return (1 - probability) * risks[0] + probability * risks.max()

        level_m, _ = assessment.protection_level(practice, direction, [threat], budget)
        assert total(1.03 * level_m) < 1.2 * budget, practice
        assert total(0.95 * level_m) > 0.85 * budget, practice


def test_a_protection_level_finds_the_peak_that_a_fine_grid_of_risks_shows():
    """Of a strong model, far below what can be counted. The peak is under a centimetre wide."""
    assessment, matrices = assessed(STRONG, "troposphere", 0.01)
    signature, sizes = matrices["C"][:, 0], np.linspace(0.046, 0.066, 11)
    threat = Hypothesis(signature, 1e-4, 0, 0.065, "fault")
    level_m, error_m = assessment.protection_level("ar_fixed", "vertical", [threat], 1e-8)
    risks = assessment.risks(signature, sizes, Limits(level_m), "fault", ["ar_fixed"])["ar_fixed"]
    assert 1e-4 * risks.max() == pytest.approx(1e-8, rel=0.25)
    assert max(risks[0], risks[-1]) < risks.max() / 3
    assert 0 < error_m < 0.01 * level_m


def test_the_error_of_a_protection_level_shows_a_step_that_another_seed_takes():
    """At the first budget, a wrong fix that is 2 m off is about as likely as is allowed."""
    sky = sweep.sky_at(sweep.Location(52.0, 4.4), "2023-02-19T04:00")
    model = sweep.Model("G:L1+L5", 0.3, max_satellites=6)

    def levels_and_errors(budget):
        options = {"budget": budget, "vertical_limit_m": 1, "practices": "ar_fixed"}
        found = [sweep.protection_levels(sky, model, [], seed=k, **options) for k in range(20)]
        return np.array([[each["vpl_m"].item(), each["vpl_m_se"].item()] for each in found]).T

    levels, errors = levels_and_errors(5.8e-7)
    assert np.ptp(levels) > 1
    assert (np.abs(levels[:, None] - levels) < 4 * np.hypot(errors[:, None], errors)).all()
    levels, errors = levels_and_errors(1e-6)
    assert 1 / 3 < levels.std() / errors.mean() < 1.5


def test_scattered_samples_alone_give_the_chance_of_a_wrong_fix():
    """A square lattice, whose chance is a product. The weights cover every point, listed or not."""
    basis, mean = np.diag([3.0, 4, 5, 6]), np.array([0.5, -1, 0, 2])
    unlisted_density = UnlistedDensity(basis, mean, 3.0, 0.6, np.array([[2.0, 1, 0, 0]]))
    samples, points = unlisted_density.draw(100_000, np.random.default_rng(0))
    steps = np.diag(basis)
    counts = np.isclose(np.rint((samples + mean) / steps) * steps, points + mean).all(axis=1)
    wrong = np.abs(points + mean).max(axis=1) > 1
    values = (
        counts * wrong * np.exp(-unlisted_density.log_ratios(samples, points, np.arange(100_000)))
    )
    right = np.prod(stats.norm.cdf(steps / 2, mean) - stats.norm.cdf(-steps / 2, mean))
    assert abs(values.mean() - (1 - right)) < 4 * stats.sem(values) < 0.02


def square_case(ratio):
    """A square lattice, where rounding fixes and one step gives the second best."""
    steps, mean = np.array([5.0, 6, 6, 7, 8]), np.array([1.0, -0.5, 0, 1.5, 0])
    units = np.array(list(itertools.product((0, 1, -1), repeat=5)), dtype=float) * steps
    points = units[np.argsort(np.linalg.norm(units - mean, axis=1))][:40]
    solution = SimpleNamespace(short_vectors=units[1:], cell_square=22.0)
    found = candidates(
        solution, AcceptanceTest(3, ratio=ratio), Effect(mean, 0.0, np.zeros(3)), points
    )

    def accepted_as(samples):
        fixes = np.rint(samples / steps) * steps
        best = np.square(samples - fixes).sum(axis=1)
        second = best + (steps**2 - 2 * steps * np.abs(samples - fixes)).min(axis=1)
        return np.where((second >= ratio * best)[:, None], fixes, np.nan)

    return mean, found, accepted_as


@pytest.mark.parametrize("ratio", [1.0, 1.3, 2.5])
def test_an_enclosure_holds_all_that_is_accepted_as_its_point_and_little_more(ratio):
    mean, found, accepted_as = square_case(ratio)
    noise = 2 * np.random.default_rng(0).standard_normal((20_000, len(mean)))
    for point, normal, offset, curvature, apex in zip(found.points, *found.enclosures, strict=True):
        kept = noise[(accepted_as(point + noise) == point).all(axis=1)]
        excess = kept @ normal + curvature * np.square(kept - apex).sum(axis=1) - offset
        assert -1 < excess.max() <= 0


@pytest.mark.parametrize(("ratio", "variance"), [(1.0, 0), (1.5, 0), (1.5, 2), (2.5, 3)])
def test_samples_at_an_edge_alone_give_the_chance_of_a_wrong_fix_that_counting_does(
    ratio, variance
):
    mean, found, accepted_as = square_case(ratio)
    rng, rows = np.random.default_rng(0), np.ones(40_000, dtype=int)
    plain = (accepted_as(mean + rng.standard_normal((10**6, 5))) == found.points[1]).all(axis=1)
    edges = EdgeDensities(found, mean)
    samples, _ = edges.draw(rows * len(VARIANCES) + variance, rng)
    counts = (accepted_as(mean + samples) == found.points[1]).all(axis=1)
    values = counts * np.exp(-edges.log_ratios(samples, rows)[variance])
    error = np.hypot(stats.sem(values), stats.sem(plain))
    assert abs(values.mean() - plain.mean()) < 4 * error < 0.08 * plain.mean()


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.5, 0.01, 0.001])
@pytest.mark.parametrize("model", [STRONG, SINGLE, WEAK])
def test_the_ratio_test_rejects_sound_epochs_at_its_rate(model, alpha):
    assessment, _ = assessed(model, "troposphere", alpha)
    test, basis = assessment._test("ratio_fixed"), assessment.fixed.basis
    samples = np.random.default_rng(1).standard_normal((200_000, len(basis)))
    best, second = nearest_points(basis, samples, 2)[1].T
    low, high = ((second < (test.ratio + k * test.error) * best).mean() for k in (-3, 3))
    chance = 3 * np.sqrt(alpha * (1 - alpha) / len(samples))
    assert low - chance < alpha < high + chance
    assert 0 < test.error < 0.003 * test.ratio
