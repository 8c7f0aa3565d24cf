"""Noise, the atmosphere and the unknowns of the geometry act on the rows as effects.

An effect is a set of scalars, such as a delay for each satellite, and each row holds a multiple of
one of them. A *random* effect is added to Qyy. An *unknown* one gives a block of parameters.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from sweep.arrays import FloatArray, IntArray
from sweep.model.differencing import DifferenceOperator
from sweep.model.rows import Rows


class Parameter(NamedTuple):
    """A parameter labels a column. A field that does not apply is 0 or empty."""

    epoch: int = 0
    satellite: str = ""
    signal: str = ""
    axis: str = ""
    datum: str = ""
    """The parameter is relative to this satellite, as differencing leaves only differences."""


@dataclass(frozen=True, eq=False)
class Block:
    """A block holds the parameters of one kind, and their columns of the design matrix."""

    parameters: Sequence[Parameter]
    design: FloatArray

    def take(self, columns: Sequence[int]) -> "Block":
        return Block([self.parameters[i] for i in columns], self.design[:, columns])


@dataclass(frozen=True, eq=False)
class RandomEffect:
    name: str
    per: Literal["channel", "satellite", "sky"]
    """Each of these has one scalar. A channel is a satellite's code or phase on one signal."""
    sources: IntArray
    """This says which scalar each row holds. Different sources are independent."""
    gains: FloatArray
    variances: FloatArray
    """Each row has the variance of its source. Rows that are differenced must agree on it."""
    correlation: float
    """Neighbouring epochs correlate by this, and epochs k apart by its k-th power."""
    is_walk: bool = False
    """A random walk is 0 in the first epoch, and `variances` are those of each later step."""

    def covariance(self, rows: Rows, operator: DifferenceOperator) -> FloatArray:
        """Return its part of Qyy. A difference stays within one epoch, so time is applied last."""
        in_space = self.gains[:, None] * self.gains
        in_space *= self.sources[:, None] == self.sources
        epochs = rows.epochs[operator.rows]
        by_lag = float(self.correlation) ** np.arange(epochs.max())
        in_time = by_lag.take(np.abs(epochs[:, None] - epochs))
        if self.is_walk:
            in_time = np.minimum.outer(epochs, epochs) - 1.0
        in_time *= self.variances[operator.rows]
        return np.asarray(in_time * operator.propagate(in_space))

    def loadings(self, rows: Rows) -> tuple[FloatArray, IntArray]:
        """Return L (row, k), such that L z with standard normal z has this effect's distribution.

        Each column belongs to one source. The second result is a row that holds that source.
        """
        epochs = np.arange(rows.epochs.max())
        rho = float(self.correlation)
        lags = epochs[:, None] - epochs
        in_time = np.tril(rho ** np.abs(lags)) * np.where(epochs, np.sqrt(1 - rho**2), 1)
        if self.is_walk:
            in_time = np.tri(len(epochs)) * (epochs > 0)
        sources, holders = np.unique(self.sources, return_index=True)
        own = (self.sources[:, None] == sources) * (self.gains * np.sqrt(self.variances))[:, None]
        loadings = (own[:, :, None] * in_time[rows.epochs - 1, None]).reshape(len(rows), -1)
        used = loadings.any(axis=0)
        return loadings[:, used], np.repeat(holders, len(epochs))[used]


class Unknown(NamedTuple):
    """An unknown is a parameter of one satellite, which is given by its number in the pattern."""

    epoch: int
    satellite: int
    signal: str = ""


@dataclass(frozen=True, eq=False)
class UnknownEffect:
    """This says which rows hold which unknowns. `unknown_effect` makes one."""

    sources: IntArray
    """This says which scalar each row holds."""
    columns: IntArray
    """These scalars have a column."""
    labels: Sequence[tuple[Unknown, int | None]]
    """Each column has its unknown, and the satellite that the unknown is relative to."""

    def block(self, rows: Rows, gains: FloatArray, operator: DifferenceOperator) -> Block:
        names = rows.names
        parameters = [
            Parameter(epoch, names[satellite], signal, "", "" if datum is None else names[datum])
            for (epoch, satellite, signal), datum in self.labels
        ]
        return Block(parameters, operator((self.sources[:, None] == self.columns) * gains[:, None]))


def unknown_effect(
    unknowns: Sequence[Unknown | None], operator: DifferenceOperator
) -> UnknownEffect:
    """Build the effect from the unknown in each row, which is None for a row that has none.

    What is common to satellites that are differenced cancels, given equal gains within a group. So
    of each set of unknowns that differences link, the first is the datum and has no column. For
    ambiguities that leaves integer double differences, whichever satellites rise and set.
    """
    distinct, codes = numbered(unknowns)
    datums = list(range(len(distinct)))
    if operator.pivots is not None:
        datums = _first_linked(len(distinct), codes[operator.rows], codes[operator.pivots])
    labels = {
        i: (each, None if datum == i else getattr(distinct[datum], "satellite", None))
        for i, (each, datum) in enumerate(zip(distinct, datums, strict=True))
        if isinstance(each, Unknown) and (datum != i or operator.pivots is None)
    }
    return UnknownEffect(codes, np.array(list(labels), dtype=np.int64), list(labels.values()))


def numbered(keys: Sequence[Hashable]) -> tuple[list[Hashable], IntArray]:
    """Return the distinct keys in order of appearance, and each key's index among them."""
    places: dict[Hashable, int] = {}
    codes = [places.setdefault(key, len(places)) for key in keys]
    return list(places), np.array(codes, dtype=np.int64)


def _first_linked(count: int, ends: IntArray, other_ends: IntArray) -> list[int]:
    """Return, for each node of a graph, the lowest node that it is connected to."""
    lower = list(range(count))

    def lowest(node: int) -> int:
        while lower[node] != node:
            node = lower[node]
        return node

    for edge in set(zip(ends.tolist(), other_ends.tolist(), strict=True)):
        low, high = sorted(map(lowest, edge))
        lower[high] = low
    return [lowest(node) for node in range(count)]
