import numpy as np
import pytest
from scipy import stats

import sweep
from tests.helpers import named_sky

SKY, MODEL = named_sky("dual_frequency"), sweep.Model("G:L1+L5", 0.5)
FAULT = sweep.Fault("ionosphere", satellite="G05")
A, B, Qyy, C = sweep.model_matrices(SKY, MODEL, FAULT).values()
INTEGERS = np.arange(16) * 1000 - 7000


def simulate(count, size=0.0):
    noise = np.random.default_rng(1).multivariate_normal(C[:, 0] * size, Qyy, count)
    return noise + A @ INTEGERS + B @ [1200.3, -40.1, 7.7]


def test_false_alarms_come_at_the_rate_alpha_and_p_values_are_uniform():
    result = sweep.detect(simulate(100_000), A, B, Qyy, 0.01, known_integers=INTEGERS)
    np.testing.assert_allclose(result.reject.mean("sample"), 0.01, atol=4 * np.sqrt(0.01 / 1e5))
    assert (result.reject == (result.p_value < 0.01)).all()
    for detector in result.detector:
        assert stats.kstest(result.p_value.sel(detector=detector), "uniform").statistic < 0.01
    assert (result.fixed_integers == INTEGERS).all("ambiguity").mean() > result.success_rate


def test_a_fault_is_detected_at_the_predicted_rate():
    result = sweep.detect(simulate(100_000, 0.03), A, B, Qyy, 0.01, known_integers=INTEGERS)
    predicted = sweep.power_functions(SKY, MODEL, FAULT, [0.03], precision=0.001).squeeze()
    for name in ("af", "ar", "ak"):
        rate = result.reject.sel(detector=name).mean()
        assert rate == pytest.approx(predicted[name], abs=4 * np.hypot(0.0016, 0.0015))


def test_statistics_are_those_of_plain_least_squares():
    y = simulate(1)[0]
    result = sweep.detect(y, A, B, Qyy)
    white = np.linalg.inv(np.linalg.cholesky(Qyy))
    rest = y - A @ result.fixed_integers.to_numpy()
    expected = [
        np.linalg.lstsq(white @ M, white @ v)[1][0] for M, v in ((np.hstack([A, B]), y), (B, rest))
    ]
    np.testing.assert_allclose(result.statistic, expected, rtol=1e-6)
    assert list(result.detector) == ["af", "ar"]


def test_far_p_values_fall_with_the_statistic_and_lie_between_the_two_chi_squares():
    outlier = np.eye(32)[-1]
    result = sweep.detect(simulate(1) + np.outer(np.arange(5, 40, 3), outlier), A, B, Qyy).sel(
        detector="ar"
    )
    result = result.sortby("statistic")
    assert (np.diff(result.p_value) <= 0).all()
    assert (stats.chi2.sf(result.statistic, 13) <= result.p_value * (1 + 1e-9)).all()
    assert (stats.chi2.sf(result.statistic, 29) >= result.p_value * (1 - 1e-9)).all()


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"y": np.zeros(31)}, "^y has shape"),
        ({"y": np.full(32, np.nan)}, "^y holds NaN"),
        ({"A": A.T}, "^A has shape .* transposed"),
        ({"A": A[:, [0, 0]]}, "^A does not have full column rank"),
        ({"B": B * [1, 1, 0]}, "^B does not have full column rank"),
        ({"B": A[:, :2]}, r"^\[A, B\] does not have full column rank"),
        ({"B": B * 1j}, "^B is not an array of real numbers"),
        ({"B": np.eye(32)[:, 16:]}, "no redundancy"),
        ({"Qyy": -Qyy}, "^Qyy is not positive definite"),
        ({"Qyy": Qyy[1:]}, "^Qyy must be a square matrix"),
        ({"alpha": 5}, "for 5% write 0.05"),
        ({"known_integers": INTEGERS + 0.5}, "whole numbers"),
    ],
)
def test_a_bad_matrix_is_named(changed, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.detect(**{"y": np.zeros(32), "A": A, "B": B, "Qyy": Qyy, **changed})
