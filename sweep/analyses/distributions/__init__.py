"""The detectors' powers, and the densities of their statistics as well."""

from dataclasses import dataclass

from pydantic import Field

from sweep.analyses import detection, record
from sweep.errors import InputError
from sweep.inputs.toml import TomlTable
from sweep.validation.detectors import USUAL_DETECTORS


class Histogram(TomlTable):
    """This is the study's table `[distributions]`."""

    largest_statistic: float = Field(100.0, gt=0)
    bins: int = Field(200, ge=2, le=2000)
    samples: int = Field(1_000_000, ge=1000, le=100_000_000)


@dataclass(frozen=True, kw_only=True)
class Settings(detection.Settings):
    own: Histogram

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.detectors != USUAL_DETECTORS:
            raise InputError("the analysis distributions is of the detectors af, ak and ar.")
        if self.estimator != "least_squares":
            raise InputError("the analysis distributions needs the estimator least_squares.")


ANALYSIS = record.Analysis(package=__name__, settings=Settings, computation="Distributions")
