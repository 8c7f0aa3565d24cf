"""An estimate of c is tested by its density (ARs and the combined test) or its length (ARn, PARn).

The density tests are calibrated on null samples, independent of those that gave the density. On the
same ones it would be too high, and the false-alarm rate too. A fault only translates both
estimators, so the null samples serve for every size.

The combined test rejects when ARs or partial ARs does at a common level. The two are not
independent, so that level is set on their joint samples, not by the paper's eq. 34.

The squared length is a mixture of noncentral χ² (Teunissen 2025, Theorem 3), so given the masses of
the modes nothing is left to chance. Only modes near the critical radius have an uncertain outcome.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.numerics.jit import kernel
from sweep.validation import closed_form
from sweep.validation.significance.mixture import Mixture, Verdicts
from sweep.validation.significance.sampling import GROUPS, MEMBERS

# Unit noise carries a mode no further than this, but for a chance of 1e-9.
_REACH = 6.0
_RADIUS_STEP = 0.025
_TABLE_STEP = 0.125
_HALVINGS = 7
_SECANTS = 3
_VALUES_AT_ONCE = 2**20


class NormTest:
    """This test rejects when the whitened estimate is too long."""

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
        """These are k′ of eq. 36 (alpha, version)."""

    def null_tail(self, thresholds: FloatArray) -> FloatArray:
        """Return the chance that the squared length passes each threshold, with no fault."""
        parts = math.ceil(len(thresholds) * len(self._squares) / _VALUES_AT_ONCE)
        accepted = [
            closed_form.acceptance(self._mixture.q, self._squares, part[:, None])
            @ self._masses[:, 0]
            for part in np.array_split(thresholds, max(parts, 1))
        ]
        return np.asarray(np.clip(1 - np.concatenate(accepted), 0, 1))

    def powers(self, means: FloatArray) -> FloatArray:
        """Return the powers (alpha, mean, version) for whitened means (mean, q)."""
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
        """Return each version's critical radius, near the mode where the masses add up to 1 − α."""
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
    """Return the chance of accepting (mean, version), by cubic interpolation over the radius."""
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
    """Evaluate Lagrange's polynomial through the four entries around the position."""
    k = int(position)
    t = position - k
    outer = (2 - t) * table[row, k - 1] + (t + 1) * table[row, k + 2]
    inner = (1 - t) * table[row, k] + t * table[row, k + 1]
    return float(t * (t - 1) * outer / 6 + (t + 1) * (2 - t) * inner / 2)


_POINTS_AT_ONCE = 65_536
_VERDICTS_AT_ONCE = 2**21
_PILOT_STEP = 7
_SPARE = 1.3
_INDEX_BITS = 2**24 - 1


@dataclass(frozen=True, eq=False)
class Resolved:
    """This is one resolved estimator of c, with samples of it under the null hypothesis."""

    whitener: FloatArray
    mixture: Mixture
    samples: FloatArray
    """The samples (sample, q) are whitened, and come one group after another."""

    def density(self, estimates: FloatArray) -> FloatArray:
        """Return the density at estimates (point, q), in their own units."""
        return np.asarray(
            self.white_density(estimates @ self.whitener.T) * np.linalg.det(self.whitener)
        )

    def white_density(self, points: FloatArray) -> FloatArray:
        parts = [self.mixture.density(points[part])[0].copy() for part in _parts(len(points))]
        return np.concatenate([np.empty(0), *parts])

    def verdicts(self, faults: FloatArray, thresholds: FloatArray) -> Verdicts:
        return self.mixture.verdicts(self.samples, faults @ self.whitener.T, thresholds)


