import json
import shutil

import numpy as np
import pytest

import sweep
from sweep.store.block import Block
from sweep.store.comparison import ArrayComparison, Comparison, Scatter, Verdict
from sweep.store.layout import Status
from sweep.store.reading import Store
from tests.helpers import run_here, sky_file


def rewrite(store, path, change):
    """Alter an array, with checksums to match, as another CPU or a bug would."""
    opened = Store(store)
    for tile in opened.tiles:
        block = Block(opened, tile)
        for place in np.ndindex(block.finished().shape):
            values = {k: v.copy() for k, v in block.cell(place) if k in opened.cell_arrays}
            values[path] = change(values)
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
    rewrite(
        store_copy, "ionosphere/ar", lambda v: v["ionosphere/ar"] + change(v["ionosphere/ar_se"])
    )
    for result in (cli("verify", store_copy), cli("diff", small_store, store_copy)):
        assert result.status == status
        assert result.out.endswith(f"Verdict: {verdict}.\n")


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_a_verdict_says_in_its_own_line_that_nothing_was_recomputed(
    cli, small_study, small_store, tmp_path
):
    assert "nothing was recomputed" in cli("verify", small_store, "--sample", 0).out.split("\n")[-2]
    empty = tmp_path / "x.zarr"
    run_here(small_study, empty, tasks=0)
    assert cli("diff", empty, empty).out.endswith("same to the bit, but no cell was compared.\n")


def edit_root(store, edit):
    root = json.loads((store / "zarr.json").read_text())
    edit(root)
    (store / "zarr.json").write_text(json.dumps(root))


def make_older(store):
    edit_root(store, lambda root: root["attributes"].update(algorithm_version=0))


@pytest.mark.slow
def test_an_older_algorithm_is_judged_on_its_estimates_and_not_on_its_errors(
    cli, small_store, store_copy
):
    def verdicts():
        tables = sweep.verify(store_copy), sweep.diff(store_copy, small_store)
        return {table.attrs["verdict"] for table in tables}

    rewrite(store_copy, "ionosphere/ar_se", lambda v: v["ionosphere/ar_se"] * 10 + 0.01)
    assert verdicts() == {"different"}
    make_older(store_copy)
    assert verdicts() == {"within sampling error"}
    assert cli("verify", store_copy).status == 0
    rewrite(store_copy, "ionosphere/af", lambda v: v["ionosphere/af"] + 1e-3)
    assert verdicts() == {"different"}


SIMULATIONS = {
    "rtk_simulation": "[rtk_simulation]\nseeds = 4\ndrive = { epochs = 8 }",
    "significance": """precision = 0.02
significance = { density_span_m = 2.0 }
faults = { ionosphere = { sizes = [0.0] } }""",
}


@pytest.fixture(scope="module")
def simulation(tmp_path_factory):
    """Makes the store of a simulation with some settings, marked as release 0.1.0 marked it."""
    folder = tmp_path_factory.mktemp("simulations")

    def unmark(root):
        for node in root["consolidated_metadata"]["metadata"].values():
            node["attributes"].pop("scatter", None)

    def make(analysis, settings=None):
        out = folder / f"{analysis} {settings}.zarr"
        if not out.exists():
            (folder / "study.toml").write_text(
                f'analysis = "{analysis}"\nskies = {{ one = "{sky_file("dual_frequency")}" }}\n'
                f'model = {{ signals = "G:L1+L2", sigma_code_m = 0.3 }}\n{SIMULATIONS[analysis]}'
            )
            run_here(sweep.load_study(folder / "study.toml", settings=settings), out)
            edit_root(out, unmark)
        return out

    return make


@pytest.mark.slow
@pytest.mark.parametrize(
    ("analysis", "settings", "verdict"),
    [
        ("rtk_simulation", {"cells_per_task": 9}, "same to the bit"),
        ("rtk_simulation", {"seed": 5}, "within sampling error"),
        ("rtk_simulation", {"model.sigma_code_m": 0.4}, "different"),
        ("rtk_simulation", {"model.sigma_code_m": 0.4, "seed": 5}, "different"),
        ("rtk_simulation", {"rtk_simulation.drive.epochs": 6, "seed": 5}, "different"),
        ("significance", {"seed": 5}, "within sampling error"),
    ],
)
def test_simulations_agree_only_if_they_simulate_the_same(simulation, analysis, settings, verdict):
    table = sweep.diff(simulation(analysis), simulation(analysis, settings))
    assert table.attrs["verdict"] == verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    ("analysis", "path", "change"),
    [
        ("rtk_simulation", "results/rms_up_m", lambda values: values * 1.05),
        ("rtk_simulation", "results/fix_rate", lambda values: abs(values - 0.05)),
        ("significance", "ionosphere/critical_value", lambda values: values * 2),
        ("significance", "ionosphere/false_alarm_rate_as_known", lambda values: values + 0.15),
        ("significance", "ionosphere/left_out_mass", lambda values: values + 0.05),
        ("significance", "ionosphere/density", lambda values: values * 0.8),
    ],
)
def test_no_simulated_result_can_be_just_anything(simulation, tmp_path, analysis, path, change):
    store = shutil.copytree(simulation(analysis), tmp_path / "x.zarr")
    rewrite(store, path, lambda values: change(values[path]))
    for table in (sweep.verify(store), sweep.diff(store, simulation(analysis))):
        assert table.query("verdict == 'different'")["array"].tolist() == [path]


