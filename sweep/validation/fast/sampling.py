"""Quasi-random points around a line: uniform along a stratum of it, and normal across it.

The place along the stratum takes the first Sobol coordinate, and the distance from the line the
second, as they decide most. The others give a direction. Each replicate of each stratum has its
own random digital shift, which gives each point its distribution, and the replicates independence.

A block is `WIDTH` successive points of one replicate. Lane i lies in the i-th part of the stratum.
"""

from functools import cache

import numpy as np
from scipy import special

from sweep.arrays import Float32Array, FloatArray, IntArray
from sweep.numerics import lanes
from sweep.numerics.jit import kernel
from sweep.numerics.lanes import WIDTH
from sweep.validation.fast.sobol import BITS, Bits, directions

REPLICATES = 16
DEGREES = REPLICATES - 3
"""The divisor of the replicates' squared deviations. It is 2 under the usual, which gives the
variance to expect once they are seen (Student's). That allows for stopping when they are small."""

_LANE_BITS = WIDTH.bit_length() - 1
# Coordinates are resolved to 23 bits, which reaches 5.3 standard deviations.
_RESOLUTION = 23
_EDGE = 5.4
_TABLE_STEPS = 512

# The normal quantile of (1 + t) / 2 is t times a smooth function of y = (1 − t²)^(1/8). This
# polynomial in y − `_MIDDLE` is within 1e-6 of that, and faster than a table.
_MIDDLE = 0.57
_DEGREE = 15


def _quantile_polynomial() -> Float32Array:
    y = _MIDDLE + (1 - _MIDDLE) * np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))
    t = np.sqrt(1 - y**8)
    coefficients = np.linalg.solve(np.vander(y - _MIDDLE), special.ndtri((1 + t) / 2) / t)
    return np.asarray(coefficients, dtype=np.float32)


_QUANTILE = _quantile_polynomial()


class Sampler:
    """Points start + u × length × axis + v, for u in [0, 1) and v normal and square to the axis.

    Parameters
    ----------
    starts
        (stratum, coordinate)
    axis
        A unit vector.
    spread
        The variance of v in each of its directions.
    """

    def __init__(
        self,
        starts: FloatArray,
        axis: FloatArray,
        length: float,
        spread: float,
        rng: np.random.Generator,
    ) -> None:
        self.strata = len(starts)
        random = rng.bit_generator.random_raw((len(starts), REPLICATES, len(axis) + 2))
        self._shifts = np.asarray(random >> (64 - _RESOLUTION), dtype=np.uint32)
        self._shifts[..., 0] >>= _LANE_BITS
        self._line = (starts.astype(np.float32), axis.astype(np.float32), length, spread)
        self._tables = (*_sobol(len(axis) + 2), _chi_table(len(axis) - 1))

    def draw(self, strata: IntArray, blocks: IntArray) -> tuple[Float32Array, Float32Array]:
        """For each stratum listed, its block of that number, in all replicates.

        Returns the points (block × replicate, coordinate, lane), and the squared lengths of v.
        """
        return _draw(strata, blocks, self._shifts, *self._line, *self._tables)


@cache
def _sobol(dimensions: int) -> tuple[Bits, Bits]:
    """The first block (dimension, lane), and the direction numbers that lead to the others."""
    numbers = directions(dimensions) >> (BITS - _RESOLUTION)
    first = np.zeros((dimensions, 1), dtype=np.uint32)
    for bit in reversed(range(_LANE_BITS)):
        first = np.hstack([first, first ^ numbers[:, [bit]]])
    return first, np.ascontiguousarray(numbers[:, _LANE_BITS:])


@cache
def _chi_table(degrees: int) -> Float32Array:
    """Cube roots of χ² quantiles at even steps of the normal quantile: nearly a straight line."""
    nodes = np.linspace(-_EDGE, _EDGE, _TABLE_STEPS + 1)
    return np.asarray(np.cbrt(special.chdtri(degrees, special.ndtr(-nodes))), dtype=np.float32)


@kernel
def _draw(
    strata: IntArray,
    blocks: IntArray,
    shifts: Bits,
    starts: Float32Array,
    axis: Float32Array,
    length: float,
    spread: float,
    first: Bits,
    onward: Bits,
    chi: Float32Array,
) -> tuple[Float32Array, Float32Array]:
    count = len(blocks) * REPLICATES
    points = lanes.rows(count * len(axis)).reshape(count, len(axis), WIDTH)
    squares, places, normals = lanes.rows(count), lanes.rows(1), lanes.rows(len(first))
    roots = lanes.rows(len(first))
    offsets = np.zeros(len(first), np.uint32)
    for i in range(count):
        job, replicate = divmod(i, REPLICATES)
        if replicate == 0:
            offsets[:] = 0
            for bit in range(onward.shape[1]):
                if blocks[job] >> bit & 1:
                    offsets ^= onward[:, bit]
        shift = shifts[strata[job], replicate]
        lanes.store(
            places, 0, lanes.load_xor(first, 0, offsets[0] ^ shift[0]) * (length / 2**_RESOLUTION)
        )
        for d in range(1, len(first)):
            lanes.store(normals, d, lanes.load_xor(first, d, offsets[d] ^ shift[d]))
        _to_normal(normals[1:], roots)
        root = lanes.interpolate(chi, (lanes.load(normals, 1) + _EDGE) * (_TABLE_STEPS / 2 / _EDGE))
        lanes.store(squares, i, spread * root * root * root)
        _place(points[i], normals[2:], starts[strata[job]], axis, places, squares[i : i + 1])
    return points, squares


@kernel
def _to_normal(rows: Float32Array, roots: Float32Array) -> None:
    """In place, from whole numbers of `_RESOLUTION` bits. `roots` is room to work in."""
    half = 2 ** (_RESOLUTION - 1)
    for row in range(len(rows)):
        t = (lanes.load(rows, row) - (half - 0.5)) * (1 / half)
        lanes.store(rows, row, t)
        lanes.store(roots, row, lanes.sqrt(lanes.sqrt(lanes.sqrt((1 - t) * (1 + t)))) - _MIDDLE)
    for row in range(len(rows)):  # Two loops and two chains leave the CPU more to do at once.
        y = lanes.load(roots, row)
        odd, even = lanes.full(_QUANTILE[0]), lanes.full(_QUANTILE[1])
        for k in range(2, _DEGREE, 2):
            odd = lanes.multiply_add(odd, y * y, _QUANTILE[k])
            even = lanes.multiply_add(even, y * y, _QUANTILE[k + 1])
        lanes.store(rows, row, lanes.load(rows, row) * lanes.multiply_add(odd, y, even))


@kernel
def _place(
    point: Float32Array,
    normals: Float32Array,
    start: Float32Array,
    axis: Float32Array,
    places: Float32Array,
    squares: Float32Array,
) -> None:
    """Make normal vectors square to the axis, give them their lengths, and move them into place."""
    along, square = lanes.full(0), lanes.full(1e-30)
    for d in range(len(axis)):
        along = lanes.multiply_add(lanes.load(normals, d), axis[d], along)
    for d in range(len(axis)):
        across = lanes.load(normals, d) - along * axis[d]
        square = lanes.multiply_add(across, across, square)
        lanes.store(normals, d, across)
    scale = lanes.sqrt(lanes.load(squares, 0) / square)
    for d in range(len(axis)):
        on_line = lanes.multiply_add(lanes.load(places, 0), axis[d], start[d])
        lanes.store(point, d, lanes.multiply_add(lanes.load(normals, d), scale, on_line))
