"""Power functions for one sky or one set of matrices, outside any study."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.model.faults import Fault, check_fault
from sweep.model.matrices import checked_fault_design, checked_model
from sweep.model.observations import Model
from sweep.model.signals import parse_signals
from sweep.sky.satellites import SYSTEM_NAMES
from sweep.sky.view import Sky
from sweep.study import detection
from sweep.study.cells import Cell
from sweep.study.sizes import check_grid, parse_sizes, possible_wavelengths_m
from sweep.validation.detectors import DEFAULT_PRECISION, Detectors, Method, Powers, check_settings
from sweep.validation.whitened import whiten

log = logging.getLogger(__name__)


def power_functions(
    sky: pd.DataFrame,
    model: Model,
    fault: Fault | Sequence[Fault],
    sizes: Any,
    *,
    alpha: ArrayLike = 0.01,
    precision: float = DEFAULT_PRECISION,
    method: Method = "fast",
    seed: int = 0,
) -> xr.Dataset:
    """The power of the AF, AK and AR detectors against the size of a fault.

    Returns `af`, `ak`, `ar` and `ar_se` along `size_m`, with the `success_rate`, `adop` and AR
    `critical_value`. Several α add the dimension `alpha`, and a fault on "each" satellite adds
    `satellite`. With a study's seed and settings, the numbers are that study's for the same sky.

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
        The target for the root-mean-square standard error of `ar` where it is 0.1 to 0.9.
    method
        "paper" follows the steps of Yin et al. (2025), eqs. 23 to 28, and is far slower.
    """
    levels = _levels(alpha, precision, method)
    parts = [fault] if isinstance(fault, Fault) else list(fault)
    written = _for_each_dimension(sizes, len(parts), listed=not isinstance(fault, Fault))
    for part in parts:
        check_fault(part, model)
        if len(parts) > 1 and part.on_each_satellite:
            raise InputError('a joined fault cannot be on "each" satellite. Name the satellites.')
    wavelengths = [possible_wavelengths_m(part, [model]) for part in parts]
    axes = _axes(written, wavelengths)

    cell = Cell(Sky.from_frame(sky), model, seed)
    with threadpool_limits(1):
        detectors = detection.detectors_of(cell, levels, precision, method)
        placed = detection.placements(cell, parts)
        powers = [detection.fault_powers(cell, detectors, each, axes) for each in placed]
    for system in parse_signals(model.signals).keys() - {p.sky.satellites[0][0] for p in cell.used}:
        log.warning("The sky has too few %s satellites, so none is used.", SYSTEM_NAMES[system])
    result = _dataset(detectors, powers, axes, alpha)
    result = result.assign_coords(satellite=[detection.faulted_satellites(each) for each in placed])
    return result if parts[0].on_each_satellite else result.squeeze("satellite")


def matrix_power_functions(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    Qyy: ArrayLike,
    sizes: Any,
    *,
    alpha: ArrayLike = 0.01,
    precision: float = DEFAULT_PRECISION,
    method: Method = "fast",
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
    levels = _levels(alpha, precision, method)
    model = checked_model(A, B, Qyy)
    signatures = checked_fault_design(C, len(model.covariance)).T
    written = _for_each_dimension(sizes, len(signatures), listed=len(signatures) > 1)
    axes = _axes(written, [[]] * len(written))
    with threadpool_limits(1):
        detectors = Detectors(whiten(model), levels, precision, method, seed)
        powers = detectors.powers(signatures, axes, "C")
    return _dataset(detectors, [powers], axes, alpha).squeeze("satellite")


def _levels(alpha: ArrayLike, precision: float, method: str) -> list[float]:
    levels: list[float] = np.ravel(alpha).tolist()
    check_settings(levels, precision, method)
    return levels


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


def _dataset(
    detectors: Detectors, powers: list[Powers], sizes: list[FloatArray], alpha: ArrayLike
) -> xr.Dataset:
    dims = detection.size_dims(len(sizes))
    variables: dict[str, Any] = {
        name: (
            ("satellite", "alpha", *dims),
            [getattr(each, name) for each in powers],
            {"long_name": long_name, "units": "1"},
        )
        for name, long_name in detection.POWERS.items()
    }
    for name, value in detection.summary(detectors).items():
        attrs = dict(zip(("long_name", "units"), detection.SUMMARY[name], strict=True))
        variables[name] = (("alpha",) * np.ndim(value), value, attrs)
    coords = {
        dim: (dim, values, {"long_name": "size of the fault", "units": "m"})
        for dim, values in zip(dims, sizes, strict=True)
    }
    result = xr.Dataset(variables, {"alpha": np.ravel(alpha), **coords})
    return result if np.ndim(alpha) else result.squeeze("alpha")
