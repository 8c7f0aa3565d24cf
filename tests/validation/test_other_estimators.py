"""The AR detector with bootstrapping or rounding, against whole observation vectors."""

import numpy as np
import pytest

import sweep
from tests.helpers import named_sky, run_here, sky_file

SIZES = np.array([0, 0.02, 0.05])
FAULT = sweep.Fault("ionosphere")
FIXES = {"bootstrapping": sweep.integer_bootstrapping, "rounding": sweep.integer_rounding}


def matrices(model):
    found = sweep.model_matrices(named_sky("gps_galileo"), model, FAULT)
    return [np.asarray(found[name]) for name in ("A", "B", "C", "Qyy")]


def statistics(y, A, B, Qyy, estimator):
    """The squared residual of an adjustment with the estimator's integers held."""
    white = np.linalg.inv(np.linalg.cholesky(Qyy))
    solver = np.linalg.pinv(white @ np.hstack([A, B]))[: A.shape[1]]
    integers = FIXES[estimator](y @ white.T @ solver.T, solver @ solver.T)
    rest = (y - integers @ A.T) @ white.T
    span, _ = np.linalg.qr(white @ B)
    return np.square(rest - rest @ span @ span.T).sum(axis=1), integers


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "model", "method"),
    [
        ("bootstrapping", sweep.Model("G:L1", 0.3), "fast"),
        ("bootstrapping", sweep.Model("G:L1+L5", 0.8), "fast"),
        ("rounding", sweep.Model("G:L1", 0.2), "fast"),
        ("rounding", sweep.Model("G:L1+L5", 0.8), "fast"),
        ("rounding", sweep.Model("G:L1", 0.2), "paper"),
    ],
)
def test_the_false_alarm_rate_and_the_power_are_those_counted(estimator, model, method):
    A, B, C, Qyy = matrices(model)
    curves = sweep.matrix_power_functions(
        A, B, C, Qyy, SIZES, alpha=0.05, estimator=estimator, method=method
    )
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(len(Qyy)), Qyy, 60_000)
    critical = curves["critical_value"].item()
    counted = np.array(
        [
            (statistics(noise + size * C.T, A, B, Qyy, estimator)[0] > critical).mean()
            for size in SIZES
        ]
    )
    error = np.hypot(np.sqrt(counted * (1 - counted) / len(noise)), curves["ar_se"])
    assert (abs(curves["ar"] - counted) < 4 * error).all()
    assert counted[0] == pytest.approx(0.05, abs=0.004)
    usual = sweep.matrix_power_functions(A, B, C, Qyy, SIZES, alpha=0.05)
    assert critical > usual["critical_value"] + 0.1


@pytest.mark.parametrize("estimator", list(FIXES))
def test_detect_takes_the_estimators_integers_and_its_p_values_are_uniform(estimator):
    A, B, C, Qyy = matrices(sweep.Model("G:L1", 0.3))
    y = np.random.default_rng(0).multivariate_normal(A @ np.arange(A.shape[1]), Qyy, 20_000)
    result = sweep.detect(y, A, B, Qyy, 0.05, estimator=estimator).sel(detector="ar")
    expected, integers = statistics(y, A, B, Qyy, estimator)
    np.testing.assert_array_equal(result["fixed_integers"], integers)
    np.testing.assert_allclose(result["statistic"], expected, rtol=1e-6)
    for level in (0.005, 0.05, 0.5):
        assert (result["p_value"] < level).mean() == pytest.approx(level, abs=0.03 * level**0.5)
    with pytest.raises(sweep.InputError, match="no other estimator"):
        sweep.detect(y, A, B, Qyy, C=C, estimator=estimator)
    with pytest.raises(sweep.InputError, match=f"alpha with {estimator}"):
        sweep.detect(y, A, B, Qyy, 1e-6, estimator=estimator)


def test_a_study_gives_the_numbers_of_one_sky_and_refuses_detectable_sizes(tmp_path):
    study = {
        "estimator": "rounding",
        "skies": {"one": str(sky_file("gps_galileo"))},
        "model": {"signals": "G:L1", "sigma_code_m": 0.3},
        "faults": {"ionosphere": {"sizes": SIZES}},
    }
    run_here(sweep.load_study(study), tmp_path / "a.zarr")
    stored = sweep.open_store(tmp_path / "a.zarr")["ionosphere/ar"]
    alone = sweep.power_functions(
        named_sky("gps_galileo"), sweep.Model("G:L1", 0.3), FAULT, SIZES, estimator="rounding"
    )
    np.testing.assert_array_equal(stored.squeeze(), alone["ar"].astype("f4"))
    with pytest.raises(sweep.InputError, match="need the estimator least_squares"):
        sweep.load_study(study | {"detectable_sizes": True})
    with pytest.raises(sweep.InputError, match="distributions needs the estimator least_squares"):
        sweep.load_study(study | {"analysis": "distributions"})
