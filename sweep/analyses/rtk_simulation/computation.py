"""The scores of each scheme on the drives of one cell."""

import itertools
import math
from dataclasses import replace

import numpy as np
import xarray as xr

from sweep.analyses.cells import Cell, Output, Scope, in_group, warm_up_cell
from sweep.analyses.rtk_simulation import WRONG_FIX_M, Settings
from sweep.model.observations import Model
from sweep.numerics.streams import derive_seed
from sweep.results.kinds import CELL, Kind
from sweep.rtk.settings import RtkSettings
from sweep.rtk.simulator import Drive, simulate
from sweep.store.layout import Array, Result, fixed, simulated

_SCORES = {
    **{
        f"rms_{axis}_m": (f"root-mean-square error, {axis}", "m")
        for axis in ("east", "north", "up", "position")
    },
    "fix_rate": ("share of epochs that are fixed", "1"),
    "wrong_fix_rate": ("share of epochs that are fixed and over 10 cm off", "1"),
    "detection_rate": ("share of slips at which the overall test rejects", "1"),
    "identification_rate": ("share of slips put down to the right satellite", "1"),
    "false_slip_rate": ("share of the other epochs with a slip reported", "1"),
}
_SIMULATED_AS = {"m": "error of a run", "1": "rate of a run"}
_SECONDS_PER_EPOCH = 1.5e-3


class RtkSimulation:
    version = 4

    def __init__(self, settings: Settings, scope: Scope) -> None:
        self._scope = scope
        self._settings = given = settings.own
        self._labels = {
            "scheme": fixed("scheme", given.schemes, "scheme"),
            "outlier_cycles": fixed(
                "outlier_cycles", given.outlier_cycles, "outlier severity", "cycles"
            ),
            "slip_cycles": fixed("slip_cycles", given.slip_cycles, "slip", "cycles"),
            "seed": fixed("seed", np.arange(given.seeds), "repeat with other noise"),
        }
        self._parsed_sizes = [np.asarray(each.values).tolist() for each in self._labels.values()]
        self.seconds_per_cell = (
            math.prod(map(len, self._parsed_sizes)) * given.drive.epochs * _SECONDS_PER_EPOCH
        )

    def outputs(self) -> dict[str, Output]:
        dims = (*CELL, *self._labels)
        scores = {
            name: Array(
                dims, long_name, units, attrs=simulated(_SIMULATED_AS[units]) | Kind.SCORE.attrs
            )
            for name, (long_name, units) in _SCORES.items()
        }
        return {
            "cells": self._scope.output({}),
            "results": self._scope.output(self._labels | scores),
        }

    def warm_up(self) -> None:
        cell = warm_up_cell(Model("G:L1+L2", 0.3))
        simulate(cell._visible, cell.model, Drive(epochs=2), RtkSettings(), 0)

    def __call__(self, cell: Cell) -> Result:
        scores = []
        for scheme, severity, slip, repeat in itertools.product(*self._parsed_sizes):
            drive = replace(self._settings.drive, outlier_cycles=severity, slip_cycles=slip)
            settings = replace(self._settings.filter, scheme=scheme)
            seed = derive_seed(cell.seed, repeat)
            scores.append(_score(simulate(cell._visible, cell.model, drive, settings, seed)))
        arrays = np.transpose(scores).reshape(len(_SCORES), *map(len, self._parsed_sizes))
        return Result(in_group("results", dict(zip(_SCORES, arrays, strict=True))))


def _score(solved: xr.Dataset) -> list[float]:
    """Return the scores of one solved drive, in the order of `_SCORES`."""
    epochs = solved.drop_dims(["satellite", "row"]).to_dataframe()
    squares = epochs[["error_east_m", "error_north_m", "error_up_m"]] ** 2
    total, fixed_now = squares.sum(axis=1, skipna=False), epochs["status"] == "fixed"
    slipped, named = epochs["true_slips"] != "", epochs["slips"] + " " + epochs["outliers"]
    right = [
        true in names.split()
        for true, names in zip(epochs["true_slips"][slipped], named[slipped], strict=True)
    ]
    return [
        *np.sqrt([*squares.mean(), total.mean()]),
        fixed_now.mean(),
        (fixed_now & (total > WRONG_FIX_M**2)).mean(),
        (epochs["overall_statistic"] > epochs["overall_critical_value"])[slipped].mean(),
        sum(right) / len(right) if right else math.nan,
        (epochs["slips"] != "")[~slipped].mean(),
    ]
