"""The options that several commands share, and the functions that parse and group options."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from typer import Argument, Option

import sweep
from sweep.errors import InputError
from sweep.inputs.notes import warn

if TYPE_CHECKING:
    from sweep.study.study import Study

Value = TypeVar("Value")

Format = Annotated[
    Literal["text", "csv", "json", "latex"], Option("--format", help="How to print the table.")
]
Store = Annotated[Path, Argument(metavar="STORE", help="A store that `sweep run` wrote.")]
Out = Annotated[Path, Option(metavar="STORE", help="The store to make, resume or grow.")]
OrbitFiles = Annotated[
    list[Path] | None,
    Option(metavar="FILE", help="An orbit file in place of the built-in orbits. May be repeated."),
]
Encoding = Annotated[
    str | None,
    Option(metavar="NAME", help="The code page of input files that are not UTF-8, as in cp1250."),
]
Precision = Annotated[
    float | None,
    Option(metavar="SE", help="Largest standard error of the AR power (usually 0.003)."),
]
CellTimeout = Annotated[
    float | None, Option(metavar="SECONDS", help="Fail a cell that takes longer than this.")
]
AcceptNewCode = Annotated[
    bool,
    Option("--accept-new-code", help="Go on with changed code, and record that in the store."),
]
IntegerEstimator = Annotated[
    Literal["least_squares", "bootstrapping", "rounding"],
    Option(help="What gives the integers of the resolved detectors and tests."),
]
Levels = Annotated[
    list[float] | None, Option(help="Level of significance (usually 0.01). May be repeated.")
]
Actual = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE",
        help="What really holds, while estimators and thresholds stay the model's: a key of Model, "
        "noise_factor or tail_degrees, as in sigma_code_m=0.39. May be repeated.",
    ),
]
Seed = Annotated[int, Option(help="Seed of the random streams.")]


@dataclass(frozen=True)
class StudyOptions:
    """These options name a study, and say what to change in it."""

    study: Annotated[
        str, Argument(metavar="STUDY", help="A TOML file, a shipped workflow's name, or a store.")
    ]
    orbits: OrbitFiles = None
    locations: Annotated[
        Path | None,
        Option(metavar="CSV", help="A file of name,latitude_deg,longitude_deg[,height_m]."),
    ] = None
    times: Annotated[int | None, Option(metavar="N", help="Keep only the first N times.")] = None
    precision: Precision = None
    settings: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="KEY=VALUE", help="Change a key of the study, as in model.mask_deg=15."
        ),
    ] = None
    encoding: Encoding = None

    def load(self) -> "Study":
        return sweep.load_study(
            self.study,
            orbits=self.orbits or (),
            locations=self.locations,
            times=self.times,
            precision=self.precision,
            settings=dict(_pairs(self.settings or [], "--set", "seed=1")),
            encoding=self.encoding,
        )


def _pairs(texts: list[str], option: str, example: str) -> Iterator[tuple[str, Any]]:
    """Read the keys and values of an option that is written KEY=VALUE."""
    from sweep.inputs.toml import parse_value

    for text in texts:
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{option} {text}: write KEY=VALUE, as in {option} {example}.")
        yield key.strip(), parse_value(value)


def actual_argument(texts: list[str] | None) -> dict[str, Any] | None:
    """Return the values of `--actual` as the argument `actual` of a public function."""
    if not texts:
        return None
    actual: dict[str, Any] = {}
    for key, value in _pairs(texts, "--actual", "sigma_code_m=0.39"):
        if key in actual and key.startswith("signal_sigma_"):
            value = f"{actual[key]} {value}"
        elif key in actual:
            raise InputError(f"--actual gives {key} twice. For several values, run a study.")
        actual[key] = value
    return actual


def alpha_argument(levels: list[float] | None) -> float | list[float]:
    """Return a single level as a number, so that the result gets no dimension `alpha`."""
    levels = levels or [0.01]
    return levels if len(levels) > 1 else levels[0]


def required(value: Value | None, option: str) -> Value:
    if value is None:
        raise InputError(f"{option} is missing.")
    return value


def parse_numbers(text: str, option: str, form: str, counts: tuple[int, ...]) -> list[float]:
    """Read numbers that are separated as in `form`, which an error shows to the user."""
    try:
        values = [float(part) for part in text.split(":" if ":" in form else ",")]
    except ValueError:
        values = []
    if len(values) not in counts:
        raise InputError(f"{option} is {text!r}. Write {form}.")
    return values


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Turn each field of a command's dataclass parameters into an option of its own."""
    own = inspect.signature(command).parameters
    groups = {
        name: inspect.signature(each.annotation).parameters
        for name, each in own.items()
        if hasattr(each.annotation, "__dataclass_fields__")
    }
    options = [
        option.replace(kind=option.KEYWORD_ONLY)
        for name, each in own.items()
        for option in (groups[name].values() if name in groups else [each])
    ]

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        for name, fields in groups.items():
            values = {field: given.pop(field) for field in fields}
            given[name] = own[name].annotation(**values)
        command(**given)

    wrapper.__annotations__ = {option.name: option.annotation for option in options}
    vars(wrapper)["__signature__"] = inspect.Signature(options)
    return wrapper


def warn_of_unused(why: str, group: Any, *names: str) -> None:
    """Warn of each named option of a group that was given. With no names, check them all."""
    warn(
        f"--{field.name.replace('_', '-')} has no effect {why}."
        for field in dataclasses.fields(group)
        if (field.name in names or not names) and getattr(group, field.name) != field.default
    )
