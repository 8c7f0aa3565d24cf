"""This module tries to fix the ambiguities, in one float solution and subset after another.

A weak epoch tries a dozen subsets. Most are turned down by an upper bound of their success rate,
which needs no decorrelation.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sweep.ambiguity.decorrelation import Decorrelation, decorrelate
from sweep.ambiguity.quality import adop_of, success_rate_of
from sweep.ambiguity.ratio import ratio_of, threshold_of
from sweep.ambiguity.search import IntegerSolution, nearest_integers
from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.errors import InputError, SearchTooLargeError
from sweep.model.differencing import DifferenceOperator
from sweep.numerics.jit import kernel
from sweep.numerics.streams import stream
from sweep.rtk import tuning
from sweep.rtk.double_differences import pairs
from sweep.rtk.fix_validation import (
    FixValidator,
    FloatSolution,
    fixed_solution,
    log_odds,
    satellite_differences,
)
from sweep.rtk.kalman import solve
from sweep.rtk.screening import ScreeningResult
from sweep.rtk.settings import RtkSettings, uses_addition


@dataclass(eq=False)
class Fix:
    """This is the result of an attempt. If it has a `reason`, the position is the float one."""

    position_m: FloatArray
    covariance: FloatArray
    reason: str = ""
    ambiguities: int = 0
    ratio: float = math.nan
    threshold: float = math.nan
    success_rate: float = math.nan
    adop: float = math.nan


class AmbiguityFixer:
    def __init__(self, settings: RtkSettings) -> None:
        self._settings = settings
        self._tests = uses_addition(settings, "fix_tests")
        self._thresholds: dict[tuple[int, int], float] = {}
        self._code_variance_factor = 1.0
        lax = (settings.failure_rate or 0) > tuning.DEFAULT_FAILURE_RATE
        self._lowest_rate = (
            tuning.MIN_SUCCESS_RATE_AT_LOWER_ODDS if lax else tuning.MIN_SUCCESS_RATE
        )
        self.validator = FixValidator(settings)

    def fix(
        self, filtered: FloatSolution, screened: ScreeningResult, variance_factor: float
    ) -> Fix:
        """Return the first attempt that succeeds, or else the failed one with all ambiguities.

        `variance_factor` is the code's measured variance over the assumed one.
        """
        self._code_variance_factor = variance_factor
        self.validator.follow(filtered.dd, screened)
        attempts = (
            (floats, chosen)
            for floats in self._float_solutions(filtered, screened.left_out)
            for chosen in self._subsets(floats)
        )
        first = self._attempt(*next(attempts), reported=True)
        if not first.reason:
            return first
        others = (self._attempt(*each, reported=False) for each in attempts)
        return next((fix for fix in others if not fix.reason), first)

    def _float_solutions(
        self, filtered: FloatSolution, left_out: BoolArray
    ) -> Iterator[FloatSolution]:
        """Yield the filter's solution, and then the others to try in case it misleads."""
        settings, dd = self._settings, filtered.dd
        yield filtered
        held = self.validator.held.values
        if (
            uses_addition(settings, "holding")
            and satellite_differences(dd, np.isfinite(held)) >= tuning.MIN_SATELLITE_DIFFERENCES
        ):
            yield FloatSolution.of_epoch(dd, left_out, held)
        if (
            dd.atmosphere.delays
            and settings.sigma_ionosphere_m is settings.sigma_troposphere_m is None
        ):
            yield replace(filtered, quiet_ionosphere=True)
        # If the filter's memory of past errors stands in the way, this epoch alone may do.
        if settings.multipath and settings.mode != "single_epoch":
            yield FloatSolution.of_epoch(dd, left_out)

    def _subsets(self, floats: FloatSolution) -> Iterator[BoolArray]:
        """Yield all channels, then all but the suspects, then ever fewer poorly known ones."""
        dd = floats.dd
        chosen = np.ones(len(dd.sd.channels), dtype=bool)
        yield chosen
        if not uses_addition(self._settings, "partial_fixing"):
            return
        unsure = self.validator.suspects(dd) | (floats.held & np.isnan(self.validator.held.values))
        if np.count_nonzero(unsure):
            chosen = ~unsure
            yield chosen
        rows, pivots = pairs(dd.members, dd.bounds, chosen)
        if floats.held or len(rows) <= tuning.MIN_SUBSET_AMBIGUITIES:
            return
        Q = propagated(floats.ambiguities[1], rows, pivots)
        given_the_others = rows[solve(Q, np.eye(len(Q))).diagonal().argsort()].tolist()
        satellites = [name for name, _ in dd.sd.channels]
        worst_first = list(dict.fromkeys(map(satellites.__getitem__, given_the_others)))
        names = np.array(satellites, dtype=np.str_)
        for worst in worst_first[: tuning.MAX_FLOAT_SATELLITES]:
            chosen = chosen & (names != worst)
            yield chosen

    def _attempt(self, floats: FloatSolution, chosen: BoolArray, reported: bool) -> Fix:
        """Try to fix the chosen channels' ambiguities (Wang et al. 2023, eqs. 24 to 28)."""
        dd = floats.dd
        fix = Fix(floats.estimate.state[:3], floats.estimate.covariance[:3, :3])
        rows, pivots = pairs(dd.members, dd.bounds, chosen)
        whole = 2 * len(rows) == len(dd.values)
        if not self._are_enough(floats, whole, len(rows)):
            return _failed(fix, "too few ambiguities")
        variance_factor = 1 if floats.held else self._variance_factor_for(floats, whole)
        lowest_rate = self._lowest_rate if whole else tuning.HIGH_SUCCESS_RATE
        if (
            len(rows) < tuning.MIN_SUBSET_AMBIGUITIES
        ):  # Among so few, wrong integers fit easily too.
            variance_factor = max(variance_factor, 1)
            lowest_rate = tuning.HIGH_SUCCESS_RATE
        lowest_rate *= self._tests
        values, covariance = floats.ambiguities
        Q = propagated(covariance, rows, pivots)
        if not reported and highest_success_rate(Q, float(variance_factor)) < lowest_rate:
            return _failed(fix, "low success rate")
        if not whole and satellite_differences(dd, chosen) < tuning.MIN_SATELLITE_DIFFERENCES:
            return _failed(fix, "too few ambiguities")
        operator = DifferenceOperator(rows, pivots)
        try:
            decorrelation = decorrelate(Q)
            variances = decorrelation.conditional_variances
            fix.success_rate = success_rate_of(variances)
            fix.adop = adop_of(variances)
            passes = variance_factor <= 1 and fix.success_rate >= lowest_rate
            if not passes and success_rate_of(variances * variance_factor) < lowest_rate:
                return _failed(fix, "low success rate")
            found = nearest_integers(decorrelation, operator(values), 2, tuning.MAX_SEARCH_STEPS)
        except (InputError, SearchTooLargeError):
            return _failed(fix, "no integers near")
        fix.ratio = float(ratio_of(found, decorrelation, self._settings.ratio_test))
        fix.threshold = self._threshold(decorrelation, variance_factor)
        if fix.ratio < fix.threshold:
            return _failed(fix, "low ratio")
        return self._validated(fix, floats, operator, found, variance_factor)

    def _variance_factor_for(self, floats: FloatSolution, whole: bool) -> float:
        """Return the factor on the ambiguities' covariance.

        A noisy code already has less weight in the filter, and the odds allow for phases that are
        as poor. A subset gets the full factor, because it is picked after the whole set has failed.
        """
        return (
            min(self._code_variance_factor, 1)
            if floats.lasting_errors and whole
            else self._code_variance_factor
        )

    def _are_enough(self, floats: FloatSolution, whole: bool, ambiguities: int) -> bool:
        if whole:
            return ambiguities >= tuning.MIN_AMBIGUITIES or not self._tests
        return ambiguities >= (
            tuning.MIN_AMBIGUITIES if floats.held else tuning.MIN_SUBSET_AMBIGUITIES
        )

    def _validated(
        self,
        fix: Fix,
        floats: FloatSolution,
        operator: DifferenceOperator,
        found: IntegerSolution,
        variance_factor: float,
    ) -> Fix:
        """Apply the remaining tests to integers that have passed the ratio test."""
        dd = floats.dd
        integers = np.full(len(dd.sd.channels), np.nan)
        integers[operator.pivots] = 0
        integers[operator.rows] = found.integers[0]
        evidence = log_odds(found, self._code_variance_factor)
        strong = fix.success_rate >= tuning.HIGH_SUCCESS_RATE
        if self._tests and not self.validator.passes_odds_test(floats, integers, evidence, strong):
            return _failed(fix, "low odds")
        cycles = operator(np.diag(1 / dd.sd.wavelengths_m))
        # The filter takes an ambiguity for constant, and soon knows it well. So a drifting phase
        # that is merely left float would pull the position as hard as a fixed one.
        left_out = self.validator.suspects(dd) & np.isnan(integers)
        fixed = fixed_solution(floats, cycles, found.integers[0]).without(left_out)
        if self._tests:
            fix.reason = self.validator.rejection_reason(
                floats, fixed, np.isfinite(integers), variance_factor
            )
        if not fix.reason:
            self.validator.accept(dd, integers)
            fix.position_m = fixed.position_m
            fix.covariance = fixed.covariance
            fix.ambiguities = len(operator)
        return fix

    def _threshold(self, decorrelation: Decorrelation, variance_factor: float) -> float:
        """Return the ratio that a fix needs, at the larger of the assumed and measured noise.

        Models of the same size whose failure rates are within a tenth share a simulation.
        """
        settings = self._settings
        if settings.failure_rate is None:
            return settings.fixed_threshold
        scale = math.sqrt(max(variance_factor, 1))
        seen = replace(decorrelation, basis=decorrelation.basis / scale)
        failures = 1 - success_rate_of(seen.conditional_variances)
        key = (len(seen.basis), math.ceil(10 * math.log(max(failures, 1e-9))))
        if key not in self._thresholds:
            rng = stream(0, "ratio", *key)
            self._thresholds[key] = threshold_of(
                seen, settings.failure_rate, settings.ratio_test, rng, tuning.THRESHOLD_FAILURES
            )
        # The W-ratio is in units of the assumed noise.
        return self._thresholds[key] * (scale if settings.ratio_test == "w" else 1)


