"""This module gives the float, known, resolved and partly resolved estimators of c.

The estimator that takes the ambiguities to be z is ĉ(z) = ĉ(a) + K (z − a), and ĉ(a) is independent
of the float ambiguities. Putting in their float, fixed or partly fixed values gives all the rest.

The public functions give their precision, and the other closed forms of Teunissen (2025).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from sweep.ambiguity.estimators import IntegerEstimator, conditioned, estimate_as_floats
from sweep.arrays import FloatArray
from sweep.errors import InputError, NotApplicableError
from sweep.inputs.checks import check_range
from sweep.inputs.matrices import checked_array, checked_covariance
from sweep.model.design import LinearModel, checked_design, checked_fault_design, checked_model
from sweep.validation.reliability import Adjustment
from sweep.validation.significance.sampling import GROUPS, Normals
from sweep.validation.whitened import WhitenedModel, whiten

_PER_GROUP_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class BiasModel:
    alternative: WhitenedModel
    """This model has c among its real parameters."""
    known_estimator: FloatArray
    """This matrix takes y − Aa to ĉ(a)."""
    known_covariance: FloatArray
    shift: FloatArray
    """This is K, for the ambiguities as given."""

    @property
    def decorrelated_shift(self) -> FloatArray:
        return self.shift @ self.alternative.decorrelation.inverse.T

    def covariance(self, left_float: int) -> FloatArray:
        """Return the covariance of ĉ, with the first ambiguities float and the others known."""
        block = self.alternative.basis[:left_float, :left_float]
        spread = self.decorrelated_shift[:, :left_float] @ np.linalg.inv(block)
        return np.asarray(self.known_covariance + spread @ spread.T)

    @property
    def float_covariance(self) -> FloatArray:
        return self.covariance(self.alternative.ambiguities)

    def gains(self, left_float: int) -> tuple[FloatArray, FloatArray]:
        """Return the matrices that give K z from the first targets and from the last integers.

        Both are linear, so it is enough to condition unit vectors.
        """
        basis = self.alternative.basis
        units = np.eye(len(basis))
        integers = units[:, left_float:].astype(np.int64)
        units[left_float:] = 0
        gains = conditioned(basis, units, integers) @ self.decorrelated_shift.T
        return gains[:left_float], gains[left_float:]

    def fix(self, targets: FloatArray, left_float: int, estimator: IntegerEstimator) -> FloatArray:
        """Return the integers of the last ambiguities, for whitened targets."""
        basis = self.alternative.basis[left_float:, left_float:]
        return estimate_as_floats(basis, targets[:, left_float:], estimator)

    def resolve(
        self, targets: FloatArray, left_float: int, estimator: IntegerEstimator
    ) -> FloatArray:
        """Return K z for targets, with the last ambiguities fixed and the first adjusted."""
        per_target, per_integer = self.gains(left_float)
        fixed = self.fix(targets, left_float, estimator)
        return fixed @ per_integer + targets[:, :left_float] @ per_target


class ShiftSamples:
    """This is a growing sample of K z, for estimators that each leave some ambiguities float."""

    def __init__(
        self,
        model: BiasModel,
        left_floats: Sequence[int],
        estimator: IntegerEstimator,
        rng: np.random.Generator,
        integers_only: bool,
    ) -> None:
        """If `integers_only` is true, only the part that is due to the fixed integers is kept."""
        self._model = model
        self._estimator = estimator
        self._integers_only = integers_only
        self._gains = {left_float: model.gains(left_float) for left_float in left_floats}
        self._normals = Normals(model.alternative.ambiguities, rng)
        self.values = np.empty((len(left_floats), GROUPS, 0, len(model.shift)))
        """The shape is (estimator, group, sample, q)."""

    @property
    def count(self) -> int:
        return GROUPS * int(self.values.shape[2])

    def extend(self, count: int) -> None:
        parts = [self.values]
        for start in range(self.count // GROUPS, count // GROUPS, _PER_GROUP_AT_ONCE):
            targets = self._normals.take(start, start + _PER_GROUP_AT_ONCE)
            drawn = []
            for left_float, (per_target, per_integer) in self._gains.items():
                values = self._model.fix(targets, left_float, self._estimator) @ per_integer
                if left_float and not self._integers_only:
                    values += targets[:, :left_float] @ per_target
                drawn.append(values.reshape(GROUPS, _PER_GROUP_AT_ONCE, -1))
            parts.append(np.array(drawn))
        self.values = np.concatenate(parts, axis=2)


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


@dataclass(frozen=True, eq=False)
class BiasPrecision:
    """These matrices shape the density of the resolved estimator of c.

    Attributes
    ----------
    float_covariance, known_covariance
        The estimator of c has these with the ambiguities float or known (Lemma 1).
    shift
        (parameter, ambiguity): the error in c for each cycle by which an ambiguity is fixed too
        high.
    null_ambiguity_covariance, ambiguity_covariance
        The float ambiguities have these without and with c in the model.
    """

    float_covariance: FloatArray
    known_covariance: FloatArray
    shift: FloatArray
    null_ambiguity_covariance: FloatArray
    ambiguity_covariance: FloatArray

    @property
    def adop_ratio(self) -> float:
        """Return the ADOP with c in the model over that without, from c's precision (Lemma 2)."""
        gain = (
            np.linalg.slogdet(self.float_covariance)[1]
            - np.linalg.slogdet(self.known_covariance)[1]
        )
        return float(np.exp(gain / (2 * self.shift.shape[1])))


