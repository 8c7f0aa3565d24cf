"""A fixed position is used only if it passes a test: AF, AR or the ratio test.

The ratio test's threshold is simulated so that it rejects fault-free epochs at a given rate. A
first batch, half of it drawn wider, places the threshold roughly. Later ones are drawn mostly where
a short lattice vector comes near enough to reject. All samples are weighted back.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep.arrays import FloatArray
from sweep.numerics.streams import stratified_choice
from sweep.validation.integrity.solution import Solution

_TABLE_STEPS = 256
_TINY = 1e-300


@dataclass(frozen=True)
class AcceptanceTest:
    """A test is given by the limits that an accepted epoch keeps to. Each kind sets one of them.

    Attributes
    ----------
    residual
        The float residual's squared norm T must stay under this.
    total
        T + d must stay under this, where d is the squared distance to the nearest lattice point.
    ratio
        The squared distance to the second nearest point, divided by d, must be over this.
    error
        A limit that was simulated has this standard error.
    """

    redundancy: int
    residual: float = math.inf
    total: float = math.inf
    ratio: float = 1.0
    error: float = 0.0

    def in_noise(self, factor: float) -> "AcceptanceTest":
        """Return this test in the units of a noise that is so many times the model's."""
        if self.ratio > 1:
            return self
        square = factor**2
        return replace(
            self,
            residual=self.residual / square,
            total=self.total / square,
            error=self.error / square,
        )

    def at_most(self, residual: FloatArray | float) -> FloatArray:
        """Return the chance that T alone passes, given the length of the residual's mean."""
        limit = min(self.residual, self.total)
        if math.isinf(limit):
            return np.ones(np.shape(residual))
        return np.asarray(special.chndtr(limit, self.redundancy, np.square(residual)))

    def accepts(self, squares: FloatArray, residual: float, errors: float = 0) -> FloatArray:
        """Return the chance of accepting each sample, given its two least squared distances.

        Parameters
        ----------
        errors
            The limit is loosened by this many standard errors.
        """
        if self.ratio > 1:
            return np.asarray(
                squares[:, 1] > (self.ratio - errors * self.error) * squares[:, 0], dtype=float
            )
        if math.isinf(self.total):
            return np.full(len(squares), self.at_most(residual))
        room = np.maximum(self.total + errors * self.error - squares[:, 0], 0)
        smooth = np.interp(room, *_smooth_table(self.total, self.redundancy, residual))
        return np.asarray(np.exp(smooth + self.redundancy / 2 * np.log(room + _TINY)) * (room > 0))


@lru_cache(maxsize=8)
def _smooth_table(total: float, redundancy: int, residual: float) -> tuple[FloatArray, FloatArray]:
    """Tabulate the log of T's distribution less its power law at 0, which leaves it smooth."""
    nodes = np.linspace(1 / _TABLE_STEPS, 1, _TABLE_STEPS) ** 2 * total * 1.1
    chances = np.maximum(special.chndtr(nodes, redundancy, residual**2), _TINY)
    return nodes, np.log(chances) - redundancy / 2 * np.log(nodes)


_BATCH = 8192
_MOST_BATCHES = 48
# A change of the threshold by this share moves a risk by about 1.5%.
_ERROR = 0.0012
# Later samples need not find ratios that are so many errors above the threshold.
_ERRORS_OF_INTEREST = 10
_RIVALS = 100
_SHARES_OF_CENTRED = (0.1, 0.15)


