"""The filter and IF2, against exact likelihoods and published values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import optimize, special, stats
from support import JOBS, SIS_CASES, assert_mean, cli_json, filtered, paths, rng, series, sis, sis_exact

import epifit as ef
from epifit.families.hospital import model as hospital
from epifit.inference.filter import bootstrap_filter, log_mean_exp
from epifit.inference.if2 import Schedule, iterated_filter, walking_rows
from epifit.inference.space import Axis, Space


def sis_series(cases=SIS_CASES):
    return series(range(len(cases) + 1), {"cases": [np.nan, *cases]})


def test_filter_matches_the_exact_chain_with_missing_values():
    cases = [*SIS_CASES[:5], np.nan, np.nan, *SIS_CASES[7:]]
    conditional, means = sis_exact(cases)
    spec, generator = sis().freeze(), rng()
    runs = [bootstrap_filter(spec, sis_series(cases), spec.defaults, 5000, generator, means=True) for _ in range(40)]
    for row in range(len(cases)):
        assert_mean([run.conditional[row + 1] for run in runs], conditional[row])
        assert_mean([run.means[row + 1, 1] for run in runs], means[row])
    assert runs[0].ess[6] == 5008 and 1000 < runs[0].ess[1] < 5008


def test_the_likelihood_is_unbiased_with_one_block_of_particles():
    spec, generator, cases = sis().freeze(), rng(), SIS_CASES[:6]
    logliks = np.array(
        [bootstrap_filter(spec, sis_series(cases), spec.defaults, 16, generator).loglik for _ in range(4000)]
    )
    assert_mean(np.exp(logliks - sis_exact(cases)[0].sum()), 1)


def test_every_law_and_several_streams():
    model = ef.Model("laws")
    X = model.compartment("X", 12)
    tests, p = model.covariate("tests", counts=True), model.parameter("p", 0.3, "probability")
    laws = {
        "poisson": (ef.Poisson(p * X), stats.poisson(3.6).logpmf),
        "overdispersed": (ef.NegativeBinomial(p * X, 2.5), stats.nbinom(2.5, 2.5 / 6.1).logpmf),
        "binomial": (ef.Binomial(X, p), stats.binom(12, 0.3).logpmf),
        "normal": (ef.Normal(p * X, 2), stats.norm(3.6, 2).logpdf),
        "swabs": (ef.Screening(tests, p), lambda y: y * np.log(0.3) + (12 - y) * np.log(0.7)),
    }
    for name, (law, _) in laws.items():
        model.observe(name, law)
    observed = {name: np.r_[np.nan, np.roll([0, 3, 12, np.nan, 1], shift)] for shift, name in enumerate(laws)}
    data = series(range(6), observed, tests=[12] * 6)
    exact = sum(np.nansum(density(observed[name])) for name, (_, density) in laws.items())
    assert filtered(model, data, 16, 2)[0] == pytest.approx(exact, rel=1e-12)
    simulated = paths(model, data, 20_000)
    for name, variance in zip(laws, (3.6, 3.6 + 3.6**2 / 2.5, 2.52, 4, 2.52), strict=True):
        assert_mean(simulated[name][:, 1], 3.6)
        assert_mean((simulated[name][:, 1] - 3.6) ** 2, variance)


def test_impossible_data_and_bad_arguments_are_explained():
    model = ef.Model("small")
    model.observe("seen", ef.Binomial(model.compartment("X", 3), model.parameter("p", 0.5)))
    data = pd.DataFrame({"date": ["2020-03-01", "2020-03-02"], "seen": [1, 5]})
    found = ef.loglik(model, data, particles=100, replicates=2)
    assert found.loglik == -np.inf
    assert "2020-03-02 (day 2): 'seen' is 5, while the particles expected 1.5 to 1.5" in found.warnings[0]
    with pytest.raises(ef.InputError, match=r"'seen' needs .* probability between 0 and 1.*p = 1.5"):
        ef.loglik(model, data, {"p": 1.5}, particles=100)


@given(st.lists(st.floats(-900, -800), min_size=2, max_size=12))
def test_log_mean_exp_and_its_jackknife(logliks):
    size = len(logliks)
    without = [special.logsumexp(np.delete(logliks, index)) for index in range(size)]
    expected = special.logsumexp(logliks) - np.log(size), np.sqrt(size - 1) * np.std(without)
    np.testing.assert_allclose(log_mean_exp(logliks), expected, atol=1e-9)


def test_a_stated_standard_error_is_reached_or_missed_aloud():
    data = pd.DataFrame({"day": range(1, 21), "cases": SIS_CASES})
    reached = ef.loglik(sis(), data, particles=200, se=0.02)
    assert reached.se <= 0.02 and reached.particles > 200 and not reached.warnings
    assert "above the 0.0001 asked for" in ef.loglik(sis(), data, particles=200, se=1e-4).warnings[0]


def test_if2_reaches_the_exact_maximum_and_respects_bounds():
    spec = sis().freeze()
    best = optimize.minimize_scalar(lambda beta: -sis_exact(beta=beta)[0].sum(), bounds=(0.1, 9))

    def climb(high):
        space = Space((Axis(spec.parameter("beta"), 0.1, high, 0.05),))
        return iterated_filter(spec, sis_series(), spec.defaults, space, np.log([0.2]), Schedule(60, 2000, 0.96), rng())

    found = climb(9)
    assert sis_exact(beta=np.exp(found.estimate[0]))[0].sum() > -best.fun - 0.03
    assert found.centres.shape == (60, 1) and found.logliks[-1] > found.logliks[0]
    assert np.exp(climb(0.8).swarm).max() <= 0.8


def test_parameters_walk_only_where_they_act():
    spec = hospital.two_phase().freeze()
    space = Space(tuple(Axis(spec.parameter(name), 1, 2, 1.0) for name in ("beta1", "beta2", "t_init")))
    rows = walking_rows(space, series(range(5)), {"t_inflect": 2.5})
    assert [each.tolist() for each in rows] == [[0, 1, 2, 3], [3, 4], [0]]


def test_boarding_school_references(shared):
    for stepper, expected in (({}, -61.13), ({"stepper": "euler", "dt": 0.25}, -60.56)):
        found = ef.loglik(
            {"file": JOBS / "school_flu.py", **stepper}, shared / "data/boarding_school_flu.csv", workers=0
        )
        assert found.loglik == pytest.approx(expected, abs=0.1)


def test_loglik_command_takes_dates_as_parameters(shared):
    data = shared / "data/hospital/posneg_alltests.csv"
    found = cli_json(
        "loglik", JOBS / "hospital_two_phase.toml", "--data", data, "--particles", 5000, "--param", "t_init=2020-03-07"
    )
    assert found["loglik"] == pytest.approx(-311.45, abs=0.25) and found["se"] > 0 and found["seconds"] > 0
