"""This module finds the sizes at which a detector first has a wanted power, and keeps it.

Positions along the fault's line are in standard deviations of the whitened observations. There the
AR power is a unit Gaussian's smoothing of a chance, so the logarithms of it and of its complement
have a second derivative of −1 or more. Between points h apart, neither passes the larger of its two
values by more than the factor exp(h² / 8). A rough pass at h = 1/2 thus misses no dip, and a fine
one goes over what it leaves undecided.

The first size is sought upwards from 0. The last is sought downwards from where the float residual
alone gives the power, on the pieces of the line that `AcceptanceBound` cannot clear.

That bound proves where the AR power cannot dip, from the lattice points near the line. To accept,
the detector must find some lattice point z within its critical value κ. So the chance of accepting
is at most Σ F(D_z), where D_z is the squared distance from the mean to z, the float residual
included, and F(D) = ncx2.cdf(κ; n + r, D).

One search covers a whole piece of the line, of half-length h. Space is squeezed along the line by
γ, with γ² = c / (h² + c). A point's squared distance from anywhere on the piece is then at least
its squeezed one from the middle, less c.

The search lists the near points, depth first, and bounds each branch that it does not enter. By
Chernoff, F(D) ≤ C(s) exp(−sD) for s under 1/2. A level of spacing b multiplies the sum of
exp(−sD) by at most θ(s b²), where θ(x) = Σ exp(−x m²) over the integers m, whatever its centre.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from sweep.ambiguity.lockstep import reduced_basis
from sweep.arrays import FloatArray, IntArray
from sweep.errors import InputError
from sweep.model.design import RANK_TOLERANCE
from sweep.numerics.jit import kernel
from sweep.validation.detectors import RESOLVED, Detectors, ResolvedDetector
from sweep.validation.whitened import Shift, WhitenedModel

MOST_POWER = 0.999

_STEP = 0.125
_ROUGH_STEPS = 4
_BETWEEN = math.exp((_ROUGH_STEPS * _STEP) ** 2 / 8)
_ROUGH_PRECISION = 0.03
_SURE_ERRORS = 4
# Crossings are also found for the power less and plus so many errors, and give the size's error.
_BAND = np.array([-2.0, 0.0, 2.0])
_MOST_PIECES_AT_ONCE = 6
_MOST_CYCLES = 200
_WHOLE = 1e-6
# Each search is limited in the pieces that it simulates, where a fine one counts for more, and in
# the steps of its bound.
_MOST_PIECES = 30_000
_LEAST_PIECES = 300
_COST_DOUBLES_AT = 8  # A piece costs about twice as much with so many ambiguities.
_FINE_COST = 2
_MOST_STEPS = 100_000_000


@dataclass(frozen=True)
class Size:
    value: float
    error: float = 0.0
    """This standard error is infinite if the search did not settle the size."""

    def divided_by(self, speed: float) -> "Size":
        return Size(self.value / speed, self.error / speed)


_UNDETECTABLE = Size(math.inf)


def check_wanted_power(detectors: Sequence[str], power: float) -> None:
    if set(RESOLVED).intersection(detectors) and power > MOST_POWER:
        raise InputError(
            f"power is {power:g}, but the sizes of AR and PAR are simulated, and go up to a power "
            f"of {MOST_POWER:g}."
        )


def detectable_sizes(
    detectors: Detectors, signature: FloatArray, power: float, label: object
) -> dict[str, FloatArray]:
    """Return each detector's `_mdb_m` along α, and for AR and PAR `_first_m` and both `_se`.

    `signature` is what a fault of one metre adds to the observations. `label` names its stream.
    """
    model = detectors.model
    unit = _unit_shift(model, signature)
    residual = float(np.linalg.norm(unit.residual))
    exact = {
        "af": (model.redundancy, residual),
        "ak": (model.redundancy + model.ambiguities, _speed(unit)),
    }
    found = {}
    for name in detectors.names:
        if name in exact:
            degrees, speed = exact[name]
            critical = special.chdtri(degrees, detectors.alpha)
            sizes = [_size_at_power(each, degrees, power, speed) for each in critical]
            found[f"{name}_mdb_m"] = np.array(sizes)
            continue
        detector = detectors.resolved[name]
        levels = range(len(detectors.alpha))
        pairs = [_first_and_last(detector, level, signature, power, label) for level in levels]
        for key, column in zip(("first_m", "mdb_m"), zip(*pairs, strict=True), strict=True):
            found[f"{name}_{key}"] = np.array([size.value for size in column])
            found[f"{name}_{key}_se"] = np.array([size.error for size in column])
    return found


def _unit_shift(model: WhitenedModel, signature: FloatArray) -> Shift:
    """Return the fault's shift, without any part that is only rounding error."""
    unit = model.shift(signature)
    rounding = RANK_TOLERANCE * np.linalg.norm(model.whitener @ signature)
    parts = (unit.ambiguities, unit.residual)
    return Shift(*(part * (np.linalg.norm(part) > rounding) for part in parts))


