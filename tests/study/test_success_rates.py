import re

import numpy as np
import pytest

import sweep
from sweep.results.kinds import Kind
from tests.helpers import named_sky, run_here, sky_file

STUDY = {
    "analysis": "success_rates",
    "skies": {"one": str(sky_file("gps_galileo"))},
    "model": {"signals": "G:L1"},
    "axes": {"sigma_code_m": [0.2, 0.4]},
    "success_rates": {
        "estimators": {
            "aperture": sweep.Estimator("aperture_bootstrapping", failure_rate=0.01),
            "ratio": {"kind": "ratio_test", "ratio": 2},
            "halves": {"kind": "vectorial_bootstrapping", "blocks": [1, 2]},
        }
    },
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rates")
    sweep.save_study(sweep.load_study(STUDY), folder / "study.toml")
    run_here(folder / "study.toml", folder / "a.zarr")
    return folder / "a.zarr"


def test_a_cell_has_the_rates_of_its_covariance(store):
    stored = sweep.open_store(store)["results"].to_dataset().sel(sigma_code_m=0.4).squeeze()
    found = sweep.model_matrices(named_sky("gps_galileo"), sweep.Model("G:L1", 0.4))
    design = np.hstack([found["A"], found["B"]])
    n = found["A"].shape[1]
    Q = np.linalg.inv(design.T @ np.linalg.solve(found["Qyy"], design))[:n, :n]
    rates = sweep.success_rates(Q, sweep.Estimator("ratio_test", ratio=2))
    for name, value in rates.items():
        simulated = name in rates.attrs["standard_errors"]
        own = stored[name] if name in stored else stored[f"ratio_{name}"]
        assert own == pytest.approx(value, abs=4 * 0.002 * 2**0.5 if simulated else 1e-9)
    assert stored["aperture_failure"] == pytest.approx(0.01, rel=1e-3)


def test_an_estimator_that_does_not_suit_a_cell_is_nan_with_its_reason(store):
    tree = sweep.open_store(store)
    assert tree["results/halves_success"].isnull().all()
    assert "halves: the blocks hold 3 ambiguities" in tree["cells/reason"].to_numpy().flat[0]


def test_the_store_has_a_table_and_a_report_and_verifies(store, cli, tmp_path):
    assert "pull_in_upper" in cli("table", store, "--by", "sigma_code_m").out
    sweep.write_report(store, tmp_path / "a.html")
    assert "aperture_bootstrapping" in (tmp_path / "a.html").read_text()
    assert sweep.verify(store).attrs["verdict"] == "same to the bit"


@pytest.mark.parametrize("declared", [True, False])
def test_no_rate_is_printed_as_certain(declared, cli, tmp_path, monkeypatch):
    """Also from a store that was made before the analysis declared its kind."""
    strong = {"model": {"signals": "G:L1+L2 E:E1+E5a"}, "axes": {"sigma_code_m": [0.05]}}
    with monkeypatch.context() as patch:
        if not declared:
            patch.setattr(Kind, "attrs", property(lambda _: {}))
        run_here(STUDY | strong | {"success_rates": {}}, tmp_path / "a.zarr")
    rate = sweep.open_store(tmp_path / "a.zarr")["results/bootstrapping"]
    assert rate.item() == 1
    assert rate.attrs.get("kind") == ("success_rate" if declared else None)
    (row,) = re.findall(".* bootstrapping .*", cli("table", tmp_path / "a.zarr").out)
    assert row.split()[-5:] == [">99.99%", "-", ">99.99%", ">99.99%", "0"]
    assert run_here(STUDY | strong | {"success_rates": {}}, tmp_path / "a.zarr") == 0


@pytest.mark.parametrize(
    ("estimators", "words"),
    [
        ({"a/b": {}}, "cannot be called"),
        ({"a": {"kind": "equivariant"}}, "gives no integers"),
        ({"a": {"kind": "ratio_test", "failure": 0.1}}, "failure"),
    ],
)
def test_a_bad_estimator_is_refused(estimators, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.load_study(STUDY | {"success_rates": {"estimators": estimators}})
