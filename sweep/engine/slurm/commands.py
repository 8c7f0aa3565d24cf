"""SLURM's own commands: their environment, and what their failures mean."""

import logging
import os
import re
import subprocess
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from sweep.errors import SweepError

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")

PAUSES_S: tuple[float, ...] = (1, 2, 4, 8, 15, 30)
"""Between the tries of a command that may yet succeed."""

_TIMEOUT_S = 60
_DEFAULT_ARRAY_SIZE = 1001

_BUSY = re.compile(
    r"timed out|timeout|unable to contact|try again|temporar|standby|zero bytes|connection"
    r"|communication|unexpected message|message length|transport endpoint|authentication error",
    re.IGNORECASE,
)
_FULL = re.compile(r"(Max|Grp)Submit|queue full|unable to accept job|too many jobs", re.IGNORECASE)
# SLURM gives this for any limit, most often after a line that names which.
_SOME_LIMIT = "job submit limit"
_NAMED_LIMIT = re.compile(r"\b(QOS|Assoc)(Max|Grp|Min)\w+")

# These would hide jobs from us, or change what a command prints and returns.
_FILTERS = ("SQUEUE_", "SCANCEL_", "SCONTROL_", "SLURM_EXIT_ERROR", "SLURM_CLUSTERS")
# These would make sbatch wait, make every job an array, or take the name or the log from a job.
_SET_ASIDE = ("SBATCH_WAIT", "SBATCH_ARRAY_INX", "SBATCH_JOB_NAME", "SBATCH_OUTPUT", "SBATCH_ERROR")
# Inside a job, the other SLURM_ variables describe that job, and new ones must not inherit them.
_OF_THE_SITE = ("SLURM_CONF", "SLURM_JWT", "SLURM_SACK", "SLURM_UMASK")


class SlurmError(SweepError):
    """A SLURM command is missing, failed or gave no answer."""


class MissingCommandError(SlurmError):
    """This machine has no SLURM."""


class BusyError(SlurmError):
    """The controller did not answer. It may have done what was asked all the same."""


class QueueFullError(SlurmError):
    """The site allows no more jobs in the queue for now."""


def call(*command: str) -> str:
    """What the command prints."""
    name = command[0]
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=_environment(),
            errors="replace",
            timeout=_TIMEOUT_S,
            check=False,
        )
    except OSError as error:
        cause = "is not on the PATH" if isinstance(error, FileNotFoundError) else "cannot be run"
        raise MissingCommandError(f"{name} {cause}. Is this a SLURM login node?") from None
    except subprocess.TimeoutExpired as expired:
        # While the site's whole queue is full, sbatch says so and waits.
        said = (expired.stderr or b"").decode(errors="replace").strip()
        kind = QueueFullError if _FULL.search(said) else BusyError
        raise kind(f"{name} gave no answer in {_TIMEOUT_S} s. {said}".strip()) from None
    if done.returncode < 0:
        raise BusyError(f"{name} was ended by signal {-done.returncode}.")
    said = done.stderr.strip() or done.stdout.strip()
    # A site's wrapper may lose the exit status, and an empty listing would then mean "no jobs".
    hushed = not done.stdout.strip() and re.search(r"\berror:", said) and _BUSY.search(said)
    if done.returncode or hushed:
        raise _kind_of(said)(f"{name} failed. SLURM says: {said or 'nothing'}")
    return done.stdout


def patiently(action: Callable[[], Answer], pauses_s: tuple[float, ...] | None = None) -> Answer:
    """Try again after each pause, or less often if the tries themselves take long.

    For commands whose arguments cannot be at fault.
    """
    pauses_s = PAUSES_S if pauses_s is None else pauses_s
    deadline = time.monotonic() + 2 * sum(pauses_s)
    for pause in pauses_s:
        try:
            return action()
        except SlurmError as error:
            if isinstance(error, MissingCommandError) or time.monotonic() > deadline:
                raise
            wait_after(error, pause)
    return action()


def wait_after(error: SlurmError, pause_s: float) -> None:
    log.info("%s. Trying again in %g s.", str(error).rstrip("."), pause_s)
    time.sleep(pause_s)


def largest_array() -> int:
    """The site's limit on an array's elements. Their indices must stay below it too.

    If SLURM does not say, its default is taken, and an array that is refused is made smaller.
    """
    try:
        config = call("scontrol", "show", "config")
    except SlurmError:
        return _DEFAULT_ARRAY_SIZE
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config)
    return min(map(int, limits), default=_DEFAULT_ARRAY_SIZE)


def notes_on_variables() -> Iterator[str]:
    """What becomes of the user's SBATCH_ variables, which sbatch puts before a script's options."""
    given = sorted(name for name in os.environ if name.startswith("SBATCH_"))
    if unused := [name for name in given if name in _SET_ASIDE]:
        yield f"Not used, as gnss-sweep must name, log and follow its jobs: {', '.join(unused)}."
    if used := [f"{name}={os.environ[name]}" for name in given if name not in _SET_ASIDE]:
        yield f"These apply to the jobs, except where the profile sets the same: {', '.join(used)}."


def _environment() -> dict[str, str]:
    in_a_job = "SLURM_JOB_ID" in os.environ
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_FILTERS)
        and name not in _SET_ASIDE
        and not (in_a_job and name.startswith("SLURM_") and not name.startswith(_OF_THE_SITE))
    }


def _kind_of(message: str) -> type[SlurmError]:
    if _FULL.search(message) or (_SOME_LIMIT in message and not _NAMED_LIMIT.search(message)):
        return QueueFullError
    return BusyError if _BUSY.search(message) else SlurmError
