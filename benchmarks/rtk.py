"""RTK beside RTKLIB's rnx2rtkp: python -m benchmarks.rtk FOLDER_OF_PAIRS. Or --day, for memory.

Both use the same systems, on one frequency and then on two. Our time is the CPU time of
`solve_baseline`, reading included, once Python has started and the kernels are compiled.
"""

import gzip
import logging
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import sweep
from benchmarks import rinex_files
from benchmarks.common import show
from benchmarks.pairs import PAIRS, Pair
from sweep.arrays import FloatArray
from sweep.orbits.time import GPS_EPOCH, seconds_since
from sweep.rtk.solution import positions_m

Fixes = tuple[FloatArray, FloatArray]
"""The fixed epochs' GPS seconds and positions."""

_WEEK_S = 604_800


def unpacked(pair: Pair, root: Path, scratch: Path) -> list[Path]:
    """The rover's, the base's and the navigation files, as RTKLIB can read them."""
    rover, base, navigation = pair.files(root)
    files = []
    for path in (rover, base, *navigation):
        content = path.read_bytes()
        files.append(scratch / path.name.removesuffix(".gz"))
        files[-1].write_bytes(gzip.decompress(content) if path.suffix == ".gz" else content)
    return files


def rtklib_fixes(files: list[Path], base_m: FloatArray, signals: str, *options: str) -> Fixes:
    systems = ",".join(part[0] for part in signals.split())
    frequencies = 2 if "+" in signals else 1
    settings = f"-p 2 -f {frequencies} -m 10 -e -sys {systems} -r".split()
    command = ["rnx2rtkp", *settings, *base_m, *options, *files]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True)
    rows = [line.split()[:6] for line in done.stdout.splitlines() if line[0] != "%"]
    fixed = np.array([row for row in rows if row[5] == "1"], float).reshape(-1, 6)
    return fixed[:, 0] * _WEEK_S + fixed[:, 1], fixed[:, 2:5]


def our_fixes(files: list[Path], base_m: FloatArray, signals: str | None) -> Fixes:
    solution = sweep.solve_baseline(
        files[0], files[1], files[2:], base_m, signals=signals, check_base=False
    )
    fixed = solution["status"].to_numpy() == "fixed"
    seconds = seconds_since(solution["time"].to_numpy(), GPS_EPOCH)
    return seconds[fixed], positions_m(solution)[fixed]


def described(fixes: Fixes, pair: Pair) -> str:
    count = len(fixes[0])
    if pair.truth_m is None or not count:
        return str(count)
    worst_m = np.linalg.norm(fixes[1] - pair.truth_m, axis=1).max()
    return f"{count} (to {1000 * worst_m:,.0f} mm)"


def cpu_seconds(action: Callable[[], object]) -> float:
    """Of this process and its children."""

    def clock() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    start = clock()
    action()
    return clock() - start


def compare(name: str, root: Path, scratch: Path) -> Iterator[dict[str, object]]:
    pair = PAIRS[name]
    files = unpacked(pair, root, scratch)
    base_m = np.array(pair.base_m)
    usual = sweep.solve_baseline(files[0], files[1], files[2:], base_m, check_base=False).attrs[
        "signals"
    ]
    for label, signals in {"L1": pair.l1, "default": usual}.items():
        ours = partial(our_fixes, files, base_m, signals)
        theirs = partial(rtklib_fixes, files, base_m, signals)
        yield {
            "pair": name,
            "signals": label,
            "rtklib": described(theirs(), pair),
            "rtklib_epoch": described(theirs("-i"), pair),
            "ours": described(ours(), pair),
            "time_ratio": np.median([cpu_seconds(ours) / cpu_seconds(theirs) for _ in range(5)]),
        }


def day(scratch: Path) -> dict[str, object]:
    receivers = (
        rinex_files.Receiver(rinex_files.ROVER_M, 1),
        rinex_files.Receiver(rinex_files.BASE_M, 2),
    )
    files = [
        rinex_files.write(scratch / str(each.seed), rinex_files.observations(each, range(86_400)))
        for each in receivers
    ]
    files.append(rinex_files.write(scratch / "nav", rinex_files.navigation(range(0, 25, 2))))
    base, start = ",".join(map(str, rinex_files.BASE_M)), time.perf_counter()
    command = [
        "-m",
        "sweep",
        "rtk",
        *files,
        "--base-xyz",
        base,
        "--out",
        scratch / "day.zarr",
        "--out",
        scratch / "day.csv",
    ]
    subprocess.run([sys.executable, *map(str, command)], check=True)
    return {
        "epochs": 86_400,
        "wall_s": time.perf_counter() - start,
        "peak_mb": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024,
    }


def main(argument: str) -> None:
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        show(
            [day(scratch)]
            if argument == "--day"
            else [row for name in PAIRS for row in compare(name, Path(argument), scratch)]
        )


if __name__ == "__main__":
    main(sys.argv[1])
