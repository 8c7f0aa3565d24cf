"""This module averages a function of the distance to the lattice over points around a line.

The points are uniform along a stratum of the line, and normal across it. The place along the
stratum takes the first Sobol coordinate, and the distance from the line the second, as they decide
most. The others give a direction. Each replicate of each stratum has its own random digital shift,
which gives each point its distribution, and the replicates independence.

A block is `WIDTH` successive points of one replicate. Lane i lies in the i-th part of the stratum.

Sobol's sequence is made here, as SciPy's would cost each command half a second to import.
Coordinate d of point i is the XOR of `directions[d, k]` over the set bits k of i, read as a binary
fraction. Each coordinate but the first has an irreducible polynomial over GF(2), whose recurrence
continues its first few numbers. Those may be any odd ones, and are taken from a hash.

The mean is taken by multilevel sampling. A pruned search finds the nearest lattice point for most
samples, at a small part of the cost. So the first level takes many samples with that alone, and
each further level takes the first few of them again, to measure what a wider search changes. The
last search is exact, so the levels' sum has no bias. Where pruning saves little, all levels get the
same samples, and the sum is the exact mean.

Effort goes to the level and stratum where it removes most variance for its cost. Costs are counted
in steps of the search. No clock is read, so the same seed always takes the same steps.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sweep.ambiguity.lockstep import DirectEstimator, Lattice
from sweep.arrays import Float32Array, FloatArray, IntArray
from sweep.numerics import lanes
from sweep.numerics.jit import kernel
from sweep.numerics.lanes import WIDTH
from sweep.numerics.streams import derive_seed

BITS = 32

Bits = NDArray[np.uint32]


@cache
def directions(dimensions: int) -> Bits:
    """Return Sobol's direction numbers (dimension, bit)."""
    polynomials = itertools.islice(_irreducible_polynomials(), dimensions - 1)
    numerators = np.array([[1] * BITS, *map(_numerators, polynomials)])
    return np.asarray(numerators << np.arange(BITS)[::-1], dtype=np.uint32)


@cache
def _numerators(polynomial: int) -> list[int]:
    degree = polynomial.bit_length() - 1
    numbers = [derive_seed(0, polynomial, k) % 2 ** (k + 1) | 1 for k in range(degree)]
    while len(numbers) < BITS:
        number = numbers[-degree]
        for back in range(1, degree + 1):
            number ^= (polynomial >> (degree - back) & 1) * numbers[-back] << back
        numbers.append(number)
    return numbers


def _irreducible_polynomials() -> Iterator[int]:
    """Yield all of them but x itself, by rising degree. Bit k is the coefficient of x^k."""
    found: list[int] = []
    for candidate in itertools.count(3, 2):
        if all(_remainder(candidate, factor) for factor in found):
            found.append(candidate)
            yield candidate


def _remainder(dividend: int, divisor: int) -> int:
    while (excess := dividend.bit_length() - divisor.bit_length()) >= 0:
        dividend ^= divisor << excess
    return dividend


REPLICATES = 16
DEGREES = REPLICATES - 3
"""This divides the replicates' squared deviations. It is 2 under the usual, which gives the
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
    """This draws start + u × length × axis + v, for u in [0, 1) and v normal across the axis.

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
        """Draw the block of the given number in each listed stratum, for all replicates.

        It returns the points (block × replicate, coordinate, lane), and the squared lengths of v.
        """
        return _draw(strata, blocks, self._shifts, *self._line, *self._tables)


@cache
def _sobol(dimensions: int) -> tuple[Bits, Bits]:
    """Return the first block (dimension, lane), and the direction numbers that give the others."""
    numbers = directions(dimensions) >> (BITS - _RESOLUTION)
    first = np.zeros((dimensions, 1), dtype=np.uint32)
    for bit in reversed(range(_LANE_BITS)):
        first = np.hstack([first, first ^ numbers[:, [bit]]])
    return first, np.ascontiguousarray(numbers[:, _LANE_BITS:])


@cache
def _chi_table(degrees: int) -> Float32Array:
    """Tabulate cube roots of χ² quantiles, which are nearly linear in the normal quantile."""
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
    """Turn integers of `_RESOLUTION` bits into normal values, in place. `roots` is work space."""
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
    """Make normal vectors perpendicular to the axis, scale them, and move them into place."""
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


Tally = Callable[[NDArray[Any], IntArray, int, Float32Array, Float32Array], None]
"""A tally adds to sums (stratum, replicate, ...).

It is given the stratum of each `REPLICATES` blocks, or −1 to skip them, a sign, and the blocks'
squared distances and squared lengths (block, lane).
"""

_BLOCKS_AT_ONCE = 32
_MOST_GROWTH = 4
# Drawing and tallying a block takes as long as so many steps of the search.
_FIXED_STEPS = 10
_STEPS_PER_AMBIGUITY = 2


