"""Whether two sets of results are the same to the bit, within sampling error, or different.

An estimate names its standard error in the attribute `standard_error`. Two estimates agree if no
value is further apart than `SIGMAS` of their joint error, plus a little for events too rare to
show in that error, and if the typical distance is not much more than one joint error. The errors
themselves must be of about the same size, if they are of the same effort. Arrays marked `simulated`
have the limits of `tolerances`. Any other number may differ by rounding only.

How far apart two sound values of a simulated result may be, if it has no standard error.

An array marked `simulated` names its kind in the attribute `scatter`. Each kind has a scale on
which its sampling error is about the same everywhere, and a limit on that scale.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from scipy import special

from sweep.arrays import BoolArray, FloatArray
from sweep.store.layout import REASON
from sweep.store.reading import Store, Values

SIGMAS = 8.0
# A significance test draws at least 4,096 samples, and 2 arcsin √p has a variance of 1/n.
_ANGLE_LIMIT = SIGMAS * math.sqrt(2 / 4096)
_NEGLIGIBLE_BOUND = 1e-9


@dataclass(frozen=True)
class Scatter:
    scale: Callable[[FloatArray], FloatArray]
    limit: float
    """For two values from the same random draws, which rounding alone sets apart."""
    chance_limit: float
    """For values from other draws."""
    outliers: float = 0.0
    """The share of values from other draws that may pass the limit, for a result that jumps."""
    of_runs: bool = False
    """Whether each value is of one run, repeated along the last dimension. One run says little,
    but the mean over the runs of all cells is tested too."""


def _angle(probability: FloatArray) -> FloatArray:
    return np.asarray(2 * np.arcsin(np.sqrt(probability)))


def _logarithm(values: FloatArray) -> FloatArray:
    return np.asarray(np.log(values + 1e-300))


def _distribution(step: float) -> Callable[[FloatArray], FloatArray]:
    """A density's peaks come and go with single samples, but its integral is a probability."""
    return lambda density: np.cumsum(density, axis=-1) * step


_KINDS = {
    "probability": Scatter(_angle, _ANGLE_LIMIT, _ANGLE_LIMIT),
    # Where α is close to the mass of a mode, a critical value jumps from one mode to the next.
    "critical value": Scatter(_logarithm, math.log(1.5), math.log(1.5), outliers=0.25),
    # One wrong fix takes the error of a run from millimetres to metres.
    "error of a run": Scatter(_logarithm, math.log(1.01), math.log(1000), of_runs=True),
    "rate of a run": Scatter(lambda rate: rate, 0.01, 1.0, of_runs=True),
    # A bound on a small risk rests on a simulated critical value, and is steep in that.
    "bound": Scatter(lambda bound: np.log(bound + _NEGLIGIBLE_BOUND), math.log(2), math.log(2)),
    # A yes or no turns at the least change in an estimate, which is judged in its place.
    "verdict": Scatter(lambda verdict: verdict, 1.0, 1.0),
}


def unit_of(store: Store, path: str) -> float:
    """The size under which an array's tolerances are absolute."""
    return float(str(store.arrays[path].attrs.get("relative_down_to", 1)))


def scatter_of(store: Store, path: str) -> Scatter | None:
    """None for an array that is not marked `simulated`."""
    attrs = store.arrays[path].attrs
    if not attrs.get("simulated"):
        return None
    group, _, name = path.partition("/")
    kind = str(attrs.get("scatter") or _kind_in_first_release(group, name))
    if kind != "density":
        return _KINDS[kind]
    points = store.fixed(f"{group}/{store.dims(path)[-1]}")
    return Scatter(_distribution(points[1] - points[0]), _ANGLE_LIMIT / 2, _ANGLE_LIMIT / 2)


def _kind_in_first_release(group: str, name: str) -> str:
    """Release 0.1.0 did not write the attribute."""
    if group == "results":
        return "error of a run" if name.startswith("rms_") else "rate of a run"
    return {"critical_value": "critical value", "density": "density"}.get(name, "probability")


