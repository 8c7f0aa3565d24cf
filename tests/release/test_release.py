"""What a release offered keeps working, and what it stored keeps opening."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.engine.slurm.profile import read_profile
from tests.helpers import run_here
from tests.release import offer, programs

# Simulated results that come without a standard error, and the share by which they may move.
SIMULATED = {
    "critical_value": 0.03,
    "ar_critical_value": 0.05,
    "p_value": 0.2,
    "threshold_simulated": 0.15,
    "density": 0.05,
}
# They describe the simulation and not the model.
OF_THE_SAMPLES = ("left_out_mass", "checksum")
# 0.1.0 put these into the table of sizes by mistake.
MEANINGLESS = ("status_", "success_rate_", "satellite_count_")
# Defaults that now depend on flags that are newer. tests/cli holds them for the older ones.
BY_CONTEXT = {("power", "--mask"), ("mdb", "--mask")}
# In the static mode 0.1.0 counted too few degrees of freedom, and these follow from that count.
BY_THE_REDUNDANCY = ("overall_", "mdb_m", "largest_mdb_m", "horizontal_effect", "vertical_effect")
# In the drive's next epoch 0.1.0 took the troposphere at the height that a code outlier gave.
BEFORE_THE_OUTLIER = 3


def recorded(in_all, since_0_2):
    """Runs a test for each name, on each release that has it."""
    cases = [(release, name) for release in ("0.1.0", "0.2.0") for name in in_all]
    cases += [("0.2.0", name) for name in since_0_2]
    return pytest.mark.parametrize(("release", "name"), cases)


def without_corrected(name, results):
    """What a program gives, less the numbers that were wrong in 0.1.0. tests/rtk holds those."""
    if name == "baseline":
        return {key: each for key, each in results.items() if not key.startswith(BY_THE_REDUNDANCY)}
    if name == "drive":
        return {
            key: each[:BEFORE_THE_OUTLIER] if np.asarray(each).dtype.kind == "f" else each
            for key, each in results.items()
        }
    return results


def assert_same_results(now, then):
    """Exact values within rounding, and simulated ones within five of their joint errors."""
    for name, old in then.items():
        if name.endswith("_se") or name in OF_THE_SAMPLES:
            assert name in now
        elif np.asarray(old).dtype.kind != "f":
            assert now[name] == old, name
        elif f"{name}_se" in then:
            error = np.hypot(now[f"{name}_se"], then[f"{name}_se"])
            apart = np.abs(np.subtract(now[name], old))
            np.testing.assert_array_equal(np.isnan(apart), np.isnan(old), err_msg=name)
            assert not (apart > 5 * error + 1e-3).any(), name
        else:
            share = SIMULATED.get(name, 1e-6)
            np.testing.assert_allclose(now[name], old, rtol=share, atol=1e-8, err_msg=name)


def assert_holds(now, then, path=""):
    """`now` may have more keys, at any depth."""
    if isinstance(then, dict):
        for key in then:
            assert key in now, f"{path}.{key} is gone"
            assert_holds(now[key], then[key], f"{path}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), path
        for one, other in zip(now, then, strict=True):
            assert_holds(one, other, path)
    else:
        assert now == then, path


def test_each_public_name_takes_the_arguments_that_it_took(offered):
    names = offer.names()
    for name, then in offered["names"].items():
        now = names[name]
        for key in ("bases", "members"):
            assert set(then.get(key, ())) <= set(now.get(key, ())), name
        old, new = (each.get("parameters", []) for each in (then, now))
        positional = [each for each in old if each["kind"] != "KEYWORD_ONLY"]
        assert_holds(new[: len(positional)], positional, name)
        assert_holds({each["name"]: each for each in new}, {e["name"]: e for e in old}, name)
        added = [each for each in new if each["name"] not in {e["name"] for e in old}]
        assert all("default" in each for each in added), name


def test_each_command_takes_the_flags_that_it_took(offered):
    flags = offer.flags()
    for command, then in offered["flags"].items():
        for flag, old in then.items():
            new = flags[command][flag]
            assert new["default"] == old["default"] or (command, flag) in BY_CONTEXT, flag
            assert not new["hidden"], flag
            assert new["repeats"] >= old["repeats"], flag
            assert new["required"] <= old["required"], flag
            assert set(old["choices"]) <= set(new["choices"]), flag
        assert not any(flags[command][f]["required"] for f in flags[command].keys() - then.keys())


@recorded(programs.CALLS, programs.CALLS_SINCE_0_2)
def test_a_program_gives_what_it_gave(offered, own_module, name):
    call = (programs.CALLS | programs.CALLS_SINCE_0_2)[name]
    result, then = call(), offered["calls"][name]
    if isinstance(result, pd.Series):  # It may gain entries at its end, as a table may columns.
        result = result.iloc[: len(then[""])]
    now = offer.arrays(result)
    assert now.keys() >= then.keys()
    assert_same_results(without_corrected(name, now), without_corrected(name, then))


@recorded([*programs.COMMANDS, *programs.COLUMNS_ONLY], programs.COMMANDS_SINCE_0_2)
def test_a_command_prints_the_columns_that_it_printed(offered, released_files, cli, name):
    lines = programs.COMMANDS | programs.COMMANDS_SINCE_0_2 | programs.COLUMNS_ONLY
    result = cli(*lines[name].split(), "--format", "csv")
    assert result.status == 0, result.err
    now = offer.table(result.out)
    then = {k: v for k, v in offered["commands"][name].items() if not k.startswith(MEANINGLESS)}
    assert list(now)[: len(then)] == list(then)
    if name not in programs.COLUMNS_ONLY:
        assert_same_results(now, then)


def test_the_shipped_studies_and_profiles_mean_what_they_meant(offered, released_files):
    for name, then in offered["studies"].items():
        assert_holds(offer.resolved(sweep.load_study(f"shipped/{name}.toml")), then, name)
    assert read_profile("shipped/generic.toml").cores == 8
    assert read_profile("shipped/loopback.toml").partition == "debug"
    assert set(offered["commands"]["list"]["name"]) <= set(sweep.shipped()["name"])


@pytest.fixture
def own_module(released_files, monkeypatch):
    monkeypatch.syspath_prepend(released_files)
    yield
    sys.modules.pop("released_analysis", None)


@recorded(programs.STORES, programs.STORES_SINCE_0_2)
def test_a_study_gives_what_its_stored_run_gave(own_module, name):
    run_here(f"{name}.toml", "again.zarr")
    now, then = (xr.open_datatree(path, engine="zarr") for path in ("again.zarr", f"{name}.zarr"))
    for group in then.children.keys() - {"runs"}:
        old = offer.arrays(then[group].to_dataset())
        simulated = [key for key, each in then[group].items() if each.attrs.get("simulated")]
        kept = {key: each for key, each in old.items() if key not in (*simulated, "reason")}
        assert_same_results(offer.arrays(now[group].to_dataset()), kept)
    assert sweep.diff("again.zarr", f"{name}.zarr").attrs["verdict"] != "different"


@recorded(programs.STORES, programs.STORES_SINCE_0_2)
def test_a_store_opens_whole_verifies_and_takes_its_study_again(own_module, cli, name):
    store = f"{name}.zarr"
    before = sweep.open_store(store).load()
    for line in ("status", "table", "verify --run-code"):
        result = cli(*line.split(), store)
        assert result.status == 0, result.out + result.err
    assert cli("run", f"{name}.toml", "--out", store).status == 0
    after = sweep.open_store(store)
    for group in before.children.keys() - {"runs"}:
        for key, values in before[group].items():
            np.testing.assert_array_equal(after[group][key], values)


@pytest.mark.parametrize(
    ("release", "name", "new_code"),
    [
        ("0.1.0", "detection", True),
        ("0.1.0", "own", False),
        *(("0.2.0", name, False) for name in ("detection", "own", "axes")),
    ],
)
def test_a_store_grows_and_names_the_flag_if_its_algorithm_has_changed(own_module, name, new_code):
    before = sweep.open_store(f"{name}.zarr")["cells/status"].size
    longer = sweep.load_study(f"{name}.toml", settings={"times.count": 3})
    if new_code:
        with pytest.raises(sweep.InputError, match="--accept-new-code"):
            run_here(longer, f"{name}.zarr")
    assert run_here(longer, f"{name}.zarr", accept_new_code=new_code) == before // 2
    assert sweep.status(f"{name}.zarr").attrs["complete"]
    assert sweep.verify(f"{name}.zarr", run_code=True).attrs["verdict"] != "different"


@pytest.mark.parametrize("release", ["0.2.0"])
def test_a_store_of_map_grid_opens_verifies_and_grows(own_module, cli):
    assert sweep.open_store("mapped.zarr").attrs["format_version"] == 2
    assert cli("verify", "mapped.zarr", "--run-code").status == 0
    grown = programs.mapped("mapped.zarr", count=[1, 2, 3, 4])
    products = grown["product"].sel(signals="G:L1").to_numpy()
    np.testing.assert_array_equal(products, np.outer([1.0, 2.5], [1, 2, 3, 4]))
    records = sweep.open_store("mapped.zarr")["runs"].attrs["records"]
    assert [each["cells_computed"] for each in records] == [12, 4]
    assert cli("verify", "mapped.zarr", "--run-code").status == 0


@pytest.mark.parametrize("release", ["0.1.0"])
def test_a_significance_store_grows_only_if_the_new_code_is_accepted(released_files, cli):
    before = sweep.open_store("significance.zarr")["ionosphere/ars"].load()
    study = Path("significance.toml")
    study.write_text(study.read_text().replace("[skies]", '[skies]\ntwo = "sky.csv"'))
    refused = cli("run", study, "--out", "significance.zarr")
    assert refused.status == 2
    assert "--accept-new-code" in refused.err
    assert cli("run", study, "--out", "significance.zarr", "--accept-new-code").status == 0
    assert cli("verify", "significance.zarr").status == 0
    after = sweep.open_store("significance.zarr")["ionosphere/ars"]
    np.testing.assert_array_equal(after.sel(location="one"), before.sel(location="one"))
    assert after.sel(location="two").notnull().all()


def test_stores_of_studies_and_of_baselines_give_reports(released_files):
    for name in ("detection", "rtk"):
        assert len(sweep.write_report(f"{name}.zarr", "page.html"))


def test_a_stored_baseline_is_written_as_it_was(released_files):
    solution = xr.open_zarr("rtk.zarr").load()
    sweep.write_solution(solution, "again.pos")
    sweep.write_solution(solution, "again.csv")
    assert_same_results(*(offer.table(Path(name).read_text()) for name in ("again.csv", "rtk.csv")))
    rows = [
        [line for line in Path(name).read_text().splitlines() if not line.startswith("%")]
        for name in ("again.pos", "rtk.pos")
    ]
    assert len(rows[0]) == 10
    assert rows[0] == rows[1]
