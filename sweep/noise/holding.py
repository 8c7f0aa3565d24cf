"""This module widens estimated sigmas, so that the detectors' false alarms hold on later data.

An estimate is a mean of screened data, but false alarms come from the tails of all data, and the
noise of another hour differs. So the variances are first raised until AF and AR keep α on the
session itself, with nothing screened out, and then by a margin for the hours that were not seen.
"""

import math
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.notes import listed_in_full, note
from sweep.model.observations import Model
from sweep.noise.checking import single_epochs
from sweep.noise.lasting import Parts
from sweep.noise.replay import Batch, detectable_sizes_m
from sweep.noise.result import model_table

# On public recordings, half as much variance again as one half needed sufficed for the other.
_MARGIN = 1.5
# A calm session is no promise: on those recordings the variance wanders by up to 3 within hours.
_WANDER = 3.0
# A session that needs more than this many times the estimated variance has gross errors.
_GROSS = 4.0
_MOST_STEPS, _SETTLED = 10, 1.02
# An integer search among gross errors would take long, so AR's steps are at most this factor.
_LONGEST_STEP = 2.0
_FEWEST_ALARMS = 3


@dataclass(frozen=True, eq=False)
class _Widening:
    """A widening is that of an estimate's signals, on the session that it came from."""

    noise: xr.Dataset
    parts: Sequence[Parts]
    differences: xr.Dataset
    alpha: float

    def table(self, variance_factor: float) -> str:
        sigmas_m = math.sqrt(variance_factor) * self.noise["sigma_m"]
        return model_table(self.noise.assign(sigma_m=sigmas_m), self.parts)

    def replayed(self, variance_factor: float) -> list[Batch]:
        model = Model(**tomllib.loads(self.table(variance_factor))["model"])
        return single_epochs(self.differences, model, self.alpha)

    @cached_property
    def needed(self) -> float:
        """With this factor on the variances, both detectors keep α on the session."""
        factor = 1.0
        # AR's critical value falls as the model weakens, so one step may not be enough.
        for _ in range(_MOST_STEPS):
            step = float(np.quantile(_excess(self.replayed(factor)), 1 - self.alpha, axis=1).max())
            factor *= step
            if step < _SETTLED:
                break
        return factor

    @property
    def factor(self) -> float:
        return max(_MARGIN * self.needed, _WANDER)

    @cached_property
    def wide(self) -> list[Batch]:
        return self.replayed(self.factor)

    def without(self, signal: str) -> "_Widening":
        sigmas_m = self.noise["sigma_m"].where(self.noise["signal"] != signal)
        return replace(self, noise=self.noise.assign(sigma_m=sigmas_m))


def held(
    noise: xr.Dataset, parts: Sequence[Parts], differences: xr.Dataset, alpha: float
) -> xr.Dataset:
    """Return the estimate with a wider `model`, and note what that costs. `sigma_m` stays."""
    whole = _Widening(noise, parts, differences, alpha)
    plain = whole.replayed(1)
    chosen = _without_gross_errors(whole)
    factor = math.sqrt(chosen.factor)
    excess = _excess(plain)
    af, ar = (excess > 1).mean(axis=1)
    note(
        f"To hold alpha = {alpha:g}, the model's sigmas are {factor:.2f} times the estimates. With "
        f"the estimates themselves, this session has {af:.1%} of false alarms by AF and {ar:.1%} "
        "by AR.",
        warn=False,
    )
    note(_cost(plain, chosen.wide), warn=False)
    if alpha * excess.shape[1] < _FEWEST_ALARMS:
        note(
            f"{excess.shape[1]:,} epochs are too few to show a rate of {alpha:g}, so it rests on "
            "the margin. Heavy tails may break it: record for longer."
        )
    return noise.assign_attrs(
        model=chosen.table(chosen.factor), hold_alpha=alpha, hold_factor=factor
    )


def _without_gross_errors(widening: _Widening) -> _Widening:
    """Leave out each signal whose gross errors cost more success than its observations give."""
    if widening.needed < _GROSS:
        return widening
    names = widening.noise["sigma_m"].dropna("signal")["signal"].to_numpy().tolist()
    rest = {name: widening.without(name) for name in names if names[1:]}
    rates = {}
    for name, each in rest.items():
        with suppress(InputError):  # The other signals may be too few for a test.
            if each.factor < widening.factor:
                rates[name] = _success_rate(each.wide)
    if max(rates.values(), default=0) <= _success_rate(widening.wide):
        note(
            "The session has gross errors, which the estimate screens out but the detectors meet. "
            "A higher mask may avoid them, and double_differences shows where they are."
        )
        return widening
    worst = max(rates, key=rates.__getitem__)
    note(
        f"The model leaves out {worst}. It has gross errors, and with it all sigmas would have to "
        f"be {math.sqrt(widening.factor):.1f} times the estimates."
    )
    return _without_gross_errors(rest[worst])


def _excess(single: Sequence[Batch]) -> FloatArray:
    return np.hstack([each.excess(each.errors_m, _LONGEST_STEP) for each in single])


def _success_rate(single: Sequence[Batch]) -> float:
    rates = [each.model.success_rate for each in single]
    return float(np.average(rates, weights=[len(each.starts) for each in single]))


def _cost(plain: Sequence[Batch], wide: Sequence[Batch]) -> str:
    before, after = detectable_sizes_m(plain), detectable_sizes_m(wide)
    sizes = [
        f"from {size_m:g} to {after.get(name, math.inf):g} m for {name}"
        for name, size_m in before.items()
    ]
    return (
        f"The cost is that one epoch's median detectable size goes {listed_in_full(sizes)}. The "
        "first is AF's. The others are with known integers, which AR nears at a high success rate. "
        f"The bootstrapped rate goes from {_success_rate(plain):.1%} to {_success_rate(wide):.1%}."
    )
