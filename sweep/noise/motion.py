"""Whether the residuals show a rover that moves too gently for its phases to jump."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import stats

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.noise import rover
from sweep.noise.likelihood import Fit
from sweep.noise.normals import Equations
from sweep.noise.reading import FEWEST_EPOCHS, STAND_STILL, Session
from sweep.noise.residuals import Residuals, autocorrelation
from sweep.noise.screening import differenced
from sweep.noise.series import Series

_LEVEL = 0.001
# A position that explains the first of these times its share has added a tenth to the sigma.
_SUSPECT_SHARE, _CERTAIN_SHARE = 1.5, 6.0
# Over the critical value. Real errors outlast the model's, which makes positions seem too sure.
_CERTAIN_EXCESS = 10.0
_FEWEST_SATELLITES = 4


def doubts_of_motion(fit: Fit, residuals: Sequence[Residuals], session: Session) -> Iterator[str]:
    """Raises an error where there is no doubt."""
    yield from _by_epoch(residuals, len(session.seconds))
    if any(each.series.floating.mean() > 0.5 for each in residuals):
        yield from _by_halves(fit, session)


def _by_epoch(residuals: Sequence[Residuals], epochs: int) -> Iterator[str]:
    """Whether a position for each epoch takes up more of the phases than its share.

    One signal of each system serves, as the errors of a satellite's signals may be alike.
    """
    phases = [each for each in residuals if each.series.kind == "phase"]
    phases.sort(key=lambda each: len(each.series))
    chosen = {each.series.signal[0]: each for each in phases}.values()
    fitted = rover.shifts([(each.series, each.values_m, each.sigmas_m) for each in chosen], epochs)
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
    """Float ambiguities hide a move during an outage, but the positions before and after differ."""
    split = _likeliest_move([each.series for each in fit.equations], len(session.seconds))
    before = _position_between(fit, 0, split)
    after = _position_between(fit, split, len(session.seconds))
    if before is None or after is None:
        return
    apart_m = after[0] - before[0]
    excess = apart_m @ np.linalg.solve(before[1] + after[1], apart_m) / stats.chi2.isf(_LEVEL, 3)
    found = (
        f"its positions before and after {session.time(split)} are "
        f"{np.linalg.norm(apart_m):.2f} m apart"
    )
    if excess > _CERTAIN_EXCESS:
        raise InputError(f"the rover moves: {found}. {STAND_STILL}")
    if excess > 1:
        yield f"The rover may move: {found}. The sigmas include that."


def _likeliest_move(series: Sequence[Series], epochs: int) -> int:
    """The epoch at which most arcs start, if they are most of those in view. Else the middle."""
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
