"""An SEIR model whose transmission rate drifts, seen through calls that come late and vary over the week."""

import epifit as ef

model = ef.Model("drifting_transmission", stepper="euler", dt=0.5, time_unit="day")
beta0, sd, sigma, gamma = model.rates(beta0=0.3, sd=0.1, sigma=1 / 3, gamma=1 / 4)
N, infected, calling, k = model.rates(N=9e6, infected=800_000, calling=1, k=60)
rho = model.parameter("rho", 0.2, "probability")

# The outbreak is under way. The ill pass through two stages, D1 and D2, before they may call.
S, E, I = model.compartments(S=N - infected, E=0.45 * infected, I=0.55 * infected)
D1, D2 = model.compartments(D1=0.15 * infected, D2=0.15 * infected)
due = model.counter("due")

beta = beta0 * ef.exp(model.random_walk("W", sd))
model.flow(S, E, beta * S * I / N)
model.event("onset", sigma * E, {E: -1, I: 1, D1: 1})
model.flow(I, None, gamma * I)
model.flow(D1, D2, calling * D1)
model.flow(D2, None, calling * D2, count=due)

weekday = model.weekday_effect("weekday", {"Monday": 1.2, "Saturday": 0.8, "Sunday": 0.8})
model.observe("calls", ef.NegativeBinomial(rho * weekday * due, k))
model.derive("Rt", beta / gamma * S / N, label="effective reproduction number")

model.describe("beta0", "transmission rate at the start", unit="per day")
model.describe("sd", "daily drift in the logarithm of transmission")
model.describe("sigma", "rate of becoming infectious", unit="per day")
model.describe("gamma", "rate of recovery", unit="per day")
model.describe("N", "size of the population", unit="people")
model.describe("infected", "number infected at the start", unit="people")
model.describe("calling", "rate of passing each stage before a call", unit="per day")
model.describe("k", "dispersion of the counts", role="technical")
model.describe("rho", "share of the ill who call", role="detection")
model.describe("W", "logarithm of transmission relative to the start")
model.describe("due", "cases who could call")
