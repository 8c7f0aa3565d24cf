"""SLURM's own commands."""

import re
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from sweep.errors import SweepError

_TIMEOUT_S = 120
_DEFAULT_ARRAY_SIZE = 1001


class SlurmError(SweepError):
    """A SLURM command is missing, failed or gave no answer."""


class Job(NamedTuple):
    id: str
    state: str
    reason: str


def sbatch(script: Path, *options: str) -> str:
    """Queue a script and return its job id."""
    return _call("sbatch", "--parsable", *options, str(script)).split()[-1].partition(";")[0]


def queued_jobs(name: str) -> list[Job]:
    """The jobs of this name that have not ended."""
    listing = _call("squeue", "--noheader", "--all", f"--name={name}", "--format=%i|%T|%r")
    return [Job(*line.split("|", 2)) for line in listing.splitlines() if line.count("|") >= 2]


def scancel(ids: Iterable[str]) -> None:
    if listed := list(ids):
        _call("scancel", *listed)


def largest_array() -> int:
    """The site's limit on an array's elements. Their indices must stay below it too."""
    try:
        config = _call("scontrol", "show", "config")
    except SlurmError:
        return _DEFAULT_ARRAY_SIZE
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config)
    return min(map(int, limits), default=_DEFAULT_ARRAY_SIZE)


def _call(*command: str) -> str:
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=_TIMEOUT_S, check=False
        )
    except FileNotFoundError:
        raise SlurmError(f"{command[0]} is not on the PATH. Is this a SLURM login node?") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{command[0]} gave no answer in {_TIMEOUT_S} s.") from None
    if done.returncode:
        raise SlurmError(f"{command[0]} failed. SLURM says: {done.stderr.strip()}")
    return done.stdout
