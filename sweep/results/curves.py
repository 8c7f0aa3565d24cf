"""This module reduces each power function to one number: a detectable size, or a gain over AF.

It reads the curves a tile at a time, so a store need not fit in memory.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import xarray as xr

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.checks import check_range
from sweep.inputs.notes import some_of
from sweep.results.formats import stated
from sweep.results.kinds import CELL, Kind
from sweep.results.reading import Results, blocks, size_dims
from sweep.store.layout import Status

DETECTORS = ("af", "ar", "ak")
MIDDLE_POWERS = (0.1, 0.9)
_SURELY_NO_FRACTION = 1.5  # An estimate may pass 1 by its sampling error.
_SEARCHED = (
    "Each size was searched for with no limit. Beyond it the power never falls under the wanted "
    "one, which it first has at the size `first`."
)
_READ_OFF = (
    "Sizes are read off the curves, so they hold only up to the study's largest size, {}. "
    "Beyond it a resolved detector's power may fall again."
)

Summary = tuple[dict[str, str], xr.Dataset]
"""A summary pairs the columns that label a fault in a table with the numbers of its curves."""

Reader = Callable[[str], FloatArray]
"""A reader takes an array's name, and returns one tile with all sizes along the last axis."""


def all_power_differences(results: Results, window: tuple[float, float]) -> Iterator[Summary]:
    tests = results.required_resolved_tests()
    for fault in results.faults:
        for test in tests:
            label = {"fault": fault} if tests == ("ar",) else {"fault": fault, "test": test}
            yield label, power_differences(results, fault, test, window)


def power_differences(
    results: Results, fault: str, test: str, window: tuple[float, float]
) -> xr.Dataset:
    """Return the mean of a test's power less AF's, over the sizes where it is in the window.

    This is eq. 30 of Yin et al. (2025).

    The `difference` is NaN for a curve that never enters the window.
    """
    check_range("the window's lower end", window[0], 0, 1)
    check_range("the window's upper end", window[1], window[0] + 1e-9, 1)

    def reduce(read: Reader) -> dict[str, FloatArray]:
        ar = read(test)
        inside = (ar > window[0]) & (ar < window[1])
        with np.errstate(invalid="ignore"):
            mean = np.where(inside, ar - read("af"), 0).sum(axis=-1) / inside.sum(axis=-1)
        return {"difference": mean, "exists": ~np.isnan(ar[..., 0])}

    return _summarise(results, fault, reduce)


def detectable_sizes(results: Results, fault: str, level: float) -> xr.Dataset:
    """Return each detector's detectable size for each curve of a fault.

    If the study searched for the sizes at this power, they are the stored ones, and each resolved
    test also has its `_first` size. Otherwise they are read off the curves.
    """
    if has_stored_sizes(results, fault, level):
        arrays = {name: f"{name}_mdb_m" for name in results.detectors}
        arrays |= {f"{name}_first": f"{name}_first_m" for name in results.resolved_tests}

        def take(read: Reader) -> dict[str, FloatArray]:
            found = {name: read(array)[..., 0] for name, array in arrays.items()}
            return {**found, "exists": ~np.isnan(found[results.detectors[0]])}

        return _summarise(results, fault, take)
    sizes = results[fault]["size_m"].to_numpy()

    def reduce(read: Reader) -> dict[str, FloatArray]:
        found = {name: _detectable(read(name), sizes, level) for name in results.detectors}
        return {**found, "exists": ~np.isnan(found[results.detectors[0]])}

    return _summarise(results, fault, reduce)


def has_stored_sizes(results: Results, fault: str, level: float) -> bool:
    """Return whether the study searched for this fault's detectable sizes at this power."""
    study = results.study
    searched = study.get("detectable_sizes") and study["power"] == level
    return bool(searched) and "af_mdb_m" in results[fault]


def size_origin(results: Results, fault: str, level: float) -> str:
    """Say in a few words which kind of detectable size a fault has. They can differ a lot."""
    if has_stored_sizes(results, fault, level):
        return "searched for with no limit"
    return f"read off curves up to {_largest_size(results, fault)}"


def _largest_size(results: Results, fault: str) -> str:
    return f"{float(abs(results[fault]['size_m']).max()):g} m"


