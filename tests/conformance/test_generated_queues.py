"""Generated queues: Poisson arrivals pass through a stay, so each day's departures are independent Poisson counts."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from conformance.test_generated_models import ERRORS
from scipy import integrate, stats

import epifit as ef

DAYS, SEEN = 14, 0.4
WEEKEND = {"Saturday": 0.6, "Sunday": 0.3}


def stay_cdf(mean, sd):
    """The mixture of two Erlang laws of one rate that has this mean and SD."""
    spread = (sd / mean) ** 2
    k = math.ceil(1 / spread)
    short = (k * spread - math.sqrt(k * (1 + spread) - k * k * spread)) / (1 + spread)
    scale = mean / (k - short)
    return lambda t: short * stats.gamma.cdf(t, k - 1, scale=scale) + (1 - short) * stats.gamma.cdf(t, k, scale=scale)


class Queue:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([seed, 5])
        self.labels = list("abcde")[: rng.integers(1, 6)]
        self.arrivals, self.mean = rng.uniform(1, 4, len(self.labels)), rng.uniform(1, 5)
        self.sd, self.lags = self.mean * rng.uniform(0.4, 0.95), rng.dirichlet(np.ones(rng.integers(1, 5)))
        self.monday, self.rows = int(rng.integers(7)), np.flatnonzero(rng.random(DAYS) < 0.8)
        cdf = stay_cdf(self.mean, self.sd)
        self.departures = np.array([integrate.quad(cdf, day, day + 1, epsabs=1e-12)[0] for day in range(DAYS)])

    def model(self, stepper):
        model = ef.Model("queue", stepper=stepper, time_unit="day")
        left = model.counter("left", strata=self.labels)
        empty = ef.by_stratum(self.labels, 0)
        waiting = model.stay("waiting", mean=self.mean, sd=self.sd, to=None, initial=empty, count=left)
        model.flow(None, waiting, ef.by_stratum(self.labels, self.arrivals))
        if stepper == "exact":
            model.observe("cases", ef.Binomial(left, SEEN))
        else:
            week = model.weekday_effect(days=WEEKEND, monday=self.monday)
            model.observe("cases", ef.Poisson(week * model.delayed(left, probabilities=list(self.lags))))
        return model

    def expected(self, stepper):
        if stepper == "exact":
            return np.outer(SEEN * self.departures, self.arrivals)
        week = np.r_[[1] * 5, *WEEKEND.values()]
        factors = week[(np.arange(1, DAYS + 1) - self.monday) % 7] / week.mean()
        return np.outer(factors * np.convolve(self.departures, self.lags)[:DAYS], self.arrivals)


def check(seed, stepper):
    queue = Queue(seed)
    means = queue.expected(stepper)[queue.rows]
    counts = queue.rng.poisson(means)
    table = pd.DataFrame(itertools.product(queue.rows + 1, queue.labels), columns=["time", "stratum"])
    table = table.assign(cases=counts.ravel()).sample(frac=1, random_state=seed)
    data = {"file": table, "start": 0, "step": 1, "gaps": "missing"}
    found = ef.loglik(queue.model(stepper), data, particles=4000, replicates=40 if stepper == "exact" else 2, workers=0)
    assert found.se < 0.2
    assert found.loglik == pytest.approx(stats.poisson.logpmf(counts, means).sum(), abs=ERRORS * found.se + 1e-5)


def test_a_generated_queue():
    check(1000, "ode")


@pytest.mark.validation
@pytest.mark.parametrize("stepper", ["exact", "ode"])
@pytest.mark.parametrize("seed", range(10))
def test_generated_queues(seed, stepper):
    check(seed, stepper)
