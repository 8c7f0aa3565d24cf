"""The adaptive and the robust weighting of Wang et al. (2023)."""

from collections import deque

import numpy as np
from scipy import linalg

from sweep.arrays import FloatArray
from sweep.rtk.double_differences import DoubleDifferences
from sweep.rtk.rinex import Channel
from sweep.validation.dia import Innovations

_KEPT_UP_TO, _REJECTED_FROM, _LEAST_WEIGHT = 1.0, 2.5, 1e-5
# Keeps the estimate positive definite when the window is shorter than a block is wide.
_NOMINAL_SHARE = 0.05
# Unbounded, eq. 20 takes a position error for noise, which lets that error grow to kilometres.
_LARGEST_INFLATION = 100.0


class AdaptiveNoise:
    """Eq. 20, for the phase and the code of each constellation and signal apart.

    Residuals are kept by channel, so that they survive a change of pivot. A group with a channel
    that is younger than the window keeps its nominal noise.
    """

    def __init__(self, window: int) -> None:
        self._window = window
        self._history = deque[dict[Channel, FloatArray]](maxlen=window)

    def remember(self, dd: DoubleDifferences, residuals: FloatArray) -> None:
        by_channel = residuals.reshape(2, -1) @ np.maximum(dd.differencing, 0)
        self._history.append(dict(zip(dd.sd.channels, by_channel.T, strict=True)))

    def covariance(self, dd: DoubleDifferences, predicted: FloatArray) -> FloatArray:
        """Given H P H' for the predicted state."""
        noise = dd.covariance.copy()
        if len(self._history) < self._window:
            return noise
        # H P* H' for the updated state, which the nominal noise tells well enough.
        explained = noise - noise @ np.linalg.solve(predicted + noise, noise)
        first_row = 0
        for group in dd.groups:
            channels = [dd.sd.channels[i] for i in group]
            if all(each in past for past in self._history for each in channels):
                sd = np.array([[past[each] for each in channels] for past in self._history])
                for kind, residuals in enumerate(np.moveaxis(sd[:, 1:] - sd[:, :1], 2, 0)):
                    start = first_row + kind * len(dd.differencing)
                    block = (slice(start, start + len(group) - 1),) * 2
                    estimate = residuals.T @ residuals / self._window + explained[block]
                    noise[block] = _NOMINAL_SHARE * noise[block] + (1 - _NOMINAL_SHARE) * estimate
            first_row += len(group) - 1
        inflations, directions = linalg.eigh(noise, dd.covariance)
        root = dd.covariance @ directions * np.sqrt(np.minimum(inflations, _LARGEST_INFLATION))
        return np.asarray(root @ root.T)


def igg_weights(standardised: FloatArray) -> FloatArray:
    """Eq. 22, with the paper's floor in place of 0."""
    size = np.clip(np.abs(standardised), _KEPT_UP_TO, _REJECTED_FROM)
    taper = ((_REJECTED_FROM - size) / (_REJECTED_FROM - _KEPT_UP_TO)) ** 2
    return np.asarray(np.maximum(_KEPT_UP_TO / size * taper, _LEAST_WEIGHT))


def robust_weights(innovations: Innovations) -> FloatArray:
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
