"""Short pairs of files with few satellites and a known fault, cut from real pairs or simulated."""

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pymap3d

import sweep
from benchmarks import rinex_files
from benchmarks.pairs import Pair
from benchmarks.rinex_files import header_line, write
from benchmarks.rtk import our_fixes, unpacked
from sweep.arrays import FloatArray
from sweep.rinex.observations import Channel, Epoch, ObservationFile
from sweep.sky.signals import wavelength_m

FAULTS = ("none", "drift", "phase outlier", "code outlier", "slip", "part slip", "several slips")
EPOCHS = 120

_GPS_EPOCH = datetime(1980, 1, 6)
_TYPES = {"L1": "1C", "L2": "2W", "E1": "1C"}


@dataclass(frozen=True, eq=False)
class Recording:
    """Epochs of both receivers, and where the rover was in each. NaN where that is unknown."""

    rover: list[Epoch]
    base: list[Epoch]
    navigation: list[Path]
    base_m: FloatArray
    truth_m: FloatArray
    satellites: list[str]
    """Those above the mask."""


@dataclass(frozen=True, eq=False)
class Trial:
    files: list[Path]
    """The rover's, the base's and the navigation files."""
    base_m: FloatArray
    signals: str
    seconds: FloatArray
    truth_m: FloatArray


