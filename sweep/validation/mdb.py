"""This module finds minimal detectable biases under one sky, for the w-test or for a detector."""

from dataclasses import astuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE
from sweep.arrays import FloatArray
from sweep.inputs.checks import check_choice, check_range
from sweep.inputs.notes import collecting, no_effect, note, warn
from sweep.model.design import ObservationModel, observe
from sweep.model.faults import Fault, Placement, check_fault, faulted_epochs, placements
from sweep.model.observations import Model, atmosphere_sigmas_m, lasting_noise, noise_of
from sweep.model.rows import Constellation, unit_vectors
from sweep.model.sky_checks import in_use, sky_for
from sweep.validation.detectors import (
    DEFAULT_PRECISION,
    RESOLVED,
    USUAL_POWER,
    WITHOUT_PAR,
    Detector,
    Detectors,
    check_settings,
)
from sweep.validation.reliability import USUAL_ALPHA, Reliability, check_power, noncentrality
from sweep.validation.sizes import check_wanted_power, detectable_sizes
from sweep.validation.whitened import whiten

_LEAST_SHARE = 1e-12
_INFINITE_MDB = "Where mdb_m is infinite, the float residual does not see the fault at any size."
_UNSETTLED = (
    "the search reached its limit of effort, or the power only touches the wanted one. "
    "The size may be smaller."
)


def minimal_detectable_biases(
    sky: pd.DataFrame,
    model: Model,
    fault: Fault | str,
    *,
    alpha: float = USUAL_ALPHA,
    power: float = USUAL_POWER,
    detector: Detector | None = None,
    partial_success_rate: float = PARTIAL_SUCCESS_RATE,
    precision: float = DEFAULT_PRECISION,
    seed: int = 0,
) -> pd.DataFrame:
    """The smallest fault that the w-test, or a detector, of level α finds with this power.

    Parameters
    ----------
    fault
        A `Fault`, or just its kind for each satellite in turn.
    detector
        "af", "ak", "ar" or "par", in place of the w-test. No range of sizes is needed.
    partial_success_rate, precision, seed
        They mean what they do in `power_functions`. They act on "ar" and "par", whose power may be
        0.999 at most.

    Returns
    -------
    A row for each `satellite`. An undetectable fault is infinite.

    The w-test gives `mdb_m` and the `horizontal_m` and `vertical_m` position errors that such a
    fault leaves, with the ambiguities float; the same with them known; and `closed_form_m` where
    Teunissen and de Jong (1998) give one.

    A detector gives `first_m`, the smallest size with this power, and `mdb_m`, beyond which the
    power never falls under it again. Their standard errors are `first_m_se` and `mdb_m_se`.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> fault = sweep.Fault("phase_outlier", satellite="highest")
    >>> model = sweep.Model("G:L1+L2", 0.2)
    >>> table = sweep.minimal_detectable_biases(sky, model, fault, detector="ar")
    >>> print(f"{table['first_m'][0]:.2f} {table['mdb_m'][0]}")
    0.02 inf
    """
    if not isinstance(fault, Fault):
        fault = Fault(fault, satellite="each")  # type: ignore[arg-type]
    check_fault(fault, model)
    check_power([alpha], power)
    _check_detector(detector, power, partial_success_rate, precision, seed)
    with collecting() as notes:
        used = in_use(sky_for(sky, model), model)
        observed = observe(used, model)
        placed = placements([fault], observed)
        for text in (text for each in placed for text in each.notes):
            note(text)
        if detector is None:
            C = np.vstack([each.signatures for each in placed]).T
            closed = [_closed_form(each.parts[0], used, model) for each in placed]
            columns = reliability_of(observed).of(C, alpha, power)
            columns["closed_form_m"] = np.sqrt(noncentrality(alpha, power)) * np.array(closed)
        else:
            with threadpool_limits(1):
                whitened = whiten(observed.testable())
                detectors = Detectors(
                    whitened, [alpha], precision, "fast", seed, [detector], partial_success_rate
                )
                columns = _sizes(detectors, placed, power)
    table = pd.DataFrame({"satellite": [each.satellites for each in placed], **columns})
    table.attrs["notes"] = notes
    return table


