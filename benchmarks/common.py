"""What the benchmarks share."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import pyrtklib

import sweep
from sweep.arrays import FloatArray
from sweep.model.design import checked_model
from sweep.results.formats import format_table
from sweep.store.provenance import cpu_name, records
from sweep.validation import paper
from sweep.validation.whitened import whiten

Curve = tuple[dict[str, FloatArray], FloatArray]

# For any release. The first curve is timed twice, as its first call compiles.
TIMING = """
import pickle, sys, time, sweep, threadpoolctl
curves = pickle.load(sys.stdin.buffer)
for matrices, sizes in [curves[0], *curves]:
    function = sweep.matrix_power_functions
    with threadpoolctl.threadpool_limits(1):
        start = time.process_time()
        function(**matrices, sizes=sizes)
        print(time.process_time() - start)
"""


def _long(signals: str, ionosphere_m: float, troposphere_m: float, epochs: int = 1) -> sweep.Model:
    return sweep.Model(
        signals,
        0.3,
        epochs=epochs,
        sigma_ionosphere_m=ionosphere_m,
        sigma_troposphere_m=troposphere_m,
    )


# A model, its fault, and the fault's largest size in metres.
LONG_BASELINES: list[tuple[sweep.Model, Any, float]] = [
    (_long("G:L1+L2 E:E1+E5b", 0.04, 0.02), "phase_outlier", 0.12),
    (_long("G:L1+L2+L5", np.inf, 0), "code_outlier", 5),
    (_long("G:L1+L2+L5 E:E1+E5a+E5b", 0.1, np.inf, epochs=2), "phase_outlier", 0.06),
    (_long("G:L1+L5 E:E1+E5a", 0.03, 0), "ionosphere", 0.4),
]


@dataclass(frozen=True)
class Run:
    wall_s: float
    cells: int
    analysis_s: float
    files: int
    driver_mb: float
    worker_mb: float


def other_release() -> str | None:
    """The first argument, if given: a Python that has another release installed."""
    return next((each for each in sys.argv[1:] if not each.startswith("-")), None)


def environment_of(python: str) -> dict[str, str]:
    """Both releases may keep their bytecode, as installed ones do. The other must not find ours."""
    dropped = ["PYTHONDONTWRITEBYTECODE", *(["PYTHONPATH"] if python != sys.executable else [])]
    return {key: value for key, value in os.environ.items() if key not in dropped}


def _interpreter(python: str) -> list[str]:
    """Another release must not import the checkout from the working folder."""
    return [python] if python == sys.executable else [python, "-P"]


def curves_s(python: str, curves: list[Curve]) -> FloatArray:
    command = [*_interpreter(python), "-c", TIMING]
    printed = subprocess.check_output(
        command, input=pickle.dumps(curves), env=environment_of(python)
    )
    return np.array(printed.split()[1:], dtype=float)


def sweep_command(python: str, *arguments: object) -> list[str]:
    return [*_interpreter(python), "-m", "sweep", *map(str, arguments)]


def timed_run(*arguments: object, python: str = sys.executable) -> Run:
    """`sweep run` into a fresh store, from start-up to exit, with its processes' peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        out, peaks = Path(folder) / "run.zarr", dict[int, int]()
        start = time.perf_counter()
        command = sweep_command(python, "run", *arguments, "--out", out)
        driver = subprocess.Popen(
            command,
            env=environment_of(python),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        while driver.poll() is None:
            with suppress(psutil.Error):
                for each in (process := psutil.Process(driver.pid), *process.children()):
                    peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss)
            with suppress(subprocess.TimeoutExpired):
                driver.wait(0.5)
        wall_s = time.perf_counter() - start
        if not sweep.status(out).attrs["complete"]:
            raise SystemExit(f"the run did not finish: {command}")
        (record,), files = records(out), sum(path.is_file() for path in out.rglob("*"))
    driver_mb, worker_mb = peaks.pop(driver.pid) / 1e6, max(peaks.values()) / 1e6
    return Run(
        wall_s, record["cells_computed"], record["analysis_seconds"], files, driver_mb, worker_mb
    )


def nothing(cell: sweep.Cell) -> dict[str, float]:
    return {"value": 1.0}


def trivial_run_s(
    clock: Callable[[], float], locations: int, cells_per_task: int | None = None
) -> float:
    """yin2025's grid with an analysis that does nothing, on two workers."""
    settings = {"locations.equal_area": locations, "cells_per_task": cells_per_task}
    study = sweep.load_study("yin2025", settings=settings, analysis=nothing)
    with tempfile.TemporaryDirectory() as folder:
        start = clock()
        sweep.run(study, Path(folder) / "run.zarr", workers=2)
        return clock() - start


def seconds(action: Callable[[], object], repeats: int = 3) -> float:
    """The median time, after one call that loads and compiles."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def random_cells(
    count: int,
) -> Iterator[tuple[pd.DataFrame, sweep.Model, dict[sweep.Fault, FloatArray]]]:
    """Cells of yin2025, its models in turn, each with its faults' sizes."""
    study, rng, orbits = sweep.load_study("yin2025"), np.random.default_rng(0), sweep.read_orbits()
    for i in range(count):
        model, faults = study.models[i % len(study.models)]
        location = study.locations[rng.integers(len(study.locations))]
        sky = sweep.sky_at(location, rng.choice(study.times), orbits, exclude=["E14", "E18"])
        parts = [study.definition.faults[name].join[0] for name in faults]
        yield sky, model, {part.fault: np.array(part.sizes) for part in parts}


def paper_seconds(matrices: Mapping[str, FloatArray], sizes: FloatArray, samples: int) -> float:
    """For a curve and its critical value by the paper's steps, scaled from so many samples each."""
    model = whiten(checked_model(matrices["A"], matrices["B"], matrices["Qyy"]))
    rng = np.random.default_rng(0)
    paper.sample_statistic(model, None, 1, rng)
    start = time.perf_counter()
    for size in (0, *sizes):
        paper.sample_statistic(model, model.shift(matrices["C"][:, 0] * size), samples, rng)
    return (time.perf_counter() - start) * paper.PAPER_SAMPLES / samples


def ambiguity_covariance(sky: pd.DataFrame, model: sweep.Model) -> FloatArray:
    return sweep.bias_precision(
        **sweep.model_matrices(sky, model, sweep.Fault("code_outlier"))
    ).null_ambiguity_covariance


def rtklib_array(values: Sequence[float] | FloatArray) -> Any:
    array = pyrtklib.Arr1Ddouble(len(values))
    for i, value in enumerate(values):
        array[i] = value
    return array


def rtklib_seconds(floats: FloatArray, Q: FloatArray, candidates: int) -> float:
    """For each vector, by RTKLIB's `lambda`, without the copying of its arguments."""
    n, solve = len(Q), getattr(pyrtklib, "lambda")
    vectors, covariance = [rtklib_array(each) for each in floats], rtklib_array(Q.ravel())
    fixed, norms = rtklib_array([0] * n * candidates), rtklib_array([0] * candidates)
    return seconds(
        lambda: [solve(n, candidates, a, covariance, fixed, norms) for a in vectors], 1
    ) / len(floats)


def show(rows: Sequence[Mapping[str, object]] | pd.DataFrame) -> None:
    print(f"On {cpu_name()}:\n{format_table(pd.DataFrame(rows), 'text')}", flush=True)