def bias_precision(A: ArrayLike, B: ArrayLike, C: ArrayLike, Qyy: ArrayLike) -> BiasPrecision:
    """The precision of c and of the ambiguities in any model E(y) = Aa + Bb + Cc.

    Parameters
    ----------
    A, B, C, Qyy
        The designs of the integer, real and fault parameters, and the covariance of y.

    Returns
    -------
    The covariances of c with the ambiguities float and known, and those of the ambiguities.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> found = sweep.model_matrices(sky, sweep.Model("G:L1", 0.2), sweep.Fault("code_outlier"))
    >>> A, B, Qyy, C = found.values()
    >>> precision = sweep.bias_precision(A, B, C, Qyy)
    >>> print(precision.known_covariance.item() < precision.float_covariance.item())
    True
    """
    linear = checked_model(A, B, Qyy)
    model = bias_model(linear, checked_fault_design(C, len(linear.covariance)))
    null, alternative = (
        each.ambiguity_estimator @ linear.covariance @ each.ambiguity_estimator.T
        for each in (whiten(linear), model.alternative)
    )
    return BiasPrecision(
        model.float_covariance, model.known_covariance, model.shift, null, alternative
    )


def single_epoch_bias_precision(
    geometry: ArrayLike,
    wavelengths_m: ArrayLike,
    on_code: ArrayLike,
    on_phase: ArrayLike,
    code_covariance: ArrayLike,
    phase_to_code_ratio: float = 0.01,
) -> BiasPrecision:
    """The result of `bias_precision`, by the closed forms for one epoch (Theorem 2).

    Parameters
    ----------
    geometry, wavelengths_m
        G and the diagonal of L in eq. 13, with a row for each double difference of each signal.
    on_code, on_phase
        The fault's signatures in code and phase.

    Returns
    -------
    The same matrices as `bias_precision` returns.

    Examples
    --------
    >>> import numpy as np
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> found = sweep.model_matrices(sky, sweep.Model("G:L1", 0.2), sweep.Fault("code_outlier"))
    >>> A, B, Qyy, C = found.values()
    >>> m = A.shape[1]
    >>> precision = sweep.single_epoch_bias_precision(B[:m], np.diag(A), C[m:], C[:m], Qyy[m:, m:])
    >>> general = sweep.bias_precision(A, B, C, Qyy)
    >>> print(np.allclose(precision.known_covariance, general.known_covariance))
    True
    """
    check_range("phase_to_code_ratio", phase_to_code_ratio, 1e-5, 1)
    Qpp = checked_covariance(code_covariance, "code_covariance")
    given = {
        "geometry": geometry,
        "wavelengths_m": wavelengths_m,
        "on_code": on_code,
        "on_phase": on_phase,
    }
    G, wavelengths, Cp, Cphi = (
        checked_design(value, name, len(Qpp)) for name, value in given.items()
    )
    if wavelengths.shape[1] != 1 or (wavelengths <= 0).any():
        raise InputError("wavelengths_m must be a vector of positive lengths, one for each row.")
    if Cp.shape != Cphi.shape:
        raise InputError(f"on_code has shape {Cp.shape}, but on_phase has {Cphi.shape}.")
    if np.linalg.matrix_rank(G) < G.shape[1]:
        raise InputError("geometry does not have full column rank.")
    epsilon, W = phase_to_code_ratio**2, np.linalg.inv(Qpp)
    P = G @ Adjustment(G, Qpp).estimator
    code, phase, D = Cp - P @ Cp, Cphi - P @ Cphi, P @ (Cphi - Cp)
    float_normal = checked_covariance(code.T @ W @ code, "the information on c in the code")
    known = np.linalg.inv(
        float_normal + phase.T @ W @ phase / epsilon + D.T @ W @ D / (1 + epsilon)
    )
    shift = -known @ (phase / epsilon + D / (1 + epsilon)).T @ W * wavelengths.T
    null = (epsilon * Qpp + P @ Qpp) / wavelengths / wavelengths.T
    E, float_covariance = (phase + D) / wavelengths, np.linalg.inv(float_normal)
    matrices = (float_covariance, known, shift, null, null + E @ float_covariance @ E.T)
    return BiasPrecision(*(np.asarray(each, dtype=float) for each in matrices))


