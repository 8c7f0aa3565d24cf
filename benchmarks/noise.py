"""Whether `sweep noise` is as good as its standard errors say, over many simulated pairs.

    python -m benchmarks.noise [SEEDS] [CASE ...]

z is an estimate's error over its stated standard error. Its root mean square should be 1 or less.
"""

import logging
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import sweep
from benchmarks.noisy_pair import LAWS, METRES_PER_UNIT, Recording, Truth, record, write_pair
from benchmarks.rinex_files import BASE_M

Spoiler = Callable[[Recording, np.random.Generator], None]

_LOW_DEG = 17.5


def untouched(rover: Recording, rng: np.random.Generator) -> None:
    pass


def with_faults(rover: Recording, rng: np.random.Generator) -> None:
    """Unflagged slips in 0.5% of the phases, outliers in 1% of all values, and 3% missing."""
    shape = rover.values_m.shape
    cycles = rng.choice([-7, -2, -1, 1, 2, 40], shape) * (rng.random(shape) < 0.005) * [0, 1, 0, 1]
    rover.values_m += cycles.cumsum(axis=0) * METRES_PER_UNIT
    sizes = rng.uniform(1, 5, shape) * rng.choice([-1, 1], shape) * [15, 0.1, 15, 0.1]
    rover.values_m += sizes * (rng.random(shape) < 0.01)
    rover.values_m[rng.random(shape[:2]) < 0.03] = np.nan


def without_integers(rover: Recording, rng: np.random.Generator) -> None:
    rover.values_m += rng.random(rover.values_m.shape[1:]) * [0, 1, 0, 1] * METRES_PER_UNIT


CASES: dict[str, tuple[Truth, Spoiler]] = {
    "usual": (Truth(), untouched),
    "white": (Truth(correlations=(0, 0, 0, 0), law="sine"), untouched),
    "constant": (Truth(correlations=(0.8, 0.2, 0.9, -0.3), law="constant"), untouched),
    "correlated": (Truth(correlations=(0.98,) * 4, epochs=300, interval_s=1), untouched),
    "short": (Truth(epochs=15), untouched),
    "faults": (Truth(), with_faults),
    "float": (Truth(), without_integers),
    "multipath": (Truth(correlations=(0, 0, 0, 0), slow_share=0.7), untouched),
    "mix": (Truth(correlations=(0, 0, 0, 0), slow_share=0.6, slow_correlation=0.85), untouched),
}


def estimated(truth: Truth, spoil: Spoiler, seed: int, folder: Path, **options: Any) -> xr.Dataset:
    rover, base = record(truth, seed)
    spoil(rover, np.random.default_rng([seed, 1]))
    return sweep.estimate_noise(*write_pair(folder, rover, base), BASE_M, **options)


def errors(noise: xr.Dataset, truth: Truth) -> pd.DataFrame:
    """Each estimate's `error` and `se`, which are relative except for correlations and shares."""
    zenith, low = LAWS[truth.law](np.array([90, _LOW_DEG]))
    own_zenith = np.sqrt(2) if noise.attrs["elevation_law"] == "offset_sine" else 1
    sigmas_m = noise["sigma_m"].to_numpy().ravel()
    correlations = (1 - truth.slow_share) * np.array(truth.correlations)
    correlations += truth.slow_share * np.array(truth.slow_correlation)
    growth = noise.sel(elevation_deg=_LOW_DEG)
    parts = {
        "sigma": (
            np.log(sigmas_m * own_zenith / zenith / np.array(truth.sigmas_m)),
            noise["sigma_m_se"].to_numpy().ravel() / sigmas_m,
        ),
        "correlation": (
            noise["time_correlation"].to_numpy().ravel() - correlations,
            noise["time_correlation_se"].to_numpy().ravel(),
        ),
        "growth": (
            np.log([float(growth["growth"]) / own_zenith * zenith / low]),
            [float(growth["growth_se"] / growth["growth"])],
        ),
    }
    if truth.slow_share:
        times_s = noise["lasting_time_s"].to_numpy()
        true_s = -truth.interval_s / np.log(np.broadcast_to(truth.slow_correlation, 4)[:2])
        shares, share_errors = (
            noise["lasting_share"].to_numpy(),
            noise["lasting_share_se"].to_numpy(),
        )
        parts["share"] = (shares - truth.slow_share, share_errors)
        parts["time"] = (np.log(times_s / true_s), noise["lasting_time_s_se"].to_numpy() / times_s)
    return pd.concat(
        pd.DataFrame({"what": what, "error": error, "se": se})
        for what, (error, se) in parts.items()
    )


def main(seeds: int, names: list[str]) -> None:
    logging.disable(logging.WARNING)
    print(
        "case        what          bias  spread  stated  rms z  within 2  undetermined  right law"
    )
    for name in names or CASES:
        truth, spoil = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            found = [estimated(truth, spoil, seed, Path(folder)) for seed in range(seeds)]
        right = np.mean([each.attrs["elevation_law"] == truth.law for each in found])
        table = pd.concat(errors(each, truth) for each in found)
        for what, rows in table.groupby("what", sort=False):
            known = rows.dropna()
            # A law without unknowns that no other comes near has no error.
            z = known["error"] / known["se"].clip(lower=1e-9)
            print(
                f"{name:11} {what:11} {known['error'].mean():+.3f} {known['error'].std():7.3f} "
                f"{np.sqrt((known['se'] ** 2).mean()):7.3f} {np.sqrt((z**2).mean()):6.2f} "
                f"{(z.abs() < 2).mean():9.0%} {1 - len(known) / len(rows):13.0%} {right:10.0%}",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:])
