"""The README and the manual work as they are printed."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.io import savemat

import sweep
from benchmarks import rinex_files
from benchmarks.noisy_pair import Truth, record, write_pair
from tests.api.pages import Reader, blocks
from tests.helpers import ROOT, named_sky, run_in_this_process, sky_file

PYTHON = ROOT / "docs/python.md"
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks(page)]


@pytest.fixture(scope="module")
def users_files(tmp_path_factory, small_store):
    """What the pages take their reader to have."""
    folder = tmp_path_factory.mktemp("user")
    shutil.copy(sky_file("gps_galileo"), folder / "sky.csv")
    shutil.copytree(small_store, folder / "a.zarr")
    write_pair(folder, *record(Truth(), 0))
    rinex_files.write(folder / "day.nav", rinex_files.navigation(range(0, 26, 2)))
    model = sweep.Model("G:L1", 0.2), sweep.Fault("ionosphere")
    found = sweep.model_matrices(named_sky("gps_galileo"), *model)
    matrices = {name: found[name] for name in ("A", "B", "C", "Qyy")}
    savemat(folder / "model.mat", {"y": 0.01 * found["C"], **matrices})
    floats, covariance = [[1.4], [0.55]], [[0.2218, 0.1349], [0.1349, 0.09]]
    savemat(folder / "problem.mat", {"a_hat": floats, "Qa_hat": covariance})
    np.savetxt(folder / "floats.txt", floats)
    np.savetxt(folder / "covariance.txt", covariance)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_works(page, users_files, cli, tmp_path, monkeypatch, caplog):
    shutil.copytree(users_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sweep, "run", run_in_this_process)
    # The Python of two pages has tests of its own: below, and as a notebook.
    with_python = page.name not in ("python.md", "index.md")
    Reader(cli, not_made=["yin2025.zarr"]).follow(page, with_python)
    pyplot.close("all")
    assert "no effect" not in caplog.text
    written = re.findall(r'(?:out=|--out )"?(\w+\.(?:png|pdf|csv|nc|mat))', page.read_text("utf-8"))
    for name in written if with_python else ():
        assert (tmp_path / name).stat().st_size


@pytest.mark.slow
def test_the_python_page_runs_as_one_script_with_real_workers(tmp_path):
    code = [text for name, language, text in blocks(PYTHON) if language == "python" and not name]
    (tmp_path / "examples.py").write_text("\n".join(code), encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "examples.py"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert "no effect" not in done.stderr
    assert [sweep.status(each).attrs["complete"] for each in tmp_path.glob("*.zarr")] == [True] * 2


def test_every_public_name_is_listed():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/reference.md").read_text("utf-8")))
    assert set(sweep.__all__) - {"__version__"} <= listed