def known_threshold_bounds(
    alpha: float, success_rate: float, known_power: float = 1.0
) -> dict[str, float]:
    """What follows from testing with fixed integers as if they were known (Corollary 1).

    Parameters
    ----------
    alpha
        The level of the AK test, whose threshold is taken.
    success_rate
        The success rate of the integers.
    known_power
        The power of the AK test.

    Returns
    -------
    The `least_false_alarm_rate`, the `greatest_false_alarm_rate`, and the `least_power` for a fault
    that the AK test finds with `known_power`.

    Examples
    --------
    >>> import sweep
    >>> bounds = sweep.known_threshold_bounds(0.01, success_rate=0.9)
    >>> print(f"{bounds['greatest_false_alarm_rate']:.3f}")
    0.109
    """
    for name, value in (
        ("alpha", alpha),
        ("success_rate", success_rate),
        ("known_power", known_power),
    ):
        check_range(name, value, 0, 1)
    return {
        "least_false_alarm_rate": alpha,
        "greatest_false_alarm_rate": alpha + (1 - alpha) * (1 - success_rate),
        "least_power": known_power * success_rate,
    }


def split_hypothesis(H: ArrayLike, F: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """B and C for testing F'x = 0 in E(y) = Aa + Hx. The parameter c is then F'x (eqs. 3 and 4).

    Parameters
    ----------
    H
        The design of x.
    F
        A column for each combination of x that is tested.

    Returns
    -------
    B and C.

    Examples
    --------
    >>> import numpy as np
    >>> import sweep
    >>> B, C = sweep.split_hypothesis(np.eye(3), [1, -1, 0])
    >>> print(B.shape, C.shape)
    (3, 2) (3, 1)
    """
    design = checked_array(H, "H")
    if design.ndim != 2:
        raise InputError(f"H must be a matrix, but has shape {design.shape}.")
    functions = checked_design(F, "F", design.shape[1], like="H has columns")
    if not functions.size or np.linalg.matrix_rank(functions) < functions.shape[1]:
        raise InputError("F does not have full column rank.")
    return design @ linalg.null_space(functions.T), design @ np.linalg.pinv(functions.T)
