"""A fingerprint changes with all that a function reaches, and with nothing else."""

import subprocess
import sys
import types
from pathlib import Path

import pandas as pd
import pytest

from epifit.errors import ModelError
from epifit.fingerprint import fingerprint

HEAD = """
import abc, collections, dataclasses, datetime, enum, functools, math, os, re, threading, types
import numba, numpy as np, pandas as pd
from scipy import interpolate, stats
"""
# Each defines a function f whose value depends on the number in place of K.
REACHED = {
    "constant": "f = lambda: K",
    "global": "A = K\nf = lambda: A",
    "comprehension": "A = K\nf = lambda: [A for _ in range(1)][0]",
    "helper's helper": "h = lambda: K\ng = lambda: h()\nf = lambda: g()",
    "recursion": "f = lambda n=2: g(n - 1) if n else 0\ng = lambda n: K + f(n)",
    "default": "def f(a=K): return a",
    "keyword default": "def f(*, a=K): return a",
    "closure": "f = (lambda a: lambda: a)(K)",
    "function's attribute": "f = lambda: f.a\nf.a = K",
    "partial": "f = functools.partial(lambda a, b: a + b, 1, b=K)",
    "decorator": "import contextlib\n@contextlib.contextmanager\ndef g(): yield K\nf = lambda: g().__enter__()",
    "cache": "g = functools.cache(lambda: K)\nf = lambda: g()",
    "module": "m = types.ModuleType('m')\nm.a = K\nf = lambda: m.a",
    "module by getattr": "m = types.ModuleType('m')\nm.a = K\nf = lambda: getattr(m, 'a')",
    "module in a module": "m = types.ModuleType('m')\nm.n = types.ModuleType('n')\nm.n.a = K\nf = lambda: m.n.a",
    "middle of an array": "A = np.zeros(5000)\nA[2500] = K\nf = lambda: A.sum()",
    "masked array": "A = np.ma.masked_array([1, 5], [K == 1, 0])\nf = lambda: A.sum()",
    "frame": "A = pd.DataFrame({'a': [0] * 99 + [K] + [0] * 99, 'b': 'x'})\nf = lambda: A.a.sum()",
    "index": "A = pd.Series([7], [K])\nf = lambda: A.index[0]",
    "set": "A = {'a', 'b', K}\nf = lambda: sorted(map(str, A))",
    "dict's order": "A = dict.fromkeys([K, 1, 2])\nf = lambda: [*A]",
    "defaultdict": "A = collections.defaultdict(lambda: K)\nf = lambda: A.default_factory()",
    "namespace": "A = types.SimpleNamespace(b=[{'c': K}])\nf = lambda: A.b",
    "date": "A = datetime.date(2020, 1, K)\nf = lambda: A.day",
    "pattern": "A = re.compile('K')\nf = lambda: A.pattern",
    "bound built-in": "f = functools.partial({'a': K}.get, 'a')",
    "scipy law": "A = stats.norm(K)\nf = lambda: A.mean()",
    "spline": "A = interpolate.CubicSpline([0, 1, 2], [0, K, 0])\nf = lambda: float(A(1))",
    "generator's state": "A = np.random.default_rng(K)\nf = lambda: A.bit_generator.state",
    "attribute": "class C:\n def __call__(self): return self.a\nf = C()\nf.a = K",
    "slot": "class C:\n __slots__ = ['a']\n def g(self): return self.a\nc = C()\nc.a = K\nf = c.g",
    "base class": "class B(abc.ABC):\n @property\n def a(self): return K\nclass C(B): pass\nf = lambda: C().a",
    "static method": "class C:\n g = staticmethod(lambda: K)\nf = lambda: C.g()",
    "hidden from pickle": "class C:\n def __getstate__(self): return {}\nc = C()\nc.a = K\nf = lambda: c.a",
    "dataclass": "@dataclasses.dataclass(frozen=True)\nclass C:\n a: int = K\nf = lambda: C().a",
    "annotated class": "class C:\n a: int = K\n def g(self) -> int: return self.a\nC.__annotations__\nf = C().g",
    "slice": "f = lambda: [3, 4, 5][K:]",
    "logging with keywords": "def f():\n with open('log', mode='a') as log: print(file=log)\n return K",
    "named tuple": "C = collections.namedtuple('C', 'a', defaults=[K])\nf = lambda: C().a",
    "enum": "class C(enum.Enum):\n a = K\nf = lambda: C.a.value",
    "numba": "A = K\ng = numba.njit(lambda: A)\nf = lambda: g.py_func()",
    "frame's attrs": "A = pd.DataFrame()\nA.attrs['a'] = K\nf = lambda: A.attrs",
    "frompyfunc": "g = np.frompyfunc(lambda x: K, 1, 1)\nf = lambda: g(0)",
    "vectorize": "g = np.vectorize(lambda x: K)\nf = lambda: g(0)",
    "library's ufuncs": "from scipy.special import expit\ng = np.random.normal\nf = lambda: g(expit(K), 0)",
    "pickled by name": "class C:\n def __reduce__(self): return 'c'\nc = C()\nc.a = K\nf = lambda: c.a",
    "numba's overload": "def g(): pass\nnumba.extending.overload(g)(lambda: lambda: K)\nf = numba.njit(lambda: g())",
    "innocent names": "load = types.SimpleNamespace(open=K)\nf = lambda: load.open",
    "logging to a file": "def f():\n with open('log', 'a') as log: print(file=log)\n return K",
}


