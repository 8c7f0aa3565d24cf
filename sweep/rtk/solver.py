"""One epoch after another: predict, test, adapt, weigh, update and fix."""

import math
from typing import Any

import numpy as np

from sweep.arrays import BoolArray, FloatArray
from sweep.rtk.code_position import code_outliers, code_position, without_outliers
from sweep.rtk.detection import detector_columns
from sweep.rtk.differences import SingleDifferences
from sweep.rtk.double_differences import IGNORED_M2, DoubleDifferences, linearise
from sweep.rtk.fixing import Fixer
from sweep.rtk.floats import Floats
from sweep.rtk.kalman import Filter
from sweep.rtk.multipath import CodeMultipath
from sweep.rtk.precision import Slips
from sweep.rtk.screening import Screening, names
from sweep.rtk.settings import RtkSettings, adds
from sweep.rtk.weighting import Weighting

Row = dict[str, Any]
"""Values by the names of `solution.COLUMNS`. Those that an epoch does not have are left out.

In place of the columns that `precision` works out, it has `axes`, `covariance_m2` and `slip_sizes`.
"""

# After so long without data, too much may have slipped at once for the tests to sort it out.
_LONGEST_GAP_S = 120.0


class Solver:
    def __init__(self, base_m: FloatArray, settings: RtkSettings) -> None:
        self._base_m = base_m
        self._settings = settings
        self._filter: Filter | None = None
        self._screening = Screening(settings)
        self._weighting = Weighting(settings)
        self._code = CodeMultipath()
        self._fixer = Fixer(settings)
        self._seconds = -math.inf
        self._guess_m = base_m

    def step(self, sd: SingleDifferences) -> Row:
        self._screening.note_flags(sd)
        phases = sd.with_phase()
        if dd := self._linearised(phases):
            try:
                return self._by_phase(dd)
            except np.linalg.LinAlgError:  # Unbounded adaptive noise can outgrow the arithmetic.
                self._filter = None
                return self._by_code(dd) | {"reason": "filter diverged"}
        if phases is not sd and (dd := self._linearised(sd)):
            return self._by_code(dd)
        return {
            "reason": "no base data" if math.isnan(sd.age_s) else "too few satellites",
            "satellites": len({name for name, _ in sd.channels}),
        }

    def _linearised(self, sd: SingleDifferences) -> DoubleDifferences | None:
        dd = linearise(sd, self._guess_m, self._base_m, self._settings)
        return dd and without_outliers(dd, self._guess_m, self._settings)

    def _by_code(self, dd: DoubleDifferences) -> Row:
        row: Row = {"status": "float", "reason": "code only"}
        left_out = np.zeros(len(dd.sd.channels), dtype=bool)
        if self._settings.dia:
            outcome = code_outliers(dd, self._settings)
            left_out = outcome.suspected if outcome.reliable else outcome.biases != 0
            row |= {
                "outliers": names(dd, outcome.biases != 0),
                "reliable": outcome.reliable,
                "overall_statistic": outcome.statistic,
                "overall_critical_value": outcome.critical_value,
            }
        return row | self._position(dd, *code_position(dd, left_out))

    def _by_phase(self, dd: DoubleDifferences) -> Row:
        settings = self._settings
        step_s = dd.sd.seconds - self._seconds
        self._seconds = dd.sd.seconds
        estimate = self._predicted(dd, step_s)
        findings = self._screening.screen(estimate, dd, step_s)
        gain, noise = self._weighting.update(estimate, dd, self._added(dd, findings.left_out))
        floats = Floats(estimate, dd, noise, self._remembers_multipath)
        fix = self._fixer.fix(floats, findings, self._code.level)
        row = findings.columns | self._position(dd, fix.position_m, fix.covariance)
        row |= {name: getattr(fix, name) for name in ("ratio", "threshold", "success_rate", "adop")}
        row |= {
            "status": "float" if fix.reason else "fixed",
            "reason": fix.reason,
            "fixed_ambiguities": fix.ambiguities,
            "suspects": names(dd, self._fixer.trust.suspects(dd)),
        }
        if findings.mdb_m is not None:
            gains = gain[:3, : len(dd.differencing)] @ dd.differencing
            row["slip_sizes"] = Slips(dd.sd.channels, findings.mdb_m, gains)
        return row | (detector_columns(dd, settings.alpha) if settings.detectors else {})

    def _position(
        self, dd: DoubleDifferences, position_m: FloatArray, covariance: FloatArray
    ) -> Row:
        self._guess_m = position_m
        x_m, y_m, z_m = position_m.tolist()
        return {
            "x_m": x_m,
            "y_m": y_m,
            "z_m": z_m,
            "axes": dd.seen.axes,
            "satellites": len({name for name, _ in dd.sd.channels}),
            "age_s": dd.sd.age_s,
            "covariance_m2": covariance.copy(),
        }

    def _predicted(self, dd: DoubleDifferences, step_s: float) -> Filter:
        settings = self._settings
        moving = settings.mode == "kinematic"
        if self._filter is None or settings.mode == "single_epoch":
            self._filter = Filter(dd.point_m, moving)
        else:
            self._filter.predict(step_s, settings.acceleration_density * moving)
            self._filter.forget_motion_if_lost(dd.point_m)
        if step_s > _LONGEST_GAP_S and adds(settings, "gap_restart"):
            self._filter.forget_channels()
        return self._filter

    @property
    def _remembers_multipath(self) -> bool:
        return self._settings.multipath and self._settings.mode != "single_epoch"

    def _added(self, dd: DoubleDifferences, left_out: BoolArray) -> FloatArray:
        """To the variance of each single difference."""
        added = np.where(left_out, IGNORED_M2, 0.0)
        if self._settings.multipath:
            codes = slice(len(added) // 2, None)
            inflation = self._code.inflation(dd)
            added[codes] += self._remembers_multipath * (inflation - 1) * dd.variances[codes]
        return added
