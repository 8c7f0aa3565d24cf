"""Between the antennas, which are measured, and the markers that they stand over."""

import numpy as np
import xarray as xr

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.orbits.frames import local_axes
from sweep.rinex.observations import ObservationFile
from sweep.rtk.geometry import geodetic
from sweep.rtk.solution import local_coordinates, positions_m


def offsets_m(file: ObservationFile) -> FloatArray:
    """(epoch, 3): east, north and up from the marker to the antenna."""
    starts, offsets = zip(*file.antennas, strict=True)
    if None in offsets:
        raise InputError(
            f"{file.path}: the header has no ANTENNA: DELTA H/E/N with three numbers. "
            "Mend it, or do without --antenna-heights."
        )
    return np.asarray(np.array(offsets)[np.searchsorted(starts, file.seconds, "right") - 1])


def base_antenna_m(file: ObservationFile, marker_m: FloatArray) -> FloatArray:
    offsets = offsets_m(file)
    if np.ptp(offsets, axis=0).any():
        raise InputError(
            f"{file.path}: the base's ANTENNA: DELTA H/E/N changes. Solve each part on its own."
        )
    return marker_m + _earth_fixed(offsets[0], marker_m)


def at_markers(solution: xr.Dataset, offsets: FloatArray, base_marker_m: FloatArray) -> xr.Dataset:
    markers_m = positions_m(solution)
    for k in np.flatnonzero(np.isfinite(markers_m[:, 0])):
        markers_m[k] -= _earth_fixed(offsets[k], markers_m[k])
    moved = {
        f"{axis}_m": solution[f"{axis}_m"].copy(data=values)
        for axis, values in zip("xyz", markers_m.T, strict=True)
    }
    solution = solution.assign(moved).assign(local_coordinates(markers_m, base_marker_m))
    return solution.assign_attrs(base_xyz_m=base_marker_m.tolist(), reference_point="marker")


def _earth_fixed(local_m: FloatArray, place_m: FloatArray) -> FloatArray:
    return np.asarray(local_m @ local_axes(*geodetic(place_m)[:2]))
