"""Weighted least squares with real parameters, and what a bias does to it."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from sweep.arrays import FloatArray
from sweep.model.design import RANK_TOLERANCE


class Adjustment:
    """E(y) = design @ x and D(y) = covariance. The design must have full column rank."""

    def __init__(self, design: FloatArray, covariance: FloatArray) -> None:
        self._whitener, _ = lapack.dtrtri(np.linalg.cholesky(covariance), lower=True)
        self._span, self._triangle = np.linalg.qr(self._whitener @ design)
        self.redundancy = int(design.shape[0] - design.shape[1])

    @cached_property
    def estimator(self) -> FloatArray:
        """From y to the best linear unbiased estimate of x."""
        return np.asarray(np.linalg.solve(self._triangle, self._span.T @ self._whitener))

    def residuals(self, columns: FloatArray) -> FloatArray:
        """Whitened, for one vector or for each column."""
        white = self._whitener @ columns
        return np.asarray(white - self._span @ (self._span.T @ white))

    def sensitivities(self, C: FloatArray) -> FloatArray:
        """The mean of each column's w-test for a bias of 1. Exactly 0 if parameters absorb it."""
        lengths = np.linalg.norm(self.residuals(C), axis=0)
        return np.where(
            lengths > RANK_TOLERANCE * np.linalg.norm(self._whitener @ C, axis=0), lengths, 0
        )

    def w_statistics(self, y: FloatArray, C: FloatArray) -> FloatArray:
        """Baarda's w for each column of C (Farooq et al. 2020, eq. 20), or 0 if it has no test."""
        sensitivities = self.sensitivities(C)
        products = self.residuals(y).T @ self.residuals(C)
        return np.asarray(products / np.where(sensitivities > 0, sensitivities, np.inf))
