"""Against a real SLURM, from cluster/local-slurm.sh."""

import functools
import json
import os
import re
import shutil
import socket
import ssl
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

import sweep
from sweep.engine.locking import jobs_of
from sweep.engine.slurm.profile import Profile, read_profile
from sweep.engine.slurm_queue import largest_array
from sweep.store.provenance import records
from tests.helpers import LONGER, ROOT, assert_same_bits, finished_tiles, run_here, wait_until

AWKWARD = "a b;$(touch pwned)'\"#%j&`id`"


def is_test_cluster():
    """Never a site's own SLURM."""
    conf = Path(os.environ.get("SLURM_CONF", ""))
    return shutil.which("sbatch") and conf.is_file() and "ClusterName=local\n" in conf.read_text()


needs_slurm = pytest.mark.skipif(not is_test_cluster(), reason="needs cluster/local-slurm.sh up")


@pytest.fixture
def profile(tmp_path):
    def write(**changes):
        lines = (ROOT / "cluster/loopback.toml").read_text().splitlines()
        kept = [line for line in lines if line.partition(" =")[0] not in changes]
        path = tmp_path / "profile.toml"
        path.write_text("\n".join([*kept, *(f"{k} = {json.dumps(v)}" for k, v in changes.items())]))
        return path

    return write


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def running(store):
    return [job.id for job in jobs_of(store) if job.state == "RUNNING"]


@pytest.mark.slow
@needs_slurm
@pytest.mark.parametrize("command", [["run"], ["submit", "--wait"]])
def test_both_ways_give_the_local_bits_and_awkward_text_stays_text(
    start, profile, small_study, small_store, tmp_path, command
):
    out = tmp_path / AWKWARD / "x.zarr"
    seen = tmp_path / "seen"
    chosen = profile(
        cores=2,
        extra_directives=[f"--comment={AWKWARD}"],
        modules=[f'squeue -h -j "$SLURM_JOB_ID" -o %k >> {seen}'],
    )
    process = start(*command, small_study, "--out", out, "--cluster", chosen, cwd=tmp_path)
    assert process.wait() == 0, process.communicate()
    assert_same_bits(out, small_store)
    assert set(seen.read_text().splitlines()) == {AWKWARD}
    assert not [*tmp_path.rglob("pwned"), *out.rglob("*.pem")]
    assert list(out.glob(".sweep/*/*.log"))
    (record,) = records(out)
    assert (record["outcome"], record["cells_computed"], bool(record["job_ids"])) == (
        "complete",
        12,
        True,
    )
    wait_until(lambda: not jobs_of(out))


@pytest.mark.slow
@needs_slurm
@pytest.mark.parametrize("command", [["run"], ["submit", "--wait"]])
def test_both_ways_give_the_local_bits_along_axes(cli, small_study, tmp_path, command):
    study = tmp_path / "axes.toml"
    study.write_text(f"{small_study.read_text()}\n[axes]\nmask_deg = [5, 10]\n")
    run_here(study, tmp_path / "here.zarr")
    assert cli(*command, study, "--out", tmp_path / "x.zarr", "--cluster", "loopback").status == 0
    assert_same_bits(tmp_path / "x.zarr", tmp_path / "here.zarr")
    wait_until(lambda: not jobs_of(tmp_path / "x.zarr"))


