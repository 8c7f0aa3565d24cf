"""A new analysis is one folder and one line in the registry, and is named in few other files."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from sweep.analyses.registry import BUILT_IN, analysis_named
from tests.helpers import ROOT

FOLDER = {
    "__init__.py": """
from dataclasses import dataclass
from sweep.analyses import record
from sweep.inputs.toml import TomlTable

class Threshold(TomlTable):
    above_deg: float = 30

@dataclass(frozen=True, kw_only=True)
class Settings(record.Settings):
    own: Threshold

ANALYSIS = record.Analysis(
    package=__name__,
    settings=Settings,
    computation="Count",
    usual_table="count_table",
    faults=record.FaultRules(refusal="a count takes no [faults]."),
    is_random=False,
)
""",
    "computation.py": """
from sweep.results.kinds import CELL
from sweep.store.layout import Array, Result

class Count:
    version = 1
    seconds_per_cell = 0.001

    def __init__(self, settings, scope):
        self._above_deg, self._scope = settings.own.above_deg, scope

    def outputs(self):
        high = Array(CELL, "number of high satellites")
        return {"cells": self._scope.output({}), "results": self._scope.output({"high": high})}

    def warm_up(self):
        pass

    def __call__(self, cell):
        return Result({"results/high": (cell.sky["elevation_deg"] > self._above_deg).sum()})
""",
    "tables.py": """
def count_table(results):
    return results["results"]["high"].max(["location", "time"]).to_dataframe().reset_index()
""",
    "presentation.py": """
from sweep.analyses.high_satellites.tables import count_table
from sweep.results.figures.layout import ReportFigure
from sweep.results.presentation import Presentation

def figures(view):
    table = count_table(view.results)
    draw = lambda figure: figure.add_subplot().bar(table["model"], table["high"])
    yield ReportFigure("bars", "A bar for each model.", draw)

PRESENTATION = Presentation(
    methods=lambda results, cite: ["The satellites were counted."],
    findings=lambda view: [("Count", f"At most {count_table(view.results)['high'].max():g}.")],
    tables=lambda view: [("The largest counts", count_table(view.results))],
    figures=figures,
)
""",
}
STUDY = """
analysis = "high_satellites"
alpha = 0.05
high_satellites.above_deg = 45
model = { signals = "G:L1", sigma_code_m = 0.3 }
skies.roof = [
    { satellite = "G01", azimuth_deg = 10, elevation_deg = 80 },
    { satellite = "G02", azimuth_deg = 100, elevation_deg = 50 },
    { satellite = "G03", azimuth_deg = 200, elevation_deg = 40 },
]
"""
SCRIPT = """
import contextlib
from sweep.cli import main

for line in ("run study.toml --out x.zarr --workers 1", "table x.zarr --format csv",
             "report x.zarr --out x.html", "cite x.zarr"):
    with contextlib.suppress(SystemExit):
        main(line.split())
"""


@pytest.mark.slow
def test_an_analysis_is_added_by_one_folder_and_one_line(tmp_path):
    package = shutil.copytree(ROOT / "sweep", tmp_path / "sweep")
    (package / "analyses/high_satellites").mkdir()
    for name, text in FOLDER.items():
        (package / "analyses/high_satellites" / name).write_text(text)
    registry = package / "analyses/registry.py"
    line = '    "high_satellites",\n'
    registry.write_text(registry.read_text().replace("BUILT_IN = (\n", f"BUILT_IN = (\n{line}"))
    (tmp_path / "study.toml").write_text(STUDY)

    run = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "alpha has no effect on the analysis high_satellites" in run.stderr
    assert "model,high\nmodel,2\n" in run.stdout
    assert "The satellites were counted." in run.stdout
    page = (tmp_path / "x.html").read_text()
    for words in ("At most 2.", "The largest counts", "A bar for each model.", "above_deg 45"):
        assert words in page


@pytest.mark.parametrize("name", [*BUILT_IN, "module:function"])
def test_each_record_reaches_all_its_parts(name):
    analysis = analysis_named(name)
    assert callable(analysis.load_computation())
    assert callable(analysis.load_presentation().methods)
    assert callable(analysis.load_usual_table()) == bool(analysis.usual_table)


@pytest.mark.parametrize("name", BUILT_IN)
def test_outside_its_folder_an_analysis_is_named_by_the_exports_commands_and_registry(name):
    """The science and `kinds` use some of these words too, for random streams and results."""
    named = re.compile(rf"""(?m)^(?! *(>>>|\.\.\.)).*(["']{name}["']|analyses\.{name}\b)""")
    naming = {
        path.relative_to(ROOT / "sweep").as_posix()
        for package in ("store", "engine", "results", "study", "report")
        for path in (ROOT / "sweep" / package).rglob("*.py")
        if named.search(path.read_text(encoding="utf-8"))
    }
    the_default = {"study/schema.py"} if name == "detection" else set()
    assert naming - {"results/kinds.py"} == the_default
