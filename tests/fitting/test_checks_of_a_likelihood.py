"""The audit of the Euler step, and the choice of effort for a standard error."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LOCAL, SIS_CASES, assert_mean, sis, sis_exact

import epifit as ef

DAYS = np.arange(1, 11)
DECAY = pd.DataFrame({"day": DAYS, "y": np.rint(2000 * np.exp(-0.4 * DAYS))})
SEARCH = {"starts": 2, "stages": [{"passes": 40, "particles": 200}], "halving": 8}
SEARCH |= {"evaluation": {"particles": 16}, "final": {"particles": 16}}


def decay(x, p, t, dt):
    x.X -= p.rate * x.X * dt


def fit(dt, discrete=False):
    model = ef.Model("decay")
    model.parameter("rate", 0.4)
    model.observe("y", ef.Poisson(model.compartment("X", 2000)))
    model.step_with(decay, dt, discrete=discrete)
    return ef.search(model, DECAY, {"rate": (0.1, 0.9)}, **SEARCH, **LOCAL)


def test_a_step_that_matters_is_named_with_one_that_would_do():
    coarse = fit(dt=5)
    audit, rate = coarse.summary["step_audit"], coarse.estimates["rate"]
    whole, half = (stats.poisson.logpmf(DECAY.y, 2000 * (1 - rate / n) ** (n * DAYS)).sum() for n in (1, 2))
    assert audit["dt"] == 1 and audit["change"] == pytest.approx(half - whole)
    assert f"model.dt = {audit['advised_dt']:.4g}" in str(coarse.warnings)
    fine = fit(audit["advised_dt"])
    assert abs(fine.summary["step_audit"]["change"]) < 0.5 and "model.dt" not in str(fine.warnings)
    assert "step_audit" not in fit(dt=1, discrete=True).summary


def test_euler_flows_are_audited_too():
    model = ef.Model("chain", stepper="euler", dt=1)
    A, B, C = model.compartments(A=2000, B=0, C=0)
    model.flow(A, B, model.parameter("rate", 0.5) * A)
    model.flow(B, C, 0.5 * B)
    model.observe("y", ef.Poisson(C + 5))
    settings = SEARCH | {"evaluation": {"particles": 2000}}
    found = ef.search(model, ef.simulate(model, end=6), {"rate": (0.1, 2)}, **settings, **LOCAL)
    assert found.summary["step_audit"]["change"] < -5 and "depends on its step" in str(found.warnings)


def test_a_window_that_half_the_step_misses_as_well():
    model = ef.Model("weekly", stepper="euler", dt=1)
    seen = model.counter("seen")
    model.flow(None, model.compartment("X"), model.parameter("rate", 100) * (model.time % 7 < 1.6), count=seen)
    model.observe("y", ef.Poisson(seen))
    table, settings = pd.DataFrame({"day": 7 * DAYS, "y": 160}), SEARCH | {"evaluation": {"particles": 500}}
    found = ef.search(model, table, {"rate": (20, 200)}, **settings, **LOCAL)
    assert found.summary["step_audit"]["finer_dt"] == 0.25 and found.summary["step_audit"]["advised_dt"] < 0.1


def test_asking_for_a_standard_error_does_not_bias_the_likelihood():
    """Half of the first tries would miss it, and those are the high ones."""
    table = pd.DataFrame({"day": range(1, 21), "cases": SIS_CASES})
    runs = [ef.loglik(sis(), table, particles=16, replicates=3, se=0.35, seed=seed, workers=0) for seed in range(250)]
    assert_mean(np.exp([run.loglik - sis_exact()[0].sum() for run in runs]), 1)
    assert np.mean([run.se <= 0.35 for run in runs]) > 0.8
