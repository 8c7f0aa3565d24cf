"""This module runs work as a SLURM job array, which needs no process on the login node.

Each element runs its share of the tiles on a local cluster of its own. A last job, which starts
however the elements ended, checks what they wrote and closes the run's record. If the site has no
room for that job, the last element to end does the same.
"""

import json
import logging
import math
import os
import time
from collections.abc import Sequence

from sweep.engine.locking import RunLock, remove_leftovers
from sweep.engine.pools import local_pool, run_tiles
from sweep.engine.slurm.profile import Profile
from sweep.engine.slurm_queue import UNLISTED, Queue, QueueFullError, SlurmError, largest_array
from sweep.engine.work import PickledWork, Totals, run_tile
from sweep.errors import InputError
from sweep.inputs.files import replace_file
from sweep.store import provenance
from sweep.store.audit import damaged_tiles
from sweep.store.layout import Tile
from sweep.store.reading import Store

log = logging.getLogger(__name__)

_SHARE_OF_WALLTIME = 0.5
_WAIT_POLL_S = 3
_PATIENCE_S = 600
_NO_FINISHING_JOB = "no-finishing-job"


def count_elements(profile: Profile, tasks: int, core_seconds: float) -> int:
    """Return enough elements for each to end well within its time, if the site allows so many."""
    limit = profile.max_array_size or largest_array()
    if limit < 1:
        raise InputError("this SLURM does not allow job arrays. Use `sweep run --cluster`.")
    needed = math.ceil(core_seconds / (profile.cores * profile.walltime_s * _SHARE_OF_WALLTIME))
    return max(min(max(needed, profile.jobs), math.ceil(tasks / profile.cores), limit), 1)


def scripts(profile: Profile, run_lock: RunLock, elements: int) -> dict[str, str]:
    """Return the two batch scripts by file name. Both run the module `job`."""
    arguments = ["-m", "sweep.engine.slurm.job", str(run_lock.store), run_lock.token]
    array = profile.directives(
        run_lock.job_name, run_lock.folder / "array", "-%a.log", profile.cores
    )
    array.append(f"--array=0-{elements - 1}%{profile.jobs}")
    finish = profile.directives(run_lock.job_name, run_lock.folder / "finish", ".log", cores=1)
    return {
        "array.sh": profile.script(array, [*arguments, "share", str(elements), str(profile.cores)]),
        "finish.sh": profile.script(finish, [*arguments, "finish"]),
    }


def submit(
    queue: Queue,
    run_lock: RunLock,
    pickled: PickledWork,
    tiles: Sequence[Tile],
    profile: Profile,
    elements: int,
) -> dict[str, str]:
    """Queue the run, and return the job id of each script. On failure no job is left."""
    spans = [[(span.start, span.stop) for span in tile] for tile in tiles]
    replace_file(run_lock.folder / "tiles.json", json.dumps(spans).encode())
    replace_file(run_lock.folder / "work.pickle", pickled)
    try:
        array, elements = _submit_array(queue, run_lock, profile, elements)
        ids = {"array.sh": array}
        try:
            ids["finish.sh"] = queue.submit("finish.sh", f"--dependency=afterany:{array}")
        except QueueFullError:
            log.warning("SLURM has no room for the finishing job. The last element does its work.")
            (run_lock.folder / _NO_FINISHING_JOB).touch()
            _finish_if_last(run_lock, elements)
    except BaseException:
        queue.cancel()
        raise
    queue.cancel_all_but(ids.values())
    return ids


def _submit_array(
    queue: Queue, run_lock: RunLock, profile: Profile, wanted: int
) -> tuple[str, int]:
    """Queue the array, halving it until the site accepts it, and return its id and its size."""
    elements = wanted
    refusal = None
    while True:
        for name, text in scripts(profile, run_lock, elements).items():
            replace_file(run_lock.folder / name, text.encode())
        try:
            array = queue.submit("array.sh", wait_for_room=elements == 1)
            break
        except SlurmError as error:
            too_large = isinstance(error, QueueFullError) or "job array spec" in str(error)
            if elements == 1 or not too_large:
                raise
            refusal = error
            elements = math.ceil(elements / 2)
    if refusal:
        log.warning(
            "%s. The array has %d of the %d jobs wanted. If they run out of time, submit again.",
            str(refusal).rstrip("."),
            elements,
            wanted,
        )
    return array, elements


def wait(queue: Queue, run_lock: RunLock) -> None:
    """Wait until the jobs have ended. If SLURM does not answer, the store's record may tell."""
    answered = time.monotonic()
    told = False
    while True:
        try:
            states = {job.state for job in queue.jobs()}
            if not states or (states == {UNLISTED} and run_lock.has_ended()):
                return
            answered = time.monotonic()
        except SlurmError as error:
            if run_lock.has_ended():
                return
            if time.monotonic() - answered > _PATIENCE_S:
                raise SlurmError(f"the jobs may still be running: {error}") from None
            if not told:
                log.warning("%s. Still waiting.", str(error).rstrip("."))
                told = True
        time.sleep(_WAIT_POLL_S)


def run_share(run_lock: RunLock, elements: int, cores: int) -> None:
    """Run this array element's tiles."""
    element = int(os.environ["SLURM_ARRAY_TASK_ID"])
    spans = json.loads((run_lock.folder / "tiles.json").read_bytes())[element::elements]
    tiles = [Tile(range(*span) for span in each) for each in spans]
    totals = Totals()

    def record(_: Tile) -> None:
        fields = {"element": element, **provenance.machine(), **vars(totals)}
        replace_file(run_lock.folder / f"element-{element}.json", json.dumps(fields).encode())

    with local_pool(min(cores, len(tiles))) as pool:
        run_tiles(pool, run_lock, _pickled_work(run_lock), tiles, record, totals)
    (run_lock.folder / f"done-{element}").touch()
    _finish_if_last(run_lock, elements)


def _finish_if_last(run_lock: RunLock, elements: int) -> None:
    ended = len(list(run_lock.folder.glob("done-*")))
    if ended == elements and (run_lock.folder / _NO_FINISHING_JOB).exists():
        run_lock.once("finished", lambda: finish(run_lock))


def finish(run_lock: RunLock) -> int:
    """Recompute what a dying node left damaged, and return how many cells are still missing."""
    store = Store(run_lock.store)
    for tile in damaged_tiles(store):
        run_tile(run_lock, _pickled_work(run_lock), tile)
    missing = store.unfinished()
    elements = [
        json.loads(path.read_bytes()) for path in sorted(run_lock.folder.glob("element-*.json"))
    ]
    with run_lock.recording():
        remove_leftovers(run_lock.store)
        provenance.update_record(
            run_lock.store,
            run_lock.token,
            outcome="incomplete" if missing else "complete",
            ended_utc=provenance.now(),
            cells_computed=sum(element["cells_computed"] for element in elements),
            elements=elements,
        )
    return missing


def _pickled_work(run_lock: RunLock) -> PickledWork:
    return PickledWork((run_lock.folder / "work.pickle").read_bytes())
