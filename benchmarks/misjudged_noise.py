"""What a power function costs under actual errors, beside its cost under the model's own.

The curves are those of random cells of yin2025. Each time is the least of two, and covers the
model, its critical value and the powers of AF, AK and AR.
"""

import time
from functools import partial

import pandas as pd

import sweep
from benchmarks.common import random_cells, show

CELLS = 10
ACTUAL = {
    "none": None,
    "noise_factor = 1.3": {"noise_factor": 1.3},
    "noise_factor = 0.7": {"noise_factor": 0.7},
    "phase_to_code_ratio = 0.015": {"phase_to_code_ratio": 0.015},
    "sigma_ionosphere_m = 0.005": {"sigma_ionosphere_m": 0.005},
    "tail_degrees = 5": {"tail_degrees": 5},
}


def main() -> None:
    rows = []
    for sky, model, faults in random_cells(CELLS):
        for fault, sizes in faults.items():
            compute = partial(sweep.power_functions, sky, model, fault, sizes)
            row: dict[str, float] = {}
            for name, actual in [*ACTUAL.items()] * 2:
                start = time.process_time()
                compute(actual=actual)
                row[name] = min(time.process_time() - start, row.get(name, float("inf")))
            rows.append(row)
    seconds = pd.DataFrame(rows)
    table = {
        "ms_per_curve": 1000 * seconds.mean(),
        "ratio": seconds.mean() / seconds["none"].mean(),
        "worst_ratio": seconds.div(seconds["none"], axis=0).max(),
    }
    print(f"{len(seconds)} curves:")
    show(pd.DataFrame(table).rename_axis("actual").reset_index())


if __name__ == "__main__":
    main()