class _Mixture(NamedTuple):
    """This is a mixture of isotropic normal densities."""

    centres: FloatArray
    variances: FloatArray
    shares: FloatArray

    def draw(self, rng: np.random.Generator) -> FloatArray:
        chosen = stratified_choice(self.shares, _BATCH, rng.random())
        samples = rng.standard_normal((_BATCH, self.centres.shape[1]))
        samples *= np.sqrt(self.variances)[chosen, None]
        return np.asarray(samples + self.centres[chosen])

    def weights(self, samples: FloatArray) -> FloatArray:
        """Return the unit normal density over this one."""
        c, v = self.centres, self.variances
        constants = np.log(self.shares) - (np.vecdot(c, c) / v + c.shape[1] * np.log(v)) / 2
        terms = np.column_stack([c / v[:, None], (1 - 1 / v) / 2, constants])
        powers = np.column_stack([samples, np.vecdot(samples, samples), np.ones(len(samples))])
        return np.asarray(1 / np.exp(np.minimum(powers @ terms.T, 600)).sum(axis=1))


def calibrated_ratio_test(
    solution: Solution, alpha: float, finer: float, rng: np.random.Generator
) -> AcceptanceTest:
    """Return the ratio test of level α. Its threshold is so many times `finer` than usual."""
    model, n = solution.fixed, solution.fixed.ambiguities

    def below(mixture: _Mixture, of_interest: float) -> FloatArray:
        """Draw a batch, and return the ratios and weights (2, sample) under `of_interest`."""
        samples = mixture.draw(rng)
        best, second = model.lattice.nearest(samples, of_interest)[1].T
        kept = second < of_interest * (1 - 1e-6) * best
        return np.stack([second[kept] / best[kept], mixture.weights(samples[kept])])

    spread = max(float(special.chdtri(n, alpha)) / n, 1.0)
    first = _Mixture(np.zeros((2, n)), np.array([1, spread]), np.full(2, 0.5))
    value, error = _quantile(below(first, math.inf), _BATCH, alpha)
    mixture = _around_rivals(first, solution.short_vectors[:_RIVALS], value)
    batches: list[FloatArray] = []
    most = min(_MOST_BATCHES * finer**2, 1024)
    wanted = 1.0
    while len(batches) < min(wanted, most):
        of_interest = value + _ERRORS_OF_INTEREST * error
        batches += [below(mixture, of_interest) for _ in range(math.ceil(wanted) - len(batches))]
        value, error = _quantile(np.hstack(batches), len(batches) * _BATCH, alpha)
        wanted = min(len(batches) * min((error * finer / (_ERROR * value)) ** 2, 4), most)
    return AcceptanceTest(model.redundancy, ratio=value, error=error)


def _around_rivals(centred: _Mixture, rivals: FloatArray, ratio: float) -> _Mixture:
    """Add a component for each rival v, with a share that falls with its divergence.

    It is the density nearest to the true one under which |x − v|² − ratio × |x|² has mean zero.
    """
    n, squares, excess = rivals.shape[1], np.vecdot(rivals, rivals), max(ratio - 1, 1e-6)
    half = excess**2 * n / (2 * squares)
    variances = np.maximum((1 + excess) / (np.sqrt(half**2 + 1 + excess) + half), 1)
    centres = ((variances - 1) / excess)[:, None] * rivals
    divergences = (n * (variances - 1 - np.log(variances)) + np.vecdot(centres, centres)) / 2
    shares = special.softmax(-divergences) * (1 - sum(_SHARES_OF_CENTRED))
    kept = shares > 1e-4
    shares = np.append(_SHARES_OF_CENTRED, shares[kept])
    return _Mixture(
        np.vstack([centred.centres, centres[kept]]),
        np.append(centred.variances, variances[kept]),
        shares / shares.sum(),
    )


def _quantile(found: FloatArray, count: int, alpha: float) -> tuple[float, float]:
    """Return the α quantile, and its error from those three errors of the rate to either side."""
    ratios, weights = found[:, np.argsort(found[0])]
    shares = weights / count
    rates = np.cumsum(shares)
    rate_error = math.sqrt(np.square(shares[: np.searchsorted(rates, alpha) + 1]).sum())
    wanted = alpha + 3 * rate_error * np.array([-1, 0, 1])
    low, value, high = np.interp(wanted, np.append(0, rates), np.append(1, ratios))
    return float(value), float(high - low) / 6
