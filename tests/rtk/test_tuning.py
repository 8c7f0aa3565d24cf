"""A benchmark can vary the filter's constants in a running process."""

import ast
from pathlib import Path

import pytest

import sweep
from sweep.rtk import tuning


def test_constants_are_read_at_call_time_and_never_inside_a_kernel():
    read = set()
    for path in Path(tuning.__file__).parent.glob("*.py"):
        tree = ast.parse(path.read_text())
        at_call_time = {
            node
            for function in ast.walk(tree)
            if isinstance(function, ast.FunctionDef)
            and not any(
                word in ast.unparse(d)
                for d in function.decorator_list
                for word in ("kernel", "cache(")
            )
            for statement in function.body
            for node in ast.walk(statement)
        }
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "tuning":
                assert node in at_call_time, f"{path.name}, line {node.lineno}"
                read.add(node.attr)
    assert read == {name for name in vars(tuning) if name.isupper()}


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("MIN_GEOMETRY_EIGENVALUE", 1e9, "too few satellites"),
        ("WRONG_FIX_M", 1e-4, "imprecise position"),
    ],
)
def test_a_changed_constant_acts_on_the_next_solution(monkeypatch, name, value, reason):
    sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    arguments = sky, sweep.Model("G:L1+L2", 0.3), sweep.Drive(epochs=10)
    assert sweep.simulate_baseline(*arguments)["status"][-1] == "fixed"
    monkeypatch.setattr(tuning, name, value)
    assert sweep.simulate_baseline(*arguments)["reason"][-1] == reason
