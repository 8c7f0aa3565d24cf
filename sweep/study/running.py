"""Running a study, either with a live driver or as a SLURM job array."""

import functools
import logging
import math
from contextlib import AbstractContextManager

import pandas as pd
import xarray as xr

from sweep.engine import driver
from sweep.engine.driver import Cluster, choose_backend, choose_profile
from sweep.engine.locking import RunLock
from sweep.engine.preparing import destination, prepared_store, with_code
from sweep.engine.slurm import array
from sweep.engine.slurm.profile import Profile
from sweep.engine.slurm_queue import SlurmError
from sweep.engine.work import PickledWork, pickle_work
from sweep.inputs.files import local_path
from sweep.inputs.notes import no_effect, warn
from sweep.inputs.text import FilePath
from sweep.store import provenance
from sweep.store.additions import whole_tree
from sweep.store.audit import missing_work
from sweep.store.creation import check_destination
from sweep.store.layout import Layout, Status, tiles
from sweep.store.reading import Store, is_store
from sweep.study.grid import StudyWork, computation_of, layout_of, open_work
from sweep.study.growth import grown
from sweep.study.loading import Source, as_study
from sweep.study.planning import run_pilot
from sweep.study.study import Study

log = logging.getLogger(__name__)


def run(
    study: Study | Source,
    out: FilePath | None = None,
    *,
    workers: int | None = None,
    cluster: Cluster | None = None,
    progress: driver.Progress | None = None,
    accept_new_code: bool = False,
    cell_timeout_s: float | None = None,
) -> xr.DataTree:
    """Compute whatever the store `out` lacks of a study, and return it, opened lazily.

    The store is made if it is new, and grown if the study has more locations, times, models or
    values on its axes. Cells that are pending, failed or damaged are computed; finished ones never
    are. A cell that fails is recorded and logged, and does not stop the rest: see `status`.

    This runs any code that the study or store names as its analysis, and first logs which.

    Parameters
    ----------
    study
        A study from `load_study`, or any source that it takes.
    out
        The store's path. Without one, the results are returned in memory and nothing is kept.
    workers
        How many worker processes; by default one for each core, or as the cluster's profile says.
    cluster
        A SLURM profile, or the name of a shipped one, to run the workers in jobs. Or a Dask cluster
        that is already running: its address, such as "tcp://host:8786", a `distributed.Client` or
        a cluster object. All of its workers are used, and it is left running.
    progress
        A function that is called with the number of cells done so far, and the number to do.
    accept_new_code
        Go on although the analysis is not the code that made the store's cells. Those that are
        finished are kept, and the store records which came from which code.
    cell_timeout_s
        Fail a cell that takes longer. Each worker then computes in a second process, which it can
        end. What the analysis loads or compiles at its first call counts towards that cell's time.

    Returns
    -------
    The store's tree, as from `open_store`.

    Examples
    --------
    >>> import sweep
    >>> tree = sweep.run("yin2025_single_frequency")
    >>> print(tree["cells"]["status"].size)
    3
    """
    backend = choose_backend(workers, cluster)
    study = as_study(study)
    pickled = pickled_work_for(study, cell_timeout_s)
    kept = out is not None
    with destination(out, on_cluster=cluster is not None) as path:
        preparation = prepared(
            study,
            path,
            accept_new_code=accept_new_code,
            kept=kept,
            timeout_s=cell_timeout_s,
            workers=backend.workers,
        )
        with preparation as (run_lock, _, store):
            driver.complete(store, run_lock, pickled, backend, progress)
        counts = store.counts()
        for status in (Status.NOT_APPLICABLE, Status.FAILED):
            if counts[status]:
                log.warning("%s cells are marked %s.", f"{counts[status]:,}", status.label)
        tree = whole_tree(store)  # The run has checked it.
        return tree if kept else tree.load()


