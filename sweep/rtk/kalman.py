"""This is the Kalman filter of Wang et al. (2023), with its adaptive and robust weighting.

The filter follows eqs. 1 to 6 and 10, and the weighting eqs. 18 to 23. The state is the position,
the velocity, a single-difference ambiguity in metres for each channel, and on a long baseline the
atmosphere's delays. Being single differences, ambiguities are untouched when the pivot changes.
"""

import statistics
from collections import deque

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.numerics.jit import kernel
from sweep.rinex.observations import Channel
from sweep.rtk import tuning
from sweep.rtk.double_differences import MOTION, DoubleDifferences, delay_correlations
from sweep.rtk.settings import RtkSettings, uses_addition
from sweep.validation.dia import Innovations


class Filter:
    def __init__(self, position_m: FloatArray, moving: bool) -> None:
        self.state = np.zeros(MOTION)
        self.state[:3] = position_m
        self.covariance = np.zeros((MOTION, MOTION))
        for i in range(MOTION if moving else 3):
            self.covariance[i, i] = tuning.INITIAL_VARIANCE_M2
        self.channels: list[Channel] = []
        self._wavelengths_m = np.empty(0)
        self._delays: list[str] = []

    @property
    def ambiguities(self) -> slice:
        """The ambiguities have this place in the state."""
        return slice(MOTION, MOTION + len(self.channels))

    def predict(self, step_s: float, acceleration_density: float) -> None:
        kept = delay_correlations(self._delays, step_s) if self._delays else np.empty(0)
        self.state, self.covariance = _predicted(
            self.state,
            self.covariance,
            step_s,
            float(acceleration_density),
            tuning.AMBIGUITY_WALK_CYCLES2_S,
            self._wavelengths_m,
            kept,
        )

    def forget_motion_if_lost(self, position_m: FloatArray) -> None:
        """A prediction that says nothing is replaced, before its size spoils the arithmetic."""
        if self.covariance[0, 0] > tuning.MAX_PREDICTED_VARIANCE_M2:
            self.state[:MOTION] = *position_m, 0, 0, 0
            self.covariance[:MOTION], self.covariance[:, :MOTION] = 0, 0
            self.covariance[:MOTION, :MOTION] = tuning.INITIAL_VARIANCE_M2 * np.eye(MOTION)

    def forget_channels(self) -> None:
        """Drop all ambiguities and delays."""
        self.channels = []
        self._delays = []

    def follow(self, dd: DoubleDifferences, restart: BoolArray) -> BoolArray:
        """Keep an ambiguity for just this epoch's channels, and return which start anew."""
        sd = dd.sd
        new = restart
        if sd.channels != self.channels or dd.atmosphere.delays != self._delays:
            new = restart | self._rearrange(dd)
        if np.count_nonzero(new):
            self._restart(dd, new)
        return new

    def _restart(self, dd: DoubleDifferences, new: BoolArray) -> None:
        """Start these ambiguities anew, from phase less code.

        The clocks of code and phase may have drifted apart, so each also takes the median drift of
        the ambiguities that its group keeps.
        """
        starts_m = dd.sd.phase_m - dd.sd.code_m
        if np.count_nonzero(new) < len(new):
            drifts_m = self.state[self.ambiguities] - starts_m
            for group in dd.groups:
                if kept := drifts_m[group[~new[group]]].tolist():
                    starts_m[group] += statistics.median(kept)
        _start_chosen(self.state, self.covariance, new, starts_m, tuning.INITIAL_VARIANCE_M2)

    def assume(self, dd: DoubleDifferences, cycles: FloatArray, sigma_cycles: float) -> None:
        """Take the ambiguities to be these, up to a value for each group. NaN leaves one alone."""
        _assume(
            self.state,
            self.covariance,
            dd.members,
            dd.bounds,
            self._wavelengths_m,
            cycles,
            sigma_cycles,
        )

    def _rearrange(self, dd: DoubleDifferences) -> BoolArray:
        """Order the state by this epoch's channels, and return which had no ambiguity."""
        places = {each: i for i, each in enumerate([*self.channels, *self._delays], MOTION)}
        self.channels, self._delays = dd.sd.channels, dd.atmosphere.delays
        self._wavelengths_m = dd.sd.wavelengths_m
        old = [places.get(each, -1) for each in [*self.channels, *self._delays]]
        kept = np.array([*range(MOTION), *old])
        self.state, self.covariance = _rearranged(self.state, self.covariance, kept)
        return np.asarray(kept[self.ambiguities] < 0)

    def downweight_motion(self, weights: FloatArray) -> None:
        """Lower the weights of position and velocity, and keep their correlations (eq. 21)."""
        scales = np.ones(len(self.state))
        scales[:MOTION] = weights**-0.5
        self.covariance = self.covariance * np.outer(scales, scales)

    def innovations(self, dd: DoubleDifferences) -> FloatArray:
        return _innovations(dd.values, dd.design, self.state, dd.point_m)

    def update(self, innovations: FloatArray, design: FloatArray, noise: FloatArray) -> FloatArray:
        """Update in the Joseph form, which keeps P positive definite, and return the gain."""
        spread = design @ self.covariance
        gain = solve(spread @ design.T + noise, spread).T
        kept = _less_identity(gain @ design)
        self.state = self.state + gain @ innovations
        self.covariance = _symmetric_sum(kept @ self.covariance @ kept.T, gain @ noise @ gain.T)
        return np.asarray(gain)


