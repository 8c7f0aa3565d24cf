"""The tests of an epoch before the filter takes it in, and what is done about their findings."""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.arrays import BoolArray, FloatArray
from sweep.numerics.jit import kernel
from sweep.rinex.observations import Channel
from sweep.rtk.differences import SingleDifferences
from sweep.rtk.double_differences import DoubleDifferences
from sweep.rtk.drift import Window
from sweep.rtk.groups import differences_touched
from sweep.rtk.kalman import UNKNOWN_M2, Filter
from sweep.rtk.multipath import VarianceFactor
from sweep.rtk.settings import RtkSettings, adds
from sweep.rtk.slips import is_small, jumps_of
from sweep.validation.dia import Innovations, Outcome, dia
from sweep.validation.reliability import noncentrality

_KNOWN_M2 = 0.01


@dataclass(frozen=True, eq=False)
class Findings:
    """The arrays have a value for each channel, but for `left_out`."""

    columns: dict[str, Any]
    """Of the solution."""
    left_out: BoolArray
    """The phases and then the codes that this epoch should do without."""
    new: BoolArray
    """Just found, or flagged by a receiver."""
    broken: BoolArray
    """Those, and the others whose ambiguity starts anew."""
    repairs: FloatArray
    """The whole cycles by which an ambiguity has been moved."""
    jumped: BoolArray
    """By part of a cycle."""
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
        self._variance_factor = VarianceFactor()
        self._window = Window(settings.alpha)
        self._detectable_w = math.sqrt(noncentrality(settings.alpha, settings.power))
        self._left_out: set[Channel] = set()
        self._unseen_flags: set[Channel] = set()

    def note_flags(self, sd: SingleDifferences) -> None:
        """Of every epoch, also of one that gives no position."""
        self._unseen_flags.update(itertools.compress(sd.channels, sd.lost_lock.tolist()))

    def screen(self, estimate: Filter, dd: DoubleDifferences, step_s: float) -> Findings:
        """Repairs or restarts the ambiguities that may have slipped."""
        channels = dd.sd.channels
        lost = self._unseen_flags.intersection(estimate.channels)
        self._unseen_flags = set()
        flagged = among(channels, lost)
        none = np.zeros(len(channels), dtype=bool)
        new = estimate.follow(dd, none)
        slipped = flagged
        if np.count_nonzero(flagged):
            # A flag is obeyed, but is called a slip only if the phase jumps.
            if self._settings.dia:
                slipped = flagged & self._test(estimate, dd, new).outcome.suspected[: len(new)]
            new = new | estimate.follow(dd, flagged)
        if not self._settings.dia:
            columns = dict.fromkeys(("flagged", "slips"), names(dd, flagged))
            return Findings(columns, np.tile(none, 2), new, new, np.zeros(len(new)), none, none)
        findings = self._adapt(estimate, dd, new, slipped, step_s)
        findings.columns["flagged"] = names(dd, flagged)
        return findings

    def _adapt(
        self,
        estimate: Filter,
        dd: DoubleDifferences,
        new: BoolArray,
        slipped: BoolArray,
        step_s: float,
    ) -> Findings:
        settings, count = self._settings, len(new)
        tested = self._test(estimate, dd, new)
        outcome = tested.outcome
        jumps = jumps_of(dd, tested.values, tested.covariance, new, outcome)
        small = is_small(jumps.cycles)
        # A small jump is left out once, as an outlier. If it stays, the ambiguity has moved.
        passing = small
        if np.count_nonzero(small):
            passing = small & ~among(dd.sd.channels, self._left_out)
            passing &= not (jumps.unknown & ~outcome.suspected[:count]).any()
        self._left_out = set(itertools.compress(dd.sd.channels, passing.tolist()))
        identified = jumps.unknown | (jumps.repairs != 0)
        # A slip in an ambiguity that starts now is neither detectable nor harmful.
        w, mdb_m = _of_tested(
            tested.adapted.w,
            tested.adapted.sensitivities,
            new | identified | outcome.suspected[:count],
            math.sqrt(self._variance_factor.factor),
            self._detectable_w,
        )

        drifting = np.zeros(count, dtype=bool)
        if settings.multipath and settings.mode != "single_epoch":
            drifting = self._window.drifting(dd.sd.channels, w, step_s)
        if settings.multipath:
            self._variance_factor.add(outcome.statistic)
        restarted = (jumps.unknown if adds(settings, "slip_repair") else identified) & ~passing
        restarted |= drifting
        if np.count_nonzero(jumps.repairs):
            estimate.state[estimate.ambiguities] += jumps.repairs * dd.sd.wavelengths_m
        estimate.follow(dd, restarted)
        codes = outcome
        if np.count_nonzero(identified) and outcome.suspected[count:].any():
            # On its way to the slips, DIA may have blamed a sound code.
            codes = self._test(estimate, dd, new | restarted).outcome
        columns = {
            "slips": names(dd, slipped | ((jumps.cycles != 0) & ~small)),
            "outliers": names(dd, small | (codes.biases[count:] != 0)),
            "reliable": jumps.reliable and np.count_nonzero(drifting) <= 1,
            "overall_statistic": outcome.statistic,
            "overall_critical_value": outcome.critical_value,
        }
        return Findings(
            columns,
            left_out=np.concatenate([passing, codes.suspected[count:]]),
            new=new,
            broken=new | restarted,
            repairs=jumps.repairs,
            jumped=jumps.fractional & ~passing,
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
        known_m2 = _KNOWN_M2 if self._settings.mode == "kinematic" else UNKNOWN_M2 / 2
        redundancy = len(design) - started - 3 * bool(estimate.covariance[0, 0] > known_m2)
        units = np.concatenate([dd.sd.wavelengths_m, np.zeros(len(new))])
        outcome = dia(innovations, redundancy, units, self._settings.alpha, self._settings.power)
        return _Tested(values, covariance, innovations, outcome)


def names(dd: DoubleDifferences, chosen: BoolArray) -> str:
    places = chosen.nonzero()[0].tolist()
    return " ".join(sorted({dd.sd.channels[i][0] for i in places})) if places else ""


def among(channels: list[Channel], chosen: Collection[Channel]) -> BoolArray:
    if not chosen:
        return np.zeros(len(channels), dtype=bool)
    return np.array([each in chosen for each in channels])


@kernel
def _of_tested(
    w: FloatArray, sensitivities: FloatArray, untested: BoolArray, scale: float, detectable: float
) -> tuple[FloatArray, FloatArray]:
    """Each phase's scaled w and minimal detectable slip, or NaN."""
    scaled, sizes = np.zeros(len(untested)), np.zeros(len(untested))
    for i in range(len(untested)):
        scaled[i] = np.nan if untested[i] else w[i] * scale
        sizes[i] = np.nan if untested[i] else detectable / sensitivities[i]
    return scaled, sizes
