"""One resolved problem and its rates, for people."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from sweep.results.formats import PROBABILITIES


def solution_lines(solution: xr.Dataset) -> Iterator[str]:
    yield f"Estimator: {solution.attrs['estimator']}"
    for name in ("threshold", "aperture"):
        if name in solution:
            yield f"{name.capitalize()}: {solution[name].item():.6g}"
    if "sample" not in solution.dims:
        yield from _of_one_vector(solution)
    for i in range(solution.sizes.get("sample", 0)):
        yield f"\nVector {i + 1}"
        yield from _of_one_vector(solution.isel(sample=i))
    yield from solution.attrs["notes"]


def rates_table(rates: "pd.Series[float]") -> pd.DataFrame:
    errors = [rates.attrs["standard_errors"].get(name) or np.nan for name in rates.index]
    table = pd.DataFrame({"method": rates.index, "rate": rates.to_numpy(), "rate_se": errors})
    table.attrs = {PROBABILITIES: ["rate"], "notes": rates.attrs["notes"]}
    return table


def _of_one_vector(one: xr.Dataset) -> Iterator[str]:
    values = one["ambiguities"].to_numpy()
    fixed = one["fixed"].item()
    decimals = 0 if fixed == len(values) else 6
    yield "Ambiguities: " + " ".join(f"{value:z.{decimals}f}" for value in values)
    if one.attrs["estimator"] != "equivariant":
        yield f"Fixed: {fixed} of {len(values)}"
    yield f"Squared norm: {one['squared_norm'].item():.6f}"
    if "ratio" in one:
        yield f"Ratio: {one['ratio'].item():.6g}"
    if "parameters" in one:
        sigmas = np.sqrt(np.maximum(one["covariance"].to_numpy().diagonal(), 0))
        yield "Parameters: " + " ".join(f"{value:.12g}" for value in one["parameters"].to_numpy())
        yield "Their sigmas: " + " ".join(f"{value:.4g}" for value in sigmas)
