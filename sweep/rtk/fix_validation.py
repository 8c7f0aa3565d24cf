"""This module decides whether integers that have passed the ratio test give a fix.

The ratio test assumes that the model is right, and is tried anew in each epoch. So new integers
must also pass a test of their odds. With the variance factor unknown, the likelihood of n integers
whose squared norm is q follows Student's law, (q + ν s)^(−(n + ν) / 2). Here s is the factor
measured in the code, and ν the degrees of freedom that it counts for. Integers that fit poorly thus
gain little from a second best that fits worse.

The residuals of the fixed solution are tested next, since an error of the phase can then no longer
hide in an ambiguity. They have the covariance R − H P H', where P is that of the fixed state. Their
weighted square is the statistic of the AR detector (Yin et al. 2025), or of the partial one if some
ambiguities float.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from sweep.ambiguity.search import IntegerSolution
from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.numerics.jit import kernel
from sweep.rinex.observations import Channel
from sweep.rtk import tuning
from sweep.rtk.differences import count_differences
from sweep.rtk.double_differences import DoubleDifferences
from sweep.rtk.kalman import Filter, solve
from sweep.rtk.screening import ScreeningResult, channel_mask
from sweep.rtk.settings import RtkSettings
from sweep.validation.reliability import USUAL_ALPHA


@dataclass(frozen=True, eq=False)
class FloatSolution:
    """A float solution is a filter that has just taken in `dd`, with this `noise`."""

    estimate: Filter
    dd: DoubleDifferences
    noise: FloatArray
    lasting_errors: bool = False
    """This is true if the filter has averaged over epochs that share some of their phase errors."""
    held: bool = False
    """This is true if the solution rests on the integers of an earlier fix."""
    quiet_ionosphere: bool = False
    """If this is true, the integers are sought with smaller delays. The position is not."""

    @classmethod
    def of_epoch(
        cls, dd: DoubleDifferences, left_out: BoolArray, held: FloatArray | None = None
    ) -> Self:
        """Solve one epoch alone, or with its channels' `held` integers, NaN where unknown."""
        estimate = Filter(dd.point_m, moving=False)
        estimate.follow(dd, np.zeros(len(dd.sd.channels), dtype=bool))
        if held is not None:
            estimate.assume(dd, held, tuning.HELD_SIGMA_CYCLES)
        noise = dd.spread(dd.variances + left_out * tuning.EXCLUDED_VARIANCE_M2)
        estimate.update(estimate.innovations(dd), dd.design, noise)
        return cls(estimate, dd, noise, held=held is not None)

    @cached_property
    def ambiguities(self) -> tuple[FloatArray, FloatArray]:
        """Return each channel's ambiguity in cycles, and the covariance for the search."""
        state, P = self.estimate.state, self.estimate.covariance
        own = self.estimate.ambiguities
        values, covariance = state[own], P[own, own]
        if self.quiet_ionosphere:  # Each delay gets a pseudo-observation of 0.
            delays = slice(own.stop, None)
            spread = P[delays, delays] + np.eye(len(state) - own.stop) / (
                tuning.QUIET_IONOSPHERE_SHARE**-2 - 1
            )
            gain = np.linalg.solve(spread, P[delays, own]).T
            values = values - gain @ state[delays]
            covariance = covariance - gain @ P[delays, own]
        share = tuning.LASTING_PHASE_SHARE * self.lasting_errors
        return _in_cycles(
            values, covariance.copy(), share * self.dd.variances, self.dd.sd.wavelengths_m
        )


