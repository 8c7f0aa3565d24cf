"""Our integer search beside pyrtklib's and cssrlib's, and our cost for each cell beside xyzpy's.

Needs `pip install '.[peers]'`.
"""

import time

import numpy as np
import xyzpy
from cssrlib.mlambda import mlambda

import sweep
from benchmarks.common import ambiguity_covariance, rtklib_seconds, seconds, show, trivial_run_s
from sweep.arrays import FloatArray


def search_row(signals: str, sigma_code_m: float) -> dict[str, object]:
    """Microseconds for the two best integers of each vector."""
    sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    Q = ambiguity_covariance(sky, sweep.Model(signals, sigma_code_m))
    Q = (Q + Q.T) / 2
    floats = np.random.default_rng(0).multivariate_normal(np.zeros(len(Q)), Q, 10_000)

    def by_cssrlib(vector: FloatArray) -> FloatArray:
        return np.asarray(mlambda(vector, Q, 2)[0][:, 0])

    ours = sweep.integer_least_squares(floats[:20], Q).integers[:, 0]
    if not np.allclose([by_cssrlib(each) for each in floats[:20]], ours):
        raise SystemExit("the searches disagree")
    times = {
        "ours_batched": seconds(lambda: sweep.integer_least_squares(floats, Q, 2)) / len(floats),
        "ours_one_by_one": seconds(
            lambda: [sweep.integer_least_squares(a, Q, 2) for a in floats[:200]]
        )
        / 200,
        "pyrtklib": rtklib_seconds(floats[:200], Q, 2),
        "cssrlib": seconds(lambda: [by_cssrlib(each) for each in floats[:20]]) / 20,
    }
    return {"ambiguities": len(Q), **{f"{name}_us": 1e6 * each for name, each in times.items()}}


def nothing_for_xyzpy(location: int, moment: int, model: int) -> float:
    return 1.0


def ours_s(locations: int) -> float:
    return trivial_run_s(time.perf_counter, locations)


def xyzpy_s(locations: int) -> float:
    grid = {"location": range(locations), "moment": range(72), "model": range(7)}
    start = time.perf_counter()
    xyzpy.Runner(nothing_for_xyzpy, "value").run_combos(grid, num_workers=2, verbosity=0)
    return time.perf_counter() - start


def main() -> None:
    show(
        [search_row(*each) for each in (("G:L1", 0.3), ("G:L1+L5", 0.5), ("G:L1+L5 E:E1+E5a", 0.7))]
    )
    xyzpy_s(1)
    # The difference between two sizes leaves the start-up out.
    tools = (("gnss-sweep", ours_s), ("xyzpy", xyzpy_s))
    show(
        [
            {"tool": name, "wall_us_per_cell": 1e6 * (run(52) - run(2)) / (50 * 504)}
            for name, run in tools
        ]
    )


if __name__ == "__main__":
    main()
