import numpy as np
import pytest

import sweep
from sweep import Estimator
from tests.ambiguity import cases

JOINT = cases.six_satellites()
Q, CROSS, BASELINE = JOINT[:5, :5], JOINT[5:, :5], JOINT[5:, 5:]
ESTIMATORS = [
    "least_squares",
    "bootstrapping",
    "rounding",
    Estimator("partial", success_rate=0.5),
    "vectorial_bootstrapping",
    Estimator("vectorial_bootstrapping", blocks=2, within="rounding", decorrelate=False),
    Estimator("aperture_bootstrapping", aperture=0.8),
    Estimator("ratio_test", failure_rate=0.2),
    "equivariant",
]


def solved(floats, estimator="least_squares", **options):
    given = {"parameter_covariance": BASELINE, "cross_covariance": CROSS} | options
    return sweep.resolve_ambiguities(
        floats[..., :5], Q, estimator, parameters=floats[..., 5:], **given
    )


def float_solutions(*shape):
    return np.random.default_rng(0).multivariate_normal(np.zeros(8), JOINT, shape)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=str)
def test_each_estimator_moves_with_an_integer_shift_and_takes_one_vector_or_many(estimator):
    floats = float_solutions(6, 5)
    shift = np.random.default_rng(1).integers(-(10**6), 10**6, floats.shape) * (np.arange(8) < 5)
    plain, moved = solved(floats, estimator), solved(floats + shift, estimator)
    np.testing.assert_allclose(
        moved["ambiguities"] - shift[..., :5], plain["ambiguities"], atol=1e-6
    )
    np.testing.assert_allclose(moved["parameters"], plain["parameters"], atol=1e-6)
    for name, one in solved(floats[4, 2], estimator).items():
        many = plain[name].isel(sample_1=4, sample_2=2, missing_dims="ignore")
        np.testing.assert_allclose(one, many, atol=1e-9)


def test_the_plain_kinds_are_their_siblings():
    floats = float_solutions(200)[:, :5]
    expected = {
        Estimator(): sweep.integer_least_squares(floats, Q).integers[:, 0],
        Estimator("rounding", decorrelate=False): np.rint(floats),
        Estimator("bootstrapping"): sweep.integer_bootstrapping(floats, Q),
        Estimator("partial", success_rate=0.5): sweep.partial_fixing(floats, Q, 0.5).ambiguities,
        Estimator("vectorial_bootstrapping", blocks=1): sweep.integer_bootstrapping(floats, Q),
        Estimator("equivariant"): sweep.best_integer_equivariant(floats, Q),
    }
    for estimator, values in expected.items():
        found = sweep.resolve_ambiguities(floats, Q, estimator)["ambiguities"]
        np.testing.assert_allclose(found, values, atol=1e-9)


@pytest.mark.parametrize("within", ["least_squares", "rounding"])
def test_vectorial_bootstrapping_fixes_the_last_block_and_conditions_the_first(within):
    def fix(floats, covariance):
        if within == "rounding":
            return np.rint(floats)
        return sweep.integer_least_squares(floats, covariance).integers[:, 0]

    floats = float_solutions(200)[:, :5]
    last = fix(floats[:, 3:], Q[3:, 3:])
    gain = Q[:3, 3:] @ np.linalg.inv(Q[3:, 3:])
    first = fix(floats[:, :3] - (floats[:, 3:] - last) @ gain.T, Q[:3, :3] - gain @ Q[3:, :3])
    estimator = Estimator(
        "vectorial_bootstrapping", blocks=[3, 2], within=within, decorrelate=False
    )
    found = sweep.resolve_ambiguities(floats, Q, estimator)["ambiguities"]
    np.testing.assert_array_equal(found, np.hstack([first, last]))


def test_the_ratio_test_is_its_three_siblings_in_one_call_and_leaves_a_rejected_vector_float():
    floats = float_solutions(300)
    solution = solved(floats, Estimator("ratio_test", failure_rate=0.05), seed=3)
    accepted = sweep.ratio_statistic(floats[:, :5], Q) > sweep.ratio_threshold(Q, 0.05, seed=3)
    assert 10 < accepted.sum() < 290
    np.testing.assert_array_equal(solution["fixed"], 5 * accepted)
    integers = sweep.integer_least_squares(floats[accepted, :5], Q).integers[:, 0]
    np.testing.assert_array_equal(solution["ambiguities"][accepted], integers)
    np.testing.assert_allclose(solution["ambiguities"][~accepted], floats[~accepted, :5])
    np.testing.assert_allclose(solution["parameters"][~accepted], floats[~accepted, 5:])
    np.testing.assert_allclose(solution["covariance"][~accepted][0], BASELINE)


