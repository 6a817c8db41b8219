"""Chains learn their steps from the problem, and one that does not move is no posterior."""

import numpy as np
import pandas as pd
import pytest
from support import LOCAL, NO_EXTRAS, rng

import epifit as ef
from epifit.inference.metropolis import Walk, fitting_widths
from epifit.sampling.movement import check_movement
from epifit.sampling.posterior import judge_chains

EVALUATION = {"particles": 16, "replicates": 2}
SEARCH = {"starts": 4, "stages": [{"passes": 10, "particles": 64}], "evaluation": EVALUATION, "final": EVALUATION}
COUNTS = rng().poisson(1e6, 10)


def pmcmc(names, mean, ranges, **settings):
    model = ef.Model("sharp", stepper="ode")
    model.observe("y", ef.Poisson(model.compartment("X", 1) * mean(*(model.parameter(n, 1) for n in names))))
    keys = NO_EXTRAS | {"search": SEARCH, "priors": {name: {"loguniform": ends} for name, ends in ranges.items()}}
    data = pd.DataFrame({"time": np.arange(1, 11), "y": COUNTS})
    return ef.study("pmcmc", model, data, estimate=ranges, runs=8, **settings, **LOCAL | {"set": keys})


def assert_moments(sample, mean, sd, ess):
    assert ess > 100 and np.mean(sample) == pytest.approx(mean, abs=4.5 * sd / np.sqrt(ess))
    assert np.std(sample) == pytest.approx(sd, rel=4.5 / np.sqrt(ess))


def test_a_sharp_likelihood():
    """The posterior is a gamma, whose SD is 1/3,000 of its mean."""
    found = pmcmc("a", lambda a: a, {"a": [1e5, 1e7]}, chains=2, warmup=320, draws=1000)
    ess = found.summary["chains"]["ess"]["a"]
    assert_moments(found.tables["posterior"].a, COUNTS.mean(), np.sqrt(COUNTS.sum()) / 10, ess)


def test_a_narrow_tilted_ridge():
    """The data fix the product alone, so log(a) keeps its uniform prior."""
    found = pmcmc("ab", lambda a, b: a * b, {"a": [500, 2000], "b": [100, 10_000]}, chains=2, warmup=1600, draws=1500)
    draws, ess = found.tables["posterior"], found.summary["chains"]["ess"]["a"]
    assert_moments(draws.a * draws.b, COUNTS.mean(), np.sqrt(COUNTS.sum()) / 10, ess)
    assert_moments(np.log(draws.a), np.log(1000), np.log(4) / np.sqrt(12), ess)


def test_one_short_chain_runs_and_says_so():
    found = pmcmc("ab", lambda a, b: a * b, {"a": [500, 2000], "b": [100, 10_000]}, chains=1, warmup=20, draws=41)
    assert any("With one chain" in warning for warning in found.warnings)
    assert all(value > 0 for value in found.summary["chains"]["r_hat"].values())


def test_stuck_chains_end_the_job(monkeypatch):
    def rejecting(estimate, joint, start, loglik, steps, generator):
        return np.tile(start, (len(steps), 1)), np.zeros(len(steps)), 0

    monkeypatch.setattr("epifit.studies.pmcmc.pmmh", rejecting)
    with pytest.raises(ef.EpifitError, match=r"2 of 2 chains .* never moved in a .* Raise pmcmc\.warmup"):
        pmcmc("a", lambda a: a, {"a": [1e5, 1e7]}, chains=2, warmup=32, draws=8)


@pytest.mark.parametrize(
    ("still", "message"),
    [(np.s_[2], r"1 of 4 chains \(number 3\) never moved in a, b "), (np.s_[:, :, 1], "4 of 4 .* never moved in b ")],
)
def test_one_stuck_chain_or_parameter_is_enough(still, message):
    warmup, kept = rng().normal(size=(2, 4, 200, 2))
    assert check_movement(["a", "b"], warmup, kept, "") == []
    kept[still] = 1
    with pytest.raises(ef.EpifitError, match=message):
        check_movement(["a", "b"], warmup, kept, "")
    assert [each.code for each in check_movement(["a", "b"], warmup, kept[:, :8], "")] == ["chain_at_rest"]


def test_a_count_with_one_value_is_not_called_unmixed():
    mixed = judge_chains({"n": np.full((2, 500), 3.0), "a": rng().normal(size=(2, 500))}, {})
    assert [each.code for each in mixed.warnings] == ["posterior_single_value"]


@pytest.mark.parametrize("chains", [1, 4])
def test_a_warm_up_of_few_draws_keeps_every_direction(chains):
    generator, walk, history = rng(), Walk(np.eye(12)), [np.zeros((chains, 1, 12))]
    for _ in range(16):
        history.append(history[-1] + walk.steps((chains, 1), generator) * (generator.random((chains, 1, 1)) < 0.25))
        walk = walk.adapted(np.concatenate(history[len(history) // 2 :], axis=1), 0.25, 0.25)
    assert np.linalg.cond(walk.covariance) < 1e5


def test_first_widths_follow_the_density_and_not_its_noise():
    generator, sds = rng(), np.array([1e-5, 1e-3, 1])

    def log_density(x):
        return -0.5 * np.sum((x / sds) ** 2) + generator.normal()

    widths = fitting_widths(log_density, 30 * sds, np.full(3, 0.1))
    assert np.all((widths[:2] > sds[:2] / 2) & (widths[:2] < 4 * sds[:2])) and widths[2] == 0.1


@pytest.mark.parametrize("prior_mean", [1.5, 0.35])
def test_peaks_get_their_shares(prior_mean):
    """The likelihood prefers the peak at -2, and the prior that at 2."""
    model = ef.Model("two_peaks", stepper="ode")
    a = model.compartment("X", 1) * model.parameter("a", 1, "real")
    model.observe("y", ef.Normal(a * a, 0.1))
    model.observe("z", ef.Normal(a, 1))
    data = pd.DataFrame({"time": np.arange(1, 6), "y": 4.0, "z": -0.15 if prior_mean < 1 else -0.3})
    keys = NO_EXTRAS | {"search.starts": 12, "priors": {"a": {"normal": [prior_mean, 0.7]}}}
    found = ef.study("pmcmc", model, data, estimate={"a": (-10, 10)}, draws=2000, runs=8, **LOCAL | {"set": keys})
    grid = np.linspace(-3, 3, 60_001)
    density = np.exp(-250 * (grid**2 - 4) ** 2 - 2.5 * (grid - data.z[0]) ** 2 - (grid - prior_mean) ** 2 / 0.98)
    share = density[grid > 0].sum() / density.sum()
    error = np.sqrt(share * (1 - share) / found.summary["chains"]["ess"]["a"])
    assert (found.tables["posterior"].a > 0).mean() == pytest.approx(share, abs=4.5 * error)
    assert set(found.warning_codes) <= {"several_modes"}
