"""The significance and reliability analyses over the 1,800 geometries, and the 4-D fault."""

from benchmarks.common import show, timed_run

RELIABILITY = ["--set", "analysis=reliability", "--set", "model.epochs=2"]
STUDIES = {
    "significance, 3 faults": ["teunissen2025_grid"],
    "reliability, 3 faults on each satellite": ["teunissen2025_grid", *RELIABILITY],
    "faults of 2, 2 and 4 dimensions": ["yin2025_multidimensional"],
}


def main() -> None:
    runs = {name: timed_run(*arguments, "--workers", 2) for name, arguments in STUDIES.items()}
    show([{"study": name, "cells": run.cells, "wall_s": run.wall_s} for name, run in runs.items()])


if __name__ == "__main__":
    main()
