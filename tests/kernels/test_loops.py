"""A model that is rolled up into loops does what it would do written out."""

import numpy as np
import pytest
from scipy import integrate
from support import paths, rng, series

import epifit as ef
from epifit.inference.filter import bootstrap_filter
from epifit.kernels.clock.lowering import Lowered
from epifit.kernels.codegen import module


def strata(count, stepper):
    contacts = rng(count).uniform(0.2, 2, (count, count)) / count
    sizes = ef.by_stratum(range(count), 1000 + 10 * np.arange(count))
    model = ef.Model("strata", stepper=stepper, dt=0.5)
    beta, gamma = model.rates(beta=0.9, gamma=0.3)
    S, I, R = model.compartments(S=sizes - 5, I=0 * sizes + 5, R=0 * sizes)
    new = model.counter("new", strata=sizes.labels)
    spread = beta * ef.where(model.time < 4, 1, 0.5)
    if stepper == "euler":
        spread *= model.noise("noise", 0.1) * ef.exp(model.random_walk("walk", 0 * sizes + 0.1))
    model.flow(S, I, spread * S * (I / ef.maximum(S + I + R, 1)).mixed(contacts), count=new)
    model.flow(I, R, gamma * I)
    model.flow(I, None, 0.01 * I)
    model.flow(R, S, (gamma - 0.25) * R)
    for label in sizes.labels:
        model.observe(f"cases {label}", ef.NegativeBinomial(new[label] + 0.5, 5))
    return model, contacts, np.array(list(sizes), float)


def generated(count, stepper):
    return module.generate(Lowered(strata(count, stepper)[0].freeze()), "double")


@pytest.mark.parametrize("stepper", ["euler", "ode"])
def test_the_code_does_not_grow_with_the_strata(stepper):
    assert generated(40, stepper).source.count("\n") <= generated(12, stepper).source.count("\n") + 5


def test_rolled_odes_are_scipys():
    model, contacts, sizes = strata(12, "ode")

    def slopes(t, y):
        S, I, R = y.reshape(3, -1)
        infections = 0.9 * (1 if t < 4 else 0.5) * S * (contacts @ (I / (S + I + R)))
        return np.r_[0.05 * R - infections, infections - 0.31 * I, 0.3 * I - 0.05 * R]

    exact = integrate.solve_ivp(slopes, (0, 9), np.r_[sizes - 5, [5] * 12, [0] * 12], rtol=1e-11, atol=1e-11).y[:, -1]
    found = paths(model, series([0, 3, 9]), 1)
    assert [found[f"{name}[{k}]"][0, -1] for name in "SIR" for k in range(12)] == pytest.approx(exact, rel=1e-6)


def test_rolled_steps_draw_the_same_particles_and_name_the_same_faults(monkeypatch):
    def run(name):
        model, data = (
            strata(2, "euler")[0],
            series([0, 3, 6], {"cases 0": [np.nan, 9, 20], "cases 1": [np.nan] * 2 + [7]}),
        )
        model.name = name  # a program is remembered by its model
        with pytest.raises(ef.ModelError, match=r"the rate of 'R\[\d\] -> S\[\d\]' is -"):
            paths(model, data, 16, gamma=0.2)
        spec = model.freeze()
        return paths(model, data, 64), bootstrap_filter(spec, data, spec.defaults, 64, rng()).loglik

    states, loglik = run("written out")
    for name in ("UNROLLED_MOVES", "UNROLLED_STATES", "UNROLLED_OBSERVATIONS"):
        monkeypatch.setattr(module, name, 0)
    rolled_states, rolled_loglik = run("rolled")
    assert rolled_loglik == pytest.approx(loglik, abs=1e-9)
    for name, values in states.items():
        assert rolled_states[name] == pytest.approx(values, abs=1e-9, nan_ok=True)
