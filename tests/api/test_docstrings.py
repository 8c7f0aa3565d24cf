"""Each public function has an example, which runs as it is printed."""

import doctest
import inspect
import shutil

import numpy as np
import pytest
from matplotlib import pyplot

import sweep
from benchmarks.noisy_pair import Truth, record, write_pair
from tests.helpers import ROOT, run_here, run_in_this_process

PUBLIC = {name: getattr(sweep, name) for name in sweep.__all__ if name != "__version__"}
NAMES = [n for n, each in PUBLIC.items() if inspect.isfunction(each) or ">>>" in each.__doc__]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the stores and files that the reference's examples read."""
    path = tmp_path_factory.mktemp("examples")
    shutil.unpack_archive(ROOT / "tests/release/0.1.0.zip", path / "old")
    (path / "old/distributions.zarr").rename(path / "distributions.zarr")
    run_here(sweep.load_study("yin2025", times=1), path / "try.zarr")
    write_pair(path, *record(Truth(), 0))
    return path


@pytest.mark.parametrize("name", NAMES)
def test_an_example_prints_what_it_says(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    if name != "run":
        monkeypatch.setattr(sweep, "run", run_in_this_process)
    public = inspect.unwrap(PUBLIC[name])
    scope = {**vars(inspect.getmodule(public)), "sweep": sweep, "np": np}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(public), scope, name, None, 0)
    assert example.examples
    failed = doctest.DocTestRunner().run(example).failed
    pyplot.close("all")
    assert not failed
