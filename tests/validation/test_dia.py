"""Against Baarda's formulas, and cases small enough to work by hand."""

import numpy as np
import pytest
from scipy import stats

from sweep.validation.dia import Innovations, dia

RNG = np.random.default_rng(0)
ROOT = RNG.standard_normal((6, 6))
Q = ROOT @ ROOT.T + np.eye(6)
C = RNG.standard_normal((6, 4))
V = RNG.standard_normal(6)


def outcome(values, columns=None, units=0.0, sigma=1.0):
    """Of independent values, by default with a hypothesis for each, at α = 0.001 and γ = 0.8."""
    count = len(values)
    columns = np.eye(count) if columns is None else np.array(columns, dtype=float).T
    innovations = Innovations(np.array(values, dtype=float), sigma**2 * np.eye(count), columns)
    return dia(innovations, count, np.full(columns.shape[1], units), 0.001, 0.8)


def assert_baardas(innovations, weight, columns):
    lengths = np.sqrt(np.diag(C.T @ weight @ C)[columns])
    assert innovations.overall_statistic == pytest.approx(V @ weight @ V)
    assert innovations.sensitivities[columns] == pytest.approx(lengths)
    assert innovations.w[columns] == pytest.approx((V @ weight @ C)[columns] / lengths)


def test_the_statistics_are_baardas():
    assert_baardas(Innovations(V, Q, C), np.linalg.inv(Q), [0, 1, 2, 3])


def test_biases_let_free_leave_the_statistics_of_the_extended_model():
    innovations = Innovations(V, Q, C)
    for column in (1, 3, 1):
        innovations.let_free(column)
    weighted = np.linalg.solve(Q, C[:, [1, 3]])
    covariance = np.linalg.inv(C[:, [1, 3]].T @ weighted)
    assert_baardas(innovations, np.linalg.inv(Q) - weighted @ covariance @ weighted.T, [0, 2])
    assert innovations.w[[1, 3]].tolist() == innovations.sensitivities[[1, 3]].tolist() == [0, 0]
    biases, sigmas = innovations.estimate([1, 3])
    assert biases == pytest.approx(covariance @ weighted.T @ V)
    assert sigmas == pytest.approx(np.sqrt(np.diag(covariance)))


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_detection_is_at_the_b_methods_critical_value(share):
    critical = stats.ncx2.ppf(0.2, 4, 17.075)
    found = outcome([0, -np.sqrt(share * critical), 0, 0])
    assert found.critical_value == pytest.approx(critical / 4, rel=1e-4)
    assert found.statistic == pytest.approx(share * critical / 4)
    assert found.suspected.tolist() == [False, share > 1, False, False]
    assert found.reliable


@pytest.mark.parametrize(("largest", "identified"), [(3.28, False), (3.30, True)])
def test_identification_needs_a_w_beyond_the_two_sided_3_29(largest, identified):
    found = outcome([largest, 1.5, 1.5, 1.5])
    assert found.suspected.any() == found.reliable == identified


def test_two_faults_are_estimated_together():
    found = outcome([30, 10, 0, 0, 0], [[1, 0, 0, 0, 0], [1, 1, 0, 0, 0], [0, 0, 1, 0, 0]])
    assert found.biases == pytest.approx([20, 10, 0])
    assert found.statistic == pytest.approx(1000 / 5)
    assert found.reliable


def test_adapting_spends_redundancy():
    """13.3 lies between the critical values for redundancies of 3 and 4: 12.6 and 13.5."""
    assert outcome([50, np.sqrt(13.3), 0, 0]).suspected.tolist() == [True, True, False, False]
    assert not outcome([50, 20]).reliable


def test_with_no_redundancy_nothing_is_tested():
    found = dia(Innovations(100 * V, Q, C), 0, np.zeros(4), 0.001, 0.8)
    assert np.isnan([found.statistic, found.critical_value]).all()
    assert not found.reliable
    assert not found.suspected.any()


@pytest.mark.parametrize(
    ("cycles", "sigma_cycles", "steps"),
    [(3, 0.05, 3), (-1.8, 0.05, -2), (2.3, 0.05, 0), (1.7, 0.05, 0), (3, 0.19, 3), (3, 0.21, 0)],
)
def test_whole_steps_are_counted_only_beyond_doubt(cycles, sigma_cycles, steps):
    found = outcome([0, 0.19 * cycles, 0, 0], units=0.19, sigma=0.19 * sigma_cycles)
    assert found.biases == pytest.approx([0, 0.19 * cycles, 0, 0])
    assert found.whole_steps.tolist() == [0, steps, 0, 0]


@pytest.mark.parametrize(("lead", "rivals"), [(3.5, True), (4.5, False)])
def test_hypotheses_whose_squared_w_are_within_4_are_both_suspected(lead, rivals):
    tilted = [np.sqrt(100 - lead), np.sqrt(lead), 0, 0]
    found = outcome([10, 0, 0, 0], [tilted, [1, 0, 0, 0]])
    assert found.suspected.tolist() == [rivals, True]
    assert found.biases == pytest.approx([0, 10])
    assert found.reliable != rivals


def test_no_steps_are_counted_among_rivals():
    found = outcome([20, 0, 0, 0], [[1, 0, 0, 0], [-1, 0, 0, 0]], units=10.0)
    assert found.suspected.all()
    assert not found.whole_steps.any()


def test_of_two_equal_explanations_the_one_in_whole_steps_wins():
    found = outcome([20, 0, 0, 0], [[0.8, 0, 0, 0], [1, 0, 0, 0]], units=10.0)
    assert found.suspected.tolist() == [False, True]
    assert found.whole_steps.tolist() == [0, 2]


def test_whole_steps_do_not_win_against_a_much_better_fit():
    """The fit is better by 18 in w², and a free bias costs 9, however far it is from a step."""
    tilted = [np.sqrt(607 / 625), np.sqrt(18 / 625), 0, 0]
    found = outcome([25, 0, 0, 0], [tilted, [1, 0, 0, 0]], units=[np.sqrt(607), 10])
    assert found.suspected.tolist() == [False, True]


def test_adapting_for_rivals_frees_them_all_and_spends_a_redundancy_for_each():
    near = [[1, 0, 0, 0, 0], [np.sqrt(0.99), 0.1, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, 1, 0, 0]]
    found = outcome([80, 4, np.sqrt(13.3), 0, 0], near)
    assert found.suspected.tolist() == [True, True, False, True]
