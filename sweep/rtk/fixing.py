"""From float solutions to a fixed position, if the integers can be trusted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sweep.ambiguity.decorrelation import Decorrelation, decorrelate
from sweep.ambiguity.quality import adop_of, success_rate_of
from sweep.ambiguity.ratio import ratio_of, threshold_of
from sweep.ambiguity.search import IntegerSolution, nearest_integers
from sweep.arrays import BoolArray, FloatArray
from sweep.errors import InputError, SearchTooLargeError
from sweep.model.differencing import DifferenceOperator
from sweep.numerics.streams import stream
from sweep.rtk.double_differences import MAX_SEARCH_STEPS
from sweep.rtk.fixed_solution import fixed_solution
from sweep.rtk.floats import Floats
from sweep.rtk.groups import pairs
from sweep.rtk.kalman import solve
from sweep.rtk.screening import Findings
from sweep.rtk.settings import RtkSettings, adds
from sweep.rtk.subsets import highest_success_rate, propagated
from sweep.rtk.trust import FEWEST_DIFFERENCES, USUAL_FAILURE_RATE, Trust, differences, log_odds

_FAILURES_SEEN = 30
# Below the first rate the usual odds are hardly ever met, so the search is spared. Lower odds are
# met by wrong integers too often, and need the second.
_LOWEST_SUCCESS_RATE, _LOWEST_AT_LOWER_ODDS = 0.5, 0.8
_FEWEST_AMBIGUITIES = 4
_FEWEST_IN_A_SUBSET = 5
_HIGH_SUCCESS_RATE = 0.99
_MOST_SATELLITES_LEFT_OUT = 3


@dataclass(eq=False)
class Fix:
    """An attempt. The position and its covariance are the float ones if there is a `reason`."""

    position_m: FloatArray
    covariance: FloatArray
    reason: str = ""
    ambiguities: int = 0
    ratio: float = math.nan
    threshold: float = math.nan
    success_rate: float = math.nan
    adop: float = math.nan


class Fixer:
    def __init__(self, settings: RtkSettings) -> None:
        self._settings = settings
        self._tests = adds(settings, "fix_tests")
        self._thresholds: dict[tuple[int, int], float] = {}
        self._level = 1.0
        lax = (settings.failure_rate or 0) > USUAL_FAILURE_RATE
        self._lowest_rate = _LOWEST_AT_LOWER_ODDS if lax else _LOWEST_SUCCESS_RATE
        self.trust = Trust(settings)

    def fix(self, filtered: Floats, findings: Findings, level: float) -> Fix:
        """The first attempt that succeeds, or else the filter's with all its ambiguities.

        `level` is the code's measured variance over the assumed one.
        """
        self._level = level
        self.trust.follow(filtered.dd, findings)
        attempts = (
            (floats, chosen)
            for floats in self._sources(filtered, findings.left_out)
            for chosen in self._subsets(floats)
        )
        first = self._attempt(*next(attempts), reported=True)
        if not first.reason:
            return first
        others = (self._attempt(*each, reported=False) for each in attempts)
        return next((fix for fix in others if not fix.reason), first)

    def _sources(self, filtered: Floats, left_out: BoolArray) -> Iterator[Floats]:
        settings, dd = self._settings, filtered.dd
        yield filtered
        held = self.trust.held.values
        if adds(settings, "holding") and differences(dd, np.isfinite(held)) >= FEWEST_DIFFERENCES:
            yield Floats.of_epoch(dd, left_out, held)
        if (
            dd.atmosphere.delays
            and settings.sigma_ionosphere_m is settings.sigma_troposphere_m is None
        ):
            yield replace(filtered, calm=True)
        # If the filter's memory of past errors stands in the way, this epoch alone may do.
        if settings.multipath and settings.mode != "single_epoch":
            yield Floats.of_epoch(dd, left_out)

    def _subsets(self, floats: Floats) -> Iterator[BoolArray]:
        """All channels. Then without the suspects, and the least well known satellites."""
        dd = floats.dd
        chosen = np.ones(len(dd.sd.channels), dtype=bool)
        yield chosen
        if not adds(self._settings, "partial_fixing"):
            return
        unsure = self.trust.suspects(dd) | (floats.held & np.isnan(self.trust.held.values))
        if np.count_nonzero(unsure):
            chosen = ~unsure
            yield chosen
        rows, pivots = pairs(dd.members, dd.bounds, chosen)
        if floats.held or len(rows) <= _FEWEST_IN_A_SUBSET:
            return
        Q = propagated(floats.ambiguities[1], rows, pivots)
        given_the_others = rows[solve(Q, np.eye(len(Q))).diagonal().argsort()].tolist()
        satellites = [name for name, _ in dd.sd.channels]
        worst_first = list(dict.fromkeys(map(satellites.__getitem__, given_the_others)))
        names = np.array(satellites, dtype=np.str_)
        for worst in worst_first[:_MOST_SATELLITES_LEFT_OUT]:
            chosen = chosen & (names != worst)
            yield chosen

    def _attempt(self, floats: Floats, chosen: BoolArray, reported: bool) -> Fix:
        """Wang et al. (2023), eqs. 24 to 28, for the ambiguities among the chosen channels."""
        dd = floats.dd
        fix = Fix(floats.estimate.state[:3], floats.estimate.covariance[:3, :3])
        rows, pivots = pairs(dd.members, dd.bounds, chosen)
        whole = 2 * len(rows) == len(dd.values)
        if not self._are_enough(floats, whole, len(rows)):
            return _failed(fix, "too few ambiguities")
        level = 1 if floats.held else self._level_for(floats, whole)
        lowest_rate = self._lowest_rate if whole else _HIGH_SUCCESS_RATE
        if len(rows) < _FEWEST_IN_A_SUBSET:  # Among so few, wrong integers fit easily too.
            level = max(level, 1)
            lowest_rate = _HIGH_SUCCESS_RATE
        lowest_rate *= self._tests
        values, covariance = floats.ambiguities
        Q = propagated(covariance, rows, pivots)
        if not reported and highest_success_rate(Q, float(level)) < lowest_rate:
            return _failed(fix, "low success rate")
        if not whole and differences(dd, chosen) < FEWEST_DIFFERENCES:
            return _failed(fix, "too few ambiguities")
        operator = DifferenceOperator(rows, pivots)
        try:
            decorrelation = decorrelate(Q)
            variances = decorrelation.conditional_variances
            fix.success_rate = success_rate_of(variances)
            fix.adop = adop_of(variances)
            passes = level <= 1 and fix.success_rate >= lowest_rate
            if not passes and success_rate_of(variances * level) < lowest_rate:
                return _failed(fix, "low success rate")
            found = nearest_integers(decorrelation, operator(values), 2, MAX_SEARCH_STEPS)
        except (InputError, SearchTooLargeError):
            return _failed(fix, "no integers near")
        fix.ratio = float(ratio_of(found, decorrelation, self._settings.ratio_test))
        fix.threshold = self._threshold(decorrelation, level)
        if fix.ratio < fix.threshold:
            return _failed(fix, "low ratio")
        return self._validated(fix, floats, operator, found, level)

    def _level_for(self, floats: Floats, whole: bool) -> float:
        """The factor on the covariance. A noisy code already has less weight in the filter.

        That the phases may be as poor is left to the odds, except for a subset: it is picked once
        the whole has failed.
        """
        return min(self._level, 1) if floats.lasting_errors and whole else self._level

    def _are_enough(self, floats: Floats, whole: bool, ambiguities: int) -> bool:
        if whole:
            return ambiguities >= _FEWEST_AMBIGUITIES or not self._tests
        return ambiguities >= (_FEWEST_AMBIGUITIES if floats.held else _FEWEST_IN_A_SUBSET)

    def _validated(
        self,
        fix: Fix,
        floats: Floats,
        operator: DifferenceOperator,
        found: IntegerSolution,
        level: float,
    ) -> Fix:
        """For integers that have passed the ratio test."""
        dd = floats.dd
        integers = np.full(len(dd.sd.channels), np.nan)
        integers[operator.pivots] = 0
        integers[operator.rows] = found.integers[0]
        evidence = log_odds(found, self._level)
        strong = fix.success_rate >= _HIGH_SUCCESS_RATE
        if self._tests and not self.trust.believes(floats, integers, evidence, strong):
            return _failed(fix, "low odds")
        cycles = operator(np.diag(1 / dd.sd.wavelengths_m))
        fixed = fixed_solution(floats, cycles, found.integers[0])
        if self._tests:
            fix.reason = self.trust.objection(floats, fixed, np.isfinite(integers), level)
        if not fix.reason:
            self.trust.accept(dd, integers)
            fix.position_m = fixed.position_m
            fix.covariance = fixed.covariance
            fix.ambiguities = len(operator)
        return fix

    def _threshold(self, decorrelation: Decorrelation, level: float) -> float:
        """For the noise that is assumed or seen, whichever is more.

        Models of the same size whose failure rates are within a tenth share a simulation.
        """
        settings = self._settings
        if settings.failure_rate is None:
            return settings.fixed_threshold
        scale = math.sqrt(max(level, 1))
        seen = replace(decorrelation, basis=decorrelation.basis / scale)
        failures = 1 - success_rate_of(seen.conditional_variances)
        key = (len(seen.basis), math.ceil(10 * math.log(max(failures, 1e-9))))
        if key not in self._thresholds:
            rng = stream(0, "ratio", *key)
            self._thresholds[key] = threshold_of(
                seen, settings.failure_rate, settings.ratio_test, rng, _FAILURES_SEEN
            )
        # The W-ratio is in units of the assumed noise.
        return self._thresholds[key] * (scale if settings.ratio_test == "w" else 1)


def _failed(fix: Fix, reason: str) -> Fix:
    fix.reason = reason
    return fix
