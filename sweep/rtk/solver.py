"""One epoch after another: predict, test, adapt, weigh, update and fix."""

import itertools
import math
from typing import Any

import numpy as np

from sweep.arrays import BoolArray, FloatArray
from sweep.rtk.detection import detector_columns
from sweep.rtk.differences import SingleDifferences
from sweep.rtk.double_differences import DoubleDifferences, linearise
from sweep.rtk.fixing import Fix, Fixer
from sweep.rtk.kalman import MOTION, Filter
from sweep.rtk.multipath import CodeMultipath, VarianceFactor
from sweep.rtk.rinex import Channel
from sweep.rtk.settings import RtkSettings
from sweep.rtk.weighting import AdaptiveNoise, robust_weights
from sweep.validation.dia import Innovations, Outcome, dia
from sweep.validation.reliability import noncentrality, position_effects

Row = dict[str, Any]
"""Values by the names of `solution.COLUMNS`. Those that an epoch does not have are left out."""

# After so long without data, too much may have slipped at once for the tests to sort it out.
_LONGEST_GAP_S = 120.0
_IGNORED_M2 = 1e6
_KNOWN_M2 = 0.01
_SMALLEST_SLIP_CYCLES = 0.35


class Solver:
    def __init__(self, base_m: FloatArray, settings: RtkSettings) -> None:
        self._base_m, self._settings, self._fixer = base_m, settings, Fixer(settings)
        self._filter: Filter | None = None
        self._adaptive = AdaptiveNoise(settings.window)
        self._left_out: set[Channel] = set()
        self._code = CodeMultipath()
        self._variance_factor = VarianceFactor()
        self._seconds, self._guess_m = -math.inf, base_m
        self._unseen_flags: set[Channel] = set()

    def step(self, sd: SingleDifferences) -> Row:
        settings = self._settings
        self._unseen_flags.update(itertools.compress(sd.channels, sd.lost_lock))
        dd = linearise(sd, self._guess_m, self._base_m, settings)
        if dd is None:
            return {"status": "none", "satellites": len({name for name, _ in sd.channels})}
        estimate, row = self._predicted(dd), Row()
        left_out = self._validate(estimate, dd, row)
        self._update(estimate, dd, left_out, row)

        fix = self._fix(estimate, dd, left_out)
        self._guess_m = fix.position_m
        sigmas = np.sqrt(np.abs(np.diag(dd.seen.axes @ fix.covariance @ dd.seen.axes.T)))
        row |= dict(zip(("x_m", "y_m", "z_m"), fix.position_m.tolist(), strict=True))
        row |= dict(
            zip(("sigma_east_m", "sigma_north_m", "sigma_up_m"), sigmas.tolist(), strict=True)
        )
        row |= {name: getattr(fix, name) for name in ("ratio", "threshold", "success_rate", "adop")}
        row |= {
            "status": "fixed" if fix.accepted else "float",
            "satellites": len({name for name, _ in dd.sd.channels}),
            "fixed_ambiguities": fix.ambiguities,
            "age_s": sd.age_s,
            "covariance_m2": fix.covariance,
        }
        return row | (detector_columns(dd, settings.alpha) if settings.detectors else {})

    def _fix(self, estimate: Filter, dd: DoubleDifferences, left_out: BoolArray) -> Fix:
        """If the filter's memory of past errors stands in the way, this epoch alone may do."""
        settings, level = self._settings, self._code.level
        fix = self._fixer.fix(estimate, dd, level, self._remembers_multipath)
        if fix.accepted or not (settings.multipath and settings.mode == "kinematic"):
            return fix
        alone, columns = Filter(dd.point_m, moving=False), dd.fault_columns
        alone.follow(dd, np.zeros(len(dd.sd.channels), dtype=bool))
        design = alone.design(dd)
        noise = dd.covariance + columns * (left_out * _IGNORED_M2) @ columns.T
        alone.update(alone.innovations(dd, design), design, noise)
        instant = self._fixer.fix(alone, dd, level, lasting_errors=False)
        return instant if instant.accepted else fix

    @property
    def _remembers_multipath(self) -> bool:
        return self._settings.multipath and self._settings.mode != "single_epoch"

    def _predicted(self, dd: DoubleDifferences) -> Filter:
        settings, seconds = self._settings, dd.sd.seconds
        step_s, self._seconds = seconds - self._seconds, seconds
        moving = settings.mode == "kinematic"
        if self._filter is None or settings.mode == "single_epoch":
            self._filter = Filter(dd.point_m, moving)
        else:
            self._filter.predict(step_s, settings.acceleration_density * moving)
            self._filter.forget_motion_if_lost(dd.point_m)
        if step_s > _LONGEST_GAP_S:
            self._filter.channels = []
        return self._filter

    def _validate(self, estimate: Filter, dd: DoubleDifferences, row: Row) -> BoolArray:
        """Repair or restart the ambiguities that may have slipped. Returns what to leave out."""
        channels, wavelengths = dd.sd.channels, dd.sd.wavelengths_m
        lost, self._unseen_flags = self._unseen_flags.intersection(estimate.channels), set()
        flagged, count = np.array([each in lost for each in channels]), len(channels)
        new, slipped = estimate.follow(dd, np.zeros(count, dtype=bool)), flagged
        row["flagged"] = row["slips"] = _names(dd, flagged)
        if flagged.any():
            # A flag is obeyed, but is called a slip only if the phase jumps.
            if self._settings.dia:
                slipped = flagged & self._dia(estimate, dd, new)[0].suspected[:count]
            new = new | estimate.follow(dd, flagged)
        if not self._settings.dia:
            return np.zeros(2 * count, dtype=bool)

        outcome, sensitivities = self._dia(estimate, dd, new)
        if self._settings.multipath:
            self._variance_factor.add(outcome.statistic)
        repairs = outcome.whole_steps[:count]
        cycles = np.abs(outcome.biases[:count]) / wavelengths
        small = (cycles > 0) & (cycles < _SMALLEST_SLIP_CYCLES)
        # A small jump is left out once, as an outlier. If it stays, the ambiguity has moved.
        passing = small & np.array([each not in self._left_out for each in channels])
        self._left_out = set(itertools.compress(channels, passing))
        restarted = outcome.suspected[:count] & ~passing & (repairs == 0)
        estimate.state[MOTION:] += repairs * wavelengths
        if restarted.any():
            estimate.follow(dd, restarted)
        with np.errstate(divide="ignore"):
            mdb = (
                math.sqrt(noncentrality(self._settings.alpha, self._settings.power))
                / sensitivities[:count]
            )
        row |= {
            "slips": _names(dd, slipped | (cycles >= _SMALLEST_SLIP_CYCLES)),
            "outliers": _names(dd, small | (outcome.biases[count:] != 0)),
            "reliable": outcome.reliable,
            "overall_statistic": outcome.statistic,
            "overall_critical_value": outcome.critical_value,
            # A slip in an ambiguity that starts now is neither detectable nor harmful.
            "mdb_by_channel": np.where(new | outcome.suspected[:count], np.nan, mdb),
        }
        return np.concatenate([passing, outcome.suspected[count:]])

    def _dia(
        self, estimate: Filter, dd: DoubleDifferences, new: BoolArray
    ) -> tuple[Outcome, FloatArray]:
        """Also returns the w-tests' sensitivities after adaptation."""
        design = estimate.design(dd)
        covariance = self._variance_factor.factor * (
            design @ estimate.covariance @ design.T + dd.covariance
        )
        innovations = Innovations(estimate.innovations(dd, design), covariance, dd.fault_columns)
        # An unknown ambiguity or position takes one observation away from the test.
        started = sum(min(int(new[group].sum()), len(group) - 1) for group in dd.groups)
        redundancy = len(design) - started - 3 * bool(estimate.covariance[0, 0] > _KNOWN_M2)
        units = np.concatenate([dd.sd.wavelengths_m, np.zeros(len(new))])
        outcome = dia(innovations, redundancy, units, self._settings.alpha, self._settings.power)
        return outcome, innovations.sensitivities

    def _update(
        self, estimate: Filter, dd: DoubleDifferences, left_out: BoolArray, row: Row
    ) -> None:
        weighting, design, columns = (
            self._settings.weighting,
            estimate.design(dd),
            dd.fault_columns,
        )
        innovations, predicted = (
            estimate.innovations(dd, design),
            design @ estimate.covariance @ design.T,
        )
        noise = (
            dd.covariance if weighting == "elevation" else self._adaptive.covariance(dd, predicted)
        )
        added = left_out * _IGNORED_M2
        if self._settings.multipath:
            codes, inflation = slice(len(added) // 2, None), self._code.inflation(dd)
            added[codes] += self._remembers_multipath * (inflation - 1) * dd.variances[codes]
        if weighting == "robust":
            covariance = predicted + noise + columns * added @ columns.T
            weights = robust_weights(
                Innovations(innovations, covariance, np.hstack([columns, design[:, :3]]))
            )
            added += dd.variances * (1 / weights[:-3] - 1)
            estimate.doubt_position(weights[-3:])
        inflated = noise + columns * added @ columns.T
        before = estimate.state
        gain = estimate.update(innovations, design, inflated)
        if weighting != "elevation":  # Only the share of a residual that is ordinary noise.
            residuals = innovations - design @ (estimate.state - before)
            self._adaptive.remember(dd, noise @ np.linalg.solve(inflated, residuals))
        if (mdb := row.pop("mdb_by_channel", None)) is not None and not np.isnan(mdb).all():
            row |= _reliability(dd, mdb, dd.seen.axes @ gain[:3] @ columns[:, : len(mdb)])


def _reliability(dd: DoubleDifferences, mdb_m: FloatArray, local_gains: FloatArray) -> Row:
    horizontal, vertical = position_effects(local_gains[None], mdb_m)
    by_satellite: dict[str, float] = {}
    for (satellite, _), mdb in zip(dd.sd.channels, mdb_m.tolist(), strict=True):
        if not math.isnan(mdb):
            by_satellite[satellite] = max(by_satellite.get(satellite, 0), mdb)
    return {
        "mdb_m": by_satellite,
        "largest_mdb_m": max(by_satellite.values()),
        "horizontal_effect_m": np.nanmax(horizontal),
        "vertical_effect_m": np.nanmax(vertical),
    }


def _names(dd: DoubleDifferences, chosen: BoolArray) -> str:
    return " ".join(sorted({name for name, _ in itertools.compress(dd.sd.channels, chosen)}))
