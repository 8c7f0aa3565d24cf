"""RTK beside RTKLIB's rnx2rtkp: python -m benchmarks.rtk FOLDER_OF_PAIRS. Or --day, for memory.

Both use L1 alone of the same systems. Our time is that of `solve_baseline`, reading included,
once Python has started and the kernels are compiled.
"""

import gzip
import logging
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import sweep
from benchmarks import rinex_files
from benchmarks.common import seconds, show
from benchmarks.pairs import PAIRS, Pair
from sweep.arrays import FloatArray


def rtklib_fixes(files: list[Path], pair: Pair, *options: str) -> FloatArray:
    systems = ",".join(part[0] for part in pair.l1.split())
    settings = [
        "-p",
        "2",
        "-f",
        "1",
        "-m",
        "10",
        "-e",
        "-sys",
        systems,
        "-r",
        *map(str, pair.base_m),
    ]
    done = subprocess.run(
        ["rnx2rtkp", *settings, *options, *map(str, files)],
        capture_output=True,
        text=True,
        check=True,
    )
    rows = np.array(
        [line.split()[2:6] for line in done.stdout.splitlines() if line[0] != "%"], float
    ).reshape(-1, 4)
    return rows[rows[:, 3] == 1, :3]


def fixes(positions: FloatArray, pair: Pair) -> str:
    if pair.truth_m is None or not len(positions):
        return str(len(positions))
    worst_m = np.linalg.norm(positions - pair.truth_m, axis=1).max()
    return f"{len(positions)} (to {1000 * worst_m:,.0f} mm)"


def compare(name: str, root: Path, scratch: Path) -> dict[str, object]:
    pair, files = PAIRS[name], []
    rover, base, navigation = pair.files(root)
    for path in (rover, base, *navigation):
        files.append(scratch / path.name.removesuffix(".gz"))
        files[-1].write_bytes(
            gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        )
    row: dict[str, object] = {"pair": name}
    row |= {
        "rtklib_filter": fixes(rtklib_fixes(files, pair), pair),
        "rtklib_epoch": fixes(rtklib_fixes(files, pair, "-i"), pair),
    }
    theirs_s = seconds(partial(rtklib_fixes, files, pair))
    for label, signals in (("l1", pair.l1), ("default", None)):
        solve = partial(
            sweep.solve_baseline, files[0], files[1], files[2:], pair.base_m, signals=signals
        )
        solution = solve()
        positions = np.column_stack([solution.x_m, solution.y_m, solution.z_m])
        row |= {
            "epochs": len(positions),
            f"ours_{label}": fixes(positions[solution.status == "fixed"], pair),
        }
        row[f"time_ratio_{label}"] = round(seconds(solve) / theirs_s, 1)
    return row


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
            else [compare(name, Path(argument), scratch) for name in PAIRS]
        )


if __name__ == "__main__":
    main(sys.argv[1])
