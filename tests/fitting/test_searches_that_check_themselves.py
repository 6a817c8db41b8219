"""Searches with default walks on sharp, bounded, level and two-peaked likelihoods that are known exactly."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import LOCAL, NO_EXTRAS, SIS_CASES, rng, series, sis, sis_exact

import epifit as ef
from epifit.inference.if2 import Schedule, iterated_filter
from epifit.inference.space import Axis, Space

DAYS = np.arange(1, 31)
COUNTS = rng().poisson(1000 * np.exp(0.1 * DAYS))
GROWTH, RANGES = pd.DataFrame({"time": DAYS, "y": COUNTS}), {"a": (10, 10_000), "r": (0.01, 0.5)}
QUICK = {
    "starts": 12,
    "evaluation": {"particles": 4000, "replicates": 4},
    "final": {"particles": 4000, "replicates": 4},
}


def noisy(model):
    """Gives it an event that the data know nothing of, so that it is searched by IF2."""
    model.flow(None, model.compartment("idle"), 0.1)
    return model


def growth():
    model = ef.Model("growth")
    a, r = model.rates(a=100, r=0.1)
    model.observe("y", ef.Poisson(a * ef.exp(r * model.time)))
    return noisy(model)


def growth_loglik(a, r):
    return stats.poisson.logpmf(COUNTS, a * np.exp(r * DAYS)).sum()


def growth_top():
    def at(r):
        return -growth_loglik(COUNTS.sum() / np.exp(r * DAYS).sum(), r)

    return -optimize.minimize_scalar(at, bounds=(0.05, 0.15), options={"xatol": 1e-10}).fun


def test_a_sharp_likelihood_is_climbed_to_its_top():
    fit = ef.search(growth(), GROWTH, RANGES, **QUICK, **LOCAL)
    assert growth_loglik(**fit.estimates) > growth_top() - 0.05 and not fit.warnings
    information = np.vander(DAYS, 2, increasing=True).T * COUNTS @ np.vander(DAYS, 2, increasing=True)
    correlation = -information[0, 1] / np.sqrt(information[0, 0] * information[1, 1])
    np.testing.assert_allclose(fit.tables["trade_offs"].correlation, correlation, atol=0.01)


def test_the_walk_cools_until_it_costs_next_to_nothing_unless_it_is_given():
    def last_perturbed(ranges, **settings):
        fit = ef.search(growth(), GROWTH, ranges, checks=0, **QUICK, **settings, **LOCAL)
        best = fit.tables["starts"].sort_values(["stage", "loglik"]).iloc[-1]
        return fit.tables["traces"].query(f"start == {best.start}").loglik.iloc[-1] - best.loglik

    assert last_perturbed(RANGES) > -1.5
    assert last_perturbed({name: {"range": each, "walk": 0.02} for name, each in RANGES.items()}, halving=50) < -3


def test_a_check_that_cannot_finish_says_so():
    hasty = QUICK | {"starts": 3, "stages": [{"passes": 1, "particles": 16}], "checks": 1}
    hasty["evaluation"] = {"particles": 64, "replicates": 2}
    assert "maximum_unconfirmed" in ef.search(growth(), GROWTH, RANGES, **hasty, **LOCAL).warning_codes


def shares():
    model = ef.Model("shares")
    s, i = model.probabilities(s=0.3, i=0.3)
    S, I, _ = model.compartments(S=1000 * s, I=1000 * i, R=1000 * (1 - s - i))
    model.observe("ys", ef.Poisson(S + 0.01))
    model.observe("yi", ef.Poisson(I + 0.01))
    model.require(s + i <= 1, "s and i may not pass 1 together")
    return noisy(model)


@pytest.mark.parametrize(("seen", "best"), [((600, 350), (0.6, 0.35)), ((700, 500), (7 / 12, 5 / 12))])
def test_starts_and_steps_that_break_a_requirement_are_rejected(seen, best):
    table = pd.DataFrame({"day": range(1, 6), "ys": seen[0], "yi": seen[1]})
    fit = ef.search(shares(), table, {"s": (0.1, 0.9), "i": (0.05, 0.9)}, **QUICK, **LOCAL)
    np.testing.assert_allclose([*fit.estimates.values()], best, atol=0.005)
    assert fit.summary["failed_tasks"] == 0 and len(fit.tables["starts"]) == 12


def test_no_particle_ever_breaks_a_requirement():
    spec = shares().freeze()
    space = Space(tuple(Axis(spec.parameter(name), 0.01, 0.99, 0.5) for name in "si"))
    data = series(range(6), {"ys": [700] * 6, "yi": [500] * 6})
    found = iterated_filter(spec, data, spec.defaults, space, np.zeros(2) - 0.1, Schedule(5, 500, 1, spread=1), rng())
    sums = space.to_values(found.swarm).sum(axis=1)
    assert 0.9 < sums.max() <= 1


def test_ranges_that_no_requirement_allows_are_refused():
    with pytest.raises(ef.InputError, match=r"No start within the ranges.*may not pass 1"):
        ef.search(shares(), pd.DataFrame({"day": [1], "ys": 1, "yi": 1}), {"s": (0.6, 1), "i": (0.6, 1)}, **LOCAL)


@pytest.mark.parametrize("people", [1e5, 1e12])
def test_a_range_from_0_reaches_as_near_as_the_data_ask(people):
    model = ef.Model("deaths", stepper="ode")
    risk = model.parameter("risk", 0.5, "probability")
    model.observe("y", ef.Poisson(risk * model.compartment("X", model.parameter("people", 1))))
    keys = {"set": NO_EXTRAS | {"study": ["search", "profile"], "parameters.people": people}}
    fit = ef.search(model, pd.DataFrame({"time": range(1, 11), "y": 20}), {"risk": (0, 1)}, starts=4, **LOCAL | keys)
    ends = [
        optimize.brentq(lambda m: 200 * np.log(m / 20) - 10 * (m - 20) + 1.9207, *each) for each in ((9, 20), (20, 40))
    ]
    np.testing.assert_allclose(
        np.array([fit.estimates["risk"], *fit.intervals["risk"]]) * people, [20, *ends], rtol=1e-3
    )
    assert not fit.warnings


def mirrored_fit(**changes):
    model = ef.Model("mirror", stepper="ode")
    x = model.parameter("x", 1, "real")
    model.observe("y", ef.Normal(model.compartment("one", 1) * x**2, 0.1))
    model.observe("z", ef.Normal(x, 2))
    return ef.search(model, pd.DataFrame({"time": [1], "y": 4, "z": 1}), {"x": (-5, 5)}, starts=16, **LOCAL | changes)


def test_two_peaks_are_reported_and_the_interval_spans_both():
    fit = mirrored_fit()
    grid = np.linspace(-5, 5, 200_001)
    logliks = stats.norm.logpdf(4, grid**2, 0.1) + stats.norm.logpdf(1, grid, 2)
    np.testing.assert_allclose(fit.tables["modes"].x, [2, -2], atol=1e-3)
    assert fit.warning_codes == ["several_modes"]
    np.testing.assert_allclose(
        fit.profile(quiet=True).intervals["x"], grid[logliks > logliks.max() - 1.9207][[0, -1]], atol=0.01
    )


def test_the_report_of_a_further_study_lists_the_peaks_too():
    fit = mirrored_fit(set={"run.tracking": False})
    for results in (fit, fit.profile(quiet=True)):
        section = (results.folder / "report.html").read_text().rpartition("Separate peaks")[2].partition("</table>")[0]
        cells = [float(cell.replace("\u2212", "-")) for cell in re.findall(r"<td[^>]*>(.*?)</td>", section)]
        np.testing.assert_allclose(cells, fit.tables["modes"][["x", "loglik"]].to_numpy().ravel(), atol=0.01)


def test_noise_makes_no_second_peak_on_one_top():
    """Here a filter's noise is underestimated, and lines between two ends of climbs seem to cross a valley."""
    model = ef.Model("sir")
    S, I, R = model.compartments(S=762, I=1, R=0)
    beta, gamma = model.rates(beta=1.9, gamma=0.48)
    model.flow(S, I, beta * S * I / (S + I + R))
    model.flow(I, R, gamma * I)
    model.observe("in_bed", ef.NegativeBinomial(mean=0.95 * I, size=20))
    data = ef.simulate(model, end=14, at_least={"in_bed": 50})
    fit = ef.search(model, data, {"beta": (0.5, 4), "gamma": (0.1, 1)}, starts=20, **LOCAL)
    assert "modes" not in fit.tables and not fit.warnings


