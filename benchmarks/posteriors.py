"""The study `smc` on the boarding-school SIR by Euler steps: python benchmarks/posteriors.py [PART ...]

`particles` sets it beside the SMC² of that Python package, on one core. PEER_PYTHON names an interpreter that has the
package, and RUNS the independent runs of each tool (30). A variance falls as one over the effort, so the cost of a
given accuracy is CPU seconds times the variance between runs. It exits with 1 if the two disagree.

`plain` checks it against importance sampling in plain numpy, which has none of a small population's bias.

`cores` projects the times of `smc` and `pmcmc` on 200 cores, as projection.py does for any finished job.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import HERE, PEER_PYTHON, SCHOOL, chosen, peer, use_one_core
from projection import project
from scipy import special, stats

import epifit as ef

RUNS, RUNS_AT_ONCE, AIM = int(os.environ.get("RUNS", 30)), 5, 20
NAMES = ["beta", "gamma", "rho"]

MODEL = """
import epifit as ef

sir = ef.Model("school_flu", stepper="euler", dt=0.25)
S, I, R = sir.compartments(S=762, I=1, R=0)
beta, gamma = sir.rates(beta=1.9, gamma=0.48)
sir.flow(S, I, beta * S * I / 763)
sir.flow(I, R, gamma * I)
sir.observe("in_bed", ef.NegativeBinomial(mean=sir.parameter("rho", 0.9, "probability") * I + 1e-4, size=20))
"""
JOB = """
model.file = "school.py"
data.file = "school.csv"
run = { tracking = false, report = false }

[priors]
beta = { lognormal = [1.5, 0.7] }
gamma = { lognormal = [0.5, 0.7] }
rho = { beta = [2, 2] }
"""
RANGES = {"estimate.beta": [0.1, 20], "estimate.gamma": [0.03, 8], "estimate.rho": [0.001, 0.9999]}
"""For the search that pmcmc needs."""


def run(scratch, study, seed, **keys):
    (scratch / "school.py").write_text(MODEL)
    (scratch / "school.toml").write_text(f'study = "{study}"\nseed = {seed}\n{JOB}')
    pd.read_csv(SCHOOL)[["day", "in_bed"]].to_csv(scratch / "school.csv", index=False)
    return ef.run(scratch / "school.toml", out=tempfile.mkdtemp(dir=scratch), workers=0, quiet=True, set=keys)


def our_run(scratch, seed):
    """The whole job is timed, with its journal, tables, predictive curves and checks of the priors."""
    began = time.process_time()
    found = run(scratch, "smc", seed)
    seconds, table = time.process_time() - began, found.tables["posterior_summary"].set_index("quantity")
    evidence = {key: found.summary["smc"][key] for key in ("log_evidence", "log_evidence_se")}
    return {"seconds": seconds, **evidence, "means": found.estimates, "sds": table.sd}


def costs(runs, sds):
    """CPU seconds times the variance: of the log evidence, and of a mean in posterior SDs."""
    variances = np.var([[each["log_evidence"], *(each["means"][n] for n in NAMES)] for each in runs], axis=0, ddof=1)
    return np.mean([each["seconds"] for each in runs]) * np.array([variances[0], np.mean(variances[1:] / sds**2)])


def agree(ours, theirs, sds):
    """Within 4 standard errors. Both tools' logs and means have a bias of the order of their variances."""
    is_agreed = True
    for name, sd in zip(["log_evidence", *NAMES], [1, *sds], strict=True):
        both = [np.array([each["means"].get(name, each["log_evidence"]) for each in runs]) for runs in (ours, theirs)]
        errors = [values.std(ddof=1) / np.sqrt(len(values)) for values in both]
        is_near = abs(both[0].mean() - both[1].mean()) <= 4 * np.hypot(*errors) + max(map(np.var, both)) / sd / 2
        is_agreed &= is_near
        worded = [f"{v.mean():.4f} ± {e:.4f} (SD {v.std(ddof=1):.4f})" for v, e in zip(both, errors, strict=True)]
        print(f"{name:<13} epifit {worded[0]}, particles {worded[1]}: {'agree' if is_near else 'DISAGREE'}")
    return is_agreed


