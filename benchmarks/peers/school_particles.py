"""The boarding-school SIR by the SMC² of the package `particles` (Chopin and Papaspiliopoulos 2020).

school_particles.py DATA FIRST_SEED RUNS [KEY=VALUE ...] prints one JSON object. Times are of the CPU, and leave out
imports and compilation.

It is written for speed: a Feynman-Kac model in plain numpy, with none of the package's distribution objects in the
filter, which is not copied along with its particles, and parameters on scales without bounds.
"""

import json
import sys
import time

import numpy as np
import particles
from particles import distributions, smc_samplers
from scipy import special

PEOPLE, SIZE, STEPS, BACKGROUND = 763, 20, 4, 1e-4
SETTINGS = {"population": 480, "chain": 3, "particles": 150, "independent": 1.3, "wastefree": 1, "double_under": -1.0}
"""`independent` is the scale of an independent proposal, or 0 for the random walk."""

PRIOR = distributions.StructDist(
    {
        "beta": distributions.Normal(np.log(1.5), 0.7),
        "gamma": distributions.Normal(np.log(0.5), 0.7),
        "rho": distributions.LogitD(distributions.Beta(2, 2)),
    }
)


def natural(beta, gamma, rho):
    return {"beta": np.exp(beta), "gamma": np.exp(gamma), "rho": special.expit(rho)}


class School(particles.FeynmanKac):
    """A particle is (S, I)."""

    def __init__(self, ssm, data):
        self.T, self.densities = len(data), data
        self.force, self.recovers = -ssm["beta"] / PEOPLE / STEPS, -np.expm1(-ssm["gamma"] / STEPS)
        self.rho = ssm["rho"]

    def __deepcopy__(self, memo):
        return self

    def M0(self, N):
        return self.M(0, np.tile([PEOPLE - 1, 1], (N, 1)))

    def M(self, t, xp):
        S, I = xp.T
        for _ in range(STEPS):
            infected = RNG.binomial(S, -np.expm1(self.force * I))
            S, I = S - infected, I + infected - RNG.binomial(I, self.recovers)
        return np.column_stack([S, I])

    def logG(self, t, xp, x):
        (seen, constant), mean = self.densities[t], self.rho * x[:, 1] + BACKGROUND
        return constant + seen * np.log(mean) - (seen + SIZE) * np.log(mean + SIZE)


class Rows(tuple):
    """Each count with the constant of its negative binomial density."""

    def __deepcopy__(self, memo):
        return self


def run(rows, seed, population, chain, particles_each, independent, wastefree, double_under):
    global RNG
    RNG = np.random.default_rng(seed)
    np.random.seed(seed)
    step = smc_samplers.ArrayIndependentMetropolis(independent) if independent else smc_samplers.ArrayRandomWalk()
    sequence = smc_samplers.MCMCSequenceWF if wastefree else smc_samplers.AdaptiveMCMCSequence
    began = time.process_time()
    model = smc_samplers.SMC2(
        ssm_cls=natural,
        fk_cls=School,
        prior=PRIOR,
        data=rows,
        init_Nx=particles_each,
        ar_to_increase_Nx=double_under,
        wastefree=bool(wastefree),
        len_chain=chain,
        move=sequence(step, len_chain=chain),
    )
    sampler = particles.SMC(fk=model, N=population // chain if wastefree else population, collect="off")
    sampler.run()
    seconds, theta = time.process_time() - began, sampler.X.theta
    draws = natural(*(theta[name] for name in ("beta", "gamma", "rho")))
    means = {name: float(sampler.W @ values) for name, values in draws.items()}
    sds = {name: float(np.sqrt(sampler.W @ (values - means[name]) ** 2)) for name, values in draws.items()}
    return {"seconds": seconds, "log_evidence": float(sampler.logLt), "means": means, "sds": sds}


def main(path, first, runs, *changes):
    settings = dict(SETTINGS)
    for key, value in (change.split("=") for change in changes):
        settings[key] = type(SETTINGS[key])(value)
    seen = np.genfromtxt(path, delimiter=",", names=True)["in_bed"]
    constants = special.gammaln(seen + SIZE) - special.gammaln(SIZE) - special.gammaln(seen + 1) + SIZE * np.log(SIZE)
    rows = Rows(zip(seen.tolist(), constants.tolist(), strict=True))
    run(rows, 0, 60, 2, 16, 0, 1, -1)  # compiles the resampling
    found = [run(rows, int(first) + number, *settings.values()) for number in range(int(runs))]
    return {"settings": settings, "runs": found}


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