def test_a_peak_that_no_start_leads_to_is_a_sign_of_more():
    model = ef.Model("comb")
    x = model.parameter("x", 1, "real")
    model.observe("y", ef.Normal(ef.cos(x), 0.3))
    model.observe("z", ef.Normal(x, 8))
    few = QUICK | {"starts": 2}
    fit = ef.search(noisy(model), pd.DataFrame({"time": [1], "y": 1.5, "z": 1}), {"x": (-30, 30)}, **few, **LOCAL)
    turns = fit.tables["modes"].x / (2 * np.pi)
    np.testing.assert_allclose(turns, turns.round(), atol=0.05)
    assert len(turns) > 2 and "modes_incomplete" in fit.warning_codes


@pytest.mark.parametrize("stepper", ["ode", "exact"])
def test_parameters_that_only_act_as_a_product_are_named(stepper):
    model = ef.Model("product", stepper=stepper)
    a, b, c = model.rates(a=1, b=1, c=1)
    model.observe("y", ef.Poisson(a * b * ef.exp(c * model.time / 10)))
    fit = ef.search(noisy(model), GROWTH, {"a": (10, 1000), "b": (1, 100), "c": (0.1, 5)}, **QUICK, **LOCAL)
    (warning,) = (each for each, code in zip(fit.warnings, fit.warning_codes, strict=True) if code == "not_identified")
    assert "a from" in warning and "b from" in warning and "c from" not in warning
    assert "several_modes" not in fit.warning_codes and fit.loglik > growth_top() - 0.05


def test_the_check_mends_a_hasty_search_of_a_noisy_likelihood():
    table = pd.DataFrame({"day": range(1, 21), "cases": SIS_CASES})
    fit = ef.search(
        sis(), table, {"beta": (1e-4, 50)}, **QUICK | {"starts": 4, "stages": [{"passes": 1, "particles": 16}]}, **LOCAL
    )
    top = -optimize.minimize_scalar(lambda beta: -sis_exact(beta=beta)[0].sum(), bounds=(0.1, 6)).fun
    assert sis_exact(beta=fit.estimates["beta"])[0].sum() > top - 0.1
