"""A lattice's successive minima: each the shortest vector that is independent of those before.

The first k columns of a basis are kept spanning the vectors found so far. The next is then the
shortest with a nonzero *tail*, its integers beyond the k-th. Tails that are short enough are
listed, and an exact search finds the best head for each.
"""

import numpy as np

from sweep.ambiguity.search import nearest_points, squared_distances
from sweep.arrays import FloatArray, IntArray
from sweep.errors import SearchTooLargeError
from sweep.numerics.factors import qr

_MOST_TAILS = 4096
_MAX_STEPS = 5_000_000
_ROUNDING = 1e-9


def successive_minima(basis: FloatArray) -> tuple[FloatArray, int]:
    """As columns, shortest first, and how many are proven.

    Once a search is too large, the rest are only the shortest columns of a reduced basis.
    """
    n = len(basis)
    columns = basis.copy()
    minima = np.empty((n, n))
    proven = 0
    last = 0.0
    for k in range(n):
        squares = np.square(columns[:, k:]).sum(axis=0)
        z = np.zeros(n, dtype=np.int64)
        z[k + squares.argmin()] = 1
        bound = float(squares.min()) * (1 - _ROUNDING)
        if proven == k:
            try:
                # None is shorter than the one before, so a tie with that needs no search.
                shorter = _shortest(qr(columns)[1], k, bound) if bound > last else None
            except SearchTooLargeError:
                pass
            else:
                proven += 1
                z = z if shorter is None else shorter
        minima[:, k] = columns @ z
        last = float(np.square(minima[:, k]).sum())
        _bring_into_span(columns, z, k)
    return minima, proven


def _shortest(triangle: FloatArray, k: int, bound: float) -> IntArray | None:
    """Of the vectors with a tail whose squared length is under the bound, if there are any."""
    triangle = np.asarray(triangle * np.sign(triangle.diagonal())[:, None])
    tails, squares = _tails(np.ascontiguousarray(triangle[k:, k:]), bound)
    if not len(tails):
        return None
    if not k:
        return np.asarray(tails[0])
    head = np.ascontiguousarray(triangle[:k, :k])
    targets = -tails @ triangle[:k, k:].T
    rests = squared_distances(head, targets, bound - squares, _MAX_STEPS // len(tails))
    best = (squares + rests).argmin()
    if rests[best] >= bound - squares[best]:
        return None
    return np.append(nearest_points(head, targets[[best]])[0], tails[best])


def _tails(triangle: FloatArray, bound: float) -> tuple[IntArray, FloatArray]:
    """The nonzero vectors under the bound, one of each pair ±z, and their squared lengths."""
    origin = np.zeros((1, len(triangle)))
    count = 16
    while count <= _MOST_TAILS:
        (found,), (squares,) = nearest_points(triangle, origin, count, _MAX_STEPS, bound)
        if squares[-1] >= bound:
            leading = found[np.arange(count), (found != 0).argmax(axis=1)]
            return found[leading > 0], squares[leading > 0]
        count *= 4
    raise SearchTooLargeError(f"over {_MOST_TAILS} lattice vectors are short enough.")


def _bring_into_span(columns: FloatArray, z: IntArray, k: int) -> None:
    """Change the basis in place, by Euclid's algorithm on the tail, until its k-th ends z."""
    z = z.copy()
    while len(used := k + np.flatnonzero(z[k:])) > 1:
        least = used[np.abs(z[used]).argmin()]
        for other in used[used != least]:
            multiple = round(z[other] / z[least])
            z[other] -= multiple * z[least]
            columns[:, least] += multiple * columns[:, other]
    columns[:, k : used[0] + 1] = np.roll(columns[:, k : used[0] + 1], 1, axis=1)
