"""This module holds the works that a methods paragraph may cite, and its common sentences.

A field of a reference that is not known is left out.
"""

from dataclasses import dataclass
from typing import Any

from sweep.inputs.notes import listed_in_full
from sweep.results.reading import Results

_GEODESY = "Journal of Geodesy"
_SOLUTIONS = "GPS Solutions"
_TEUNISSEN = "Teunissen, P. J. G."


@dataclass(frozen=True)
class Reference:
    kind: str
    fields: dict[str, str]

    @property
    def in_text(self) -> str:
        """Return the citation as a text has it, such as "Yin et al. 2025"."""
        first, *others = (name.partition(",")[0] for name in self.fields["author"].split(" and "))
        names = f"{first} et al." if len(others) > 1 else " and ".join([first, *others])
        return f"{names} {self.fields['year']}"

    def bibtex(self, key: str) -> str:
        fields = "".join(f"  {name} = {{{value}}},\n" for name, value in self.fields.items())
        return f"@{self.kind}{{{key},\n{fields}}}"


def _work(kind: str, author: str, year: int, title: str, **rest: object) -> Reference:
    fields = {"author": author, "year": year, "title": title, **rest}
    return Reference(kind, {name: str(value) for name, value in fields.items()})


def _article(author: str, year: int, title: str, journal: str, **rest: object) -> Reference:
    return _work("article", author, year, title, journal=journal, **rest)


def software(versions: str) -> Reference:
    """Return the reference to this software, which agrees with CITATION.cff."""
    title = "{gnss-sweep}: which faults a {GNSS} carrier-phase model can detect"
    author = "{The gnss-sweep developers}"
    return _work("misc", author, 2026, title, note=f"Software, version {versions}")


REFERENCES = {
    "baarda1968": _work(
        "book",
        "Baarda, W.",
        1968,
        "A testing procedure for use in geodetic networks",
        series="Publications on Geodesy, New Series 2, No. 5",
        publisher="Netherlands Geodetic Commission",
        address="Delft",
    ),
    "euler1991": _article(
        "Euler, H. J. and Goad, C. C.",
        1991,
        "On optimal filtering of {GPS} dual frequency observations without using orbit information",
        "Bulletin G{\\'e}od{\\'e}sique",
        volume=65,
        pages="130--143",
    ),
    "farooq2020": _article(
        "Farooq, S. Z. and Yang, D. and Ada, E. N. J.",
        2020,
        "A cycle slip detection framework for reliable single frequency {RTK} positioning",
        "Sensors",
        volume=20,
        number=1,
        pages=304,
        doi="10.3390/s20010304",
    ),
    "massarweh2025": _article(
        f"Massarweh, L. and Verhagen, S. and {_TEUNISSEN}",
        2025,
        "New {LAMBDA} toolbox for mixed-integer models: estimation and evaluation",
        _SOLUTIONS,
        volume=29,
        pages=14,
    ),
    "teunissen1995": _article(
        _TEUNISSEN,
        1995,
        "The least-squares ambiguity decorrelation adjustment: a method for fast {GPS} integer "
        "ambiguity estimation",
        _GEODESY,
        volume=70,
        pages="65--82",
        doi="10.1007/BF00863419",
    ),
    "teunissen1998": _article(
        _TEUNISSEN,
        1998,
        "Success probability of integer {GPS} ambiguity rounding and bootstrapping",
        _GEODESY,
        volume=72,
        pages="606--612",
        doi="10.1007/s001900050199",
    ),
    "teunissen1998reliability": _work(
        "inproceedings",
        f"{_TEUNISSEN} and de Jong, C. D.",
        1998,
        "Reliability of {GPS} cycle slip and outlier detection",
        booktitle="Proceedings INSMAP98",
        address="Melbourne, FL, USA",
    ),
    "teunissen1999partial": _work(
        "inproceedings",
        f"{_TEUNISSEN} and Joosten, P. and Tiberius, C. C. J. M.",
        1999,
        "Geometry-free ambiguity success rates in case of partial fixing",
        booktitle="Proceedings of ION ITM",
        address="San Diego, CA, USA",
        pages="201--207",
    ),
    "teunissen2009": _article(
        f"{_TEUNISSEN} and Verhagen, S.",
        2009,
        "The {GNSS} ambiguity ratio-test revisited: a better way of using it",
        "Survey Review",
        volume=41,
        number=312,
        pages="138--151",
        doi="10.1179/003962609X390058",
    ),
    "teunissen2024": _article(
        _TEUNISSEN,
        2024,
        "The ambiguity-resolved detector: a detector for the mixed-integer {GNSS} model",
        _GEODESY,
        volume=98,
        pages=83,
    ),
    "teunissen2025": _article(
        _TEUNISSEN,
        2025,
        "A significance test for mixed-integer models with application to {GNSS}",
        _SOLUTIONS,
        volume=29,
        number=4,
        pages=200,
        doi="10.1007/s10291-025-01952-3",
    ),
    "wang2023": _article(
        "Wang, R. and Becker, D. and Hobiger, T.",
        2023,
        "Stochastic modeling with robust {Kalman} filter for real-time kinematic {GPS} "
        "single-frequency positioning",
        _SOLUTIONS,
        volume=27,
        pages=153,
        doi="10.1007/s10291-023-01479-5",
    ),
    "yin2025": _article(
        f"Yin, C. and {_TEUNISSEN} and Tiberius, C. C. J. M.",
        2025,
        "Performance of ambiguity-resolved detector for {GNSS} mixed-integer model",
        _SOLUTIONS,
        volume=29,
        number=2,
        pages=76,
        doi="10.1007/s10291-024-01806-4",
    ),
}


class Citations:
    """A call cites works and records their keys, so that the text and the list cannot differ."""

    def __init__(self) -> None:
        self.keys: set[str] = set()

    def __call__(self, *keys: str) -> str:
        self.keys.update(keys)
        return f"({'; '.join(REFERENCES[key].in_text for key in keys)})"


def at_levels(results: Results) -> str:
    return f"at a level of significance of {listed_in_full(results.levels(None))}"


def integer_estimator(estimator: str, cite: Citations) -> str:
    source = "teunissen1995" if estimator == "least_squares" else "teunissen1998"
    return f"Ambiguities were resolved by integer {estimator.replace('_', ' ')} {cite(source)}."


def partial_fixing(rate: float, cite: Citations) -> str:
    return (
        f"Partial fixing {cite('teunissen1999partial')} kept to a bootstrapped success rate of "
        f"{rate:.12g}."
    )


def simulated(study: dict[str, Any], what: str) -> str:
    return (
        f"{what} simulated with the seed {study['seed']}, aiming at a standard error of "
        f"{study['precision']:g}."
    )
