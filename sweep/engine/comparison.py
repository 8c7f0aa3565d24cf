"""Whether two sets of results are the same to the bit, within sampling error, or different.

An estimate names its standard error in the attribute `standard_error`. Two estimates agree if no
value is further apart than `_SIGMAS` of their joint error, plus a little for events too rare to
show in that error, and if the typical distance is not much more than one joint error. Standard
errors themselves, and arrays marked `simulated`, are judged only through the estimates that rest on
them. Any other number may differ by rounding only.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from sweep.engine.store import Store, Values

_SIGMAS = 8.0
_UNSEEN = 0.002
_ROUNDING = 1e-5
_TYPICAL_SIGMAS = 1.5
_FEWEST_CELLS_FOR_TYPICAL = 30


class Verdict(IntEnum):
    IDENTICAL = 0
    WITHIN_ERROR = 1
    DIFFERENT = 2

    @property
    def label(self) -> str:
        return ("same to the bit", "within sampling error", "different")[self]


@dataclass
class Tally:
    """The comparison of one array, so far."""

    cells: int = 0
    worst: Verdict = Verdict.IDENTICAL
    largest_difference: float = 0.0
    _squared_sigmas: float = 0.0
    _estimates: int = 0

    @property
    def verdict(self) -> Verdict:
        enough = self.cells >= _FEWEST_CELLS_FOR_TYPICAL
        biased = enough and self._squared_sigmas > _TYPICAL_SIGMAS**2 * self._estimates
        return Verdict.DIFFERENT if biased else self.worst

    def add(self, first: Values, second: Values, error: Values | float) -> None:
        """Compare some cells (cell, ...), given the joint standard error of their values."""
        self.cells += len(first)
        if first.dtype.kind != "f":
            self._at_least(
                Verdict.IDENTICAL if np.array_equal(first, second) else Verdict.DIFFERENT
            )
            return
        same = (first == second) | (np.isnan(first) & np.isnan(second))
        if same.all():
            return
        error = np.broadcast_to(error, same.shape)[~same]
        first, second = first[~same].astype(float), second[~same].astype(float)
        gap, scale = np.abs(first - second), np.maximum(np.abs(first), 1)
        self.largest_difference = float(np.fmax.reduce(gap, initial=self.largest_difference))
        allowed = _SIGMAS * error + scale * np.where(error > 0, _UNSEEN, _ROUNDING)
        self._at_least(Verdict.WITHIN_ERROR if (gap <= allowed).all() else Verdict.DIFFERENT)
        judged = (error > _UNSEEN / _SIGMAS) & np.isfinite(error)
        self._squared_sigmas += float(np.sum((gap[judged] / error[judged]) ** 2))
        self._estimates += int(judged.sum())

    def _at_least(self, verdict: Verdict) -> None:
        self.worst = max(self.worst, verdict)


@dataclass
class Comparison:
    """Tallies by array path."""

    store: Store
    tallies: dict[str, Tally] = field(default_factory=dict)

    @property
    def verdict(self) -> Verdict:
        return max((tally.verdict for tally in self.tallies.values()), default=Verdict.IDENTICAL)

    def add(self, first: Mapping[str, Values], second: Mapping[str, Values]) -> None:
        """Compare the same cells of some arrays, each with shape (cell, ...)."""
        errors = {
            path: f"{path.partition('/')[0]}/{name}"
            for path in first
            if (name := self.store.arrays[path].attrs.get("standard_error"))
        }
        for path in first:
            error: Values | float = 0.0
            if path in errors:
                error = np.hypot(first[errors[path]], second[errors[path]]) + 1e-12
            elif path in errors.values() or self.store.arrays[path].attrs.get("simulated"):
                error = np.inf
            self.tallies.setdefault(path, Tally()).add(first[path], second[path], error)
