import numpy as np
import pytest
from scipy import stats

import sweep
from sweep import Estimator
from sweep.ambiguity.rates import successive_minima
from tests.ambiguity import cases

SIX = cases.six_satellites()[:5, :5]
NAMES = [
    *("bootstrapping", "adop_approximation", "adop_upper", "variance_lower"),
    *("pull_in_lower", "pull_in_upper"),
]
OUTCOMES = ["success", "failure", "undecided"]


def floats_of(Q, count, seed=0):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(len(Q)), Q, count)


@pytest.mark.parametrize(
    ("Q", "decorrelate", "values"),
    [
        (cases.PLANE, False, [0.904098, 0.970821, 0.977391, 0.643568, 0.949050, 0.971281]),
        (cases.PLANE, True, [0.970821, 0.970821, 0.977391, 0.970587, 0.949050, 0.971281]),
        (SIX, True, [0.307036, 0.342437, 0.375012, 0.261927, 0.045916, 0.371276]),
        (cases.DELFT, True, [0.032480, 0.033319, 0.033526, 0.031745, 0.003651, 0.033781]),
    ],
)
def test_lambdas_examples_hold_to_their_digits(Q, decorrelate, values):
    rates = sweep.success_rates(Q, decorrelate=decorrelate)
    np.testing.assert_allclose(rates[NAMES], values, rtol=0, atol=5e-7)


def test_lambdas_eigenvalue_bounds_and_aperture_hold():
    bounds = ["eigenvalue_lower", "eigenvalue_upper"]
    estimator = Estimator("aperture_bootstrapping", aperture=0.5, decorrelate=False)
    given = sweep.success_rates(cases.PLANE, estimator, decorrelate=False)
    np.testing.assert_allclose(given[bounds], [0.4018, 1], rtol=0, atol=5e-5)
    np.testing.assert_allclose(given[OUTCOMES[:2]], [0.551201, 0.000919], rtol=0, atol=5e-7)
    np.testing.assert_allclose(sweep.success_rates(cases.PLANE)[bounds], [0.9635, 0.977], atol=5e-5)


@pytest.mark.slow
def test_lambdas_network_of_228_ambiguities_has_all_its_rates():
    Q = cases.network()
    rates = sweep.success_rates(Q)
    assert rates["bootstrapping"] == pytest.approx(0.916134, abs=5e-7)
    assert sweep.adop(Q) == pytest.approx(0.080834, abs=5e-7)
    assert rates["bootstrapping"] < rates["least_squares"] < rates["pull_in_upper"]
    assert not rates.attrs["notes"]
    partial = sweep.resolve_ambiguities(floats_of(Q, 1), Q, Estimator("partial", success_rate=0.99))
    assert partial["fixed"] == 152


@pytest.mark.parametrize("seed", range(16))
def test_the_bounds_enclose_a_count_of_right_fixes(seed):
    rng = np.random.default_rng(seed)
    Q = cases.random_covariance(rng, 1 + seed % 8, rng.uniform(0.12, 0.5))
    right = ~sweep.integer_least_squares(floats_of(Q, 40_000, seed), Q).integers.any(axis=(1, 2))
    counted = right.mean()
    error = np.sqrt(counted * (1 - counted) / len(right)) + 1 / len(right)
    rates = sweep.success_rates(Q, decorrelate=bool(seed % 3))
    assert (rates.filter(regex="lower|bootstrapping") < counted + 4 * error).all()
    assert (rates.filter(like="upper") > counted - 4 * error).all()
    own = rates.attrs["standard_errors"]["least_squares"]
    assert own <= 0.002
    assert rates["least_squares"] == pytest.approx(counted, abs=4 * np.hypot(error, own))


@pytest.mark.parametrize("seed", range(12))
def test_the_successive_minima_are_those_of_a_sorted_box(seed):
    """In a basis that is not reduced, so that the search and the change of basis have work."""
    rng = np.random.default_rng(seed)
    n = 2 + seed % 3
    basis = np.triu(rng.normal(size=(n, n)), 1) + np.diag(rng.uniform(0.5, 2, n))
    longest = np.square(basis).sum(axis=0).max()
    box, squares = cases.box_around(np.zeros(n), np.linalg.inv(basis.T @ basis), longest)
    chosen = []
    for i in np.argsort(squares)[1:]:
        if len(chosen) < n and np.linalg.matrix_rank(box[[*chosen, i]]) > len(chosen):
            chosen.append(i)
    found, proven = successive_minima(basis)
    assert proven == n == np.linalg.matrix_rank(found)
    np.testing.assert_allclose(np.square(found).sum(axis=0), squares[chosen])


