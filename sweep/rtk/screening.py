"""This module tests an epoch before the filter takes it in, and deals with the slips it finds.

DIA names one fault after another. With few satellites, a wrong first name and a shift of the
position can explain several slips well. So its explanation is set against the whole numbers of
cycles that fit best on all channels together, found by integer least squares. An explanation costs
what it leaves of the squared residuals, and a price for each slip that it needs.
"""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.ambiguity.decorrelation import decorrelate
from sweep.ambiguity.search import IntegerSolution, nearest_integers
from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.errors import InputError, SearchTooLargeError
from sweep.numerics.jit import kernel
from sweep.rinex.observations import Channel
from sweep.rtk import tuning
from sweep.rtk.differences import SingleDifferences
from sweep.rtk.double_differences import DoubleDifferences, differences_touched
from sweep.rtk.kalman import Filter, solve
from sweep.rtk.multipath import DriftTest, InnovationNoise
from sweep.rtk.settings import RtkSettings, uses_addition
from sweep.validation.dia import Innovations, Outcome, dia
from sweep.validation.reliability import noncentrality


@dataclass(frozen=True, eq=False)
class ScreeningResult:
    """The arrays have a value for each channel, but for `left_out`."""

    columns: dict[str, Any]
    """These values go into the epoch's row of the solution."""
    left_out: BoolArray
    """This marks the phases, and then the codes, that this epoch should do without."""
    new: BoolArray
    """These channels have just appeared, or a receiver has flagged their loss of lock."""
    broken: BoolArray
    """These channels' ambiguities start anew, for any reason."""
    repairs: FloatArray
    """Each ambiguity has been moved by this many whole cycles."""
    jumped: BoolArray
    """These phases have jumped by part of a cycle."""
    drifting: BoolArray
    mdb_m: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class _Tested:
    values: FloatArray
    covariance: FloatArray
    adapted: Innovations
    outcome: Outcome


