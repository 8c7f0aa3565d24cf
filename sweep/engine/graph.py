"""Feeding tasks to a Dask cluster.

Tasks are independent and write their own results, so the graph is sent a window at a time and each
future is dropped as it ends. Neither the driver nor the scheduler grows with the grid.
"""

from __future__ import annotations

import queue
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Any

from distributed import Client, Future, KilledWorker

from sweep.engine.cell_reports import Lookout
from sweep.engine.claims import Claim
from sweep.engine.work import Recipe, Totals, run_tile
from sweep.errors import SweepError
from sweep.store.layout import Tile

TASKS_PER_WORKER = 4
_POLL_S = 0.5
# Dask itself tries a task on four workers before it gives up, so this allows for twelve deaths.
_TRIES = 3


class Pool(ABC):
    """Workers, wherever they run."""

    client: Client
    size: int
    """How many workers there are when all have started."""

    def submit(
        self, task: Callable[..., Any], claim: Claim, recipe: Recipe, *arguments: object
    ) -> Future[Any]:
        return self.client.submit(task, claim, recipe, *arguments, pure=False)

    @abstractmethod
    def tend(self, tasks_left: int) -> None:
        """Called often. Replaces lost workers, or raises if the run cannot go on."""

    def record(self) -> dict[str, Any]:
        """What the run's record should say of the workers."""
        return {}


def run_tiles(
    pool: Pool,
    claim: Claim,
    recipe: Recipe,
    tiles: Iterable[Tile],
    on_done: Callable[[Tile], None],
    totals: Totals,
) -> None:
    """Run a task for each tile, adding to `totals` as they end."""
    waiting, tries = deque(tiles), Counter[Tile]()
    running: dict[Future[Totals], Tile] = {}
    ended: queue.SimpleQueue[Future[Totals]] = queue.SimpleQueue()
    abandoned = 0
    lookout = Lookout(claim)
    while waiting or running:
        while waiting and len(running) < TASKS_PER_WORKER * pool.size:
            tile = waiting.popleft()
            future = pool.submit(run_tile, claim, recipe, tile)
            running[future] = tile
            future.add_done_callback(ended.put)
        pool.tend(len(waiting) + len(running))
        lookout.look(running.values())
        try:
            future = ended.get(timeout=_POLL_S)
        except queue.Empty:
            continue
        tile = running.pop(future)
        try:
            # If its worker has died since, the task runs again: do not wait here for that.
            totals.add(future.result(timeout=10))
        except (KilledWorker, TimeoutError):
            tries[tile] += 1
            abandoned += tries[tile] == _TRIES
            if tries[tile] < _TRIES:
                waiting.append(tile)
        else:
            on_done(tile)
        finally:
            future.release()
    if abandoned:
        raise SweepError(
            f"{abandoned} tasks lost their worker again and again, and their cells stay pending. "
            "Do the workers have enough memory and time?"
        )
