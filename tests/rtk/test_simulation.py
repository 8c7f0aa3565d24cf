import numpy as np
import pytest
import xarray as xr

import sweep
from tests.helpers import named_sky, run_here

SKY, MODEL = named_sky("dual_frequency"), sweep.Model("G:L1", 0.3)


def simulate(drive, **settings):
    return sweep.simulate_baseline(
        SKY, MODEL, drive, sweep.RtkSettings(multipath=False, **settings)
    )


@pytest.mark.parametrize("severity", [5, 10, 15])
def test_the_robust_scheme_is_clearly_better_under_outliers(severity):
    errors = {}
    for scheme in ("elevation-f", "robust-f"):
        solution = simulate(sweep.Drive(outlier_cycles=severity), scheme=scheme, dia=False)
        errors[scheme] = np.sqrt(
            sum((solution[f"error_{axis}_m"] ** 2).mean() for axis in ("east", "north", "up"))
        )
    assert errors["robust-f"] < 0.6 * errors["elevation-f"]


def test_the_adaptive_scheme_does_not_diverge_under_outliers():
    solution = sweep.simulate_baseline(
        SKY,
        sweep.Model("G:L1", 0.3, max_satellites=6),
        sweep.Drive(outlier_cycles=15),
        sweep.RtkSettings(
            scheme="adaptive-f", dia=False, multipath=False, acceleration_density=0.1
        ),
    )
    # The outliers themselves are about 3 m.
    assert np.sqrt((solution.error_up_m**2).mean()) < 10


def test_with_no_fault_the_errors_and_false_alarms_are_as_the_filter_says():
    solution = simulate(sweep.Drive(epochs=2000)).isel(time=slice(100, None))
    assert (solution.error_up_m / solution.sigma_up_m).std().item() == pytest.approx(1, abs=0.1)
    assert solution.overall_statistic.mean().item() == pytest.approx(1, abs=0.05)
    rejected = (solution.overall_statistic > solution.overall_critical_value).mean().item()
    assert rejected == pytest.approx(sweep.b_method(13)["alpha"].item(), abs=0.02)


def test_a_slip_of_a_hundred_million_cycles_is_found():
    slip = [sweep.Injection("cycle_slip", "G13", 5, 1e8)]
    solution = sweep.simulate_baseline(SKY, MODEL, sweep.Drive(epochs=8), inject=slip)
    assert solution.slips.values.tolist() == [""] * 4 + ["G13"] + [""] * 3


@pytest.mark.slow
def test_a_slip_of_the_stated_mdb_is_detected_about_80_times_in_100():
    clean, detected = simulate(sweep.Drive(epochs=30)), []
    cycles = clean.mdb_m.sel(satellite="G13")[-1].item() / 0.190294
    for seed in range(150):
        slip = [sweep.Injection("cycle_slip", "G13", 30, cycles)]
        last = sweep.simulate_baseline(
            SKY,
            MODEL,
            sweep.Drive(epochs=30),
            sweep.RtkSettings(multipath=False),
            inject=slip,
            seed=seed,
        ).isel(time=-1)
        detected.append(last.overall_statistic > last.overall_critical_value)
    assert np.mean(detected) == pytest.approx(0.8, abs=0.1)


def test_the_demo_needs_no_file_and_finds_its_slips_across_an_outage(cli, tmp_path):
    assert cli("rtk", "--demo", "--out", tmp_path / "demo.zarr").status == 0
    solution = xr.open_zarr(tmp_path / "demo.zarr").load()
    assert (solution.status == "none").sum() == 8
    assert (solution.status == "fixed").mean() > 0.95
    slipped = solution.true_slips != ""
    assert solution.slips[slipped].values.tolist() == solution.true_slips[slipped].values.tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("workflow", "figure"), [("wang2023", "outliers"), ("farooq2020", "slips")]
)
def test_the_workflows_give_a_table_with_spreads_and_a_figure(tmp_path, workflow, figure):
    settings = {
        "locations.equal_area": 2,
        "rtk_simulation.drive.epochs": 55,
        "rtk_simulation.seeds": 1,
        "rtk_simulation.filter.failure_rate": 0.1,
    }
    run_here(sweep.load_study(workflow, times=1, settings=settings), tmp_path / "x.zarr")
    table = sweep.summary_table(tmp_path / "x.zarr").query("variable == 'rms_position_m'")
    assert len(table) == {"wang2023": 18, "farooq2020": 10}[workflow]
    assert (table["standard_deviation"] > 0).all()
    assert figure in list(sweep.write_report(tmp_path / "x.zarr", tmp_path / "r.html")["name"])
