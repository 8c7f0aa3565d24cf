"""This module reads a site's settings for SLURM, and writes the job scripts that follow.

Every value is quoted where it enters a script, except `modules`, whose lines are shell by design.
"""

import math
import re
import shlex
import sys
from pathlib import Path
from typing import Annotated

from dask.utils import parse_bytes
from pydantic import AfterValidator, Field, field_validator

from sweep.errors import InputError
from sweep.inputs.files import find_file
from sweep.inputs.text import FilePath
from sweep.inputs.toml import TomlTable, read_toml, validate

SHEBANG = "#!/usr/bin/env bash"

_LEAST_MEMORY_PER_CORE = 400e6


def one_line(text: str) -> str:
    if not text.isprintable():
        raise InputError(
            f"{text!r} holds a line break or control character, which SLURM cannot take."
        )
    return text


Line = Annotated[str, AfterValidator(one_line), Field(min_length=1)]


class Profile(TomlTable):
    """A profile holds a site's settings. The file cluster/generic.toml explains each key."""

    description: str = ""
    partition: Line | None = None
    account: Line | None = None
    cores: int = Field(1, ge=1, le=4096)
    memory: Line | None = None
    walltime: Line = "01:00:00"
    jobs: int = Field(1, ge=1, le=100_000)
    interface: Line | None = None
    scheduler_interface: Line | None = None
    python: Line = Field(default_factory=lambda: sys.executable)
    modules: list[str] = Field(default_factory=list)
    extra_directives: list[Line] = Field(default_factory=list)
    skip_directives: list[Line] = Field(default_factory=list)
    max_array_size: int | None = Field(None, ge=1)

    @field_validator("memory")
    @classmethod
    def _check_memory(cls, memory: str) -> str:
        if not re.fullmatch(r"\d+(\.\d+)? ?[MGT](i?B)?", memory, re.IGNORECASE):
            raise InputError(f'{memory!r} is not an amount of memory. Write it as "16G".')
        return memory

    @field_validator("walltime")
    @classmethod
    def _check_walltime(cls, walltime: str) -> str:
        if not re.fullmatch(r"(\d+-)?\d+(:\d\d){0,2}", walltime):
            raise InputError(f'{walltime!r} is not a time limit. Write it as "04:00:00".')
        return walltime

    @field_validator("extra_directives")
    @classmethod
    def _check_directives(cls, directives: list[str]) -> list[str]:
        for directive in directives:
            option = _split_directive(directive)[0]
            if option in ("--job-name", "-J", "--array", "-a", "--wrap"):
                raise InputError(f"{option} is set by gnss-sweep, which finds its jobs by it.")
        return directives

    @property
    def workers(self) -> int:
        return self.jobs * self.cores

    @property
    def memory_bytes(self) -> int:
        """Return a job's memory. "16G" is 16 GiB, as in SLURM. "16GB" is decimal, as in Dask."""
        if self.memory is None:
            return self.cores * 10**9
        return int(parse_bytes(self.memory if self.memory[-1] in "Bb" else f"{self.memory}iB"))

    @property
    def walltime_s(self) -> float:
        """Return the time limit. SLURM reads M, M:S and H:M:S, or after days H, H:M and H:M:S."""
        days, _, clock = self.walltime.rpartition("-")
        parts = [int(part) for part in clock.split(":")]
        units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
        seconds = 86400 * int(days or 0) + sum(
            n * unit for n, unit in zip(parts, units, strict=False)
        )
        return seconds or math.inf

    @property
    def interpreter(self) -> str:
        """Return the command for Python. With -P, no file in the working folder hides ours."""
        return f"{shlex.quote(self.python)} -P"

    def limited_to(self, workers: int | None) -> "Profile":
        """Return the profile with as many jobs as so many workers fill, or with one smaller job."""
        if workers is None:
            return self
        cores = min(self.cores, workers)
        memory = self.memory and f"{self.memory_bytes * cores // self.cores // 2**20}MiB"
        return self.model_copy(update={"cores": cores, "jobs": workers // cores, "memory": memory})

    def directives(self, name: str, log: Path, log_suffix: str, cores: int) -> list[str]:
        """Return the options for a job on one node, whose output goes to `log` + `log_suffix`."""
        if "\\" in str(log):
            raise InputError(f"SLURM cannot write logs under {log.parent}, which has a backslash.")
        options = {
            "--partition": self.partition,
            "--account": self.account,
            "--nodes": "1",
            "--ntasks": "1",
            "--cpus-per-task": str(cores),
            "--mem": _format_memory(self.memory_bytes * min(2 * cores / self.cores, 1)),
            "--time": self.walltime,
            "--output": one_line(str(log)).replace("%", "%%") + log_suffix,
        }
        skipped = {"--" + option.strip("-=") for option in self.skip_directives}
        extras = [_split_directive(directive) for directive in self.extra_directives]
        if self.memory is None and any(option.startswith("--mem-per-") for option, _ in extras):
            skipped.add("--mem")  # sbatch takes only one of them.
        kept = [(key, value) for key, value in options.items() if value and key not in skipped]
        chosen = [("--job-name", name), *kept, *extras]
        return [_format_directive(option, value) for option, value in chosen]

    def script(self, directives: list[str], arguments: list[str]) -> str:
        """Return a batch script that runs Python with these arguments."""
        header = [f"#SBATCH {directive}" for directive in directives]
        command = f"exec {self.interpreter} {shlex.join(arguments)}"
        return "\n".join([SHEBANG, *header, "", *self.modules, command, ""])


def read_profile(source: FilePath) -> Profile:
    """Read a profile from its file, or by the name of a shipped one."""
    path = find_file(source, "cluster")
    profile = validate(Profile, read_toml(path), path)
    if profile.memory_bytes < profile.cores * _LEAST_MEMORY_PER_CORE:
        raise InputError(
            f"{path}: memory is for a whole job, and {profile.memory} is too little for "
            f"{profile.cores} cores. Allow about 1G for each."
        )
    return profile


def _format_memory(size_bytes: float) -> str:
    mebibytes = math.ceil(size_bytes / 2**20)
    return f"{mebibytes}M" if mebibytes % 1024 else f"{mebibytes // 1024}G"


def _split_directive(directive: str) -> tuple[str, str]:
    match = re.fullmatch(r"(?:#SBATCH +)?(--[\w-]+|-\w)[= ]?(.*)", directive.strip())
    if not match:
        raise InputError(f'{directive!r} is not an sbatch option. Write it as "--qos=long".')
    quoted = re.fullmatch(r"""(["'])([^"']*)\1""", match[2])
    return match[1], quoted[2] if quoted else match[2]


def _format_directive(option: str, value: str) -> str:
    """Quote an option for sbatch, which splits at spaces and `#`, and honours backslashes."""
    if not re.fullmatch(r"[\w%+,./:=@-]*", value):
        value = '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return f"{option}{'=' if option.startswith('--') else ' '}{value}" if value else option
