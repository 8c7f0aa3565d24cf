"""The AR critical value is found by importance sampling, with the χ² part integrated exactly.

Under the null hypothesis the false-alarm rate at κ is the mean of P(χ²(r) > κ − d), where d is the
squared distance from a standard normal vector to the lattice. Vectors are drawn wider than that,
to reach the tail, and weighted back. One weighted histogram of d then gives the rate at every κ.

The histogram ends at a *ceiling* that κ cannot pass. For least squares that is the AK critical
value. Another estimator's integers may be further off than the true ones, so the ceiling is doubled
until κ lies well under it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from sweep.ambiguity.lockstep import DirectEstimator, Lattice
from sweep.arrays import Float32Array, FloatArray, IntArray
from sweep.numerics.jit import kernel
from sweep.numerics.lanes import WIDTH
from sweep.validation.fast.sampling import DEGREES, REPLICATES, Multilevel, Sampler
from sweep.validation.whitened import WhitenedModel

_SHARE_OF_PRECISION = 0.35
# A single block of samples cannot give the rate to a smaller relative error than this.
_ONE_BLOCK_ERROR = 0.007
# Samples that suffice for the tail are too few for large p-values, where their weights are large.
_BLOCKS_FOR_THE_BODY = 16
_BINS = 512
# Without least squares, the first ceiling is so many times AK's critical value, and κ may reach
# this share of it.
_FIRST_CEILING = 1.5
_USABLE_SHARE = 0.9
# Such a κ costs far more samples, so it starts rougher. A power that needs a finer one asks again.
_LOOSER_AT_FIRST = 4
_TINY = 1e-300


@dataclass(frozen=True)
class CriticalValue:
    value: float
    standard_error: float


class NullDistribution:
    """This is the AR statistic's tail with no fault, sampled best around one level α."""

    def __init__(
        self, model: WhitenedModel, alpha: float, rate_error: float, rng: np.random.Generator
    ) -> None:
        """Sample until the false-alarm rate at the critical value is known to `rate_error`."""
        self._redundancy = model.redundancy
        self._ambiguities = model.ambiguities
        self._alpha = alpha
        self.ceiling: float
        self._least_squares = model.estimator == "least_squares"
        self._least = float(special.chdtri(model.redundancy, alpha))
        degrees = model.redundancy + model.ambiguities
        known = float(special.chdtri(degrees, alpha))
        self._widest_spread = max(known / degrees, 1.0)

        def simulate(ceiling: float) -> CriticalValue:
            self.ceiling = ceiling
            return self._simulate(model.distances, rate_error, rng)

        if self._least_squares:
            self.critical_value = simulate(known)
        else:
            self.critical_value = simulate(_FIRST_CEILING * known)
            while self.critical_value.value >= _USABLE_SHARE * self.ceiling:
                self.critical_value = simulate(2 * self.ceiling)

    def _simulate(
        self, lattice: Lattice | DirectEstimator, rate_error: float, rng: np.random.Generator
    ) -> CriticalValue:
        self._spread = self._widest_spread
        self._bins = np.arange(_BINS + 1) * (self.ceiling / _BINS)
        self._float_tails = _float_tails(self._redundancy, self.ceiling)
        self._spread = self._best_spread(lattice, rng)
        sampler = self._sampler(rng)
        estimate = Multilevel(lattice, sampler, self.ceiling, self._tally, np.zeros(_BINS + 1))
        estimate.take_at_least(_ONE_BLOCK_ERROR * self._alpha / rate_error)
        self._estimate = estimate
        allowed = np.array([rate_error**2])
        while True:
            shares = 1 / (WIDTH * estimate.blocks[:, 0])
            value, density = self._solve(_pooled(estimate.sums, shares))
            variances = _variances(estimate.sums[:, 0] @ self._tails(value), shares)
            if variances[-1] <= allowed[0] or (value == self.ceiling and not self._least_squares):
                return CriticalValue(value, math.sqrt(variances[-1]) / density)
            estimate.refine(variances[:-1].reshape(-1, 1, 1), variances[-1:], allowed)

    def tail(self, statistics: FloatArray) -> FloatArray:
        """Return the chance of a larger statistic. It is good up to `ceiling`, and rough beyond.

        It is under α exactly where the statistic is over the critical value.
        """
        if self._least_squares:
            highest = special.chdtrc(self._redundancy + self._ambiguities, statistics)
        else:  # The tail is long, so a statistic beyond the ceiling gets the ceiling's probability.
            statistics, highest = np.minimum(statistics, self.ceiling), 1
        self._estimate.take_at_least(_BLOCKS_FOR_THE_BODY)
        histogram = _pooled(self._estimate.sums, 1 / (WIDTH * self._estimate.blocks[:, 0]))
        nodes = self._bins[1] * np.arange(-_BINS, 4 * _BINS)
        float_tails = special.chdtrc(self._redundancy, np.maximum(nodes, 0))
        tails = np.convolve(float_tails, histogram, mode="valid")
        logs = np.log(np.maximum(np.minimum.accumulate(tails), 1e-300))
        rates = np.exp(np.interp(statistics, nodes[_BINS:], logs, right=-np.inf))
        rates = np.clip(rates, special.chdtrc(self._redundancy, statistics), highest)
        below = np.minimum(rates, np.nextafter(self._alpha, 0))
        above = np.maximum(rates, self._alpha)
        return np.asarray(np.where(statistics > self.critical_value.value, below, above))

    def _sampler(self, rng: np.random.Generator) -> Sampler:
        """Return a sampler of the ambiguities alone, whose axis is an extra coordinate."""
        axis = np.zeros(self._ambiguities + 1)
        axis[-1] = 1
        return Sampler(np.zeros((1, len(axis))), axis, 0.0, self._spread, rng)

    def _best_spread(self, lattice: Lattice | DirectEstimator, rng: np.random.Generator) -> float:
        """Estimate, from one block, the mean square of the vectors that raise false alarms."""
        first = np.zeros(1, dtype=np.int64)
        points, squares = self._sampler(rng).draw(first, first)
        distances = np.full(squares.shape, self.ceiling, dtype=np.float32)
        lattice.lower(distances, points, 0)
        sums = np.zeros((1, 1, REPLICATES, _BINS + 1))
        self._tally(sums[0], first, 1, distances, squares)
        value, _ = self._solve(_pooled(sums, np.array([1 / WIDTH])))
        alarms = self._weights(squares) * np.interp(distances, self._bins, self._tails(value))
        mean_square = (alarms * squares).sum() / alarms.sum() / self._ambiguities
        return float(min(max(mean_square, 1), self._spread))

    def _weights(self, squares: Float32Array) -> FloatArray:
        """Return the standard normal density over that of the samples."""
        at_zero = self._ambiguities / 2 * math.log(self._spread)
        return np.asarray(np.exp(at_zero - (1 - 1 / self._spread) / 2 * squares.astype(float)))

    def _tally(
        self,
        sums: FloatArray,
        strata: IntArray,
        sign: int,
        distances: Float32Array,
        squares: Float32Array,
    ) -> None:
        _add_to_histograms(
            sums[0], strata, distances, sign * self._weights(squares), _BINS / self.ceiling
        )

    def _tails(self, threshold: float) -> FloatArray:
        """Return each bin's chance that the float residual takes the sum past a threshold."""
        node = round(threshold / self._bins[1])
        return np.ascontiguousarray(self._float_tails[node : node + _BINS + 1][::-1])

    def _solve(self, histogram: FloatArray) -> tuple[float, float]:
        """Return the critical value and the density there, from the log of the rate at the bins.

        It is kept between the AF critical value and the ceiling, where the true one lies.
        """
        below, near, far = _bracket(self._float_tails, histogram, self._alpha)
        slope = max(math.log(near / far) / self._bins[1], 1e-3)
        value = self._bins[below] + math.log(near / self._alpha) / slope
        return float(min(max(value, self._least), self.ceiling)), self._alpha * slope


