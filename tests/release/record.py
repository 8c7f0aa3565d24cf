"""Record what an installed release offers, for the tests beside this file to hold us to.

Run it once for each release, from a checkout of that release, with the release installed:

    python -m tests.release.record VERSION
"""

import contextlib
import json
import shutil
import socket
import sys
import tempfile
from pathlib import Path

import numpy as np

import sweep
from benchmarks.noisy_pair import Truth, record, write_pair
from benchmarks.rinex_files import BASE_M, ROVER_M, Receiver, navigation, observations, write
from tests.release import offer, programs

HERE = Path(__file__).parent


def write_inputs():
    for seed, (name, position) in enumerate([("rover", ROVER_M), ("base", BASE_M)]):
        write(Path(f"{name}.obs"), observations(Receiver(position, seed), range(10)))
    write(Path("day.nav"), navigation())
    Path("noisy").mkdir()
    write_pair(Path("noisy"), *record(Truth(), 0))
    model = sweep.Model("G:L1+L2", 0.3, max_satellites=6)
    saved = sweep.model_matrices(programs.sky(), model, sweep.Fault("troposphere"))
    rng = np.random.default_rng(0)
    known = rng.integers(-9, 9, saved["A"].shape[1])
    noise = np.linalg.cholesky(saved["Qyy"]) @ rng.standard_normal(len(saved["Qyy"]))
    np.savez("model.npz", y=saved["A"] @ known + noise, a=known, **saved)
    for name in sweep.shipped()["name"]:
        sweep.init(f"shipped/{name}", like=name)


def write_stores():
    for name in (*programs.STORES, *programs.STORES_SINCE_0_2):
        offer.command(f"run {name}.toml --out {name}.zarr --workers 1")
        shutil.rmtree(f"{name}.zarr/.sweep")
    programs.mapped("mapped.zarr")
    shutil.rmtree("mapped.zarr/.sweep")
    offer.command(f"{programs.RTK} --out rtk.zarr --out rtk.pos --out rtk.csv")


def forget_the_machine(folder):
    for path in Path().glob("*.zarr/**/zarr.json"):
        text = path.read_text().replace(f'"{socket.gethostname()}"', '"fixture"')
        path.write_text(text.replace(folder, "."))


def describe():
    lines = programs.COMMANDS | programs.COMMANDS_SINCE_0_2 | programs.COLUMNS_ONLY
    calls = programs.CALLS | programs.CALLS_SINCE_0_2
    shipped = sweep.shipped().query("kind == 'workflow'")["name"]
    studies = {name: sweep.load_study(f"shipped/{name}.toml") for name in shipped}
    return {
        "names": offer.names(),
        "flags": offer.flags(),
        "calls": {name: offer.arrays(call()) for name, call in calls.items()},
        "commands": {
            name: offer.table(offer.command(f"{line} --format csv")) for name, line in lines.items()
        },
        "studies": {name: offer.resolved(study) for name, study in studies.items()},
    }


if __name__ == "__main__":
    target = HERE / f"{sys.argv[1]}.zip"
    assert not target.exists(), "a release is recorded once"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(HERE / "studies", folder, dirs_exist_ok=True)
        sys.path.insert(0, folder)
        write_inputs()
        write_stores()
        Path("offer.json").write_text(json.dumps(describe()))
        forget_the_machine(folder)
        shutil.rmtree("__pycache__", ignore_errors=True)
        shutil.make_archive(str(target.with_suffix("")), "zip")
