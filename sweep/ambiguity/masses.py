"""This module computes the probability that an integer estimator gives each integer vector.

Aperture bootstrapping accepts bootstrapping's integers if each conditional residual is within half
the aperture. The chance of accepting a vector is a product over the levels, and the failure rate is
its sum over all vectors but zero.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from sweep.ambiguity.decorrelation import factorise
from sweep.ambiguity.estimators import IntegerEstimator, estimate
from sweep.arrays import FloatArray, IntArray
from sweep.errors import SearchTooLargeError
from sweep.inputs.checks import check_choice, check_range
from sweep.inputs.notes import no_effect, warn
from sweep.numerics.streams import stream

_SAMPLES_AT_ONCE = 50_000
_SMALLEST_MASS = 1e-15
_REACH_SIGMAS = 7
WIDEST_REACH = 200


@dataclass(frozen=True, eq=False)
class ProbabilityMasses:
    """These are the likeliest errors of an integer estimator, likeliest first.

    Attributes
    ----------
    errors
        (vector, ambiguity): the estimate less the true integers. The first is always zero.
    probabilities, standard_errors
        Each error has one of both. The standard errors are 0 where the probabilities are exact.
    left_out
        All other vectors together have this probability.
    """

    errors: IntArray
    probabilities: FloatArray
    standard_errors: FloatArray
    left_out: float

    @property
    def success_rate(self) -> float:
        return float(self.probabilities[0])


def probability_masses(
    covariance: ArrayLike,
    estimator: IntegerEstimator = "least_squares",
    *,
    decorrelate: bool = True,
    most: int = 1000,
    samples: int = 200_000,
    seed: int = 0,
) -> ProbabilityMasses:
    """The probability mass function and success rate of an integer estimator.

    It is exact for bootstrapping, and simulated for the others. Time and memory are set by `most`
    and `samples`, however weak the model. For partial fixing, pass the covariance of the
    combinations that `partial_fixing` chose.

    Parameters
    ----------
    most
        At most this many vectors are listed.

    Returns
    -------
    The likeliest `errors` with their `probabilities`, and the mass that is `left_out`.

    Examples
    --------
    >>> import sweep
    >>> Q = [[0.2218, 0.1349], [0.1349, 0.09]]
    >>> print(sweep.probability_masses(Q, "bootstrapping").probabilities[0].round(3))
    0.971
    """
    check_choice("estimator", estimator, IntegerEstimator)
    check_range("most", most, 1, 100_000, whole=True)
    check_range("samples", samples, 100, 10**7, whole=True)
    if estimator == "bootstrapping":
        warn(no_effect("on exact masses", probability_masses, samples=samples, seed=seed))
    if estimator == "least_squares":
        warn(no_effect("on least squares", probability_masses, decorrelate=decorrelate))
    decorrelation = factorise(covariance, decorrelate or estimator == "least_squares")
    if estimator == "bootstrapping":
        errors, masses = _bootstrapped(decorrelation.basis, most)
        deviations = np.zeros(len(masses))
    else:
        errors, masses = _simulated(
            decorrelation.basis, estimator, most, samples, stream(seed, "masses")
        )
        deviations = np.sqrt(masses * (1 - masses) / samples)
    return ProbabilityMasses(
        errors @ decorrelation.inverse, masses, deviations, max(1 - masses.sum(), 0)
    )


def reach_at(basis: FloatArray, level: int) -> int:
    """Return how many integers to either side of the nearest have any mass."""
    return int(_REACH_SIGMAS / basis[level, level]) + 1


def extensions(
    basis: FloatArray, level: int, centres: FloatArray, aperture: float = 1
) -> tuple[FloatArray, FloatArray]:
    """Return the integers around each conditional mean (mean, integer), and each one's chance."""
    reach = min(reach_at(basis, level), WIDEST_REACH)
    tried = np.rint(centres)[:, None] + np.arange(-reach, reach + 1)
    gaps = np.abs(tried - centres[:, None]) * basis[level, level]
    half = aperture * basis[level, level] / 2
    return np.asarray(tried), special.ndtr(half - gaps) - special.ndtr(-half - gaps)


