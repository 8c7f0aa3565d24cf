"""The Kalman filter of Wang et al. (2023), eqs. 1 to 6 and 10.

The state is the position, the velocity, and a single-difference ambiguity in metres for each
channel. Being single differences, ambiguities are untouched when the pivot changes.
"""

import numpy as np

from sweep.arrays import BoolArray, FloatArray
from sweep.rtk.double_differences import DoubleDifferences
from sweep.rtk.rinex import Channel

MOTION = 6
_UNKNOWN_M2 = 100.0**2
_AMBIGUITY_WALK_CYCLES2_S = 1e-8
_LARGEST_MOTION_M2 = 1000.0**2


class Filter:
    def __init__(self, position_m: FloatArray, moving: bool) -> None:
        self.state = np.concatenate([position_m, np.zeros(3)])
        self.covariance = np.diag([_UNKNOWN_M2] * 3 + [_UNKNOWN_M2 * moving] * 3)
        self.channels: list[Channel] = []
        self._wavelengths_m = np.empty(0)

    def predict(self, step_s: float, acceleration_density: float) -> None:
        transition = np.eye(len(self.state))
        transition[:3, 3:MOTION] = step_s * np.eye(3)
        self.state = transition @ self.state
        self.covariance = transition @ self.covariance @ transition.T
        noise = acceleration_density * np.array(
            [[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]]
        )
        self.covariance[:MOTION, :MOTION] += (noise[:, None, :, None] * np.eye(3)[:, None]).reshape(
            MOTION, MOTION
        )
        ambiguities = np.arange(MOTION, len(self.state))
        self.covariance[ambiguities, ambiguities] += (
            _AMBIGUITY_WALK_CYCLES2_S * step_s * self._wavelengths_m**2
        )

    def forget_motion_if_lost(self, position_m: FloatArray) -> None:
        """A prediction that says nothing is replaced, before its size spoils the arithmetic."""
        if self.covariance[0, 0] > _LARGEST_MOTION_M2:
            self.state[:MOTION] = *position_m, 0, 0, 0
            self.covariance[:MOTION], self.covariance[:, :MOTION] = 0, 0
            self.covariance[:MOTION, :MOTION] = _UNKNOWN_M2 * np.eye(MOTION)

    def follow(self, dd: DoubleDifferences, restart: BoolArray) -> BoolArray:
        """Keep an ambiguity for just this epoch's channels. Returns which of them start anew."""
        sd, places = (
            dd.sd,
            {each: MOTION + i for i, each in enumerate(self.channels)},
        )
        old = np.array([places.get(each, -1) for each in sd.channels])
        new, kept = (old < 0) | restart, np.concatenate([np.arange(MOTION), old])
        self.state, self.covariance = self.state[kept], self.covariance[np.ix_(kept, kept)]
        self.channels, self._wavelengths_m = sd.channels, sd.wavelengths_m
        if new.any():
            ambiguities, guesses = self.state[MOTION:], sd.phase_m - sd.code_m
            for group in dd.groups:
                # Code and phase clocks may have drifted apart, which moves a whole group alike.
                carried, started = group[~new[group]], group[new[group]]
                drift = np.median((ambiguities - guesses)[carried]) if len(carried) else 0
                ambiguities[started] = guesses[started] + drift
            rows = MOTION + np.flatnonzero(new)
            self.covariance[rows], self.covariance[:, rows] = 0, 0
            self.covariance[rows, rows] = _UNKNOWN_M2
        return np.asarray(new)

    def doubt_position(self, weights: FloatArray) -> None:
        """Lower the weight of each predicted coordinate, and keep its correlations (eq. 21)."""
        scales = np.ones(len(self.state))
        scales[:3] = scales[3:MOTION] = weights**-0.5
        self.covariance = self.covariance * np.outer(scales, scales)

    def design(self, dd: DoubleDifferences) -> FloatArray:
        """H"""
        geometry = dd.geometry
        design = np.zeros((len(geometry), len(self.state)))
        design[:, :3], design[: len(dd.differencing), MOTION:] = geometry, dd.differencing
        return design

    def innovations(self, dd: DoubleDifferences, design: FloatArray) -> FloatArray:
        from_point = np.concatenate([self.state[:3] - dd.point_m, self.state[3:]])
        return np.asarray(dd.values - design @ from_point)

    def update(self, innovations: FloatArray, design: FloatArray, noise: FloatArray) -> FloatArray:
        """In the Joseph form, which keeps the covariance positive definite. Returns the gain."""
        spread = design @ self.covariance
        gain = np.linalg.solve(spread @ design.T + noise, spread).T
        kept = np.eye(len(self.state)) - gain @ design
        self.state = self.state + gain @ innovations
        covariance = kept @ self.covariance @ kept.T + gain @ noise @ gain.T
        self.covariance = (covariance + covariance.T) / 2
        return np.asarray(gain)
