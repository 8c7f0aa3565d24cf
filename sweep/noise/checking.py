"""This module sets what a model predicts beside what a static pair of receivers shows.

Real errors and errors drawn from the model go through the same function, on the same geometries.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.notes import collecting, counted, listed, note, warn
from sweep.inputs.text import FilePath
from sweep.model.actual import Actual, ActualErrors
from sweep.model.files import read_model
from sweep.model.observations import Model
from sweep.model.terms import AXES
from sweep.noise import intervals
from sweep.noise.differences import USUAL_MASK_DEG, double_differences
from sweep.noise.replay import Batch, batches, detectable_sizes_m
from sweep.numerics.streams import stream
from sweep.validation.detectors import check_levels

_LEVEL = 0.95
_SEVERAL_EPOCHS = 10
_DRAWS = {"single": 30_000, "several": 10_000}
_TAIL_SIGMAS = np.arange(0, 8.01, 0.25)
_KINDS = ("code", "phase")

Outcomes = Callable[[Batch, FloatArray], Mapping[str, Any]]
"""This gives each quantity's value for each error vector: an event, or a square."""


def check_model(
    rover: FilePath,
    base: FilePath,
    navigation: FilePath | Sequence[FilePath],
    base_xyz_m: ArrayLike,
    model: Model | FilePath,
    alpha: float = 0.01,
    *,
    mask_deg: float | None = None,
    interval_s: float | None = None,
    check_base: bool = True,
) -> xr.Dataset:
    """What a model predicts, beside what two receivers that stand still really show.

    False alarms, powers and scatter are those of single epochs, with nothing screened out. The
    success rate is also given for the model's `epochs`, or for 10 if it has one.

    Parameters
    ----------
    rover, base, navigation, base_xyz_m, interval_s, check_base
        These are as for `estimate_noise`.
    model
        This is a `Model`, or a TOML file with a `[model]` table. It says which signals are used.
    alpha
        The detectors have this level of significance.
    mask_deg
        By default the model's mask holds. If that is 0, it is 10°, as in `estimate_noise`.

    Returns
    -------
    Along `quantity` it has `predicted`, `observed`, the 95% interval from `low` to `high`, and the
    `verdict`: "agrees", "worse" or "better" than predicted, or "unknown". `size_m` is that of an
    added fault. `with_actual` is the prediction under the file's `[actual]`, if it has one. `tail`
    is the share of double differences beyond so many `sigmas`. `attrs["passed"]` judges all
    quantities together, so that a right model fails one time in twenty at most. `attrs["verdict"]`
    says so in words.

    Examples
    --------
    >>> import sweep
    >>> files, base_m = ("rover.obs", "base.obs", "day.nav"), [3924690, 301130, 5001910]
    >>> found = sweep.check_model(*files, base_m, sweep.Model("G:L1+L2", 0.1))
    >>> print(found["verdict"].sel(quantity="af_false_alarm").item())
    worse
    """
    check_levels([alpha])
    with collecting() as notes, threadpool_limits(1):
        model, actual = (model, Actual()) if isinstance(model, Model) else read_model(model)
        if model.differencing != "double":
            raise InputError('a check is of double differences. Give differencing = "double".')
        if mask_deg is None:
            mask_deg = model.mask_deg or USUAL_MASK_DEG
        differences = double_differences(
            *(rover, base, navigation, base_xyz_m),
            signals=model.signals,
            mask_deg=mask_deg,
            interval_s=interval_s,
            check_base=check_base,
        )
        several = _several_epochs(model, differences.attrs["interval_s"])
        warn([*several._warnings(), *actual.warnings(several)])
        found = compare(differences, several, actual, alpha)
    notes = list(dict.fromkeys([*differences.attrs["notes"], *notes]))
    return found.assign_attrs(differences.attrs, signals=model.signals, alpha=alpha, notes=notes)


def _several_epochs(model: Model, data_s: float) -> Model:
    """Return the model of several epochs, at the nearest interval that the data have."""
    own_s = model.interval_s or data_s
    interval_s = data_s * max(round(own_s / data_s), 1)
    correlation = model.time_correlation
    if not math.isclose(interval_s, own_s, rel_tol=0.01):
        correlation = max(correlation, 0) ** (interval_s / own_s)
        note(
            f"The data have no epochs {own_s:g} s apart, as the model has. Several epochs are "
            f"{interval_s:g} s apart, and their time_correlation is {correlation:.4g}."
        )
    epochs = model.epochs if model.epochs > 1 else _SEVERAL_EPOCHS
    # The double differences are masked already.
    return replace(
        model, epochs=epochs, interval_s=interval_s, time_correlation=correlation, mask_deg=0
    )


