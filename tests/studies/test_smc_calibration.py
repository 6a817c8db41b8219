"""Longer checks of `smc`: pytest -m validation -s tests/studies/test_smc_calibration.py"""

import signal

import numpy as np
import posterior_problems as solved
import pytest
from posterior_problems import errors
from processes import Started, assert_same_results, tracked_runs, wait_for_tasks
from scipy import linalg, stats
from support import EPIFIT, JOBS, RARE, cli, rng

import epifit as ef
from epifit.tracking.store import embedded_uri

pytestmark = pytest.mark.validation


@pytest.mark.parametrize(
    ("name", "make", "runs"),
    [
        ("conjugate", solved.conjugate, 40),
        ("chain", solved.chain, 40),
        ("two modes", solved.two_modes, 40),
        ("a thin curved ridge", lambda: solved.curved_ridge(0.004), 8),
        ("a mode that annealing loses", solved.switch, 20),
        ("a likelihood that is noisy in places", lambda: solved.sharp_walk(0.03), 10),
        ("20 parameters", lambda: solved.regression(20), 6),
        ("a panel of 12 chains", lambda: solved.chain_panel(12), 3),
    ],
)
def test_errors_are_as_large_as_stated(name, make, runs):
    problem, misses, scores, mean_errors, mean_scores, masses = make(), [], [], [], [], [0]
    warned = 0
    for seed in range(runs):
        draws, evidence, codes, _ = problem.sample(seed)
        found = draws.table.set_index("quantity").loc[list(problem.moments)]
        misses.append(evidence.value - problem.log_evidence)
        scores.append(misses[-1] / evidence.se)
        mean_errors.append(errors(problem, found["mean"]))
        mean_scores.append(mean_errors[-1] * found.sd / found.mean_se)
        masses += [np.mean(draws.parameters[name] > 0) - chance for name, chance in problem.positive.items()]
        warned += bool(set(codes) - {"smc_thin_ridge"})
    spread, mean_spread = (np.sqrt(np.mean(np.square(each))) for each in (scores, mean_scores))
    print(
        f"\n{name}, {runs} seeds, {warned} warned: worst mean {np.abs(mean_errors).max():.3f} SD, "
        f"evidence {np.abs(misses).max():.3f}, mass {np.abs(masses).max():.3f}; "
        f"errors over standard errors: evidence {spread:.2f}, means {mean_spread:.2f}"
    )
    assert np.abs(mean_errors).max() < 0.1 and np.abs(misses).max() < 0.2 and np.abs(masses).max() < 0.04
    assert warned <= runs / 4
    # A standard error from 20 replicates is itself noisy, which makes the scores t and their spread 1.06.
    assert RARE < stats.chi2.cdf(runs * (spread / 1.06) ** 2, runs) < 1 - RARE


def test_a_ridge_too_thin_to_follow_is_warned_of():
    assert "smc_thin_ridge" in solved.curved_ridge(0.0007).sample()[2]


def simulated_chain(beta, gamma, generator, rows=12):
    infected, now, cases = np.arange(11), 2, []
    rates = np.diag(((0.1 + beta * infected / 10) * (10 - infected))[:-1], 1) + np.diag(gamma * infected[1:], -1)
    step = linalg.expm(rates - np.diag(rates.sum(axis=1)))
    for _ in range(rows):
        now = generator.choice(11, p=step[now].clip(0) / step[now].clip(0).sum())
        cases.append(generator.poisson(0.2 + 0.8 * now))
    return cases


def test_simulation_based_calibration():
    """The truth's rank among the draws is uniform (Talts et al. 2018), also that of its likelihood."""
    generator, ranks, model = rng(), [], solved.sis()
    for seed in range(300):
        beta, gamma = 0.2 * 40 ** generator.random(), generator.uniform(0.1, 2)
        cases = simulated_chain(beta, gamma, generator)
        problem = solved.Solved(model, solved.table(cases=cases), {"priors": solved.CHAIN_PRIORS}, 0, {})
        draws = problem.sample(seed, population=500)[0].parameters
        logliks = solved.chain_logliks(cases, np.r_[beta, draws["beta"][::5]], np.r_[gamma, draws["gamma"][::5]])
        pairs = [(draws["beta"], beta), (draws["gamma"], gamma), (draws["beta"] / draws["gamma"], beta / gamma)]
        ranks.append([np.mean(drawn < true) for drawn, true in [*pairs, (logliks[1:], logliks[0])]])
    chances = stats.kstest(ranks, "uniform").pvalue
    covered = np.mean(np.abs(np.subtract(ranks, 0.5)) < 0.475, axis=0)
    print(f"\nbeta, gamma, R0, likelihood: p = {chances.round(2)}; 95% intervals cover {covered.round(3)}")
    assert chances.min() > RARE


def test_any_number_of_workers_and_a_kill_give_the_same_result():
    job = ("run", JOBS / "hospital_smc.toml", "--set", "study='smc'", "--set", "smc.population=400")
    job += ("--set", "run.report=false")
    cli(*job, "--out", "alone", "--workers", 0, "--set", "run.tracking=false")
    with Started(*EPIFIT, *job, "--out", "killed", "--workers", 1) as running:
        wait_for_tasks(running, "killed", 12)
        running.process.kill()
        running.wait(-signal.SIGKILL)
    assert "Resuming" in cli(*job, "--out", "killed", "--workers", 2).stderr
    assert_same_results("killed", "alone")
    run, replicates = tracked_runs(embedded_uri(), "killed")
    assert run.data.metrics["log_evidence"] == ef.load("alone").summary["smc"]["log_evidence"] and len(replicates) == 20
