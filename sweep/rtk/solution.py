"""This module runs the solver over all epochs, and makes a dataset along time of the results.

No epoch waits for the standard deviations or for the effects of undetected slips, so those are
computed for many epochs at once.
"""

import itertools
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.arrays import FloatArray
from sweep.model.observations import Model
from sweep.orbits.frames import local_axes
from sweep.orbits.time import GPS_EPOCH
from sweep.rtk.differences import SingleDifferences
from sweep.rtk.geometry import geodetic
from sweep.rtk.settings import RtkSettings, recorded
from sweep.rtk.solver import DetectableSlips, SolutionRow, Solver
from sweep.validation.reliability import position_effects

# Each has its long name, its units, and its value in an epoch that lacks it.
_Column = tuple[str, str, float | str | bool]
COLUMNS: dict[str, _Column] = {
    **{f"{axis}_m": (f"Earth-fixed {axis}", "m", math.nan) for axis in "xyz"},
    "status": ("fixed, float or none", "1", "none"),
    "slips": ("satellites whose phase slipped", "1", ""),
    "flagged": ("satellites whose loss of lock a receiver flagged", "1", ""),
    "outliers": ("satellites with an outlier in code or phase", "1", ""),
    "reliable": ("whether the tests passed, after adaptation", "1", False),
    "satellites": ("number of satellites", "1", 0),
    "fixed_ambiguities": ("number of ambiguities fixed", "1", 0),
    "ratio": ("F- or W-ratio", "1", math.nan),
    "threshold": ("ratio that a fix needs", "1", math.nan),
    "success_rate": ("bootstrapped success rate", "1", math.nan),
    "adop": ("ambiguity dilution of precision", "cycle", math.nan),
    "overall_statistic": ("overall test statistic, over the redundancy", "1", math.nan),
    "overall_critical_value": ("its critical value by the B-method", "1", math.nan),
    "largest_mdb_m": ("largest minimal detectable slip", "m", math.nan),
    "horizontal_effect_m": ("largest horizontal effect of such a slip", "m", math.nan),
    "vertical_effect_m": ("largest vertical effect of such a slip", "m", math.nan),
    **{
        f"sigma_{axis}_m": (f"standard deviation, {axis}", "m", math.nan)
        for axis in ("east", "north", "up")
    },
    "age_s": ("age of the base's epoch", "s", math.nan),
}
# These come last in a table, after all that an earlier release had.
LATER_COLUMNS: dict[str, _Column] = {
    "reason": ("why the epoch is not fixed", "1", ""),
    "suspects": ("satellites whose phase is in doubt", "1", ""),
}
_DETECTOR_COLUMNS: dict[str, _Column] = {
    f"{name}_{key}": (f"{name.upper()} detector: {key.replace('_', ' ')}", "1", blank)
    for name in ("af", "ar")
    for key, blank in (("statistic", math.nan), ("critical_value", math.nan), ("rejects", False))
}
_EPOCHS_AT_ONCE = 256
_UNKNOWN = np.full((3, 3), np.nan)


def solve(
    epochs: Iterable[SingleDifferences],
    base_m: FloatArray,
    settings: RtkSettings,
    model: Model | None = None,
) -> xr.Dataset:
    """Solve all epochs. Only a row of results is kept of each, which takes a kilobyte or two."""
    solver = Solver(base_m, settings, model)
    wanted = COLUMNS | (_DETECTOR_COLUMNS if settings.detectors else {}) | LATER_COLUMNS
    blocks, mdbs = [], []
    epochs = iter(epochs)
    # Each stage runs for many epochs on end, which the processor's caches reward.
    while some := list(itertools.islice(epochs, _EPOCHS_AT_ONCE)):
        block, by_satellite = _tabulated([solver.step(each) for each in some], wanted)
        blocks.append(block | {"seconds": np.array([each.seconds for each in some])})
        mdbs.append(by_satellite)
    columns = {name: np.concatenate([each[name] for each in blocks]) for name in blocks[0]}

    satellites = sorted(set().union(*mdbs))
    table = np.full((len(columns["seconds"]), len(satellites)), np.nan, dtype=np.float32)
    for start, by_satellite in zip(itertools.count(0, _EPOCHS_AT_ONCE), mdbs):
        for name, values in by_satellite.items():
            table[start : start + len(values), satellites.index(name)] = values

    variables = {
        name: xr.Variable("time", columns[name], {"long_name": long_name, "units": units})
        for name, (long_name, units, _) in wanted.items()
    }
    later = {name: variables.pop(name) for name in LATER_COLUMNS}
    variables["mdb_m"] = xr.Variable(
        ("time", "satellite"), table, {"long_name": "minimal detectable slip", "units": "m"}
    )
    variables["covariance_m2"] = xr.Variable(
        ("time", "row", "column"),
        columns["covariance_m2"],
        {"long_name": "covariance of the Earth-fixed position", "units": "m2"},
    )
    positions = np.column_stack([columns[f"{axis}_m"] for axis in "xyz"])
    times = GPS_EPOCH + np.rint(columns["seconds"] * 1e6).astype("timedelta64[us]")
    return xr.Dataset(
        variables | local_coordinates(positions, base_m) | later,
        {
            "time": ("time", times, {"long_name": "GPS time"}),
            "satellite": np.array(satellites, dtype=object),
        },
        {
            "base_xyz_m": base_m.tolist(),
            "settings": json.dumps(recorded(settings, model)),
            "reference_point": "antenna",
        },
    )


