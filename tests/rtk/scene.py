"""A pair of receivers whose every error is known, and its adjustment in one batch.

Neither shares code with the filter. Ranges come from iterating the light time, the zenith delay
from RTKLIB, and the estimates from one least-squares problem over all epochs.
"""

import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import pymap3d
import pyrtklib
from scipy import linalg

import sweep
from benchmarks.rinex_files import (
    BASE_M,
    SATELLITES,
    START,
    header_line,
    navigation,
    positions_m,
    write,
)

LIGHT_M_S = 299_792_458.0
WAVELENGTHS_M = LIGHT_M_S / np.array([1575.42e6, 1227.6e6])
PHASE, CODE = 0, 1
# Baarda's λ0 for a level of 0.001 and a power of 0.8.
NONCENTRALITY = 17.075


def rtklib_array(values):
    array = pyrtklib.Arr1Ddouble(len(values))
    for i, value in enumerate(values):
        array[i] = float(value)
    return array


def zenith_delay_m(latitude, longitude, height_m):
    place = rtklib_array([latitude, longitude, height_m])
    return pyrtklib.tropmodel(pyrtklib.gtime_t(), place, rtklib_array([0, np.pi / 2]), 0.7)


def local_axes(position_m):
    """East, north and up, as rows."""
    latitude, longitude, _ = pymap3d.ecef2geodetic(*position_m)
    return np.array(pymap3d.uvw2enu(*np.eye(3), latitude, longitude))


def best_integers(floats, covariance):
    """RTKLIB's two best integer vectors, and their squared norms."""
    count = len(floats)
    integers = pyrtklib.Arr1Ddouble(2 * count)
    norms = pyrtklib.Arr1Ddouble(2)
    search = getattr(pyrtklib, "lambda")
    assert not search(
        count, 2, rtklib_array(floats), rtklib_array(covariance.ravel()), integers, norms
    )
    return np.reshape([integers[i] for i in range(2 * count)], (2, count)), (norms[0], norms[1])


def _view(receiver_m, seconds):
    """Ranges with the troposphere, unit vectors, and sines of the elevations."""
    ranges = np.zeros(len(SATELLITES))
    for _ in range(4):
        travel = ranges / LIGHT_M_S
        x, y, z = positions_m(seconds - travel).T
        turned = (x + 1j * y) * np.exp(-7.2921151467e-5j * travel)
        lines = np.column_stack([turned.real, turned.imag, z]) - receiver_m
        ranges = np.linalg.norm(lines, axis=1)
    directions = lines / ranges[:, None]
    place = pymap3d.ecef2geodetic(*receiver_m, deg=False)
    sines = pymap3d.uvw2enu(*directions.T, *place[:2], deg=False)[2]
    delays = zenith_delay_m(*place) * 1.001 / np.sqrt(0.002001 + sines**2)
    return ranges + delays, directions, sines


