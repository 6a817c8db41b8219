"""The gallery's models beside pomp with C snippets, on one core: python benchmarks/language.py [PART ...]

Times are CPU times, without compiling. Exits with 1 if any two log-likelihoods disagree.
"""

import math
import sys
import time

import numpy as np
import step_functions
from common import HERE, JOBS, SHARED, chosen, peer, use_one_core

from epifit.catalogue import MODELS
from epifit.driver.loading import make_job
from epifit.inference.filter import bootstrap_filter, log_mean_exp
from epifit.job.context import Context

DATA = SHARED / "data"
CONSETT = {"file": DATA / "consett_1948.csv", "end": 42}
DACCA = {"file": DATA / "dacca.csv", "covariates": DATA / "dacca_covar.csv"}
CALLS = {"file": DATA / "nhs_calls_london.csv", "end": "2020-07-15"}
REPLICATES = 10

disagreements = []


def filtered(job, particles):
    """The log-likelihood, its standard error, and CPU seconds for all the replicates."""
    problem, rng = Context(make_job(job), MODELS).problem, np.random.default_rng(1)
    arguments = problem.spec, problem.series, problem.values
    bootstrap_filter(*arguments, 16, rng)
    began = time.process_time()
    logliks = [bootstrap_filter(*arguments, particles, rng).loglik for _ in range(REPLICATES)]
    return *log_mean_exp(logliks), time.process_time() - began


def compare(name, particles, jobs):
    """Both tools use as many particles, so their estimates have the same bias."""
    theirs = peer("Rscript", HERE / "peers/language_pomp.R", name, DATA, particles, REPLICATES)
    for work, job in jobs.items():
        loglik, se, seconds = filtered(job, particles)
        each = 1e6 / particles / REPLICATES
        if theirs is None:
            print(f"{work:<28} pomp is not installed; epifit {seconds * each:.3g} µs  {loglik:.2f} (SE {se:.2f})")
            continue
        agree = abs(loglik - theirs["loglik"]) <= 4 * math.hypot(se, theirs["se"])
        disagreements.extend([work] * (not agree))
        print(
            f"{work:<28} {theirs['seconds'] / seconds:5.1f} times  "
            f"{seconds * each:.3g} and {theirs['seconds'] * each:.4g} µs  "
            f"{loglik:.2f} (SE {se:.2f}) and {theirs['loglik']:.2f} (SE {theirs['se']:.2f}) "
            f"{'agree' if agree else 'DISAGREE'}",
            flush=True,
        )


def consett():
    for name, values in (
        ("sir", {"beta": 3.629251, "rho": 0.0556942, "eta": 0.6125641}),
        ("seir", {"beta": 5, "sigma": 7, "rho": 0.06, "eta": 0.55}),
    ):
        model = {"file": JOBS / "consett_measles.py", "name": "measles", "options": {"latent": name == "seir"}}
        compare(name, 5008, {f"Consett {name.upper()}": {"model": model, "data": CONSETT, "parameters": values}})


def dacca():
    compare("dacca", 1008, {"Dacca, step function": {"model": {"declared": step_functions.cholera()}, "data": DACCA}})


def drifting():
    by_function = {"model": {"declared": step_functions.drifting()}, "data": CALLS}
    compare("random_walk", 3008, {"Random walk, step function": by_function})


if __name__ == "__main__":
    use_one_core()
    for part in chosen({each.__name__: each for each in (consett, dacca, drifting)}):
        part()
    sys.exit(bool(disagreements))
