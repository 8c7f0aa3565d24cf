"""This figure shows the fitted noise beside the residuals."""

import tomllib
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep.arrays import FloatArray
from sweep.errors import InputError, writing_to
from sweep.inputs.files import local_path, replace_file
from sweep.inputs.text import FilePath
from sweep.results.figures import style
from sweep.results.figures.layout import ReportFigure

_UNITS = {"code": ("m", 1), "phase": ("mm", 1000)}
_MARKED_LAGS = 25


def check_figure_path(out: FilePath) -> None:
    if local_path(out).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{out}: a figure is written as .png, .pdf or .svg.")


def write_noise_figure(noise: xr.Dataset, out: FilePath) -> None:
    check_figure_path(out)
    entry = ReportFigure("noise", "The fitted noise.", partial(draw_noise, noise))
    with writing_to(out):
        replace_file(Path(out), entry.render(Path(out).suffix.lower()[1:]))


def draw_noise(noise: xr.Dataset, figure: Figure) -> None:
    """Draw a row for each system: code and phase against elevation, and then against the lag."""
    noise = noise.isel(lag_s=slice(1, None))
    keys = tomllib.loads(noise.attrs["model"]).get("model")
    names = noise["signal"].to_numpy().tolist()
    systems = list(dict.fromkeys(name[0] for name in names))
    figure.set_size_inches(11, 0.6 + 2.4 * len(systems))
    for system, row in zip(systems, figure.subplots(len(systems), 4, squeeze=False), strict=True):
        for column, kind in enumerate(_UNITS):
            for index, name in enumerate(name for name in names if name[0] == system):
                own = noise.sel(signal=name, kind=kind)
                _by_elevation(row[column], own, index)
                _by_lag(row[2 + column], own, index)
            row[column].set_ylim(bottom=0)
            if keys:
                lags_s = noise["lag_s"].to_numpy()
                row[2 + column].plot(lags_s, _correlations(keys, kind, lags_s), "--", c="0.2")
        row[0].legend()
    legend = {
        "residuals": Line2D([], [], color="0.4", marker="o", ms=3.5, ls=""),
        f"fit, with the law {noise.attrs['elevation_law']}": Line2D([], [], color="0.4", lw=1),
        "the model's correlation": Line2D([], [], color="0.2", ls="--"),
    }
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=len(legend))


def _correlations(keys: dict[str, Any], kind: str, lags_s: FloatArray) -> FloatArray:
    """Return how the noise of a `[model]` table correlates at these lags."""
    share = keys.get(f"{kind}_lasting_share", 0)
    rest = keys["time_correlation"] ** np.round(lags_s / keys["interval_s"])
    return np.asarray(share * np.exp(-lags_s / keys.get(f"{kind}_time_s", 1)) + (1 - share) * rest)


def _by_elevation(ax: Axes, own: xr.Dataset, index: int) -> None:
    kind, look = own["kind"].item(), style.series(index)
    unit, factor = _UNITS[kind]
    elevations = own["elevation_deg"]
    ax.plot(
        elevations,
        factor * own["residual_rms_m"],
        ls="",
        ms=3.5,
        label=own["signal"].item(),
        **look,
    )
    fitted = (own["sigma_m"] * own["growth"]).where(elevations >= own.attrs["mask_deg"])
    ax.plot(elevations, factor * fitted, color=look["color"], lw=1)
    ax.set(xlim=(0, 90), xticks=range(0, 91, 15))
    style.label_axes(ax, "Elevation (°)", f"Sigma of the {kind} ({unit})")


def _by_lag(ax: Axes, own: xr.Dataset, index: int) -> None:
    look = style.series(index)
    lags = np.arange(own.sizes["lag_s"]) + 1
    marked = own.isel(lag_s=np.unique(np.geomspace(1, lags[-1], _MARKED_LAGS).astype(int)) - 1)
    ax.plot(marked["lag_s"], marked["residual_correlation"], ls="", ms=3.5, **look)
    ax.set(xscale="log", xlim=(0.85 * own["lag_s"][0], 1.15 * own["lag_s"][-1]))
    style.label_axes(ax, "Lag (s)", f"Correlation of the {own['kind'].item()}")