class Scene:
    """The base measures without error, and the rover with `errors_m`.

    The arrays, which a test may change before it solves, go by (epoch, phase or code, signal,
    satellite) or the part of that which applies. The satellites go by falling elevation.
    """

    def __init__(self, seconds, *, satellites=8, signals=2, local_m=(120, -90, 15), age_s=0):
        self.seconds = np.array(seconds, dtype=float)
        self.age_s = age_s
        self.wavelengths_m = WAVELENGTHS_M[:signals]
        self.truth_m = BASE_M + np.broadcast_to(local_m, (len(seconds), 3)) @ local_axes(BASE_M)
        self._chosen = np.argsort(-_view(BASE_M, seconds[0])[2])[:satellites]
        self.names = [SATELLITES[i] for i in self._chosen]
        self._ranges_m, self.directions, self.sines = self._views(self.truth_m, self.seconds)
        self.errors_m = np.zeros((len(seconds), 2, signals, satellites))
        self.tracked = np.ones((len(seconds), signals, satellites), dtype=bool)
        self.flags = np.zeros_like(self.tracked)

    def variances(self, sigma_phase_m=0.003, phase_to_code_ratio=0.01):
        """Wang et al. (2023), eqs. 8 and 9, with 0.5 ppm of atmosphere and 1.5 mm/s of clock."""
        sines = self.sines[:, None, None]
        phase = 2 * (sigma_phase_m**2 + sigma_phase_m**2 / sines**2)
        scales = np.reshape([1, 1 / phase_to_code_ratio**2], (2, 1, 1))
        lengths = np.linalg.norm(self.truth_m - BASE_M, axis=1).reshape(-1, 1, 1, 1)
        rest = (0.5e-6 * lengths / sines) ** 2 + (0.0015 * self.age_s) ** 2
        return np.broadcast_to(phase * scales + rest, self.errors_m.shape).copy()

    def add_noise(self, scale=1.0, **precision):
        """The first epoch stays exact, so that the filter linearises at the true height."""
        noise = np.random.default_rng(0).standard_normal(self.errors_m.shape)
        self.errors_m[1:] += (scale * noise * np.sqrt(self.variances(**precision)))[1:]
        return self

    def write(self, folder):
        """Returns the paths of the rover's, the base's and the navigation file."""
        base_seconds = self.seconds - self.age_s
        base_ranges = self._views([BASE_M] * len(self.seconds), base_seconds)[0]
        base = base_ranges[:, None, None] + np.zeros_like(self.errors_m)
        rover = self._ranges_m[:, None, None] + self.errors_m
        integers = np.arange(rover[0, PHASE].size).reshape(rover[0, PHASE].shape) ** 2 * 37
        rover[:, PHASE] += integers * self.wavelengths_m[:, None]
        files = {
            "rover": self._rinex(self.seconds, rover),
            "base": self._rinex(base_seconds, base),
            "navigation": navigation(),
        }
        return [write(Path(folder, name), lines) for name, lines in files.items()]

    def solve(self, model=None, **settings):
        """Adds `error_m`, Earth-fixed. The noise is taken as white, and the mask is low."""
        chosen = sweep.RtkSettings(**{"multipath": False, "mask_deg": 1} | settings)
        with tempfile.TemporaryDirectory() as folder:
            solution = sweep.solve_baseline(*self.write(folder), BASE_M, chosen, model=model)
        positions = np.column_stack([solution.x_m, solution.y_m, solution.z_m])
        return solution.assign(error_m=(("time", "row"), positions - self.truth_m))

    def _views(self, places_m, seconds):
        views = [_view(*each) for each in zip(places_m, seconds, strict=True)]
        return [np.array(each)[:, self._chosen] for each in zip(*views, strict=True)]

    def _rinex(self, seconds, values_m):
        types = ["C1C", "L1C", "C2W", "L2W"][: 2 * len(self.wavelengths_m)]
        yield header_line(f"{3.04:9.2f}{'':11}OBSERVATION DATA    G", "RINEX VERSION / TYPE")
        yield header_line(f"G{len(types):5d} {' '.join(types)}", "SYS / # / OBS TYPES")
        yield header_line("", "END OF HEADER")
        clocks_m = LIGHT_M_S * np.linspace(-4e-4, 4e-4, len(SATELLITES))[self._chosen]
        for k, time in enumerate(seconds):
            date = START + timedelta(seconds=time)
            seen = np.flatnonzero(self.tracked[k].any(axis=0))
            second = date.second + date.microsecond / 1e6
            yield f"> {date:%Y %m %d %H %M}{second:11.7f}  0{len(seen):3d}"
            phase, code = values_m[k] - clocks_m
            cycles = phase / self.wavelengths_m[:, None]
            for i in seen:
                yield self.names[i] + "".join(
                    f"{code[f, i]:14.3f}  {cycles[f, i]:14.3f}{self.flags[k, f, i]:d} "
                    if self.tracked[k, f, i]
                    else " " * 32
                    for f in range(len(self.wavelengths_m))
                )


