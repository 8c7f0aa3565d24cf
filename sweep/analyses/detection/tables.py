"""This module sets the tables of Yin et al. (2025), GPS Solutions 29:76, beside ours."""

from collections.abc import Mapping, Sequence

import pandas as pd

from sweep.errors import InputError
from sweep.results.curves import DETECTORS
from sweep.results.reading import Stored, results_of
from sweep.results.tables import power_difference_table, power_table

# The values are in per cent, as the paper prints them.
_TABLE_1 = {
    "code_outlier": (59, 79, 92),
    "phase_outlier": (68, 92, 100),
    "ionosphere": (5, 26, 100),
    "troposphere": (5, 24, 100),
}
_TABLE_2 = {
    "code_outlier": (5, 4, 2),
    "phase_outlier": (28, 26, 19),
    "ionosphere": (49, 52, 51),
    "troposphere": (72, 73, 57),
    "constant_bias": (48, 47, 41),
}
_TABLE_4 = {
    "code_outlier": (1, 0, -1, -1),
    "phase_outlier": (4, 7, 8, 12),
    "ionosphere": (10, 17, 24, 47),
    "troposphere": (17, 32, 45, 60),
}
_TABLE_5 = {"phase_2d": (31, 29, 22), "code_4d": (7, 6, 5), "ionosphere_2d": (68, 68, 56)}

_LEVELS = (0.005, 0.01, 0.05)
_BIN_STARTS = (0.775, 0.875, 0.925, 0.975)

WORKFLOWS = {
    1: "yin2025_distributions",
    2: "yin2025_dual_frequency",
    4: "yin2025",
    5: "yin2025_multidimensional",
}


def paper_table(store: Stored, number: int = 4) -> pd.DataFrame:
    """Table 1, 2, 4 or 5 of Yin et al. (2025): the `paper`'s values beside `ours`.

    Parameters
    ----------
    store
        Its path, or its tree from `open_store` or `run`.
    number
        The number of the table in the paper.

    Returns
    -------
    A row for each of its values.

    Examples
    --------
    >>> import sweep
    >>> table = sweep.paper_table("try.zarr", 4)
    >>> table.query("fault == 'ionosphere'")["paper"].tolist()
    [0.1, 0.17, 0.24, 0.47]
    """
    if number not in WORKFLOWS:
        raise InputError(f"the paper's results are in Tables 1, 2, 4 and 5, not {number}.")
    results = results_of(store)
    if results.has_actual:
        raise InputError(f"the paper's tables have no [actual]. Run {WORKFLOWS[number]} as it is.")
    if swept := [axis for axis, values in results.axes.items() if len(values) > 1]:
        raise InputError(
            f"the paper's tables have no axis {swept[0]}. Run {WORKFLOWS[number]} as it is."
        )
    if number != 1 and results.power_faults() and "ar" not in results.resolved_tests:
        raise InputError(
            f"Table {number} is of the AR detector, which the store lacks. "
            f"Run {WORKFLOWS[number]} for it."
        )
    if number == 1:
        full = power_table(results, alpha=0.05)
        stored = [name for name in DETECTORS if name in full]
        ours = full.melt(["fault", "size_m"], stored, "detector", "ours")
        if "ar" not in stored:
            full.attrs["notes"].append("The rows of AR are left out, as the store lacks it.")
        paper = _long(_TABLE_1, "detector", DETECTORS)
    elif number == 4:
        full = _ar_rows(power_difference_table(results, alpha=0.01))
        ours = full[["fault", "success_low", "success_high", "curves", "curves_used"]]
        paper = _long(_TABLE_4, "success_low", _BIN_STARTS)
    else:
        full = _ar_rows(power_difference_table(results, by="fault"))
        ours = full[["fault", "alpha"]]
        paper = _long(_TABLE_2 if number == 2 else _TABLE_5, "alpha", _LEVELS)
    if number != 1:
        ours = ours.assign(ours=full["mean_power_difference"])
    table = paper.merge(ours)[[*ours.columns, "paper"]]
    if table.empty:
        raise InputError(
            f"the store has nothing of Table {number}. Run {WORKFLOWS[number]} for it."
        )
    table.attrs = full.attrs
    return table


def _ar_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows of AR, since the paper has no partial detector."""
    return table[table["test"] == "ar"] if "test" in table else table


def _long(
    table: Mapping[str, Sequence[int]], column: str, values: Sequence[object]
) -> pd.DataFrame:
    rows = [
        (fault, value, per_cent / 100)
        for fault, row in table.items()
        for value, per_cent in zip(values, row, strict=True)
    ]
    return pd.DataFrame(rows, columns=["fault", column, "paper"])
