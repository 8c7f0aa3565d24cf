"""The terms of the observation equations (Yin et al. 2025, eqs. 2 to 6, with the atmosphere).

Between two receivers, for satellite s, signal j and epoch k, and apart from the clocks:

    code  = u(s, k)' b + t / sin E(s, k) + μ(j) i(s, k) + o(s, k) + noise
    phase = u(s, k)' b + t / sin E(s, k) − μ(j) i(s, k) + o(s, k) + noise + λ(j) a(s, j)

b is the baseline, t the zenith troposphere, i the slant ionosphere at 1575.42 MHz, o the error of
the orbit and clock corrections, and a the ambiguity.
"""

import math
from collections.abc import Iterator

import numpy as np

from sweep.arrays import FloatArray
from sweep.model.differencing import DifferenceOperator
from sweep.model.effects import Block, Parameter, RandomEffect, unknown_effect
from sweep.model.noise import Noise
from sweep.model.observations import Model, atmosphere_sigmas_m, noise_of
from sweep.model.rows import Rows
from sweep.sky.signals import wavelength_m

AXES = ("east", "north", "up")


def ionosphere_gains(rows: Rows, reference_m: float = wavelength_m("G", "L1")) -> FloatArray:
    """For a delay of one metre at the reference wavelength: it advances the phase."""
    return np.asarray(np.where(rows.is_phase, -1, 1) * (rows.wavelengths_m / reference_m) ** 2)


def troposphere_gains(rows: Rows) -> FloatArray:
    """For a delay of one metre at the zenith."""
    return np.asarray(1 / np.sin(np.radians(rows.elevation_deg)))


def noise_variances(rows: Rows, noise: Noise) -> FloatArray:
    """Of each row on its own."""
    return np.asarray(_unit_variances(rows, noise) * noise.growth(rows.elevation_deg) ** 2)


def random_effects(rows: Rows, model: Model) -> Iterator[RandomEffect]:
    """The noise, and each delay that is weighted."""
    noise = noise_of(model)
    growth = noise.growth(rows.elevation_deg)
    channels = [row[1:] for row in rows.labels]
    yield RandomEffect(channels, growth, _unit_variances(rows, noise), model.time_correlation)

    ionosphere_m, troposphere_m = atmosphere_sigmas_m(model)
    if 0 < ionosphere_m < math.inf:
        correlation = _correlation(model, model.ionosphere_time_s, model.time_correlation)
        gains = ionosphere_gains(rows) * growth
        yield RandomEffect(rows.satellites.tolist(), gains, ionosphere_m**2, correlation)
    if 0 < troposphere_m < math.inf:
        correlation = _correlation(model, model.troposphere_time_s, 1.0)
        yield RandomEffect([0] * len(rows), troposphere_gains(rows), troposphere_m**2, correlation)
    if model.sigma_orbit_clock_m:
        variance = model.sigma_orbit_clock_m**2
        satellites = rows.satellites.tolist()
        yield RandomEffect(satellites, np.ones(len(rows)), variance, model.time_correlation)


def ambiguities(rows: Rows, operator: DifferenceOperator) -> Block:
    """One for each unbroken arc of a satellite's signal, labelled with the arc's first epoch."""
    arcs: dict[tuple[int, str, str], Parameter] = {}
    parameters: list[Parameter | None] = []
    for epoch, satellite, signal, kind in rows.labels:
        arc = None
        if kind == "phase":
            arc = arcs.get((epoch - 1, satellite, signal)) or Parameter(epoch, satellite, signal)
            arcs[epoch, satellite, signal] = arc
        parameters.append(arc)
    return unknown_effect(parameters, rows.wavelengths_m, operator)


def real_blocks(rows: Rows, operator: DifferenceOperator, model: Model) -> dict[str, Block]:
    """The baseline or the ranges, and each delay that is float. They may depend on one another."""
    blocks = {}
    if model.receiver == "geometry_free":
        ranges = [Parameter(row.epoch, row.satellite) for row in rows.labels]
        blocks["range"] = unknown_effect(ranges, np.ones(len(rows)), operator)
    else:
        epochs = range(1, model.epochs + 1) if model.receiver == "moving" else range(1)
        parameters = [Parameter(epoch, axis=axis) for epoch in epochs for axis in AXES]
        blocks["baseline"] = Block(parameters, operator(_by_epoch(rows, rows.directions, epochs)))

    ionosphere_m, troposphere_m = atmosphere_sigmas_m(model)
    if ionosphere_m == math.inf:
        varies = model.ionosphere_time_s != math.inf
        delays = [Parameter(row.epoch * varies, row.satellite) for row in rows.labels]
        blocks["ionosphere"] = unknown_effect(delays, ionosphere_gains(rows), operator)
    if troposphere_m == math.inf:
        varies = model.troposphere_time_s not in (None, math.inf)
        epochs = range(1, model.epochs + 1) if varies else range(1)
        columns = _by_epoch(rows, troposphere_gains(rows)[:, None], epochs)
        blocks["troposphere"] = Block([Parameter(epoch) for epoch in epochs], operator(columns))
    return blocks


def _unit_variances(rows: Rows, noise: Noise) -> FloatArray:
    keys = [(satellite[0], signal, kind) for _, satellite, signal, kind in rows.labels]
    variances = {key: noise.unit_variance(*key) for key in set(keys)}
    return np.array([variances[key] for key in keys])


def _correlation(model: Model, time_s: float | None, default: float) -> float:
    """Between neighbouring epochs: exp(−Δt / τ)."""
    return default if time_s is None else math.exp(-(model.interval_s or 0) / time_s)


def _by_epoch(rows: Rows, columns: FloatArray, epochs: range) -> FloatArray:
    """A copy of the columns for each of the epochs, acting in that epoch alone."""
    if len(epochs) == 1:
        return columns
    own = rows.epochs[:, None] == epochs
    return np.asarray(own[:, :, None] * columns[:, None]).reshape(len(rows), -1)
