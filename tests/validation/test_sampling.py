import numpy as np
import pytest
from scipy import stats

from sweep.numerics.lanes import WIDTH
from sweep.validation.fast import sampling
from sweep.validation.fast.curve import STRATUM, Smoothing
from sweep.validation.fast.sampling import BITS, REPLICATES, Sampler, directions


def sobol_points(dimensions, bits):
    points = np.zeros((1, dimensions), dtype=np.uint32)
    for bit in range(bits):
        points = np.vstack([points, points ^ directions(dimensions)[:, bit]])
    return points / 2**BITS


def test_sobol_points_are_about_as_even_as_scipys():
    ours = sobol_points(12, 9)
    theirs = stats.qmc.Sobol(12, scramble=False).random_base2(9)
    assert set(map(tuple, ours[:, :2])) == set(map(tuple, theirs[:, :2]))
    assert (np.arange(512) / 512 == np.sort(ours, axis=0).T).all()
    assert stats.qmc.discrepancy(ours) < 1.2 * stats.qmc.discrepancy(theirs)


def test_the_quantile_polynomial_is_the_normal_quantile_to_the_ends():
    numbers = np.r_[0:16, 0 : 2**23 : 2**9, 2**23 - 16 : 2**23]
    rows = numbers.astype("f4").reshape(-1, WIDTH)
    sampling._to_normal(rows, rows.copy())
    np.testing.assert_allclose(rows.ravel(), stats.norm.ppf((numbers + 0.5) / 2**23), atol=2e-6)


@pytest.mark.parametrize("dimensions", [2, 9, 70])
def test_points_are_uniform_along_the_line_and_normal_across_it(dimensions):
    rng = np.random.default_rng(0)
    frame = np.linalg.qr(rng.standard_normal((dimensions, dimensions)))[0].T
    starts = rng.standard_normal((2, dimensions))
    sampler = Sampler(starts, frame[0], 2.0, 4.0, rng)
    points, squares = sampler.draw(np.ones(64, dtype=int), np.arange(64))
    turned = (points.swapaxes(1, 2) - starts[1]) @ frame.T
    assert np.abs(turned[..., 0] / 2 * WIDTH - np.arange(WIDTH) - 0.5).max() < 0.501
    across = turned[..., 1:].reshape(-1, dimensions - 1)
    np.testing.assert_allclose(np.square(across).sum(axis=1), squares.ravel(), rtol=1e-4, atol=1e-4)
    assert stats.kstest(squares.ravel() / 4, "chi2", [dimensions - 1]).statistic < 1e-3
    for column in across.T:
        assert stats.kstest(column / 2, "norm").statistic < 2.2 / np.sqrt(len(column))


@pytest.mark.parametrize(
    ("positions", "symmetric"),
    [(np.linspace(0, 9, 70), True), ([5, 5, 40.3], True), ([-30, -1, 0, 2.5], False)],
)
def test_smoothing_damps_a_cosine_as_a_unit_gaussian_does(positions, symmetric):
    positions = np.array(positions, dtype=float)
    smoothing = Smoothing(positions, symmetric)
    edges = smoothing.starts[:, None] + np.linspace(0, STRATUM, WIDTH + 1)
    nodes = np.diff(np.sin(edges)) / np.diff(edges)
    sums = np.zeros((1, len(nodes), REPLICATES, 1, WIDTH)) + 4 * nodes[:, None, None]
    blocks = np.full((1, len(nodes)), 4)
    smoothed, _, _ = smoothing.apply(sums.astype("f4"), blocks, 1, 0 * positions)
    expected = np.exp(-0.5) * (np.cos(positions) - smoothing.fade)
    np.testing.assert_allclose(smoothed[0], expected, atol=1e-5)
