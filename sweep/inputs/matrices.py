"""These functions check users' matrices, with messages that name the matrix."""

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import FloatArray
from sweep.errors import InputError

_SYMMETRY_TOLERANCE = 1e-6
# A variance that earlier entries explain to within this share is rounding error, not information.
_LEAST_OWN_VARIANCE = 1e-14


def real_array(values: ArrayLike, name: str) -> FloatArray:
    """Return a copy in floats, which may hold NaN. It is in C order, as order affects rounding."""
    try:
        return np.asarray(values).astype(np.float64, order="C", casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of real numbers.") from None


def checked_array(values: ArrayLike, name: str) -> FloatArray:
    """Return a copy in floats, and refuse NaN and infinity."""
    array = real_array(values, name)
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity.")
    return array


def checked_covariance(values: ArrayLike, name: str) -> FloatArray:
    """Return the matrix made exactly symmetric, or refuse it if it is not a covariance."""
    matrix = checked_array(values, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} must be a square matrix, but has shape {matrix.shape}.")
    scale = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > _SYMMETRY_TOLERANCE * np.outer(scale, scale)).any():
        raise InputError(f"{name} is not symmetric.")
    matrix = (matrix + matrix.T) / 2
    check_definite(matrix, name)
    return matrix


def check_definite(symmetric: FloatArray, name: str) -> None:
    """Refuse a matrix that is not positive definite by more than rounding errors."""
    try:
        own_share = np.linalg.cholesky(symmetric).diagonal() ** 2 / symmetric.diagonal()
    except np.linalg.LinAlgError:
        own_share = np.zeros(1)
    if not own_share.min() >= _LEAST_OWN_VARIANCE:
        raise InputError(f"{name} is not positive definite: it is singular or indefinite.")


def checked_rows(values: ArrayLike, name: str, length: int) -> FloatArray:
    """Return a vector, or a matrix with one in each row. MATLAB's single column is a vector."""
    array = checked_array(values, name)
    if array.shape == (length, 1) or (array.shape == () and length == 1):
        return array.reshape(length)
    if array.ndim not in (1, 2) or array.shape[-1] != length or not array.size:
        hint = " Put each vector in a row." if array.shape[:1] == (length,) else ""
        raise InputError(f"{name} has shape {array.shape}, but needs {length} values.{hint}")
    return array
