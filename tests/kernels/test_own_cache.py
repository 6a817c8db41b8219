"""A user's function is compiled once for all processes, an edit is never missed, and a long compile says so."""

import sys
import threading
import types

import numba.core.event
import pandas as pd
import pytest

import epifit as ef
from epifit.kernels import cache
from epifit.kernels.particles import program

NOTEBOOK = """
def scaled_by(factor):
    def density(y, mean, shift={default}):
        {opening}
        return factor * helpers.gap(y, mean) + shift + OFFSET
    return density
OFFSET, density = {offset}, scaled_by({closure})
"""
OPENINGS = {"in lanes": "pass", "one by one": "while y > 10 * mean: y -= 1"}
FIRST = {"helper": 1, "offset": 0, "closure": 1, "default": 0}


def loglik(opening, values, **options):
    """As in a new process, with a function and a module that have no file."""
    scope = {"__name__": "a_notebook", "helpers": types.ModuleType("no_such_helpers")}
    exec("def gap(y, mean): return {helper} * (mean - y)".format(**values), vars(scope["helpers"]))
    exec(NOTEBOOK.format(opening=opening, **values), scope)
    program._programs.clear(), program._wrappers.clear()
    for name in [name for name in sys.modules if name.startswith("epifit_generated_own")]:
        del sys.modules[name]
    model = ef.Model("still")
    model.observe("y", ef.Custom(scope["density"], mean=model.compartment("level", 2)))
    data = pd.DataFrame({"time": [1], "y": [5]})
    return ef.loglik(model, data, particles=16, replicates=2, **{"workers": 0} | options).loglik


@pytest.mark.parametrize("opening", OPENINGS.values(), ids=OPENINGS)
@pytest.mark.parametrize("edited", [["helper"], pytest.param([*FIRST], marks=pytest.mark.validation)])
def test_edits_are_compiled_and_nothing_else_is(opening, edited):
    versions = [FIRST, *(FIRST | {name: 2} for name in edited)]
    expected = [each["closure"] * each["helper"] * -3 + each["default"] + each["offset"] for each in versions]
    assert [loglik(opening, each) for each in versions] == pytest.approx(expected)
    with numba.core.event.install_recorder("numba:run_pass") as passes:
        assert [loglik(opening, each) for each in versions] == pytest.approx(expected)
    assert not passes.buffer


@pytest.mark.validation
def test_workers_load_what_the_driver_compiled():
    def compiled():
        return {path: path.stat().st_mtime_ns for path in cache.cache_root().glob("*/__pycache__/own_*.nbc")}

    with ef.cluster():
        for opening in OPENINGS.values():
            alone, before = loglik(opening, FIRST), compiled()
            assert loglik(opening, FIRST, workers=2) == alone and compiled() == before


def test_a_long_compile_is_announced_once(monkeypatch, capsys):
    monkeypatch.setattr(cache, "SILENT_SECONDS", 0)

    def compile_slowly():
        with cache.announced("the model 'big'"), cache.announced("a part"):
            for thread in threading.enumerate():
                if isinstance(thread, threading.Timer) and thread.interval == 0:
                    thread.join()
        return tuple(capsys.readouterr())

    assert compile_slowly() == ("", "Compiling the model 'big' ...\n")
    with cache.compiling_told_to(None):
        assert compile_slowly() == ("", "")
    monkeypatch.setattr(cache, "SILENT_SECONDS", 600)
    assert compile_slowly() == ("", "")
