"""Real states, drifts and assignments, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import interpolate, stats
from support import LOCAL, NO_EXTRAS, paths, series

import epifit as ef
from epifit.language.evaluate import evaluate

MEAN, PULL, SD, START, NOISE = 2.0, 0.7, 1.1, -1.5, 0.8
TIMES = np.arange(1.0, 41)


def reverting():
    model = ef.Model("reverting", stepper="euler", dt=1)
    pull, sd, noise = model.rates(pull=PULL, sd=SD, noise=NOISE)
    x = model.mean_reverting("x", model.parameter("mean", MEAN, "real"), pull, sd, initial=START)
    model.observe("y", ef.Normal(x, noise))
    model.derive("twice", 2 * x)
    model.drift(days := model.counter("days"), 1)
    model.derive("late", model.delayed(days, probabilities=[0, 0, 1]))
    return model


def moments(mean=MEAN, pull=PULL):
    """Of the process in continuous time."""
    s, t = np.meshgrid(TIMES, TIMES)
    spread = SD**2 * np.exp(-pull * abs(s - t)) * -np.expm1(-2 * pull * np.minimum(s, t)) / (2 * pull)
    return mean + (START - mean) * np.exp(-pull * TIMES), spread


def observed(**values):
    centre, spread = moments(**values)
    return stats.multivariate_normal(centre, spread + NOISE**2 * np.eye(len(TIMES)))


@pytest.mark.parametrize("pull", [1e-9, PULL, 30])
def test_a_mean_reverting_process_is_exact_at_any_step(pull):
    y = observed(pull=pull).rvs(random_state=1)
    found = ef.loglik(reverting(), pd.DataFrame({"time": TIMES, "y": y}), {"pull": pull}, replicates=20, workers=0)
    assert found.se < 0.1
    assert found.loglik == pytest.approx(observed(pull=pull).logpdf(y), abs=5 * found.se)


def test_a_search_finds_the_exact_maximum_and_the_hidden_path():
    y = observed().rvs(random_state=2)
    stages = [{"passes": 20, "particles": 300}]
    keys = NO_EXTRAS | {"search.stages": stages, "search.starts": 4}
    data = pd.DataFrame({"time": TIMES, "y": y})
    fit = ef.search(reverting(), data, estimate={"mean": (-5, 8)}, **LOCAL | {"set": keys})
    best = max(observed(mean=mean).logpdf(y) for mean in np.linspace(0, 4, 401))
    assert observed(mean=fit.estimates["mean"]).logpdf(y) > best - 0.1

    centre, spread = moments(mean=fit.estimates["mean"])
    gain = spread @ np.linalg.inv(spread + NOISE**2 * np.eye(len(TIMES)))
    mean, sd = centre + gain @ (y - centre), np.sqrt(np.diag(spread - gain @ spread))
    hidden = fit.tables["hidden"].query("variable == 'twice' and time > 0")
    assert np.abs((hidden["mean"] / 2 - mean) / sd).max() < 4.5 / np.sqrt(200)
    assert np.mean((hidden.q975 - hidden.q025) / 2 / sd) == pytest.approx(2 * 1.96, rel=0.05)
    assert list(fit.tables["hidden"].query("variable == 'late' and 0 < time < 5")["mean"]) == [0, 0, 1, 1]


def mixed():
    model = ef.Model("mixed", stepper="discrete", dt=0.25)
    growth, sd, floor = model.rates(growth=0.2, sd=0.4, floor=0)
    size, clock = model.real("size", 50), model.real("clock")
    first, second, came, whole = model.real("first", 1), model.real("second"), *model.compartments(came=0, whole=0)
    model.drift(size, growth * size, sd * size)
    model.flow(None, came, ef.maximum(size, 0))
    model.drift(first, -second)
    model.drift(second, first)
    model.drift(model.mean_reverting("pushed", 0, 5, 0), 10)
    shares = model.real("share", ef.by_stratum("ab", [1, 3]))
    model.assign(shares, shares / shares.sum())
    model.assign(clock, model.time + model.dt)
    model.assign(whole, came / 3 + 1 - floor * clock)
    model.observe("y", ef.Poisson(whole))
    return model


def test_drifts_flows_and_assignments_act_in_their_order():
    runs = paths(mixed(), series([0, 1, 2]), 20_000)
    last = pd.DataFrame({name: each[:, -1] for name, each in runs.items()})
    assert (runs["clock"] == [0, 1, 2]).all()
    assert (last.whole == np.rint(last.came / 3 + 1)).all()
    assert (last["share[a]"] == 0.25).all() and (last["share[b]"] == 0.75).all()
    assert last.pushed.to_numpy() == pytest.approx(2 * (1 - np.exp(-10)))
    turned = (1 + 0.25j) ** 8  # both drifts read the step's start
    assert last[["first", "second"]].to_numpy() == pytest.approx(np.tile([turned.real, turned.imag], (len(last), 1)))
    for values, mean in (
        (last["size"], 50 * 1.05**8),
        (last["size"] ** 2, 2500 * (1.05**2 + 0.04) ** 8),
        (last.came, 12.5 * sum(1.05**k for k in range(8))),
    ):
        assert values.mean() == pytest.approx(mean, abs=4.5 * values.sem())


def test_a_step_that_leaves_the_numbers_is_named():
    with pytest.raises(ef.ModelError, match=r"assigned to 'whole' is -\d.*at least 0.*floor = 1000"):
        ef.simulate(mixed(), {"end": 2}, {"floor": 1000})
    with pytest.raises(ef.ModelError, match="the drift of 'size' is inf"):
        ef.simulate(mixed(), {"end": 2}, {"growth": 1e308})


def test_only_noise_needs_particles():
    model = ef.Model("plain", stepper="euler", dt=0.1)
    model.drift(x := model.real("x", 1), -x)
    assert model.freeze().has_exact_likelihood
    model.assign(x, x + model.brownian("dW"))
    assert not model.freeze().has_exact_likelihood
    assert not reverting().freeze().has_exact_likelihood


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda m, X, x, dW: m.drift(X, 1), "'X' holds whole individuals"),
        (lambda m, X, x, dW: m.flow(x, X, 1), "not the real state 'x'"),
        (lambda m, X, x, dW: m.event("e", 1, {x: -1}), "from the real state 'x'"),
        (lambda m, X, x, dW: m.flow(None, X, 1 + dW), "often negative"),
        (lambda m, X, x, dW: m.drift(x, dW**2), "not linear"),
        (lambda m, X, x, dW: m.drift(x, ef.maximum(dW, 0)), "not linear"),
        (lambda m, X, x, dW: m.drift(x, 0, dW), "'dW', which it may not use"),
        (lambda m, X, x, dW: m.observe("y", ef.Normal(dW, 1)), "'dW', which it may not use"),
        (lambda m, X, x, dW: m.assign(x, m.time == 3), "only for an instant"),
        (lambda m, X, x, dW: m.drift(x, ef.by_stratum("ab", 1)), "more strata"),
        (lambda m, X, x, dW: m.assign(x, 1) or m.step_with(lambda x, p, t, dt: None, 1), "takes the place"),
    ],
)
def test_what_would_have_no_meaning_is_refused(declare, message):
    model = ef.Model("odd", stepper="euler", dt=1)
    with pytest.raises(ef.ModelError, match=message):
        declare(model, model.compartment("X", 1), model.real("x"), model.brownian("dW"))
        model.freeze()


@pytest.mark.parametrize("stepper", ["exact", "ode"])
def test_a_stepper_without_steps_never_drops_a_drift(stepper):
    with pytest.raises(ef.ModelError, match="real state 'x', which needs steps"):
        ef.study("loglik", reverting(), pd.DataFrame({"time": [1], "y": [0]}), set={"model.stepper": stepper})


@given(st.floats(-2000, 2000), st.floats(0.01, 500), st.integers(4, 15))
def test_splines_are_scipys(start, length, count):
    times = start + length * np.linspace(-0.2, 1.2, 57)
    ours = ef.splines(ef.Model.time, start, start + length, count)
    found = np.column_stack([evaluate(each.formula, {"time": times}) for each in ours])
    knots = np.arange(-3, count + 1) / (count - 3)
    within = np.clip((times - start) / length, 0, 1)
    assert found == pytest.approx(interpolate.BSpline(knots, np.eye(count), 3)(within), abs=1e-8)


def test_r0_starts_from_a_real_state_and_follows_it_as_a_curve():
    model = ef.Model("walking", stepper="euler", dt=0.1)
    S, I = model.compartments(S=100, I=1)
    model.flow(S, I, ef.exp(model.random_walk("w", 0.1, np.log(0.5))) * S * I / 100)
    model.flow(I, None, I / 4)
    assert evaluate(model.reproduction_number([I]).formula, {}) == pytest.approx(2)
    assert evaluate(model.reproduction_number([I], time=model.time).formula, {"w": 0}) == pytest.approx(4)
    with pytest.raises(ef.ModelError, match="known only at the start"):
        model.reproduction_number([I], time=30)


def test_r0_reads_the_step_only_in_discrete_time():
    def r0(stepper):
        model = ef.Model("stepped", stepper=stepper, dt=0.5)
        S, I = model.compartments(S=100, I=1)
        model.flow(S, I, 0.005 * S * I)
        model.flow(I, None, -ef.log(1 - model.dt / 4) / model.dt * I)
        return evaluate(model.reproduction_number([I]).formula, {})

    assert r0("discrete") == pytest.approx(2)
    with pytest.raises(ef.ModelError, match=r"model\.dt has no value"):
        r0("euler")