@pytest.mark.slow
@needs_slurm
@pytest.mark.parametrize("command", [["run"], ["submit", "--wait"]])
def test_both_ways_fail_a_cell_at_its_time_limit(start, small_study, tmp_path, command):
    (tmp_path / "hangs.py").write_text(
        "import time\n"
        "def f(cell):\n"
        "    time.sleep(1e6 if cell.model.mask_deg == 11 else 0)\n"
        "    return {'x': 1.5}\n"
    )
    (tmp_path / "study.toml").write_text(
        'analysis = "hangs:f"\ntimes.count = 1\nlocations.equal_area = 1\n'
        'model = { signals = "G:L1", sigma_code_m = 0.3 }\naxes.mask_deg = [10, 11, 12]\n'
    )
    options = ["--out", "x.zarr", "--cluster", "loopback", "--cell-timeout", 2]
    process = start(*command, "study.toml", *options, cwd=tmp_path)
    assert process.wait() == 1, process.communicate()
    with xr.open_datatree(tmp_path / "x.zarr", engine="zarr") as tree:
        np.testing.assert_array_equal(tree["results/x"].squeeze(), [1.5, np.nan, 1.5])
        assert "time limit of 2 s" in tree["cells/reason"].sel(mask_deg=11).item()
    wait_until(lambda: not jobs_of(tmp_path / "x.zarr"))


@pytest.mark.slow
@needs_slurm
def test_a_driver_admits_no_stranger_and_replaces_cancelled_jobs(
    start, small_study, undisturbed, tmp_path
):
    out = tmp_path / "x.zarr"
    process = start("run", small_study, "--out", out, "--cluster", "loopback", *LONGER)
    wait_until(lambda: finished_tiles(out))
    cancelled = running(out)
    slurm("scancel", *cancelled)

    listening = [
        c.laddr for c in psutil.Process(process.pid).net_connections() if c.status == "LISTEN"
    ]
    assert {address.ip for address in listening} == {"127.0.0.1"}
    script = next(out.glob(".sweep/*/worker.sh")).read_text()
    port = int(re.search(r"tls://127.0.0.1:(\d+)", script)[1])
    keyless = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    keyless.check_hostname, keyless.verify_mode = False, ssl.CERT_NONE
    with (
        suppress(ssl.SSLError, ConnectionError),
        socket.create_connection(("127.0.0.1", port), 20) as raw,
    ):
        assert keyless.wrap_socket(raw).recv(1) == b""  # A peer that is let in gets a greeting.
    assert next(out.glob(".sweep/*/keys")).stat().st_mode & 0o077 == 0

    assert process.wait() == 0, process.communicate()
    assert set(records(out)[0]["job_ids"]) > set(cancelled)
    assert_same_bits(out, undisturbed)


@pytest.mark.slow
@needs_slurm
def test_after_scancel_submitting_again_sends_only_what_is_missing(
    cli, small_study, undisturbed, tmp_path
):
    out = tmp_path / "x.zarr"
    submit = ("submit", small_study, "--out", out, "--cluster", "loopback", *LONGER)
    assert cli(*submit).status == 0
    assert "in use by SLURM jobs" in cli(*submit).err
    wait_until(lambda: finished_tiles(out))
    slurm("scancel", records(out)[0]["job_ids"][0])
    assert "SLURM job" in cli("status", out).out
    wait_until(lambda: not jobs_of(out))
    assert records(out)[0]["outcome"] == "incomplete"
    pending = sweep.status(out).query("status == 'pending'")["cells"].sum()
    assert cli(*submit, "--wait").status == 0
    assert 0 < records(out)[1]["cells_computed"] == pending < 400
    assert_same_bits(out, undisturbed)
    assert "Nothing to submit" in cli(*submit).err


@pytest.mark.slow
@needs_slurm
def test_both_ways_survive_a_time_limit(start, profile, small_study, small_store, tmp_path):
    """The first job of each way idles until SLURM ends it."""
    stall = f'mkdir {tmp_path}/"$SLURM_JOB_NAME" 2>/dev/null && sleep 600'
    options = ("--cluster", profile(walltime="00:01:00", jobs=1, modules=[stall]))
    driven, queued = tmp_path / "driven.zarr", tmp_path / "queued.zarr"
    driver = start("run", small_study, "--out", driven, *options)
    submit = ("submit", small_study, "--out", queued, "--wait", *options)
    assert start(*submit).wait() == 1
    assert driver.wait() == 0, driver.communicate()
    for store in (driven, queued):
        assert any("TIME LIMIT" in log.read_text() for log in store.glob(".sweep/*/*.log"))
    assert start(*submit[:-1], "loopback").wait() == 0
    assert_same_bits(driven, small_store)
    assert_same_bits(queued, small_store)