def particles(scratch):
    if RUNS < 10:
        sys.exit("A variance needs RUNS of at least 10.")
    our_run(scratch, 0)  # compiles
    ours, theirs = [], []
    for first in range(1, RUNS + 1, RUNS_AT_ONCE):  # in turns, so that a machine's slow spell is shared
        count = min(RUNS_AT_ONCE, RUNS + 1 - first)
        if (found := peer(PEER_PYTHON, HERE / "peers/school_particles.py", SCHOOL, first, count)) is None:
            return print("particles is not installed.")
        theirs += found["runs"]
        ours += [our_run(scratch, seed) for seed in range(first, first + count)]
    sds = np.mean([[each["sds"][name] for name in NAMES] for each in ours], axis=0)
    seconds = [np.mean([each["seconds"] for each in runs]) for runs in (ours, theirs)]
    print(f"{RUNS} runs each, of {seconds[0]:.1f} s in epifit and {seconds[1]:.1f} s in particles, {found['settings']}")
    is_agreed = agree(ours, theirs, sds)
    stated = np.sqrt(np.mean([each["log_evidence_se"] ** 2 for each in ours]))
    print(f"epifit's own standard error of the log evidence: {stated:.4f}")

    rng = np.random.default_rng(1)
    again = [costs(rng.choice(theirs, RUNS), sds) / costs(rng.choice(ours, RUNS), sds) for _ in range(2000)]
    ratios, ends = costs(theirs, sds) / costs(ours, sds), np.quantile(again, [0.05, 0.95], axis=0).T
    for what, ratio, (low, high) in zip(("log evidence", "posterior means"), ratios, ends, strict=True):
        print(f"At equal accuracy of the {what}: {ratio:.0f} times as fast (90%: {low:.0f} to {high:.0f}; aim {AIM})")
    return not is_agreed


def plain_logliks(beta, gamma, rho, rng, size=100):
    """A bootstrap filter for each point, in the order of the arrays."""
    S, I, total = np.full((len(beta), size), 762), np.full((len(beta), size), 1), np.zeros(len(beta))
    for seen in pd.read_csv(SCHOOL).in_bed:
        for _ in range(4):
            infected = rng.binomial(S, -np.expm1(-beta[:, None] * I / 763 / 4))
            S, I = S - infected, I + infected - rng.binomial(I, -np.expm1(-gamma[:, None] / 4))
        weights = stats.nbinom.pmf(seen, 20, 20 / (20 + rho[:, None] * I + 1e-4)) + 1e-300
        total += np.log(weights.mean(axis=1))
        parents = rng.multinomial(size, weights / weights.sum(axis=1, keepdims=True)).ravel()
        S, I = (np.repeat(each.ravel(), parents).reshape(-1, size) for each in (S, I))
    return total


def plain(scratch, draws=20_000):
    """The proposal is a wide t law, on log and logit scales. It affects only the variance."""
    rng, proposal = (
        np.random.default_rng(1),
        stats.multivariate_t([0.7, -0.7, 2], np.diag([0.11, 0.12, 0.8]) ** 2, df=5),
    )
    points = proposal.rvs(draws, random_state=rng)
    beta, gamma, rho = values = np.array([*np.exp(points.T[:2]), special.expit(points[:, 2])])
    prior = stats.norm.logpdf(points[:, :2], np.log([1.5, 0.5]), 0.7).sum(axis=1)
    prior += stats.beta.logpdf(rho, 2, 2) + np.log(rho * (1 - rho))
    weights = np.exp(prior + plain_logliks(beta, gamma, rho, rng) - proposal.logpdf(points))
    shares = weights / weights.sum()
    means = values @ shares
    errors = np.sqrt(np.r_[shares @ shares - 1 / draws, (values - means[:, None]) ** 2 @ shares**2])
    found = run(scratch, "smc", 1)
    table, smc = found.tables["posterior_summary"].set_index("quantity").loc[NAMES], found.summary["smc"]
    ours, our_errors = np.r_[smc["log_evidence"], table["mean"]], np.r_[smc["log_evidence_se"], table.mean_se]
    theirs = np.r_[np.log(weights.mean()), means]
    for row in zip(["log_evidence", *NAMES], ours, our_errors, theirs, errors, strict=True):
        print("{:<13} epifit {:.4f} ± {:.4f}, plain {:.4f} ± {:.4f}".format(*row), flush=True)
    return bool((np.abs(ours - theirs) > 4 * np.hypot(errors, our_errors)).any())


def cores(scratch):
    for study, keys in (("smc", {}), ("pmcmc", RANGES)):
        found = run(scratch, study, 1, **keys)
        project(found.folder)
        ess = found.summary["smc"]["ess"] if study == "smc" else min(found.summary["chains"]["ess"].values())
        print(f"  {ess:,.0f} effective draws; " + ", ".join(f"{n} {found.estimates[n]:.3f}" for n in NAMES), flush=True)


if __name__ == "__main__":
    use_one_core()
    with tempfile.TemporaryDirectory() as folder:
        disagreed = [part(Path(folder)) for part in chosen({each.__name__: each for each in (particles, plain, cores)})]
    sys.exit(any(disagreed))
