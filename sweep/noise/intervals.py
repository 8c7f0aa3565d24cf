"""This module gives confidence intervals for means of series whose epochs correlate.

The session is cut into ten blocks. Their means are nearly independent if a block is much longer
than the errors last, so their scatter gives the standard error, with Student's t. What the model
predicts for each epoch is taken off first, so that a changing sky does not pass for chance.
"""

import numpy as np
from scipy import special

from sweep.arrays import FloatArray

BLOCKS = 10
# Where events are too rare to show how they cluster, this share of the largest statistics does.
_STAND_IN_SHARE = 0.05


def rate_interval(
    events: FloatArray, predicted: FloatArray, statistics: FloatArray, level: float
) -> tuple[float, float]:
    """Return Jeffreys's interval, for as many independent trials as the blocks are worth.

    Parameters
    ----------
    events
        This is 1 in each epoch that has the event, and otherwise 0.
    statistics
        These grow with the errors that cause the rarer outcome.
    """
    rate, tail = float(events.mean()), (1 - level) / 2
    inflation = _inflation(events, predicted)
    if min(rate, 1 - rate) < _STAND_IN_SHARE:
        largest = statistics >= np.quantile(statistics, 1 - _STAND_IN_SHARE)
        inflation = max(inflation, _inflation(largest.astype(float), 0 * predicted))
    widening = (special.stdtrit(BLOCKS - 1, tail) / special.ndtri(tail)) ** 2
    trials = len(events) / inflation / widening
    low, high = special.betaincinv(rate * trials + 0.5, (1 - rate) * trials + 0.5, [tail, 1 - tail])
    return min(float(low), rate), max(float(high), rate)


def root_mean_square_interval(
    squares: FloatArray, predicted: FloatArray, level: float
) -> tuple[float, float]:
    """Return an interval that is symmetric in the logarithm, by a jackknife of the blocks.

    Blocks with a weak geometry dominate the mean, which leaves fewer degrees of freedom. They are
    counted by Satterthwaite's rule.
    """
    observed, expected = (_block_means(each) for each in (squares, predicted))
    logarithms = np.log((observed.sum() - observed) / (expected.sum() - expected))
    error = np.sqrt((len(logarithms) - 1) * logarithms.var())
    degrees = max(expected.sum() ** 2 / (expected @ expected) - 1, 1)
    factor = np.exp(-special.stdtrit(degrees, (1 - level) / 2) * error / 2)
    root_mean_square = np.sqrt(squares.mean())
    return float(root_mean_square / factor), float(root_mean_square * factor)


def blocks_are_too_short(statistics: FloatArray) -> bool:
    """Return whether the statistics still correlate by over 0.3 after a third of a block."""
    lag = max(len(statistics) // (3 * BLOCKS), 1)
    ranks = statistics.argsort().argsort() - (len(statistics) - 1) / 2
    return bool(ranks[lag:] @ ranks[:-lag] > 0.3 * ranks @ ranks)


def _inflation(events: FloatArray, predicted: FloatArray) -> float:
    """Return how many times the rate's variance exceeds that of independent epochs."""
    independent = events.var() / len(events)
    seen = _block_means(events - predicted).var(ddof=1) / BLOCKS
    return float(max(seen / independent, 1)) if independent else 1


def _block_means(values: FloatArray) -> FloatArray:
    return np.array([each.mean() for each in np.array_split(values, BLOCKS)])
