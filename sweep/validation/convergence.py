"""This module predicts the position's precision against time, and when it reaches an accuracy."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special
from threadpoolctl import threadpool_limits

from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE
from sweep.arrays import BoolArray, FloatArray
from sweep.errors import InputError
from sweep.inputs.checks import check_range
from sweep.inputs.notes import Note, collecting, counted, fields_without_effect, note, warn
from sweep.model.observations import Model
from sweep.model.sky_checks import note_unused_signals, note_white_noise, sky_for
from sweep.model.terms import AXES
from sweep.sky.sky import MOST_EPOCHS, Sky, SkyEndsError, elapsed_s
from sweep.validation.precision_filter import precisions

SOLUTIONS = {"float": "float", "partial": "partly fixed", "fixed": "fixed"}
# Each result has a long name and units.
IN_EACH_EPOCH = {
    **{
        f"{key}_{axis}_m": (f"standard deviation of the {words} position, {axis}", "m")
        for key, words in SOLUTIONS.items()
        for axis in AXES
    },
    "success_rate": ("bootstrapped success rate of the present ambiguities", "1"),
    "ambiguities": ("number of present ambiguities", "1"),
    "partly_fixed": ("number of ambiguities that can be fixed", "1"),
}
TIMES = {
    f"{key}_convergence_s": (f"time from which the {words} position keeps the accuracy", "s")
    for key, words in SOLUTIONS.items()
}
USUAL_HORIZONTAL_M = 0.1
USUAL_CONFIDENCE = 0.95

_ANGLES = (np.arange(32) + 0.5) * np.pi / 64


@dataclass(frozen=True)
class Accuracy:
    """An error must stay within each limit that is given, with this confidence for each."""

    horizontal_m: float
    vertical_m: float | None
    confidence: float

    def __post_init__(self) -> None:
        check_range("horizontal_m", self.horizontal_m, 1e-6, 1e3)
        check_range("vertical_m", 1 if self.vertical_m is None else self.vertical_m, 1e-6, 1e3)
        check_range("confidence", self.confidence, 0.01, 1 - 1e-9)

    def __str__(self) -> str:
        vertical = f" and {self.vertical_m:g} m vertically" if self.vertical_m else ""
        return (
            f"{self.horizontal_m:g} m horizontally{vertical} with a confidence of "
            f"{100 * self.confidence:.10g}%"
        )

    def is_met(self, covariances: FloatArray) -> BoolArray:
        """Judge covariances (epoch, 3, 3), which are infinite where there is no position.

        An error along the angle θ of the whitened plane has the variance λ₁ cos² θ + λ₂ sin² θ
        times a χ² of two degrees. So the chance beyond the radius is a mean over θ.
        """
        exists = np.isfinite(covariances[:, 0, 0])
        known = covariances[exists]
        along = np.linalg.eigvalsh(known[:, :2, :2]) @ np.square([np.cos(_ANGLES), np.sin(_ANGLES)])
        beyond = np.exp(-(self.horizontal_m**2) / (2 * along)).mean(axis=1)
        if self.vertical_m:
            beyond = np.maximum(beyond, special.erfc(self.vertical_m / np.sqrt(2 * known[:, 2, 2])))
        exists[exists] = beyond <= 1 - self.confidence
        return np.asarray(exists)


@dataclass(frozen=True, eq=False)
class Course:
    """A course holds each epoch's results, and whether each solution has the accuracy then."""

    values: dict[str, FloatArray]
    is_accurate: dict[str, BoolArray]

    def times_s(self, interval_s: float) -> dict[str, float]:
        """Return the values of `TIMES`, which are infinite if the last epoch lacks the accuracy."""
        return {
            name: round((np.flatnonzero(~met).max(initial=-1) + 1) * interval_s, 6)
            if met[-1]
            else math.inf
            for name, met in zip(TIMES, self.is_accurate.values(), strict=True)
        }


