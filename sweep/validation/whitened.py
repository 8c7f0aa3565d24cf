"""This module reduces a linear model to what its detectors depend on.

Observations split into three independent parts: one that the real parameters absorb, the whitened
float ambiguities (n of them), and the whitened float residual (of dimension r, the redundancy).
The AF statistic is the residual's squared length. The AR statistic adds the ambiguities' squared
distance to the lattice, and the AK statistic that to the true integers (Yin et al. 2025, eq. 19).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from sweep.ambiguity.decorrelation import Decorrelation, decorrelate_symmetric
from sweep.ambiguity.estimators import IntegerEstimator, count_left_float
from sweep.ambiguity.lockstep import DirectEstimator, Lattice, residual_squares
from sweep.ambiguity.quality import adop_of, success_rate_of
from sweep.ambiguity.search import squared_distances
from sweep.arrays import FloatArray
from sweep.errors import NotApplicableError
from sweep.model.design import RANK_TOLERANCE, LinearModel
from sweep.numerics.factors import qr


@dataclass(frozen=True, eq=False)
class WhitenedModel:
    decorrelation: Decorrelation
    whitener: FloatArray
    """This is W, with W Qyy W' = I."""
    span: FloatArray
    """These orthonormal columns span W [B, A]."""
    ambiguity_estimator: FloatArray
    """This is Ā⁺ of eq. 12."""
    estimator: IntegerEstimator = "least_squares"
    """The AR statistic takes the integers of this estimator."""

    @property
    def basis(self) -> FloatArray:
        return self.decorrelation.basis

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(self.basis)

    @cached_property
    def distances(self) -> Lattice | DirectEstimator:
        """Return what measures the AR statistic's squared distances for samples in lock step."""
        searched = self.estimator == "least_squares"
        return self.lattice if searched else DirectEstimator(self.basis, self.estimator)

    def squared_distances(self, targets: FloatArray) -> FloatArray:
        """Return the squared distance from each target (target, n) to the estimator's integers."""
        if self.estimator == "least_squares":
            return squared_distances(self.basis, targets)
        return residual_squares(self.basis, targets, self.estimator)

    @property
    def ambiguities(self) -> int:
        return len(self.basis)

    @property
    def redundancy(self) -> int:
        """Return the redundancy with the ambiguities float."""
        return int(self.span.shape[0] - self.span.shape[1])

    @property
    def success_rate(self) -> float:
        return success_rate_of(self.decorrelation.conditional_variances)

    @property
    def adop(self) -> float:
        return adop_of(self.decorrelation.conditional_variances)

    def partly_fixed(self, success_rate: float) -> "WhitenedModel":
        """Return the model in which only the ambiguities that partial fixing takes are integer.

        The others join the real parameters, so the residual and the redundancy stay as they are.
        """
        whole = self.decorrelation
        fixed = slice(count_left_float(whole, success_rate), None)
        basis = np.ascontiguousarray(whole.basis[fixed, fixed])
        subset = Decorrelation(whole.transform[:, fixed], whole.inverse[fixed], basis)
        return replace(self, decorrelation=subset)

    def all_float(self) -> "WhitenedModel":
        """Return the model in which no ambiguity is an integer."""
        return self.partly_fixed(np.inf)

    def float_ambiguities(self, observations: FloatArray) -> FloatArray:
        """Return the float ambiguities in cycles, for each vector along the last axis."""
        return observations @ self.ambiguity_estimator.T

    def float_residual(self, observations: FloatArray) -> FloatArray:
        """Return the whitened float residual, for each vector along the last axis."""
        white = observations @ self.whitener.T
        return white - white @ self.span @ self.span.T

    def shift(self, bias: FloatArray) -> "Shift":
        """Return the shift that each bias along the last axis causes (eqs. 22 and 26)."""
        ambiguities = self.decorrelation.whiten(self.float_ambiguities(bias))
        return Shift(ambiguities, self.float_residual(bias))


@dataclass(frozen=True, eq=False)
class Shift:
    """A shift holds the means of the whitened float ambiguities and residual under a fault."""

    ambiguities: FloatArray
    residual: FloatArray

    def combine(self, sizes: FloatArray) -> "Shift":
        """Return the shift of several faults together, given one in each row and their sizes."""
        return Shift(sizes @ self.ambiguities, sizes @ self.residual)


def whiten(model: LinearModel, estimator: IntegerEstimator = "least_squares") -> WhitenedModel:
    A, B = model.integer_design, model.real_design
    whitener, _ = lapack.dtrtri(np.linalg.cholesky(model.covariance), lower=True)
    design = whitener @ np.concatenate([B, A], axis=1)
    span, triangle = qr(design)
    if (triangle.diagonal() ** 2 <= RANK_TOLERANCE**2 * (design * design).sum(axis=0)).any():
        raise NotApplicableError("the geometry does not determine the baseline and ambiguities.")
    if not A.size:
        none = np.empty((0, 0), dtype=np.int64)
        return WhitenedModel(Decorrelation(none, none, np.empty((0, 0))), whitener, span, A.T)
    real = B.shape[1]
    root, _ = lapack.dtrtri(triangle[real:, real:])
    to_floats = root @ span[:, real:].T @ whitener
    return WhitenedModel(decorrelate_symmetric(root @ root.T), whitener, span, to_floats, estimator)
