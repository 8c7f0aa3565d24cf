"""The success rates of one cell's float ambiguities."""

from dataclasses import replace

import numpy as np

from sweep.ambiguity.choice import Estimator
from sweep.ambiguity.rates import OUTCOMES, RATES, Rates, bounds_and_rate, outcome_rates
from sweep.ambiguity.rules import Rule
from sweep.analyses.cells import Cell, Output, Scope, describe_arrays, strength_arrays, warm_up_cell
from sweep.analyses.success_rates import Settings
from sweep.choices import EstimatorKind
from sweep.errors import InputError, NotApplicableError, SearchTooLargeError
from sweep.inputs.notes import Note, as_reason
from sweep.model.actual import Actual, ActualErrors
from sweep.model.design import observe
from sweep.model.observations import Model
from sweep.results.kinds import CELL, Kind
from sweep.store.layout import Array, Result
from sweep.validation.actual import draws_of
from sweep.validation.whitened import whiten

_UNDER_ACTUAL: tuple[EstimatorKind, ...] = ("bootstrapping", "least_squares")
_SECONDS = 0.02
_SECONDS_FOR_AN_ESTIMATOR = 0.1


class SuccessRates:
    version = 1

    def __init__(self, settings: Settings, scope: Scope) -> None:
        self._scope = scope
        self._precision = settings.precision
        self._estimators = settings.own.estimators
        self.seconds_per_cell = _SECONDS + _SECONDS_FOR_AN_ESTIMATOR * len(self._estimators)

    def outputs(self) -> dict[str, Output]:
        long_names = RATES | {"least_squares_se": "standard error of the simulated rate"}
        if self._scope.has_actual:  # The bounds hold only for the model's own errors.
            long_names = {}
            for kind in _UNDER_ACTUAL:
                long_names[kind] = f"success rate of {kind.replace('_', ' ')}, under actual errors"
                long_names[f"{kind}_se"] = "standard error of the simulated rate"
        for name in self._estimators:
            for outcome, words in OUTCOMES.items():
                long_names[f"{name}_{outcome}"] = f"{words}, by the estimator {name}"
                long_names[f"{name}_{outcome}_se"] = "standard error of the rate"
        shared = strength_arrays(CELL)
        shared["ambiguities"] = Array(CELL, "number of ambiguities", dtype="int16")
        return {
            "cells": self._scope.output(shared),
            "results": self._scope.output(describe_arrays(long_names, CELL, Kind.SUCCESS_RATE)),
        }

    def warm_up(self) -> None:
        actual = Actual(noise_factor=1.1) if self._scope.has_actual else Actual()
        self(replace(warm_up_cell(Model("G:L1", 0.3)), actual=actual))

    def __call__(self, cell: Cell) -> Result:
        """An estimator that does not suit a cell leaves NaN there, and a note."""
        observed = observe(cell.used, cell.model)
        linear = observed.linear
        model = whiten(linear)
        if not model.ambiguities:
            raise NotApplicableError("the model has no ambiguity.")
        root = model.ambiguity_estimator @ np.linalg.cholesky(linear.covariance)
        covariance = root @ root.T
        errors = ActualErrors(observed, cell.actual)
        draw = draws_of(errors, model.ambiguity_estimator) if cell.actual else None

        def outcomes(estimator: Estimator) -> Rates:
            rule = Rule(estimator, covariance, cell.seed)
            return outcome_rates(rule, self._precision, cell.seed, draw)

        if self._scope.has_actual:
            found = {kind: outcomes(Estimator(kind)) for kind in _UNDER_ACTUAL}
            rates = Rates(
                {kind: each.values["success"] for kind, each in found.items()},
                {kind: each.errors["success"] for kind, each in found.items()},
            )
            assumed_rate = model.success_rate
        else:
            rates = bounds_and_rate(covariance, True, self._precision, cell.seed)
            assumed_rate = rates.values["bootstrapping"]
        values = _stored("", rates) | {
            "cells/success_rate": assumed_rate,
            "cells/adop": model.adop,
            "cells/ambiguities": model.ambiguities,
        }
        notes = []
        for name, estimator in self._estimators.items():
            try:
                values |= _stored(f"{name}_", outcomes(estimator))
            except (InputError, SearchTooLargeError) as error:
                notes.append(Note(str(error), name))
        return Result(values, " ".join([*rates.notes, as_reason(notes)]).strip())


def _stored(prefix: str, rates: Rates) -> dict[str, float]:
    values = {f"results/{prefix}{name}": value for name, value in rates.values.items()}
    return values | {f"results/{prefix}{name}_se": error for name, error in rates.errors.items()}