def submit(
    study: Study | Source,
    out: FilePath,
    *,
    cluster: FilePath,
    workers: int | None = None,
    wait: bool = False,
    dry_run: bool = False,
    accept_new_code: bool = False,
    cell_timeout_s: float | None = None,
) -> pd.DataFrame:
    """Queue what the store lacks as a SLURM job array and a finishing job.

    This runs any code that the study or store names as its analysis, and first logs which. It does
    so here as well as in the jobs, and also in a dry run, to time some cells.

    Parameters
    ----------
    workers
        The most workers at once, in place of the profile's jobs × cores.
    wait
        Return only when the array and the finishing job have ended.
    dry_run
        Only return the scripts: nothing is written or queued.
    accept_new_code, cell_timeout_s
        These mean what they do in `run`.

    Returns
    -------
    A row for each of the two jobs, with its `name`, `job_id` and `script`, or no rows if nothing
    is missing. At a site that caps the jobs in its queue the array may be smaller, and come alone.

    Examples
    --------
    >>> import sweep
    >>> jobs = sweep.submit("yin2025", "big.zarr", cluster="generic", dry_run=True)
    >>> print(len(jobs), "#SBATCH --array" in jobs["script"][0])
    2 True
    """
    profile = choose_profile(workers, cluster)
    path = local_path(out).absolute()
    study = as_study(study)
    pickled = pickled_work_for(study, cell_timeout_s)
    if dry_run:
        warn(no_effect("in a dry run", submit, wait=wait))
        check_destination(path)
        old = Store(path) if is_store(path) else None
        work, layout = joined(study, old, accept_new_code, cell_timeout_s, profile.workers)
        tasks = len(tiles(layout.grid, old.tile if old else layout.tile))
        cells = math.prod(layout.grid)
        if old and old.grid == layout.grid:
            missing = missing_work(old)
            tasks = len(missing)
            cells = sum(missing.values())
        if not tasks:
            return _nothing_to_submit()
        elements = _count_elements(work, layout, profile, tasks, cells, cell_timeout_s)
        return _jobs(array.scripts(profile, RunLock(path, "RUN"), elements), {})

    preparation = prepared(
        study,
        path,
        submitted=True,
        accept_new_code=accept_new_code,
        timeout_s=cell_timeout_s,
        workers=profile.workers,
    )
    with preparation as (run_lock, (work, layout), store):
        missing = missing_work(store)
        if not missing:
            return _nothing_to_submit()
        cells = sum(missing.values())
        elements = _count_elements(work, layout, profile, len(missing), cells, cell_timeout_s)
        provenance.start_record(store, run_lock.token, "SLURM job array", cells)
        queue = run_lock.queue()
        try:
            ids = array.submit(queue, run_lock, pickled, list(missing), profile, elements)
        except SlurmError:
            provenance.update_record(path, run_lock.token, outcome="rejected")
            raise
        with run_lock.recording():
            provenance.update_record(path, run_lock.token, job_ids=list(ids.values()))
    listed = " and ".join(ids.values())
    log.info("Queued %s cells as jobs %s. Logs: %s", f"{cells:,}", listed, run_lock.folder)
    if wait:
        array.wait(queue, run_lock)
    return _jobs({name: (run_lock.folder / name).read_text(encoding="utf-8") for name in ids}, ids)


def pickled_work_for(study: Study, cell_timeout_s: float | None = None) -> PickledWork:
    return pickle_work(functools.partial(open_work, function=study.function), cell_timeout_s)


def _count_elements(
    work: StudyWork,
    layout: Layout,
    profile: Profile,
    tasks: int,
    cells: int,
    timeout_s: float | None,
) -> int:
    """Time a few cells, and return how many elements the job array should have."""
    pilot = run_pilot(work, layout, timeout_s)
    return array.count_elements(profile, tasks, cells * pilot.seconds_per_cell)


def _nothing_to_submit() -> pd.DataFrame:
    log.info("Nothing to submit: the store is complete.")
    return _jobs({}, {})


def _jobs(scripts: dict[str, str], ids: dict[str, str]) -> pd.DataFrame:
    job_ids = [ids.get(name, "") for name in scripts]
    return pd.DataFrame(
        {"name": list(scripts), "job_id": job_ids, "script": list(scripts.values())}
    )


def prepared(
    study: Study,
    out: FilePath,
    submitted: bool = False,
    accept_new_code: bool = False,
    kept: bool = True,
    timeout_s: float | None = None,
    workers: int = 1,
) -> AbstractContextManager[tuple[RunLock, tuple[StudyWork, Layout], Store]]:
    """Claim the store, and lay it out for the study joined to whatever it holds already."""
    return prepared_store(
        lambda old: joined(study, old, accept_new_code, timeout_s, workers), out, submitted, kept
    )


def joined(
    study: Study, old: Store | None, accept_new_code: bool, timeout_s: float | None, workers: int
) -> tuple[StudyWork, Layout]:
    """Return the work and layout of a study joined to a store's, if the store can take it."""
    study = grown(old, study) if old else study
    computation = computation_of(study, old, timeout_s, run_code=True)
    work = StudyWork(study, computation)
    layout = layout_of(study, computation, workers)
    return work, with_code(layout, old, work.algorithm, work.function, accept_new_code)
