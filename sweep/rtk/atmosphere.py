"""What differs between the receivers in the atmosphere, as states of the filter.

The delays act as in `model.terms`: a slant ionosphere for each satellite, and one zenith
troposphere. Each state is a delay over its sigma, and correlates by exp(−Δt / τ).
"""

from dataclasses import dataclass

import numpy as np

from sweep.arrays import FloatArray
from sweep.model.observations import Model, Noise
from sweep.model.rows import Rows
from sweep.model.terms import ionosphere_gains, troposphere_gains
from sweep.rtk.settings import RtkSettings

_TROPOSPHERE = "troposphere"
# The ionosphere grows towards the horizon by the law that a `Model` has unless it names another.
_USUAL_NOISE = Noise(1, 1, "exponential")
_IONOSPHERE_TIME_S, _TROPOSPHERE_TIME_S = 1800.0, 7200.0
# Up to here the delays are a centimetre, and count as noise of so much for each metre.
_SHORT_M, _AS_NOISE = 10_000.0, 0.5e-6
# Beyond any real difference, so that these stand for a delay that floats.
_LARGEST_IONOSPHERE_M, _LARGEST_TROPOSPHERE_M = 10.0, 0.5


@dataclass(frozen=True, eq=False)
class Atmosphere:
    delays: list[str]
    """The satellites, for their ionosphere, and then the troposphere. Only those with a sigma."""
    gains_m: FloatArray
    """(row, delay)"""
    variances: FloatArray
    """Of each row: the noise that stands for the delays on a short baseline."""


def sigmas_m(length_m: float, settings: RtkSettings) -> tuple[float, float] | None:
    """Of the ionosphere and the troposphere. None if the baseline is too short to need them."""
    ionosphere_m, troposphere_m = settings.sigma_ionosphere_m, settings.sigma_troposphere_m
    if ionosphere_m is None and troposphere_m is None and length_m <= _SHORT_M:
        return None
    if ionosphere_m is None:
        ionosphere_m = Model.ionosphere_mm_per_km * length_m / 1e6
    if troposphere_m is None:
        troposphere_m = Model.troposphere_mm_per_km * length_m / 1e6
    return ionosphere_m, troposphere_m


def atmosphere_of(rows: Rows, length_m: float, settings: RtkSettings) -> Atmosphere:
    gains = np.empty((len(rows), 0))
    sigmas = sigmas_m(length_m, settings)
    if sigmas is None:
        return Atmosphere([], gains, (_AS_NOISE * length_m * troposphere_gains(rows)) ** 2)
    ionosphere_m, troposphere_m = np.minimum(
        sigmas, (_LARGEST_IONOSPHERE_M, _LARGEST_TROPOSPHERE_M)
    )
    delays = []
    if ionosphere_m:
        delays += rows.names
        slant_m = ionosphere_m * ionosphere_gains(rows) * _USUAL_NOISE.growth(rows.elevation_deg)
        gains = slant_m[:, None] * np.eye(len(delays))[rows.pattern.satellites]
    if troposphere_m:
        delays.append(_TROPOSPHERE)
        gains = np.column_stack([gains, troposphere_m * troposphere_gains(rows)])
    return Atmosphere(delays, gains, np.zeros(len(rows)))


def correlations(delays: list[str], step_s: float) -> FloatArray:
    times_s = [_TROPOSPHERE_TIME_S if d == _TROPOSPHERE else _IONOSPHERE_TIME_S for d in delays]
    return np.asarray(np.exp(-step_s / np.array(times_s)))
