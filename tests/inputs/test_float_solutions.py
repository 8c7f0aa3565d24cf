import itertools
import json

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.inputs.float_solutions import read_float_solution
from sweep.inputs.notes import collecting

FLOATS = np.array([5.25, -2.5, 1200.75])
COVARIANCE = np.array([[0.5, 0.25, 0.125], [0.25, 0.75, 0.375], [0.125, 0.375, 1.5]])
STACKED = np.vstack([FLOATS, COVARIANCE])
LABELS = ["G03 L1", "E11 E1", "G21 L1"]
PLAIN = pd.DataFrame(STACKED).to_csv(index=False, header=False)
JSON = json.dumps({"a_hat": FLOATS.tolist(), "Qa_hat": COVARIANCE.tolist()}, indent=1)


@pytest.fixture
def read(tmp_path):
    def read(*contents):
        paths = [tmp_path / f"{i}.dat" for i in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            with path.open("wb") as file:
                file.write(content.encode()) if isinstance(content, str) else np.save(file, content)
        return read_float_solution(*paths)

    return read


def assert_is_the_problem(found):
    assert found["float_ambiguities"].tolist() == FLOATS.tolist()
    assert found["covariance"].tolist() == COVARIANCE.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("labels", [LABELS, [21, 3, 11], ["G01", "G02", "G03"]])
@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}])
def test_no_order_of_the_labels_changes_the_problem(read, labels, style):
    floats = pd.Series(FLOATS, labels, name="cycles")
    covariance = pd.DataFrame(COVARIANCE, labels, labels)
    for rows, columns in itertools.product(itertools.permutations(labels), repeat=2):
        moved = covariance.loc[list(rows), list(columns)]
        for vector in (floats, floats.to_frame().T):
            assert_is_the_problem(read(vector.to_csv(**style), moved.to_csv(**style)))
        stacked = pd.concat([floats.to_frame().T, covariance.loc[list(rows)]])
        if isinstance(labels[0], str):
            assert_is_the_problem(read(stacked.to_csv(**style)))
            assert_is_the_problem(read(stacked.T.to_csv(**style)))
            assert_is_the_problem(read(floats.to_csv(**style) + moved.to_csv(**style)))


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("header", [True, False])
def test_the_numbering_that_pandas_writes_is_not_data(read, index, header):
    def saved(values):
        return pd.DataFrame(values).to_csv(index=index, header=header)

    assert_is_the_problem(read(saved(STACKED)))
    assert_is_the_problem(read(saved(STACKED.T)))
    assert_is_the_problem(read(saved(FLOATS), saved(COVARIANCE)))
    with pytest.raises(sweep.InputError, match="needs the float ambiguities"):
        read(saved(COVARIANCE))


@pytest.mark.parametrize(
    "contents",
    [
        [STACKED],
        [FLOATS, COVARIANCE],
        [FLOATS[:, None], pd.DataFrame(COVARIANCE).to_csv()],
        ["5,25\n-2,5\n1200,75\n", COVARIANCE],
        [PLAIN.replace("1200.75", '"1,200.75"')],
        [PLAIN.replace(",", ";").replace(".", ",").replace("1200", "1.200")],
        ["# b a c\n5.25 -2.5 1200.75", "# a b c\n.75 .25 .375\n.25 .5 .125\n.375 .125 1.5"],
        [f"a_hat,{PLAIN}"],
        ["b a c\n5.25 -2.5 1200.75\na b c\n.75 .25 .375\n.25 .5 .125\n.375 .125 1.5"],
        [f"1,2,3\n{PLAIN}"],
    ],
    ids=range(10),
)
def test_other_forms_give_the_same_problem(read, contents):
    assert_is_the_problem(read(*contents))


@pytest.mark.parametrize("text", [f"// run 7\n{JSON}", f"/* run 7 */{JSON}", f"run 7\n{PLAIN}"])
def test_a_line_that_is_not_data_is_named(read, text):
    with collecting() as notes:
        assert_is_the_problem(read(text))
    assert "the line 1 (" in notes[0]
    assert "run 7" in notes[0]


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (["G01,1.5\nG05,2.5", ",G01,G07\nG01,1,0\nG07,0,1"], "labels .*G01, G07.*G01, G05"),
        (["G01,1.5\nG05,2.5", ",E02,E07\nE02,1,0\nE07,0,1"], "labels .*E02, E07.*G01, G05"),
        (["1.5 2.5", ",G01,G07\nG07,0,1\nG01,2,0"], "in different orders"),
        (["G07,1.5,.1\nG01,2.5,.1", ",G01,G07\nG01,1,0\nG07,0,1"], "several columns"),
        ([f"problem = {JSON}"], "line 1: not valid JSON"),
        (['{"a": [1.5,], "Q": [[1]]}'], "comma stands before"),
        ([json.dumps(STACKED.tolist(), indent=1)], "one row or column of 12 numbers"),
        ([FLOATS], "needs a covariance too"),
    ],
)
def test_what_has_no_one_meaning_is_refused_with_its_cause(read, contents, cause):
    with pytest.raises(sweep.InputError, match=cause):
        read(*contents)


def test_a_json_key_that_is_not_used_is_named(read):
    with collecting() as notes:
        assert_is_the_problem(read(JSON.replace("{", '{"Q_ba": [1], ', 1)))
    assert [each.rpartition(": ")[2] for each in notes] == ["the key 'Q_ba' is not used."]
