"""A store and code that has changed."""

import json
import sys

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.engine.work import open_work
from sweep.store.reading import Store
from sweep.study.grid import study_work
from tests.helpers import SMALL_STUDY, run_here

FILES = {
    "mine.py": """import numpy, near
def analyse(cell):
    from kit import late
    return {"x": near.SCALE * late.FACTOR * numpy.ones(())}
""",
    "near.py": "import os\nSCALE = 1.0 * float(os.environ.get('MY_SCALE', 1))",
    "kit/__init__.py": "START = 1.0",
    "kit/late.py": "from .deep import FACTOR",
    "kit/deep.py": "FACTOR = 1.0",
    "unused.py": "OTHER = 1.0",
}


def forget():
    for name in ("mine", "near", "kit", "kit.late", "kit.deep"):
        sys.modules.pop(name, None)


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The working folder, with a study whose store has two of its three times."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kit").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "own.toml").write_text('analysis = "mine:analyse"\n' + SMALL_STUDY)
    run_here(sweep.load_study("own.toml", times=2), "x.zarr")
    forget()
    yield tmp_path
    forget()


def edit(path, old="1.0", new="1000.0"):
    path.write_text(path.read_text().replace(old, new))
    forget()


@pytest.mark.parametrize(
    ("file", "module"),
    [("near.py", "near"), ("kit/__init__.py", "kit"), ("kit/deep.py", "kit.deep")],
)
def test_an_edited_helper_is_refused_by_name(cli, project, file, module):
    before = (project / "x.zarr/zarr.json").read_bytes()
    edit(project / file)
    for options in ([], ["--times", 2]):
        refused = cli("run", "own.toml", "--out", "x.zarr", *options)
        assert refused.status == 2
        assert f"module {module} has changed" in refused.err
        assert "--accept-new-code" in refused.err
    assert (project / "x.zarr/zarr.json").read_bytes() == before
    with pytest.raises(sweep.SweepError, match="has changed since the run"):
        open_work(study_work, Store("x.zarr"))


def test_a_helpers_value_counts_even_if_its_source_is_the_same(project, monkeypatch):
    monkeypatch.setenv("MY_SCALE", "2")
    with pytest.raises(sweep.InputError, match="global SCALE of near has changed"):
        run_here("own.toml", "x.zarr")


def test_comments_and_modules_that_are_not_imported_do_not_count(project):
    edit(project / "unused.py")
    edit(project / "near.py", "import os", '"""Why."""\nimport os  # So.\n')
    assert run_here("own.toml", "x.zarr") == 4
    assert "algorithm" not in sweep.open_store("x.zarr")["cells"]


@pytest.mark.slow
def test_accepted_code_computes_the_rest_and_the_store_says_which_cells(cli, project):
    edit(project / "kit/deep.py")
    submit = ("submit", "own.toml", "--out", "x.zarr", "--cluster", "site.toml", "--dry-run")
    (project / "site.toml").write_text("max_array_size = 10")
    assert [cli(*submit).status, cli(*submit, "--accept-new-code").status] == [2, 0]
    done = cli("run", "own.toml", "--out", "x.zarr", "--workers", 1, "--accept-new-code")
    assert done.status == 0

    tree = xr.open_datatree("x.zarr", engine="zarr")
    old, new = (each["version"] for each in tree.attrs["algorithms"])
    assert tree.attrs["algorithm_version"] == new
    assert tree["results"].x[0, 0].values.tolist() == [1, 1, 1000]
    np.testing.assert_array_equal(tree["cells"].algorithm, tree["results"].x == 1000)
    for command in ("status", "table"):
        assert f"8 from {old}; 4 from {new}" in cli(command, "x.zarr").out
    assert "4 random cells were recomputed: same" in cli("verify", "x.zarr", "--run-code").out
    assert run_here("own.toml", "x.zarr") == 0

    (project / "x.zarr/cells/algorithm/c.0.0.1").unlink()
    assert len(sweep.status("x.zarr").attrs["damaged"]) == 4


def test_an_older_algorithm_takes_its_study_again_but_needs_the_flag_to_compute(
    cli, small_study, small_store, store_copy
):
    root = json.loads((store_copy / "zarr.json").read_text())
    del root["attributes"]["algorithms"]
    root["attributes"]["algorithm_version"] = 0
    (store_copy / "zarr.json").write_text(json.dumps(root))
    for options in ([], ["--accept-new-code"]):
        again = cli("run", small_study, "--out", store_copy, *options)
        assert (again.status, "algorithm version: 0, now" in again.err) == (0, True)
        assert sweep.status(store_copy).attrs["algorithms"] == {0: 12}

    with pytest.raises(sweep.InputError, match=r"(?s)--accept-new-code.*algorithm version: 0"):
        run_here(sweep.load_study(small_study, settings={"times.count": 4}), store_copy)
    (store_copy / "code_outlier/af/c.0.0.0.0.0").unlink()
    with pytest.raises(sweep.InputError, match="--accept-new-code"):
        run_here(small_study, store_copy)
    assert run_here(small_study, store_copy, accept_new_code=True) == 3
    assert list(sweep.status(store_copy).attrs["algorithms"].values()) == [9, 3]
    assert sweep.diff(store_copy, small_store).attrs["verdict"] == "same to the bit"


def test_a_failed_cell_is_computed_by_the_mended_function(small_study, tmp_path):
    def study(divisor):
        def analyse(cell):
            return {"x": 1 / (1 if cell.model.sigma_code_m < 0.3 else divisor)}

        return sweep.load_study(small_study, analysis=analyse)

    run_here(study(0), tmp_path / "x.zarr")
    with pytest.raises(sweep.InputError, match="closure value divisor of analyse has changed"):
        run_here(study(2), tmp_path / "x.zarr")
    assert run_here(study(2), tmp_path / "x.zarr", accept_new_code=True) == 6
    assert sweep.summary_table(tmp_path / "x.zarr")["mean"].tolist() == [1, 0.5]
