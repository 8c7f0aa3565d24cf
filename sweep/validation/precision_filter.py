"""A square-root information filter carries the precision of the observation model through time.

No observation is processed, only covariances. Each epoch's columns come from `model.terms`, so the
result is that of the batch model, at a cost that grows only in step with the epochs.

The filter holds the triangular R, with R'R the inverse covariance of its states. An epoch stacks
R, a row for each new state, and the whitened observations. One QR factorisation of that stack
eliminates the states that have ended, as they are put in the first columns.

- A random effect that is white goes into the epoch's covariance. Any other is a state of unit
  variance. While its satellite is out of view it waits, if that satellite will come back.
- An unknown starts from a very wide prior. So an epoch with too few satellites needs no special
  care, and nor do the ambiguities, which are single differences: only their differences are read.
- The position with all integers known comes from a second filter, which has no ambiguities.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sweep.ambiguity.decorrelation import decorrelate
from sweep.ambiguity.estimators import count_left_float
from sweep.ambiguity.quality import success_rate_of
from sweep.arrays import BoolArray, FloatArray
from sweep.errors import InputError
from sweep.model import terms
from sweep.model.design import check_limits
from sweep.model.differencing import differencing_of
from sweep.model.effects import RandomEffect
from sweep.model.observations import Model, float_delay_varies
from sweep.model.rows import Rows, constellations_in, rows_of
from sweep.numerics.factors import triangle
from sweep.sky.sky import Sky

NO_POSITION_M = 1e3
"""A larger standard deviation counts as no position. Far beyond it, the prior would show."""

_PRIOR_SIGMA = 1e6
# If all the noise correlates in time, this share of what is new in it keeps an epoch's covariance
# regular.
_WHITE_SHARE = 1e-8
_LABEL_PARTS = {"channel": 3, "satellite": 1, "sky": 0}
_AMBIGUITY = "ambiguity"

State = tuple[str, ...]
"""A state is named by its term, and then by its satellite, signal and kind as far as it has any."""

_POSITION: list[State] = [("baseline", "", "", axis) for axis in terms.AXES]


class _Term(NamedTuple):
    """A term has some states in one epoch, and says how they follow from their earlier values."""

    states: list[State]
    design: FloatArray
    correlation: float
    """This is 0 for states that are new in each epoch, and 1 for constants and random walks."""
    first_sigma: float
    is_walk: bool = False

    @property
    def is_constant(self) -> bool:
        return self.correlation == 1 and not self.is_walk

    def transition(self, epochs: int) -> tuple[float, float]:
        """Return φ and the sigma of w in x = φ x₀ + w, where x₀ was so many epochs earlier."""
        factor = self.correlation**epochs
        return factor, math.sqrt(epochs if self.is_walk else 1 - factor**2)


class Fixing(NamedTuple):
    """This is what partial fixing achieves in one epoch."""

    success_rate: float
    """Bootstrapping fixes all the present ambiguities with this chance."""
    partly_fixed: int
    covariance: FloatArray


@dataclass(frozen=True, eq=False)
class Precision:
    """This is the precision after one epoch. The covariance of no position is infinite."""

    float_root: FloatArray
    """Its rows are the position and then the ambiguities. Times its transpose it is their Q."""
    fixed_covariance: FloatArray
    is_original: BoolArray
    """It marks the ambiguities whose arcs are unbroken since the first epoch."""

    @property
    def float_covariance(self) -> FloatArray:
        return _covariance(self.float_root[:3])

    def fixing(self, success_rate: float, only_original: bool = False) -> Fixing:
        """Fix as many decorrelated ambiguities as keep the success rate."""
        position, ambiguities = self.float_root[:3], self.float_root[3:]
        if only_original:
            ambiguities = ambiguities[self.is_original]
        nothing = Fixing(0.0, 0, _covariance(position))
        if not len(ambiguities) or np.isinf(nothing.covariance[0, 0]):
            return nothing
        try:
            decorrelation = decorrelate(ambiguities @ ambiguities.T)
        except InputError:  # Some ambiguity is so poorly determined that the matrix seems singular.
            return nothing
        fixed = decorrelation.transform.T[count_left_float(decorrelation, success_rate) :]
        given_fixed = triangle(np.vstack([fixed @ ambiguities, position]).T)[-3:, -3:]
        rate = success_rate_of(decorrelation.conditional_variances)
        return Fixing(rate, len(fixed), _covariance(given_fixed.T))


def precisions(skies: Sequence[Sky], models: Iterable[Model]) -> Iterator[Precision]:
    """Yield the precision after each epoch.

    Parameters
    ----------
    skies, models
        Each epoch has a sky, which the model's mask has cut, and a model of one epoch. The models
        may differ in their sigmas alone, and are not geometry-free.
    """
    last_seen = {name: epoch for epoch, sky in enumerate(skies) for name in sky.satellites}
    floating, fixed = _Filter(last_seen), _Filter(last_seen)
    arcs: dict[State, int] = {}
    for epoch, (sky, model) in enumerate(zip(skies, models, strict=False)):
        found, design = _epoch(rows_of(constellations_in([sky], model), model), model, epoch)
        present = found[-1].states
        floating.update(found, design, epoch)
        fixed.update(found[:-1], design[:, : design.shape[1] - len(present)], epoch)
        unbroken = set(present)
        arcs = {state: first for state, first in arcs.items() if state in unbroken}
        arcs |= {state: epoch for state in present if state not in arcs}
        own, datums = _differences(list(arcs), model)
        root = floating.root_of([*_POSITION, *own, *datums])
        if datums:
            root = np.vstack([root[:3], root[3 : 3 + len(own)] - root[3 + len(own) :]])
        is_original = np.array([not arcs[state] for state in own], dtype=bool)
        yield Precision(root, _covariance(fixed.root_of(_POSITION)), is_original)


class _Filter:
    def __init__(self, last_seen: dict[str, int]) -> None:
        self._last_seen = last_seen
        self._columns: dict[State, int] = {}
        self._root = np.zeros((0, 0))
        self._passing = 0
        """So many of the first states are of this epoch alone."""
        self._updated: dict[State, int] = {}

    def update(self, found: Sequence[_Term], design: FloatArray, epoch: int) -> None:
        """Take in an epoch's whitened design. Terms with no correlation must come first."""
        earlier = list(self._columns)[self._passing :]
        present = [state for term in found for state in term.states]
        observed = set(present)
        waiting = [s for s in earlier if s not in observed and self._will_return(s, epoch)]
        going_on = {state for term in found if term.is_constant for state in term.states}
        going_on.update(waiting)
        ending = {state: i for i, state in enumerate(s for s in earlier if s not in going_on)}
        columns = {state: i for i, state in enumerate(present + waiting)}
        ended, known = len(ending), len(earlier)

        entries = []
        carried = set(earlier)
        row = known
        for term in found:
            for state in term.states:
                if state in ending:
                    factor, sigma = term.transition(epoch - self._updated[state])
                    entries.append((row, ending[state], -factor / sigma))
                elif state in carried:
                    continue
                else:
                    sigma = term.first_sigma
                entries.append((row, ended + columns[state], 1 / sigma))
                row += 1

        stack = np.zeros((row + len(design), ended + len(columns)), order="F")
        places = [ending[s] if s in ending else ended + columns[s] for s in earlier]
        stack[:known, places] = self._root[self._passing :, self._passing :]
        if entries:
            rows, places, values = map(list, zip(*entries, strict=True))
            stack[rows, places] = values
        stack[row:, ended : ended + len(present)] = design
        self._root = triangle(stack)[ended:, ended:]
        self._columns = columns
        self._passing = sum(len(term.states) for term in found if not term.correlation)
        self._updated = dict.fromkeys(present, epoch) | {s: self._updated[s] for s in waiting}

    def root_of(self, states: Sequence[State]) -> FloatArray:
        """Return S, where S S' is the states' covariance. It is infinite if one is unknown."""
        if not all(state in self._columns for state in states):
            return np.full((len(states), 1), np.inf)
        chosen = np.zeros((len(self._root), len(states)), order="F")
        chosen[[self._columns[state] for state in states], range(len(states))] = 1
        return np.asarray(lapack.dtrtrs(self._root, chosen, trans=1)[0].T)

    def _will_return(self, state: State, epoch: int) -> bool:
        satellite = state[1] if state[1:] else ""
        return state[0] != _AMBIGUITY and (not satellite or self._last_seen[satellite] > epoch)


