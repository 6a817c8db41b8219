"""Two of the gallery's models, written as step functions and not declared."""

import math

import numpy as np

import epifit as ef

TRANSMISSION = (0.747, 6.38, -3.44, 4.23, 3.33, 4.55)
ENVIRONMENT = tuple(np.log([0.184, 0.0786, 0.0584, 0.00917, 0.000208, 0.0124]))
SHARES = {"S": 0.621, "I": 0.378, "Y": 0, "R1": 0.000843, "R2": 0.000972, "R3": 1.16e-7}
FLOOR = 1e-18


def cholera_step(x, p, t, dt):
    """All the terms of King et al. (2008), as pomp computes them all. A negative path is given up for the month."""
    if x.broken:
        return
    log_beta = p.beta_trend * p.trend + p.b1 * p.seas_1 + p.b2 * p.seas_2 + p.b3 * p.seas_3
    log_beta += p.b4 * p.seas_4 + p.b5 * p.seas_5 + p.b6 * p.seas_6
    log_omega = p.w1 * p.seas_1 + p.w2 * p.seas_2 + p.w3 * p.seas_3
    log_omega += p.w4 * p.seas_4 + p.w5 * p.seas_5 + p.w6 * p.seas_6
    beta = math.exp(log_beta) + p.sd_beta * np.random.normal(0, 1) / math.sqrt(dt)
    infected = (math.exp(log_omega) + beta * (x.I / p.pop) ** p.alpha) * x.S * dt
    recovered, killed, cleared = p.gamma * x.I * dt, p.fatality * x.I * dt, p.rho * x.Y * dt
    waning, alive = 3 * p.eps * dt, 1 - p.mortality * dt
    first, second, waned = waning * x.R1, waning * x.R2, waning * x.R3
    x.S = alive * x.S + (p.dpopdt + p.mortality * p.pop) * dt - infected + waned + cleared
    x.I = alive * x.I + p.clinical * infected - killed - recovered
    x.Y = alive * x.Y + (1 - p.clinical) * infected - cleared
    x.R1, x.R2, x.R3 = alive * x.R1 + recovered - first, alive * x.R2 + first - second, alive * x.R3 + second - waned
    x.deaths += killed
    if x.S < 0 or x.I < 0 or x.Y < 0:
        x.S, x.I, x.Y, x.broken = 0, 0, 0, 1


def cholera_density(y, mean, sd, broken):
    scale = sd + FLOOR
    return math.log(
        FLOOR + (0 if broken else math.exp(-(((y - mean) / scale) ** 2) / 2) / scale / math.sqrt(2 * math.pi))
    )


def cholera():
    model = ef.Model("cholera by a function", time_unit="year")
    model.rates(gamma=20.8, eps=19.1, rho=0, mortality=0.02, fatality=0.06, alpha=1, sd_beta=3.13, tau=0.23)
    model.probabilities(clinical=1)
    model.parameter("beta_trend", -0.00498, "real")
    for k in range(6):
        model.parameter(f"b{k + 1}", TRANSMISSION[k], "real")
        model.parameter(f"w{k + 1}", ENVIRONMENT[k], "real")
    for name in ("pop", "dpopdt", "trend", *(f"seas_{k}" for k in range(1, 7))):
        model.covariate(name, interpolate=True)
    model.compartments(**{name: round(model["pop"] * share / sum(SHARES.values())) for name, share in SHARES.items()})
    deaths, broken = model.counter("deaths"), model.counter("broken")
    model.step_with(cholera_step, dt=1 / 240)
    model.observe("cholera.deaths", ef.Custom(cholera_density, mean=deaths, sd=model["tau"] * deaths, broken=broken))
    return model


def drifting_step(x, p, t, dt):
    infected = np.random.binomial(int(x.S), 1 - math.exp(-p.beta0 * math.exp(x.W) * x.I / p.N * dt))
    ill = np.random.binomial(int(x.E), 1 - math.exp(-p.sigma * dt))
    removed = np.random.binomial(int(x.I), 1 - math.exp(-p.gamma * dt))
    moving = 1 - math.exp(-p.delay * dt)
    halfway, reported = np.random.binomial(int(x.D1), moving), np.random.binomial(int(x.D2), moving)
    x.S, x.E, x.I = x.S - infected, x.E + infected - ill, x.I + ill - removed
    x.D1, x.D2, x.reports = x.D1 + ill - halfway, x.D2 + halfway - reported, x.reports + reported
    x.W += np.random.normal(0, p.sd * math.sqrt(dt))


def drifting():
    """Day 1 is a Wednesday."""
    model = ef.Model("drifting by a function")
    model.rates(beta0=0.3681, sd=0.1326, sigma=1 / 3, gamma=1 / 4, delay=1, N=9e6)
    monday, weekend, k, rho = model.rates(monday=1.1661, weekend=0.7993, k=65.82, rho=0.2)
    model.compartments(S=8_200_000, E=360_000, I=440_000, D1=120_000, D2=120_000, W=0)
    reports, day = model.counter("reports"), model.time % 7
    model.step_with(drifting_step, dt=0.5)
    effect = ef.where(abs(day - 6) < 0.5, monday, ef.where(abs(day - 4.5) < 1, weekend, 1))
    model.observe("calls", ef.NegativeBinomial(rho * effect * reports, k))
    return model
