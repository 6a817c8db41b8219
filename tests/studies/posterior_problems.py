"""Problems whose posterior and evidence are known exactly, for the sampler `smc`."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special, stats
from support import SIS_CASES, arrivals, rng, sis

import epifit as ef
from epifit.api import _job
from epifit.catalogue import MODELS
from epifit.job.context import Context
from epifit.job.unknowns import unknowns
from epifit.runtime.worker import perform
from epifit.sampling.smc.chart import Chart
from epifit.sampling.smc.checks import equal_draws, sample_cautions
from epifit.sampling.smc.filters import Filters
from epifit.sampling.smc.sample import evidence_of
from epifit.sampling.smc.sampler import from_priors


@dataclass
class Solved:
    model: Any
    data: pd.DataFrame
    keys: dict
    log_evidence: float
    moments: dict
    """Each parameter's posterior mean and SD."""
    positive: dict = field(default_factory=dict)
    """The posterior chance that a parameter is above 0."""

    def job(self, out=None, study="smc", keys=(), **options):
        keys = {"run.tracking": False, "run.report": False, "smc.runs": 32} | self.keys | dict(keys)
        return ef.study(study, self.model, self.data, set=keys, out=out, **{"workers": 0, "quiet": True} | options)

    def sample(self, seed=0, **settings):
        """The sampler alone, without a folder. Returns its draws, evidence and warning codes, and its filters."""
        context = Context(_job(self.model, self.data, None, {"study": "smc", "smc": settings} | self.keys), MODELS)
        chart = Chart(context.problem.spec, unknowns(context))
        filters = Filters(context.problem.target, chart, context.job.smc, "smc", rng(seed))
        plan, results = from_priors(filters), None
        try:
            while True:
                results = [perform(t.shared, seed, (t.key, t.function, t.arguments)) for t in plan.send(results)]
        except StopIteration as stop:
            sample = stop.value
        evidence, draws = evidence_of(sample, filters), equal_draws(sample, filters)
        return draws, evidence, [each.code for each in sample_cautions(sample, evidence, draws, filters)], filters


def table(**columns):
    return pd.DataFrame({"time": np.arange(1, len(next(iter(columns.values()))) + 1), **columns})


def on_a_grid(log_terms, **values):
    """The evidence and the moments, from each cell's log prior weight plus its log-likelihood."""
    weights, moments = special.softmax(log_terms), {}
    for name, value in values.items():
        mean = (weights * value).sum()
        moments[name] = mean, math.sqrt((weights * (value - mean) ** 2).sum())
    return special.logsumexp(log_terms), moments


def conjugate(counts=(4, 7, 3, 6, 9, 5, 4, 8), shape=2, rate=0.1):
    total, rows = sum(counts), len(counts)
    evidence = shape * math.log(rate) - math.lgamma(shape) - special.gammaln(np.add(counts, 1)).sum()
    evidence += math.lgamma(shape + total) - (shape + total) * math.log(rate + rows)
    moments = {"rate": ((shape + total) / (rate + rows), math.sqrt(shape + total) / (rate + rows))}
    return Solved(arrivals(), table(y=counts), {"priors": {"rate": {"gamma": [shape, rate]}}}, evidence, moments)


def chain_logliks(cases, beta, gamma):
    """The forward algorithm of `support.sis`, at many points at once."""
    infected, beta, gamma = np.arange(11), *np.broadcast_arrays(beta, gamma)
    rates = np.zeros((*beta.shape, 11, 11))
    rates[..., infected[:-1], infected[1:]] = ((0.1 + beta[..., None] * infected / 10) * (10 - infected))[..., :-1]
    rates[..., infected[1:], infected[:-1]] = gamma[..., None] * infected[1:]
    rates[..., infected, infected] = -rates.sum(axis=-1)
    step, belief, total = linalg.expm(rates), np.eye(11)[2], 0
    for count in cases:
        belief = np.einsum("...i,...ij->...j", belief, step)
        belief = belief * np.nan_to_num(stats.poisson.pmf(count, 0.2 + 0.8 * infected), nan=1)
        total, belief = total + np.log(belief.sum(axis=-1)), belief / belief.sum(axis=-1, keepdims=True)
    return total


