"""A kernel that the warm-up misses is compiled by every worker, at once and at a cost in memory."""

import subprocess
import sys

import pytest

PROGRAM = """
import gc, sys
import numpy as np
from numba.core.dispatcher import Dispatcher
import sweep
from sweep.study.grid import StudyWork, computation_of, layout_of

def loaded():
    kernels = (each for each in gc.get_objects() if isinstance(each, Dispatcher))
    return {(each.__name__, types) for each in kernels for types in each.signatures}

study = sweep.load_study(sys.argv[1])
work = StudyWork(study, computation_of(study))
work.warm_up()
before = loaded()
models, *others = layout_of(study, work.computation).grid
for model in range(models):
    place = (model, *(count // 2 for count in others))
    work.cell({path: np.asarray(each) for path, each in work.shared_values(place).items()}, place)
print(len(before), *(name for name, _ in loaded() - before))
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", ["yin2025", "teunissen2025_grid"])
def test_cells_need_no_kernel_that_the_warm_up_did_not(name):
    count, *missed = subprocess.check_output([sys.executable, "-c", PROGRAM, name]).split()
    assert int(count) > 10
    assert not missed
