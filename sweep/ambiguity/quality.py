"""How well ambiguities can be resolved."""

import numpy as np
from scipy import special

from sweep.arrays import FloatArray


def bootstrapped_success_rate(conditional_variances: FloatArray) -> float:
    """The chance that fixing the ambiguities one after another gets them all right.

    After decorrelation it is a close lower bound on the success rate of integer least squares
    (Yin et al. 2025, eq. 14).

    Parameters
    ----------
    conditional_variances
        In cycles², as `decorrelate` gives them.
    """
    return float(np.prod(conditional_success_rates(conditional_variances)))


def conditional_success_rates(conditional_variances: FloatArray) -> FloatArray:
    half_cycle_in_sigmas = 0.5 / np.sqrt(conditional_variances)
    return np.asarray(1 - 2 * special.ndtr(-half_cycle_in_sigmas))


def adop(conditional_variances: FloatArray) -> float:
    """Ambiguity dilution of precision in cycles: det(Q) to the power 1 / 2n.

    Parameters
    ----------
    conditional_variances
        In cycles², as `decorrelate` gives them. Their product is det(Q).
    """
    return float(np.exp(np.mean(np.log(conditional_variances)) / 2))
