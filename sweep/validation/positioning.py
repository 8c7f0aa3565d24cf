"""This module predicts a model's precision, how much of it can be fixed, and how soon."""

import bisect
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg
from threadpoolctl import threadpool_limits

from sweep.ambiguity.decorrelation import Decorrelation, decorrelate
from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE, count_left_float
from sweep.ambiguity.quality import adop_of, success_rate_of
from sweep.arrays import FloatArray
from sweep.errors import NotApplicableError
from sweep.inputs.checks import check_range
from sweep.inputs.notes import collecting, listed, note
from sweep.model.design import LinearModel, ModelTooLargeError, NoPositionError, observe
from sweep.model.observations import MAX_EPOCHS, Model, atmosphere_sigmas_m
from sweep.model.rows import Constellation, Row, Rows, constellations, rows_of
from sweep.model.sky_checks import in_use, note_white_noise, sky_for
from sweep.model.terms import AXES
from sweep.sky.sky import Sky, SkyEndsError, elapsed_s
from sweep.validation.convergence import SOLUTIONS, skies_of
from sweep.validation.precision_filter import precisions

USUAL_MAX_EPOCHS = 30

# Each result has a long name and units.
POSITIONING = {
    "success_rate": ("bootstrapped success rate after decorrelation", "1"),
    "adop": ("ambiguity dilution of precision", "cycle"),
    "ambiguities": ("number of ambiguities", "1"),
    "partly_fixed": ("number of ambiguities that can be fixed", "1"),
    "epochs_to_first_fix": ("epochs until all ambiguities can be fixed", "1"),
    "time_to_first_fix_s": ("time to first fix", "s"),
    "epochs_searched": ("epochs within which a first fix was sought", "1"),
    "pdop": ("position dilution of precision", "1"),
    "hdop": ("horizontal dilution of precision", "1"),
    "vdop": ("vertical dilution of precision", "1"),
    **{
        f"{key}_{axis}_m": (f"standard deviation of the {words} position, {axis}", "m")
        for key, words in SOLUTIONS.items()
        for axis in AXES
    },
    "epochs_to_fix_partially": ("epochs until partial fixing nears the fixed precision", "1"),
    "time_to_fix_partially_s": ("time to a partial fix", "s"),
    "delayed_by_rise_or_set": ("whether rising or setting satellites delay the full fix", "1"),
}
# A partial fix counts once the position's sigma, in 3D, is within this factor of the fixed one.
_NEARLY_FIXED = 2.0


def positioning(
    sky: pd.DataFrame,
    model: Model,
    *,
    success_rate: float = PARTIAL_SUCCESS_RATE,
    max_epochs: int = USUAL_MAX_EPOCHS,
) -> pd.Series:
    """The precision of the position, how much can be fixed, and the time to first fix.

    Parameters
    ----------
    sky
        It comes from `sky_at` or `read_sky`. For satellites that move, it has the epochs to search.
    success_rate
        The bootstrapped success rate that a fix must reach, whole or partial.
    max_epochs
        A first fix is sought within this many epochs.

    Returns
    -------
    The model's own epochs give `success_rate`, `adop`, the number of `ambiguities` and how many can
    be `partly_fixed`; the last epoch's `pdop`, `hdop` and `vdop`; and standard deviations such as
    `float_up_m`, `partial_east_m` and `fixed_north_m`, the last two given the right integers.

    `epochs_to_first_fix` is the fewest epochs that fix all ambiguities, and `time_to_first_fix_s`
    the time from the first of them to the last, if the model has an `interval_s`. Both are
    infinite if `epochs_searched` are not enough. The search goes on through an outage, and a fix
    may rest on the epochs after it alone. If the last of the model's own epochs is in an outage,
    nothing can be fixed there and the standard deviations are infinite.

    `epochs_to_fix_partially` and `time_to_fix_partially_s` are those until a partial fix gives at
    most twice the fixed position's standard deviation. `delayed_by_rise_or_set` is 1 if the
    satellites that are tracked throughout could be fixed before all can, and otherwise 0.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> print(f"{sweep.positioning(sky, sweep.Model('G:L1+L2', 0.3))['epochs_to_first_fix']:.0f}")
    1
    """
    check_positioning(success_rate, max_epochs)
    with collecting() as notes, threadpool_limits(1):
        visible = sky_for(sky, model, over_time=True)
        used = in_use(visible, model)
        values = positioning_of(
            visible, used, model, success_rate, max_epochs, warn_of_outages=True
        )
        note_white_noise(model, min(values["epochs_to_first_fix"], values["epochs_searched"]))
        if math.isinf(values["epochs_to_first_fix"]):
            note(f"There is no fix within {values['epochs_searched']} epochs.", warn=False)
        if values["delayed_by_rise_or_set"]:
            note(
                "Satellites that rise or set keep the full fix away, as it waits for their "
                "ambiguities too. The others could be fixed sooner: see the partial fix.",
                warn=False,
            )
    result = pd.Series(values, dtype=float)
    result.attrs["notes"] = notes
    return result


