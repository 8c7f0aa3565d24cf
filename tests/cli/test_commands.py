import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

import sweep
from sweep.cli import COMMANDS
from tests.helpers import named_sky, run_here, sky_file

POWER = ("power", "--sky", sky_file("single_frequency"), "--signals", "G:L1", "--sigma-code", 0.2)


def table(result):
    assert result.status == 0, result.err
    return pd.read_csv(io.StringIO(result.out))


def test_the_sky_that_one_command_prints_is_read_by_the_next(cli, tmp_path):
    printed = cli("sky", "--at", "-33.9,151.2,40", "--time", "2023-02-19T04:00", "--format", "csv")
    (tmp_path / "sky.csv").write_text(printed.out)
    expected = sweep.sky_at(sweep.Location(-33.9, 151.2, 40), "2023-02-19T04:00")
    assert sweep.read_sky(tmp_path / "sky.csv").equals(expected)


def test_power_prints_its_fixed_columns(cli):
    options = ("--fault", "code_outlier", "--satellite", "G08", "--sizes", "0:3:3", "--alpha", 0.05)
    printed = table(cli(*POWER, *options, "--format", "csv"))
    assert list(printed) == ["size_m", "af", "ak", "ar", "ar_se"]
    assert printed.iloc[1].tolist()[:4] == pytest.approx(
        [1.5, 0.589276, 0.924910, 0.8189], abs=0.01
    )
    assert table(cli(*POWER, *options, "--alpha", 0.01, "--format", "csv"))["alpha"].nunique() == 2
    assert "Success rate 80.94%" in cli(*POWER, *options).out


def test_table_starts_with_its_fixed_columns(cli, small_store):
    header = "fault,success_low,success_high,curves,curves_used,mean_power_difference,"
    assert cli("table", small_store, "--format", "csv").out.startswith(header)
    assert len(table(cli("table", small_store, "--of", "power", "--format", "csv"))) == 2 * (
        6 * 7 + 12 * 13
    )


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_detect_and_power_read_a_users_matrices(cli, tmp_path, suffix):
    model, fault = sweep.Model("G:L1", 0.2), sweep.Fault("code_outlier", satellite="G08")
    arrays = sweep.model_matrices(named_sky("single_frequency"), model, fault)
    arrays |= {"a": np.arange(6), "y": arrays["A"] @ np.arange(6)}
    path = tmp_path / f"epoch.{suffix}"
    if suffix == "npz":
        np.savez(path, **arrays)
    else:
        scipy_io.savemat(path, arrays | {"A": sparse.csc_array(arrays["A"])}, oned_as="column")
    printed = table(cli("detect", path, "--alpha", 0.05, "--format", "csv")).set_index("detector")
    assert printed["critical_value"].tolist() == pytest.approx([7.815, 14.905, 16.919], abs=0.06)
    assert printed.loc["ar", ["reject", "fixed_integers"]].tolist() == [False, "[0, 1, 2, 3, 4, 5]"]
    powers = table(
        cli("power", "--matrices", path, "--sizes", 1.5, "--alpha", 0.05, "--format", "csv")
    )
    assert powers.iloc[0].tolist()[:4] == pytest.approx([1.5, 0.589276, 0.924910, 0.8189], abs=0.01)


def test_a_pickle_in_an_npz_is_never_loaded(cli, tmp_path):
    np.savez(tmp_path / "x.npz", y=np.array([{}], dtype=object), A=1, B=1, Qyy=1)
    result = cli("detect", tmp_path / "x.npz")
    assert (result.status, "allow_pickle" in result.err) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", "nothing.toml", "--out", "x.zarr"), "no such file"),
        (("run", "yin2025", "--out", "x.zarr", "--orbits", "gone.sp3"), "gone.sp3: no such file"),
        (("run", "yin2025", "--out", "x.zarr", "--set", "times.count=99"), "outside the orbits"),
        (("run", "yin2025", "--out", "x.zarr", "--set", "seed"), "KEY=VALUE"),
        (("run", "yin2025", "--out", "x.zarr", "--times", 0), "--times is 0"),
        (("run", "yin2025", "--out", "x.zarr", "--workers", 0), "workers is 0"),
        (("run", "yin2025", "--out", "x.zarr", "--cluster", "big"), "nor a shipped profile"),
        (("table", "x.zarr"), "does not exist"),
        (("status", "."), "not a gnss-sweep store"),
        (("sky", "--at", "52", "--time", "2023-02-19"), "LAT,LON"),
        (("sky", "--at", "52,4", "--time", "19/02/2023"), "not a time"),
        ((*POWER, "--sizes", "0:1:3"), "--fault is missing"),
        ((*POWER, "--fault", "ionosphere", "--sizes", "0:1"), "START:STOP:COUNT"),
        ((*POWER, "--fault", "ionosphere", "--sizes", "1", "--satellite", "G31"), "G31 is not"),
    ],
)
def test_bad_input_gets_one_line_and_status_2_before_any_work(
    cli, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    result = cli(*arguments)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example(cli, name):
    assert f"  sweep {name}" in cli(name, "--help").out


def test_help_cuts_no_summary_short(cli):
    assert "..." not in cli("--help").out.partition("Commands:")[2]


def test_help_imports_no_heavy_library():
    script = "import sys, sweep.cli; sweep.cli.application(); "
    script += "assert not {'numpy', 'pandas', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(sweep, name).__doc__ for name in sweep.__all__)


def test_init_writes_a_study_that_runs_and_overwrites_nothing(cli, tmp_path):
    assert cli("init", tmp_path / "mine").status == 0
    assert run_here(tmp_path / "mine.toml", tmp_path / "x.zarr") == 48
    assert "exists already" in cli("init", tmp_path / "mine.toml").err
    assert cli("init", tmp_path / "other", "--like", "yin2025_dual_frequency").status == 0
    assert sweep.load_study(tmp_path / "other.toml").location_names == ["dual_frequency"]


def test_list_and_version(cli):
    listed = table(cli("list", "--format", "csv")).set_index("name")["kind"]
    assert (listed["yin2025"], listed["loopback"]) == ("workflow", "profile")
    assert cli("--version").out.startswith("gnss-sweep 0.")


@pytest.mark.parametrize(
    "options",
    [
        ("--sky", sky_file("dual_frequency"), "--detectors", "af,par", "--baseline-km", 20),
        ("--at", "52,4.4", "--time", "2023-02-19T04:00", "--format", "csv"),
    ],
    ids=["file", "orbits"],
)
def test_power_loads_no_library_that_it_does_not_need(options):
    script = "import atexit, sys, sweep.cli; atexit.register(lambda: print(*sys.modules))"
    model = "--signals G:L1+L5 --sigma-code 0.5 --fault ionosphere --sizes 0:0.1:3"
    command = [sys.executable, "-c", f"{script}; sweep.cli.main()", "power", *model.split()]
    printed = subprocess.check_output([*command, *map(str, options)], text=True)
    loaded = set(printed.splitlines()[-1].split())
    assert printed.lstrip().startswith("size_m")
    assert "sweep.validation.detectors" in loaded
    assert not loaded & {"pandas", "xarray", "zarr", "dask", "matplotlib", "sweep.study.schema"}
    assert "scipy.stats" not in loaded
    assert not loaded & {"numpy.f2py.f2py2e", "sweep.cli.studies"}