def _tabulated(
    rows: list[SolutionRow], wanted: dict[str, _Column]
) -> tuple[dict[str, NDArray[Any]], dict[str, FloatArray]]:
    """Return the columns, and each satellite's minimal detectable slips."""
    axes = np.array([row.get("axes", _UNKNOWN) for row in rows])
    covariances = np.array([row.get("covariance_m2", _UNKNOWN) for row in rows])
    columns, by_satellite = slip_columns(axes, [row.get("slip_sizes") for row in rows])
    columns |= sigma_columns(axes, covariances) | {"covariance_m2": covariances}
    for name, (_, _, blank) in wanted.items():
        if name not in columns:
            kind = object if isinstance(blank, str) else type(blank)
            columns[name] = np.array([row.get(name, blank) for row in rows], dtype=kind)
    return columns, by_satellite


def in_order(solution: xr.Dataset) -> xr.Dataset:
    """Return the solution with the `LATER_COLUMNS` at its end."""
    later = {name: solution[name].variable for name in LATER_COLUMNS}
    return solution.drop_vars(later).assign(later)


def positions_m(solution: xr.Dataset) -> FloatArray:
    """Return the Earth-fixed positions (epoch, 3)."""
    return np.column_stack([solution[f"{axis}_m"] for axis in "xyz"])


def local_coordinates(
    positions_m: FloatArray, base_m: FloatArray, prefix: str = ""
) -> dict[str, xr.Variable]:
    """Return the variables for east, north and up of the base."""
    local = (positions_m - base_m) @ local_axes(*geodetic(base_m)[:2]).T
    return {
        f"{prefix}{axis}_m": xr.Variable(
            "time",
            values,
            {"long_name": f"{prefix.replace('_', ' ')}{axis} of the base", "units": "m"},
        )
        for axis, values in zip(("east", "north", "up"), local.T, strict=True)
    }


def sigma_columns(axes: FloatArray, covariances: FloatArray) -> dict[str, FloatArray]:
    """Return the standard deviations in the local axes. Both arguments are (epoch, 3, 3)."""
    sigmas = np.sqrt(np.abs((axes @ covariances * axes).sum(axis=2)))
    return dict(zip(("sigma_east_m", "sigma_north_m", "sigma_up_m"), sigmas.T, strict=True))


def slip_columns(
    axes: FloatArray, slips: Sequence[DetectableSlips | None]
) -> tuple[dict[str, FloatArray], dict[str, FloatArray]]:
    """Return the slips' columns, and each satellite's largest detectable slip, all by epoch."""
    largest = np.full((3, len(slips)), np.nan)
    columns = dict(
        zip(("largest_mdb_m", "horizontal_effect_m", "vertical_effect_m"), largest, strict=True)
    )
    tested = [each for each in slips if each]
    if not tested:
        return columns, {}
    mdb_m = np.concatenate([each.mdb_m for each in tested])
    known = ~np.isnan(mdb_m)
    mdb_m = mdb_m[known]
    epochs = np.repeat(np.arange(len(slips)), [len(each.mdb_m) if each else 0 for each in slips])
    epochs = epochs[known]
    gains = np.concatenate([each.gains for each in tested], axis=1)[:, known]
    effects = position_effects(np.einsum("kij,jk->ik", axes[epochs], gains)[None], mdb_m)
    for column, values in zip(largest, (mdb_m, *effects), strict=True):
        np.fmax.at(column, epochs, values)

    numbers: dict[str, int] = {}
    satellites = [
        numbers.setdefault(name, len(numbers)) for each in tested for name, _ in each.channels
    ]
    table = np.full((len(numbers), len(slips)), np.nan)
    np.fmax.at(table, (np.array(satellites)[known], epochs), mdb_m)
    by_satellite = zip(numbers, table, strict=True)
    return columns, {name: own for name, own in by_satellite if not np.isnan(own).all()}
