"""This module turns a session's series into ones that hold nothing but noise.

It screens them, positions the rover, and fixes the ambiguities, so that errors that last through an
arc count as noise too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, stats

from sweep.ambiguity.quality import bootstrapped_success_rate
from sweep.ambiguity.search import integer_least_squares
from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.errors import InputError, SearchTooLargeError
from sweep.inputs.notes import note
from sweep.noise import motion
from sweep.noise.likelihood import Equations, Fit, fit
from sweep.noise.screening import Steps, in_arcs, steps_of, without_outliers
from sweep.noise.series import FEWEST_EPOCHS, STAND_STILL, Series, Session, sizes

LONGEST_BASELINE_M = 10_000.0

_LEAST_REDUNDANCY = 25
# Half a wavelength is then under three sigmas for most satellites, and slips cannot be told.
_NOISIEST_STEP_CYCLES = 0.2


@dataclass(frozen=True, eq=False)
class Prepared:
    rover_m: FloatArray
    first_fit: Fit
    """This is fitted to the series that are kept, under the sine law."""
    offered: dict[str, int]
    """Each series had this many rows before it was screened."""
    jumps: dict[str, int]


def prepare(session: Session, base_m: FloatArray, mask_deg: float) -> Prepared:
    """Screen twice, as the code's position may be metres off, which makes the phases drift."""
    above = [each.where(each.elevation_deg >= max(mask_deg, 0.5)) for each in session.series]
    offered = _enough([each.where(sizes(each.clocks) > 1) for each in above], session)
    rover_m = motion.robust_code_position([each for each in offered if each.kind == "code"], base_m)
    _check_length(float(np.linalg.norm(rover_m - base_m)))
    floating = None
    for _ in range(2):
        steps = {each.name: steps_of(each.seen_from(rover_m)) for each in offered}
        _check_steps(list(steps.values()), session)
        cut = _enough([_first_screening(each) for each in steps.values()], session)
        floating = _fitted(cut, floating)
        rover_m = rover_m + floating.position()[0]
    assert floating is not None
    fixed = _fitted(fix_ambiguities(floating, session.interval_s), floating)
    rover_m = rover_m - floating.position()[0] + fixed.position()[0]
    placed = (each.series.seen_from(rover_m) for each in fixed.equations)
    kept = _enough([without_outliers(each, steps[each.name]) for each in placed], session)
    return Prepared(
        rover_m,
        _fitted(kept, fixed),
        {each.name: len(each) for each in offered},
        {name: int((each.known & each.are_large).sum()) for name, each in steps.items()},
    )


def _first_screening(steps: Steps) -> Series:
    series = in_arcs(steps)
    return without_outliers(series, steps) if series.kind == "code" else series


def _fitted(series: Sequence[Series], earlier: Fit | None) -> Fit:
    names = [each.name for each in series]
    if earlier and names != [each.series.name for each in earlier.equations]:
        earlier = None
    return fit([Equations(each) for each in series], "sine", earlier)


def _enough(series: Sequence[Series], session: Session) -> list[Series]:
    """A signal stays only if both its code and its phase have enough."""
    lacking = dict.fromkeys(_lacking(series))
    kept = [each for each in series if each.signal not in lacking]
    needs = (
        f"{FEWEST_EPOCHS} epochs with two satellites above the mask, and {_LEAST_REDUNDANCY} "
        "double differences in unbroken arcs"
    )
    if not kept:
        raise InputError(
            f"too little data in the {len(session.seconds):,} common epochs: no signal has {needs}."
        )
    for signal in lacking:
        note(f"{signal} is left out: it does not have {needs}.")
    return kept


def _lacking(series: Sequence[Series]) -> Iterator[str]:
    for each in series:
        redundancy = each.differences - len(np.unique(each.ambiguities))
        if len(np.unique(each.epochs)) < FEWEST_EPOCHS or redundancy < _LEAST_REDUNDANCY:
            yield each.signal


def _check_length(length_m: float) -> None:
    if length_m > LONGEST_BASELINE_M:
        raise InputError(
            f"the baseline is {length_m / 1000:,.1f} km long, so the atmosphere would pass for "
            f"noise. The limit is {LONGEST_BASELINE_M / 1000:g} km, and a few metres are best."
        )


def _check_steps(steps: Sequence[Steps], session: Session) -> None:
    for each in steps:
        if each.has_no_noise:
            raise InputError(
                f"{each.series.name} does not differ between the files by any noise. "
                "Are rover and base the same receiver?"
            )
    phases = [each for each in steps if each.series.kind == "phase" and each.known.any()]
    if move := motion.first_move(phases, len(session.seconds)):
        epoch, metres = move
        raise InputError(
            f"the rover moves: by {metres:.2f} m up to {session.time(epoch)}. {STAND_STILL}"
        )
    for each in phases:
        usual_m = float(np.median(each.sigmas_m[each.known]))
        if usual_m > _NOISIEST_STEP_CYCLES * each.series.wavelength_m:
            raise InputError(
                f"the rover moves, or its phase slips all the time: {each.series.name} changes by "
                f"some {usual_m:.2f} m from epoch to epoch. {STAND_STILL}"
            )


