import pytest

import sweep
from tests.helpers import run_here

_SITES = [
    {"name": "Delft", "latitude_deg": 52.0, "longitude_deg": 4.4},
    {"name": "Perth", "latitude_deg": -32.0, "longitude_deg": 115.9},
]


@pytest.fixture(scope="session")
def store_of(tmp_path_factory):
    """Runs a study with these keys, by default at two sites and three times."""

    def run(**keys):
        grid = {"times": {"count": 3, "step_minutes": 200}, "locations": {"sites": _SITES}}
        path = tmp_path_factory.mktemp("store") / "x.zarr"
        study = path.with_name("study.toml")
        study.write_text("seed = 0")
        run_here(sweep.load_study(study, settings=keys if "skies" in keys else grid | keys), path)
        return path

    return run
