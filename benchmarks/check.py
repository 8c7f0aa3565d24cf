"""This benchmark shows how often the intervals of `sweep check` cover the truth.

    python -m benchmarks.check [SEEDS]

The pairs come from `noisy_pair`, which shares no code with the check. The model is the one that
made them, so its predictions are the truth. It is also checked with all its sigmas 30% off.
"""

import logging
import sys
import tempfile
from pathlib import Path

import pandas as pd

import sweep
from benchmarks.noisy_pair import Truth, record, write_pair
from benchmarks.rinex_files import BASE_M

CASES = {
    "white, L1+L2": (Truth(epochs=240, interval_s=5, correlations=(0, 0, 0, 0)), "G:L1+L2"),
    "0.8, L1": (Truth(epochs=480, interval_s=2, correlations=(0.8, 0.8, 0.8, 0.8)), "G:L1"),
}


def model_of(truth: Truth, signals: str, factor: float = 1) -> sweep.Model:
    """Return the model that made a pair, with its sigmas multiplied by a factor."""
    sigmas_m = [factor * each for each in truth.sigmas_m]
    names = signals.removeprefix("G:").split("+")
    return sweep.Model(
        signals,
        sigmas_m[0],
        signal_sigma_code_m=dict(zip(names, sigmas_m[::2], strict=False)),
        signal_sigma_phase_m=dict(zip(names, sigmas_m[1::2], strict=False)),
        weight_a1=6,
        weight_e0_deg=12,
        interval_s=truth.interval_s,
        time_correlation=truth.correlations[0],
    )


def outcomes(truth: Truth, signals: str, seed: int, folder: Path) -> dict[str, bool]:
    """Return whether each interval covers the truth, and whether the models are judged rightly."""
    files = write_pair(folder, *record(truth, seed))
    right = sweep.check_model(*files, BASE_M, model_of(truth, signals))
    factor = (0.7, 1.3)[seed % 2]
    wrong = sweep.check_model(*files, BASE_M, model_of(truth, signals, factor))
    covered = {str(name): each == "agrees" for name, each in right["verdict"].to_series().items()}
    return covered | {
        "the right model passes": bool(right.attrs["passed"]),
        f"{factor} times its sigmas fail": not wrong.attrs["passed"],
    }


def main(seeds: int = 100) -> None:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        shares = {
            name: pd.DataFrame([outcomes(*case, seed, Path(folder)) for seed in range(seeds)])
            .astype(float)
            .mean()
            for name, case in CASES.items()
        }
    print(pd.DataFrame(shares).to_string(float_format="{:.0%}".format))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
