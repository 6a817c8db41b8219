"""After any edit a job gives what a first run would, and without one it computes nothing."""

import sys
import types
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats
from support import LOCAL, NO_EXTRAS, arrivals, assert_same_tables, rng

import epifit as ef
from epifit.kernels.particles import program

SETTINGS = "import numba\nFLOOR, SHIFT = 1, 1\nshifted = numba.njit(lambda x: x + SHIFT)"
NOTEBOOK = """
import functools, numba, numpy as np, pandas as pd, epifit as ef
from scipy import stats

class Ward:
    share = 1
    def carriers(self, rate): return self.beds * self.share * rate

def spread_by(width):
    return lambda y, mean: -0.5 * ((y - mean) / width) ** 2

def step(x, p, t, dt):
    x.size = np.random.poisson(settings.FLOOR + settings.shifted(grown(p.rate)) * WEIGHTS[1] + p.extra)

def sample(p, rng):
    return [scaled(ward.carriers(p["rate"])) + noise.rvs(random_state=rng) + settings.FLOOR]

def declared():
    model = ef.Model("own")
    size = model.compartment("size", 1)
    model.rates(rate=1, extra=1)
    model.step_with(step, dt=1)
    model.observe("y", ef.Custom(density, counts=False, mean=factor * size))
    keys = dict(starts=starts, stages=[dict(passes=2, particles=16)], evaluation=effort, final=effort, race=False)
    return "search", model, data, keys | dict(parameters={"extra": extra})

def simulated():
    model = ef.Simulator("own", sample, {"rate": 1}, lambda table: [table.numbers("y").mean()], summaries=summary)
    return "abc", model, data, dict(population=10, batch=20, generations=starts, distance=distance)

ward, WEIGHTS, data = Ward(), np.ones(3), pd.DataFrame({"time": [1, 2], "y": [4.0, 6.0]})
"""
SHARED = ["settings.FLOOR = {}", "data.loc[1, 'y'] = 5 + {}", "seed = {}", "starts = 1 + {}", "high = 8 + {}"]
EDITS = {
    "declared": [
        *SHARED,
        "settings.SHIFT = {}",
        "grown = numba.njit(lambda x: x * {})",
        "WEIGHTS[1] = {}",
        "density = spread_by({})",
        "factor = {}",
        "extra = {}",
        "effort = dict(particles=16 * {}, replicates=2)",
    ],
    "simulated": [
        *SHARED,
        "ward.beds = {}",
        "Ward.share = {}",
        "noise = stats.norm(0, {})",
        "scaled = functools.partial(np.multiply, {})",
        "summary = lambda vector: vector ** (1 / {}) if min(vector) > 0 else vector",
        "distance = lambda a, b: abs(a - b * {})[0]",
    ],
}


def notebook(values):
    scope = {"__name__": "notebook", "settings": types.ModuleType("settings")}
    exec(SETTINGS, vars(scope["settings"]))
    exec(NOTEBOOK + "\n".join(edit.format(value) for edit, value in values.items()), scope)
    return scope


def run(scope, kind, **options):
    study, model, data, keys = scope[kind]()
    return ef.study(
        study, model, data, estimate={"rate": [0.1, scope["high"]]}, seed=scope["seed"], **keys, **options, **LOCAL
    )


def first_run(values, kind, folder, monkeypatch):
    """With new functions, a new result folder, and no compiled model in memory or on disk."""
    with monkeypatch.context() as patch:
        patch.setenv("EPIFIT_CACHE_DIR", str(Path(f"{folder}_cache").absolute()))
        patch.setattr(program, "_programs", {})
        patch.setattr(program, "_wrappers", {})
        for name in [name for name in sys.modules if name.startswith("epifit_generated_model")]:
            patch.delitem(sys.modules, name)
        return run(notebook(values), kind, out=folder)


@pytest.mark.parametrize(
    ("kind", "seed", "rounds"),
    [
        ("declared", 0, 1),
        ("simulated", 0, 3),
        *(pytest.param(kind, 1, 5, marks=pytest.mark.validation) for kind in EDITS),
    ],
)
def test_random_edits(kind, seed, rounds, monkeypatch, computed):
    """Each round makes every edit once, in a random order and in place, as in a notebook."""
    generator, values = rng(seed), dict.fromkeys(EDITS[kind], 1)
    scope = notebook(values)
    last = run(scope, kind)
    for number, edit in enumerate(edit for _ in range(rounds) for edit in generator.permutation(EDITS[kind])):
        values[edit] = int(generator.choice([value for value in (1, 2, 3) if value != values[edit]]))
        exec(edit.format(values[edit]), scope)
        found, expected = run(scope, kind), first_run(values, kind, f"first_{number}", monkeypatch)
        assert_same_tables(found, expected)
        assert found.summary | {"seconds": 0} == expected.summary | {"seconds": 0} and found.folder != last.folder, edit
        computed.clear()
        assert run(scope, kind).folder == run(notebook(values), kind).folder == found.folder and not computed, edit
        last = found


