"""Checking that a store is whole, that its numbers come out again, and that two stores agree."""

import pandas as pd

from sweep.engine import code_versions as versions
from sweep.engine.map_grid import mapped_work
from sweep.engine.user_code import CodeNotAllowedError, Function
from sweep.engine.verification import verify_store
from sweep.engine.work import Work
from sweep.inputs.checks import check_range
from sweep.inputs.notes import no_effect, warn
from sweep.inputs.text import FilePath
from sweep.store.algorithms import algorithm_in_use, algorithms_of
from sweep.store.comparison import Comparison, diff_stores
from sweep.store.reading import Store
from sweep.study.grid import study_work


def verify(
    store: FilePath, *, sample: int = 30, seed: int | None = None, run_code: bool | Function = False
) -> pd.DataFrame:
    """Check every cell against its checksum, and recompute a random sample from the store alone.

    Parameters
    ----------
    sample
        How many cells to recompute.
    seed
        The seed chooses the cells. By default they differ at each call.
    run_code
        A store of a user's analysis names code, and is checked by its checksums alone unless this
        is set. It may be the function itself, for one that cannot be imported.

    Returns
    -------
    A row for each array, as from `diff`. `attrs["verdict"]` is "same to the bit", "within sampling
    error" (as on another CPU type) or "different", which a damaged store is too.
    `attrs["complete"]` is whether no cell is missing, and `attrs["notes"]` says it all in words. If
    nothing was recomputed there are no rows, and the verdict is of the checksums alone.

    Examples
    --------
    >>> import sweep
    >>> print(sweep.verify("try.zarr", sample=2).attrs["verdict"])
    same to the bit
    """
    check_range("sample", sample, 0, 10**8, whole=True)
    check_range("seed", seed or 0, 0, 2**63, whole=True)
    opened = Store(store)
    rebuild = mapped_work if "function" in opened.attrs else study_work
    comparison = Comparison(opened, default_scatter=_scatter_in_first_release)
    if not sample:
        warn(no_effect("with a sample of 0", verify, seed=seed, run_code=run_code))
    notes = []

    def load_work() -> tuple[Work, bool]:
        function = run_code if callable(run_code) else None
        work: Work = rebuild(opened, function, run_code=bool(run_code))
        if work.function is None:
            warn(no_effect("on a built-in analysis", verify, run_code=run_code))
        if changes := versions.changes(algorithm_in_use(opened), work.algorithm, work.function):
            notes.append(
                f"The analysis has changed since the store was made ({'; '.join(changes)}), so "
                "estimates are judged, but not the size of their errors."
            )
        return work, not changes

    try:
        table = verify_store(comparison, load_work, sample, seed)
    except CodeNotAllowedError as code:
        table = verify_store(comparison, load_work, 0, seed)
        notes.append(f"Nothing was recomputed, as that runs {code}: see --run-code.")
    else:
        notes += ["Nothing was recomputed."] * table.empty
    table.attrs["notes"] += notes
    return table


def diff(first: FilePath, second: FilePath) -> pd.DataFrame:
    """Compare two stores' results. The order of their labels and their tiles does not matter.

    Parameters
    ----------
    first, second
        The stores' paths.

    Returns
    -------
    A row for each array: its `verdict` over the `cells` that both have finished, and the
    `largest_difference`. `attrs["verdict"]` is "same to the bit", "within sampling error" or
    "different", and `attrs["notes"]` says what only one store has, which makes them different.

    Examples
    --------
    >>> import sweep
    >>> print(sweep.diff("try.zarr", "try.zarr").attrs["verdict"])
    same to the bit
    """
    stores = Store(first), Store(second)
    # A satellite that is in no shared sky changes nothing, and the skies are compared.
    return diff_stores(stores, _comparison(stores), incidental=["satellite"])


def _comparison(stores: tuple[Store, Store]) -> Comparison:
    """Decide from the stores' studies and versions how closely their results should agree."""
    first, second = (store.attrs.get("study", {}) for store in stores)
    versions = {each.version for store in stores for each in algorithms_of(store)}

    def agree(*keys: str) -> bool:
        return all(_agree(first.get(key), second.get(key)) for key in keys)

    own_table = first.get("analysis", "")
    return Comparison(
        stores[0],
        same_effort=len(versions) == 1 and agree("method", "precision", "options", own_table),
        same_draws=len(versions) == 1 and agree("seed", "precision"),
        same_subject=agree("models", own_table),
        default_scatter=_scatter_in_first_release,
    )


def _scatter_in_first_release(path: str) -> str:
    """Return how a simulated array scatters, which release 0.1.0 did not store."""
    group, _, name = path.partition("/")
    if group == "results":
        return "error of a run" if name.startswith("rms_") else "rate of a run"
    return {"critical_value": "critical value", "density": "density"}.get(name, "probability")


def _agree(first: object, second: object) -> bool:
    """Compare the keys that both studies have. Lists become labels, which `diff` compares."""
    if isinstance(first, dict) and isinstance(second, dict):
        return all(_agree(first[key], second[key]) for key in first.keys() & second)
    return isinstance(first, list) or first == second