def _check_detector(
    detector: Detector | None, power: float, partial_rate: float, precision: float, seed: int
) -> None:
    function = minimal_detectable_biases
    check_range("partial_success_rate", partial_rate, 0, 1)
    check_settings([USUAL_ALPHA], precision, "fast")
    if detector is not None:
        check_choice("detector", detector, Detector)
        check_wanted_power([detector], power)
    if detector != "par":
        warn(no_effect(WITHOUT_PAR, function, partial_success_rate=partial_rate))
    if detector not in RESOLVED:
        warn(no_effect("without the detector ar or par", function, precision=precision, seed=seed))


def _sizes(detectors: Detectors, placed: list[Placement], power: float) -> dict[str, FloatArray]:
    """Return the columns for the only detector. An exact one has a single size, and no error."""
    (name,) = detectors.names
    rows = []
    for each in placed:
        label = astuple(each.parts[0])
        found = detectable_sizes(detectors, each.traces[0], power, label)
        size = found[f"{name}_mdb_m"]
        none = np.zeros(1)
        exact = {"first_m": size, "mdb_m": size, "first_m_se": none, "mdb_m_se": none}
        row = {key: found.get(f"{name}_{key}", other)[0] for key, other in exact.items()}
        rows.append(row)
        if np.isinf(row["mdb_m"]) and not any(each.absorbing):
            note(_INFINITE_MDB, warn=False)
        for key in ("first_m", "mdb_m"):
            if np.isinf(row[f"{key}_se"]):
                note(f"{key} of {each.satellites} is not settled: {_UNSETTLED}")
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def reliability_of(observed: ObservationModel) -> Reliability:
    return Reliability(observed.linear, observed.baseline_columns)


def _has_closed_form(fault: Fault, used: list[Constellation], model: Model) -> bool:
    """Return whether there is one system with equal signals, one geometry and only white noise."""
    part, *others = used
    lasts = len(faulted_epochs(fault, model.epochs)) > 1
    equal = part.sends_all and not (model.signal_sigma_code_m or model.signal_sigma_phase_m)
    white = not (
        model.time_correlation
        or lasting_noise(model)
        or model.sigma_orbit_clock_m
        or model.troposphere_walk_mm_per_sqrt_s
        or any(atmosphere_sigmas_m(model))
    )
    plain = not others and len(part.skies) == 1 and model.differencing == "double"
    known = fault.kind in ("cycle_slip", "phase_outlier") or (
        fault.kind == "code_outlier" and not lasts
    )
    return equal and white and plain and known


def _closed_form(fault: Fault, used: list[Constellation], model: Model) -> float:
    """Return the MDB over √λ0, or NaN. The phase's variance is neglected beside the code's."""
    if not _has_closed_form(fault, used, model):
        return np.nan
    sky, k = used[0].sky, model.epochs
    i = sky.satellites.index(fault.satellite)
    growth = noise_of(model).growth(sky.elevation_deg)
    sigma = np.sqrt(1 + 1 / model.reference_stations) * model.sigma_code_m * growth[i]
    delta, u = 1 / len(used[0].signals), 1 - growth[i] ** -2 / np.sum(growth**-2)
    unexplained = 0.0  # This is 1 − h, which the baseline and clock leave of the satellite.
    if model.receiver != "geometry_free":
        directions = unit_vectors(sky.azimuth_deg, sky.elevation_deg)
        design = np.column_stack([directions, np.ones(len(growth))]) / growth[:, None]
        unexplained = 1 - np.square(np.linalg.qr(design)[0][i]).sum()

    if fault.kind == "code_outlier":
        share = (1 - delta / k) * u + delta / k * unexplained
    else:
        duration = len(faulted_epochs(fault, k))
        share = u if model.receiver == "stationary" else (1 - delta) * u + delta * unexplained
        if share > _LEAST_SHARE:
            sigma *= model.phase_to_code_ratio
        else:  # Phase cannot check itself, and only the code is left to do it.
            share = u
        share *= duration * (1 - duration / k)
    return float(sigma / np.sqrt(share)) if share > _LEAST_SHARE else np.inf