class Multilevel:
    """This keeps the sums over each level's samples, of which there are none at first.

    Parameters
    ----------
    ceiling
        Squared distances above this all count alike.
    zeros
        These are one replicate's sums in one stratum, before any sample.

    Attributes
    ----------
    blocks
        (level, stratum): how many each replicate has.
    sums
        (level, stratum, replicate, ...): what each level adds, over all its blocks.
    """

    def __init__(
        self,
        lattice: Lattice | DirectEstimator,
        sampler: Sampler,
        ceiling: float,
        tally: Tally,
        zeros: NDArray[Any],
    ) -> None:
        self._lattice = lattice
        self._sampler = sampler
        self._ceiling = ceiling
        self._tally = tally
        self.blocks = np.zeros((lattice.searches, sampler.strata), dtype=np.int64)
        self.sums = np.zeros((*self.blocks.shape, REPLICATES, *zeros.shape), dtype=zeros.dtype)
        self._steps = np.zeros(self.blocks.shape)

    def take_at_least(self, blocks: float) -> None:
        """Bring each level and stratum to about so many blocks, and one at least.

        What no sample has met shows no variance, so one sample must weigh less than the error.
        """
        self._extend(np.maximum(self.blocks, 2 ** max(round(math.log2(blocks)), 0)))

    def refine(self, variances: FloatArray, totals: FloatArray, allowed: FloatArray) -> None:
        """Take the samples that should bring several results' variances down most cheaply.

        Parameters
        ----------
        variances
            (level, stratum, result): what each contributes.
        totals
            These are their sums, with the levels' covariance included.
        """
        to_draw = REPLICATES * (_FIXED_STEPS + _STEPS_PER_AMBIGUITY * len(self._lattice))
        costs = self._steps + self.blocks * to_draw
        self._extend(self.blocks * _growth(variances, totals, allowed, costs, self.blocks))

    def _extend(self, wanted: IntArray) -> None:
        for depth in range(len(wanted)):
            strata, blocks, lacking = _new_blocks(self.blocks, wanted, depth)
            for start in range(0, len(strata), _BLOCKS_AT_ONCE):
                part = slice(start, start + _BLOCKS_AT_ONCE)
                self._sample(strata[part], blocks[part], [each[part] for each in lacking])
        self.blocks = wanted

    def _sample(self, strata: IntArray, blocks: IntArray, lacking: list[IntArray]) -> None:
        """Take the searches in turn, and count these blocks in each level that lacks them."""
        points, squares = self._sampler.draw(strata, blocks)
        distances = np.empty_like(squares)
        distances.fill(self._ceiling)
        steps: Any = 0
        for level, counted in enumerate(lacking):
            if level:
                self._tally(self.sums[level], counted, -1, distances, squares)
            steps = steps + self._lattice.lower(distances, points, level)
            _add_steps(self._steps[level], counted, steps)
            self._tally(self.sums[level], counted, 1, distances, squares)


@kernel
def _new_blocks(had: IntArray, wanted: IntArray, depth: int) -> tuple[IntArray, IntArray, IntArray]:
    """Return the strata and numbers of the blocks to search to this level, and no further.

    The third array (level, block) holds the stratum if that level lacks the block, or else −1.
    """
    firsts = had[depth] if depth == len(had) - 1 else np.maximum(had[depth], wanted[depth + 1])
    count = np.maximum(wanted[depth] - firsts, 0).sum()
    strata, blocks = np.empty(count, np.int64), np.empty(count, np.int64)
    lacking, i = np.empty((depth + 1, count), np.int64), 0
    for stratum in range(len(firsts)):
        for block in range(firsts[stratum], wanted[depth, stratum]):
            strata[i], blocks[i] = stratum, block
            for level in range(depth + 1):
                lacking[level, i] = stratum if block >= had[level, stratum] else -1
            i += 1
    return strata, blocks, lacking


@kernel
def _add_steps(sums: FloatArray, lacking: IntArray, steps: IntArray) -> None:
    for i in range(len(steps)):
        if lacking[i // REPLICATES] >= 0:
            sums[lacking[i // REPLICATES]] += steps[i]


@kernel
def _growth(
    variances: FloatArray,
    totals: FloatArray,
    allowed: FloatArray,
    costs: FloatArray,
    blocks: IntArray,
) -> IntArray:
    """Return each level's and stratum's growth, as a power of two to keep Sobol points balanced.

    It repeatedly doubles what helps the worst result most. Quasi-random samples gain more than
    this predicts, so the factor is limited, and the caller measures again.
    """
    levels, strata, results = variances.shape
    growth, left = np.ones((levels, strata), np.int64), totals / allowed
    scale = left / (variances.sum(axis=0).sum(axis=0) + 1e-300)
    while left.max() > 1:
        worst = left.argmax()
        best, deepest, chosen = 0.0, 0, 0
        for stratum in range(strata):
            for level in range(levels):
                gain = 0.0
                size = blocks[level, stratum] * growth[level, stratum]
                for k in range(level, -1, -1):  # No level may outgrow those before it.
                    if blocks[k, stratum] * growth[k, stratum] == size:
                        gain += variances[k, stratum, worst] / growth[k, stratum]
                cost = costs[level, stratum] * growth[level, stratum]
                if gain > best * cost:
                    best, deepest, chosen = gain / cost, level, stratum
        size = blocks[deepest, chosen] * growth[deepest, chosen]
        if growth[deepest, chosen] >= _MOST_GROWTH or best == 0:
            left[worst] = 0
            continue
        for k in range(deepest + 1):
            if blocks[k, chosen] * growth[k, chosen] == size:
                growth[k, chosen] *= 2
                for i in range(results):
                    left[i] -= variances[k, chosen, i] * scale[i] / growth[k, chosen]
    return growth
