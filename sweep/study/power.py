"""Power functions for one sky or one set of matrices, outside any study."""

import logging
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
from sweep.inputs.checks import check_choice
from sweep.inputs.doubts import no_effect, warn
from sweep.inputs.matrices import checked_array
from sweep.model.design import LinearModel, linear_model
from sweep.model.faults import Fault, check_fault, check_joinable
from sweep.model.matrices import checked_fault_design, checked_model
from sweep.model.observations import Model
from sweep.model.signals import parse_signals
from sweep.sky.satellites import SYSTEM_NAMES
from sweep.sky.view import Sky
from sweep.streams import stream
from sweep.study.analyses import by_fault, detection, significance
from sweep.study.cells import Cell
from sweep.study.sizes import check_grid, parse_sizes, possible_wavelengths_m
from sweep.validation.detectors import DEFAULT_PRECISION, Detectors, Method, check_settings
from sweep.validation.significance.calibrated import SignificanceTests, check_significance
from sweep.validation.significance.estimation import bias_model
from sweep.validation.whitened import whiten

log = logging.getLogger(__name__)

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
) -> xr.Dataset:
    """The power of the detectors, or of the significance tests, against the size of a fault.

    For detection, returns `af`, `ak`, `ar` and `ar_se` along `size_m`. For significance, `af`,
    `ak`, `arn`, `ars`, `parn` and `combined`, the last four with their `_se`. Both have the
    `success_rate`, `adop` and `critical_value`. Several α add the dimension `alpha`, and a fault on
    "each" satellite adds `satellite`. With a study's seed and settings, the numbers are that
    study's for the same sky.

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
    estimator, partial_success_rate
        For significance: the integer estimator, and the success rate that partial fixing keeps.
    """
    request = _Request(analysis, alpha, precision, method, estimator, partial_success_rate)
    parts = [fault] if isinstance(fault, Fault) else list(fault)
    written = _for_each_dimension(sizes, len(parts), listed=not isinstance(fault, Fault))
    check_joinable(parts)
    for part in parts:
        check_fault(part, model)
    axes = _axes(written, [possible_wavelengths_m(part, [model]) for part in parts])

    cell = Cell(Sky.from_frame(sky), model, seed)
    linear, placed = linear_model(cell.used, model), by_fault.placements(cell, parts)
    for system in parse_signals(model.signals).keys() - {p.sky.satellites[0][0] for p in cell.used}:
        log.warning("The sky has too few %s satellites, so none is used.", SYSTEM_NAMES[system])
    faults = [(by_fault.signatures(cell, each), by_fault.stream_label(each)) for each in placed]
    result = request.answer(linear, faults, axes, cell.seed)
    result = result.assign_coords(satellite=[by_fault.faulted_satellites(each) for each in placed])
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
) -> xr.Dataset:
    """As `power_functions`, for any model E(y) = Aa + Bb + Cc with integer a and D(y) = Qyy.

    Parameters
    ----------
    C
        A vector, or a matrix with a column for each dimension of the fault.
    sizes
        Values of c. If C has several columns, a list with the values for each.
    """
    request = _Request(analysis, alpha, precision, method, estimator, partial_success_rate)
    linear = checked_model(A, B, Qyy)
    units = checked_fault_design(C, len(linear.covariance)).T
    written = _for_each_dimension(sizes, len(units), listed=len(units) > 1)
    axes = _axes(written, [[]] * len(written))
    return request.answer(linear, [(units, "C")], axes, seed).squeeze("satellite")


@dataclass(frozen=True)
class _Request:
    analysis: Kind
    alpha: ArrayLike
    precision: float
    method: Method
    estimator: Estimator
    partial_success_rate: float

    def __post_init__(self) -> None:
        check_choice("analysis", self.analysis, Kind)
        check_settings(self._levels, self.precision, self.method)
        if self.analysis == "significance":
            check_significance(self._levels, self.estimator, self.partial_success_rate)
            warn(no_effect("on significance tests", power_functions, method=self.method))
        else:
            check_choice("estimator", self.estimator, Estimator)
            idle = {"estimator": self.estimator, "partial_success_rate": self.partial_success_rate}
            warn(no_effect("on the detectors", power_functions, **idle))

    @property
    def _levels(self) -> list[float]:
        return list(checked_array(self.alpha, "alpha").ravel().tolist())

    def answer(
        self,
        linear: LinearModel,
        faults: Sequence[tuple[FloatArray, object]],
        sizes: list[FloatArray],
        seed: int,
    ) -> xr.Dataset:
        """For each fault's signatures and label, along the dimension `satellite`."""
        dims, each = by_fault.size_dims(len(sizes)), ("satellite",)
        shared: dict[str, Any] = {}
        with threadpool_limits(1):
            if self.analysis == "detection":
                detectors = Detectors(
                    whiten(linear), self._levels, self.precision, self.method, seed
                )
                results = [vars(detectors.powers(units, sizes, label)) for units, label in faults]
                arrays = detection.power_arrays(each, dims) | detection.summary_arrays(())
                shared = detection.summary(detectors)
            else:
                settings = (self._levels, self.precision, self.estimator, self.partial_success_rate)
                tests = (
                    SignificanceTests(
                        bias_model(linear, units.T), *settings, stream(seed, "significance", label)
                    )
                    for units, label in faults
                )
                results = [significance.results(one, sizes) for one in tests]
                arrays = significance.result_arrays(each, dims)
        values = shared | {name: [one[name] for one in results] for name in results[0]}
        labels = {
            dim: fixed(dim, axis, "size of the fault", "m")
            for dim, axis in zip(dims, sizes, strict=True)
        }
        result = _dataset(arrays | labels, values).assign_coords(alpha=self._levels)
        return result if np.ndim(self.alpha) else result.squeeze("alpha")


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
