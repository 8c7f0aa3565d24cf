"""This module holds the user's settings of the RTK filter."""

import math
from collections.abc import Collection
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Literal, Self

from sweep.ambiguity.ratio import RatioTest
from sweep.choices import Addition, Scheme
from sweep.errors import InputError
from sweep.inputs.arguments import check_fields
from sweep.inputs.checks import check_choice, check_range
from sweep.inputs.notes import (
    Note,
    fields_without_effect,
    in_radians,
    likely_wrong_unit,
    listed_in_full,
)
from sweep.model.observations import Model, atmosphere_sigmas_m
from sweep.sky.sky import check_mask
from sweep.validation.detectors import USUAL_POWER
from sweep.validation.reliability import USUAL_ALPHA, check_power

Mode = Literal["kinematic", "static", "single_epoch"]

_LARGEST_USUAL_SIGMA_M = 0.02
_LARGEST_USUAL_DELAY_M = 1.0
_DELAYS = ("sigma_ionosphere_m", "sigma_troposphere_m")
_OWN_NOISE = ("sigma_phase_m", "phase_to_code_ratio")
# The filter takes these keys of a model: the first as its noise, and the others as its settings.
_MODEL_NOISE = (
    *("sigma_code_m", "phase_to_code_ratio", "signal_sigma_code_m", "signal_sigma_phase_m"),
    *("elevation_law", "weight_a0", "weight_a1", "weight_e0_deg", "reference_stations"),
)
_MODEL_SETTINGS = (
    *("signals", "mask_deg", *_DELAYS),
    *("baseline_km", "ionosphere_mm_per_km", "troposphere_mm_per_km"),
)


@dataclass(frozen=True, kw_only=True)
class RtkSettings:
    """How a baseline is solved.

    Parameters
    ----------
    scheme
        Wang et al. (2023) have six schemes. The noise is by elevation, adaptive, or adaptive with
        IGG III ("robust"), each with the F- or the W-ratio.
    mode
        "kinematic" estimates position and velocity, "static" one position, and "single_epoch"
        keeps nothing between epochs but the noise that it has measured.
    sigma_phase_m, phase_to_code_ratio
        The sigma is both a and b of Wang's eq. 9, where the phase has the variance
        a² + b² / sin² E. The code's sigma is the phase's divided by the ratio.
    acceleration_density
        This is the process noise of Wang's eq. 10, in m²/s³.
    window
        The adaptive schemes estimate the noise from this many epochs.
    threshold, failure_rate
        The ratio that a fix needs is given, or is simulated for a rate of wrong fixes. With
        neither, it is 3 for the F-ratio and 1.5 for the W-ratio. New integers also need the odds
        of that rate, or of 0.001.
    multipath
        Allow for errors that last from epoch to epoch, as real ones do. Without it the noise is
        taken to be white, as in the papers.
    dia, alpha, power
        With `dia`, each epoch is tested for slips and outliers. `alpha` is the w-test's level, and
        `power` that of the B-method.
    detectors
        Also apply the AF and AR detectors, at the level `alpha`, to each epoch on its own.
    sigma_ionosphere_m, sigma_troposphere_m
        As in `Model`, 0 is fixed and `math.inf` is float. The defaults are 1 and 0.2 mm for each km
        of baseline. Up to 10 km, and with neither given, the delays count as noise.
    without
        Name our additions to the papers to turn them off, with spaces between them, or say "all":
        slip_repair, gap_restart, fix_tests, partial_fixing, holding, adaptive_bounds, stepwise_igg.

    Examples
    --------
    >>> import sweep
    >>> sweep.RtkSettings(mode="static", without="partial_fixing, holding").without
    'holding partial_fixing'
    """

    scheme: Scheme = "elevation-f"
    mode: Mode = "kinematic"
    mask_deg: float = 10.0
    sigma_phase_m: float = 0.003
    phase_to_code_ratio: float = 0.01
    acceleration_density: float = 10.0
    window: int = 11
    threshold: float | None = None
    failure_rate: float | None = None
    multipath: bool = True
    dia: bool = True
    alpha: float = USUAL_ALPHA
    power: float = USUAL_POWER
    detectors: bool = False
    sigma_ionosphere_m: float | None = None
    sigma_troposphere_m: float | None = None
    without: str = ""

    @classmethod
    def as_printed(cls, **changes: Any) -> Self:
        """The filter of Wang et al. (2023), with nothing of ours added.

        Parameters
        ----------
        **changes
            These set any other fields.

        Returns
        -------
        The settings have the paper's failure rate of 0.01, unless a threshold is given.

        Examples
        --------
        >>> import sweep
        >>> sweep.RtkSettings.as_printed(scheme="robust-f").dia
        False
        """
        preset: dict[str, Any] = {"without": "all", "multipath": False, "dia": False}
        preset |= dict.fromkeys(_DELAYS, 0.0)
        if changes.get("threshold") is None:
            preset["failure_rate"] = 0.01
        return cls(**preset | changes)

    def __post_init__(self) -> None:
        check_fields(self)
        check_choice("scheme", self.scheme, Scheme)
        check_choice("mode", self.mode, Mode)
        check_mask(self.mask_deg)
        check_range("sigma_phase_m", self.sigma_phase_m, 1e-4, 0.1)
        check_range("phase_to_code_ratio", self.phase_to_code_ratio, 1e-4, 1)
        check_range("acceleration_density", self.acceleration_density, 1e-6, 1e4)
        check_range("window", self.window, 2, 10_000, whole=True)
        check_power([self.alpha], self.power)
        if self.threshold is not None:
            check_range("threshold", self.threshold, 0, 1e6)
        if self.failure_rate is not None:
            check_range("failure_rate", self.failure_rate, 1e-4, 0.5)
            if self.threshold is not None:
                raise InputError("give a threshold or a failure rate, but not both.")
        for name in _DELAYS:
            if (sigma_m := getattr(self, name)) is not None:
                check_range(name, sigma_m, 0, math.inf)
        names = self.without.replace(",", " ").split()
        for name in names:
            check_choice("without", name, Literal[Addition, "all"])
        object.__setattr__(self, "without", "all" if "all" in names else " ".join(sorted({*names})))

    def _warnings(self) -> list[Note]:
        warnings = in_radians("mask_deg", self.mask_deg)
        if self.weighting == "elevation":
            warnings += fields_without_effect("with weights by elevation", self, "window")
        if self.mode != "kinematic":
            warnings += fields_without_effect(
                f"in the mode {self.mode}", self, "acceleration_density"
            )
        if not self.dia:
            idle = ["power"] if self.detectors else ["alpha", "power"]
            warnings += fields_without_effect("without DIA", self, *idle)
        if self.sigma_phase_m > _LARGEST_USUAL_SIGMA_M:
            question = "where 0.003 m is usual. Is it in metres, and that of the phase?"
            warnings.append(
                likely_wrong_unit("sigma_phase_m", f"{self.sigma_phase_m:g} m, {question}")
            )
        warnings += [
            likely_wrong_unit(
                name, f"{getattr(self, name):g} m, where centimetres are usual. Is it in metres?"
            )
            for name in _DELAYS
            if _LARGEST_USUAL_DELAY_M < (getattr(self, name) or 0) < math.inf
        ]
        acts = {
            "slip_repair": self.dia and self.mode != "single_epoch",
            "gap_restart": self.mode != "single_epoch",
            "holding": self.mode != "single_epoch",
            "adaptive_bounds": self.weighting != "elevation",
            "stepwise_igg": self.weighting == "robust",
        }
        warnings += [
            Note(f"without has no effect for {name}, which these settings do not use.", "without")
            for name in self.without.split()
            if not acts.get(name, True)
        ]
        if self.ratio_test == "f" and self.fixed_threshold < 1:
            question = "Ours is the second norm over the best: was it given the other way up?"
            value = f"{self.threshold:g}, so every F-ratio passes."
            warnings.append(likely_wrong_unit("threshold", f"{value} {question}"))
        return warnings

    @property
    def weighting(self) -> str:
        return self.scheme.partition("-")[0]

    @property
    def ratio_test(self) -> RatioTest:
        return "f" if self.scheme.endswith("f") else "w"

    @property
    def fixed_threshold(self) -> float:
        return {"f": 3.0, "w": 1.5}[self.ratio_test] if self.threshold is None else self.threshold


