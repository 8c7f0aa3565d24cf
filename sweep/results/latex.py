"""Any text as LaTeX that compiles with no package, in pdflatex too."""

import re
import unicodedata

from sweep.inputs.notes import note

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
# The command for each combining accent that LaTeX's default font has.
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
