"""The fast method against plain simulation, on random cells of yin2025.

For each cell one curve is computed in full, and checked at the size where its error is largest.
The check is the paper's steps with all samples in one repeat: with 50 repeats each critical value
rests on 40 samples in the tail, which raises the power by about 0.002.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import sweep
from benchmarks.common import random_cells, show
from sweep.arrays import FloatArray
from sweep.model.matrices import checked_model
from sweep.validation import paper
from sweep.validation.whitened import whiten

CELLS = {0.01: 210, 0.001: 105}
TAIL_SAMPLES, POWER_SAMPLES = 2000, 200_000


def compare(
    alpha: float, seed: int, cell: tuple[pd.DataFrame, sweep.Model, dict[sweep.Fault, FloatArray]]
) -> dict[str, float]:
    (sky, model, faults), rng = cell, np.random.default_rng(seed)
    fault, sizes = list(faults.items())[rng.integers(len(faults))]
    fast = sweep.power_functions(sky, model, fault, sizes, alpha=alpha, seed=seed)
    at = fast.isel(size_m=fast.ar_se.argmax("size_m"))
    matrices = sweep.model_matrices(sky, model, fault)
    shift = at.size_m.item() * matrices.pop("C")[:, 0]
    with threadpool_limits(1):
        whitened = whiten(checked_model(**matrices))
        null = np.sort(paper.sample_statistic(whitened, None, round(TAIL_SAMPLES / alpha), rng))
        faulty = paper.sample_statistic(whitened, whitened.shift(shift), POWER_SAMPLES, rng)
    # The rank of the true critical value is Poisson, which gives the error that it passes on.
    ranks = TAIL_SAMPLES + round(3 * TAIL_SAMPLES**0.5) * np.array([0, -1, 1])
    power, low, high = (faulty > null[-ranks, None]).mean(axis=1)
    variance = ((high - low) / 6) ** 2 + power * (1 - power) / POWER_SAMPLES + at.ar_se.item() ** 2
    middle = fast.ar_se[(fast.ar >= 0.1) & (fast.ar <= 0.9)]
    return {
        "alpha": alpha,
        "weak": fast.success_rate.item() < 0.8,
        "difference": at.ar.item() - power,
        "sigmas": (at.ar.item() - power) / variance**0.5,
        "rms_se": float(np.sqrt((middle**2).mean())) if middle.size else np.nan,
    }


def main() -> None:
    jobs = [
        (alpha, i, cell)
        for alpha, count in CELLS.items()
        for i, cell in enumerate(random_cells(count))
    ]
    with ProcessPoolExecutor(2) as pool:
        results = pd.DataFrame(pool.map(compare, *zip(*jobs, strict=True)))
    summary = results.groupby(["alpha", "weak"]).agg(
        cells=("sigmas", "size"),
        mean_difference=("difference", "mean"),
        rms_sigmas=("sigmas", lambda each: np.sqrt((each**2).mean())),
        worst_sigmas=("sigmas", lambda each: each.abs().max()),
        largest_rms_se=("rms_se", "max"),
    )
    show(summary.reset_index())


if __name__ == "__main__":
    main()
