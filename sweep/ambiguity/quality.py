"""The success rate and the ADOP say how well ambiguities can be resolved."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sweep.ambiguity.decorrelation import decorrelate
from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.matrices import checked_array


def bootstrapped_success_rate(conditional_variances: ArrayLike) -> float:
    """The chance that fixing the ambiguities one after another gets them all right.

    After decorrelation it is a close lower bound on the success rate of integer least squares
    (Yin et al. 2025, eq. 14).

    Parameters
    ----------
    conditional_variances
        They are in cycles². A square matrix is the ambiguities' covariance, and is decorrelated
        first. A vector holds each one's variance given those fixed before it, as `decorrelate`
        gives them.

    Returns
    -------
    A probability.

    Examples
    --------
    >>> import sweep
    >>> print(f"{sweep.bootstrapped_success_rate([[0.2218, 0.1349], [0.1349, 0.09]]):.3f}")
    0.971
    """
    return success_rate_of(_checked_variances(conditional_variances))


def adop(conditional_variances: ArrayLike) -> float:
    """Ambiguity dilution of precision in cycles: det(Q) to the power 1 / 2n.

    Parameters
    ----------
    conditional_variances
        Give the covariance Q in cycles² as a square matrix, or a vector whose product is det(Q), as
        `decorrelate` gives it.

    Returns
    -------
    The ADOP, in cycles.

    Examples
    --------
    >>> import sweep
    >>> print(f"{sweep.adop([[0.2218, 0.1349], [0.1349, 0.09]]):.3f}")
    0.205
    """
    variances = _checked_variances(conditional_variances)
    if not variances.size:
        raise InputError("there is no variance, and so no ambiguity to have an ADOP.")
    return adop_of(variances)


def success_rate_of(conditional_variances: FloatArray) -> float:
    return float(conditional_success_rates(conditional_variances).prod())


def conditional_success_rates(conditional_variances: FloatArray) -> FloatArray:
    """Return the chance of rounding each ambiguity correctly, if the earlier fixes are right."""
    with np.errstate(divide="ignore"):
        half_cycle_in_sigmas = 0.5 / np.sqrt(conditional_variances)
    return np.asarray(1 - 2 * special.ndtr(-half_cycle_in_sigmas))


def adop_of(conditional_variances: FloatArray) -> float:
    with np.errstate(divide="ignore"):
        return float(np.exp(np.log(conditional_variances).mean() / 2))


def _checked_variances(given: ArrayLike) -> FloatArray:
    values = checked_array(given, "the covariance, or the vector of variances,")
    is_vector = values.ndim <= 2 and sum(length != 1 for length in values.shape) <= 1
    if not is_vector:
        return decorrelate(values).conditional_variances
    if (values < 0).any():
        raise InputError(f"a variance is {values.min():g}, but none can be negative.")
    return values.ravel()