def defined(source, number=1):
    scope = {"__name__": "users"}
    exec(compile(HEAD + source.replace("K", str(number)), "users.py", "exec"), scope)
    return scope["f"]


@pytest.mark.parametrize("source", REACHED.values(), ids=REACHED)
def test_all_that_a_function_reaches_counts(source):
    one, two, again = defined(source, 1), defined(source, 2), defined("# moved\nunused = 5\n" + source, 1)
    before = fingerprint(one)
    assert one() != two() and before.obstacle is None
    assert before == fingerprint(one) == fingerprint(again) != fingerprint(two)


def test_it_is_the_same_in_another_process():
    probe = "from test_fingerprint import *; print([fingerprint(defined(each)).digest for each in REACHED.values()])"
    paths = f"import sys; sys.path.append({str(Path(__file__).parent)!r}); "
    printed = subprocess.check_output([sys.executable, "-c", paths + probe], text=True)
    assert printed == f"{[fingerprint(defined(each)).digest for each in REACHED.values()]}\n"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("A = threading.Lock()\nf = lambda: A", "lock"),
        ("A = (n for n in [1])\nf = lambda: next(A)", "generator"),
        ("f = lambda p: open('rate').read() * p.get('a')", "open"),
        ("f = lambda path: path.read_text()", "read_text"),
        ("import gzip\nf = lambda: gzip.open('rate')", "open"),
        ("f = lambda rows: rows.query('a == @A')", "query"),
        ("g = numba.vectorize(lambda x: x)\nf = lambda: g(1)", "DUFunc"),
        ("f = lambda: np.loadtxt('rate')", "loadtxt"),
        ("g = np.loadtxt\nf = lambda: g('rate')", "loadtxt"),
        ("g = pd.read_csv\nf = lambda: g('rate')", "read_csv"),
        ("def f():\n from numpy import load\n return load('rate')", "load"),
        ("f = lambda: os.environ['RATE']", "environ"),
        ("f = lambda: globals()['A']", "globals"),
        ("import subprocess\nf = lambda: subprocess.run('model')", "subprocess"),
    ],
)
def test_what_cannot_be_looked_into_is_never_the_same(source, cause):
    function = defined(source)
    assert cause in fingerprint(function).obstacle and fingerprint(function).digest != fingerprint(function).digest
    assert fingerprint([fingerprint(function)]).obstacle


def test_only_what_is_taken_from_a_module_counts():
    function = defined("m = types.ModuleType('m')\nm.load = 1\nf = lambda: m.load")
    before = fingerprint(function)
    function.__globals__["m"].other = (n for n in [1])
    assert fingerprint(function) == before


def test_a_module_imported_inside_a_function_counts(monkeypatch):
    monkeypatch.setitem(sys.modules, "own_rates", module := types.ModuleType("own_rates"))
    function, found = defined("def f():\n from own_rates import rate\n return rate"), set()
    for module.rate in (1, 2, 1):
        found.add(fingerprint(function))
    assert len(found) == 2


@pytest.mark.parametrize(
    "source",
    [
        "f = numba.njit(lambda: A[0])",
        "g = numba.extending.register_jitable(lambda: A[0])\nf = numba.njit(lambda: g())",
        "g = functools.cache(lambda: A[0])\nf = lambda: g()",
        "class C:\n @functools.cache\n def g(self): return self.a[0]\nc = C()\nc.a = A\nf = lambda: c.g()",
    ],
)
def test_helpers_that_remember_are_brought_up_to_date(source):
    function = defined(f"A = np.ones(1)\n{source}")
    constants = getattr(function, "py_func", function).__globals__["A"]
    assert function() == 1
    for constants[0] in (2, 3):
        assert fingerprint(function).obstacle is None and function() == constants[0]


@pytest.mark.parametrize(
    "source",
    [
        "@numba.vectorize\ndef g(x): return A\nf = lambda: g(1)",
        "@numba.experimental.jitclass([])\nclass g:\n def __init__(self): pass\n"
        " def a(self): return A\nf = lambda: g().a()",
    ],
)
def test_a_changed_helper_that_cannot_be_compiled_again_is_refused(source):
    function = defined(f"A = 1\n{source}")
    assert fingerprint(function).obstacle and function() == 1 and fingerprint(function).obstacle
    function.__globals__["A"] = 2
    with pytest.raises(ModelError, match="Define 'g' again"):
        fingerprint(function)


def test_a_module_that_a_function_imports_follows_its_file(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    Path("own_package").mkdir()
    Path("own_package/__init__.py").touch()
    function = defined("def f():\n from own_package import rates\n return rates.rate")
    for rate in (1, 2):
        Path("own_package/rates.py").write_text(f"rate = {rate}")
        assert fingerprint(function) == fingerprint(function) and function() == rate


def test_values_of_different_types_or_shapes_differ():
    values = [1, 1.0, True, "1", [1], (1,), {1}, [[1], 2], [[1, 2]], {}, None, pd.Series([1]), pd.Series([1.0])]
    assert len({fingerprint(value) for value in values}) == len(values)
