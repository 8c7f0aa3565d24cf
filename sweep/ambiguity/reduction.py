"""A better basis of the same lattice, for searches that need distances and no integers.

Decorrelation swaps neighbours only. Here a column moves to whichever earlier place most lowers the
potential Π R[i, i]^(2 (n − i)), as in the PotLLL reduction. That changes little up to 45
ambiguities, and cuts a search over 60 to a third.
"""

import numpy as np

from sweep.arrays import FloatArray
from sweep.numerics.jit import kernel

_LEAST_GAIN = 0.99


def reduced_basis(basis: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The new upper triangular basis, and the rotation that takes points into its coordinates."""
    n = len(basis)
    both = np.hstack([basis, np.eye(n)])
    _reduce(both)
    return np.ascontiguousarray(both[:, :n]), both[:, n:]


@kernel
def _reduce(R: FloatArray) -> None:
    """Columns beyond the square part only turn with the rows."""
    k = 1
    while k < len(R):
        for j in range(k - 1, -1, -1):
            multiple = np.rint(R[j, k] / R[j, j])
            if multiple:
                for i in range(j + 1):
                    R[i, k] -= multiple * R[i, j]
        square, change, best, place = R[k, k] ** 2, 1.0, _LEAST_GAIN, k
        for i in range(k - 1, -1, -1):
            square += R[i, k] ** 2
            change *= square / R[i, i] ** 2
            if change < best:
                best, place = change, i
        for j in range(k, place, -1):
            _swap_with_previous(R, j)
        k = k + 1 if place == k else max(place, 1)


@kernel
def _swap_with_previous(R: FloatArray, j: int) -> None:
    """A reflection of the two rows restores the triangle, and keeps its diagonal positive."""
    for i in range(j + 1):
        R[i, j], R[i, j - 1] = R[i, j - 1], R[i, j]
    length = np.hypot(R[j - 1, j - 1], R[j, j - 1])
    cosine, sine = R[j - 1, j - 1] / length, R[j, j - 1] / length
    for column in range(j - 1, R.shape[1]):
        upper, lower = R[j - 1, column], R[j, column]
        R[j - 1, column] = cosine * upper + sine * lower
        R[j, column] = sine * upper - cosine * lower
    R[j, j - 1] = 0
