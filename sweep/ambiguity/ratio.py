"""A ratio test accepts the best integers only if the second best are clearly worse.

The tests follow Wang et al. (2023), eqs. 26 and 27. With q1 and q2 the two squared norms, F = q2 /
q1 and W = (q2 − q1) / (2 |a1 − a2|), where the norm is in the metric of the float covariance.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sweep.ambiguity.decorrelation import Decorrelation, decorrelate
from sweep.ambiguity.lockstep import Lattice
from sweep.ambiguity.quality import success_rate_of
from sweep.ambiguity.search import IntegerSolution, checked_floats, nearest_integers, nearest_points
from sweep.arrays import FloatArray, IntArray
from sweep.inputs.checks import check_choice, check_range
from sweep.numerics.streams import stream

RatioTest = Literal["f", "w"]

_LOWEST = {"f": 1.0, "w": 0.0}
_FAILURES_SEEN = 200
_SAMPLES_AT_ONCE = 20_000


def ratio_statistic(
    float_ambiguities: ArrayLike, covariance: ArrayLike, test: RatioTest = "f"
) -> FloatArray:
    """The F- or W-ratio of one float vector, or of each along leading axes. Large is good.

    Parameters
    ----------
    float_ambiguities
        One vector, or many along leading axes, in cycles.
    covariance
        The covariance matrix of the float ambiguities, in cycles².
    test
        "f" is the second least squared norm over the least, and "w" is the W-ratio.

    Returns
    -------
    One value for each vector.

    Examples
    --------
    >>> import sweep
    >>> Q = [[0.2218, 0.1349], [0.1349, 0.09]]
    >>> print(f"{sweep.ratio_statistic([1.4, 0.55], Q):.1f}")
    5.0
    """
    check_choice("test", test, RatioTest)
    decorrelation = decorrelate(covariance)
    floats = checked_floats(float_ambiguities, len(decorrelation.basis))
    return ratio_of(nearest_integers(decorrelation, floats, 2), decorrelation, test)


def ratio_threshold(
    covariance: ArrayLike, failure_rate: float = 0.001, test: RatioTest = "f", *, seed: int = 0
) -> float:
    """The ratio above which wrong integers are accepted at this rate, found by simulation.

    It is the ratio's lowest value if the model fails less often than that with no test at all.

    Parameters
    ----------
    covariance
        The covariance matrix of the float ambiguities, in cycles².
    failure_rate
        The share of all epochs in which wrong integers may be accepted.
    test
        It names the statistic, as in `ratio_statistic`.

    Returns
    -------
    The threshold.

    Examples
    --------
    >>> import sweep
    >>> Q = [[0.2218, 0.1349], [0.1349, 0.09]]
    >>> print(f"{sweep.ratio_threshold(Q, failure_rate=0.001):.0f}")
    5
    """
    check_choice("test", test, RatioTest)
    check_range("failure_rate", failure_rate, 1e-5, 0.5)
    return threshold_of(decorrelate(covariance), failure_rate, test, stream(seed, "ratio"))


def ratio_of(
    solution: IntegerSolution, decorrelation: Decorrelation, test: RatioTest
) -> FloatArray:
    apart = decorrelation.whiten(np.diff(solution.integers, axis=-2)[..., 0, :].astype(float))
    return _ratio(solution.squared_norms, apart, test)


def whitened_ratio(
    basis: FloatArray, found: IntArray, squared_norms: FloatArray, test: RatioTest
) -> FloatArray:
    """Return the ratio of the two candidates that `nearest_points` gives."""
    return _ratio(squared_norms, (found[:, 1] - found[:, 0]) @ basis.T, test)


def threshold_samples(
    decorrelation: Decorrelation, failure_rate: float, failures_seen: int = _FAILURES_SEEN
) -> int:
    """Return how many samples the threshold needs, or 0 if the model needs no test."""
    needs_test = 1 - success_rate_of(decorrelation.conditional_variances) > failure_rate
    return needs_test * round(failures_seen / failure_rate)


def threshold_of(
    decorrelation: Decorrelation,
    failure_rate: float,
    test: RatioTest,
    rng: np.random.Generator,
    failures_seen: int = _FAILURES_SEEN,
) -> float:
    """Simulate the threshold, with so many samples that `failures_seen` wrong ones lie above it."""
    samples = threshold_samples(decorrelation, failure_rate, failures_seen)
    if not samples:
        return _LOWEST[test]
    basis = decorrelation.basis
    lattice = Lattice(basis)
    highest = np.full(failures_seen + 1, _LOWEST[test])
    for start in range(0, samples, _SAMPLES_AT_ONCE):
        targets = rng.standard_normal((min(_SAMPLES_AT_ONCE, samples - start), len(basis)))
        wrong = lattice.nearest(targets)[0].any(axis=1)
        ratios = whitened_ratio(basis, *nearest_points(basis, targets[wrong], 2), test)
        highest = np.sort(np.concatenate([highest, ratios]))[-len(highest) :]
    return float(highest[0])


def _ratio(squared_norms: FloatArray, apart: FloatArray, test: RatioTest) -> FloatArray:
    best, second = np.moveaxis(squared_norms, -1, 0)
    if test == "f":
        return np.asarray(second / np.maximum(best, 1e-12))
    return np.asarray((second - best) / (2 * np.linalg.norm(apart, axis=-1)))
