"""Euler steps, the ODEs, users' own functions, strata and R0."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from support import LOCAL, assert_distribution, assert_mean, assert_same_mean, filtered, paths, series

import epifit as ef
from epifit.language.builder import choose_stepper
from epifit.language.evaluate import evaluate


def test_euler_steps_are_multinomial_poisson_and_gamma():
    model = ef.Model("competing", stepper="euler", dt=0.3)
    A, B, C, born, noisy = model.compartments(A=200, B=0, C=0, born=0, noisy=0)
    model.flow(A, B, 0.5 * A)
    model.flow(A, C, 1.5 * A)
    model.flow(None, born, 70)
    model.flow(None, noisy, 40 * model.noise("w", 0.5))
    last = {name: values[:, -1] for name, values in paths(model, series([0, 1]), 100_000).items()}
    assert (last["A"] + last["B"] + last["C"] == 200).all()
    assert_distribution(last["B"], stats.binom(200, 0.25 * -np.expm1(-2)))
    assert_distribution(last["born"], stats.poisson(70))
    assert_distribution(last["noisy"], stats.nbinom(4, 4 / 44))


def sir(stepper, dt=None):
    model = ef.Model("sir", stepper=stepper, dt=dt)
    size = model.parameter("size", 20_000)
    S, I, R = model.compartments(S=0.98 * size, I=0.02 * size, R=0)
    beta, gamma = model.rates(beta=0.9, gamma=0.3)
    new = model.counter("new")
    model.flow(S, I, ef.where(model.time < 4.5, beta, beta / 2) * S * I / size, count=new)
    model.flow(I, R, gamma * I)
    model.observe("cases", ef.Poisson(new))
    return model


def solved(beta=0.9, gamma=0.3):
    def slopes(t, y):
        infection = (beta if t < 4.5 else beta / 2) * y[0] * y[1] / 20_000
        return [-infection, infection - gamma * y[1]]

    return integrate.solve_ivp(slopes, (0, 12), [19_600, 400], "DOP853", np.arange(13), rtol=1e-12, atol=1e-10).y


def test_odes_match_scipy_and_large_simulations_approach_them():
    S, I = solved()
    days = series(range(13))
    np.testing.assert_allclose(paths(sir("ode"), days, 1)["I"][0], I, rtol=1e-7)
    np.testing.assert_allclose(paths(sir("ode"), days, 1)["new"][0, 1:], -np.diff(S), rtol=1e-6)
    for model in (sir("exact"), sir("euler", 0.005)):
        np.testing.assert_allclose(paths(model, days, 400)["I"].mean(axis=0), I, rtol=0.015)


def test_trajectory_fitting_finds_the_exact_maximum():
    cases = np.random.default_rng(1).poisson(-np.diff(solved()[0]))
    data = pd.DataFrame({"day": np.arange(1, 13), "cases": cases})
    fit = ef.search(sir("ode"), data, {"beta": (0.3, 3), "gamma": (0.05, 1)}, starts=4, **LOCAL)
    best = optimize.minimize(
        lambda x: -stats.poisson.logpmf(cases, -np.diff(solved(*x)[0])).sum(), [0.9, 0.3], method="Nelder-Mead"
    )
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-3) and fit.loglik_se == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(list(fit.estimates.values()), best.x, rtol=2e-3)


def test_odes_spread_data_driven_events_by_their_expectation():
    model = ef.Model("picks", stepper="ode")
    A, B, C = model.compartments(A=1.5, B=30, C=10)
    model.draw("out", 6, [ef.Choice(A, priority=1), ef.Choice(B), ef.Choice(C)])
    last = [values[0, -1] for values in paths(model, series([0, 1]), 1).values()]
    np.testing.assert_allclose(last, [0, 30 - 4.5 * 0.75, 10 - 4.5 * 0.25])


def autoregression():
    def step(x, p, t, dt):
        x.level = p.keep * x.level + p.push + np.random.normal()

    def density(y, mean, sd):
        return -0.5 * ((y - mean) / sd) ** 2 - math.log(sd) - 0.5 * math.log(2 * math.pi)

    model = ef.Model("autoregression")
    level = model.compartment("level", 0.5)
    model.parameter("keep", 0.7, "real")
    model.covariate("push")
    model.step_with(step, dt=1)
    model.observe(
        "y", ef.Custom(density, counts=False, sample=lambda rng, mean, sd: rng.normal(mean, sd), mean=level, sd=2)
    )
    return model


def test_a_users_step_and_density_match_the_kalman_filter():
    observed, pushes = [np.nan, 1.2, -0.4, 2.5, 0.3, -3.0], [0, 1, 0, 0, -1, 0]
    mean, variance, exact = 0.5, 0, 0
    for y, push in zip(observed[1:], pushes[1:], strict=True):
        mean, variance = 0.7 * mean + push, 0.49 * variance + 1
        exact += stats.norm.logpdf(y, mean, np.sqrt(variance + 4))
        mean, variance = mean + variance / (variance + 4) * (y - mean), 4 * variance / (variance + 4)
    data = series(range(6), {"y": observed}, push=pushes)
    loglik, se = filtered(autoregression(), data)
    assert abs(loglik - exact) < 4.5 * se
    assert filtered(autoregression(), data)[0] == loglik
    assert_distribution(paths(autoregression(), data, 20_000)["y"][:, 1], stats.norm(1.35, np.sqrt(5)))


def test_a_users_function_that_cannot_compile_or_fails_is_named():
    def misspelt(x, p, t, dt):
        x.levl += 1

    def failing(x, p, t, dt):
        x.level += np.random.binomial(-1, 0.5)

    for step, message in ((misspelt, "cannot compile the function 'misspelt'.*levl"), (failing, "'failing' raised")):
        model = ef.Model("own")
        model.compartment("level")
        model.step_with(step, 1)
        with pytest.raises(ef.ModelError, match=message):
            paths(model, series([0, 1]), 1)


CONTACTS = np.array([[2.0, 0.5], [0.3, 1.0]])


def two_ages(matrix=CONTACTS):
    model = ef.Model("ages")
    sizes = ef.by_stratum(["young", "old"], [300, 200])
    S, I = model.compartments(S=sizes, I=ef.by_stratum(["young", "old"], [3, 0]))
    beta, gamma = model.rates(beta=0.3, gamma=0.25)
    model.flow(S, I, beta * S * (I / sizes).mixed(matrix))
    model.flow(I, None, gamma * I)
    model.derive("R0", model.reproduction_number([I]))
    return model


def test_strata_mix_by_their_matrix():
    labelled = pd.DataFrame(CONTACTS, ["young", "old"], ["young", "old"]).iloc[::-1]
    spec = two_ages(labelled).freeze()
    assert spec.fingerprint == two_ages().freeze().fingerprint
    state = {"S[old]": 100, "I[young]": 30, "I[old]": 10, "beta": 0.3}
    assert evaluate(spec.events[1].rate, state) == pytest.approx(0.3 * 100 * (0.3 * 0.1 + 1.0 * 0.05))
    assert spec.quantity_values(spec.defaults, 0)["R0"] == pytest.approx(1.2 * max(np.linalg.eigvals(CONTACTS)))
    with pytest.raises(ef.ModelError, match="must be 2 by 2"):
        two_ages(np.eye(3))


def test_small_euler_steps_approach_exact_simulation():
    days = series(range(8))
    assert_same_mean(*(paths(model, days, 4000, size=200)["I"] for model in (sir("exact"), sir("euler", 0.005))))
    assert_mean(paths(sir("euler", 0.005), days, 4000, size=200, beta=0)["I"][:, -1], 4 * np.exp(-2.1))


def test_stepper_mistakes():
    model = ef.Model("noisy")
    A = model.compartment("A", 5)
    model.event("pairs", A * model.noise("w", 1), {A: -2})
    for stepper, message in (("exact", "'w' needs the Euler stepper"), ("euler", "cannot share out 'pairs'")):
        with pytest.raises(ef.ModelError, match=message):
            model.freeze(choose_stepper(stepper, 0.1))
    with pytest.raises(ef.ModelError, match="needs dt"):
        sir("euler").freeze()


def test_a_law_without_a_sampler_is_not_simulated_in_silence():
    model = ef.Model("own")
    model.observe("y", ef.Custom(lambda y, mean: -abs(y - mean), mean=model.compartment("X", 1)))
    with pytest.raises(ef.ModelError, match="'y' cannot be simulated"):
        ef.simulate(model, end=2)


def noting(x, p, t, dt):
    x.steps += 1
    x.area += p.c * dt
    x.last = t


@pytest.mark.parametrize(
    ("dt", "discrete", "steps", "last"),
    [(2, False, [4, 4], [5.25, 12.25]), (2, True, [3, 4], [4, 12]), (10, True, [0, 1], [0, 0])],
)
def test_a_step_function_sees_the_start_of_its_step_which_only_discrete_time_never_shrinks(dt, discrete, steps, last):
    model = ef.Model("noting")
    model.compartments(area=0, last=0), model.counter("steps"), model.covariate("c", interpolate=True)
    model.step_with(noting, dt, discrete=discrete)
    times = np.linspace(0, 14, 23)
    keys = {"step": 7, "covariates": pd.DataFrame({"time": times, "c": times**2})}
    found = ef.simulate(model, keys, end=14, states=True)
    assert found.steps.tolist() == steps and found["last"].tolist() == last
    length = dt if discrete else 1.75
    starts = length * np.arange(sum(steps))
    assert found.area.iloc[-1] == pytest.approx(length * np.interp(starts, times, times**2).sum())


@pytest.mark.parametrize(
    "guard", [lambda A, r: ef.where(A > 0, r, 0), lambda A, r: (A >= 1) * r, lambda A, r: ef.maximum(r, 0)]
)
def test_r0_keeps_a_guarded_route(guard):
    model = ef.Model("guarded")
    S, I, A = model.compartments(S=1000, I=1, A=0)
    for to in (I, A):
        model.flow(S, to, S * I / 4000 + guard(A, S * A / 4000))
        model.flow(to, None, 0.25 * to)
    model.derive("R0", model.reproduction_number([I, A]))
    assert model.freeze().quantity_values({}, 0)["R0"] == pytest.approx(2)
    model.flow(S, I, 5 * (I > 0))
    with pytest.raises(ef.ModelError, match="jumps as soon as 'I' holds anyone"):
        model.reproduction_number([I, A])
