import importlib
import operator
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from support import AUTO

import lossweave as lw
from lossweave.extend import run

HEAD = "import functools, attrs, dataclasses, numpy as np, pandas as pd\n"
# Each defines a function f that returns whatever is written in place of @@.
SOURCES = {
    "comprehension": "X = @@\ndef f(): return [X for _ in 'a'][0]",
    "inner function": "X = @@\ndef f(): return (lambda: X)()",
    "keyword default": "def f(*, x=@@): return x",
    "closure": "def make(x): return lambda: x\nf = make(@@)",
    "attribute of a function": "def f(): return f.x\nf.x = @@",
    "cached helper": "@functools.cache\ndef g(): return @@\ndef f(): return g()",
    "decorated": "@np.errstate(all='ignore')\ndef f(): return @@",
    "named after a library": "@functools.wraps(np.mean)\ndef f(): return @@",
    "dispatched": "@functools.singledispatch\ndef g(x): return @@\ndef f(): return g(0)",
    "partial": "f = functools.partial(int, @@)",
    "special method": "class F:\n def __call__(self): return @@\nf = F()",
    "quiet repr": "class F:\n __repr__ = lambda s: ''\n def g(s): return s.x\n"
    "o = F()\no.x = @@\nf = o.g",
    "attrs default": "@attrs.frozen\nclass A:\n x: int = @@\ndef f(): return A().x",
    "attrs converter": "@attrs.frozen\nclass A:\n x = attrs.field(converter=lambda _: @@)\n"
    "def f(): return A(0).x",
    "dataclass": "@dataclasses.dataclass\nclass A:\n x: int = @@\ndef f(): return A().x",
    "cached property": "class A:\n @functools.cached_property\n def x(s): return @@\n"
    "def f(): return A().x",
    "made class": "import abc\nA = abc.ABCMeta('A', (), {'x': @@, '__module__': 'abc'})\n"
    "def f(): return A.x",
    "array of objects": "X = np.array([[@@], None], dtype=object)\ndef f(): return X[0][0]",
    "long table": "X = pd.DataFrame({'a': np.zeros(999), 'b': 'b'})\nX.loc[500, 'a'] = @@\n"
    "def f(): return X.a.sum()",
    "generator": "R = np.random.default_rng(@@)\ndef f(): return R.bit_generator.seed_seq.entropy",
    "set": "X = {@@, 'a', 'b'}\ndef f(): return (X - {'a', 'b'}).pop()",
    "cycle of objects": "class A: pass\no = A()\no.me = o\no.x = @@\ndef f(): return o.me.x",
    "recursion": "def g(n): return f(n - 1) if n else @@\ndef f(n=1): return g(n)",
    "enumeration": "import enum\nE = enum.Enum('E', {'a': @@})\ndef f(): return E.a.value",
    "named tuple": "import typing\nclass A(typing.NamedTuple):\n x: int = @@\n"
    "def f(): return A().x",
    "global in a class body": "X = @@\ndef f():\n class A:\n  x = X\n return A.x",
    "cycle": "X = [@@]\nX.append(X)\ndef f(): return X[1][0]",
}


def defined(source):
    namespace = {"__name__": "__main__"}
    exec(HEAD + source, namespace)
    return namespace["f"]


@pytest.mark.filterwarnings("error::lossweave.LossweaveWarning")
@pytest.mark.parametrize("name", SOURCES)
def test_a_changed_function_runs_again_and_an_unchanged_one_does_not(name, tmp_path):
    functions = [defined(SOURCES[name].replace("@@", value)) for value in "121"]
    assert [run(function, [()], "", tmp_path)[0] for function in functions] == [1, 2, 1]
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    "source",
    [
        "import own_helper\ndef f(): return own_helper.g()",
        "from own_helper import g\ndef f(): return g()",
        "def f():\n from own_helper import g\n return g()",
    ],
)
def test_the_users_modules_count_as_they_stand_in_memory(source, tmp_path, monkeypatch):
    (tmp_path / "own_helper.py").write_text("X = 1\ndef g(): return X")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "own_helper", raising=False)
    helper = importlib.import_module("own_helper")

    def result():
        return run(defined(source), [()], "", tmp_path / "kept")[0]

    assert result() == 1
    helper.X = 2
    assert result() == 2
    (tmp_path / "own_helper.py").write_text("X = 1\ndef g(): return 30 * X")
    assert result() == 2
    importlib.reload(helper)
    assert result() == 30


def test_what_cannot_be_hashed_is_not_kept(tmp_path):
    with pytest.warns(lw.LossweaveWarning, match="1 of 2 results will not be kept.*lock"):
        assert run(bool, [(threading.Lock(),), (0,)], "", tmp_path) == [True, False]
    with pytest.warns(lw.LossweaveWarning, match="f uses globals"):
        assert run(defined("X = 3\ndef f(): return globals()['X']"), [()], "", tmp_path) == [3]
    with pytest.warns(lw.LossweaveWarning, match="f uses sys.modules"):
        run(defined("import sys\ndef f(): return sys.modules['math'].pi"), [()], "", tmp_path)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_task_is_found_whatever_tasks_stand_beside_it(tmp_path):
    odd = defined("def even(n): return n == 0 or f(n - 1)\ndef f(n): return n > 0 and even(n - 1)")
    tasks = [(odd, 3), (odd.__globals__["even"], 3)]
    assert run(operator.call, tasks, "", tmp_path) == [True, False]
    assert run(operator.call, tasks[::-1], "", tmp_path) == [False, True]
    assert len(list(tmp_path.iterdir())) == 2


def test_equal_data_are_one_task_whether_or_not_they_share_parts(tmp_path):
    part = np.arange(3.0)
    frozen = part.copy()
    frozen.flags.writeable = False
    run(len, [([part, part],), ([part.copy(), frozen],)], "", tmp_path)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_backtest_follows_a_global_in_a_comprehension(tmp_path):
    method = defined(
        "import lossweave as lw\n"
        "def f(portfolio, n, seed):\n"
        " marginals = {line: f'link_ratio({FAMILY})' for line in portfolio.lines}\n"
        " return lw.Model(marginals).fit(portfolio).simulate(n, seed=seed)"
    )

    def crps(family, folder=None):
        method.__globals__["FAMILY"] = family
        return lw.backtest(AUTO, method, valuations=1995, n=50, folder=folder).to_frame().crps[0]

    assert crps("lognormal", tmp_path) != crps("gamma", tmp_path) == crps("gamma")


@pytest.mark.long
def test_another_process_finds_what_was_kept(tmp_path):
    script = """
import attrs, lossweave as lw
from lossweave_marginals import LinkRatio

@lw.register
@attrs.frozen
class Mine(LinkRatio):
    def expected(self, params, cells):
        assert cells.triangle.name not in {"a", "b", "c"}
        return super().expected(params, cells)

lw.compare(lw.datasets.load("shi_frees_auto"), Mine(), "pairwise", folder="kept")
"""
    kept = []
    for seed in "12":
        environment = os.environ | {"PYTHONHASHSEED": seed}
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
        kept.append({file: file.stat().st_mtime_ns for file in (tmp_path / "kept").iterdir()})
    assert kept[0] == kept[1] != {}
