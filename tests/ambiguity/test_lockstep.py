import itertools
import os
import platform
import subprocess
import sys

import numpy as np
import pytest

import sweep
from sweep.ambiguity import search
from sweep.ambiguity.decorrelation import decorrelate
from sweep.ambiguity.lockstep import Lattice, reduced_basis
from sweep.numerics.lanes import WIDTH


def random_basis(n, rng):
    root = rng.standard_normal((n, n + 2)) * 0.25 / np.sqrt(n)
    return decorrelate(root @ root.T).basis


def distances(lattice, points, ceiling=1e6):
    """(search, point), for points in the model's coordinates."""
    n = len(lattice)
    turned = lattice.near_origin(np.hstack([points[:, :n] @ lattice.rotation.T, points[:, n:]]))
    blocks = np.ascontiguousarray(turned.reshape(-1, WIDTH, points.shape[1]).swapaxes(1, 2), "f4")
    found = np.full((len(blocks), WIDTH), ceiling, dtype="f4")
    results = []
    for which in range(lattice.searches):
        lattice.lower(found, blocks, which)
        results.append(found.flatten())
    return np.array(results)


@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_the_last_search_equals_exhaustion_with_a_ceiling_and_a_further_coordinate(n):
    rng = np.random.default_rng(n)
    basis = random_basis(n, rng)
    inside = rng.uniform(-0.5, 0.5, (4 * WIDTH, n)) @ basis.T
    heights = rng.standard_normal(4 * WIDTH)
    near = np.array(list(itertools.product(range(-3, 4), repeat=n))) @ basis.T
    expected = np.square(inside[:, None] - near).sum(axis=2).min(axis=1) + heights**2
    ceiling = np.quantile(expected, 0.8)
    far = inside + rng.integers(-(10**6), 10**6, inside.shape) @ basis.T
    found = distances(Lattice(basis), np.column_stack([far, heights]), ceiling)[-1]
    np.testing.assert_allclose(found, np.minimum(expected, ceiling), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("n", "searches"), [(16, 2), (36, 3)])
def test_pruned_searches_close_in_on_the_scalar_one_from_above(n, searches):
    rng = np.random.default_rng(n)
    basis = random_basis(n, rng)
    points = 100 * rng.standard_normal((8 * WIDTH, n))
    expected = search.squared_distances(basis, points)
    found = distances(Lattice(basis), points)
    assert len(found) == searches
    np.testing.assert_allclose(found[-1], expected, rtol=1e-5)
    assert (found > expected * (1 - 1e-5)).all()
    hits = np.isclose(found, expected, rtol=1e-5).sum(axis=1)
    assert 0 < hits[0] < hits[1]


def test_the_reduced_basis_spans_the_same_lattice_with_a_lower_potential():
    basis = random_basis(50, np.random.default_rng(0))
    reduced, rotation = reduced_basis(basis)
    change = np.linalg.solve(rotation @ basis, reduced)
    np.testing.assert_allclose(change, np.rint(change), atol=1e-8)
    assert abs(np.linalg.det(np.rint(change))) == pytest.approx(1)
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(50), atol=1e-12)
    assert not np.tril(reduced, -1).any()
    assert np.log(np.diag(reduced) / np.diag(basis)) @ np.arange(50, 0, -1) < 0


def test_a_search_that_runs_out_of_steps_is_refused(monkeypatch):
    monkeypatch.setattr(search, "MAX_STEPS", 300)
    rng = np.random.default_rng(0)
    with pytest.raises(sweep.SearchTooLargeError, match="30 ambiguities"):
        distances(Lattice(random_basis(30, rng)), 100 * rng.standard_normal((3 * WIDTH, 30)))


ASSEMBLY = """
import numba
from sweep.ambiguity.lockstep import _lower
f = numba.float32
search = numba.njit(_lower.py_func, error_model="numpy")
arrays = (f[:, ::1], f[:, :, ::1], f[:, ::1], f[::1], f[:, ::1])
search.compile((*arrays, numba.int64, numba.none, numba.float64))
print(search.inspect_asm(search.signatures[0]))
"""


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="It reads x86 assembly.")
@pytest.mark.parametrize(("cpu", "register"), [("haswell", "ymm"), ("skylake-avx512", "zmm")])
def test_the_search_fills_the_widest_registers(cpu, register):
    target = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""}
    lines = subprocess.check_output(
        [sys.executable, "-c", ASSEMBLY], env=os.environ | target, text=True
    ).splitlines()
    for instructions in (("vfmadd",), ("vround", "vrndscale")):
        used = [line for line in lines if line.strip().startswith(instructions)]
        assert used
        assert all(register in line for line in used)


@pytest.mark.parametrize("n", [1, 2, 3, 5])
@pytest.mark.parametrize("ratio", [1, 1.5, np.inf])
def test_the_nearest_integers_and_their_rival_equal_exhaustion_far_from_the_origin(n, ratio):
    rng = np.random.default_rng(n)
    basis = random_basis(n, rng)
    inside = rng.uniform(-1, 1, (3 * WIDTH + 5, n)) @ basis.T
    box = np.array(list(itertools.product(range(-3, 4), repeat=n)))
    squares = np.square(inside[:, None] - box @ basis.T).sum(axis=2)
    best, second = np.sort(squares, axis=1)[:, :2].T
    ceiling = np.quantile(best, 0.9)
    away = rng.integers(-(10**6), 10**6, n)
    integers, found = Lattice(basis).nearest(inside + basis @ away, ratio, ceiling)
    expected = np.minimum(np.column_stack([best, np.minimum(second, ratio * best)]), ceiling)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)
    under = best < ceiling
    np.testing.assert_array_equal(integers[under], box[squares.argmin(axis=1)][under] + away)


def test_the_nearest_integers_are_those_of_the_scalar_search_in_a_basis_reduced_further():
    rng = np.random.default_rng(0)
    basis = random_basis(30, rng)
    targets = 3 * rng.standard_normal((200, 30))
    lattice = Lattice(basis)
    assert not np.allclose(lattice.rotation, np.eye(30))
    integers, found = lattice.nearest(targets, np.inf)
    expected, squares = search.nearest_points(basis, targets, 2)
    np.testing.assert_array_equal(integers, expected[:, 0])
    np.testing.assert_allclose(found, squares, rtol=1e-4)
