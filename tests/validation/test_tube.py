import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sweep.validation.fast.tube import Line, find_tube, safe_radius

BOX = np.array(list(itertools.product(range(-22, 23), repeat=3)))


def random_basis(rng):
    diagonal = rng.uniform(1.5, 6, 3)
    return (np.triu(rng.uniform(-0.5, 0.5, (3, 3)), 1) + np.eye(3)) * diagonal[:, None]


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.floats(0, 8))
def test_the_tube_holds_exactly_the_points_near_the_line(seed, length):
    rng = np.random.default_rng(seed)
    basis, origin, axis = random_basis(rng), rng.normal(size=4), rng.normal(size=4)
    axis /= np.linalg.norm(axis)
    tube, complete = find_tube(basis, Line(origin, axis, length), 30.0, points=5000)
    offsets = np.column_stack([BOX @ basis.T, np.zeros(len(BOX))]) - origin
    along = offsets @ axis
    inside = ((offsets - np.clip(along, 0, length)[:, None] * axis) ** 2).sum(axis=1) <= 30
    assert complete
    np.testing.assert_allclose(np.sort(tube.along), np.sort(along[inside]), atol=1e-5)


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_the_points_beyond_the_safe_radius_accept_less_often_than_allowed(seed):
    rng = np.random.default_rng(seed)
    basis = random_basis(rng)
    squares = ((BOX @ basis.T - rng.normal(size=3)) ** 2).sum(axis=1)
    beyond = squares[(squares > safe_radius(basis, 6, 16.0, 3e-4)) & (squares < 400)]
    assert stats.ncx2.cdf(16.0, 6, beyond).sum() < 3e-4
