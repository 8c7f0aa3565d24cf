"""The keys of a model that have no effect, and its likely slips of units."""

import math
from typing import TYPE_CHECKING

from sweep.inputs.doubts import idle_fields, in_radians
from sweep.model.noise import parse_sigmas
from sweep.sky.signals import parse_signals

if TYPE_CHECKING:
    from sweep.model.observations import Model

_BETWEEN_EPOCHS = ("time_correlation", "interval_s", "ionosphere_time_s", "troposphere_time_s")
_USUAL_SIGMA_CODE_M = (0.01, 5.0)
_LARGEST_USUAL_SIGMA_PHASE_M = 0.1
_LARGEST_USUAL_RATIO = 0.2
_LARGEST_USUAL_DELAY_M = 1.0
_LONGEST_USUAL_BASELINE_KM = 3000.0


def doubts_about_model(model: "Model", ionosphere_m: float, troposphere_m: float) -> list[str]:
    """Each starts with the key that it is about."""
    doubts = _of_noise(model) + in_radians("mask_deg", model.mask_deg)
    if None not in (model.sigma_ionosphere_m, model.sigma_troposphere_m):
        doubts += idle_fields("beside both sigmas of the atmosphere", model, "baseline_km")
    if (model.baseline_km or 0) > _LONGEST_USUAL_BASELINE_KM:
        doubts.append(f"baseline_km is {model.baseline_km:g}. Was it given in metres?")
    if ionosphere_m == math.inf != model.ionosphere_time_s:
        doubts += idle_fields("on a float delay, unless it is inf", model, "ionosphere_time_s")
    doubts += _of_delay(model, "ionosphere", ionosphere_m)
    return doubts + _of_delay(model, "troposphere", troposphere_m)


def of_one_epoch(model: "Model") -> list[str]:
    """These hold unless the question is how long a fix takes."""
    idle = [*_BETWEEN_EPOCHS, "receiver"] if model.receiver == "stationary" else _BETWEEN_EPOCHS
    return idle_fields("with one epoch", model, *idle) if model.epochs == 1 else []


def _of_noise(model: "Model") -> list[str]:
    doubts = []
    if model.elevation_law not in (None, "exponential"):
        why = f"under the law {model.elevation_law}"
        doubts += idle_fields(why, model, "weight_a0", "weight_a1", "weight_e0_deg")
    elif not model.weight_a1:
        doubts += idle_fields("while weight_a1 is 0", model, "weight_e0_deg")
    tracked = {(key, name) for key, names in parse_signals(model.signals).items() for name in names}
    for key in ("signal_sigma_code_m", "signal_sigma_phase_m"):
        for entry in getattr(model, key).split():
            if not tracked.intersection(parse_sigmas(entry)):
                doubts.append(f"{key} has no effect for {entry}, which the model does not track.")
    code_sigmas_m = {
        "sigma_code_m": [model.sigma_code_m],
        "signal_sigma_code_m": list(parse_sigmas(str(model.signal_sigma_code_m)).values()),
    }
    doubts += [
        f"{key} is {sigma_m:g} m, where about 0.3 m is usual. Is it in metres, and of the code?"
        for key, sigmas_m in code_sigmas_m.items()
        for sigma_m in sigmas_m
        if not _USUAL_SIGMA_CODE_M[0] <= sigma_m <= _USUAL_SIGMA_CODE_M[1]
    ]
    doubts += [
        f"signal_sigma_phase_m is {sigma_m:g} m, where about 0.003 m is usual. Is it in metres?"
        for sigma_m in parse_sigmas(str(model.signal_sigma_phase_m)).values()
        if sigma_m > _LARGEST_USUAL_SIGMA_PHASE_M
    ]
    if model.phase_to_code_ratio > _LARGEST_USUAL_RATIO:
        doubts.append(
            f"phase_to_code_ratio is {model.phase_to_code_ratio:g}, where 0.01 is usual. "
            "Was it given in per cent?"
        )
    return doubts


def _of_delay(model: "Model", delay: str, sigma_m: float) -> list[str]:
    doubts = []
    given_m = getattr(model, f"sigma_{delay}_m")
    if model.baseline_km is None or given_m is not None:
        why = f"unless baseline_km sets sigma_{delay}_m"
        doubts += idle_fields(why, model, f"{delay}_mm_per_km")
    if not sigma_m:
        doubts += idle_fields(f"while the {delay} is fixed", model, f"{delay}_time_s")
    if _LARGEST_USUAL_DELAY_M < (given_m or 0) < math.inf:
        doubts.append(
            f"sigma_{delay}_m is {given_m:g} m, where centimetres are usual. Is it in metres?"
        )
    return doubts
