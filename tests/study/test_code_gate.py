"""Code that a store names is run only by the commands that say so."""

import json
import sys

import pytest

import sweep
from sweep.store.reading import nodes_of
from tests.helpers import run_here


def edit_root(store, change):
    root = json.loads((store / "zarr.json").read_text())
    change(root)
    (store / "zarr.json").write_text(json.dumps(root))


@pytest.fixture
def sent(small_study, tmp_path, monkeypatch):
    """A store whose analysis is in a module that says when it is imported."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "sent_code.py").write_text(
        "import sys\nprint('IMPORTED', file=sys.stderr)\ndef f(cell): return {'v': 1.0}\n"
    )
    settings = {"analysis": "sent_code:f", "analysis_folder": str(tmp_path)}
    run_here(sweep.load_study(small_study, settings=settings), tmp_path / "sent.zarr")
    del sys.modules["sent_code"]
    sys.path.remove(str(tmp_path))
    yield tmp_path / "sent.zarr"
    sys.modules.pop("sent_code", None)


def test_no_reader_imports_a_stores_code(cli, sent, tmp_path):
    for command in (
        ["status"],
        ["verify"],
        ["table"],
        ["cite"],
        ["diff", sent],
        ["export", "--out", tmp_path / "x.csv"],
        ["report", "--out", tmp_path / "x.html"],
    ):
        assert cli(*command, sent).status == 0
    sweep.open_store(sent).load()
    sweep.load_study(sent)
    assert "sent_code" not in sys.modules
    assert str(tmp_path) not in sys.path
    assert "IMPORTED" in cli("verify", sent, "--run-code").err


@pytest.mark.parametrize("reference", ["sent_code", "sent_code.f", "sent_code:", "detection"])
def test_verify_imports_no_function_however_it_is_spelt(sent, tmp_path, reference):
    named = {"reference": reference, "folder": str(tmp_path)}
    edit_root(sent, lambda root: root["attributes"].update(function=named))
    assert "--run-code" in sweep.verify(sent).attrs["notes"][-1]
    assert "sent_code" not in sys.modules
    assert str(tmp_path) not in sys.path


@pytest.mark.parametrize(
    "command",
    [
        ["plan"],
        ["run", "--out", "sent.zarr"],
        ["submit", "--out", "new.zarr", "--cluster", "generic", "--dry-run"],
    ],
)
def test_a_command_that_computes_first_says_whose_code_it_runs(
    cli, sent, tmp_path, monkeypatch, capsys, command
):
    monkeypatch.chdir(tmp_path)
    capsys.readouterr()
    before, imported, _ = cli(*command, sent).err.partition("IMPORTED")
    assert imported
    assert f"warning: This runs the code sent_code:f from {tmp_path}" in before
    assert "runs any code" in cli(command[0], "--help").out


def test_an_array_of_the_zarr_format_that_allows_pickles_is_not_read(cli, store_copy):
    pickled = {
        "zarr_format": 2,
        "shape": [1],
        "chunks": [1],
        "dtype": "<f8",
        "fill_value": 0,
        "order": "C",
        "filters": None,
        "compressor": {"id": "pickle"},
    }
    edit_root(store_copy, lambda root: nodes_of(root).update({"cells/extra": pickled}))
    assert "may hold pickles" in cli("status", store_copy).err
    with pytest.raises(sweep.InputError, match="may hold pickles"):
        sweep.open_store(store_copy)
