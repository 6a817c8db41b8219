"""Profiles with default settings against exact intervals, and what they say of their ends."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import LOCAL, NO_EXTRAS, SIS_CASES, sis, sis_exact

import epifit as ef
from epifit.fitting import multistart, ridges
from epifit.fitting.coordinates import Coordinate
from epifit.fitting.ends import judge_ends
from epifit.fitting.profiles import Traced
from epifit.fitting.refits import Refit
from epifit.inference.ascent.terrain import Chart, Terrain
from epifit.inference.space import Axis, Space
from epifit.job.estimates import Fit
from epifit.language.parameters import DOMAINS, Parameter

CUTOFF = stats.chi2.ppf(0.95, 1) / 2
DAYS = np.arange(1, 21)
COUNTS = np.random.default_rng(0).poisson(100 * np.exp(0.1 * DAYS))


def profiled(model, table, estimate, **settings):
    keys = {"set": NO_EXTRAS | {"search.starts": 12}}
    return ef.study("profile", model, pd.DataFrame(table), estimate=estimate, **settings, **LOCAL | keys)


def constant():
    model = ef.Model("constant", stepper="ode")
    return model, model.compartment("one", 1)


def growth():
    model, one = constant()
    a, r = model.rates(a=100, r=0.1)
    model.observe("y", ef.Poisson(one * a * ef.exp(r * model.time)))
    model.derive("ratio", a / r)
    return model, {"time": DAYS, "y": COUNTS}, {"a": (1, 1000), "r": (0.01, 0.5)}


def growth_interval(a_of):
    """`a_of` gives a from the profiled value and r."""

    def profile(value):
        def misfit(r):
            return -stats.poisson.logpmf(COUNTS, a_of(value, r) * np.exp(r * DAYS)).sum()

        return -optimize.minimize_scalar(misfit, bounds=(0.05, 0.15), options={"xatol": 1e-10}).fun

    centre = 100 / a_of(1, 0.1)
    top = optimize.minimize_scalar(lambda value: -profile(value), bounds=(0.8 * centre, 1.2 * centre))
    return [optimize.brentq(lambda value: -top.fun - profile(value) - CUTOFF, top.x, k * centre) for k in (0.7, 1.4)]


def test_a_parameter_and_a_derived_quantity_on_a_ridge():
    found = profiled(*growth())
    np.testing.assert_allclose(found.intervals["a"], growth_interval(lambda a, r: a), rtol=1e-3)
    np.testing.assert_allclose(found.intervals["ratio"], growth_interval(lambda ratio, r: ratio * r), rtol=1e-3)
    assert not found.warnings and found.summary["profile"]["ends"]["a"] == ["cutoff", "cutoff"]


def test_refits_that_failed_are_redone(monkeypatch):
    refit, spoiled = ridges.refit, []

    def unreliable(context, joint, held, starts, terrain, settings, key, **options):
        found = yield from refit(context, joint, held, starts, terrain, settings, key, **options)
        if "/grid/" in key and round(held["a"] * 1000) % 2:
            spoiled.append(held["a"])
            return dataclasses.replace(found, fit=dataclasses.replace(found.fit, loglik=found.fit.loglik - 20))
        return found

    monkeypatch.setattr(ridges, "refit", unreliable)
    found = profiled(*growth(), over="a")
    np.testing.assert_allclose(found.intervals["a"], growth_interval(lambda a, r: a), rtol=1e-3)
    low, high = found.intervals["a"]
    inside = found.tables["profiles"].query(f"{low} < value < {high}")
    assert len({*spoiled} & {*inside.value}) > 2 and (inside.loglik > found.loglik - CUTOFF - 0.01).all()


def test_a_march_that_leaps_far_past_an_end_is_followed_back(monkeypatch):
    set_out = ridges.Ridge.set_out
    monkeypatch.setattr(ridges.Ridge, "set_out", lambda *arguments: 1e30 * set_out(*arguments))
    model, one = constant()
    model.observe("y", ef.Normal(ef.sqrt(ef.log(1 + model.parameter("x", 0.1, "real") ** 2)) * one, 0.5))
    found = profiled(model, {"time": [1], "y": 0.0}, {"x": (-1e40, 1e40)})
    end = np.sqrt(np.expm1(CUTOFF / 2))
    np.testing.assert_allclose(found.intervals["x"], [-end, end], rtol=0.02)


@pytest.mark.parametrize("shift", [0, 3], ids=["one ridge", "two ridges"])
def test_a_further_peak_is_followed_until_it_joins_the_first(shift):
    """The likelihood is highest at two days. With a shift, the best `x` differs between them."""
    model = ef.Model("teeth")
    day, x = model.parameter("day", 10, "day"), model.parameter("x", 0, "real")
    arrived = model.compartment("arrived")
    model.flow(None, arrived, 0.5)
    model.observe("count", ef.Poisson(1 + arrived))
    is_late = abs(day - 14) < 0.5
    model.observe("near", ef.Normal(day, 3))
    model.observe("tooth", ef.Normal(ef.where(is_late, 0, 1.5), 1))
    model.observe("z", ef.Normal(x - ef.where(is_late, shift, 0), 1))
    table = {"time": [1], "count": 2, "near": 9, "tooth": 0, "z": 0}
    found = profiled(model, table, {"day": (0, 25), "x": (-10, 10)})
    days, xs = np.meshgrid(np.arange(26), np.linspace(-10, 10, 4001))
    drops = ((days - 9) ** 2 / 9 + 2.25 * (days != 14) + (xs - shift * (days == 14)) ** 2) / 2
    inside = drops < drops.min() + CUTOFF
    assert found.intervals["day"] == (days[inside].min(), days[inside].max())
    np.testing.assert_allclose(found.intervals["x"], [xs[inside].min(), xs[inside].max()], atol=0.15)


def test_a_precise_evaluation_finds_the_best_value_of_a_jagged_rounded_parameter():
    model = sis()
    day = model.parameter("day", 10, "day")
    model.observe("smooth", ef.Normal(day, 4))
    model.observe("tooth", ef.Normal(ef.where(abs(day - 11) < 0.5, 0, 0.75), 1))
    table = {"time": DAYS, "cases": SIS_CASES, "smooth": [10] + [None] * 19, "tooth": [0] + [None] * 19}
    settings = {"grid": {"beta": [0.8, 1.2, 1.6, 2, 2.4]}, "evaluation": {"particles": 32_000, "replicates": 4}}
    points = profiled(model, table, {"beta": (0.1, 6), "day": (-10, 30)}, **settings).tables["profiles"]
    top = stats.norm.logpdf(10, 11, 4) + stats.norm.logpdf(0)
    np.testing.assert_allclose(points.loglik, [top + sis_exact(beta=beta)[0].sum() for beta in points.beta], atol=0.08)
    assert (points.day == 11).all()


def test_a_likelihood_of_0_closes_an_interval():
    model = ef.Model("census", stepper="ode")
    model.observe("y", ef.Binomial(model.compartment("X", model.parameter("N", 30, "count")), 0.9))
    found = profiled(model, {"time": [1, 2, 3], "y": [28, 30, 27]}, {"N": (5, 200)})
    sizes = np.arange(5, 200)
    logliks = stats.binom.logpmf([[28], [30], [27]], sizes, 0.9).sum(axis=0)
    assert found.intervals["N"] == tuple(sizes[logliks >= logliks.max() - CUTOFF][[0, -1]]) and not found.warnings
    assert found.summary["profile"]["ends"]["N"] == ["impossible", "cutoff"]


@pytest.mark.parametrize(
    ("limits", "grid", "ends"),
    [
        ((0, 100), {}, ["data", "cutoff"]),
        ((1e-6, 100), {}, ["data", "cutoff"]),
        ((4, 20), {}, ["range", "range"]),
        ((0, 100), {"rate": [4, 8, 12]}, ["grid", "grid"]),
    ],
)
def test_an_open_end_says_why(limits, grid, ends):
    """A small rate is added to a known one, so the likelihood is a shelf towards 0 and then a cliff."""
    model, one = constant()
    model.observe("y", ef.Poisson(92 * one + model.parameter("rate", 8)))
    found = profiled(model, {"time": [1], "y": 100}, {"rate": limits}, grid=grid)
    exact = optimize.brentq(lambda rate: np.diff(stats.poisson.logpmf(100, [92 + rate, 100]))[0] - CUTOFF, 8, 100)
    assert found.intervals["rate"] == (None, pytest.approx(exact, rel=1e-3) if ends[1] == "cutoff" else None)
    assert found.summary["profile"]["ends"]["rate"] == ends
    assert {f"interval_open_{end}" for end in ends if end != "cutoff"} <= {*found.warning_codes}


def test_an_end_that_another_parameters_range_makes_is_named():
    model, one = constant()
    a, b = model.rates(a=10, b=10)
    model.observe("y", ef.Poisson(one * a * b))
    found = profiled(model, {"time": [1], "y": 10_000}, {"a": (1, 10_000), "b": (10, 100)}, over="a")
    np.testing.assert_allclose(found.intervals["a"], [98.05, 1019.7], rtol=2e-3)
    assert found.warning_codes.count("interval_on_bound") == 2


def traced(values, logliks, se):
    through = Coordinate(Axis(Parameter("x", 1, DOMAINS["real"]), -9, 9, 0.02), None, {})
    flat = Terrain(Chart(Space(), ()), np.empty((0, 0)))
    points = {value: Refit(Fit({"x": value}, loglik, se), flat) for value, loglik in zip(values, logliks, strict=True)}
    return Traced(through, points, [*points])


@pytest.mark.parametrize("seed", range(20))
def test_allowing_for_noise_never_narrows_an_interval(seed):
    values = np.linspace(-3, 3, 17)
    curve = traced(values, -(values**2) / 2 + np.random.default_rng(seed).normal(0, 0.2, 17), 0.2)
    found = curve.intervals(Fit({"x": 0}, 0, 0.05), 0, 0.95, 0.75)
    assert found["mcap"][0] <= found["chi_square"][0] and found["mcap"][1] >= found["chi_square"][1]
    np.testing.assert_allclose(found["mcap"], [-1.96, 1.96], atol=0.4)


def test_a_smoother_that_misses_the_points_is_not_used():
    values = np.linspace(-3, 3, 17)
    curve = traced(values, np.minimum(-(np.maximum(values, 0) ** 2) / 2, -8 * np.minimum(values + 2, 0) ** 2), 0.02)
    assert "mcap" not in curve.intervals(Fit({"x": 0}, 0, 0.02), 0, 0.95, 0.75)


def test_a_shoulder_just_under_the_cut_off_is_named():
    values = np.linspace(-3, 6, 37)
    curve = traced(values, np.maximum(-(values**2) / 2, np.where(abs(values - 3) < 1.1, -2.1, -99)), 0.01)
    lower, upper = judge_ends(curve, Fit({"x": 0, "other": 1}, 0, 0.01), 0, CUTOFF)
    assert not lower.warnings and [each.code for each in upper.warnings] == ["interval_rough"]
    assert "as far out as 4." in upper.warnings[0]


@pytest.mark.parametrize("seed", [1, 9, 12])
def test_a_refit_does_not_slip_from_a_low_hill_onto_a_shelf(seed):
    """For a small `a`, the likelihood in `b` is a hill under one unit high between two shelves."""
    days, variance = np.arange(1, 17), 1 + 0.3**2
    y = 3.5 * np.exp(-0.4 * days) + np.random.default_rng(2).normal(size=16) * np.sqrt(variance)
    model = ef.Model("decay", stepper="discrete", dt=1)
    a, b = model.rates(a=1, b=1)
    hidden = model.real("hidden", 0)
    model.assign(hidden, 0.3 * model.brownian("noise"))
    model.observe("y", ef.Normal(hidden + a * ef.exp(-b * model.time), 1))
    found = profiled(model, {"time": days, "y": y}, {"a": (0.01, 100), "b": (0.001, 5)}, seed=seed)

    def exact(size):
        means = size * np.exp(-np.geomspace(0.001, 5, 2000)[:, None] * days)
        return -((y - means) ** 2).sum(axis=1).min() / (2 * variance)

    top = max(map(exact, np.geomspace(1, 30, 200)))
    assert top - exact(found.intervals["a"][0]) == pytest.approx(CUTOFF, abs=0.25)


def test_a_maximum_that_a_profile_moves_keeps_its_other_peak(monkeypatch):
    model, one = constant()
    x = model.parameter("x", 1, "real")
    model.observe("square", ef.Normal(one * x**2, 0.5))
    model.observe("side", ef.Normal(x, 3))
    table, keys = pd.DataFrame({"time": [1], "square": 4.0, "side": 1.0}), LOCAL | {"set": NO_EXTRAS}
    with monkeypatch.context() as patched:
        patched.setattr(multistart, "_try_neighbours", stopping_short)
        fit = ef.search(model, table, {"x": (-5, 5)}, starts=12, **keys)
    found = fit.profile(quiet=True)
    assert found.loglik > fit.loglik + 0.05 and found.estimates["x"] == pytest.approx(2, abs=0.01)
    assert "several_modes" in fit.warning_codes and "several_modes" in found.warning_codes


def stopping_short(problem, best, evaluation, key):
    yield from ()
    return {"x": best.estimates["x"] + 0.06}


def test_a_march_goes_on_where_the_scan_of_a_rounded_parameter_ends():
    """The top is sharp, so the scan takes single steps, and the shoulders are far longer than it."""
    model = ef.Model("shoulders")
    day, x = model.parameter("day", 100, "day"), model.parameter("x", 0, "real")
    arrived = model.compartment("arrived")
    model.flow(None, arrived, 0.5)
    model.observe("count", ef.Poisson(1 + arrived))
    model.observe("top", ef.Normal(ef.where(abs(day - 100) < 0.5, 0, 1.5), 1))
    model.observe("wide", ef.Normal(day, 50))
    model.observe("z", ef.Normal(x, 1))
    table = {"time": [1], "count": 2, "top": 0, "wide": 100, "z": 0}
    found = profiled(model, table, {"day": (-100, 300), "x": (-10, 10)})
    for end in found.intervals["day"]:
        assert (1.5**2 + ((end - 100) / 50) ** 2) / 2 == pytest.approx(CUTOFF, abs=0.2)
