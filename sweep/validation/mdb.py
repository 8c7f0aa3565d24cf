"""Minimal detectable biases under one sky, by the general formula and in closed form."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sweep.model.design import (
    Constellation,
    constellations,
    linear_model,
    noise_growth,
    unit_vectors,
)
from sweep.model.faults import Fault, check_fault, faulted_epochs, place_fault, signature
from sweep.model.observations import Model
from sweep.sky.view import Sky
from sweep.validation.reliability import USUAL_ALPHA, USUAL_POWER, Reliability, noncentrality

_NOTHING_LEFT = 1e-12


def minimal_detectable_biases(
    sky: pd.DataFrame,
    model: Model,
    fault: Fault | str,
    *,
    alpha: float = USUAL_ALPHA,
    power: float = USUAL_POWER,
) -> pd.DataFrame:
    """The smallest fault that the w-test of level α finds with this power, and its effect.

    Returns a row for each `satellite`: `mdb_m` and the `horizontal_m` and `vertical_m` position
    errors that such a fault leaves, with the ambiguities float; the same with them known; and
    `closed_form_m` where Teunissen and de Jong (1998) give one. An undetectable fault is infinite.

    Parameters
    ----------
    fault
        A `Fault`, or just its kind for each satellite in turn.
    """
    if not isinstance(fault, Fault):
        fault = Fault(fault, satellite="each")  # type: ignore[arg-type]
    check_fault(fault, model)
    used = constellations(Sky.from_frame(sky), model)
    reliability, placed = reliability_of(used, model), place_fault(fault, used)
    C = np.column_stack([signature(each, used, model) for each in placed])
    closed = [
        np.sqrt(noncentrality(alpha, power)) * _closed_form(each, used, model) for each in placed
    ]
    names = [each.satellite if each.on_one_satellite else "all" for each in placed]
    return pd.DataFrame(
        {"satellite": names, **reliability.of(C, alpha, power), "closed_form_m": closed}
    )


def reliability_of(used: Sequence[Constellation], model: Model) -> Reliability:
    linear = linear_model(used, model, needs_redundancy=False)
    return Reliability(linear, has_baseline=model.receiver != "geometry_free")


def _closed_form(fault: Fault, used: Sequence[Constellation], model: Model) -> float:
    """The MDB over √λ0, neglecting the phase's variance beside the code's. NaN if there is none."""
    plain = len(used) == 1 and model.differencing == "double" and not model.time_correlation
    if not plain or fault.kind not in ("code_outlier", "cycle_slip", "phase_outlier"):
        return np.nan
    sky, k = used[0].sky, model.epochs
    i, growth = sky.satellites.index(fault.satellite), noise_growth(sky, model)
    sigma = np.sqrt(2) * model.sigma_code_m * growth[i]
    delta, u = 1 / len(used[0].signals), 1 - growth[i] ** -2 / np.sum(growth**-2)
    unexplained = 0.0  # 1 − h: what the baseline and the clock leave of this satellite.
    if model.receiver != "geometry_free":
        design = np.column_stack([unit_vectors(sky), np.ones(len(growth))]) / growth[:, None]
        unexplained = 1 - np.square(np.linalg.qr(design)[0][i]).sum()

    if fault.kind == "code_outlier":
        share = (1 - delta / k) * u + delta / k * unexplained
    else:
        duration = int(faulted_epochs(fault, model).sum())
        share = u if model.receiver == "stationary" else (1 - delta) * u + delta * unexplained
        if share > _NOTHING_LEFT:
            sigma *= model.phase_to_code_ratio
        else:  # Phase cannot check itself, and only the code is left to do it.
            share = u
        share *= duration * (1 - duration / k)
    return float(sigma / np.sqrt(share)) if share > _NOTHING_LEFT else np.inf
