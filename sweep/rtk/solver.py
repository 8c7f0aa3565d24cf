"""For each epoch in turn, the solver predicts, tests, adapts, weighs, updates and fixes."""

import math
from typing import Any, NamedTuple

import numpy as np

from sweep.ambiguity.search import nearest_integers, squared_distances
from sweep.arrays import BoolArray, FloatArray
from sweep.errors import NotApplicableError, SearchTooLargeError
from sweep.model.design import LinearModel
from sweep.model.observations import Model
from sweep.model.terms import ambiguities
from sweep.numerics.streams import stream
from sweep.rinex.observations import Channel
from sweep.rtk import tuning
from sweep.rtk.code_position import code_outliers, code_position, linearise, without_outliers
from sweep.rtk.differences import SingleDifferences
from sweep.rtk.double_differences import DoubleDifferences
from sweep.rtk.fix_validation import FloatSolution
from sweep.rtk.fixing import AmbiguityFixer
from sweep.rtk.kalman import Filter, Weighting
from sweep.rtk.multipath import CodeMultipath
from sweep.rtk.screening import Screening, satellite_names
from sweep.rtk.settings import RtkSettings, uses_addition
from sweep.validation import closed_form
from sweep.validation.fast.critical import null_distribution
from sweep.validation.whitened import whiten

SolutionRow = dict[str, Any]
"""A row has values by the names of `solution.COLUMNS`, and omits those that its epoch lacks.

It has `axes`, `covariance_m2` and `slip_sizes` in place of the columns that follow from them.
"""


class DetectableSlips(NamedTuple):
    """These are the minimal detectable slips of one epoch."""

    channels: list[Channel]
    mdb_m: FloatArray
    """The size is NaN where a slip cannot be tested for."""
    gains: FloatArray
    """The matrix (3, channel) tells how one metre moves the Earth-fixed position."""


class Solver:
    def __init__(
        self, base_m: FloatArray, settings: RtkSettings, model: Model | None = None
    ) -> None:
        self._base_m = base_m
        self._settings = settings
        self._model = model
        self._filter: Filter | None = None
        self._screening = Screening(settings)
        self._weighting = Weighting(settings)
        self._code = CodeMultipath()
        self._fixer = AmbiguityFixer(settings)
        self._seconds = -math.inf
        self._guess_m = base_m

    def step(self, sd: SingleDifferences) -> SolutionRow:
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
        dd = linearise(sd, self._guess_m, self._base_m, self._settings, self._model)
        return dd and without_outliers(dd, self._guess_m, self._settings)

    def _by_code(self, dd: DoubleDifferences) -> SolutionRow:
        row: SolutionRow = {"status": "float", "reason": "code only"}
        left_out = np.zeros(len(dd.sd.channels), dtype=bool)
        if self._settings.dia:
            outcome = code_outliers(dd, self._settings)
            left_out = outcome.suspected if outcome.reliable else outcome.biases != 0
            row |= {
                "outliers": satellite_names(dd, outcome.biases != 0),
                "reliable": outcome.reliable,
                "overall_statistic": outcome.statistic,
                "overall_critical_value": outcome.critical_value,
            }
        return row | self._position(dd, *code_position(dd, left_out))

    def _by_phase(self, dd: DoubleDifferences) -> SolutionRow:
        settings = self._settings
        step_s = dd.sd.seconds - self._seconds
        self._seconds = dd.sd.seconds
        estimate = self._predicted(dd, step_s)
        screened = self._screening.screen(estimate, dd, step_s)
        gain, noise = self._weighting.update(estimate, dd, self._added(dd, screened.left_out))
        floats = FloatSolution(estimate, dd, noise, self._remembers_multipath)
        fix = self._fixer.fix(floats, screened, self._code.variance_factor)
        row = screened.columns | self._position(dd, fix.position_m, fix.covariance)
        row |= {name: getattr(fix, name) for name in ("ratio", "threshold", "success_rate", "adop")}
        row |= {
            "status": "float" if fix.reason else "fixed",
            "reason": fix.reason,
            "fixed_ambiguities": fix.ambiguities,
            "suspects": satellite_names(dd, self._fixer.validator.suspects(dd)),
        }
        if screened.mdb_m is not None:
            gains = gain[:3, : len(dd.differencing)] @ dd.differencing
            row["slip_sizes"] = DetectableSlips(dd.sd.channels, screened.mdb_m, gains)
        return row | (detector_columns(dd, settings.alpha) if settings.detectors else {})

    def _position(
        self, dd: DoubleDifferences, position_m: FloatArray, covariance: FloatArray
    ) -> SolutionRow:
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
        if step_s > tuning.LONGEST_GAP_S and uses_addition(settings, "gap_restart"):
            self._filter.forget_channels()
        return self._filter

    @property
    def _remembers_multipath(self) -> bool:
        return self._settings.multipath and self._settings.mode != "single_epoch"

    def _added(self, dd: DoubleDifferences, left_out: BoolArray) -> FloatArray:
        """Return what exclusions and multipath add to the variance of each single difference."""
        added = np.where(left_out, tuning.EXCLUDED_VARIANCE_M2, 0.0)
        if self._settings.multipath:
            codes = slice(len(added) // 2, None)
            inflation = self._code.inflation(dd)
            added[codes] += self._remembers_multipath * (inflation - 1) * dd.variances[codes]
        return added


def detector_columns(dd: DoubleDifferences, alpha: float) -> dict[str, float | bool]:
    """Apply the AF and AR detectors of Yin et al. (2025) to this epoch alone.

    The result is empty if the epoch has no redundancy.
    """
    A = ambiguities(dd.rows, dd.operator).design
    if A.shape[1] <= 3:
        return {}
    try:
        model = whiten(LinearModel(A, dd.geometry, dd.epoch_covariance))
    except NotApplicableError:
        return {}
    y = dd.values
    y = y - A @ np.rint(model.float_ambiguities(y))
    floats, af = model.float_ambiguities(y), float(np.square(model.float_residual(y)).sum())
    af_critical = float(closed_form.critical_value(model.redundancy, np.array(alpha)))
    ar_critical = null_distribution(
        model, alpha, tuning.DETECTOR_PRECISION, stream(0, "epoch")
    ).critical_value.value
    try:
        ar = af + float(
            nearest_integers(model.decorrelation, floats, 1, tuning.MAX_SEARCH_STEPS).squared_norms[
                0
            ]
        )
        rejects = ar > ar_critical
    except SearchTooLargeError:  # The decision needs only the integers within the critical value.
        room, target = ar_critical - af, model.decorrelation.whiten(floats)[None]
        ar, rejects = np.nan, bool(squared_distances(model.basis, target, room)[0] >= room)
    return {
        "af_statistic": af,
        "af_critical_value": af_critical,
        "af_rejects": af > af_critical,
        "ar_statistic": ar,
        "ar_critical_value": ar_critical,
        "ar_rejects": rejects,
    }