def test_the_minima_need_not_be_a_basis():
    """The unit vectors are the shortest in the body-centred cubic lattice of five dimensions."""
    basis = np.eye(5)
    basis[:, -1] = 0.5
    found, _ = successive_minima(basis)
    np.testing.assert_allclose(found.T @ found, np.eye(5), atol=1e-12)


@pytest.mark.parametrize(
    "estimator",
    [
        Estimator("least_squares"),
        Estimator("rounding"),
        Estimator("bootstrapping"),
        Estimator("partial", success_rate=0.7),
        Estimator("vectorial_bootstrapping", blocks=[3, 2]),
        Estimator("aperture_bootstrapping", aperture=0.7),
        Estimator("ratio_test", ratio=2),
        Estimator("ratio_test", ratio=0.5, test="w"),
    ],
    ids=str,
)
def test_an_estimators_rates_are_those_counted_among_its_solutions(estimator):
    Q = SIX / 2
    solutions = sweep.resolve_ambiguities(floats_of(Q, 50_000), Q, estimator)
    estimates = solutions["ambiguities"].to_numpy()
    if estimator.kind == "partial":
        estimates = estimates @ sweep.partial_fixing(np.zeros(5), Q, 0.7).combinations
    fixed = solutions["fixed"].to_numpy() > 0
    right = np.abs(estimates).max(axis=1) < 1e-9
    counted = [(fixed & right).mean(), (fixed & ~right).mean(), (~fixed).mean()]
    assert counted[0] > 0.05
    np.testing.assert_allclose(sweep.success_rates(Q, estimator)[OUTCOMES], counted, atol=0.012)


@pytest.mark.parametrize("kind", ["aperture_bootstrapping", "ratio_test"])
@pytest.mark.parametrize("n", [3, 14])
def test_a_fixed_failure_rate_is_the_rate_of_wrong_fixes(kind, n):
    """With 14 ambiguities the aperture's sum has too many terms, and is thinned."""
    Q = cases.random_covariance(np.random.default_rng(n), n, 0.25)
    estimator = Estimator(kind, failure_rate=0.01)
    solutions = sweep.resolve_ambiguities(floats_of(Q, 100_000), Q, estimator)
    wrong = (solutions["fixed"] > 0) & solutions["ambiguities"].any("ambiguity")
    # A count of 1,000 scatters by 3%, and a threshold from 200 failures by 7%.
    tolerance = 4 * (0.032 if kind == "aperture_bootstrapping" else 0.078)
    assert wrong.mean() == pytest.approx(0.01, rel=tolerance)
    assert sweep.success_rates(Q, estimator)["failure"] == pytest.approx(0.01, rel=tolerance)


@pytest.mark.parametrize(("n", "sigma"), [(2, 0.2), (12, 0.4), (40, 0.3)])
def test_independent_ambiguities_have_a_failure_rate_in_closed_form(n, sigma):
    integers = np.arange(-9, 10)
    inside = stats.norm.cdf(integers + 0.4, scale=sigma) - stats.norm.cdf(
        integers - 0.4, scale=sigma
    )
    estimator = Estimator("aperture_bootstrapping", aperture=0.8)
    failure = sweep.success_rates(sigma**2 * np.eye(n), estimator, precision=0.1)["failure"]
    assert failure == pytest.approx(inside.sum() ** n - inside[9] ** n, rel=1e-3)


def test_a_strong_model_claims_no_more_than_its_bounds():
    rates = sweep.success_rates(cases.PLANE / 5)
    assert rates["bootstrapping"] <= rates["least_squares"] <= rates["pull_in_upper"] < 1


def test_a_simulation_that_is_too_large_leaves_the_bounds_and_says_so():
    Q = cases.random_covariance(np.random.default_rng(0), 70, 0.3)
    rates = sweep.success_rates(Q)
    assert rates.index[rates.isna()].tolist() == ["least_squares"]
    assert "least_squares is left out" in rates.attrs["notes"][-1]
    with pytest.raises(sweep.SearchTooLargeError, match="threshold is too large"):
        sweep.resolve_ambiguities(np.zeros(70), Q, "ratio_test")


def test_the_equivariant_estimator_has_no_rates():
    with pytest.raises(sweep.InputError, match="gives no integers"):
        sweep.success_rates(SIX, "equivariant")
