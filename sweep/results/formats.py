"""This module formats probabilities, and writes a table as text, CSV, JSON or LaTeX.

Users' names stay text in each format. The LaTeX compiles with no package, in pdflatex too.

Probabilities are fractions in CSV and JSON, and per cent in the formats for people. There the sign
is in the heading. But in a column of risks, or with small fractions such as 8.0e-06, it is in
each cell that is in per cent. The digits claim no more than is known:

| Value | Printed |
| --- | --- |
| Most | 2.80% |
| Under 0.1% | 8.0e-06, a fraction with no per cent sign |
| Not told from 1 by the digits, or by two standard errors | >99.99%, rounded down |
| Estimated as 0 | <3.0e-12, from its upper bound or else two standard errors |
"""

import csv
import io
import json
import math
import re
import unicodedata
from collections.abc import Collection
from datetime import datetime
from decimal import ROUND_CEILING, Context
from typing import Any, Literal

from sweep.inputs.notes import note
from sweep.table import Tabular, is_missing, records

_SMALL = 0.000995
_ERRORS = 2
_TWO_DIGITS_UP = Context(prec=2, rounding=ROUND_CEILING)


def is_small(value: float) -> bool:
    return 0 < value < _SMALL


def probability(value: float, error: float = 0.0, upper: float = 0.0, decimals: int = 2) -> str:
    """Format a probability, given its standard `error` and an `upper` bound if it has them."""
    margin = _ERRORS * error if error > 0 else 0.0
    if value == 0:
        bound = upper if upper > 0 else margin
        return f"<{upper_bound(bound, decimals)}" if bound else "0"
    if is_small(value):
        return f"{value:.1e}"
    steps = 100 * 10**decimals
    if value > 0.5 and (round(value * steps) == steps or value <= 1 < value + margin):
        least = min(math.floor((value - margin) * steps), steps - 1)
        return f">{max(least, 0) / steps:.{decimals}%}"
    return f"{value:z.{decimals}%}"


def upper_bound(value: float, decimals: int = 2) -> str:
    """Format a bound on a probability, rounded up so that it stays a bound."""
    if is_small(value):
        return f"{float(_TWO_DIGITS_UP.create_decimal(f'{value:.12g}')):.1e}"
    steps = 100 * 10**decimals
    return f"{math.ceil(round(value * steps, 9)) / steps:.{decimals}%}"


def share(value: float, decimals: int = 1) -> str:
    """Format a share of things counted. Only none prints as 0%, and only all as 100%."""
    text = f"{value:z.{decimals}%}"
    step = 10.0**-decimals
    if value > 0 and float(text[:-1]) == 0:
        return f"<{step:.{decimals}f}%"
    if value < 1 and float(text[:-1]) == 100:
        return f">{100 - step:.{decimals}f}%"
    return text


def stated(value: float) -> str:
    """Format a probability that the user chose with all its digits, such as 80% or 99.9%."""
    return f"{100 * value:.12g}%"


Format = Literal["text", "csv", "json", "latex"]

SPELLED_INFINITY = "spelled_infinity"
"""This key of a table's `attrs` lists the columns in which JSON tells infinity from NaN."""

PROBABILITIES = "probabilities"
"""This key of a table's `attrs` lists the columns of probabilities that have no usual name."""

PROBABILITY_ROWS = "probability_rows"
"""This key of a summary's `attrs` maps each probability's "group/variable" to its largest error."""

# A probability's column may have two beside it: `_se`, its standard error, and `_upper`, a bound.
_POWERS = ("af", "ak", "ar", "par", "arn", "ars", "parn", "combined", "success_rate")
_RISK_ENDS = ("_float", "_fixed", "_missed", "risk")
_OF_VALUES = ("mean", "minimum", "maximum")
# These other columns are also in per cent, with so many decimals.
_SHARES = {"available": 1, "availability": 2, "fixable": 1, "standard_error": 2}
_SHARES |= {"available_distance": 1, "converged": 1}
_PLAIN_PER_CENT = {
    **dict.fromkeys(["mean_power_difference", "ours", "success_low", "success_high"], 1),
    "paper": 0,
}
_LEAST_PER_CENT = 0.001
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def format_table(table: Tabular, style: Format) -> str:
    return {"text": _text, "csv": _csv, "json": _json, "latex": _latex}[style](table)


