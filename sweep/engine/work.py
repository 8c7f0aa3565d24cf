"""This module holds the task that a worker runs: it computes what one tile lacks, and writes it."""

import functools
import pickle
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from traceback import format_exception
from typing import NamedTuple, NewType, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import BoolArray
from sweep.engine import workers
from sweep.engine.cell_reports import Tracebacks, progress_path, reporting_progress
from sweep.engine.code_versions import sources_differ
from sweep.engine.isolation import IsolatedProcess, LostCallError, NoProcessError
from sweep.engine.locking import RunLock
from sweep.engine.user_code import Function, own_folders
from sweep.engine.workers import add_folders, garbage_collection_paused, one_thread
from sweep.errors import InputError, NotApplicableError, SweepError, TooLargeError
from sweep.inputs.checks import check_range
from sweep.numerics.compiling import runs_from_cache
from sweep.store.algorithms import Algorithm, algorithm_in_use
from sweep.store.block import Block
from sweep.store.layout import CHECKSUM, STATUS, Place, Result, Status, Tile
from sweep.store.provenance import cpu_name
from sweep.store.reading import Store, Values

_SAVE_EVERY_S = 10
_SHARE_OF_SAVING = 0.02
_TIMEOUTS_S = (0.01, 1e7)


@dataclass
class Totals:
    cells_computed: int = 0
    cells_failed: int = 0
    analysis_seconds: float = 0.0

    def add(self, other: "Totals") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


class Work(Protocol):
    """Work is the pure functions that fill a store. A place is a cell's index into the grid."""

    @property
    def function(self) -> Function | None:
        """Return the user's function, or None if the code is the package's own."""

    @property
    def algorithm(self) -> Algorithm:
        """Return the version of the code."""

    def warm_up(self) -> None:
        """Compile whatever needs compiling."""

    def shared_values(self, place: Place) -> Mapping[str, ArrayLike]:
        """Return a cell's values of the shared arrays, by array path."""

    def cell(self, shared: Mapping[str, Values], place: Place) -> Result:
        """Compute a cell, or raise `NotApplicableError`. Any other error marks it as failed."""


OpenWork = Callable[[Store], Work]
"""Such a function builds the work from the store alone."""

PickledWork = NewType("PickledWork", bytes)
"""This carries an `OpenWork`, the user's folders and a cell's time limit to workers and jobs."""


class Outcome(NamedTuple):
    status: Status
    reason: str
    values: Mapping[str, ArrayLike]
    traceback: str = ""


Attempt = Callable[[Mapping[str, Values], Place], Outcome]
"""An attempt calls `Work.cell`, and turns any error into an outcome."""

_idle: dict[RunLock, list[IsolatedProcess]] = {}


def pickle_work(open_work: OpenWork, cell_timeout_s: float | None = None) -> PickledWork:
    if cell_timeout_s is not None:
        check_range("the time limit of a cell, in seconds,", cell_timeout_s, *_TIMEOUTS_S)
    try:
        return PickledWork(pickle.dumps((own_folders(), workers.dumps(open_work), cell_timeout_s)))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"the analysis cannot be sent to workers: {error}.") from None


def open_work(rebuild: Callable[..., Work], store: Store, function: Function | None = None) -> Work:
    """Rebuild a store's work in a worker, and refuse code that has changed since the run began.

    The user may edit a module while the jobs wait in a queue. A `function` that was passed has
    travelled with the run, so it needs no check.
    """
    work = rebuild(store, function, run_code=True)
    if function is None and sources_differ(algorithm_in_use(store), work.algorithm):
        raise SweepError(f"the code has changed since the run on {store.path} began.")
    return work


def run_tile(run_lock: RunLock, pickled: PickledWork, tile: Tile) -> Totals:
    """Compute the tile's pending, failed and damaged cells, and save them every so often.

    Running it twice does no harm: the second time finds nothing to do, or writes the same bits.
    """
    store, work = opened(run_lock, pickled)
    block = Block(store, tile)
    for error in block.unreadable.values():
        if isinstance(error, OSError):  # The disk has failed to answer, and the chunk may be sound.
            raise error
    wanted = ~block.intact()
    progress_file = progress_path(run_lock, tile)
    if not wanted.any() and not block.unreadable:
        progress_file.unlink(missing_ok=True)
        return Totals()
    tracebacks = Tracebacks(store, tile)

    def save() -> float:
        """Write the block, and return the seconds that this took."""
        began = time.perf_counter()
        with run_lock.writing():
            tracebacks.write()
            block.write()
        return time.perf_counter() - began

    start = time.perf_counter()
    due = start + _SAVE_EVERY_S
    saving_s = 0.0
    with (
        _attempts(run_lock, pickled, progress_file.exists()) as attempt,
        reporting_progress(progress_file) as begin,
        one_thread(),
    ):
        cells = _CellQueue(block, work, wanted)
        for place in cells:
            if time.perf_counter() > due:
                cells.make_writable()
                took_s = save()
                saving_s += took_s
                due = time.perf_counter() + max(_SAVE_EVERY_S, took_s / _SHARE_OF_SAVING)
            in_grid = tile.in_grid(place)
            begin(in_grid)
            outcome = _record(block, place, attempt(block.shared(place), in_grid))
            tracebacks.add(in_grid, outcome.reason, outcome.traceback)
    seconds = time.perf_counter() - start - saving_s
    save()
    return Totals(len(cells), int((block.values[STATUS] == Status.FAILED).sum()), seconds)


def compute(block: Block, work: Work, wanted: BoolArray) -> None:
    """Fill in some cells of a block, in this process."""
    with one_thread():
        for place in _CellQueue(block, work, wanted):
            _record(
                block, place, attempt_cell(work, block.shared(place), block.tile.in_grid(place))
            )


