"""A density that reaches every lattice point, for a risk that is spread over too many to list.

A point y is drawn around the mean, by bootstrapping wide noise, and a sample between the two. The
sample counts only if it is fixed to y. Its density is then that of y alone, and needs no sum.
"""

import math

import numpy as np
from scipy import linalg, special

from sweep.ambiguity.estimators import estimate
from sweep.arrays import FloatArray, IntArray


class Scatter:
    """Points and samples are relative to the mean, and whitened.

    Parameters
    ----------
    spread
        The variance of y in each direction.
    variance
        Of a sample given y, which lies this part of the way from y to the mean.
    reaches
        (direction, n): further standard deviations of y, towards the limits of the position.
    """

    def __init__(
        self,
        basis: FloatArray,
        mean: FloatArray,
        spread: float,
        variance: float,
        reaches: FloatArray,
    ) -> None:
        self._basis = basis
        self._mean = mean
        self._variance = variance
        covariance = spread * np.eye(len(basis)) + reaches.T @ reaches
        whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        rotation, self._triangle = linalg.qr(whitener @ basis)
        self._whitener = rotation.T @ whitener
        self._steps = np.abs(np.diag(self._triangle))
        # Rounding adds a twelfth of a squared step to the variance, as long as the steps are small.
        self._sigmas = np.sqrt(np.maximum(1 - self._steps**2 / 12, 0.4))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """The samples, and their points."""
        first, second = rng.standard_normal((2, count, len(self._mean)))
        targets = self._whitener @ self._mean + first * self._sigmas
        points = estimate(self._triangle, targets, "bootstrapping") @ self._basis.T - self._mean
        return (1 - self._variance) * points + math.sqrt(self._variance) * second, points

    def log_ratios(self, samples: FloatArray, points: FloatArray, fixes: IntArray) -> FloatArray:
        """Of this density to the true one, at samples that are fixed to `points[fixes]`."""
        gaps = np.abs(points @ self._whitener.T)
        near, far = ((side * self._steps / 2 - gaps) / self._sigmas for side in (1, -1))
        of_points = np.log(special.ndtr(near) - special.ndtr(far) + 1e-300).sum(axis=1)
        off = samples - ((1 - self._variance) * points)[fixes]
        squares = np.vecdot(samples, samples) - np.vecdot(off, off) / self._variance
        scale = len(self._mean) * math.log(self._variance)
        return np.asarray(of_points[fixes] + (squares - scale) / 2)