def for_people(table: Tabular) -> tuple[list[list[str]], list[bool]]:
    """Return the headings and rows as strings, and say which columns hold numbers."""
    columns = {str(name): column for name, column in table.items()}
    declared = table.attrs.get(PROBABILITIES, ())
    cells = [_column(name, columns, declared) for name in columns]
    if errors := table.attrs.get(PROBABILITY_ROWS):
        for place, row in enumerate(records(table), 1):
            error = errors.get(f"{row.get('group')}/{row.get('variable')}")
            for name, own in zip(columns, cells, strict=True):
                if error is not None and name in _OF_VALUES and math.isfinite(row[name]):
                    own[place] = probability(row[name], error)
    numeric = [column.dtype.kind in "biuf" for column in columns.values()]
    return [*map(list, zip(*cells, strict=True))], numeric


def printable(text: str) -> str:
    """Replace line breaks, and the control characters that a terminal would obey, by spaces."""
    return "".join(character if character.isprintable() else " " for character in text)


def spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a name that starts like a formula, so that gets an apostrophe."""
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def _column(name: str, columns: dict[str, Any], declared: Collection[str]) -> list[str]:
    """Return a column's heading, followed by its cells."""
    values = columns[name].tolist()
    kind = columns[name].dtype.kind
    subject = name.removesuffix("_se").removesuffix("_upper")
    is_risk = subject in declared or subject.endswith(_RISK_ENDS)
    if kind != "f" or not (is_risk or subject in _POWERS or name in _SHARES | _PLAIN_PER_CENT):
        heading = "time (GPS)" if name == "time" and kind == "M" else name
        return [heading, *(_readable(value, name) for value in values)]

    def beside(column: str) -> list[float]:
        return list(columns[column].tolist()) if column in columns else [0.0] * len(values)

    own_signs = is_risk or (subject in _POWERS and any(map(is_small, beside(subject))))
    cells = [
        _per_cent(name, value, error, upper, own_signs)
        for value, error, upper in zip(
            values, beside(f"{name}_se"), beside(f"{name}_upper"), strict=True
        )
    ]
    if own_signs:
        return [name, *cells]
    return [f"{name} (%)", *(cell.removesuffix("%") for cell in cells)]


def _per_cent(name: str, value: float, error: float, upper: float, own_signs: bool) -> str:
    """Format a value with the per cent sign. With `own_signs`, a small one stays a fraction."""
    if not math.isfinite(value):
        return _readable(value, name)
    if name in _PLAIN_PER_CENT:
        return f"{value:z.{_PLAIN_PER_CENT[name]}%}"
    if name.endswith("_upper"):
        return upper_bound(value if own_signs else max(value, _LEAST_PER_CENT))
    if name in _SHARES or (name.endswith("_se") and not own_signs):
        return share(value, _SHARES.get(name, 2))
    if value == 0 and not own_signs:
        bound = upper if upper > 0 else 2 * error
        return f"<{upper_bound(max(bound, _LEAST_PER_CENT))}" if bound > 0 else share(0, 2)
    return probability(value, error, upper)


def _readable(value: Any, column: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float):
        return printable(value.isoformat() if isinstance(value, datetime) else str(value))
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "∞" if value > 0 else "-∞"
    if 0.999995 <= value < 1 and not column.endswith(("_deg", "_m", "_s")):
        return ">0.99999"  # It may be a probability, as in a summary.
    if column.endswith("_deg"):
        return f"{value:.2f}"
    return f"{value:.4f}" if abs(value) >= 1e5 else f"{value:.5g}"


