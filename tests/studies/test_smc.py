"""The study `smc` and rankings by evidence, against exact answers."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import posterior_problems as solved
import pytest
import xarray
from posterior_problems import errors, table
from scipy import integrate, stats
from support import JOBS, SIS_CASES, assert_same_tables

import epifit as ef
from epifit.cli.output import print_summary
from epifit.runtime import executors

SMALL = {"smc.population": 200, "smc.replicates": 4}


def assert_right(problem, means, log_evidence, se):
    assert np.abs(errors(problem, means)).max() < 0.1
    assert abs(log_evidence - problem.log_evidence) < min(0.2, 5 * se + 0.002)


@pytest.mark.parametrize(
    "make",
    [
        solved.chain,
        solved.two_modes,
        lambda: solved.two_modes(steep=400, noise=0.1),
        lambda: solved.curved_ridge(0.1, limit=0.5),
        lambda: solved.chain_panel(3),
        solved.switch,
    ],
    ids=["chain", "two modes", "a narrow mode", "a ridge cut by a requirement", "panel", "a mode that annealing loses"],
)
def test_defaults_give_the_exact_posterior_and_evidence(make):
    draws, evidence, codes, _ = (problem := make()).sample()
    found = draws.table.set_index("quantity")
    assert_right(problem, found["mean"], evidence.value, evidence.se)
    assert codes == []
    for name, (_, sd) in problem.moments.items():
        assert found.sd[name] == pytest.approx(sd, rel=0.1)
    for name, chance in problem.positive.items():
        assert np.mean(draws.parameters[name] > 0) == pytest.approx(chance, abs=0.04)


@pytest.mark.parametrize("make", [solved.chain, lambda: solved.chain_panel(2), solved.two_modes])
def test_the_second_pass_is_also_right_when_it_anneals(make, monkeypatch):
    from epifit.sampling.smc import annealing, proposals, weighing

    monkeypatch.setattr(weighing, "_FIRST_DRAWS", 0.3)
    monkeypatch.setattr(weighing, "_MOST_DRAWS", 0)
    monkeypatch.setattr(weighing, "_POOR_SHARE", 0)
    monkeypatch.setattr(proposals, "_WIDE_SHARE", 0.9)
    monkeypatch.setattr(annealing, "_SHARE_KEPT", 0.7)
    draws, evidence, _, filters = (problem := make()).sample(population=1000)
    found = draws.table.set_index("quantity")
    assert len({row["temperature"] for row in filters.rounds if row["stage"] == "bridge"}) > 2
    assert np.abs(errors(problem, found["mean"])).max() < 0.16
    assert abs(evidence.value - problem.log_evidence) < 5 * evidence.se < 0.3


def test_a_job_holds_what_pmcmc_does_and_the_evidence():
    problem = solved.conjugate()
    found = problem.job("out", keys={"run.report": True})
    about = found.summary["smc"]
    assert_right(problem, found.estimates, about["log_evidence"], about["log_evidence_se"])
    exact = stats.gamma(48, scale=1 / 8.1)
    np.testing.assert_allclose(found.intervals["rate"], exact.ppf([0.025, 0.975]), atol=0.25 * exact.std())
    assert found.summary["steps"] == ["smc"] and found.summary["bayesian"] and found.warning_codes == []
    with xarray.open_dataset(found.folder / "posterior.nc", group="posterior") as draws:
        np.testing.assert_array_equal(draws.rate.values.ravel(), found.tables["posterior"].rate)
    assert found.tables["posterior"].rate.mean() == pytest.approx(found.estimates["rate"])
    assert f"Log evidence {about['log_evidence']:.2f}" in repr(found) and "Sampler" in found.report.read_text()


def test_check_does_not_call_a_parameter_with_a_prior_fixed():
    about = ef.check(JOBS / "hospital_smc.toml")
    assert (
        about["priors"] == ["beta1", "beta2", "t_init"] and "beta1" not in about["fixed"] and "E_init" in about["fixed"]
    )


def test_a_stopped_job_resumes_to_the_same_result(monkeypatch):
    problem, perform, done = solved.chain(), executors.perform, []
    whole = problem.job("whole", keys=SMALL)

    def stopping(*call):
        if len(done) == 3:
            raise KeyboardInterrupt
        done.append(call[2][0])
        return perform(*call)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(executors, "perform", stopping)
        problem.job("stopped", keys=SMALL)
    assert_same_tables(problem.job("stopped", keys=SMALL), whole)
    assert Path("stopped/population.npz").read_bytes() == Path("whole/population.npz").read_bytes()


def test_no_draw_from_the_priors_needs_to_be_possible_and_failures_are_told():
    model = ef.Model("counted", stepper="ode")
    model.flow(None, model.compartment("X", 0), 1)
    size, chance = model.parameter("size", 10, "count"), model.parameter("chance", 0.5, "real")
    model.observe("y", ef.Binomial(size, chance))
    counts, sizes = [24, 45, 84], np.arange(84, 300)
    weights = np.diff(stats.expon.cdf(np.r_[sizes - 0.5, 299.5], scale=8))
    terms = weights * stats.binom.pmf(np.c_[counts], sizes, 0.5).prod(axis=0)
    keys = {"priors": {"size": {"exponential": 8}}, "parameters": {"chance": 0.5}}
    problem = solved.Solved(model, table(y=counts), keys, *solved.on_a_grid(np.log(terms + 1e-300), size=sizes))
    draws, evidence, codes, _ = problem.sample()
    assert_right(problem, draws.table.set_index("quantity")["mean"], evidence.value, evidence.se)

    problem.keys = {"priors": {"chance": {"uniform": [0, 2]}}, "parameters": {"size": 100}}
    _, evidence, codes, _ = problem.sample(population=400)
    exact = integrate.quad(lambda p: stats.binom.pmf(counts, 100, p).prod() / 2, 0, 1, points=[0.5], epsabs=0)[0]
    assert codes == ["smc_failed_points"] and abs(evidence.value - math.log(exact)) < 5 * evidence.se

    whole, problem.data = problem.data, problem.data[:2]
    first, problem.data = problem.job("first", keys=SMALL), pd.concat([whole[:2], whole[1:2].assign(time=3, y=35)])
    later = problem.job("second", keys=SMALL, start_from=first.folder)
    assert later.summary["smc"]["update"]["how"] == "continued" and "smc_failed_points" in later.warning_codes

    problem.data = whole
    problem.keys = {"priors": {"size": {"uniform": [1, 75]}}}
    with pytest.raises(ef.InputError, match=r"No point .* within the priors .* 'y' is 84"):
        problem.sample(population=200)


def test_data_beyond_the_priors_reach_are_an_error():
    with pytest.raises(ef.InputError, match=r"priors\.rate: the data pull it"):
        solved.conjugate((5000, 5100), 2, 1).sample(population=200)


def test_too_little_effort_is_warned_of():
    _, _, codes, _ = solved.curved_ridge(0.0005).sample(population=100, replicates=10, most_moves=1)
    assert {"smc_collapsed", "smc_replicates_disagree"} <= set(codes)
    _, _, codes, _ = solved.chain([0, 12, 0, 14, 0, 0, 15, 0] * 2).sample(
        population=100, replicates=4, particles=16, most_moves=3
    )
    assert "smc_noisy_likelihood" in codes


def test_a_place_that_noise_hides_gets_more_particles_or_a_warning():
    draws, evidence, codes, filters = (problem := solved.sharp_walk(0.05)).sample(population=1000)
    assert codes == [] and filters.particles > 300 and abs(evidence.value - problem.log_evidence) < 5 * evidence.se
    assert abs(errors(problem, draws.table.set_index("quantity")["mean"])[0]) < 0.15
    assert "smc_noisy_likelihood" in solved.sharp_walk(1e-6).sample(population=600, most_particles=500)[2]


def assert_updated(problem, earlier, how, out):
    found = problem.job(out, start_from=earlier.folder)
    about = found.summary["smc"]
    assert about["update"]["how"] == how
    assert np.abs(errors(problem, found.estimates)).max() < 0.13
    assert abs(about["log_evidence"] - problem.log_evidence) < 5 * about["log_evidence_se"] < 0.2
    return found


def test_updates_of_a_chain():
    first = solved.chain([*SIS_CASES[:16], np.nan, np.nan]).job("first")
    second = assert_updated(solved.chain(SIS_CASES[:18]), first, "continued", "second")
    third = assert_updated(solved.chain(), second, "continued", "third")
    assert third.summary["smc"]["update"] == {"how": "continued", "new_rows": 2, "revised_rows": 0}
    assert third.summary["smc"]["work"] < 0.1 * first.summary["smc"]["work"]

    revised = assert_updated(solved.chain([3, 5, 0, *SIS_CASES[3:]]), second, "redrawn", "revised")
    assert revised.summary["smc"]["update"]["revised_rows"] == 1 and "smc_rows_revised" in revised.warning_codes


def test_an_update_starts_again_when_it_must():
    first = solved.conjugate().job("first")
    far = assert_updated(solved.conjugate((4, 7, 3, 6, 9, 5, 4, 8, 60, 70)), first, "started again", "far")
    other = assert_updated(solved.conjugate(shape=30, rate=10), first, "started again", "other")
    assert "moved the posterior far" in far.warnings[0] and "priors changed" in other.warnings[0]
    Path("first/population.npz").write_bytes(b"PK damaged")
    with pytest.raises(ef.InputError, match=r"cannot read .*population\.npz"):
        solved.conjugate().job("damaged", start_from="first")


def test_a_new_total_over_earlier_rows_is_no_revision():
    model = solved.arrivals()
    model.observe("z", ef.Poisson(model.counter("unused") + 3))
    data = table(y=[4, 7, 3, 6, 9, 5], z=[np.nan, np.nan, 2, np.nan, np.nan, 4])
    keys = {"priors": {"rate": {"gamma": [2, 0.1]}}, "data.covers": {"z": 3}} | SMALL
    solved.Solved(model, data[:5], keys, 0, {}).job("first")
    later = solved.Solved(model, data, keys, 0, {}).job("second", start_from="first")
    assert later.summary["smc"]["update"]["revised_rows"] == 0 and "smc_rows_revised" not in later.warning_codes


def test_an_update_of_some_of_a_panels_units():
    problem = solved.chain_panel(3)
    whole = problem.data
    problem.data = whole[(whole.time < 10) | (whole.ward == "w1")]
    first, problem.data = problem.job("first"), whole
    assert assert_updated(problem, first, "continued", "second").summary["smc"]["update"]["new_rows"] == 2


def test_variants_are_ranked_by_their_exact_evidence(computed, capsys):
    problem = solved.conjugate()
    problem.data.assign(y=problem.data.y + 1).to_csv("other.csv", index=False)
    variants = [
        {"name": "vague", "priors": {"rate": {"gamma": [1, 0.001]}}},
        {"name": "known", "parameters": {"rate": 5.5}},
        {"name": "as good", "parameters": {"rate": 5.5}},
        {"name": "other data", "data": {"file": Path("other.csv").absolute()}},
    ]
    first = problem.job("first")
    computed.clear()
    found = first.compare(*variants, quiet=True)
    rows = found.tables["comparison"].set_index("variant")
    known = stats.poisson.logpmf(problem.data.y, 5.5).sum()
    exact = [problem.log_evidence, solved.conjugate(shape=1, rate=0.001).log_evidence, known, known]
    np.testing.assert_allclose(rows.log_evidence[:4], exact, atol=0.08)
    assert rows.log_evidence.iloc[0] == first.summary["smc"]["log_evidence"] and not any("as in" in k for k in computed)
    assert rows["rank"].tolist()[:4] == [3, 4, 1, 1] and pd.isna(rows["rank"]["other data"])
    assert rows.within_error.tolist() == [False, False, False, True, False] and rows.probability.sum() == pytest.approx(
        1
    )
    assert found.warning_codes == ["variants_tied", "evidence_of_other_data", "evidence_depends_on_priors"]
    assert found.plot("comparison").axes
    print_summary(found.summary, found.folder, as_json=False)
    assert re.search(rf"known +{known:.2f} +0.00 +0.00", capsys.readouterr().out)
    with pytest.raises(ef.InputError, match="has priors, which AIC ignores"):
        first.compare(*variants, by="aic")
    with pytest.raises(ef.InputError, match="its estimate does not list rate"):
        first.compare({"name": "unclear", "estimate": {}})
