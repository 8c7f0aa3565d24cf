"""A seeded campaign of faults. Each store must end with the bits of an undisturbed run.

It needs the test cluster: `conf=$(cluster/local-slurm.sh up DIR) && export "$conf"`.
The seed fixes the order of the faults and the chunks that are hit; what a kill interrupts also
depends on the machine's timing.
"""

import argparse
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

import sweep
from benchmarks.common import show
from sweep.store.layout import Status
from sweep.store.reading import Store

STUDY = ["yin2025", "--times=4", "--precision=0.02", "--set=cells_per_task=7"]
WAYS = {
    "local": ["run", "--workers=2"],
    "SLURM with a driver": ["run", "--cluster=loopback"],
    "SLURM job array": ["submit", "--cluster=loopback", "--wait"],
}
MARK = "SWEEP_CAMPAIGN"
# Fails once for each file that is put beside it.
FLAKY = """#!/bin/sh
for token in "$0".fail.*; do
    rm "$token" 2>/dev/null && {{ echo "{name}: error: Socket timed out on send/recv operation" >&2; exit 1; }}
done
exec {real} "$@"
"""  # noqa: E501


class Victim:
    """One store, and the runs that try to fill it."""

    def __init__(self, folder: Path, way: str, rng: random.Random) -> None:
        self.store = folder / "store.zarr"
        self.way = way
        self.rng = rng
        self.faults = Counter[str]()
        self.commands = folder / "bin"
        self.commands.mkdir(parents=True)
        for name in ("sbatch", "squeue", "scancel"):
            (self.commands / name).write_text(FLAKY.format(name=name, real=shutil.which(name)))
            (self.commands / name).chmod(0o755)

    def start(self) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "sweep", *WAYS[self.way], *STUDY, f"--out={self.store}"]
        environment = {MARK: str(self.store), "PATH": f"{self.commands}:{os.environ['PATH']}"}
        with self.store.with_suffix(".log").open("a") as log:
            return subprocess.Popen(command, env=os.environ | environment, stdout=log, stderr=log)

    def disturbed_run(self) -> None:
        """Faults strike while cells are being written, and the last one ends the run."""
        local = self.way == "local"
        tokens = [] if local else self._fail_commands()
        driver = self.start()
        passing = [self.kill_worker] if local else [self.kill_worker, self.cancel_job]
        ending = [self.kill_driver, self.fill_disk] if local else [self.kill_driver]
        for strike in [*self.rng.choices(passing, k=3 if local else 2), self.rng.choice(ending)]:
            if self._goes_on(driver):
                with suppress(psutil.NoSuchProcess, IndexError):  # Nothing was there to strike.
                    strike(driver)
                    self.faults[strike.__name__] += 1
        driver.wait(300)
        self.faults["fail_command"] += sum(not token.exists() for token in tokens)
        for token in tokens:
            token.unlink(missing_ok=True)
        self.await_quiet()

    def kill_worker(self, driver: subprocess.Popen[bytes]) -> None:
        self.rng.choice(self._workers(driver)).kill()

    def kill_driver(self, driver: subprocess.Popen[bytes]) -> None:
        driver.send_signal(self.rng.choice([signal.SIGKILL, signal.SIGTERM, signal.SIGINT]))

    def cancel_job(self, driver: subprocess.Popen[bytes]) -> None:
        subprocess.run(["scancel", self.rng.choice(queue("--states=RUNNING"))], check=True)

    def fill_disk(self, driver: subprocess.Popen[bytes]) -> None:
        """A limit on the size of files, so that writes fail part of the way through."""
        size = self.rng.randrange(1, 500)
        for process in self.processes():
            process.rlimit(psutil.RLIMIT_FSIZE, (size, size))

    def damage_chunks(self, count: int) -> None:
        chunks = sorted(path for path in self.store.glob("*/*/c*") if path.parts[-3] != ".sweep")
        for path in self.rng.sample(chunks, count):
            data = bytearray(path.read_bytes())
            if self.rng.random() < 0.5:
                path.unlink()
                self.faults["lose_chunk"] += 1
            else:
                data[self.rng.randrange(len(data))] ^= 1 << self.rng.randrange(8)
                path.write_bytes(data)
                self.faults["corrupt_chunk"] += 1

    def processes(self) -> list[psutil.Process]:
        """Those that this store's runs started, wherever their parents have gone."""
        found = psutil.process_iter(["environ"])
        return [each for each in found if (each.info["environ"] or {}).get(MARK) == str(self.store)]

    def await_quiet(self) -> None:
        if not until(lambda: not self.processes() and not queue(), 240):
            raise SystemExit(f"{self.way}: left behind {self.processes()} and jobs {queue()}")

    def _workers(self, driver: subprocess.Popen[bytes]) -> list[psutil.Process]:
        return [
            each
            for each in self.processes()
            if each.pid != driver.pid
            and each.name().startswith("python")
            and not each.children()
            and "resource_tracker" not in " ".join(each.cmdline())
        ]

    def _fail_commands(self) -> list[Path]:
        names = self.rng.choices(["sbatch", "squeue", "scancel"], weights=[2, 2, 1], k=3)
        tokens = [self.commands / f"{name}.fail.{i}" for i, name in enumerate(names)]
        for token in tokens:
            token.touch()
        return tokens

    def _goes_on(self, driver: subprocess.Popen[bytes]) -> bool:
        """Wait until the run has written something more, or has ended."""
        before = self._written()
        until(lambda: driver.poll() is not None or self._written() > before, 240)
        time.sleep(self.rng.uniform(0, 0.2))
        return driver.poll() is None

    def _written(self) -> float:
        chunks = self.store.glob("cells/status/c*[0-9]")
        return max((path.stat().st_mtime for path in chunks), default=0)


def queue(*options: str) -> list[str]:
    command = ["squeue", "--noheader", "--array", "--format=%i", *options]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def until(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True


def finish(victim: Victim) -> None:
    if victim.start().wait() != 0:
        raise SystemExit(f"{victim.way}: {victim.store.with_suffix('.log').read_text()[-2000:]}")
    victim.await_quiet()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--faults", type=int, default=200, help="at least so many")
    options = parser.parse_args()
    conf = Path(os.environ.get("SLURM_CONF", ""))
    if not conf.is_file() or "ClusterName=local\n" not in conf.read_text() or queue():
        parser.error("it cancels jobs, so it needs an idle cluster from cluster/local-slurm.sh.")

    rng = random.Random(options.seed)
    total = Counter[str]()
    rows: list[dict[str, object]] = []
    with tempfile.TemporaryDirectory() as folder:
        calm = Victim(Path(folder) / "calm", "local", rng)
        finish(calm)
        while total.total() < options.faults:
            way = list(WAYS)[len(rows) % len(WAYS)]
            victim = Victim(Path(folder) / str(len(rows)), way, rng)
            for _ in range(4 if way == "local" else 2):
                victim.disturbed_run()
                victim.damage_chunks(6)
            finish(victim)
            verdict = sweep.diff(calm.store, victim.store).attrs["verdict"]
            unfinished = Store(victim.store).counts()[Status.PENDING]
            if verdict != "same to the bit" or unfinished:
                raise SystemExit(f"{way}, after {dict(victim.faults)}: {verdict}")
            total += victim.faults
            rows.append({"way": way, "faults": victim.faults.total(), "store": verdict})
            print(*rows[-1].values(), sep=", ", flush=True)
    show([{"fault": name.replace("_", " "), "count": n} for name, n in total.most_common()])


if __name__ == "__main__":
    main()
