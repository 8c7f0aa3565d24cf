"""CI tries the floors that `constraints-oldest.txt` lists, so it must list them all."""

import re
import tomllib

from tests.helpers import ROOT


def test_each_floor_is_among_the_oldest_libraries_that_are_tried():
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    floors = [re.sub(r"(\[\w+\])?>=", "==", each).removesuffix(".0") for each in required]
    _, *pins = (ROOT / "constraints-oldest.txt").read_text().splitlines()
    assert sorted(pin.removesuffix(".*").removesuffix(".0") for pin in pins) == sorted(floors)