_UNSEEN = 0.002
_ROUNDING = 1e-5
_ROUNDED_ZERO = 1e-12
_TYPICAL_SIGMAS = 1.5
_FEWEST_CELLS_FOR_TYPICAL = 30
# An error is itself an estimate, from as few as eight replicates, so only most must be this close.
_ERROR_FACTOR = 3
_ERROR_OUTLIERS = 0.5
_FALSE_ALARM = 1e-6
_LEAST_SCATTER_OF_RUNS = 0.1
_SLACK_OF_RUNS = 0.05


class Verdict(IntEnum):
    IDENTICAL = 0
    WITHIN_ERROR = 1
    DIFFERENT = 2

    @property
    def label(self) -> str:
        return ("same to the bit", "within sampling error", "different")[self]


@dataclass
class Tally:
    """The comparison of one array, so far. Its methods take some cells (cell, ...) of each side."""

    unit: float = 1.0
    """Tolerances are relative for larger values, and absolute for smaller ones."""
    cells: int = 0
    largest_difference: float = 0.0
    runs: list[float] = field(default_factory=list)
    """The mean difference in each run that drew other noise on the two sides."""
    _differing: int = 0
    _beyond: int = 0
    _excused: float = 0.0
    _broken: bool = False
    _squared_sigmas: float = 0.0
    _estimates: int = 0

    @property
    def verdict(self) -> Verdict:
        if self._broken or self._beyond > self._excused or self._is_biased():
            return Verdict.DIFFERENT
        return Verdict.WITHIN_ERROR if self._differing else Verdict.IDENTICAL

    def add_exact(self, first: Values, second: Values) -> None:
        if first.dtype.kind != "f" or second.dtype.kind != "f":
            self.cells += len(first)
            self._broken |= not np.array_equal(first, second)
            return
        # Rounding goes by the size of the cell's other values, up to the unit, or else its own.
        size = np.where(np.isfinite(first), np.abs(first), 0)
        largest = size.max(axis=tuple(range(1, size.ndim)), keepdims=True, initial=0)
        allowed = _ROUNDING * np.maximum(size, np.minimum(largest, self.unit))
        allowed += _ROUNDED_ZERO * self.unit
        self._add(first, second, np.isclose(first, second, rtol=0, atol=allowed))

    def add_estimates(self, first: Values, second: Values, error: FloatArray) -> None:
        """Given their joint standard error."""
        gap = np.abs(first - second)
        unseen = _UNSEEN * np.maximum(np.abs(first), self.unit)
        differs = self._add(first, second, gap <= SIGMAS * error + unseen)
        judged = differs & (error > np.minimum(unseen, _UNSEEN) / SIGMAS) & np.isfinite(error)
        self._squared_sigmas += float(np.sum((gap[judged] / error[judged]) ** 2))
        self._estimates += int(judged.sum())

    def add_errors(self, first: Values, second: Values, estimates: Values, judged: bool) -> None:
        """Standard errors. If their sizes are not judged, they must only be numbers."""
        negligible = _UNSEEN * np.maximum(np.abs(estimates), self.unit)
        larger = np.maximum(first, second)
        close = larger <= _ERROR_FACTOR * np.minimum(first, second) + negligible
        differs = self._add(first, second, close | (not judged))
        self._excused += _ERROR_OUTLIERS * int(differs.sum())

    def add_simulated(self, first: Values, second: Values, kind: Scatter, chance: bool) -> None:
        """`chance` is whether the two sides drew other random numbers."""
        gap = kind.scale(first.astype(float)) - kind.scale(second.astype(float))
        differs = self._add(
            first, second, np.abs(gap) <= (kind.chance_limit if chance else kind.limit)
        )
        if chance:
            self._excused += kind.outliers * int(differs.sum())
        if chance and kind.of_runs:
            # The schemes and severities of one run share its noise, so they count as one.
            within = tuple(range(1, gap.ndim - 1))
            known = np.isfinite(gap)
            counts = known.sum(axis=within)
            means = np.where(known, gap, 0).sum(axis=within) / counts
            self.runs += means[counts > 0].tolist()

    def _add(self, first: Values, second: Values, close: BoolArray) -> BoolArray:
        """Returns where the two differ. No tolerance reaches from a number to NaN or infinity."""
        differs = (first != second) & ~(np.isnan(first) & np.isnan(second))
        self.cells += len(first)
        self._differing += int(differs.sum())
        self._beyond += int((differs & ~close).sum())
        self._broken |= bool((differs & ~(np.isfinite(first) & np.isfinite(second))).any())
        gaps = np.abs(first[differs].astype(float) - second[differs])
        self.largest_difference = float(np.fmax.reduce(gaps, initial=self.largest_difference))
        return np.asarray(differs)

    def _is_biased(self) -> bool:
        """Whether values that each pass do not pass together. Runs get Student's paired test."""
        if (count := len(self.runs)) > 1:
            scatter = max(float(np.std(self.runs, ddof=1)), _LEAST_SCATTER_OF_RUNS)
            limit = -special.stdtrit(count - 1, _FALSE_ALARM / 2) * scatter / math.sqrt(count)
            return bool(abs(np.mean(self.runs)) > limit + _SLACK_OF_RUNS)
        enough = self.cells >= _FEWEST_CELLS_FOR_TYPICAL
        return enough and self._squared_sigmas > _TYPICAL_SIGMAS**2 * self._estimates


