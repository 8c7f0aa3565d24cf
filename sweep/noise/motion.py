"""This module finds where the rover is, and checks that it stays there.

A sudden move makes the phases jump together. A gentle one shows only in the residuals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from sweep.arrays import BoolArray, FloatArray
from sweep.errors import InputError
from sweep.noise.likelihood import Equations, Fit
from sweep.noise.residuals import Residuals, autocorrelation
from sweep.noise.screening import Steps, differenced
from sweep.noise.series import FEWEST_EPOCHS, STAND_STILL, Series, Session, means, medians
from sweep.rtk.code_position import fit_position

_ITERATIONS = 8
_LARGEST_CONDITION = 1e6
# Cauchy's weight is a half at so many times the median residual.
_HALF_WEIGHT = 3.5
_LEAST_SCALE_M = 1e-3
_FEWEST_JUMPING = 3
# A move explains all but this share of the jumps' squares, and what is left is noise at this level.
_LARGEST_UNEXPLAINED = 0.05
_LEVEL = 0.001
# This is far more than noise gives, even with heavy tails.
_SMALLEST_MOVE_SQUARES = 100.0


@dataclass(frozen=True, eq=False)
class Shifts:
    """Shifts are a position for each epoch, fitted to values that should be noise."""

    metres: FloatArray
    explained: FloatArray
    """The position takes up this squared norm, with three degrees of freedom."""
    left: FloatArray
    redundancy: FloatArray
    """What is left has this redundancy, which is 0 if the epoch cannot test a position."""
    residuals: list[FloatArray]
    """Each series has these residuals, in sigmas."""
    weights: FloatArray
    """These are the normal matrices of the epochs' positions."""

    def about_their_mean(self, epochs: BoolArray) -> tuple[FloatArray, float]:
        """Return these epochs' shifts from their mean, and the squared norm that those explain."""
        weights = self.weights[epochs]
        pulls = np.einsum("eab,eb->a", weights, self.metres[epochs])
        metres = self.metres[epochs] - np.linalg.lstsq(weights.sum(axis=0), pulls)[0]
        return metres, float(np.einsum("ea,eab,eb->", metres, weights, metres))


def robust_code_position(codes: Sequence[Series], start_m: FloatArray) -> FloatArray:
    """Return a position good to a metre, by least squares that are reweighted against outliers."""
    # Each epoch of each series has a clock of its own, and so is one group.
    firsts = np.cumsum([0, *(each.clocks.max() + 1 for each in codes)])
    clocks = np.concatenate(
        [first + each.clocks for first, each in zip(firsts, codes, strict=False)]
    )
    members, bounds = np.argsort(clocks, kind="stable"), np.r_[0, np.bincount(clocks).cumsum()]
    position_m = start_m
    for _ in range(_ITERATIONS):
        seen = [each.seen_from(position_m) for each in codes]
        off_m = [each.values_m - medians(each.values_m, each.clocks) for each in seen]
        variances = [
            max(_HALF_WEIGHT * np.median(np.abs(each)), _LEAST_SCALE_M) ** 2 + each**2
            for each in off_m
        ]
        directions = np.concatenate([each.directions for each in seen])
        step_m, normal, _ = fit_position(
            members, bounds, np.concatenate(off_m), directions, np.concatenate(variances)
        )
        if not np.linalg.cond(normal[:, :3]) < _LARGEST_CONDITION:
            raise InputError("too few satellites above the mask are in both files for a position.")
        position_m = position_m + step_m
    return position_m


def shifts(parts: Sequence[tuple[Series, FloatArray, FloatArray]], epochs: int) -> Shifts:
    """Fit a position for each epoch to these series, each given with values and their sigmas."""
    matrices = np.zeros((epochs, 4, 4))
    redundancy = np.full(epochs, -3.0)
    whitened = [_whitened(*part) for part in parts]
    for (series, _, _), rows in zip(parts, whitened, strict=True):
        np.add.at(matrices, series.epochs, rows[:, :, None] * rows[:, None])
        redundancy += np.maximum(np.bincount(series.epochs, minlength=epochs) - 1, 0)
    inverses = np.linalg.pinv(matrices[:, :3, :3], hermitian=True)
    metres = np.einsum("eab,eb->ea", inverses, matrices[:, :3, 3])
    explained = (metres * matrices[:, :3, 3]).sum(axis=1)
    residuals = [
        rows[:, 3] - (rows[:, :3] * metres[series.epochs]).sum(axis=1)
        for (series, _, _), rows in zip(parts, whitened, strict=True)
    ]
    left = matrices[:, 3, 3] - explained
    return Shifts(metres, explained, left, redundancy.clip(0), residuals, matrices[:, :3, :3])


def first_move(phases: Sequence[Steps], epochs: int) -> tuple[int, float] | None:
    """Return the first epoch at which the phases jump as a move would make them, and its metres.

    Slips are told from a move because they fit no common displacement.
    """
    parts = []
    jumping: set[tuple[int, str]] = set()
    for steps in phases:
        series = steps.series
        adjacent: BoolArray = series.linked & (np.diff(series.epochs, prepend=0) == 1)
        parts.append((series.where(adjacent), steps.sizes_m[adjacent], steps.sigmas_m[adjacent]))
        far = adjacent & steps.are_large
        jumping.update(zip(series.epochs[far].tolist(), series.satellites[far], strict=True))
    fitted = shifts(parts, epochs)
    moved = np.bincount([epoch for epoch, _ in jumping], minlength=epochs) >= _FEWEST_JUMPING
    moved &= (fitted.redundancy > 1) & (fitted.explained > _SMALLEST_MOVE_SQUARES)
    moved &= fitted.left < _LARGEST_UNEXPLAINED * fitted.explained
    moved &= fitted.left < stats.chi2.isf(_LEVEL, fitted.redundancy.clip(1))
    if not moved.any():
        return None
    return int(moved.argmax()), float(np.linalg.norm(fitted.metres[moved.argmax()]))


