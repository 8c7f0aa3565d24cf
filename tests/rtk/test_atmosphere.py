"""Longer baselines: the delays are weighted as `sweep.Model` defines them."""

import numpy as np
import pytest

from tests.rtk.scene import WAVELENGTHS_M, Scene, assert_agrees

FAR_M = (32_000, 24_000, -125)  # 40 km, at the base's height.
GAINS = np.outer([-1, 1], (WAVELENGTHS_M / WAVELENGTHS_M[0]) ** 2)[..., None]


def obliquity(scene):
    """Yin et al. (2025), eq. 5."""
    return 1 + 10 * np.exp(-np.degrees(np.arcsin(scene.sines)) / 10)[:, None, None]


def adjusted(scene, ionosphere_m, troposphere_m, times_s=(1800, 7200)):
    """A static position from all epochs with the true integers, and the delays in Qyy."""
    epochs, _, _, count = scene.errors_m.shape
    growth = np.sqrt(1 + scene.sines**-2)[:, None, None]
    slant = (ionosphere_m * GAINS * obliquity(scene))[..., None] * np.eye(count)
    zenith = np.broadcast_to(troposphere_m / scene.sines[:, None, None], scene.errors_m.shape)
    sigmas = np.sqrt(2) * growth * np.reshape([0.003, 0.3], (2, 1, 1)) * np.ones((2, 1))
    Q = np.diag(sigmas.ravel() ** 2)
    seconds = scene.seconds.repeat(4 * count)
    for gains, time_s in zip(
        (slant.reshape(-1, count), zenith.reshape(-1, 1)), times_s, strict=True
    ):
        Q += gains @ gains.T * np.exp(-np.abs(seconds - seconds[:, None]) / time_s)
    D = np.kron(np.eye(4 * epochs), np.eye(count)[1:] - np.eye(count)[0])
    A = -D @ np.tile(scene.directions, (1, 4, 1)).reshape(-1, 3)
    weighted = np.linalg.solve(D @ Q @ D.T, A).T
    covariance = np.linalg.inv(weighted @ A)
    return covariance @ weighted @ D @ scene.errors_m.ravel(), covariance


def with_delays(scene, ionosphere_m, troposphere_m):
    slant = ionosphere_m * np.random.default_rng(2).standard_normal(scene.sines.shape[1])
    scene.errors_m += GAINS * slant * obliquity(scene)
    scene.errors_m += troposphere_m / scene.sines[:, None, None]
    return scene


@pytest.mark.parametrize(
    ("local_m", "given", "sigmas_m"),
    [
        (FAR_M, {}, (0.04, 0.008)),
        (FAR_M, {"sigma_ionosphere_m": 0.01, "sigma_troposphere_m": 0}, (0.01, 0)),
        ((100, 0, 0), {"sigma_ionosphere_m": 0, "sigma_troposphere_m": 0.03}, (0, 0.03)),
    ],
)
def test_the_filter_gives_the_adjustment_with_weighted_delays(local_m, given, sigmas_m):
    scene = with_delays(Scene([60, 120, 180], local_m=local_m), *np.divide(sigmas_m, 4))
    last = scene.solve(mode="static", dia=False, without="fix_tests", threshold=1, **given)
    assert last.fixed_ambiguities[-1] == 14
    assert_agrees(last.isel(time=-1), *adjusted(scene, *sigmas_m))


def test_the_result_says_what_was_assumed():
    far, near = (Scene([60], local_m=each).solve().attrs for each in (FAR_M, (9000, 0, 0)))
    assert far["atmosphere"] == "sigma of the ionosphere 0.04 m, troposphere 0.008 m"
    assert near["atmosphere"] == "taken as noise"


def test_a_quiet_ionosphere_is_fixed_sooner_than_its_usual_sigma_allows():
    scene = Scene(range(60, 63), satellites=9, local_m=(16_000, 12_000, -30))
    assert scene.solve().status[-1] == "fixed"
    assert scene.solve(sigma_ionosphere_m=0.02).status[-1] == "float"
