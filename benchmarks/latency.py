"""What a user waits for: calls, commands, and reading files of one day and of ten.

With the path of a Python that has another release installed, `sweep power` alone is timed, against
that one's: python -m benchmarks.latency /path/to/venv/bin/python
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np

import sweep
from benchmarks import rinex_files
from benchmarks.common import environment_of, other_release, seconds, show, sweep_command
from sweep.rinex.observations import ObservationFile
from sweep.sky.locations import read_locations

SKY = Path(__file__).parents[1] / "workflows/skies/dual_frequency.csv"
CURVE = "--signals G:L1+L5 --sigma-code 0.5 --fault ionosphere --sizes 0:0.1:201"
POWER = f"power --sky {SKY} {CURVE}"
VARIANTS = {
    "sky file": POWER,
    "place and time": f"power --at 52,4.4 --time 2023-02-19T04:00 {CURVE}",
    "csv": f"{POWER} --format csv",
    "long baseline": f"{POWER} --sigma-ionosphere 0.03",
    "partial": f"{POWER} --detectors af,ak,par",
}
_ROUNDS = 5


def command(arguments: str, python: str = sys.executable) -> float:
    """Seconds from start to exit."""
    program = sweep_command(python, *arguments.split())
    start = time.perf_counter()
    subprocess.run(program, check=True, capture_output=True, env=environment_of(python))
    return time.perf_counter() - start


def against(python: str, name: str) -> dict[str, object]:
    """Medians of calls in turn, after one each. A release without the options runs `POWER`."""
    ours = VARIANTS[name]
    theirs = ours
    command(ours)
    try:
        command(theirs, python)
    except subprocess.CalledProcessError:
        theirs = POWER
        command(theirs, python)
    pairs = [(command(ours), command(theirs, python)) for _ in range(_ROUNDS)]
    ours_s, theirs_s = np.median(pairs, axis=0)
    return {
        "sweep power": name,
        "seconds": ours_s,
        "other_s": theirs_s,
        "ratio": ours_s / theirs_s,
        "same_options": theirs == ours,
    }


def sp3(days: int) -> Iterator[str]:
    """120 satellites, every five minutes."""
    yield "#dP2024  3  3  0  0  0.00000000"
    for epoch in range(288 * days):
        yield f"*  {rinex_files.START + timedelta(minutes=5 * epoch):%Y %m %d %H %M}  0.00000000"
        rows = [
            "".join(f"{km:14.6f}" for km in row)
            for row in rinex_files.positions_m(300.0 * epoch) / 1000
        ]
        yield from (
            f"P{system}{i + 1:02d}{row}      0.000000"
            for system in "GECR"
            for i, row in enumerate(rows)
        )
    yield "EOF"


def read_observations(path: Path) -> int:
    file = ObservationFile(path)
    return sum(1 for _ in file.epochs(file.signals()))


ROVER = rinex_files.Receiver(rinex_files.ROVER_M, 1)
READERS: dict[str, tuple[Callable[[int], Iterator[str]], Callable[[Path], object]]] = {
    "SP3": (sp3, sweep.read_orbits),
    "navigation": (lambda days: rinex_files.navigation(range(24 * days)), sweep.read_orbits),
    "observations": (
        lambda days: rinex_files.observations(ROVER, range(0, 86400 * days, 60)),
        read_observations,
    ),
    "locations": (
        lambda days: iter(["name,lat,lon", *(f"p{i},1,2" for i in range(2000 * days))]),
        read_locations,
    ),
}


def reading(name: str) -> dict[str, object]:
    (lines, read), row = READERS[name], dict[str, object](file=name)
    with tempfile.TemporaryDirectory() as folder:
        for days in (1, 10):
            path = rinex_files.write(Path(folder) / "file", lines(days))
            row[f"x{days}_s"] = seconds(partial(read, path), 1)
            tracemalloc.start()
            read(path)
            row[f"x{days}_mb"] = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
    return row


def main() -> None:
    if python := other_release():
        show([against(python, name) for name in VARIANTS])
        return
    matrices = sweep.model_matrices(sweep.read_sky(SKY), sweep.Model("G:L1+L5", 0.5))
    y = np.random.default_rng(0).multivariate_normal(np.zeros(32), matrices["Qyy"])
    waits = {
        "detect, 16 ambiguities": seconds(
            lambda: sweep.detect(y, matrices["A"], matrices["B"], matrices["Qyy"]), 21
        ),
        "sweep power": seconds(partial(command, POWER)),
        "sweep rtk --help": seconds(partial(command, "rtk --help")),
    }
    show([{"what": name, "seconds": each} for name, each in waits.items()])
    show([reading(name) for name in READERS])


if __name__ == "__main__":
    main()