def _whitened(series: Series, values_m: FloatArray, sigmas_m: FloatArray) -> FloatArray:
    """Return the position's three columns and the values, with the clocks eliminated."""
    weights = sigmas_m**-2
    columns = (*-series.directions.T, values_m)
    centred = [each - means(each, series.clocks, weights) for each in columns]
    return np.asarray(np.column_stack(centred) / sigmas_m[:, None])


# A position that explains the first of these times its share has added a tenth to the sigma.
_SUSPECT_SHARE, _CERTAIN_SHARE = 1.5, 6.0
# A move is certain only this far over the critical value, since real errors outlast the model's.
_CERTAIN_EXCESS = 10.0
_FEWEST_SATELLITES = 4


def motion_warnings(fit: Fit, residuals: Sequence[Residuals], session: Session) -> Iterator[str]:
    """Yield a warning if the rover may move, and raise an error if it certainly does."""
    yield from _by_epoch(residuals, len(session.seconds))
    if any(each.series.floating.mean() > 0.5 for each in residuals):
        yield from _by_halves(fit, session)


def _by_epoch(residuals: Sequence[Residuals], epochs: int) -> Iterator[str]:
    """Test whether a position for each epoch takes up more of the phases than its share.

    One signal of each system serves, as the errors of a satellite's signals may be alike.
    """
    phases = [each for each in residuals if each.series.kind == "phase"]
    phases.sort(key=lambda each: len(each.series))
    chosen = {each.series.signal[0]: each for each in phases}.values()
    fitted = shifts([(each.series, each.values_m, each.sigmas_m) for each in chosen], epochs)
    tested = fitted.redundancy > 0
    if not tested.any():
        yield "There are too few satellites to check that the rover stands still."
        return
    freedoms = np.array([3 * tested.sum(), fitted.redundancy.sum()])
    shifts_m, explained = fitted.about_their_mean(tested)
    share = explained / fitted.left[tested].sum() * freedoms[1] / freedoms[0]
    left = [(each.series, own) for each, own in zip(chosen, fitted.residuals, strict=True)]
    epochs_as_one = 2 * np.nansum(autocorrelation(left, epochs // 3) ** 2) - 1
    if stats.f.sf(share, *freedoms / epochs_as_one) > _LEVEL:
        return
    metres = np.sqrt(np.square(shifts_m).sum(axis=1).mean())
    found = (
        f"a position for each epoch, {1000 * metres:,.0f} mm from the mean in root mean square, "
        f"explains {share:.1f} times its share of the phases' residuals"
    )
    if share > _CERTAIN_SHARE:
        raise InputError(f"the rover moves: {found}. {STAND_STILL}")
    if share > _SUSPECT_SHARE:
        yield f"The rover may move, or the troposphere change: {found}. Their sigmas include that."


def _by_halves(fit: Fit, session: Session) -> Iterator[str]:
    """Compare the positions before and after an outage, as float ambiguities hide a move in it.

    A distance that lasting errors can explain is no sign of a move.
    """
    split = _likeliest_move([each.series for each in fit.equations], len(session.seconds))
    epochs = len(session.seconds)
    if _apart(fit.with_lasting_errors(session.interval_s), split, epochs)[1] <= 1:
        return
    metres, excess = _apart(fit, split, epochs)
    found = f"its positions before and after {session.time(split)} are {metres:.2f} m apart"
    if excess > _CERTAIN_EXCESS:
        raise InputError(f"the rover moves: {found}. {STAND_STILL}")
    if excess > 1:
        yield f"The rover may move: {found}. The sigmas include that."


def _apart(fit: Fit, split: int, epochs: int) -> tuple[float, float]:
    """Return the distance between both parts' positions, and its test over the critical value."""
    before, after = _position_between(fit, 0, split), _position_between(fit, split, epochs)
    if before is None or after is None:
        return 0, 0
    apart_m = after[0] - before[0]
    squares = apart_m @ np.linalg.solve(before[1] + after[1], apart_m)
    return float(np.linalg.norm(apart_m)), float(squares / stats.chi2.isf(_LEVEL, 3))


def _likeliest_move(series: Sequence[Series], epochs: int) -> int:
    """Return the epoch at which most arcs start, or the middle one if few start together."""
    starts = np.bincount(np.concatenate([s.epochs[~s.linked] for s in series]), minlength=epochs)
    rows = np.bincount(np.concatenate([s.epochs for s in series]), minlength=epochs)
    inner = np.arange(FEWEST_EPOCHS, epochs - FEWEST_EPOCHS)
    restarts = inner[3 * starts[inner] > rows[inner]]
    return int(restarts[starts[restarts].argmax()]) if len(restarts) else epochs // 2


def _position_between(fit: Fit, first: int, end: int) -> tuple[FloatArray, FloatArray] | None:
    whole = [each.series for each in fit.equations]
    parts = [differenced(s.where((first <= s.epochs) & (s.epochs < end))) for s in whole]
    if len({name for each in parts for name in each.satellites}) < _FEWEST_SATELLITES:
        return None
    kept = [index for index, each in enumerate(parts) if len(each)]
    unknowns = np.r_[fit.pairs[kept].ravel(), fit.shape]
    return Fit(fit.law, [Equations(parts[index]) for index in kept], unknowns).position()
