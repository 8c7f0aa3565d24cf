"""RINEX files of two receivers whose noise is known. None of it rests on `sweep`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks import rinex_files
from benchmarks.rinex_files import BASE_M, SATELLITES, START, header_line, write

Array = NDArray[np.float64]

LAWS: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda degrees: 1 + 6 * np.exp(-degrees / 12),
    "sine": lambda degrees: 1 / np.sin(np.radians(degrees)),
    "root_sine": lambda degrees: 1 / np.sqrt(np.sin(np.radians(degrees))),
    "offset_sine": lambda degrees: np.sqrt(1 + 1 / np.sin(np.radians(degrees)) ** 2),
    "constant": np.ones_like,
}
TYPES = ("C1C", "L1C", "C2W", "L2W")
METRES_PER_UNIT = np.array([1, 299_792_458 / 1575.42e6, 1, 299_792_458 / 1227.6e6])

_LOWEST_DEG = 5.0


@dataclass(frozen=True)
class Truth:
    """Sigmas and correlations go as `TYPES` do. Each receiver draws its own noise."""

    sigmas_m: tuple[float, ...] = (0.3, 0.002, 0.2, 0.003)
    correlations: tuple[float, ...] = (0.6, 0.6, 0.6, 0.6)
    law: str = "exponential"
    epochs: int = 120
    interval_s: float = 30.0
    baseline_m: tuple[float, float, float] = (-3.0, 15.0, 1.45)
    slow_share: float = 0.0
    """Of the variance, in a second process with `slow_correlation`."""
    slow_correlation: float | tuple[float, ...] = 0.99


@dataclass
class Recording:
    """Open to tampering before it is written."""

    position_m: Array
    seconds: Array
    values_m: Array
    """By epoch, satellite and type. NaN is not written."""
    elevations_deg: Array
    flags: set[tuple[int, int]] = field(default_factory=set)
    """The epochs and satellites that have lost lock."""

    def highest(self) -> list[int]:
        """The satellites, by their lowest elevation."""
        return list(np.argsort(-self.elevations_deg.min(axis=0)).tolist())

    def move(self, offsets_m: Array) -> None:
        """By an Earth-fixed offset for each epoch."""
        for epoch in np.flatnonzero(offsets_m.any(axis=1)):
            there, _ = rinex_files.ranges_m(self.position_m + offsets_m[epoch], self.seconds[epoch])
            here, _ = rinex_files.ranges_m(self.position_m, self.seconds[epoch])
            self.values_m[epoch] += (there - here)[:, None]


def record(truth: Truth, seed: int) -> tuple[Recording, Recording]:
    """The rover and the base."""
    rng = np.random.default_rng(seed)
    return _recording(truth, truth.baseline_m, rng), _recording(truth, (0.0, 0.0, 0.0), rng)


def write_pair(folder: Path, rover: Recording, base: Recording) -> tuple[Path, Path, Path]:
    hours = range(0, int(rover.seconds[-1] // 3600) + 2, 2)
    return (
        write(folder / "rover.obs", _lines(rover)),
        write(folder / "base.obs", _lines(base)),
        write(folder / "day.nav", rinex_files.navigation(hours)),
    )


def _recording(truth: Truth, offset_m: tuple[float, ...], rng: np.random.Generator) -> Recording:
    ranges_m, elevations_deg = _geometry(offset_m, truth.epochs, truth.interval_s)
    shape = (*ranges_m.shape, len(TYPES))
    noise = np.sqrt(1 - truth.slow_share) * _markov(np.array(truth.correlations), shape, rng)
    noise += np.sqrt(truth.slow_share) * _markov(np.array(truth.slow_correlation), shape, rng)
    noise *= LAWS[truth.law](elevations_deg.clip(_LOWEST_DEG))[..., None] * truth.sigmas_m
    clocks_m = rng.normal(0, 3, (truth.epochs, 1, 1)) + rng.normal(0, 1, len(TYPES))
    cycles = rng.integers(-(10**6), 10**6, shape[1:]) * [0, 1, 0, 1]
    values_m = ranges_m[..., None] + clocks_m + cycles * METRES_PER_UNIT + noise
    values_m[elevations_deg < _LOWEST_DEG] = np.nan
    seconds = truth.interval_s * np.arange(truth.epochs, dtype=float)
    return Recording(BASE_M + offset_m, seconds, values_m, elevations_deg)


@cache
def _geometry(offset_m: tuple[float, ...], epochs: int, interval_s: float) -> tuple[Array, Array]:
    """The satellites' clocks are left out, as they cancel. Elevations are above the ellipsoid."""
    position_m = BASE_M + offset_m
    up = position_m * [1, 1, 1 / (1 - 0.00669438)]
    ranges_m, sines = [], []
    for seconds in interval_s * np.arange(epochs):
        ranges_m.append(rinex_files.ranges_m(position_m, seconds)[0])
        lines = rinex_files.positions_m(seconds) - position_m
        sines.append(lines @ up / np.linalg.norm(lines, axis=1) / np.linalg.norm(up))
    return ranges_m + 2.4 / np.maximum(sines, 0.05), np.degrees(np.arcsin(sines))


def _markov(correlations: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Stationary, with the variance 1."""
    values = rng.normal(size=shape)
    for epoch in range(1, len(values)):
        values[epoch] *= np.sqrt(1 - correlations**2)
        values[epoch] += correlations * values[epoch - 1]
    return values


def _lines(recording: Recording) -> Iterator[str]:
    yield header_line(f"{3.04:9.2f}{'':11}OBSERVATION DATA    G", "RINEX VERSION / TYPE")
    position = "".join(f"{each:14.4f}" for each in recording.position_m)
    yield header_line(position, "APPROX POSITION XYZ")
    yield header_line(f"G    4 {' '.join(TYPES)}", "SYS / # / OBS TYPES")
    yield header_line("", "END OF HEADER")
    for epoch, values in enumerate(recording.values_m / METRES_PER_UNIT):
        seen = np.flatnonzero(np.isfinite(values).any(axis=1)).tolist()
        date = START + timedelta(seconds=recording.seconds[epoch])
        if seen:
            second = date.second + date.microsecond / 1e6
            yield f"> {date:%Y %m %d %H %M}{second:11.7f}  0{len(seen):3d}"
        for satellite in seen:
            flag = "1" if (epoch, satellite) in recording.flags else " "
            row = "".join(f"{value:14.3f}{flag} " for value in values[satellite].tolist())
            yield SATELLITES[satellite] + row.replace("nan", "   ")
