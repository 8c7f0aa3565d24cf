import numpy as np
import pytest

import sweep
from tests.helpers import named_sky

SKY = named_sky("dual_frequency")


@pytest.mark.parametrize(
    ("alpha", "noncentrality", "levels", "thresholds"),
    [
        (
            0.001,
            17.0746,
            [0.0229, 0.0343, 0.0467, 0.0598, 0.0731, 0.0864],
            [2.323, 2.009, 1.809, 1.671, 1.570, 1.493],
        ),
        (
            0.01,
            11.6790,
            [0.1018, 0.1315, 0.1589, 0.1840, 0.2070, 0.2281],
            [1.709, 1.528, 1.413, 1.334, 1.277, 1.233],
        ),
    ],
)
def test_the_b_method_matches_a_separate_solution(alpha, noncentrality, levels, thresholds):
    table = sweep.b_method([7, 9, 11, 13, 15, 17], alpha, 0.8)
    assert sweep.noncentrality(alpha, 0.8) == pytest.approx(noncentrality, abs=1e-4)
    np.testing.assert_allclose(table["alpha"], levels, atol=6e-5)
    np.testing.assert_allclose(table["critical_value"], thresholds, atol=6e-4)


@pytest.mark.parametrize("receiver", ["geometry_free", "moving", "stationary"])
@pytest.mark.parametrize("signals", ["G:L1", "G:L1+L2"])
@pytest.mark.parametrize(
    ("kind", "duration"), [("code_outlier", None), ("cycle_slip", 1), ("cycle_slip", 3)]
)
def test_the_closed_forms_match_the_general_formula(receiver, signals, kind, duration):
    model = sweep.Model(signals, 0.3, epochs=5, receiver=receiver)
    table = sweep.minimal_detectable_biases(
        SKY, model, sweep.Fault(kind, satellite="each", duration=duration)
    )
    assert list(table["satellite"]) == list(SKY["satellite"])
    np.testing.assert_allclose(table["mdb_m"], table["closed_form_m"], rtol=1e-3)


def test_a_stationary_slip_is_the_papers_figure_2():
    model = sweep.Model(
        "G:L1", 0.3, epochs=10, receiver="stationary", weight_a1=0, max_satellites=5
    )
    table = sweep.minimal_detectable_biases(SKY, model, sweep.Fault("cycle_slip", duration=5))
    assert table["mdb_m"].item() == pytest.approx(
        0.003 * np.sqrt(2 * 17.0746 / (5 * 0.5 * 0.8)), rel=1e-3
    )


@pytest.mark.parametrize("known", [False, True])
def test_a_fault_of_mdb_size_is_found_80_times_in_100_and_moves_the_position_as_said(known):
    model, fault = sweep.Model("G:L1", 0.3, epochs=2), sweep.Fault("cycle_slip", satellite="G05")
    row = sweep.minimal_detectable_biases(SKY, model, fault).iloc[0]
    mdb, horizontal, vertical = (
        row[f"{name}{'_known' * known}_m"] for name in ("mdb", "horizontal", "vertical")
    )
    A, B, Qyy, C = sweep.model_matrices(SKY, model, fault).values()
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(len(A)), Qyy, 100_000)
    options = {"known_integers": np.zeros(8)} if known else {}
    for size, rate, tolerance in ((0, 0.001, 0.0004), (mdb, 0.8, 0.005)):
        result = sweep.w_test(noise + size * C[:, 0], A, B, C, Qyy, **options)
        assert result.reject.mean().item() == pytest.approx(rate, abs=tolerance)
    white, design = np.linalg.inv(np.linalg.cholesky(Qyy)), B if known else np.hstack([B, A])
    shifts = np.linalg.lstsq(white @ design, white @ C[:, 0] * mdb)[0][:6].reshape(2, 3)
    assert [np.hypot(*shifts.T[:2]).max(), np.abs(shifts[:, 2]).max()] == pytest.approx(
        [horizontal, vertical]
    )


@pytest.mark.parametrize(
    ("sky", "model", "fault"),
    [
        (SKY, sweep.Model("G:L1", 0.3), "cycle_slip"),
        (SKY, sweep.Model("G:L1+L2", 0.3, epochs=4), sweep.Fault("cycle_slip", duration=4)),
        (SKY, sweep.Model("G:L1", 0.3, receiver="geometry_free"), "code_outlier"),
        (SKY.head(4), sweep.Model("G:L1", 0.3), "code_outlier"),
    ],
)
def test_an_undetectable_fault_is_infinite_without_a_warning(sky, model, fault):
    table = sweep.minimal_detectable_biases(sky, model, fault)
    assert np.isinf(table[["mdb_m", "closed_form_m"]]).all(axis=None)
