"""These are the terms of the observation equations (Yin et al. 2025, eqs. 2 to 6, with delays).

Between two receivers, for satellite s, signal j and epoch k, and apart from the clocks:

    code  = u(s, k)' b + t / sin E(s, k) + μ(j) i(s, k) + o(s, k) + noise
    phase = u(s, k)' b + t / sin E(s, k) − μ(j) i(s, k) + o(s, k) + noise + λ(j) a(s, j)

b is the baseline, t the zenith troposphere, i the slant ionosphere at 1575.42 MHz, o the error of
the orbit and clock corrections, and a the ambiguity.
"""

import math
from collections.abc import Iterator

import numpy as np

from sweep.arrays import FloatArray, IntArray
from sweep.model.differencing import DifferenceOperator
from sweep.model.effects import (
    Block,
    Parameter,
    RandomEffect,
    Unknown,
    UnknownEffect,
    numbered,
    unknown_effect,
)
from sweep.model.observations import (
    Model,
    Noise,
    atmosphere_sigmas_m,
    float_delay_varies,
    lasting_noise,
    noise_of,
)
from sweep.model.rows import Pattern, Rows, per_pattern
from sweep.sky.signals import wavelength_m

AXES = ("east", "north", "up")


def ionosphere_gains(rows: Rows, reference_m: float = wavelength_m("G", "L1")) -> FloatArray:
    """Return each row's change for a delay of one metre at the reference wavelength.

    The ionosphere delays the code and advances the phase.
    """
    return np.asarray(np.where(rows.is_phase, -1, 1) * (rows.wavelengths_m / reference_m) ** 2)


def troposphere_gains(rows: Rows) -> FloatArray:
    """Return each row's change for a delay of one metre at the zenith."""
    return np.asarray(1 / np.sin(np.radians(rows.elevation_deg)))


def noise_variances(rows: Rows, noise: Noise) -> FloatArray:
    """Return the variance of each row's noise, before differencing between satellites."""
    return np.asarray(_unit_variances(rows.pattern, noise) * noise.growth(rows.elevation_deg) ** 2)


def random_effects(rows: Rows, model: Model) -> Iterator[RandomEffect]:
    """Yield everything that adds to Qyy."""
    growth = _noise(rows.pattern, model)[0].growth(rows.elevation_deg)
    yield from noise_effects(rows, model, growth)
    yield from delay_effects(rows, model, growth)


def noise_effects(rows: Rows, model: Model, growth: FloatArray) -> Iterator[RandomEffect]:
    """Yield the receivers' noise: its white part, and the lasting parts of code and phase.

    `growth` is the elevation law's factor for each row.
    """
    channels = _channels(rows.pattern)
    white = total = _noise(rows.pattern, model)[1]
    for kind, (share, time_s) in lasting_noise(model).items():
        lasting = share * total * (rows.is_phase == (kind == "phase"))
        white = white - lasting
        correlation = _correlation(model, time_s, 0)
        yield RandomEffect(f"lasting {kind}", "channel", channels, growth, lasting, correlation)
    yield RandomEffect("noise", "channel", channels, growth, white, model.time_correlation)


def delay_effects(rows: Rows, model: Model, growth: FloatArray) -> Iterator[RandomEffect]:
    """Yield each delay that is weighted, and any error of the orbits and clocks."""
    satellites, common = rows.pattern.satellites, np.zeros(len(rows), dtype=np.int64)
    ionosphere_m, troposphere_m = atmosphere_sigmas_m(model)
    ones = np.ones(len(rows))
    if 0 < ionosphere_m < math.inf:
        correlation = _correlation(model, model.ionosphere_time_s, model.time_correlation)
        gains, variances = ionosphere_gains(rows) * growth, ionosphere_m**2 * ones
        yield RandomEffect("ionosphere", "satellite", satellites, gains, variances, correlation)
    if 0 < troposphere_m < math.inf:
        correlation = _correlation(model, model.troposphere_time_s, 1.0)
        gains, variances = troposphere_gains(rows), troposphere_m**2 * ones
        yield RandomEffect("troposphere", "sky", common, gains, variances, correlation)
    if model.troposphere_walk_mm_per_sqrt_s:
        step = (model.troposphere_walk_mm_per_sqrt_s / 1000) ** 2 * (model.interval_s or 0)
        gains = troposphere_gains(rows)
        yield RandomEffect("troposphere's walk", "sky", common, gains, step * ones, 1, is_walk=True)
    if model.sigma_orbit_clock_m:
        correlation = _correlation(model, model.orbit_clock_time_s, model.time_correlation)
        variances = model.sigma_orbit_clock_m**2 * ones
        yield RandomEffect("orbit and clock", "satellite", satellites, ones, variances, correlation)


