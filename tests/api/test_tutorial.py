"""The tutorial runs in a real Jupyter kernel, and its page shows the same code."""

import os
import re

import nbclient
import nbformat
import pytest

import sweep
from tests.helpers import ROOT

NOTEBOOK = ROOT / "docs/tutorial.ipynb"


def test_the_page_has_the_notebooks_code():
    cells = nbformat.read(NOTEBOOK, 4).cells
    page = NOTEBOOK.with_name("index.md").read_text("utf-8")
    code = [cell.source for cell in cells if cell.cell_type == "code"]
    assert re.findall(r"```python\n(.*?)\n```", page, re.DOTALL) == code


@pytest.mark.slow
def test_the_notebook_runs_and_leaves_its_files(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(NOTEBOOK, 4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert "no effect" not in str(notebook)
    assert sweep.status(tmp_path / "day.zarr").attrs["complete"]
    for name in ("power.png", "day.png", "sizes.csv", "day.html"):
        assert (tmp_path / name).stat().st_size > 1000
