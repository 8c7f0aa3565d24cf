"""The tests that guard a fixed position."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from sweep.arrays import FloatArray

_TABLE_STEPS = 256
_TINY = 1e-300


@dataclass(frozen=True)
class Guard:
    """A test, by the limits that an accepted epoch keeps to. AF, AR and the ratio test set one.

    Attributes
    ----------
    residual
        Over the float residual's squared norm T.
    total
        Over T + d, where d is the squared distance to the nearest lattice point.
    ratio
        Under the squared distance to the second nearest, divided by d.
    error
        The standard error of the limit, if that was simulated.
    """

    redundancy: int
    residual: float = math.inf
    total: float = math.inf
    ratio: float = 1.0
    error: float = 0.0

    def at_most(self, residual: FloatArray | float) -> FloatArray:
        """The chance that T alone allows, given the length of the residual's mean."""
        limit = min(self.residual, self.total)
        if math.isinf(limit):
            return np.ones(np.shape(residual))
        return np.asarray(special.chndtr(limit, self.redundancy, np.square(residual)))

    def accepts(self, squares: FloatArray, residual: float, errors: float = 0) -> FloatArray:
        """The chance for each sample's least squared distances (sample, 2).

        Parameters
        ----------
        errors
            So many standard errors by which to loosen the limit.
        """
        if self.ratio > 1:
            return np.asarray(
                squares[:, 1] > (self.ratio - errors * self.error) * squares[:, 0], dtype=float
            )
        if math.isinf(self.total):
            return np.full(len(squares), self.at_most(residual))
        room = np.maximum(self.total + errors * self.error - squares[:, 0], 0)
        smooth = np.interp(room, *_smooth_table(self.total, self.redundancy, residual))
        return np.asarray(np.exp(smooth + self.redundancy / 2 * np.log(room + _TINY)) * (room > 0))


@lru_cache(maxsize=8)
def _smooth_table(total: float, redundancy: int, residual: float) -> tuple[FloatArray, FloatArray]:
    """Less its power law at 0, the log of the chance of T is smooth enough to interpolate."""
    nodes = np.linspace(1 / _TABLE_STEPS, 1, _TABLE_STEPS) ** 2 * total * 1.1
    chances = np.maximum(special.chndtr(nodes, redundancy, residual**2), _TINY)
    return nodes, np.log(chances) - redundancy / 2 * np.log(nodes)
