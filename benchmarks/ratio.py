"""The headline: yin2025 against the paper's method. --one-worker adds a run on one core.

The baseline is the paper's steps on our own compiled search, decorrelating once for each model.
It is timed at three sizes of each curve of random cells, and scaled to the grid.
"""

import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

import sweep
from benchmarks.common import ambiguity_covariance, random_cells, rtklib_seconds, show, timed_run
from sweep.model.design import checked_model
from sweep.validation import paper
from sweep.validation.whitened import Shift, whiten

CELLS, SAMPLED_CELLS, TIMED_SAMPLES = 12_600, 140, 10_000


def baselines_s() -> tuple[float, float]:
    """With our search, and with RTKLIB's, which decorrelates at each call."""
    rng, ours, rtklib = np.random.default_rng(0), 0.0, 0.0
    for sky, model, faults in random_cells(SAMPLED_CELLS):
        whitened = whiten(checked_model(**sweep.model_matrices(sky, model)))
        paper.sample_statistic(whitened, None, 1, rng)
        Q = ambiguity_covariance(sky, model)
        each_call = rtklib_seconds(rng.multivariate_normal(np.zeros(len(Q)), Q, 100), Q, 1)
        shifts: list[tuple[Shift | None, float]] = [(None, 1.0)]
        for fault, sizes in faults.items():
            C = sweep.model_matrices(sky, model, fault)["C"][:, 0]
            shifts += [(whitened.shift(C * size), len(sizes) / 3) for size in rng.choice(sizes, 3)]
        for shift, weight in shifts:
            start = time.perf_counter()
            paper.sample_statistic(whitened, shift, TIMED_SAMPLES, rng)
            ours += (time.perf_counter() - start) / TIMED_SAMPLES * weight
            rtklib += each_call * weight
    scale = paper.PAPER_SAMPLES * CELLS / SAMPLED_CELLS
    return ours * scale, rtklib * scale


def main() -> None:
    timed_run("yin2025", "--times", 1)  # Fills the compiler's cache.
    with threadpool_limits(1):
        baseline, rtklib = baselines_s()
    print(
        f"Baseline: {baseline / 3600:.0f} core-hours, or {rtklib / 3600:.0f} with RTKLIB's search."
    )
    rows = []
    for workers in (2, 1) if "--one-worker" in sys.argv else (2,):
        run = timed_run("yin2025", "--workers", workers)
        core_s = run.wall_s * workers
        rows.append(
            {
                "workers": workers,
                "wall_s": run.wall_s,
                "ratio": round(baseline / core_s),
                "ratio_to_rtklib": round(rtklib / core_s),
                "share_outside_analysis": 1 - run.analysis_s / core_s,
                "worker_mb": round(run.worker_mb),
            }
        )
    show(rows)


if __name__ == "__main__":
    main()