def _speed(unit: Shift) -> float:
    """Return how many standard deviations a fault of one metre moves the mean."""
    return math.hypot(np.linalg.norm(unit.ambiguities), np.linalg.norm(unit.residual))


def _size_at_power(critical: float, degrees: int, power: float, speed: float) -> float:
    """Return the size at which a χ² test, whose mean moves at this speed, has the power."""
    return math.sqrt(special.chndtrinc(critical, degrees, 1 - power)) / speed if speed else math.inf


def _first_and_last(
    detector: ResolvedDetector, level: int, signature: FloatArray, power: float, label: object
) -> tuple[Size, Size]:
    """Return the first size and the last, in metres, for the α of this index."""
    model = detector.model
    unit = _unit_shift(model, signature)
    speed = _speed(unit)
    if not speed:
        return _UNDETECTABLE, _UNDETECTABLE
    if not model.ambiguities:
        critical = detector.critical_values()[0][level]
        size = Size(_size_at_power(critical, model.redundancy, power, speed))
        return size, size
    axis = Shift(unit.ambiguities / speed, unit.residual / speed)
    line = _Line(detector, level, axis, power, label)
    if not unit.residual.any():  # The line comes back to the lattice for ever.
        return line.first(_period(model, signature) * speed / 2, math.inf).divided_by(
            speed
        ), _UNDETECTABLE
    first = line.first(line.end, line.end)
    last = line.last()
    if first.value > last.value:
        first = Size(last.value, max(first.error, last.error))
    return first.divided_by(speed), last.divided_by(speed)


class _Line:
    """This searches along the line of a unit shift. A node is a position in steps of `_STEP`.

    Attributes
    ----------
    end
        From here on, the float residual alone gives the power.
    """

    def __init__(
        self, detector: ResolvedDetector, level: int, axis: Shift, power: float, label: object
    ) -> None:
        self._model = detector.model
        self._axis = axis
        self._power = power
        self._curve = detector.curve(level, axis, label)
        self._precision = min(detector.precision, 0.3 * (1 - power))
        values, errors = detector.critical_values()
        self._critical = float(values[level] + _SURE_ERRORS * errors[level])
        self._residual_slope = float(np.linalg.norm(axis.residual))
        self.end = _size_at_power(
            self._critical, self._model.redundancy, power, self._residual_slope
        )
        self._known: dict[int, tuple[float, float]] = {}
        self._effort = 0.0
        self._reached = 0.0

    def first(self, end: float, otherwise: float) -> Size:
        """Return the first crossing up to `end`, or `otherwise` if none is found in time."""
        starts = itertools.takewhile(lambda start: start <= end, itertools.count(0, PIECE))
        return _size(self._crossings(starts, 1), otherwise, self._exhausted)

    def last(self) -> Size:
        """Return the last crossing or, if the effort runs out, the lowest size proven."""
        bound = AcceptanceBound(
            self._model, self._axis.ambiguities, self._residual_slope, self._critical
        )
        found = self._crossings(self._undecided_pieces(bound), -1)
        return _size(found, self._reached, self._exhausted or bound.steps > _MOST_STEPS)

    @property
    def _exhausted(self) -> bool:
        cost = 1 + (self._model.ambiguities / _COST_DOUBLES_AT) ** 3
        return self._effort > max(_MOST_PIECES / cost, _LEAST_PIECES)

    def _undecided_pieces(self, bound: "AcceptanceBound") -> Iterator[int]:
        for start, undecided in bound.pieces(self.end, 1 - self._power):
            self._reached = start
            if undecided:
                yield start
            if bound.steps > _MOST_STEPS:
                return

    def _crossings(self, starts: Iterable[int], sign: int) -> FloatArray:
        """Return where the power first passes the wanted one, or NaN, for each of `_BAND`.

        It passes upwards on rising pieces if the sign is 1, and downwards on falling ones if it is
        −1.
        """
        found = np.full(len(_BAND), np.nan)
        self._effort = 0
        for batch in _batches(starts):
            self._effort += len(batch)
            for nodes in self._windows(batch, sign):
                power, error = self._fine(nodes)
                for k in np.flatnonzero(np.isnan(found)):
                    found[k] = _zero_crossing(
                        nodes, sign * (power - self._power) + _BAND[k] * error
                    )
                if not np.isnan(found).any():
                    return found
            if self._exhausted:
                break
        return found

    def _windows(self, starts: list[int], sign: int) -> Iterator[IntArray]:
        """Yield the nodes that a rough pass leaves undecided, cut at sure crossings."""
        within = np.arange(0, PIECE / _STEP + 1, _ROUGH_STEPS)
        rough = np.unique(np.array(starts)[:, None] / _STEP + within).astype(np.int64)[::sign]
        power, error = self._curve(
            rough.astype(float) * _STEP, min(_ROUGH_PRECISION, 1 - self._power)
        )
        chance, wanted = (power, self._power) if sign > 0 else (1 - power, 1 - self._power)
        undecided = (chance + _SURE_ERRORS * error) * _BETWEEN >= wanted
        sure = chance - _SURE_ERRORS * error > wanted
        around = np.arange(-_ROUGH_STEPS, _ROUGH_STEPS + 1)
        for window in np.split(rough[undecided], np.flatnonzero(sure[undecided]) + 1):
            if len(window):
                yield np.unique(np.maximum(window[:, None] + around, 0))[::sign]

    def _fine(self, nodes: IntArray) -> FloatArray:
        """Return the power and its error.

        Each node is estimated once, so that a single crossing is the same from both sides.
        """
        if new := [node for node in nodes.tolist() if node not in self._known]:
            power, error = self._curve(np.array(new, dtype=float) * _STEP, self._precision)
            self._known.update(zip(new, zip(power, error, strict=True), strict=True))
            self._effort += _FINE_COST * len(new) * _STEP / PIECE
        return np.array([self._known[node] for node in nodes.tolist()]).T