def null_distribution(
    model: WhitenedModel, alpha: float, precision: float, rng: np.random.Generator
) -> NullDistribution:
    """Simulate κ of eq. 23 so precisely that it takes only a small part of a power's `precision`.

    For a shifted normal statistic, a change in α moves the power exp(z²/2) times as much at most,
    with z the normal quantile of α.
    """
    rate_error = _SHARE_OF_PRECISION * precision * math.exp(-(special.ndtri(alpha) ** 2) / 2)
    looser = 1 if model.estimator == "least_squares" else _LOOSER_AT_FIRST
    return NullDistribution(model, alpha, looser * rate_error, rng)


@lru_cache(maxsize=256)
def _float_tails(redundancy: int, ceiling: float) -> FloatArray:
    """Return the χ² tail at the bins, and at as many below 0."""
    return np.asarray(
        special.chdtrc(redundancy, np.maximum(np.arange(-_BINS, _BINS + 1), 0) * (ceiling / _BINS))
    )


@kernel
def _pooled(sums: FloatArray, shares: FloatArray) -> FloatArray:
    """Return the histogram of all levels and replicates, given one sample's share in each level."""
    histogram = np.zeros(sums.shape[-1])
    for level in range(len(sums)):
        for replicate in range(REPLICATES):
            row, share = sums[level, 0, replicate], shares[level] / REPLICATES
            for i in range(len(histogram)):
                histogram[i] += row[i] * share
    return histogram


@kernel
def _variances(sums: FloatArray, shares: FloatArray) -> FloatArray:
    """Return the variance of each level's mean over its replicates, and last that of their sum."""
    rates = sums * shares.reshape(-1, 1)
    variances = [each.var() for each in rates] + [rates.sum(axis=0).var()]
    return np.array([each / DEGREES for each in variances])


@kernel
def _bracket(
    float_tails: FloatArray, histogram: FloatArray, alpha: float
) -> tuple[int, float, float]:
    """Return the last bin at which the rate is over α, and the rates there and at the next."""
    below, above = 0, _BINS
    while above - below > 1:
        middle = (below + above) // 2
        if _rate(float_tails, histogram, middle) > alpha:
            below = middle
        else:
            above = middle
    return below, _rate(float_tails, histogram, below), _rate(float_tails, histogram, above)


@kernel
def _rate(float_tails: FloatArray, histogram: FloatArray, node: int) -> float:
    rate = _TINY
    for i in range(_BINS + 1):
        rate += histogram[i] * float_tails[node + _BINS - i]
    return rate


@kernel
def _add_to_histograms(
    sums: FloatArray,
    strata: IntArray,
    distances: Float32Array,
    weights: FloatArray,
    bins_per_unit: float,
) -> None:
    """Add to `sums` (replicate, bin). The two nearest bins share a weight, which keeps the mean."""
    for block in range(len(distances)):
        if strata[block // REPLICATES] < 0:
            continue
        histogram = sums[block % REPLICATES]
        for lane in range(WIDTH):
            position = distances[block, lane] * bins_per_unit
            below = np.uint32(min(position, _BINS - 1))
            upper = weights[block, lane] * (position - below)
            histogram[below] += weights[block, lane] - upper
            histogram[below + np.uint32(1)] += upper
