"""A look-up table of the AR critical value, for a receiver that cannot simulate at each epoch.

The form is Yin's: κ = a₀ + a₁ (1 − P) + a₂ (1 − P)², with P the bootstrapped success rate. At P = 1
the AR detector is the AK detector, so a₀ is that one's critical value, and is not fitted.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sweep.arrays import FloatArray, IntArray
from sweep.errors import InputError
from sweep.inputs.text import FilePath
from sweep.model.design import observe
from sweep.numerics.streams import stream
from sweep.results.formats import PROBABILITIES
from sweep.results.grouping import SUCCESS_RANGE, bin_edges
from sweep.results.reading import results_of
from sweep.store.layout import Status
from sweep.store.reading import Store
from sweep.study.grid import Skies, cell_at
from sweep.study.study import Study
from sweep.validation import closed_form
from sweep.validation.detectors import DEFAULT_PRECISION
from sweep.validation.fast.critical import null_distribution
from sweep.validation.whitened import WhitenedModel, whiten

_MAX_CELLS = 10_000
_SHARE_LEFT_OUT = 0.25
_MIN_FITTED = 6
_MAX_TESTED = 50
# Where all success rates are near 1 the data say nothing of the slopes, and this keeps them small.
_RIDGE = 2e-4
_RATES = ("false_alarm_mean", "false_alarm_min", "false_alarm_max")


@dataclass(frozen=True, eq=False)
class _Point:
    place: tuple[int, ...]
    success_rate: float
    critical_values: FloatArray
    """There is one for each of the store's α."""
    left_out: bool


def critical_value_table(
    store: FilePath,
    *,
    alpha: float | None = None,
    success_range: tuple[float, float] = SUCCESS_RANGE,
) -> pd.DataFrame:
    """Fit the AR critical value against the success rate, and test the fit on other skies.

    A quarter of the skies are left out of the fit. On each of those, the false-alarm rate of the
    fitted critical value is simulated afresh.

    Parameters
    ----------
    store
        The store of a detection study with the detector "ar".
    alpha
        One of the store's levels; by default all.
    success_range
        Only the cells whose bootstrapped success rate is in this range are used.

    Returns
    -------
    A row for each `alpha`, `redundancy` of the float solution, and number of `ambiguities`. The
    critical value is `a0` + `a1` (1 − P) + `a2` (1 − P)², for success rates P from `success_low` to
    `success_high`. `fitted` counts the cells of the fit, and `tested` those that gave the mean,
    least and largest false-alarm rates. `attrs["notes"]` say what has no row.

    Examples
    --------
    >>> import sweep
    >>> table = sweep.critical_value_table("try.zarr")
    >>> print(table.columns[:6].tolist())
    ['alpha', 'redundancy', 'ambiguities', 'a0', 'a1', 'a2']
    """
    results = results_of(store)
    low, high = bin_edges(1, success_range)
    cells = results.tree["cells"]
    if not results.is_study or "critical_value" not in cells:
        raise InputError('the store has no AR critical values. Run a detection study with "ar".')
    levels = results.levels(alpha)
    study = Study.from_store(Store(store))
    rates = cells["success_rate"].to_numpy()
    done = cells["status"].to_numpy() == Status.DONE
    places = np.argwhere(done & (rates >= low) & (rates <= high))
    notes = results.notes()
    if outside := int(done.sum()) - len(places):
        notes.append(f"{outside:,} cells have a success rate outside {low:g} to {high:g}.")
    if len(places) > _MAX_CELLS:
        notes.append(f"Of {len(places):,} cells, {_MAX_CELLS:,} were taken at random.")
        places = stream(0, "cells").permutation(places)[:_MAX_CELLS]
    critical = cells["critical_value"].sel(alpha=levels).to_numpy()
    rows = []
    with threadpool_limits(1):
        models = _Models(study)
        groups = _grouped(models, places, rates, critical)
        for index, level in enumerate(levels):
            fits = (_fit(models, *key, groups[key], index, level) for key in sorted(groups))
            rows += [row for row in fits if row]
    if not rows:
        raise InputError(
            f"no redundancy has {_MIN_FITTED} cells to fit with a success rate of {low:g} to "
            f"{high:g}. Give the study more skies, or widen the range."
        )
    table = pd.DataFrame(rows)
    if few := len(groups) - len(table) // len(levels):
        notes.append(f"Redundancies with under {_MIN_FITTED} cells to fit have no row: {few}.")
    if (table["tested"] == 0).any():
        notes.append("A row with no sky left out in its range is not tested.")
    table.attrs = {"notes": notes, PROBABILITIES: _RATES}
    return table


class _Models:
    """This class builds a cell's model again, as a store has neither its redundancy nor its Qââ."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self._skies = Skies(study)

    def at(self, place: tuple[int, ...]) -> WhitenedModel:
        cell = cell_at(self.study, self._skies, place)
        return whiten(observe(cell.used, cell.model).linear, self.study.definition.estimator)


def _grouped(
    models: _Models, places: IntArray, rates: FloatArray, critical: FloatArray
) -> dict[tuple[int, int], list[_Point]]:
    """Group the cells by redundancy and ambiguities. A sky is left out with all its models."""
    left_out = stream(0, "left out").random(rates.shape[1:3]) < _SHARE_LEFT_OUT
    groups = defaultdict(list)
    for place in sorted(map(tuple, places.tolist()), key=lambda each: each[1:3]):
        model = models.at(place)
        point = _Point(place, float(rates[place]), critical[place], bool(left_out[place[1:3]]))
        groups[model.redundancy, model.ambiguities].append(point)
    return groups


def _fit(
    models: _Models,
    redundancy: int,
    ambiguities: int,
    points: list[_Point],
    index: int,
    alpha: float,
) -> dict[str, float]:
    """Fit and test one row of the table. The row is empty if there are too few cells to fit."""
    fitted = [each for each in points if not each.left_out]
    if len(fitted) < _MIN_FITTED:
        return {}
    rates = np.array([each.success_rate for each in fitted])
    a0 = float(closed_form.critical_value(redundancy + ambiguities, np.array(alpha)))
    design = np.vstack([np.column_stack([1 - rates, (1 - rates) ** 2]), _RIDGE * np.eye(2)])
    offsets = [each.critical_values[index] - a0 for each in fitted]
    a1, a2 = np.linalg.lstsq(design, [*offsets, 0, 0])[0]

    others = [p for p in points if p.left_out and rates.min() <= p.success_rate <= rates.max()]
    alarms = []
    for i in stream(0, "tested").permutation(len(others))[:_MAX_TESTED]:
        point = others[i]
        rng = stream(0, "false alarms", point.place, alpha)
        null = null_distribution(models.at(point.place), alpha, DEFAULT_PRECISION, rng)
        value = np.polyval([a2, a1, a0], 1 - point.success_rate)
        alarms.append(float(null.tail(np.array(value))))
    spread = pd.Series(alarms, dtype=float).agg(["mean", "min", "max"])
    return {
        "alpha": alpha,
        "redundancy": redundancy,
        "ambiguities": ambiguities,
        "a0": a0,
        "a1": a1,
        "a2": a2,
        "success_low": rates.min(),
        "success_high": rates.max(),
        "fitted": len(fitted),
        "tested": len(alarms),
        **dict(zip(_RATES, spread, strict=True)),
    }