def ambiguities(rows: Rows, operator: DifferenceOperator) -> Block:
    """Return an ambiguity for each unbroken arc of a signal, labelled with its first epoch."""
    return _arcs(rows.pattern, operator).block(rows, rows.wavelengths_m, operator)


def real_blocks(rows: Rows, operator: DifferenceOperator, model: Model) -> dict[str, Block]:
    """Return the baseline or the ranges, and each float delay. They may depend on one another."""
    blocks = {}
    if model.receiver == "geometry_free":
        ranges = _of_each_satellite(rows.pattern, operator, True)
        blocks["range"] = ranges.block(rows, np.ones(len(rows)), operator)
    else:
        epochs = range(1, model.epochs + 1) if model.receiver == "moving" else range(1)
        parameters = [Parameter(epoch, axis=axis) for epoch in epochs for axis in AXES]
        blocks["baseline"] = Block(parameters, operator(_by_epoch(rows, rows.directions, epochs)))

    ionosphere_m, troposphere_m = atmosphere_sigmas_m(model)
    if ionosphere_m == math.inf:
        varies = float_delay_varies(model, "ionosphere")
        delays = _of_each_satellite(rows.pattern, operator, varies)
        blocks["ionosphere"] = delays.block(rows, ionosphere_gains(rows), operator)
    if troposphere_m == math.inf:
        varies = float_delay_varies(model, "troposphere")
        epochs = range(1, model.epochs + 1) if varies else range(1)
        columns = _by_epoch(rows, troposphere_gains(rows)[:, None], epochs)
        blocks["troposphere"] = Block([Parameter(epoch) for epoch in epochs], operator(columns))
    return blocks


@per_pattern
def _arcs(pattern: Pattern, operator: DifferenceOperator) -> UnknownEffect:
    """Give each phase row the unknown of its arc, which starts anew after a missing epoch."""
    arcs: dict[tuple[int, int, str], Unknown] = {}
    unknowns: list[Unknown | None] = []
    for epoch, _, satellite, signal, kind in pattern.slots:
        arc = None
        if kind == "phase":
            arc = arcs.get((epoch - 1, satellite, signal)) or Unknown(epoch, satellite, signal)
            arcs[epoch, satellite, signal] = arc
        unknowns.append(arc)
    return unknown_effect(unknowns, operator)


@per_pattern
def _of_each_satellite(
    pattern: Pattern, operator: DifferenceOperator, by_epoch: bool
) -> UnknownEffect:
    """Give each satellite one unknown, or one in each epoch."""
    unknowns = [Unknown(slot.epoch * by_epoch, slot.satellite) for slot in pattern.slots]
    return unknown_effect(unknowns, operator)


@per_pattern
def _channels(pattern: Pattern) -> IntArray:
    """Number the rows so that those of one satellite, signal and kind have the same number."""
    return numbered([(slot.satellite, slot.signal, slot.kind) for slot in pattern.slots])[1]


@per_pattern
def _noise(pattern: Pattern, model: Model) -> tuple[Noise, FloatArray]:
    noise = noise_of(model)
    return noise, _unit_variances(pattern, noise)


def _unit_variances(pattern: Pattern, noise: Noise) -> FloatArray:
    keys = [(system, signal, kind) for _, system, _, signal, kind in pattern.slots]
    variances = {key: noise.unit_variance(*key) for key in set(keys)}
    return np.array([variances[key] for key in keys])


def _correlation(model: Model, time_s: float | None, default: float) -> float:
    """Return exp(−Δt / τ), the correlation between neighbouring epochs."""
    return default if time_s is None else math.exp(-(model.interval_s or 0) / time_s)


def _by_epoch(rows: Rows, columns: FloatArray, epochs: range) -> FloatArray:
    """Return a copy of the columns for each of the epochs, which acts in that epoch alone."""
    if len(epochs) == 1:
        return columns
    own = rows.epochs[:, None] == np.arange(epochs.start, epochs.stop)
    return np.asarray(own[:, :, None] * columns[:, None]).reshape(len(rows), -1)
