"""A run as a job array, which needs no process on the login node.

Each element runs its share of the tiles on a local cluster of its own. A last job, which starts
however the elements ended, checks what they wrote and closes the run's record.
"""

import json
import math
import os
from collections.abc import Sequence

from sweep.engine import provenance
from sweep.engine.audit import damaged_tiles
from sweep.engine.claims import Claim, remove_leftovers
from sweep.engine.creation import replace_file
from sweep.engine.graph import run_tiles
from sweep.engine.layout import Tile
from sweep.engine.local import local_pool
from sweep.engine.slurm.commands import largest_array, sbatch, scancel
from sweep.engine.slurm.profile import Profile
from sweep.engine.store import Store
from sweep.engine.work import Recipe, Totals, run_tile
from sweep.errors import InputError

_SHARE_OF_WALLTIME = 0.5


def count_elements(profile: Profile, tasks: int, core_seconds: float) -> int:
    """Enough for each to finish well within its time limit, if the site allows so many."""
    limit = profile.max_array_size or largest_array()
    if limit < 1:
        raise InputError("this SLURM does not allow job arrays. Use `sweep run --cluster`.")
    needed = math.ceil(core_seconds / (profile.cores * profile.walltime_s * _SHARE_OF_WALLTIME))
    return max(min(max(needed, profile.jobs), math.ceil(tasks / profile.cores), limit), 1)


def scripts(profile: Profile, claim: Claim, elements: int) -> dict[str, str]:
    """The two batch scripts by file name. Both run the module `job`."""
    arguments = ["-m", "sweep.engine.slurm.job", str(claim.store), claim.token]
    array = profile.directives(claim.job_name, claim.folder / "array", "-%a.log", profile.cores)
    array.append(f"--array=0-{elements - 1}%{profile.jobs}")
    finish = profile.directives(claim.job_name, claim.folder / "finish", ".log", cores=1)
    return {
        "array.sh": profile.script(array, [*arguments, "share", str(elements), str(profile.cores)]),
        "finish.sh": profile.script(finish, [*arguments, "finish"]),
    }


def queue(claim: Claim, recipe: Recipe, texts: dict[str, str], tiles: Sequence[Tile]) -> list[str]:
    """Submit both scripts or neither, and return their job ids."""
    spans = [[(span.start, span.stop) for span in tile] for tile in tiles]
    replace_file(claim.folder / "tiles.json", json.dumps(spans).encode())
    replace_file(claim.folder / "work.pickle", recipe)
    for name, text in texts.items():
        replace_file(claim.folder / name, text.encode())
    array = sbatch(claim.folder / "array.sh")
    try:
        return [array, sbatch(claim.folder / "finish.sh", f"--dependency=afterany:{array}")]
    except BaseException:
        scancel([array])
        raise


def run_share(claim: Claim, elements: int, cores: int) -> None:
    """Run this array element's tiles."""
    element = int(os.environ["SLURM_ARRAY_TASK_ID"])
    spans = json.loads((claim.folder / "tiles.json").read_bytes())[element::elements]
    tiles = [Tile(range(*locations), range(*times)) for locations, times in spans]
    totals = Totals()

    def record(_: Tile) -> None:
        fields = {"element": element, **provenance.machine(), **vars(totals)}
        replace_file(claim.folder / f"element-{element}.json", json.dumps(fields).encode())

    with local_pool(min(cores, len(tiles))) as pool:
        run_tiles(pool, claim, _recipe(claim), tiles, record, totals)


def finish(claim: Claim) -> int:
    """Recompute what a dying node left damaged, and return how many cells are still missing."""
    store = Store(claim.store)
    for tile in damaged_tiles(store):
        run_tile(claim, _recipe(claim), tile)
    missing = sum(store.unfinished().values())
    elements = [
        json.loads(path.read_bytes()) for path in sorted(claim.folder.glob("element-*.json"))
    ]
    with claim.writing():
        remove_leftovers(claim.store)
        provenance.update_record(
            claim.store,
            claim.token,
            outcome="incomplete" if missing else "complete",
            ended_utc=provenance.now(),
            cells_computed=sum(element["cells_computed"] for element in elements),
            elements=elements,
        )
    return missing


def _recipe(claim: Claim) -> Recipe:
    return Recipe((claim.folder / "work.pickle").read_bytes())
