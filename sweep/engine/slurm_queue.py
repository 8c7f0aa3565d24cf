"""This module calls SLURM's commands, and follows one run's jobs in its queue.

The jobs all have one name, which no other job has. So they can be found and cancelled even if
sbatch never told their ids. A job has ended only when squeue has answered and says so.
"""

import logging
import os
import re
import shlex
import subprocess
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import nullcontext, suppress
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple, TypeVar

from sweep.errors import SweepError

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")

PAUSES_S: tuple[float, ...] = (1, 2, 4, 8, 15, 30)
"""These pauses separate the tries of a command that may yet succeed."""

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
    """Run a SLURM command, and return what it prints."""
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
    failed_silently = (
        not done.stdout.strip() and re.search(r"\berror:", said) and _BUSY.search(said)
    )
    if done.returncode or failed_silently:
        raise _kind_of(said)(f"{name} failed. SLURM says: {said or 'nothing'}")
    return done.stdout


def with_retries(action: Callable[[], Answer], pauses_s: tuple[float, ...] | None = None) -> Answer:
    """Call `action`, and try again after each pause, or less often if the tries take long.

    This suits only commands whose arguments cannot be at fault.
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
    """Return the site's limit on an array's elements. Their indices must stay below it too.

    If SLURM does not say, its default is taken, and an array that is refused is made smaller.
    """
    try:
        config = call("scontrol", "show", "config")
    except SlurmError:
        return _DEFAULT_ARRAY_SIZE
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config)
    return min(map(int, limits), default=_DEFAULT_ARRAY_SIZE)


def notes_on_variables() -> Iterator[str]:
    """Say what becomes of the user's SBATCH_ variables, which override a script's options."""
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


# Some sites answer squeue from a cache, which may not list a new job yet.
UNLISTED = "SUBMITTED"
_UNLISTED_S = 90

_ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"),
    *("OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"),
}
_LISTED = re.compile(r"^\s*(\d+(?:_[^|\s]+)?)\|([A-Z_]+)\|(.*)$", re.MULTILINE)
_ACCEPTED = re.compile(
    r"^\s*(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$", re.MULTILINE
)


class Job(NamedTuple):
    id: str
    state: str
    reason: str

    @property
    def number(self) -> str:
        """Return the id that sbatch gave, which an array's elements share."""
        return self.id.partition("_")[0]