def convergence(
    sky: pd.DataFrame,
    model: Model,
    duration_s: float,
    *,
    horizontal_m: float = USUAL_HORIZONTAL_M,
    vertical_m: float | None = None,
    confidence: float = USUAL_CONFIDENCE,
    success_rate: float = PARTIAL_SUCCESS_RATE,
) -> xr.Dataset:
    """The precision of the position against time, and how long it takes to reach an accuracy.

    Parameters
    ----------
    sky
        It comes from `sky_at` or `read_sky`, and has every epoch from 0 to `duration_s`. A sky of
        one moment stands still.
    model
        Its `interval_s` is the time between the epochs.
    duration_s
        The last epoch is at most this long after the first.
    horizontal_m, vertical_m, confidence
        The error must be within these limits, each with this chance. By default the height is free.
    success_rate
        Partial fixing keeps this bootstrapped success rate in each epoch.

    Returns
    -------
    Along `elapsed_s` it has standard deviations such as `float_east_m`, `partial_north_m` and
    `fixed_up_m`. The last two kinds assume the right integers, and all are infinite in an epoch
    with no position. `success_rate` is that of all the present `ambiguities`, of which so many are
    `partly_fixed`. From `float_convergence_s`, `partial_convergence_s` and `fixed_convergence_s` on
    the accuracy is kept until the end. They are infinite if the last epoch lacks it.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00", epochs=61, interval_s=30)
    >>> model = sweep.Model("G:L1+L2 E:E1+E5a", 0.3, interval_s=30, sigma_ionosphere_m=float("inf"))
    >>> found = sweep.convergence(sky, model, 1800)
    >>> print(found["partial_convergence_s"].item() < found["float_convergence_s"].item())
    True
    """
    accuracy = Accuracy(horizontal_m, vertical_m, confidence)
    check_range("success_rate", success_rate, 0, 1)
    epochs = epochs_within(duration_s, model)
    interval_s = float(model.interval_s or 0)
    with collecting() as notes, threadpool_limits(1):
        warn(unused_keys(model))
        try:
            skies = skies_of(sky_for(sky, model, over_time=True), model, epochs)
        except SkyEndsError as error:
            raise InputError(f"for a duration of {duration_s:g} s, {error}") from None
        note_unused_signals(skies, model)
        course = course_of(
            skies, itertools.repeat(replace(model, epochs=1)), accuracy, success_rate
        )
        note_white_noise(model, epochs)
        if outages := int(np.isinf(course.values["float_up_m"]).sum()):
            note(
                f"There is no float position in {counted(outages, 'epoch')} of {epochs:,}, as the "
                "satellites or their signals are too few."
            )
    arrays = {name: ("elapsed_s", values) for name, values in course.values.items()}
    elapsed = ("elapsed_s", elapsed_s(epochs, interval_s), {"long_name": "time", "units": "s"})
    found = xr.Dataset({**arrays, **course.times_s(interval_s)}, {"elapsed_s": elapsed})
    for name, (long_name, units) in (IN_EACH_EPOCH | TIMES).items():
        found[name].attrs = {"long_name": long_name, "units": units}
    return found.assign_attrs(accuracy=str(accuracy), notes=notes)


def interval_of(model: Model) -> float:
    """Return the time between the epochs, and refuse a model that cannot converge."""
    if model.receiver == "geometry_free":
        raise InputError("a geometry-free model has no position that could converge.")
    if model.interval_s is None:
        raise InputError("convergence needs the time between epochs: interval_s, or --interval.")
    return model.interval_s


def epochs_within(duration_s: float, model: Model) -> int:
    """Return how many epochs there are from 0 to the duration."""
    check_range("duration_s", duration_s, 0, 1e7)
    epochs = math.floor(duration_s / interval_of(model) + 1e-9) + 1
    if epochs > MOST_EPOCHS:
        raise InputError(
            f"{duration_s:g} s at an interval of {model.interval_s:g} s are {epochs:,} epochs, and "
            f"the limit is {MOST_EPOCHS:,}. Give a longer interval."
        )
    return epochs


def unused_keys(model: Model) -> list[Note]:
    return fields_without_effect("on convergence, whose duration sets them", model, "epochs")


def skies_of(sky: Sky, model: Model, epochs: int) -> list[Sky]:
    """Return each epoch's sky above the mask, also if the sky stands still."""
    skies = [each.above(model.mask_deg) for each in sky.through(epochs, model.interval_s)]
    return skies * (epochs // len(skies))


def course_of(
    skies: Sequence[Sky], models: Iterable[Model], accuracy: Accuracy, success_rate: float
) -> Course:
    """Run the filter over the skies, with a model of one epoch for each."""
    covariances = np.empty((len(SOLUTIONS), len(skies), 3, 3))
    counts = np.empty((3, len(skies)))
    for epoch, each in enumerate(precisions(skies, models)):
        fixing = each.fixing(success_rate)
        covariances[:, epoch] = each.float_covariance, fixing.covariance, each.fixed_covariance
        counts[:, epoch] = fixing.success_rate, len(each.is_original), fixing.partly_fixed
    sigmas_m = np.sqrt(np.einsum("skii->sik", covariances)).reshape(-1, len(skies))
    return Course(
        dict(zip(IN_EACH_EPOCH, [*sigmas_m, *counts], strict=True)),
        dict(zip(SOLUTIONS, map(accuracy.is_met, covariances), strict=True)),
    )
