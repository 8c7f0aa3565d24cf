"""A model's float and fixed positions, and what a fault does to them and to the tests.

Let x be the whitened float ambiguities and y the lattice point that they are fixed to. The fixed
position is the float one less `gain` × (x − y). Given y, it is normal and independent of x and of
the float residual.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep.ambiguity.search import nearest_points
from sweep.arrays import FloatArray, IntArray
from sweep.model.design import LinearModel
from sweep.validation.adjustment import Adjustment
from sweep.validation.whitened import WhitenedModel

_SHORT_VECTORS = 200
_NUDGE = 1e-9
SAME_KEY = 1e-8


@dataclass(frozen=True, eq=False)
class Effect:
    """The means under a fault."""

    ambiguities: FloatArray
    residual: float
    """The length of the float residual's."""
    float_position: FloatArray

    def times(self, size: float) -> "Effect":
        return Effect(
            size * self.ambiguities, abs(size) * self.residual, size * self.float_position
        )


class Solution:
    """The position with some of the ambiguities fixed.

    Parameters
    ----------
    fixed
        Its ambiguities are those that are fixed. There may be none.
    columns
        Those of B that are the position: east, north and up.
    """

    def __init__(self, linear: LinearModel, fixed: WhitenedModel, columns: slice) -> None:
        self.fixed = fixed
        design = np.hstack([linear.real_design, linear.integer_design])
        self._estimator = Adjustment(design, linear.covariance).estimator[columns]
        with_observations = self._estimator @ linear.covariance
        self.gain = fixed.decorrelation.whiten(fixed.float_ambiguities(with_observations))
        self.vertical_gain = float(np.linalg.norm(self.gain[2]))
        self.horizontal_gain = math.sqrt(np.linalg.eigvalsh(self.gain[:2] @ self.gain[:2].T)[-1])
        self.float_covariance = with_observations @ self._estimator.T
        # The fixed estimator's own covariance keeps the digits that a difference would lose.
        ambiguities = fixed.decorrelation.whiten(fixed.ambiguity_estimator.T).T
        fixing = self._estimator - self.gain @ ambiguities
        self.covariance = fixing @ linear.covariance @ fixing.T

    def effect(self, signature: FloatArray) -> Effect:
        shift = self.fixed.shift(signature)
        return Effect(
            shift.ambiguities, float(np.linalg.norm(shift.residual)), self._estimator @ signature
        )

    def positions(self, effect: Effect, points: FloatArray) -> FloatArray:
        """The mean error (point, 3) with the ambiguities fixed to each lattice point."""
        return np.asarray(effect.float_position + (points - effect.ambiguities) @ self.gain.T)

    def speed(self, effect: Effect) -> float:
        """In standard deviations, how far a fault moves all that the risk depends on."""
        moved = self.positions(effect, np.zeros((1, self.fixed.ambiguities)))[0]
        square = moved @ np.linalg.solve(self.covariance, moved)
        return float(np.sqrt(square + effect.ambiguities @ effect.ambiguities + effect.residual**2))

    @cached_property
    def cell_square(self) -> float:
        """The squared radius of a ball with the volume of the region that is fixed to a point."""
        n, log_volume = self.fixed.ambiguities, np.log(np.diag(self.fixed.basis)).sum()
        return math.exp(2 / n * (log_volume + math.lgamma(n / 2 + 1))) / math.pi

    @cached_property
    def short_vectors(self) -> FloatArray:
        """(vector, n). Each gives a face of the region that is fixed to a point, or lies beyond."""
        return self.nearest(np.zeros(self.fixed.ambiguities), _SHORT_VECTORS + 1)[1:]

    def nearest(self, centre: FloatArray, count: int) -> FloatArray:
        """Lattice points (point, n), nearest first.

        With no fault, y and −y are equally near. A nudge orders them, where rounding error would
        give another order, and so other samples, on another CPU type.
        """
        centre = centre + _NUDGE * np.sin(np.arange(1, len(centre) + 1) ** 2)
        return np.asarray(
            nearest_points(self.fixed.basis, centre[None], count)[0][0] @ self.fixed.basis.T
        )


def keys(points: FloatArray) -> FloatArray:
    """A generic projection, which tells lattice points apart by more than `SAME_KEY`."""
    return np.asarray(points @ np.sqrt(np.arange(2, points.shape[1] + 2) + np.pi))


def distinct(points: FloatArray) -> tuple[IntArray, IntArray]:
    """The first of each kind among lattice points, and each one's kind."""
    rounded = np.rint(keys(points) / SAME_KEY)
    _, firsts, places = np.unique(rounded, return_index=True, return_inverse=True)
    return firsts, places