@kernel
def _in_cycles(
    values: FloatArray, covariance: FloatArray, added: FloatArray, wavelengths: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Convert to cycles, with `added` on the variances. The covariance is overwritten."""
    cycles = np.zeros(len(values))
    for i in range(len(values)):
        cycles[i] = values[i] / wavelengths[i]
        covariance[i, i] += added[i]
        for j in range(len(values)):
            covariance[i, j] /= wavelengths[i] * wavelengths[j]
    return cycles, covariance


@dataclass(frozen=True, eq=False)
class FixedSolution:
    """A fixed solution has a position, and what is needed to test its residuals."""

    floats: FloatSolution
    position_m: FloatArray
    covariance: FloatArray
    weight: FloatArray
    """This is the inverse of the observations' noise."""
    weighted: FloatArray
    """These are the residuals times that weight."""
    reduced: FloatArray
    """This is the covariance of the weighted residuals."""
    gain: FloatArray
    """The matrix (3, observation) tells how each observation moves the position."""

    def without(self, phases: BoolArray) -> "FixedSolution":
        """Return the solution in which each of these phases has an unknown bias in this epoch."""
        if not np.count_nonzero(phases):
            return self
        C = self.floats.dd.fault_columns[:, phases.nonzero()[0]]
        effects, seen = self.gain @ C, self.reduced @ C
        identity = np.eye(C.shape[1])
        Qbb = solve(C.T @ seen + identity / tuning.PHASE_BIAS_VARIANCE_M2, identity)
        biases_m = Qbb @ (self.weighted @ C)
        return replace(
            self,
            position_m=self.position_m - effects @ biases_m,
            covariance=self.covariance + effects @ Qbb @ effects.T,
            weighted=self.weighted - seen @ biases_m,
            reduced=self.reduced - seen @ Qbb @ seen.T,
            gain=self.gain - effects @ Qbb @ seen.T,
        )

    def overall_test(self) -> tuple[float, float]:
        """Return the weighted square of the residuals, and its degrees of freedom."""
        noise = self.floats.noise
        return float(self.weighted @ noise @ self.weighted), float(np.vdot(self.reduced, noise))

    def w_tests(self) -> tuple[FloatArray, FloatArray]:
        """Return each phase's w-statistic, and how far one unit of it moves the position."""
        dd = self.floats.dd
        matrices = self.weight, self.reduced, self.weighted, self.gain
        return _w_tests(dd.members, dd.bounds, *matrices, tuning.MIN_REDUNDANCY_NUMBER)


def fixed_solution(
    floats: FloatSolution, cycles: FloatArray, integers: FloatArray
) -> FixedSolution:
    """Fix `cycles` @ the channels' ambiguities to `integers` (Wang et al. 2023, eq. 24)."""
    estimate, dd = floats.estimate, floats.dd
    own = estimate.ambiguities
    across = cycles @ estimate.covariance[own]
    gain = solve(across[:, own] @ cycles.T, across).T
    shift = gain @ (integers - cycles @ estimate.state[own])
    covariance = estimate.covariance - gain @ across

    design = dd.design
    residuals = estimate.innovations(dd) - design @ shift
    weight = solve(floats.noise, np.eye(len(residuals)))
    weighted_design = weight @ design
    gain = covariance @ weighted_design.T
    return FixedSolution(
        floats,
        estimate.state[:3] + shift[:3],
        covariance[:3, :3],
        weight,
        weighted=weight @ residuals,
        reduced=weight - weighted_design @ gain,
        gain=gain[:3],
    )


@kernel
def _w_tests(
    members: IntArray,
    bounds: IntArray,
    weight: FloatArray,
    reduced: FloatArray,
    weighted: FloatArray,
    gain: FloatArray,
    least_redundancy: float,
) -> tuple[FloatArray, FloatArray]:
    """Return each phase's w-statistic and slope.

    A phase is in its own difference only, but a pivot is in all those of its group.
    """
    w, slopes = np.zeros(len(members)), np.zeros(len(members))
    for group in range(len(bounds) - 1):
        for k in range(bounds[group], bounds[group + 1]):
            is_pivot = k == bounds[group]
            first = k - group - (not is_pivot)
            end = bounds[group + 1] - group - 1 if is_pivot else first + 1
            whole = left = misfit = x = y = z = 0.0
            for i in range(first, end):
                misfit += weighted[i]
                x, y, z = x + gain[0, i], y + gain[1, i], z + gain[2, i]
                for j in range(first, end):
                    whole += weight[i, j]
                    left += reduced[i, j]
            sensitivity = np.sqrt(max(left, least_redundancy * abs(whole)))
            w[members[k]] = (-misfit if is_pivot else misfit) / sensitivity
            slopes[members[k]] = np.sqrt(x * x + y * y + z * z) / sensitivity
    return w, slopes


class CarriedIntegers:
    """These integer ambiguities of the channels are carried from epoch to epoch.

    Only their differences within a group have a meaning. An unknown one is NaN.
    """

    def __init__(self) -> None:
        self.values = np.empty(0)
        self.seconds = -math.inf
        self._channels: list[Channel] = []

    def follow(self, dd: DoubleDifferences, screened: ScreeningResult) -> None:
        """Apply this epoch's repairs, and forget integers that have restarted or are too old."""
        if dd.sd.channels != self._channels:
            known = dict(zip(self._channels, self.values.tolist(), strict=True))
            self._channels = dd.sd.channels
            self.values = np.array([known.get(each, np.nan) for each in self._channels])
        too_old = dd.sd.seconds - self.seconds > tuning.MULTIPATH_TIME_S
        self.values = np.where(screened.broken | too_old, np.nan, self.values + screened.repairs)

    def replace(self, dd: DoubleDifferences, values: FloatArray) -> None:
        self.values = values
        self.seconds = dd.sd.seconds

    def contradict(self, dd: DoubleDifferences, others: FloatArray) -> bool:
        changes = others - self.values
        return any(len({*filter(math.isfinite, changes[each].tolist())}) > 1 for each in dd.groups)

    def confirm(self, dd: DoubleDifferences, others: FloatArray) -> bool:
        """Return whether both agree, on enough satellites to give the same position."""
        common = satellite_differences(dd, np.isfinite(others + self.values))
        return common >= tuning.MIN_SATELLITE_DIFFERENCES and not self.contradict(dd, others)


class FixValidator:
    """The validator remembers the last fix, the suspect phases and the phases' measured noise."""

    def __init__(self, settings: RtkSettings) -> None:
        self._settings = settings
        self._alpha = settings.alpha if settings.dia else USUAL_ALPHA
        self._w_critical = -special.ndtri(self._alpha / 2)
        self._suspects: dict[Channel, float] = {}
        """Each suspect channel has a factor on the odds that integers need if they use it."""
        self._fixes = 1
        self._phase_variance_factor = 1.0
        self._candidate = CarriedIntegers()
        self._candidate_since_s = 0.0
        self.held = CarriedIntegers()
        """These are the integers of the last fix."""

    def follow(self, dd: DoubleDifferences, screened: ScreeningResult) -> None:
        self.held.follow(dd, screened)
        self._candidate.follow(dd, screened)
        self._keep_suspects(dd, ~screened.new)
        self._suspect(dd, screened.drifting, tuning.ODDS_WITH_SUSPECT)
        self._suspect(dd, screened.jumped, tuning.ODDS_WITH_FRACTIONAL_JUMP)

    def suspects(self, dd: DoubleDifferences) -> BoolArray:
        """Mark the channels whose phase may be off by part of a cycle, until a fix fits them."""
        return channel_mask(dd.sd.channels, self._suspects)

    def passes_odds_test(
        self, floats: FloatSolution, integers: FloatArray, evidence: float, strong: bool
    ) -> bool:
        """Return whether the integers continue the last fix, or have the odds that new ones need.

        `evidence` is the logarithm of their odds, and a `strong` model has few other candidates.
        """
        dd = floats.dd
        used = np.isfinite(integers)
        odds = 1 / (self._settings.failure_rate or tuning.DEFAULT_FAILURE_RATE)
        if self.held.confirm(dd, integers):
            returning = self._largest_odds_factor(dd, used & np.isnan(self.held.values)) > 1
            return not returning or evidence >= math.log(odds * tuning.ODDS_WITH_SUSPECT)
        if floats.held:
            return False
        odds *= tuning.ODDS_PER_FLOAT_SATELLITE ** (
            satellite_differences(dd, np.ones_like(used)) - satellite_differences(dd, used)
        )
        odds *= max(
            self._largest_odds_factor(dd, used),
            tuning.ODDS_WITH_SUSPECT * self.held.contradict(dd, integers),
        )
        looks = self._independent_looks(dd, integers) if floats.lasting_errors else 1
        return (looks if strong else 1) * evidence >= math.log(odds)

    def rejection_reason(
        self, floats: FloatSolution, fixed: FixedSolution, used: BoolArray, variance_factor: float
    ) -> str:
        """Return why the fixed position is rejected, or "". `variance_factor` is the code's."""
        # A phase that is left float is tested too, unless it is suspect and so has no weight.
        w, slopes_m = fixed.w_tests()
        sizes = np.abs(w) * (used | ~self.suspects(floats.dd))
        if np.count_nonzero(blamed := self._misfits(fixed, sizes, slopes_m)):
            self._suspect(floats.dd, blamed, tuning.ODDS_WITH_SUSPECT)
            return "misfit"
        if self._settings.multipath:
            self._update_noise(w[used])
            lowest = tuning.PHASE_MIN_VARIANCE_FACTOR_WITH_DELAYS * bool(
                floats.dd.atmosphere.delays
            )
            variance_factor = max(
                variance_factor,
                tuning.FIX_MARGIN_SIGMAS**2 * max(self._phase_variance_factor, lowest),
            )
        if fixed.covariance.trace() * max(variance_factor, 1) > tuning.WRONG_FIX_M**2:
            return "imprecise position"
        # Held integers are not checked by the filter, so no one phase may be able to mislead them.
        bounds_m = (
            sizes + tuning.FIX_MARGIN_SIGMAS * math.sqrt(self._phase_variance_factor)
        ) * slopes_m
        return (
            "imprecise position"
            if floats.held and bounds_m[used].max() > tuning.WRONG_FIX_M
            else ""
        )

    def accept(self, dd: DoubleDifferences, integers: FloatArray) -> None:
        self.held.replace(dd, integers)
        self._keep_suspects(dd, np.isnan(integers))

    def _misfits(self, fixed: FixedSolution, sizes: FloatArray, slopes_m: FloatArray) -> BoolArray:
        """Mark the phases to blame, if the fix is rejected for one that fails its w-test.

        It is if that phase is suspect or moves the position, or if the AR detector rejects too. The
        phases of one satellite often err together, and each then seems to move the position far
        less than they all do. So satellites are also tried as a whole.
        """
        dd = fixed.floats.dd
        rejected = sizes > self._w_critical * math.sqrt(self._phase_variance_factor)
        if not np.count_nonzero(rejected):
            return np.asarray(rejected)
        limit_m = tuning.WRONG_FIX_M / 2
        satellites, moved_m = self._likeliest_satellites(fixed, rejected)
        if moved_m > limit_m:
            return satellites
        statistic, redundancy = fixed.overall_test()
        critical = special.chdtri(max(redundancy, 1), self._alpha)
        misfit = (
            self.suspects(dd)[rejected].any()
            or (sizes * slopes_m)[rejected].max() > limit_m
            or statistic > critical * max(self._phase_variance_factor, 1)
        )
        return np.asarray((sizes == sizes.max()) & misfit)

    def _likeliest_satellites(
        self, fixed: FixedSolution, rejected: BoolArray
    ) -> tuple[BoolArray, float]:
        """Mark the satellite that explains the residuals best, and any that do about as well.

        Also return how far the position moves at most, if one of them is left out.
        """
        names = np.array([name for name, _ in fixed.floats.dd.sd.channels])
        solutions = {name: fixed.without(names == name) for name in set(names[rejected].tolist())}
        squares = {name: each.overall_test()[0] for name, each in solutions.items()}
        limit = min(squares.values()) + tuning.DRIFT_RIVAL_MARGIN * self._phase_variance_factor
        rivals = [name for name, square in squares.items() if square <= limit]
        moved_m = max(math.dist(solutions[name].position_m, fixed.position_m) for name in rivals)
        return np.isin(names, rivals), moved_m

    def _update_noise(self, w: FloatArray) -> None:
        """Limit each phase's part, so that a drift does not pass for the noise that judges it."""
        self._fixes = min(self._fixes + 1, tuning.PHASE_MEMORY_FIXES)
        squares = np.minimum(w * w, tuning.PHASE_MAX_RISE * self._phase_variance_factor)
        square = float(squares.sum()) / len(w)
        self._phase_variance_factor += (
            max(square, tuning.PHASE_MIN_VARIANCE_FACTOR) - self._phase_variance_factor
        ) / self._fixes

    def _independent_looks(self, dd: DoubleDifferences, integers: FloatArray) -> float:
        """Return 1 to 2: integers that stay the best while the multipath changes count twice."""
        if not self._candidate.confirm(dd, integers):
            self._candidate_since_s = dd.sd.seconds
        self._candidate.replace(dd, integers)
        return 1 + min((dd.sd.seconds - self._candidate_since_s) / tuning.MULTIPATH_TIME_S, 1)

    def _suspect(self, dd: DoubleDifferences, chosen: BoolArray, factor: float) -> None:
        for each in itertools.compress(dd.sd.channels, chosen.tolist()):
            self._suspects[each] = max(self._suspects.get(each, 1), factor)

    def _keep_suspects(self, dd: DoubleDifferences, chosen: BoolArray) -> None:
        if not self._suspects:
            return
        kept = self._suspects.keys() & itertools.compress(dd.sd.channels, chosen.tolist())
        self._suspects = {each: self._suspects[each] for each in kept}

    def _largest_odds_factor(self, dd: DoubleDifferences, chosen: BoolArray) -> float:
        channels = itertools.compress(dd.sd.channels, chosen.tolist())
        return max(map(self._suspects.__getitem__, self._suspects.keys() & channels), default=1)


def log_odds(found: IntegerSolution, variance_factor: float) -> float:
    """Return the log-odds of the best integers over the second best, given the code's noise."""
    best, second = (found.squared_norms + tuning.CODE_DEGREES_OF_FREEDOM * variance_factor).tolist()
    return float(
        (found.integers.shape[1] + tuning.CODE_DEGREES_OF_FREEDOM) / 2 * math.log(second / best)
    )


def satellite_differences(dd: DoubleDifferences, chosen: BoolArray) -> int:
    """Count the differences between the satellites of the chosen channels, within each system."""
    satellites = {name for name, _ in itertools.compress(dd.sd.channels, chosen.tolist())}
    return count_differences(satellites)
