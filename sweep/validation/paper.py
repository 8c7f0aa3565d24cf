"""This module defines the AR detector by the steps of Yin et al. (2025), eqs. 23 to 28.

Each sample of the statistic takes an integer search. The whole simulation, critical value and
power, is repeated `REPEATS` times on a share of the samples, and the repeats' scatter is the error.
"""

import math

import numpy as np

from sweep.arrays import FloatArray
from sweep.validation.whitened import Shift, WhitenedModel

REPEATS = 50
PAPER_SAMPLES = 200_000
PAPER_PRECISION = 0.003
PAPER_ALPHA = 0.01


def samples_per_repeat(precision: float) -> int:
    """Return the paper's number of samples, scaled by the inverse square of the precision."""
    return max(round(PAPER_SAMPLES / REPEATS * (PAPER_PRECISION / precision) ** 2), 100)


def critical_samples(alpha: float, precision: float) -> int:
    """Return N_c. It grows below the paper's α, so that as many lie past the critical value."""
    return math.ceil(samples_per_repeat(precision) * max(PAPER_ALPHA / alpha, 1))


def sample_statistic(
    model: WhitenedModel, shift: Shift | None, count: int, rng: np.random.Generator
) -> FloatArray:
    """Sample the AR statistic (eq. 19), under a fault's `shift` or the null hypothesis."""
    float_ambiguities = rng.standard_normal((count, model.ambiguities))
    noncentrality = 0.0
    if shift is not None:
        float_ambiguities += shift.ambiguities
        noncentrality = float(shift.residual @ shift.residual)
    float_statistic = rng.noncentral_chisquare(model.redundancy, noncentrality, count)
    return float_statistic + model.squared_distances(float_ambiguities)


def critical_values(
    model: WhitenedModel, alpha: FloatArray, precision: float, rng: np.random.Generator
) -> FloatArray:
    """Return the ordered sample at rank (1 − α) N_c, for each repeat (repeat, alpha)."""
    count = critical_samples(alpha.min(), precision)
    ranks = np.maximum(np.rint((1 - alpha) * count).astype(int), 1)
    return np.array(
        [np.sort(sample_statistic(model, None, count, rng))[ranks - 1] for _ in range(REPEATS)]
    )


def powers(
    model: WhitenedModel,
    shift: Shift,
    critical: FloatArray,
    precision: float,
    rng: np.random.Generator,
) -> FloatArray:
    """Return the share of samples past each repeat's own critical value (repeat, alpha)."""
    count = samples_per_repeat(precision)
    return np.array(
        [
            (sample_statistic(model, shift, count, rng) > values[:, None]).mean(axis=1)
            for values in critical
        ]
    )


def mean_and_error(repeats: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the mean over the first axis and its standard error (eqs. 27 and 28)."""
    return repeats.mean(axis=0), repeats.std(axis=0, ddof=1) / math.sqrt(len(repeats))
