"""What counts as the same code."""

import os
import subprocess
import sys
import textwrap

import pytest

from sweep.engine.code_versions import algorithm_of, changes, warn_of_shared_generators
from sweep.store.algorithms import Algorithm


def loaded(source):
    """The `f` of a script, without a source file, as at a prompt."""
    space = {"__name__": "__main__"}
    exec(textwrap.dedent(source), space)
    return space["f"]


def named_changes(first, second):
    return " ".join(changes(algorithm_of(first), algorithm_of(second), second)[1:])


@pytest.mark.parametrize(
    ("source", "named"),
    [
        ("K = ?\ndef f(cell): return K", "global K"),
        ("def g(): return ?\ndef f(cell): return [g() for _ in cell]", "function g"),
        ("def f(cell): return sorted(cell, key=lambda x: x + ?)", "function f"),
        ("f = (lambda k: lambda cell: k)(?)", "closure value k"),
        ("def f(cell, k=?): return k", "default k"),
        ("def f(cell, *, k=?): return k", "default k"),
        ("def f(cell): return f.k\nf.k = ?", "attribute k"),
        ("import functools\nf = functools.partial(lambda cell, k: k, k=?)", "its arguments"),
        ("import functools\n@functools.cache\ndef g(): return ?\nf = lambda c: g()", "function g"),
        ("import numba\n@numba.njit\ndef g(): return ?\nf = lambda c: g()", "function g"),
        ("import numpy\nA = numpy.zeros(9999)\nA[5000] = ?\nf = lambda c: A", "global A"),
        ("import pandas\nT = pandas.DataFrame({'a': [?]})\nf = lambda c: T.add(1)", "global T"),
        ("import xarray\nT = xarray.DataArray([?])\nf = lambda c: T", "global T"),
        ("import sweep\nM = sweep.Model('G:L1', ?)\nf = lambda c: M", "global M"),
        ("import scipy.stats\nD = scipy.stats.norm(?)\nf = lambda c: D.cdf(0)", "global D"),
        ("S = {'k': ?, 'n': 0}\ndef f(c):\n S['n'] += 1\n return S['k']", "global S"),
        ("S = {'k': ?}\ndef f(c):\n out = {}\n out['k'] = S['k']\n return out", "global S"),
        ("class F:\n k = ?\n def __call__(self, c): return self.k\nf = F()", "attribute k of F"),
        (
            "class F:\n def set(self, k): self.k = k\n def __call__(self, c): return self.k\n"
            "f = F()\nf.set(?)",
            "attribute k of F",
        ),
        (
            "import dataclasses\n@dataclasses.dataclass(slots=True)\nclass F:\n k: int\n"
            " def run(self, c): return self.k\nf = F(?).run",
            "attribute k of F",
        ),
    ],
)
def test_a_changed_value_is_named_and_the_same_one_is_not(source, named):
    one, again, two = (loaded(source.replace("?", value)) for value in "112")
    assert algorithm_of(one) == algorithm_of(again)
    assert named in named_changes(one, two)


@pytest.mark.parametrize(
    "source",
    [
        "N = 0\ndef f(c):\n global N\n N += 1",
        "C = {}\ndef f(c):\n if c not in C: C[c] = 2 * c\n return C[c]",
        "C = {'n': 0}\ndef f(c): C['n'] += 1",
        "C = {3: []}\ndef f(c): C[c].append(c)",
        "L = []\ndef g(c): L.append(c)\ndef f(c): g(c)",
        "def f(c, seen={}): seen[c] = 1",
        "def f(c): f.calls = getattr(f, 'calls', 0) + 1",
        "def make():\n n = 0\n def f(c):\n  nonlocal n\n  n += 1\n return f\nf = make()",
        "import functools\nf = functools.partial(lambda c, log: log.append(c), log=[])",
        "import functools\n@functools.cache\ndef g(c): return c\nf = lambda c: g(c)",
        "import itertools\nN = itertools.count()\nf = lambda c: next(N)",
        "import numpy\nR = numpy.random.default_rng(1)\nf = lambda c: R.random()",
        "class F:\n def g(self, c): self.last = c\n def __call__(self, c): self.g(c)\nf = F()",
        "class M:\n def g(self, c): self.s.add(c)\nm = M()\nm.s = set()\nf = lambda c: m.g(c)",
    ],
)
def test_what_the_function_fills_as_it_runs_does_not_count(source):
    function = loaded(source)
    before = algorithm_of(function)
    function(3)
    assert algorithm_of(function) == before


