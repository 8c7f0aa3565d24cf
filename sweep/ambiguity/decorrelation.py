"""This module finds the decorrelating Z-transformation of the LAMBDA method (Teunissen 1995).

With Q = L' diag(d) L and L unit lower triangular, d[i] is the variance of ambiguity i given those
after it. Integer Gauss transformations bring L's entries within a half, and neighbours are swapped
whenever that makes the later one, which is fixed first, more precise. The kernels hold U = L', so
that their inner loops run along rows.

Where an entry of L is a half, rounding error decides which of two bases comes out. So whatever
depends on the basis takes its factors from LAPACK, and stored results keep their bits. Least
squares does not depend on it, and `reduced_quickly` serves it in one compiled call.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from sweep.arrays import FloatArray, IntArray
from sweep.errors import InputError
from sweep.inputs.matrices import check_definite, checked_covariance, real_array
from sweep.numerics.jit import kernel

# A swap must gain more than rounding error, or two neighbours could trade places for ever.
_LEAST_GAIN = 1e-9
# A matrix within these limits passes `checked_covariance` with room to spare.
_PLAIN_ASYMMETRY = 1e-7
_PLAIN_OWN_VARIANCE = 1e-12
_NAME = "the ambiguity covariance"


@dataclass(frozen=True, eq=False)
class Decorrelation:
    """A decorrelation is an integer change of variables that makes ambiguities nearly independent.

    Attributes
    ----------
    transform
        This is the unimodular matrix Z. The decorrelated ambiguities are Z'a.
    inverse
        This is Z⁻¹, exactly.
    basis
        This is the upper triangular R, with R'R the inverse of Z'QZ.
    """

    transform: IntArray
    inverse: IntArray
    basis: FloatArray

    @property
    def conditional_variances(self) -> FloatArray:
        """Return the variance of each decorrelated ambiguity given those after it, in cycles²."""
        return self.basis.diagonal() ** -2.0

    def whiten(self, ambiguities: FloatArray) -> FloatArray:
        """Return R Z'a for each vector a along the last axis."""
        return ambiguities @ self.transform @ self.basis.T


def decorrelate(covariance: ArrayLike) -> Decorrelation:
    """Decorrelate ambiguities with this covariance in cycles² (Yin et al. 2025, eq. 13).

    Parameters
    ----------
    covariance
        The covariance matrix of the float ambiguities.

    Returns
    -------
    The integer `transform`, its `inverse`, and the `conditional_variances` that it leaves.

    Examples
    --------
    >>> import sweep
    >>> Q = [[0.2218, 0.1349], [0.1349, 0.09]]
    >>> print(sweep.decorrelate(Q).conditional_variances.round(3))
    [0.042 0.042]
    """
    return factorise(covariance, reduce=True)


def factorise(covariance: ArrayLike, reduce: bool) -> Decorrelation:
    """Check and factorise a covariance. The ambiguities are decorrelated only with `reduce`."""
    Q, plain = _symmetric(_square(covariance))
    return _factorise(Q if plain else checked_covariance(covariance, _NAME), reduce)


def decorrelate_symmetric(Q: FloatArray) -> Decorrelation:
    """Decorrelate a matrix that is symmetric by construction, and needs no check of that."""
    check_definite(Q, _NAME)
    return _factorise(Q, reduce=True)


def reduced_quickly(covariance: ArrayLike) -> tuple[IntArray, IntArray, FloatArray]:
    """Return the fields of a `Decorrelation`, which may differ from that of `decorrelate`."""
    transform, inverse, basis = _check_and_reduce(_square(covariance))
    if len(basis):
        return transform, inverse, basis
    careful = decorrelate(covariance)
    return careful.transform, careful.inverse, careful.basis


def _square(covariance: ArrayLike) -> FloatArray:
    matrix = real_array(covariance, _NAME)
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1]:
        checked_covariance(matrix, _NAME)
    return np.ascontiguousarray(matrix)


def _factorise(Q: FloatArray, reduce: bool) -> Decorrelation:
    try:
        upper = np.linalg.cholesky(Q[::-1, ::-1])[::-1, ::-1]
    except np.linalg.LinAlgError:
        raise InputError(f"{_NAME} is too near to singular to be factorised.") from None
    U = np.ascontiguousarray(upper / upper.diagonal())
    d = upper.diagonal() ** 2
    if reduce:
        transform, inverse = _reduce(U, d)
    else:
        transform = np.eye(len(d), dtype=np.int64)
        inverse = transform.copy()
    basis, _ = linalg.lapack.dtrtri(U * np.sqrt(d))
    return Decorrelation(transform, inverse, np.ascontiguousarray(basis))