@pytest.mark.parametrize("success_rate", [0, 0.5])
def test_the_parameters_are_those_of_an_adjustment_with_the_integers_held(success_rate):
    floats = float_solutions()
    partial = sweep.partial_fixing(floats[:5], Q, success_rate)
    held = np.vstack([partial.combinations, np.zeros((3, len(partial.integers)))])
    bordered = np.block([[np.linalg.inv(JOINT), held], [held.T, 0 * held.T @ held]])
    inverse = np.linalg.inv(bordered)
    expected = inverse @ np.append(np.linalg.solve(JOINT, floats), partial.integers)
    solution = solved(floats, Estimator("partial", success_rate=success_rate))
    np.testing.assert_allclose(solution["parameters"], expected[5:8], rtol=1e-6)
    np.testing.assert_allclose(solution["covariance"], inverse[5:8, 5:8], rtol=1e-6)
    assert "takes the integers as right" in solution.attrs["notes"][0]


def test_the_mean_squared_errors_are_lambdas_and_those_counted_and_the_equivariant_is_least():
    floats = float_solutions(20_000)
    counted = {}
    for estimator in ESTIMATORS:
        squares = solved(floats, estimator)["parameters"].to_numpy() ** 2
        counted[estimator] = squares.mean(axis=0).sum() / np.trace(BASELINE)
        stated = solved(floats[0], estimator, samples=20_000)
        error = np.hypot(
            squares.std(axis=0) / 20_000**0.5, np.diag(stated["mean_squared_error_se"])
        )
        assert (abs(np.diag(stated["mean_squared_error"]) - squares.mean(axis=0)) < 4 * error).all()
    # LAMBDA's values are from 10,000 samples, and scatter by 1.5%.
    assert counted["least_squares"] == pytest.approx(1.23, rel=0.05)
    assert counted["equivariant"] == pytest.approx(0.90, rel=0.05)
    assert min(counted, key=counted.get) == "equivariant"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Estimator("lambda"), "least_squares"),
        (lambda: Estimator("rounding", aperture=0.5), "no setting of rounding, but of aperture_"),
        (lambda: Estimator("ratio_test", ratio=0.5), "μ = 0.5, give 2"),
        (lambda: Estimator("ratio_test", ratio=2, failure_rate=0.01), "only one"),
        (lambda: Estimator("aperture_bootstrapping", aperture=1.5), "aperture"),
        (lambda: Estimator("vectorial_bootstrapping", blocks=[2, 0]), "block's size"),
        (
            lambda: solved(np.zeros(8), Estimator("vectorial_bootstrapping", blocks=[2, 2])),
            "hold 4 ambiguities, but there are 5",
        ),
        (lambda: solved(np.zeros(8), cross_covariance=CROSS.T), "Transpose it"),
        (lambda: solved(np.zeros(8), cross_covariance=CROSS / 0.19), "not of one solution"),
        (lambda: solved(np.zeros(8), cross_covariance=None), "go together"),
        (lambda: sweep.resolve_ambiguities(np.zeros(5), Q, samples=100), "give those too"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, words):
    with pytest.raises(sweep.InputError, match=words):
        call()


@pytest.mark.parametrize("estimator", [Estimator("ratio_test", ratio=1.01), "least_squares"])
def test_a_covariance_that_is_too_small_is_warned_of(estimator, caplog):
    floats = np.random.default_rng(5).multivariate_normal(np.zeros(5), Q, 500)
    assert not sweep.resolve_ambiguities(floats, Q, estimator).attrs["notes"]
    assert not caplog.text
    (note,) = sweep.resolve_ambiguities(floats[0], Q / 100, estimator).attrs["notes"]
    assert "does not fit" in note
    assert "under 20.5 with 5" in note  # The tables' chi-square quantile for 0.001.
    assert note in caplog.text
