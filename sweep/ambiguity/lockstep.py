"""Simulations search the lattice here, for `WIDTH` points at a time and in single precision.

The search is depth first, as in `search`, but names an integer by its rank: nearest to the
conditional estimate, second nearest, and so on. All lanes walk one tree of ranks, each with its own
integers, and go down while any of them can still gain. Their trees overlap in the low ranks, so
the common tree is far smaller than their sum, and a node is a few vector instructions.

A pruned search enters a node with k ambiguities left only if a lane is likely to gain there, by
either of two measures. The ball that the bound still allows has the volume of a fair part of a cell
of those k, and so may hold a point by chance. Or the partial distance is under its usual share of
the bound, about 1 − k / n, as it is on the way to the true integers. Such a search may miss the
nearest point, but what it returns is the distance to some lattice point.

The search runs in a better basis of the same lattice. Decorrelation swaps neighbours only. Here a
column moves to whichever earlier place most lowers the potential Π R[i, i]^(2 (n − i)), as in the
PotLLL reduction. That changes little up to 45 ambiguities, and cuts a search over 60 to a third.

`DirectEstimator` gives the distances to the integers of bootstrapping or rounding instead.
"""

import math
from functools import cached_property

import numpy as np

from sweep.ambiguity import search
from sweep.ambiguity.estimators import IntegerEstimator, estimate_as_floats
from sweep.arrays import Float32Array, FloatArray, IntArray
from sweep.numerics import lanes
from sweep.numerics.jit import kernel

# Each pruned search is given by the points expected in a node that it enters, the standard
# deviations added to the usual share, and the predicted steps of an exact search from which it
# pays. These decide only how fast the answer comes, and were set by timing models of 4 to 60
# ambiguities.
_PRUNINGS = ((0.3, -0.4, 25), (0.01, 1.5, 3000))


