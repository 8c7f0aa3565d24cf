"""From the filter's float state to a fixed position, if the integers can be trusted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sweep.ambiguity.decorrelation import Decorrelation, decorrelate
from sweep.ambiguity.quality import adop_of, success_rate_of
from sweep.ambiguity.ratio import ratio_of, threshold_of
from sweep.ambiguity.search import nearest_integers
from sweep.arrays import FloatArray
from sweep.errors import InputError, SearchTooLargeError
from sweep.rtk.double_differences import DoubleDifferences
from sweep.rtk.kalman import MOTION, Filter
from sweep.rtk.multipath import LASTING_PHASE_SHARE
from sweep.rtk.settings import RtkSettings
from sweep.streams import stream

MAX_SEARCH_STEPS = 300_000

_FAILURES_SEEN = 30
_LOWEST_SUCCESS_RATE = 0.8
_FEWEST_AMBIGUITIES = 4
_FEWEST_IN_A_SUBSET = 5
_SUBSET_SUCCESS_RATE = 0.99
_MOST_SATELLITES_LEFT_OUT = 3
_LARGEST_SIGMA_M = 0.1


@dataclass(frozen=True, eq=False)
class Fix:
    """An attempt. The position and its covariance are the float ones unless it is `accepted`."""

    position_m: FloatArray
    covariance: FloatArray
    accepted: bool = False
    ambiguities: int = 0
    ratio: float = math.nan
    threshold: float = math.nan
    success_rate: float = math.nan
    adop: float = math.nan


@dataclass(frozen=True, eq=False)
class _Floats:
    estimate: Filter
    lasting_m2: FloatArray
    """The variance of each channel's lasting phase error."""
    noise_level: float


class Fixer:
    def __init__(self, settings: RtkSettings) -> None:
        self._settings = settings
        self._thresholds: dict[tuple[int, int], float] = {}

    def fix(
        self,
        estimate: Filter,
        dd: DoubleDifferences,
        noise_level: float,
        lasting_errors: bool,
    ) -> Fix:
        """All ambiguities or, failing that, all but those of the least well known satellites.

        Parameters
        ----------
        noise_level
            The measured variance over the assumed one. A fix is tried only if its success rate,
            at that level, is high enough for the ratio to mean something.
        lasting_errors
            Whether the filter has averaged over epochs that share some of their phase errors.
        """
        cycles = dd.differencing / dd.sd.wavelengths_m
        lasting = LASTING_PHASE_SHARE * lasting_errors * dd.variances[: cycles.shape[1]]
        floats = _Floats(estimate, lasting, noise_level)
        lowest_rate = _LOWEST_SUCCESS_RATE
        if len(cycles) < _FEWEST_IN_A_SUBSET:  # Among so few, wrong integers fit easily too.
            floats, lowest_rate = (
                replace(floats, noise_level=max(noise_level, 1)),
                _SUBSET_SUCCESS_RATE,
            )
        whole = self._attempt(floats, cycles, _FEWEST_AMBIGUITIES, lowest_rate)
        if whole.accepted:
            return whole
        satellites = [dd.sd.channels[i][0] for i in cycles.argmax(axis=1)]
        Q = cycles @ (estimate.covariance[MOTION:, MOTION:] + np.diag(lasting)) @ cycles.T
        given_the_others = np.argsort(np.diag(np.linalg.inv(Q)))
        worst_first = list(dict.fromkeys(satellites[i] for i in given_the_others))
        for count in range(1, _MOST_SATELLITES_LEFT_OUT + 1):
            rows = [name not in worst_first[:count] for name in satellites]
            part = self._attempt(floats, cycles[rows], _FEWEST_IN_A_SUBSET, _SUBSET_SUCCESS_RATE)
            if part.accepted:
                return part
        return whole

    def _attempt(self, floats: _Floats, cycles: FloatArray, fewest: int, lowest_rate: float) -> Fix:
        """Wang et al. (2023), eqs. 24 and 25, for the ambiguities `cycles` @ the channels'."""
        state, P = floats.estimate.state, floats.estimate.covariance
        fix = Fix(state[:3], P[:3, :3])
        if len(cycles) < fewest:
            return fix
        ambiguities, Q = cycles @ state[MOTION:], cycles @ P[MOTION:, MOTION:] @ cycles.T
        try:
            decorrelation = decorrelate((Q + Q.T) / 2 + cycles * floats.lasting_m2 @ cycles.T)
            variances = decorrelation.conditional_variances
            fix = replace(fix, success_rate=success_rate_of(variances), adop=adop_of(variances))
            if success_rate_of(variances * floats.noise_level) < lowest_rate:
                return fix
            solution = nearest_integers(decorrelation, ambiguities, 2, MAX_SEARCH_STEPS)
        except (InputError, SearchTooLargeError):  # The floats are far from all integers.
            return fix
        ratio = float(ratio_of(solution, decorrelation, self._settings.ratio_test))
        fix = replace(fix, ratio=ratio, threshold=self._threshold(decorrelation, fix.success_rate))
        if ratio < fix.threshold:
            return fix
        across = cycles @ P[MOTION:, :3]
        gain = np.linalg.solve(Q, across).T
        covariance = fix.covariance - gain @ across
        if np.trace(covariance) * max(floats.noise_level, 1) > _LARGEST_SIGMA_M**2:
            return fix
        position = fix.position_m - gain @ (ambiguities - solution.integers[0])
        return replace(
            fix, position_m=position, covariance=covariance, accepted=True, ambiguities=len(cycles)
        )

    def _threshold(self, decorrelation: Decorrelation, success_rate: float) -> float:
        """Models of the same size whose failure rates are within a tenth share a simulation."""
        settings = self._settings
        if settings.failure_rate is None:
            return settings.fixed_threshold
        key = (len(decorrelation.basis), math.ceil(10 * math.log(max(1 - success_rate, 1e-9))))
        if key not in self._thresholds:
            rng = stream(0, "ratio", *key)
            self._thresholds[key] = threshold_of(
                decorrelation, settings.failure_rate, settings.ratio_test, rng, _FAILURES_SEEN
            )
        return self._thresholds[key]