def test_a_simulation_of_an_older_algorithm_may_have_drawn_other_noise(simulation, tmp_path):
    store = shutil.copytree(simulation("rtk_simulation"), tmp_path / "x.zarr")
    rewrite(store, "results/rms_up_m", lambda v: v["results/rms_up_m"] * [2, 0.5, 1.5, 0.8])
    make_older(store)
    table = sweep.verify(store)
    assert table.attrs["verdict"] == "within sampling error"
    assert "4 simulated runs drew other noise" in " ".join(table.attrs["notes"])
    rewrite(store, "results/rms_up_m", lambda v: v["results/rms_up_m"] * [1e4, 1, 1, 1])
    assert sweep.verify(store).attrs["verdict"] == "different"


@pytest.mark.parametrize(("nudge", "different"), [(0, True), (1e-13, False)])
def test_a_sky_that_differs_in_its_last_bits_means_other_noise(simulation, nudge, different):
    store = Store(simulation("rtk_simulation"))
    comparison = Comparison(store, default_scatter=lambda path: "error of a run")
    comparison.add(
        {"skies/azimuth_deg": np.array([[10.0]]), "results/rms_up_m": np.array([[0.01]])},
        {"skies/azimuth_deg": np.array([[10 + nudge]]), "results/rms_up_m": np.array([[0.02]])},
    )
    assert (comparison.verdict == Verdict.DIFFERENT) == different


@pytest.mark.parametrize(("gap", "different"), [(0.40, False), (0.41, True)])
def test_the_joint_error_of_3_and_4_is_5(small_store, gap, different):
    comparison = Comparison(Store(small_store), same_effort=False)
    comparison.add(
        {"ionosphere/ar": np.array([0.1]), "ionosphere/ar_se": np.array([0.03])},
        {"ionosphere/ar": np.array([0.1 + gap]), "ionosphere/ar_se": np.array([0.04])},
    )
    assert (comparison.verdict == Verdict.DIFFERENT) == different


@pytest.mark.parametrize(("shift", "different"), [(0.6, False), (0.85, True), (-0.85, True)])
def test_the_mean_of_many_runs_is_held_to_students_limit(shift, different):
    """Student's t of 63 degrees of freedom passes 5.42 once in a million: 0.68, and 0.05 slack."""
    scatter = np.tile([1.0, -1.0], 32).reshape(16, 1, 4).repeat(3, axis=1)
    tally = ArrayComparison()
    tally.add_simulated(scatter + shift, 0 * scatter, Scatter(np.array, 0, 9, of_runs=True), True)
    assert (tally.verdict == Verdict.DIFFERENT) == different


@pytest.mark.parametrize(
    ("first", "second", "verdict"),
    [
        ([np.nan, np.inf, 2.0], [np.nan, np.inf, 2.0], Verdict.IDENTICAL),
        ([1e-17, 3e6], [3e-17, 3e6 + 1], Verdict.WITHIN_ERROR),
        ([1e-9, 0.5], [2e-9, 0.5], Verdict.WITHIN_ERROR),
        ([1e-9], [2e-9], Verdict.DIFFERENT),
        ([0.5, 3e6], [0.5001, 3e6], Verdict.DIFFERENT),
        ([np.inf], [5.0], Verdict.DIFFERENT),
        ([5.0], [np.nan], Verdict.DIFFERENT),
        ([7], [8], Verdict.DIFFERENT),
    ],
)
def test_exact_results_may_differ_by_rounding_alone(first, second, verdict):
    tally = ArrayComparison()
    tally.add_exact(np.array([first]), np.array([second]))
    assert tally.verdict == verdict


@pytest.mark.parametrize(
    ("cells", "gap", "different"),
    [(1, 0.081, False), (1, 0.083, True), (30, 0.014, False), (30, 0.016, True), (1, np.inf, True)],
)
def test_estimates_may_be_eight_errors_apart_but_typically_one_and_a_half(cells, gap, different):
    tally = ArrayComparison()
    second = np.full(cells, 0.5)
    tally.add_estimates(second + gap, second, np.full(cells, 0.01))
    assert (tally.verdict == Verdict.DIFFERENT) == different