def _failed(fix: Fix, reason: str) -> Fix:
    fix.reason = reason
    return fix


@kernel
def propagated(covariance: FloatArray, rows: IntArray, pivots: IntArray) -> FloatArray:
    """Return the covariance of the differences between these channels, exactly symmetric."""
    Q = np.zeros((len(rows), len(rows)))
    for i in range(len(rows)):
        for j in range(len(rows)):
            own = covariance[rows[j], rows[i]] - covariance[pivots[j], rows[i]]
            half = (own - (covariance[rows[j], pivots[i]] - covariance[pivots[j], pivots[i]])) / 2
            Q[i, j] += half
            Q[j, i] += half
    return Q


@kernel
def highest_success_rate(Q: FloatArray, variance_factor: float) -> float:
    """Return Wang's eq. 30 for the scaled Q, or 0 if that is not positive definite."""
    rest = Q.copy()
    logarithm = 0.0
    for k in range(len(Q) - 1, -1, -1):
        if not rest[k, k] > 0:
            return 0.0
        logarithm += math.log(variance_factor * rest[k, k])
        for i in range(k):
            slope = rest[k, i] / rest[k, k]
            for j in range(i + 1):
                rest[i, j] -= slope * rest[k, j]
    adop = math.exp(logarithm / (2 * len(Q)))
    return math.erf(0.5 / (adop * math.sqrt(2))) ** len(Q)