class Lattice:
    """A lattice holds the integer vectors of a whitened model, in coordinates that suit the search.

    Attributes
    ----------
    rotation
        It takes the model's coordinates to these.
    searches
        This many searches exist, each wider than the one before. The last is exact.
    """

    def __init__(self, basis: FloatArray) -> None:
        self._given = basis
        self._basis, self.rotation = reduced_basis(basis)
        diagonal = np.diag(self._basis)
        self._diagonal = diagonal.astype(np.float32)
        self._slopes = (self._basis / -diagonal[:, None]).astype(np.float32)
        steps = _predicted_steps(self._diagonal)
        self._limits = [
            _limits(self._diagonal, points, deviations)
            for points, deviations, pays_from in _PRUNINGS
            if steps >= pays_from
        ]
        self._limits.append(np.ones((2, len(basis)), dtype=np.float32))
        self._limits[-1][0] = 0
        self.searches = len(self._limits)

    def __len__(self) -> int:
        return len(self._basis)

    def near_origin(self, points: FloatArray) -> FloatArray:
        """Subtract a nearby lattice point from each point (point, coordinate), to suit float32."""
        return _near_origin(self._basis, points)

    def lower(self, distances: Float32Array, points: Float32Array, which: int) -> IntArray:
        """Lower squared `distances` (block, lane) to those of `points` (block, coordinate, lane).

        Coordinates beyond the lattice's own count in full. Return the steps of each block.
        """
        return self._search(distances, points, which, None, 1.0, search.MAX_STEPS)

    def nearest(
        self,
        targets: FloatArray,
        ratio: float = 1.0,
        at_most: float = math.inf,
        max_steps: int | None = None,
    ) -> tuple[FloatArray, FloatArray]:
        """Return the nearest integers to a cloud of samples (target, n), in the model's own basis.

        It is for simulations: single precision may misjudge a near tie.

        Returns
        -------
        The integers, as floats, and the two least squared distances (target, 2). The second is cut
        off at `ratio` times the first. Both are cut off at `at_most`, and then the integers are
        not the nearest.
        """
        count, n = targets.shape
        rotated = self.rotation @ targets.T
        offset = np.rint(self._inverse @ rotated.mean(axis=1))
        blocks = -(-count // lanes.WIDTH)
        padded = np.zeros((n, blocks * lanes.WIDTH), np.float32)
        padded[:, :count] = rotated - (self._basis @ offset)[:, None]
        points = np.ascontiguousarray(padded.reshape(n, blocks, -1).swapaxes(0, 1))
        distances = np.full((blocks, lanes.WIDTH), at_most, np.float32)
        found = np.zeros((blocks, n + 1, lanes.WIDTH), np.float32)
        self._search(distances, points, -1, found, ratio, max_steps or search.MAX_STEPS)
        columns = found.swapaxes(0, 1).reshape(n + 1, -1)[:, :count]
        integers = (columns[:n].T + offset) @ self._transform.T
        return integers, np.column_stack([columns[n], distances.ravel()[:count]]).astype(float)

    @cached_property
    def _inverse(self) -> FloatArray:
        return np.asarray(np.linalg.inv(self._basis))

    @cached_property
    def _transform(self) -> FloatArray:
        """Return the matrix that takes these integers to the model's."""
        return np.asarray(np.rint(np.linalg.solve(self._given, self.rotation.T @ self._basis)))

    def _search(
        self,
        distances: Float32Array,
        points: Float32Array,
        which: int,
        found: Float32Array | None,
        ratio: float,
        max_steps: int,
    ) -> IntArray:
        tree = (self._slopes, self._diagonal, self._limits[which])
        steps = _lower(distances, points, *tree, max_steps, found, float(ratio))
        if steps[-1] == max_steps:
            raise search.too_large(len(self), max_steps)
        return steps


@kernel
def _predicted_steps(diagonal: Float32Array) -> float:
    """Predict the steps of an exact search.

    Each depth takes one step, and one for each cell in a ball whose radius is the distance of a
    random point from the lattice.
    """
    n, log_cell, steps = len(diagonal), 0.0, 0.0
    log_radius = (np.log(diagonal).sum() - _log_ball(n)) / n
    for depth in range(1, n + 1):
        log_cell += math.log(diagonal[n - depth])
        steps += 1 + math.exp(_log_ball(depth) + depth * log_radius - log_cell)
    return steps


@kernel
def _limits(diagonal: Float32Array, points: float, deviations: float) -> Float32Array:
    """Return the margin under the bound and the share of it, for each number of levels left."""
    n, log_volume = len(diagonal), math.log(points)
    limits = np.zeros((2, n), np.float32)
    for k in range(1, n):
        log_volume += math.log(diagonal[k - 1])
        limits[0, k] = math.exp(2 * (log_volume - _log_ball(k)) / k)
        limits[1, k] = min(1 - k / n + deviations * math.sqrt(2 * k * (n - k) / (n + 2)) / n, 1)
    return limits


@kernel
def _log_ball(dimensions: int) -> float:
    """Return the logarithm of the unit ball's volume."""
    return dimensions / 2 * math.log(math.pi) - math.lgamma(dimensions / 2 + 1)


@kernel
def _near_origin(basis: FloatArray, points: FloatArray) -> FloatArray:
    """Subtract from each point its bootstrapped lattice point, unless the origin is nearer."""
    reduced = points.copy()
    for k, point in enumerate(reduced):
        for i in range(len(basis) - 1, -1, -1):
            integer = np.rint(point[i] / basis[i, i])
            for j in range(i + 1):
                point[j] -= basis[j, i] * integer
        if (point * point).sum() > (points[k] * points[k]).sum():
            point[:] = points[k]
    return reduced


@kernel
def _lower(
    distances: Float32Array,
    points: Float32Array,
    slopes: Float32Array,
    diagonal: Float32Array,
    limits: Float32Array,
    max_steps: int,
    found: Float32Array | None,
    ratio: float,
) -> IntArray:
    """Search each block, and return its steps. A block that is not finished has `max_steps`.

    On the way down it notes the levels whose next integer may gain too, and returns only to those.
    If `found` is given, it gets the nearest integers and their distance, and `distances` gets the
    second least distance.
    """
    n = len(diagonal)
    steps = np.full(len(points), max_steps)
    targets, centres, z = lanes.rows(n), lanes.rows(n), lanes.rows(n)
    strides, above = lanes.rows(n), lanes.rows(n + 1)
    pending = np.empty(n, np.int64)
    for block in range(len(points)):
        _start(points[block], diagonal, targets, above)
        bound = lanes.load(distances, block)
        if found is None:
            bound = lanes.minimum(bound, lanes.load(above, 0))
        else:
            lanes.store(found[block], n, bound)
        level, descending = n - 1, True
        waiting = count = 0
        while count < max_steps:
            count += 1
            at = np.uint64(level)
            if descending:
                centre = lanes.load(targets, level)
                for j in range(n - 1, level, -1):
                    centre = lanes.multiply_add(slopes[at, np.uint64(j)], lanes.load(z, j), centre)
                lanes.store(centres, level, centre)
                integer = lanes.rint(centre)
                stride = lanes.copysign(1, centre - integer)
            else:
                centre, last = lanes.load(centres, level), lanes.load(strides, level)
                integer = lanes.load(z, level) + last
                stride = 0 - last - lanes.copysign(1, last)
            gap = (centre - integer) * diagonal[at]
            distance = lanes.multiply_add(gap, gap, lanes.load(above, level + 1))
            limit = lanes.maximum(bound - limits[0, at], bound * limits[1, at])
            descending = level > 0 and lanes.any_less(distance, limit)
            if descending:
                gap = gap - stride * diagonal[at]
                following = lanes.multiply_add(gap, gap, lanes.load(above, level + 1))
                pending[np.uint64(waiting)] = level
                waiting += lanes.any_less(following, limit)
                lanes.store(z, level, integer)
                lanes.store(strides, level, stride)
                lanes.store(above, level, distance)
                level -= 1
                continue
            if level == 0 and found is None:
                bound = lanes.minimum(bound, distance)
            if found is not None and level == 0 and lanes.any_less(distance, bound):
                gap = gap - stride * diagonal[at]
                following = lanes.multiply_add(gap, gap, lanes.load(above, 1))
                lanes.store(z, 0, integer)
                lanes.store(above, 0, distance)
                rival = lanes.maximum(distance, lanes.load(found[block], n))
                _keep_nearer(found[block], z, above)
                bound = lanes.minimum(lanes.minimum(rival, following), bound)
                bound = lanes.minimum(ratio * lanes.load(found[block], n), bound)
            if not waiting:
                break
            waiting -= 1
            level = pending[np.uint64(waiting)]
        if count == max_steps:
            break
        lanes.store(distances, block, bound)
        steps[block] = count
    return steps


@kernel
def _keep_nearer(found: Float32Array, z: Float32Array, above: Float32Array) -> None:
    """Keep z in the lanes where its distance, the first row of `above`, is the least so far."""
    n = len(z)
    distance = lanes.load(above, 0)
    least = lanes.load(found, n)
    for i in range(n):
        kept = lanes.where_less(distance, least, lanes.load(z, i), lanes.load(found, i))
        lanes.store(found, i, kept)
    lanes.store(found, n, lanes.minimum(distance, least))


@kernel
def _start(
    point: Float32Array, diagonal: Float32Array, targets: Float32Array, above: Float32Array
) -> None:
    """Fill in the targets of a block.

    The last row of `above` gets the squared distance off the lattice's span, and its first row gets
    the squared distance from the origin.
    """
    n = len(diagonal)
    square = lanes.full(0)
    for i in range(n, len(point)):
        square = lanes.multiply_add(lanes.load(point, i), lanes.load(point, i), square)
    lanes.store(above, n, square)
    for i in range(n):
        square = lanes.multiply_add(lanes.load(point, i), lanes.load(point, i), square)
        lanes.store(targets, i, lanes.load(point, i) * (np.float32(1) / diagonal[i]))
    lanes.store(above, 0, square)


_LEAST_GAIN = 0.99


def reduced_basis(basis: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return a reduced triangular basis, and the rotation that takes points into its frame."""
    n = len(basis)
    both = np.hstack([basis, np.eye(n)])
    _reduce(both)
    return np.ascontiguousarray(both[:, :n]), both[:, n:]


@kernel
def _reduce(R: FloatArray) -> None:
    """Reduce the square part of R in place. The columns beyond it only turn with the rows."""
    k = 1
    while k < len(R):
        for j in range(k - 1, -1, -1):
            multiple = np.rint(R[j, k] / R[j, j])
            if multiple:
                for i in range(j + 1):
                    R[i, k] -= multiple * R[i, j]
        square, change, best, place = R[k, k] ** 2, 1.0, _LEAST_GAIN, k
        for i in range(k - 1, -1, -1):
            square += R[i, k] ** 2
            change *= square / R[i, i] ** 2
            if change < best:
                best, place = change, i
        for j in range(k, place, -1):
            _swap_with_previous(R, j)
        k = k + 1 if place == k else max(place, 1)


@kernel
def _swap_with_previous(R: FloatArray, j: int) -> None:
    """Swap two columns, and reflect two rows to restore a triangle with a positive diagonal."""
    for i in range(j + 1):
        R[i, j], R[i, j - 1] = R[i, j - 1], R[i, j]
    length = np.hypot(R[j - 1, j - 1], R[j, j - 1])
    cosine, sine = R[j - 1, j - 1] / length, R[j, j - 1] / length
    for column in range(j - 1, R.shape[1]):
        upper, lower = R[j - 1, column], R[j, column]
        R[j - 1, column] = cosine * upper + sine * lower
        R[j, column] = sine * upper - cosine * lower
    R[j, j - 1] = 0


class DirectEstimator:
    """This stands in for a `Lattice` when the integers come from bootstrapping or rounding.

    It keeps the model's basis, on which these estimators depend.
    """

    searches = 1

    def __init__(self, basis: FloatArray, estimator: IntegerEstimator) -> None:
        self._basis = basis
        self._estimator = estimator
        self.rotation = np.eye(len(basis))

    def __len__(self) -> int:
        return len(self._basis)

    def near_origin(self, points: FloatArray) -> FloatArray:
        n = len(self)
        moved = points.copy()
        moved[:, :n] -= (
            estimate_as_floats(self._basis, points[:, :n], "bootstrapping") @ self._basis.T
        )
        return moved

    def lower(self, distances: Float32Array, points: Float32Array, which: int) -> IntArray:
        n = len(self)
        rows = points.swapaxes(0, 1).reshape(points.shape[1], -1).astype(float).T
        squares = residual_squares(self._basis, rows[:, :n], self._estimator)
        squares += np.square(rows[:, n:]).sum(axis=1)
        np.minimum(distances, squares.reshape(distances.shape), out=distances)
        return np.full(len(points), n)


def residual_squares(
    basis: FloatArray, targets: FloatArray, estimator: IntegerEstimator
) -> FloatArray:
    """Return the squared distance from each target to the estimator's integers."""
    residuals = targets - estimate_as_floats(basis, targets, estimator) @ basis.T
    return np.asarray(np.square(residuals).sum(axis=1))
