"""Queued scripts run this with STORE TOKEN share ELEMENTS CORES, or with STORE TOKEN finish."""

import sys
from pathlib import Path

from sweep.engine.locking import RunLock
from sweep.engine.slurm import array
from sweep.errors import SweepError


def main(store: str, token: str, step: str, *numbers: str) -> None:
    run_lock = RunLock(Path(store), token)
    if step == "share":
        elements, cores = map(int, numbers)
        array.run_share(run_lock, elements, cores)
    elif missing := array.finish(run_lock):
        raise SweepError(f"{missing:,} cells are missing. Submit the study again to finish them.")
    else:
        print("The store is complete.")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except SweepError as error:
        sys.exit(str(error))
