"""A plain simulator of outbreaks that shares nothing with epifit's."""

import math

import numpy as np
import pandas as pd


def outbreak(people, r_values, latent, infectious, days, *, first=5, change=math.inf, seed=0):
    """Each day's onsets, and the number infectious at its end. The second of `r_values` holds from the day `change`."""
    rng, step = np.random.default_rng(seed), 1 / 200
    susceptible, exposed, ill = people - first, first * (latent > 0), first * (latent == 0)
    onsets, prevalence = np.zeros(days, int), np.zeros(days, int)
    for day in range(days):
        beta = r_values[day + 1 >= change] / infectious
        for _ in range(round(1 / step)):
            infected = rng.binomial(susceptible, beta * ill / people * step)
            new = rng.binomial(exposed, step / latent) if latent else infected
            susceptible, exposed = susceptible - infected, exposed + infected - new
            ill += new - rng.binomial(ill, step / infectious)
            onsets[day] += new
        prevalence[day] = ill
    return onsets, prevalence


def noisy(true, share, seed=0, size=30):
    return np.random.default_rng(seed).poisson(
        share * true * np.random.default_rng([seed, 1]).gamma(size, 1 / size, len(true))
    )


def weekly(daily):
    return daily.reshape(-1, 7).sum(axis=1)


def save(counts, name="simulated.csv", *, column="cases", step=1, time="date"):
    """Day 1 is 1 January 2024."""
    rows = np.arange(1, len(counts) + 1)
    times = (pd.Timestamp("2023-12-31") + pd.to_timedelta(rows * step, "D")).date if time == "date" else rows
    pd.DataFrame({time: times, column: counts}).to_csv(name, index=False)
    return name
