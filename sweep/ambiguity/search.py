"""This module solves the integer least-squares problem exactly.

The search goes depth first from the last ambiguity to the first. At each level it tries integers
in order of their distance from the conditional estimate (Schnorr and Euchner 1994), and turns back
once the partial squared distance reaches that of the worst candidate kept.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sweep.ambiguity.decorrelation import Decorrelation, reduced_quickly
from sweep.arrays import FloatArray, IntArray
from sweep.errors import InputError, SearchTooLargeError
from sweep.inputs.checks import check_range
from sweep.inputs.matrices import checked_array, real_array
from sweep.numerics.jit import kernel

MAX_STEPS = 200_000_000
_LARGEST_AMBIGUITY = 2.0**52
_MOST_CANDIDATES = 10_000
_FLOATS = "the float ambiguity vector"


@dataclass(frozen=True, eq=False)
class IntegerSolution:
    """A solution holds the best integer vectors, best first.

    Attributes
    ----------
    integers
        Their shape is (..., candidate, ambiguity).
    squared_norms
        Each is (â − z)' Q⁻¹ (â − z), and their shape is (..., candidate).
    """

    integers: IntArray
    squared_norms: FloatArray


def integer_least_squares(
    float_ambiguities: ArrayLike, covariance: ArrayLike, candidates: int = 1
) -> IntegerSolution:
    """The integer vectors nearest to float ambiguities, in the metric of their covariance.

    The answer is exact. A search that cannot finish raises `SearchTooLargeError`.

    Parameters
    ----------
    float_ambiguities
        One vector, or many along leading axes, in cycles. They share one decorrelation.
    covariance
        Their covariance matrix, in cycles².
    candidates
        This many of the best vectors are returned for each float vector.

    Returns
    -------
    The `integers` (..., candidate, ambiguity) and their `squared_norms`, best first.

    Examples
    --------
    >>> import sweep
    >>> solution = sweep.integer_least_squares([1.4, 0.55], [[0.2218, 0.1349], [0.1349, 0.09]])
    >>> print(solution.integers[0], solution.squared_norms.round(2))
    [2 1] [2.53]
    """
    transform, inverse, basis = reduced_quickly(covariance)
    floats = real_array(float_ambiguities, _FLOATS)
    if type(candidates) is not int or not 0 < candidates <= _MOST_CANDIDATES:
        check_range("candidates", candidates, 1, _MOST_CANDIDATES, whole=True)
    return _solution(transform, inverse, basis, floats, int(candidates), MAX_STEPS)


def checked_floats(float_ambiguities: ArrayLike, n: int) -> FloatArray:
    floats = checked_array(float_ambiguities, _FLOATS)
    if floats.shape[-1:] != (n,):
        raise InputError(
            f"the float ambiguities have shape {floats.shape}, but their covariance is {n} × {n}."
            + " Give each vector as a row: transpose them." * (floats.shape[:1] == (n,))
        )
    if np.abs(floats).max(initial=0) > _LARGEST_AMBIGUITY:
        raise InputError("a float ambiguity is too large to have a fractional part.")
    return floats


def nearest_integers(
    decorrelation: Decorrelation,
    floats: FloatArray,
    candidates: int = 1,
    max_steps: int | None = None,
) -> IntegerSolution:
    """Solve as `integer_least_squares` does, with a decorrelation that is already at hand."""
    fields = (decorrelation.transform, decorrelation.inverse, decorrelation.basis)
    return _solution(*fields, floats, candidates, max_steps or MAX_STEPS)


def _solution(
    transform: IntArray,
    inverse: IntArray,
    basis: FloatArray,
    floats: FloatArray,
    candidates: int,
    max_steps: int,
) -> IntegerSolution:
    """Run the search. The kernel checks the floats, and `checked_floats` words any refusal."""
    n = len(basis)
    leading = floats.shape[:-1]
    integers = np.empty((*leading, candidates, n), np.int64)
    norms = np.empty((*leading, candidates))
    if floats.shape[-1:] != (n,) or not _solve(
        transform, inverse, basis, floats.ravel(), integers.ravel(), norms.ravel(), max_steps
    ):
        checked_floats(floats, n)
        raise too_large(n, max_steps)
    return IntegerSolution(integers, norms)


def nearest_points(
    basis: FloatArray,
    targets: FloatArray,
    candidates: int = 1,
    max_steps: int | None = None,
    at_most: float = np.inf,
) -> tuple[IntArray, FloatArray]:
    """Return the nearest decorrelated integers (target, candidate, n) and their squared distances.

    A candidate that is no nearer than `at_most` is returned as zeros, at that distance.
    """
    found = np.zeros((len(targets), candidates, len(basis)), dtype=np.int64)
    norms = np.full((len(targets), candidates), at_most)
    _run_search(basis, targets, found, norms, max_steps or MAX_STEPS)
    return found, norms


def squared_distances(
    basis: FloatArray,
    targets: FloatArray,
    at_most: FloatArray | float = np.inf,
    max_steps: int | None = None,
) -> FloatArray:
    """Return each target's squared distance to the lattice, or `at_most` if that is less."""
    norms = np.empty((len(targets), 1))
    norms[:, 0] = at_most
    unwanted = np.empty((len(targets), 1, 0), dtype=np.int64)
    _run_search(basis, targets, unwanted, norms, max_steps or MAX_STEPS)
    return norms[:, 0]


