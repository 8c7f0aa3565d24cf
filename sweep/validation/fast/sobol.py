"""Sobol's sequence, as direction numbers. SciPy's would cost each command half a second to import.

Coordinate d of point i is the XOR of `directions[d, k]` over the set bits k of i, read as a binary
fraction. Each coordinate but the first has an irreducible polynomial over GF(2), whose recurrence
continues its first few numbers. Those may be any odd ones, and are taken from a hash.
"""

import itertools
from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sweep.numerics.streams import derive_seed

BITS = 32

Bits = NDArray[np.uint32]


@cache
def directions(dimensions: int) -> Bits:
    """(dimension, bit)"""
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
    """All but x itself, by rising degree. Bit k is the coefficient of x^k."""
    found: list[int] = []
    for candidate in itertools.count(3, 2):
        if all(_remainder(candidate, factor) for factor in found):
            found.append(candidate)
            yield candidate


def _remainder(dividend: int, divisor: int) -> int:
    while (excess := dividend.bit_length() - divisor.bit_length()) >= 0:
        dividend ^= divisor << excess
    return dividend
