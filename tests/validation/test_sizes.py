"""Detectable sizes, against whole observation vectors that are simulated, solved and tested."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sweep
from sweep import Fault, Model
from sweep.model.design import LinearModel
from sweep.validation import sizes
from sweep.validation.sizes import PIECE, AcceptanceBound
from sweep.validation.whitened import whiten
from tests.helpers import named_sky, sky_file

SKY = named_sky("gps_galileo")
ALPHA = 0.05
IONOSPHERE = Fault("ionosphere", satellite="G07")
TROPOSPHERE = Fault("troposphere")
PHASE = Fault("phase_outlier", satellite="G07")
L1 = Model("G:L1", 0.15)
STRONG = Model("G:L1+L2", 0.2, max_satellites=6)
# Code so poor beside phase that the line is over 10⁵ standard deviations long.
BARELY = Model("G:L1+L2", 1.0, phase_to_code_ratio=1e-5, max_satellites=5)


def found(model, fault, detector="ar", **options):
    options = {"alpha": ALPHA, "detector": detector} | options
    return sweep.minimal_detectable_biases(SKY, model, fault, **options).iloc[0]


def simulated_statistics(model, fault, size, count, rng):
    """The mixed-integer least-squares residuals, with no use of the whitened model."""
    A, B, C, Qyy = map(sweep.model_matrices(SKY, model, fault).get, ["A", "B", "C", "Qyy"])
    root = np.linalg.cholesky(Qyy)
    design = np.linalg.solve(root, np.hstack([A, B]))
    y = rng.standard_normal((count, len(Qyy))) + size * np.linalg.solve(root, C).ravel()
    inverse = np.linalg.pinv(design)
    floats = y @ inverse.T
    n = A.shape[1]
    fixed = sweep.integer_least_squares(floats[:, :n], inverse[:n] @ inverse[:n].T)
    return np.square(y - floats @ design.T).sum(axis=1) + fixed.squared_norms[:, 0]


@pytest.mark.parametrize(
    ("model", "fault", "power"),
    [
        (L1, IONOSPHERE, 0.8),
        (L1, TROPOSPHERE, 0.95),
        (Model("G:L1", 1.0), IONOSPHERE, 0.8),
        (Model("G:L1+L2", 0.3, sigma_ionosphere_m=0.03, max_satellites=6), TROPOSPHERE, 0.8),
        (STRONG, PHASE, 0.8),
        (BARELY, TROPOSPHERE, 0.8),
    ],
    ids=["dips", "high power", "weak", "long baseline", "unseen", "barely seen"],
)
def test_plain_simulation_gives_the_wanted_power_at_both_sizes(model, fault, power):
    row = found(model, fault, power=power)
    rng = np.random.default_rng(0)
    critical = np.quantile(simulated_statistics(model, fault, 0, 100_000, rng), 1 - ALPHA)
    assert np.isfinite(row[["first_m", "first_m_se", "mdb_m_se"]].tolist()).all()
    assert np.isinf(row["mdb_m"]) == (fault is PHASE)
    for size in {row["first_m"], row["mdb_m"]} - {np.inf}:
        rejected = simulated_statistics(model, fault, size, 20_000, rng) > critical
        assert rejected.mean() == pytest.approx(power, abs=0.02)


@pytest.mark.parametrize(
    ("model", "fault", "detector"),
    [
        (L1, IONOSPHERE, "ar"),
        (STRONG, Fault("ionosphere", satellite="G06"), "ar"),
        (Model("G:L1+L5", 0.3), IONOSPHERE, "par"),
    ],
)
def test_a_dense_curve_crosses_neither_before_the_first_size_nor_after_the_last(
    model, fault, detector
):
    row = found(model, fault, detector)
    grid = np.linspace(0, 1.5 * found(model, fault, "af")["mdb_m"], 4000)
    curves = sweep.power_functions(SKY, model, fault, grid, alpha=ALPHA, detectors=[detector])
    power = curves[detector].to_numpy()
    assert row["mdb_m"] > 10 * row["first_m"]
    assert 0.7 < power[grid < row["first_m"]].max() < 0.81
    assert 0.79 < power[grid > row["mdb_m"]].min() < 0.9


@pytest.mark.parametrize("length", [PIECE, 8 * PIECE])
def test_the_bound_on_a_piece_is_over_the_sum_for_all_lattice_points_anywhere_on_it(length):
    rng = np.random.default_rng(0)
    design = np.vstack([9 * np.eye(3) + rng.normal(size=(3, 3)), np.zeros((2, 3))]) * 3
    model = whiten(LinearModel(design, np.zeros((5, 0)), np.eye(5)))
    direction = np.array([0.8, 0.47, 0.3])
    climb = 0.001
    direction *= np.sqrt(1 - climb**2) / np.linalg.norm(direction)
    dips = AcceptanceBound(model, direction, climb, 15.0)
    box = np.stack(np.meshgrid(*[np.arange(-1, 2)] * 3), axis=-1).reshape(-1, 3)
    sums = []
    bounds = []
    for start in range(0, 3200, length):
        along = np.arange(start, start + length + 0.1, 0.5)[:, None]
        cycles = along * np.linalg.solve(model.basis, direction)
        gaps = ((cycles - cycles.round())[:, None] - box) @ model.basis.T
        squares = np.square(gaps).sum(axis=-1) + (climb * along) ** 2
        near = squares < 150
        chances = np.zeros_like(squares)
        chances[near] = stats.ncx2.cdf(15.0, 5, squares[near] + 1e-12)
        sums.append(chances.sum(axis=1).max())
        bounds.append(dips.bound(start, length, 2.0))
    assert (np.array(bounds) >= sums).all()
    assert max(sums) > 0.9
    # A long piece adds up points that lie far apart, so only the shortest can be sharp.
    sharpness = 0.7 if length == PIECE else 0
    assert np.less(bounds, 0.2).sum() > sharpness * np.less(sums, 0.2).sum()


def test_the_spread_over_seeds_is_the_stated_error():
    rows = pd.DataFrame(found(STRONG, IONOSPHERE, seed=seed) for seed in range(40))
    for key in ("first_m", "mdb_m"):
        assert 0.5 < rows[key].std() / np.sqrt(np.mean(rows[f"{key}_se"] ** 2)) < 1.4


@pytest.mark.parametrize("detector", ["af", "ak"])
def test_an_exact_detector_has_one_size_with_the_wanted_power(detector):
    row = found(L1, IONOSPHERE, detector, power=0.99999)
    curves = sweep.power_functions(SKY, L1, IONOSPHERE, [row["mdb_m"]], alpha=ALPHA)
    assert curves[detector].item() == pytest.approx(0.99999, abs=1e-9)
    assert (row["first_m"], row["mdb_m_se"]) == (row["mdb_m"], 0)


def test_a_partial_detector_that_fixes_nothing_is_the_float_one():
    weak = Model("G:L1", 1.0)
    assert found(weak, IONOSPHERE, "par").equals(found(weak, IONOSPHERE, "af"))


def test_never_is_said_of_an_absorbed_fault_and_of_a_cycle_that_stays_under_the_power():
    absorbed = found(Model("G:L1+L2", 0.3, sigma_ionosphere_m=np.inf), IONOSPHERE)
    weak = Model("G:L1", 0.5)
    assert absorbed.tolist() == found(weak, PHASE).tolist() == ["G07", np.inf, np.inf, 0, 0]
    cycle = sweep.power_functions(SKY, weak, PHASE, np.linspace(0, 0.2, 200), alpha=ALPHA)
    assert cycle["ar"].max() < 0.7


def test_a_search_that_runs_out_errs_upwards_and_says_so(monkeypatch):
    settled = found(BARELY, TROPOSPHERE)
    monkeypatch.setattr(sizes, "_MOST_STEPS", 1000)
    table = sweep.minimal_detectable_biases(SKY, BARELY, TROPOSPHERE, alpha=ALPHA, detector="ar")
    assert settled["mdb_m"] < table["mdb_m"][0] < np.inf
    assert table["mdb_m_se"][0] == np.inf
    assert "mdb_m of all is not settled" in table.attrs["notes"][0]


def test_the_command_gives_each_satellite_the_sizes_that_it_has_alone(cli):
    line = "mdb --signals G:L1 --sigma-code 0.15 --fault ionosphere --detector ar --alpha 0.05"
    result = cli(*line.split(), "--sky", sky_file("gps_galileo"), "--format", "csv")
    table = pd.read_csv(io.StringIO(result.out), index_col="satellite")
    assert result.out.startswith("satellite,first_m,mdb_m,first_m_se,mdb_m_se\n")
    assert len(table) == 10
    np.testing.assert_allclose(table.loc["G07"], found(L1, IONOSPHERE).tolist()[1:], rtol=1e-9)


def test_settings_that_cannot_act_are_refused_or_named(caplog):
    with pytest.raises(sweep.InputError, match=r"up to a power of 0\.999"):
        found(L1, IONOSPHERE, power=0.9999)
    with pytest.raises(sweep.InputError, match="detector"):
        found(L1, IONOSPHERE, "w")
    found(L1, IONOSPHERE, None, seed=1, partial_success_rate=0.9)
    assert "seed has no effect" in caplog.text
    assert "partial_success_rate has no effect" in caplog.text


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_a_simulated_power_of_one_has_an_error_that_covers_its_rounding(method):
    fault = Fault("code_outlier", satellite="G07")
    curves = sweep.power_functions(SKY, L1, fault, [3, 5, 50], method=method, precision=0.05)
    assert curves["ar"][-1] == 1
    assert (curves["ar_se"] >= np.finfo(np.float32).epsneg).all()
