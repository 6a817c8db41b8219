"""Generated growth and decay, whose path, R0 and totals are known in closed form."""

import itertools

import numpy as np
import pandas as pd
import pytest
from conformance import declare, exact
from conformance.cases import DAYS, SHAPES
from scipy import integrate

import epifit as ef

GUARDS = (
    lambda X, rate: rate * X,
    lambda X, rate: ef.where(X > 0, rate * X, 0),
    lambda X, rate: rate * ef.maximum(X, 0),
)


def check_growth(seed):
    """X is born at a rate with a shape, and dies at a steady one that may take it through a deep trough."""
    rng, (name, shape) = np.random.default_rng(seed), list(SHAPES.items())[seed % len(SHAPES)]
    a, birth, death = rng.uniform(0.5, DAYS - 1), rng.uniform(0.5, 2), np.exp(rng.uniform(-1, 3))
    days, values = np.arange(0, DAYS + 1, rng.choice([1, 4])), rng.uniform(0, 2, DAYS + 1)

    def factor(t):
        covariates = {"level": values[days[np.searchsorted(days, t)]], "line": np.interp(t, days, values[days])}
        return eval(shape.text, exact.FUNCTIONS | covariates | {"t": t, "a": a})

    model = ef.Model("growth", stepper="ode")
    X, born = model.compartment("X", 1), model.counter("born", cumulative=True)
    model.covariate("level"), model.covariate("line", interpolate=True)
    scope = {"t": model.time, "a": model.parameter("a", 1), "level": model["level"], "line": model["line"]}
    rate = model.parameter("birth", 1) * eval(shape.text, declare.FUNCTIONS | scope)
    model.flow(None, X, GUARDS[seed % 3](X, rate), count=born)
    model.flow(X, None, model.parameter("death", 1) * X)
    model.derive("R", model.reproduction_number([X], time=model.time) + 0.5 * born)
    table = pd.DataFrame({"time": days, "level": values[days], "line": values[days]})
    given = {"a": a, "birth": birth, "death": death}
    found = ef.simulate(model, table, given, states=True).astype(float)

    cuts = np.unique(np.r_[days, np.clip(shape.corners(a), 0, DAYS)])
    births = np.cumsum([0, *(integrate.quad(factor, *ends, epsabs=1e-12)[0] for ends in itertools.pairwise(cuts))])
    right = np.exp(birth * births[np.isin(cuts, days)] - death * days)
    np.testing.assert_allclose(found.X, right, rtol=1e-5, err_msg=f"the path, with {name}")
    ratios = [birth * factor(day - 1e-9) / death for day in days[1:]]
    slack = 1e-6 + 1e-12 * found.born.max()
    np.testing.assert_allclose((found.R - 0.5 * found.born)[1:], ratios, 1e-6, slack, err_msg=f"R0, with {name}")
    with pytest.raises(ef.InputError, match="None of"):
        ef.simulate(model, table, given, at_least={"born": 1.01 * found.born.iloc[-1]})


def check_conservation(seed):
    """A flow that ignores its source's size either stops there or is refused, by every stepper."""
    rng = np.random.default_rng(seed)
    given = {"size": int(rng.integers(5, 500)), "doses": rng.uniform(80, 300)}
    for stepper, is_guarded in itertools.product(("exact", "euler", "ode"), (True, False)):
        model = ef.Model("doses", stepper=stepper, dt=0.25)
        S, V = model.compartments(S=model.parameter("size", 1), V=0)
        model.flow(S, V, model.parameter("doses", 1) * ((S > 0) if is_guarded else 1))
        if is_guarded:
            last = ef.simulate(model, None, given, end=20, states=True).iloc[-1]
            assert (0, pytest.approx(given["size"], rel=1e-8)) == (last.S, last.V), stepper
        else:
            with pytest.raises(ef.ModelError, match="a rate must be 0 when its source is empty"):
                ef.simulate(model, None, given, end=20)


@pytest.mark.parametrize("seed", [2, 7, 10])
def test_growth(seed):
    check_growth(seed)


def test_people_are_conserved():
    check_conservation(0)


@pytest.mark.validation
@pytest.mark.parametrize("shape", range(len(SHAPES)))
def test_many_closed_forms(shape):
    for seed in range(shape, 20 * len(SHAPES), len(SHAPES)):
        check_growth(seed)
        check_conservation(seed)
