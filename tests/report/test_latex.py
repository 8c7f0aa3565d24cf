import shutil
import subprocess

import pandas as pd
import pytest

from sweep.results.formats import format_table

NAMES = ["Hà Nội", "σ=0.2", "Łódź", "Reykjavík", "Đà Lạt Phước", "東京", "Москва", "Δ ≤ 5° 10⁻⁷"]


def table_of(names):
    return format_table(pd.DataFrame({"location": names}), "latex")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Hà Nội", r"H\`{a} N\d{\^{o}}i"),
        ("Ha\u0300", r"H\`{a}"),
        ("σ=0.2", r"$\sigma$=0.2"),
        ("Reykjavík", r"Reykjav\'{\i}k"),
    ],
)
def test_accents_and_greek_letters_become_commands(name, expected):
    assert f"\n{expected} \\\\\n" in table_of([name])


def test_a_letter_that_pdflatex_lacks_is_kept_for_other_engines_with_a_warning(caplog):
    assert r"\ifdefined\Umathcode 東\else (U+6771)\fi{}" in table_of(["東"])
    assert "pdflatex has no 東" in caplog.text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_a_table_of_names_in_any_script_compiles_in_pdflatex(tmp_path):
    alphabets = [*range(0x20, 0x250), *range(0x391, 0x3CA), *range(0x1EA0, 0x1EFA)]
    letters = "".join(map(chr, alphabets))
    names = NAMES + [letters[start : start + 40] for start in range(0, len(letters), 40)]
    document = f"\\documentclass{{article}}\\begin{{document}}\n{table_of(names)}\\end{{document}}"
    (tmp_path / "table.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "table.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1000:]