class DensityTests:
    """These tests reject when the density at the estimate is too low."""

    def __init__(self, estimators: Sequence[Resolved], alpha: FloatArray) -> None:
        """Take the full estimator and the partial one, or the full one alone if they are equal."""
        self._estimators = estimators
        self._count = len(estimators[0].samples)
        self._counts = MEMBERS.sum(axis=1) * (self._count // GROUPS)
        self._own = np.empty((len(alpha), GROUPS))
        self._joint = np.empty((len(estimators), len(alpha), GROUPS))
        self._levels = np.empty((len(alpha), GROUPS))
        for version, lowest in enumerate(self._lowest(alpha.max())):
            count = self._counts[version]
            ordered, least_ranks = _ranked(lowest)
            steps = np.arange(len(least_ranks))
            ranks = alpha * count - 0.5
            joint = np.interp(ranks, steps, least_ranks)
            self._own[:, version] = np.interp(ranks, steps, ordered[0])
            self._joint[:, :, version] = [np.interp(joint, steps, each) for each in ordered]
            self._levels[:, version] = (joint + 0.5) / count

    def critical_values(self) -> dict[str, FloatArray]:
        """Return a density for ARs, and for the combined test the level of its two parts."""
        scale = np.linalg.det(self._estimators[0].whitener)
        return {"ars": self._own[:, 0] * scale, "combined": self._levels[:, 0]}

    def powers(self, faults: FloatArray) -> dict[str, FloatArray]:
        """Return the powers (alpha, fault, version) for faults (fault, q)."""
        full, *others = self._estimators
        levels = len(self._own)
        thresholds = np.vstack([self._own, self._joint[0]]) if others else self._own
        rates = np.empty((len(thresholds), len(faults), GROUPS))
        for part in _parts(len(faults), max(_VERDICTS_AT_ONCE // (levels * self._count), 1)):
            verdicts = full.verdicts(faults[part], thresholds)
            for partial in others:
                verdicts[levels:] |= partial.verdicts(faults[part], self._joint[1])
            counts = _count(verdicts.reshape(-1, GROUPS, self._count // GROUPS), MEMBERS)
            rates[:, part] = counts.reshape(len(thresholds), -1, GROUPS) / self._counts
        return {"ars": rates[:levels], "combined": rates[-levels:]}

    def judge(self, estimates: Sequence[FloatArray]) -> dict[str, tuple[FloatArray, FloatArray]]:
        """Return each test's statistic and p-value, given each estimator's estimates (case, q)."""
        null, least_ranks = _ranked(
            np.array([each.white_density(each.samples) for each in self._estimators])
        )
        ranks = [
            np.searchsorted(ordered, each.white_density(values @ each.whitener.T), side="right")
            for each, ordered, values in zip(self._estimators, null, estimates, strict=True)
        ]
        least = np.min(ranks, axis=0)
        joint = np.searchsorted(least_ranks, least)
        return {
            "ars": (self._estimators[0].density(estimates[0]), ranks[0] / self._count),
            "combined": (least / self._count, joint / self._count),
        }

    def _lowest(self, alpha: float) -> Iterator[FloatArray]:
        """Yield each version's densities (estimator, sample), which include the lowest share α."""
        low = np.flatnonzero(np.any([self._low(each, alpha) for each in self._estimators], axis=0))
        densities = np.array([each.mixture.density(each.samples[low]) for each in self._estimators])
        groups = low // (self._count // GROUPS)
        for version, members in enumerate(MEMBERS):
            yield densities[:, version].compress(members[groups], axis=1)

    def _low(self, estimator: Resolved, alpha: float) -> Verdicts:
        """Return verdicts on the null samples, at a threshold that rejects more than α of them."""
        pilot = np.sort(estimator.white_density(estimator.samples[::_PILOT_STEP]))
        none = np.zeros((1, estimator.mixture.q))
        shares = np.full(GROUPS, _SPARE * alpha)
        while True:
            places = np.minimum(shares * len(pilot), len(pilot) - 1).astype(int)
            thresholds = np.where(shares < 1, pilot[places], np.inf)
            verdicts = estimator.verdicts(none, thresholds[None])
            short = _count(verdicts.reshape(1, GROUPS, -1), MEMBERS)[0] <= alpha * self._counts + 1
            if not short.any():
                return np.asarray(verdicts[0, 0])
            shares[short] *= _SPARE


def _parts(count: int, step: int = _POINTS_AT_ONCE) -> Iterator[slice]:
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _ranked(densities: FloatArray) -> tuple[FloatArray, IntArray]:
    """Sort densities (estimator, sample), and also sort each sample's lowest rank among them.

    A positive number's bits have its order. With the sample's index in place of the last of them,
    one sort does the work of a much slower `argsort`.
    """
    keys = densities.view(np.int64) & ~_INDEX_BITS | np.arange(densities.shape[1])
    keys.sort()
    return _in_order(densities, keys & _INDEX_BITS)


@kernel
def _in_order(densities: FloatArray, order: IntArray) -> tuple[FloatArray, IntArray]:
    ordered = np.empty(densities.shape)
    least_ranks = np.empty(densities.shape[1] + 1, dtype=np.int64)
    unseen = np.ones(densities.shape[1], dtype=np.int64)
    seen = 0
    for rank in range(densities.shape[1]):
        for estimator in range(len(densities)):
            sample = order[estimator, rank]
            ordered[estimator, rank] = densities[estimator, sample]
            least_ranks[seen] = rank
            seen += unseen[sample]
            unseen[sample] = 0
    return ordered, least_ranks[:-1]


@kernel
def _count(verdicts: Verdicts, members: BoolArray) -> IntArray:
    """Count how many of its own samples each version rejects, in verdicts (case, group, sample)."""
    counts = np.zeros((len(verdicts), GROUPS), dtype=np.int64)
    for case in range(len(verdicts)):
        for group in range(GROUPS):
            row = verdicts[case, group]
            for version in range(GROUPS):
                if members[version, group]:
                    bit = np.uint16(1 << version)
                    # The count has 16 bits, so that a vector register holds many sums.
                    for start in range(0, len(row), 2**15):
                        run = row[start : start + 2**15]
                        count = np.uint16(0)
                        for i in range(len(run)):
                            count = np.uint16(count + np.uint16(np.uint16(run[i] & bit) != 0))
                        counts[case, version] += count
    return counts
