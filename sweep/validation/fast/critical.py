"""The AR critical value, by importance sampling with the χ² part integrated exactly.

Under the null hypothesis the false-alarm rate at κ is the mean of P(χ²(r) > κ − d), where d is the
squared distance from a standard normal vector to the lattice. Vectors are drawn wider than that,
to reach the tail, and weighted back. One weighted histogram of d then gives the rate at every κ.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sweep.ambiguity.search import squared_distances
from sweep.arrays import Float32Array, FloatArray
from sweep.jit import kernel
from sweep.validation.fast.distances import Stations
from sweep.validation.fast.multilevel import Problem, make_levels, refine
from sweep.validation.fast.sampling import LANES, REPLICATES, Sampler, Samples
from sweep.validation.fast.tube import Line, find_tube, safe_radius
from sweep.validation.whitened import WhitenedModel

_SHARE_OF_PRECISION = 0.4
_BINS = 512
_LIST_POINTS = 600
_CUTS = (100,)
_PILOT_BLOCKS = 2
_SECANT_STEPS = 60
_AT_THE_ORIGIN = Stations(start=0.0, spacing=1e-9, count=1)


@dataclass(frozen=True)
class CriticalValue:
    value: float
    standard_error: float


class NullDistribution:
    """The AR statistic's tail under the null hypothesis, sampled best around one level α."""

    def __init__(
        self, model: WhitenedModel, alpha: float, rate_error: float, rng: np.random.Generator
    ) -> None:
        """Sample until the false-alarm rate at the critical value is known to `rate_error`."""
        n, self._redundancy = model.ambiguities, model.redundancy
        self._limits = special.chdtri([model.redundancy, model.redundancy + n], alpha)
        self._alpha, self._ambiguities = alpha, n
        self.ceiling = ceiling = float(self._limits[1])
        self._bins = np.linspace(0, ceiling, _BINS + 1)
        line = Line(np.zeros(n + 1), np.eye(n + 1)[n], 0.0)
        value, spread = self._pilot(model, line, alpha, rng)

        def tally(distances: Float32Array, samples: Samples) -> FloatArray:
            weights = _weights(samples.squares, n, spread)
            return _histogram(distances.reshape(weights.shape), weights, _BINS / ceiling)

        radius = safe_radius(model.basis, n + model.redundancy, ceiling, rate_error / 10)
        tube, complete = find_tube(model.basis, line, radius, _LIST_POINTS)
        problem = Problem(model.basis, line, _AT_THE_ORIGIN, ceiling, tally, spread)
        levels = make_levels(problem, tube, complete, _CUTS, rng)
        while True:
            histograms = np.array([level.means for level in levels])
            self._histogram = histograms.sum(axis=0).mean(axis=0)
            value, density = self._solve(self._histogram, alpha, value)
            variances = (histograms @ self._tails(value)).var(axis=1, ddof=1) / REPLICATES
            if variances.sum() <= rate_error**2:
                break
            refine(levels, variances, rate_error**2)
        self.critical_value = CriticalValue(value, math.sqrt(variances.sum()) / density)

    def tail(self, statistics: FloatArray) -> FloatArray:
        """The chance of a larger statistic: good up to `ceiling`, and rough beyond it.

        It is under α exactly where the statistic is over the critical value.
        """
        nodes = self._bins[1] * np.arange(-_BINS, 4 * _BINS)
        float_tails = special.chdtrc(self._redundancy, np.maximum(nodes, 0))
        tails = np.convolve(float_tails, self._histogram, mode="valid")
        logs = np.log(np.maximum(np.minimum.accumulate(tails), 1e-300))
        rates = np.exp(np.interp(statistics, nodes[_BINS:], logs, right=-np.inf))
        bounds = (special.chdtrc(self._redundancy + n, statistics) for n in (0, self._ambiguities))
        rates = np.clip(rates, *bounds)
        below, above = (
            np.minimum(rates, np.nextafter(self._alpha, 0)),
            np.maximum(rates, self._alpha),
        )
        return np.asarray(np.where(statistics > self.critical_value.value, below, above))

    def _pilot(
        self, model: WhitenedModel, line: Line, alpha: float, rng: np.random.Generator
    ) -> tuple[float, float]:
        """A rough critical value, and the mean square of the vectors that raise false alarms."""
        n, ceiling = model.ambiguities, self._bins[-1]
        spread = max(ceiling / (n + model.redundancy), 1.0)
        samples = Sampler(line.axis, spread, rng).draw(_PILOT_BLOCKS)
        squares = samples.squares
        targets = samples.vectors[:, :n].transpose(0, 2, 1).reshape(-1, n).astype(float)
        distances = squared_distances(model.basis, targets, ceiling).reshape(squares.shape)
        weights = _weights(squares, n, spread)
        histogram = _histogram(distances.astype(np.float32), weights, _BINS / ceiling)
        value, _ = self._solve(histogram.sum(axis=0) / squares.size, alpha, ceiling)
        alarms = weights * special.chdtrc(self._redundancy, np.maximum(value - distances, 0))
        return value, float(np.clip(np.average(squares, weights=alarms) / n, 1, spread))

    def _tails(self, threshold: float) -> FloatArray:
        """For each bin of d, the chance that the float residual takes the sum past a threshold."""
        return np.asarray(special.chdtrc(self._redundancy, np.maximum(threshold - self._bins, 0)))

    def _solve(self, histogram: FloatArray, alpha: float, value: float) -> tuple[float, float]:
        """The critical value and the density there: the secant method on the log of the rate.

        The root is kept between the AF and the AK critical values, where the true one lies.
        """
        low, high = self._limits
        step = 2 * self._bins[1]
        for _ in range(_SECANT_STEPS):
            rate, before = (
                max(float(histogram @ self._tails(value - h)), 1e-300) for h in (0, step)
            )
            slope = max(math.log(before / rate) / step, 1e-3)
            move = math.log(rate / alpha) / slope
            low, high = (value, high) if move > 0 else (low, value)
            if abs(move) < step / 4 or high - low < 1e-6:
                break
            value = value + move if low < value + move < high else (low + high) / 2
        return float(np.clip(value + move, low, high)), alpha * slope


def null_distribution(
    model: WhitenedModel, alpha: float, precision: float, rng: np.random.Generator
) -> NullDistribution:
    """With κ of eq. 23 so precise that it takes only a small part of a power's `precision`.

    For a shifted normal statistic, a change in α moves the power exp(z²/2) times as much at most,
    with z the normal quantile of α.
    """
    rate_error = _SHARE_OF_PRECISION * precision * math.exp(-(special.ndtri(alpha) ** 2) / 2)
    return NullDistribution(model, alpha, rate_error, rng)


def _weights(squares: Float32Array, n: int, spread: float) -> FloatArray:
    """The standard normal density over that of variance `spread`."""
    log_ratio = n / 2 * math.log(spread) - (1 - 1 / spread) / 2 * squares.astype(float)
    return np.asarray(np.exp(log_ratio))


@kernel
def _histogram(distances: Float32Array, weights: FloatArray, bins_per_unit: float) -> FloatArray:
    """(replicate, bin). A weight is shared between the two nearest bins, which keeps the mean."""
    histogram = np.zeros((REPLICATES, _BINS + 1))
    for block in range(len(distances)):
        for lane in range(LANES):
            position = max(distances[block, lane] * bins_per_unit, 0)
            below = min(int(position), _BINS - 1)
            upper = weights[block, lane] * (position - below)
            histogram[lane % REPLICATES, below] += weights[block, lane] - upper
            histogram[lane % REPLICATES, below + 1] += upper
    return histogram