def size_notes(results: Results, summaries: Mapping[str, xr.Dataset], level: float) -> list[str]:
    """Say what the `detectable_sizes` of these faults rest on."""
    study = results.study
    if all(has_stored_sizes(results, fault, level) for fault in summaries):
        keys = [f"{name}_{key}_m_se" for name in results.resolved_tests for key in ("first", "mdb")]
        count = sum(int(np.isinf(results[fault][key]).sum()) for fault in summaries for key in keys)
        unsettled = f"Sizes that the search did not settle, and that may be smaller: {count:,}."
        return [_SEARCHED] + [unsettled] * (count > 0)
    ends = [f"{_largest_size(results, fault)} for {fault}" for fault in summaries]
    note = _READ_OFF.format(some_of(ends))
    if study.get("detectable_sizes"):
        note += f" `--power {study['power']:g}` gives those that the study stored."
    elif results.is_built_in and results.kind == Kind.POWER and not results.has_actual:
        note += " A run with `--set detectable_sizes=true` has no such limit."
    return [note]


def size_summaries(
    results: Results, sizes: Mapping[str, xr.Dataset], level: float
) -> Iterator[Summary]:
    """Label each fault's `detectable_sizes` for a table, with a column that says their kind."""
    for fault, each in sizes.items():
        yield {"fault": fault, "sizes_are": size_origin(results, fault, level)}, each


def detectable_size(power: xr.DataArray, level: float = 0.8) -> xr.DataArray:
    """The smallest size, in metres, from which a power function stays at or above a level.

    An AR curve can rise past the level and fall back, so this is its last upward crossing,
    interpolated between sizes. "Stays" can only be judged up to the largest size computed. A curve
    that ends below the level gives infinity, and one that lacks a value gives NaN.

    Parameters
    ----------
    power
        It has the dimension `size_m`, as does `power_functions(...).ar`.

    Returns
    -------
    The size for each curve, along the other dimensions.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> fault = sweep.Fault("code_outlier")
    >>> curves = sweep.power_functions(sky, sweep.Model("G:L1", 0.2), fault, "0:10:11")
    >>> print(f"{sweep.detectable_size(curves['af'], 0.8).item():.1f} m")
    5.8 m
    """
    if "size_m" not in power.dims:
        raise InputError("a detectable size needs a fault of one dimension, along size_m.")
    arguments = {"sizes": power["size_m"].to_numpy(), "level": level}
    found = xr.apply_ufunc(
        _detectable, power.compute(), input_core_dims=[["size_m"]], kwargs=arguments
    )
    found.attrs = {"long_name": f"size detected with {stated(level)} power", "units": "m"}
    return xr.DataArray(found, name="detectable_size_m")


def _detectable(power: FloatArray, sizes: FloatArray, level: float) -> FloatArray:
    """Return the size at which each curve (..., size) last rises past the level."""
    if not 0 < level < 1:
        raise InputError(f"the power is {level:g}, but must be a fraction between 0 and 1.")
    order = np.argsort(np.abs(sizes))  # The power does not depend on the sign of the size.
    power, sizes = power[..., order], np.abs(sizes)[order]
    last_below = np.where(power < level, np.arange(len(sizes)), -1).max(axis=-1, keepdims=True)
    ends = np.clip([last_below, last_below + 1], 0, len(sizes) - 1)
    before, after = (np.take_along_axis(power, end, axis=-1) for end in ends)
    share = np.divide(level - before, after - before, out=before * 0.0, where=after > before)
    crossing = sizes[ends[0]] + share * (sizes[ends[1]] - sizes[ends[0]])
    found = np.where(last_below == len(sizes) - 1, np.inf, crossing)[..., 0]
    return np.where(np.isnan(power).any(axis=-1), np.nan, found)


def _summarise(
    results: Results, fault: str, reduce: Callable[[Reader], Mapping[str, FloatArray]]
) -> xr.Dataset:
    """Reduce a fault's curves, and add the cells' own values. `exists` marks the real curves."""
    group = results.curves(fault)
    curves = group[results.detectors[0]]
    template = curves.isel(dict.fromkeys(size_dims(curves), 0), drop=True)
    values: dict[str, FloatArray] = {}
    for block in blocks(curves, CELL):

        def read(name: str, block: tuple[slice, ...] = block) -> FloatArray:
            part = group[name].variable[block].to_numpy()
            if name in results.detectors and (part > _SURELY_NO_FRACTION).any():
                raise InputError(f"{fault}/{name} is over 1, but a power must be a fraction.")
            return part.reshape(*part.shape[: template.ndim], -1).astype(float)

        for name, part in reduce(read).items():
            if name not in values:
                values[name] = np.zeros(template.shape, dtype=part.dtype)
            values[name][block] = part
    summary = xr.Dataset({k: (template.dims, v) for k, v in values.items()}, template.coords)
    summary = summary.assign(results.cells.sel(model=template["model"]))
    if results.kind == Kind.SIGNIFICANCE_POWER:  # The rate that matters is the alternative's.
        summary["success_rate"] = results[fault]["success_rate"].compute()
    return summary.assign(exists=summary["exists"] & (summary["status"] == Status.DONE))
