"""Right and wrong fixes under faults, beside RTKLIB's: python -m benchmarks.rtk_campaign [FOLDER].

Each real pair with GPS, and a simulated low-cost one, is cut to five to ten satellites and
given one fault. A fix is wrong if it is over 10 cm from the truth.
"""

import logging
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import rinex_files
from benchmarks.common import show
from benchmarks.pairs import PAIRS
from benchmarks.rtk import our_fixes, rtklib_fixes
from benchmarks.rtk_trials import FAULTS, Trial, low_cost, real_recording, write_trial

SEED = 2026
_REPEATS = 6
_LOW_COST_REPEATS = 24
_WRONG_M = 0.1


def trials(root: Path | None, scratch: Path, seed: int) -> Iterator[tuple[str, str, Trial]]:
    """With the names of the pair and the fault. Each one's files last until the next is made."""
    navigation = rinex_files.write(scratch / "nav", rinex_files.navigation(range(0, 25, 2)))
    with_gps = [name for name, pair in PAIRS.items() if root and "G:" in pair.l1]
    for number, name in enumerate(["simulated low-cost", *with_gps]):
        rng = np.random.default_rng([seed, number])
        real = real_recording(PAIRS[name], root, scratch) if root and number else None
        for repeat in range(_REPEATS if real else _LOW_COST_REPEATS):
            recording = real or low_cost(navigation, rng)
            for fault in FAULTS:
                yield (
                    name,
                    fault,
                    write_trial(recording, fault, 1 + (repeat % 3 == 2), rng, scratch),
                )


def counts(trial: Trial) -> dict[str, int]:
    given = trial.files, trial.base_m, trial.signals
    found = {
        "ours": our_fixes(*given),
        "rtklib": rtklib_fixes(*given),
        "rtklib_epoch": rtklib_fixes(*given, "-i"),
    }
    row = {"epochs": len(trial.truth_m)}
    for name, (seconds, positions_m) in found.items():
        epochs = np.abs(seconds[:, None] - trial.seconds).argmin(axis=1)
        errors_m = np.linalg.norm(positions_m - trial.truth_m[epochs], axis=1)
        row[f"{name}_right"] = int((errors_m <= _WRONG_M).sum())
        row[f"{name}_wrong"] = int((errors_m > _WRONG_M).sum())
    return row


def main(root: Path | None) -> None:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        table = pd.DataFrame(
            {"pair": name, "fault": fault, "all": "all", "trials": 1} | counts(trial)
            for name, fault, trial in trials(root, Path(folder), SEED)
        )
    for key in ("pair", "fault", "all"):
        show(table.groupby(key, sort=False).sum(numeric_only=True).reset_index())


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
