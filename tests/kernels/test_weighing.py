"""The compiled likelihood of values, ranges and multinomials, against scipy."""

import dataclasses
import functools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats
from support import LOCAL, filtered, rng, series

import epifit as ef
from epifit.inference.filter import bootstrap_filter
from epifit.inference.one_step import FIELDS, predict_one_step

ALL = np.arange(20_000)


def geometric(y, mean):
    return y * math.log(mean / (1 + mean)) - math.log(1 + mean)


@functools.cache
def every_law():
    """It has so many columns that they are weighed in a loop."""
    model = ef.Model("laws", stepper="ode")
    model.compartment("X", 1)
    mean, spread, size = model.rates(mean=6, spread=2, size=3)
    model.observe("poisson", ef.Poisson(mean))
    model.observe("negative", ef.NegativeBinomial(mean, size))
    model.observe("twice", ef.NegativeBinomial(2 * mean, size))
    model.observe("beta", ef.BetaBinomial(40, mean / (mean + 10), size))
    model.observe("rounded", ef.RoundedNormal(mean, spread))
    model.observe("floored", ef.RoundedNormal(mean, spread, floor=1e-18))
    model.observe("custom", ef.ZeroInflated(ef.Custom(geometric, mean=mean), 0.25))
    model.observe("normal", ef.Normal(mean, spread))
    model.observe("lognormal", ef.LogNormal(mean, spread))
    model.observe(["a", "b", "c"], ef.Multinomial(12, [mean, spread, 1], other=size))
    return model.freeze()


def weighed(cells, **values):
    """Of one row, whose cells are numbers or the two ends of a range."""
    spec = every_law()
    data = series([0, 1], {name: [np.nan, cell] for name, cell in cells.items() if np.isscalar(cell)})
    ranges = {each.name: np.full((2, 2), np.nan) for each in spec.observations[:-3]}
    for name, cell in cells.items():
        if not np.isscalar(cell):
            ranges[name][1] = cell
    data = dataclasses.replace(data, observed=dict.fromkeys(ranges, np.full(2, np.nan)) | data.observed, ranges=ranges)
    return bootstrap_filter(spec, data, spec.defaults | values, 1, rng()).loglik


def log_masses(mean, spread, size):
    normal, chance = stats.norm(mean, spread), mean / (mean + 10)
    with np.errstate(all="ignore"):
        below = normal.logcdf(ALL + 0.5) + np.log(-np.expm1(normal.logcdf(ALL - 0.5) - normal.logcdf(ALL + 0.5)))
        above = normal.logsf(ALL - 0.5) + np.log(-np.expm1(normal.logsf(ALL + 0.5) - normal.logsf(ALL - 0.5)))
        extra = np.log(0.25 * (ALL == 0))
    return {
        "poisson": stats.poisson(mean).logpmf(ALL),
        "negative": stats.nbinom(size, size / (size + mean)).logpmf(ALL),
        "twice": stats.nbinom(size, size / (size + 2 * mean)).logpmf(ALL),
        "beta": stats.betabinom(40, chance * size, (1 - chance) * size).logpmf(ALL),
        "rounded": np.where(ALL == 0, normal.logcdf(0.5), np.where(mean > ALL, below, above)),
        "custom": np.logaddexp(extra, math.log(0.75) + stats.geom(1 / (1 + mean), loc=-1).logpmf(ALL)),
    }


@pytest.mark.parametrize("seed", range(8))
def test_counts_and_their_ranges(seed):
    mean, spread, size = np.exp(rng(seed).uniform([-3, -2, -0.5], [4, 4, 5]))
    masses, values = log_masses(mean, spread, size), {"mean": mean, "spread": spread, "size": size}
    for low, high in [(0, 0), (3, 3), (39, 39), (150, 150), (0, 4), (1, 4), (30, 60), (2, np.inf), (35, np.inf)]:
        cell = low if low == high else (low, high)
        expected = {name: special.logsumexp(each[(low <= ALL) & (high >= ALL)]) for name, each in masses.items()}
        expected["floored"] = np.logaddexp(expected["rounded"], math.log(1e-18))
        assert {name: weighed({name: cell}, **values) for name in expected} == pytest.approx(expected, 1e-8, 1e-8)


def test_measurements_and_their_ranges():
    for name, law in (("normal", stats.norm(6, 2)), ("lognormal", stats.lognorm(2, scale=6))):
        assert weighed({name: 0.7}) == pytest.approx(law.logpdf(0.7), 1e-12)
        assert weighed({name: (-np.inf, 1e-9)}) == pytest.approx(law.logcdf(1e-9), 1e-12)
        assert weighed({name: (900, np.inf)}) == pytest.approx(law.logsf(900), 1e-12)
        assert weighed({name: (1, 7)}) == pytest.approx(math.log(law.cdf(7) - law.cdf(1)), 1e-12)