class Queue:
    """This submits, lists and cancels the jobs of one run."""

    def __init__(self, name: str, folder: Path) -> None:
        """`folder` holds the run's scripts."""
        self._name = name
        self._folder = folder
        self._unlisted: dict[str, float] = {}
        self._arrays: set[str] = set()
        self._may_be_queued = False
        self.ids: list[str] = []
        """These are the ids of all jobs that were submitted or seen so far."""
        self.ended: dict[str, str] = {}
        """This has the last state of each job that was seen to end."""

    def jobs(self) -> list[Job]:
        """Return the jobs that have not ended. Raise if SLURM does not say."""
        options = ["--noheader", "--all", "--federation", "--states=all", "--format=%i|%T|%r"]
        listing = call("squeue", *self._selection(), *options)
        listed = [Job(*fields) for fields in dict.fromkeys(_LISTED.findall(listing))]
        for job in listed:
            self._unlisted.pop(job.number, None)
            if job.number not in self.ids:
                self.ids.append(job.number)
        self._arrays |= {job.number for job in listed if job.id != job.number}
        self.ended |= {job.id: job.state for job in listed if job.state in _ENDED}
        return [job for job in listed if job.state not in _ENDED] + [
            Job(number, UNLISTED, "not yet listed")
            for number, since in self._unlisted.items()
            if time.monotonic() - since < _UNLISTED_S
        ]

    def try_to_submit(self, script: str, *options: str) -> str:
        """Call sbatch once, and return the job's id.

        The script's own options are given again, because the user's variables go before those in
        a script, but not before those on the command line.
        """
        path = self._folder / script
        own = _options_in(path)
        self._choose_clusters(own)
        try:
            answer = call("sbatch", "--parsable", *own, *options, *self._clusters(), str(path))
            found = list(dict.fromkeys(_ACCEPTED.findall(answer)))
            if len(found) != 1:
                raise BusyError(f"sbatch gave no clear job id, but: {answer.strip() or 'nothing'}")
        except (BusyError, KeyboardInterrupt):
            self._may_be_queued = True
            raise
        number, cluster = found[0]
        if cluster and self._clusters():  # Jobs can depend on those of their own cluster only.
            (self._folder / "clusters").write_text(cluster)
        self.ids.append(number)
        self._unlisted[number] = time.monotonic()
        return str(number)

    def submit(self, script: str, *options: str, wait_for_room: bool = False) -> str:
        """Queue a script once, however often that must be tried, and return the job's id."""
        known = set(self.ids)
        is_array = any(each.startswith("--array=") for each in _options_in(self._folder / script))
        may_pass = (BusyError, QueueFullError) if wait_for_room else BusyError
        pauses = list(PAUSES_S)

        def look_up(patient: bool) -> str | None:
            with nullcontext() if patient else suppress(SlurmError):
                with_retries(self.jobs, None if patient else ())
            new = (number for number in self.ids if number not in known)
            return next((number for number in new if (number in self._arrays) == is_array), None)

        while True:
            try:
                return self.try_to_submit(script, *options)
            except SlurmError as error:
                # Whatever the failure, it may be a wrapper's that came after sbatch had succeeded.
                if number := look_up(patient=isinstance(error, BusyError)):
                    return number
                if not pauses or not isinstance(error, may_pass):
                    raise
                wait_after(error, pauses.pop(0))
            if number := look_up(
                patient=self._may_be_queued
            ):  # The controller may have come to it.
                return number

    def cancel_all_but(self, wanted: Collection[str]) -> None:
        """Cancel duplicate jobs, since a request that timed out may be granted after its repeat."""
        with suppress(SlurmError):
            if strays := sorted({job.number for job in self.jobs()} - set(wanted)):
                with_retries(lambda: call("scancel", *self._clusters(), *strays))

    def cancel(self) -> None:
        """Cancel all of the run's jobs. If SLURM does not answer, tell the user how to."""
        command = ["scancel", *self._selection()]

        def attempt() -> None:
            try:
                call(*command)
            except SlurmError:
                if self.jobs():
                    raise

        try:
            with_retries(attempt, None if self.ids or self._may_be_queued else ())
            if self._may_be_queued:  # The controller may yet come to a request that timed out.
                time.sleep(PAUSES_S[1])
                with_retries(attempt)
                with suppress(SlurmError):
                    self.jobs()  # This adds to `ids` any job that no poll has seen.
        except (SlurmError, KeyboardInterrupt) as error:
            if self.ids or self._may_be_queued:
                log.warning("Jobs may be left in the queue. To end them: %s", shlex.join(command))
            if not isinstance(error, SlurmError):
                raise

    def _selection(self) -> list[str]:
        return [f"--name={self._name}", *self._clusters()]

    def _clusters(self) -> list[str]:
        """Return the option that names the cluster. A file keeps it for `sweep status` to find."""
        path = self._folder / "clusters"
        return [f"--clusters={path.read_text()}"] if path.exists() else []

    def _choose_clusters(self, options: list[str]) -> None:
        """Keep the cluster's name, if the user gives one.

        The option is never added unasked, since it fails at a site with no accounting database.
        """
        given = re.findall(r"(?:^| )(?:--clusters?=|-M )(\S+)", " ".join(options))
        variable = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS")
        if (clusters := given[-1] if given else variable) and not self._clusters():
            (self._folder / "clusters").write_text(clusters)


def _options_in(script: Path) -> list[str]:
    """Return a script's options. sbatch reads only as far as the first command."""
    lines = script.read_text(encoding="utf-8").splitlines()
    header = takewhile(lambda line: line.strip()[:1] in ("", "#"), lines)
    directives = [line.removeprefix("#SBATCH") for line in header if line.startswith("#SBATCH ")]
    return [word for each in directives for word in shlex.split(each, comments=True)]