def check_positioning(success_rate: float, max_epochs: int) -> None:
    check_range("success_rate", success_rate, 0, 1)
    check_range("max_epochs", max_epochs, 1, MAX_EPOCHS, whole=True)


def positioning_of(
    sky: Sky,
    used: Sequence[Constellation],
    model: Model,
    success_rate: float,
    max_epochs: int,
    warn_of_outages: bool = False,
) -> dict[str, float]:
    """Return the values of `POSITIONING`. A model with no baseline has NaN for the position.

    Parameters
    ----------
    warn_of_outages
        If true, it warns of outages, which a study does not do for each of its cells.
    """
    moves = bool(sky.later and model.interval_s)
    try:
        values = _own_epochs(used, model, success_rate)
    except NoPositionError as error:
        if not (moves and any(_gives_position(s, model) for s in _tracked(sky, model, max_epochs))):
            raise
        values = dict.fromkeys(POSITIONING, math.inf)
        values |= {"success_rate": 0, "ambiguities": 0, "partly_fixed": 0}
        if warn_of_outages:
            note(f"Only the first fix is given, as the model has no position yet: {error}")
    epochs, searched = first_fix(sky, model, success_rate, max_epochs)
    if warn_of_outages and moves:
        passed = enumerate(_tracked(sky, model, max(searched, model.epochs)), start=1)
        if outages := [str(k) for k, rows in passed if not _gives_position(rows, model)]:
            note(f"Too few satellites for a position are in use in epoch {listed(outages)}.")
    # The filter of the partial fix can go on where the batch model has grown too large.
    before = sum(1 for _ in _tracked(sky, model, max_epochs)) if math.isinf(epochs) else epochs - 1
    partial, is_delayed = _before_first_fix(sky, model, success_rate, int(before))
    partial = min(partial, epochs) if model.receiver != "geometry_free" else math.nan
    values |= {
        "epochs_to_fix_partially": partial,
        "time_to_fix_partially_s": (partial - 1) * (model.interval_s or math.nan),
        "delayed_by_rise_or_set": is_delayed,
        "epochs_to_first_fix": epochs,
        "time_to_first_fix_s": (epochs - 1) * (model.interval_s or math.nan),
        "epochs_searched": searched,
    }
    return {name: values[name] for name in POSITIONING}


def _own_epochs(
    used: Sequence[Constellation], model: Model, success_rate: float
) -> dict[str, float]:
    """Return all values but those of the first fix."""
    observed = observe(used, model, through_outages=True)
    triangle = _triangle(observed.linear)
    decorrelation = _decorrelation(triangle, observed.linear)
    count = len(decorrelation.basis)
    left_float = count_left_float(decorrelation, success_rate)
    values = {
        "success_rate": success_rate_of(decorrelation.conditional_variances),
        "adop": adop_of(decorrelation.conditional_variances),
        "ambiguities": count,
        "partly_fixed": count - left_float,
        **_dilutions(observed.rows, model.epochs),
    }
    last = observed.baseline_columns
    for key, free in zip(SOLUTIONS, (count, left_float, 0), strict=True):
        sigmas = _sigmas(triangle, decorrelation, free)[last - 3 : last] if last else [math.nan] * 3
        values |= {f"{key}_{axis}_m": sigma for axis, sigma in zip(AXES, sigmas, strict=True)}
    return values


def first_fix(sky: Sky, model: Model, success_rate: float, max_epochs: int) -> tuple[float, int]:
    """Return the fewest epochs that reach a success rate, or infinity, and how many were searched.

    An epoch more only adds information, unless the satellites change. So the model is tried before
    each change and at each doubling, and the rest is bisection.

    Ambiguities that an outage cut off may never be fixed, and no later position needs them. So a
    fix may also start afresh, wherever too few satellites carry over to give a position.
    """
    starts = [0]

    def outcome_from(start: int, used: list[Constellation], epochs: int) -> str:
        later = [replace(part, skies=part.skies[start:]) for part in used]
        try:
            linear = observe(later, replace(model, epochs=epochs - start), True).linear
        except ModelTooLargeError:
            return "too large"
        except NotApplicableError:
            return "float"
        variances = _decorrelation(_triangle(linear), linear).conditional_variances
        return "fixed" if success_rate_of(variances) >= success_rate else "float"

    @functools.cache
    def outcome(epochs: int) -> str:
        used = constellations(sky, replace(model, epochs=epochs))
        found = [outcome_from(start, used, epochs) for start in starts if start < epochs]
        return "fixed" if "fixed" in found else found[-1]

    searched = 0
    pairs = itertools.pairwise(itertools.chain(_tracked(sky, model, max_epochs), [None]))
    for end, (now, coming) in enumerate(pairs, start=1):
        if coming == now and end.bit_count() > 1:
            continue
        if outcome(end) != "float":
            first = bisect.bisect(
                range(end), False, lo=searched + 1, key=lambda k: outcome(k) != "float"
            )
            return (first, first) if outcome(first) == "fixed" else (math.inf, first - 1)
        searched = end
        if coming and _gives_position(coming, model):
            carried = coming.intersection(now or ())
            starts += [] if _gives_position(carried, model) else [end]
    return math.inf, searched


