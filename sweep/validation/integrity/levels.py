"""The protection level is the least limit that keeps the summed risk within a budget.

A fault moves a normal density, so its risk is smooth on the scale of one standard deviation of
that move. Its sizes are cut into windows of two. One set of samples serves a window, reweighted.

The limit rises from 0. Each window holds a risk that it cannot exceed at the present limit: a
bound, or its estimate at a lower limit. The largest of these are worked out anew, and the limit
rises whenever those alone break the budget. So no peak is missed, and few windows are sampled.
A window is first bounded, then sampled roughly, and finely only if it may decide the level.

Over a range of noise, the level is the largest of those at single factors s. Let d be the dimension
of all that a risk depends on. The chance of any event, times s^d, is a sum of exponentials in 1/s²,
so its logarithm is convex in 1/s². Sums over threats and maxima over sizes keep that. Between two
factors a and b, the total can therefore pass the larger of its two values there by a factor of at
most exp(d ln²(b/a) / 4). The range is halved until that keeps the budget everywhere.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from sweep.arrays import FloatArray
from sweep.errors import NotApplicableError
from sweep.numerics.streams import stream
from sweep.validation.integrity.acceptance import AcceptanceTest
from sweep.validation.integrity.sampling import FaultCase
from sweep.validation.integrity.solution import Effect, Limits, Solution, distinct, outside

_WINDOW = 2.0
# Between sizes a third of a standard deviation apart, a peak is at most 1.4% higher.
_SIZES_IN_A_WINDOW = 7
_MOST_WINDOWS = 20_000
# The sampled windows may use this share of the budget. The rest is for those that are only bounded,
# and for the peaks.
_USED_BUDGET = 0.97
_UNSAMPLED_BUDGET = 0.015
# Samples drawn for one limit are trusted until the risk has fallen by the first of these factors,
# and guide the next step until it has fallen by the second.
_TRUSTED_FALL = 3
_LONGEST_FALL = 100
_BISECTIONS = 14
# The total is moved by so many of its errors, and the level's move is divided by so much. Five
# allow for the errors of two seeds, and for an estimated error that is itself too small.
_STEP_PROBES = ((1, 1), (5, 3))
_ROUGH_ERROR = 0.2
# A rough risk is taken to be at most so many errors higher, or more if its samples were too few.
_ROUGH_MARGINS = {True: 4, False: 20}
# Between the closest factors of noise, the logarithm of the total can rise by the first of these.
# Risks are not accurate enough to allow for a rise of more than the second.
_LEAST_RISE, _LARGEST_RISE = 0.03, 2.0


@dataclass(frozen=True, eq=False)
class Peak:
    """A peak gives a window's worst risk as a function of the limit."""

    positions: FloatArray
    """These are the mean position errors (size, fix, 3)."""
    chances: FloatArray
    """Each is the probability of that fix with no alarm (size, fix)."""
    covariance: FloatArray
    relative_error: float = 0.0
    converged: bool = True
    """This is true if that error is as small as was asked for."""

    def at(self, limits: Limits) -> float:
        hazards = outside(self.positions.reshape(-1, 3), self.covariance, limits)
        return float((hazards.reshape(self.chances.shape) * self.chances).sum(axis=1).max())


@dataclass(eq=False)
class Threat:
    """A threat holds the sizes of one fault, cut into windows.

    Attributes
    ----------
    risks
        Each window's risk cannot exceed this at the present limit.
    peaks
        A window has a peak while its samples hold at the present limit.
    """

    unit: Effect
    probability: float
    seed: int
    centres: FloatArray
    half_width: float
    speed: float
    risks: FloatArray
    peaks: dict[int, Peak] = field(default_factory=dict)

    @property
    def worst(self) -> int | None:
        """Return the window with the largest risk among those that have a peak."""
        return max(self.peaks, key=lambda window: self.risks[window], default=None)

    @property
    def known(self) -> float:
        """Return the largest risk among the windows that have a peak."""
        return 0.0 if self.worst is None else float(self.risks[self.worst])

    @property
    def unexamined_risk(self) -> float:
        """Return how much more the other windows may add to the total risk."""
        return float(self.probability * (self.risks.max() - self.known))

    @property
    def next_window(self) -> int:
        """Return the last of the risky windows, as large sizes raise the level soonest."""
        return int(np.flatnonzero(self.risks >= (self.risks.max() + self.known) / 2)[-1])

    def steps(self) -> FloatArray:
        """Return the offsets from a window's centre to the sizes that stand for it."""
        return np.linspace(-1, 1, _SIZES_IN_A_WINDOW if self.half_width else 1) * self.half_width


