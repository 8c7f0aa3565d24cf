"""The Kalman filter of Wang et al. (2023), eqs. 1 to 6 and 10.

The state is the position, the velocity, a single-difference ambiguity in metres for each channel,
and on a long baseline the atmosphere's delays. Being single differences, ambiguities are untouched
when the pivot changes.
"""

import numpy as np
from scipy.linalg import lapack

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.numerics.jit import kernel
from sweep.rinex.observations import Channel
from sweep.rtk.atmosphere import correlations
from sweep.rtk.double_differences import MOTION, DoubleDifferences

UNKNOWN_M2 = 100.0**2
_AMBIGUITY_WALK_CYCLES2_S = 1e-8
_LARGEST_MOTION_M2 = 1000.0**2
_UNKNOWN_MOTION = [np.diag([UNKNOWN_M2] * 3 + [UNKNOWN_M2 * moving] * 3) for moving in (0, 1)]


class Filter:
    def __init__(self, position_m: FloatArray, moving: bool) -> None:
        self.state = np.zeros(MOTION)
        self.state[:3] = position_m
        self.covariance = _UNKNOWN_MOTION[moving].copy()
        self.channels: list[Channel] = []
        self._wavelengths_m = np.empty(0)
        self._delays: list[str] = []

    @property
    def ambiguities(self) -> slice:
        """Their place in the state."""
        return slice(MOTION, MOTION + len(self.channels))

    def predict(self, step_s: float, acceleration_density: float) -> None:
        kept = correlations(self._delays, step_s) if self._delays else np.empty(0)
        self.state, self.covariance = _predicted(
            self.state,
            self.covariance,
            step_s,
            float(acceleration_density),
            self._wavelengths_m,
            kept,
        )

    def forget_motion_if_lost(self, position_m: FloatArray) -> None:
        """A prediction that says nothing is replaced, before its size spoils the arithmetic."""
        if self.covariance[0, 0] > _LARGEST_MOTION_M2:
            self.state[:MOTION] = *position_m, 0, 0, 0
            self.covariance[:MOTION], self.covariance[:, :MOTION] = 0, 0
            self.covariance[:MOTION, :MOTION] = UNKNOWN_M2 * np.eye(MOTION)

    def forget_channels(self) -> None:
        """And with them the delays."""
        self.channels = []
        self._delays = []

    def follow(self, dd: DoubleDifferences, restart: BoolArray) -> BoolArray:
        """Keep an ambiguity for just this epoch's channels. Returns which of them start anew."""
        sd = dd.sd
        new = restart
        if sd.channels != self.channels or dd.atmosphere.delays != self._delays:
            new = restart | self._rearrange(dd)
        _restart(self.state, self.covariance, dd.members, dd.bounds, new, sd.phase_m, sd.code_m)
        return new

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
        """Returns which channels had no ambiguity."""
        places = {each: i for i, each in enumerate([*self.channels, *self._delays], MOTION)}
        self.channels, self._delays = dd.sd.channels, dd.atmosphere.delays
        self._wavelengths_m = dd.sd.wavelengths_m
        old = [places.get(each, -1) for each in [*self.channels, *self._delays]]
        kept = np.array([*range(MOTION), *old])
        self.state, self.covariance = _rearranged(self.state, self.covariance, kept)
        return np.asarray(kept[self.ambiguities] < 0)

    def doubt_motion(self, weights: FloatArray) -> None:
        """Lower the weights of position and velocity, and keep their correlations (eq. 21)."""
        scales = np.ones(len(self.state))
        scales[:MOTION] = weights**-0.5
        self.covariance = self.covariance * np.outer(scales, scales)

    def innovations(self, dd: DoubleDifferences) -> FloatArray:
        return _innovations(dd.values, dd.design, self.state, dd.point_m)

    def update(self, innovations: FloatArray, design: FloatArray, noise: FloatArray) -> FloatArray:
        """In the Joseph form, which keeps the covariance positive definite. Returns the gain."""
        spread = design @ self.covariance
        gain = solve(spread @ design.T + noise, spread).T
        kept = _less_identity(gain @ design)
        self.state = self.state + gain @ innovations
        self.covariance = _symmetric_sum(kept @ self.covariance @ kept.T, gain @ noise @ gain.T)
        return np.asarray(gain)


def solve(matrix: FloatArray, right: FloatArray) -> FloatArray:
    """As numpy's, whose checks take longer than a small system does."""
    *_, solution, singular = lapack.dgesv(matrix, right)
    if singular:
        raise np.linalg.LinAlgError("the matrix is singular")
    return np.asarray(solution)


@kernel
def _less_identity(matrix: FloatArray) -> FloatArray:
    """In place."""
    for i in range(len(matrix)):
        matrix[i, i] -= 1
    return matrix


@kernel
def _symmetric_sum(first: FloatArray, second: FloatArray) -> FloatArray:
    """In place of the first."""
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
    """A state that is kept from -1 is new, and has a variance of 1."""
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
def _restart(
    x: FloatArray,
    P: FloatArray,
    members: IntArray,
    bounds: IntArray,
    new: BoolArray,
    phase: FloatArray,
    code: FloatArray,
) -> None:
    """Code and phase clocks may have drifted apart, so a new ambiguity takes its group's median."""
    drifts = np.zeros(len(members))
    for group in range(len(bounds) - 1):
        own = members[bounds[group] : bounds[group + 1]]
        count = 0
        for i in own:
            if not new[i]:
                drifts[count] = x[MOTION + i] - (phase[i] - code[i])
                for k in range(count, 0, -1):
                    if drifts[k - 1] > drifts[k]:
                        drifts[k - 1], drifts[k] = drifts[k], drifts[k - 1]
                count += 1
        drift = (drifts[(count - 1) // 2] + drifts[count // 2]) / 2 if count else 0.0
        for i in own:
            if new[i]:
                _start_anew(x, P, MOTION + i, phase[i] - code[i] + drift, UNKNOWN_M2)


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
    wavelengths: FloatArray,
    kept: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """With the share that each delay keeps."""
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
        P[MOTION + k, MOTION + k] += _AMBIGUITY_WALK_CYCLES2_S * step * wavelengths[k] ** 2
    for k in range(len(kept)):
        i = len(x) - len(kept) + k
        x[i] *= kept[k]
        for j in range(len(x)):
            P[i, j] *= kept[k]
            P[j, i] *= kept[k]
        P[i, i] += 1 - kept[k] ** 2
    return x, P
