"""How the cost of `convergence` grows with the epochs, beside the batch model of `positioning`.

The model is PPP on two frequencies of GPS and Galileo. Each time is the least of three.
"""

import math
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import pandas as pd

import sweep
from benchmarks.common import show

PLACE, START = sweep.Location(52, 4.4), "2023-02-19T04:00"


def ppp(interval_s: float) -> sweep.Model:
    return sweep.Model(
        "G:L1+L2 E:E1+E5a",
        0.3,
        interval_s=interval_s,
        reference_stations=math.inf,
        sigma_ionosphere_m=math.inf,
        sigma_troposphere_m=0.1,
        troposphere_time_s=7200,
        sigma_orbit_clock_m=0.02,
        orbit_clock_time_s=1800,
    )


def seconds(compute: Callable[[], object], repeats: int = 3) -> float:
    found = []
    for _ in range(repeats):
        start = time.process_time()
        compute()
        found.append(time.process_time() - start)
    return min(found)


def main() -> None:
    sky = sweep.sky_at(PLACE, START, epochs=40, interval_s=30)
    batch_s = seconds(partial(sweep.positioning, sky, ppp(30), success_rate=1, max_epochs=40), 1)
    rows = []
    for epochs, interval_s in ((241, 30), (361, 1), (3601, 1)):
        sky = sweep.sky_at(PLACE, START, epochs=epochs, interval_s=interval_s)
        compute = partial(sweep.convergence, sky, ppp(interval_s), (epochs - 1) * interval_s)
        spent_s = seconds(compute)
        tracemalloc.start()
        compute()
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        rows.append((epochs, interval_s, spent_s, spent_s / batch_s, peak_mb))
    print(f"A search of positioning over 40 epochs takes {batch_s:.2f} s.")
    show(pd.DataFrame(rows, columns=["epochs", "interval_s", "seconds", "ratio", "peak_mb"]))


if __name__ == "__main__":
    main()