def _text(table: Tabular) -> str:
    rows, numeric = for_people(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    layout = list(zip(widths, numeric, strict=True))
    lines = (
        "  ".join(
            cell.rjust(w) if right else cell.ljust(w)
            for cell, (w, right) in zip(row, layout, strict=True)
        )
        for row in rows
    )
    return "".join(f"{line.rstrip()}\n" for line in lines)


def _csv(table: Tabular) -> str:
    columns = [(column.dtype.kind, column.tolist()) for _, column in table.items()]
    times = (time for kind, values in columns if kind == "M" for time in values)
    timespec = "microseconds" if any(time.microsecond for time in times) else "seconds"
    cells = ([_csv_cell(value, kind, timespec) for value in values] for kind, values in columns)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([table.columns, *zip(*cells, strict=True)])
    return text.getvalue()


def _csv_cell(value: Any, kind: str, timespec: str) -> object:
    if isinstance(value, str):
        return spreadsheet_text(value)
    if is_missing(value):
        return ""
    if kind == "M":
        return value.isoformat(timespec=timespec)
    return f"{value:.12g}" if kind == "f" else value


def _json(table: Tabular) -> str:
    """JSON has no NaN or infinity, so both are null, unless the column spells "Infinity"."""
    spelled = table.attrs.get(SPELLED_INFINITY, ())

    def plain(value: Any, column: object) -> Any:
        if column in spelled and value == math.inf:
            return "Infinity"
        if isinstance(value, float):
            return value if math.isfinite(value) else None
        return value.isoformat() if isinstance(value, datetime) else value

    rows = [{name: plain(value, name) for name, value in row.items()} for row in records(table)]
    return json.dumps(rows, indent=1) + "\n"


def _latex(table: Tabular) -> str:
    rows, numeric = for_people(table)
    rows[0] = [heading.replace("_", " ") for heading in rows[0]]
    head, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in rows)
    lines = [
        *(f"% {printable(note)}" for note in table.attrs.get("notes", [])),
        rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in numeric)}}}",
        *(r"\hline", head, r"\hline", *body, r"\hline"),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_GREEK = {chr(ord("α") + place): name for place, name in enumerate(_GREEK_NAMES.split())}
_MATHEMATICS = {
    **{letter: f"\\{name}" for letter, name in _GREEK.items()},
    **{letter: f"\\{_GREEK[letter.lower()].capitalize()}" for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **{sign: f"{{}}^{{{plain}}}" for sign, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-", strict=True)},
    **{sign: f"{{}}_{digit}" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{"µ": r"\mu", "∞": r"\infty", "°": r"^\circ", "′": "'", "″": "''", "−": "-", "·": r"\cdot"},
    **{"±": r"\pm", "×": r"\times", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "→": r"\to"},
}
_CHARACTERS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    **{character: f"${command}$" for character, command in _MATHEMATICS.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ı": r"\i{}"},
    **{"ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}"},
    **{"–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "…": r"\ldots{}"},
}
# LaTeX's default font has these combining accents, and each has a command.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327",
        "`'^~=u.\"rHvdcc",
        strict=True,
    )
)


def latex_text(text: str) -> str:
    """Escape the text. A character that pdflatex lacks gets a stand-in there, and a warning."""
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(character: str) -> str:
    if character.isascii() or character in _CHARACTERS:
        return _CHARACTERS.get(character, character)
    parts = unicodedata.normalize("NFD", character)
    letter, accents = parts[0], parts[1:]
    if letter.isascii() and letter.isalpha() and all(each in _ACCENTS for each in accents):
        if letter in "ij" and any(_ACCENTS[each] not in "dc" for each in accents):
            letter = f"\\{letter}"  # An accent above takes the place of the dot.
        for accent in reversed(accents):  # Those below come first in Unicode, and last in LaTeX.
            letter = f"\\{_ACCENTS[accent]}{{{letter}}}"
        return letter
    # Only the engines that read Unicode, XeLaTeX and LuaLaTeX, define \Umathcode.
    return rf"\ifdefined\Umathcode {character}\else {_stand_in(character)}\fi{{}}"


def _stand_in(character: str) -> str:
    """Return the plain Latin letter nearest to a character, or else its code point."""
    name = unicodedata.name(character, "")
    stand_in = f"(U+{ord(character):04X})"
    if latin := re.match(r"LATIN (SMALL|CAPITAL) LETTER (\w) WITH", name):
        stand_in = latin[2].lower() if latin[1] == "SMALL" else latin[2]
    note(f"pdflatex has no {character}, and will print {stand_in}. XeLaTeX and LuaLaTeX keep it.")
    return stand_in