def _bootstrapped(basis: FloatArray, most: int) -> tuple[IntArray, FloatArray]:
    """Extend the likeliest partial vectors in turn, as a mass is a product over the levels."""
    z, masses = np.zeros((1, len(basis)), dtype=np.int64), np.ones(1)
    for i in reversed(range(len(basis))):
        tried, inside = extensions(basis, i, -(z @ basis[i]) / basis[i, i])
        products = (masses[:, None] * inside).ravel()
        kept = np.argsort(-products, kind="stable")[:most]
        kept = kept[products[kept] >= _SMALLEST_MASS * products[kept[0]]]
        z, masses = z[kept // tried.shape[1]], products[kept]
        z[:, i] = tried.ravel()[kept]
    return z, masses


def _simulated(
    basis: FloatArray,
    estimator: IntegerEstimator,
    most: int,
    samples: int,
    rng: np.random.Generator,
) -> tuple[IntArray, FloatArray]:
    """Count the vectors of a simulation. One that is seen only once counts as left out."""
    n = len(basis)
    draws = [np.zeros((1, n), dtype=np.int32)]  # The zero vector is listed even if unseen.
    for start in range(0, samples, _SAMPLES_AT_ONCE):
        targets = rng.standard_normal((min(_SAMPLES_AT_ONCE, samples - start), n))
        errors = estimate(basis, targets, estimator)
        draws.append(errors[errors.any(axis=1)].astype(np.int32))
    wrong = np.concatenate(draws)
    rows, counts = np.unique(wrong.view(f"V{4 * n}"), return_counts=True)
    vectors = rows.view(np.int32).reshape(-1, n).astype(np.int64)
    right = ~vectors.any(axis=1)
    counts[right] = samples - len(wrong) + 1
    kept = np.lexsort((-counts, ~right))[: min(most, int((right | (counts > 1)).sum()))]
    return vectors[kept], counts[kept] / samples


_MOST_VECTORS = 2000
_NARROWEST = 1e-12
_TOLERANCE = 1e-5
_TINY = 1e-300


def aperture_success_rate(basis: FloatArray, aperture: float) -> float:
    return float(special.erf(aperture * basis.diagonal() / math.sqrt(8)).prod())


def aperture_failure_rate(basis: FloatArray, aperture: float) -> float:
    """Return the probability of accepting wrong integers.

    It is exact while 2,000 vectors hold all of it. Beyond that, an even selection of the less
    likely vectors stands for the rest.
    """
    n = len(basis)
    if aperture == 1:
        return abs(math.expm1(np.log1p(-special.erfc(basis.diagonal() / math.sqrt(8))).sum()))
    if max(reach_at(basis, i) for i in range(n)) > WIDEST_REACH:
        raise SearchTooLargeError(
            "the sum for the failure rate of aperture bootstrapping is too large, as an ambiguity "
            f"has a conditional sigma of {1 / basis.diagonal().min():.3g} cycles. Decorrelate them."
        )
    # The first row is the zero vector.
    centres = np.zeros((1, n))
    masses = np.ones(1)
    for i in reversed(range(n)):
        tried, chances = extensions(basis, i, centres[:, i], aperture)
        products = (masses[:, None] * chances).ravel()
        zero = tried.shape[1] // 2
        right = products[zero]
        products[zero] = 0
        if not i:
            break
        kept, masses = _thinned(products)
        kept = np.append(zero, kept)
        masses = np.append(right, masses)
        slopes = basis[:i, i] / basis.diagonal()[:i]
        centres = centres[kept // tried.shape[1], :i] - tried.ravel()[kept, None] * slopes
    return float(products.sum())


def aperture_for(basis: FloatArray, failures: float) -> float:
    """Return the widest aperture that keeps to a failure rate, or 1 if plain bootstrapping does."""
    if aperture_failure_rate(basis, 1) <= failures:
        return 1.0

    def excess(log_aperture: float) -> float:
        return math.log(aperture_failure_rate(basis, math.exp(log_aperture)) / failures + _TINY)

    narrowest = math.log(min(_NARROWEST, failures / 2))
    return math.exp(optimize.brentq(excess, narrowest, 0, xtol=_TOLERANCE))


def _thinned(masses: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return the indices and masses of fewer entries with about the same sum.

    The light entries are thinned by systematic sampling.
    """
    step = masses.sum() / _MOST_VECTORS
    if not step > _TINY:
        return np.empty(0, dtype=np.int64), np.empty(0)
    # Each turn lowers the step to what the masses under it can share.
    for _ in range(8):
        light = masses < step
        step = max(masses[light].sum() / max(_MOST_VECTORS - (~light).sum(), 1), step * 1e-3)
    light = masses < step
    passed = np.floor(np.cumsum(masses * light) / step + 0.5)
    kept = np.flatnonzero(~light | (np.diff(passed, prepend=0) > 0))
    return kept, np.maximum(masses[kept], step)
