"""Every number stands beside the estimate that it belongs to, in any order of studies.

The counts are Poisson, so a gamma prior has a gamma posterior. It lies far from the maximum and from the default.
"""

import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LOCAL, NO_EXTRAS, arrivals

import epifit as ef

COUNTS = [48, 55, 47]
DATA = pd.DataFrame({"time": [1, 2, 3], "y": COUNTS})
POSTERIOR = stats.gamma(60 + sum(COUNTS), scale=1 / (3 + 3))
KEYS = {"priors.rate.gamma": [60, 3], "search.starts": 2, "scenarios.outcomes": ["X"], "loglik.replicates": 2}
KEYS |= {"abc.population": 50, "abc.generations": 2, "abc.batch": 100, "search.final": {"replicates": 2}}
KEYS |= {"pmcmc.chains": 2, "pmcmc.warmup": 32, "pmcmc.draws": 8, "pmcmc.particles": 16, "pmcmc.runs": 8}
KEYS |= {"profile.points": 9, "profile.evaluation": {"replicates": 1}, "search.evaluation": {"replicates": 1}}


def loglik(rate, counts=COUNTS):
    return stats.poisson.logpmf(counts, rate).sum()


def run(*studies, model=None, data=DATA, keys=None, **options):
    keys = NO_EXTRAS | KEYS | {"study": studies} | (keys or {})
    return ef.study(
        studies[0], model or arrivals(), data, **{"estimate": {"rate": [1, 200]}} | options, **LOCAL | {"set": keys}
    )


def assert_consistent(found, kind):
    assert found.estimate_kind == kind
    for name, entry in ((kind, found.summary), *((key, found.summary.get(key)) for key in ("maximum", "posterior"))):
        if entry and "loglik" in entry:
            assert entry["loglik"] == pytest.approx(loglik(entry["estimates"]["rate"]))
            assert entry.get("aic") == (pytest.approx(2 - 2 * loglik(50)) if name == "maximum" else None)
        if entry and "intervals" in entry:
            low, high = entry["intervals"]["rate"]
            assert low <= entry["estimates"]["rate"] <= high
            assert name == "posterior" or loglik(50) - loglik(low) == pytest.approx(1.92, abs=0.15)


KINDS = {"search": "maximum", "profile": "maximum", "abc": "posterior", "pmcmc": "posterior"}


@pytest.mark.parametrize("studies", [*itertools.permutations([*KINDS, "loglik"], 2)], ids="+".join)
def test_any_two_studies_in_one_job_or_one_after_the_other(studies):
    kind = next(KINDS[name] for name in reversed(studies) if name in KINDS)
    if studies not in [("pmcmc", "search")]:  # there the search is moved to the front
        assert_consistent(run(*studies), kind)
    assert_consistent(run(studies[0]).then(studies[1], quiet=True), kind)


def test_a_likelihood_at_the_given_values_stays_apart():
    assert run("loglik", "search").summary["given"]["loglik"] == pytest.approx(loglik(5))


def test_an_estimate_takes_its_warnings_along():
    hasty = run("pmcmc")
    assert "have not mixed" in hasty.warnings[0] and hasty.warnings[0] in hasty.then("scenarios", quiet=True).warnings


def test_a_study_that_ignores_a_posterior_says_so_and_a_variant_may_be_a_table():
    found = run("abc", estimate={}).compare({"name": "other", "data": DATA.assign(y=5)}, quiet=True)
    assert "compare holds rate at its given value, 5," in found.warnings[0]
    assert found.tables["comparison"].loglik.tolist() == pytest.approx([loglik(5), loglik(5, [5] * 3)])


def test_a_short_warm_up_runs():
    assert len(run("pmcmc", keys={"pmcmc.warmup": 3}).tables["posterior"]) == 16


def test_a_new_likelihood_brings_a_new_aic():
    model = arrivals()
    model.stepper = dataclasses.replace(model.stepper, kind="exact")
    tiny = {"particles": 200, "replicates": 2}
    search = {"starts": 1, "stages": [{"passes": 5, "particles": 200}], "evaluation": tiny, "final": tiny}
    found = run("search", "loglik", model=model, keys={"search": search, "loglik": tiny})
    assert found.loglik == pytest.approx(np.log(np.exp(found.tables["replicates"].loglik).mean()))
    assert found.aic == 2 - 2 * found.loglik == found.summary["maximum"]["aic"]


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    keys = {"pmcmc.warmup": 160, "pmcmc.draws": 1500, "run.report": True}
    return run("pmcmc", keys=keys, out=tmp_path_factory.mktemp("sampled"))


