"""Intervals of derived quantities, rounded parameters and dispersions, against grids that cover every value."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import LOCAL, NO_EXTRAS

import epifit as ef

CUTOFF = stats.chi2.ppf(0.95, 1) / 2
HIGH, LOW = np.array([7, 11, 8, 10, 9, 6, 12, 9]), np.array([4, 5, 3, 6, 4, 5, 2, 7])
RATES = {"a": (0, 100), "b": (0, 100)}


def fitted(model, columns, estimate, study="profile", **settings):
    table = pd.DataFrame(columns).assign(time=lambda table: table.index + 1)
    keys = {"set": NO_EXTRAS | {"search.starts": 12}}
    return ef.study(study, model, table, estimate=estimate, **settings, **LOCAL | keys)


def constant():
    model = ef.Model("constant", stepper="ode")
    model.compartment("one", 1)
    return model


def two_rates(**formulas):
    model = constant()
    a, b = model.rates(a=5, b=5)
    model.observe("y", ef.Poisson(a))
    model.observe("z", ef.Poisson(b))
    for name, formula in formulas.items():
        model.derive(name, formula(a, b))
    return model


def reach(formula, y=HIGH, z=LOW):
    """Its lowest and highest value among the rates that are within the cut-off."""
    a, b = np.meshgrid(*[np.linspace(1, 15, 2000)] * 2)
    logliks = y.sum() * np.log(a) - len(y) * a + z.sum() * np.log(b) - len(z) * b
    inside = logliks > logliks.max() - CUTOFF
    values = formula(a[inside], b[inside])
    return pytest.approx((values.min(), values.max()), abs=0.004 * np.ptp(values))


def test_a_pole_outside_the_region_changes_nothing():
    formulas = {
        "doubling": lambda a, b: 0.7 / (a - b),
        "growth": lambda a, b: a - b,
        "cluster": lambda a, b: 1 / (1 - b / a),
        "humped": lambda a, b: a * b * (20 - b),
    }
    found = fitted(two_rates(**formulas), {"y": HIGH, "z": LOW}, RATES)
    assert {name: found.intervals[name] for name in formulas} == {name: reach(f) for name, f in formulas.items()}
    assert not found.warnings
    alone = fitted(two_rates(doubling=formulas["doubling"]), {"y": HIGH, "z": LOW}, RATES, over="doubling")
    assert alone.intervals["doubling"] == reach(formulas["doubling"]) and not alone.warnings


@pytest.mark.parametrize("over", [None, "doubling"])
def test_a_pole_within_the_region_opens_both_ends(over):
    model = two_rates(doubling=lambda a, b: 0.7 / (a - b), growth=lambda a, b: a - b)
    found = fitted(model, {"y": LOW + 1, "z": LOW}, RATES, over=over)
    assert found.intervals["doubling"] == (None, None)
    if over:
        assert "growth" not in found.intervals and found.warning_codes == ["interval_open_data"]
    else:
        assert found.intervals["growth"] == reach(lambda a, b: a - b, LOW + 1)
        assert found.warning_codes == ["interval_open_data"]


def test_a_function_that_turns_or_ends_within_an_interval():
    formulas = {"square": lambda a, b: (a - 9.3) ** 2, "log": lambda a, b: ef.log(a - 8), "most": ef.maximum}
    found = fitted(two_rates(**formulas), {"y": HIGH, "z": LOW}, RATES)
    assert found.intervals["square"] == reach(formulas["square"])
    assert found.intervals["log"] == (None, pytest.approx(np.log(found.intervals["a"][1] - 8)))
    assert "most" not in found.intervals and found.warning_codes == ["interval_open_data", "interval_missing"]


def test_functions_of_a_rate_that_may_be_0():
    formulas = {"efficacy": lambda a, b: 1 - b / a, "ratio": lambda a, b: a / b, "escape": lambda a, b: ef.exp(-b)}
    found = fitted(two_rates(**formulas), {"y": HIGH, "z": 0 * LOW}, RATES)
    assert found.intervals["ratio"] == (pytest.approx(1 / np.expm1(CUTOFF / HIGH.sum()), rel=0.01), None)
    assert found.intervals["escape"] == (pytest.approx(np.exp(-CUTOFF / len(LOW)), rel=0.01), None)


def product(x, p, t, dt):
    x.X = p.a * p.b


def test_a_step_function_reads_the_parameter_that_was_solved_for():
    model = ef.Model("product")
    X, (a, b) = model.compartment("X", 1), model.rates(a=2, b=2)
    model.step_with(product, dt=1, discrete=True)
    model.observe("y", ef.Poisson(X))
    model.observe("z", ef.Poisson(b))
    model.derive("ab", a * b)
    light = {"particles": 16, "replicates": 2}
    search = {"starts": 4, "stages": [{"passes": 20, "particles": 64}], "evaluation": light, "final": light}
    table = pd.DataFrame({"time": np.arange(1, 9), "y": HIGH, "z": LOW})
    keys = LOCAL | {"set": NO_EXTRAS | {"search": search}}
    found = ef.study("profile", model, table, estimate=RATES, over="ab", evaluation=light, **keys)
    assert found.intervals["ab"] == reach(lambda a, b: a)


SPREAD = np.array([3, 7, 4, 6, 5, 2, 8, 5])


def dispersed():
    model = constant()
    model.observe("y", ef.NegativeBinomial(*model.rates(mean=5, size=5)))
    return model


def least_size(cutoff):
    def drop(size):
        return stats.poisson.logpmf(SPREAD, 5).sum() - stats.nbinom.logpmf(SPREAD, size, size / (size + 5)).sum()

    return optimize.brentq(lambda size: drop(size) - cutoff, 0.1, 1000)


@pytest.mark.parametrize("highest", [1e4, 1e9, 1e10, 1e15])
def test_a_far_bound_leaves_the_near_end_alone(highest):
    found = fitted(dispersed(), {"y": SPREAD}, {"mean": (0, 100), "size": (0, highest)}, over="size")
    assert found.intervals["size"] == (pytest.approx(least_size(CUTOFF), rel=0.03), None)


def test_predictions_keep_the_near_end_of_a_dispersion():
    found = fitted(dispersed(), {"y": SPREAD}, {"mean": (0, 100), "size": (0, 1e9)}, "predict")
    assert least_size(stats.chi2.ppf(0.95, 2) / 2) * 0.99 < found.tables["prediction_sets"]["size"].min() < 20


@pytest.mark.parametrize("seed", [1, 2, *(pytest.param(seed, marks=pytest.mark.validation) for seed in range(3, 7))])
def test_a_change_point_beyond_a_dip(seed):
    counts = np.random.default_rng(seed).poisson(np.where(np.arange(1, 31) <= 15, 4, 6))
    model = constant()
    day = model.parameter("day", 10, "day")
    model.observe("y", ef.Poisson(ef.where(model.time < day, *model.rates(a=4, b=6))))
    found = fitted(model, {"y": counts}, {"a": (0.1, 30), "b": (0.1, 30), "day": (1, 29)})
    days, rates = np.arange(1, 30), np.linspace(0.1, 30, 6000)
    before, after = (
        np.outer(totals, np.log(rates)) - np.outer(rows, rates)
        for totals, rows in ((counts.cumsum()[:-1], days), (counts.sum() - counts.cumsum()[:-1], 30 - days))
    )
    profiles = {
        "day": (days, before.max(axis=1) + after.max(axis=1)),
        "a": (rates, (before + after.max(axis=1, keepdims=True)).max(axis=0)),
        "b": (rates, (after + before.max(axis=1, keepdims=True)).max(axis=0)),
    }
    for name, (values, logliks) in profiles.items():
        exact = values[logliks > logliks.max() - CUTOFF][[0, -1]]
        ends = [values[k] if end is None else end for k, end in zip((0, -1), found.intervals[name], strict=True)]
        assert ends == pytest.approx(exact, abs=0.02 * np.ptp(exact)), name


def test_counts_that_can_only_move_together():
    model = constant()
    a, b = model.parameter("a", 5, "count"), model.parameter("b", 5, "count")
    model.observe("y", ef.Normal(2 * a + 3 * b, 0.1))
    model.observe("z", ef.Normal(a, 10))
    found = fitted(model, {"y": 400.0, "z": [70.0, 90, 80, 80]}, {"a": (0, 500), "b": (0, 500)})
    assert found.intervals == {"a": (71, 89), "b": (74, 86)}


def test_a_surface_finds_the_region():
    ranges = {"a": (0, 1000), "b": (0, 1000)}
    found = fitted(two_rates(), {"y": HIGH, "z": LOW}, ranges, surfaces=[["a", "b"]], points=9)
    cells = found.tables["surfaces"]
    inside = cells[cells.loglik > found.loglik - 3]
    assert len(inside) > 20 and cells.a.min() < inside.a.min() and inside.b.max() < cells.b.max()