class Screening:
    def __init__(self, settings: RtkSettings) -> None:
        self._settings = settings
        self._variance_factor = InnovationNoise()
        self._drift_test = DriftTest(settings.alpha)
        self._detectable_w = math.sqrt(noncentrality(settings.alpha, settings.power))
        self._left_out: set[Channel] = set()
        self._unseen_flags: set[Channel] = set()

    def note_flags(self, sd: SingleDifferences) -> None:
        """Remember the losses of lock. Call it even for an epoch that gives no position."""
        self._unseen_flags.update(itertools.compress(sd.channels, sd.lost_lock.tolist()))

    def screen(self, estimate: Filter, dd: DoubleDifferences, step_s: float) -> ScreeningResult:
        """Test the epoch, and repair or restart the ambiguities that may have slipped."""
        channels = dd.sd.channels
        lost = self._unseen_flags.intersection(estimate.channels)
        self._unseen_flags = set()
        flagged = channel_mask(channels, lost)
        none = np.zeros(len(channels), dtype=bool)
        new = estimate.follow(dd, none)
        slipped = flagged
        if np.count_nonzero(flagged):
            # A flag is obeyed, but is called a slip only if the phase jumps.
            if self._settings.dia:
                slipped = flagged & self._test(estimate, dd, new).outcome.suspected[: len(new)]
            new = new | estimate.follow(dd, flagged)
        if not self._settings.dia:
            columns = dict.fromkeys(("flagged", "slips"), satellite_names(dd, flagged))
            return ScreeningResult(
                columns, np.tile(none, 2), new, new, np.zeros(len(new)), none, none
            )
        screened = self._adapt(estimate, dd, new, slipped, step_s)
        screened.columns["flagged"] = satellite_names(dd, flagged)
        return screened

    def _adapt(
        self,
        estimate: Filter,
        dd: DoubleDifferences,
        new: BoolArray,
        slipped: BoolArray,
        step_s: float,
    ) -> ScreeningResult:
        settings, count = self._settings, len(new)
        tested = self._test(estimate, dd, new)
        outcome = tested.outcome
        jumps = jumps_of(dd, tested.values, tested.covariance, new, outcome)
        small = is_small(jumps.cycles)
        # A small jump is left out once, as an outlier. If it stays, the ambiguity has moved.
        transient = small
        if np.count_nonzero(small):
            transient = small & ~channel_mask(dd.sd.channels, self._left_out)
            transient &= not (jumps.unknown & ~outcome.suspected[:count]).any()
        self._left_out = set(itertools.compress(dd.sd.channels, transient.tolist()))
        identified = jumps.unknown | (jumps.repairs != 0)
        # A slip in an ambiguity that starts now is neither detectable nor harmful.
        w, mdb_m = _phase_statistics(
            tested.adapted.w,
            tested.adapted.sensitivities,
            new | identified | outcome.suspected[:count],
            math.sqrt(self._variance_factor.factor),
            self._detectable_w,
        )

        drifting = np.zeros(count, dtype=bool)
        if settings.multipath and settings.mode != "single_epoch":
            drifting = self._drift_test.drifting(dd.sd.channels, w, step_s)
        if settings.multipath:
            self._variance_factor.add(outcome.statistic)
        restarted = (
            jumps.unknown if uses_addition(settings, "slip_repair") else identified
        ) & ~transient
        restarted |= drifting
        if np.count_nonzero(jumps.repairs):
            estimate.state[estimate.ambiguities] += jumps.repairs * dd.sd.wavelengths_m
        estimate.follow(dd, restarted)
        codes = outcome
        if np.count_nonzero(identified) and outcome.suspected[count:].any():
            # On its way to the slips, DIA may have blamed a sound code.
            codes = self._test(estimate, dd, new | restarted).outcome
        columns = {
            "slips": satellite_names(dd, slipped | ((jumps.cycles != 0) & ~small)),
            "outliers": satellite_names(dd, small | (codes.biases[count:] != 0)),
            "reliable": jumps.reliable and np.count_nonzero(drifting) <= 1,
            "overall_statistic": outcome.statistic,
            "overall_critical_value": outcome.critical_value,
        }
        return ScreeningResult(
            columns,
            left_out=np.concatenate([transient, codes.suspected[count:]]),
            new=new,
            broken=new | restarted,
            repairs=jumps.repairs,
            jumped=jumps.fractional & ~transient,
            drifting=drifting,
            mdb_m=mdb_m,
        )

    def _test(self, estimate: Filter, dd: DoubleDifferences, new: BoolArray) -> _Tested:
        design = dd.design
        values = estimate.innovations(dd)
        covariance = self._variance_factor.factor * (
            design @ estimate.covariance @ design.T + dd.covariance
        )
        innovations = Innovations(values, covariance, dd.fault_columns)
        # An unknown ambiguity or position takes one observation away from the test.
        started = differences_touched(dd.members, dd.bounds, new)
        known_m2 = (
            tuning.KNOWN_POSITION_VARIANCE_M2
            if self._settings.mode == "kinematic"
            else tuning.INITIAL_VARIANCE_M2 / 2
        )
        redundancy = len(design) - started - 3 * bool(estimate.covariance[0, 0] > known_m2)
        units = np.concatenate([dd.sd.wavelengths_m, np.zeros(len(new))])
        outcome = dia(innovations, redundancy, units, self._settings.alpha, self._settings.power)
        return _Tested(values, covariance, innovations, outcome)


def satellite_names(dd: DoubleDifferences, chosen: BoolArray) -> str:
    """Return the satellites of the chosen channels, with spaces between them."""
    places = chosen.nonzero()[0].tolist()
    return " ".join(sorted({dd.sd.channels[i][0] for i in places})) if places else ""


def channel_mask(channels: list[Channel], chosen: Collection[Channel]) -> BoolArray:
    if not chosen:
        return np.zeros(len(channels), dtype=bool)
    return np.array([each in chosen for each in channels])


