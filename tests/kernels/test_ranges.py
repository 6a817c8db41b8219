"""A formula whose value is ordinary is right, though its parts would overflow or cancel if written otherwise."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import assert_mean, paths, series

import epifit as ef
from epifit.language.analysis import fits_single
from epifit.language.evaluate import evaluate


@pytest.mark.parametrize("stepper", ["exact", "euler", "ode"])
def test_logistic_and_hill_curves(stepper):
    model = ef.Model("curves", stepper=stepper, dt=0.01 if stepper == "euler" else None)
    X, fading, ratio, powers = model.compartments(X=8000, fading=0, ratio=0, powers=0)
    half, steepness = model.rates(half=7000, steepness=10)
    model.flow(None, fading, 100 / (1 + ef.exp(2 * (model.time - 365.25))))
    model.flow(None, ratio, 1e7 / (1 + (X / half) ** 90))
    model.flow(None, powers, 50 * half**steepness / (half**steepness + X**steepness))
    found = paths(model, series([350, 360, 370, 380]), 400)
    right = {"fading": 1525, "ratio": 3e8 / (1 + (8 / 7) ** 90), "powers": 1500 / (1 + (8 / 7) ** 10)}
    for name, total in right.items():
        if stepper == "ode":
            assert found[name][0, -1] == pytest.approx(total, rel=1e-7)
        else:
            assert_mean(found[name][:, -1], total)


def test_a_curve_and_its_r0_in_calendar_years():
    model = ef.Model("rollout", stepper="ode")
    I, midpoint = model.compartment("I", 1), model.parameter("midpoint", 2020.5)
    model.flow(None, I, I / (1 + ef.exp(midpoint - model.time)))
    model.flow(I, None, 0.5 * I)
    model.derive("curve", 1 / (1 + ef.exp(-0.5 * (model.time - 2020))))
    model.derive("R", model.reproduction_number([I], time=2021.25) + 0 * I)
    years = np.arange(2018, 2023)
    found = ef.simulate(model, pd.DataFrame({"time": years}), states=True)
    np.testing.assert_allclose(found.curve.astype(float), special.expit(0.5 * (years - 2020)))
    assert evaluate(model["R"].formula, {"midpoint": 2020.5}) == pytest.approx(2 * special.expit(0.75))


def test_a_lone_steep_factor_keeps_single_precision():
    model = ef.Model("rates")
    X, a = model.compartment("X", 1), model.parameter("a", 1)
    assert all(
        fits_single(each.formula) for each in (X * ef.exp(a * ef.cos(model.time)), a * X**a + X**3, X / (a + X**2))
    )
    assert not any(fits_single(each.formula) for each in (X**9 / a**9, ef.log(1 + ef.exp(X)), X / (1 + a * X**9)))


@pytest.mark.parametrize("stepper", ["exact", "ode"])
def test_a_difference_that_is_0_stays_0_under_a_factor(stepper):
    model = ef.Model("filling", stepper=stepper)
    X, Y, Z = model.compartments(X=0, Y=0, Z=1)
    model.flow(None, X, 0.1 * (100 - X))
    model.flow(None, Y, (3 - Y) / 7)
    model.flow(None, Z, 0.3 * Z * (1 - Z / 10))
    found = paths(model, series([0, 400]), 16)
    np.testing.assert_allclose([found["X"][:, -1] / 100, found["Y"][:, -1] / 3, found["Z"][:, -1] / 10], 1)


TIES = (
    lambda X, n, floor: X / 10 > 0.3,
    lambda X, n, floor: X / 100 > 0.35,
    lambda X, n, floor: X / n >= 1,
    lambda X, n, floor: 100 * X / n <= 100,
    lambda X, n, floor: X / (X + n) >= 0.5,
    lambda X, n, floor: floor((X + 2) / 3),
    lambda X, n, floor: X % 49 == 0,
    lambda X, n, floor: 1 - X / 10 < 0,
)


@pytest.mark.parametrize("way", ["exact", "tables", "euler"])
def test_shares_of_whole_counts_tie_as_in_python(way):
    model = ef.Model("ties", stepper=way.replace("tables", "exact"), dt=1 if way == "euler" else None)
    X, n, sizes = model.compartment("X", model.parameter("size", 1)), model.parameter("n", 49), np.arange(1, 65)
    for index, tie in enumerate(TIES):
        right = [tie(int(size), 49, np.floor) for size in sizes]
        assert evaluate(tie(X, n, ef.floor).formula, {"X": sizes, "n": 49}).tolist() == right
        wrong = tie(X, n, ef.floor) != model.parameter(f"right{index}", 1, "real")
        model.flow(None, model.compartment(f"wrong{index}", 0), 100 * wrong)
    for _ in range(100 * (way == "tables")):
        model.flow(X, None, 1e-15 * X)
    rights = {f"right{k}": np.array([tie(int(size), 49, np.floor) for size in sizes]) for k, tie in enumerate(TIES)}
    found = paths(model, series([0, 1]), 64, size=sizes, **rights)
    assert not [name for name, counts in found.items() if name.startswith("wrong") and counts.any()]


def test_the_negative_binomial_goes_over_into_the_poisson():
    model = ef.Model("counts", stepper="ode")
    mean, size = model.rates(mean=10, size=1)
    model.flow(None, model.compartment("X", 0), 1)
    model.observe("y", ef.NegativeBinomial(mean, size))
    for y, mean in ((12, 10), (0, 10), (3000, 2900)):
        for size in 10.0 ** np.arange(0, 30, 1.5):
            # Term by term, where nothing cancels.
            right = np.log1p((np.arange(y) - mean) / (size + mean)).sum() - size * np.log1p(mean / size)
            right += special.xlogy(y, mean) - special.gammaln(y + 1)
            found = ef.loglik(model, pd.DataFrame({"time": [1], "y": [y]}), {"mean": mean, "size": size}, particles=1)
            assert found.loglik == pytest.approx(right, abs=1e-7), size
