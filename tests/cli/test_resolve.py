import json

import numpy as np
import pytest
from scipy import io

from tests.ambiguity import cases

TEXTS = {
    "row first": "1.40 0.55\n0.22183009 0.13491\n0.13491 0.09\n",
    "row last": "0.22183009,0.13491\n0.13491,0.09\n1.4,0.55",
    "column first": "1.4\t0.22183009\t0.13491\n0.55\t0.13491\t0.09\n",
    "titles": "% epoch 1\nFloat ambiguities\n1.4\n0.55\n\nQ\n0.22183009 0.13491\n0.13491 0.09\n",
    "MATLAB": "a = [1.4, 0.55];\nQ = [0.22183009, 0.13491;\n     0.13491, 0.09];\n",
    "decimal commas": "a1;a2\r\n1,4;0,55\r\n0,22183009;0,13491\r\n0,13491;0,09\r\n",
    "Fortran": "0.14D+01 0.55D0\n0.22183009D0 0.13491D0\n0.13491D0 9.0D-02\n",
    "JSON": json.dumps({"a_float": [1.4, 0.55], "Q": cases.PLANE.tolist()}),
}


def resolved(cli, *arguments):
    return json.loads(cli("resolve", *arguments, "--format", "json").out)


def assert_is_case_a(result):
    assert result["ambiguities"] == [2, 1]
    assert result["squared_norm"] == pytest.approx(2.533556, abs=5e-7)
    assert result["rates"]["pull_in_lower"] == pytest.approx(0.949050, abs=5e-7)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", list(TEXTS))
def test_text_in_any_usual_form_gives_lambdas_solution(form, encoding, cli, tmp_path):
    (tmp_path / "a.txt").write_text(TEXTS[form], encoding)
    assert_is_case_a(resolved(cli, tmp_path / "a.txt"))


def test_so_do_matlabs_and_numpys_files_and_two_files(cli, tmp_path):
    io.savemat(tmp_path / "4.mat", {"a_hat": [[1.4], [0.55]], "Qa_hat": cases.PLANE})
    io.savemat(tmp_path / "3.mat", {"a": [1.4, 0.55], "Q": cases.PLANE}, format="4")
    np.savez(tmp_path / "a.npz", float_ambiguities=[1.4, 0.55], covariance=cases.PLANE)
    np.savetxt(tmp_path / "a.txt", [1.4, 0.55])
    np.savetxt(tmp_path / "Q.txt", cases.PLANE)
    for names in (["4.mat"], ["3.mat"], ["a.npz"], ["a.txt", "Q.txt"], ["a.txt", "4.mat"]):
        assert_is_case_a(resolved(cli, *(tmp_path / name for name in names)))


def test_it_prints_the_estimators_solution_with_the_parameters_and_the_rates(cli, tmp_path):
    floats = {"a_hat": [[2.01], [1.02]], "Qa_hat": cases.PLANE}
    # The parameter is the second ambiguity, with noise of 0.5 added.
    others = {"b_hat": 5.02, "Qb_hat": 0.34, "Qba_hat": cases.PLANE[1:]}
    io.savemat(tmp_path / "a.mat", floats | others)
    options = ["--estimator", "aperture_bootstrapping", "--aperture", "0.5", "--no-decorrelate"]
    lines = [line.split() for line in cli("resolve", tmp_path / "a.mat", *options).out.splitlines()]
    for expected in ("Ambiguities: 2 1", "Fixed: 2 of 2", "Parameters: 5", "Their sigmas: 0.5"):
        assert expected.split() in lines
    assert ["success", "55.12%", "-"] in lines
    assert ["bootstrapping", "90.41%", "-"] in lines


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0.2 0.1\n0.1 0.09\n", "needs the float ambiguities in one more row"),
        ("1.4 0.55\n0.2 0.1\n0.3 0.09\n", "are symmetric"),
        ("1.4 0.55\n0.2 0.1\n0.09\n", "line 3: it has 1 numbers"),
        ("1.4 O.55\n0.2 0.1\n0.1 0.09\n", "line 1: 'o.55' is not a number"),
        ("1.4 0.55\n0.2 0.3\n0.3 0.09\n", "not positive definite"),
        ("1.4 0.55\n#N/A 2\n0.2 0.1\n0.1 0.09\n", "line 2: '#n/a' is not a number"),
        ("1.4 nan\n0.2 0.1\n0.1 0.09\n", "NaN"),
        ('{"Q": [[1]]}', "no array is called float_ambiguities, a_hat"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, words, cli, tmp_path):
    (tmp_path / "a.txt").write_text(text)
    done = cli("resolve", tmp_path / "a.txt")
    assert done.status == 2
    assert words in done.err


def test_npy_files_are_read_and_the_result_names_a_line_that_is_not_used(cli, tmp_path):
    np.save(tmp_path / "Q.npy", cases.PLANE)
    (tmp_path / "a.txt").write_text("Tuesday\n1.4 0.55\n")
    result = resolved(cli, tmp_path / "a.txt", tmp_path / "Q.npy")
    assert_is_case_a(result)
    assert "the line 1 ('Tuesday') is not used" in result["notes"][0]