class LevelSearch:
    """This searches for the protection level of one test in one direction.

    Parameters
    ----------
    limits
        This function turns a level in metres into limits.
    """

    def __init__(
        self,
        solution: Solution,
        test: AcceptanceTest,
        limits: Callable[[float], Limits],
        budget: float,
        relative_error: float,
    ) -> None:
        self._solution = solution
        self._test = test
        self._limits = limits
        self._budget = budget
        self._relative_error = relative_error
        self._threats: list[Threat] = []
        self._level = 0.0
        self._rises = 0

    @property
    def converged(self) -> bool:
        """Return whether the risks that decide the level have the error that was asked for."""
        return all(peak.converged for threat in self._threats for peak in threat.peaks.values())

    def add(
        self, unit: Effect, probability: float, sizes_m: tuple[float, float], seed: int
    ) -> None:
        """Add a fault, without the sizes at which the float residual is sure to give an alarm."""
        smallest, largest = sizes_m
        limit = min(self._test.residual, self._test.total)
        sure = math.sqrt(limit) - special.ndtri(self._budget * 1e-6)
        if largest * unit.residual > sure:
            largest = max(sure / unit.residual, smallest)
        speed = self._solution.speed(unit)
        count = (largest - smallest) * speed / _WINDOW
        if count > _MOST_WINDOWS:
            raise NotApplicableError(
                f"sizes up to {largest:g} m are too many to search for a fault that the float "
                "residual does not show. Narrow the threat's range."
            )
        half_width = (largest - smallest) / max(math.ceil(count), 1) / 2
        starts = smallest + 2 * half_width * np.arange(max(math.ceil(count), 1))
        risks = self._test.at_most(starts * unit.residual)
        self._threats.append(
            Threat(unit, probability, seed, starts + half_width, half_width, speed, risks)
        )

    def solve(self, least: float = 0.0) -> tuple[float, float]:
        """Return the level, which is `least` if that keeps the budget, and its standard error."""
        self._move_to(least)
        while True:
            total = self._total(self._level)
            if total > self._budget * (_USED_BUDGET + 1e-3):
                self._raise(total)
                continue
            unexamined = [threat.unexamined_risk for threat in self._threats]
            if sum(unexamined) <= self._budget * (_USED_BUDGET + _UNSAMPLED_BUDGET) - total:
                return self._level, self._error(can_fall=self._level > least)
            threat = self._threats[int(np.argmax(unexamined))]
            self._examine(threat, threat.next_window)

    def is_under(self, allowed: float, level: float) -> bool:
        """Return whether the total is under this at a level, which is no lower than its own."""
        self._move_to(level)
        while (total := self._total(level)) <= allowed:
            unexamined = [threat.unexamined_risk for threat in self._threats]
            if sum(unexamined) <= allowed - total:
                return True
            threat = self._threats[int(np.argmax(unexamined))]
            self._examine(threat, threat.next_window)
        return False

    def _move_to(self, level: float) -> None:
        """Go to a higher level. The windows' risks still bound those there, but are no peaks."""
        if level > self._level:
            self._level = level
            self._rises += 1
            for threat in self._threats:
                threat.peaks = {}

    def _total(self, level: float) -> float:
        """Sum the risk of each threat's worst sampled window at this level."""
        return sum(
            threat.probability
            * (
                threat.risks[worst]
                if level == self._level
                else threat.peaks[worst].at(self._limits(level))
            )
            for threat in self._threats
            if (worst := threat.worst) is not None
        )

    def _root(self, target: float) -> float:
        """Return the least level at which the sampled windows give this total."""
        low = self._level
        step = low / 8 + math.sqrt(self._solution.covariance.trace())
        while low > 0 and self._total(low) <= target:
            low, step = max(low - 2 * step, 0), min(2 * step, low)
        while self._total(low + step) > target:
            low, step = low + step, 2 * step
        for _ in range(_BISECTIONS):
            step /= 2
            low += step * (self._total(low + step) > target)
        return low + step

    def _raise(self, total: float) -> None:
        """Raise the level, and drop the peaks whose samples no longer hold there."""
        target = _USED_BUDGET * self._budget
        trusted = total < _TRUSTED_FALL * target or not self._solution.fixed.ambiguities
        self._level = self._root(target if trusted else max(total / _LONGEST_FALL, 2 * target))
        self._rises += 1
        for threat in self._threats:
            worst = threat.worst
            if trusted and worst is not None:
                threat.peaks = {worst: threat.peaks[worst]}
                threat.risks[worst] = threat.peaks[worst].at(self._limits(self._level))
            else:
                threat.peaks = {}

    def _error(self, can_fall: bool) -> float:
        """Return the level's standard error, widened so that three of them reach any likely step.

        Where single wrong integers decide the level, the total is flat between steep falls. Its
        slope at the level then says nothing of the next step, which another seed may give. So the
        level is found anew with the total several errors higher, and as many lower.
        """
        error = math.hypot(
            *(
                threat.probability * threat.risks[worst] * threat.peaks[worst].relative_error
                for threat in self._threats
                if (worst := threat.worst) is not None
            )
        )
        if not error:
            return 0.0
        share, target = error / self._total(self._level), _USED_BUDGET * self._budget
        moves = [
            (self._root(target * (1 + errors * share) ** side) - self._level) / divisor
            for errors, divisor in _STEP_PROBES
            for side in (-1, 1)
        ]
        return max(map(abs, moves)) if can_fall else max(*moves, 0.0)

    def _examine(self, threat: Threat, window: int) -> None:
        """Bound or sample a window, only as far as it takes to halve its bound or to settle it."""
        solution = self._solution
        limits = self._limits(self._level)
        if not solution.fixed.ambiguities:
            self._keep(threat, window, self._exact_peak(threat, window))
            return

        # No event's chance grows faster with a move of the mean than a half-space's does.
        case = FaultCase(solution, self._test, threat.unit.times(threat.centres[window]))
        moves = (np.abs(threat.centres - threat.centres[window]) + threat.half_width) * threat.speed
        bounds = special.ndtr(special.ndtri(case.bound(limits)) + moves)
        enough = max(threat.risks[window] / 2, threat.known)
        unsampled = np.isin(np.arange(len(bounds)), list(threat.peaks), invert=True)
        np.minimum(threat.risks, bounds, out=threat.risks, where=unsampled)
        if threat.risks[window] < enough:
            return

        rough = self._sampled_peak(case, threat, window, max(_ROUGH_ERROR, self._relative_error))
        risk = rough.at(limits)
        at_most = risk * (1 + _ROUGH_MARGINS[rough.converged] * rough.relative_error)
        if rough.converged and threat.probability * risk > 2 * _TRUSTED_FALL * self._budget:
            self._keep(threat, window, rough)  # It only guides the level's next rise.
        elif 0 < at_most < enough and threat.probability * risk < self._budget:
            threat.risks[window] = at_most
        else:
            fine = self._sampled_peak(case, threat, window, self._relative_error)
            self._keep(threat, window, fine)

    def _exact_peak(self, threat: Threat, window: int) -> Peak:
        effects = [threat.unit.times(size) for size in threat.centres[window] + threat.steps()]
        positions = np.array([[each.float_position] for each in effects])
        chances = self._test.at_most(np.array([[each.residual] for each in effects]))
        return Peak(positions, chances, self._solution.covariance)

    def _sampled_peak(self, case: FaultCase, threat: Threat, window: int, error: float) -> Peak:
        """Sample at the window's centre, and reweight the samples to its other sizes."""
        smallest = self._budget / threat.probability / len(self._threats)
        rng = stream(threat.seed, window, self._rises, error)
        estimate = case.estimate(self._limits(self._level), error, smallest, rng)
        samples = estimate.samples
        unit = threat.unit.ambiguities
        firsts, places = distinct(samples.points)
        positions = []
        chances = []
        for step in threat.steps():
            effect = threat.unit.times(threat.centres[window] + step)
            moved = np.exp(step * samples.noise @ unit - step**2 * (unit @ unit) / 2)
            accepted = self._test.accepts(samples.squares, effect.residual)
            sums = np.bincount(places, samples.weights * moved * accepted, len(firsts))
            chances.append(sums / samples.count)
            positions.append(self._solution.positions(effect, samples.points[firsts]))
        return Peak(
            np.array(positions),
            np.array(chances),
            self._solution.covariance,
            estimate.error / (estimate.value or 1),
            estimate.converged,
        )

    def _keep(self, threat: Threat, window: int, peak: Peak) -> None:
        threat.peaks[window] = peak
        threat.risks[window] = peak.at(self._limits(self._level))


