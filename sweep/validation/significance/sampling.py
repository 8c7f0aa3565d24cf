"""Samples are spread evenly in independent groups, and half-samples give the standard errors.

Every result is computed in `GROUPS` *versions*. The first uses all groups, and each other one half
of them, chosen by a row of a Hadamard matrix (balanced repeated replication). A half scatters about
the whole as the whole does about the truth. That holds roughly even for a result that jumps with
the mass of a rare mode, which one group alone would hardly ever see.
"""

import itertools
import math
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from sweep.arrays import FloatArray
from sweep.numerics.jit import kernel

GROUPS = 16
MEMBERS = linalg.hadamard(GROUPS) > 0
"""This marks the groups that each version uses (version, group)."""

_BINS = 4096
_BIN_WIDTH = 2**32 // _BINS
_CURVED_BINS = 8
_QUANTILES = special.ndtri(np.clip(np.arange(_BINS + 1) / _BINS, 1e-5, 1 - 1e-5))


def standard_error(versions: FloatArray) -> FloatArray:
    """Return the standard error of the first of the versions along the last axis."""
    return np.asarray(np.sqrt(np.square(versions[..., 1:] - versions[..., :1]).mean(axis=-1)))


class Normals:
    """These standard normal vectors are a randomly shifted Kronecker sequence in each group.

    Coordinate i of point j is the quantile of (shift + j √pᵢ) mod 1, with pᵢ the i-th prime.
    """

    def __init__(self, dimensions: int, rng: np.random.Generator) -> None:
        self._steps = (np.sqrt(_primes(dimensions)) % 1 * 2**32).astype(np.int64) | 1
        self._shifts = rng.integers(2**32, size=(dimensions, GROUPS))

    def take(self, start: int, stop: int) -> FloatArray:
        """Return these points of each group in turn, one in each row."""
        normals = np.empty((len(self._steps), GROUPS, stop - start))
        _fill(normals, self._shifts + start * self._steps[:, None], self._steps, _QUANTILES)
        return normals.reshape(len(normals), GROUPS * (stop - start)).T


def even_normals(count: int, dimensions: int, rng: np.random.Generator) -> FloatArray:
    """Return normal vectors (group, point, dimension) from Halton sequences with permuted digits.

    Any run of consecutive points is evenly spread, and in few dimensions more so than `Normals`.
    """
    normals = np.empty((GROUPS, count, dimensions))
    for column, base in zip(np.moveaxis(normals, -1, 0), _primes(dimensions), strict=True):
        points = np.zeros((GROUPS, 1))
        scale = 1.0
        while points.shape[1] < count:
            scale /= base
            digits = rng.permuted(np.tile(np.arange(base), (GROUPS, 1)), axis=1)
            digits = digits[:, : math.ceil(count / points.shape[1]), None]
            points = (points[:, None] + scale * digits).reshape(GROUPS, -1)
        np.multiply(scale, rng.random((GROUPS, count)), out=column)
        column += points[:, :count]
    return np.asarray(special.ndtri(np.clip(normals, 1e-16, 1 - 1e-16, out=normals), out=normals))


@cache
def _primes(count: int) -> tuple[int, ...]:
    primes = (n for n in itertools.count(2) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    return tuple(itertools.islice(primes, count))


@kernel
def _fill(
    normals: FloatArray, starts: NDArray[np.int64], steps: NDArray[np.int64], quantiles: FloatArray
) -> None:
    for i in range(normals.shape[0]):
        for group in range(GROUPS):
            row = normals[i, group]
            state = starts[i, group]
            step = steps[i]
            for j in range(len(row)):
                bits = (state + j * step) & 0xFFFFFFFF
                below = np.uint32(bits // _BIN_WIDTH)
                rise = quantiles[below + np.uint32(1)] - quantiles[below]
                value = quantiles[below] + ((bits % _BIN_WIDTH) + 0.5) * (1 / _BIN_WIDTH) * rise
                if not _CURVED_BINS <= below < _BINS - _CURVED_BINS:
                    value = _tail_quantile((bits + 0.5) / 2**32, value)
                row[j] = value


@kernel
def _tail_quantile(probability: float, guess: float) -> float:
    """Refine a normal quantile by Newton's method on the logarithm of the tail."""
    wanted = min(probability, 1 - probability)
    x = abs(guess)
    for _ in range(2):
        tail = math.erfc(x / math.sqrt(2)) / 2
        x += math.log(tail / wanted) * tail * math.sqrt(2 * math.pi) * math.exp(x * x / 2)
    return math.copysign(x, guess)