@dataclass
class Comparison:
    """Tallies by array path, and what is known of how the two sides were made."""

    store: Store
    same_effort: bool = True
    """Whether they have the same algorithm, method and precision, and so errors of one size."""
    same_draws: bool = True
    """Whether they have the same algorithm and seed."""
    same_subject: bool = True
    """Whether they simulate the same models and settings. If not, chance excuses nothing."""
    tallies: dict[str, Tally] = field(default_factory=dict)

    @property
    def verdict(self) -> Verdict:
        return max((tally.verdict for tally in self.tallies.values()), default=Verdict.IDENTICAL)

    @property
    def notes(self) -> list[str]:
        runs = max((len(tally.runs) for tally in self.tallies.values()), default=0)
        if not runs or self.verdict == Verdict.IDENTICAL:
            return []
        return [
            f"{runs:,} simulated runs drew other noise, so they are judged by their mean. "
            "Few runs show only a gross difference."
        ]

    def add(self, first: Mapping[str, Values], second: Mapping[str, Values]) -> None:
        """Compare the same cells of some arrays, each with shape (cell, ...)."""
        errors = {
            path: f"{path.partition('/')[0]}/{name}"
            for path in first
            if (name := self.store.arrays[path].attrs.get("standard_error"))
        }
        estimates = {error: path for path, error in errors.items()}
        # A cell's random stream follows from its site's values, to the last bit.
        sites = [path for path in self.store.site_arrays if path in first]
        same_sites = all(np.array_equal(first[p], second[p], equal_nan=True) for p in sites)
        chance = self.same_subject and not (self.same_draws and same_sites)
        for path in first:
            if path == REASON:  # Its wording may change, and the status says what matters.
                continue
            tally = self.tallies.setdefault(path, Tally(unit_of(self.store, path)))
            sides = first[path], second[path]
            with np.errstate(all="ignore"):
                if any(side.dtype.kind != "f" for side in sides):
                    tally.add_exact(*sides)
                elif errors.get(path) in first:
                    tally.add_estimates(*sides, _joint(first, second, path, errors[path]))
                elif path in estimates:
                    size = first[estimates[path]]
                    size = size if size.shape == sides[0].shape else np.ones_like(sides[0])
                    tally.add_errors(*sides, size, self.same_effort)
                elif kind := scatter_of(self.store, path):
                    tally.add_simulated(*sides, kind, chance)
                else:
                    tally.add_exact(*sides)


def _joint(
    first: Mapping[str, Values], second: Mapping[str, Values], estimate: str, error: str
) -> FloatArray:
    joint = np.hypot(first[error], second[error])
    missing = first[estimate].ndim - joint.ndim  # One error may serve all of a cell's values.
    return np.broadcast_to(joint.reshape(joint.shape + (1,) * missing), first[estimate].shape)