# The float fit cannot see what lasts through an arc, so this is added to each ambiguity.
_LASTING_CYCLES = 0.04
_MOST_SEARCHED, _FEWEST_SEARCHED = 30, 6
_LEAST_SUCCESS_RATE, _LEAST_RATIO = 0.999, 3.0
_LEVEL = 0.001
# This is halfway to a slip of half a cycle.
_LARGEST_FRACTION = 0.25
_LARGEST_SIGMA_CYCLES = 0.125


@dataclass(frozen=True, eq=False)
class _FloatAmbiguities:
    """These are the ambiguities of all series, in cycles."""

    cycles: FloatArray
    covariance: FloatArray
    lengths: IntArray


def fix_ambiguities(fit: Fit, interval_s: float) -> list[Series]:
    """Return the fit's series less each ambiguity that can be fixed. The others stay float.

    The longest arcs are searched. Given their integers, the others are rounded. The search
    allows for errors that last, and relies on the fitted correlations only if that fixes nothing.
    """
    all_series = [each.series for each in fit.equations]
    if not any(series.floating.any() for series in all_series):
        return all_series
    integers = _integers(_float_ambiguities(fit.with_lasting_errors(interval_s)))
    if np.isnan(integers).all():
        integers = _integers(_float_ambiguities(fit))
    counts = [series.ambiguities.max(initial=-1) + 1 for series in all_series]
    own = np.split(integers, np.cumsum(counts)[:-1])
    return [
        _without_integers(series, cycles) for series, cycles in zip(all_series, own, strict=True)
    ]


def _float_ambiguities(fit: Fit) -> _FloatAmbiguities:
    correction_m, position_covariance = fit.position()
    cycles, gains, blocks, lengths = [], [], [], []
    for index, equations in enumerate(fit.equations):
        series = equations.series
        matrix = fit.matrix(index)
        inverse = np.linalg.inv(matrix[:-4, :-4])
        solved = inverse @ matrix[:-4, -4:] / series.wavelength_m
        cycles.append(solved[:, 3] - solved[:, :3] @ correction_m)
        gains.append(solved[:, :3])
        lasting = _LASTING_CYCLES**2 * (np.eye(len(inverse)) + 1)  # The 1 is the datum's.
        blocks.append(inverse / series.wavelength_m**2 + lasting)
        lengths.append(np.bincount(series.ambiguities))
    gain = np.vstack(gains)
    covariance = linalg.block_diag(*blocks) + gain @ position_covariance @ gain.T
    return _FloatAmbiguities(
        np.concatenate(cycles), (covariance + covariance.T) / 2, np.concatenate(lengths)
    )


def _integers(floats: _FloatAmbiguities) -> FloatArray:
    """Return the integers, with NaN for those that are uncertain."""
    found = _searched(floats)
    if found is None:
        return np.full(len(floats.cycles), np.nan)
    core, integers = found
    gain = np.linalg.solve(floats.covariance[np.ix_(core, core)], floats.covariance[core]).T
    cycles = floats.cycles - gain @ (floats.cycles[core] - integers)
    variances = floats.covariance.diagonal() - (gain * floats.covariance[:, core]).sum(axis=1)
    sure: BoolArray = np.abs(cycles - cycles.round()) < _LARGEST_FRACTION
    return np.where(sure & (variances < _LARGEST_SIGMA_CYCLES**2), cycles.round(), np.nan)


def _searched(floats: _FloatAmbiguities) -> tuple[IntArray, IntArray] | None:
    """Return the indices of the ambiguities that a search can fix, and their integers.

    The least precise are dropped until the success rate is high, and then up to a third that fit
    worst.
    """
    core = np.argsort(-floats.lengths, kind="stable")[:_MOST_SEARCHED]
    while len(core) >= _FEWEST_SEARCHED and not _has_high_success_rate(floats, core):
        core = np.delete(core, floats.covariance.diagonal()[core].argmax())
    fewest = max(_FEWEST_SEARCHED, 2 * len(core) // 3)
    while len(core) >= fewest and _has_high_success_rate(floats, core):
        covariance = floats.covariance[np.ix_(core, core)]
        try:
            solution = integer_least_squares(floats.cycles[core], covariance, candidates=2)
        except SearchTooLargeError:
            return None
        best, second = solution.squared_norms
        if second >= _LEAST_RATIO * best and best < stats.chi2.isf(_LEVEL, len(core)):
            return core, solution.integers[0]
        weights = np.linalg.inv(covariance)
        w = weights @ (floats.cycles[core] - solution.integers[0]) / np.sqrt(weights.diagonal())
        core = np.delete(core, np.abs(w).argmax())
    return None


def _has_high_success_rate(floats: _FloatAmbiguities, core: IntArray) -> bool:
    return bootstrapped_success_rate(floats.covariance[np.ix_(core, core)]) >= _LEAST_SUCCESS_RATE


def _without_integers(series: Series, integers: FloatArray) -> Series:
    cycles = np.zeros(len(series))
    cycles[series.floating] = integers[series.ambiguities]
    known = series.less(np.nan_to_num(cycles) * series.wavelength_m)
    return replace(known, floating=np.isnan(cycles))