@pytest.mark.slow
@needs_slurm
@pytest.mark.parametrize("command", ["run", "submit"])
def test_a_rejected_sbatch_shows_slurms_message_and_frees_the_store(
    cli, profile, small_study, tmp_path, command
):
    result = cli(
        command,
        small_study,
        "--out",
        tmp_path / "x.zarr",
        "--cluster",
        profile(partition="no such"),
    )
    assert result.status == 1
    assert "invalid partition specified: no such" in result.err
    assert run_here(small_study, tmp_path / "x.zarr") == 12


@pytest.mark.slow
@needs_slurm
def test_jobs_that_die_before_they_connect_stop_the_run_with_their_log(
    cli, profile, small_study, tmp_path
):
    broken = profile(jobs=1, modules=["echo no module named gcc; exit 1"])
    result = cli("run", small_study, "--out", tmp_path / "x.zarr", "--cluster", broken)
    assert result.status == 1
    assert "no module named gcc" in result.err


@pytest.mark.slow
@needs_slurm
def test_the_array_keeps_within_the_sites_limit(profile):
    scripts = sweep.submit(
        "global_week", "unwritten.zarr", cluster=profile(walltime="0:01"), dry_run=True
    )
    assert "--array=0-" in scripts["script"][0]
    assert int(re.search(r"--array=0-(\d+)", scripts["script"][0])[1]) <= 1000
    assert largest_array() == 1001


BUSY_SBATCH = """#!/bin/sh
echo "Welcome. Maintenance is in"; echo 12 days
mkdir {folder}/asked 2>/dev/null || {{ {sbatch} "$@" && echo "Hours left: 80"; exit; }}
{sbatch} "$@" >/dev/null
echo "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation" >&2
exit 1
"""
# The table alone takes more than 80% of the job's memory, where Dask would pause its worker.
HUNGRY = """
import functools, os, time, numpy, psutil
@functools.cache
def table():
    return numpy.ones(max(420 * 2**20 - psutil.Process().memory_info().rss, 8) // 8)
def f(cell):
    time.sleep(0.05)
    return {"x": table()[0] if "SLURM_JOB_NAME" in os.environ else 0.0}
"""


@pytest.mark.slow
@needs_slurm
@pytest.mark.parametrize("command", [["run"], ["submit", "--wait"]])
def test_both_ways_finish_at_a_busy_site_whatever_the_users_shell_and_folder_hold(
    profile, small_study, tmp_path, command
):
    wrapper = tmp_path / "bin/sbatch"
    wrapper.parent.mkdir()
    wrapper.write_text(BUSY_SBATCH.format(folder=tmp_path, sbatch=shutil.which("sbatch")))
    wrapper.chmod(0o755)
    (tmp_path / "hungry.py").write_text(HUNGRY)
    (tmp_path / "sweep.py").write_text("raise SystemExit('the wrong sweep')")
    variables = {
        "PATH": f"{wrapper.parent}:{os.environ['PATH']}",
        **{"SBATCH_JOB_NAME": "mine", "SBATCH_PARTITION": "gpu", "SBATCH_MEM_PER_CPU": "99G"},
        **{"SBATCH_WAIT": "1", "SQUEUE_PARTITION": "gpu", "SCANCEL_PARTITION": "gpu"},
        **{"SLURM_JOB_ID": "1", "SLURM_ARRAY_TASK_ID": "7", "SLURM_MEM_PER_CPU": "1"},
    }
    arguments = [small_study, "--out", "x.zarr", "--cluster", profile(jobs=1, memory="500M")]
    arguments += ["--set", "analysis=hungry:f", "--set", "cells_per_task=2"]
    done = subprocess.run(
        [sys.executable, "-P", "-m", "sweep", *command, *arguments],
        cwd=tmp_path,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=150,
        check=False,
    )
    out = tmp_path / "x.zarr"
    assert done.returncode == 0, done.stderr
    assert "SBATCH_JOB_NAME, SBATCH_WAIT" in done.stderr
    assert (sweep.open_store(out)["results/x"] == 1).all()
    (record,) = records(out)
    listed = slurm("squeue", "-h", "--states=all", f"--name=sweep-{record['id']}", "--format=%F")
    assert sorted(listed.split()) == sorted(record["job_ids"])
    assert len(record["job_ids"]) == len(command)
    wait_until(lambda: not jobs_of(out), 30)