def test_laws_at_their_limits():
    assert [weighed({"rounded": y}, spread=0.0) for y in (5, 6, 7)] == [-np.inf, 0, -np.inf]
    assert weighed({"floored": 5}, spread=0.0) == pytest.approx(math.log(1e-18))
    assert weighed({"rounded": 9}, spread=1e18) == pytest.approx(stats.norm(6, 1e18).logpdf(9), 1e-12)
    assert weighed({"beta": 9}, size=1e14) == pytest.approx(stats.binom(40, 6 / 16).logpmf(9), 1e-10)
    assert weighed({"negative": (1, 4)}, size=1e14) == pytest.approx(weighed({"poisson": (1, 4)}), 1e-10)
    assert weighed({"beta": (41, np.inf)}) == weighed({"poisson": (1, np.inf)}, mean=0.0) == -np.inf
    assert weighed({"lognormal": (-np.inf, 1)}, mean=0.0) == 0
    with pytest.raises(ef.ModelError, match="'normal' needs a finite mean and an sd above 0"):
        weighed({"normal": (1, 2)}, spread=0.0)


def test_a_multinomial_pools_its_missing_columns():
    whole, pooled = stats.multinomial(12, np.array([6, 2, 1, 3]) / 12), stats.multinomial(12, np.array([6, 1, 5]) / 12)
    assert weighed({"a": 5, "b": 0, "c": 3}) == pytest.approx(whole.logpmf([5, 0, 3, 4]))
    assert weighed({"a": 5, "c": 3}) == pytest.approx(pooled.logpmf([5, 3, 4]))
    assert weighed({"b": 4}) == pytest.approx(stats.binom(12, 2 / 12).logpmf(4))
    assert weighed({"a": 5, "b": 4, "c": 3}, size=0.0) == pytest.approx(
        stats.multinomial(12, np.array([6, 2, 1]) / 9).logpmf([5, 4, 3])
    )
    assert weighed({"a": 9, "b": 4}) == weighed({"a": 5, "b": 4, "c": 2}, size=0.0) == -np.inf


def chain():
    model = ef.Model("sis")
    S, I = model.compartments(S=8, I=2)
    model.flow(S, I, (0.1 + model.parameter("beta", 1.5) * I / 10) * S)
    model.flow(I, S, 0.6 * I)
    model.observe("cases", ef.Poisson(0.01 + 0.8 * I))
    return model


ENDS = np.array([(1, 4), (5, 5), (0, 0), (1, 4), (8, np.inf), (6, 6), (8, np.inf), (1, 4)])
CELLS = pd.DataFrame({"time": range(1, 9), "cases": ["<5", "5", "0", "<5", ">7", "6", "8+", "1-4"]})


def forward():
    """The exact log-likelihood of the cells, and for each the chances of less and of no more."""
    infected = np.arange(11)
    rates = np.diag(((0.1 + 0.15 * infected) * (10 - infected))[:-1], 1) + np.diag(0.6 * infected[1:], -1)
    step, belief = linalg.expm(rates - np.diag(rates.sum(axis=1))), np.eye(11)[2]
    law, pits = stats.poisson(0.01 + 0.8 * infected), []
    for low, high in ENDS:
        belief = belief @ step
        pits.append([belief @ law.cdf(low - 1) / belief.sum(), belief @ law.cdf(high) / belief.sum()])
        belief = belief * (law.cdf(high) - law.cdf(low - 1))
    return math.log(belief.sum()), pits


def test_ranges_among_particles_that_differ():
    is_range, (loglik, pits) = ENDS[:, 0] < ENDS[:, 1], forward()
    data = series(range(9), {"cases": np.r_[np.nan, np.where(is_range, np.nan, ENDS[:, 0])]})
    data = dataclasses.replace(data, ranges={"cases": np.r_[[[np.nan] * 2], np.where(is_range[:, None], ENDS, np.nan)]})
    estimate, error = filtered(chain(), data)
    assert abs(estimate - loglik) < 4.5 * error
    spec = chain().freeze()
    found = predict_one_step(spec, data, spec.defaults, 100_000, rng()).columns["cases"]
    np.testing.assert_allclose(found[1:, [FIELDS.index("pit_low"), FIELDS.index("pit_high")]], pits, atol=0.02)


def test_a_panel_keeps_the_ranges_of_its_units():
    plain = pd.DataFrame({"time": [1], "cases": ["3"], "town": "first"})
    table = pd.concat([plain, CELLS.assign(town="second")])
    alone = ef.study("loglik", chain(), table[:1], particles=4000, replicates=20, **LOCAL).loglik
    keys = LOCAL | {"set": LOCAL["set"] | {"panel.by": "town"}}
    both = ef.study("loglik", chain(), table, particles=4000, replicates=20, **keys)
    assert abs(both.loglik - alone - forward()[0]) < 0.1
    assert list(both.tables["data"].cases) == ["3", "1 to 4", "5", "0", "1 to 4", ">=8", "6", ">=8", "1 to 4"]
