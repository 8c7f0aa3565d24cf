import io
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.sky.sky import Sky
from tests.helpers import SMALL_STUDY, assert_same_bits, run_here, sky_file

MINE = """
from pathlib import Path

Path(__file__).with_name("imported").touch()

def analyse(cell):
    return {"count": len(cell.sky), "draws": cell.rng.normal(size=3), "top": cell.sky.satellite[0]}
"""


@pytest.fixture
def own_study(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "own.toml").write_text('analysis = "mine:analyse"\n' + SMALL_STUDY)
    yield tmp_path / "own.toml"
    sys.modules.pop("mine", None)


@pytest.mark.slow
def test_significance_runs_over_a_grid_and_is_binned_under_the_alternative(small_study, tmp_path):
    out = tmp_path / "x.zarr"
    run_here(sweep.load_study(small_study, settings={"analysis": "significance"}), out)
    tree, table = (
        sweep.open_store(out),
        sweep.power_difference_table(out, alpha=0.05, bins=5, success_range=(0, 1)),
    )
    rates = tree["ionosphere"].success_rate
    assert (rates < tree["cells"].success_rate).all()
    counted = table.query("fault == 'ionosphere' and test == 'ars'")["curves"]
    assert counted.tolist() == np.histogram(rates, np.linspace(0, 1, 6))[0].tolist()
    sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19")
    alone = sweep.power_functions(
        sky,
        sweep.Model("G:L1+L5", 0.5),
        sweep.Fault("ionosphere"),
        "0:0.06:13",
        analysis="significance",
        alpha=[0.01, 0.05],
        precision=0.01,
        seed=7,
    )
    np.testing.assert_array_equal(
        tree["ionosphere"].combined[1, 0, 0], alone.combined.astype("float32")
    )
    assert sweep.verify(out, sample=3).attrs["verdict"] == "same to the bit"
    assert "power_functions" in list(sweep.write_report(out, tmp_path / "r.html")["name"])


def test_reliability_runs_over_a_grid_and_its_table_matches_pandas(cli, small_study, tmp_path):
    out = tmp_path / "x.zarr"
    run_here(sweep.load_study(small_study, settings={"analysis": "reliability"}), out)
    stored = sweep.open_store(out)["code_outlier"].mdb_m.sel(alpha=0.01, model="single")
    sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19")
    alone = sweep.minimal_detectable_biases(
        sky, sweep.Model("G:L1", 0.25), "code_outlier", alpha=0.01
    )
    np.testing.assert_allclose(stored[0, 0].dropna("satellite"), alone["mdb_m"], rtol=1e-6)
    table = pd.read_csv(io.StringIO(cli("table", out, "--format", "csv").out))
    row = table.query("group == 'code_outlier' and variable == 'mdb_m' and alpha == 0.01").iloc[0]
    expected = stored.to_series().astype(float).agg(["count", "mean", "std", "min", "max"])
    np.testing.assert_allclose(
        row[["values", "mean", "standard_deviation", "minimum", "maximum"]].astype(float), expected
    )
    assert "map_code_outlier" in list(sweep.write_report(out, tmp_path / "r.html")["name"])


def test_the_commands_print_their_fixed_columns(cli):
    model = (
        "--sky",
        sky_file("dual_frequency"),
        "--signals",
        "G:L1+L2",
        "--sigma-code",
        0.3,
        "--format",
        "csv",
    )
    printed = cli(
        "power", *model, "--fault", "code_outlier", "--sizes", "0:1:2", "--analysis", "significance"
    )
    assert printed.out.startswith("size_m,af,ak,arn,ars,parn,combined,")
    printed = cli("mdb", *model, "--fault", "cycle_slip")
    assert printed.out.startswith("satellite,mdb_m,")
    assert "\nG02,inf," in printed.out


@pytest.mark.slow
def test_the_example_of_a_users_analysis_runs_on_workers(cli, tmp_path):
    result = cli("run", "own_analysis", "--times", 2, "--out", tmp_path / "x.zarr")
    assert (result.status, "runs the code own_analysis:position_precision" in result.err) == (
        0,
        True,
    )
    results = sweep.open_store(tmp_path / "x.zarr")["results"]
    np.testing.assert_allclose(results.float_m / results.fixed_m, np.hypot(100, 1), rtol=1e-6)
    assert (results.fixed_m.units, list(results.axis)) == ("m", ["east", "north", "up"])


@pytest.mark.slow
def test_a_function_passed_from_python_grows_and_reproduces(small_study, tmp_path):
    scale = 3

    def noise(cell):
        return xr.DataArray(scale * cell.rng.normal(size=2), {"draw": ["a", "b"]}, name="noise")

    sweep.run(
        sweep.load_study(small_study, times=2, analysis=noise), tmp_path / "grown.zarr", workers=1
    )
    study = sweep.load_study(small_study, analysis=noise)
    assert [run_here(study, tmp_path / name) for name in ("grown.zarr", "fresh.zarr")] == [4, 12]
    assert_same_bits(tmp_path / "grown.zarr", tmp_path / "fresh.zarr")
    assert len(np.unique(sweep.open_store(tmp_path / "fresh.zarr")["results"].noise)) == 24
    assert (
        "12 random cells" in sweep.verify(tmp_path / "fresh.zarr", run_code=noise).attrs["notes"][1]
    )


def test_code_named_by_a_store_runs_only_when_asked(cli, own_study, tmp_path):
    out, marker = tmp_path / "x.zarr", tmp_path / "imported"
    run_here(own_study, out)
    del sys.modules["mine"]
    marker.unlink()
    for command in (
        ["status"],
        ["table"],
        ["verify"],
        ["diff", out],
        ["report", "--out", tmp_path / "r.html"],
    ):
        assert cli(*command, out).status == 0
    assert not marker.exists()
    assert "recomputed: same to the bit" in cli("verify", out, "--run-code").out
    assert marker.exists()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda cell: 1 / 0, "no result for any cell tried: ZeroDivisionError"),
        (lambda cell: 3.0, "must return an xarray Dataset"),
        (lambda cell: {"../up": 1}, "cannot call an array"),
        (lambda cell: {"time": 1}, "cannot call an array"),
    ],
)
def test_a_function_that_cannot_work_is_refused_before_there_is_a_store(
    small_study, tmp_path, function, message
):
    with pytest.raises(sweep.InputError, match=message):
        run_here(sweep.load_study(small_study, analysis=function), tmp_path / "x.zarr")
    assert not list(tmp_path.iterdir())


def test_a_cell_whose_labels_differ_fails_with_the_reason(small_study, tmp_path):
    study = sweep.load_study(
        small_study, analysis=lambda cell: {"elevation": cell.sky.elevation_deg.to_numpy()}
    )
    run_here(study, tmp_path / "x.zarr")
    assert "labels of elevation differ" in sweep.status(tmp_path / "x.zarr")["reason"].iloc[-1]


def test_the_sky_of_a_cell_is_not_said_to_lack_low_satellites(caplog):
    model = sweep.Model("G:L1", 0.3, mask_deg=10)
    table = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19")
    cell = sweep.Cell(Sky.from_frame(table[table["elevation_deg"] > 20]), model, 0)
    sweep.model_matrices(cell.sky, model)
    assert not caplog.text