def compare(differences: xr.Dataset, several: Model, actual: Actual, alpha: float) -> xr.Dataset:
    """Return the dataset of `check_model`, given a model of several epochs."""
    single = single_epochs(differences, several, alpha)
    sizes_m = detectable_sizes_m(single)
    trials = [_trial(single, partial(_of_one_epoch, sizes_m), actual, _DRAWS["single"])]
    runs = batches(differences, several, alpha)
    if _count(runs) >= intervals.BLOCKS:
        trials.append(_trial(runs, _of_several_epochs, actual, _DRAWS["several"]))
    else:
        note(f"The session has too few runs of {several.epochs} epochs to give their success rate.")
    factors = ["float_noise_factor", "fixed_noise_factor"]
    if any(map(intervals.blocks_are_too_short, trials[0].observed[factors].to_numpy().T)):
        note(
            "The errors change slowly for so short a session, so the intervals may be too narrow. "
            "Record for longer."
        )
    trials[0].predicted[["af_false_alarm", "ar_false_alarm"]] = alpha
    trials[0].predicted[factors] = 1.0

    def table(level: float) -> pd.DataFrame:
        rows = {name: each.row(name, level) for each in trials for name in each.observed.columns}
        found = pd.DataFrame(rows.values(), pd.Index(list(rows), name="quantity"))
        found = found.iloc[np.argsort([not _is_rate(name) for name in rows], kind="stable")]
        if not differences.attrs["fixed"]:
            needs_truth = found.index.str.startswith(("success_rate", "fixed_"))
            found.loc[needs_truth, ["observed", "low", "high"]] = np.nan
            found.loc[needs_truth, "verdict"] = "unknown"
        return found

    found = table(_LEVEL)
    found.insert(5, "size_m", [sizes_m.get(name.partition("_power_")[2]) for name in found.index])
    strict = table(1 - (1 - _LEVEL) / len(found))  # This is Bonferroni's correction.
    failed = strict.index[strict["verdict"].isin(["worse", "better"])].tolist()
    verdict = (
        f"The model fails: chance does not explain {listed(failed, 6)}."
        if failed
        else "The model passes: with all quantities taken together, chance explains the gaps."
    )
    tail = _tails(single, actual)
    if not differences.attrs["fixed"]:
        tail.loc["observed", "phase"] = np.nan
    dataset = found.astype({"size_m": float}).to_xarray().assign(tail=tail)
    return dataset.assign_attrs(passed=int(not failed), verdict=verdict, epochs=_count(single))


def single_epochs(differences: xr.Dataset, model: Model, alpha: float) -> list[Batch]:
    """Return the batches of single epochs, and say if some epochs cannot be tested."""
    single = batches(differences, replace(model, epochs=1), alpha)
    if (count := _count(single)) < intervals.BLOCKS:
        raise InputError(
            f"too little data: {count} epochs have enough satellites to test {model.signals} with, "
            f"and at least {intervals.BLOCKS} are needed."
        )
    if lacking := differences.sizes["time"] - count:
        note(f"Left out, with too few satellites for a test: {counted(lacking, 'epoch')}.")
    return single


def _count(found: Sequence[Batch]) -> int:
    return sum(len(each.starts) for each in found)


def _of_one_epoch(sizes_m: dict[str, float], batch: Batch, errors_m: FloatArray) -> dict[str, Any]:
    found: dict[str, Any] = {}
    found["af_false_alarm"], found["ar_false_alarm"] = batch.alarms(errors_m)
    found["success_rate"] = batch.successes(errors_m)
    rng = stream(0, "faults", int(batch.starts[0]))
    for name, size_m in sizes_m.items():
        signs = rng.choice([-1, 1], (len(errors_m), 1))
        faults_m = size_m * signs * rng.choice(batch.signatures[name], len(errors_m))
        found[f"af_power_{name}"], found[f"ar_power_{name}"] = batch.alarms(errors_m + faults_m)
    found.pop("af_power_phase_outlier", None)  # In one epoch, a float ambiguity absorbs it.

    model, linear = batch.model, batch.observed.linear
    designs = {"float": np.hstack([linear.real_design, linear.integer_design])}
    for name, design in (designs | {"fixed": linear.real_design}).items():
        white, white_design = model.whitener @ errors_m.T, model.whitener @ design
        estimates = np.linalg.pinv(white_design) @ white
        squares = np.square(white - white_design @ estimates).sum(axis=0)
        found[f"{name}_noise_factor"] = squares / (design.shape[0] - design.shape[1])
        for axis, errors in zip(AXES[: batch.observed.baseline_columns], estimates, strict=False):
            found[f"{name}_{axis}_m"] = errors**2
    return found


def _of_several_epochs(batch: Batch, errors_m: FloatArray) -> dict[str, Any]:
    return {f"success_rate_{batch.observed.settings.epochs}_epochs": batch.successes(errors_m)}


