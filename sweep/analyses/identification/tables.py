"""This table gives minimal identifiable biases, wrong identifications and groups of faults."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.results import grouping
from sweep.results.curves import Summary
from sweep.results.formats import PROBABILITIES, SPELLED_INFINITY, stated
from sweep.results.kinds import Kind
from sweep.results.reading import Results, Stored, results_of
from sweep.store.layout import Status

_GROUP = "grouped_with"


def identification_table(
    store: Stored,
    *,
    by: grouping.By = "model",
    alpha: float | None = None,
    bins: int = grouping.BINS,
    success_range: tuple[float, float] = grouping.SUCCESS_RANGE,
) -> pd.DataFrame:
    """Tabulate how large each fault must be to be identified, and how often another is blamed.

    Parameters
    ----------
    store
        Its path, or its tree from `open_store` or `run`.
    by, alpha, bins, success_range
        They work as in `power_difference_table`.

    Returns
    -------
    For each fault and group of its `curves`, the median minimal identifiable bias `mib_median_m`,
    and how many curves have none, `mib_never`. Those count as infinite. `worst_wrong` is the median
    of each curve's largest probability of a wrong identification, over the study's sizes, and
    `worst_wrong_se` that of their standard errors. The same columns with `fix_first` are of the
    rule that fixes first. `grouped` counts the curves whose fault is named in a group, and
    `grouped_with` is the commonest such group.

    Examples
    --------
    >>> import sweep
    >>> study = {"analysis": "identification", "precision": 0.03}
    >>> study["locations"] = [sweep.Location(52.0, 4.4)]
    >>> study["model"] = {"signals": "G:L1", "sigma_code_m": 0.2}
    >>> study["faults"] = {"code_outlier": {"sizes": "0:5:6"}}
    >>> table = sweep.identification_table(sweep.run(study), by="location")
    >>> table["fault"].tolist()
    ['code_outlier']
    """
    results = results_of(store)
    if results.kind != Kind.IDENTIFICATION:
        raise InputError("the store holds no probabilities of identification.")
    summaries = _summaries(results)
    table = grouping.grouped(results, summaries, _statistics, by, alpha, bins, success_range)
    table.attrs[SPELLED_INFINITY] += list(table.filter(like="_median_m"))
    table.attrs[PROBABILITIES] = list(table.filter(regex="wrong$"))
    table.attrs["notes"].append(
        "A minimal identifiable bias is detected and put in the right group with a probability of "
        f"{stated(results.study['power'])}. A group's faults share a satellite, unless it says so."
    )
    return table


def _declared(results: Results, kind: Kind) -> dict[str, list[str]]:
    """Return each fault's arrays of this kind, with those of the fix-first rule last."""
    return {
        group: sorted(names, key=lambda name: name.startswith("fix_first"))
        for group in results.faults
        if (names := results.names_of(kind, group))
    }


def _summaries(results: Results) -> Iterator[Summary]:
    biases = _declared(results, Kind.IDENTIFIABLE)
    for fault, curves in _declared(results, Kind.IDENTIFICATION).items():
        group = results[fault]
        first = group[curves[0]]
        cells = results.cells.sel(model=group["model"])
        exists = first.notnull().any("size_m") & (cells["status"] == Status.DONE)
        values = {name: group[name] for name in biases.get(fault, [])}
        for name in (name for name in curves if name.endswith("wrong")):
            worst = name.replace("wrong", "worst_wrong")
            values[worst] = group[name].max("size_m")
            errors = group[f"{name}_se"].where(group[name] == values[worst])
            values[f"{worst}_se"] = errors.max("size_m")
        values[_GROUP] = group[_GROUP]
        alike = {k: v.broadcast_like(exists).transpose(*exists.dims) for k, v in values.items()}
        yield {"fault": fault}, xr.Dataset({**alike, "exists": exists, **cells}).compute()


def _statistics(curves: dict[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, values in curves.items():
        if name == _GROUP:
            groups = Counter(filter(None, values.tolist()))
            row["grouped"] = groups.total()
            row[name] = max(sorted(groups), key=groups.__getitem__, default="")
            continue
        median = float(np.median(values)) if len(values) else np.nan
        if name.endswith(("wrong", "wrong_se")):
            row[name] = median
        else:
            stem = name.removesuffix("_m")
            row |= {f"{stem}_median_m": median, f"{stem}_never": int(np.isinf(values).sum())}
    return row
