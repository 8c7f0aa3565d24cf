"""The precision against time from one place and start, or at one point of a route."""

import functools
import itertools
from dataclasses import replace

import numpy as np

from sweep.analyses.cells import Cell, Journey, Output, Scope, in_group, warm_up_cell
from sweep.analyses.convergence import Settings
from sweep.model.observations import Model
from sweep.results.kinds import CELL, Kind
from sweep.store.layout import Array, Result, fixed
from sweep.validation.convergence import (
    IN_EACH_EPOCH,
    SOLUTIONS,
    TIMES,
    Accuracy,
    Course,
    course_of,
    epochs_within,
    interval_of,
    skies_of,
)

_SECONDS_PER_EPOCH = 0.002
_USUAL_INTERVAL_S = 30
_JOURNEYS_KEPT = 256


class Convergence:
    version = 1

    def __init__(self, settings: Settings, scope: Scope) -> None:
        self._scope = scope
        self._wait = own = settings.own
        self._stored_s = (
            np.arange(int(own.duration_s / own.step_s + 1e-9) + 1) * own.step_s
        ).round(6)
        epochs = 1 if scope.has_route else own.duration_s / _USUAL_INTERVAL_S + 1
        self.seconds_per_cell = epochs * _SECONDS_PER_EPOCH

    def outputs(self) -> dict[str, Output]:
        dims = CELL if self._scope.has_route else (*CELL, "elapsed_s")
        arrays = {
            name: Array(dims, *words, attrs=Kind.CONVERGENCE.attrs)
            for name, words in IN_EACH_EPOCH.items()
        }
        shared = {}
        if self._scope.has_route:
            shared["success_rate"] = arrays["success_rate"]  # Tables group by it.
            for key, words in SOLUTIONS.items():
                long_name = f"whether the {words} position has the accuracy"
                arrays[f"{key}_accurate"] = Array(CELL, long_name, dtype="float32")
        else:
            arrays["elapsed_s"] = fixed("elapsed_s", self._stored_s, "time since the start", "s")
            arrays |= {name: Array(CELL, *words) for name, words in TIMES.items()}
        return {"cells": self._scope.output(shared), "results": self._scope.output(arrays)}

    def warm_up(self) -> None:
        cell = warm_up_cell(Model("G:L1+L2", 0.3))
        course_of([cell._visible], [cell.model], self._wait.accuracy, self._wait.success_rate)

    def __call__(self, cell: Cell) -> Result:
        wait = self._wait
        if cell._journey:
            course = _along(cell._journey, wait.accuracy, wait.success_rate)
            arrays = course.values | {f"{k}_accurate": v for k, v in course.is_accurate.items()}
            here = {name: float(each[cell._epoch_of_journey]) for name, each in arrays.items()}
            return Result(in_group("results", here) | {"cells/success_rate": here["success_rate"]})
        skies = skies_of(cell._visible, cell.model, epochs_within(wait.duration_s, cell.model))
        models = itertools.repeat(replace(cell.model, epochs=1))
        course = course_of(skies, models, wait.accuracy, wait.success_rate)
        interval_s = interval_of(cell.model)
        latest = (self._stored_s / interval_s + 1e-9).astype(int).clip(max=len(skies) - 1)
        curves = {name: each[latest] for name, each in course.values.items()}
        return Result(in_group("results", {**curves, **course.times_s(interval_s)}))


@functools.lru_cache(maxsize=_JOURNEYS_KEPT)
def _along(journey: Journey, accuracy: Accuracy, success_rate: float) -> Course:
    """Run the filter along a whole route, once for all the points that this process computes."""
    return course_of(journey.skies(), journey.models(), accuracy, success_rate)