def solve(matrix: FloatArray, right: FloatArray) -> FloatArray:
    """Solve a linear system without numpy's checks, which take longer than a small system does."""
    *_, solution, singular = lapack.dgesv(matrix, right)
    if singular:
        raise np.linalg.LinAlgError("the matrix is singular")
    return np.asarray(solution)


@kernel
def _less_identity(matrix: FloatArray) -> FloatArray:
    """Subtract the identity in place."""
    for i in range(len(matrix)):
        matrix[i, i] -= 1
    return matrix


@kernel
def _symmetric_sum(first: FloatArray, second: FloatArray) -> FloatArray:
    """Overwrite the first matrix with the symmetric part of the sum."""
    for i in range(len(first)):
        for j in range(i + 1):
            first[i, j] = first[j, i] = (
                first[i, j] + second[i, j] + (first[j, i] + second[j, i])
            ) / 2
    return first


@kernel
def _innovations(
    values: FloatArray, design: FloatArray, state: FloatArray, point: FloatArray
) -> FloatArray:
    innovations = np.zeros(len(values))
    for i in range(len(values)):
        predicted = 0.0
        for j in range(len(state)):
            predicted += design[i, j] * (state[j] - point[j] if j < 3 else state[j])
        innovations[i] = values[i] - predicted
    return innovations


