"""Estimating the time and space that a study will take, from a short pilot run."""

import math
import time
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numcodecs import Zstd
from threadpoolctl import threadpool_limits

from sweep.engine.isolation import Failure, Trials
from sweep.errors import InputError, NotApplicableError
from sweep.inputs.notes import note
from sweep.model.design import ModelTooLargeError
from sweep.store.creation import layout_files
from sweep.store.layout import Layout, tiles
from sweep.study.grid import StudyWork, computation_of, layout_of
from sweep.study.loading import Source, as_study
from sweep.study.study import Study

_PILOT_S = 2.0
_MOST_ROUNDS = 30
_LARGEST_ROUND = 20


@dataclass(frozen=True)
class Pilot:
    cells: int
    seconds_per_cell: float
    bytes_per_cell: float
    failures: dict[str, Failure]
    """This has the error of each cell that failed, under the cell's name."""


def plan(study: Study | Source) -> pd.DataFrame:
    """Estimate a study's cells, tasks, store size, file count and core-hours on this CPU.

    The size and the time are scaled up from a few random cells of each model. Nothing is written.
    This runs any code that the study or store names as its analysis, and first logs which.

    Parameters
    ----------
    study
        A study from `load_study`, or any source that it takes.

    Returns
    -------
    A table of one row.

    Examples
    --------
    >>> import sweep
    >>> print(sweep.plan("yin2025_single_frequency")["cells"].item())
    3
    """
    study = as_study(study)
    computation = computation_of(study, run_code=True)
    layout = layout_of(study, computation)
    models, locations, times, *on_axes = layout.grid
    cells, tasks = math.prod(layout.grid), len(tiles(layout.grid, layout.tile))
    pilot, at_first = run_pilot(StudyWork(study, computation), layout), layout_files(layout, None)
    _report_failures(pilot)
    arrays = sum(each.values is None for g in layout.groups.values() for each in g.arrays.values())
    store_bytes = cells * pilot.bytes_per_cell + sum(map(len, at_first.values()))
    row = {
        "locations": locations,
        "times": times,
        "models": models,
        "cells": cells,
        "tasks": tasks,
        "files": len(at_first) + tasks * (arrays - 1),  # A chunk of empty reasons makes no file.
        "store_mb": store_bytes / 1e6,
        "core_hours": cells * pilot.seconds_per_cell / 3600,
        "pilot_cells": pilot.cells,
        **{f"{axis}_values": n for axis, n in zip(study.definition.axes, on_axes, strict=True)},
    }
    return pd.DataFrame([row])


def _report_failures(pilot: Pilot) -> None:
    """Refuse a model that is too large to run, and warn of any other failure."""
    for cell, failure in pilot.failures.items():
        if issubclass(failure.kind, ModelTooLargeError):
            raise InputError(f"the cell {cell} cannot be computed: {failure.message}")
    if pilot.failures:
        cell, failure = next(iter(pilot.failures.items()))
        error = failure.summary.partition("\n")[0]
        note(
            f"Of {pilot.cells:,} trials, {len(pilot.failures):,} failed, so the estimates may be "
            f"too low. The first was the cell {cell}: {error}"
        )


def run_pilot(work: StudyWork, layout: Layout, timeout_s: float | None = None) -> Pilot:
    """Time random cells for a few seconds, taking each label of the first axis in turn."""
    rng = np.random.default_rng(0)
    firsts = rng.permutation(layout.grid[0]).tolist()[:_LARGEST_ROUND]
    work.warm_up()
    chunks: dict[str, list[bytes]] = {}
    failures = {}
    cells = 0
    seconds = 0.0
    trials = Trials(work.cell, timeout_s, isolated=work.function is not None)
    with threadpool_limits(1), closing(trials):
        for _round in range(min(_MOST_ROUNDS, math.prod(layout.grid[1:]))):
            rest = rng.integers(layout.grid[1:]).tolist()
            start = time.perf_counter()
            site = {path: np.asarray(each) for path, each in work.shared_values((0, *rest)).items()}
            seconds += time.perf_counter() - start
            places = [(first, *rest) for first in firsts]
            tried = [trials(work.cell_name(place), site, place) for place in places]
            for result in [site, *(each.value.values for each in tried if not each.failure)]:
                for path, values in result.items():
                    group, _, name = path.partition("/")
                    stored = np.asarray(values, dtype=layout.groups[group].arrays[name].dtype)
                    chunks.setdefault(path, []).append(stored.tobytes())
            for place, each in zip(places, tried, strict=True):
                if each.failure and not issubclass(each.failure.kind, NotApplicableError):
                    failures[work.cell_name(place)] = each.failure
            cells += len(firsts)
            seconds += sum(each.seconds for each in tried)
            if seconds > _PILOT_S or any(each.lost for each in tried):
                break
    packed = sum(len(Zstd(1).encode(b"".join(parts))) for parts in chunks.values())
    return Pilot(cells, seconds / cells, packed / cells, failures)
