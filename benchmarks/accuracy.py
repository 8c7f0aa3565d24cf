"""The fast method against plain simulation, on random cells of yin2025 and of long baselines.

For each cell one curve is computed in full, and checked at the size where its error is largest.
The check is the paper's steps with all samples in one repeat: with 50 repeats each critical value
rests on 40 samples in the tail, which raises the power by about 0.002.

--bias instead compares the mean of many seeds with one run that is 15 times as precise.
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import sweep
from benchmarks.common import LONG_BASELINES, random_cells, show
from sweep.arrays import FloatArray
from sweep.model.design import checked_model
from sweep.validation import paper
from sweep.validation.whitened import whiten

# For each α: cells of the paper, of long baselines, and of those with partial fixing.
CELLS = {0.01: (140, 40, 40), 0.001: (70, 12, 24)}
KINDS = ("paper", "long", "partial")
TAIL_SAMPLES, POWER_SAMPLES = 1000, 50_000
PARTIAL_SUCCESS_RATE = 0.99
SEEDS = 100

Curve = tuple[pd.DataFrame, sweep.Model, sweep.Fault, FloatArray]


def curves(kind: str, count: int) -> Iterator[Curve]:
    rng = np.random.default_rng(1)
    for i, (sky, model, faults) in enumerate(random_cells(count)):
        if kind == "paper":
            yield sky, model, *list(faults.items())[rng.integers(len(faults))]
        else:
            model, fault, largest_m = LONG_BASELINES[i % len(LONG_BASELINES)]
            yield sky, model, sweep.Fault(fault), np.linspace(0, largest_m, 31)


def estimate(
    kind: str, curve: Curve, alpha: float, seed: int, precision: float = 0.003
) -> tuple[FloatArray, FloatArray]:
    options = {"detectors": "par", "partial_success_rate": PARTIAL_SUCCESS_RATE}
    chosen: dict[str, Any] = options if kind == "partial" else {}
    result = sweep.power_functions(*curve, alpha=alpha, seed=seed, precision=precision, **chosen)
    name = "par" if kind == "partial" else "ar"
    return result[name].to_numpy(), result[f"{name}_se"].to_numpy()


def compare(kind: str, alpha: float, seed: int, curve: Curve) -> dict[str, object]:
    sky, model, fault, sizes = curve
    rng = np.random.default_rng(seed)
    with threadpool_limits(1):
        powers, errors = estimate(kind, curve, alpha, seed)
        at = errors.argmax()
        matrices = sweep.model_matrices(sky, model, fault)
        shift = sizes[at] * matrices.pop("C")[:, 0]
        whitened = whiten(checked_model(**matrices))
        if kind == "partial":
            whitened = whitened.partly_fixed(PARTIAL_SUCCESS_RATE)
        if not whitened.ambiguities:  # The detector is then AF, and exact.
            return {}
        null = np.sort(paper.sample_statistic(whitened, None, round(TAIL_SAMPLES / alpha), rng))
        faulty = paper.sample_statistic(whitened, whitened.shift(shift), POWER_SAMPLES, rng)
    # The rank of the true critical value is Poisson, which gives the error that it passes on.
    ranks = TAIL_SAMPLES + round(3 * TAIL_SAMPLES**0.5) * np.array([0, -1, 1])
    power, low, high = (faulty > null[-ranks, None]).mean(axis=1)
    variance = ((high - low) / 6) ** 2 + power * (1 - power) / POWER_SAMPLES + errors[at] ** 2
    difference = powers[at] - power
    return {
        "alpha": alpha,
        "kind": kind,
        "difference": difference,
        "sigmas": difference / variance**0.5,
        "se": errors[at],
    }


def scatter(kind: str, alpha: float, seed: int, curve: Curve) -> dict[str, object]:
    """Over the sizes whose power is 0.1 to 0.9."""
    first = seed * (SEEDS + 1)
    with threadpool_limits(1):
        truth, _ = estimate(kind, curve, alpha, first + SEEDS, precision=0.0002)
        runs = np.array([estimate(kind, curve, alpha, first + i) for i in range(SEEDS)])
    middle = (truth > 0.1) & (truth < 0.9)
    powers, errors = runs[:, 0, middle], runs[:, 1, middle]
    if not errors.any():
        return {}
    ratio = np.sqrt(powers.var(axis=0, ddof=1).mean() / np.square(errors).mean())
    return {
        "alpha": alpha,
        "kind": kind,
        "difference": (powers - truth[middle]).mean(),
        "sigmas": ratio,
        "se": errors.max(),
    }


def main() -> None:
    bias = "--bias" in sys.argv
    jobs = [
        (kind, alpha, i, curve)
        for alpha, counts in CELLS.items()
        for kind, count in zip(KINDS, counts, strict=True)
        for i, curve in enumerate(curves(kind, count // 7 if bias else count))
    ]
    with ProcessPoolExecutor(2) as pool:
        rows = pool.map(scatter if bias else compare, *zip(*jobs, strict=True))
        results = pd.DataFrame(list(filter(None, rows)))
    summary = results.groupby(["alpha", "kind"]).agg(
        cells=("sigmas", "size"),
        mean_difference=("difference", "mean"),
        its_error=("difference", "sem"),
        rms_sigmas=("sigmas", lambda each: np.sqrt((each**2).mean())),
        worst_sigmas=("sigmas", lambda each: each.abs().max()),
        largest_se=("se", "max"),
    )
    show(summary.reset_index())


if __name__ == "__main__":
    main()
