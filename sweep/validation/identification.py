"""This module simulates how often a fault is detected and attributed to its own group.

The AR detector rejects. Then one rule resolves the ambiguities under each alternative, and the
other fixes them first and takes the largest w-test. All sizes of a fault share their noise.

Data snooping needs the critical value of the largest |w|. The chance that any of J w-tests passes k
is J times that of one, times the mean of 1 / (how many pass) given that one does, chosen at random.
That mean lies between 1 / J and 1, so its relative error does not grow in the tail.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import optimize, special

from sweep.arrays import BoolArray, FloatArray
from sweep.errors import InputError
from sweep.inputs.matrices import checked_array
from sweep.model.design import checked_any_model, checked_fault_design
from sweep.numerics.factors import qr
from sweep.numerics.streams import stream
from sweep.validation.alternatives import (
    LARGE,
    Alternatives,
    column_names,
    groups_of,
    log_significance,
)
from sweep.validation.detectors import (
    DEFAULT_PRECISION,
    USUAL_POWER,
    ResolvedDetector,
    check_settings,
)
from sweep.validation.reliability import adjustment_of, check_power, minimal_biases
from sweep.validation.whitened import WhitenedModel, whiten


def identifiability(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    Qyy: ArrayLike,
    sizes: ArrayLike = (),
    *,
    alpha: float = 0.01,
    power: float = USUAL_POWER,
    alternatives: ArrayLike | None = None,
    precision: float = DEFAULT_PRECISION,
    seed: int = 0,
) -> xr.Dataset:
    """How often each column of C, as the true fault, is detected and identified among them all.

    The AR detector of level α rejects, and the alternative is chosen as by `detect`. It is correct
    if the true one is in its group.

    Parameters
    ----------
    A
        It may be empty, for a model with no integers. The detector is then the overall test.
    sizes
        The fault's sizes are in the units of C. With none, there are only the minimal biases.
    power
        The probability that the minimal biases ask for.
    alternatives
        A different name for each column. By default "C1", "C2" and so on.
    precision
        The standard error to which probabilities are simulated.

    Returns
    -------
    Along `alternative` and `size`, the probabilities `detected`, `correct` and `wrong`, and
    `fix_first_correct` and `fix_first_wrong` of the rule that fixes first. Along `alternative`, the
    minimal identifiable biases `mib` and `fix_first_mib`, infinite if there is none. `grouped`
    marks each one's group along `other`. With the ambiguities float, it gives the `mdb` of each
    single w-test, and `largest_w_critical_value`, which the largest |w| passes with probability α.
    What is simulated has its standard error in `NAME_se`.

    Examples
    --------
    Five measurements of one quantity, each of which may be an outlier:

    >>> import numpy as np
    >>> import sweep
    >>> found = sweep.identifiability([], np.ones(5), np.eye(5), np.eye(5), precision=0.02)
    >>> print(f"{found['mdb'][0]:.2f} {found['largest_w_critical_value']:.1f}")
    3.82 3.1
    """
    check_settings([alpha], precision, "fast")
    check_power([alpha], power)
    linear = checked_any_model(A, B, Qyy)
    faults = checked_fault_design(C, len(linear.covariance))
    names = column_names(alternatives, faults.shape[1])
    if len(set(names)) < len(names):
        raise InputError("a size is of one column, so each column of C needs a name of its own.")
    given = checked_array(sizes, "sizes").ravel()
    identifier = Identifier(whiten(linear), faults.T, [alpha], precision, seed)
    rows = [identifier.of(i, given, power, i) for i in range(len(names))]
    found = xr.Dataset(coords={"alternative": names, "other": names, "size": given, "alpha": alpha})
    for key in rows[0]:
        values = np.array([row[key][0] for row in rows])
        found[key] = (("alternative", "size")[: values.ndim], values)
    found["grouped"] = (("alternative", "other"), identifier.groups)

    adjustment = adjustment_of(linear, known=False)
    found["mdb"] = ("alternative", minimal_biases(adjustment, faults, alpha, power))
    lengths = adjustment.sensitivities(faults)
    critical = (np.nan, np.nan)
    if lengths.any():
        directions = adjustment.residuals(faults[:, lengths > 0]) / lengths[lengths > 0]
        _, triangle = qr(directions)
        critical = largest_w_critical_value(triangle, alpha, stream(seed, "largest w"))
    found["largest_w_critical_value"], found["largest_w_critical_value_se"] = critical
    return found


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
    """Both arrays run along `OUTCOMES`."""

    values: FloatArray
    errors: FloatArray


class Identifier:
    """This simulates alternatives of one column each, any of which may be the true one."""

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
        """Return the `OUTCOMES` (alpha, size) and `MINIMAL_BIASES` (alpha), each with its `_se`.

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
    """This simulates the outcomes under one true alternative."""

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
        """Estimate the outcomes to the wanted precision, unless a rougher estimate is `enough`."""
        value, error = critical
        precision = self._identifier.precision
        counts, near = np.zeros((2, len(OUTCOMES)))
        total = 0
        for index in itertools.count():
            statistics, outcomes = self._batch(size, index)
            counts += outcomes[:, statistics > value].sum(axis=1)
            near += outcomes[:, np.abs(statistics / value - 1) < _WINDOW].sum(axis=1)
            total += len(statistics)
            # Two more hits and two more misses are counted, so that no error is ever 0.
            share = (counts + 2) / (total + 4)
            slopes = near / (total * 2 * _WINDOW * value)
            errors = np.hypot(np.sqrt(share * (1 - share) / total), slopes * error)
            found = Estimate(counts / total, errors)
            if errors.max() <= precision or total * precision**2 > 1 or enough(found):
                break
        return found

    def least(self, outcome: int, power: float, critical: tuple[float, float]) -> FloatArray:
        """Return the smallest size at which an outcome has this probability, and its error."""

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
        """Yield rising steps in size, but none at whose end too few faults would be detected."""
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
        """Return close sizes while the integers can make peaks, and then ever wider ones."""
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
        """Return a batch's AR statistics, and what follows if they reject (outcome, sample)."""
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
        """Return whether each rule finds the true group, for points less their fix."""
        each = self._alternatives.each
        squares = np.square(points).sum(axis=1)
        gains = np.column_stack([np.square(points @ own.span).sum(axis=1) for own in each])
        first = self._group[gains.argmax(axis=1)]
        dimensions = np.array([own.dimension for own in each])
        if dimensions.max() > 1:
            gains = np.column_stack([squares - own.residuals(points) for own in each])
            return self._group[log_significance(gains, dimensions).argmax(axis=1)], first
        # Keeping the fix is open to every alternative, so a search has only to better that.
        least = squares - gains[:, self._group].max(axis=1)
        for own in itertools.compress(each, self._group):
            least = own.residuals(points, least)
        unbeaten = np.flatnonzero(least < squares - gains[:, ~self._group].max(axis=1, initial=0))
        for rival in itertools.compress(each, ~self._group & (dimensions > 0)):
            bound = least[unbeaten]
            unbeaten = unbeaten[rival.residuals(points[unbeaten], bound) >= bound]
        return np.isin(np.arange(len(points)), unbeaten), first


