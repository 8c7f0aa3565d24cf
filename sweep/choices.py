"""The longer lists of choices stand here, because `--help` shows them and imports no numpy."""

from typing import Literal

EstimatorKind = Literal[
    "least_squares",
    "bootstrapping",
    "rounding",
    "partial",
    "vectorial_bootstrapping",
    "aperture_bootstrapping",
    "ratio_test",
    "equivariant",
]
FaultKind = Literal[
    "code_outlier", "phase_outlier", "cycle_slip", "ionosphere", "troposphere", "constant_bias"
]
ElevationLaw = Literal["exponential", "sine", "root_sine", "offset_sine", "constant"]
Scheme = Literal["elevation-f", "elevation-w", "adaptive-f", "adaptive-w", "robust-f", "robust-w"]
Addition = Literal[
    "slip_repair",
    "gap_restart",
    "fix_tests",
    "partial_fixing",
    "holding",
    "adaptive_bounds",
    "stepwise_igg",
]
