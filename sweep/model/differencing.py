"""The operator D' of Yin et al. (2025), eq. 3, takes differences between satellites."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep.arrays import FloatArray, IntArray
from sweep.model.observations import Differencing
from sweep.model.rows import Pattern, per_pattern


@dataclass(frozen=True, eq=False)
class DifferenceOperator:
    """The operator subtracts from each of `rows` the row of its pivot."""

    rows: IntArray
    pivots: IntArray | None
    """It is None if the receivers share an oscillator, so that single differences are used."""

    def __len__(self) -> int:
        return len(self.rows)

    def __call__(self, values: FloatArray) -> FloatArray:
        """Difference a vector that has a value for each row, or each column of a matrix."""
        own = values.take(self.rows, axis=0)
        return own if self.pivots is None else own - values.take(self.pivots, axis=0)

    def propagate(self, covariance: FloatArray) -> FloatArray:
        """Return D' Q D for a symmetric Q."""
        return self(self(covariance).T)


@per_pattern
def differencing_of(pattern: Pattern, differencing: Differencing) -> DifferenceOperator:
    """Return the operator for rows that go by falling elevation, as those of `rows_of` do."""
    if differencing == "double":
        return double_differencing(_groups(pattern))
    return DifferenceOperator(np.arange(len(pattern)), None)


def double_differencing(groups: Sequence[Sequence[int]]) -> DifferenceOperator:
    """Return the operator in which each group's first row is the pivot of the others."""
    pairs = [(row, group[0]) for group in groups for row in group[1:]]
    return DifferenceOperator(*np.array(pairs, dtype=np.int64).reshape(-1, 2).T.copy())


@per_pattern
def _groups(pattern: Pattern) -> list[list[int]]:
    groups: dict[tuple[int, str, str, str], list[int]] = {}
    for i, (epoch, system, _, signal, kind) in enumerate(pattern.slots):
        groups.setdefault((epoch, system, signal, kind), []).append(i)
    return list(groups.values())
