"""The weights of Wang et al. (2023), and the allowance for errors that last."""

import numpy as np
import pytest
from scipy import linalg, signal

from sweep.rtk.kalman import Filter
from tests.rtk.scene import CODE, PHASE, Batch, Scene, assert_agrees, fault

FLOAT = {"dia": False, "threshold": 1e6}


def variance_ratio(solution, covariance_m2):
    return np.trace(solution.covariance_m2.values[-1]) / np.trace(covariance_m2)


def code_model(scene, k):
    """The design matrix, the errors and the covariance of an epoch's double-differenced codes."""
    D = np.kron(np.eye(2), np.eye(8)[1:] - np.eye(8)[0])
    H = -D @ np.tile(scene.directions[k], (2, 1))
    return H, D @ scene.errors_m[k, CODE].ravel(), D * scene.variances()[k, CODE].ravel() @ D.T


def adjusted(H, z, R):
    P = np.linalg.inv(H.T @ np.linalg.solve(R, H))
    return P @ H.T @ np.linalg.solve(R, z), P


def test_the_adaptive_noise_is_equation_20_once_the_window_is_full():
    """A float position from a single epoch rests on the codes alone."""
    window = 5
    scene = Scene(range(60, 61 + window)).add_noise()
    solution = scene.solve(scheme="adaptive-f", mode="single_epoch", window=window, **FLOAT)
    models = [code_model(scene, k) for k in range(window + 1)]
    assert_agrees(solution.isel(time=-2), *adjusted(*models[-2]))

    v = np.array([z - H @ adjusted(H, z, R)[0] for H, z, R in models[:-1]])
    H, z, R = models[-1]
    estimate = v.T @ v / window + H @ adjusted(H, z, R)[1] @ H.T
    by_signal = linalg.block_diag(estimate[:7, :7], estimate[7:, 7:])
    assert_agrees(solution.isel(time=-1), *adjusted(H, z, 0.05 * R + 0.95 * by_signal))


def test_the_adaptive_variance_is_at_most_100_times_the_nominal_one():
    scene = Scene(range(60, 91)).add_noise(np.reshape([0, 100], (2, 1, 1)))
    solution = scene.solve(scheme="adaptive-f", mode="single_epoch", window=30, **FLOAT)
    assert 50 < variance_ratio(solution, Batch(scene, [30]).covariance_m2) < 100


@pytest.mark.parametrize(
    ("w", "weight"), [(0.9, 1), (1.3, 0.64 / 1.3), (-1.75, 0.25 / 1.75), (2.6, 1e-5), (40, 1e-5)]
)
def test_the_robust_weight_is_equation_22(w, weight):
    """k0 / |w| × ((k1 − |w|) / (k1 − k0))², with k0 = 1 and k1 = 2.5."""
    scene = Scene([60])
    outlier = fault(scene, 0, CODE, 0, 3)
    scene.errors_m += w * Batch(scene, [0], biases=[outlier]).bias_sigmas[0] * outlier
    variances = scene.variances()
    variances[0, CODE, 0, 3] /= weight
    batch = Batch(scene, [0], variances=variances)
    only = scene.solve(scheme="robust-f", **FLOAT).isel(time=0)
    assert_agrees(only, batch.error_m, batch.covariance_m2)


def test_the_robust_scheme_doubts_a_prediction_that_all_observations_contradict():
    scene = Scene(range(60, 66))
    scene.errors_m[-1] -= 5 * scene.directions[-1, :, 0]  # The rover jumps 5 m along x.
    solution = scene.solve(scheme="robust-f", mode="static", **FLOAT)
    assert solution.error_m.values[-1] == pytest.approx([5, 0, 0], abs=0.1)


def test_a_doubted_coordinates_variance_is_divided_by_its_weight():
    estimate = Filter(np.zeros(3), moving=True)
    before = np.diag(estimate.covariance).copy()
    estimate.downweight_motion(np.array([1, 0.5, 0.1] * 2))
    assert np.diag(estimate.covariance) / before == pytest.approx([1, 2, 10] * 2)


def test_what_is_left_out_does_not_pass_for_adaptive_noise():
    scene = Scene(range(60, 66))
    scene.errors_m[-1, CODE, 0, 2] = 1
    clean = scene.solve(scheme="adaptive-f", mode="single_epoch", window=5, threshold=1e6)
    scene.errors_m[2, CODE, 0, 2] = 30
    solution = scene.solve(scheme="adaptive-f", mode="single_epoch", window=5, threshold=1e6)
    assert_agrees(solution.isel(time=-1), clean.error_m.values[-1], clean.covariance_m2.values[-1])