RANDOM = "import functools, random, numpy as np, scipy.stats\n"
SEEDED = [
    "R = np.random.RandomState(?)\nf = lambda c: R.normal()",
    "R = random.Random(?)\nf = lambda c: R.random()",
    "f = (lambda r: lambda c: r.normal())(np.random.RandomState(?))",
    "def f(c, r=random.Random(?)): return r.gauss()",
    "f = functools.partial(lambda c, r: r.normal(), r=np.random.RandomState(?))",
    "class F:\n def __call__(s, c): return s.r.normal()\nf = F()\nf.r = np.random.RandomState(?)",
    "draw = np.random.RandomState(?).normal\nf = lambda c: draw()",
    "R = np.random.default_rng(0).spawn(3)[?]\nf = lambda c: R.normal()",
    "D = scipy.stats.norm()\nD.random_state = ?\nf = lambda c: D.rvs()",
    "np.random.seed(?)\nf = lambda c: np.random.normal(c.seed)",
    "np.random.seed(?)\nfrom numpy.random import normal\nf = lambda c: normal()",
    "np.random.seed(?)\nD = scipy.stats.norm()\nf = lambda c: D.rvs()",
    "np.random.seed(?)\nf = lambda c: scipy.stats.norm.rvs()",
]


@pytest.mark.parametrize("source", SEEDED)
def test_a_shared_generator_is_warned_of_and_its_seed_counts(source, caplog):
    one, again, two = (algorithm_of(loaded(RANDOM + source.replace("?", seed))) for seed in "112")
    assert one == again
    assert "the random state of" in " ".join(changes(one, two, None))
    warn_of_shared_generators(loaded(RANDOM + source.replace("?", "1")))
    assert "generator that its cells share" in caplog.text


@pytest.mark.parametrize(
    ("source", "warned"),
    [
        ("f = lambda c: random.random()", True),
        ("def f(c):\n import numpy as np\n return np.random.rand()", True),
        ("R = np.random.default_rng(1)\nf = lambda c: R.normal()\nf.version = 1", True),
        ("f = lambda c: np.random.default_rng(c).normal()", False),
        ("f = lambda c: c.rng.random()", False),
        ("def f(c):\n np.random.seed(c)\n return np.random.normal()", False),
        ("R = random.Random()\ndef f(c):\n R.seed(c)\n return R.random()", False),
        ("D = scipy.stats.norm()\nf = lambda c: D.cdf(c)", False),
        ("D = scipy.stats.norm()\nf = lambda c: D.rvs(random_state=c)", False),
    ],
)
def test_only_draws_that_cells_share_are_warned_of(source, warned, caplog):
    warn_of_shared_generators(loaded(RANDOM + source))
    assert bool(caplog.messages) == warned
    assert algorithm_of(loaded(RANDOM + source)) == algorithm_of(loaded(RANDOM + source))


def test_a_store_that_recorded_no_random_state_takes_its_function_again():
    now = algorithm_of(loaded(RANDOM + SEEDED[0].replace("?", "1")))
    earlier = {name: part for name, part in now.parts.items() if "random state" not in name}
    assert earlier != now.parts
    assert not changes(Algorithm("code 0", earlier), now, None)
    assert changes(Algorithm("code 0", earlier | {"global R": "other"}), now, None)


def test_comments_docstrings_and_layout_do_not_count():
    plain = "def f(c):\n if c: return max(c, 1, key=abs)\n return 2"
    spread = '\ndef f(c):\n "Why."\n if c:  # So.\n\n  return max(c,\n 1, key=abs)\n return 2'
    assert algorithm_of(loaded(plain)) == algorithm_of(loaded(spread))


def test_a_version_attribute_decides():
    source = "def f(c): return {}\nf.version = {}"
    assert algorithm_of(loaded(source.format(1, 3))) == algorithm_of(loaded(source.format(2, 3)))
    assert algorithm_of(loaded(source.format(1, 4))).version == "4"


@pytest.mark.slow
def test_the_version_is_the_same_in_any_process_and_folder(tmp_path):
    script = """
import functools, logging, pathlib, threading, scipy.stats
from sweep.engine.code_versions import algorithm_of
class Options: pass
THINGS = [Options(), object(), threading.Lock(), logging.getLogger(), scipy.stats.norm(1), len]
BY_NAME = {name: 1 for name in {"a", "b", "c", "d"}}
HERE = pathlib.Path(__file__).parent / "data.csv"
def f(cell, other): return THINGS, BY_NAME, HERE, set(BY_NAME), cell in {"x", "y", "z"}
print(algorithm_of(functools.partial(f, other=Options())).version)
"""
    versions = set()
    for seed in "12":
        (tmp_path / seed).mkdir()
        (tmp_path / seed / "script.py").write_text(script)
        command = [sys.executable, tmp_path / seed / "script.py"]
        versions.add(subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}))
    assert len(versions) == 1