@kernel
def _phase_statistics(
    w: FloatArray, sensitivities: FloatArray, untested: BoolArray, scale: float, detectable: float
) -> tuple[FloatArray, FloatArray]:
    """Return each phase's scaled w and minimal detectable slip, or NaN where it is untested."""
    scaled, sizes = np.zeros(len(untested)), np.zeros(len(untested))
    for i in range(len(untested)):
        scaled[i] = np.nan if untested[i] else w[i] * scale
        sizes[i] = np.nan if untested[i] else detectable / sensitivities[i]
    return scaled, sizes


@dataclass(frozen=True, eq=False)
class Jumps:
    """Each array has a value for each channel."""

    cycles: FloatArray
    repairs: FloatArray
    """This holds the jumps that are certainly whole cycles, and 0 elsewhere."""
    unknown: BoolArray
    """These phases may have jumped, by no known number of cycles."""
    fractional: BoolArray
    """Whole cycles do not explain these jumps."""
    reliable: bool


def is_small(cycles: FloatArray) -> BoolArray:
    """Such a jump is more likely an outlier than a slip, and pays no price for its size."""
    return np.asarray((cycles != 0) & (np.abs(cycles) < tuning.SMALLEST_SLIP_CYCLES))


def jumps_of(
    dd: DoubleDifferences,
    innovations: FloatArray,
    covariance: FloatArray,
    new: BoolArray,
    outcome: Outcome,
) -> Jumps:
    """Return the jumps of DIA's `outcome`, unless whole cycles explain the data about as well."""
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
    outliers = np.where(outcome.suspected, tuning.EXCLUDED_VARIANCE_M2, 0.0)
    outliers[:count] = 0
    weighted = solve(covariance + dd.spread(outliers), columns).T
    normal = weighted @ columns
    floats = solve(normal, weighted @ innovations)
    if (found := _search_slips(floats, normal)) is None:
        return by_dia
    candidates = np.zeros((tuning.SLIP_CANDIDATES, count))
    candidates[:, free] = found.integers
    for group in groups:
        _subtract_clock(candidates, group)
    costs = found.squared_norms + tuning.SLIP_COST * np.count_nonzero(candidates, axis=1)

    missed = floats - np.concatenate([cycles[group[1:]] - cycles[group[0]] for group in groups])
    own_cost = missed @ normal @ missed + tuning.SLIP_COST * np.count_nonzero(cycles)
    own_cost += tuning.FRACTIONAL_SLIP_COST * np.sum((cycles != whole) & ~is_small(cycles))
    best, second = np.argsort(costs)[:2]
    fractional = unknown & (own_cost < costs[best])
    if costs[best] < own_cost:  # DIA may have named a sound channel on its way to the others.
        sound = is_small(cycles) & (candidates[best] == 0)
        cycles = np.where(sound, 0, cycles)
        unknown = unknown & ~sound
    # What DIA restarts is safe whatever its slip.
    differs = (candidates != whole) & ~unknown
    rivals = differs.any(axis=1) & (costs < own_cost + tuning.SLIP_RIVAL_MARGIN)
    reliable = outcome.reliable
    if rivals.any():
        touched = differs[rivals].any(axis=0) | outcome.suspected[:count]
        reliable = costs[best] + tuning.SLIP_REPAIR_MARGIN < min(costs[second], own_cost)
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
    """Mark all channels of each group that has a chosen one."""
    spread = np.zeros_like(chosen)
    for group in groups:
        spread[group] = chosen[group].any()
    return spread


def _search_slips(floats: FloatArray, normal: FloatArray) -> IntegerSolution | None:
    """Return the best candidates for the slips, or None if no whole numbers come near."""
    Q = solve(normal, np.eye(len(normal)))
    try:
        return nearest_integers(
            decorrelate((Q + Q.T) / 2), floats, tuning.SLIP_CANDIDATES, tuning.SLIP_SEARCH_STEPS
        )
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
    """Return whether the channels that slipped alike might as well be those that did not."""
    slips = cycles[cycles != 0].tolist()
    alike = max(map(slips.count, slips), default=0)
    return alike > 0 and alike + (alike > 1) >= len(cycles) - len(slips)
