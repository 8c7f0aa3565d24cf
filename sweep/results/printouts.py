"""This module words the results that come from no store: resolved ambiguities, and noise."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from sweep.results.formats import (
    PROBABILITIES,
    format_table,
    is_small,
    printable,
    probability,
    share,
)


def solution_lines(solution: xr.Dataset) -> Iterator[str]:
    yield f"Estimator: {solution.attrs['estimator']}"
    for name in ("threshold", "aperture"):
        if name in solution:
            yield f"{name.capitalize()}: {solution[name].item():.6g}"
    if "sample" not in solution.dims:
        yield from _vector_lines(solution)
    for i in range(solution.sizes.get("sample", 0)):
        yield f"\nVector {i + 1}"
        yield from _vector_lines(solution.isel(sample=i))
    yield from solution.attrs["notes"]


def rates_table(rates: "pd.Series[float]") -> pd.DataFrame:
    errors = [rates.attrs["standard_errors"].get(name) or np.nan for name in rates.index]
    table = pd.DataFrame({"method": rates.index, "rate": rates.to_numpy(), "rate_se": errors})
    table.attrs = {PROBABILITIES: ["rate"], "notes": rates.attrs["notes"]}
    return table


def _vector_lines(one: xr.Dataset) -> Iterator[str]:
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


def check_table(check: xr.Dataset, for_people: bool) -> pd.DataFrame:
    """Return a row for each quantity. People get rates in per cent, and the overall verdict."""
    table = check.drop_dims(check["tail"].dims).to_dataframe().reset_index()
    if for_people:
        is_scatter = table["quantity"].str.startswith(("float_", "fixed_"))
        for name in table.columns.intersection(_COMPARED):
            table[name] = [
                "" if math.isnan(value) else f"{value:#.3g}" if plain else _rate(value)
                for value, plain in zip(table[name], is_scatter, strict=True)
            ]
    attrs = check.attrs
    table.attrs["notes"] = [
        *attrs["notes"],
        f"The check is of {attrs['signals']} in {attrs['epochs']:,} epochs, above "
        f"{attrs['mask_deg']:g}°. From low to high is a 95% interval of what was observed.",
        attrs["verdict"],
    ]
    return table


def _rate(value: float) -> str:
    return probability(value) if is_small(value) else share(value)


_COMPARED = ["predicted", "observed", "low", "high", "with_actual"]
_TERMS = ("weight_a0", "weight_a1", "weight_e0_deg")


def noise_table(noise: xr.Dataset) -> pd.DataFrame:
    """Return a row for each signal's code and phase, with the elevation law of its sigma."""
    names = [name for name, each in noise.items() if each.dims == ("signal", "kind")]
    table = noise[names].to_dataframe(["signal", "kind"]).reset_index()
    table = table.assign(**{name: noise.attrs[name] for name in ("interval_s", "elevation_law")})
    table = table.assign(
        **{str(name): float(each) for name, each in noise.items() if not each.dims}
    )
    by_kind = [name for name, each in noise.items() if each.dims == ("kind",)]
    table = table.join(noise[by_kind].to_dataframe(), on="kind")
    table.attrs["notes"] = list(noise.attrs["notes"])
    return table


def noise_text(noise: xr.Dataset) -> str:
    """Return a study's `[model]` table, under comments that give the errors and the notes."""
    attrs = noise.attrs
    law = [f"{name} {_with_error(noise, name)}" for name in _TERMS if name in noise]
    lines = [
        f"{attrs['rover']} against {attrs['base']}: {attrs['baseline_m']:,.3f} m apart, "
        f"{attrs['epochs']:,} epochs at {attrs['interval_s']:g} s, above {attrs['mask_deg']:g}°",
        "",
        *format_table(_for_people(noise), "text").splitlines(),
        "",
        *format_table(_parts_for_people(noise), "text").splitlines(),
        "",
        f"elevation law: {', '.join([attrs['elevation_law'], *law])}",
        f"common time correlation: {_with_error(noise, 'common_correlation')}",
        "Sigmas are of one undifferenced observation where g(E) is 1. ± is one standard error.",
        *attrs["notes"],
    ]
    comments = "".join(f"# {printable(line)}".rstrip() + "\n" for line in lines)
    return f"{comments}\n{attrs['model']}"


def _for_people(noise: xr.Dataset) -> pd.DataFrame:
    table = noise_table(noise)
    rows = table.to_dict("records")
    counts = ["satellites", "observations", "left_out", "jumps", "floating"]
    estimates = {
        name: [_plus_minus(row[name], row[f"{name}_se"]) for row in rows]
        for name in ("sigma_m", "time_correlation")
    }
    return table[["signal", "kind"]].assign(**estimates).join(table[counts])


def _parts_for_people(noise: xr.Dataset) -> pd.DataFrame:
    names = ("lasting_share", "lasting_time_s", "kurtosis", "tail_degrees")
    return pd.DataFrame(
        {"kind": kind} | {name: _with_error(noise.sel(kind=kind), name) for name in names}
        for kind in ("code", "phase")
    )


def _with_error(noise: xr.Dataset, name: str) -> str:
    return _plus_minus(float(noise[name]), float(noise[f"{name}_se"]))


def _plus_minus(value: float, error: float) -> str:
    """Format a value and its error, both rounded to the error's second digit."""
    if math.isnan(value):
        return "not determined"
    decimals = max(1 - math.floor(math.log10(max(error, 1e-6))), 0)
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"
