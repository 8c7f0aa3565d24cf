"""A user chooses an estimator of the ambiguities, and its settings, with an `Estimator`."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Literal

from sweep.ambiguity.ratio import RatioTest
from sweep.choices import EstimatorKind
from sweep.errors import InputError
from sweep.inputs.arguments import check_fields
from sweep.inputs.checks import check_choice, check_range

USUAL_FAILURE_RATE = 0.001

SETTINGS_OF_KIND = {
    "least_squares": (),
    "bootstrapping": ("decorrelate",),
    "rounding": ("decorrelate",),
    "partial": ("success_rate", "decorrelate"),
    "vectorial_bootstrapping": ("blocks", "within", "decorrelate"),
    "aperture_bootstrapping": ("aperture", "failure_rate", "decorrelate"),
    "ratio_test": ("ratio", "failure_rate", "test"),
    "equivariant": (),
}


@dataclass(frozen=True)
class Estimator:
    """An estimator says how to resolve ambiguities. A setting that its kind lacks is refused.

    Parameters
    ----------
    kind
        "least_squares", "bootstrapping", "rounding", "partial", "vectorial_bootstrapping",
        "aperture_bootstrapping", "ratio_test" (on least squares) or "equivariant".
    success_rate
        "partial" fixes as many ambiguities as keep to this; by default 0.999.
    blocks
        "vectorial_bootstrapping" takes one size for all blocks, or each block's size in the order
        of the ambiguities. The last block is fixed first. By default there are two halves.
    within
        Each block is fixed by "least_squares" or "rounding".
    failure_rate
        "aperture_bootstrapping" or "ratio_test" may accept wrong integers this often; by default
        0.001. It sets the aperture or the ratio.
    aperture
        It replaces `failure_rate`. Each conditional residual must be within half of it, in cycles.
    ratio, test
        `ratio` replaces `failure_rate`, and is the least statistic that is accepted. The test "f"
        is the second least squared norm over the least, and "w" is the W-ratio.
    decorrelate
        If false, the estimator acts on the ambiguities as they are given.

    Examples
    --------
    >>> import sweep
    >>> sweep.Estimator("ratio_test", failure_rate=0.005).kind
    'ratio_test'
    """

    kind: EstimatorKind = "least_squares"
    success_rate: float | None = None
    blocks: int | Sequence[int] | None = None
    within: Literal["least_squares", "rounding"] = "least_squares"
    failure_rate: float | None = None
    aperture: float | None = None
    ratio: float | None = None
    test: RatioTest = "f"
    decorrelate: bool = True

    __pydantic_config__ = {"extra": "forbid"}  # noqa: RUF012

    def __post_init__(self) -> None:
        check_fields(self)
        check_choice("the estimator", self.kind, EstimatorKind)
        check_choice("within", self.within, Literal["least_squares", "rounding"])
        check_choice("test", self.test, RatioTest)
        if self.blocks is not None:
            object.__setattr__(self, "blocks", _checked_blocks(self.blocks))
        for field in fields(self)[1:]:
            if (
                getattr(self, field.name) != field.default
                and field.name not in SETTINGS_OF_KIND[self.kind]
            ):
                owners = " and ".join(
                    k for k, names in SETTINGS_OF_KIND.items() if field.name in names
                )
                raise InputError(f"{field.name} is no setting of {self.kind}, but of {owners}.")
        self._check_ranges()

    def _check_ranges(self) -> None:
        if self.success_rate is not None:
            check_range("success_rate", self.success_rate, 0, 1)
        if self.aperture is not None:
            check_range("aperture", self.aperture, 1e-6, 1)
        if self.ratio is not None:
            if self.test == "f" and 0 < self.ratio < 1:
                raise InputError(
                    f"ratio is the second least squared norm over the least, so 1 or more. For "
                    f"LAMBDA's μ = {self.ratio:g}, give {1 / self.ratio:.4g}."
                )
            check_range("ratio", self.ratio, float(self.test == "f"), 1e12)
        if self.failure_rate is not None:
            lowest = 1e-5 if self.kind == "ratio_test" else 1e-12
            check_range("failure_rate", self.failure_rate, lowest, 0.5)
            if self.aperture is not None or self.ratio is not None:
                raise InputError("failure_rate sets the aperture or the ratio, so give only one.")


def as_estimator(given: Estimator | EstimatorKind) -> Estimator:
    return Estimator(given) if isinstance(given, str) else given


def check_has_integers(estimator: Estimator) -> None:
    if estimator.kind == "equivariant":
        raise InputError("the equivariant estimator gives no integers, and so has no success rate.")


def _checked_blocks(blocks: int | Sequence[int]) -> int | tuple[int, ...]:
    sizes = tuple(blocks) if hasattr(blocks, "__iter__") else (blocks,)
    for size in sizes or (0,):
        check_range("a block's size", size, 1, 10**6, whole=True)
    whole = tuple(map(int, sizes))
    return whole if hasattr(blocks, "__iter__") else whole[0]
