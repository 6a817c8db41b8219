"""Measles in Consett, 1948: a long curved ridge, on which a refit easily fails."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import NO_EXTRAS

import epifit as ef

PEOPLE, WEEKS, RECOVERY, SIZE = 38_000, 42, 2, 10


def measles():
    model = ef.Model("measles", stepper="euler", dt=1 / 7)
    beta = model.parameter("beta", 15)
    rho, eta = model.probabilities(rho=0.5, eta=0.06)
    S, I, R = model.compartments(S=round(eta * PEOPLE), I=1, R=round((1 - eta) * PEOPLE))
    recoveries = model.counter("recoveries")
    model.flow(S, I, beta * S * I / PEOPLE)
    model.flow(I, R, RECOVERY * I, count=recoveries)
    model.observe("cases", ef.NegativeBinomial(rho * recoveries, SIZE))
    return model


def plain_loglik(cases, beta, rho, eta, particles=50_000):
    rng, total = np.random.default_rng(0), 0
    susceptible, infectious = np.full(particles, round(eta * PEOPLE)), np.ones(particles, int)
    for count in cases:
        recovered = 0
        for _ in range(7):
            new = rng.binomial(susceptible, -np.expm1(-beta * infectious / PEOPLE / 7))
            gone = rng.binomial(infectious, -np.expm1(-RECOVERY / 7))
            susceptible, infectious, recovered = susceptible - new, infectious + new - gone, recovered + gone
        weights = stats.nbinom.logpmf(count, SIZE, SIZE / (SIZE + rho * recovered))
        total += special.logsumexp(weights) - np.log(particles)
        kept = rng.choice(particles, particles, p=special.softmax(weights))
        susceptible, infectious = susceptible[kept], infectious[kept]
    return total


@pytest.mark.validation
def test_the_reporting_rate_gets_a_closed_interval_without_tuning(shared):
    weeks = pd.read_csv(shared / "data/consett_1948.csv")[:WEEKS]
    ranges = {"beta": (1, 80), "rho": (0.01, 0.9), "eta": (0.01, 0.99)}
    fit = ef.search(measles(), weeks, ranges, set=NO_EXTRAS, quiet=True).profile("rho", quiet=True)
    low, high = fit.intervals["rho"]
    print(f"\n{fit}")
    assert fit.summary["profile"]["ends"]["rho"] == ["cutoff", "cutoff"]
    # pomp gives -104.35 at the top of the ridge, and -106.36 at 0.173.
    assert fit.loglik == pytest.approx(-104.35, abs=0.3)
    assert high == pytest.approx(0.17, abs=(high - low) / 10)
    points = fit.tables["profiles"]
    nearest = points.loc[(points.rho - low).abs().idxmin()]
    plain = plain_loglik(weeks.cases, nearest.beta, nearest.rho, nearest.eta)
    print(f"At rho = {nearest.rho:.4f}: {nearest.loglik:.2f}, and by a plain filter {plain:.2f}")
    assert nearest.loglik == pytest.approx(plain, abs=0.3)
    assert low == pytest.approx(0.033, abs=(high - low) / 10)
