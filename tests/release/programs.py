"""Small programs against the released API. Each runs in a folder that holds the release's files."""

from pathlib import Path

import numpy as np
import pandas as pd

import sweep

Q = np.array([[6.290, 5.978, 0.544], [5.978, 6.292, 2.340], [0.544, 2.340, 6.288]]) / 40
FLOATS = np.array([5.45, 3.10, 2.97])
BASE_XYZ = "3924690.0,301130.0,5001910.0"
STORES = ("detection", "distributions", "significance", "reliability", "rtk_simulation", "own")
# "axes" is format 2, as is the store "mapped", which map_grid makes over GRID.
STORES_SINCE_0_2 = ("axes", "identification", "positioning", "success_rates", "integrity")
GRID = {"scale": [1.0, 2.5], "signals": ["G:L1", "G:L1 E:E1"], "count": [1, 2, 3]}

_MODEL = "--sky sky.csv --signals G:L1+L2 --sigma-code 0.4"
RTK = f"rtk rover.obs base.obs day.nav --base-xyz {BASE_XYZ} --slip G01,6,2 --detectors"

# Each is run with `--format csv`.
COMMANDS = {
    "sky": "sky --at 52.0,4.4,30 --time 2023-02-19T04:00 --mask 5 --exclude E14,E18",
    "power": f"power {_MODEL} --fault ionosphere --sizes 0:6cm:4 --alpha 0.01 --alpha 0.05",
    "power of each": f"power {_MODEL} --fault code_outlier --satellite each --sizes 3",
    "power by the paper": f"power {_MODEL} --fault troposphere --sizes 0.03 --method paper "
    "--precision 0.01",
    "power with all options": f"power {_MODEL} --signals E:E1 --phase-to-code-ratio 0.02 "
    "--epochs 3 --time-correlation 0.4 --receiver stationary --differencing single --mask 15 "
    "--weights 1,5,20 --fault cycle_slip --satellite lowest --fault-signal L2 --slip-epochs 2 "
    "--sizes 0:0.06:3 --seed 3",
    "significance": f"power {_MODEL} --fault troposphere --sizes 0:0.4:3 --alpha 0.05 "
    "--analysis significance --estimator bootstrapping --partial-success-rate 0.99",
    "power of matrices": "power --matrices model.npz --sizes 0:0.05:3",
    "mdb": f"mdb {_MODEL} --epochs 4 --fault phase_outlier --fault-epoch 2 --power 0.9",
    "detect": "detect model.npz --alpha 0.05",
    "rtk": RTK,
    "status": "status detection.zarr",
    "table": "table reliability.zarr",
    "table of powers": "table significance.zarr --of power",
    "table of differences": "table detection.zarr --by model --window 0.05:0.95 --alpha 0.01",
    "table of sizes": "table detection.zarr --of detectable_size --power 0.5",
    "table of a simulation": "table rtk_simulation.zarr",
    "diff": "diff own.zarr own.zarr",
}
_PLACE = "--at 52.0,4.4 --time 2023-02-19T04:00 --signals G:L1+L5 --sigma-code 0.3"
COMMANDS_SINCE_0_2 = {
    "sky in a street": "sky --at 52.0,4.4 --time 2023-02-19T04:00 --systems G,C --epochs 2 "
    "--interval 30 --sent-signals blocks --street 20,15,90",
    "power of a long baseline": f"power {_PLACE} --baseline-km 20 --detectors af,ak,par "
    "--fault code_outlier --sizes 0:5:3",
    "positioning": f"positioning {_PLACE}",
    "risk": f"risk {_PLACE} --fault troposphere --sizes 0.02:0.04:2 --vertical-limit 0.1",
    "protection": f"protection {_PLACE} --threat troposphere,1e-3,0:5cm --budget 1e-5 "
    "--vertical-limit 0.25 --practices af_float,ar_fixed",
    "table along an axis": "table axes.zarr --of detectable_size --by baseline_km",
    "table of integrity": "table integrity.zarr",
    "table of identification": "table identification.zarr",
    "table of positioning": "table positioning.zarr",
    "table of success rates": "table success_rates.zarr",
    "status of a mapped function": "status mapped.zarr",
}
# Their values are timings or samples, or grow with the product.
COLUMNS_ONLY = {
    "list": "list",
    "plan": "plan reliability.toml",
    "verify": "verify reliability.zarr",
}


