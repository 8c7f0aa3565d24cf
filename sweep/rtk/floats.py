"""Float solutions whose ambiguities may be fixed: the filter's, and others for when it misleads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sweep.arrays import BoolArray, FloatArray
from sweep.numerics.jit import kernel
from sweep.rtk.double_differences import IGNORED_M2, DoubleDifferences
from sweep.rtk.kalman import Filter
from sweep.rtk.multipath import LASTING_PHASE_SHARE

# Wide enough for an epoch's phases to pull an ambiguity off a held integer that no longer fits.
_HELD_CYCLES = 0.1
# A quiet ionosphere has about a quarter of the usual gradient.
_CALM_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Floats:
    """A filter that has just taken in `dd`, with this `noise`."""

    estimate: Filter
    dd: DoubleDifferences
    noise: FloatArray
    lasting_errors: bool = False
    """Whether the filter has averaged over epochs that share some of their phase errors."""
    held: bool = False
    """Whether it rests on the integers of an earlier fix."""
    calm: bool = False
    """Whether integers are sought as if the atmosphere were quiet. The position is not."""

    @classmethod
    def of_epoch(
        cls, dd: DoubleDifferences, left_out: BoolArray, held: FloatArray | None = None
    ) -> Self:
        """From one epoch alone, or with the `held` integers of its channels, NaN where unknown."""
        estimate = Filter(dd.point_m, moving=False)
        estimate.follow(dd, np.zeros(len(dd.sd.channels), dtype=bool))
        if held is not None:
            estimate.assume(dd, held, _HELD_CYCLES)
        noise = dd.spread(dd.variances + left_out * IGNORED_M2)
        estimate.update(estimate.innovations(dd), dd.design, noise)
        return cls(estimate, dd, noise, held=held is not None)

    @cached_property
    def ambiguities(self) -> tuple[FloatArray, FloatArray]:
        """Of the channels, in cycles, with the covariance by which integers are judged."""
        state, P = self.estimate.state, self.estimate.covariance
        own = self.estimate.ambiguities
        values, covariance = state[own], P[own, own]
        if self.calm:  # As if each delay had been observed to be 0.
            delays = slice(own.stop, None)
            spread = P[delays, delays] + np.eye(len(state) - own.stop) / (_CALM_SHARE**-2 - 1)
            gain = np.linalg.solve(spread, P[delays, own]).T
            values = values - gain @ state[delays]
            covariance = covariance - gain @ P[delays, own]
        share = LASTING_PHASE_SHARE * self.lasting_errors
        return _in_cycles(
            values, covariance.copy(), share * self.dd.variances, self.dd.sd.wavelengths_m
        )


@kernel
def _in_cycles(
    values: FloatArray, covariance: FloatArray, added: FloatArray, wavelengths: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """With `added` on the variances. The covariance is overwritten."""
    cycles = np.zeros(len(values))
    for i in range(len(values)):
        cycles[i] = values[i] / wavelengths[i]
        covariance[i, i] += added[i]
        for j in range(len(values)):
            covariance[i, j] /= wavelengths[i] * wavelengths[j]
    return cycles, covariance
