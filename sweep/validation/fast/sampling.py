"""Quasi-random normal vectors, in independent replicates.

A vector is a direction times a length. The length takes the first, best-spread Sobol coordinate,
as it decides most. The second gives a phase, by which the sample's stations are staggered.
Each replicate has its own random digital shift of the Sobol points, which makes
each point uniform and the replicates independent.

Samples come in blocks (block, dimension, lane) for the kernels to vectorise across lanes.
Lane i belongs to replicate i mod `REPLICATES`.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.stats import qmc

from sweep.arrays import Float32Array, FloatArray
from sweep.jit import kernel

REPLICATES = 16
LANES = 128
PHASES = 16
PER_BLOCK = LANES // REPLICATES

# Coordinates are resolved to 16 bits, so that quantile functions become table look-ups.
_BITS = 16
_QUANTILES = special.ndtri((np.arange(2**_BITS) + 0.5) / 2**_BITS)
_NORMAL_TABLE = _QUANTILES.astype(np.float32)
_SOBOL_BLOCKS = 2**_BITS // PER_BLOCK

Bits = NDArray[np.uint16]


@dataclass(frozen=True, eq=False)
class Samples:
    vectors: Float32Array
    """(block, dimension, lane)"""
    squares: Float32Array
    """(block, lane): the vectors' squared lengths."""
    phases: Bits
    """(block, lane): uniform from 0 to `PHASES` − 1."""


class Sampler:
    """An endless stream of normal vectors of variance `spread`, square to a unit `axis`."""

    def __init__(self, axis: FloatArray, spread: float, rng: np.random.Generator) -> None:
        self._axis = axis.astype(np.float32)
        self._spread = spread
        self._rng = rng
        self._position = _SOBOL_BLOCKS

    def draw(self, blocks: int) -> Samples:
        dimensions = len(self._axis)
        if self._position + blocks > _SOBOL_BLOCKS:
            shifts = self._rng.integers(2**_BITS, size=(dimensions + 2, REPLICATES), dtype="uint16")
            self._shifts, self._position = np.concatenate([shifts] * PER_BLOCK, axis=1), 0
        start, end = self._position * PER_BLOCK, (self._position + blocks) * PER_BLOCK
        self._position += blocks
        points = _sobol(dimensions + 2, (end - 1).bit_length())[start:end]
        tables = (_NORMAL_TABLE, _chi_square_table(dimensions - 1))
        return Samples(*_transform(points, self._shifts, self._axis, self._spread, *tables))


@cache
def _sobol(dimensions: int, log2_count: int) -> Bits:
    points = qmc.Sobol(dimensions, scramble=False).random_base2(log2_count)
    return np.asarray(points * 2**_BITS, dtype=np.uint16)


@cache
def _chi_square_table(degrees: int) -> Float32Array:
    """χ² quantiles. Against normal quantiles their cube root is nearly a straight line."""
    nodes = np.linspace(_QUANTILES[0], _QUANTILES[-1], 513)
    roots = np.cbrt(special.chdtri(degrees, special.ndtr(-nodes)))
    return np.asarray(np.interp(_QUANTILES, nodes, roots) ** 3, dtype=np.float32)


@kernel
def _transform(
    points: Bits,
    shifts: Bits,
    axis: Float32Array,
    spread: float,
    normal: Float32Array,
    chi_square: Float32Array,
) -> tuple[Float32Array, Float32Array, Bits]:
    blocks = len(points) // PER_BLOCK
    vectors = np.empty((blocks, len(axis), LANES), np.float32)
    squares, phases = np.empty((blocks, LANES), np.float32), np.empty((blocks, LANES), np.uint16)
    along, scale = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for block in range(blocks):
        v, own = vectors[block], points[block * PER_BLOCK :]
        along[:], scale[:] = 0, 1e-30
        for d in range(len(axis)):
            for lane in range(LANES):
                v[d, lane] = normal[own[lane // REPLICATES, d + 2] ^ shifts[d + 2, lane]]
            for lane in range(LANES):
                along[lane] += v[d, lane] * axis[d]
        for d in range(len(axis)):
            for lane in range(LANES):
                v[d, lane] -= along[lane] * axis[d]
                scale[lane] += v[d, lane] * v[d, lane]
        for lane in range(LANES):
            squares[block, lane] = spread * chi_square[own[lane // REPLICATES, 0] ^ shifts[0, lane]]
            phases[block, lane] = (own[lane // REPLICATES, 1] ^ shifts[1, lane]) * PHASES >> _BITS
        for lane in range(LANES):
            scale[lane] = np.sqrt(squares[block, lane] / scale[lane])
        for d in range(len(axis)):
            for lane in range(LANES):
                v[d, lane] *= scale[lane]
    return vectors, squares, phases
