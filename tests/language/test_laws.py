"""The laws' formulas, samplers and tails against scipy, with numpy alone."""

import numpy as np
import pytest
import sympy
from scipy import stats
from support import RARE, assert_distribution, assert_mean, rng, series

import epifit as ef
from epifit.inference.observing import draw_observations
from epifit.inference.tails import mixture_tails
from epifit.language.evaluate import evaluate

DRAWS = 20_000
Y = sympy.Symbol("y")
COUNTS = np.arange(400)


def tabulated(chances):
    return stats.rv_discrete(values=(COUNTS, chances / chances.sum()))


def rounded_normal(mean, sd):
    return tabulated(np.diff(np.r_[0, stats.norm(mean, sd).cdf(COUNTS + 0.5)]))


def inflated(law, zero):
    return tabulated((1 - zero) * law.pmf(COUNTS) + zero * (COUNTS == 0))


PAIRS = {
    "beta-binomial": (ef.BetaBinomial(30, 0.2, 4), stats.betabinom(30, 0.8, 3.2)),
    "beta-binomial of a huge size": (ef.BetaBinomial(30, 0.2, 1e15), stats.binom(30, 0.2)),
    "rounded normal": (ef.RoundedNormal(3.3, 4), rounded_normal(3.3, 4)),
    "rounded normal below 0": (ef.RoundedNormal(-2, 6), rounded_normal(-2, 6)),
    "inflated Poisson": (ef.ZeroInflated(ef.Poisson(2.5), 0.3), inflated(stats.poisson(2.5), 0.3)),
    "inflated by 0": (ef.ZeroInflated(ef.NegativeBinomial(6, 2), 0), stats.nbinom(2, 0.25)),
    "inflated binomial": (ef.ZeroInflated(ef.Binomial(9, 0.5), 0.1), inflated(stats.binom(9, 0.5), 0.1)),
    "lognormal": (ef.LogNormal(7, 0.6), stats.lognorm(0.6, scale=7)),
}


def numbers(law):
    return {name: float(value) for name, value in law.arguments.items()}


def draws(law):
    return law.sample({name: np.full(DRAWS, value) for name, value in numbers(law).items()}, rng())


@pytest.mark.parametrize("name", PAIRS)
def test_densities_and_samplers(name):
    law, exact = PAIRS[name]
    values = np.arange(35.0)
    expected = exact.pmf(values) if law.counts else exact.pdf(values)
    np.testing.assert_allclose(np.exp(evaluate(law.log_density(Y), {"y": values})), expected, rtol=1e-8, atol=1e-15)
    assert_distribution(sample := draws(law), exact)
    if "rounded" not in name:
        assert_mean(sample, float(law.mean()))


@pytest.mark.parametrize("name", [name for name in PAIRS if "beta" not in name])
@pytest.mark.parametrize(("low", "high"), [(0, 0), (3, 3), (0, 4), (1, 4), (6, np.inf)])
def test_tails_of_values_and_ranges(name, low, high):
    law, exact = PAIRS[name]
    expected = exact.cdf(high), exact.sf(low - 1 if law.counts else low)
    assert mixture_tails(law, numbers(law), low, high) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("law", "chances"),
    [
        (ef.RoundedNormal(3.2, 0), {3: 1}),
        (ef.RoundedNormal(-5, 0), {0: 1}),
        (ef.RoundedNormal(2.5, 0), {2: 0.5, 3: 0.5}),
        (ef.BetaBinomial(4, 0, 2), {0: 1}),
        (ef.BetaBinomial(4, 1, 2), {4: 1}),
        (ef.BetaBinomial(0, 0.5, 2), {0: 1}),
        (ef.ZeroInflated(ef.Poisson(3), 1), {0: 1}),
    ],
)
def test_laws_at_their_limits(law, chances):
    found = np.exp(evaluate(law.log_density(Y), {"y": np.arange(6.0)}))
    np.testing.assert_allclose(found, [chances.get(value, 0) for value in range(6)], atol=1e-12)
    for value, chance in chances.items():
        assert_mean(draws(law) == value, chance)


def test_a_multinomial_is_drawn_jointly():
    model = ef.Model("shares")
    model.compartment("X", 1)
    model.observe(["a", "b", "c"], ef.Multinomial(3, [1, 0, 3], other=4))
    model.observe(["d", "e"], ef.Multinomial(7, [0.1, 0.2]))
    model.observe(["f", "g"], ef.Multinomial(7, [0, 0]))
    drawn = draw_observations(model.freeze().observations, series([0, 1]), {}, (DRAWS, 2), rng())
    a, b, c, d, e, f, g = (values[:, 1] for values in drawn.values())
    assert (d + e == 7).all() and not (b.any() or f.any() or g.any())
    pairs = [(i, j) for i in range(4) for j in range(4 - i)]
    expected = [DRAWS * stats.multinomial(3, [1 / 8, 3 / 8, 1 / 2]).pmf([i, j, 3 - i - j]) for i, j in pairs]
    assert stats.chisquare([((a == i) & (c == j)).sum() for i, j in pairs], expected).pvalue > RARE


def test_a_multinomial_shares_each_stratums_own_trials():
    places, variants = ef.strata(place=["north", "south"]), ef.strata(variant=["alpha", "delta"])
    tested, model = ef.by_stratum(places, {"north": 5, "south": 9}), ef.Model("shares")
    model.compartment("X", 1)
    model.observe("typed", ef.Multinomial(tested, variants + 1))
    model.observe(["ill", "well"], ef.Multinomial(tested, [places + 1, 2]))
    drawn = draw_observations(model.freeze().observations, series([0, 1]), {}, (50, 2), rng())
    for place, trials in (("north", 5), ("south", 9)):
        assert ((drawn[f"typed[{place},alpha]"] + drawn[f"typed[{place},delta]"])[:, 1] == trials).all()
        assert ((drawn[f"ill[{place}]"] + drawn[f"well[{place}]"])[:, 1] == trials).all()


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda model: ef.ZeroInflated(ef.Normal(0, 1), 0.1), "needs a law of one count"),
        (lambda model: ef.ZeroInflated(ef.Cumulative(3), 0.1), "needs a law of one count"),
        (lambda model: ef.ZeroInflated(ef.ZeroInflated(ef.Poisson(1), 0.1), 0.1), "an argument named zero"),
        (lambda model: ef.Multinomial(5, 0.3), "needs a list of weights"),
        (lambda model: model.observe(["a", "b"], ef.Multinomial(5, [1, 2, 3])), "3 weights needs as many columns"),
        (lambda model: model.observe(["a", "a"], ef.Multinomial(5, [1, 2])), "observed twice"),
    ],
)
def test_slips_get_a_message(declare, message):
    with pytest.raises(ef.ModelError, match=message):
        declare(ef.Model("slip"))
