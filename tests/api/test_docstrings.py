"""Each public function has an example, which has its own imports and prints what it says."""

import doctest
import inspect
import shutil

import pytest
from matplotlib import pyplot

import sweep
from benchmarks.noisy_pair import Truth, record, write_pair
from tests.helpers import ROOT, run_here, run_in_this_process, some_slow

PUBLIC = {name: getattr(sweep, name) for name in sweep.__all__ if name != "__version__"}


def docstrings_with_examples(name):
    """Return the examples of a public name and of its methods, with no names given to them."""
    found = doctest.DocTestFinder().find(PUBLIC[name], name, module=False, globs={})
    return [docstring for docstring in found if docstring.examples]


NAMES = [n for n, each in PUBLIC.items() if inspect.isfunction(each) or docstrings_with_examples(n)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the stores and files that the reference's examples read."""
    path = tmp_path_factory.mktemp("examples")
    shutil.unpack_archive(ROOT / "tests/release/0.1.0.zip", path / "old")
    (path / "old/distributions.zarr").rename(path / "distributions.zarr")
    run_here(sweep.load_study("yin2025", times=1), path / "try.zarr")
    write_pair(path, *record(Truth(), 0))
    return path


@pytest.mark.parametrize("name", some_slow(NAMES, ["submit", "write_report"]))
def test_an_example_prints_what_it_says(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    if name != "run":
        monkeypatch.setattr(sweep, "run", run_in_this_process)
    for docstring in docstrings_with_examples(name):
        failed = doctest.DocTestRunner().run(docstring).failed
        pyplot.close("all")
        assert not failed


@pytest.mark.parametrize("name", NAMES)
def test_an_example_checks_some_output(name):
    docstrings = docstrings_with_examples(name)
    assert docstrings
    for docstring in docstrings:
        run = [each for each in docstring.examples if not each.options.get(doctest.SKIP)]
        assert any(each.want.strip(". \n") for each in run), f"{docstring.name} shows no output"
