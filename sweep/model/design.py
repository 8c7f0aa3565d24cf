"""The design matrices and the covariance, for one model under one sky.

Observations are ordered by constellation, then phase before code, then epoch, signal and
satellite. Ambiguities are ordered by constellation, signal and satellite. A constellation's
satellites go by falling elevation and the highest is the pivot: the order is fixed because the
bootstrapped success rate depends on it a little.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep.arrays import FloatArray
from sweep.errors import InputError, NotApplicableError
from sweep.model.observations import Model
from sweep.model.signals import parse_signals, wavelength_m
from sweep.sky.view import Sky

MAX_AMBIGUITIES = 250
MAX_OBSERVATIONS = 6000
# A column is dependent on those before it if less than this share of its length is its own.
RANK_TOLERANCE = 1e-9
_FLAT_GEOMETRY = 1e-12


@dataclass(frozen=True, eq=False)
class LinearModel:
    """E(y) = Aa + Bb and D(y) = Qyy, with a integer and b real (Yin et al. 2025, eq. 1)."""

    integer_design: FloatArray
    real_design: FloatArray
    covariance: FloatArray


@dataclass(frozen=True, eq=False)
class Constellation:
    """The part of a sky that is differenced together."""

    sky: Sky
    signals: tuple[str, ...]
    wavelengths_m: FloatArray
    differences: FloatArray
    """D' of eq. 3: from satellites to differences between them."""


def constellations(sky: Sky, model: Model) -> list[Constellation]:
    """The satellites that the model uses. One that has no partner to difference with is not."""
    sky = sky.above(model.mask_deg)
    order = sorted(
        range(len(sky.satellites)), key=lambda i: (-sky.elevation_deg[i], sky.satellites[i])
    )
    used = []
    for system, signals in parse_signals(model.signals).items():
        own = sky.take([i for i in order if sky.satellites[i][0] == system][: model.max_satellites])
        differences = np.eye(len(own.satellites))
        if model.differencing == "double":
            differences = differences[1:] - differences[:1]
        if len(differences):
            wavelengths = np.array([wavelength_m(system, signal) for signal in signals])
            used.append(Constellation(own, signals, wavelengths, differences))
    return used


def linear_model(
    used: Sequence[Constellation], model: Model, needs_redundancy: bool = True
) -> LinearModel:
    """A, B and Qyy of eqs. 2 to 6. The baseline is east, north and up, in metres."""
    _check_size(used, model, needs_redundancy)
    k, free = model.epochs, model.receiver == "geometry_free"
    M = np.ones((k, 1)) if model.receiver == "stationary" else np.eye(k)
    R = float(model.time_correlation) ** np.abs(np.subtract.outer(range(k), range(k)))
    variances = np.diag([model.phase_to_code_ratio**2, 1]) * model.sigma_code_m**2
    phase_only, both, every_epoch = np.array([[1.0], [0.0]]), np.ones((2, 1)), np.ones((k, 1))
    A, B, Qyy = [], [], []
    for part in used:
        f, Dt = len(part.signals), part.differences
        growth = noise_growth(part.sky, model)
        A.append(kron(phase_only, every_epoch, np.diag(part.wavelengths_m), np.eye(len(Dt))))
        B.append(
            kron(both, M, np.ones((f, 1)), np.eye(len(Dt)) if free else Dt @ unit_vectors(part.sky))
        )
        Qyy.append(kron(variances, R, np.eye(f), 2 * (Dt * growth**2) @ Dt.T))
    return LinearModel(
        _block_diagonal(A), _block_diagonal(B) if free else np.vstack(B), _block_diagonal(Qyy)
    )


def kron(*factors: FloatArray) -> FloatArray:
    """The Kronecker product of several matrices, without the overhead of `numpy.kron`."""
    product = factors[0]
    for factor in factors[1:]:
        blocks = product[:, None, :, None] * factor[:, None, :]
        product = blocks.reshape(len(product) * len(factor), -1)
    return product


def _block_diagonal(blocks: list[FloatArray]) -> FloatArray:
    matrix = blocks[0]
    for block in blocks[1:]:
        above, left = matrix.shape
        grown = np.zeros((above + block.shape[0], left + block.shape[1]))
        grown[:above, :left], grown[above:, left:] = matrix, block
        matrix = grown
    return matrix


def noise_growth(sky: Sky, model: Model) -> FloatArray:
    """Each satellite's standard deviation over the model's: one over the root of eq. 5's weight."""
    return np.asarray(
        model.weight_a0 + model.weight_a1 * np.exp(-sky.elevation_deg / model.weight_e0_deg)
    )


def unit_vectors(sky: Sky) -> FloatArray:
    """G of eq. 3: unit vectors from the satellites to the receiver."""
    azimuth, elevation = np.radians(sky.azimuth_deg), np.radians(sky.elevation_deg)
    level = np.cos(elevation)
    return -np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)])


def _check_size(used: Sequence[Constellation], model: Model, needs_redundancy: bool) -> None:
    differences = sum(len(part.differences) for part in used)
    ambiguities = sum(len(part.differences) * len(part.signals) for part in used)
    observations = 2 * model.epochs * ambiguities
    per_epoch = max(differences, 1) if model.receiver == "geometry_free" else 3
    real = per_epoch * (1 if model.receiver == "stationary" else model.epochs)
    if differences < per_epoch or (needs_redundancy and observations <= ambiguities + real):
        satellites = sum(len(part.sky.satellites) for part in used)
        raise NotApplicableError(
            f"too few satellites: {satellites} usable for {model.signals} leave nothing to test."
        )
    check_limits(ambiguities, observations)
    if model.receiver != "geometry_free":
        geometry = np.vstack([part.differences @ unit_vectors(part.sky) for part in used])
        if np.linalg.eigvalsh(geometry.T @ geometry)[0] < _FLAT_GEOMETRY:
            raise NotApplicableError(
                "the satellites lie on a cone, so the baseline is undetermined."
            )


def check_limits(ambiguities: int, observations: int) -> None:
    if ambiguities > MAX_AMBIGUITIES or observations > MAX_OBSERVATIONS:
        raise InputError(
            f"the model has {ambiguities} ambiguities and {observations} observations; "
            f"the limits are {MAX_AMBIGUITIES} and {MAX_OBSERVATIONS}."
        )