class _CellQueue:
    """This yields the wanted cells of a block, grouped by their shared values, which it sets.

    A cell that has lost only its status or its shared values gets them back, and is not computed
    again.
    """

    def __init__(self, block: Block, work: Work, wanted: BoolArray) -> None:
        self._block = block
        self._work = work
        wanted = wanted.copy()
        written = list(map(tuple, np.argwhere(wanted & (block.values[CHECKSUM] != 0)).tolist()))
        for place in written:
            wanted[place] = not block.recover(place)
        kept = block.finished() & ~wanted
        self._known_shared = {block.shared_place(place) for place in np.argwhere(kept).tolist()}
        for place in written:
            self._set_shared(place)
            wanted[place] = not block.recover(place)
        self._places = sorted(map(tuple, np.argwhere(wanted).tolist()), key=block.shared_place)
        self._stale = wanted & (block.values[STATUS] != Status.PENDING)

    def __len__(self) -> int:
        return len(self._places)

    def __iter__(self) -> Iterator[Place]:
        for place in self._places:
            self._set_shared(place)
            yield place
            self._stale[place] = False

    def make_writable(self) -> None:
        """Prepare the block to be saved before all of its cells are done.

        All shared values are set, since other tiles use the same chunks. Damaged cells are marked
        as failed, so that none passes for finished.
        """
        for place in self._places:
            self._set_shared(place)
            if self._stale[place]:
                self._block.set_cell(place, Status.FAILED, "it has yet to be computed again", {})
                self._stale[place] = False

    def _set_shared(self, place: Place) -> None:
        if self._block.shared_place(place) not in self._known_shared:
            self._known_shared.add(self._block.shared_place(place))
            self._block.set_shared(place, self._work.shared_values(self._block.tile.in_grid(place)))


def attempt_cell(work: Work, shared: Mapping[str, Values], place: Place) -> Outcome:
    try:
        result = work.cell(shared, place)
    except NotApplicableError as error:
        return Outcome(Status.NOT_APPLICABLE, str(error), {})
    except TooLargeError as error:  # No code is at fault, so a traceback would only mislead.
        return Outcome(Status.FAILED, str(error), {})
    except (Exception, SystemExit) as error:
        return _failure(error)
    return Outcome(Status.DONE, result.note, result.values)


def _failure(error: BaseException) -> Outcome:
    kind = "" if isinstance(error, SweepError) else f"{type(error).__name__}: "
    return Outcome(Status.FAILED, f"{kind}{error}", {}, "".join(format_exception(error)))


def _record(block: Block, place: Place, outcome: Outcome) -> Outcome:
    """Put an outcome into the block. If the store cannot take its values, the cell fails."""
    try:
        block.set_cell(place, outcome.status, outcome.reason, outcome.values)
    except Exception as error:
        outcome = _failure(error)
        block.set_cell(place, outcome.status, outcome.reason, outcome.values)
    return outcome


@contextmanager
def _attempts(run_lock: RunLock, pickled: PickledWork, worker_died: bool) -> Iterator[Attempt]:
    """Yield the function that computes cells, in this worker or in an isolated process.

    Cells are isolated if they have a time limit, if a worker has died on this tile, or if any cell
    of the run has crashed.
    """
    *_, timeout_s = pickle.loads(pickled)
    crashes = run_lock.folder / "cells-crash"
    if not (timeout_s or worker_died or crashes.exists()):
        yield functools.partial(attempt_cell, opened(run_lock, pickled)[1])
        return
    idle = _idle.setdefault(run_lock, [])
    try:
        process = idle.pop()
    except IndexError:
        process = IsolatedProcess(functools.partial(_attempts_here, run_lock, pickled), timeout_s)

    def attempt(shared: Mapping[str, Values], place: Place) -> Outcome:
        try:
            outcome: Outcome = process(shared, place)
        except LostCallError as error:
            crashes.touch()
            return Outcome(Status.FAILED, str(error), {}, f"{error.stack}{error}")
        return outcome

    try:
        yield attempt
    finally:
        if _idle.get(run_lock) is idle and (timeout_s or crashes.exists()):
            idle.append(process)
        else:
            process.close()


@contextmanager
def _attempts_here(run_lock: RunLock, pickled: PickledWork) -> Iterator[Attempt]:
    _, work = _open(run_lock, pickled)
    work.warm_up()
    with one_thread():
        yield functools.partial(attempt_cell, work)


def release(run_lock: RunLock) -> None:
    """Give back the memory and the processes that a run took of this worker."""
    opened.cache_clear()
    for process in _idle.pop(run_lock, []):
        process.close()


@functools.lru_cache(maxsize=1)
def opened(run_lock: RunLock, pickled: PickledWork) -> tuple[Store, Work]:
    """Open the store and its work, once in each worker.

    One worker on each kind of CPU first fills the compiler's cache.
    """
    store, work = _open(run_lock, pickled)

    def fill_cache() -> None:
        """Compile in another process, since the memory that this takes is never given back."""
        if not runs_from_cache(work.warm_up):
            process = IsolatedProcess(functools.partial(_attempts_here, run_lock, pickled), None)
            with closing(process), suppress(NoProcessError, LostCallError):
                process.started()
            work.warm_up()  # If that failed, or the cache cannot be kept, this compiles.

    run_lock.once(f"compiled for {cpu_name()}", fill_cache)
    return store, work


def _open(run_lock: RunLock, pickled: PickledWork) -> tuple[Store, Work]:
    store = Store(run_lock.store)
    folders, open_work, _ = pickle.loads(pickled)
    add_folders(folders)
    with garbage_collection_paused():
        opener = pickle.loads(open_work)
    return store, opener(store)
