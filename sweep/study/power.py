"""Power functions for one sky or one set of matrices, outside any study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE, Estimator
from sweep.arrays import FloatArray
from sweep.engine.layout import Array, fixed
from sweep.errors import InputError
from sweep.inputs.checks import check_choice, check_range
from sweep.inputs.doubts import no_effect, warn
from sweep.inputs.matrices import checked_array
from sweep.inputs.notes import collecting, note
from sweep.model.design import LinearModel, observe
from sweep.model.faults import Fault, check_fault, check_joinable, timing
from sweep.model.labelled import in_use, sky_for
from sweep.model.matrices import checked_fault_design, checked_model
from sweep.model.observations import Model
from sweep.model.placements import Placement, placements
from sweep.streams import stream
from sweep.study.analyses import by_fault, detection, significance
from sweep.study.cells import Cell
from sweep.study.sizes import check_grid, parse_sizes, possible_wavelengths_m
from sweep.validation.detectors import (
    DEFAULT_PRECISION,
    RESOLVED,
    USUAL_DETECTORS,
    WITHOUT_PAR,
    WITHOUT_RESOLVED,
    Detectors,
    Method,
    check_settings,
    chosen_detectors,
)
from sweep.validation.significance.calibrated import SignificanceTests, check_significance
from sweep.validation.significance.estimation import bias_model
from sweep.validation.whitened import whiten

Kind = Literal["detection", "significance"]


def power_functions(
    sky: pd.DataFrame,
    model: Model,
    fault: Fault | Sequence[Fault],
    sizes: Any,
    *,
    analysis: Kind = "detection",
    alpha: ArrayLike = 0.01,
    precision: float = DEFAULT_PRECISION,
    method: Method = "fast",
    estimator: Estimator = "least_squares",
    partial_success_rate: float = PARTIAL_SUCCESS_RATE,
    seed: int = 0,
    detectors: str | Sequence[str] = USUAL_DETECTORS,
) -> xr.Dataset:
    """The power of the detectors, or of the significance tests, against the size of a fault.

    For detection, returns `af`, `ak`, `ar` and `ar_se` along `size_m`. For significance, `af`,
    `ak`, `arn`, `ars`, `parn` and `combined`, the last four with their `_se`. Both have the
    `success_rate`, `adop` and `critical_value`. Several α add the dimension `alpha`, and a fault on
    "each" satellite adds `satellite`. With a study's seed and settings, the numbers are that
    study's for the same sky. `attrs["notes"]` say what was assumed, and if a fault is absorbed.

    Parameters
    ----------
    sky
        From `sky_at` or `read_sky`.
    fault
        One fault, or a list to join into one of several dimensions (`size_1_m`, `size_2_m`, ...).
    sizes
        Numbers in metres, or text such as "0:6:31" or "3 cm". For joined faults, a list of these.
    alpha
        The level of significance, or several.
    precision
        The target for the root-mean-square standard error of `ar` where it is 0.1 to 0.9. For
        significance it sets the number of samples.
    method
        For detection, "paper" follows the steps of Yin et al. (2025), and is far slower.
    estimator
        For significance: the integer estimator.
    partial_success_rate
        What partial fixing keeps to, in the detector "par" and in the significance tests.
    detectors
        For detection: any of "af", "ak", "ar" and "par", the partial detector. That adds `par`,
        `par_se`, its `par_critical_value` and how many ambiguities are `partly_fixed`.
    """
    request = _Request(
        analysis,
        alpha,
        precision,
        method,
        estimator,
        partial_success_rate,
        chosen_detectors(detectors),
    )
    parts = [fault] if isinstance(fault, Fault) else list(fault)
    written = _for_each_dimension(sizes, len(parts), listed=not isinstance(fault, Fault))
    check_joinable(parts)
    for part in parts:
        check_fault(part, model)
    axes = _axes(written, [possible_wavelengths_m(part, [model]) for part in parts])

    with collecting() as notes:
        cell = Cell(sky_for(sky, model), model, seed)
        observed = observe(in_use(cell._visible, model), model)
        linear = observed.testable()
        placed = placements(parts, observed)
        for text in (text for each in placed for text in each.notes):
            note(text)
    if model.epochs > 1:
        notes += [f"The {part.description} is {timing(part, model.epochs)}." for part in parts]
    faults = [(each, by_fault.stream_label(each)) for each in placed]
    result = request.answer(linear, faults, axes, cell.seed).assign_attrs(notes=notes)
    result = result.assign_coords(satellite=[each.satellites for each in placed])
    return result if parts[0].on_each_satellite else result.squeeze("satellite")


def matrix_power_functions(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    Qyy: ArrayLike,
    sizes: Any,
    *,
    analysis: Kind = "detection",
    alpha: ArrayLike = 0.01,
    precision: float = DEFAULT_PRECISION,
    method: Method = "fast",
    estimator: Estimator = "least_squares",
    partial_success_rate: float = PARTIAL_SUCCESS_RATE,
    seed: int = 0,
    detectors: str | Sequence[str] = USUAL_DETECTORS,
) -> xr.Dataset:
    """As `power_functions`, for any model E(y) = Aa + Bb + Cc with integer a and D(y) = Qyy.

    Parameters
    ----------
    C
        A vector, or a matrix with a column for each dimension of the fault.
    sizes
        Values of c. If C has several columns, a list with the values for each.
    """
    request = _Request(
        analysis,
        alpha,
        precision,
        method,
        estimator,
        partial_success_rate,
        chosen_detectors(detectors),
    )
    linear = checked_model(A, B, Qyy)
    units = checked_fault_design(C, len(linear.covariance)).T
    written = _for_each_dimension(sizes, len(units), listed=len(units) > 1)
    axes = _axes(written, [[]] * len(written))
    placement = Placement((), units, [[] for _ in units])
    return request.answer(linear, [(placement, "C")], axes, seed).squeeze("satellite")


@dataclass(frozen=True)
class _Request:
    analysis: Kind
    alpha: ArrayLike
    precision: float
    method: Method
    estimator: Estimator
    partial_success_rate: float
    detectors: tuple[str, ...]

    def __post_init__(self) -> None:
        check_choice("analysis", self.analysis, Kind)
        check_choice("estimator", self.estimator, Estimator)
        check_range("partial_success_rate", self.partial_success_rate, 0, 1)
        check_settings(self._levels, self.precision, self.method)
        if self.analysis == "significance":
            check_significance(self._levels, self.estimator, self.partial_success_rate)
            self._warn_of("on significance tests", "method", "detectors")
            return
        self._warn_of("on the detectors", "estimator")
        if "par" not in self.detectors:
            self._warn_of(WITHOUT_PAR, "partial_success_rate")
        if not set(RESOLVED).intersection(self.detectors):
            self._warn_of(WITHOUT_RESOLVED, "precision", "method")

    def _warn_of(self, why: str, *idle: str) -> None:
        warn(no_effect(why, power_functions, **{name: getattr(self, name) for name in idle}))

    @property
    def _levels(self) -> list[float]:
        return list(checked_array(self.alpha, "alpha").ravel().tolist())

    def answer(
        self,
        linear: LinearModel,
        faults: Sequence[tuple[Placement, object]],
        sizes: list[FloatArray],
        seed: int,
    ) -> xr.Dataset:
        """For each placed fault and its label, along the dimension `satellite`."""
        dims, each = by_fault.size_dims(len(sizes)), ("satellite",)
        shared: dict[str, Any] = {}
        with threadpool_limits(1):
            if self.analysis == "detection":
                detectors = Detectors(
                    whiten(linear),
                    self._levels,
                    self.precision,
                    self.method,
                    seed,
                    self.detectors,
                    self.partial_success_rate,
                )
                results = [detectors.powers(one.traces, sizes, label) for one, label in faults]
                arrays = detection.power_arrays(each, dims, self.detectors)
                arrays |= detection.summary_arrays((), self.detectors)
                shared = detection.summary(detectors)
            else:
                results = [self._significance(linear, *fault, sizes, seed) for fault in faults]
                arrays = significance.result_arrays(each, dims)
        values = shared | {name: [one[name] for one in results] for name in results[0]}
        labels = {
            dim: fixed(dim, axis, "size of the fault", "m")
            for dim, axis in zip(dims, sizes, strict=True)
        }
        result = _dataset(arrays | labels, values).assign_coords(alpha=self._levels)
        return result if np.ndim(self.alpha) else result.squeeze("alpha")

    def _significance(
        self,
        linear: LinearModel,
        placement: Placement,
        label: object,
        sizes: list[FloatArray],
        seed: int,
    ) -> dict[str, Any]:
        if significance.is_hidden_by_a_delay(placement):
            return significance.blind_results(self._levels, sizes)
        tests = SignificanceTests(
            bias_model(linear, placement.signatures.T),
            self._levels,
            self.precision,
            self.estimator,
            self.partial_success_rate,
            stream(seed, "significance", label),
        )
        return significance.results(tests, sizes)


def _dataset(arrays: Mapping[str, Array], values: Mapping[str, Any]) -> xr.Dataset:
    return xr.Dataset(
        {
            name: (
                array.dims,
                values.get(name, array.values),
                {"long_name": array.long_name, "units": array.units},
            )
            for name, array in arrays.items()
        }
    )


def _for_each_dimension(sizes: Any, dimensions: int, listed: bool) -> list[Any]:
    if not listed:
        return [sizes]
    if isinstance(sizes, str) or not hasattr(sizes, "__len__") or not len(sizes) == dimensions > 0:
        raise InputError(f"the fault has {dimensions} dimensions, so give that many sets of sizes.")
    return list(sizes)


def _axes(written: list[Any], wavelengths_m: list[list[float]]) -> list[FloatArray]:
    sizes = list(map(parse_sizes, written, wavelengths_m))
    check_grid(sizes)
    return [np.array(each) for each in sizes]
