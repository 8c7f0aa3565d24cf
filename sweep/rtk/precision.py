"""The standard deviations of positions, and what slips could do to them unseen.

No epoch waits for these, so they are worked out for many at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep.arrays import FloatArray
from sweep.rinex.observations import Channel
from sweep.validation.reliability import position_effects


class Slips(NamedTuple):
    """Of one epoch."""

    channels: list[Channel]
    mdb_m: FloatArray
    """NaN where a slip cannot be tested for."""
    gains: FloatArray
    """(3, channel): how one metre moves the Earth-fixed position."""


def sigma_columns(axes: FloatArray, covariances: FloatArray) -> dict[str, FloatArray]:
    """Both are (epoch, 3, 3)."""
    sigmas = np.sqrt(np.abs((axes @ covariances * axes).sum(axis=2)))
    return dict(zip(("sigma_east_m", "sigma_north_m", "sigma_up_m"), sigmas.T, strict=True))


def slip_columns(
    axes: FloatArray, slips: Sequence[Slips | None]
) -> tuple[dict[str, FloatArray], dict[str, FloatArray]]:
    """The columns, and each satellite's largest minimal detectable slip. All go by epoch."""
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
