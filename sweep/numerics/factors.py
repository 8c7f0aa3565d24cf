"""This module calls LAPACK's QR directly.

On a small matrix, numpy's wrapper takes longer than the work.
"""

import functools

import numpy as np
from scipy.linalg import lapack

from sweep.arrays import BoolArray, FloatArray

_BLOCK = 32
_SMALL_BLOCK = 16


def qr(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the reduced factors Q and R."""
    count = min(matrix.shape)
    if not count:
        return matrix[:, :0], matrix[:0]
    work = _BLOCK * matrix.shape[1]
    packed, scales, _, _ = lapack.dgeqrf(matrix, work)
    span, _, _ = lapack.dorgqr(packed[:, :count], scales, work)
    triangle = np.where(_below_diagonal(count, matrix.shape[1]), 0.0, packed[:count])
    return np.ascontiguousarray(span), triangle


def triangle(matrix: FloatArray) -> FloatArray:
    """Return R alone, of a matrix that has at least as many rows as columns."""
    count = matrix.shape[1]
    if not count:
        return matrix[:0]
    packed = lapack.dgeqrt(min(_SMALL_BLOCK, count), matrix)[0]
    return np.where(_below_diagonal(count, count), 0.0, packed[:count])


@functools.lru_cache(maxsize=64)
def _below_diagonal(rows: int, columns: int) -> BoolArray:
    return np.tri(rows, columns, -1, dtype=bool)