def _is_rate(quantity: str) -> bool:
    return not quantity.startswith(("float_", "fixed_"))


@dataclass(frozen=True, eq=False)
class _Trial:
    """Each table has a column for each quantity, and a row for each real vector in time's order."""

    observed: pd.DataFrame
    predicted: pd.DataFrame
    with_actual: pd.DataFrame | None
    statistics: pd.DataFrame
    """These tell how large the float residual and the float ambiguities' error are."""

    def row(self, quantity: str, level: float) -> dict[str, Any]:
        values, expected = self.observed[quantity].to_numpy(), self.predicted[quantity].to_numpy()
        if _is_rate(quantity):
            cause = self.statistics["residual" if quantity.startswith("af_") else "ambiguities"]
            low, high = intervals.rate_interval(values, expected, cause.to_numpy(), level)
        else:
            low, high = intervals.root_mean_square_interval(values, expected, level)

        def summary(table: pd.DataFrame) -> float:
            mean = float(f"{table[quantity].mean():.12g}")
            return mean if _is_rate(quantity) else math.sqrt(mean)

        predicted = summary(self.predicted)
        more_is_better = "power" in quantity or "success" in quantity
        side = "better" if (low > predicted) == more_is_better else "worse"
        return {
            "predicted": predicted,
            "observed": summary(self.observed),
            "low": low,
            "high": high,
            "verdict": "agrees" if low <= predicted <= high else side,
            "samples": len(values),
        } | ({} if self.with_actual is None else {"with_actual": summary(self.with_actual)})


def _trial(found: Sequence[Batch], outcomes: Outcomes, actual: Actual, draws: int) -> _Trial:
    def in_order(parts: Iterator[Mapping[str, Any]]) -> pd.DataFrame:
        tables = [pd.DataFrame(part, each.starts) for part, each in zip(parts, found, strict=True)]
        return pd.concat(tables).sort_index().astype(float)

    def predicted(truth: Actual) -> pd.DataFrame:
        repeats = math.ceil(draws / _count(found))
        drawn = (outcomes(each, _draw(each, truth, repeats)) for each in found)
        return in_order({name: np.mean(values) for name, values in each.items()} for each in drawn)

    def statistics(batch: Batch) -> dict[str, FloatArray]:
        shift, model = batch.model.shift(batch.errors_m), batch.model
        return {
            "residual": np.square(shift.residual).sum(axis=1) / model.redundancy,
            "ambiguities": np.square(shift.ambiguities).sum(axis=1) / model.ambiguities,
        }

    return _Trial(
        in_order(outcomes(each, each.errors_m) for each in found),
        predicted(Actual()),
        predicted(actual) if actual else None,
        in_order(map(statistics, found)),
    )


def _draw(batch: Batch, actual: Actual, repeats: int) -> FloatArray:
    """Draw so many error vectors for each real one."""
    count, rng = repeats * len(batch.starts), stream(0, "errors", int(batch.starts[0]))
    if actual:
        errors = ActualErrors(batch.observed, actual)
        return errors.draw_sources(count, rng) @ errors.loadings.T
    root = np.linalg.cholesky(batch.observed.linear.covariance)
    return rng.standard_normal((count, len(root))) @ root.T


def _tails(single: Sequence[Batch], actual: Actual) -> xr.DataArray:
    """Return the share of double differences that exceed so many of the model's sigmas."""

    def shares(errors_m: Callable[[Batch], FloatArray]) -> list[FloatArray]:
        sizes: dict[str, list[FloatArray]] = {kind: [] for kind in _KINDS}
        for batch in single:
            observed = batch.observed
            ratios = np.abs(errors_m(batch)) / np.sqrt(observed.linear.covariance.diagonal())
            is_phase = observed.rows.is_phase[observed.operator.rows]
            sizes["code"].append(ratios[:, ~is_phase].ravel())
            sizes["phase"].append(ratios[:, is_phase].ravel())
        ordered = (np.sort(np.concatenate(each)) for each in sizes.values())
        return [1 - np.searchsorted(each, _TAIL_SIGMAS) / len(each) for each in ordered]

    normal = [math.erfc(each / math.sqrt(2)) for each in _TAIL_SIGMAS]
    found = {"observed": shares(lambda each: each.errors_m), "predicted": [np.array(normal)] * 2}
    if actual:
        repeats = math.ceil(_DRAWS["single"] / _count(single))
        found["with_actual"] = shares(lambda each: _draw(each, actual, repeats))
    labels = {"source": list(found), "kind": list(_KINDS), "sigmas": _TAIL_SIGMAS}
    return xr.DataArray(np.array(list(found.values())), labels, list(labels))
