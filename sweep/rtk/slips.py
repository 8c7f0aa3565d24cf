"""What an epoch's phases have jumped by, also when several slip at once.

DIA names one fault after another. With few satellites, a wrong first name and a shift of the
position can explain several slips well. So its explanation is set against the whole numbers of
cycles that fit best on all channels together, found by integer least squares. An explanation costs
what it leaves of the squared residuals, and a price for each slip that it needs.
"""

from dataclasses import dataclass

import numpy as np

from sweep.ambiguity.decorrelation import decorrelate
from sweep.ambiguity.search import IntegerSolution, nearest_integers
from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.errors import InputError, SearchTooLargeError
from sweep.numerics.jit import kernel
from sweep.rtk.double_differences import IGNORED_M2, DoubleDifferences
from sweep.rtk.kalman import solve
from sweep.validation.dia import Outcome

# Costs are twice a log-likelihood: one more slip is taken as 7 times less likely, a jump of any
# size as 90 times less than a whole one, and a rival counts unless it is 7 times less likely.
_PRICE_OF_A_SLIP, _PRICE_OF_A_FREE_SIZE, _RIVALRY = 4.0, 9.0, 3.9
# Odds of 1,000 to 1.
_BEYOND_DOUBT = 13.8
_SMALLEST_SLIP_CYCLES = 0.35
_CANDIDATES = 30
# Where whole cycles fit, the search is short.
_MOST_STEPS = 20_000


@dataclass(frozen=True, eq=False)
class Jumps:
    """Each array has a value for each channel."""

    cycles: FloatArray
    repairs: FloatArray
    """Those that are whole beyond doubt, and 0 elsewhere."""
    unknown: BoolArray
    """Where the phase may have jumped, by no known number of cycles."""
    fractional: BoolArray
    """Those of them that whole cycles do not explain."""
    reliable: bool


def is_small(cycles: FloatArray) -> BoolArray:
    """Such a jump is more likely an outlier than a slip, and pays no price for its size."""
    return np.asarray((cycles != 0) & (np.abs(cycles) < _SMALLEST_SLIP_CYCLES))


def jumps_of(
    dd: DoubleDifferences,
    innovations: FloatArray,
    covariance: FloatArray,
    new: BoolArray,
    outcome: Outcome,
) -> Jumps:
    """DIA's `outcome` on these innovations, unless whole cycles explain them about as well."""
    count = len(new)
    whole = outcome.whole_steps[:count]
    cycles = np.where(whole != 0, whole, outcome.biases[:count] / dd.sd.wavelengths_m)
    unknown = outcome.suspected[:count] & (whole == 0)
    by_dia = Jumps(cycles, whole, unknown, unknown, outcome.reliable)
    if not np.count_nonzero(cycles):
        return by_dia
    groups = [kept for group in dd.groups if len(kept := group[~new[group]]) > 1]
    if not groups:
        return by_dia

    free = np.concatenate([group[1:] for group in groups])
    columns = dd.fault_columns[:, free] * dd.sd.wavelengths_m[free]
    outliers = np.where(outcome.suspected, IGNORED_M2, 0.0)
    outliers[:count] = 0
    weighted = solve(covariance + dd.spread(outliers), columns).T
    normal = weighted @ columns
    floats = solve(normal, weighted @ innovations)
    if (found := _search(floats, normal)) is None:
        return by_dia
    candidates = np.zeros((_CANDIDATES, count))
    candidates[:, free] = found.integers
    for group in groups:
        _subtract_clock(candidates, group)
    costs = found.squared_norms + _PRICE_OF_A_SLIP * np.count_nonzero(candidates, axis=1)

    missed = floats - np.concatenate([cycles[group[1:]] - cycles[group[0]] for group in groups])
    own_cost = missed @ normal @ missed + _PRICE_OF_A_SLIP * np.count_nonzero(cycles)
    own_cost += _PRICE_OF_A_FREE_SIZE * np.sum((cycles != whole) & ~is_small(cycles))
    best, second = np.argsort(costs)[:2]
    fractional = unknown & (own_cost < costs[best])
    if costs[best] < own_cost:  # DIA may have named a sound channel on its way to the others.
        sound = is_small(cycles) & (candidates[best] == 0)
        cycles = np.where(sound, 0, cycles)
        unknown = unknown & ~sound
    # What DIA restarts is safe whatever its slip.
    differs = (candidates != whole) & ~unknown
    rivals = differs.any(axis=1) & (costs < own_cost + _RIVALRY)
    reliable = outcome.reliable
    if rivals.any():
        touched = differs[rivals].any(axis=0) | outcome.suspected[:count]
        reliable = costs[best] + _BEYOND_DOUBT < min(costs[second], own_cost)
        reliable &= found.squared_norms[best] < 2 * len(free)
        unknown = _whole_groups(groups, touched & ~reliable)
        whole = candidates[best]
        cycles = whole if costs[best] < own_cost else cycles
    for group in groups:
        if _has_no_majority(cycles[group]):
            unknown = unknown | _whole_groups([group], cycles != 0)
            reliable = False
    return Jumps(cycles, np.where(unknown, 0, whole), unknown, fractional, bool(reliable))


def _whole_groups(groups: list[IntArray], chosen: BoolArray) -> BoolArray:
    spread = np.zeros_like(chosen)
    for group in groups:
        spread[group] = chosen[group].any()
    return spread


def _search(floats: FloatArray, normal: FloatArray) -> IntegerSolution | None:
    """None if no whole numbers come near."""
    Q = solve(normal, np.eye(len(normal)))
    try:
        return nearest_integers(decorrelate((Q + Q.T) / 2), floats, _CANDIDATES, _MOST_STEPS)
    except (InputError, SearchTooLargeError):
        return None


@kernel
def _subtract_clock(candidates: FloatArray, group: IntArray) -> None:
    """A slip of a whole group is its clock's, so the commonest one is taken as none."""
    for slips in candidates:
        commonest, most = 0.0, 0
        for i in group:
            alike = 0
            for j in group:
                alike += slips[j] == slips[i]
            if alike > most:
                commonest, most = slips[i], alike
        for i in group:
            slips[i] -= commonest


def _has_no_majority(cycles: FloatArray) -> bool:
    """Whether those that slipped alike might as well be the ones that did not."""
    slips = cycles[cycles != 0].tolist()
    alike = max(map(slips.count, slips), default=0)
    return alike > 0 and alike + (alike > 1) >= len(cycles) - len(slips)