def test_scenarios_and_predictions_use_the_posteriors_draws(sampled):
    size = 1 / (1 / sampled.summary["chains"]["ess"]["rate"] + 1 / 4000)
    error = 4.5 * POSTERIOR.std() / np.sqrt(size)
    row = sampled.then("scenarios", runs=4000, quiet=True).tables["scenarios"].iloc[0]
    assert row["mean"] / 3 == pytest.approx(POSTERIOR.mean(), abs=error)
    np.testing.assert_allclose([row.q025 / 3, row.q975 / 3], POSTERIOR.interval(0.95), atol=2.7 * error)
    predicted = sampled.predict(runs=4000, quiet=True)
    row = predicted.tables["prediction"].query("variable == 'y' and time == 2").iloc[0]
    np.testing.assert_allclose([row.q025, row.q975], stats.nbinom(210, 6 / 7).interval(0.95), atol=2)
    assert predicted.summary["steps"] == ["predict"] and "draws from the posterior" in predicted.report.read_text()
    assert "at the posterior means" in repr(sampled) and "at the maximum (rate = 50)" in repr(sampled)


def test_weighted_draws_are_used_and_a_search_that_nobody_asked_for_does_not_displace_them():
    keys = {"abc.generations": 5, "abc.population": 200, "scenarios.runs": 20_000, "run.report": True}
    keys |= {"sensitivity": {"scenarios": {"low": {"rate": 9}}, "intervals": []}}
    found = run("abc", "sensitivity", "scenarios", keys=keys)
    sample, row = found.tables["posterior"], found.tables["scenarios"].iloc[0]
    assert found.summary["steps"][0] == "search" and abs(sample.rate.mean() - found.estimates["rate"]) > 3 * row.se
    assert row["mean"] == pytest.approx(3 * sample.rate @ sample.weight, abs=4.5 * row.se)


def test_another_model_takes_a_posteriors_draws_with_paired_contrasts(sampled):
    model = ef.Model("other", stepper="ode")
    model.flow(None, model.compartment("X"), model.parameter("rate", 1) * model.parameter("share", 1))
    experiments = [{"name": "halved", "vary": {"share": [1, 0.5]}}]
    found = ef.study("scenarios", model, {"end": 1}, from_fit=sampled.folder, experiments=experiments, **LOCAL)
    (contrast,), first = found.tables["contrasts"].itertuples(), found.tables["scenarios"].iloc[0]
    assert first.se == pytest.approx(POSTERIOR.std() / np.sqrt(500), rel=0.25) and found.loglik is None
    assert [contrast.percent_low, contrast.percent_high] == pytest.approx([-50, -50], abs=1e-4)
    assert contrast.difference_high - contrast.difference == pytest.approx((first.high - first["mean"]) / 2)
    assert "fit of another model" in found.warnings[0]
    Path("summary.json").write_bytes((sampled.folder / "summary.json").read_bytes())
    with pytest.raises(ef.InputError, match="whose draws belong in tables/"):
        ef.study("scenarios", model, {"end": 1}, from_fit="summary.json", **LOCAL)


@pytest.mark.parametrize(
    ("change", "cause", "best"),
    [
        ({"model": arrivals(scale=2)}, "model", 25),
        ({"data": DATA.assign(y=10)}, "data", 10),
        ({"estimate": {"rate": [1, 40]}}, "estimate", 40),
    ],
)
def test_a_fit_of_something_else_only_starts_a_search(change, cause, best, sampled):
    fit = run("search")
    found = run("scenarios", start_from=fit.folder, **change)
    assert found.summary["steps"] == ["search", "scenarios"] and f"({cause})" in found.warnings[0]
    assert found.estimates["rate"] == pytest.approx(best, rel=1e-3) and found.loglik == pytest.approx(
        run("search", **change).loglik
    )
    assert found.tables["starts"].start_rate.iloc[-1] == fit.estimates["rate"]
    with pytest.raises(ef.InputError, match=f"a posterior of another model.*\\({cause}\\).*scenarios cannot use it"):
        run("scenarios", start_from=sampled.folder, **change)


def test_other_priors_keep_the_maximum_and_drop_the_posterior(sampled):
    keys = {"priors.rate.gamma": [1, 0.1]}
    assert run("pmcmc", start_from=sampled.folder, keys=keys).summary["steps"] == ["pmcmc"]
    with pytest.raises(ef.InputError, match=r"\(priors\)"):
        run("predict", start_from=sampled.folder, keys=keys)
    with pytest.raises(ef.InputError, match="this job estimates none of rate"):
        run("loglik", start_from=run("search").folder, estimate={})
