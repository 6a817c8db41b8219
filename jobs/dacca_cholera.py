"""Cholera in Dacca: the stochastic differential equations of King et al. (2008). Time is in years."""

from math import log

import epifit as ef

LOG_BETA = (0.747, 6.38, -3.44, 4.23, 3.33, 4.55)
OMEGA = (0.184, 0.0786, 0.0584, 0.00917, 0.000208, 0.0124)
SHARES = {"S": 0.621, "I": 0.378, "Y": 0, "R1": 0.000843, "R2": 0.000972, "R3": 1.16e-7}

model = ef.Model("dacca_cholera", stepper="euler", dt=1 / 240, time_unit="year")
gamma, eps, rho, mortality, fatality = model.rates(gamma=20.8, eps=19.1, rho=0, mortality=0.02, fatality=0.06)
alpha, sd_beta, tau = model.rates(alpha=1, sd_beta=3.13, tau=0.23)
clinical, trend = model.parameter("clinical", 1, "probability"), model.parameter("beta_trend", -0.00498, "real")
pop, growth = (model.covariate(name, interpolate=True) for name in ("pop", "dpopdt"))
S, I, Y, R1, R2, R3 = (model.real(name, pop * share / sum(SHARES.values())) for name, share in SHARES.items())
deaths = model.counter("deaths")

# Infection comes from people (beta) and from the water (omega). Both follow the seasons.
seasons = ef.periodic_splines(model.time - 1 / 12, 1, 6)
log_beta = sum(model.parameter(f"log_beta{k + 1}", LOG_BETA[k], "real") * seasons[k] for k in range(6))
log_omega = sum(model.parameter(f"log_omega{k + 1}", log(OMEGA[k]), "real") * seasons[k] for k in range(6))
beta = ef.exp(log_beta + trend * (model.time - 1916.08)) + sd_beta * model.brownian("dW")
infections = (ef.exp(log_omega) + beta * (I / pop) ** alpha) * S

# Y are infected without symptoms. Immunity after illness wanes through three stages.
model.drift(S, growth + mortality * (pop - S) - infections + 3 * eps * R3 + rho * Y)
model.drift(I, clinical * infections - (gamma + fatality + mortality) * I)
model.drift(Y, (1 - clinical) * infections - (rho + mortality) * Y)
model.drift(R1, gamma * I - (3 * eps + mortality) * R1)
model.drift(R2, 3 * eps * R1 - (3 * eps + mortality) * R2)
model.drift(R3, 3 * eps * R2 - (3 * eps + mortality) * R3)
model.drift(deaths, fatality * I)
for size in (S, I, Y):
    model.assign(size, ef.maximum(size, 0))
model.observe("cholera.deaths", ef.Normal(deaths, tau * deaths + 1e-18))

model.describe("gamma", "rate of recovery", unit="per year")
model.describe("eps", "rate of losing immunity after illness", unit="per year")
model.describe("rho", "rate of losing immunity after a silent infection", unit="per year")
model.describe("mortality", "rate of death from other causes", unit="per year")
model.describe("fatality", "rate of death among the ill", unit="per year")
model.describe("clinical", "share of infections with symptoms", role="share")
model.describe("beta_trend", "trend in the logarithm of transmission", unit="per year")
model.describe("alpha", "mixing exponent", role="technical")
model.describe("sd_beta", "noise in transmission", role="technical")
model.describe("tau", "relative error of the counts", role="technical")
for k in range(1, 7):
    model.describe(f"log_beta{k}", f"seasonal coefficient {k} of infection from people", role="technical")
    model.describe(f"log_omega{k}", f"seasonal coefficient {k} of infection from water", role="technical")
model.describe("deaths", "deaths from cholera")
model.describe("cholera.deaths", "recorded deaths from cholera")
