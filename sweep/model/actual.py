"""What really holds, apart from what a model assumes.

A receiver sets its weights, its integer estimator and its thresholds by its model. The errors that
it meets may follow another one. Both models have the same rows, so only Qyy differs, and with heavy
tails also the errors' distribution.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweep.arrays import FloatArray, IntArray
from sweep.errors import InputError, naming
from sweep.inputs.arguments import check_fields
from sweep.inputs.checks import check_range
from sweep.inputs.notes import Note, listed, suggestion
from sweep.model import terms
from sweep.model.design import ObservationModel
from sweep.model.observations import (
    Model,
    atmosphere_sigmas_m,
    float_delay_varies,
    noise_of,
    of_one_epoch,
)

# These decide which observations and unknowns there are, and a receiver cannot be wrong on that.
_KEYS_OF_THE_ROWS = (
    *("signals", "epochs", "interval_s", "receiver", "differencing"),
    *("mask_deg", "max_satellites"),
)
MODEL_KEYS = tuple(each.name for each in fields(Model) if each.name not in _KEYS_OF_THE_ROWS)
OWN_KEYS = ("noise_factor", "tail_degrees")
AXIS_PREFIX = "actual."
"""A study's axis whose name starts with this is a key of `[actual]`."""

ActualLike = Mapping[str, Any] | Model | None

_SAME_COVARIANCE = 1e-9


@dataclass(frozen=True)
class Actual:
    """The ways in which the real errors differ from a model's."""

    changes: tuple[tuple[Any, Any], ...] = ()
    """These keys of the model really have these values."""
    noise_factor: float = 1.0
    """Every sigma is then multiplied by this, those of weighted delays and orbit errors too."""
    tail_degrees: float = math.inf
    """The receivers' noise is Student's t with these degrees of freedom, and keeps its variance.
    Each satellite has one random scale, for all its signals and epochs."""

    def __post_init__(self) -> None:
        check_fields(self)
        check_range("noise_factor", self.noise_factor, 1e-3, 1e3)
        check_range("tail_degrees", self.tail_degrees, 2.1, math.inf)

    @classmethod
    def of(cls, given: ActualLike, assumed: Model) -> "Actual":
        """Check what a user gave: the keys that differ, or a whole model of the real errors."""
        if isinstance(given, Model):
            differing = (k for k in vars(assumed) if getattr(given, k) != getattr(assumed, k))
            given = {key: getattr(given, key) for key in differing}
        keys = dict(given or {})
        with naming("actual"):
            for key in keys:
                check_key(key)
            own = {key: keys.pop(key) for key in OWN_KEYS if key in keys}
            real = replace(assumed, **keys)
            _check_float_delays(assumed, real)
            changed = (key for key in sorted(keys) if getattr(real, key) != getattr(assumed, key))
            return cls(tuple((key, getattr(real, key)) for key in changed), **own)

    def __bool__(self) -> bool:
        return self != Actual()

    def model(self, assumed: Model) -> Model:
        """Return the model of the real errors, before `noise_factor` and the tails."""
        return replace(assumed, **dict(self.changes))

    def warnings(self, assumed: Model) -> list[Note]:
        """Warn of those of its keys that have no effect, or that look like a slip of units."""
        changed = dict(self.changes)
        real = self.model(assumed)
        found = [each for each in real._warnings() + of_one_epoch(real) if each.subject in changed]
        return [each._replace(text=f"actual: {each.text}") for each in found]

    def __str__(self) -> str:
        """Name what differs, as in "sigma_code_m = 0.39, tail_degrees = 5"."""
        own = [(key, getattr(self, key)) for key in OWN_KEYS]
        pairs = [*self.changes, *(each for each in own if each[1] != getattr(Actual, each[0]))]
        texts = [f"{k} = {v:g}" if isinstance(v, int | float) else f"{k} = {v}" for k, v in pairs]
        return listed(texts, len(texts))


def check_key(key: str) -> None:
    if key in _KEYS_OF_THE_ROWS:
        raise InputError(
            f"{key} says what is observed, which cannot differ from the model. Give it there."
        )
    if key not in (*MODEL_KEYS, *OWN_KEYS):
        known = [*MODEL_KEYS, *OWN_KEYS]
        raise InputError(
            f"unknown key {key}.{suggestion(key, known) or f' The keys are {listed(known, 99)}.'}"
        )


def _check_float_delays(assumed: Model, real: Model) -> None:
    """Refuse a delay of unbounded size that the model's unknowns do not take up."""
    sigmas_m = zip(atmosphere_sigmas_m(assumed), atmosphere_sigmas_m(real), strict=True)
    for delay, (assumed_m, real_m) in zip(("ionosphere", "troposphere"), sigmas_m, strict=True):
        is_taken_up = assumed_m == math.inf and (
            float_delay_varies(assumed, delay) or not float_delay_varies(real, delay)
        )
        if real_m == math.inf and not is_taken_up:
            raise InputError(
                f"the real {delay} is without bound, and the model has no unknowns that take it "
                f"up. Give sigma_{delay}_m a finite value."
            )


@dataclass(frozen=True, eq=False)
class ActualErrors:
    """The real errors of the observations y of one model under one sky. Their mean is zero."""

    observed: ObservationModel
    actual: Actual

    @cached_property
    def covariance(self) -> FloatArray:
        """This is the real Qyy, which heavy tails do not change."""
        real = replace(self.observed, settings=self.actual.model(self.observed.settings))
        return self.actual.noise_factor**2 * real.linear.covariance

    @property
    def is_normal(self) -> bool:
        return self.actual.tail_degrees == math.inf

    @cached_property
    def common_factor(self) -> float | None:
        """This is s if the errors are normal with s² times the model's Qyy, and otherwise None."""
        assumed = self.observed.linear.covariance
        square = float(np.mean(self.covariance.diagonal() / assumed.diagonal()))
        sigmas = np.sqrt(square * assumed.diagonal())
        misfit = np.abs(self.covariance - square * assumed) / np.outer(sigmas, sigmas)
        return math.sqrt(square) if self.is_normal and misfit.max() < _SAME_COVARIANCE else None

    @property
    def loadings(self) -> FloatArray:
        """This is L (observation, k). The errors are L times a vector from `draw_sources`."""
        return self._sources[0]

    def draw_sources(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Draw (count, k) uncorrelated values of unit variance, with the tails that were stated."""
        satellites = self._sources[1]
        values = rng.standard_normal((count, len(satellites)))
        if not self.is_normal:
            degrees, is_noise = self.actual.tail_degrees, satellites >= 0
            squares = rng.chisquare(degrees, (count, satellites.max() + 1))
            values[:, is_noise] *= np.sqrt((degrees - 2) / squares)[:, satellites[is_noise]]
        return values

    @cached_property
    def _sources(self) -> tuple[FloatArray, IntArray]:
        """These are L, and the satellite of each column of noise. Delays have −1 there."""
        rows, model = self.observed.rows, self.actual.model(self.observed.settings)
        growth = noise_of(model).growth(rows.elevation_deg)
        noise = [each.loadings(rows) for each in terms.noise_effects(rows, model, growth)]
        delays = [each.loadings(rows) for each in terms.delay_effects(rows, model, growth)]
        satellites = [rows.pattern.satellites[holders] for _, holders in noise]
        satellites += [np.full(len(holders), -1) for _, holders in delays]
        loadings = self.observed.operator(np.hstack([each for each, _ in noise + delays]))
        return self.actual.noise_factor * loadings, np.concatenate(satellites)