def sky():
    return sweep.read_sky("sky.csv")


def matrices():
    """y, A, B, C and Qyy."""
    with np.load("model.npz") as saved:
        return [saved[name] for name in ("y", "A", "B", "C", "Qyy")]


def all_matrices(**options):
    model = sweep.Model("G:L1+L5 E:E1", 0.3, epochs=2, max_satellites=3, **options)
    kinds = ("code_outlier", "phase_outlier", "cycle_slip", "ionosphere", "troposphere")
    result = sweep.model_matrices(sky(), model, [sweep.Fault(kind) for kind in kinds])
    return result | {"order": list(result)}


def walker_sky():
    orbits = sweep.read_orbits(walker=sweep.Walker(60, 6, 1, 55, 8000), built_in=True)
    return sweep.sky_at(sweep.Location(-32, 115.9), "2023-02-19T10:00", orbits, mask_deg=30)


def closed_form_precision():
    _, A, B, C, Qyy = matrices()
    half = len(A) // 2
    return sweep.single_epoch_bias_precision(
        B[:half], np.diag(A), C[half:], C[:half], Qyy[half:, half:]
    )


def simulated_drive():
    return sweep.simulate_baseline(
        sky(),
        sweep.Model("G:L1 E:E1", 0.3),
        sweep.Drive(epochs=12, slip_cycles=2, slip_every=7),
        sweep.RtkSettings(scheme="adaptive-w", window=4),
        inject=[sweep.Injection("code_outlier", sky()["satellite"][0], 4, 30.0)],
        seed=2,
    )


def detectable_size():
    powers = sweep.open_store("detection.zarr")["ionosphere"]["ar"]
    return sweep.detectable_size(powers, 0.5)


CALLS = {
    "decorrelate": lambda: sweep.decorrelate(Q),
    "least squares": lambda: sweep.integer_least_squares([FLOATS, -FLOATS], Q, 2),
    "bootstrapping": lambda: sweep.integer_bootstrapping(FLOATS, Q),
    "rounding": lambda: sweep.integer_rounding(FLOATS, Q, decorrelate=False),
    "partial fixing": lambda: sweep.partial_fixing(FLOATS, Q, 0.99),
    "masses": lambda: sweep.probability_masses(Q, "bootstrapping", most=1),
    "adop": lambda: sweep.adop(conditional_variances=np.array([0.01, 0.04])),
    "success rate": lambda: sweep.bootstrapped_success_rate([0.01, 0.04]),
    "ratio": lambda: sweep.ratio_statistic(FLOATS, Q, "w"),
    "ratio threshold": lambda: {"threshold_simulated": sweep.ratio_threshold(Q, 0.01)},
    "walker sky": walker_sky,
    "moving": all_matrices,
    "stationary": lambda: all_matrices(receiver="stationary", time_correlation=0.5),
    "geometry-free": lambda: all_matrices(receiver="geometry_free", differencing="single"),
    "power functions": lambda: sweep.power_functions(
        sky(),
        sweep.Model("G:L1", 0.2),
        [sweep.Fault("troposphere"), sweep.Fault("ionosphere", satellite="highest")],
        [[0, 0.04], "0:2cm:2"],
    ),
    "matrix power functions": lambda: sweep.matrix_power_functions(*matrices()[1:], [0.02]),
    "detect": lambda: sweep.detect(*matrices()[:3], matrices()[4], 0.05),
    "w-test": lambda: sweep.w_test(*matrices()),
    "significance test": lambda: sweep.significance_test(*matrices())[
        ["float_estimate", "resolved_estimate", "partial_estimate", "success_rate", "test"]
    ],
    "resolved density": lambda: sweep.resolved_density(*matrices()[1:], [0.0]),
    "bias precision": lambda: sweep.bias_precision(*matrices()[1:]),
    "closed-form precision": closed_form_precision,
    "bounds": lambda: sweep.known_threshold_bounds(0.05, 0.9, 0.8),
    "split": lambda: sweep.split_hypothesis(Q[:, :2], [1, 0])[1],
    "noncentrality": lambda: sweep.noncentrality(0.01, 0.9, 3),
    "b-method": lambda: sweep.b_method([3, 7]),
    "mdb": lambda: sweep.minimal_detectable_biases(
        sky(), sweep.Model("G:L1", 0.3, epochs=2), "code_outlier"
    ),
    "baseline": lambda: sweep.solve_baseline(
        "rover.obs",
        Path("base.obs"),
        ["day.nav"],
        [float(each) for each in BASE_XYZ.split(",")],
        sweep.RtkSettings(mode="static"),
        signals="G:L1",
    ),
    "drive": simulated_drive,
    "detectable size": detectable_size,
    "summary": lambda: sweep.summary_table("own.zarr", by="location"),
}


