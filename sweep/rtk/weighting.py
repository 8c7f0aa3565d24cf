"""The adaptive and the robust weighting of Wang et al. (2023)."""

from collections import deque

import numpy as np
from scipy import linalg

from sweep.arrays import FloatArray, IntArray
from sweep.rinex.observations import Channel
from sweep.rtk.double_differences import MOTION, DoubleDifferences
from sweep.rtk.kalman import Filter
from sweep.rtk.settings import RtkSettings, adds
from sweep.validation.dia import Innovations

_KEPT_UP_TO, _REJECTED_FROM, _LEAST_WEIGHT = 1.0, 2.5, 1e-5
# Keeps the estimate positive definite when the window is shorter than a block is wide.
_NOMINAL_SHARE = 0.05
# Unbounded, eq. 20 takes a position error for noise, which lets that error grow to kilometres.
_LARGEST_INFLATION = 100.0
# Without those two, only what keeps a matrix from being singular in floating point.
_ROUNDING_SHARE = 1e-6


class Weighting:
    """Updates the filter with the noise of one of the schemes."""

    def __init__(self, settings: RtkSettings) -> None:
        self._scheme = settings.weighting
        self._stepwise = adds(settings, "stepwise_igg")
        self._adaptive = AdaptiveNoise(settings.window, adds(settings, "adaptive_bounds"))

    def update(
        self, estimate: Filter, dd: DoubleDifferences, added: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """With `added` on the single differences' variances. Returns the gain and the noise."""
        design = dd.design
        innovations = estimate.innovations(dd)
        if self._scheme == "elevation":
            noise = dd.spread(dd.variances + added)
            return estimate.update(innovations, design, noise), noise
        predicted = design @ estimate.covariance @ design.T
        ordinary = self._adaptive.covariance(dd, predicted)
        noise = ordinary + dd.spread(added)
        if self._scheme == "robust" and self._stepwise:
            columns = np.hstack([dd.fault_columns, design[:, :3]])
            weights = _stepwise_weights(Innovations(innovations, predicted + noise, columns))
            noise = noise + dd.spread(dd.variances * (1 / weights[:-3] - 1))
            estimate.doubt_motion(np.tile(weights[-3:], 2))
        elif self._scheme == "robust":
            across = np.vstack([noise, estimate.covariance[:MOTION] @ design.T])
            weights = _joint_weights(innovations, predicted + noise, across)
            noise = noise / np.sqrt(np.outer(weights[:-MOTION], weights[:-MOTION]))
            estimate.doubt_motion(weights[-MOTION:])
        before = estimate.state
        gain = estimate.update(innovations, design, noise)
        residuals = innovations - design @ (estimate.state - before)
        self._adaptive.remember(dd, residuals, ordinary, noise)
        return gain, noise


class AdaptiveNoise:
    """Eq. 20. If `bounded`, for the phase and the code of each constellation and signal apart.

    Residuals are kept by channel, so that they survive a change of pivot. A group with a channel
    that is younger than the window keeps its nominal noise.
    """

    def __init__(self, window: int, bounded: bool) -> None:
        self._window = window
        self._bounded = bounded
        self._history = deque[dict[Channel, FloatArray]](maxlen=window)

    def remember(
        self, dd: DoubleDifferences, residuals: FloatArray, ordinary: FloatArray, noise: FloatArray
    ) -> None:
        """If bounded, only that share of the residuals which is ordinary noise."""
        if self._bounded:
            residuals = ordinary @ np.linalg.solve(noise, residuals)
        by_channel = residuals.reshape(2, -1) @ np.maximum(dd.differencing, 0)
        self._history.append(dict(zip(dd.sd.channels, by_channel.T, strict=True)))

    def covariance(self, dd: DoubleDifferences, predicted: FloatArray) -> FloatArray:
        """Given H P H' for the predicted state."""
        noise = dd.covariance
        if len(self._history) < self._window:
            return noise
        # H P* H' for the updated state, which the nominal noise tells well enough.
        explained = noise - noise @ np.linalg.solve(predicted + noise, noise)
        residuals, blocks = self._past(dd)
        estimate = residuals.T @ residuals / self._window + explained
        share = _NOMINAL_SHARE if self._bounded else _ROUNDING_SHARE
        estimated = np.outer(blocks >= 0, blocks >= 0)
        if self._bounded:
            estimated &= blocks[:, None] == blocks
        noise = np.where(estimated, share * noise + (1 - share) * estimate, noise)
        if not self._bounded:
            return noise
        inflations, directions = linalg.eigh(noise, dd.covariance)
        root = dd.covariance @ directions * np.sqrt(np.minimum(inflations, _LARGEST_INFLATION))
        return np.asarray(root @ root.T)

    def _past(self, dd: DoubleDifferences) -> tuple[FloatArray, IntArray]:
        """Residuals (epoch, row), and a number for each row's block: -1 if that is too young."""
        residuals = np.zeros((self._window, 2, len(dd.differencing)))
        blocks = np.full((2, len(dd.differencing)), -1)
        start = 0
        for number, group in enumerate(dd.groups):
            channels = [dd.sd.channels[i] for i in group]
            rows = slice(start, start + len(group) - 1)
            start = rows.stop
            if all(each in past for past in self._history for each in channels):
                sd = np.array([[past[each] for each in channels] for past in self._history])
                residuals[..., rows] = np.swapaxes(sd[:, 1:] - sd[:, :1], 1, 2)
                blocks[:, rows] = [[2 * number], [2 * number + 1]]
        return residuals.reshape(self._window, -1), blocks.ravel()


def igg_weights(standardised: FloatArray) -> FloatArray:
    """Eq. 22, with the paper's floor in place of 0."""
    size = np.clip(np.abs(standardised), _KEPT_UP_TO, _REJECTED_FROM)
    taper = ((_REJECTED_FROM - size) / (_REJECTED_FROM - _KEPT_UP_TO)) ** 2
    return np.asarray(np.maximum(_KEPT_UP_TO / size * taper, _LEAST_WEIGHT))


def _stepwise_weights(innovations: Innovations) -> FloatArray:
    """A weight for each column. `innovations` is left adapted.

    One gross error spreads into every residual. So rejections are made one at a time, the worst
    first, and only what remains then is tapered.
    """
    rejected = []
    while np.abs(w := innovations.w).max() > _REJECTED_FROM:
        rejected.append(int(np.abs(w).argmax()))
        innovations.let_free(rejected[-1])
    weights = igg_weights(w)
    weights[rejected] = _LEAST_WEIGHT
    return weights


def _joint_weights(values: FloatArray, covariance: FloatArray, across: FloatArray) -> FloatArray:
    """Eq. 22 on all standardised residuals of eq. 18 at once.

    `across` is the covariance of the observations and predicted states with the innovations.
    """
    gains = np.linalg.solve(covariance, across.T).T
    sigmas = np.sqrt(np.abs((gains * across).sum(axis=1)))
    return igg_weights(gains @ values / np.where(sigmas > 0, sigmas, np.inf))
