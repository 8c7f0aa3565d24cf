"""This module makes a store ready for a run: it creates one, or joins the run to what one holds."""

import logging
import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from sweep.engine import code_versions
from sweep.engine.locking import RunLock, lock_store
from sweep.engine.user_code import Function
from sweep.engine.work import Work
from sweep.errors import InputError, SweepError
from sweep.inputs.files import local_path
from sweep.inputs.notes import counted, note
from sweep.inputs.text import FilePath
from sweep.store.algorithms import Algorithm, algorithm_in_use, algorithms_of, made_by
from sweep.store.audit import damage_of, missing_work
from sweep.store.creation import open_to_write, write_layout
from sweep.store.layout import MAX_CELLS, MOST_TASKS, Layout, count_tiles, stored_bytes
from sweep.store.reading import Store, is_store

log = logging.getLogger(__name__)

_CHANGES_NAMED = 8


AnyWork = TypeVar("AnyWork", bound=Work)


_MOST_IN_MEMORY_BYTES = 2**31


@contextmanager
def destination(out: FilePath | None, on_cluster: bool) -> Iterator[Path]:
    """Yield the path of the user's store, or else of a temporary one."""
    if out is not None:
        yield local_path(out).absolute()
        return
    # Other machines do not see this one's temporary folder, but may see the working one.
    parent = Path.cwd() if on_cluster else None
    with tempfile.TemporaryDirectory(prefix="sweep-", dir=parent) as folder:
        yield Path(folder) / "results.zarr"


def check_fits_in_memory(layout: Layout) -> None:
    if (size := stored_bytes(layout.groups)) > _MOST_IN_MEMORY_BYTES:
        raise InputError(f"the results are {size / 1e9:,.1f} GB, too much for memory. Give an out.")


@contextmanager
def prepared_store(
    join: Callable[[Store | None], tuple[AnyWork, Layout]],
    out: FilePath,
    submitted: bool = False,
    kept: bool = True,
) -> Iterator[tuple[RunLock, tuple[AnyWork, Layout], Store]]:
    """Lock a store, and give it the layout that `join` returns for what it already holds.

    If the store is not `kept` after the run, its results must fit in memory.
    """
    path = local_path(out).absolute()
    # Whatever is wrong with a new study should show before there is a folder.
    fresh = None if is_store(path) else join(None)
    if fresh and not kept:
        check_fits_in_memory(fresh[1])
    try:
        with lock_store(path, submitted) as run_lock:
            old = open_to_write(path)
            work, layout = fresh if fresh and not old else join(old)
            # A sound store that other code has finished stays as that code laid it out.
            as_it_is = layout.attrs["algorithm_version"] != work.algorithm.version
            store = old if old and as_it_is and not damage_of(old) else write_layout(path, layout)
            yield run_lock, (work, layout), store
    except OSError as error:
        raise SweepError(
            f"{out}: {error.strerror or error}. Finished cells are kept: "
            "mend the cause and run the same command again."
        ) from error


def with_code(
    layout: Layout,
    old: Store | None,
    now: Algorithm,
    function: Function | None,
    accept_new_code: bool,
) -> Layout:
    """Add the record of code to a layout. Refuse to mix versions, unless the user accepts that."""
    if function:
        code_versions.warn_of_shared_generators(function)
    if old is None:
        return made_by(layout, [], now)

    stored = algorithm_in_use(old)
    earlier = algorithms_of(old)
    changes = code_versions.changes(stored, now, function)
    if not changes and stored.version == now.version:
        return made_by(layout, earlier, now)
    if not _has_work(old, layout):
        if changes and _is_edited(stored, now) and not accept_new_code:
            raise _refusal(old, changes)
        if changes:
            log.warning(
                "The store's cells are from other code (%s), and none is computed again. "
                "For results of the present code, choose another --out.",
                "; ".join(changes[:_CHANGES_NAMED]),
            )
        return made_by(layout, earlier, stored)
    if not changes:
        log.warning(
            "The store does not record the function's random state. It is taken to be unchanged."
            if stored.parts
            else "Release 0.1.0 made this store, and recorded only the analysis's own module or "
            "function. Its helpers and values are taken to be unchanged."
        )
        return made_by(layout, [now if each == stored else each for each in earlier], now)
    if not accept_new_code:
        raise _refusal(old, changes)
    log.warning("The code has changed. The store records which cells come from which code.")
    return made_by(layout, earlier, now)


def _has_work(old: Store, layout: Layout) -> bool:
    """Return whether a run would compute any cell. Damaged labels may hide damaged cells."""
    if layout.grid != old.grid or old.unfinished():
        return True
    return bool(missing_work(old)) or any(path in old.arrays for path in damage_of(old).parts)


def _is_edited(stored: Algorithm, now: Algorithm) -> bool:
    """Return whether the version is a checksum of the user's code, and so changes by an edit.

    Whoever edits a function and runs it again expects its results, and must not get the old ones.
    """
    return bool(stored.parts or now.parts)


def _refusal(old: Store, changes: list[str]) -> InputError:
    listed = "".join(f"\n  {each}" for each in changes[:_CHANGES_NAMED])
    return InputError(
        f"{old.path} holds results of other code. Nothing was touched. Choose another --out, or "
        "give --accept-new-code (in Python, accept_new_code=True) to keep the finished cells and "
        f"compute the others with the present code.{listed}"
    )


def check_growth(store: Store, asked: Sequence[int], joined: Sequence[int]) -> None:
    """Refuse a joined grid over the limit, and warn of work that the user may not expect.

    `asked` and `joined` are the lengths along the store's axes of the run's own grid, and of the
    grid that holds both that one and the store's.
    """
    cells = math.prod(joined)
    if cells > MAX_CELLS:
        raise InputError(
            f"{store.path} would grow to {cells:,} cells, as it holds every combination of its own "
            f"values and the new ones. The limit is {MAX_CELLS:,}. Nothing was touched; "
            "choose another --out."
        )
    shared = math.prod(a + b - both for a, b, both in zip(store.grid, asked, joined, strict=True))
    added = cells - math.prod(store.grid)
    unasked = added - (math.prod(asked) - shared) + max(store.unfinished() - shared, 0)
    if unasked:
        note(
            f"A store holds every combination of its values, so this run also computes at least "
            f"{counted(unasked, 'cell')} beyond the {math.prod(asked):,} that it was asked for. "
            "To compute those alone, choose another --out."
        )
    elif cells > math.prod(asked):
        log.info("The store has cells that were not asked for. They are kept, and finished too.")
    tasks = count_tiles(joined, store.tile)
    if added and tasks > MOST_TASKS:
        note(
            f"A store keeps the size of its first run's tasks, so this one will have {tasks:,} "
            f"tasks of about {counted(round(cells / tasks), 'cell')}, and as many files for each "
            "array. A new store sizes its tasks for the whole grid: for that, choose another --out."
        )
