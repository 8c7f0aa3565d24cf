import json

import numpy as np
import pytest
from scipy import optimize

import sweep
from tests.helpers import named_sky, outside


def test_both_ratios_of_the_delft_example():
    case = json.loads(outside("data/ils/delft_3d.json").read_text())
    ratios = [sweep.ratio_statistic(case["a_float"], case["Q"], test) for test in "fw"]
    assert ratios == pytest.approx([1.407, 0.0923], rel=1e-3)


def covariance(sigma_code_m):
    matrices = sweep.model_matrices(
        named_sky("single_frequency"), sweep.Model("G:L1", sigma_code_m), sweep.Fault("troposphere")
    )
    return sweep.bias_precision(**matrices).null_ambiguity_covariance


@pytest.mark.parametrize("test", ["f", "w"])
def test_a_simulated_threshold_gives_its_failure_rate(test):
    Q = covariance(0.2)
    floats = np.random.default_rng(1).multivariate_normal(np.zeros(6), Q, 200_000)
    wrong = sweep.integer_least_squares(floats, Q).integers.any(axis=(1, 2))
    accepted = sweep.ratio_statistic(floats, Q, test) > sweep.ratio_threshold(Q, 0.01, test)
    assert (wrong & accepted).mean() == pytest.approx(0.01, rel=0.25)
    assert sweep.ratio_threshold(Q / 100, 0.01, test) == {"f": 1, "w": 0}[test]


@pytest.mark.parametrize(("failure_rate", "published"), [(0.001, 0.272), (0.01, 0.578)])
def test_the_fit_of_hou_et_al_is_a_little_stricter(failure_rate, published):
    """Their table is for six ambiguities whose bootstrapped failure rate is 0.05."""

    def excess(sigma):
        return 0.95 - sweep.bootstrapped_success_rate(
            sweep.decorrelate(covariance(sigma)).conditional_variances
        )

    Q = covariance(optimize.brentq(excess, 0.1, 0.2))
    assert published < 1 / sweep.ratio_threshold(Q, failure_rate) < published + 0.15