@kernel
def _check_and_reduce(given: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
    """Return Z, its inverse and R. All are empty unless the matrix is clearly a covariance."""
    Q, plain = _symmetric(given)
    U, d = _factors(Q)
    if not (plain and d.min() > 0):
        none = np.empty((0, 0), np.int64)
        return none, none, np.empty((0, 0))
    transform, inverse = _reduce(U, d)
    return transform, inverse, _basis(U, d)


@kernel
def _symmetric(given: FloatArray) -> tuple[FloatArray, bool]:
    """Return the symmetric part, and whether it is clearly finite, symmetric and definite."""
    n = len(given)
    Q = np.empty((n, n))
    backwards = np.empty((n, n))
    plain = True
    for i in range(n):
        for j in range(i + 1):
            gap = given[i, j] - given[j, i]
            plain &= gap * gap < _PLAIN_ASYMMETRY**2 * given[i, i] * given[j, j]
            Q[i, j] = Q[j, i] = backwards[n - 1 - j, n - 1 - i] = (given[i, j] + given[j, i]) / 2
    _, own = _factors(backwards)
    for i in range(n):
        plain &= own[n - 1 - i] > _PLAIN_OWN_VARIANCE * Q[i, i] > 0
    return Q, plain


@kernel
def _factors(symmetric: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Compute U and d from the lower triangle, which is overwritten."""
    n = len(symmetric)
    U = np.zeros((n, n))
    d = np.empty(n)
    for j in range(n - 1, -1, -1):
        U[j, j] = 1
        d[j] = symmetric[j, j]
        for i in range(j):
            slope = U[i, j] = symmetric[j, i] / d[j]
            for k in range(i + 1):
                symmetric[i, k] -= slope * symmetric[j, k]
    return U, d


@kernel
def _basis(U: FloatArray, d: FloatArray) -> FloatArray:
    """Return the inverse of U diag(√d)."""
    n = np.uint64(len(d))
    basis = np.zeros(U.shape)
    for i in range(len(d) - 1, -1, -1):
        basis[i, i] = 1
        for j in range(np.uint64(i + 1), n):
            slope = U[i, j]
            for k in range(j, n):
                basis[i, k] -= slope * basis[j, k]
    for i in range(n):
        scale = 1 / np.sqrt(d[i])
        for k in range(i, n):
            basis[i, k] *= scale
    return basis


@kernel
def _reduce(U: FloatArray, d: FloatArray) -> tuple[IntArray, IntArray]:
    """Change U and d in place, and return Z and its inverse.

    Rows of Z' and of Z⁻¹ stay where they are until the end: ambiguity i has the row `place[i]`.
    Unsigned indices spare numba its test for negative ones, which keeps loops from vectorising.
    """
    n = len(d)
    place = np.arange(n).astype(np.uint64)
    transposed = np.eye(n, dtype=np.int64)
    inverse = np.eye(n, dtype=np.int64)
    j = unreduced = n - 2
    while j >= 0:
        at = np.uint64(j)
        for i in range(np.uint64(j + 1), np.uint64(n if j <= unreduced else 0)):
            multiple = np.rint(U[at, i])
            if multiple:
                for k in range(i, np.uint64(n)):
                    U[at, k] -= multiple * U[i, k]
                changed, taken = place[at], place[i]
                for column in range(n):
                    transposed[changed, column] -= int(multiple) * transposed[taken, column]
                for column in range(n):
                    inverse[taken, column] += int(multiple) * inverse[changed, column]
        swapped_variance = d[j] + U[j, j + 1] ** 2 * d[j + 1]
        if swapped_variance < d[j + 1] * (1 - _LEAST_GAIN):
            _swap(U, d, at, np.uint64(j + 1), swapped_variance)
            place[j], place[j + 1] = place[j + 1], place[j]
            unreduced = j
            j = min(j + 1, n - 2)
        else:
            j -= 1
    return _in_order(transposed, inverse, place)


@kernel
def _swap(U: FloatArray, d: FloatArray, j: np.uint64, after: np.uint64, variance: float) -> None:
    """Swap ambiguity j with the one after it, where it then has this conditional variance."""
    slope = U[j, after]
    share = d[j] / variance
    swapped_slope = slope * d[after] / variance
    d[j] = share * d[after]
    d[after] = variance
    U[j, after] = swapped_slope
    for k in range(j):
        first, second = U[k, j], U[k, after]
        U[k, j] = second - slope * first
        U[k, after] = share * first + swapped_slope * second
    for k in range(after + np.uint64(1), np.uint64(len(d))):
        U[j, k], U[after, k] = U[after, k], U[j, k]


@kernel
def _in_order(
    transposed: IntArray, inverse: IntArray, place: NDArray[np.uint64]
) -> tuple[IntArray, IntArray]:
    transform = np.empty_like(transposed)
    ordered = np.empty_like(inverse)
    for i in range(len(place)):
        for k in range(len(place)):
            transform[k, i] = transposed[place[i], k]
            ordered[i, k] = inverse[place[i], k]
    return transform, ordered
