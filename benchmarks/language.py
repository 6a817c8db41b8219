"""The gallery's models beside pomp with C snippets, and how large models scale, on one core.

    python benchmarks/language.py [PART ...]

Times are CPU times. Exits with 1 if any two log-likelihoods disagree.
"""

import os
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import step_functions
from common import HERE, SHARED, chosen, peer, use_one_core
from published import published_jobs
from scipy import stats

import epifit as ef
from epifit.catalogue import MODELS
from epifit.driver.loading import make_job
from epifit.inference.filter import bootstrap_filter, log_mean_exp
from epifit.job.context import Context

DATA = SHARED / "data"
JOBS = published_jobs(DATA)
REPLICATES = 10

disagreements = []


def filtered(job, particles, replicates=REPLICATES):
    """The log-likelihoods, the median seconds a particle, and the seconds before the first."""
    began = time.process_time()
    problem, rng = Context(make_job(job), MODELS).problem, np.random.default_rng(1)
    arguments = problem.spec, problem.series, problem.values
    bootstrap_filter(*arguments, 16, rng)
    logliks, times = [], [time.process_time()]
    for _ in range(replicates):
        logliks.append(bootstrap_filter(*arguments, particles, rng).loglik)
        times.append(time.process_time())
    return logliks, np.median(np.diff(times)) / particles, times[0] - began


def estimate(logliks):
    return "{:.2f} (SE {:.2f})".format(*log_mean_exp(logliks))


def compare(work, name, particles, by_function=None):
    """Both tools use as many particles, so their filters' log-likelihoods should have one distribution."""
    theirs = peer("Rscript", HERE / "peers/language_pomp.R", name, DATA, particles, REPLICATES)
    jobs = {work: JOBS[name]}
    if by_function:
        jobs[f"{work}, step function"] = {"model": {"declared": by_function()}, "data": JOBS[name]["data"]}
    for label, job in jobs.items():
        logliks, seconds, _ = filtered(job, particles)
        if theirs is None:
            print(f"{label:<28} pomp is not installed; epifit {seconds * 1e6:.3g} µs  {estimate(logliks)}")
            continue
        agree, each = stats.ttest_ind(logliks, theirs["logliks"]).pvalue > 1e-3, theirs["seconds"] / particles
        disagreements.extend([label] * (not agree))
        print(
            f"{label:<28} {each / seconds:5.1f} times  {seconds * 1e6:.3g} and {each * 1e6:.4g} µs  "
            f"{estimate(logliks)} and {estimate(theirs['logliks'])} {'agree' if agree else 'DISAGREE'}",
            flush=True,
        )


def consett():
    compare("Consett SIR", "sir", 5008)
    compare("Consett SEIR", "seir", 5008)


def dacca():
    compare("Dacca", "dacca", 1008, step_functions.cholera)


def drifting():
    compare("Random walk", "random_walk", 3008, step_functions.drifting)


def ages():
    compare("16 ages", "ages", 1008)


def youngest(count):
    """The job of 16 ages, cut down to so many."""
    job = JOBS["ages"]
    sizes, contacts = (pd.read_csv(path).iloc[:count] for path in job["model"]["tables"].values())
    cases = pd.read_csv(job["data"]["file"])
    model = runpy.run_path(job["model"]["file"])["age_seir"](sizes, contacts.iloc[:, : count + 1])
    return job | {"model": {"declared": model}, "data": {"frame": cases[cases.age.isin(sizes.age)], "end": 30}}


def seconds_to_first_filter(count, cache):
    call = f"import language; print(language.filtered(language.youngest({count}), 16, 1)[2])"
    variables = os.environ | {"EPIFIT_CACHE_DIR": cache}
    return float(subprocess.check_output([sys.executable, "-c", call], cwd=HERE, env=variables))


def compiling():
    """Each in a new process: with an empty cache, and with one that holds only what all Euler models share."""
    cold, own = {}, {}
    for count in (1, 16):
        with tempfile.TemporaryDirectory() as cache:
            cold[count] = seconds_to_first_filter(count, cache)
            for path in Path(cache).rglob("model_*"):
                path.unlink()
            own[count] = seconds_to_first_filter(count, cache)
    for label, seconds in (("an empty cache", cold), ("the shared code cached", own)):
        ratio = seconds[16] / seconds[1]
        print(f"Compiling, {label}: 1 age {seconds[1]:.1f} s, 16 ages {seconds[16]:.1f} s, {ratio:.2f} times")


def seirs(count, *, is_dense):
    """Four flows a stratum. All strata meet, or else each meets only its own."""
    model = ef.Model("seirs", stepper="euler", dt=0.25)
    N = ef.by_stratum([f"group {index}" for index in range(count)], 100_000)
    S, E, I, R = model.compartments(S=N - 200, E=N * 0.001, I=N * 0.001, R=N * 0)
    beta, sigma, gamma, waning = model.rates(beta=0.3, sigma=1 / 3, gamma=1 / 4, waning=0.01)
    prevalence = (I / N).mixed(np.random.default_rng(1).dirichlet(np.ones(count), count)) if is_dense else I / N
    model.flow(S, E, beta * S * prevalence)
    model.flow(E, I, sigma * E)
    model.flow(I, R, gamma * I)
    model.flow(R, S, waning * R)
    model.observe("ill", ef.NegativeBinomial(ef.total(I) / count, 5))
    return model


def scaling():
    """A term is a flow, or an entry of the contact matrix."""
    days = pd.DataFrame({"day": range(1, 31), "ill": 150})
    for count, is_dense in ((25, True), (50, True), (100, True), (1250, False)):
        began = time.process_time()
        job = {"model": {"declared": seirs(count, is_dense=is_dense)}, "data": {"frame": days}}
        declared = time.process_time() - began
        _, seconds, first = filtered(job, 16 * (2500 // count), 5)
        step, terms = seconds / (4 * len(days)), 4 * count + count**2 * is_dense
        print(
            f"{4 * count:>5} flows, {terms:>6} terms: a particle's step {step * 1e6:.3g} µs, "
            f"{step / terms * 1e9:.2f} ns a term; ready in {declared + first:.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    use_one_core()
    for part in chosen({each.__name__: each for each in (consett, dacca, drifting, ages, compiling, scaling)}):
        part()
    sys.exit(bool(disagreements))
