"""Alternatives that cannot be told apart, even when the fault is large.

One alternative mimics another if it often explains the other's large faults, free of noise, to
within what noise would hide. Without integers that is a correlation of nearly ±1 between their
w-tests. With them there are more: in one epoch, an ionosphere delay can move phases by nearly whole
cycles, and so pass for an outlier on its satellite.
"""

import numpy as np

from sweep.arrays import BoolArray, FloatArray
from sweep.numerics.streams import stream
from sweep.validation.identification.alternatives import Alternative, Alternatives

LARGE = 100.0
"""The float residual of a large fault, in standard deviations."""

_PROBES = 64
_OFTEN = 1 / 8
# A fault is explained if what is left of its squared residual is under both of these. Two
# standard deviations apart, the wrong one of two alternatives is still chosen one time in six.
_HIDDEN_BY_NOISE = 4.0
_SHARE_LEFT = 0.1


def groups_of(alternatives: Alternatives) -> BoolArray:
    """(alternative, alternative): each one's group is itself, its mimics and those that it mimics.

    Groups may overlap, and are not merged: a chain of likenesses could join everything. Unequal
    ranks are never grouped, as the smaller alternative is preferred where it is enough.
    """
    each = alternatives.each
    probes = np.vstack([_large_faults(alternative) for alternative in each])
    limits = np.minimum(_SHARE_LEFT * _null_residuals(alternatives, probes), _HIDDEN_BY_NOISE)
    explained = np.array([alternative.residuals(probes, limits) < limits for alternative in each])
    mimics = explained.reshape(len(each), len(each), _PROBES).mean(axis=-1) > _OFTEN
    ranks = np.array([alternative.rank for alternative in each])
    comparable = (ranks == ranks[:, None]) & (ranks > 0)
    return np.asarray((mimics | mimics.T) & comparable | np.eye(len(each), dtype=bool))


def _null_residuals(alternatives: Alternatives, probes: FloatArray) -> FloatArray:
    """Exact where they are small enough to matter."""
    residuals = np.square(probes[:, alternatives.generator.shape[1] :]).sum(axis=1)
    small = _SHARE_LEFT * residuals < _HIDDEN_BY_NOISE
    residuals[small] = np.square(alternatives.fixed(probes[small])).sum(axis=1)
    return np.asarray(residuals)


def _large_faults(alternative: Alternative) -> FloatArray:
    """(probe, coordinate). They are the same for every seed, and so are the groups."""
    rng = stream(0, "probes")
    spread = (np.arange(_PROBES)[:, None] + 0.5) / _PROBES
    seen = rng.standard_normal((_PROBES, alternative.seen.shape[1])) @ alternative.seen.T
    if alternative.seen.size:
        residuals = np.linalg.norm(seen[:, alternative.ambiguities :], axis=1, keepdims=True)
        seen *= LARGE * (1 + rng.random((_PROBES, 1))) / residuals
    if alternative.period is not None:
        return np.asarray(spread * alternative.freed.T)
    reach = LARGE * np.linalg.norm(alternative.freed)
    hidden = rng.standard_normal((_PROBES, alternative.hidden.shape[1])) @ alternative.hidden.T
    return np.asarray(seen + reach * hidden)