def own_sky():
    return sweep.sky_at(sweep.Location(52.0, 4.4), "2023-02-19T04:00")


def identified():
    y, A, B, C, Qyy = matrices()
    columns = np.column_stack([C, np.eye(len(y))[-1]])
    found = sweep.detect(y + C[:, 0], A, B, Qyy, C=columns, alternatives=["delay", "outlier"])
    return found[["identified", "reject"]]


def mapped(out, **more):
    from released_analysis import scaled

    return sweep.map_grid(scaled, GRID | more, out, workers=1)


def exported():
    sweep.export("axes.zarr", "out.csv", ["ionosphere/af"], select={"size_m": 0.02})
    return pd.read_csv("out.csv")


def saved_study():
    study = {"locations": [sweep.Location(52.0, 4.4)], "times": {"count": 2}}
    study |= {"model": sweep.Model("G:L1", 0.3), "faults": {"ionosphere": {"sizes": [0.1]}}}
    sweep.save_study(sweep.load_study(study), "saved.toml")
    return {"models": list(sweep.load_study("saved.toml").definition.models)}


def noise():
    return sweep.estimate_noise(
        "noisy/rover.obs",
        "noisy/base.obs",
        "noisy/day.nav",
        [float(each) for each in BASE_XYZ.split(",")],
        elevation_law="exponential",
    )


_DUAL = {"signals": "G:L1+L5", "sigma_code_m": 0.3}
_THREAT = ("troposphere", 1e-3, (0, 0.05))

CALLS_SINCE_0_2 = {
    "resolve": lambda: sweep.resolve_ambiguities(
        FLOATS,
        Q,
        sweep.Estimator("partial", success_rate=0.9),
        parameters=[12.31],
        parameter_covariance=[[0.5]],
        cross_covariance=[[0.042, 0.0255, 0.01]],
    ),
    "equivariant": lambda: sweep.best_integer_equivariant(FLOATS, Q),
    "success rates": lambda: {"rates_simulated": sweep.success_rates(Q)},
    "observation model": lambda: sweep.observation_model(
        sky(), sweep.Model("G:L1+L2", 0.3, max_satellites=4, baseline_km=10)
    ),
    "street": lambda: sweep.sky_at(
        sweep.Location(52.0, 4.4), "2023-02-19T04:00", horizon=sweep.Street(20, 15, 90)
    ),
    "time to fix": lambda: sweep.positioning(own_sky(), sweep.Model("G:L1", 0.3, baseline_km=1)),
    "risk": lambda: sweep.integrity_risk(
        own_sky(), sweep.Model(**_DUAL), sweep.Fault("troposphere"), [0.03], vertical_limit_m=0.1
    ),
    "protection levels": lambda: sweep.protection_levels(
        own_sky(),
        sweep.Model(**_DUAL),
        [(sweep.Fault(_THREAT[0]), *_THREAT[1:])],
        budget=1e-5,
        practices=["af_float", "ar_fixed"],
    ),
    "identified": identified,
    "identifiability": lambda: sweep.identifiability(
        [], np.ones(5), np.eye(5), np.eye(5), [3, 6], precision=0.02
    )[["correct", "correct_se", "mdb"]],
    "integrity table": lambda: sweep.integrity_table("integrity.zarr", by="location"),
    "identification table": lambda: sweep.identification_table("identification.zarr"),
    "positioning table": lambda: sweep.positioning_table("positioning.zarr", by="model"),
    "map_grid": lambda: mapped(None),
    "export": exported,
    "cite": lambda: {"parts": sorted(sweep.cite("axes.zarr").keys())},
    "save a study": saved_study,
    "noise": noise,
}