def _batches(starts: Iterable[int]) -> Iterator[list[int]]:
    """Yield batches that are small at first, as most searches end soon."""
    rest = iter(starts)
    for count in itertools.count(1):
        if not (batch := list(itertools.islice(rest, min(count, _MOST_PIECES_AT_ONCE)))):
            return
        yield batch


def _zero_crossing(nodes: IntArray, margins: FloatArray) -> float:
    """Return the position at which the margins first reach 0, or NaN."""
    i = int((margins >= 0).argmax())
    if margins[i] < 0:
        return math.nan
    if not i or abs(nodes[i] - nodes[i - 1]) > 1:
        return float(nodes[i] * _STEP)
    share = margins[i] / (margins[i] - margins[i - 1])
    return float((nodes[i] + share * (nodes[i - 1] - nodes[i])) * _STEP)


def _size(crossings: FloatArray, otherwise: float, exhausted: bool) -> Size:
    """Turn the band's crossings into a size.

    A dip that only touches the power has a large error.
    """
    late, value, early = np.where(np.isnan(crossings), otherwise, crossings).tolist()
    if exhausted and math.isnan(crossings[0]):
        return Size(value, math.inf)
    return Size(value, 0.0 if late == early else abs(late - early) / float(np.ptp(_BAND)))


def _period(model: WhitenedModel, signature: FloatArray) -> float:
    """Return a size that moves all integer ambiguities by whole cycles, or else infinity."""
    given = model.float_ambiguities(signature)
    periods = [math.inf]
    for cycles in (given, given @ model.decorrelation.transform):
        sizes = np.arange(1, _MOST_CYCLES + 1) / np.abs(cycles).max()
        moves = sizes[:, None] * cycles
        periods += sizes[np.abs(moves - np.rint(moves)).max(axis=1) < _WHOLE].tolist()
    return min(periods)


PIECE = 16
"""The shortest pieces are this many standard deviations long."""

_SPLIT = 8
_LENGTHS = tuple(PIECE * _SPLIT**k for k in range(4))
_SLACK = 1.0
_RATES = np.linspace(0.04, 0.46, 15)
# The tables run over even steps of √D, up to this far beyond √κ.
_TABLE_STEPS = 128
_TABLE_REACH = 10.0
# A branch is not entered if it may hold less than this share of the chance that is allowed.
_SMALL_BRANCH = 2e-4
_MOST_STEPS_PER_PIECE = 10_000
_STEPS_PER_CALL = 500