def _epoch(rows: Rows, model: Model, epoch: int) -> tuple[list[_Term], FloatArray]:
    """Return an epoch's terms with the ambiguities last, and their whitened, differenced design."""
    if not len(rows):
        return [_Term([], np.zeros((0, 0)), 1, _PRIOR_SIGMA)], np.zeros((0, 0))
    operator = differencing_of(rows.pattern, model.differencing)
    *found, ambiguities = _unknown_terms(rows, model)
    check_limits(len(operator) // 2, len(operator))
    covariance = np.zeros((len(operator), len(operator)))
    for effect in terms.random_effects(rows, model):
        if not effect.correlation:
            covariance += effect.covariance(rows, operator)
            continue
        if epoch or not effect.is_walk:
            found.append(_random_term(effect, rows, epoch))
        if effect.per == "channel":
            new = (1 - effect.correlation**2) * effect.variances * effect.gains**2
            covariance += np.diag(_WHITE_SHARE * new[operator.rows])
    found = [*sorted(found, key=lambda term: bool(term.correlation)), ambiguities]
    design = operator(np.hstack([term.design for term in found]))
    return found, lapack.dtrtrs(np.linalg.cholesky(covariance), design, lower=True)[0]


def _unknown_terms(rows: Rows, model: Model) -> Iterator[_Term]:
    """Yield the baseline, any float delay, and the ambiguities, with no datum taken out."""
    undifferenced = differencing_of(rows.pattern, "single")
    blocks = terms.real_blocks(rows, undifferenced, model)
    for name, block in (*blocks.items(), (_AMBIGUITY, terms.ambiguities(rows, undifferenced))):
        if name == "baseline":
            varies = model.receiver == "moving"
        else:
            varies = name != _AMBIGUITY and float_delay_varies(model, name)
        states: list[State] = [(name, p.satellite, p.signal, p.axis) for p in block.parameters]
        yield _Term(states, block.design, float(not varies), _PRIOR_SIGMA)


def _random_term(effect: RandomEffect, rows: Rows, epoch: int) -> _Term:
    acts = np.flatnonzero(effect.variances)
    holders = dict(zip(effect.sources[acts].tolist(), acts.tolist(), strict=True))
    parts = _LABEL_PARTS[effect.per]
    states: list[State] = [
        (effect.name, *map(str, rows.labels[row][1 : 1 + parts])) for row in holders.values()
    ]
    gains = effect.gains * np.sqrt(effect.variances)
    design = (effect.sources[:, None] == list(holders)) * gains[:, None]
    first_sigma = math.sqrt(epoch) if effect.is_walk else 1.0
    return _Term(states, design, effect.correlation, first_sigma, effect.is_walk)


def _differences(arcs: list[State], model: Model) -> tuple[list[State], list[State]]:
    """Return the ambiguities that can be estimated, and the datum of each if they have any.

    As in the batch model, they go by constellation and then by age, and the oldest is the datum.
    """
    systems = [part[0] for part in model.signals.split()]
    arcs = sorted(arcs, key=lambda state: systems.index(state[1][0]))
    if model.differencing == "single":
        return arcs, []
    oldest: dict[tuple[str, str], State] = {}
    pairs = [(state, oldest.setdefault((state[1][0], state[2]), state)) for state in arcs]
    pairs = [(state, datum) for state, datum in pairs if state != datum]
    return [state for state, _ in pairs], [datum for _, datum in pairs]


def _covariance(root: FloatArray) -> FloatArray:
    """Return the covariance of a position, or an infinite one if the position is undetermined."""
    if np.square(root).sum(axis=1).max() > NO_POSITION_M**2:
        return np.full((3, 3), np.inf)
    return root @ root.T
