"""An analysis's numbers may change only with its `version`, or stores would mix two algorithms.

To record the numbers of a new analysis or a new version: python -m tests.study.test_versions
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep.analyses.registry import BUILT_IN
from tests.helpers import DATA, run_here, sky_file

RECORD = DATA / "numbers_by_version.json"
COMMAND = "`python -m tests.study.test_versions`"

# A fixed sky has the same bits on any CPU, and so draws the same random numbers.
STUDY = f"""
skies = {{ one = "{sky_file("gps_galileo")}" }}
models.weak = {{ signals = "G:L1", sigma_code_m = 0.3 }}
models.strong = {{ signals = "G:L1+L2 E:E1", sigma_code_m = 0.3, max_satellites = 5 }}
"""
FAULTS = """precision = 0.02
faults = { code_outlier = { sizes = [1, 3] }, troposphere = { sizes = [0.03, 0.1] } }
"""
SETTINGS = {
    "distributions": FAULTS + "distributions = { bins = 10, samples = 2000 }",
    "reliability": "faults = { code_outlier = {}, ionosphere = {} }",
    "positioning": "positioning = { max_epochs = 4 }",
    "convergence": "convergence = { duration_s = 120 }\nmodel = { interval_s = 30 }",
    "success_rates": """precision = 0.02
success_rates.estimators.aperture = { kind = "aperture_bootstrapping" }""",
    "integrity": """faults.troposphere = { probability = 1e-3, sizes = [0.03, 0.04] }
integrity = { vertical_limit_m = 0.15, budget = 1e-4, relative_error = 0.3 }""",
    "rtk_simulation": """[rtk_simulation]
schemes = ["elevation-f", "adaptive-w", "robust-w"]
outlier_cycles = [5]
slip_cycles = [1]
drive = { epochs = 16, slip_every = 6, outlier_every = 9 }""",
}
# Of a mean, on another CPU type.
ROUNDING = 1e-4


def numbers_of(analysis, folder):
    """The version, and for each array a mean in which every place has another weight."""
    study = folder / f"{analysis}.toml"
    study.write_text(f'analysis = "{analysis}"{STUDY}{SETTINGS.get(analysis, FAULTS)}')
    run_here(study, folder / f"{analysis}.zarr")
    tree = sweep.open_store(folder / f"{analysis}.zarr")
    assert (tree["cells"].status == 1).all()
    means = {}
    for group in sorted(tree.children.keys() - {"skies"}):
        for name, array in sorted(tree[group].data_vars.items()):
            if array.dtype.kind == "f":
                values = np.nan_to_num(array.to_numpy().ravel(), posinf=-1, neginf=-2)
                mean = np.average(values, weights=np.linspace(1, 2, values.size))
                means[f"{group}/{name}"] = float(f"{mean:.7g}")
    return {"version": tree.attrs["algorithm_version"], "means": means}


def changed(recorded, now):
    return [
        path
        for path in sorted(recorded["means"].keys() | now["means"])
        if now["means"].get(path) != pytest.approx(recorded["means"].get(path), ROUNDING, 1e-9)
    ]


@pytest.mark.parametrize("analysis", BUILT_IN)
def test_numbers_change_only_with_the_version(analysis, tmp_path):
    recorded = json.loads(RECORD.read_text()).get(analysis)
    now = numbers_of(analysis, tmp_path)
    assert recorded, f"{analysis} is new. Record its numbers with {COMMAND}."
    assert now["version"] == recorded["version"], f"Record the new version with {COMMAND}."
    assert not changed(recorded, now), (
        f"{analysis} gives other numbers than before. If that is meant, raise the `version` of "
        f"its computation, run {COMMAND}, and say so in CHANGELOG.md."
    )


def record():
    """Adds new analyses and versions. The numbers of a recorded version are never replaced."""
    records = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    for analysis in BUILT_IN:
        with tempfile.TemporaryDirectory() as folder:
            now = numbers_of(analysis, Path(folder))
        if records.get(analysis, {}).get("version") != now["version"]:
            records[analysis] = now
        elif paths := changed(records[analysis], now):
            print(f"Raise the version of {analysis} first. These differ: {', '.join(paths)}")
    RECORD.write_text(json.dumps(records, indent=1) + "\n")


if __name__ == "__main__":
    record()
