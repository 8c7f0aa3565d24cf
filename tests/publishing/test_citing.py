import re
import tomllib

import pytest

import sweep
from sweep.results.methods import REFERENCES
from tests.helpers import ROOT, run_here

FIXING = {"teunissen1995", "teunissen1998"}
PARTIAL = {"teunissen1999partial"}
FAULT = {"faults": {"code_outlier": {"sizes": [1]}}}


def keys_of(cited):
    """Of the BibTeX, each of which the paragraph must cite, and no others."""
    keys = set(re.findall(r"^@\w+\{(.+),$", cited["bibtex"], re.MULTILINE)) - {"gnss-sweep"}
    in_text = set(re.findall(r"(?:\(|; )([A-Z][\w. ]+ \d{4})(?=[;)])", cited["methods"]))
    assert in_text == {REFERENCES[key].in_text for key in keys}
    assert cited["bibtex"].count("{") == cited["bibtex"].count("}")
    return keys


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("detection", {"yin2025", "teunissen2024", "euler1991", *FIXING}),
        ("significance", {"teunissen2025", "euler1991", *FIXING, *PARTIAL}),
        ("reliability", {"baarda1968", "teunissen1998reliability", "euler1991"}),
        ("rtk_simulation", {"wang2023", "teunissen1995", "baarda1968", "farooq2020"}),
        ("own", set()),
    ],
)
def test_a_released_store_cites_its_own_methods(released, name, expected):
    cited = sweep.cite(released / f"{name}.zarr")
    assert keys_of(cited) == expected
    assert "gnss-sweep 0.1.0." in cited["methods"]
    assert "version 0.1.0}" in cited["bibtex"]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"detectors": "af", **FAULT}, {"yin2025"}),
        ({"detectors": "par", **FAULT}, {"yin2025", "teunissen2024", *PARTIAL}),
        ({"analysis": "significance", **FAULT}, {"teunissen2025", *PARTIAL}),
        ({"analysis": "identification", **FAULT}, {"yin2025", "teunissen2024"}),
        ({"analysis": "positioning"}, PARTIAL),
        ({"analysis": "success_rates"}, {"massarweh2025"}),
        (
            {"analysis": "integrity", "integrity": {"vertical_limit_m": 1}},
            {"teunissen2024", "teunissen2009"},
        ),
        (
            {
                "analysis": "integrity",
                "integrity": {"vertical_limit_m": 1, "practices": "af_float"},
            },
            set(),
        ),
    ],
)
def test_the_settings_decide_what_is_cited(tmp_path, keys, expected):
    study = {"locations": [sweep.Location(52, 4)], "times": {"count": 1}}
    study["model"] = {"signals": "G:L1", "sigma_code_m": 0.3, "elevation_law": "sine"}
    run_here(sweep.load_study(study | keys), tmp_path / "x.zarr", tasks=0)
    cited = sweep.cite(tmp_path / "x.zarr")
    assert keys_of(cited) - FIXING == expected
    assert "unfinished" in cited["methods"]


def test_the_paragraph_is_of_the_part_that_is_given(tree):
    whole = sweep.cite(tree)["methods"]
    for words in ("2 locations and 3 times", "mask of 15, 5 or 60°", "12 of 36 cells are not app"):
        assert words in whole
    part = sweep.cite(tree.sel(location=["Pérth"], mask_deg=[5], size_m=[0, 3]))["methods"]
    for words in ("1 location and 3 times", "mask of 5°", "first satellite, of 0 or 3 m"):
        assert words in part
    assert "not applicable" not in part


def test_a_store_of_map_grid_cites_the_software_alone(mapped):
    cited = sweep.cite(mapped)
    assert keys_of(cited) == set()
    assert "a (1, 2 and 3) and b (x and y)" in cited["methods"]


def test_the_command_prints_both_parts_or_one(cli, released):
    store = released / "reliability.zarr"
    bibtex = cli("cite", store, "--only", "bibtex").out
    assert bibtex.startswith("@misc{gnss-sweep,\n  author = {{The gnss-sweep developers}},")
    assert cli("cite", store).out == f"{sweep.cite(store)['methods']}\n\n{bibtex}"


def test_the_version_is_the_same_everywhere(cli):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert sweep.__version__ == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
    assert cli("--version").out == f"gnss-sweep {version}\n"
