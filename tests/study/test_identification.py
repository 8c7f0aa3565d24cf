"""The analysis `identification`, and its table and figure."""

import re

import numpy as np
import pytest
import xarray as xr

import sweep
from tests.helpers import ROOT, run_here, sky_file
from tests.validation.test_identification import counted

STUDY = f"""
analysis = "identification"
precision = 0.015
alpha = [0.01, 0.05]
power = 0.5
skies = {{ one = "{sky_file("gps_galileo")}" }}
models.single = {{ signals = "G:L1", sigma_code_m = 0.2 }}

[faults]
code_outlier = {{ satellite = "each", sizes = [1, 3] }}
phase_outlier = {{ satellite = "G05", sizes = [0.11] }}
ionosphere = {{ satellite = "G09", sizes = [0.02, 0.05] }}
"""


def written(folder, text):
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("identification")
    run_here(written(folder, STUDY), folder / "blame.zarr")
    return folder / "blame.zarr"


def cell(store, fault):
    return sweep.open_store(store)[fault].to_dataset().isel(model=0, location=0, time=0)


def test_a_fault_on_one_satellite_competes_with_the_faults_on_all(store):
    assert cell(store, "cells")["alternatives"] == 30
    found = cell(store, "phase_outlier").sel(alpha=0.01, size_m=0.11)
    for name, share in counted("phase_outlier G05", 0.11).items():
        error = np.hypot(found[f"{name}_se"], np.sqrt(share * (1 - share) / 1500))
        assert abs(found[name] - share) < 3.5 * error, name


def test_groups_are_stored_by_name(store):
    assert cell(store, "ionosphere")["grouped_with"] == "code_outlier, phase_outlier"
    outliers = cell(store, "code_outlier")
    in_use = outliers["satellite"].str.startswith("G")
    assert (outliers["grouped_with"] == xr.where(in_use, "ionosphere", "")).all()
    assert (outliers["mib_m"].notnull() == in_use).all()
    assert sweep.verify(store).attrs["verdict"] == "same to the bit"


def test_the_table_has_the_medians_of_the_store(store):
    table = sweep.identification_table(store, alpha=0.05).set_index("fault")
    row, found = table.loc["code_outlier"], cell(store, "code_outlier").sel(alpha=0.05)
    assert row["curves"] == row["grouped"] == 10
    assert row["grouped_with"] == "ionosphere"
    assert row["mib_median_m"] == pytest.approx(np.nanmedian(found["mib_m"]))
    worst = found["fix_first_wrong"].dropna("satellite").max("size_m")
    assert row["fix_first_worst_wrong"] == pytest.approx(np.median(worst))


def test_the_report_has_the_table_and_the_figure(store, tmp_path, cli):
    assert "identification" in sweep.write_report(store, tmp_path / "a.html")["name"].tolist()
    assert "fix first mib median m" in (tmp_path / "a.html").read_text()
    assert "code_outlier, phase_outlier" in cli("table", store, "--of", "identification").out
    assert "code_outlier, phase_outlier" in cli("table", store).out


def test_a_store_takes_no_further_fault_as_that_would_change_its_numbers(store, tmp_path):
    with pytest.raises(sweep.InputError, match="faults"):
        run_here(written(tmp_path, STUDY + "troposphere = { sizes = [0.1] }"), store)


def test_joined_faults_are_refused(tmp_path):
    parts = '[{ kind = "troposphere", sizes = [1] }, { kind = "ionosphere", sizes = [1] }]'
    with pytest.raises(sweep.InputError, match="not joined ones"):
        sweep.load_study(written(tmp_path, STUDY + f"both = {{ join = {parts} }}"))


@pytest.mark.slow
def test_the_manuals_examples_run(tmp_path, capsys):
    page = (ROOT / "docs/detection.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert re.match(r"\['code_outlier (G\d\d)' 'ionosphere \1'\]", capsys.readouterr().out)
    (study,) = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert run_here(written(tmp_path, study), tmp_path / "delft.zarr") == 1
    assert sweep.identification_table(tmp_path / "delft.zarr")["curves"].tolist() == [1, 1, 1]
