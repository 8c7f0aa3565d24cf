"""What earlier epochs say about a fix: the integers held, the phases in doubt, the noise seen.

The ratio test takes the model on trust, and is tried anew in each epoch. So integers that are new
must also have the odds on their side. With the variance factor unknown, the likelihood of n
integers whose squared norm is q follows Student's law, (q + ν s)^(−(n + ν) / 2), where s is the
factor seen in the code and ν the degrees of freedom that it counts for. Integers that fit poorly
thus gain little from a second best that fits worse.

The constants come from simulated low-cost pairs with faults, as in `benchmarks.rtk_campaign`.
"""

import itertools
import math

import numpy as np
from scipy import special

from sweep.ambiguity.search import IntegerSolution
from sweep.arrays import BoolArray, FloatArray
from sweep.rinex.observations import Channel
from sweep.rtk.double_differences import DoubleDifferences
from sweep.rtk.fixed_solution import FixedSolution
from sweep.rtk.floats import Floats
from sweep.rtk.screening import Findings, among
from sweep.rtk.settings import RtkSettings
from sweep.validation.reliability import USUAL_ALPHA

FEWEST_DIFFERENCES = 4
"""Between satellites: one more than a position needs."""

_WRONG_M = 0.1
_MARGIN_SIGMAS = 2.0
USUAL_FAILURE_RATE = 0.001
# Code errors last, so their level rests on few independent values however long it is measured.
_SEEN_DEGREES = 2
# Factors on the odds that new integers need: for each satellite left float, for a phase that has
# drifted or misfits, and for one that has jumped by part of a cycle.
_LEFT_OUT, _IN_DOUBT, _JUMPED = 3.0, 100.0, 1e4
# About how long multipath lasts.
_LASTING_S = 60.0
_MEMORY_EPOCHS, _LOWEST_LEVEL, _STEEPEST_RISE = 60, 0.1, 4.0
# Quiet residuals say little of the atmosphere, whose delays go into the position.
_LOWEST_LEVEL_OF_DELAYS = 0.5


class Integers:
    """Of the channels, up to one for each group, carried from epoch to epoch. NaN where unknown."""

    def __init__(self) -> None:
        self.values = np.empty(0)
        self.seconds = -math.inf
        self._channels: list[Channel] = []

    def follow(self, dd: DoubleDifferences, findings: Findings) -> None:
        if dd.sd.channels != self._channels:
            known = dict(zip(self._channels, self.values.tolist(), strict=True))
            self._channels = dd.sd.channels
            self.values = np.array([known.get(each, np.nan) for each in self._channels])
        too_old = dd.sd.seconds - self.seconds > _LASTING_S
        self.values = np.where(findings.broken | too_old, np.nan, self.values + findings.repairs)

    def replace(self, dd: DoubleDifferences, values: FloatArray) -> None:
        self.values = values
        self.seconds = dd.sd.seconds

    def contradict(self, dd: DoubleDifferences, others: FloatArray) -> bool:
        changes = others - self.values
        return any(len({*filter(math.isfinite, changes[each].tolist())}) > 1 for each in dd.groups)

    def confirm(self, dd: DoubleDifferences, others: FloatArray) -> bool:
        """Whether both agree, on enough satellites to give the same position."""
        common = differences(dd, np.isfinite(others + self.values))
        return common >= FEWEST_DIFFERENCES and not self.contradict(dd, others)