def real_recording(pair: Pair, root: Path, scratch: Path) -> Recording:
    """A pair with no published truth has our fixes from all its satellites and signals."""
    files = unpacked(pair, root, scratch)
    wanted = {"G": ["L1", "L2"], "E": ["E1"]}
    rover, base = (list(ObservationFile(path).epochs(wanted)) for path in files[:2])
    rover = [each for each in rover if base[0].seconds - 1 < each.seconds < base[-1].seconds + 1]
    base_m = np.array(pair.base_m)
    truth_m = np.full((len(rover), 3), pair.truth_m or np.nan)
    if pair.truth_m is None:
        seconds, positions_m = our_fixes(files, base_m, None)
        truth_m[np.searchsorted([each.seconds for each in rover], seconds - 0.01)] = positions_m
    place = sweep.Location(*pymap3d.ecef2geodetic(*base_m))
    time = _GPS_EPOCH + timedelta(seconds=rover[len(rover) // 2].second)
    high = sweep.sky_at(place, time, sweep.read_orbits(files[2:]), mask_deg=12)["satellite"]
    common = [Counter(name for e in each for name, _ in e.readings) for each in (rover, base)]
    satellites = [name for name in high if min(each[name] for each in common) > len(rover) / 2]
    return Recording(rover, base, files[2:], base_m, truth_m, satellites)


def low_cost(navigation: Path, rng: np.random.Generator) -> Recording:
    """A rover with a poor antenna: multipath of 0.2 to 1.5 m in code, and 1 to 5 mm in phase.

    Those are zenith values, which grow by 1 / √sin E and last for 20 to 200 s.
    """
    start_s = float(rng.integers(60, 80_000))
    sigmas_m = np.exp(rng.uniform(np.log([0.2, 0.001]), np.log([1.5, 0.005])))[:, None, None]
    kept = np.exp(-1 / rng.uniform(20, 200, (2, 30, 1)))
    lasting = rng.standard_normal((2, 30, 2))
    wavelengths = np.array([wavelength_m("G", "L1"), wavelength_m("G", "L2")])
    first = int((rinex_files.START - _GPS_EPOCH).total_seconds() + start_s)
    receivers: tuple[list[Epoch], list[Epoch]] = ([], [])
    for k in range(EPOCHS):
        lasting = kept * lasting + np.sqrt(1 - kept**2) * rng.standard_normal(lasting.shape)
        for epochs, place_m, multipath in zip(
            receivers, (rinex_files.ROVER_M, rinex_files.BASE_M), (lasting, 0), strict=True
        ):
            ranges, sines = rinex_files.ranges_m(place_m, start_s + k)
            sines = np.maximum(sines, 0.05)
            white = rng.standard_normal((2, 30, 2)) * [[[0.15]], [[0.001]]]
            errors = (white + sigmas_m * multipath) / np.sqrt(sines)[:, None]
            clocks = rinex_files.LIGHT_M_S * rinex_files.CLOCKS_S
            code, phase = (ranges + 2.4 / sines - clocks)[:, None] + errors
            readings = {
                (rinex_files.SATELLITES[i], signal): (code[i, f], phase[i, f] / wavelengths[f])
                for i in np.flatnonzero(sines > 0.1)
                for f, signal in enumerate(("L1", "L2"))
            }
            epochs.append(Epoch(first + k, 0.0, readings, set()))
    high = [rinex_files.SATELLITES[i] for i in np.flatnonzero(sines > 0.2)]
    truth_m = np.tile(rinex_files.ROVER_M, (EPOCHS, 1))
    return Recording(*receivers, [navigation], rinex_files.BASE_M, truth_m, high)


def fault_sizes(kind: str, epochs: int, satellites: int, rng: np.random.Generator) -> FloatArray:
    """(epoch, satellite): cycles of phase, or metres for a code outlier."""
    sizes = np.zeros((epochs, satellites))
    start = int(rng.integers(epochs // 6, epochs // 2))
    hit = rng.permutation(satellites)
    sign = rng.choice([-1, 1])
    burst = slice(start, start + int(rng.integers(1, 10)))
    if kind == "drift":
        ramp = _log_uniform(0.005, 0.1, rng) * np.arange(epochs - start)
        sizes[start:, hit[0]] = sign * np.minimum(ramp, rng.uniform(0.3, 2))
    elif kind == "phase outlier":
        sizes[burst, hit[0]] = sign * _log_uniform(0.1, 5, rng)
    elif kind == "code outlier":
        sizes[burst, hit[0]] = sign * _log_uniform(2, 100, rng)
    elif kind == "slip":
        sizes[start:, hit[0]] = sign * round(_log_uniform(1, 20, rng))
    elif kind == "part slip":
        sizes[start:, hit[0]] = sign * rng.choice([0.25, 0.5, 1.5])
    elif kind == "several slips":
        count = int(rng.integers(2, 5))
        sizes[start:, hit[:count]] = rng.choice([-3, -2, -1, 1, 2, 3], count)
    return sizes


def write_trial(
    recording: Recording, kind: str, signals: int, rng: np.random.Generator, folder: Path
) -> Trial:
    """With GPS on so many signals, and Galileo E1 if GPS has too few satellites."""
    shuffled = rng.permutation(recording.satellites).tolist()
    satellites = sorted(shuffled, key=lambda name: name[0] != "G")[: rng.integers(5, 11)]
    first = int(rng.integers(max(len(recording.rover) - EPOCHS, 0) + 1))
    rover = recording.rover[first : first + EPOCHS]
    sizes = fault_sizes(kind, len(rover), len(satellites), rng)
    added = sizes[..., None] * ([1, 0] if kind == "code outlier" else [0, 1])
    base = [e for e in recording.base if rover[0].seconds - 1 < e.seconds < rover[-1].seconds + 1]
    files = [
        write(folder / "rover.obs", _rinex(rover, satellites, signals, added)),
        write(folder / "base.obs", _rinex(base, satellites, signals, None)),
    ]
    tracked = "G:" + "+".join(("L1", "L2")[:signals])
    tracked += " E:E1" * any(name[0] == "E" for name in satellites)
    return Trial(
        files + recording.navigation,
        recording.base_m,
        tracked,
        np.array([each.seconds for each in rover]),
        recording.truth_m[first : first + EPOCHS],
    )


def _rinex(
    epochs: list[Epoch], satellites: list[str], signals: int, added: FloatArray | None
) -> Iterator[str]:
    """`added` is (epoch, satellite, code or phase), and goes on the first signal."""
    names = {"G": ("L1", "L2")[:signals], "E": ("E1",)}
    yield header_line(f"{3.04:9.2f}{'':11}OBSERVATION DATA    M", "RINEX VERSION / TYPE")
    for system, own in names.items():
        types = [kind + _TYPES[name] for name, kind in itertools.product(own, "CL")]
        yield header_line(f"{system}{len(types):5d} {' '.join(types)}", "SYS / # / OBS TYPES")
    yield header_line("", "END OF HEADER")
    for k, epoch in enumerate(epochs):
        date = _GPS_EPOCH + timedelta(seconds=epoch.second)
        yield f"> {date:%Y %m %d %H %M}{date.second + epoch.fraction:11.7f}  0{len(satellites):3d}"
        for i, satellite in enumerate(satellites):
            fault = np.zeros(2) if added is None else added[k, i]
            yield satellite + "".join(
                _fields(epoch, (satellite, name), fault * (f == 0))
                for f, name in enumerate(names[satellite[0]])
            )


def _fields(epoch: Epoch, channel: Channel, added: FloatArray) -> str:
    if channel not in epoch.readings:
        return " " * 32
    code, phase = added + epoch.readings[channel]
    return f"{code:14.3f}  {phase:14.3f}{channel in epoch.lost_lock:d} "


def _log_uniform(lowest: float, highest: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(lowest), np.log(highest))))
