import numpy as np
import pytest

import sweep
from sweep.analyses.sizes import parse_sizes
from sweep.inputs.files import shipped_files
from sweep.study.grid import computation_of, layout_of
from tests.helpers import SMALL_STUDY


def test_yin2025_has_the_papers_27000_curves():
    study = sweep.load_study("yin2025")
    assert layout_of(study, computation_of(study)).grid == (7, 25, 72)
    curves = {
        name: 1800 * len(study.definition.models_with(name)) for name in study.definition.faults
    }
    assert curves == {
        "code_outlier": 7200,
        "phase_outlier": 5400,
        "ionosphere": 7200,
        "troposphere": 7200,
    }


@pytest.mark.parametrize("name", shipped_files("workflows"))
def test_each_shipped_workflow_loads(name):
    assert sweep.load_study(name).definition.description


def test_lists_expand_into_every_combination(small_study):
    settings = {"model.mask_deg": [5, 15.0], "models.dual.signals": ["G:L1", "E:E1+E5a"]}
    models = sweep.load_study(small_study, settings=settings).definition.models
    assert len(models) == 6
    assert models["dual mask_deg=15 signals=E:E1+E5a"].model == sweep.Model(
        "E:E1+E5a", 0.5, mask_deg=15
    )


def test_a_dictionary_takes_a_path_for_its_locations_and_orbits(tmp_path):
    (tmp_path / "sites.csv").write_text("name,lat,lon\nQuito,-0.2,-78.5\n")
    given = {"analysis": "positioning", "model": {"signals": "G:L1", "sigma_code_m": 0.3}}
    given["locations"] = tmp_path / "sites.csv"
    assert sweep.load_study(given).location_names == ["Quito"]
    with pytest.raises(sweep.InputError, match=r"gone\.sp3: no such file"):
        sweep.load_study(given | {"orbits": "gone.sp3"})


def test_sizes_may_carry_units():
    l1 = [299_792_458 / 1575.42e6]
    sizes = parse_sizes(["3 cm", "2mm", 1, "1 cycle", "6.1587 TECU"], l1)
    np.testing.assert_allclose(sizes, [0.03, 0.002, 1, 0.190294, 1], rtol=1e-5)
    assert parse_sizes("0:3cm:4") == [0, 0.01, 0.02, 0.03]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("precision", "precison", "unknown key precison. Did you mean precision?"),
        ("sigma_code_m = 0.25", "sigma_code = 0.25", "Did you mean sigma_code_m?"),
        ("count = 3", "count = 3\nmethod = 'fast'", "times.method. It belongs at the top"),
        ("[0.01, 0.05]", "5", "for 5% write 0.05"),
        ("seed = 7", "seed = ", "not valid TOML.*line 2"),
        ("seed = 7", "seed = 'x'", "seed is 'x', but should be a valid integer"),
        ("52.0", "144.0", "latitude 144 is outside"),
        ("52.0", "3924690.0", "decimal degrees, not .* X, Y and Z"),
        ("0.25", "[0.2, 0.3]\nmask = 5", "key models.single.mask. Did you mean mask_deg"),
        ("0.25", "'25 cm'", "sigma_code_m is '25 cm', but should be a plain number, with no unit"),
        ("Perth", "Delft", "'Delft' is a duplicate"),
        ("2023-02-19", "2024-01-01", "outside the orbits"),
        ("T00:00:00", "T00:00:00Z", "time zone"),
        ('["ionosphere"]', '["ionosfere"]', "no \\[faults.ionosfere\\]. Did you mean ionosphere"),
        ("code_outlier = {", "outlier = {", "faults.outlier.kind is 'outlier'"),
        ("code_outlier = {", "'../x' = { kind = 'code_outlier',", "cannot be called"),
        ("0:6:7", "0:6 miles:7", "'6 miles' is not a size"),
        ("0:6:7", "0:6:70000", "count of sizes is 70000"),
        (
            '{ sizes = "0:6:7"',
            '{ sise = 1, sizes = "0:6:7"',
            "faults.code_outlier.sise. Did you mean sizes",
        ),
        ("[times]", "[orbits]\nfiles = ['gone.sp3']\n[times]", "gone.sp3: no such file"),
    ],
)
def test_a_bad_study_gets_one_message_that_names_file_and_cause(tmp_path, old, new, message):
    (tmp_path / "bad.toml").write_text(SMALL_STUDY.replace(old, new, 1))
    with pytest.raises(sweep.InputError, match=f"bad.toml: .*{message}"):
        sweep.load_study(tmp_path / "bad.toml")