@kernel
def _rearranged(x: FloatArray, P: FloatArray, kept: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return the states at the indices `kept`. The index -1 gives a new one, of variance 1."""
    state, covariance = np.zeros(len(kept)), np.zeros((len(kept), len(kept)))
    for i in range(len(kept)):
        if kept[i] < 0:
            covariance[i, i] = 1
            continue
        state[i] = x[kept[i]]
        for j in range(len(kept)):
            if kept[j] >= 0:
                covariance[i, j] = P[kept[i], kept[j]]
    return state, covariance


@kernel
def _assume(
    x: FloatArray,
    P: FloatArray,
    members: IntArray,
    bounds: IntArray,
    wavelengths: FloatArray,
    cycles: FloatArray,
    sigma: float,
) -> None:
    for group in range(len(bounds) - 1):
        first = -1
        for i in members[bounds[group] : bounds[group + 1]]:
            if np.isfinite(cycles[i]):
                first = i if first < 0 else first
                value = x[MOTION + first] + wavelengths[i] * (cycles[i] - cycles[first])
                _start_anew(x, P, MOTION + i, value, (sigma * wavelengths[i]) ** 2)


@kernel
def _start_chosen(
    x: FloatArray, P: FloatArray, chosen: BoolArray, values: FloatArray, variance: float
) -> None:
    for i in range(len(chosen)):
        if chosen[i]:
            _start_anew(x, P, MOTION + i, values[i], variance)


@kernel
def _start_anew(x: FloatArray, P: FloatArray, i: int, value: float, variance: float) -> None:
    x[i] = value
    for j in range(len(x)):
        P[i, j] = P[j, i] = 0
    P[i, i] = variance


@kernel
def _predicted(
    state: FloatArray,
    covariance: FloatArray,
    step: float,
    density: float,
    walk: float,
    wavelengths: FloatArray,
    kept: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Return the predicted state and covariance. Each delay keeps the share `kept` of its value."""
    x, P = state.copy(), covariance.copy()
    for i in range(3):
        x[i] += step * x[3 + i]
        for j in range(len(x)):
            P[i, j] += step * P[3 + i, j]
        for j in range(len(x)):
            P[j, i] += step * P[j, 3 + i]
        P[i, i] += density * step**3 / 3
        P[i, 3 + i] += density * step**2 / 2
        P[3 + i, i] += density * step**2 / 2
        P[3 + i, 3 + i] += density * step
    for k in range(len(wavelengths)):
        P[MOTION + k, MOTION + k] += walk * step * wavelengths[k] ** 2
    for k in range(len(kept)):
        i = len(x) - len(kept) + k
        x[i] *= kept[k]
        for j in range(len(x)):
            P[i, j] *= kept[k]
            P[j, i] *= kept[k]
        P[i, i] += 1 - kept[k] ** 2
    return x, P


class Weighting:
    """The weighting updates the filter with the noise of one of the schemes."""

    def __init__(self, settings: RtkSettings) -> None:
        self._scheme = settings.weighting
        self._stepwise = uses_addition(settings, "stepwise_igg")
        self._adaptive = AdaptiveNoise(settings.window, uses_addition(settings, "adaptive_bounds"))

    def update(
        self, estimate: Filter, dd: DoubleDifferences, added: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Update with `added` on the single differences' variances. Return the gain and noise."""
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
            estimate.downweight_motion(np.tile(weights[-3:], 2))
        elif self._scheme == "robust":
            across = np.vstack([noise, estimate.covariance[:MOTION] @ design.T])
            weights = _joint_weights(innovations, predicted + noise, across)
            noise = noise / np.sqrt(np.outer(weights[:-MOTION], weights[:-MOTION]))
            estimate.downweight_motion(weights[-MOTION:])
        before = estimate.state
        gain = estimate.update(innovations, design, noise)
        residuals = innovations - design @ (estimate.state - before)
        self._adaptive.remember(dd, residuals, ordinary, noise)
        return gain, noise


class AdaptiveNoise:
    """This estimates the noise from a window of residuals, by eq. 20.

    If it is `bounded`, the phase and the code of each group are estimated apart. Residuals are kept
    by channel, so that they survive a change of pivot. A group with a channel that is younger than
    the window keeps its nominal noise.
    """

    def __init__(self, window: int, bounded: bool) -> None:
        self._window = window
        self._bounded = bounded
        self._history = deque[dict[Channel, FloatArray]](maxlen=window)

    def remember(
        self, dd: DoubleDifferences, residuals: FloatArray, ordinary: FloatArray, noise: FloatArray
    ) -> None:
        """Store the residuals, or if bounded only the share of them that is ordinary noise."""
        if self._bounded:
            residuals = ordinary @ np.linalg.solve(noise, residuals)
        by_channel = residuals.reshape(2, -1) @ np.maximum(dd.differencing, 0)
        self._history.append(dict(zip(dd.sd.channels, by_channel.T, strict=True)))

    def covariance(self, dd: DoubleDifferences, predicted: FloatArray) -> FloatArray:
        """Return the estimated noise, given H P H' of the `predicted` state."""
        noise = dd.covariance
        if len(self._history) < self._window:
            return noise
        # This is H P* H' of the updated state, which the nominal noise tells well enough.
        explained = noise - noise @ np.linalg.solve(predicted + noise, noise)
        residuals, blocks = self._past(dd)
        estimate = residuals.T @ residuals / self._window + explained
        share = tuning.ADAPTIVE_NOMINAL_SHARE if self._bounded else tuning.ADAPTIVE_ROUNDING_SHARE
        estimated = np.outer(blocks >= 0, blocks >= 0)
        if self._bounded:
            estimated &= blocks[:, None] == blocks
        noise = np.where(estimated, share * noise + (1 - share) * estimate, noise)
        if not self._bounded:
            return noise
        inflations, directions = linalg.eigh(noise, dd.covariance)
        root = (
            dd.covariance
            @ directions
            * np.sqrt(np.minimum(inflations, tuning.ADAPTIVE_MAX_INFLATION))
        )
        return np.asarray(root @ root.T)

    def _past(self, dd: DoubleDifferences) -> tuple[FloatArray, IntArray]:
        """Return the residuals (epoch, row), and each row's block: -1 if that is too young."""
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
    """Return the weights of eq. 22, with the paper's floor in place of 0."""
    size = np.clip(np.abs(standardised), tuning.IGG_C0, tuning.IGG_C1)
    taper = ((tuning.IGG_C1 - size) / (tuning.IGG_C1 - tuning.IGG_C0)) ** 2
    return np.asarray(np.maximum(tuning.IGG_C0 / size * taper, tuning.IGG_MIN_WEIGHT))


def _stepwise_weights(innovations: Innovations) -> FloatArray:
    """Return a weight for each column, and leave `innovations` adapted.

    One gross error spreads into every residual. So rejections are made one at a time, the worst
    first, and only what remains then is tapered.
    """
    rejected = []
    while np.abs(w := innovations.w).max() > tuning.IGG_C1:
        rejected.append(int(np.abs(w).argmax()))
        innovations.let_free(rejected[-1])
    weights = igg_weights(w)
    weights[rejected] = tuning.IGG_MIN_WEIGHT
    return weights


def _joint_weights(values: FloatArray, covariance: FloatArray, across: FloatArray) -> FloatArray:
    """Apply eq. 22 to all standardised residuals of eq. 18 at once.

    `across` is the covariance of the observations and predicted states with the innovations.
    """
    gains = np.linalg.solve(covariance, across.T).T
    sigmas = np.sqrt(np.abs((gains * across).sum(axis=1)))
    return igg_weights(gains @ values / np.where(sigmas > 0, sigmas, np.inf))