def counts(value):
    return pd.DataFrame({"time": [1, 2, 3], "y": value})


def test_a_panels_tables_and_a_variants_model_count():
    for value in (5, 50):
        units = {"panel.units": {name: {"data": {"frame": counts(value)}} for name in "ab"}}
        fit = ef.search(arrivals(), estimate={"rate": [1, 100]}, starts=2, **LOCAL | {"set": NO_EXTRAS | units})
        assert fit.estimates["rate"] == pytest.approx(value, rel=1e-4) and fit.summary["from_python"]
    for scale in (1, 2):
        variant = {"name": "fixed", "model": arrivals(scale=scale), "parameters": {"rate": 30}}
        aic = fit.compare(variant, quiet=True).tables["comparison"].aic.iloc[-1]
        assert aic == pytest.approx(-12 * stats.poisson.logpmf(50, 30 * scale))


def test_an_empty_setting_is_not_its_default():
    fit = ef.search(arrivals("infections"), counts(2), {"rate": [0.1, 9]}, starts=2, **LOCAL)
    rules = [fit.predict(runs=9, sets=2, steps=1, quiet=True, **keys) for keys in ({}, {"at_least": {}})]
    assert [each.summary["prediction"]["at_least"] for each in rules] == [{"infections": 3}, {}]


MODEL = """import epifit as ef
from own_scale import scale
m = ef.Model("m", stepper="ode")
m.observe("y", ef.Poisson(scale * m.compartment("X", 1)))
"""


def test_files_count_as_read_and_an_edited_import_is_imported_again(computed):
    Path("model.py").write_text(MODEL)
    Path("own_scale.py").write_text("scale = 2")
    counts(3).to_csv("data.csv", index=False)

    def loglik(**options):
        return ef.study("loglik", {"file": "model.py"}, "data.csv", replicates=1, **options, **LOCAL).loglik

    assert loglik(out="kept") == loglik() == pytest.approx(3 * stats.poisson.logpmf(3, 2))
    Path("model.py").write_text(f"# A comment.\n{MODEL}")
    counts(3).assign(note="unused").to_csv("data.csv", sep=";", index=False, lineterminator="\r\n")
    assert loglik(out="kept") == loglik() and len(computed) == 2
    Path("own_scale.py").write_text("scale = 7")
    assert loglik() == pytest.approx(3 * stats.poisson.logpmf(3, 7))
    with pytest.raises(ef.InputError, match=r"different job: model\.file changed"):
        loglik(out="kept")


def test_each_model_file_has_the_modules_beside_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "own_scale", namesake := types.ModuleType("own_scale"))
    namesake.__file__ = "/elsewhere/own_scale.py"
    for ward, scale in (("a", 2), ("b", 5), ("b", 7)):
        Path(ward).mkdir(exist_ok=True)
        Path(ward, "model.py").write_text(MODEL)
        Path(ward, "own_scale.py").write_text("scale = float(open('scale').read())\n" if ward == "b" else "scale = 2")
        Path("scale").write_text(str(scale))
        found = ef.study("loglik", {"file": f"{ward}/model.py"}, counts(3), replicates=1, **LOCAL)
        assert found.loglik == pytest.approx(3 * stats.poisson.logpmf(3, scale))
    assert sys.modules["own_scale"] is namesake


@pytest.mark.parametrize("out", [None, "out"])
def test_a_function_that_reads_a_file_is_computed_afresh(out, capsys):
    def simulate(p, generator):
        return [p["a"] * float(Path("factor").read_text())]

    for factor in (1, 2):
        Path("factor").write_text(str(factor))
        model, options = ef.Simulator("reads", simulate, {"a": 1}, [4.0]), LOCAL | {"quiet": False}
        found = ef.study(
            "abc", model, estimate={"a": [0, 9]}, population=30, generations=9, batch=50, out=out, **options
        )
        assert found.estimates["a"] == pytest.approx(4 / factor, abs=0.05)
        assert "computed afresh" in (said := capsys.readouterr().err) and "'read_text'" in said
