"""The position given the integers, and the tests of the epoch's residuals at it.

With the integers known, an error of the phase can no longer hide in an ambiguity. The residuals v
have the covariance R − H P H', where P is that of the fixed state. Their weighted square is the
statistic of the AR detector (Yin et al. 2025), or of the partial one if some ambiguities float.
"""

from dataclasses import dataclass

import numpy as np

from sweep.arrays import FloatArray, IntArray
from sweep.numerics.jit import kernel
from sweep.rtk.floats import Floats
from sweep.rtk.kalman import solve

# A phase with less than this share of its weight in the residuals is not checked by the others.
_LEAST_REDUNDANCY = 1e-6


@dataclass(frozen=True, eq=False)
class FixedSolution:
    position_m: FloatArray
    covariance: FloatArray
    statistic: float
    redundancy: float
    w: FloatArray
    """Of each channel's phase."""
    slopes_m: FloatArray
    """How far an error of that phase moves the position, for each unit of its w."""


def fixed_solution(floats: Floats, cycles: FloatArray, integers: FloatArray) -> FixedSolution:
    """Wang et al. (2023), eq. 24, for the ambiguities `cycles` @ the channels'."""
    estimate, dd = floats.estimate, floats.dd
    own = estimate.ambiguities
    across = cycles @ estimate.covariance[own]
    gain = solve(across[:, own] @ cycles.T, across).T
    shift = gain @ (integers - cycles @ estimate.state[own])
    covariance = estimate.covariance - gain @ across

    design = dd.design
    residuals = estimate.innovations(dd) - design @ shift
    weight = solve(floats.noise, np.eye(len(residuals)))
    weighted_design = weight @ design
    gain = covariance @ weighted_design.T
    reduced = weight - weighted_design @ gain
    weighted = weight @ residuals
    return FixedSolution(
        estimate.state[:3] + shift[:3],
        covariance[:3, :3],
        float(weighted @ residuals),
        float(np.vdot(reduced, floats.noise)),
        *_tests(dd.members, dd.bounds, weight, reduced, weighted, gain),
    )


@kernel
def _tests(
    members: IntArray,
    bounds: IntArray,
    weight: FloatArray,
    reduced: FloatArray,
    weighted: FloatArray,
    gain: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Each phase's w and slope. It is in its own difference, and a pivot in all of its group's."""
    w, slopes = np.zeros(len(members)), np.zeros(len(members))
    for group in range(len(bounds) - 1):
        for k in range(bounds[group], bounds[group + 1]):
            is_pivot = k == bounds[group]
            first = k - group - (not is_pivot)
            end = bounds[group + 1] - group - 1 if is_pivot else first + 1
            whole = left = misfit = x = y = z = 0.0
            for i in range(first, end):
                misfit += weighted[i]
                x, y, z = x + gain[0, i], y + gain[1, i], z + gain[2, i]
                for j in range(first, end):
                    whole += weight[i, j]
                    left += reduced[i, j]
            sensitivity = np.sqrt(max(left, _LEAST_REDUNDANCY * abs(whole)))
            w[members[k]] = (-misfit if is_pivot else misfit) / sensitivity
            slopes[members[k]] = np.sqrt(x * x + y * y + z * z) / sensitivity
    return w, slopes
