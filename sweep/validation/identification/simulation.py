"""How often a fault is detected and put down to its own group, by counting simulated points.

The AR detector rejects. Then one rule resolves the ambiguities under each alternative, and the
other fixes them first and takes the largest w-test. All sizes of a fault share their noise.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep.arrays import BoolArray, FloatArray
from sweep.numerics.streams import stream
from sweep.validation.detectors import ResolvedDetector
from sweep.validation.identification.alternatives import Alternatives, surprise
from sweep.validation.identification.groups import LARGE, groups_of
from sweep.validation.whitened import WhitenedModel

OUTCOMES = {
    "detected": "probability that the AR detector rejects",
    "correct": "probability of correct identification, resolving under each alternative",
    "wrong": "probability of wrong identification, resolving under each alternative",
    "fix_first_correct": "probability of correct identification, fixing first",
    "fix_first_wrong": "probability of wrong identification, fixing first",
}
MINIMAL_BIASES = {"mib": "correct", "fix_first_mib": "fix_first_correct"}

_FIRST_BATCH = 64
_LARGEST_BATCH = 2048
# Statistics within this share of the critical value give the slope of a probability against it.
_WINDOW = 0.05
# The search for a minimal bias steps by so many standard deviations, until the float residual is
# plain to see, and then by a factor.
_STEP = 0.5
_MOST_STEPS = 4000
_PLAIN = 15.0
_GROWTH = 1.03
# A size is passed over once its estimate is this many standard errors short.
_SURELY = 3.0


class Estimate(NamedTuple):
    """Each along `OUTCOMES`."""

    values: FloatArray
    errors: FloatArray


class Identifier:
    """Alternatives of one column each (alternative, observation), any of which may be true."""

    def __init__(
        self,
        model: WhitenedModel,
        signatures: FloatArray,
        alpha: Sequence[float],
        precision: float,
        seed: int,
    ) -> None:
        self.alternatives = Alternatives(model, list(signatures[:, None]))
        self.groups = groups_of(self.alternatives)
        self.precision = precision
        self.seed = seed
        detector = ResolvedDetector(model, np.array(alpha), precision, "fast", seed)
        self.critical = list(zip(*detector.critical_values(), strict=True))

    def of(
        self, true: int, sizes: FloatArray, power: float, label: object
    ) -> dict[str, FloatArray]:
        """The `OUTCOMES` (alpha, size) and `MINIMAL_BIASES` (alpha), each with its `_se`.

        `label` holds plain JSON values that name the fault, and so its random stream.
        """
        trials = _Trials(self, true, label)
        curves = np.zeros((2, len(OUTCOMES), len(self.critical), len(sizes)))
        for (i, critical), (j, size) in itertools.product(
            enumerate(self.critical), enumerate(sizes.tolist())
        ):
            curves[..., i, j] = trials.estimate(size, critical)
        found = dict(zip(OUTCOMES, curves.swapaxes(0, 1), strict=True))
        for name, outcome in MINIMAL_BIASES.items():
            index = list(OUTCOMES).index(outcome)
            found[name] = np.transpose([trials.least(index, power, c) for c in self.critical])
        values = {name: each[0] for name, each in found.items()}
        return values | {f"{name}_se": each[1] for name, each in found.items()}


class _Trials:
    """One true alternative."""

    def __init__(self, identifier: Identifier, true: int, label: object) -> None:
        self._identifier = identifier
        self._alternatives = identifier.alternatives
        self._true = self._alternatives.each[true]
        self._unit = self._true.traces[:, 0] * self._true.rank
        self._group = identifier.groups[true] & bool(self._true.rank)
        self._label = label
        self._noise = functools.cache(self._draw)
        self._batch = functools.lru_cache(maxsize=256)(self._decide)

    def estimate(
        self,
        size: float,
        critical: tuple[float, float],
        enough: Callable[[Estimate], bool] = lambda _: False,
    ) -> Estimate:
        """To the wanted precision, unless a rougher estimate is `enough`."""
        value, error = critical
        precision = self._identifier.precision
        counts, near = np.zeros((2, len(OUTCOMES)))
        total = 0
        for index in itertools.count():
            statistics, outcomes = self._batch(size, index)
            counts += outcomes[:, statistics > value].sum(axis=1)
            near += outcomes[:, np.abs(statistics / value - 1) < _WINDOW].sum(axis=1)
            total += len(statistics)
            # As if two more had hit and two more had missed, so that no error is ever 0.
            share = (counts + 2) / (total + 4)
            slopes = near / (total * 2 * _WINDOW * value)
            errors = np.hypot(np.sqrt(share * (1 - share) / total), slopes * error)
            found = Estimate(counts / total, errors)
            if errors.max() <= precision or total * precision**2 > 1 or enough(found):
                break
        return found

    def least(self, outcome: int, power: float, critical: tuple[float, float]) -> FloatArray:
        """The smallest size at which an outcome has this probability, and its standard error."""

        def short(found: Estimate) -> bool:
            return bool(found.values[outcome] + _SURELY * found.errors[outcome] < power)

        def reaches(size: float) -> bool:
            return bool(self.estimate(size, critical, short).values[outcome] >= power)

        brackets = self._brackets(power, critical[0])
        bracket = next((each for each in brackets if reaches(each[1])), None)
        if bracket is None:
            return np.array([np.inf, np.nan])
        low, high = bracket
        while (high - low) * np.linalg.norm(self._unit) > 2 * _STEP:
            middle = (low + high) / 2
            low, high = (low, middle) if reaches(middle) else (middle, high)
        below, above = (self.estimate(size, critical) for size in (low, high))
        rise = max(above.values[outcome] - below.values[outcome], above.errors[outcome])
        back = min((above.values[outcome] - power) / rise, 1)
        return np.array([high - back * (high - low), above.errors[outcome] / rise * (high - low)])

    def _brackets(self, power: float, critical: float) -> Iterator[tuple[float, float]]:
        """Rising steps in size, without those at whose end too few would even be detected."""
        if not self._true.rank:
            return
        sizes = self._sizes_searched
        model = self._alternatives.model
        needed = special.chndtrinc(critical, model.ambiguities + model.redundancy, 1 - power)
        for start in range(0, len(sizes) - 1, _FIRST_BATCH):
            some = sizes[start : start + _FIRST_BATCH + 1]
            # The statistic is at most the squared distance to any one lattice point.
            left = self._alternatives.fixed(some[1:, None] * self._unit)
            possible = np.square(left).sum(axis=1) >= needed
            yield from itertools.compress(itertools.pairwise(some.tolist()), possible)

    @functools.cached_property
    def _sizes_searched(self) -> FloatArray:
        """Finely while the integers can make peaks, and on to where nothing new happens."""
        length = np.linalg.norm(self._unit)
        if self._true.hidden.size:
            cycles = LARGE if self._true.period is None else 0.5
            fine = end = cycles * np.linalg.norm(self._true.freed) / length
        else:
            residual = np.linalg.norm(self._unit[self._true.ambiguities :])
            fine, end = _PLAIN / residual, 4 * LARGE / residual
        steps = min(math.ceil(fine * length / _STEP), _MOST_STEPS)
        sizes = np.linspace(0, min(fine, steps * _STEP / length), steps + 1)
        growths = np.arange(1, math.log(end / sizes[-1]) / math.log(_GROWTH) + 1)
        return np.append(sizes, sizes[-1] * _GROWTH**growths)

    def _draw(self, index: int) -> tuple[FloatArray, FloatArray]:
        rng = stream(self._identifier.seed, "identification", self._label, index)
        count = min(_FIRST_BATCH * 2 ** max(index - 1, 0), _LARGEST_BATCH)
        others = rng.gamma(self._alternatives.other_redundancy / 2, 2, count)
        return rng.standard_normal((count, len(self._unit))), others

    def _decide(self, size: float, index: int) -> tuple[FloatArray, BoolArray]:
        """A batch's AR statistics, and (outcome, sample) what follows if they reject."""
        noise, others = self._noise(index)
        points = self._alternatives.fixed(noise + size * self._unit)
        statistics = np.square(points).sum(axis=1) + others
        lowest = min(value for value, _ in self._identifier.critical)
        counted = statistics > (1 - _WINDOW) * lowest
        right = np.zeros((2, len(points)), dtype=bool)
        if self._group.any():
            right[:, counted] = self._is_right(points[counted])
        resolved, first = right
        return statistics, np.array([counted, resolved, ~resolved, first, ~first])

    def _is_right(self, points: FloatArray) -> tuple[BoolArray, BoolArray]:
        """By each rule, for points from which the fix has been taken."""
        each = self._alternatives.each
        squares = np.square(points).sum(axis=1)
        gains = np.column_stack([np.square(points @ own.span).sum(axis=1) for own in each])
        first = self._group[gains.argmax(axis=1)]
        dimensions = np.array([own.dimension for own in each])
        if dimensions.max() > 1:
            gains = np.column_stack([squares - own.residuals(points) for own in each])
            return self._group[surprise(gains, dimensions).argmax(axis=1)], first
        # Keeping the fix is open to every alternative, so a search has only to better that.
        least = squares - gains[:, self._group].max(axis=1)
        for own in itertools.compress(each, self._group):
            least = own.residuals(points, least)
        unbeaten = np.flatnonzero(least < squares - gains[:, ~self._group].max(axis=1, initial=0))
        for rival in itertools.compress(each, ~self._group & (dimensions > 0)):
            bound = least[unbeaten]
            unbeaten = unbeaten[rival.residuals(points[unbeaten], bound) >= bound]
        return np.isin(np.arange(len(points)), unbeaten), first