def worst_level(
    search_at: Callable[[float, float], LevelSearch],
    factors: tuple[float, float],
    dimension: int,
    budget: float,
) -> tuple[float, float, bool]:
    """Return the level that keeps the budget over a range of noise, as the module describes.

    With it come its standard error, and whether its risks have the error that was asked for.

    Parameters
    ----------
    search_at
        This function sets up the search for one factor and one budget.
    """
    low, high = factors
    used = budget * math.exp(-_LEAST_RISE) if low < high else budget
    searches: dict[float, LevelSearch] = {}
    level, error, converged = 0.0, 0.0, True

    def include(factor: float) -> None:
        nonlocal level, error, converged
        search = searches[factor] = search_at(factor, used)
        found, own_error = search.solve(level)
        error = max(own_error, error - (found - level))
        converged = search.converged if found > level or not level else converged
        level = found

    for factor in sorted({low, high}, reverse=True):
        include(factor)
    spans = deque([factors])
    while spans:
        ends = low, high = spans.popleft()
        rise = dimension * math.log(high / low) ** 2 / 4
        if rise > _LEAST_RISE and not (
            rise < _LARGEST_RISE
            and all(searches[end].is_under(budget * math.exp(-rise), level) for end in ends)
        ):
            middle = math.sqrt(low * high)
            include(middle)
            spans += [(low, middle), (middle, high)]
    return level, error, converged
