"""What `sweep submit` queues: STORE TOKEN share ELEMENTS CORES, or STORE TOKEN finish."""

import sys
from pathlib import Path

from sweep.engine.claims import Claim
from sweep.engine.slurm import array
from sweep.errors import SweepError


def main(store: str, token: str, step: str, *numbers: str) -> None:
    claim = Claim(Path(store), token)
    if step == "share":
        elements, cores = map(int, numbers)
        array.run_share(claim, elements, cores)
    elif missing := array.finish(claim):
        raise SweepError(f"{missing:,} cells are missing. Submit the study again to finish them.")
    else:
        print("The store is complete.")


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except SweepError as error:
        sys.exit(str(error))
