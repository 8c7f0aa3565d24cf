"""This module simulates a drive, after the first test case of Wang et al. (2023).

The satellites stand still in the sky, which is fair for minutes. The noise is white.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from sweep.arrays import FloatArray
from sweep.errors import NotApplicableError
from sweep.inputs.arguments import check_fields
from sweep.inputs.checks import check_range
from sweep.inputs.notes import Note, fields_without_effect, warn
from sweep.model.design import baseline_differences
from sweep.model.observations import Model, noise_of
from sweep.model.rows import Rows, constellations, rows_of
from sweep.model.sky_checks import note_idle_mask
from sweep.model.terms import noise_variances
from sweep.numerics.streams import stream
from sweep.orbits.frames import local_axes
from sweep.orbits.kepler import BUILT_IN_DAY
from sweep.orbits.time import GPS_EPOCH
from sweep.rtk.differences import Injection, SingleDifferences, injected, signals_of
from sweep.rtk.geometry import geodetic, lines_of_sight
from sweep.rtk.settings import RtkSettings
from sweep.rtk.solution import in_order, solve
from sweep.sky.sky import Sky

BASE_M = np.array([4_157_177.0, 671_230.0, 4_774_767.0])

_AXES = local_axes(*geodetic(BASE_M)[:2])
_START_S = float((BUILT_IN_DAY - GPS_EPOCH) / np.timedelta64(1, "s"))
_DISTANCE_M = 22e6
_LOOP_M = 600.0
# Wang's Table 2 has bursts of 3 to 14 epochs, each epoch with a mean of |N(0, 5²)| cycles.
_BURST_EPOCHS = (3, 15)
_MEAN_OUTLIER_CYCLES = 5.0
_EVENTS = {
    "outlier_cycles": "outlier_every",
    "slip_cycles": "slip_every",
    "outage_epochs": "outage_every",
}
_SIMULATED = (
    *("signals", "mask_deg", "max_satellites", "sigma_code_m", "phase_to_code_ratio"),
    *("elevation_law", "signal_sigma_code_m", "signal_sigma_phase_m", "reference_stations"),
)


@dataclass(frozen=True, kw_only=True)
class Drive:
    """A rover that drives a figure of eight 1.2 km long, and what befalls its observations.

    Parameters
    ----------
    outlier_cycles
        This is the standard deviation of Wang's outliers, or 0 for none. Each burst is on the
        code and phase of one satellite, chosen at random.
    slip_cycles
        This is the size of unflagged slips, or 0 for none. Each is on a satellite chosen at random.
    outage_epochs
        In an outage all signals are lost for this many epochs, and lock with them. 0 means none.
    outlier_every, slip_every, outage_every
        This many epochs pass from one such event to the next.
    """

    epochs: int = 541
    interval_s: float = 1.0
    speed_m_s: float = 10.0
    outlier_cycles: float = 0.0
    outlier_every: int = 50
    slip_cycles: float = 0.0
    slip_every: int = 20
    outage_epochs: int = 0
    outage_every: int = 200

    def __post_init__(self) -> None:
        check_fields(self)
        for name in ("epochs", "outlier_every", "slip_every", "outage_every"):
            check_range(name, getattr(self, name), 2, 1_000_000, whole=True)
        check_range("outage_epochs", self.outage_epochs, 0, self.outage_every - 1, whole=True)
        check_range("interval_s", self.interval_s, 0.01, 300)
        check_range("speed_m_s", self.speed_m_s, 0, 300)
        check_range("outlier_cycles", self.outlier_cycles, 0, 1e4)
        check_range("slip_cycles", self.slip_cycles, -1e6, 1e6)

    def _warnings(self) -> list[Note]:
        warnings = []
        for size, every in _EVENTS.items():
            if not getattr(self, size):
                warnings += fields_without_effect(f"while {size} is 0", self, every)
            elif getattr(self, every) >= self.epochs:
                warnings += fields_without_effect(
                    f"in a drive that ends before {every}", self, size
                )
        return warnings


def unsimulated(model: Model) -> list[Note]:
    """Return warnings about the keys of a model that a drive has no use for."""
    idle = [field.name for field in fields(Model) if field.name not in _SIMULATED]
    if model.elevation_law == "exponential":
        idle = [name for name in idle if not name.startswith("weight_")]
    return fields_without_effect("on a simulated drive", model, *idle)


def simulate_baseline(
    sky: pd.DataFrame,
    model: Model,
    drive: Drive | None = None,
    settings: RtkSettings | None = None,
    *,
    inject: Sequence[Injection] = (),
    seed: int = 0,
) -> xr.Dataset:
    """Simulate a drive under a sky, and solve it as `solve_baseline` would.

    Parameters
    ----------
    model
        It gives the signals, the satellites in use and the noise. Unless it names another elevation
        law, its phase noise is both a and b of Wang's eq. 9, so `sigma_code_m=0.3` is the paper's.

    Returns
    -------
    The dataset is that of `solve_baseline`, with `error_east_m`, `error_north_m`, `error_up_m` and
    `true_slips` added.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> drive = sweep.simulate_baseline(sky, sweep.Model("G:L1+L2", 0.3), sweep.Drive(epochs=10))
    >>> print(drive["status"].values[-1])
    fixed
    """
    visible, settings = Sky.from_frame(sky), settings or RtkSettings()
    warn(unsimulated(model) + overruled_masks(model, settings))
    if model.mask_deg or settings.mask_deg != RtkSettings.mask_deg:
        note_idle_mask("The sky", sky, max(model.mask_deg, settings.mask_deg))
    with threadpool_limits(1):
        return simulate(visible, model, drive or Drive(), settings, seed, inject)


def overruled_masks(model: Model, settings: RtkSettings) -> list[Note]:
    """Return a warning if the model's mask or the filter's was set, but the other is higher."""
    if 0 < model.mask_deg < settings.mask_deg:
        idle, higher = ("model", model.mask_deg), ("filter", settings.mask_deg)
    elif RtkSettings.mask_deg != settings.mask_deg < model.mask_deg:
        idle, higher = ("filter", settings.mask_deg), ("model", model.mask_deg)
    else:
        return []
    text = "The {}'s mask_deg = {:g} cannot act, as the {}'s is {:g}. Lower that too."
    return [Note(text.format(*idle, *higher), "mask_deg")]


def simulate(
    sky: Sky,
    model: Model,
    drive: Drive,
    settings: RtkSettings,
    seed: int,
    inject: Sequence[Injection] = (),
) -> xr.Dataset:
    """Simulate and solve a drive.

    With one seed, the noise and the events are the same for any settings and any severity above 0.
    """
    model = replace(model, epochs=1)
    used = constellations(sky, model)
    if baseline_differences(used, model) < 3:
        raise NotApplicableError(f"too few satellites for a position with {model.signals}.")
    angle = drive.speed_m_s * drive.interval_s / _LOOP_M * np.arange(drive.epochs)
    local = _LOOP_M * np.column_stack(
        [1.2 + np.sin(angle), np.sin(2 * angle) / 2, 0.01 * np.cos(angle)]
    )
    truth, slips = BASE_M + local @ _AXES, [""] * drive.epochs
    epochs = _observe(rows_of(used, model), model, drive, truth, slips, seed)
    for injection in inject:
        epochs = injected(epochs, injection)
    result = solve(epochs, BASE_M, settings)
    for axis, values in zip(("east", "north", "up"), local.T, strict=True):
        result[f"error_{axis}_m"] = (result[f"{axis}_m"] - values).assign_attrs(
            long_name=f"error, {axis}", units="m"
        )
    result["true_slips"] = (
        "time",
        np.array(slips, dtype=object),
        {"long_name": "simulated slips", "units": "1"},
    )
    return in_order(result).assign_attrs(
        rover="a simulated drive", base="a simulated base", signals=model.signals
    )


def _observe(
    rows: Rows,
    model: Model,
    drive: Drive,
    truth_m: FloatArray,
    slips: list[str],
    seed: int,
) -> Iterator[SingleDifferences]:
    """Yield the drive's epochs, and write each slip's satellite into `slips`."""
    phases = rows.is_phase
    channels = [(row.satellite, row.signal) for row in rows.labels if row.kind == "phase"]
    count = len(channels)
    signals = signals_of(channels)
    wavelengths = rows.wavelengths_m[phases]
    satellites = BASE_M - _DISTANCE_M * rows.directions[phases] @ _AXES
    variances = noise_variances(rows, noise_of(model, usual_law="offset_sine"))
    sigmas = np.sqrt([variances[phases], variances[~phases]])
    noise, events = stream(seed, "noise"), stream(seed, "events")
    cycles, outliers = (
        events.integers(-1000, 1000, count).astype(float),
        _outliers(drive, count, events),
    )

    for k, position in enumerate(truth_m):
        into_outage = (
            k % drive.outage_every if k >= drive.outage_every and drive.outage_epochs else np.inf
        )
        relocked = np.full(count, into_outage == drive.outage_epochs)
        if relocked.any():
            cycles = np.rint(cycles) + noise.integers(-1000, 1000, count)
        if (
            drive.slip_cycles
            and k
            and k % drive.slip_every == 0
            and into_outage > drive.outage_epochs
        ):
            slipped = events.integers(count)
            cycles[slipped] += drive.slip_cycles
            slips[k] = channels[slipped][0]
        common = (
            lines_of_sight(position, satellites).ranges_m
            + 100 * noise.normal()
            + outliers[k] * wavelengths
        )
        phase, code = common + sigmas * noise.standard_normal((2, count))
        seconds = _START_S + k * drive.interval_s
        epoch = SingleDifferences(
            seconds,
            0.0,
            channels,
            signals,
            satellites,
            code,
            phase + cycles * wavelengths,
            relocked,
        )
        yield epoch.where(np.full(count, into_outage >= drive.outage_epochs))


def _outliers(drive: Drive, channels: int, rng: np.random.Generator) -> FloatArray:
    """Return the outliers (epoch, channel) in cycles."""
    outliers = np.zeros((drive.epochs, channels))
    for start in range(
        drive.outlier_every, drive.epochs if drive.outlier_cycles else 0, drive.outlier_every
    ):
        burst = outliers[start : start + rng.integers(*_BURST_EPOCHS), rng.integers(channels)]
        means, scatter = rng.standard_normal((2, len(burst)))
        burst[:] = _MEAN_OUTLIER_CYCLES * np.abs(means) + drive.outlier_cycles * scatter
    return outliers
