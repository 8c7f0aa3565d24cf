"""Integrity risks and protection levels for one sky, outside any study."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sweep.analyses import one_sky
from sweep.analyses.cells import Scope
from sweep.analyses.integrity import USUAL_BUDGET, Requirement, Settings, assumed
from sweep.analyses.integrity.computation import Integrity, Threat
from sweep.analyses.power_functions import as_dataset
from sweep.errors import InputError, naming
from sweep.inputs.notes import collecting, warn, warn_once_of
from sweep.model.actual import Actual, ActualLike
from sweep.model.faults import Fault, Placement
from sweep.model.observations import Model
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
    actual: ActualLike = None,
) -> xr.Dataset:
    """The chance that the test accepts and the position is outside the limits, given a fault.

    Parameters
    ----------
    sky, sizes, alpha, seed
        See `power_functions`. With a study's seed and settings, the numbers are that study's.
    vertical_limit_m, horizontal_limit_m
        The alert limits on the error of the last epoch's position. Give one or both. An error that
        exceeds either of them counts.
    practices
        Each is a test and a position: "af_float", "af_fixed", "ar_fixed" and "ratio_fixed". The
        ratio test is set to reject sound epochs at the rate `alpha`, like the others.
    partial_success_rate
        Fix only as many ambiguities as keep this success rate. By default all are fixed.
    relative_error
        The largest standard error, as a share of the risk, or of 1e-9 for a smaller risk.
    actual
        What really holds, while the estimators and thresholds stay the model's: keys of `Model`
        or `noise_factor`, as in {"sigma_ionosphere_m": 0.005}. Heavy tails are refused.

    Returns
    -------
    The risk of each practice along `size_m`. One that fixes has a standard error `_se` and a
    proven bound `_upper`. With "ar_fixed" comes `ar_missed`, the chance that the AR detector
    accepts wherever the position is. Several α add the dimension `alpha`, and a fault on "each"
    satellite adds `satellite`. `attrs["notes"]` say what was assumed, and any error not met.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52.0, 4.4), "2023-02-19T04:00")
    >>> model, fault = sweep.Model("G:L1+L5", 0.3), sweep.Fault("troposphere")
    >>> risk = sweep.integrity_risk(sky, model, fault, [0.1], vertical_limit_m=0.15)
    >>> print(f"{risk['af_fixed'].item():.2f}")
    0.99
    """
    requirement = Requirement(
        vertical_limit_m=vertical_limit_m,
        horizontal_limit_m=horizontal_limit_m,
        practices=_listed(practices),
        partial_success_rate=partial_success_rate,
        relative_error=relative_error,
    )
    if not requirement.limits_m:
        raise InputError("a risk needs a limit: give vertical_limit_m, horizontal_limit_m or both.")
    real = Actual.of(actual, model)
    computation = _computation(requirement, alpha, real)
    grid = one_sky.fault_grid([fault], [sizes], model)
    with collecting() as notes, threadpool_limits(1):
        observed, cell_seed = one_sky.observe_sky(sky, model, seed)
        warn(real.warnings(model))
        prepared, shared = computation.assess(observed, cell_seed, real)
        placed = one_sky.placements_with_notes([fault], observed)
        result = one_sky.fault_result(computation, prepared, shared, grid, placed, alpha)
        warn(prepared.fault_notes)
    passed = " or ".join(f"{m:g} m {direction}ly" for direction, m in requirement.limits_m.items())
    notes += [
        f"A risk is the chance, given the fault, of no alarm and an error of over {passed}.",
        *one_sky.timing_notes([fault], model),
        assumed(actual=str(real) if real else ""),
    ]
    if prepared.assessments[0].noise_factor is None:
        notes.append(
            "These errors are no multiple of the model's, so af_float is simulated too, to a fifth "
            "of the others' relative error, and the upper bounds are loose."
        )
    arrays = dict(result.arrays)
    arrays["size_m"] = arrays.pop("size_m")  # The size is the Dataset's last dimension.
    return as_dataset(replace(result, arrays=arrays, attrs={"notes": notes}))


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
    actual: ActualLike = None,
    noise_range: tuple[float, float] | str | None = None,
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
    actual
        The real errors must be one multiple of the model's, as in {"noise_factor": 1.3}.
    noise_range
        The levels keep the budget if the real sigmas are the model's times any one factor in this
        range, such as (0.5, 1.5) or "0.5:1.5". The thresholds stay the model's.

    Returns
    -------
    The levels `vpl_m` and `hpl_m` along `practice`, each with its standard error `_se`. With a
    limit, `available` is whether they are within the limits. Several α add the dimension `alpha`.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52.0, 4.4), "2023-02-19T04:00")
    >>> threats = [(sweep.Fault("troposphere"), 1e-4, (0, 0.2))]
    >>> options = {"vertical_limit_m": 2, "practices": "af_float,ar_fixed"}
    >>> levels = sweep.protection_levels(sky, sweep.Model("G:L1+L5", 0.3), threats, **options)
    >>> print(levels["available"].to_numpy())
    [False  True]
    """
    requirement = Requirement(
        vertical_limit_m=vertical_limit_m,
        horizontal_limit_m=horizontal_limit_m,
        budget=budget,
        noise_range=noise_range,
        practices=_listed(practices),
        partial_success_rate=partial_success_rate,
        relative_error=relative_error,
    )
    real = Actual.of(actual, model)
    computation = _computation(requirement, alpha, real)
    checked = [_checked_threat(number, each, model) for number, each in enumerate(threats, 1)]
    hypotheses = []
    sentences = []
    with collecting() as notes, threadpool_limits(1):
        observed, cell_seed = one_sky.observe_sky(sky, model, seed)
        warn(real.warnings(model))
        prepared, shared = computation.assess(observed, cell_seed, real)
        for fault, threat in checked:
            placed = one_sky.placements_with_notes([fault], observed)
            hypotheses += threat.hypotheses(placed)
            sentences += [_threat_note(threat, placed), *one_sky.timing_notes([fault], model)]
        values, warnings = computation.levels(prepared, hypotheses)
        warn(warnings)
    notes += sentences or ["There are no threats: these levels hold only if there is no fault."]
    notes += [f"The budget is {budget:g} in each direction."]
    notes += [assumed(requirement.noise_range, str(real) if real else "")]
    arrays = computation.level_arrays(()) | computation.cell_arrays(())
    result = one_sky.result_of(arrays, values | shared, alpha)
    return as_dataset(replace(result, attrs={"notes": notes}))


def _listed(practices: str | Sequence[str]) -> tuple[str, ...]:
    return (practices,) if isinstance(practices, str) else tuple(practices)


def _computation(requirement: Requirement, alpha: ArrayLike, actual: Actual) -> Integrity:
    """Check the arguments, and set up the computation that a study would run with them."""
    # Under actual errors af_float may be simulated, and then it has a relative error.
    found = requirement._warnings()
    warn([each for each in found if not (actual.changes and each.subject == "relative_error")])
    levels = one_sky.levels_of(alpha)
    check_levels(levels)
    settings = Settings(alpha=levels, own=requirement)
    settings.check_actual(actual)
    return Integrity(settings, Scope())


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
        (sizes_m,) = one_sky.fault_grid([fault], [sizes], model).sizes
        return fault, Threat(probability, sizes_m.tolist())


def _threat_note(threat: Threat, placed: Sequence[Placement]) -> str:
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