class AcceptanceBound:
    """This bounds the chance of accepting along a line of whitened means.

    The line's direction is the unit vector (`ambiguities`, `residual_slope`).

    That direction is a unit vector.

    Attributes
    ----------
    steps
        The search has taken this many steps so far.
    """

    def __init__(
        self, model: WhitenedModel, ambiguities: FloatArray, residual_slope: float, critical: float
    ) -> None:
        self._basis = model.basis
        self._ambiguities = ambiguities
        self._residual_slope = residual_slope
        self._reach = math.sqrt(critical) + _TABLE_REACH
        self._points, self._chernoff = _tables(model.ambiguities + model.redundancy, critical)
        self._squeezed: dict[int, tuple[FloatArray, FloatArray, FloatArray]] = {}
        self.steps = 0

    def pieces(self, end: float, allowed: float) -> Iterator[tuple[int, bool]]:
        """Yield each piece's start, from `end` down to 0, and whether the bound passes `allowed`.

        The pieces on which it does are `PIECE` long.
        """
        rank = sum(end > _SPLIT * length for length in _LENGTHS[:-1])
        length = _LENGTHS[rank]
        for start in range(int(end // length) * length, -1, -length):
            yield from self._parts(start, rank, end, allowed)

    def bound(self, start: float, length: int, allowed: float) -> float:
        """Bound the chance of accepting anywhere on a piece. Return infinity if over `allowed`."""
        if length not in self._squeezed:
            self._squeezed[length] = self._squeeze(length)
        basis, direction, branches = self._squeezed[length]
        total, steps = _sum_near(
            basis,
            (start + length / 2) * direction,
            (self._residual_slope * start) ** 2 - _SLACK,
            self._points,
            branches,
            _TABLE_STEPS / self._reach,
            allowed,
        )
        self.steps += steps + _STEPS_PER_CALL
        return total

    def _parts(
        self, start: int, rank: int, end: float, allowed: float
    ) -> Iterator[tuple[int, bool]]:
        undecided = self.bound(start, _LENGTHS[rank], allowed) > allowed
        if not (undecided and rank):
            yield start, undecided
            return
        for part in reversed(range(start, start + _LENGTHS[rank], _LENGTHS[rank - 1])):
            if part < end:
                yield from self._parts(part, rank - 1, end, allowed)

    def _squeeze(self, length: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the reduced basis, the line's direction, and the branch bounds (level, √D)."""
        line = self._ambiguities
        share = float(line @ line)
        factor = math.sqrt(_SLACK / (share * (length / 2) ** 2 + _SLACK))
        squeeze = np.eye(len(line)) - (1 - factor) * np.outer(line, line) / (share or 1)
        turn, triangle = np.linalg.qr(squeeze @ self._basis)
        signs = np.sign(triangle.diagonal())
        basis, rotation = reduced_basis(signs[:, None] * triangle)
        direction = rotation @ (signs * (factor * line @ turn))

        # A branch is an integer with all those further out at its level, on both sides.
        thetas = _theta(_RATES * basis.diagonal()[:, None] ** 2)
        logs = np.cumsum(np.log(thetas), axis=0) + np.log1p(1 / thetas)
        branches = np.exp(np.minimum((logs[:, :, None] + self._chernoff).min(axis=1), 0))
        return basis, direction, branches


@lru_cache(maxsize=1)
def _tables(degrees: int, critical: float) -> tuple[FloatArray, FloatArray]:
    """Tabulate F, and the logarithm of Chernoff's bound on it (rate, √D)."""
    squares = np.linspace(0, math.sqrt(critical) + _TABLE_REACH, _TABLE_STEPS + 1) ** 2
    rates = _RATES[:, None]
    constants = critical * rates / (1 - 2 * rates) + degrees / 2 * np.log(1 - 2 * rates)
    return special.chndtr(critical, degrees, squares), constants - rates * squares


def _theta(x: FloatArray) -> FloatArray:
    """Bound θ by a geometric series, both for its own sum and for its Poisson transform."""

    def series(y: FloatArray) -> FloatArray:
        return np.asarray(1 - 2 * np.exp(-y) / np.expm1(-3 * y))

    return np.asarray(np.minimum(series(x), np.sqrt(np.pi / x) * series(np.pi**2 / x)))


@kernel
def _sum_near(
    basis: FloatArray,
    target: FloatArray,
    least: float,
    points: FloatArray,
    branches: FloatArray,
    scale: float,
    allowed: float,
) -> tuple[float, int]:
    """Return the bound and the steps that it took. `least` is added to each squared distance.

    The tables fall, and are read at the entry before. Integers come in the order of `search`.
    """
    n = len(basis)
    z, centre, stride, above = np.zeros(n), np.zeros(n), np.zeros(n), np.full(n + 1, least)
    total = 0.0
    level, descending = n - 1, True
    for step in range(_MOST_STEPS_PER_PIECE):
        if descending:
            rest = target[level]
            for j in range(n - 1, level, -1):
                rest -= basis[level, j] * z[j]
            centre[level] = rest / basis[level, level]
            z[level] = np.rint(centre[level])
            stride[level] = np.copysign(1.0, centre[level] - z[level])
        else:
            z[level] += stride[level]
            stride[level] = -stride[level] - np.copysign(1.0, stride[level])
        above[level] = above[level + 1] + ((centre[level] - z[level]) * basis[level, level]) ** 2
        entry = int(min(np.sqrt(max(above[level], 0.0)) * scale, _TABLE_STEPS))
        descending = False
        if branches[level, entry] < _SMALL_BRANCH * allowed:
            total += branches[level, entry]
            level += 1
        elif level:
            level -= 1
            descending = True
        else:
            total += points[entry]
        if total > allowed:
            return np.inf, step
        if level == n:
            return total, step
    return np.inf, _MOST_STEPS_PER_PIECE
