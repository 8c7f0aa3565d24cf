"""How the real pairs' fixes move with the filter's constants.

python -m benchmarks.rtk_tuning FOLDER_OF_PAIRS [--pairs NAME ...] [--constants NAME ...]

Each constant of `sweep.rtk.tuning` is halved and doubled in turn. A cell gives a pair's right /
wrong fixes on its default signals, and a fix is wrong if it is over 10 cm from the truth. Each pair
is read once, so the constants that pair the epochs or choose the signals have no effect here.
"""

import argparse
import logging
from pathlib import Path
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import sweep
from benchmarks.common import show
from benchmarks.pairs import PAIRS, Pair
from sweep.rtk import tuning
from sweep.rtk.coverage import Coverage
from sweep.rtk.differences import SingleDifferences, default_max_age_s
from sweep.rtk.files import differences_of, open_pair
from sweep.rtk.solution import positions_m, solve

CONSTANTS = (
    *("LASTING_PHASE_SHARE", "MULTIPATH_TIME_S", "NOISE_MEMORY_EPOCHS", "INNOVATION_MARGIN"),
    *("DRIFT_WINDOW_S", "DRIFT_MARGIN", "DRIFT_RIVAL_MARGIN", "MAX_FLOAT_SATELLITES"),
    *("HELD_SIGMA_CYCLES", "ODDS_WITH_SUSPECT", "CODE_DEGREES_OF_FREEDOM", "WRONG_FIX_M"),
    *("FIX_MARGIN_SIGMAS", "PHASE_MEMORY_FIXES", "PHASE_MAX_RISE", "PHASE_BIAS_VARIANCE_M2"),
)
"""These are varied by default. They decide whether an epoch is fixed."""

_WRONG_M = 0.1


def read(pair: Pair, root: Path) -> list[SingleDifferences]:
    opened = open_pair(*pair.files(root), pair.base_m, signals=None, check_base=False)
    max_age_s = default_max_age_s(opened.receivers[1].seconds)
    coverage = Coverage(opened.base_m, sweep.RtkSettings.mask_deg, max_age_s)
    return list(differences_of(opened, coverage))


def right_and_wrong(pair: Pair, epochs: list[SingleDifferences]) -> str:
    solution = solve(epochs, np.array(pair.base_m), sweep.RtkSettings())
    fixes_m = positions_m(solution)[solution["status"].to_numpy() == "fixed"]
    wrong = np.linalg.norm(fixes_m - pair.truth_m, axis=1) > _WRONG_M
    return f"{np.sum(~wrong)} / {np.sum(wrong)}"


def main(root: Path, pairs: list[str], constants: list[str]) -> None:
    logging.disable(logging.WARNING)
    epochs = {name: read(PAIRS[name], root) for name in pairs}

    def row(constant: str, value: object) -> dict[str, object]:
        counts = {name: right_and_wrong(PAIRS[name], epochs[name]) for name in pairs}
        return {"constant": constant, "value": str(value), **counts}

    rows = [row("all as shipped", "")]
    for constant in constants:
        usual = getattr(tuning, constant)
        for factor in (0.5, 2):
            value = type(usual)(usual * factor)
            with mock.patch.object(tuning, constant, value):
                rows.append(row(constant, value))
    show(rows)


if __name__ == "__main__":
    with_truth = [name for name, pair in PAIRS.items() if pair.truth_m]
    parser = argparse.ArgumentParser(description="Halve and double the RTK filter's constants.")
    parser.add_argument("root", type=Path)
    parser.add_argument("--pairs", nargs="+", choices=with_truth, default=with_truth)
    parser.add_argument("--constants", nargs="+", default=list(CONSTANTS))
    with threadpool_limits(1):
        main(**vars(parser.parse_args()))