CHAIN_PRIORS = {"beta": {"loguniform": [0.2, 8]}, "gamma": {"uniform": [0.1, 2]}}


def _chain_grid(cells=60):
    shares = (np.arange(cells) + 0.5) / cells
    return 0.2 * 40 ** shares[:, None], 0.1 + 1.9 * shares


def chain(cases=SIS_CASES):
    beta, gamma = _chain_grid()
    evidence, moments = on_a_grid(
        chain_logliks(cases, beta, gamma) - math.log(beta.size * gamma.size), beta=beta, gamma=gamma
    )
    return Solved(sis(), table(cases=cases), {"priors": CHAIN_PRIORS}, evidence, moments)


def chain_panel(units, rows=10):
    """Each ward has its own beta, and they share gamma."""
    generator, (beta, gamma) = rng(units), _chain_grid()
    cases = generator.poisson(generator.uniform(2, 6, (units, 1)), (units, rows))
    logliks = np.array([chain_logliks(each, beta, gamma) for each in cases]) - math.log(beta.size)
    by_gamma = special.logsumexp(logliks, axis=1)
    evidence, moments = on_a_grid(by_gamma.sum(axis=0) - math.log(gamma.size), gamma=gamma)
    for unit in range(units):
        moments |= on_a_grid(logliks[unit] + by_gamma.sum(axis=0) - by_gamma[unit], **{f"beta[w{unit}]": beta})[1]
    data = pd.concat(table(cases=each).assign(ward=f"w{unit}") for unit, each in enumerate(cases))
    return Solved(
        sis(), data, {"priors": CHAIN_PRIORS, "panel": {"by": "ward", "separate": ["beta"]}}, evidence, moments
    )


def _static(name):
    model = ef.Model(name, stepper="ode")
    model.flow(None, model.compartment("X", 0), 1)
    return model


def curve():
    """The mean is a² above 0 and steep·a² below, times b."""
    model = _static("curve")
    a, b = model.parameter("a", 1, "real"), model.parameter("b", 1)
    steep, noise, limit = (
        model.parameter(name, value) for name, value in {"steep": 1, "noise": 0.5, "limit": 1e9}.items()
    )
    model.observe("y", ef.Normal(b * a**2 * ef.where(a > 0, 1, steep), noise))
    model.require(a < limit * b, "a must be under the limit")
    return model


def two_modes(steep=9, noise=0.5, values=(4.1, 3.6, 4.4, 3.9, 4.2)):
    """The mode below 0 is narrower than that above by the square root of `steep`."""
    a, width = np.linspace(-6, 6, 600_001, retstep=True)
    logliks = sum(stats.norm.logpdf(y, a**2 * np.where(a > 0, 1, steep), noise) for y in values)
    terms = logliks + stats.norm.logpdf(a, 0, 1.5) + math.log(width)
    keys = {"priors": {"a": {"normal": [0, 1.5]}}, "parameters": {"steep": steep, "noise": noise}}
    return Solved(curve(), table(y=values), keys, *on_a_grid(terms, a=a), {"a": special.softmax(terms)[a > 0].sum()})


def curved_ridge(noise=0.2, limit=1e9, values=(4.1, 3.6, 4.4, 3.9, 4.2)):
    """The data fix only b·a². A low `limit` cuts the ridge, and the priors with it."""
    shares = (np.arange(3000) + 0.5) / 3000
    a, b = 0.5 + 3.5 * shares[:, None], 0.2 + 4.8 * shares
    allowed = a < limit * b
    logliks = stats.norm.logpdf(values, np.mean(values), noise).sum() - len(values) * (
        b * a**2 - np.mean(values)
    ) ** 2 / (2 * noise**2)
    terms = np.where(allowed, logliks, -np.inf) - math.log(allowed.sum())
    keys = {
        "priors": {"a": {"uniform": [0.5, 4]}, "b": {"uniform": [0.2, 5]}},
        "parameters": {"noise": noise, "limit": limit, "a": 0.1},
    }
    return Solved(curve(), table(y=values), keys, *on_a_grid(terms, a=a, b=b))


