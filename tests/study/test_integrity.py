"""The analysis `integrity`: its store, its comparison, its table and its report."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.analyses.integrity.computation import Threat
from sweep.store.comparison import ArrayComparison, Verdict
from sweep.validation.integrity.assessment import Assessment
from tests.helpers import assert_same_bits, run_here

SITES = [sweep.Location(52.0, 4.4, name="Delft"), sweep.Location(-32.0, 115.9, name="Perth")]
SETTINGS = {"vertical_limit_m": 0.15, "practices": ["af_float", "ar_fixed"], "relative_error": 0.1}
SIZES = [0.0, 0.025, 0.05]
STUDY = {
    "analysis": "integrity",
    "seed": 3,
    "integrity": SETTINGS,
    "locations": SITES,
    "model": {"signals": "G:L1+L5", "sigma_code_m": 0.2},
    "axes": {"mask_deg": [10, 70]},  # The second leaves no solution.
    "faults": {"troposphere": {"probability": 1e-5, "sizes": SIZES}},
}
EXACT = {"integrity.practices": "af_float", "integrity.relative_error": 0.05}


def stored(path, **settings):
    run_here(sweep.load_study(STUDY, settings=settings), path)
    return path


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("integrity") / "x.zarr")


def test_a_cell_has_the_bits_of_the_functions(store):
    tree = xr.open_datatree(store, engine="zarr").sel(location="Perth", mask_deg=10)
    sky = sweep.sky_at(SITES[1], tree["cells/time"][0])
    model = sweep.Model("G:L1+L5", 0.2, mask_deg=10)
    fault = sweep.Fault("troposphere")
    risk = sweep.integrity_risk(sky, model, fault, SIZES, seed=3, **SETTINGS)
    levels = sweep.protection_levels(sky, model, [(fault, 1e-5, (0, 0.05))], seed=3, **SETTINGS)
    for name in ("af_float", "ar_fixed", "ar_fixed_se", "ar_fixed_upper", "ar_missed"):
        np.testing.assert_array_equal(tree["troposphere"][name].squeeze(), risk[name])
    for name in ("vpl_m", "vpl_m_se", "available"):
        np.testing.assert_array_equal(tree["results"][name].squeeze(), levels[name])
    assert 0 < risk["ar_fixed_upper"][0] < 1e-9


def test_it_verifies_and_another_seed_is_within_sampling_error(store, tmp_path):
    assert sweep.verify(store, sample=2, seed=0).attrs["verdict"] == "same to the bit"
    other = stored(tmp_path / "x.zarr", seed=4)
    assert sweep.diff(store, other).attrs["verdict"] == "within sampling error"


def test_diff_sees_a_change_in_risks_that_are_all_tiny(tmp_path):
    paths = [
        stored(tmp_path / f"{limit_m}.zarr", **EXACT, **{"integrity.vertical_limit_m": limit_m})
        for limit_m in (6, 6.1)
    ]
    assert sweep.open_store(paths[0])["troposphere/af_float"].max() < 1e-12
    verdicts = sweep.diff(*paths).set_index("array")["verdict"]
    assert verdicts["troposphere/af_float"] == "different"


@pytest.mark.parametrize(
    ("factor", "verdict"), [(1.2, Verdict.WITHIN_ERROR), (2, Verdict.DIFFERENT)]
)
def test_small_estimates_are_judged_by_their_own_errors(factor, verdict):
    tally = ArrayComparison(unit=1e-9)
    first = np.array([[0.9, 1e-8]])
    tally.add_estimates(first, first * [1, factor], 0.07 * first)
    assert tally.verdict == verdict


def test_a_store_grows_but_keeps_its_requirement_and_its_threats(tmp_path):
    whole = stored(tmp_path / "whole.zarr", **EXACT, **{"axes.mask_deg": [10, 15]})
    grown = stored(tmp_path / "grown.zarr", **EXACT, **{"axes.mask_deg": [10]})
    assert_same_bits(whole, stored(grown, **EXACT, **{"axes.mask_deg": [15]}))
    for key, value in {
        "integrity.budget": 1e-6,
        "faults.troposphere.probability": 1e-3,
        "faults.ionosphere": {"probability": 1e-5, "sizes": [0.1]},
    }.items():
        with pytest.raises(sweep.InputError, match="differs from this one"):
            stored(grown, **EXACT, **{key: value})


def test_a_threat_is_on_each_satellite_and_on_none_that_is_not_in_use(tmp_path):
    outlier = {"kind": "code_outlier", "probability": 1e-5, "sizes": [0, 10]}
    absent = outlier | {"satellite": "G40", "probability": 0.1}
    path = stored(tmp_path / "x.zarr", **EXACT, faults={"any": outlier, "absent": absent})
    cell = sweep.open_store(path).sel(location="Delft", mask_deg=10)
    sky = sweep.sky_at(SITES[0], cell["cells/time"][0])
    threats = [(sweep.Fault("code_outlier", satellite="each"), 1e-5, (0, 10))]
    model = sweep.Model("G:L1+L5", 0.2, mask_deg=10)
    levels = sweep.protection_levels(sky, model, threats, practices="af_float")
    assert cell["results/vpl_m"].item() == levels["vpl_m"].item()
    assert "G40 is not among the satellites" in " ".join(sweep.integrity_table(path).attrs["notes"])


@pytest.mark.parametrize(
    ("sizes", "span"), [([2, 1], (1, 2)), ([-3, 2], (0, 3)), ([-3, -1], (1, 3)), ([2], (2, 2))]
)
def test_a_threat_spans_the_magnitudes_between_its_ends(sizes, span):
    assert Threat(0.1, sizes).span_m == span


def test_an_error_that_was_not_met_reaches_the_table(tmp_path, monkeypatch):
    def short_of_samples(self, *_):
        self.notes.append("Too few samples.")
        return 1.0, 0.5

    monkeypatch.setattr(Assessment, "protection_level", short_of_samples)
    notes = sweep.integrity_table(stored(tmp_path / "x.zarr", **EXACT)).attrs["notes"]
    assert sum("2 cells" in note and "Too few samples." in note for note in notes) == 1


def test_a_cell_with_no_solution_counts_as_unavailable(store, cli):
    levels_m = xr.open_datatree(store, engine="zarr")["results/vpl_m"].sel(practice="ar_fixed")
    levels_m = levels_m.sel(mask_deg=10).to_numpy()
    table = sweep.integrity_table(store).set_index(["mask_deg", "practice"])
    row = table.loc[10, "ar_fixed"]
    assert row["median_vpl_m"] == pytest.approx(np.median(levels_m))
    assert row["largest_vpl_m"] == levels_m.max()
    assert row["availability"] == (levels_m <= 0.15).mean() > 0
    assert table.loc[10, "af_float"]["availability"] == 0
    blind = table.loc[70, "ar_fixed"]
    assert blind[["cells", "availability", "median_vpl_m"]].tolist() == [2, 0, np.inf]
    assert "median_vpl_m" in cli("table", store).out


@pytest.mark.slow
def test_the_report_has_maps_risks_and_what_was_assumed(store, tmp_path):
    figures = sweep.write_report(store, tmp_path / "x.html")
    assert {"map_availability", "map_vpl", "availability", "risk"} <= set(figures["name"])
    page = (tmp_path / "x.html").read_text(encoding="utf-8")
    for words in (
        "no certification",
        "do not bound the risk",
        "largest risk",
        "0.15 m vertically",
        "<td>1e-05</td>",
    ):
        assert words in page


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"integrity": {}}, "needs vertical_limit_m"),
        ({"integrity.limit": 1}, "unknown key integrity.limit"),
        ({"integrity.budget": 2}, "budget is 2"),
        ({"faults.ionosphere.sizes": [1]}, "ionosphere: probability is missing"),
        ({"analysis": "detection"}, 'needs analysis = "integrity"'),
        ({"analysis": "detection", "integrity": None}, "a probability is for"),
        ({"faults.two.join": [{"kind": "troposphere", "sizes": 1}] * 2}, "not of joined"),
    ],
)
def test_a_study_with_a_gap_or_an_idle_key_is_refused(settings, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.load_study(STUDY, settings=settings)