def test_a_dry_run_prints_both_scripts_and_writes_nothing(cli, profile, small_study, tmp_path):
    chosen = profile(jobs=50, max_array_size=3, skip_directives=["--mem"], account="my project")
    result = cli(
        "submit",
        small_study,
        "--out",
        tmp_path / "x.zarr",
        "--cluster",
        chosen,
        "--dry-run",
        "--set",
        "cells_per_task=1",
    )
    assert result.out.count("#!/usr/bin/env bash") == 2
    assert "--array=0-2%50" in result.out
    assert '--account="my project"' in result.out
    assert "--mem" not in result.out
    assert not (tmp_path / "x.zarr").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"account": "a\nrm -rf x"}, "line break"),
        ({"walltime": "2 hours"}, "not a time limit"),
        ({"memory": "lots"}, "not an amount of memory"),
        ({"cores": 64}, "memory is for a whole job"),
        ({"extra_directives": ["qos long"]}, "not an sbatch option"),
        ({"partiton": "x"}, "Did you mean partition"),
    ],
)
def test_a_bad_profile_names_its_cause(profile, changes, message):
    with pytest.raises(sweep.InputError, match=message):
        read_profile(profile(**changes))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"memory": "16G"}, ["--mem=16G"]),
        ({"memory": "16 GiB"}, ["--mem=16G"]),
        ({"memory": "1.5g"}, ["--mem=1536M"]),
        ({"memory": "4000M"}, ["--mem=4000M"]),
        ({"memory": "1T"}, ["--mem=1024G"]),
        ({"memory": "16GB"}, ["--mem=15259M"]),
        ({"extra_directives": ["--mem-per-cpu=2G"]}, ["--mem-per-cpu=2G"]),
    ],
)
def test_memory_means_what_it_means_to_slurm_unless_it_is_in_dasks_units(changes, expected):
    directives = Profile(**changes).directives("name", Path("log"), "", cores=1)
    assert [each for each in directives if each.startswith("--mem")] == expected


def test_fewer_workers_add_no_memory_option_beside_the_sites_own():
    profile = Profile(cores=8, extra_directives=["--mem-per-cpu=2G"]).limited_to(2)
    directives = profile.directives("name", Path("log"), "", profile.cores)
    assert [each for each in directives if each.startswith("--mem")] == ["--mem-per-cpu=2G"]


def test_walltimes_mean_what_they_mean_to_slurm():
    written = ["90", "90:30", "2:00:05", "1-2", "1-2:30"]
    assert [Profile(walltime=each).walltime_s for each in written] == [
        5400,
        5430,
        7205,
        93600,
        95400,
    ]
    assert read_profile("generic").cores == 8


@pytest.mark.slow
@needs_slurm
@pytest.mark.parametrize("way", [sweep.run, functools.partial(sweep.submit, wait=True)])
def test_a_function_passed_from_python_runs_in_jobs(small_study, tmp_path, way):
    study = sweep.load_study(small_study, analysis=lambda cell: {"draw": cell.rng.random()})
    way(study, tmp_path / "jobs.zarr", cluster="loopback")
    run_here(study, tmp_path / "here.zarr")
    assert_same_bits(tmp_path / "jobs.zarr", tmp_path / "here.zarr")
