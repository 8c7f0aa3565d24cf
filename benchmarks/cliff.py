"""The time for one curve, against the success rate and the number of ambiguities.

The curve is a troposphere delay at 31 sizes, up to where the AK noncentrality is 15². The time
includes the critical value. The paper's time is scaled from a few samples at each size. With the
path of a Python that has another release installed, the ratio is to that one's time instead.
"""

import sys

import numpy as np
import pandas as pd
from scipy import optimize
from threadpoolctl import threadpool_limits

import sweep
from benchmarks.common import Curve, curves_s, other_release, paper_seconds, show
from sweep.model.design import checked_model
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


def curve(ambiguities: int, success_rate: float) -> Curve:
    model, whitened = model_with(ambiguities, success_rate)
    matrices = sweep.model_matrices(SKY, model, sweep.Fault("troposphere"))
    unit = whitened.shift(matrices["C"][:, 0])
    return matrices, np.linspace(0, 15 / np.linalg.norm([*unit.ambiguities, *unit.residual]), 31)


def main() -> None:
    curves = [curve(ambiguities, rate) for ambiguities in MODELS for rate in SUCCESS_RATES]
    ours = curves_s(sys.executable, curves)
    if python := other_release():
        others = curves_s(python, curves).tolist()
    else:
        with threadpool_limits(1):
            others = [
                paper_seconds(m, sizes, 40 if m["A"].shape[1] > 32 else 500) for m, sizes in curves
            ]
    cells = [f"{1000 * a:,.0f} ms ({b / a:,.1f}×)" for a, b in zip(ours, others, strict=True)]
    table = pd.DataFrame(
        np.reshape(cells, (len(MODELS), -1)), columns=list(map(str, SUCCESS_RATES))
    )
    table.insert(0, "ambiguities", list(MODELS))
    show(table)


if __name__ == "__main__":
    main()
