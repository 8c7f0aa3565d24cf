"""The table of a `convergence` study gives percentiles of the time to converge."""

from typing import Any

import numpy as np
import pandas as pd

from sweep.analyses.convergence import Wait
from sweep.errors import InputError
from sweep.results import grouping
from sweep.results.formats import SPELLED_INFINITY
from sweep.results.kinds import Kind
from sweep.results.reading import Results, Stored, results_of
from sweep.validation.convergence import SOLUTIONS, TIMES

_PERCENTILES = {"median_s": 0.5, "p68_s": 0.68, "p90_s": 0.9, "p95_s": 0.95, "longest_s": 1.0}


def convergence_table(store: Stored, *, by: grouping.By = "model") -> pd.DataFrame:
    """Percentiles of the time to converge, for each solution and each group of a store's cells.

    Parameters
    ----------
    store
        Its path, or its tree from `open_store` or `run`.
    by
        It works as in `power_difference_table`.

    Returns
    -------
    For the "float", "partial" and "fixed" `solution`, the group's `cells` and the share of them
    that has `converged` by the end. Then `median_s`, `p68_s`, `p90_s`, `p95_s` and `longest_s`: the
    time within which that share of the cells converges, which is infinite if it does not.

    Examples
    --------
    >>> import sweep
    >>> model = sweep.Model("G:L1+L2", 0.3, mask_deg=10, interval_s=30)
    >>> study = {"analysis": "convergence", "locations": {"equal_area": 2}, "model": model}
    >>> sweep.convergence_table(sweep.run(study))["converged"].tolist()
    [1.0, 1.0, 1.0]
    """
    results = results_of(store)
    if results.kind != Kind.CONVERGENCE:
        raise InputError(f"the store's analysis is {results.study['analysis']}, not convergence.")
    if results.is_route:
        raise InputError(
            "along a route there is no one time to converge. Its table is `--of route`."
        )
    groups = grouping.CellGroups(results, by, grouping.BINS, grouping.SUCCESS_RANGE)
    if "fault" in groups.keys:
        raise InputError("a convergence study has no faults to group by. Give `--by model`.")
    times = results["results"][list(TIMES)].compute().where(results.done, np.inf)
    rows = [
        label | {"solution": solution, "cells": count} | _statistics(values[name])
        for label, count, values in groups.split(times)
        for solution, name in zip(SOLUTIONS, TIMES, strict=True)
        if count
    ]
    table = pd.DataFrame(rows, columns=None if rows else ["solution", "cells", "converged"])
    table = groups.annotated(table, [requirement(results), *results.notes()])
    table.attrs[SPELLED_INFINITY] += list(_PERCENTILES)
    return table


def wait_of(results: Results) -> Wait:
    return Wait.model_validate(results.study["convergence"])


def requirement(results: Results) -> str:
    wait = wait_of(results)
    return (
        f"A position has converged once it keeps {wait.accuracy} until {wait.duration_s:g} s after "
        "the start. The fixed position takes all integers as known, so it is a bound."
    )


def _statistics(times_s: Any) -> dict[str, float]:
    found = np.quantile(times_s, list(_PERCENTILES.values()), method="inverted_cdf")
    return {"converged": np.isfinite(times_s).mean(), **dict(zip(_PERCENTILES, found, strict=True))}