def uses_addition(settings: RtkSettings, addition: Addition) -> bool:
    return settings.without != "all" and addition not in settings.without


def with_model(settings: RtkSettings, model: Model, chosen: Collection[str] = ()) -> RtkSettings:
    """Return the settings with the model's mask and atmosphere, where it has them.

    A setting that contradicts the model is refused, unless it is a default that was not `chosen`.
    """
    taken: dict[str, Any] = {"mask_deg": model.mask_deg} if model.mask_deg else {}
    for name, sigma_m in zip(_DELAYS, atmosphere_sigmas_m(model), strict=True):
        if model.baseline_km is not None or getattr(model, name) is not None:
            taken[name] = sigma_m
    for name in (*_OWN_NOISE, *taken):
        value = getattr(settings, name)
        if name not in chosen and value == getattr(RtkSettings, name):
            continue
        if name in _OWN_NOISE:
            raise InputError(f"{name} is given, but the model sets the noise. Leave one out.")
        if not math.isclose(value, taken[name]):
            raise InputError(
                f"{name} is {value:g}, but the model has {taken[name]:g}. Leave one out."
            )
    return replace(settings, **taken)


def unused_keys(model: Model) -> list[Note]:
    """Return a warning that names the keys of a model for which the filter has no use."""
    idle = [each.name for each in fields(Model) if each.name not in _MODEL_NOISE + _MODEL_SETTINGS]
    names = [each.subject for each in fields_without_effect("", model, *idle)]
    if not names:
        return []
    text = (
        f"The RTK filter does not use the model's {listed_in_full(names)}. It takes the "
        "epochs and satellites from the files, and has its own allowance for errors that last."
    )
    return [Note(text, "model")]


def recorded(settings: RtkSettings, model: Model | None) -> dict[str, Any]:
    """Return the settings that a solution keeps. A model's noise takes the place of their own."""
    if model is None:
        return asdict(settings)
    own = {name: value for name, value in asdict(settings).items() if name not in _OWN_NOISE}
    noise = {name: getattr(model, name) for name in _MODEL_NOISE}
    return own | {"model": {name: each for name, each in noise.items() if each not in (None, "")}}
