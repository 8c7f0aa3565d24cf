"""The noise of two receivers, from their files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sweep.choices import ElevationLaw
from sweep.inputs.checks import check_choice, check_range
from sweep.inputs.notes import collecting, in_radians, warn
from sweep.inputs.text import FilePath
from sweep.noise.checks import doubts
from sweep.noise.model_table import model_table
from sweep.noise.motion import doubts_of_motion
from sweep.noise.preparing import prepare
from sweep.noise.reading import read_session
from sweep.noise.residuals import residuals_of
from sweep.noise.result import dataset
from sweep.noise.uncertainty import estimate
from sweep.rtk.files import open_receivers
from sweep.sky.sky import check_mask


def estimate_noise(
    rover: FilePath,
    base: FilePath,
    navigation: FilePath | Sequence[FilePath],
    base_xyz_m: ArrayLike,
    *,
    signals: str | None = None,
    mask_deg: float = 10.0,
    elevation_law: ElevationLaw | None = None,
    interval_s: float | None = None,
    check_base: bool = True,
) -> xr.Dataset:
    """Each signal's code and phase sigma, the elevation law and the time correlation.

    They are variance components, by restricted maximum likelihood, of a short or zero baseline
    whose antennas stand still. The two receivers are taken to be equally good.

    Parameters
    ----------
    rover, base, navigation
        RINEX 2, 3 or 4 files, compressed or not.
    base_xyz_m
        The Earth-fixed position of the base's antenna. Some metres off will do.
    signals
        Such as "G:L1 E:E1". By default all that both receivers have.
    mask_deg
        Satellites below this elevation are not used.
    elevation_law
        One of a `Model`'s. By default the one that fits best.
    interval_s
        Use epochs this far apart, as the study will. By default all, up to 7,200.
    check_base
        Refuse a base position that is over 100 m from the one in its file's header.

    Returns
    -------
    `sigma_m` and `time_correlation` along `signal` and `kind` ("code" or "phase"), the law's
    `growth` along `elevation_deg`, and more; each variable's `long_name` says what it is. Standard
    errors end in `_se`. A sigma is that of one undifferenced observation where g(E) is 1, as in a
    `Model`, and NaN if the data do not determine it. `attrs["model"]` is a study's `[model]` table
    in TOML, or empty if no signal has both its sigmas. `attrs["notes"]` has all that was skipped
    or is in doubt.

    Examples
    --------
    >>> import tomllib
    >>> from sweep import Model
    >>> base_m = [3924690, 301130, 5001910]
    >>> noise = estimate_noise("rover.obs", "base.obs", "day.nav", base_m)
    >>> model = Model(**tomllib.loads(noise.attrs["model"])["model"])
    """
    check_mask(mask_deg)
    if elevation_law is not None:
        check_choice("elevation_law", elevation_law, ElevationLaw)
    if interval_s is not None:
        check_range("interval_s", interval_s, 0.001, 3600)
    receivers, base_m = open_receivers(rover, base, base_xyz_m, check_base)
    with collecting() as notes, threadpool_limits(1):
        warn(in_radians("mask_deg", mask_deg))
        session = read_session(receivers, navigation, base_m, signals, interval_s)
        prepared = prepare(session, base_m, mask_deg)
        found = estimate(prepared.first_fit, elevation_law)
        residuals = residuals_of(found.fit)
        warn(doubts_of_motion(found.fit, residuals, session))
        rover_m = prepared.rover_m + found.fit.position()[0]
        noise = dataset(found, residuals, prepared, session).assign_attrs(
            rover=Path(rover).name,
            base=Path(base).name,
            rover_xyz_m=rover_m.tolist(),
            baseline_m=float(np.linalg.norm(rover_m - base_m)),
            epochs=len(session.seconds),
            interval_s=session.interval_s,
            mask_deg=float(mask_deg),
            elevation_law=found.fit.law,
        )
        warn(doubts(noise, found, residuals))
    return noise.assign_attrs(model=model_table(noise), notes=[*session.file_notes, *notes])
