"""The benchmarks against scipy.stats under a generic optimiser."""

import dataclasses

import numpy as np
import pytest
from scipy import optimize, special, stats
from support import SIS_CASES, arrivals, rng, series, sis

import epifit as ef
from epifit.inference.benchmarks import NoBenchmark, fit_benchmarks
from epifit.language.panel import panel_series


def observing(law):
    model = ef.Model("level", stepper="ode")
    X = model.compartment("X", 50)
    model.flow(None, X, model.parameter("rate", 1))
    model.observe("y", law(model, X))
    return model


def rows(values, times=None, name="y", **covariates):
    covariates = {key: [0, *each] for key, each in covariates.items()}
    return series(range(len(values) + 1) if times is None else times, {name: [np.nan, *values]}, **covariates)


def fitted(model, data, estimated=()):
    spec = model.freeze()
    (pair,) = fit_benchmarks(spec, data, spec.defaults, estimated).values()
    return pair


def highest(loglik, start):
    for _ in range(2):
        found = optimize.minimize(lambda x: -loglik(*x), start, method="Nelder-Mead", options={"fatol": 1e-7})
        start = found.x
    return -found.fun


def count_maxima(counts, exposure=1.0, firsts=(0,)):
    counts = np.array(counts, float)
    before, is_first = np.roll(counts / exposure, 1), np.isin(np.arange(len(counts)), firsts)

    def loglik(intercept, slope, first, size):
        mean = exposure * np.where(is_first, np.exp(first), np.exp(intercept) + np.exp(slope) * before)
        size = np.exp(min(size, 17))
        return stats.nbinom.logpmf(counts, size, size / (size + mean)).sum()

    level = np.log(np.mean(counts / exposure))
    independent = highest(lambda mean, size: loglik(mean, -np.inf, mean, size), [level, 1])
    return independent, max(highest(loglik, [level - 1, -0.5, level, size]) for size in (1, 10))


def logliks(pair):
    return pytest.approx([each.loglik for each in pair], abs=2e-3)


OUTBREAK = [1, 3, 9, 20, 71, 222, 282, 256, 233, 189, 123, 70, 25, 11, 4, 0, 0, 1]
MILLIONS = np.rint(1e6 + np.cumsum(rng().normal(0, 4000, 40)))


@pytest.mark.parametrize("counts", [SIS_CASES, OUTBREAK, MILLIONS, [0, 0, 0, 7, 0, 0, 1, 0], [4, 9]])
def test_counts(counts):
    pair = fitted(sis(), rows(counts, name="cases"))
    assert count_maxima(counts) == logliks(pair) and [each.n_parameters for each in pair] == [2, 4]


def test_the_higher_of_two_maxima_is_found():
    counts = [1, 5, 15, 5, 5, 0, 11, 15, 1, 10, 0, 3, 0, 1, 13, 0, 7, 41, 76, 4, 10, 1, 12, 88, 3778, 40, 27, 48, 61]
    counts = np.array([*counts, 124, 20, 6, 871, 110, 16, 6174, 914, 1793, 1498, 199])

    def loglik(intercept, slope, size):
        mean, size = np.r_[1, np.exp(intercept) + np.exp(slope) * counts[:-1]], np.exp(size)
        return stats.nbinom.logpmf(counts, size, size / (size + mean)).sum()

    lower, higher = sorted(highest(loglik, start) for start in ([5, -0.5, -1], [1, 2.5, -1]))
    assert fitted(sis(), rows(counts, name="cases"))[1].loglik == pytest.approx(higher, abs=2e-3) and lower < higher - 1


def test_uneven_periods_scale_counts_of_events_but_not_levels_and_missing_values_are_skipped():
    times, counts = np.array([0, 1, 3, 4, 9, 10, 12, 19, 20]), np.array([3, 12, np.nan, 41, 2, 17, 30, 11])
    there = ~np.isnan(counts)
    assert count_maxima(counts[there], np.diff(times)[there]) == logliks(fitted(arrivals(), rows(counts, times)))
    assert count_maxima(counts[there]) == logliks(fitted(sis(), rows(counts, times, "cases")))
    longer = dataclasses.replace(rows([5, np.nan, 20, 3]), periods={"y": np.array([np.nan, 0, np.nan, 1, 3])})
    assert count_maxima([5, 20, 3], np.array([1, 2, 1])) == logliks(fitted(arrivals(), longer))


def test_no_unit_of_a_panel_is_predicted_from_another():
    panel = panel_series([rows(OUTBREAK[:7], name="cases"), rows(OUTBREAK, name="cases")], ["a", "b"])
    assert count_maxima(OUTBREAK[:7] + OUTBREAK, firsts=(0, 7)) == logliks(fitted(sis(), panel))


def test_zeros_and_a_single_value():
    assert [each.loglik for each in fitted(sis(), rows([0, 0, 0], name="cases"))] == [0, 0]
    assert [stats.poisson.logpmf(7, 7)] * 2 == logliks(fitted(sis(), rows([7], name="cases")))


def test_positives_among_known_tests_with_and_without_the_coefficient():
    tests, positives = np.array([5, 20, 0, 31, 12, 40, 9, 25, 30, 8]), np.array([1, 1, 0, 9, 9, 22, 7, 6, 1, 0])
    data, n, y = rows(positives, n=tests), tests[tests > 0], positives[tests > 0]

    def loglik(after_none, after_all, first, size):
        low, high, first = special.expit([after_none, after_all, first])
        chance, size = np.r_[first, low + (high - low) * (y / n)[:-1]], np.exp(size)
        return stats.betabinom.logpmf(y, n, size * chance, size * (1 - chance)).sum()

    expected = np.array([highest(lambda p, size: loglik(p, p, p, size), [0, 1]), highest(loglik, [-1, 1, -1, 1])])
    binomial = fitted(observing(lambda model, X: ef.Binomial(model.covariate("n"), 1 / X)), data)
    screening = fitted(observing(lambda model, X: ef.Screening(model.covariate("n"), 1 / X)), data)
    assert list(expected) == logliks(binomial) and binomial[0].n_values == 9
    assert list(expected - np.log(special.comb(n, y)).sum()) == logliks(screening)


def test_hidden_or_estimated_trials_are_not_lent_to_the_benchmark():
    data, given = rows(SIS_CASES), observing(lambda model, X: ef.Binomial(model.parameter("n", 30), 1 / X))
    assert fitted(observing(lambda model, X: ef.Binomial(X, 0.1)), data)[0].law == "negative binomial"
    assert [fitted(given, data, names)[0].law for names in ([], ["n"])] == ["beta-binomial", "negative binomial"]


def test_measurements():
    model, values = observing(lambda model, X: ef.Normal(X, 1)), np.cumsum(rng().normal(size=30))
    line = stats.linregress(values[:-1], values[1:])
    errors = np.r_[0, values[1:] - line.intercept - line.slope * values[:-1]]
    expected = [stats.norm.logpdf(each, *stats.norm.fit(each)).sum() for each in (values, errors)]
    assert expected == logliks(fitted(model, rows(values)))
    assert [each.n_parameters for each in fitted(model, rows(np.arange(9.0)))] == [2, 2]
    for unbounded in ([1.5], [1.5, 2], [2.5] * 9):
        with pytest.raises(NoBenchmark, match="too few values, or too little spread"):
            fitted(model, rows(unbounded))
