"""The distribution of a resolved estimator: unit Gaussians at the shifts of wrong integers.

This is Theorem 1 of Teunissen (2025), whitened, with the integers' probability masses taken from
samples and made symmetric. Its squared norm is then a mixture of noncentral χ² (Theorem 3).
"""

import math
from functools import cached_property

import numpy as np
from scipy import optimize, special

from sweep.arrays import FloatArray
from sweep.jit import kernel
from sweep.validation import closed_form

_REACH = 8.0
_TABLE_STEP = 0.05
_LONGEST_TABLE = 2**21
_MERGING_STEP = 0.4
_MOST_MODES = 4096
_VALUES_AT_ONCE = 2**20


class Mixture:
    def __init__(self, shifts: FloatArray, float_covariance: FloatArray) -> None:
        """From sampled shifts (sample, q), and the covariance of the float estimator."""
        self._samples, self._q = shifts.shape
        self._modes, counts = _merged(shifts, np.ones(len(shifts)), 1e-6)
        self._masses = counts / self._samples
        self._float_whitener = np.linalg.inv(np.linalg.cholesky(float_covariance))
        self.unseen_mass = float((counts == 1).sum() / self._samples)
        """The mass of shifts that no sample had, as the share seen once (Good 1953)."""

    def norm_tail(self, means: FloatArray, thresholds: FloatArray) -> FloatArray:
        """The chance that the squared norm passes each threshold, given each mean (case, q)."""
        modes = np.concatenate([self._modes, -self._modes])
        masses, step = np.tile(self._masses, 2) / 2, max(_VALUES_AT_ONCE // len(modes), 1)
        accepted = np.empty(len(means))
        for start in range(0, len(means), step):
            part = slice(start, start + step)
            noncentrality = np.square(means[part, None] + modes).sum(axis=-1)
            accepted[part] = (
                closed_form.acceptance(self._q, noncentrality, thresholds[part, None]) @ masses
            )
        return np.asarray(np.clip(1 - accepted, 0, 1))

    def null_norm_tail(self, thresholds: FloatArray) -> FloatArray:
        return self.norm_tail(np.zeros((len(thresholds), self._q)), thresholds)

    def norm_critical_value(self, alpha: float) -> float:
        """k′ of eq. 36."""
        squares = np.square(self._modes).sum(axis=1)

        def excess(radius: float) -> float:
            return (
                float(
                    1 - closed_form.acceptance(self._q, squares, np.array(radius**2)) @ self._masses
                )
                - alpha
            )

        least = math.sqrt(special.chdtri(self._q, alpha))
        return float(
            optimize.brentq(excess, 0.99 * least, least + math.sqrt(squares.max()) + 1, xtol=1e-8)
            ** 2
        )

    def density(self, points: FloatArray) -> FloatArray:
        """At points (point, q).

        The mass of shifts that are unseen or not listed is spread as the float estimator is, so the
        density falls steadily far from all modes, and the tests have no ties there.
        """
        if self._table is not None:
            floor = (self._float_whitener.item(), 1 / self._samples)
            return _look_up(points[:, 0], self._table, *floor)
        modes, masses = self._heaviest
        rest = max(1 - masses.sum(), 0) + 1 / self._samples
        return np.asarray(_sum_of_modes(points, modes, masses) + rest * self._spread(points))

    def _spread(self, points: FloatArray) -> FloatArray:
        squares = np.square(points @ self._float_whitener.T).sum(axis=1)
        scale = np.linalg.det(self._float_whitener) / (2 * np.pi) ** (self._q / 2)
        return np.asarray(scale * np.exp(-squares / 2))

    @cached_property
    def _table(self) -> FloatArray | None:
        """For one parameter: the density at even steps from 0."""
        steps = np.abs(self._modes[:, 0]) / _TABLE_STEP
        reach = round(_REACH / _TABLE_STEP)
        if self._q > 1 or steps.max() > _LONGEST_TABLE:
            return None
        below, length = steps.astype(int), int(steps.max()) + reach + 2
        upper = self._masses * (steps - below)
        half = (
            np.bincount(below, self._masses - upper, length) + np.bincount(below + 1, upper, length)
        ) / 2
        half[0] *= 2
        gaussian = np.exp(-((_TABLE_STEP * np.arange(-reach, reach + 1)) ** 2) / 2) / math.sqrt(
            2 * math.pi
        )
        table = np.convolve(
            np.concatenate([half[reach:0:-1], half, np.zeros(reach)]), gaussian, "valid"
        )
        return np.asarray(
            table
            + self._spread(_TABLE_STEP * np.arange(length, dtype=float)[:, None]) / self._samples
        )

    @cached_property
    def _heaviest(self) -> tuple[FloatArray, FloatArray]:
        """For several: close modes merged, and only the heaviest, by their first coordinate."""
        both = np.concatenate([self._modes, -self._modes])
        modes, masses = _merged(both, np.tile(self._masses, 2) / 2, _MERGING_STEP)
        kept = np.argsort(-masses, kind="stable")[:_MOST_MODES]
        kept = kept[np.argsort(modes[kept, 0], kind="stable")]
        return modes[kept], masses[kept]


def _merged(points: FloatArray, weights: FloatArray, step: float) -> tuple[FloatArray, FloatArray]:
    """The centre and summed weight of the points in each cell of a grid."""
    cells = np.rint(points / step)
    order = np.lexsort(cells.T)
    starts = np.flatnonzero(np.r_[True, np.diff(cells[order], axis=0).any(axis=1)])
    sums = np.add.reduceat(weights[order], starts)
    return np.add.reduceat((points * weights[:, None])[order], starts) / sums[:, None], sums


@kernel
def _look_up(points: FloatArray, table: FloatArray, whitener: float, weight: float) -> FloatArray:
    """Linear interpolation in a table of an even function, and beyond it a weighted Gaussian."""
    values = np.empty(len(points))
    for i in range(len(points)):
        position = abs(points[i]) * (1 / _TABLE_STEP)
        if position < len(table) - 1:
            below = np.uint32(position)
            rise = table[below + np.uint32(1)] - table[below]
            values[i] = table[below] + (position - below) * rise
        else:
            gaussian = np.exp(-((whitener * points[i]) ** 2) / 2) / np.sqrt(2 * np.pi)
            values[i] = weight * whitener * gaussian
    return values


@kernel
def _sum_of_modes(points: FloatArray, modes: FloatArray, masses: FloatArray) -> FloatArray:
    firsts, sums = modes[:, 0].copy(), np.zeros(len(points))
    for i in range(len(points)):
        start = np.searchsorted(firsts, points[i, 0] - _REACH)
        for k in range(start, np.searchsorted(firsts, points[i, 0] + _REACH)):
            square = 0.0
            for d in range(points.shape[1]):
                square += (points[i, d] - modes[k, d]) ** 2
            if square < _REACH**2:
                sums[i] += masses[k] * np.exp(-square / 2)
    sums /= (2 * np.pi) ** (points.shape[1] / 2)
    return sums
