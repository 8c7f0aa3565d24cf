"""An estimate as the `[model]` table of a study."""

import json
from collections import defaultdict
from typing import Any

import xarray as xr

from sweep.model.observations import Model
from sweep.sky.signals import format_signals

_TERMS = ("weight_a0", "weight_a1", "weight_e0_deg")


def model_table(noise: xr.Dataset) -> str:
    """In TOML, with the signals whose code and phase are both determined. Else empty."""
    sigmas_m = noise["sigma_m"].dropna("signal")
    names = sigmas_m["signal"].to_numpy().tolist()
    if not names:
        return ""
    code_m, phase_m = sigmas_m.transpose("kind", "signal").to_numpy()
    keys: dict[str, Any] = {
        "signals": _tracked(names),
        "sigma_code_m": _rounded(code_m[0]),
        "phase_to_code_ratio": _rounded(min(phase_m[0] / code_m[0], 1)),
        "signal_sigma_code_m": dict(zip(names, map(_rounded, code_m), strict=True)),
        "signal_sigma_phase_m": dict(zip(names, map(_rounded, phase_m), strict=True)),
        "elevation_law": noise.attrs["elevation_law"],
        **{name: _rounded(noise[name]) for name in _TERMS if name in noise},
        "interval_s": noise.attrs["interval_s"],
        "time_correlation": round(float(noise["common_correlation"]), 4),
    }
    Model(**keys)  # Refuses what a study would.
    return "[model]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items())


def _tracked(names: list[str]) -> str:
    systems: dict[str, tuple[str, ...]] = defaultdict(tuple)
    for system, signal in (name.split(":") for name in names):
        systems[system] += (signal,)
    return format_signals(systems.items())


def _rounded(value: Any) -> float:
    return float(f"{float(value):.4g}")


def _toml(value: Any) -> str:
    """tomli-w would write sub-tables, which capture the keys that a user adds below."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f'"{name}" = {each}' for name, each in value.items()) + " }"
    return json.dumps(value)