_SAMPLES = 40_000
_MOST_VALUES = 4_000_000


def largest_w_critical_value(
    directions: FloatArray, alpha: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the critical value of the largest |w|, and its standard error.

    Each w is a unit column of `directions` times white noise.
    """
    tests = directions.shape[1]
    count = min(_SAMPLES, _MOST_VALUES // tests)
    chosen = rng.integers(tests, size=count)
    correlations = (directions.T @ directions)[chosen]
    w = rng.standard_normal((count, len(directions))) @ directions
    rest = w - correlations * w[np.arange(count), chosen, None]
    shares = 1 - rng.random((count, 1))

    def weights(critical: float) -> FloatArray:
        tail = special.ndtr(-critical)
        passing = np.abs(rest - correlations * special.ndtri(shares * tail)) > critical
        return np.asarray(2 * tests * tail / np.maximum(passing.sum(axis=1), 1))

    single, bonferroni = -special.ndtri([alpha / 2, alpha / 2 / tests])
    value = optimize.brentq(
        lambda k: np.log(weights(k).mean() / alpha), single - 0.01, bonferroni + 0.01, xtol=1e-5
    )
    slope = np.log(weights(value - 0.05).mean() / weights(value + 0.05).mean()) / 0.1
    return value, float(weights(value).std() / np.sqrt(count) / alpha / slope)
