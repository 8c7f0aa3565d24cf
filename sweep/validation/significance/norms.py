"""The tests on an estimate's length, ARn and PARn.

The squared length is a mixture of noncentral χ² (Teunissen 2025, Theorem 3), so given the masses of
the modes nothing is left to chance. Only modes near the critical radius have an uncertain outcome.
"""

import math

import numpy as np

from sweep.arrays import FloatArray
from sweep.numerics.jit import kernel
from sweep.validation import closed_form
from sweep.validation.significance.mixture import Mixture
from sweep.validation.significance.sampling import GROUPS

# Unit noise carries a mode no further than this, but for a chance of 1e-9.
_REACH = 6.0
_RADIUS_STEP = 0.025
_TABLE_STEP = 0.125
_HALVINGS = 7
_SECANTS = 3
_VALUES_AT_ONCE = 2**20


class NormTest:
    def __init__(self, mixture: Mixture, alpha: FloatArray) -> None:
        self._mixture = mixture
        self._reach = _REACH + math.sqrt(mixture.q - 1)
        radii = np.linalg.norm(mixture.modes, axis=1)
        order = np.argsort(radii, kind="stable")
        masses = mixture.masses[order]
        starts = np.flatnonzero(np.diff(np.rint(radii[order] / _RADIUS_STEP), prepend=-1))
        self._masses = np.add.reduceat(masses, starts)
        moments = np.add.reduceat(radii[order] ** 2 * masses[:, 0], starts)
        self._squares = moments / np.maximum(self._masses[:, 0], 1e-300)
        self.critical_values = np.array([self._critical_radii(level) for level in alpha]) ** 2
        """k′ of eq. 36 (alpha, version)."""

    def null_tail(self, thresholds: FloatArray) -> FloatArray:
        """The chance that the squared length passes each threshold, with no fault."""
        parts = math.ceil(len(thresholds) * len(self._squares) / _VALUES_AT_ONCE)
        accepted = [
            closed_form.acceptance(self._mixture.q, self._squares, part[:, None])
            @ self._masses[:, 0]
            for part in np.array_split(thresholds, max(parts, 1))
        ]
        return np.asarray(np.clip(1 - np.concatenate(accepted), 0, 1))

    def powers(self, means: FloatArray) -> FloatArray:
        """(alpha, mean, version) for whitened means (mean, q)."""
        mixture = self._mixture
        offsets = np.arange(-self._reach, _REACH + 2 * _TABLE_STEP, _TABLE_STEP)
        accepted = []
        for thresholds in self.critical_values:
            radii = np.sqrt(thresholds)[:, None] + offsets
            starts = radii[:, 0].copy()
            table = closed_form.acceptance(mixture.q, radii**2, thresholds[:, None])
            accepted.append(_accepted(means, mixture.modes, mixture.masses, table, starts))
        return np.asarray(np.clip(1 - np.array(accepted), 0, 1))

    def _critical_radii(self, alpha: float) -> FloatArray:
        """For each version. It is near the mode at which the masses alone add up to 1 − α."""
        radii = np.sqrt(self._squares)
        inside = np.vstack([np.zeros(GROUPS), self._masses.cumsum(axis=0)])
        centres = radii[(inside[1:-1] < 1 - alpha).sum(axis=0)]
        low = np.maximum(centres - _REACH, 0)
        high = centres + self._reach
        first = np.searchsorted(radii, low - self._reach)
        near = first[:, None] + np.arange((np.searchsorted(radii, high + _REACH) - first).max())
        versions = np.arange(GROUPS)
        listed = np.minimum(near, len(radii) - 1)
        masses = np.where(near == listed, self._masses[listed, versions[:, None]], 0)
        squares = self._squares[listed]
        wanted = 1 - alpha - inside[first, versions]

        def excess(radius: FloatArray) -> FloatArray:
            accepted = closed_form.acceptance(self._mixture.q, squares, radius[:, None] ** 2)
            return np.asarray((accepted * masses).sum(axis=1) - wanted)

        at_low = np.full(GROUPS, -1.0)
        at_high = np.ones(GROUPS)
        middle = (low + high) / 2
        for step in range(_HALVINGS + _SECANTS):
            at_middle = excess(middle)
            short = at_middle < 0
            low, at_low = np.where(short, (middle, at_middle), (low, at_low))
            high, at_high = np.where(short, (high, at_high), (middle, at_middle))
            share = 0.5 if step < _HALVINGS - 1 else at_low / (at_low - at_high)
            middle = low + share * (high - low)
        return np.asarray(middle)


@kernel
def _accepted(
    means: FloatArray, modes: FloatArray, masses: FloatArray, table: FloatArray, starts: FloatArray
) -> FloatArray:
    """(mean, version), by cubic interpolation in each version's acceptance against the radius."""
    accepted = np.zeros((len(means), GROUPS))
    last = table.shape[1] - 2
    nearest = starts.min()
    furthest = starts.max() + last * _TABLE_STEP
    for j in range(len(means)):
        for k in range(len(modes)):
            for sign in (-1.0, 1.0):
                square = 0.0
                for d in range(modes.shape[1]):
                    square += (means[j, d] + sign * modes[k, d]) ** 2
                radius = math.sqrt(square)
                if radius < nearest:
                    for version in range(masses.shape[1]):
                        accepted[j, version] += masses[k, version] / 2
                elif radius < furthest:
                    for version in range(GROUPS):
                        position = max((radius - starts[version]) * (1 / _TABLE_STEP), 1.0)
                        if position < last:
                            chance = _cubic(table, version, position)
                            accepted[j, version] += masses[k, version] / 2 * chance
    return accepted


@kernel
def _cubic(table: FloatArray, row: int, position: float) -> float:
    """Lagrange's polynomial through the four entries around the position."""
    k = int(position)
    t = position - k
    outer = (2 - t) * table[row, k - 1] + (t + 1) * table[row, k + 2]
    inner = (1 - t) * table[row, k] + t * table[row, k + 1]
    return float(t * (t - 1) * outer / 6 + (t + 1) * (2 - t) * inner / 2)
