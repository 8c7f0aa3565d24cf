"""The float, known, resolved and partly resolved estimators of c.

The estimator that takes the ambiguities to be z is ĉ(z) = ĉ(a) + K (z − a), and ĉ(a) is independent
of the float ambiguities. Putting in their float, fixed or partly fixed values gives all the rest.
"""

from dataclasses import dataclass

import numpy as np

from sweep.ambiguity.estimators import Estimator, conditioned, estimate
from sweep.arrays import FloatArray
from sweep.errors import NotApplicableError
from sweep.model.design import LinearModel
from sweep.validation.adjustment import Adjustment
from sweep.validation.whitened import WhitenedModel, whiten


@dataclass(frozen=True, eq=False)
class BiasModel:
    alternative: WhitenedModel
    """The model with c among its real parameters."""
    known_estimator: FloatArray
    """From y − Aa to ĉ(a)."""
    known_covariance: FloatArray
    shift: FloatArray
    """K, for the ambiguities as given."""

    @property
    def decorrelated_shift(self) -> FloatArray:
        return self.shift @ self.alternative.decorrelation.inverse.T

    def covariance(self, left_float: int) -> FloatArray:
        """Of ĉ, with so many of the first decorrelated ambiguities float and the others known."""
        block = self.alternative.basis[:left_float, :left_float]
        spread = self.decorrelated_shift[:, :left_float] @ np.linalg.inv(block)
        return np.asarray(self.known_covariance + spread @ spread.T)

    @property
    def float_covariance(self) -> FloatArray:
        return self.covariance(self.alternative.ambiguities)

    def resolve(
        self, targets: FloatArray, left_float: int, estimator: Estimator
    ) -> tuple[FloatArray, FloatArray]:
        """K z for whitened targets, with the last ambiguities fixed and the first conditioned.

        Also returns the part of it that is due to the fixed integers alone.
        """
        basis, shift = self.alternative.basis, self.decorrelated_shift
        fixed = estimate(basis[left_float:, left_float:], targets[:, left_float:], estimator)
        # Both are linear, so it is enough to condition unit vectors.
        units, free = np.eye(len(basis)), slice(left_float)
        per_target = conditioned(
            basis, units[free], np.zeros((left_float, fixed.shape[1]), dtype=np.int64)
        )
        per_integer = conditioned(
            basis, 0 * units[left_float:], np.eye(fixed.shape[1], dtype=np.int64)
        )
        from_integers = fixed.astype(float) @ (per_integer @ shift.T)
        return from_integers + targets[:, free] @ (per_target @ shift.T), from_integers


def bias_model(model: LinearModel, C: FloatArray) -> BiasModel:
    A, q = model.integer_design, C.shape[1]
    real = np.hstack([model.real_design, C])
    try:
        alternative = whiten(LinearModel(A, real, model.covariance))
    except NotApplicableError:
        raise NotApplicableError(
            "the fault cannot be told from the baseline and ambiguities, so it cannot be estimated."
        ) from None
    estimator = Adjustment(real, model.covariance).estimator[-q:]
    return BiasModel(
        alternative, estimator, estimator @ model.covariance @ estimator.T, -estimator @ A
    )
