"""The time for one curve, against the success rate and the number of ambiguities.

The curve is a troposphere delay at 31 sizes, up to where the AK noncentrality is 15². The time
includes the critical value. The paper's time is scaled from a few samples at each size.
"""

import time

import numpy as np
import pandas as pd
from scipy import optimize
from threadpoolctl import threadpool_limits

import sweep
from benchmarks.common import show
from sweep.model.matrices import checked_model
from sweep.validation import paper
from sweep.validation.whitened import WhitenedModel, whiten

SUCCESS_RATES = (0.1, 0.5, 0.9, 0.99, 0.9999)
# Signals, and satellites of each constellation.
MODELS = {
    4: ("G:L1", 5),
    8: ("G:L1", 9),
    16: ("G:L1+L5", 9),
    32: ("G:L1+L5 E:E1+E5a", 9),
    60: ("G:L1+L5 E:E1+E5a C:B1I+B3I J:L1+L5", 10),
}
SKY = pd.DataFrame(
    [
        (
            f"{system}{i + 1:02d}",
            (137.5 * i + 83 * k) % 360,
            12 + 75 * ((0.618 * i + 0.23 * k) % 1) ** 1.4,
        )
        for k, (system, count) in enumerate(zip("GECJ", (10, 10, 10, 4), strict=True))
        for i in range(count)
    ],
    columns=["satellite", "azimuth_deg", "elevation_deg"],
)


def model_with(ambiguities: int, success_rate: float) -> tuple[sweep.Model, WhitenedModel]:
    signals, satellites = MODELS[ambiguities]

    def built(sigma_m: float) -> tuple[sweep.Model, WhitenedModel]:
        model = sweep.Model(signals, sigma_m, max_satellites=satellites)
        return model, whiten(checked_model(**sweep.model_matrices(SKY, model)))

    return built(
        optimize.brentq(lambda sigma: built(sigma)[1].success_rate - success_rate, 0.002, 10)
    )


def times_s(ambiguities: int, success_rate: float) -> tuple[float, float]:
    (model, whitened), fault, rng = (
        model_with(ambiguities, success_rate),
        sweep.Fault("troposphere"),
        np.random.default_rng(0),
    )
    C = sweep.model_matrices(SKY, model, fault)["C"][:, 0]
    unit = whitened.shift(C)
    sizes = np.linspace(0, 15 / np.linalg.norm([*unit.ambiguities, *unit.residual]), 31)
    samples, start = 40 if ambiguities > 32 else 500, time.perf_counter()
    for size in (0, *sizes):
        paper.sample_statistic(whitened, whitened.shift(C * size), samples, rng)
    slow, start = (time.perf_counter() - start) * paper.PAPER_SAMPLES / samples, time.perf_counter()
    sweep.power_functions(SKY, model, fault, sizes)
    return time.perf_counter() - start, slow


def main() -> None:
    rows = []
    with threadpool_limits(1):
        times_s(8, 0.5)
        for ambiguities in MODELS:
            pairs = {rate: times_s(ambiguities, rate) for rate in SUCCESS_RATES}
            cells = {
                str(rate): f"{1000 * fast:,.0f} ms ({slow / fast:,.0f}×)"
                for rate, (fast, slow) in pairs.items()
            }
            rows.append({"ambiguities": ambiguities, **cells})
    show(rows)


if __name__ == "__main__":
    main()
