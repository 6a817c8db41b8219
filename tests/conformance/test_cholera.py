"""The cholera model of King et al. (2008), with its covariates read from their own table."""

import math

import numpy as np
import pytest

import epifit as ef

# dacca() of pomp 6.4: the log of the mean likelihood of 40 filters of 10,000 particles.
POMP, POMP_SE = -3748.03, 0.12
TRANSMISSION = (0.747, 6.38, -3.44, 4.23, 3.33, 4.55)
ENVIRONMENT = tuple(np.log([0.184, 0.0786, 0.0584, 0.00917, 0.000208, 0.0124]))
SHARES = {"S": 0.621, "I": 0.378, "R1": 0.000843, "R2": 0.000972, "R3": 1.16e-7}
FLOOR = 1e-18


def step(x, p, t, dt):
    """Every infection is clinical. A path that goes negative is given up for the month, as in pomp."""
    if x.broken:
        return
    log_beta, log_omega = p.drift * p.trend, 0.0
    for index, season in enumerate((p.seas_1, p.seas_2, p.seas_3, p.seas_4, p.seas_5, p.seas_6)):
        log_beta += TRANSMISSION[index] * season
        log_omega += ENVIRONMENT[index] * season
    beta = math.exp(log_beta) + p.sd * np.random.normal() / math.sqrt(dt)
    infected, recovered = (math.exp(log_omega) + beta * x.I / p.pop) * x.S * dt, p.recovery * x.I * dt
    first, second, waned = (3 * p.waning * dt * x.R1), (3 * p.waning * dt * x.R2), (3 * p.waning * dt * x.R3)
    killed, alive = p.fatality * x.I * dt, 1 - p.mortality * dt
    x.S = alive * x.S + (p.dpopdt + p.mortality * p.pop) * dt - infected + waned
    x.I = alive * x.I + infected - killed - recovered
    x.R1, x.R2, x.R3 = alive * x.R1 + recovered - first, alive * x.R2 + first - second, alive * x.R3 + second - waned
    x.deaths += killed
    if x.S < 0 or x.I < 0:
        x.S, x.I, x.broken = 0, 0, 1


def density(y, mean, sd, broken):
    scale = sd + FLOOR
    return math.log(
        FLOOR + (0 if broken else math.exp(-(((y - mean) / scale) ** 2) / 2) / scale / math.sqrt(2 * math.pi))
    )


@pytest.mark.validation
def test_cholera_in_dacca(shared):
    model = ef.Model("cholera", time_unit="year")
    model.rates(recovery=20.8, waning=19.1, mortality=0.02, fatality=0.06, sd=3.13)
    model.parameter("drift", -0.00498, "real")
    for name in ("pop", "dpopdt", "trend", *(f"seas_{k}" for k in range(1, 7))):
        model.covariate(name, interpolate=True)
    model.compartments(**{name: round(model["pop"] * share / sum(SHARES.values())) for name, share in SHARES.items()})
    deaths, broken = model.counter("deaths"), model.counter("broken")
    model.step_with(step, dt=1 / 240)
    model.observe("cholera.deaths", ef.Custom(density, mean=deaths, sd=0.23 * deaths, broken=broken))
    data = {"file": shared / "data/dacca.csv", "covariates": shared / "data/dacca_covar.csv"}
    print(found := ef.loglik(model, data, particles=10_000, replicates=10, workers=2))
    assert abs(found.loglik - POMP) < 3.5 * math.hypot(found.se, POMP_SE) and not found.warnings
