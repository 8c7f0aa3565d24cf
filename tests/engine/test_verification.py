import numpy as np
import pytest

import sweep
from sweep.engine.block import Block
from sweep.engine.layout import Status
from sweep.engine.store import Store
from tests.helpers import run_here


def rewrite(store, change):
    """Alter the AR powers, with checksums to match, as another CPU or a bug would."""
    opened = Store(store)
    for tile in opened.tiles:
        block = Block(opened, tile)
        for place in np.ndindex(block.finished().shape):
            values = {k: v.copy() for k, v in block.cell(place) if k in opened.cell_arrays}
            values["ionosphere/ar"] += change(values["ionosphere/ar_se"])
            block.set_cell(place, Status.DONE, "", values)
        block.write()


@pytest.mark.parametrize(
    ("change", "verdict", "status"),
    [
        (lambda error: 0, "same to the bit", 0),
        (lambda error: error, "within sampling error", 0),
        (lambda error: 0.05, "different", 1),
    ],
)
def test_verify_and_diff_speak_in_the_same_terms(
    cli, small_store, store_copy, change, verdict, status
):
    rewrite(store_copy, change)
    for result in (cli("verify", store_copy), cli("diff", small_store, store_copy)):
        assert result.status == status
        assert result.out.endswith(f"Verdict: {verdict}.\n")


@pytest.mark.parametrize(
    ("settings", "verdict"),
    [
        ({"seed": 8}, "within sampling error"),
        ({"model.sigma_code_m": 0.3}, "different"),
        ({"times.count": 2}, "different"),
        ({"faults.ionosphere.sizes": [1.0]}, "different"),
    ],
)
def test_diff_of_another_study(small_study, small_store, tmp_path, settings, verdict):
    run_here(sweep.load_study(small_study, settings=settings), tmp_path / "x.zarr")
    assert sweep.diff(small_store, tmp_path / "x.zarr").attrs["verdict"] == verdict
    assert sweep.diff(tmp_path / "x.zarr", small_store).attrs["verdict"] == verdict


def test_an_unfinished_store_says_so_everywhere(cli, small_study, small_store, tmp_path):
    out = tmp_path / "x.zarr"
    run_here(small_study, out, tasks=1)
    assert sweep.status(out).groupby("status")["cells"].sum()[["done", "pending"]].tolist() == [
        6,
        6,
    ]
    assert [
        cli(*command).status
        for command in (("status", out), ("verify", out), ("diff", out, small_store))
    ] == [1] * 3
    assert "unfinished" in cli("table", out).out
    assert "unfinished" in cli("table", out, "--format", "latex").out
    assert "unfinished" in cli("table", out, "--format", "csv").err
    assert run_here(small_study, out) == 6