def lasting_code_noise(level, correlation):
    """At 10 Hz, so that the satellites stand still and a float position rests on the codes."""
    scene = Scene(60 + np.arange(100) / 10)
    white = np.random.default_rng(0).standard_normal(scene.errors_m[:, CODE].shape)
    white[1:] *= np.sqrt(1 - correlation**2)
    noise = signal.lfilter([1], [1, -correlation], white, axis=0)
    scene.errors_m[:, CODE] = noise * np.sqrt(level * scene.variances()[:, CODE])
    return scene


@pytest.mark.parametrize(
    ("level", "correlation", "inflation"), [(4, 0, 4), (1, 0.6, 4), (0.2, 0, 1), (2, -0.6, 2)]
)
def test_lasting_code_errors_count_as_fewer_epochs(level, correlation, inflation):
    """The variance of a long mean grows by (1 + ρ) / (1 − ρ), and is never taken to shrink."""
    scene = lasting_code_noise(level, correlation)
    solution = scene.solve(multipath=True, mode="static", **FLOAT)
    gained = np.linalg.inv(solution.covariance_m2[-1]) - np.linalg.inv(solution.covariance_m2[-31])
    white = 30 * np.linalg.inv(Batch(scene, [85]).covariance_m2)
    # The level and ρ are estimates from about 800 residuals, good to some 10% together.
    assert np.trace(white) / np.trace(gained) == pytest.approx(inflation, rel=0.25)


def test_a_constant_code_error_counts_as_a_correlation_of_95_in_100():
    scene = Scene(60 + np.arange(60) / 10)
    scene.errors_m[:, CODE, 0, 3] = 1
    scene.errors_m *= np.sqrt(11 / Batch(scene, [0]).squares)  # Its redundancy, for a level of 1.
    solution = scene.solve(multipath=True, mode="static", **FLOAT)
    gained = np.linalg.inv(solution.covariance_m2[-1]) - np.linalg.inv(solution.covariance_m2[-2])
    white = np.linalg.inv(Batch(scene, [59]).covariance_m2)
    by_phase = np.linalg.inv(Batch(scene, range(60)).covariance_m2)
    by_phase -= np.linalg.inv(Batch(scene, range(59)).covariance_m2) + white
    assert np.trace(white) / np.trace(gained - by_phase) == pytest.approx(1.95 / 0.05, rel=0.05)


def test_a_single_epoch_has_no_mean_to_doubt():
    scene = Scene(range(60, 64)).add_noise(2)
    last = scene.solve(multipath=True, mode="single_epoch", **FLOAT).isel(time=-1)
    batch = Batch(scene, [3])
    assert_agrees(last, batch.error_m, batch.covariance_m2)


def test_one_gross_code_outlier_does_not_pass_for_the_noise_level():
    scene = Scene(range(60, 75))
    scene.errors_m[5, CODE, 0, 2] = 300
    solution = scene.solve(multipath=True, mode="static", threshold=1e6)
    assert variance_ratio(solution, Batch(scene, range(15)).covariance_m2) < 1.2


def test_half_the_phases_variance_does_not_average_out_of_the_ambiguities():
    scene = Scene(range(60, 66))
    lasting = 0.5 * scene.variances()[-1, PHASE] / scene.wavelengths_m[:, None] ** 2
    D = np.kron(np.eye(2), np.eye(8)[:-1] - np.eye(8)[-1])
    Q = Batch(scene, range(6)).float_covariance + D * lasting.ravel() @ D.T
    adop = scene.solve(multipath=True, mode="static").adop[-1].item()
    assert adop == pytest.approx(np.linalg.det(Q) ** (1 / 28), rel=0.005)


@pytest.mark.parametrize(("scale", "sharpening"), [(0.2, 0.2), (0.6, 1.5 * 0.6**2), (1, 1)])
def test_the_tests_sharpen_where_the_innovations_are_quiet(scale, sharpening):
    """Their variance is taken as 1.5 times what is measured, within 0.2 to 1 of the nominal."""
    scene = Scene(range(60, 100)).add_noise(scale)
    sharp, nominal = (
        scene.solve(multipath=each).largest_mdb_m[-1].item() for each in (True, False)
    )
    assert (sharp / nominal) ** 2 == pytest.approx(sharpening, rel=0.15)


def test_neither_a_slip_nor_an_untestable_epoch_blunts_the_tests():
    scene = Scene(range(60, 90), signals=1)
    clean = scene.solve(multipath=True).largest_mdb_m[-1].item()
    scene.tracked[0, 0, 4:] = False
    scene.errors_m[10:, PHASE, 0, 2] += 100 * scene.wavelengths_m[0]
    assert scene.solve(multipath=True).largest_mdb_m[-1].item() == pytest.approx(clean, rel=0.1)