def regression(size, rows=40):
    """Linear and normal, with correlated covariates."""
    model, generator = _static("regression"), rng(size)
    x = generator.normal(size=(rows, size)) + generator.normal(size=(rows, 1))
    y = x @ generator.normal(size=size) + generator.normal(0, 0.5, rows)
    terms = [model.parameter(f"b{k}", 0, "real") * model.covariate(f"x{k}") for k in range(size)]
    model.observe("y", ef.Normal(sum(terms), 0.5))
    covariance = np.linalg.inv(np.eye(size) / 4 + x.T @ x / 0.25)
    means, sds = covariance @ x.T @ y / 0.25, np.sqrt(np.diag(covariance))
    return Solved(
        model,
        table(y=y, **{f"x{k}": x[:, k] for k in range(size)}),
        {"priors": {f"b{k}": {"normal": [0, 2]} for k in range(size)}},
        stats.multivariate_normal.logpdf(y, cov=4 * x @ x.T + 0.25 * np.eye(rows)),
        {f"b{k}": (means[k], sds[k]) for k in range(size)},
    )


def switch(size=4, width=3):
    """At k = 0 nothing matters and all fits fairly. At k = 1 one narrow place fits far better."""
    model, generator = _static("switch"), rng(size)
    x = generator.normal(size=(12, size))
    y = x @ generator.normal(size=size) + generator.normal(0, 0.1, 12)
    k = model.parameter("k", 0, "count")
    mean = sum(model.parameter(f"b{j}", 0, "real") * model.covariate(f"x{j}") for j in range(size))
    model.observe("y", ef.Normal(k * mean, 2 - 1.9 * k))
    covariances = 4 * np.eye(12), width**2 * x @ x.T + 0.01 * np.eye(12)
    terms = np.array([stats.multivariate_normal.logpdf(y, cov=each) for each in covariances]) - math.log(2)
    priors = {"k": {"uniform": [0, 1]}} | {f"b{j}": {"normal": [0, width]} for j in range(size)}
    covariance, chance = np.linalg.inv(np.eye(size) / width**2 + x.T @ x / 0.01), special.softmax(terms)[1]
    means = covariance @ x.T @ y / 0.01
    variances = chance * (np.diag(covariance) + (1 - chance) * means**2) + (1 - chance) * width**2
    moments = {f"b{j}": (chance * means[j], math.sqrt(variances[j])) for j in range(size)}
    data = table(y=y, **{f"x{j}": x[:, j] for j in range(size)})
    return Solved(model, data, {"priors": priors}, special.logsumexp(terms), moments, {"k": chance})


def sharp_walk(least):
    """A random walk seen with a noise that may be as small as `least`, where few particles come near the data."""
    model = ef.Model("walk", stepper="euler", dt=1)
    model.observe("y", ef.Normal(model.random_walk("x", 1), model.parameter("noise", 1)))
    times, y = np.arange(1, 13), np.cumsum(rng(3).normal(size=12))
    noise = least * (5 / least) ** ((np.arange(400) + 0.5) / 400)
    logliks = [
        stats.multivariate_normal.logpdf(y, cov=np.minimum.outer(times, times) + each**2 * np.eye(12)) for each in noise
    ]
    keys = {"priors": {"noise": {"loguniform": [least, 5]}}}
    return Solved(model, table(y=y), keys, *on_a_grid(np.subtract(logliks, math.log(400)), noise=noise))


def errors(problem, means):
    """In posterior SDs."""
    return np.array([(means[name] - mean) / sd for name, (mean, sd) in problem.moments.items()])
