"""The unknowns of the noise as unbounded numbers, in which the likelihood is nearly quadratic.

A vector holds two for each series: the logarithm of its innovations' sigma, and its correlation
through tanh. The exponential law adds two at the end, for a1 / a0 and E0.
"""

import numpy as np
from scipy import special

from sweep.arrays import FloatArray
from sweep.choices import ElevationLaw
from sweep.model.observations import Noise

# All within what a `Model` takes.
HIGHEST_CORRELATION = 0.9999
_LARGEST_RATIO = 1000.0
_E0_DEG = (2.0, 200.0)

USUAL_SHAPE = special.logit([10 / _LARGEST_RATIO, (10 - _E0_DEG[0]) / (_E0_DEG[1] - _E0_DEG[0])])
"""That of Yin et al. (2025), from which the search starts."""


def correlations(unbounded: FloatArray) -> FloatArray:
    return np.asarray(HIGHEST_CORRELATION * np.tanh(unbounded))


def sigmas_m(pairs: FloatArray) -> FloatArray:
    """Of one receiver's observation where g(E) is 1, from the two numbers of each series."""
    return np.asarray(np.exp(pairs[:, 0]) / np.sqrt(2 * (1 - correlations(pairs[:, 1]) ** 2)))


def exponential_terms(shape: FloatArray) -> tuple[float, float, float]:
    """a0, a1 and E0 in degrees, scaled so that g(E) is 1 at the zenith."""
    ratio = _LARGEST_RATIO * float(special.expit(shape[0]))
    e0_deg = _E0_DEG[0] + (_E0_DEG[1] - _E0_DEG[0]) * float(special.expit(shape[1]))
    a0 = 1 / (1 + ratio * float(np.exp(-90 / e0_deg)))
    return a0, ratio * a0, e0_deg


def growth(law: ElevationLaw, shape: FloatArray, elevation_deg: FloatArray) -> FloatArray:
    """The very g(E) that a study uses."""
    if law == "exponential":
        return Noise(1, 1, law, exponential_terms(shape)).growth(elevation_deg)
    return Noise(1, 1, law).growth(elevation_deg)