def _run_search(
    basis: FloatArray, targets: FloatArray, found: IntArray, norms: FloatArray, max_steps: int
) -> None:
    if not _search(basis, np.ascontiguousarray(targets), found, norms, max_steps):
        raise too_large(len(basis), max_steps)


def too_large(ambiguities: int, max_steps: int) -> SearchTooLargeError:
    return SearchTooLargeError(
        f"the integer search over {ambiguities} ambiguities passed its limit of "
        f"{max_steps:,} steps. The model is too weak, or too biased, for so many."
    )


@kernel
def _solve(
    transform: IntArray,
    inverse: IntArray,
    basis: FloatArray,
    floats: FloatArray,
    integers: IntArray,
    norms: FloatArray,
    max_steps: int,
) -> bool:
    """Fill the flat `integers` and `norms`.

    Return False if a float is unusable or steps run out.
    """
    n = len(basis)
    count = len(floats) // n
    for value in floats:
        if not abs(value) <= _LARGEST_AMBIGUITY:
            return False
    if not count:
        return True
    rows = floats.reshape(count, n)
    found = integers.reshape(count, -1, n)
    norms[:] = np.inf
    targets = _whitened_fractions(transform, basis, rows)
    if not _search(basis, targets, found, norms.reshape(count, -1), max_steps):
        return False
    _transform_back(inverse, rows, found)
    return True


@kernel
def _whitened_fractions(transform: IntArray, basis: FloatArray, rows: FloatArray) -> FloatArray:
    """Return the targets. Whole cycles are taken out first, so that no digits are lost."""
    count, n = rows.shape
    targets = np.zeros((count, n))
    columns = basis.T.copy()
    decorrelated = np.empty(n)
    for t in range(count):
        decorrelated[:] = 0
        for i in range(n):
            fraction = rows[t, i] - np.rint(rows[t, i])
            for j in range(n):
                decorrelated[j] += fraction * transform[i, j]
        for j in range(n):
            value = decorrelated[j]
            for i in range(n):
                targets[t, i] += value * columns[j, i]
    return targets


@kernel
def _transform_back(inverse: IntArray, rows: FloatArray, found: IntArray) -> None:
    """Change `found` in place to the original ambiguities, with their whole cycles."""
    count, candidates, n = found.shape
    integers = np.empty(n, np.int64)
    for t in range(count):
        for rank in range(candidates):
            for j in range(n):
                integers[j] = np.rint(rows[t, j])
            for i in range(n):
                z = found[t, rank, i]
                if z:
                    for j in range(n):
                        integers[j] += z * inverse[i, j]
            for j in range(n):
                found[t, rank, j] = integers[j]


@kernel
def _search(
    basis: FloatArray, targets: FloatArray, found: IntArray, norms: FloatArray, max_steps: int
) -> bool:
    """Improve on `norms` (target, candidate), and fill `found`. Return False if steps run out."""
    n = len(basis)
    deviations = 1 / np.diag(basis)
    z, centre, step, above = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n + 1)
    for t in range(len(targets)):
        bound = norms[t, -1]
        level, descending = n - 1, True
        for _ in range(max_steps):
            if descending:
                rest = targets[t, level]
                for j in range(n - 1, level, -1):
                    rest -= basis[level, j] * z[j]
                centre[level] = rest * deviations[level]
                z[level] = np.rint(centre[level])
                step[level] = np.copysign(1.0, centre[level] - z[level])
            else:
                z[level] += step[level]
                step[level] = -step[level] - np.copysign(1.0, step[level])
            distance = above[level + 1] + ((centre[level] - z[level]) * basis[level, level]) ** 2
            descending = distance < bound and level > 0
            if descending:
                above[level] = distance
                level -= 1
            elif distance < bound:
                bound = _keep(z, distance, found, norms, t)
            elif level < n - 1:
                level += 1
            else:
                break
        else:
            return False
    return True


@kernel
def _keep(z: FloatArray, distance: float, found: IntArray, norms: FloatArray, t: int) -> float:
    """Insert z among target t's sorted candidates, and return the worst norm that is left."""
    rank = norms.shape[1] - 1
    while rank > 0 and norms[t, rank - 1] > distance:
        norms[t, rank] = norms[t, rank - 1]
        for j in range(found.shape[2]):
            found[t, rank, j] = found[t, rank - 1, j]
        rank -= 1
    norms[t, rank] = distance
    for j in range(found.shape[2]):
        found[t, rank, j] = z[j]
    return float(norms[t, -1])
