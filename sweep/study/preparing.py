"""Making a store ready for a run: new, or joined to the study and the code that it holds."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Protocol, TypeVar

from sweep.engine.algorithms import Algorithm, algorithm_in_use, algorithms_of, made_by
from sweep.engine.audit import damage_of, missing_work
from sweep.engine.claims import Claim, claimed
from sweep.engine.creation import open_to_write, write_layout
from sweep.engine.layout import Layout
from sweep.engine.store import Store, is_store
from sweep.errors import InputError, SweepError
from sweep.inputs.paths import local_path
from sweep.inputs.text import FilePath
from sweep.study.code import Function
from sweep.study.destination import check_fits_in_memory
from sweep.study.grid import StudyWork, computation_of, layout_of
from sweep.study.growth import grown
from sweep.study.identity import versions
from sweep.study.study import Study

log = logging.getLogger(__name__)

_CHANGES_NAMED = 8


class Versioned(Protocol):
    """Work that knows its code."""

    @property
    def algorithm(self) -> Algorithm: ...


AnyWork = TypeVar("AnyWork", bound=Versioned)


def prepared(
    study: Study,
    out: FilePath,
    submitted: bool = False,
    accept_new_code: bool = False,
    kept: bool = True,
    timeout_s: float | None = None,
    workers: int = 1,
) -> AbstractContextManager[tuple[Claim, tuple[StudyWork, Layout], Store]]:
    """The store, claimed and laid out for the study joined to whatever it held."""
    return claimed_for(
        lambda old: joined(study, old, accept_new_code, timeout_s, workers), out, submitted, kept
    )


@contextmanager
def claimed_for(
    join: Callable[[Store | None], tuple[AnyWork, Layout]],
    out: FilePath,
    submitted: bool = False,
    kept: bool = True,
) -> Iterator[tuple[Claim, tuple[AnyWork, Layout], Store]]:
    """The store, claimed and laid out as `join` says for whatever it held.

    Parameters
    ----------
    kept
        Whether it outlasts the run. If not, its results must fit in memory.
    """
    path = local_path(out).absolute()
    # Whatever is wrong with a new study should show before there is a folder.
    fresh = None if is_store(path) else join(None)
    if fresh and not kept:
        check_fits_in_memory(fresh[1])
    try:
        with claimed(path, submitted) as claim:
            old = open_to_write(path)
            work, layout = fresh if fresh and not old else join(old)
            # A sound store that other code has finished stays as that code laid it out.
            as_it_is = layout.attrs["algorithm_version"] != work.algorithm.version
            store = old if old and as_it_is and not damage_of(old) else write_layout(path, layout)
            yield claim, (work, layout), store
    except OSError as error:
        raise SweepError(
            f"{out}: {error.strerror or error}. Finished cells are kept: "
            "mend the cause and run the same command again."
        ) from error


def joined(
    study: Study, old: Store | None, accept_new_code: bool, timeout_s: float | None, workers: int
) -> tuple[StudyWork, Layout]:
    """The work and layout of a study and a store together. Refuses what the store cannot take."""
    study = grown(old, study) if old else study
    analysis = computation_of(study, old, timeout_s, run_code=True)
    work = StudyWork(study, analysis)
    layout = layout_of(study, analysis, workers)
    return work, with_code(layout, old, work.algorithm, work.function, accept_new_code)


def with_code(
    layout: Layout,
    old: Store | None,
    now: Algorithm,
    function: Function | None,
    accept_new_code: bool,
) -> Layout:
    """The layout, with its record of code. Refuses code that would be mixed with other code."""
    if function:
        versions.warn_of_shared_generators(function)
    if old is None:
        return made_by(layout, [], now)

    stored = algorithm_in_use(old)
    earlier = algorithms_of(old)
    changes = versions.changes(stored, now, function)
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
    """Damaged labels hide whether cells are damaged too."""
    if layout.grid != old.grid or old.unfinished():
        return True
    return bool(missing_work(old)) or any(path in old.arrays for path in damage_of(old).parts)


def _is_edited(stored: Algorithm, now: Algorithm) -> bool:
    """Whoever edits a function and runs it again expects its results, and must not get old ones."""
    return bool(stored.parts or now.parts)


def _refusal(old: Store, changes: list[str]) -> InputError:
    listed = "".join(f"\n  {each}" for each in changes[:_CHANGES_NAMED])
    return InputError(
        f"{old.path} holds results of other code. Nothing was touched. Choose another --out, or "
        "give --accept-new-code (in Python, accept_new_code=True) to keep the finished cells and "
        f"compute the others with the present code.{listed}"
    )