def _before_first_fix(
    sky: Sky, model: Model, success_rate: float, epochs: int
) -> tuple[float, float]:
    """Return the first of these epochs with a partial fix, and whether arcs delay the full one.

    Were no satellite to rise or set, the ambiguities of the first epoch would be all there are. So
    if those that remain can be fixed while all cannot, rising or setting is the cause.
    """
    if model.receiver == "geometry_free":
        return math.nan, math.nan
    partial, is_delayed = math.inf, False
    moves = bool(sky.later and model.interval_s)
    skies = skies_of(sky, model, epochs) if epochs else []
    for count, each in enumerate(precisions(skies, itertools.repeat(replace(model, epochs=1))), 1):
        if math.isinf(partial):
            fixing = each.fixing(success_rate)
            is_near = fixing.covariance.trace() <= _NEARLY_FIXED**2 * each.fixed_covariance.trace()
            partial = count if fixing.partly_fixed and is_near else partial
        if moves and not is_delayed and count > 1:
            lasting = each.fixing(success_rate, only_original=True)
            is_delayed = lasting.partly_fixed == each.is_original.sum() >= len(AXES)
        if partial < math.inf and (is_delayed or not moves):
            break
    return partial, float(is_delayed)


def _tracked(sky: Sky, model: Model, epochs: int) -> Iterator[set[Row]]:
    """Yield each epoch's rows, labelled as if it were the first, until the sky ends."""
    alone = replace(model, epochs=1)
    first = set(rows_of(constellations(sky, alone), alone).labels)
    if not (sky.later and model.interval_s):
        yield from [first] * epochs
        return
    yield first
    with suppress(SkyEndsError):
        for coming in map(sky.later, elapsed_s(epochs, model.interval_s)[1:]):
            yield set(rows_of(constellations(coming, alone), alone).labels)


def _gives_position(rows: set[Row], model: Model) -> bool:
    """Return whether one epoch's satellites are enough for the model's unknowns of geometry."""
    satellites = {row.satellite for row in rows}
    pivots = len({name[0] for name in satellites}) * (model.differencing == "double")
    if model.receiver == "geometry_free":
        return len(satellites) > pivots
    zenith_delay = atmosphere_sigmas_m(model)[1] == math.inf
    varies = model.troposphere_time_s not in (None, math.inf)
    return len(satellites) - pivots >= len(AXES) + (zenith_delay and varies)


def _triangle(linear: LinearModel) -> FloatArray:
    """Return R, where R'R is the normal matrix of the real parameters and then the ambiguities."""
    design = np.hstack([linear.real_design, linear.integer_design])
    white = linalg.solve_triangular(np.linalg.cholesky(linear.covariance), design, lower=True)
    return np.asarray(np.linalg.qr(white, mode="r"))


def _decorrelation(triangle: FloatArray, linear: LinearModel) -> Decorrelation:
    real = linear.real_design.shape[1]
    root = np.linalg.inv(triangle[real:, real:])
    return decorrelate(root @ root.T)


def _sigmas(triangle: FloatArray, decorrelation: Decorrelation, free: int) -> FloatArray:
    """Return the real parameters' sigmas, with the first `free` decorrelated ambiguities float."""
    real = len(triangle) - len(decorrelation.basis)
    known = np.linalg.inv(triangle[:real, :real])
    per_cycle = known @ triangle[:real, real:] @ decorrelation.inverse[:free].T
    spread = per_cycle @ np.linalg.inv(decorrelation.basis[:free, :free])
    return np.asarray(np.linalg.norm(np.hstack([known, spread]), axis=1))


def _dilutions(rows: Rows, epoch: int) -> dict[str, float]:
    """Return the DOPs of one unweighted range to each satellite, with a clock for each system."""
    last = np.flatnonzero(rows.epochs == epoch)
    one_each = last[np.unique(rows.satellites[last], return_index=True)[1]]
    systems = rows.systems[one_each]
    design = np.hstack([rows.directions[one_each], systems[:, None] == np.unique(systems)])
    east = north = up = math.inf
    if len(design) and np.linalg.matrix_rank(design) == design.shape[1]:
        east, north, up = np.diag(np.linalg.inv(design.T @ design))[:3]
    squares = {"pdop": east + north + up, "hdop": east + north, "vdop": up}
    return {name: math.sqrt(square) for name, square in squares.items()}
