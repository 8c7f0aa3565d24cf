"""A network of reference stations sets the atmosphere and the noise at a user's place.

A delay's difference between two places d apart has the variance (rate L)² (1 − exp(−d² / L²)),
which is that of `baseline_km` while d is small against the correlation length L. Call it
rate² V. The corrections are one weighted mean of the stations for all observations. Its weights w
are those of ordinary kriging of the ionosphere, with the phase's variance at the zenith as the
nugget. At the place 0, each delay is then left with

    rate² (Σ w(i) V(i, 0) − ½ Σ w(i) w(j) V(i, j)),

just as on a baseline whose squared length is the bracket. The noise has the factor 1 + Σ w², where
one base station gives 2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pymap3d

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.arguments import check_fields
from sweep.inputs.checks import check_range
from sweep.model.observations import Model, noise_of
from sweep.sky.locations import Location
from sweep.sky.signals import parse_signals

USUAL_CORRELATION_LENGTH_KM = 200.0
_MOST_STATIONS = 1000
_SAME_PLACE_KM = 1e-3

AnyModel = TypeVar("AnyModel", bound=Model)


@dataclass(frozen=True)
class Network:
    """Reference stations whose corrections are interpolated to a user, as in network RTK.

    Parameters
    ----------
    stations
        They are as good as the user's receiver, and their integers are known.
    correlation_length_km
        The atmosphere's delays correlate by exp(−d² / L²) with this length L. The default is a
        round figure, so use your region's.

    Examples
    --------
    >>> import sweep
    >>> network = sweep.Network([sweep.Location(52.0, 4.0), sweep.Location(52.0, 5.0)])
    >>> model = network.model_at(sweep.Model("G:L1+L2", 0.3), sweep.Location(52.0, 4.5))
    >>> print(f"{model.baseline_km:.1f} km, {model.sigma_code_m:.2f} m")
    7.0 km, 0.26 m
    """

    stations: Sequence[Location]
    correlation_length_km: float = USUAL_CORRELATION_LENGTH_KM

    def __post_init__(self) -> None:
        check_fields(self)
        object.__setattr__(self, "stations", tuple(self.stations))
        check_range("the number of stations", len(self.stations), 1, _MOST_STATIONS)
        check_range("correlation_length_km", self.correlation_length_km, 1, 5000)
        distances_km = self._distances_km(self._positions_km)
        for i, j in zip(*np.nonzero(np.triu(distances_km < _SAME_PLACE_KM, 1)), strict=True):
            raise InputError(
                f"the stations {self.stations[i].name} and {self.stations[j].name} are in one "
                "place, within a metre. Leave one out, or correct its position."
            )

    def model_at(self, model: Model, location: Location) -> Model:
        """Return the model of a user at this place, for any function that takes a model.

        Its `baseline_km` is the length of a single baseline with the atmosphere that the network
        leaves. Its sigmas of code and phase are scaled by √((1 + Σ w²) / 2).
        """
        return served(model, *self._service(model, location))

    def _service(self, model: Model, location: Location) -> tuple[float, float]:
        """Return the equivalent baseline in kilometres, and the noise's factor 1 + Σ w²."""
        to_user = self._variogram(self._distances_km(_position_km(location)[None]))[0]
        count = len(self.stations)
        system = np.ones((count + 1, count + 1))
        system[count, count] = 0
        scale = (model.ionosphere_mm_per_km / 1000) ** 2 / (2 * _phase_variance(model))
        system[:count, :count] = np.eye(count) - scale * self._between
        weights = np.linalg.solve(system, np.append(-scale * to_user, 1))[:count]
        square_km = weights @ to_user - weights @ self._between @ weights / 2
        # Rounding gives another CPU the same model, and so the same random numbers.
        return round(math.sqrt(max(square_km, 0)), 6), round(1 + float(weights @ weights), 6)

    @cached_property
    def _positions_km(self) -> FloatArray:
        return np.array([_position_km(each) for each in self.stations])

    @cached_property
    def _between(self) -> FloatArray:
        return self._variogram(self._distances_km(self._positions_km))

    def _distances_km(self, places_km: FloatArray) -> FloatArray:
        """Return the straight distances (place, station)."""
        return np.asarray(np.linalg.norm(places_km[:, None] - self._positions_km, axis=-1))

    def _variogram(self, distances_km: FloatArray) -> FloatArray:
        length_km = self.correlation_length_km
        return np.asarray(-(length_km**2) * np.expm1(-np.square(distances_km / length_km)))


def check_may_be_served(model: Model) -> None:
    """Refuse a model that states by itself what a network sets."""
    for key in ("baseline_km", "reference_stations"):
        if getattr(model, key) != getattr(Model, key):
            raise InputError(f"{key} is given, but the network takes its place. Leave one out.")


def served(model: AnyModel, baseline_km: float, noise_factor: float) -> AnyModel:
    """Return the model with a network's equivalent baseline, and with its factor 1 + Σ w²."""
    check_may_be_served(model)
    scale = math.sqrt(noise_factor / 2)

    def scaled(sigmas: object) -> dict[str, float]:
        entries = (entry.split("=") for entry in str(sigmas).split())
        return {name: scale * float(sigma_m) for name, sigma_m in entries}

    has_own_atmosphere = None not in (model.sigma_ionosphere_m, model.sigma_troposphere_m)
    return replace(
        model,
        baseline_km=None if has_own_atmosphere else baseline_km,
        sigma_code_m=scale * model.sigma_code_m,
        signal_sigma_code_m=scaled(model.signal_sigma_code_m),
        signal_sigma_phase_m=scaled(model.signal_sigma_phase_m),
    )


def _position_km(location: Location) -> FloatArray:
    metres = pymap3d.geodetic2ecef(location.latitude_deg, location.longitude_deg, location.height_m)
    return np.asarray(np.array(metres) / 1000)


def _phase_variance(model: Model) -> float:
    """Return the variance of one station's phase at the zenith, on the model's first signal."""
    system, signals = next(iter(parse_signals(model.signals).items()))
    noise = noise_of(model)
    return float(
        noise.unit_variance(system, signals[0], "phase") / 2 * noise.growth(np.array(90.0)) ** 2
    )