class Trust:
    def __init__(self, settings: RtkSettings) -> None:
        self._settings = settings
        self._alpha = settings.alpha if settings.dia else USUAL_ALPHA
        self._w_critical = -special.ndtri(self._alpha / 2)
        self._doubts: dict[Channel, float] = {}
        self._fixes = 1
        self._phase_level = 1.0
        self._candidate = Integers()
        self._candidate_since_s = 0.0
        self.held = Integers()
        """Those of the last fix."""

    def follow(self, dd: DoubleDifferences, findings: Findings) -> None:
        self.held.follow(dd, findings)
        self._candidate.follow(dd, findings)
        self._keep_doubts(dd, ~findings.new)
        self._doubt(dd, findings.drifting, _IN_DOUBT)
        self._doubt(dd, findings.jumped, _JUMPED)

    def suspects(self, dd: DoubleDifferences) -> BoolArray:
        """The channels whose phase may be off by part of a cycle, until a fix shows otherwise."""
        return among(dd.sd.channels, self._doubts)

    def believes(self, floats: Floats, integers: FloatArray, evidence: float, strong: bool) -> bool:
        """Whether the integers go on from the last fix, or have the odds that new ones need.

        `evidence` is the logarithm of their odds, and a `strong` model has few other candidates.
        """
        dd = floats.dd
        used = np.isfinite(integers)
        odds = 1 / (self._settings.failure_rate or USUAL_FAILURE_RATE)
        if self.held.confirm(dd, integers):
            returning = self._largest_doubt(dd, used & np.isnan(self.held.values)) > 1
            return not returning or evidence >= math.log(odds * _IN_DOUBT)
        if floats.held:
            return False
        odds *= _LEFT_OUT ** (differences(dd, np.ones_like(used)) - differences(dd, used))
        odds *= max(self._largest_doubt(dd, used), _IN_DOUBT * self.held.contradict(dd, integers))
        looks = self._looks(dd, integers) if floats.lasting_errors else 1
        return (looks if strong else 1) * evidence >= math.log(odds)

    def objection(self, floats: Floats, fixed: FixedSolution, used: BoolArray, level: float) -> str:
        """To the position that believed integers give, if any. `level` is the code's."""
        sizes = np.abs(fixed.w) * used
        if self._misfits(fixed, sizes, self.suspects(floats.dd)):
            self._doubt(floats.dd, sizes == sizes.max(), _IN_DOUBT)
            return "misfit"
        if self._settings.multipath:
            self._learn(fixed.w[used])
            lowest = _LOWEST_LEVEL_OF_DELAYS * bool(floats.dd.atmosphere.delays)
            level = max(level, _MARGIN_SIGMAS**2 * max(self._phase_level, lowest))
        if fixed.covariance.trace() * max(level, 1) > _WRONG_M**2:
            return "imprecise position"
        # Held integers are not checked by the filter, so no one phase may be able to mislead them.
        bounds_m = (sizes + _MARGIN_SIGMAS * math.sqrt(self._phase_level)) * fixed.slopes_m
        return "imprecise position" if floats.held and bounds_m[used].max() > _WRONG_M else ""

    def accept(self, dd: DoubleDifferences, integers: FloatArray) -> None:
        self.held.replace(dd, integers)
        self._keep_doubts(dd, np.isnan(integers))

    def _misfits(self, fixed: FixedSolution, sizes: FloatArray, suspects: BoolArray) -> bool:
        """If a phase fails its w-test, and is suspect, moves the position or fails the AR test."""
        rejected = sizes > self._w_critical * math.sqrt(self._phase_level)
        if not np.count_nonzero(rejected):
            return False
        critical = special.chdtri(max(fixed.redundancy, 1), self._alpha)
        return bool(
            suspects[rejected].any()
            or (sizes * fixed.slopes_m)[rejected].max() > _WRONG_M / 2
            or fixed.statistic > critical * max(self._phase_level, 1)
        )

    def _learn(self, w: FloatArray) -> None:
        self._fixes = min(self._fixes + 1, _MEMORY_EPOCHS)
        square = min(float(w @ w) / len(w), _STEEPEST_RISE * self._phase_level)
        self._phase_level += (max(square, _LOWEST_LEVEL) - self._phase_level) / self._fixes

    def _looks(self, dd: DoubleDifferences, integers: FloatArray) -> float:
        """Integers that stay the best while the multipath changes have been seen twice."""
        if not self._candidate.confirm(dd, integers):
            self._candidate_since_s = dd.sd.seconds
        self._candidate.replace(dd, integers)
        return 1 + min((dd.sd.seconds - self._candidate_since_s) / _LASTING_S, 1)

    def _doubt(self, dd: DoubleDifferences, chosen: BoolArray, factor: float) -> None:
        for each in itertools.compress(dd.sd.channels, chosen.tolist()):
            self._doubts[each] = max(self._doubts.get(each, 1), factor)

    def _keep_doubts(self, dd: DoubleDifferences, chosen: BoolArray) -> None:
        if not self._doubts:
            return
        kept = self._doubts.keys() & itertools.compress(dd.sd.channels, chosen.tolist())
        self._doubts = {each: self._doubts[each] for each in kept}

    def _largest_doubt(self, dd: DoubleDifferences, chosen: BoolArray) -> float:
        channels = itertools.compress(dd.sd.channels, chosen.tolist())
        return max(map(self._doubts.__getitem__, self._doubts.keys() & channels), default=1)


def log_odds(found: IntegerSolution, level: float) -> float:
    """Of the best integers over the second best, if the code has this variance factor."""
    best, second = (found.squared_norms + _SEEN_DEGREES * level).tolist()
    return float((found.integers.shape[1] + _SEEN_DEGREES) / 2 * math.log(second / best))


def differences(dd: DoubleDifferences, chosen: BoolArray) -> int:
    """Between the satellites of these channels, within each system."""
    satellites = {name for name, _ in itertools.compress(dd.sd.channels, chosen.tolist())}
    return len(satellites) - len({name[0] for name in satellites})
