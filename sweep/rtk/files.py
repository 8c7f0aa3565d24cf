"""Solving a baseline from RINEX files."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.matrices import checked_array
from sweep.inputs.text import FilePath
from sweep.rtk.common_signals import Tracked, choose_signals
from sweep.rtk.coverage import Coverage
from sweep.rtk.differences import (
    Injection,
    SingleDifferences,
    injected,
    pair_epochs,
    single_differences,
)
from sweep.rtk.geometry import geodetic
from sweep.rtk.rinex import ObservationFile
from sweep.rtk.settings import RtkSettings
from sweep.rtk.solution import solve
from sweep.rtk.tracking import SIGNALS
from sweep.sky.broadcast import BroadcastOrbits
from sweep.sky.orbits import read_broadcast
from sweep.sky.satellites import SYSTEM_NAMES
from sweep.sky.signals import format_signals
from sweep.sky.time import format_time, from_gps_seconds

log = logging.getLogger(__name__)

_FARTHEST_FROM_HEADER_M = 100.0
_HEIGHTS_M = (-1000, 10_000)


def solve_baseline(
    rover: FilePath,
    base: FilePath,
    navigation: FilePath | Sequence[FilePath],
    base_xyz_m: ArrayLike,
    settings: RtkSettings | None = None,
    *,
    signals: str | None = None,
    inject: Sequence[Injection] = (),
    check_base: bool = True,
) -> xr.Dataset:
    """The rover's position at each of its epochs, with the tests of its observations.

    Returns `x_m`, `y_m`, `z_m`, `status` ("fixed", "float" or "none"), `slips` and more along
    `time`; each variable's `long_name` says what it is. Positions are those of the antennas.
    `attrs["signals"]` has the signals that were solved, and `attrs["notes"]` all that was skipped.

    Parameters
    ----------
    rover, base, navigation
        RINEX 2, 3 or 4 files, compressed or not.
    base_xyz_m
        The Earth-fixed position of the base's antenna.
    signals
        Such as "G:L1 E:E1". By default up to two signals of each system that both receivers have.
    inject
        Faults to put into the rover's data.
    check_base
        Refuse a base position that is over 100 m from the one in its file's header.
    """
    settings = settings or RtkSettings()
    base_m = _checked_base(base_xyz_m)
    receivers = ObservationFile(rover), ObservationFile(base)
    if check_base:
        _check_against_headers(base_m, receivers[1])
    orbits = read_broadcast([navigation] if isinstance(navigation, str | PathLike) else navigation)
    tracked, losses = choose_signals(receivers, {name[0] for name in orbits.satellites}, signals)
    coverage = Coverage(base_m, settings.mask_deg)
    epochs: Iterable[SingleDifferences] = _differences(receivers, tracked, orbits, coverage)
    for injection in inject:
        epochs = injected(epochs, injection)
    with threadpool_limits(1):
        result = solve(epochs, base_m, settings)

    notes = [*receivers[0].notes(), *receivers[1].notes(), *orbits.notes]
    losses += coverage.notes(tracked)
    losses += _moves(receivers if settings.mode == "static" else receivers[1:])
    for note in losses:
        log.warning("%s", note)
    notes += losses
    if signals is None and (others := sorted(receivers[0].systems_seen - SIGNALS.keys())):
        notes.append(f"Skipped: {', '.join(SYSTEM_NAMES.get(each, each) for each in others)}.")
        log.info("%s", notes[-1])
    return result.assign_attrs(
        rover=Path(rover).name,
        base=Path(base).name,
        signals=format_signals(coverage.solved(tracked).items()),
        notes=notes,
    )


def _checked_base(given: ArrayLike) -> FloatArray:
    position = checked_array(given, "the base position")
    if position.shape != (3,) or not _HEIGHTS_M[0] < geodetic(position)[2] < _HEIGHTS_M[1]:
        raise InputError("the base position is not near the Earth's surface. Give X,Y,Z in metres.")
    return position


def _check_against_headers(base_m: FloatArray, file: ObservationFile) -> None:
    for position in file.positions_m:
        apart = np.linalg.norm(base_m - position)
        if apart > _FARTHEST_FROM_HEADER_M:
            raise InputError(
                f"the base position is {apart:,.0f} m from the one in the header of {file.path}. "
                "Are rover and base swapped? If the header is wrong, pass --no-check-base."
            )


def _moves(standing: Sequence[ObservationFile]) -> list[str]:
    return [
        f"{file.path}, line {file.moves[0]}: the antenna moves or is on another marker, but is "
        "taken to stand still. Positions from here on may be wrong."
        for file in standing
        if file.moves
    ]


def _differences(
    receivers: Sequence[ObservationFile],
    tracked: Tracked,
    orbits: BroadcastOrbits,
    coverage: Coverage,
) -> Iterator[SingleDifferences]:
    """At the end, says why if there was nothing to work on."""
    rover, base = receivers
    for own, other, lost in pair_epochs(rover.epochs(tracked), base.epochs(tracked)):
        differences = single_differences(own, other, lost, orbits, coverage.base_m)
        coverage.add(own, other, differences)
        yield differences
    if not coverage.paired:
        raise InputError(
            "the files have no common time: "
            f"the rover has {' to '.join(_span(rover))}, the base {' to '.join(_span(base))}."
        )
    if coverage.without_orbit and not coverage.with_orbit:
        raise InputError(
            f"no satellite has an orbit at {_span(rover)[0]}: "
            f"the navigation files cover {orbits.span}."
        )


def _span(file: ObservationFile) -> list[str]:
    return [format_time(from_gps_seconds(each)) for each in file.span_s]
