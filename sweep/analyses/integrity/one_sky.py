"""Integrity risks and protection levels for one sky, outside any study."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sweep.analyses import one_sky
from sweep.analyses.integrity import ASSUMED, USUAL_BUDGET, Requirement, computation
from sweep.analyses.integrity.computation import Threat
from sweep.analyses.power_functions import as_dataset
from sweep.analyses.sizes import parse_sizes, possible_wavelengths_m
from sweep.errors import InputError, naming
from sweep.inputs.matrices import checked_array
from sweep.inputs.notes import collecting, warn, warn_once_of
from sweep.model.faults import Fault, Placement, check_fault
from sweep.model.observations import Model
from sweep.store.layout import fixed
from sweep.validation.detectors import check_levels
from sweep.validation.integrity.assessment import PRACTICES, USUAL_RELATIVE_ERROR


def integrity_risk(
    sky: pd.DataFrame,
    model: Model,
    fault: Fault,
    sizes: Any,
    *,
    alpha: ArrayLike = 0.01,
    vertical_limit_m: float | None = None,
    horizontal_limit_m: float | None = None,
    practices: str | Sequence[str] = PRACTICES,
    partial_success_rate: float | None = None,
    relative_error: float = USUAL_RELATIVE_ERROR,
    seed: int = 0,
) -> xr.Dataset:
    """The chance that the test accepts and the position is outside the limits, given a fault.

    Parameters
    ----------
    sky, sizes, alpha, seed
        As for `power_functions`. With a study's seed and settings, the numbers are that study's.
    vertical_limit_m, horizontal_limit_m
        On the error of the last epoch's position. Give one or both; passing either counts.
    practices
        Each is a test and a position: "af_float", "af_fixed", "ar_fixed" and "ratio_fixed". The
        ratio test is set to reject sound epochs at the rate `alpha`, like the others.
    partial_success_rate
        Fix only as many ambiguities as keep this success rate. By default all are fixed.
    relative_error
        The largest standard error, as a share of the risk, or of 1e-9 for a smaller risk.

    Returns
    -------
    The risk of each practice along `size_m`. Those that fix have a standard error `_se` and a
    proven bound `_upper`. With "ar_fixed" comes `ar_missed`, the chance that the AR detector
    accepts wherever the position is. Several α add the dimension `alpha`, and a fault on "each"
    satellite adds `satellite`. `attrs["notes"]` say what was assumed, and any error not met.

    Examples
    --------
    >>> from sweep import Location, sky_at
    >>> sky = sky_at(Location(52.0, 4.4), "2023-02-19T04:00")
    >>> model = Model("G:L1+L5", 0.3)
    >>> risk = integrity_risk(sky, model, Fault("troposphere"), [0.1], vertical_limit_m=0.15)
    >>> print(f"{risk['af_fixed'].item():.2f}")
    0.99
    """
    settings = Requirement(
        vertical_limit_m=vertical_limit_m,
        horizontal_limit_m=horizontal_limit_m,
        practices=_listed(practices),
        partial_success_rate=partial_success_rate,
        relative_error=relative_error,
    )
    if not settings.limits_m:
        raise InputError("a risk needs a limit: give vertical_limit_m, horizontal_limit_m or both.")
    warn(settings._warnings())
    levels = _checked_levels(alpha)
    sizes_m = np.array(_checked_sizes(fault, model, sizes))
    with collecting() as notes, threadpool_limits(1):
        observed, cell_seed = one_sky.observed_under(sky, model, seed)
        assessments = computation.assessments_of(observed, settings, levels, cell_seed)
        placed = one_sky.noted_placements([fault], observed)
        curves = [computation.risks(assessments, settings, each, sizes_m) for each in placed]
        warn(computation.notes_of(assessments))
    arrays = computation.risk_arrays(("satellite",), settings)
    arrays |= computation.summary_arrays((), settings)
    arrays["size_m"] = fixed("size_m", sizes_m, "size of the fault", "m")
    values = one_sky.stacked(curves) | computation.summary(assessments[0], settings)
    passed = " or ".join(f"{m:g} m {direction}ly" for direction, m in settings.limits_m.items())
    notes += [
        f"A risk is the chance, given the fault, of no alarm and an error of over {passed}.",
        *one_sky.timings([fault], model),
        ASSUMED,
    ]
    answer = one_sky.Answer(
        one_sky.filled(arrays, values),
        {"alpha": levels, "satellite": [each.satellites for each in placed]},
        ["alpha"] * (not np.ndim(alpha)) + ["satellite"] * (not fault.on_each_satellite),
        {"notes": notes},
    )
    return as_dataset(answer)


def protection_levels(
    sky: pd.DataFrame,
    model: Model,
    threats: Sequence[Any],
    *,
    budget: float = USUAL_BUDGET,
    alpha: ArrayLike = 0.01,
    vertical_limit_m: float | None = None,
    horizontal_limit_m: float | None = None,
    practices: str | Sequence[str] = PRACTICES,
    partial_success_rate: float | None = None,
    relative_error: float = USUAL_RELATIVE_ERROR,
    seed: int = 0,
) -> xr.Dataset:
    """The smallest limits on the position's error at which the total risk is within a budget.

    That total is P(no fault) × its risk + Σ P(fault) × the risk at that fault's worst size. The
    other options are those of `integrity_risk`.

    Parameters
    ----------
    threats
        A list of (fault, probability, sizes), which may be empty. The probability of a fault on
        "each" satellite is for every one of them. The fault may have any size from the smallest
        to the largest of its sizes, such as (0, 0.2) or "0:20cm", and either sign.
    budget
        The risk allowed in each direction.
    vertical_limit_m, horizontal_limit_m
        The alert limits. With just one of them, only that direction gets a level.

    Returns
    -------
    The levels `vpl_m` and `hpl_m` along `practice`, each with its standard error `_se`. With a
    limit, `available` is whether they are within the limits. Several α add the dimension `alpha`.

    Examples
    --------
    >>> from sweep import Location, sky_at
    >>> sky = sky_at(Location(52.0, 4.4), "2023-02-19T04:00")
    >>> threats = [(Fault("troposphere"), 1e-4, (0, 0.2))]
    >>> options = {"vertical_limit_m": 2, "practices": "af_float,ar_fixed"}
    >>> levels = protection_levels(sky, Model("G:L1+L5", 0.3), threats, **options)
    >>> print(levels["available"].to_numpy())
    [False  True]
    """
    settings = Requirement(
        vertical_limit_m=vertical_limit_m,
        horizontal_limit_m=horizontal_limit_m,
        budget=budget,
        practices=_listed(practices),
        partial_success_rate=partial_success_rate,
        relative_error=relative_error,
    )
    warn(settings._warnings())
    levels = _checked_levels(alpha)
    checked = [_checked_threat(number, each, model) for number, each in enumerate(threats, 1)]
    hypotheses = []
    described = []
    with collecting() as notes, threadpool_limits(1):
        observed, cell_seed = one_sky.observed_under(sky, model, seed)
        assessments = computation.assessments_of(observed, settings, levels, cell_seed)
        for fault, threat in checked:
            placed = one_sky.noted_placements([fault], observed)
            hypotheses += threat.hypotheses(placed)
            described += [_in_words(threat, placed), *one_sky.timings([fault], model)]
        values = computation.levels(assessments, settings, hypotheses)
        warn([*computation.notes_of(assessments), *computation.double_faults(hypotheses, budget)])
    arrays = computation.level_arrays((), settings) | computation.summary_arrays((), settings)
    values |= computation.summary(assessments[0], settings)
    notes += described or ["There are no threats: these levels hold only if there is no fault."]
    notes += [f"The budget is {budget:g} in each direction.", ASSUMED]
    single = ["alpha"] * (not np.ndim(alpha))
    answer = one_sky.Answer(
        one_sky.filled(arrays, values), {"alpha": levels}, single, {"notes": notes}
    )
    return as_dataset(answer)


def _listed(practices: str | Sequence[str]) -> tuple[str, ...]:
    return (practices,) if isinstance(practices, str) else tuple(practices)


def _checked_levels(alpha: ArrayLike) -> list[float]:
    levels: list[float] = checked_array(alpha, "alpha").ravel().tolist()
    check_levels(levels)
    return levels


def _checked_sizes(fault: Fault, model: Model, sizes: Any) -> list[float]:
    check_fault(fault, model)
    return parse_sizes(sizes, possible_wavelengths_m(fault, [model]))


def _checked_threat(number: int, given: Any, model: Model) -> tuple[Fault, Threat]:
    with naming(f"threat {number}"):
        if not (isinstance(given, list | tuple) and len(given) == 3 and type(given[0]) is Fault):
            raise InputError(
                "write (fault, probability, sizes) for each threat in the list, as in "
                '[(Fault("troposphere"), 1e-4, (0, 0.2))].'
            )
        fault, probability, sizes = given
        warn_once_of(fault)
        if isinstance(sizes, str) and sizes.count(":") == 1:
            sizes = sizes.split(":")
        if isinstance(sizes, list | tuple) and len(sizes) == 2 and sizes[0] == sizes[1]:
            sizes = sizes[:1]
        return fault, Threat(probability, _checked_sizes(fault, model, sizes))


def _in_words(threat: Threat, placed: Sequence[Placement]) -> str:
    fault = placed[0].parts[0]
    what = fault.description
    if len(placed) > 1:
        each = replace(fault, satellite="each").description
        what = f"{each} of each of {len(placed)} satellites"
    smallest_m, largest_m = threat.span_m
    sizes = f"{smallest_m:g} to" if smallest_m < largest_m else "exactly"
    return (
        f"The {what} has a probability of {threat.probability:g}, "
        f"and is {sizes} {largest_m:g} m of either sign."
    )