class Batch:
    """The float solution at the last of `epochs`, as errors from the truth.

    The unknowns are that epoch's position, the ambiguities in cycles, the biases, and then the
    other positions. The pivot is the lowest satellite, where the filter takes the highest.

    Parameters
    ----------
    density
        Of the acceleration, which ties the epochs' positions and velocities. None for a rover
        that stands still.
    biases
        Unknown faults, each as its effect on `scene.errors_m`.
    """

    def __init__(self, scene, epochs, *, density=None, variances=None, biases=()):
        variances = scene.variances() if variances is None else variances
        signals, satellites = scene.errors_m.shape[2:]
        between = np.eye(satellites)[:-1] - np.eye(satellites)[-1]
        D = np.kron(np.eye(2 * signals), between)
        cycles = np.diag(scene.wavelengths_m.repeat(satellites - 1))
        self._ambiguities = slice(3, 3 + len(cycles))
        self._biases = slice(3 + len(cycles), 3 + len(cycles) + len(biases))
        unknowns = np.eye(self._biases.stop + (6 * len(epochs) - 3 if density else 0))
        motion = np.vstack([unknowns[:3], unknowns[self._biases.stop :]])
        states = motion.reshape(-1, 6, len(unknowns))[::-1] if density else [motion] * len(epochs)

        blocks = []
        for k, state in zip(epochs, states, strict=True):
            A = -D @ np.tile(scene.directions[k], (2 * signals, 1)) @ state[:3]
            A[: len(cycles), self._ambiguities] = cycles
            for column, bias in enumerate(biases, self._biases.start):
                A[:, column] = D @ bias[k].ravel()
            blocks.append((A, D @ scene.errors_m[k].ravel(), D * variances[k].ravel() @ D.T))
        for i in range(1, len(epochs) if density else 0):
            # Wang's eq. 10. The unknown velocities are whole, and the positions are errors.
            step = scene.seconds[epochs[i]] - scene.seconds[epochs[i - 1]]
            moved = scene.truth_m[epochs[i]] - scene.truth_m[epochs[i - 1]]
            A = states[i] - np.kron([[1, step], [0, 1]], np.eye(3)) @ states[i - 1]
            Q = density * np.kron([[step**3 / 3, step**2 / 2], [step**2 / 2, step]], np.eye(3))
            blocks.append((A, np.concatenate([-moved, np.zeros(3)]), Q))
        white = np.vstack(
            [np.linalg.solve(np.linalg.cholesky(Q), np.column_stack([A, y])) for A, y, Q in blocks]
        )
        inverse = linalg.pinv(white[:, :-1])
        self._estimate = inverse @ white[:, -1]
        self._covariance = inverse @ inverse.T
        self.squares = np.sum((white[:, -1] - white[:, :-1] @ self._estimate) ** 2)
        self.error_m = self._estimate[:3]
        self.covariance_m2 = self._covariance[:3, :3]
        self.floats = self._estimate[self._ambiguities]
        self.float_covariance = self._covariance[self._ambiguities, self._ambiguities]
        self.biases = self._estimate[self._biases]
        self.bias_sigmas = np.sqrt(np.diag(self._covariance)[self._biases])

    def fixed(self):
        """The position's error and covariance, given the true integers."""
        across = self._covariance[self._ambiguities, :3]
        gain = np.linalg.solve(self.float_covariance, across).T
        return self.error_m - gain @ self.floats, self.covariance_m2 - gain @ across


def fault(scene, epochs, kind, signal, satellite):
    """One metre on one observation, in the shape of `scene.errors_m`."""
    effect = np.zeros_like(scene.errors_m)
    effect[epochs, kind, signal, satellite] = 1
    return effect


def assert_agrees(epoch, error_m, covariance_m2):
    """The position within a twentieth of its standard deviation, and its variances within 1%.

    RINEX rounds the phase to 0.001 cycles, which is about a hundredth of its standard deviation.
    """
    apart = epoch.error_m.values - error_m
    assert apart @ np.linalg.solve(covariance_m2, apart) < 0.05**2
    ratios = linalg.eigvalsh(epoch.covariance_m2.values, covariance_m2)
    np.testing.assert_allclose(ratios, 1, atol=0.01)
